"""Figures of Fermi surfaces: a chain's points, a layer's contours, surfaces and their sections."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from ase_ehtb.analysis.fermi.nesting import NestingVector
from ase_ehtb.analysis.fermi.sections import Plane, nested_point, nesting_plane, sheet_curves
from ase_ehtb.analysis.fermi.sheet import Sheet
from ase_ehtb.analysis.fermi.surface import FermiSurface
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.zone import Zone, neighbours
from ase_ehtb.plot.fermi_3d import draw_surface
from ase_ehtb.plot.style import GUIDE, INK, RELATIVE_ENERGY, axes, colours

_MOST_IN_LEGEND = 12


def vector_text(vector: np.ndarray) -> str:
    """Return a few coordinates as "(0.5, 0, 0)"."""
    return "(" + ", ".join(f"{round(float(x), 3) + 0:g}" for x in vector).replace("-", "−") + ")"


def filling_text(occupancy: float) -> str:
    """Return a band's filling as "85% full", or as "0.02% empty" where it is nearly full."""
    if occupancy > 0.99:
        return f"{100 * (1 - occupancy):.3g}% empty"
    return f"{100 * occupancy:.3g}% full"


def plot_fermi_surface(
    surface: FermiSurface,
    ax: Axes | None = None,
    *,
    normal: Any = None,
    origin: Any = (0, 0, 0),
    repeat: bool = False,
    nesting: NestingVector | None = None,
    velocity: bool = False,
) -> Axes:
    """Draw a Fermi surface in its zone. A crystal's whole surface needs 3D axes, or none.

    Parameters
    ----------
    normal, origin : draw a crystal's cross-section with this plane; see `FermiSurface.orbits`
    repeat : draw the neighbouring zones too
    nesting : one of `nesting_vectors`, drawn as an arrow, with the surface moved by it dashed.
        A crystal is then cut by a plane that holds it, unless `normal` gives one.
    velocity : colour by the Fermi velocity; not in a chain or a cross-section
    """
    if not isinstance(surface, FermiSurface):
        raise ParameterError("Pass the result of fermi_surface(calc) to plot_fermi_surface.")
    if not isinstance(nesting, NestingVector | None):
        raise ParameterError(
            "nesting must be one entry of nesting_vectors(calc), such as the first."
        )
    palette = list(colours(map(str, range(len(surface.sheets)))).values())
    whole = surface.dimensions == 3 and normal is None and nesting is None
    if velocity and not whole and surface.dimensions != 2:
        raise ParameterError("velocity colours a layer's contours or a whole surface, not a cut.")
    scale = _speed_scale(surface) if velocity and surface.sheets else None
    if whole:
        ax = draw_surface(surface, ax, palette, scale, repeat)
    elif surface.dimensions == 1:
        ax = _draw_chain(surface, axes(ax, figsize=(5, 4)), palette, repeat, nesting)
    else:
        if surface.dimensions == 3 and normal is None and nesting is not None:
            plane = nesting_plane(surface, nesting.cartesian)
        else:
            plane = Plane.of(*surface._plane(normal, origin))
        ax = axes(ax, figsize=(5, 5))
        _draw_plane(surface, plane, ax, palette, scale, repeat or nesting is not None)
        if nesting is not None and surface.sheets:
            _draw_nesting(surface, plane, ax, palette, nesting)
    if scale is not None:
        ax.figure.colorbar(scale, ax=ax, shrink=0.6, label="Fermi velocity (10⁵ m/s)")
    elif not surface.sheets:
        ax.annotate(
            "No band crosses this energy", (0.5, 0.6), xycoords="axes fraction", ha="center"
        )
    elif len(surface.sheets) <= _MOST_IN_LEGEND:
        _draw_legend(surface, ax, palette)
    return ax


def _draw_legend(surface: FermiSurface, ax: Axes, palette: list[Any]) -> None:
    """Name the sheets: below the axes, which a zone fills, if the figure will make room there."""
    polarised = surface._sampler.calculation.model.nspins == 2
    handles = [
        Line2D([], [], color=colour, lw=3, label=sheet_label(sheet, polarised))
        for sheet, colour in zip(surface.sheets, palette)
    ]
    place: dict[str, Any] = {"loc": "upper left", "framealpha": 0.92}
    if surface.dimensions > 1 and ax.figure.figure.get_layout_engine() is not None:
        drop = ScaledTranslation(0, 0 if ax.name == "3d" else -0.45, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "frameon": False, "ncols": 1 + (len(handles) > 2)}
        place |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    ax.legend(handles=handles, fontsize="small", handlelength=1.2, columnspacing=1.2, **place)


def sheet_label(sheet: Sheet, polarised: bool) -> str:
    spin = " " + "↑↓"[sheet.spin] if polarised else ""
    return f"band {sheet.band}{spin}, {sheet.character}, {filling_text(sheet.occupancy)}"


def _speed_scale(surface: FermiSurface) -> ScalarMappable:
    speeds = np.concatenate([np.linalg.norm(s.velocities, axis=1) for s in surface.sheets]) / 1e5
    low, high = (speeds.min(), speeds.max()) if len(speeds) else (0.0, 1.0)
    margin = max(0.0, 0.02 * high - (high - low)) / 2  # an even speed gets an even colour
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def _arrow(ax: Axes, start: Any, end: Any, nesting: NestingVector) -> None:
    style = {"arrowstyle": "-|>", "color": INK, "lw": 1.6, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(end), tuple(start), arrowprops=style, zorder=5)
    ax.set_title(f"q = {vector_text(nesting.q)}", loc="right", fontsize="medium")


def _draw_chain(
    surface: FermiSurface, ax: Axes, palette: list[Any], repeat: bool, nesting: NestingVector | None
) -> Axes:
    """Draw the partly filled bands, thick where they are filled."""
    sampler = surface._sampler
    sign, reach = int(sampler.basis.sum()), 1.0 if repeat or nesting else 0.5
    k = np.linspace(-reach, reach, round(400 * reach) + 1)
    for sheet, colour in zip(surface.sheets, palette):
        levels = sampler.levels(sign * k[:, None], sheet.spin, sheet.band) - sheet.energy
        ax.plot(k, levels, color=colour, lw=1)
        ax.plot(k, np.where(levels <= 0, levels, np.nan), color=colour, lw=3)
        crossings = (sheet.kpts.sum(axis=1) + np.array([[-1], [0], [1]])).ravel()
        ax.plot(crossings, 0 * crossings, "o", color=colour, mec=INK, zorder=4)
    ax.axhline(0, color=GUIDE, lw=0.9, ls="--", zorder=0)
    for edge in (-0.5, 0.5):
        ax.axvline(edge, color=GUIDE, lw=0.9, zorder=0)
    if nesting is not None and any(len(sheet.points) for sheet in surface.sheets):
        start = nested_point(surface, nesting.cartesian)
        ends = np.array([start, start + nesting.cartesian]) @ sampler.inverse * sign
        _arrow(ax, (ends[0, 0], 0), (ends[1, 0], 0), nesting)
    ax.set(xlim=(-reach, reach), xlabel="k (fraction of the reciprocal vector)")
    ax.set_ylabel(RELATIVE_ENERGY)
    ax.margins(y=0.2)
    return ax


def _draw_plane(
    surface: FermiSurface,
    plane: Plane,
    ax: Axes,
    palette: list[Any],
    scale: ScalarMappable | None,
    repeat: bool,
) -> None:
    zone = surface._zone
    centre = zone.home(plane.origin * (1 - 1e-6)) @ zone.vectors
    outline = plane.outline(zone, centre)
    shifts = neighbours(len(zone.vectors), 2 if repeat else 0) @ zone.vectors
    for shift in shifts[1:]:
        ax.add_collection(
            LineCollection(list(plane.outline(zone, centre + shift)), color=GUIDE, lw=0.5)
        )
    ax.add_collection(LineCollection(list(outline), color=INK, lw=1))
    for sheet, colour in zip(surface.sheets, palette):
        if scale is not None:
            speeds = np.linalg.norm(sheet.velocities, axis=1)[sheet.faces].mean(axis=1) / 1e5
            segments = (sheet.points[sheet.faces] + centre + shifts[:, None, None]).reshape(
                -1, 2, 3
            )
            lines, colour = list(plane.flat(segments)), scale.to_rgba(np.tile(speeds, len(shifts)))
        else:
            curves = sheet_curves(sheet, plane)
            lines = [plane.flat(c) for c in (curves if repeat else _inside(curves, zone, centre))]
        ax.add_collection(LineCollection(lines, color=colour, lw=1.8, capstyle="round", zorder=3))
    corners = outline.reshape(-1, 2) if len(outline) else plane.flat(zone.edges.reshape(-1, 3))
    middle = (corners.max(axis=0) + corners.min(axis=0)) / 2
    half = np.ptp(corners, axis=0) / 2
    half = (2.1 if repeat else 1.2) * np.maximum(half, half.max() / 2)
    ax.set(xlim=middle[0] + half[0] * np.array([-1, 1]), aspect="equal")
    ax.set(ylim=middle[1] + half[1] * np.array([-1, 1]))
    ax.set(xlabel=axis_text(plane.frame[0]), ylabel=axis_text(plane.frame[1]))
    if abs(plane.origin @ plane.normal) < 1e-6:
        ax.plot(0, 0, ".", color=INK, ms=4)
        ax.annotate("Γ", (0, 0), (4, -10), textcoords="offset points")


def _inside(curves: list[np.ndarray], zone: Zone, centre: np.ndarray) -> list[np.ndarray]:
    """Return the segments of some curves that lie in one zone."""
    pairs = [np.stack([curve[:-1], curve[1:]], axis=1) - centre for curve in curves]
    roomy = replace(zone, faces=zone.faces * (1 - 1e-5))  # the plane may be one of its faces
    return list(roomy.clip(np.concatenate(pairs)) + centre) if pairs else []


def axis_text(direction: np.ndarray, name: str = "k") -> str:
    """Return the label of an axis of reciprocal space."""
    if np.abs(direction).max() > 1 - 1e-9 and direction.sum() > 0:
        return f"${name}_{'xyz'[direction.argmax()]}$ (Å⁻¹)"
    return f"{name} along {vector_text(direction / np.abs(direction).max())} (Å⁻¹)"


def _draw_nesting(
    surface: FermiSurface, plane: Plane, ax: Axes, palette: list[Any], nesting: NestingVector
) -> None:
    q = nesting.cartesian
    if abs(q @ plane.normal) > 0.02 * np.linalg.norm(q):
        raise ParameterError(
            f"This plane does not hold the nesting vector, which points along {vector_text(q)}. "
            "Leave out normal, and one that does is chosen."
        )
    for sheet, colour in zip(surface.sheets, palette):
        moved = [plane.flat(curve + q) for curve in sheet_curves(sheet, plane)]
        ax.add_collection(LineCollection(moved, color=colour, lw=0.9, ls="--", alpha=0.8))
    start = nested_point(surface, q, plane)
    _arrow(ax, plane.flat(start), plane.flat(start + q), nesting)
