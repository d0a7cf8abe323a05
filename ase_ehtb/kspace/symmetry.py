"""The operations that a model has exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree

from ase_ehtb.structure.spacegroup import EXACT, cell_operations, spglib_cell


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Operations x → Rx + t on fractional positions, one for each rotation, the identity first.

    A supercell's pure translations are left out: a sum over the states of one k-point has
    them already. In a chain or layer, only rotations that keep the axes of the box around
    it are found, which is all that k-points need.
    """

    lattice: np.ndarray  # (3, 3), with vacuum along the non-periodic axes
    positions: np.ndarray  # (atom, 3), fractions of that lattice
    rotations: np.ndarray  # (operation, 3, 3) integers; their transposes act on k
    translations: np.ndarray  # (operation, 3)
    time_reversal: bool

    def __len__(self) -> int:
        return len(self.rotations)

    def select(self, which: np.ndarray | slice) -> "Symmetry":
        """Return the subgroup that a mask or slice picks."""
        operations = self.rotations[which], self.translations[which]
        return Symmetry(self.lattice, self.positions, *operations, self.time_reversal)

    @property
    def has_inversion(self) -> bool:
        """Whether an operation takes every k to −k."""
        return bool((self.rotations == -np.eye(3)).all(axis=(1, 2)).any())

    def within(self, misfits: np.ndarray, tolerance: float) -> "Symmetry":
        """Return the operations whose misfit is under `tolerance`, less any that spoil a group."""
        kept = (misfits < tolerance) | (np.arange(len(self)) == 0)
        while True:
            rotations = self.rotations[kept]
            products = (rotations[:, None] @ rotations).reshape(-1, 9)
            if len(np.unique(products, axis=0)) == len(rotations):
                return self.select(kept)
            kept[1 + np.where(kept, misfits, -1)[1:].argmax()] = False

    @cached_property
    def cartesian(self) -> np.ndarray:
        """The rotations (operation, 3, 3) in Cartesian axes, made exactly orthogonal."""
        left, _, right = np.linalg.svd(
            self.lattice.T @ self.rotations @ np.linalg.inv(self.lattice.T)
        )
        return left @ right

    @cached_property
    def _moved(self) -> np.ndarray:
        return self.positions @ self.rotations.transpose(0, 2, 1) + self.translations[:, None]

    @cached_property
    def permutations(self) -> np.ndarray:
        """The atom (operation, atom) on whose image each atom lands."""
        tree = cKDTree(self.positions % 1.0 % 1.0, boxsize=1.0)
        return tree.query(self._moved % 1.0 % 1.0)[1]

    @cached_property
    def shifts(self) -> np.ndarray:
        """The cell (operation, atom, 3) in which each atom lands."""
        return np.rint(self._moved - self.positions[self.permutations]).astype(int)


def find_symmetry(atoms: Atoms, types: np.ndarray | None, time_reversal: bool) -> Symmetry:
    """Return the operations that hold to 1e-5 Å; with no `types`, the identity alone."""
    cell = spglib_cell(atoms, types)
    rotations, translations = np.eye(3, dtype=int)[None], np.zeros((1, 3))
    if types is not None and atoms.pbc.any():
        rotations, translations = cell_operations(cell, atoms.pbc, EXACT)
        first = np.sort(np.unique(rotations.reshape(-1, 9), axis=0, return_index=True)[1])
        rotations, translations = rotations[first], translations[first]
    return Symmetry(cell[0], cell[1], rotations, translations, time_reversal)
