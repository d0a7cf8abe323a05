"""Spread the states of a k-set over an energy grid: the scheme behind every DOS-like curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import erfc

from ase_ehtb.arguments import as_integer, as_number, doubt_outside
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.kspace.simplices import Neighbourhood, corner_shares, runs
from ase_ehtb.linalg.parallel import run_tasks, thread_budget
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.solve.calculation import Calculation

DEFAULT_WIDTH = 0.1  # eV; for molecules, a single k-point, and points that are no mesh
_DEFAULT_POINTS = 2001
_MOST_POINTS = 1_000_000
_GAUSSIAN_REACH = 6.0  # widths
_STEP_IN_WIDTHS = 1.5  # at this, a sampled Gaussian's area is wrong by up to 2.5%
_COARSEST_STEP = 0.5  # eV
_STATES_AT_ONCE, _SIMPLICES_AT_ONCE = 1500, 40_000  # keep the work arrays in the cache


@dataclass(frozen=True, eq=False)
class Curves:
    """Densities per eV and cell, and their integrals from −∞, as (spin, channel, energy)."""

    energies: np.ndarray
    densities: np.ndarray
    integrals: np.ndarray


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """The levels of one spin, and the grid to spread them over."""

    grid: np.ndarray  # (energy,), evenly spaced
    levels: np.ndarray  # (k, band)
    weights: np.ndarray  # (k,), the number of spins in a level included

    @abstractmethod
    def matrix(self, rows: np.ndarray) -> sparse.csr_array:
        """Return what each state (k·band) of some points adds to the sums that `finish` takes."""

    @abstractmethod
    def finish(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn sums (channel, …) into densities and integrals (channel, energy)."""

    @property
    def _states_at_once(self) -> int:
        return _STATES_AT_ONCE

    def accumulate(self, rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Return the sums for `values` (k, band, channel); by default, 1 for each state."""
        nbands = self.levels.shape[1]
        values = np.ones((len(rows), nbands, 1)) if values is None else values[:, :nbands]
        step = max(1, self._states_at_once // nbands)
        parts = (
            self.matrix(rows[i : i + step]).T @ values[i : i + step].reshape(-1, values.shape[2])
            for i in range(0, len(rows), step)
        )
        return sum(parts, start=next(parts))


@dataclass(frozen=True, eq=False)
class Gaussians(Scheme):
    """Each level is exp(−((e − ε)/width)²)/(width·√π)."""

    width: float

    def matrix(self, rows: np.ndarray) -> sparse.csr_array:
        levels, size = self.levels[rows].ravel(), len(self.grid)
        weights = np.repeat(self.weights[rows], self.levels.shape[1])
        reach = _GAUSSIAN_REACH * self.width
        first = np.searchsorted(self.grid, levels - reach)
        counts = np.minimum(np.searchsorted(self.grid, levels + reach) + 1, size) - first
        columns, pointers = runs(first, counts)
        x = (self.grid[columns] - np.repeat(levels, counts)) / self.width
        below = erfc(-x) / 2
        rises = np.diff(below, prepend=0.0)
        starts = pointers[:-1][counts > 0]
        rises[starts] = below[starts]
        parts = (np.exp(-x * x) / (self.width * math.sqrt(math.pi)), rises)
        data = (np.column_stack(parts) * np.repeat(weights, counts)[:, None]).ravel()
        indices = (2 * columns[:, None] + np.arange(2)).ravel()
        return sparse.csr_array((data, indices, 2 * pointers), (len(levels), 2 * size))

    def finish(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return sums[:, ::2], sums[:, 1::2].cumsum(axis=1)


@dataclass(frozen=True, eq=False)
class Simplices(Scheme):
    """Linear tetrahedra, triangles or segments.

    Each grid point gets the mean density over its own interval, so no state is lost to a flat
    band or a van Hove singularity between two points.
    """

    neighbourhood: Neighbourhood

    @property
    def _states_at_once(self) -> int:
        return min(_STATES_AT_ONCE, _SIMPLICES_AT_ONCE // len(self.neighbourhood.offsets))

    @property
    def _step(self) -> float:
        return float((self.grid[-1] - self.grid[0]) / (len(self.grid) - 1))

    def matrix(self, rows: np.ndarray) -> sparse.csr_array:
        point, corners, volumes = self.neighbourhood.around(rows)
        nbands = self.levels.shape[1]
        # In these units the intervals' edges are the integers from 0.
        scaled = (self.levels[corners] - self.grid[0]) / self._step + 0.5
        states = (point[:, None] * nbands + np.arange(nbands)).ravel()
        weights = np.repeat(volumes * self.weights[rows][point], nbands)
        shape = (len(rows) * nbands, len(self.grid) + 1)
        return corner_shares(scaled.reshape(len(corners), -1), weights, states, shape)

    def finish(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return sums[:, 1:] / self._step, sums.cumsum(axis=1)[:, 1:] - sums[:, 1:] / 2


@dataclass(frozen=True, eq=False)
class Integration:
    """An energy grid, and the scheme that spreads a calculation's states over it."""

    calculation: Calculation
    grid: np.ndarray
    width: float | None  # None for simplices

    @classmethod
    def choose(
        cls,
        calculation: Calculation,
        width: float | None = None,
        emin: float | None = None,
        emax: float | None = None,
        npoints: int | None = None,
    ) -> "Integration":
        """Check the user's arguments, and fill in the defaults. Energies are absolute, in eV."""
        width = None if width is None else as_number("width", width, minimum=0) or None
        emin = None if emin is None else as_number("emin", emin)
        emax = None if emax is None else as_number("emax", emax)
        mesh = calculation.states.kset.mesh
        if width is None and (mesh is None or len(mesh) == 1):
            width = DEFAULT_WIDTH
        low, high = (emin, emax) if emin is not None and emax is not None else (0.0, 0.0)
        if emin is None or emax is None:
            low, high = _default_window(calculation, max(0.5, 5 * (width or 0)))
            low, high = low if emin is None else emin, high if emax is None else emax
        if not low < high:
            raise ParameterError(
                f"emin ({low:g} eV) must lie below emax ({high:g} eV). Both are absolute "
                f"energies; the Fermi level is at {calculation.fermi_level:.3f} eV."
            )
        if emax is not None and calculation.model.truncated:
            _warn_of_missing_bands(calculation, emax)
        is_default = npoints is None
        if npoints is None:
            resolved = min(2 * (high - low) / width, 50_000) if width else 0
            npoints = max(_DEFAULT_POINTS, math.ceil(resolved))
        npoints = as_integer("npoints", npoints, minimum=2, maximum=_MOST_POINTS)
        step = (high - low) / (npoints - 1)
        if width:
            doubt_outside("width", width, 0, 5, "it is in eV, and more leaves one featureless hump")
        if width and step > _STEP_IN_WIDTHS * width:
            warn(
                f"width is {width:g} eV, and the points of the curves are {step:.2g} eV apart, so "
                "peaks fall between them and states are lost. Raise width, or narrow emin to emax."
            )
        elif is_default and not width and step > _COARSEST_STEP:
            warn(
                f"The curves span {low:g} to {high:g} eV, with only a point every {step:.2g} eV. "
                "Narrow emin to emax, or check the parameters if levels lie that far out."
            )
        return cls(calculation, np.linspace(low, high, npoints), width)

    @property
    def _reach(self) -> float:
        """How far beyond the grid a level may lie and still add to a density."""
        return _GAUSSIAN_REACH * self.width if self.width else self.grid[1] - self.grid[0]

    def _schemes(self) -> list[Scheme]:
        """Return each spin's scheme, for the bands that reach the grid or lie below it."""
        states = self.calculation.states
        weights = states.degeneracy * states.kset.weights
        make: Callable[..., Scheme]
        if self.width:
            make = partial(Gaussians, width=self.width)
        else:
            around = Neighbourhood.of(states.kset, self.calculation.symmetry)
            make = partial(Simplices, neighbourhood=around)
        counts = (states.energies.min(axis=1) < self.grid[-1] + self._reach).sum(axis=1).clip(1)
        return [make(self.grid, e[:, :n], weights) for e, n in zip(states.energies, counts)]

    def total(self) -> Curves:
        """Return the density of states as one channel. It needs no eigenvectors."""
        results = []
        for scheme in self._schemes():  # bands that lie wholly under the grid only count
            under = int((scheme.levels[:, :-1].max(axis=0) < self.grid[0] - self._reach).sum())
            rest = replace(scheme, levels=scheme.levels[:, under:])
            densities, integrals = rest.finish(rest.accumulate(np.arange(len(rest.levels))).T)
            results.append((densities, integrals + under * scheme.weights.sum()))
        return self._curves(results)

    def weighted(self, values: Callable[[int], Callable[[Eigenstates], np.ndarray]]) -> Curves:
        """Return the density of states weighted by `values(spin)(states)` (k, band, channel).

        The values must be averaged over degenerate levels and over `states.kset.symmetry`.
        The function for one spin runs on worker threads, and must pickle for an executor.
        """
        states, results = self.calculation.states, []
        for spin, scheme in enumerate(self._schemes()):
            nbands = states.whole_multiplets(spin, scheme.levels.shape[1])
            sweep = states.sweep(partial(_accumulate, scheme, values(spin)), spin, nbands)
            sums = next(sweep)[1]
            for _, part in sweep:
                sums += part
            results.append(scheme.finish(sums.T))
        return self._curves(results)

    def weighted_by(self, values: np.ndarray | None) -> Curves | None:
        """Return the same for one spin's known values, or `None` if they lack a band."""
        if values is None:
            return None
        (scheme,) = self._schemes()
        if values.shape[1] < self.calculation.states.whole_multiplets(0, scheme.levels.shape[1]):
            return None
        chunks = np.array_split(np.arange(len(values)), min(thread_budget(), len(values)))
        parts = run_tasks(lambda r: scheme.accumulate(r, values[r[0] : r[-1] + 1]), chunks)
        return self._curves([scheme.finish(sum(parts, start=np.zeros(())).T)])

    def _curves(self, results: list[tuple[np.ndarray, np.ndarray]]) -> Curves:
        return Curves(self.grid, *(np.array(part) for part in zip(*results)))


def _accumulate(
    scheme: Scheme, values: Callable[[Eigenstates], np.ndarray], states: Eigenstates
) -> np.ndarray:
    return scheme.accumulate(states.rows, values(states))


def _warn_of_missing_bands(calculation: Calculation, emax: float) -> None:
    states = calculation.states
    reached = states.kset.points[states.energies[..., -1].min(axis=0) < emax]
    if len(reached) and states.model.omits_below(emax, reached):
        warn(
            f"More than the {states.model.nbands} bands that were computed lie below {emax:g} eV, "
            "so the top of this range lacks states. Raise nbands, or lower emax."
        )


def _default_window(calculation: Calculation, margin: float) -> tuple[float, float]:
    """Return a range from below the lowest level to 10 eV above E_F, or 5 eV above a gap."""
    energies, cbm = calculation.states.energies, calculation.edges.cbm
    top = calculation.fermi_level + calculation.model.window
    top = max(top, cbm + 5 if math.isfinite(cbm) else -math.inf)
    if calculation.model.truncated:  # above this, the bands that were left out would count
        top = min(top, max(energies[..., -1].min(), calculation.fermi_level + margin))
    top = min(top, max(energies.max(), calculation.fermi_level) + margin)
    # Rounding makes the grid the same whatever symmetry did to the last digits.
    low = min(energies.min(), calculation.fermi_level) - margin
    return math.floor(10 * low + 1e-3) / 10, math.ceil(10 * top - 1e-3) / 10
