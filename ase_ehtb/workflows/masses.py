"""`ehtb masses` and `ehtb carriers`."""

from typing import Any

import numpy as np

from ase_ehtb.analysis.fermi.carriers import carrier_densities
from ase_ehtb.analysis.fermi.masses import (
    BandMasses,
    Stencil,
    as_direction,
    band_edge_masses,
    effective_mass_along,
)
from ase_ehtb.analysis.units import per_size
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import EHTBError, ParameterError
from ase_ehtb.io.files import finite
from ase_ehtb.plot.carriers import plot_carriers, plot_effective_mass
from ase_ehtb.plot.fermi import vector_text
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.workflows.frames import Frames, other_frames
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source
from ase_ehtb.workflows.summary import describe_masses

_FLAT = 50.0  # electron masses; in a 4 Å cell, such a band is narrower than kT at room temperature


def _unless_flat(mass: float) -> float | None:
    return float(mass) if abs(mass) <= _FLAT else None


def _as_data(own: BandMasses) -> dict[str, Any]:
    return {
        "band": own.band,
        "spin": own.spin,
        "k": own.k.tolist(),
        "energy": own.energy,
        "tensor": finite(own.tensor),
        "directions": own.directions.tolist(),
        "masses": [_unless_flat(mass) for mass in own.masses],
        "flat": (np.abs(own.masses) > _FLAT).tolist(),
        "crossing": bool(np.isnan(own.masses).any()),
    }


def edge_masses(calc: CalculatorLike) -> dict[str, list[dict[str, Any]]]:
    """Return the `masses` of summary.json: none unless a periodic structure has a gap."""
    calculation = calculation_of(calc)
    if not calculation.atoms.pbc.any() or calculation.edges.gap == 0:
        return {}
    return {name: [*map(_as_data, bands)] for name, bands in band_edge_masses(calc).items()}


def run_masses(source: Source, band: int | None, k: Any, spin: int, direction: Any) -> Report:
    """Report the masses at the band edges, or those of one band at one point."""
    if (band is None) != (k is None) or (spin and band is None):
        raise ParameterError("Give --band and --k together, or neither for the band edges.")
    calc = source.load(read := source.read()).calc
    if band is None:
        found = band_edge_masses(calc)
    else:
        found = {"chosen": [Stencil(calculation_of(calc), k, spin).describe(band)]}
    if not found:
        raise EHTBError(
            "A metal has no band edges. Give --band and --k, or see `ehtb fermi` for the masses "
            "of its orbits."
        )
    report = Report.about(calc, "masses", gap=band is None)
    figure, lines = report.add_figure("masses", 4.3 * len(found), 4.0), report.lines
    frames = Frames.of(calc, read)
    data = {
        name: [_as_data(own) | frames.keys("k", own.k) for own in bands]
        for name, bands in found.items()
    }
    report.summary |= frames.cells | {"masses": data}
    for ax, (name, bands) in zip(figure.subplots(1, len(found), squeeze=False)[0], found.items()):
        first = bands[0]
        plot_effective_mass(calc, first.band, first.k, ax, spin=first.spin)
        title = f"{name.capitalize()} edge" if band is None else f"Band {first.band}"
        ax.set_title(title, loc="left")
        lines.append((title, f"{first.energy:.3f} eV at k = {vector_text(first.k)}"))
        lines += other_frames(data[name][0], "k", vector_text)
        lines += describe_masses(data[name], each=True)
        for own, entry in zip(bands, data[name]) if direction is not None else ():
            mass = effective_mass_along(calc, own.band, own.k, direction, own.spin)
            unit = as_direction("direction", direction).tolist()
            entry["along"] = {"direction": unit, "mass": _unless_flat(mass)}
            heading = f"  along {vector_text(direction)}"
            text = "flat" if abs(mass) > _FLAT else f"{mass:.4g} mₑ"
            lines.append((heading, f"band {own.band}: {text} (a Cartesian direction)"))
    return report


def run_carriers(
    source: Source, temperatures: Any, donors: float, acceptors: float, resolution: int | None
) -> Report:
    """Report the carriers and the chemical potential against temperature."""
    calc, donors = source.load().calc, as_number("--donors", donors, minimum=0)
    doping = donors - as_number("--acceptors", acceptors, minimum=0)
    kelvin = np.arange(50.0, 1001.0, 25.0) if temperatures is None else temperatures
    carriers = carrier_densities(calc, kelvin, doping=doping, resolution=resolution)
    report = Report.about(calc, "carriers", gap=True)
    figure = report.add_figure("carriers", 8.0, 3.6)
    for ax, potential in zip(figure.subplots(1, 2), (False, True)):
        plot_carriers(carriers, ax, potential=potential)
    names = ("temperatures", "chemical_potential", "electrons", "holes")
    data = {name: getattr(carriers, name) for name in names}
    rows, size = np.column_stack(list(data.values())), f"cm{carriers.dimensions}".rstrip("1")
    densities = [f"electrons_per_{size}", f"holes_per_{size}"]
    report.add_csv("carriers", ["temperature_K", "chemical_potential_eV", *densities], rows)
    unit, shown = per_size(carriers.dimensions), temperatures or (100, 300, 600, 1000)
    report.lines = [
        (f"{t:g} K", f"μ = {mu:.4f} eV, electrons {n:.3g} {unit}, holes {p:.3g} {unit}")
        for t, mu, n, p in rows
        if t in shown
    ]
    report.summary |= data | {"dimensions": carriers.dimensions, "doping": doping}
    return report
