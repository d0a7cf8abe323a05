"""Effective masses and carriers as data, text and files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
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
from ase_ehtb.errors import EHTBError
from ase_ehtb.io.files import write_csv
from ase_ehtb.plot.carriers import plot_carriers, plot_effective_mass
from ase_ehtb.plot.fermi import vector_text
from ase_ehtb.plot.style import new_figure, save_figure
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows.summary import describe_masses

Lines = list[tuple[str, str]]


def _finite(values: np.ndarray) -> Any:
    """Return nested lists for JSON, with `None` for a mass that is infinite or undefined."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _as_data(own: BandMasses) -> dict[str, Any]:
    return {
        "band": own.band,
        "spin": own.spin,
        "k": own.k.tolist(),
        "energy": own.energy,
        "tensor": None if own.tensor is None else _finite(own.tensor),
        "directions": own.directions.tolist(),
        "masses": _finite(own.masses),
        "crossing": bool(np.isnan(own.masses).any()),
    }


def edge_masses(calc: Any) -> dict[str, list[dict[str, Any]]]:
    """Return the `masses` of summary.json: none unless a periodic structure has a gap."""
    calculation = calculation_of(calc)
    if not calculation.atoms.pbc.any() or calculation.edges.gap == 0:
        return {}
    return {name: [*map(_as_data, bands)] for name, bands in band_edge_masses(calc).items()}


def run_masses(
    calc: Any, directory: Path, point: tuple[int, Any, int] | None, direction: Any = None
) -> tuple[dict[str, Any], Lines]:
    """Draw masses.png for the band edges, or for one (band, k, spin), and return the masses."""
    if point is None:
        found = band_edge_masses(calc)
    else:
        found = {"chosen": [Stencil(calculation_of(calc), *point[1:]).describe(point[0])]}
    if not found:
        raise EHTBError(
            "A metal has no band edges. Give --band and --k, or see `ehtb fermi` for the masses "
            "of its orbits."
        )
    figure, lines = new_figure(4.3 * len(found), 4.0), []
    data = {name: [*map(_as_data, bands)] for name, bands in found.items()}
    for ax, (name, bands) in zip(figure.subplots(1, len(found), squeeze=False)[0], found.items()):
        first = bands[0]
        plot_effective_mass(calc, first.band, first.k, ax, spin=first.spin)
        title = f"Band {first.band}" if point else f"{name.capitalize()} edge"
        ax.set_title(title, loc="left")
        lines.append((title, f"{first.energy:.3f} eV at k = {vector_text(first.k)}"))
        lines += describe_masses(data[name], each=True)
        for own, entry in zip(bands, data[name]) if direction is not None else ():
            mass = effective_mass_along(calc, own.band, own.k, direction, own.spin)
            unit = as_direction("direction", direction).tolist()
            entry["along"] = {"direction": unit, "mass": _finite(np.array(mass))}
            heading = f"  along {vector_text(direction)}"
            lines.append((heading, f"band {own.band}: {mass:.4g} mₑ (a Cartesian direction)"))
    save_figure(figure, directory / "masses.png")
    return {"masses": data}, lines


def run_carriers(
    calc: Any, directory: Path, temperatures: Sequence[float] | None, options: Mapping[str, Any]
) -> tuple[dict[str, Any], Lines]:
    """Write carriers.png and carriers.csv, and return the curves."""
    kelvin = np.arange(50.0, 1001.0, 25.0) if temperatures is None else temperatures
    carriers = carrier_densities(calc, kelvin, **options)
    figure = new_figure(8.0, 3.6)
    for ax, potential in zip(figure.subplots(1, 2), (False, True)):
        plot_carriers(carriers, ax, potential=potential)
    save_figure(figure, directory / "carriers.png")
    names = ("temperatures", "chemical_potential", "electrons", "holes")
    data = {name: getattr(carriers, name) for name in names}
    rows, size = np.column_stack(list(data.values())), f"cm{carriers.dimensions}".rstrip("1")
    header = [
        "temperature_K",
        "chemical_potential_eV",
        f"electrons_per_{size}",
        f"holes_per_{size}",
    ]
    write_csv(directory / "carriers.csv", header, rows)
    unit, shown = per_size(carriers.dimensions), temperatures or (100, 300, 600, 1000)
    lines = [
        (f"{t:g} K", f"μ = {mu:.4f} eV, electrons {n:.3g} {unit}, holes {p:.3g} {unit}")
        for t, mu, n, p in rows
        if t in shown
    ]
    return data | {"dimensions": carriers.dimensions, "doping": options["doping"]}, lines
