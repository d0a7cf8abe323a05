"""Level diagrams of molecules."""

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, energy_limits
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_MOST_WITH_ARROWS = 60
_LABEL_HEIGHT = 0.09  # of the window
_ROW_HEIGHT = 0.035  # of the window; closer levels stand side by side, so their arrows fit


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
    bottom, top = energies.min(), energies[energies <= max(homo + 10, lumo + 5)].max()
    low, high = energy_limits((bottom, top), emin, emax, 0.06, "eV")
    for spin, (levels, counts) in enumerate(zip(energies, electrons)):
        shown = (levels >= low) & (levels <= high)
        marks = "↑↓"[spin] if len(energies) == 2 else None
        _draw_column(ax, spin, levels[shown], counts[shown], high - low, marks)
    names = {"HOMO": homo, "LUMO": lumo} if lumo > homo else {"HOMO": homo}
    right = 1.0 if len(energies) == 1 else 2.4  # leaves the labels a column of their own
    room = _LABEL_HEIGHT * (high - low)
    hangs = high - lumo < room < lumo - homo  # the LUMO's label goes below it, where there is room
    if emax is None and lumo > homo and not hangs:
        high = max(high, lumo + 1.2 * room)
    for (name, level), side in zip(names.items(), ("top", "top" if hangs else "bottom")):
        if low <= level <= high:
            ax.axhline(level, color=GUIDE, lw=0.5, ls=":", zorder=0)
            text = f"{name}\n{level:.2f} eV".replace("-", "−")
            ax.text(right - 0.02, level, text, ha="right", va=side, fontsize="small")
    ax.set(xlim=(-0.55, right), ylim=(low, high), ylabel="Energy (eV)")
    ax.set_xticks(*(([0, 1], ["spin up", "spin down"]) if len(energies) == 2 else ([], [])))
    return ax


def _draw_column(
    ax: Axes, centre: int, levels: np.ndarray, counts: np.ndarray, span: float, mark: str | None
) -> None:
    arrows = len(levels) <= _MOST_WITH_ARROWS
    rows: list[list[int]] = []
    for index, level in enumerate(levels):
        if rows and level - levels[rows[-1][0]] < (_ROW_HEIGHT * span if arrows else 1e-4):
            rows[-1].append(index)
        else:
            rows.append([index])
    width = 0.9 / max([3, *map(len, rows)])
    for row in rows:
        for place, index in enumerate(row):
            x = centre + width * (place - (len(row) - 1) / 2)
            level, count = levels[index], counts[index]
            colour = COLOURS[0] if count > 0.01 else COLOURS[1]
            ax.plot([x - 0.42 * width, x + 0.42 * width], [level] * 2, color=colour, lw=1.6)
            if arrows and count > 0.01:
                whole = abs(count - round(count)) < 0.01
                text = (mark or "↑↓"[: round(count)]) if whole else f"{count:.2g} e"
                ax.text(x, level, text, ha="center", va="center" if whole else "bottom", color=INK)
