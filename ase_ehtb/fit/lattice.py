"""The lattice sums of one structure at fixed k-points, ready for any exponents."""

import numpy as np
from ase import Atoms

from ase_ehtb.basis.environment import taper
from ase_ehtb.fit.radial import RadialGrid, channels, coupling, from_model_orbitals, harmonics
from ase_ehtb.structure.neighbors import periodic_cell


def _images(atoms: Atoms, reach: float) -> np.ndarray:
    """Return the cell shifts that can bring two atoms within `reach` of each other."""
    inverse = np.linalg.inv(periodic_cell(atoms))
    spread = np.ptp(atoms.positions @ inverse, axis=0)
    counts = np.ceil(reach * np.linalg.norm(inverse, axis=0) + spread) * atoms.pbc
    axes = [np.arange(-count, count + 1) for count in counts]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


class LatticeSums:
    """Everything about S(k) that does not depend on the parameters.

    `species` numbers each atom's element, and `present` (element, l) says which shells
    exist. Atoms are put in order of species; orbitals follow in order of atom and l.
    `blocks` (atom, 9, 9) is an on-site potential that the fit holds, and becomes `potential`.
    """

    def __init__(
        self,
        atoms: Atoms,
        kpts: np.ndarray,
        species: np.ndarray,
        present: np.ndarray,
        grid: RadialGrid,
        blocks: np.ndarray | None = None,
    ) -> None:
        order = np.argsort(species, kind="stable")
        self.species, self.lmax, self.n_kpts = species[order], grid.lmax, len(kpts)
        self.first, self.second = np.triu_indices(len(atoms))
        self._sum_over_images(atoms[order], kpts, grid)
        l_of = np.repeat(np.arange(self.lmax + 1), 2 * np.arange(self.lmax + 1) + 1)
        self.atom, slot = np.nonzero(present[self.species][:, l_of])
        self.l = l_of[slot]
        self._index_blocks(slot)
        self.potential: np.ndarray | None = None
        if blocks is not None:
            turn, beyond = from_model_orbitals(), (0, max(len(l_of) - blocks.shape[1], 0))
            turned = np.pad(turn @ blocks[order] @ turn.T, ((0, 0), beyond, beyond))
            same = self.atom[:, None] == self.atom
            self.potential = same * turned[self.atom[:, None], slot[:, None], slot]

    def _sum_over_images(self, atoms: Atoms, kpts: np.ndarray, grid: RadialGrid) -> None:
        """Sum Y_LM · exp(2πi k·R) onto the radial nodes, for each pair of atoms."""
        shifts = _images(atoms, grid.longest)
        translations = shifts @ atoms.cell.array
        phases = np.exp(2j * np.pi * shifts @ kpts.T)
        degrees = range(2 * self.lmax + 1)
        sums = []
        self.neighbours = np.zeros((len(atoms), len(atoms), len(grid.nodes)))
        for i, j in zip(self.first, self.second):
            vectors = atoms.positions[j] - atoms.positions[i] + translations
            distances = np.linalg.norm(vectors, axis=1)
            near = (distances > 0) & (distances < grid.longest)
            weights = grid.interpolation(distances[near])
            self.neighbours[i, j] = self.neighbours[j, i] = taper(distances[near])[0] @ weights
            angular = np.hstack([harmonics(total, vectors[near]) for total in degrees])
            terms = (angular[:, :, None] * phases[near][:, None, :]).view(float)
            sums.append(np.tensordot(weights, terms, (0, 0)))
        whole = np.array(sums)  # (pair, node, LM, k as real and imaginary part)
        self._sums = [
            whole[:, :, n * n : (n + 1) ** 2].reshape(*whole.shape[:2], -1).copy() for n in degrees
        ]

    def _index_blocks(self, slot: np.ndarray) -> None:
        """Find each matrix element among the blocks, which hold only pairs i ≤ j."""
        size, count = (self.lmax + 1) ** 2, len(self.species)
        pair = np.zeros((count, count), int)
        pair[self.first, self.second] = pair[self.second, self.first] = range(len(self.first))
        self._lower = self.atom[:, None] > self.atom
        within = np.where(self._lower, slot * size + slot[:, None], slot[:, None] * size + slot)
        row = np.where(self._lower, np.reshape([0, 4, 5, 6], (4, 1, 1)), np.c_[0:4][..., None])
        self._index = (pair[np.ix_(self.atom, self.atom)] * 7 + row) * size * size + within

    def overlaps(self, tables: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Return S(k) − 1 and ⟨∂μ|ν⟩ for the three radial parameters, as (4, k, μ, ν).

        `rows` gives the row of `tables` for each pair of atoms.
        """
        count = len(rows)
        parts = [
            (table[rows].reshape(count, -1, sums.shape[1]) @ sums).reshape(
                count, 7, -1, 2 * self.n_kpts
            )
            for table, sums, coupled in zip(tables, self._sums, channels(self.lmax))
            if coupled
        ]
        blocks = (coupling(self.lmax) @ np.concatenate(parts, axis=2)).view(complex)
        matrices = blocks.reshape(-1, self.n_kpts).take(self._index, axis=0)
        matrices = np.ascontiguousarray(np.moveaxis(matrices, 3, 1))
        matrices.imag *= np.where(self._lower, -1.0, 1.0)
        return matrices
