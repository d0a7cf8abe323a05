"""`OnSite`: whatever shifts the levels on an atom, and the one rule by which it enters H."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ase_ehtb.basis.harmonics import shell_rotations
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.orbitals import Orbitals


@dataclass(frozen=True, eq=False)
class OnSite:
    """A Hermitian block V on each atom, in eV, for each spin channel. H gains (S·V + V·S)/2.

    The energy of that term is tr(V·n), with Mulliken's matrix n = (P·S + S·P)/2.
    """

    orbitals: Orbitals
    values: np.ndarray  # (spin, row, place): V between each row and `orbitals.partners`

    @classmethod
    def from_shifts(cls, orbitals: Orbitals, shifts: np.ndarray) -> "OnSite":
        """Return the diagonal potential that moves each level by `shifts` (spin, row)."""
        return cls(orbitals, shifts[:, :, None] * orbitals.identity)

    @classmethod
    def zero(cls, orbitals: Orbitals, nspins: int = 1) -> "OnSite":
        """Return a potential of zeros, to which `add` adds before it is used."""
        shape = nspins, *orbitals.partners.shape
        return cls(orbitals, np.zeros(shape, complex if orbitals.spinors else float))

    def add(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        """Add `blocks` (spin, set, row, row) on sets of `rows` (set, row), each within an atom."""
        self.values[:, rows[:, :, None], self.orbitals.places[rows][:, None]] += blocks

    def blocks(self, rows: np.ndarray) -> np.ndarray:
        """Return the blocks of such sets."""
        return self.values[:, rows[:, :, None], self.orbitals.places[rows][:, None]]

    @cached_property
    def shifts(self) -> np.ndarray:
        """The diagonal (spin, row)."""
        return self.values[:, np.arange(len(self.orbitals)), self.orbitals.places].real

    @cached_property
    def _is_diagonal(self) -> bool:
        return np.count_nonzero(self.values) == np.count_nonzero(self.shifts)

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        """V of each spin channel, as a matrix (row, row)."""
        partners, shape = self.orbitals.partners, (len(self.orbitals),) * 2
        entries = ((own, own.nonzero()) for own in self.values)
        return [sparse.csr_array((own[at], (at[0], partners[at])), shape) for own, at in entries]

    def added(self, overlaps: np.ndarray, spin: int) -> np.ndarray:
        """Return (S·V + V·S)/2 for Hermitian matrices S (k, row, row)."""
        if self._is_diagonal:
            return overlaps * np.add.outer(self.shifts[spin] / 2, self.shifts[spin] / 2)
        count, size, _ = overlaps.shape
        half = self.matrices[spin] / 2 @ overlaps.swapaxes(0, 1).reshape(size, -1)
        half = half.reshape(size, count, size).swapaxes(0, 1)
        return half + half.conj().mT

    def added_sparse(self, overlap: sparse.csc_array, spin: int) -> sparse.csc_array:
        """Return the same for one sparse S."""
        return ((self.matrices[spin] @ overlap + overlap @ self.matrices[spin]) / 2).tocsc()

    def added_by_cell(self, overlaps: sparse.csr_array, spin: int) -> sparse.csr_array:
        """Return the same for the sparse S of several cells, side by side."""
        own = self.matrices[spin]
        each = sparse.kron(sparse.eye_array(overlaps.shape[1] // own.shape[0]), own, format="csr")
        return (own @ overlaps + overlaps @ each) / 2

    def between(
        self, overlaps: np.ndarray, left: np.ndarray, right: np.ndarray, spin: int = 0
    ) -> np.ndarray:
        """Return the same for blocks (pair, μ, ν) between all rows (pair, μ or ν) of two atoms."""
        if self._is_diagonal:
            shifts = self.shifts[spin] / 2
            return overlaps * (shifts[left][:, :, None] + shifts[right][:, None])
        first, second = (self.values[spin][rows, : rows.shape[1]] for rows in (left, right))
        return (first @ overlaps + overlaps @ second) / 2

    def misfits(self, symmetry: Symmetry) -> np.ndarray:
        """Return by how many eV each operation changes the blocks of the shells."""
        orbitals, misfits = self.orbitals, np.zeros(len(symmetry))
        for l, rows in orbitals.multiplets.items():
            blocks, turns = (
                self.blocks(rows),
                shell_rotations(l, symmetry.cartesian, orbitals.spinors),
            )
            for index, (turn, atoms) in enumerate(zip(turns, symmetry.permutations)):
                change = turn @ blocks @ turn.conj().T - self.blocks(orbitals.images(atoms)[rows])
                misfits[index] = max(misfits[index], np.abs(change).max())
        return misfits

    def is_kept_by(self, rows: np.ndarray, tolerance: float) -> bool:
        """Tell whether each row has the potential of its image in `rows`, to `tolerance` eV."""
        return bool(np.abs(self.values - self.values[:, rows]).max() < tolerance)
