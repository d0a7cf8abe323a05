"""The figure of a large system's frontier levels."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ase_ehtb.analysis.bands.frontier import FrontierLevels
from ase_ehtb.plot.style import COLOURS, GUIDE, axes, expect


def plot_frontier_levels(levels: FrontierLevels, ax: Axes | None = None) -> Axes:
    """Draw the result of `frontier_levels`: each level's energy against its number."""
    expect(levels, FrontierLevels, "frontier_levels")
    ax, spins = axes(ax), len(levels.energies)
    for spin, (energies, electrons) in enumerate(zip(levels.energies, levels.occupations)):
        share = electrons / levels.degeneracy
        kinds = {
            "empty": (share < 0.01, COLOURS[1], "none"),
            "partly filled": ((share >= 0.01) & (share <= 0.99), COLOURS[2], "bottom"),
            "filled": (share > 0.99, COLOURS[0], "full"),
        }
        for name, (which, colour, fill) in kinds.items():
            if which.any():
                label = name if spins == 1 else f"{name}, spin {('up', 'down')[spin]}"
                marker = "o" if spins == 1 else "^v"[spin]
                points = levels.numbers[which], energies[which]
                ax.plot(*points, marker, color=colour, fillstyle=fill, label=label)
    ax.axhline(levels.fermi_level, color=GUIDE, lw=0.9, ls="--", zorder=0, label=r"$E_\mathrm{F}$")
    if 0 < levels.gap < math.inf:
        ax.axhspan(levels.homo, levels.lumo, color=COLOURS[4], alpha=0.12, lw=0, zorder=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel="Number of the level", ylabel="Energy (eV)")
    ax.legend(loc="lower right", fontsize="small")
    return ax
