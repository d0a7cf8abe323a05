"""Band-structure figures."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter

from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import (
    COLOURS,
    GUIDE,
    INK,
    RELATIVE_ENERGY,
    SPIN_COLOURS,
    axes,
    expect,
    point_text,
)
from ase_ehtb.plot.windows import band_window

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine

    from ase_ehtb.solve.edges import BandEdges

_AT_EDGE = 0.01  # eV
_BETWEEN_LABELS = 0.6  # em; labels any closer read as one
_MOST_ROWS = 4  # of labels


def plot_bands(
    bands: "BandStructureSymmLine",
    ax: Axes | None = None,
    *,
    edges: "BandEdges | None" = None,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw a band structure from `get_band_structure`, with the Fermi level at zero.

    `edges`, from `get_band_edges`, marks the gap. `emin` and `emax` count from the Fermi level.
    """
    expect_bands(bands, "get_band_structure")
    ax = axes(ax)
    draw_path_frame(ax, bands)
    low, high = energy_window(bands, emin, emax)
    x, polarised = np.array(bands.distance), len(bands.bands) == 2
    for spin, colour, name in zip(bands.bands, SPIN_COLOURS, ("spin up", "spin down")):
        levels = bands.bands[spin] - bands.efermi
        levels = levels[(levels.max(axis=1) > low) & (levels.min(axis=1) < high)]
        lines = [np.column_stack([x[run], band[run]]) for run in runs(bands) for band in levels]
        width = 1.3 if len(levels) < 40 else 0.7
        style = "--" if name == "spin down" else "-"
        ax.add_collection(
            LineCollection(
                lines, colors=colour if polarised else INK, lw=width, ls=style, label=name
            )
        )
    if polarised:
        ax.legend(loc="upper right", fontsize="small", framealpha=0.9)
    if edges is not None and 0 < edges.gap < math.inf:
        _mark_gap(ax, bands, edges)
    ax.set_ylim(low, high)
    return ax


def runs(bands: "BandStructureSymmLine") -> list[slice]:
    """Return the stretches of points that have no break in the path."""
    starts = [0]
    for branch in bands.branches[1:]:
        start = branch["start_index"]
        if bands.kpoints[start].label != bands.kpoints[start - 1].label:
            starts.append(start)
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], None])]


def expect_bands(bands: object, source: str) -> None:
    """Raise `ParameterError` unless these are pymatgen's bands along a path."""
    from pymatgen.electronic_structure.bandstructure import BandStructure

    expect(bands, BandStructure, source)
    if not hasattr(bands, "branches"):
        raise ParameterError("Only bands along a path can be drawn: use line_mode=True.")


def draw_path_frame(ax: Axes, bands: "BandStructureSymmLine") -> None:
    """Draw the labelled points of the path, the Fermi level and the axis label."""
    length = bands.distance[-1]
    ticks: dict[float, list[str]] = {}
    for x, point in zip(bands.distance, bands.kpoints):
        if point.label is not None:
            names = ticks.setdefault(min(round(x, 9), length), [])  # or the last is not drawn
            names += [] if point_text(point.label) in names else [point_text(point.label)]
    for x in ticks:
        ax.axvline(x, color=GUIDE, lw=0.5, zorder=0)
    labels = {x: "|".join(names) for x, names in ticks.items()}
    ax.set_xticks(list(labels), list(labels.values()), fontsize=8.5 if len(ticks) > 12 else None)
    ax.xaxis.set_major_formatter(_PathLabels(ax, labels))
    ax.tick_params(axis="x", length=0)
    ax.axhline(0, color=GUIDE, lw=0.9, ls="--", zorder=0)
    ax.set(xlim=(0, length), ylabel=RELATIVE_ENERGY)


def label_rows(places: Iterable[float], widths: Iterable[float]) -> list[int]:
    """Return the first row in which each label, from left to right, has room. Lengths are in em."""
    rows, ends = list[int](), np.full(_MOST_ROWS, -np.inf)
    for place, width in zip(places, widths):
        start = place - width / 2 - _BETWEEN_LABELS
        row = int(np.maximum(ends, start).argmin())  # if none has room, the one with the most
        if rows and rows[-1] != row:  # the next in that row must not pass for its neighbour
            ends[rows[-1]] += _BETWEEN_LABELS
        ends[row] = place + width / 2
        rows.append(row)
    return rows


class _PathLabels(Formatter):
    """Moves labels that would collide down, by the width that the axes have when drawn."""

    def __init__(self, ax: Axes, labels: dict[float, str]) -> None:
        self._ax, self._labels = ax, labels

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._labels.get(x, "")

    def format_ticks(self, values: list[float]) -> list[str]:
        ax, texts = self._ax, [self(x) for x in values]
        font = ax.xaxis.majorTicks[0].label1.get_fontproperties()
        em = font.get_size_in_points()
        widths = [text_to_path.get_text_width_height_descent(t, font, False)[0] / em for t in texts]
        scale = 72 / em * ax.bbox.width / ax.figure.dpi / np.ptp(ax.get_xlim())
        rows = label_rows(scale * np.array(values), widths)
        return ["\n" * row + text for row, text in zip(rows, texts)]


def energy_window(
    bands: "BandStructureSymmLine", emin: float | None = None, emax: float | None = None
) -> tuple[float, float]:
    """Return the user's limits about E_F, or else those of the bands that matter."""
    return band_window(np.array(list(bands.bands.values())) - bands.efermi, emin, emax)


def _mark_gap(ax: Axes, bands: "BandStructureSymmLine", edges: "BandEdges") -> None:
    """Shade the gap, and mark each edge where the path reaches it."""
    vbm, cbm = edges.vbm - bands.efermi, edges.cbm - bands.efermi
    ax.axhspan(vbm, cbm, color=COLOURS[4], alpha=0.12, lw=0, zorder=0)
    levels = np.vstack(list(bands.bands.values())) - bands.efermi
    misses = [np.abs(levels - edge).min(axis=0) for edge in (vbm, cbm)]
    for edge, miss, colour in zip((vbm, cbm), misses, (COLOURS[2], COLOURS[3])):
        place = int(np.round(sum(misses) if edges.direct else miss, 6).argmin())
        if miss[place] < _AT_EDGE:
            ax.plot(bands.distance[place], edge, "o", color=colour, ms=5, zorder=3, clip_on=False)
