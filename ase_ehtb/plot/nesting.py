"""The figure of the Lindhard function."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ase_ehtb.analysis.bands.structure import BandRoute
from ase_ehtb.analysis.fermi.lindhard import DEFAULT_TEMPERATURE, Lindhard
from ase_ehtb.analysis.fermi.masses import as_direction
from ase_ehtb.analysis.fermi.sections import Plane
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.paths import KPath
from ase_ehtb.kspace.zone import Zone
from ase_ehtb.plot.fermi import axis_text
from ase_ehtb.plot.style import COLOURS, GUIDE, axes, point_text
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_LABEL = "χ₀ (states/eV per cell)"
_PIXELS = 301


def plot_susceptibility(
    calc: CalculatorLike,
    ax: Axes | None = None,
    *,
    temperature: float = DEFAULT_TEMPERATURE,
    path: Any = None,
    normal: Any = None,
    interband: bool = False,
    resolution: int | None = None,
) -> Axes:
    """Draw χ0(q): a curve for a chain, a map for a layer, the standard path for a crystal.

    Parameters
    ----------
    path : draw it along this path instead, given as to `get_band_structure`
    normal : draw a crystal's map in the plane through Γ with this Cartesian normal
    temperature, interband, resolution : as in `susceptibility`; the temperature is in kelvin
    """
    calculation = calculation_of(calc)
    chi = Lindhard.of(calculation, temperature, interband, resolution)
    vectors = chi.sampler.vectors
    if normal is not None and (path is not None or len(vectors) < 3):
        raise ParameterError("normal chooses a crystal's plane, so it goes with no path or layer.")
    if path is None and len(vectors) == 1:
        ax, q = axes(ax, figsize=(5, 3.5)), np.linspace(0, 0.5, 1001)
        ax.plot(q, chi.at(q[:, None]).clip(0), color=COLOURS[0])
        ax.set(xlim=(0, 0.5), xlabel="q (fraction of the reciprocal vector)", ylabel=_LABEL)
        ax.set_ylim(bottom=0)
    elif path is None and (len(vectors) == 2 or normal is not None):
        unit = as_direction("normal", np.cross(*vectors) if normal is None else normal)
        ax = _draw_map(chi, Plane.of(unit, np.zeros(3)), axes(ax, figsize=(5.5, 4.5)))
    else:
        route = BandRoute.choose(calculation, path, primitive=False)
        ax = _draw_path(chi, route.path, axes(ax, figsize=(6, 3.5)))
    terms = ", with interband terms" if interband else ""
    ax.set_title(f"{temperature:g} K{terms}", loc="right", fontsize="medium")
    return ax


def _draw_map(chi: Lindhard, plane: Plane, ax: Axes) -> Axes:
    outline = plane.outline(Zone.brillouin(chi.sampler.vectors), np.zeros(3))
    x, y = half = 1.15 * np.abs(outline).max(axis=(0, 1))
    steps = np.linspace(-1, 1, _PIXELS)
    q = (np.stack(np.meshgrid(steps, steps), axis=-1) * half).reshape(-1, 2) @ plane.frame
    values = chi.at(q @ chi.sampler.inverse).reshape(_PIXELS, _PIXELS).clip(0)
    image = ax.imshow(values, origin="lower", extent=(-x, x, -y, y), cmap="magma")
    ax.add_collection(LineCollection(list(outline), color="white", lw=0.6, alpha=0.7))
    ax.set(xlabel=axis_text(plane.frame[0], "q"), ylabel=axis_text(plane.frame[1], "q"))
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=_LABEL)
    return ax


def _draw_path(chi: Lindhard, path: KPath, ax: Axes) -> Axes:
    sampler, ticks, names = chi.sampler, [0.0], [point_text(path.segments[0][0])]
    for first, last in path.segments:
        ends = sampler.from_fractional(np.array([path.points[first], path.points[last]]))
        length = float(np.linalg.norm((ends[1] - ends[0]) @ sampler.vectors))
        values = chi.at(np.linspace(ends[0], ends[1], _PIXELS)).clip(0)
        ax.plot(ticks[-1] + np.linspace(0, length, _PIXELS), values, color=COLOURS[0])
        names[-1] += "" if names[-1] == point_text(first) else "|" + point_text(first)
        ticks.append(ticks[-1] + length)
        names.append(point_text(last))
    ax.set_xticks(ticks, names)
    ax.grid(axis="x", color=GUIDE, lw=0.5)
    ax.set(xlim=(0, ticks[-1]), xlabel="q", ylabel=_LABEL)
    ax.set_ylim(bottom=0)
    return ax
