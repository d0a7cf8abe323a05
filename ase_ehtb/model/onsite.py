"""`OnSite`: whatever shifts the levels on an atom, and the one rule by which it enters H."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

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

    def between(
        self, overlaps: np.ndarray, left: np.ndarray, right: np.ndarray, spin: int = 0
    ) -> np.ndarray:
        """Return the same for blocks (pair, μ, ν) between all rows (pair, μ or ν) of two atoms."""
        if self._is_diagonal:
            shifts = self.shifts[spin] / 2
            return overlaps * (shifts[left][:, :, None] + shifts[right][:, None])
        first, second = (self.values[spin][rows, : rows.shape[1]] for rows in (left, right))
        return (first @ overlaps + overlaps @ second) / 2

    def is_kept_by(self, rows: np.ndarray, tolerance: float) -> bool:
        """Tell whether each row has the potential of its image in `rows`, to `tolerance` eV."""
        return bool(np.abs(self.values - self.values[:, rows]).max() < tolerance)
