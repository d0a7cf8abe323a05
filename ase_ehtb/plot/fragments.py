"""Interaction diagrams, and densities of states on fragment orbitals."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from ase_ehtb.analysis.fragments.result import FragmentOrbitals
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.coop import curve_reach
from ase_ehtb.plot.style import (
    FILL,
    GUIDE,
    INK,
    RELATIVE_ENERGY,
    axes,
    colours,
    energy_limits,
    expect,
    formula_text,
    literal,
    mark_missing,
)

if TYPE_CHECKING:
    from pymatgen.electronic_structure.dos import Dos

_MAIN_SHARE = 0.2  # a level with this much of an orbital is one that it mainly goes into
_EACH_SIDE = 16  # levels below and above the last electron, at most, in the default window
_ROW_HEIGHT = 0.035  # of the window; closer levels stand side by side
_MOST_IN_ROW = 6
_COLUMN = 0.56  # width; columns are 1 apart


def plot_fragments(
    result: FragmentOrbitals,
    ax: Axes | None = None,
    *,
    threshold: float = 0.1,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw the interaction diagram: the structure's levels between those of its fragments.

    A line joins a level to each fragment orbital that makes up at least `threshold` of it,
    and is heavier for a larger share. `emin` and `emax` are absolute, in eV.
    """
    expect(result, FragmentOrbitals, "fragment_orbitals")
    threshold, count = as_number("threshold", threshold, above=0), len(result.fragments)
    window = energy_limits(_window(result), emin, emax, 0.05, "eV")
    ax = axes(ax, figsize=(min(3.5 + 1.5 * count, 16), 5.5))
    palette = colours(map(str, range(count)))
    half = (count + 1) // 2
    places = [number - half + (number >= half) for number in range(count)]
    mark = "↑↓"[result.spin] if result.spins == 2 else "↑↓"
    whole = _draw_column(ax, 0, result.levels, result.level_occupations, window, INK, mark)
    for number, (place, colour) in enumerate(zip(places, palette.values())):
        own, right = result.indices(number), place > 0
        energies, electrons = result.energies[own], result.separate_occupations[own]
        ends = _draw_column(ax, place, energies, electrons, window, colour, mark)
        shares = result.composition[own] * np.outer(
            np.isfinite(ends[:, 0]), np.isfinite(whole[:, 0])
        )
        joined = np.argwhere(_by_multiplet(energies, shares) >= threshold)
        weights = _by_multiplet(energies, shares)[tuple(joined.T)].clip(0, 1)
        lines = [
            [(ends[a, int(not right)], energies[a]), (whole[n, int(right)], result.levels[n])]
            for a, n in joined
        ]
        tints = [to_rgba(colour, 0.2 + 0.6 * weight) for weight in weights]
        ax.add_collection(LineCollection(lines, colors=tints, lw=0.4 + weights, ls="--", zorder=1))
    names = [f"{n}: {formula_text(formula)}" for n, formula in enumerate(result.formulas)]
    channel = f", spin {('up', 'down')[result.spin]}" * (result.spins == 2)
    ax.set_xticks([*places, 0], [*names, f"together{channel}"])
    ax.tick_params(axis="x", length=0)
    ax.set(xlim=(places[0] - 0.5, max(places[-1], 0) + 0.5), ylim=window, ylabel="Energy (eV)")
    return ax


def _by_multiplet(energies: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Move the shares (orbital, level) of degenerate orbitals to the first of them."""
    first = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-3)
    summed = np.zeros_like(shares)
    summed[first] = np.add.reduceat(shares, first)
    return summed


def _window(result: FragmentOrbitals) -> tuple[float, float]:
    """Return limits that hold the frontier levels, and the fragments' own."""
    levels, filled = result.levels, int((result.level_occupations > 0.01).sum())
    homo, lumo = levels[max(filled - 1, 0)], levels[min(filled, len(levels) - 1)]
    near = levels[max(filled - _EACH_SIDE, 0) : filled + _EACH_SIDE]
    near = near[near <= max(lumo + 5, homo + 10)]
    own = result.energies[(result.energies > near[0] - 2) & (result.energies < near[-1] + 2)]
    low, high = min(near[0], own.min(initial=np.inf)), max(near[-1], own.max(initial=-np.inf))
    # The smallest fragment's orbitals may bond far below the frontier, as H on a metal does.
    small = np.array(min((result.indices(n) for n in range(len(result.fragments))), key=len), int)
    shown = small[(result.energies[small] >= low) & (result.energies[small] <= high)]
    low = levels[(result.composition[shown] >= _MAIN_SHARE).any(axis=0)].min(initial=low)
    return low, high


def _rows(levels: np.ndarray, shown: list[int], height: float) -> list[list[int]]:
    """Cut the levels at their widest gaps, until each row is less than `height` tall."""
    rows, pending = [], [shown] if shown else []
    while pending:
        own = pending.pop()
        if levels[own[-1]] - levels[own[0]] < height:
            rows.append(own)
        else:
            cut = int(np.diff(levels[own]).argmax()) + 1
            pending += [own[:cut], own[cut:]]
    return rows


def _draw_column(
    ax: Axes,
    centre: int,
    levels: np.ndarray,
    electrons: np.ndarray,
    window: tuple[float, float],
    colour: str,
    mark: str,
) -> np.ndarray:
    """Draw levels, their electrons and numbers. Returns the ends (level, 2) of their rows."""
    shown = np.flatnonzero((levels >= window[0]) & (levels <= window[1])).tolist()
    rows = _rows(levels, shown, _ROW_HEIGHT * (window[1] - window[0]))
    ends = np.full((len(levels), 2), np.nan)
    for row in rows:
        if len(row) > _MOST_IN_ROW:  # a band, more than levels
            ends[row] = centre - _COLUMN / 2, centre + _COLUMN / 2
            alphas = np.where(electrons[row] > 0.01, 0.9, 0.35)
            tints = [to_rgba(colour, alpha) for alpha in alphas]
            ax.hlines(levels[row], ends[row, 0], ends[row, 1], tints, lw=0.8)
            continue
        width = _COLUMN / max(len(row), 2)
        ends[row] = (
            centre - 0.5 * width * (len(row) - 0.16),
            centre + 0.5 * width * (len(row) - 0.16),
        )
        for place, index in enumerate(row):
            x, y = centre + width * (place - (len(row) - 1) / 2), levels[index]
            ax.plot([x - 0.42 * width, x + 0.42 * width], [y, y], color=colour, lw=1.6)
            if not centre:  # lines go to the level itself, not to its row
                ends[index] = x - 0.42 * width, x + 0.42 * width
            if abs(electrons[index] - round(electrons[index])) > 0.01:
                ax.text(x, y, f"{electrons[index]:.2g}", ha="center", va="bottom", size="x-small")
            elif text := mark[: round(electrons[index])]:
                ax.text(x, y, text, ha="center", va="center", color=INK, size="small")
        if centre:
            numbers = "–".join(dict.fromkeys(map(str, (row[0], row[-1]))))
            x, side = ends[row[0], int(centre > 0)], "left" if centre > 0 else "right"
            y = levels[row].mean()
            ax.text(x, y, f" {numbers} ", ha=side, va="center", size="x-small", color=colour)
    return ends


def plot_fragment_dos(
    curves: Mapping[str, "Dos"],
    ax: Axes | None = None,
    *,
    total: "Dos | None" = None,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw the result of `FragmentOrbitals.dos` with energy upward; spin down goes to the left.

    `total`, from `get_dos`, is shaded behind, scaled to fit. `emin` and `emax` count from the
    Fermi level.
    """
    first = next(iter(curves.values()), None) if isinstance(curves, Mapping) else None
    if first is None or not hasattr(first, "densities"):
        raise ParameterError("Expected the result of FragmentOrbitals.dos: {name: Dos}.")
    energies = first.energies - first.efermi
    low, high = energy_limits(energies, emin, emax)
    values = np.array([list(own.densities.values()) for own in curves.values()])
    ax, signs = axes(ax, figsize=(4.0, 4.5)), (1, -1)[: values.shape[1]]
    reach = curve_reach(values[..., (energies >= low) & (energies <= high)].max(axis=(0, 1)))
    if total is not None:
        heights, own = np.array(list(total.densities.values())), total.energies - total.efermi
        factor = np.ceil(curve_reach(heights[:, (own >= low) & (own <= high)].max(axis=0)) / reach)
        for sign, curve, label in zip(
            signs, heights, ("total" + f" ÷ {factor:g}" * bool(factor > 1), "_")
        ):
            ax.fill_betweenx(own, sign * curve / factor, fc=FILL, ec=GUIDE, lw=0.5, label=label)
    for (name, colour), spins in zip(colours(curves).items(), values):
        for sign, curve, label in zip(signs, spins, (literal(str(name)), "_")):
            ax.plot(sign * curve, energies, color=colour, lw=1.1, label=label)
    ax.axhline(0, color=GUIDE, lw=0.9, ls="--", zorder=0)
    ax.set(xlim=(-reach * (len(signs) - 1), reach), ylim=(low, high), ylabel=RELATIVE_ENERGY)
    mark_missing(ax, energies, values)
    ax.set_xlabel("DOS (states/eV per cell)" + "\n← spin down, spin up →" * (len(signs) - 1))
    ax.locator_params(axis="x", nbins=4)
    ax.legend(loc="upper right", fontsize="x-small", handlelength=1.0)
    return ax
