"""Level diagrams of molecules."""

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes
from ase_ehtb.plot.windows import level_window
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_LABEL_HEIGHT = 0.09  # of the window


def plot_levels(
    calc: CalculatorLike,
    ax: Axes | None = None,
    *,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw a molecule's levels and their electrons. `emin` and `emax` are absolute, in eV."""
    calculation = calculation_of(calc)
    if calculation.atoms.pbc.any():
        raise ParameterError("A periodic structure has bands, not levels: use plot_bands.")
    states, ax = calculation.states, axes(ax, figsize=(3.5, 4.5))
    energies, electrons = states.energies[:, 0], states.occupations[:, 0] * states.degeneracy
    homo = energies[electrons > 0.01].max(initial=energies.min())
    lumo = energies[energies > homo + 1e-4].min(initial=energies.max())
    low, high = level_window(energies, homo, lumo, emin, emax)
    names = {"HOMO": homo, "LUMO": lumo} if lumo > homo else {"HOMO": homo}
    right = 1.0 if len(energies) == 1 else 2.4  # leaves the labels a column of their own
    room = _LABEL_HEIGHT * (high - low)
    hangs = high - lumo < room < lumo - homo  # the LUMO's label goes below it, where there is room
    if emax is None and lumo > homo and not hangs:
        high = max(high, lumo + 1.2 * room)
    # Points per unit of each axis, for the arrows.
    scales = 72 * np.array(ax.bbox.size) / ax.figure.dpi / (right + 0.55, high - low)
    for spin, (levels, counts) in enumerate(zip(energies, electrons)):
        shown = (levels >= low) & (levels <= high)
        # A spinor has no one direction.
        marks = "•" if states.model.spinors else "↑↓"[spin] if len(energies) == 2 else None
        _draw_column(ax, spin, levels[shown], counts[shown], scales, marks)
    for (name, level), side in zip(names.items(), ("top", "top" if hangs else "bottom")):
        if low <= level <= high:
            ax.axhline(level, color=GUIDE, lw=0.5, ls=":", zorder=0)
            text = f"{name}\n{level:.2f} eV".replace("-", "−")
            ax.text(right - 0.02, level, text, ha="right", va=side, fontsize="small")
    ax.set(xlim=(-0.55, right), ylim=(low, high), ylabel="Energy (eV)")
    ax.set_xticks(*(([0, 1], ["spin up", "spin down"]) if len(energies) == 2 else ([], [])))
    return ax


def _draw_column(
    ax: Axes,
    centre: int,
    levels: np.ndarray,
    counts: np.ndarray,
    scales: np.ndarray,
    mark: str | None,
) -> None:
    """Draw levels that are too close for their arrows side by side. Crowded arrows shrink or go."""
    whole = np.abs(counts - counts.round()) < 0.01
    texts = [
        "" if count <= 0.01 else (mark or "↑↓"[: round(count)]) if is_whole else f"{count:.2g}"
        for count, is_whole in zip(counts, whole)
    ]
    ems = np.array([len(text) * (0.9 if own else 0.62) for text, own in zip(texts, whole)])
    for size in (10, 8.5, 7, 6, 5, 0):
        places, lanes = _lanes(levels, max(1.1 * size, 2) / scales[1])
        width = 0.9 / lanes.max(initial=3)
        if size * ems.max(initial=0) <= width * scales[0]:
            break
    for level, count, text, x in zip(levels, counts, texts, centre + width * places):
        colour = COLOURS[0] if count > 0.01 else COLOURS[1]
        ax.plot([x - 0.42 * width, x + 0.42 * width], [level] * 2, color=colour, lw=1.6)
        if size and text:
            box = {"fc": "white", "lw": 0, "pad": 0} if text[0].isdigit() else None
            ax.text(x, level, text, ha="center", va="center", color=INK, size=size, bbox=box)


def _lanes(levels: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each level's place, in lanes from the middle, and the lanes of its cluster."""
    places, lanes = np.zeros(len(levels)), np.ones(len(levels), int)
    for cluster in np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) >= height) + 1):
        own, order = levels[cluster], np.arange(len(cluster))
        count = (np.searchsorted(own, own + height) - order).max(initial=1)
        places[cluster], lanes[cluster] = order % count - (count - 1) / 2, count
    return places, lanes
