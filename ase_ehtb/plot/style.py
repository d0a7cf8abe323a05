"""What all figures share: axes, colours, safe text and saving."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import FilePath, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31")
INK, GUIDE, FILL = "#222222", "#9A9A9A", "#DDDDDD"
SPIN_COLOURS = COLOURS[:2]
RELATIVE_ENERGY = r"$E - E_\mathrm{F}$ (eV)"

_GREEK = {r"\Gamma": "Γ", r"\Sigma": "Σ", r"\Delta": "Δ", r"\Lambda": "Λ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def axes(ax: Axes | None, **figure: Any) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", **figure)[1]


def expect(value: Any, kind: type | tuple[type, ...], source: str) -> None:
    """Raise `ParameterError` unless `value` is the `kind` of result that `source` returns."""
    if not isinstance(value, kind):
        raise ParameterError(f"Expected the result of {source}, not {type(value).__name__}.")


def energy_limits(
    usual: Sequence[float] | np.ndarray,
    emin: float | None,
    emax: float | None,
    margin: float = 0.0,
    unit: str = "eV from E_F",
) -> tuple[float, float]:
    """Return the user's limits, or else the ends of `usual`, widened by the share `margin`."""
    room = (margin * (usual[-1] - usual[0]) or 1.0) if margin else 0.0
    low, high = (
        usual[0] - room if emin is None else emin,
        usual[-1] + room if emax is None else emax,
    )
    if not -math.inf < low < high < math.inf:
        raise ParameterError(f"emin ({low:g} {unit}) must lie below emax ({high:g} eV).")
    return float(low), float(high)


def mark_missing(ax: Axes, energies: np.ndarray, heights: np.ndarray) -> None:
    """Hatch the part of a window that curves (…, energy) do not cover; it would pass for a gap.

    Curves that start from nothing are taken to start below the lowest level.
    """
    low, high = ax.get_ylim()
    cut = np.abs(heights[..., 0]).max() > 1e-6 * np.abs(heights).max()
    for start, stop in [(energies[-1], high)] + [(low, energies[0])] * bool(cut):
        if stop - start > 0.01 * (high - low):
            ax.axhspan(start, stop, fc="none", ec=FILL, hatch="///", lw=0, zorder=0)
            place, style = ax.get_yaxis_transform(), {"ha": "center", "va": "center"}
            if stop - start > 0.04 * (high - low):
                ax.text(0.5, (start + stop) / 2, "not computed", style, transform=place, size=8)


def new_figure(width: float = 5.0, height: float = 4.0) -> Figure:
    """Return a figure, sized in inches, that needs no display and no pyplot."""
    return Figure((width, height), layout="constrained")


def add_footer(figure: Figure, text: str) -> None:
    """Write a small line of plain text below all of a figure's axes."""
    lines = textwrap.wrap(text, int(16 * figure.get_figwidth()), max_lines=3)
    figure.supxlabel("\n".join(map(literal, lines)), x=0.01, ha="left", fontsize=7, color="0.3")


def save_figure(figure: Figure, path: FilePath, dpi: int = 200) -> None:
    """Write a figure whole, in the format of the path's suffix."""
    with replacing(path) as temporary:
        if temporary.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise ParameterError(f"Cannot draw into {path}. End the name with .png, .pdf or .svg.")
        figure.savefig(temporary, dpi=dpi)


def colours(names: Iterable[str]) -> dict[str, Any]:
    """Return a distinct colour for each name."""
    keys = list(names)
    if len(keys) <= len(COLOURS):
        return dict(zip(keys, COLOURS))
    return {key: colormaps["turbo"]((i + 0.5) / len(keys)) for i, key in enumerate(keys)}


def literal(text: str) -> str:
    """Return a user's text so that matplotlib draws it as typed, in a legend too."""
    text = "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def formula_text(formula: str) -> str:
    """Return a chemical formula with its counts as subscripts."""
    return literal(formula).translate(_SUBSCRIPTS)


def add_title(place: Axes | Figure, formula: str) -> None:
    """Put a formula at the top left of axes or of a whole figure."""
    if isinstance(place, Figure):
        place.suptitle(formula_text(formula), x=0.02, ha="left", fontweight="bold")
    else:
        place.set_title(formula_text(formula), loc="left", fontweight="bold")


def point_text(label: str) -> str:
    r"""Return a k-point's label for a figure: \Gamma as Γ, and X_1 as X₁."""
    for name, letter in _GREEK.items():
        label = label.replace(name, letter)
    label = re.sub(r"^(\w)_(\d)('?)$", lambda m: m[1] + m[2].translate(_SUBSCRIPTS) + m[3], label)
    return literal(label)
