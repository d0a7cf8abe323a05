"""Electrons, holes and the chemical potential of fixed bands at any temperature."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from ase_ehtb.analysis.fermi.cells import Cells
from ase_ehtb.analysis.fermi.filling import FilledBands, cell_limit

_REACH = 18.0  # kT; states further away hold no carriers that count
_CURVED = 0.06  # a cell's slack, as a share of its distance from a band edge plus kT
_ROUGH = 0.25  # the same where points are dear, and only μ is asked for
_COARSE, _FINE = 0.2, 0.02  # likewise, the bins that states are counted in, and then spread over
_DEEPEST = 10


@dataclass(frozen=True, eq=False)
class BinnedStates:
    """One reservoir's states in bins of energy, in bands per cell.

    Bands that are over half full at absolute zero hold holes, and the others electrons.
    """

    energies: np.ndarray  # (bin,) eV; the first and last bins hold all that lies beyond
    upper: np.ndarray  # (bin,) the states of the bands that hold electrons
    lower: np.ndarray  # (bin,) those of the bands that hold holes
    surplus: float  # electrons less holes
    level: float  # the Fermi level at absolute zero
    cold: tuple[float, float]  # electrons and holes at absolute zero

    @classmethod
    def of(
        cls,
        filled: FilledBands,
        bands: float,
        coldest: float,
        hottest: float,
        minority: bool = True,
    ) -> "BinnedStates":
        """Resolve the states that fill so many `bands`, for values of kT in a range, in eV.

        Without `minority`, bands that lie too far from the Fermi level to move μ are left out.
        """
        grid, occupancy = filled.grid, filled.occupancy[list(filled.spins)]
        holding = filled.occupancy > 0.501
        sides = _sides(filled, holding, _REACH * hottest, minority)
        dear = grid.sampler.affordable < grid.mapping.size
        curved = _ROUGH if dear and not minority else _CURVED
        edges = [
            _sharpen(filled, side, sign, coldest, hottest, curved)
            for side, sign in zip(sides, (1, -1))
        ]
        window = _window(filled.energy, edges, _REACH * hottest)
        marks = {edge: coldest / 10 for edge in edges if edge is not None}
        coarse = _graded({filled.energy: max(coldest, _spread(filled))} | marks, window, _COARSE)
        bounds = _graded({filled.energy: coldest} | marks, window, _FINE)
        upper, lower = (
            _rebin([own.histogram(grid, coarse) for own in side.values()], coarse, bounds, sign)
            for side, sign in zip(sides, (1, -1))
        )
        energies = np.concatenate([bounds[:1], (bounds[1:] + bounds[:-1]) / 2, bounds[-1:]])
        surplus = bands - holding.sum()
        surplus = 0.0 if abs(surplus) < 1e-14 * max(bands, 1) else float(surplus)
        cold = occupancy[occupancy <= 0.501].sum(), (1 - occupancy[occupancy > 0.501]).sum()
        return cls(energies, upper, lower, surplus, filled.energy, cold)

    def _logs(self, mu: float, kt: float, extra: tuple[float, float] = (0, 0)) -> list[float]:
        """Return the logarithms of the electrons and of the holes, which may underflow."""
        logs = []
        for states, sign, more in zip((self.upper, self.lower), (1, -1), extra):
            held = states > 0
            terms = log_expit(sign * (mu - self.energies[held]) / kt) + np.log(states[held])
            logs.append(float(logsumexp([*terms, math.log(more) if more > 0 else -1e300])))
        return logs

    def chemical_potential(self, kt: float) -> float:
        """Return the μ that keeps the number of electrons."""

        def imbalance(mu: float) -> float:
            electrons, holes = self._logs(mu, kt, (-self.surplus, self.surplus))
            return electrons - holes

        low, high = self.energies[0] - 100 * kt, self.energies[-1] + 100 * kt
        if kt == 0 or not imbalance(low) < 0 < imbalance(high):  # or no level is empty, or full
            return self.level
        return brentq(imbalance, low, high, xtol=1e-9 * kt, maxiter=500)

    def carriers(self, mu: float, kt: float) -> np.ndarray:
        """Return the electrons and the holes."""
        if not self.surplus and not (self.upper.any() and self.lower.any()):
            return np.zeros(2)
        return np.exp(self._logs(mu, kt)) if kt else np.array(self.cold)

    def compressibility(self, mu: float, kt: float) -> float:
        """Return dN/dμ, the density of states averaged over the thermal window."""
        x = (self.energies - mu) / kt
        return float((self.upper + self.lower) @ np.exp(log_expit(x) + log_expit(-x)) / kt)


def _sides(
    filled: FilledBands, holding: np.ndarray, reach: float, minority: bool
) -> list[dict[tuple[int, int], Cells]]:
    """Return the cells of the bands that can get electrons, and of those that can get holes."""
    grid, sides = filled.grid, []
    for sign in (1, -1):
        members = [
            (s, int(b)) for s in filled.spins for b in np.flatnonzero(holding[s] == (sign < 0))
        ]
        nearest = min(((sign * grid.levels[s, :, b]).min() for s, b in members), default=0)
        limit, bounds = max(nearest if minority else -math.inf, sign * filled.energy) + reach, {}
        for spin in filled.spins:
            bounds[spin] = sign * grid.reach(spin)[sign < 0]
        near = [key for key in members if bounds[key[0]][key[1]] < limit]
        sides.append({key: filled.cells.get(key) or Cells.from_grid(grid, *key) for key in near})
    return sides


def _sharpen(
    filled: FilledBands,
    side: dict[tuple[int, int], Cells],
    sign: int,
    coldest: float,
    hottest: float,
    curved: float,
) -> float | None:
    """Refine the cells round the bottom (or top, for sign −1) of some bands, and return it."""

    def nearest(cells: Cells) -> np.ndarray:
        return cells.low if sign > 0 else -cells.high

    if not side:
        return None
    most = int(cell_limit(filled.grid))
    for _ in range(_DEEPEST + 1):
        edge, changed = min(float(nearest(own).min()) for own in side.values()), False
        start = max(edge, sign * filled.energy)
        for key, own in side.items() if start - edge < _REACH * hottest else ():
            distance = (nearest(own) - own.slack - start).clip(0)
            need = own.slack / (distance + max(coldest, start - edge))
            need[(distance > 10 * hottest) | (own.depth >= _DEEPEST)] = 0
            if (need > curved).sum() > most:
                need[need <= np.sort(need)[-most] * (1 + 1e-6)] = 0
            if (need > curved).any():
                side[key], changed = own.halved(need > curved, filled.grid, *key), True
        if not changed:
            break
    return sign * edge


def _window(level: float, edges: list[float | None], reach: float) -> tuple[float, float]:
    bottom, top = (level if edge is None else edge for edge in edges)
    return min(level, top) - reach, max(level, bottom) + reach


def _spread(filled: FilledBands) -> float:
    """Return the least energy that the cells on any sheet typically span."""
    spans = [(own.high - own.low)[own.near(filled.energy)] for own in filled.cells.values()]
    return min((float(np.median(own)) for own in spans if len(own)), default=0.0)


def _graded(marks: dict[float, float], window: tuple[float, float], share: float) -> np.ndarray:
    """Return energies a `share` of their distance from any mark, plus its own scale, apart."""
    bounds = [window[0]]
    for stop in sorted({window[1], *(mark for mark in marks if window[0] < mark < window[1])}):
        while bounds[-1] < stop - 1e-12:
            step = share * min(abs(bounds[-1] - mark) + scale for mark, scale in marks.items())
            bounds.append(min(bounds[-1] + step, stop))
    return np.array(bounds)


def _rebin(counts: list[np.ndarray], coarse: np.ndarray, fine: np.ndarray, sign: int) -> np.ndarray:
    """Spread histograms over finer bins. Sums start at the band edge, where counts are least."""
    shares = sum(counts, np.zeros(len(coarse) + 1))[::sign]
    running = PchipInterpolator(sign * coarse[::sign], shares.cumsum()[:-1])(sign * fine[::sign])
    return np.concatenate([shares[:1], np.diff(running).clip(0), shares[-1:]])[::sign]
