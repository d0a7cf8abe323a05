"""`RealSpaceModel`: atomic orbitals, on-site energies and hoppings between them."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse

from ase_ehtb.arguments import as_kpoint
from ase_ehtb.errors import EHTBError, OverlapError
from ase_ehtb.limits import check_memory, memory_limit
from ase_ehtb.linalg import dense
from ase_ehtb.linalg.lapack import Reduction
from ase_ehtb.linalg.spectrum import Spectrum
from ase_ehtb.model.base import (
    NO_ORBITALS,
    SPARSE_FROM,
    Model,
    Result,
    check_dense_memory,
    dense_bytes,
)
from ase_ehtb.model.hoppings import Hoppings
from ase_ehtb.model.inversion import Inversion
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.shelf import Shelf


@dataclass(eq=False, repr=False)
class RealSpaceModel(Model):
    """H(k) = onsite + Σ_R exp(2πi k·R)·H(R) + (S(k)·V + V·S(k))/2, and S(k) likewise.

    Treat it as immutable; `dataclasses.replace` gives one with another potential V.
    """

    atoms: Atoms
    basis: Orbitals
    valence: np.ndarray  # (atom,) electrons of each neutral atom
    onsite: np.ndarray  # (orbital,), eV
    hoppings: Hoppings
    site_types: np.ndarray | None = None
    potential: OnSite | None = None
    _shelf: Shelf = field(default_factory=Shelf, init=False)

    def __post_init__(self) -> None:
        self.nbands = len(self.basis)
        self.electrons = float(self.valence.sum())
        self.nspins = 1 if self.potential is None else len(self.potential.values)
        self.is_real = self.time_reversal = self.hoppings.is_real

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shelf": Shelf()}

    def __repr__(self) -> str:
        return f"<Model of {self.atoms.get_chemical_formula()} with {self.nbands} orbitals>"

    @property
    def orbitals(self) -> Orbitals:
        return self.basis

    @property
    def has_orbitals(self) -> bool:
        return True

    def matrices(self, k: Any, spin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return H and S at one fractional k-point; they are real where k allows."""
        check_dense_memory(self.size)
        h, s = self.stacks(as_kpoint("k", k)[None], self.check_spin(spin))
        return h[0], np.eye(self.size, dtype=h.dtype) if s is None else s[0]

    def stacks(self, kpts: np.ndarray, spin: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Return H and S as arrays (k, orbital, orbital); S is `None` if it is the identity."""
        return self._complete(self.hoppings.bloch_sums(kpts, bool(self.real_at(kpts).all())), spin)

    def _complete(self, sums: list[np.ndarray], spin: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Add the on-site terms to Bloch sums. They are the same in inversion's real form."""
        h, *rest = sums
        s, diagonal = rest[0] if rest else None, np.arange(self.size)
        h[:, diagonal, diagonal] += self.onsite
        if s is not None:
            s[:, diagonal, diagonal] += 1
        if self.potential is not None:
            h += self.potential.added(np.eye(self.size)[None] if s is None else s, spin)
        return h, s

    def sparse_matrices(self, k: np.ndarray, spin: int) -> list[sparse.csc_array]:
        """Return [H, S] at one k-point as sparse matrices."""
        real = bool(self.real_at(k[None])[0])
        check_memory(
            (90 if real else 150) * len(self.hoppings.h),
            f"Building the sparse matrices of {self.size:,} orbitals",
            "Use fewer atoms, or raise overlap_tolerance.",
        )
        h, *rest = self.hoppings.sparse_sums(k, real)
        h += sparse.diags_array(self.onsite, format="csc")
        s = sparse.eye_array(self.size, format="csc")
        s = rest.pop() + s if rest else s
        if self.potential is not None:
            h += self.potential.added_sparse(s, spin)
        return [h, s]

    def spectrum(self, k: np.ndarray, spin: int, count: int) -> Spectrum:
        n = self.size
        # LAPACK is quicker for small or mostly full matrices, and for a good part of the levels.
        if (n < SPARSE_FROM or 4 * len(self.hoppings.h) > n**2 or 12 * count > n) and (
            dense_bytes(n, bool(self.real_at(k[None])[0])) <= memory_limit() or n < SPARSE_FROM
        ):
            return super().spectrum(k, spin, count)
        from ase_ehtb.linalg.inertia import Pencil
        from ase_ehtb.linalg.slicing import Slicer

        try:
            return Slicer(Pencil(self.sparse_matrices(k, spin)))
        except np.linalg.LinAlgError:
            raise _indefinite("an eigenvalue of zero or less", k) from None

    def block(
        self, first: int, second: int, shift: Any = (0, 0, 0), spin: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return H and S between the orbitals of atom `first` at home and `second` in a cell."""
        terms, owner = self.hoppings, self.basis.atoms
        left, right = np.flatnonzero(owner == first), np.flatnonzero(owner == second)
        h, s = np.zeros((2, len(left), len(right)), float if self.is_real else complex)
        for sign, rows, columns in (
            (1, terms.rows, terms.columns),
            (-1, terms.columns, terms.rows),
        ):
            for cell in np.flatnonzero((terms.shifts == sign * np.asarray(shift)).all(axis=1)):
                hit = np.flatnonzero(terms.cells == cell)
                hit = hit[(owner[rows[hit]] == first) & (owner[columns[hit]] == second)]
                where = np.searchsorted(left, rows[hit]), np.searchsorted(right, columns[hit])
                for block, values in ((h, terms.h), (s, terms.s)):
                    if values is not None:
                        np.add.at(block, where, values[hit] if sign > 0 else values[hit].conj())
        if first == second and not np.any(shift):
            h, s = h + np.diag(self.onsite[left]), s + np.eye(len(left))
        if self.potential is not None:
            h += self.potential.between(s[None], left[None], right[None], spin)[0]
        return h, s

    @cached_property
    def _inversion(self) -> Inversion | None:
        """A centre of inversion that the model shares; Slater orbitals have definite parity."""
        if self.basis.radial is None or self.site_types is None or not self.is_real:
            return None
        found, potential = Inversion.find(self.atoms, self.site_types, self.basis), self.potential
        if found is None or potential is None:
            return found
        return found if potential.is_kept_by(found.partners, 1e-11) else None

    def _centre_at(self, kpts: np.ndarray) -> Inversion | None:
        """Return the centre of inversion that makes the matrices real, if they need one."""
        return None if self.real_at(kpts).all() else self._inversion

    def _problem(self, kpts: np.ndarray, spin: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Return H and S, real if they can be made so."""
        if (centre := self._centre_at(kpts)) is None:
            return self.stacks(kpts, spin)
        return self._complete(self.hoppings.pair_sums.real_sums(kpts, centre), spin)

    @contextmanager
    def expecting_states(self, kpts: np.ndarray) -> Iterator[None]:
        if dense.is_staged(self.size):
            self._shelf.open(lone=len(kpts) == 1)
        try:
            yield
        finally:
            self._shelf.is_open = False

    def solve_levels(self, kpts: np.ndarray, spin: int) -> np.ndarray:
        with self._explained(kpts):
            if not self._shelf.has_room:
                return dense.eigenvalues(*self._problem(kpts, spin))
            reduction = Reduction(*self._problem(kpts, spin))
            self._shelf.put(kpts, spin, reduction)
            return reduction.eigenvalues()

    def _solve(
        self, kpts: np.ndarray, spin: int, bands: range
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return all levels, and some bands' vectors and duals, in the form of `_problem`."""
        with self._explained(kpts):
            if (reduction := self._shelf.pop((kpts.tobytes(), spin), None)) is not None:
                return reduction.eigenstates(bands)
            return dense.eigenstates(*self._problem(kpts, spin), bands)

    def solve_states(
        self, kpts: np.ndarray, spin: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        levels, vectors, duals = self._solve(kpts, spin, range(min(count, self.size)))
        if (centre := self._centre_at(kpts)) is None:
            return levels, vectors, duals
        phases = centre.phases(kpts)
        return levels, centre.restore(vectors, phases), centre.restore(duals, phases)

    def sweep_populations(
        self,
        kpts: np.ndarray,
        reduce: Callable[[np.ndarray, np.ndarray, np.ndarray], Result],
        bands: range,
        *,
        spin: int = 0,
        executor: Executor | None = None,
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """A cheaper `sweep`, for `reduce(rows, all levels, populations)`.

        The populations (k, band, orbital) are Mulliken's Re c*·(Sc), of the `bands` alone.
        """
        return self._run(partial(_populations, self, spin, bands, reduce), kpts, "states", executor)

    @contextmanager
    def _explained(self, kpts: np.ndarray) -> Iterator[None]:
        """Turn LAPACK's failure into an error that names the cause."""
        try:
            yield
        except np.linalg.LinAlgError as error:
            overlaps = self.stacks(kpts, 0)[1]
            if overlaps is None:
                raise EHTBError(f"The eigensolver failed: {error}.") from error
            smallest = np.linalg.eigvalsh(overlaps)[:, 0]
            found = f"the eigenvalue {smallest.min():.1e}"
            raise _indefinite(found, kpts[smallest.argmin()]) from None


def _populations(
    model: RealSpaceModel,
    spin: int,
    bands: range,
    reduce: Callable[[np.ndarray, np.ndarray, np.ndarray], Result],
    chunk: tuple[np.ndarray, np.ndarray],
) -> Result:
    rows, kpts = chunk
    levels, vectors, duals = model._solve(kpts, spin, bands)
    gross = dense.real_product(vectors.mT, duals.mT)
    if (centre := model._centre_at(kpts)) is not None:  # partners share what the real form holds
        gross += gross.take(centre.partners, axis=2)
        gross /= 2
    return reduce(rows, levels, gross)


def atomic(model: Model) -> RealSpaceModel:
    """Return the model, or raise the error of one that has no atomic orbitals."""
    if not isinstance(model, RealSpaceModel):
        raise EHTBError(NO_ORBITALS)
    return model


def _indefinite(found: str, k: np.ndarray) -> OverlapError:
    return OverlapError(
        f"The overlap matrix is not positive definite: it has {found} at k = "
        f"{k.round(4).tolist()}. Either the orbitals are nearly dependent (atoms too close, "
        "exponents too small, or hand-set overlaps too large), or EHTB's lattice sum is cut too "
        "early (lower its overlap_tolerance)."
    )
