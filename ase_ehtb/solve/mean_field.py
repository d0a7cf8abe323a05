"""The potential that charges and moments make, and the charges and moments that it makes.

The unknowns x are the total charge of each set of equivalent atoms, then the total moment
of each set that has a Stoner parameter. Their energy is ½·xKx, where K holds γ and −I/2.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.response import group_electrons, group_response
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.states import Filling, States


@dataclass(frozen=True, eq=False)
class Trial:
    """The levels in the potential of given unknowns."""

    x: np.ndarray
    states: States
    # Harris's free energy in eV, whose slope is K·(output − x). At a stable solution it has
    # its maximum over the charges, and a minimum over the moments.
    value: float


class MeanField:
    """A model, its k-points and its interactions. `gamma` is `None` without charge iteration."""

    def __init__(
        self,
        model: RealSpaceModel,
        kset: KSet,
        filling: Filling,
        settings: Settings,
        gamma: np.ndarray | None,
        stoner: np.ndarray,
    ) -> None:
        self.model, self.kset, self.filling, self.executor = model, kset, filling, settings.executor
        owner, sets = model.orbitals.atoms, _equivalent_atoms(kset, len(model.atoms))
        active = model.orbitals.correlated
        charged = sets[: 0 if gamma is None else None]
        magnetic = sets[sets @ stoner > 0]
        self.members = np.vstack([charged, magnetic])  # (unknown, atom)
        self.sizes = self.members.sum(axis=1)
        self.charges, self.moments = slice(len(charged)), slice(len(charged), None)
        self.groups = [np.flatnonzero(atoms[owner]) for atoms in charged]
        self.groups += [np.flatnonzero(atoms[owner] & active) for atoms in magnetic]

        means = self.members / self.sizes[:, None]
        exchange = np.diag(-(means @ stoner / self.sizes)[self.moments] / 2)
        self.kernel = exchange
        if gamma is not None:
            self.kernel = block_diag(means[self.charges] @ gamma @ means[self.charges].T, exchange)
        # x = empty + Σ_spin signs·electrons
        self.empty = np.append(charged @ model.valence, np.zeros(len(magnetic)))
        spins = (1, -1) if settings.polarised else (1,)
        self.signs = np.array([[-1.0] * len(charged) + [s] * len(magnetic) for s in spins])

    def start(self, moments: np.ndarray) -> np.ndarray:
        """Return the unknowns for these moments (atom,), with the cell's charge spread evenly."""
        charge = (self.model.electrons - self.filling.electrons) / len(moments)
        return np.append(self.sizes[self.charges] * charge, self.members[self.moments] @ moments)

    def trial(self, x: np.ndarray) -> Trial:
        """Solve for the levels in the potential that `x` makes."""
        field, potential = self.kernel @ x, np.zeros((len(self.signs), self.model.size))
        for rows, shifts in zip(self.groups, (self.signs * field).T):
            potential[:, rows] += shifts[:, None]
        model = replace(self.model, potential=OnSite.from_shifts(self.model.orbitals, potential))
        states = States.solve(model, self.kset, self.filling, self.executor)
        band = states.band_energy - states.entropy_term
        return Trial(x, states, float(band + (self.empty - x / 2) @ field))

    def output(self, states: States) -> np.ndarray:
        """Return the charges and moments of these states."""
        electrons = [group_electrons(states, self.groups, s) for s in range(len(self.signs))]
        return self.empty + (self.signs * electrons).sum(axis=0)

    def response(self, states: States) -> tuple[np.ndarray, np.ndarray]:
        """Return `output`, and the matrix A by which a step δx changes it by −A·K·δx."""
        parts = [group_response(states, self.groups, s) for s in range(len(self.signs))]
        matrix = np.sum([np.outer(s, s) * p.matrix for s, p in zip(self.signs, parts)], axis=0)
        # The chemical potential moves to keep the electrons: each spin's own, if magmom is fixed.
        pools = [(s * p.at_fermi, p.capacity) for s, p in zip(self.signs, parts)]
        if self.filling.magmom is None:
            pools = [(np.sum([p[0] for p in pools], axis=0), sum(p[1] for p in pools))]
        for at_fermi, capacity in pools:
            if capacity > 1e-10:
                matrix -= np.outer(at_fermi, at_fermi) / capacity
        return self.empty + (self.signs * [p.electrons for p in parts]).sum(axis=0), matrix

    def double_counting(self, x: np.ndarray, output: np.ndarray) -> float:
        """Return what turns the band energy into one whose error is of second order."""
        return float((output @ self.kernel @ output) / 2 - (output - self.empty) @ self.kernel @ x)


def _equivalent_atoms(kset: KSet, count: int) -> np.ndarray:
    """Return whether each set of equivalent atoms holds each atom, as (set, atom)."""
    if len(kset.symmetry) == 1:
        return np.eye(count, dtype=bool)
    images = kset.symmetry.permutations
    ends = np.tile(np.arange(count), len(images)), images.ravel()
    sets, labels = connected_components(
        sparse.coo_array((np.ones(images.size), ends), (count, count)), directed=False
    )
    return labels == np.arange(sets)[:, None]
