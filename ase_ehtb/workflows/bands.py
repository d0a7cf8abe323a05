"""`ehtb fat-bands` and `ehtb joined-bands`."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from ase_ehtb.analysis.bands.fat import fat_bands
from ase_ehtb.analysis.bands.joining import joined_bands
from ase_ehtb.plot.fat_bands import plot_fat_bands
from ase_ehtb.plot.joined_bands import plot_joined_bands
from ase_ehtb.plot.style import add_title
from ase_ehtb.workflows.export import write_bands_csv
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source


def run_fat_bands(
    source: Source, by: Any, emin: float | None, emax: float | None, scale: float, **path: Any
) -> Report:
    """Report the bands with the share of each group of orbitals."""
    calc, groups = source.load().calc, by[0] if by and len(by) == 1 else by
    fat = fat_bands(calc, groups, primitive=not source.keep_cell, **path)
    report = Report.about(calc, "fat_bands", gap=calc.get_band_edges().gap > 0)
    for spin, ax in enumerate(_panels(report, 7.0, len(fat.bands.bands))):
        plot_fat_bands(fat, ax, spin=spin, emin=emin, emax=emax, scale=scale)
    report.files["fat_bands.csv"] = fat.write_csv
    report.summary |= {"fermi_level": fat.bands.efermi, "groups": list(fat.weights)}
    report.lines = [("Groups", ", ".join(fat.weights))]
    return report


def run_joined_bands(source: Source, emin: float | None, emax: float | None, **path: Any) -> Report:
    """Report the bands followed through their crossings."""
    calc, tolerance = source.load().calc, path["tolerance"]
    bands = joined_bands(calc, primitive=not source.keep_cell, projections=False, **path)
    report = Report.about(calc, "joined_bands", gap=calc.get_band_edges().gap > 0)
    count = bands.nb_bands
    for spin, ax in enumerate(_panels(report, 6.4, len(bands.bands))):
        plot_joined_bands(bands, ax, spin=spin, emin=emin, emax=emax)
    report.files["joined_bands.csv"] = partial(write_bands_csv, bands=bands)
    report.summary |= {"fermi_level": bands.efermi, "bands": count, "tolerance": tolerance}
    report.lines = [("Bands", f"{count}, which cross where they come within {tolerance:g} eV")]
    return report


def _panels(report: Report, width: float, spins: int) -> list[Axes]:
    figure = report.add_figure(str(report.name), width, 1 + 3.6 * spins)
    panels = list(figure.subplots(spins, squeeze=False).flat)
    for ax, name in zip(panels, [""] if spins == 1 else [", spin up", ", spin down"]):
        add_title(ax, report.summary["formula"] + name)
    return panels
