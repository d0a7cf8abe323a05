"""Real matrices at every k-point of a structure with an inversion centre.

Inversion takes orbital μ at home to orbital σ(μ) in the cell L_μ. With time reversal, the
phases D_μ = i^l·exp(−iπ k·L_μ) make G = D†·H·D obey G[σ, σ] = G*. The unitary matrix
W = (1 + iσ)/√2 then gives the real W†·G·W = Re G − (Im G)·σ, which solves three times as fast.
"""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree

from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.structure.neighbors import periodic_cell

_EXACT = 1e-9  # Å; a centre that holds less well could change a level
_PROBES = 3


@dataclass(frozen=True, eq=False)
class Inversion:
    """How an inversion centre permutes the orbitals."""

    partners: np.ndarray  # (orbital,) σ
    cells: np.ndarray  # (orbital, 3) L
    l: np.ndarray  # (orbital,)

    @classmethod
    def find(cls, atoms: Atoms, types: np.ndarray, orbitals: Orbitals) -> "Inversion | None":
        """Return one centre's action, or `None` if there is none."""
        cell = periodic_cell(atoms)
        scaled = atoms.positions @ np.linalg.inv(cell)
        # Along an open axis, shrink the atoms so far that none can meet an image.
        stretch = np.where(atoms.pbc, 1, 4 * np.ptp(scaled, axis=0) + 4)
        cell, scaled = cell * stretch[:, None], scaled / stretch
        tree = cKDTree(scaled % 1.0 % 1.0, boxsize=1.0)

        def images(doubled: np.ndarray, chosen: slice) -> tuple[np.ndarray, ...]:
            moved = doubled[:, None] - scaled[chosen]
            found = tree.query(moved % 1.0 % 1.0)[1]
            cells = np.rint(moved - scaled[found])
            exact = np.abs((moved - scaled[found] - cells) @ cell).max(axis=2) < _EXACT
            alike = types[found] == types[chosen]
            return (exact & alike).all(axis=1), found, cells

        centres = scaled[0] + scaled[types == types[0]]
        probes = slice(None, None, -max(len(atoms) // _PROBES, 1))
        for doubled in centres[images(centres, probes)[0]]:
            holds, found, cells = images(doubled[None], slice(None))
            if holds[0]:
                return cls(orbitals.images(found[0]), cells[0, orbitals.atoms], orbitals.l)
        return None

    def phases(self, kpts: np.ndarray) -> np.ndarray:
        """Return D, as an array (k, orbital)."""
        return np.exp(1j * np.pi * (self.l / 2 - kpts @ self.cells.T))

    def restore(self, vectors: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Turn columns (k, orbital, band) of the real problem into those of the complex one."""
        rows = vectors.swapaxes(1, 2)
        result = np.empty(rows.shape, complex)
        result.real, result.imag = rows, rows.take(self.partners, axis=2)
        result *= phases[:, None] / np.sqrt(2)
        return result.swapaxes(1, 2)
