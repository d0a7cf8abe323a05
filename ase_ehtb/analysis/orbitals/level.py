"""One level as a function in space: its values, a grid of them, and a cube file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from ase.io.cube import write_cube
from ase.units import Bohr

from ase_ehtb.analysis.level_choice import read_k, read_level
from ase_ehtb.analysis.orbitals.slater_sums import SlaterSum
from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.errors import ParameterError, suggest, warn
from ase_ehtb.io.files import FilePath, replacing, write_csv
from ase_ehtb.limits import check_memory
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.spinors import refuse_spinors
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.solve.states import DEGENERATE
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.neighbors import periodic_cell

PARTS: dict[str, Callable[[Any], np.ndarray]] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "density": lambda v: np.abs(v) ** 2,
}
_WIDEST_SPACING = 0.12  # Å
_LOST = 2e-5  # electrons that one shell may have outside the sphere that a box must hold
_NORM_TOLERANCE = 0.01


def read_part(part: Any) -> str:
    """Return the name of a part of a complex function."""
    if not isinstance(part, str) or part not in PARTS:
        raise ParameterError(f"part={part!r:.40} is not known. {suggest(part, PARTS)}")
    return part


@dataclass(frozen=True, eq=False)
class OrbitalGrid:
    """ψ at the points origin + (i, j, l)·steps."""

    atoms: Atoms  # those in the box, which is their cell
    origin: np.ndarray  # (3,), Å
    steps: np.ndarray  # (3, 3), Å, as rows
    values: np.ndarray  # (i, j, l), Å^(−3/2); complex unless ψ is real
    cells: int  # how many of the structure's cells the box holds

    @property
    def norm(self) -> float:
        """The sum of |ψ|²·dV for each cell: 1, if the grid is fine and wide enough."""
        volume = abs(np.linalg.det(self.steps))
        return float((np.abs(self.values) ** 2).sum() * volume / self.cells)


@dataclass(frozen=True, eq=False)
class LevelOrbital:
    """ψ of one level, with ∫|ψ|² = 1 over the molecule or one cell. Call it with points in Å."""

    atoms: Atoms
    level: int
    k: np.ndarray  # (3,), fractional
    spin: int
    energy: float  # eV
    occupation: float  # electrons
    degeneracy: int
    basis: Orbitals
    coefficients: np.ndarray  # (orbital,) of the Slater orbitals; the largest is real and positive
    populations: np.ndarray  # (orbital,) Mulliken shares, which sum to 1

    @cached_property
    def _sum(self) -> SlaterSum:
        return SlaterSum(self.atoms, self.basis, self.coefficients, self.k)

    @property
    def is_real(self) -> bool:
        """Whether ψ is real everywhere, as in a molecule and where 2k is a lattice vector."""
        return not np.iscomplexobj(self.coefficients)

    def __call__(self, points: Any) -> np.ndarray:
        """Return ψ (…) in Å^(−3/2) at Cartesian points (…, 3)."""
        try:
            places = np.asarray(points, float)
        except (TypeError, ValueError):
            places = np.empty(0)
        if places.shape[-1:] != (3,) or not (np.abs(places) < 1e9).all():
            raise ParameterError("points must be finite Cartesian coordinates in Å, shaped (…, 3).")
        values = self._sum(places.reshape(-1, 3)).reshape(places.shape[:-1])
        return values.real.copy() if self.is_real else values

    def on_grid(
        self, spacing: float | None = None, margin: float | None = None, repeat: Any = 1
    ) -> OrbitalGrid:
        """Return ψ over the cell, and over a box about the atoms along the non-periodic axes.

        Parameters
        ----------
        spacing, margin : in Å; by default they follow the tightest and the widest orbitals
        repeat : cells along each periodic axis, as one number or three
        """
        pbc, cell = self.atoms.pbc, periodic_cell(self.atoms)
        spacing = self._spacing() if spacing is None else as_number("spacing", spacing, above=0)
        margins = self._sum.extents(_LOST).clip(1.5)[:, None]
        margins[:] = margins if margin is None else as_number("margin", margin, above=0)
        counts, scaled = _read_repeat(repeat, pbc), self.atoms.positions @ np.linalg.inv(cell)
        low = np.where(pbc, 0.0, (scaled - margins).min(axis=0))
        box = cell * np.where(pbc, 1.0, (scaled + margins).max(axis=0) - low)[:, None]
        shape = np.ceil(np.linalg.norm(box, axis=1) / spacing).clip(2)
        task = f"A grid of {np.prod(shape * counts):.3g} points"
        check_memory(
            (170 + 40 * counts.prod()) * shape.prod(),
            task,
            "Raise spacing, or lower margin or repeat.",
        )

        steps, origin = box / shape[:, None], low @ cell
        values = self(origin + np.moveaxis(np.indices(shape.astype(int)), 0, -1) @ steps)
        phases = np.exp(2j * np.pi * np.moveaxis(np.indices(tuple(counts)), 0, -1) @ self.k)
        values = np.kron(phases.real if self.is_real else phases, values)
        atoms = Atoms(
            self.atoms.numbers, np.where(pbc, scaled % 1, scaled) @ cell, cell=box, pbc=pbc
        )
        return OrbitalGrid(atoms.repeat(counts), origin, steps, values, int(counts.prod()))

    def _spacing(self) -> float:
        """Return a spacing that resolves every shell that takes part."""
        used = np.flatnonzero(np.abs(self.coefficients) > 0.02)
        shells = {self.basis.radial[row] for row in used} if self.basis.radial else set()
        return min([_WIDEST_SPACING, *(0.5 * s.n**0.5 * Bohr / max(s.exponents) for s in shells)])

    def write_cube(
        self,
        path: FilePath,
        part: str | None = None,
        *,
        spacing: float | None = None,
        margin: float | None = None,
        repeat: Any = 1,
    ) -> OrbitalGrid:
        """Write a Gaussian cube file, whose values are in atomic units, and return the grid.

        `part` is "real", "imag", "abs" or "density" (|ψ|²). By default a real ψ is written with
        its sign, and a complex one as |ψ|, so that the file's norm is 1 for each cell.
        """
        part = ("real" if self.is_real else "abs") if part is None else read_part(part)
        grid = self.on_grid(spacing, margin, repeat)
        if abs(grid.norm - 1) > _NORM_TOLERANCE:
            warn(f"The grid's norm is {grid.norm:.3f}, not 1. Lower spacing, or raise margin.")
        title = (
            f"Level {self.level} of {formula_of(self.atoms)} at {self.energy:.4f} eV, "
            f"k = {self.k.round(6).tolist()}, spin {self.spin}: {part}, in atomic units"
        )
        data = PARTS[part](grid.values * Bohr**1.5)
        data[np.abs(data) < 1e-30] = 0  # some readers stop at a three-digit exponent
        with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
            write_cube(file, grid.atoms, data, grid.origin, title)
            file.write("\n")
        return grid

    def write_csv(self, path: FilePath) -> None:
        """Write each atomic orbital's coefficient and Mulliken share."""
        c, owners = self.coefficients.round(10), self.basis.atoms.tolist()
        symbols = [self.atoms.symbols[atom] for atom in owners]
        numbers = (part + 0.0 for part in (c.real, c.imag, self.populations.round(10)))
        header = ["atom", "element", "orbital", "real", "imag", "population"]
        write_csv(path, header, zip(owners, symbols, self.basis.names, *numbers))


def _read_repeat(repeat: Any, pbc: np.ndarray) -> np.ndarray:
    if not np.iterable(repeat):
        return np.where(pbc, as_integer("repeat", repeat, minimum=1, maximum=1000), 1)
    counts = np.array([as_integer("repeat", n, minimum=1, maximum=1000) for n in repeat])
    if len(counts) != 3 or (counts[~pbc] > 1).any():
        raise ParameterError(
            f"repeat must be one number, or three with 1 for each non-periodic axis, not {repeat}."
        )
    return counts


def orbital(
    calc: CalculatorLike, level: int | str = "HOMO", k: Any = None, *, spin: int = 0
) -> LevelOrbital:
    """Return one level as a function in space, for `plot_orbital` and `.write_cube`.

    Parameters
    ----------
    level : an index from 0, or a name such as "HOMO", "HOMO-1" or "LUMO", among the levels at k
    k : three fractions or a label such as "X", of the cell as given; `None` is Γ
    """
    calculation = calculation_of(calc)
    refuse_spinors(calculation.bare_model, "An orbital in space")
    model = calculation.model
    point, spin = read_k(calculation, k, strict=True), model.check_spin(spin)
    states = model.eigenstates(point, spin)
    energies, electrons = states.energies[0], calculation.electrons_in(states.energies[0], spin)
    index = read_level(level, electrons)
    sets = (np.diff(energies, prepend=-np.inf) > DEGENERATE).cumsum()
    own = np.flatnonzero(sets == sets[index])
    mix = _standard_states(states.vectors[0][:, own])[:, index - own[0]]
    c, dual = states.vectors[0][:, own] @ mix, states.duals[0][:, own] @ mix
    shares, c = (c.conj() * dual).real, calculation.builder.to_slater(model, point, c)
    largest = c[_first_largest(np.abs(c))]
    numbers = float(energies[index]), float(electrons[index]), len(own)
    c = c * abs(largest) / largest
    return LevelOrbital(model.atoms.copy(), index, point, spin, *numbers, model.orbitals, c, shares)


def _first_largest(sizes: np.ndarray) -> int:
    return int(np.argmax(sizes > sizes.max() * (1 - 1e-4)))


def _standard_states(vectors: np.ndarray) -> np.ndarray:
    """Return the mixtures of degenerate states that each have most of one atomic orbital.

    They do not depend on the eigensolver, and lie along the axes where they can.
    """
    rest, columns = vectors.copy(), []
    for _ in range(vectors.shape[1]):
        row = rest[_first_largest(np.linalg.norm(rest, axis=1))]
        columns.append(row.conj() / np.linalg.norm(row))
        rest = rest - np.outer(rest @ columns[-1], columns[-1].conj())
    return np.array(columns).T
