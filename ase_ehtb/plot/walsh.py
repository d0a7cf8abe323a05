"""Walsh diagrams."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.optimize import isotonic_regression

from ase_ehtb.analysis.scans.walsh import WalshDiagram
from ase_ehtb.plot.characters import label_text
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, energy_limits, expect, literal

_LINE_HEIGHT = 0.036  # of the window
_MOST_LABELS = 26


def plot_walsh(
    diagram: WalshDiagram,
    ax: Axes | None = None,
    *,
    xlabel: str = "Distortion",
    emin: float | None = None,
    emax: float | None = None,
    band_energy: bool = True,
) -> Axes:
    """Draw the result of `walsh`, with filled levels in blue and empty ones in orange.

    `emin` and `emax` are absolute, in eV. `band_energy` adds that in a strip below.
    """
    expect(diagram, WalshDiagram, "walsh")
    ax, x, energies = axes(ax, figsize=(4.8, 5.6)), diagram.coordinate, diagram.energies
    low, high = _window(diagram, emin, emax)
    filled = diagram.occupations > 0.01
    halves = np.arange(2 * len(x) - 1) / 2  # a level changes colour halfway between two images
    fine = np.interp(halves, range(len(x)), x)
    for level, full in zip(energies.T, filled.T):
        curve = np.interp(halves, range(len(x)), level)
        for mask, colour in ((~full, COLOURS[1]), (full, COLOURS[0])):
            shown = np.interp(halves, range(len(x)), mask) > 0
            if shown.any() and level.min() < high and level.max() > low:
                marker = "_" if len(x) == 1 else ""
                ax.plot(fine, np.where(shown, curve, np.nan), color=colour, lw=1.5, marker=marker)
    span = (x[-1] - x[0]) or np.ptp(x) or 1.0
    ends = (x.min(), x.max())[:: 1 if span > 0 else -1]
    pad = span * (0.17 if any(diagram.first_labels + diagram.last_labels) else 0.02)
    ax.set(xlim=(ends[0] - pad, ends[1] + pad), ylim=(low, high), ylabel="Energy (eV)")
    if np.ptp(x):
        ticks = ax.get_xticks()
        ax.set_xticks(ticks[(ticks >= x.min() - 1e-9) & (ticks <= x.max() + 1e-9)])
    _label_end(ax, x[0], -0.04 * span, energies[0], diagram.first_labels, "right")
    _label_end(ax, x[-1], 0.04 * span, energies[-1], diagram.last_labels, "left")
    keys = [Line2D([], [], color=c, label=n) for c, n in zip(COLOURS, ("filled", "empty"))]
    place: dict = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(handles=keys, ncols=2, fontsize="small", frameon=False, **place)
    bottom = ax
    if band_energy:
        bottom = ax.inset_axes((0, -0.28, 1, 0.25), sharex=ax)
        bottom.plot(x, diagram.band_energy - diagram.band_energy.min(), color=INK, marker=".", lw=1)
        bottom.set_ylabel("Band energy\n(eV, from least)")
        ax.tick_params(labelbottom=False)
    bottom.set_xlabel(literal(xlabel))
    return ax


def _window(diagram: WalshDiagram, emin: float | None, emax: float | None) -> tuple[float, float]:
    """Return limits that hold the filled levels, the first empty one, and those near it."""
    energies, filled = diagram.energies, diagram.occupations > 0.01
    lumos = np.where(filled, np.inf, energies).min(axis=1)
    top = lumos[np.isfinite(lumos)].max(initial=energies[filled].max(initial=energies.min()))
    bottom, top = energies.min(), energies[energies <= top + 4].max()
    return energy_limits((bottom, top), emin, emax, 0.05, "eV")


def _label_end(
    ax: Axes, x: float, offset: float, levels: np.ndarray, labels: list[str], side: str
) -> None:
    """Write each multiplet's label once, moved as little as keeps the labels apart."""
    (low, high), marks = ax.get_ylim(), list[tuple[float, str]]()
    for level, label in sorted(zip(levels.tolist(), labels)):
        repeated = marks and marks[-1][1] == label and level - marks[-1][0] < 0.02
        if label and low < level < high and not repeated:
            marks.append((level, label))
    if not 0 < len(marks) <= _MOST_LABELS:
        return
    steps = _LINE_HEIGHT * (high - low) * np.arange(len(marks))
    heights = isotonic_regression(np.array([level for level, _ in marks]) - steps).x
    room = 0.02 * (high - low)
    heights = heights.clip(low + room, high - room - steps[-1]) + steps
    for (level, label), y in zip(marks, heights):
        ax.plot([x, x + 0.85 * offset], [level, y], color=GUIDE, lw=0.5)
        ax.text(x + offset, y, label_text(label), ha=side, va="center", fontsize=9)
