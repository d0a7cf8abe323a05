"""Supercells that hold a wave of displacements or of moments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce

from ase_ehtb.arguments import as_kpoint, as_number, doubt_outside
from ase_ehtb.errors import LimitError, ParameterError
from ase_ehtb.limits import MAX_ATOMS
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.stated import set_moments, settled

MOST_CELLS = 100
_ROUNDED = 5e-4  # q may miss a fraction by this much, as 0.333 does


@dataclass(frozen=True, eq=False)
class Modulation:
    """The smallest supercell in which a wave repeats; its atoms go cell by cell."""

    atoms: Atoms  # of one cell
    q: np.ndarray  # (3,), in fractions of that cell's reciprocal vectors
    matrix: np.ndarray  # (3, 3) integers, the supercell's vectors in terms of the cell's
    cells: np.ndarray  # (cell, 3) integers

    @classmethod
    def from_wave(cls, atoms: Atoms, q: Any) -> "Modulation":
        """Return the supercell for a wave vector whose components are simple fractions."""
        check_structure(atoms)
        wanted = as_kpoint("q", q)
        if wanted[~atoms.pbc].any():
            raise ParameterError(
                f"q = {wanted.tolist()} has a part along an axis that does not repeat "
                f"(pbc is {atoms.pbc.tolist()}). Make that part 0."
            )
        counts = np.arange(1, MOST_CELLS + 1)[:, None]
        fits = (np.abs(np.rint(wanted * counts) / counts - wanted) < _ROUNDED).all(axis=1)
        if not fits.any():
            raise ParameterError(
                f"q = {wanted.tolist()} repeats in no supercell of up to {MOST_CELLS} cells. "
                "Round it to simple fractions, such as (1/3, 0, 0)."
            )
        count = int(fits.argmax()) + 1
        if count * len(atoms) > MAX_ATOMS:
            raise LimitError(f"{count} cells would be past the limit of {MAX_ATOMS:,} atoms.")
        whole = np.rint(wanted * count)
        steps = np.indices((count + 1,) * 3).reshape(3, -1).T
        steps = steps[steps @ (whole % count) % count == 0]
        matrix = np.array([steps[~steps[:, :i].any(1) & (steps[:, i] > 0)][0] for i in range(3)])
        cells = np.indices(matrix.diagonal().tolist()).reshape(3, -1).T
        if np.triu(matrix, 1).any():
            matrix = (
                np.asarray(minkowski_reduce(matrix @ periodic_cell(atoms), atoms.pbc)[1]) @ matrix
            )
        return cls(atoms, whole / count, matrix, cells)

    def supercell(self) -> Atoms:
        """Return the supercell with no wave in it, and no calculator or constraint."""
        atoms = settled(self.atoms)
        atoms.set_constraint()
        atoms = atoms[np.tile(np.arange(len(atoms)), len(self.cells))]
        atoms.positions += np.repeat(self.cells @ atoms.cell.array, len(self.atoms), axis=0)
        atoms.cell = self.matrix @ atoms.cell.array
        for stale in ("spacegroup", "unit_cell"):
            atoms.info.pop(stale, None)
        return atoms

    def wave(
        self, name: str, values: Any, shape: tuple[int, ...], phase: float, origin: int = 0
    ) -> np.ndarray:
        """Return Re(values·exp(2πi q·x + i·phase)) for each atom of the supercell.

        One value of this `shape` makes a plane wave, and x is the atom's place, counted from the
        atom `origin`. With a value for each atom of the cell, x is the place of its cell.
        """
        count = len(self.atoms)
        try:
            pattern = np.array(values, complex)
        except (TypeError, ValueError):
            pattern = np.array(np.nan)
        if pattern.shape not in (shape, (count, *shape)) or not np.isfinite(pattern).all():
            kind = "a vector of three finite numbers" if shape else "a finite number"
            raise ParameterError(
                f"{name} must be {kind}, or one for each of the {count} atoms; got {values!r:.60}."
            )
        places = np.zeros((count, 3))
        if pattern.shape == shape:
            offsets = self.atoms.positions - self.atoms.positions[origin]
            places = offsets @ np.linalg.inv(periodic_cell(self.atoms))
        angles = 2 * np.pi * (self.cells[:, None] + places) @ self.q + as_number("phase", phase)
        factors = np.exp(1j * angles).reshape(angles.shape + (1,) * len(shape))
        return (factors * pattern).real.reshape(-1, *shape).round(12) + 0.0

    def displacements(self, direction: Any, phase: float) -> np.ndarray:
        """Return the wave (atom, 3) of unit amplitude; by default it is longitudinal."""
        if direction is None:
            direction = np.linalg.inv(periodic_cell(self.atoms)) @ self.q
        wave = self.wave("direction", direction, (3,), phase)
        size = np.linalg.norm(np.array(direction, complex), axis=-1).max()
        if np.ptp(wave, axis=0).max() <= 1e-9 * size:
            raise ParameterError(
                f"This wave (q = {self.q.tolist()}) moves no atom against another. Choose another "
                "q or phase, or give a direction for each atom of the cell."
            )
        return wave / size


def freeze_distortion(
    atoms: Atoms, q: Any, amplitude: float, direction: Any = None, phase: float = 0.0
) -> Atoms:
    """Return the smallest supercell in which the atoms move by amplitude·cos(2π q·x + phase).

    Parameters
    ----------
    q : simple fractions of the reciprocal vectors of `atoms`; (0.5, 0, 0) doubles the first axis
    amplitude : the wave's peak displacement, in Å
    direction : a Cartesian vector, by default along q; x counts from the first atom. Or a
        vector for each atom, real or complex like a phonon's; x is then the atom's cell.
    phase : in radians
    """
    modulation = Modulation.from_wave(atoms, q)
    result = modulation.supercell()
    doubt_outside("amplitude", as_number("amplitude", amplitude), -2, 2, "it is in Å")
    result.positions += amplitude * modulation.displacements(direction, phase)
    return result


def spin_wave(atoms: Atoms, q: Any, moments: Any = 1.0, phase: float = 0.0) -> Atoms:
    """Return the smallest supercell with the initial moments `moments`·cos(2π q·x + phase).

    `q` = (0.5, 0, 0) starts an antiferromagnet, and a smaller fraction a spin-density wave.
    `moments` is one number, with x counted from the first atom, or one for each atom, with x
    the atom's cell.
    """
    modulation = Modulation.from_wave(atoms, q)
    result = modulation.supercell()
    set_moments(result, modulation.wave("moments", moments, (), phase))
    return result
