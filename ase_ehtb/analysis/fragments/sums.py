"""Sums over the mesh in terms of fragment orbitals: electrons, densities of states and COOP."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ase_ehtb.analysis.bonding.blocks import atomic_model
from ase_ehtb.analysis.dos.integration import Curves, Integration
from ase_ehtb.analysis.fragments.basis import FragmentBasis, Partition
from ase_ehtb.analysis.fragments.partition import Fragments
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.states import average_degenerate

# From the fragment orbitals, the states and S, each state's values (k, channel, band)
Measure = Callable[[FragmentBasis, Eigenstates, np.ndarray | None], np.ndarray]


@dataclass(frozen=True, eq=False)
class MeshSums:
    """A model, and the images of its fragments under the operations that reduced the mesh."""

    model: RealSpaceModel
    images: list[tuple[Partition, float]]
    settled: dict[int, FragmentBasis] = field(default_factory=dict)  # by spin, for one k-point

    @classmethod
    def of(cls, calculation: Calculation, fragments: Fragments) -> "MeshSums":
        """Prepare the sums over a calculation's k-points."""
        model = atomic_model(calculation)
        return cls(model, Partition.images(model, fragments, calculation.states.kset.symmetry))

    def tally(self, calculation: Calculation, spin: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each fragment orbital's electrons, and its levels (image, k, orbital)."""
        states = calculation.states
        gross = np.zeros(self.model.size)
        levels = np.empty((len(self.images), len(states.kset.points), self.model.size))
        reduce = partial(self._tally, spin, states.electrons[spin])
        for rows, (part, own) in states.sweep(reduce, spin, states.occupied_bands(spin)):
            gross += part
            levels[:, rows] = own
        return gross, levels

    def _tally(
        self, spin: int, electrons: np.ndarray, states: Eigenstates
    ) -> tuple[np.ndarray, np.ndarray]:
        h, s = self.model.stacks(states.kpts, spin)
        held = electrons[states.rows, : states.energies.shape[1], None]
        gross, levels = np.zeros(self.model.size), []
        for partition, share in self.images:
            basis = partition.solve(h, s)
            gross += share * basis.averaged(basis.gross(states) @ held).sum(axis=(0, 2))
            levels.append(basis.energies)
        return gross, np.array(levels)

    def dos(self, integration: Integration, sets: np.ndarray) -> Curves:
        """Return the density of each set (set, fragment orbital) of ones and zeros."""
        return integration.weighted(lambda spin: partial(self._values, partial(_gross, sets), spin))

    def coop(self, integration: Integration, sets: np.ndarray, partners: np.ndarray) -> Curves:
        """Return the COOP between each set and its partners on other fragments."""
        measure = partial(_overlap, sets, partners)
        return integration.weighted(lambda spin: partial(self._values, measure, spin))

    def _values(self, measure: Measure, spin: int, states: Eigenstates) -> np.ndarray:
        h, s = self.model.stacks(states.kpts, spin)
        if spin in self.settled:
            parts = [measure(self.settled[spin], states, s)]
        else:
            parts = [share * measure(each.solve(h, s), states, s) for each, share in self.images]
        return average_degenerate(states.energies, np.sum(parts, axis=0).mT)


def _gross(
    sets: np.ndarray, basis: FragmentBasis, states: Eigenstates, s: np.ndarray | None
) -> np.ndarray:
    return sets @ basis.averaged(basis.gross(states))


def _overlap(
    sets: np.ndarray,
    partners: np.ndarray,
    basis: FragmentBasis,
    states: Eigenstates,
    s: np.ndarray | None,
) -> np.ndarray:
    """Return 2·Re Σ T_a*·S_ab·T_b, for a in a set and b among the partners."""
    if s is None:
        return np.zeros((len(states.kpts), len(sets), states.energies.shape[1]))
    coefficients = basis.expand(states)[0]
    between = basis.vectors.conj().mT @ s @ basis.vectors - np.eye(len(partners))
    shares = basis.averaged(np.tile(partners[:, None], (len(s), 1, 1)))
    values = 2 * (coefficients.conj() * (between @ (shares * coefficients))).real
    return sets @ basis.averaged(values)
