"""Figures of densities of states."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.plot.style import (
    FILL,
    GUIDE,
    INK,
    RELATIVE_ENERGY,
    axes,
    colours,
    expect,
    mark_missing,
)

if TYPE_CHECKING:
    from pymatgen.electronic_structure.dos import CompleteDos

_GROUPINGS = ("element", "shell", "total")


def projections(dos: "CompleteDos", by: str) -> dict[str, np.ndarray]:
    """Return curves (spin, energy) summed by "element" or "shell"; none for "total"."""
    if by not in _GROUPINGS:
        raise ParameterError(f"Cannot project by {by!r}. {suggest(by, _GROUPINGS)}")
    curves: dict[str, Any] = {}
    for site, orbitals in dos.pdos.items() if by != "total" else ():
        for orbital, spins in orbitals.items():
            name = site.specie.symbol + (f" {orbital.name[0]}" if by == "shell" else "")
            curves[name] = curves.get(name, 0) + np.array(list(spins.values()))
    return {name: curve for name, curve in curves.items() if curve.any()}


def plot_dos(
    dos: "CompleteDos",
    ax: Axes | None = None,
    *,
    by: str | None = None,
    integrated: "CompleteDos | None" = None,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw a density of states with energy upward, as it stands beside bands.

    Parameters
    ----------
    by : "element", "shell" or "total"; by default elements, or the shells of a lone element
    integrated : the result of `get_integrated_dos`, drawn dashed on an axis of its own
    emin, emax : limits, counted from the Fermi level
    """
    from pymatgen.electronic_structure.dos import CompleteDos

    expect(dos, CompleteDos, "get_dos")
    if integrated is not None:
        expect(integrated, CompleteDos, "get_integrated_dos for `integrated`")
    by = by or ("element" if len(dos.structure.composition) > 1 else "shell")
    parts, ax = projections(dos, by), axes(ax, figsize=(3.5, 4.5))
    energies, total = dos.energies - dos.efermi, np.array(list(dos.densities.values()))
    low, high = energies[0] if emin is None else emin, energies[-1] if emax is None else emax
    palette = colours(parts)
    for spin, sign in enumerate((1, -1)[: len(total)]):
        hide = "_" * spin
        ax.fill_betweenx(
            energies, sign * total[spin], fc=FILL, ec=GUIDE, lw=0.5, label=hide + "total"
        )
        for name, curve in parts.items() if len(parts) > 1 else ():
            ax.plot(sign * curve[spin], energies, color=palette[name], lw=1.1, label=hide + name)
    shown = (energies >= low) & (energies <= high)
    reach = dos_reach(total[:, shown])
    ax.axhline(0, color=GUIDE, lw=0.9, ls="--", zorder=0)
    ax.set(xlim=(-reach if len(total) == 2 else 0, reach), ylim=(low, high))
    mark_missing(ax, energies, total)
    ax.set(ylabel=RELATIVE_ENERGY, xlabel="DOS (states/eV per cell)")
    ax.locator_params(axis="x", nbins=4)
    if len(total) == 2:
        ax.axvline(0, color=INK, lw=0.5)
        ax.set_xlabel("DOS (states/eV per cell)\n← spin down, spin up →")
    corner = _free_corner(total[:, shown])
    if integrated is not None:
        _draw_integrals(ax.twiny(), integrated, by, palette, (low, high))
        corner = "lower right"  # the integrals rise from the lower left to the upper right
    if len(parts) > 1:
        ax.legend(loc=corner, fontsize="small", handlelength=1.2)
    return ax


def dos_reach(densities: np.ndarray) -> float:
    """Return the axis's end. A flat band's spike is cut, or nothing else would show."""
    filled = densities[densities > 1e-3 * densities.mean()] if densities.size else densities
    if not filled.size:
        return 1.0
    return 1.08 * float(min(filled.max(), 2.5 * np.percentile(filled, 95)))


def _free_corner(densities: np.ndarray) -> Any:
    """Return the place on the right where the curves are lowest."""
    thirds = np.array_split(densities[0], 5)[::2]
    peaks = [np.percentile(part, 98) if len(part) else 0 for part in thirds]
    return ("lower right", "center right", "upper right")[int(np.argmin(peaks))]


def _draw_integrals(
    ax: Axes,
    integrated: "CompleteDos",
    by: str,
    palette: dict[str, Any],
    window: tuple[float, float],
) -> None:
    energies, total = integrated.energies - integrated.efermi, integrated.get_densities()
    ax.plot(total, energies, color=INK, lw=1, ls="--")
    for name, curve in projections(integrated, by).items() if len(palette) > 1 else ():
        ax.plot(curve.sum(axis=0), energies, color=palette.get(name, GUIDE), lw=1, ls="--")
    top = 1.05 * np.interp(window[1], energies, total) or 1.0
    ax.set(xlim=(0, top), ylim=window, xlabel="Integral (dashed)")
