"""Fat bands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch

from ase_ehtb.analysis.bands.fat import FatBands
from ase_ehtb.arguments import as_integer, as_number, doubt_outside
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.plot.bands import draw_path_frame, energy_window, runs
from ase_ehtb.plot.style import COLOURS, INK, axes, colours, expect, literal

_THICKNESS = 0.028  # of the window, for a state that lies wholly in one group


def plot_fat_bands(
    fat: FatBands,
    ax: Axes | None = None,
    *,
    groups: Sequence[str] | None = None,
    spin: int = 0,
    emin: float | None = None,
    emax: float | None = None,
    scale: float = 1.0,
) -> Axes:
    """Draw the result of `fat_bands`, each band with a stripe as thick as each group's share.

    `groups` picks some of `fat.weights`. `emin` and `emax` count from the Fermi level.
    Negative Mulliken shares are drawn as zero.
    """
    expect(fat, FatBands, "fat_bands")
    bands, palette = fat.bands, _palette(fat)
    names = list(fat.weights) if groups is None else [groups] if isinstance(groups, str) else groups
    for name in names:
        if name not in palette:
            raise ParameterError(f"These bands have no group {name!r}. {suggest(name, palette)}")
    spin = as_integer("spin", spin, maximum=len(bands.bands) - 1)
    low, high = energy_window(bands, emin, emax)
    doubt_outside(
        "scale", as_number("scale", scale, above=0), 0.01, 100, "1 is the usual thickness"
    )
    thickness = scale * _THICKNESS * (high - low)
    ax = axes(ax, figsize=(6.4, 4.6))
    draw_path_frame(ax, bands)
    x, levels = np.array(bands.distance), list(bands.bands.values())[spin] - bands.efermi
    shown = (levels.max(axis=1) > low) & (levels.min(axis=1) < high)
    levels, thickness = levels[shown], thickness * min(1, (16 / max(1, shown.sum())) ** 0.5)

    shares = np.array([fat.weights[name][spin, shown].clip(0, 1) for name in names]) * thickness
    lower = levels - shares.sum(axis=0) / 2
    for name, share in zip(names, shares):
        outlines = [
            np.column_stack([np.r_[x[run], x[run][::-1]], np.r_[a[run], b[run][::-1]]])
            for run in runs(bands)
            for a, b in zip(lower, lower + share)
        ]
        ax.add_collection(PolyCollection(outlines, fc=palette[name], lw=0, alpha=0.85))
        lower = lower + share
    lines = [np.column_stack([x[run], band[run]]) for run in runs(bands) for band in levels]
    ax.add_collection(LineCollection(lines, colors=INK, lw=0.35))
    keys = [Patch(color=palette[name], label=literal(name)) for name in names]
    place: dict = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(keys) // 20}
    ax.legend(handles=keys, fontsize="small", frameon=False, handlelength=1.2, **place)
    ax.set_ylim(low, high)
    return ax


def _palette(fat: FatBands) -> dict:
    """Of many groups, give those that weigh most near the Fermi level the clearest colours."""
    near = np.abs(np.array(list(fat.bands.bands.values())) - fat.bands.efermi) < 6
    if not 4 < len(fat.weights) <= len(COLOURS):
        return colours(fat.weights)
    return colours(sorted(fat.weights, key=lambda name: -fat.weights[name][near].sum().round(3)))
