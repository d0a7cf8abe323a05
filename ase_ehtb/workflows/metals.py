"""`ehtb fermi`, `nesting` and `tc`."""

from collections import Counter
from typing import Any

import numpy as np

from ase_ehtb.analysis.bands.structure import BandRoute
from ase_ehtb.analysis.fermi.lindhard import susceptibility
from ase_ehtb.analysis.fermi.nesting import nesting_vectors
from ase_ehtb.analysis.fermi.orbits import Orbit
from ase_ehtb.analysis.fermi.sheet import Sheet
from ase_ehtb.analysis.fermi.superconductivity import electron_phonon_coupling, mcmillan_tc
from ase_ehtb.analysis.fermi.surface import FermiSurface, fermi_surface
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import finite
from ase_ehtb.plot.carriers import plot_mcmillan
from ase_ehtb.plot.fermi import filling_text, plot_fermi_surface, vector_text
from ase_ehtb.plot.nesting import plot_susceptibility
from ase_ehtb.plot.style import add_title
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.workflows.frames import Frames, other_frames
from ase_ehtb.workflows.report import Lines, Report
from ase_ehtb.workflows.setup import Source

_NO_SHEETS = ("Fermi surface", "none: no band crosses this energy")


def sheet_data(sheet: Sheet) -> dict[str, Any]:
    """Return a sheet as an entry of a summary."""
    names = ("band", "spin", "energy", "occupancy", "character", "is_open", "open_directions")
    data = {n: getattr(sheet, n) for n in (*names, "speed", "conduction", "conduction_directions")}
    return data | {"dos": finite(sheet.dos), "pieces": [vars(piece) for piece in sheet.pieces]}


def _orbit_data(orbit: Orbit) -> dict[str, Any]:
    names = ("band", "spin", "is_open", "character", "area", "frequency")
    return {name: getattr(orbit, name) for name in names} | {"mass": finite(orbit.mass)}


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


def describe_surface(surface: FermiSurface, orbits: list[Orbit], polarised: bool) -> Lines:
    """Return lines for the sheets and the closed orbits."""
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


def run_fermi(
    source: Source,
    energy: float | None,
    zone: str,
    repeat: bool,
    velocity: bool,
    normal: Any,
    origin: Any,
    resolution: int | None,
) -> Report:
    """Report the Fermi surface's sheets and orbits. `energy` counts from the Fermi level."""
    if origin and not normal:
        raise ParameterError("--origin is a point of a plane, so give the plane's --normal too.")
    calc, origin = source.load().calc, origin or (0, 0, 0)
    surface = fermi_surface(calc, zone=zone, resolution=resolution)
    if energy is not None:
        surface = fermi_surface(calc, surface.energy + energy, zone=zone, resolution=resolution)
    crystal, cut = surface.dimensions == 3, normal is not None
    orbits = surface.orbits(normal, origin) if cut or surface.dimensions == 2 else []

    report, panels = Report.about(calc, "fermi"), 2 if crystal and cut else 1
    figure = report.add_figure("fermi", 5.4 * panels, 5.2 if surface.dimensions > 1 else 4.0)
    ax = figure.add_subplot(1, panels, 1, projection="3d" if crystal else None)
    plot_fermi_surface(surface, ax, repeat=repeat and panels == 1, velocity=velocity)
    add_title(ax, report.summary["formula"])
    if panels == 2:
        ax = figure.add_subplot(1, 2, 2)
        plot_fermi_surface(surface, ax, normal=normal, origin=origin, repeat=repeat)
        title = f"normal {vector_text(normal)}, through k = {vector_text(np.array(origin))}"
        ax.set_title(title, fontsize="medium")
    if surface.sheets:
        report.files["fermi.bxsf"] = surface.write_bxsf
    report.summary |= {
        "energy": surface.energy,
        "electrons": surface.electrons,
        "dos": finite(surface.dos),
        "conduction": surface.conduction,
        "sheets": [sheet_data(sheet) for sheet in surface.sheets],
        "orbits": [_orbit_data(orbit) for orbit in orbits],
    }
    report.lines = describe_surface(surface, orbits, calculation_of(calc).model.nspins == 2)
    return report


def run_nesting(source: Source, path: str | None, count: int, max_cells: int, **chi: Any) -> Report:
    """Report the peaks of χ0, and draw the strongest. `chi` is for `susceptibility`."""
    calc = source.load(read := source.read()).calc
    report = Report.about(calc, "nesting")
    add_nesting(report, calc, Frames.of(calc, read), chi, path, count=count, max_cells=max_cells)
    return report


def add_nesting(
    report: Report,
    calc: CalculatorLike,
    frames: Frames,
    chi: dict[str, Any],
    path: str | None,
    **peaks: Any,
) -> None:
    """Add the peaks of χ0, its curve and its figure. `peaks` is for `nesting_vectors`."""
    calculation, lines = calculation_of(calc), report.lines
    route = BandRoute.choose(calculation, path, primitive=False)
    vectors = nesting_vectors(calc, **chi, **peaks)
    data = [vars(v) | {"cells": v.cells} | frames.keys("q", v.equivalents) for v in vectors]
    surface = fermi_surface(calc, resolution=chi["resolution"])
    left, right = report.add_figure("nesting", 10.5, 4.6).subplots(1, 2)
    plot_fermi_surface(
        surface,
        left,
        nesting=vectors[0] if vectors else None,
        normal=None if vectors or surface.dimensions < 3 else (0, 0, 1),
    )
    add_title(left, report.summary["formula"])
    if vectors and (quoted := other_frames(data[0], "q", vector_text)):
        left.set_title(f"q = {quoted[-1][1]}\n{quoted[-1][0]}", loc="right", fontsize="medium")
    plot_susceptibility(calc, right, path=path, **chi)
    qpts = route.path.sample(calculation.atoms)
    rows = np.column_stack([qpts, susceptibility(calc, qpts, **chi)])
    report.add_csv("susceptibility", ["q1", "q2", "q3", "chi0_per_eV"], rows)

    lines.append(("Temperature", f"{chi['temperature']:g} K"))
    lines.append(("n(E_F)", f"{surface.dos:.3f} states/eV per cell") if surface.dos else _NO_SHEETS)
    if vectors and chi["interband"] and len({s.spin for s in surface.sheets}) < len(surface.sheets):
        lines.append(("Terms", "χ0 includes pairs of different bands, so χ0(0) exceeds n(E_F)"))
    for v, entry in zip(vectors, data):
        text = (
            f"χ0 {v.susceptibility:.3f} states/eV, {v.enhancement:.2f} × the zone's mean; "
            f"nearest supercell: {v.cells} cells, for q = {vector_text(v.commensurate)}"
        )
        lines += [(f"q = {vector_text(v.q)}", text), *other_frames(entry, "q", vector_text)]
    if surface.dos and not vectors:
        lines.append(("Nesting", "χ0 has no peak away from q = 0"))
    report.summary |= chi | frames.cells | {"vectors": data}


def run_tc(
    source: Source,
    debye: float,
    mu_star: float,
    coupling: float | None,
    i_squared: float | None,
    omega_squared: float | None,
    mass: float | None,
) -> Report:
    """Report McMillan's T_c, for a given coupling or for that of a metal."""
    debye, unused = as_number("--debye", debye, above=0), (source.file, omega_squared, mass)
    if coupling is not None and i_squared is None and unused == (None, None, None):
        report = Report("tc")
    elif coupling is None and i_squared is not None and source.file is not None:
        calc = source.load().calc
        square = debye * debye / 2 if omega_squared is None else omega_squared
        coupling = electron_phonon_coupling(calc, i_squared, square, mass)
        report = Report.about(calc, "tc")
    else:
        raise ParameterError("Give either --coupling alone, or a FILE and --i-squared.")
    tc = mcmillan_tc(coupling, debye, mu_star)
    plot_mcmillan(coupling, debye, mu_star, report.add_figure("tc", 4.8, 3.8).subplots())
    given = {"coupling": coupling, "debye_temperature": debye, "mu_star": mu_star}
    report.summary |= given | {"tc": tc}
    text = f"{tc:.3g} K, for Θ = {debye:g} K and μ* = {mu_star:g}"
    report.lines = [("λ", f"{coupling:.3f}"), ("T_c", text)]
    return report
