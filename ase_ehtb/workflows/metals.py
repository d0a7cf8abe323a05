"""Fermi surfaces, nesting and McMillan's estimate as figures, files and text."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ase_ehtb.analysis.bands.structure import BandRoute
from ase_ehtb.analysis.fermi.lindhard import susceptibility
from ase_ehtb.analysis.fermi.nesting import nesting_vectors
from ase_ehtb.analysis.fermi.orbits import Orbit
from ase_ehtb.analysis.fermi.sheet import Sheet
from ase_ehtb.analysis.fermi.superconductivity import mcmillan_tc
from ase_ehtb.analysis.fermi.surface import FermiSurface, fermi_surface
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import write_csv
from ase_ehtb.plot.carriers import plot_mcmillan
from ase_ehtb.plot.fermi import filling_text, plot_fermi_surface, vector_text
from ase_ehtb.plot.nesting import plot_susceptibility
from ase_ehtb.plot.style import formula_text, new_figure, save_figure
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows.summary import formula_of

Lines = list[tuple[str, str]]

_NO_SHEETS = ("Fermi surface", "none: no band crosses this energy")


@dataclass(frozen=True)
class SurfaceOptions:
    """What to trace and draw. `energy` counts from the Fermi level."""

    energy: float | None = None
    zone: str = "brillouin"
    resolution: int | None = None
    normal: Any = None
    origin: Any = None
    repeat: bool = False
    velocity: bool = False


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _sheet_data(sheet: Sheet) -> dict[str, Any]:
    names = ("band", "spin", "energy", "occupancy", "character", "is_open", "open_directions")
    data = {n: getattr(sheet, n) for n in (*names, "speed", "conduction", "conduction_directions")}
    return data | {"dos": _finite(sheet.dos), "pieces": [vars(piece) for piece in sheet.pieces]}


def _orbit_data(orbit: Orbit) -> dict[str, Any]:
    names = ("band", "spin", "is_open", "character", "area", "frequency")
    return {name: getattr(orbit, name) for name in names} | {"mass": _finite(orbit.mass)}


def _name(item: Sheet | Orbit, polarised: bool) -> str:
    return f"band {item.band}" + (f" {'↑↓'[item.spin]}" if polarised else "")


def _describe_sheet(sheet: Sheet, dimensions: int) -> str:
    parts = Counter(
        f"{piece.character} pocket"
        if not piece.is_open
        else f"open along {' and '.join(map(vector_text, piece.open_directions))}"
        if len(piece.open_directions) < dimensions
        else "open in every direction"
        for piece in sheet.pieces
    )
    shape = ", ".join(f"{count} × {text}" if count > 1 else text for text, count in parts.items())
    if dimensions == 1:
        shape = "k = " + ", ".join(f"{k:.4f}" for k in np.sort(sheet.kpts.sum(axis=1)))
    shape = shape if sheet.pieces else "flat"
    filling = filling_text(sheet.occupancy)
    return f"{filling}, {sheet.character}; {shape}; v_F {sheet.speed:.3g} m/s"


def _describe(surface: FermiSurface, orbits: list[Orbit], polarised: bool) -> Lines:
    lines = [
        ("Energy", f"{surface.energy:.3f} eV, with {surface.electrons:.6g} electrons below it")
    ]
    if not surface.sheets:
        return [*lines, _NO_SHEETS]
    lines.append(("Density of states", f"{surface.dos:.3f} states/eV per cell"))
    for sheet in surface.sheets:
        lines.append(
            (_name(sheet, polarised).capitalize(), _describe_sheet(sheet, surface.dimensions))
        )
    ways = surface.conduction_directions
    shares = [f"{vector_text(v)} {v @ surface.conduction @ v:.0%}" for v in ways]
    lines.append(("Conducts along", ", ".join(shares) or "no direction"))
    texts = Counter(
        f"{_name(o, polarised)}, {o.character}: area {o.area:.4g} Å⁻², {o.frequency:.5g} T, "
        f"mass {o.mass:.3g} mₑ"
        for o in orbits
        if not o.is_open
    )
    return lines + [("Orbit" if n == 1 else f"{n} orbits", text) for text, n in texts.items()]


def run_surface(
    calc: Any, directory: Path, options: SurfaceOptions
) -> tuple[dict[str, Any], Lines]:
    """Write fermi.png and fermi.bxsf, and return the sheets and orbits."""
    calculation, origin = calculation_of(calc), options.origin or (0, 0, 0)
    if options.origin and not options.normal:
        raise ParameterError("--origin is a point of a plane, so give the plane's --normal too.")
    surface = fermi_surface(calc, zone=options.zone, resolution=options.resolution)
    if options.energy is not None:
        energy = surface.energy + options.energy
        surface = fermi_surface(calc, energy, zone=options.zone, resolution=options.resolution)
    crystal, cut = surface.dimensions == 3, options.normal is not None
    orbits = surface.orbits(options.normal, origin) if cut or surface.dimensions == 2 else []

    panels = 2 if crystal and cut else 1
    figure = new_figure(5.4 * panels, 5.2 if surface.dimensions > 1 else 4.0)
    ax = figure.add_subplot(1, panels, 1, projection="3d" if crystal else None)
    plot_fermi_surface(
        surface, ax, repeat=options.repeat and panels == 1, velocity=options.velocity
    )
    ax.set_title(formula_text(formula_of(calculation.atoms)), loc="left", fontweight="bold")
    if panels == 2:
        ax = figure.add_subplot(1, 2, 2)
        plot_fermi_surface(surface, ax, normal=options.normal, origin=origin, repeat=options.repeat)
        title = f"normal {vector_text(options.normal)}, through k = {vector_text(np.array(origin))}"
        ax.set_title(title, fontsize="medium")
    save_figure(figure, directory / "fermi.png")
    if surface.sheets:
        surface.write_bxsf(directory / "fermi.bxsf")
    data = {
        "energy": surface.energy,
        "electrons": surface.electrons,
        "dos": _finite(surface.dos),
        "conduction": surface.conduction,
        "sheets": [_sheet_data(sheet) for sheet in surface.sheets],
        "orbits": [_orbit_data(orbit) for orbit in orbits],
    }
    return data, _describe(surface, orbits, calculation.model.nspins == 2)


def run_nesting(
    calc: Any, directory: Path, path: str | None, chi: Mapping[str, Any], limits: Mapping[str, Any]
) -> tuple[dict[str, Any], Lines]:
    """Write nesting.png and susceptibility.csv, and return the peaks.

    `chi` holds keywords of `susceptibility`, and `limits` the further ones of `nesting_vectors`.
    """
    calculation = calculation_of(calc)
    route = BandRoute.choose(calculation, path, primitive=False)
    vectors = nesting_vectors(calc, **chi, **limits)
    surface = fermi_surface(calc, resolution=chi["resolution"])
    figure = new_figure(10.5, 4.6)
    left, right = figure.subplots(1, 2)
    plot_fermi_surface(
        surface,
        left,
        nesting=vectors[0] if vectors else None,
        normal=None if vectors or surface.dimensions < 3 else (0, 0, 1),
    )
    left.set_title(formula_text(formula_of(calculation.atoms)), loc="left", fontweight="bold")
    plot_susceptibility(calc, right, path=path, **chi)
    save_figure(figure, directory / "nesting.png")
    qpts = route.path.sample(calculation.atoms)
    rows = np.column_stack([qpts, susceptibility(calc, qpts, **chi)])
    write_csv(directory / "susceptibility.csv", ["q1", "q2", "q3", "chi0_per_eV"], rows)

    lines = [("Temperature", f"{chi['temperature']:g} K")]
    lines.append(("n(E_F)", f"{surface.dos:.3f} states/eV per cell") if surface.dos else _NO_SHEETS)
    if vectors and chi["interband"] and len({s.spin for s in surface.sheets}) < len(surface.sheets):
        lines.append(("Terms", "χ0 includes pairs of different bands, so χ0(0) exceeds n(E_F)"))
    for v in vectors:
        text = (
            f"χ0 {v.susceptibility:.3f} states/eV, {v.enhancement:.2f} × the zone's mean; "
            f"nearest supercell: {v.cells} cells, for q = {vector_text(v.commensurate)}"
        )
        lines.append((f"q = {vector_text(v.q)}", text))
    if surface.dos and not vectors:
        lines.append(("Nesting", "χ0 has no peak away from q = 0"))
    return {**chi, "vectors": [vars(v) | {"cells": v.cells} for v in vectors]}, lines


def run_mcmillan(
    coupling: float, debye_temperature: float, mu_star: float, directory: Path
) -> tuple[dict[str, Any], Lines]:
    """Write tc.png, and return T_c."""
    tc, figure = mcmillan_tc(coupling, debye_temperature, mu_star), new_figure(4.8, 3.8)
    plot_mcmillan(coupling, debye_temperature, mu_star, figure.subplots())
    save_figure(figure, directory / "tc.png")
    data = {"coupling": coupling, "debye_temperature": debye_temperature, "mu_star": mu_star}
    text = f"{tc:.3g} K, for Θ = {debye_temperature:g} K and μ* = {mu_star:g}"
    return data | {"tc": tc}, [("λ", f"{coupling:.3f}"), ("T_c", text)]
