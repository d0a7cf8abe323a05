"""Solve each fragment's block of H and S, and write states in those orbitals.

In a solid a fragment includes its periodic images, so its orbitals at k are its own Bloch
states there, counted from the lowest.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ase_ehtb.analysis.fragments.partition import Fragments
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.linalg import dense
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.states import average_degenerate


@dataclass(frozen=True, eq=False)
class Partition:
    """Each fragment's rows of the model."""

    rows: tuple[np.ndarray, ...]

    @classmethod
    def images(
        cls, model: RealSpaceModel, fragments: Fragments, symmetry: Symmetry
    ) -> list[tuple["Partition", float]]:
        """Return the distinct images of the fragments, each with its share of the operations.

        The fragments may have less symmetry than the structure. What they hold at a rotated
        k-point is what their images hold at the computed one.
        """
        owners = np.full(len(model.atoms), -1)
        for number, own in enumerate(fragments):
            owners[list(own)] = number
        moved = owners[None] if len(symmetry) == 1 else owners[np.argsort(symmetry.permutations)]
        tables, counts = np.unique(moved[:, model.orbitals.atoms], axis=0, return_counts=True)
        return [
            (
                cls(tuple(np.flatnonzero(table == n) for n in range(len(fragments)))),
                count / len(moved),
            )
            for table, count in zip(tables, counts)
        ]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each fragment's orbitals stand among all the fragment orbitals."""
        ends = np.cumsum([0, *map(len, self.rows)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def solve(self, h: np.ndarray, s: np.ndarray | None) -> "FragmentBasis":
        """Return the fragments' orbitals for matrices (k, orbital, orbital)."""
        energies, (vectors, duals) = np.empty(h.shape[:2]), np.zeros((2, *h.shape), h.dtype)
        for rows, span in zip(self.rows, self.spans):
            own = (None if m is None else m[:, rows[:, None], rows].copy() for m in (h, s))
            solved = dense.eigenstates(*own, range(len(rows)))  # type: ignore[call-arg, arg-type]
            energies[:, span], vectors[:, rows, span], duals[:, rows, span] = solved
        return FragmentBasis(self, energies, vectors, duals)


@dataclass(frozen=True, eq=False)
class FragmentBasis:
    """The fragment orbitals at some k-points."""

    partition: Partition
    energies: np.ndarray  # (k, fragment orbital), eV
    vectors: np.ndarray  # (k, orbital, fragment orbital), C°
    duals: np.ndarray  # the same shape, S°·C°
    settled: bool = False  # whether degenerate orbitals have been given a definite form

    def expand(self, states: Eigenstates) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' coefficients T, and C°†SC°·T, as (k, fragment orbital, band)."""
        return self.duals.conj().mT @ states.vectors, self.vectors.conj().mT @ states.duals

    def gross(self, states: Eigenstates) -> np.ndarray:
        """Return each state's Mulliken populations (k, fragment orbital, band)."""
        coefficients, duals = self.expand(states)
        return (coefficients.conj() * duals).real

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Average `values` (k, fragment orbital, …) over each fragment's degenerate orbitals."""
        if self.settled:
            return values
        parts = [
            average_degenerate(self.energies[:, s], values[:, s]) for s in self.partition.spans
        ]
        return np.concatenate(parts, axis=1)
