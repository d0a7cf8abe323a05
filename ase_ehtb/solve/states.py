"""`States`: levels and occupations on a set of k-points."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.model.base import Eigenstates, Model, Result
from ase_ehtb.solve.occupations import entropy, fill

DEGENERATE = 1e-4  # eV; projections are averaged over levels this close
EMPTY = 1e-15  # a level with less holds no electron


@dataclass(frozen=True)
class Filling:
    """How a model's levels are occupied."""

    electrons: float
    smearing: float  # kT in eV
    magmom: float | None = None  # N↑ − N↓, if it is fixed
    capacity: float = 2.0  # the electrons in a full band, over all spin channels

    @property
    def bands(self) -> float:
        """How many bands the electrons would fill."""
        return self.electrons / self.capacity

    def reservoirs(self, nspins: int) -> list[tuple[tuple[int, ...], float]]:
        """Return the sets of spins that share a Fermi level, and the levels that each set fills."""
        if self.magmom is None:
            return [(tuple(range(nspins)), self.bands * nspins)]
        return [((0,), self.bands + self.magmom / 2), ((1,), self.bands - self.magmom / 2)]

    def occupation(self, depths: np.ndarray) -> np.ndarray:
        """Return how full levels are, from 0 to 1, that lie so many eV below the Fermi level."""
        return expit(depths / max(self.smearing, 1e-6))

    def check(self, nbands: int) -> None:
        """Raise `ParameterError` unless the electrons fit in the bands."""
        room = self.capacity * nbands
        if not -1e-9 <= self.electrons <= room + 1e-9:
            raise ParameterError(
                f"{self.electrons:g} electrons is an impossible count: the {nbands} levels of "
                f"this cell hold from 0 to {room:g}. Check the charge, which is per cell."
            )
        most = min(self.electrons, room - self.electrons)
        if self.magmom is not None and abs(self.magmom) > most + 1e-9:
            raise ParameterError(
                f"magmom={self.magmom:g} is impossible: {self.electrons:g} electrons in "
                f"{nbands} orbitals give a moment of at most {most:g}."
            )

    def apply(
        self, energies: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, tuple[float, ...]]:
        """Return occupations (spin, k, band) from 0 to 1, and each spin's chemical potential."""
        occupations, potentials = np.empty_like(energies), list[float]()
        for spins, count in self.reservoirs(len(energies)):
            own = slice(spins[0], spins[-1] + 1)
            occupations[own], mu = fill(energies[own], weights[:, None], count, self.smearing)
            potentials += [mu] * len(spins)
        return occupations, tuple(potentials)


@dataclass(frozen=True, eq=False)
class Shares:
    """Mulliken populations that were taken while the levels of one spin channel were solved."""

    atoms: np.ndarray  # (k, atom) electrons, not weighted, and not averaged over the point's star
    mobile: np.ndarray  # (atom,) each one's share of the states near the Fermi level
    orbitals: np.ndarray | None = None  # (k, band, orbital) as a `Projector` gives them


@dataclass(frozen=True, eq=False)
class States:
    """A model's levels on a k-set, filled with electrons."""

    model: Model
    kset: KSet
    filling: Filling
    energies: np.ndarray  # (spin, k, band), eV
    occupations: np.ndarray  # (spin, k, band), from 0 to 1
    chemical_potentials: tuple[float, ...]  # for each spin; they differ if magmom is fixed
    executor: Executor | None = None
    shares: Shares | None = None

    @classmethod
    def solve(
        cls, model: Model, kset: KSet, filling: Filling, executor: Executor | None = None
    ) -> "States":
        """Compute the eigenvalues, and fill them."""
        filling.check(model.nbands)
        with model.expecting_states(kset.points):
            energies = np.array(
                [model.eigenvalues(kset.points, s, executor=executor) for s in range(model.nspins)]
            )
        occupations, mu = filling.apply(energies, kset.weights)
        if model.truncated and (top := occupations[..., -1]).max() > 1e-6:
            reached = kset.points[top.max(axis=0) > 1e-6]
            if top.min() > 0.5 or model.omits_below(max(mu) + 10 * filling.smearing, reached):
                raise ParameterError(
                    f"{model.nbands} bands are too few to find the Fermi level of "
                    f"{filling.electrons:g} electrons. Raise nbands, and the cutoff if it is set."
                )
        return cls(model, kset, filling, energies, occupations, mu, executor)

    @property
    def degeneracy(self) -> float:
        """The electrons in a full level."""
        return self.model.degeneracy

    @cached_property
    def electrons(self) -> np.ndarray:
        """The electrons per cell (spin, k, band) that each state holds, its weight included."""
        return self.degeneracy * self.occupations * self.kset.weights[:, None]

    @property
    def band_energy(self) -> float:
        """Σ w·f·ε, in eV."""
        return float((self.electrons * self.energies).sum())

    @property
    def entropy_term(self) -> float:
        """T·S, in eV."""
        weights = self.degeneracy * self.kset.weights[:, None]
        return self.filling.smearing * entropy(self.occupations, weights)

    def occupied_bands(self, spin: int) -> int:
        """Return how many of the lowest bands hold electrons anywhere."""
        return int((self.occupations[spin].max(axis=0) > EMPTY).sum())

    def whole_multiplets(self, spin: int, nbands: int) -> int:
        """Return the least number of bands from `nbands` up that cuts no degenerate level."""
        splits = np.diff(self.energies[spin], axis=1, append=np.inf).min(axis=0)
        start = max(nbands, 1) - 1
        return start + int(np.argmax(splits[start:] > 2 * DEGENERATE)) + 1

    def sweep(
        self, reduce: Callable[[Eigenstates], Result], spin: int, nbands: int | None = None
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """Run `Model.sweep` over these k-points."""
        points, executor = self.kset.points, self.executor
        return self.model.sweep(points, reduce, spin=spin, nbands=nbands, executor=executor)

    def occupied_sum(
        self, reduce: Callable[[Eigenstates, np.ndarray], np.ndarray], spin: int
    ) -> np.ndarray:
        """Sum `reduce(states, electrons (k, band))` over the chunks of occupied states.

        The result is not yet averaged over `kset.symmetry`.
        """
        weighted = partial(_with_electrons, reduce, self.electrons[spin])
        parts = (part for _, part in self.sweep(weighted, spin, self.occupied_bands(spin)))
        return sum(parts, start=np.zeros(()))


def _with_electrons(
    reduce: Callable[[Eigenstates, np.ndarray], np.ndarray],
    electrons: np.ndarray,
    states: Eigenstates,
) -> np.ndarray:
    return reduce(states, electrons[states.rows, : states.energies.shape[1]])


def average_degenerate(energies: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average `values` (k, band, …) over each set of degenerate `energies` (k, band).

    The eigensolver's choice of basis within such a set then shows in no result.
    """
    opens = np.diff(energies, axis=1, prepend=-np.inf).ravel() > DEGENERATE
    if opens.all():
        return values
    starts = np.flatnonzero(opens)
    counts = np.diff(starts, append=len(opens))
    flat = values.reshape(len(opens), -1)
    means = np.add.reduceat(flat, starts, axis=0) / counts[:, None]
    return np.repeat(means, counts, axis=0).reshape(values.shape)
