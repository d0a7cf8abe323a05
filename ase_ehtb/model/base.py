"""`Model`: what every Hamiltonian offers, and the sweep over k-points that solves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from ase import Atoms

from ase_ehtb import progress
from ase_ehtb.arguments import as_integer, as_kpoint, as_number
from ase_ehtb.errors import EHTBError
from ase_ehtb.kspace.mesh import Mesh, default_length, mesh_for_length
from ase_ehtb.kspace.other_cells import points_for
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.limits import check_memory, memory_limit
from ase_ehtb.linalg import dense
from ase_ehtb.linalg.parallel import run_tasks, thread_budget
from ase_ehtb.linalg.spectrum import DenseSpectrum, Spectrum
from ase_ehtb.model.orbitals import Orbitals

Result = TypeVar("Result")

NO_ORBITALS = (
    "This analysis needs atomic orbitals, and this model has none. "
    "Use a calculator with an atomic basis, such as EHTB or TightBinding."
)
SPARSE_FROM = 400  # orbitals
_CHUNK_SECONDS = 0.028
_CHUNK_POINTS = 256  # more would spill out of the cache
_SHARING_POINTS, _CHUNK_ENTRIES = 8, 400_000  # points share one pass over the hoppings, if small


@dataclass(frozen=True, eq=False)
class Eigenstates:
    """The lowest states at a few k-points, normalised so that c†Sc = 1."""

    rows: np.ndarray  # (k,) where these points stand in the list that was asked for
    kpts: np.ndarray  # (k, 3)
    energies: np.ndarray  # (k, band), eV, ascending
    vectors: np.ndarray  # (k, orbital, band), c; real where k allows
    duals: np.ndarray  # (k, orbital, band), S·c
    spectrum: np.ndarray | None = None  # (k, band) all levels, if a sweep's solver found them


class Model(ABC):
    """H(k) and S(k) of one structure. Energies are in eV, and k is fractional."""

    atoms: Atoms
    nbands: int
    electrons: float  # of the neutral cell
    nspins: int = 1
    spinors: bool = False  # whether the one channel holds both spins
    is_real: bool = True  # whether H(−k) = H(k)*
    time_reversal: bool = True  # whether −k has the levels and populations of k
    truncated: bool = False  # whether there are more levels above the `nbands` returned
    # Integers that are equal for atoms that the model cannot tell apart. With them, every
    # operation of the structure must be one of the model; with None, none is assumed.
    site_types: np.ndarray | None = None
    window: float = 10.0  # eV; how far above E_F a default energy range may reach

    @property
    def degeneracy(self) -> float:
        """The electrons in a full level: 2, or 1 with two spin channels or with spinors."""
        return 1.0 if self.spinors else 2 / self.nspins

    @property
    def capacity(self) -> float:
        """The electrons in a full band, over all spin channels."""
        return self.degeneracy * self.nspins

    @property
    def orbitals(self) -> Orbitals:
        """The atom and orbital of each row."""
        raise EHTBError(NO_ORBITALS)

    def waves(self, k: Any) -> np.ndarray:
        """Return the integers G (row, 3) of the rows' plane waves, if they are not orbitals."""
        raise EHTBError("This model's rows are atomic orbitals, not plane waves.")

    @property
    def has_orbitals(self) -> bool:
        """Whether the rows are atomic orbitals."""
        return False

    @property
    def own_symmetry(self) -> Symmetry | None:
        """The operations of a model whose symmetry the atoms do not decide."""
        return None

    @property
    def mesh_scale(self) -> float:
        """A factor on the number of points along each axis of a default mesh."""
        return 1.0

    @property
    def size(self) -> int:
        """The order of the matrices, or its upper bound."""
        return self.nbands

    def default_mesh(self, symmetry: Symmetry, metal: bool, size: int | None = None) -> Mesh:
        """Return the mesh of a metal or of a solid with a gap, as for `size` orbitals if given."""
        length = default_length(self.atoms, size or self.size, metal) * self.mesh_scale
        return mesh_for_length(self.atoms, length, symmetry)

    @abstractmethod
    def matrices(self, k: Any, spin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return H and S at one k-point."""

    @abstractmethod
    def solve_levels(self, kpts: np.ndarray, spin: int) -> np.ndarray:
        """Return the eigenvalues (k, band) for one chunk of points."""

    @abstractmethod
    def solve_states(
        self, kpts: np.ndarray, spin: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `count` or more energies, and `count` vectors and duals, for one chunk."""

    def eigenvalues(
        self, kpts: Any, spin: int = 0, *, executor: Executor | None = None
    ) -> np.ndarray:
        """Return all levels as an array (k, band), ascending, for fractional points (k, 3)."""
        points, spin = points_for("kpts", kpts, self.atoms), self.check_spin(spin)
        check_memory(
            8.0 * len(points) * self.nbands,
            f"Storing {self.nbands} bands at {len(points):,} k-points",
            "Use fewer k-points.",
        )
        levels = np.empty((len(points), self.nbands))
        for rows, values in self._run(partial(_levels, self, spin), points, "levels", executor):
            levels[rows] = values
        return levels

    def eigenvalues_near(
        self, energy: float, count: int, k: Any = (0, 0, 0), spin: int = 0
    ) -> np.ndarray:
        """Return the `count` levels nearest to `energy` at one fractional k-point, ascending.

        A degenerate level comes as often as it occurs. Large models are solved as sparse
        matrices, and a count of their levels shows that none was missed.
        """
        energy, point, spin = as_number("energy", energy), as_kpoint("k", k), self.check_spin(spin)
        if self.truncated:  # the nearest levels may lie above the bands that are kept
            h, s = self.matrices(point, spin)
            count = as_integer("count", count, minimum=1, maximum=len(h))
            return DenseSpectrum(dense.eigenvalues(h[None], s[None])[0]).near(energy, count)
        count = as_integer("count", count, minimum=1, maximum=self.nbands)
        return self.spectrum(point, spin, count).near(energy, count)

    def spectrum(self, k: np.ndarray, spin: int, count: int) -> Spectrum:
        """Return the cheapest source of about `count` levels at one k-point."""
        return DenseSpectrum(self.eigenvalues(k, spin)[0])

    def sweep(
        self,
        kpts: np.ndarray,
        reduce: Callable[[Eigenstates], Result],
        *,
        spin: int = 0,
        nbands: int | None = None,
        executor: Executor | None = None,
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """Yield (rows, `reduce(states)`) for chunks of `kpts`, so no eigenvector is kept.

        `reduce` runs on worker threads. For an executor it must pickle: make it a top-level
        function, or a `partial` of one.
        """
        count = self.nbands if nbands is None else max(1, min(nbands, self.nbands))
        solve = partial(_reduced_states, self, self.check_spin(spin), count, reduce)
        return self._run(solve, kpts, "states", executor)

    def eigenstates(self, kpts: Any, spin: int = 0) -> Eigenstates:
        """Return all states at a few k-points. For many, use `sweep`."""
        points = points_for("kpts", kpts, self.atoms)
        check_dense_memory(self.size, real=False, copies=len(points))
        solved = self.solve_states(points, self.check_spin(spin), self.nbands)
        return Eigenstates(np.arange(len(points)), points, *solved)

    @contextmanager
    def expecting_states(self, kpts: np.ndarray) -> Iterator[None]:
        """Mark a block that asks for the levels at `kpts`, whose states may be wanted next."""
        yield

    def omits_below(self, energy: float, kpts: np.ndarray) -> bool:
        """Tell whether a level that is not returned lies below `energy` at one of the points."""
        return False

    def check_spin(self, spin: int) -> int:
        """Return `spin` if the model has that channel."""
        return as_integer("spin", spin, maximum=self.nspins - 1)

    def real_at(self, kpts: np.ndarray) -> np.ndarray:
        """Return whether the matrices are real at each point."""
        doubled = 2 * kpts
        return (np.abs(doubled - np.rint(doubled)) @ self.atoms.pbc < 3e-13) & self.is_real

    def _run(
        self,
        solve: Callable[[tuple[np.ndarray, np.ndarray]], Result],
        kpts: np.ndarray,
        task: str,
        executor: Executor | None,
    ) -> Iterator[tuple[np.ndarray, Result]]:
        n, real = self.size, self.real_at(kpts)
        threads = thread_budget()
        check_dense_memory(n, bool(real.all()))
        in_turn = dense_bytes(n, bool(real.all())) * min(len(kpts), threads) > memory_limit()
        step = int(min(_CHUNK_SECONDS / point_cost(n), _CHUNK_POINTS))
        step = max(step, min(_SHARING_POINTS, _CHUNK_ENTRIES // n**2), 1)
        groups = [np.flatnonzero(~real), np.flatnonzero(real)]
        if step > 100 and len(groups[0]):  # the few real points would not repay their own call
            groups = [np.arange(len(kpts))]
        chunks = [chunk for rows in groups for chunk in _even_chunks(rows, step, threads)]
        tasks, done = [(rows, kpts[rows]) for rows in chunks], 0
        for result, rows in zip(
            run_tasks(solve, tasks, size=n, executor=executor, in_turn=in_turn), chunks
        ):
            progress.report(task, done := done + len(rows), len(kpts))
            yield rows, result


def _even_chunks(rows: np.ndarray, most: int, threads: int) -> list[np.ndarray]:
    """Split `rows` into pieces of at most `most`, so that the threads finish together."""
    count = -(-len(rows) // most)
    if 2 * len(rows) > most:
        count = min(-(-count // threads) * threads, len(rows))
    return np.array_split(rows, count) if count else []


def point_cost(size: int) -> float:
    """Return about how many seconds one core takes to solve matrices of this order."""
    return 1e-6 * (6 + 0.12 * size**2 + 0.001 * size**3)


def dense_bytes(size: int, real: bool) -> float:
    """Return the memory that diagonalising matrices of this order takes."""
    return 6.0 * (8 if real else 16) * size**2


def check_dense_memory(size: int, real: bool = True, copies: int = 1) -> None:
    """Raise `LimitError` if diagonalising matrices of this order would not fit in memory."""
    check_memory(
        dense_bytes(size, real) * copies,
        f"Diagonalising {size:,} orbitals",
        "Use a smaller cell or the primitive one. Without spin or charge iteration, a few levels "
        "come from sparse matrices: see calc.model.eigenvalues_near, frontier_levels, "
        "frontier_bands and `ehtb frontier`.",
    )


def _levels(model: Model, spin: int, chunk: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return model.solve_levels(chunk[1], spin)


def _reduced_states(
    model: Model,
    spin: int,
    count: int,
    reduce: Callable[[Eigenstates], Result],
    chunk: tuple[np.ndarray, np.ndarray],
) -> Result:
    levels, vectors, duals = model.solve_states(chunk[1], spin, count)
    return reduce(Eigenstates(*chunk, levels[:, :count], vectors, duals, levels))
