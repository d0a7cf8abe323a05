"""Default ranges of energy: the bands or levels about the Fermi level that a figure can resolve."""

import numpy as np

from ase_ehtb.plot.style import energy_limits

_FEW_BANDS = 6  # with electrons: a model or a simple solid, whose valence bands all matter
_SEMICORE_GAP = 5.0  # eV; bands that lie this far under the rest stay out
_ALL_BANDS = 12.0  # eV; a few bands that all end this near above E_F are shown whole
_APART = 0.3  # eV; a gap that parts two sets of bands
_REACH = 3.0, 6.0  # eV beyond a band edge, at least and at most
_CROWDED_REACH = 1.5  # eV; the least, however many bands it holds
_WIDTHS = 3.0  # the reach, in widths of the bands at the edge
_STRETCH = 1.3  # the reach may grow by this factor, to show a set of bands whole
_FLAT = 1.0  # eV; a window of less, such as that of an f shell, takes in the neighbouring bands
_FARTHEST = 10.0  # eV from E_F, at which such neighbours may start
_MOST_BANDS = 20  # of one spin, on each side of E_F
_MOST_LEVELS = 14, 8  # of a molecule and one spin, below and above E_F


def band_window(levels: np.ndarray, emin: float | None, emax: float | None) -> tuple[float, float]:
    """Return limits for bands (spin, band, k) that count from E_F."""
    bands = levels.reshape(-1, levels.shape[-1])
    wide = _valence_range(bands)
    if (bands.min(axis=1) < 0).sum() <= _FEW_BANDS * len(levels):
        return energy_limits(wide, emin, emax, 0.04)
    crossing = bands[(bands.min(axis=1) < -1e-3) & (bands.max(axis=1) > 1e-3)]
    sides = [_edge_set(sign * bands) for sign in (-1, 1)]
    width = np.ptp(crossing) if crossing.size else max(end - edge for edge, end in sides)
    reach, most = float(np.clip(_WIDTHS * width, *_REACH)), _MOST_BANDS * len(levels)
    near = -_upper_end(-bands, reach, most), _upper_end(bands, reach, most)
    if near[1] - near[0] < _FLAT:
        near = -_next_end(-bands, -near[0]), _next_end(bands, near[1])
    return energy_limits(_usable(near, wide, emin, emax), emin, emax, 0.05)


def level_window(
    levels: np.ndarray, homo: float, lumo: float, emin: float | None, emax: float | None
) -> tuple[float, float]:
    """Return absolute limits for a molecule's levels (spin, level)."""
    every = np.sort(levels[levels <= max(homo + 10, lumo + 5)])
    below, above = (count * len(levels) for count in _MOST_LEVELS)
    near = every[every <= homo][-below:][0], every[: (every <= homo).sum() + above][-1]
    if (every <= homo).sum() <= 1.2 * below:
        near = every[0], near[1]
    usual = _usable(near, (every[0], every[-1]), emin, emax)
    return energy_limits(usual, emin, emax, 0.06, "eV")


def _usable(
    near: tuple[float, float], wide: tuple[float, float], emin: float | None, emax: float | None
) -> tuple[float, float]:
    """Return `wide` if the user's one limit lies beyond the other end of `near`."""
    beyond = (emin is not None and emin >= near[1]) or (emax is not None and emax <= near[0])
    return wide if beyond else near


def _valence_range(bands: np.ndarray) -> tuple[float, float]:
    """Return a range that holds the valence bands and the first empty ones."""
    order = np.argsort(-bands.max(axis=1))
    bottoms, tops = bands.min(axis=1)[order], bands.max(axis=1)[order]
    vbm, cbm = -_edge_set(-bands)[0], _edge_set(bands)[0]
    low = vbm
    for bottom, top in zip(bottoms, tops):
        if top > min(low - _SEMICORE_GAP, vbm - 10):
            low = min(low, bottom)
    return low, max(tops[0], 0) if tops[0] < _ALL_BANDS else min(max(cbm + 5, 6), tops[0])


def _set_ends(bands: np.ndarray) -> np.ndarray:
    """Return the top of each set of overlapping bands that reaches above zero, ascending."""
    bands = bands[np.argsort(bands.min(axis=1))]
    tops = np.maximum.accumulate(bands.max(axis=1))
    ends = tops[np.append(bands.min(axis=1)[1:] > tops[:-1] + _APART, True)]
    return ends[ends > 0]


def _edge_set(bands: np.ndarray) -> tuple[float, float]:
    """Return the lowest energy above zero, and the top of its set of bands; zeros if none is."""
    above = bands[bands > 0]
    return (float(above.min()), float(_set_ends(bands)[0])) if above.size else (0.0, 0.0)


def _upper_end(bands: np.ndarray, reach: float, most: int) -> float:
    """Return where to stop above zero: within reach of the edge, and before bands grow too many."""
    edge, starts = _edge_set(bands)[0], np.sort(bands.min(axis=1)[bands.max(axis=1) > 0])
    if len(starts) > most:
        reach = min(reach, max(starts[most] - edge, _CROWDED_REACH))
    if not len(shown := starts[starts < edge + reach]):
        return 0.0
    ends = _set_ends(bands)
    end = ends[np.searchsorted(ends, shown[-1])]
    return float(end if end < edge + _STRETCH * reach else edge + reach)


def _next_end(bands: np.ndarray, end: float) -> float:
    """Return where to stop so as to show the first bands beyond `end`, if any lie near enough."""
    beyond = bands[bands.min(axis=1) > end]
    if beyond.min(initial=np.inf) > _FARTHEST:
        return end
    return _upper_end(beyond, _CROWDED_REACH, len(beyond))
