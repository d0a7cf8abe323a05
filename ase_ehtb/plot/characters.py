"""A table of characters, drawn."""

import re

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.analysis.symmetry.characters import Characters, character_text
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import COLOURS, INK, axes, expect

_MOST_ROWS = 30
_GREEK = {"σ": r"\sigma", "π": r"\pi", "δ": r"\delta", "φ": r"\phi", "γ": r"\gamma"}


def label_text(label: str) -> str:
    """Return a Mulliken label with its subscripts lowered."""

    def typeset(match: re.Match[str]) -> str:
        index, sign = f"_{{{match[2]}}}" * bool(match[2]), match[4].replace("−", "-")
        top = match[3].replace("'", r"\prime") + sign
        return rf"$\mathrm{{{_GREEK.get(match[1], match[1])}{index}{f'^{{{top}}}' * bool(top)}}}$"

    return re.sub(r"([abetghσπδφγ])(\d*[gu]?)('*)([+−]?)", typeset, label)


def shown_multiplets(table: Characters, emin: float | None, emax: float | None) -> list[np.ndarray]:
    """Return the multiplets within the limits; without any, at most 30 about the last filled."""
    low, high = -np.inf if emin is None else emin, np.inf if emax is None else emax
    sets = [levels for levels in table.multiplets if low <= table.energies[levels[0]] <= high]
    if not sets:
        raise ParameterError(f"No level lies between {low:g} and {high:g} eV. Widen the range.")
    if emin is not None or emax is not None:
        return sets
    filled = sum(table.occupations[levels[0]] > 0.01 for levels in sets)
    start = max(0, min(filled - 2 * _MOST_ROWS // 3, len(sets) - _MOST_ROWS))
    return sets[start : start + _MOST_ROWS]


def plot_characters(
    table: Characters,
    ax: Axes | None = None,
    *,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw the result of `characters`: levels upward, and a column for each class.

    Red is symmetric and blue antisymmetric. `emin` and `emax` are absolute, in eV.
    """
    expect(table, Characters, "characters")
    sets, columns = shown_multiplets(table, emin, emax), table.columns()
    ax = axes(ax, figsize=figure_size(table, len(sets)))
    firsts = [levels[0] for levels in sets]
    values = table.characters[np.ix_(firsts, list(columns.values()))]
    shares = values.real / values[:, :1].real
    ax.imshow(shares, cmap="RdBu_r", vmin=-2.5, vmax=2.5, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        text = character_text(value).replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", fontsize=8, color=INK)
    ax.set_xticks(range(len(columns)), list(columns), rotation=45, ha="right", fontsize=8)
    ax.set_yticks(range(len(sets)), [label_text(table.labels[i]) for i in firsts])
    energies = [f"{table.energies[i]:.2f}".replace("-", "−") for i in firsts]
    right = ax.secondary_yaxis("right", ylabel="Energy (eV)")
    right.set_yticks(range(len(sets)), energies, fontsize=8)
    for each in (ax, right):
        each.tick_params(length=0)
    if 0 < (filled := int((table.occupations[firsts] > 0.01).sum())) < len(sets):
        ax.axhline(filled - 0.5, color=COLOURS[2], lw=2)
    place = "" if table.k is None else " at k = ({:.3g}, {:.3g}, {:.3g})".format(*table.k + 0.0)
    group = rf"$\mathrm{{{table.group[0]}_{{{table.group[1:]}}}}}$".replace("_{}", "")
    ax.set_title(("Parities" if table.spinors else group) + place)
    return ax


def figure_size(table: Characters, rows: int) -> tuple[float, float]:
    """Return the inches that a table of this many rows needs."""
    cell = 0.75 if np.iscomplexobj(table.characters) else 0.42
    return min(2.2 + cell * len(table.columns()), 40), min(1.8 + 0.24 * rows, 40)
