"""The potential that some unknowns make, and the unknowns that it makes."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.solve.response import expectations, response_of
from ase_ehtb.solve.states import Filling, States
from ase_ehtb.solve.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Trial:
    """The levels in the potential of given unknowns."""

    x: np.ndarray
    states: States
    # Harris's free energy in eV, whose slope is K·(output − x). At a stable solution it has
    # its maximum over the charges, and a minimum over the moments.
    value: float


@dataclass(frozen=True, eq=False)
class MeanField:
    """A model's unknowns on some k-points."""

    unknowns: Unknowns
    kset: KSet
    filling: Filling
    executor: Executor | None
    free: np.ndarray | None = None  # a projector on the outputs that count, unless all do

    def trial(self, x: np.ndarray) -> Trial:
        """Solve for the levels in the potential that `x` makes."""
        unknowns = self.unknowns
        model = replace(unknowns.model, potential=unknowns.potential(x))
        states = States.solve(model, self.kset, self.filling, self.executor)
        band = states.band_energy - states.entropy_term
        return Trial(x, states, float(band + (unknowns.empty - x / 2) @ unknowns.kernel @ x))

    def output(self, states: States) -> np.ndarray:
        """Return the unknowns of these states."""
        output = self.unknowns.empty.astype(float)
        for spin, (operators, places) in enumerate(self.unknowns.by_spin):
            output[places] += self.unknowns.signs[spin, places] * expectations(
                states, operators, spin
            )
        return output if self.free is None else self.free @ output

    def response(self, states: States) -> tuple[np.ndarray, np.ndarray]:
        """Return `output`, and the matrix A by which a step δx changes it by −A·K·δx."""
        count, pools = len(self.unknowns), []
        output, matrix = self.unknowns.empty.astype(float), np.zeros((count, count))
        for spin, (operators, places) in enumerate(self.unknowns.by_spin):
            part, signs = response_of(states, operators, spin), self.unknowns.signs[spin, places]
            output[places] += signs * part.values
            matrix[np.ix_(places, places)] += np.outer(signs, signs) * part.matrix
            pools.append((np.bincount(places, signs * part.at_fermi, count), part.capacity))
        # The chemical potential moves to keep the electrons: each spin's own, if magmom is fixed.
        if self.filling.magmom is None:
            pools = [(np.sum([p[0] for p in pools], axis=0), sum(p[1] for p in pools))]
        for at_fermi, capacity in pools:
            if capacity > 1e-10:
                matrix -= np.outer(at_fermi, at_fermi) / capacity
        if self.free is None:
            return output, matrix
        return self.free @ output, self.free @ matrix @ self.free.T

    @property
    def response_cost(self) -> float:
        """About how many calls of `trial` and `output` one `response` is worth."""
        count, size = len(self.unknowns.by_spin[0][1]), self.unknowns.model.size
        return 1 + count * (count + 40) / (100 * size)

    def double_counting(self, x: np.ndarray, output: np.ndarray) -> float:
        """Return what turns the band energy into one whose error is of second order."""
        kernel, empty = self.unknowns.kernel, self.unknowns.empty
        return (
            float(output @ kernel @ output / 2 - (output - empty) @ kernel @ x)
            + self.unknowns.constant
        )
