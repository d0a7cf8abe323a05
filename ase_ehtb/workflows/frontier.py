"""`ehtb frontier`: levels or bands about the Fermi level of a large cell."""

from functools import partial
from typing import Any

import numpy as np

from ase_ehtb.analysis.bands.frontier import frontier_bands, frontier_levels
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import finite
from ase_ehtb.plot.bands import plot_bands
from ase_ehtb.plot.frontier import plot_frontier_levels
from ase_ehtb.plot.style import add_title, energy_limits
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows import cluster, export
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source


def run_frontier(source: Source, scheduler: str | None, bands: bool, **given: Any) -> Report:
    """Report the levels at one point, or the bands along a path."""
    chosen = {name: value for name, value in given.items() if value is not None}
    bands = bands or "path" in chosen or "npoints" in chosen
    if bands and "k" in chosen:
        raise ParameterError("--k is for the levels at one point. For bands, give --path instead.")
    calc, name = source.load().calc, f"frontier_{'bands' if bands else 'levels'}"
    report = Report.about(calc, name, gap=True)
    summary, ax = report.summary, report.add_figure(name, 5.0, 4.0).subplots()
    add_title(ax, summary["formula"])
    with cluster.attached(calc, scheduler):
        if bands:
            curves = frontier_bands(calc, **chosen)
            fermi_level, energies = curves.efermi, np.vstack(list(curves.bands.values()))
            low, high = min(energies.min() - fermi_level, 0), max(energies.max() - fermi_level, 0)
            low, high = energy_limits((low, high), None, None, 0.04)
            plot_bands(curves, ax, emin=low, emax=high)
            report.files = {
                "frontier_bandstructure.json": partial(export.write_bands_json, bands=curves),
                "frontier_bands.csv": partial(export.write_bands_csv, bands=curves),
            }
            homo = energies[energies < fermi_level].max(initial=-np.inf)
            lumo = energies[energies >= fermi_level].min(initial=np.inf)
            if curves.is_metal():
                homo = lumo = fermi_level
            summary["points"] = len(curves.kpoints)
        else:
            levels = frontier_levels(calc, **chosen)
            plot_frontier_levels(levels, ax)
            table = export.level_table(levels.numbers, levels.energies, levels.occupations)
            report.add_csv(name, *table)
            fermi_level, homo, lumo = levels.fermi_level, levels.homo, levels.lumo
            summary["k"] = levels.k.tolist()
        calculation = calculation_of(calc, dense=False)
        summary |= {"orbitals": calculation.model.size, "electrons": calculation.filling.electrons}
    where = f"{summary['points']} points of a path" if bands else f"k = {summary['k']} alone"
    size = f"{len(calculation.atoms):,} atoms and {summary['orbitals']:,} orbitals"
    report.lines = [("Structure", f"{summary['formula']}, {size}"), ("Computed at", where)]
    found = {"Fermi level": fermi_level, "HOMO": homo, "LUMO": lumo, "Gap": lumo - homo}
    summary |= {key.lower().replace(" ", "_"): finite(value) for key, value in found.items()}
    report.lines += [(key, f"{value:.4f} eV") for key, value in found.items() if np.isfinite(value)]
    return report
