"""`ehtb run`: one structure's figure, curves and summary."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ase_ehtb.analysis.bands.structure import BandRoute, drawn_bands, projection_shape
from ase_ehtb.analysis.bonding.curves import coop as coop_curves
from ase_ehtb.plot.bands import energy_window, plot_bands
from ase_ehtb.plot.coop import plot_coop
from ase_ehtb.plot.dos import plot_dos
from ase_ehtb.plot.levels import plot_levels
from ase_ehtb.plot.style import add_title
from ase_ehtb.plot.windows import band_window
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows import bonding, cluster, export
from ase_ehtb.workflows.frames import Frames
from ase_ehtb.workflows.masses import edge_masses
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source
from ase_ehtb.workflows.summary import describe, describe_gap, summarise

_MOST_PROJECTIONS = 2_000_000  # numbers in bandstructure.json; with more, it holds none


def run(
    source: Source,
    scheduler: str | None,
    path: str | None,
    width: float | None,
    emin: float | None,
    emax: float | None,
    by: str | None,
    integrated: bool,
    coop: bool,
    bonds: Sequence[str] | None,
    distance: Sequence[float] | None,
    html: bool,
) -> Report:
    """Report the bands or levels, the DOS and the charges. `emin` and `emax` count from E_F."""
    source, coop = bonding.suited_to(source, bonds), bool(coop or bonds or distance)
    calc = source.load(read := source.read()).calc
    with cluster.attached(calc, scheduler):
        calculation, route, bands, curves = calculation_of(calc), None, None, None
        calculation.expect_shares("orbital")
        if calculation.atoms.pbc.any() or path is not None:
            route = BandRoute.choose(calculation, path, not source.keep_cell)
        summary: dict[str, Any] = summarise(calc) | {"masses": edge_masses(calc)}
        frames = Frames.of(calc, read)
        summary |= frames.cells
        for key in ("k_vbm", "k_cbm"):
            summary |= frames.keys(key, summary[key])
        report = Report("summary", summary, summary["notes"], lines=describe(summary))
        fermi_level = summary["fermi_level"]

        figure = report.add_figure("bands", (7.2 if route else 6.0) + 2.4 * coop, 4.6)
        widths = [2.6 if route else 1.4, 1] + [1.4] * coop
        left, right, *extra = figure.subplots(1, len(widths), width_ratios=widths)
        if route is not None:
            shape = projection_shape(route.model, len(route.path.sample(route.model.atoms)))
            projected = bool(np.prod(shape, dtype=float) <= _MOST_PROJECTIONS)
            bands = drawn_bands(calculation, route, projected, lambda e: band_window(e, emin, emax))
            low, high = energy_window(bands, emin, emax)
            plot_bands(bands, left, edges=calculation.edges, emin=low, emax=high)
            report.files["bandstructure.json"] = partial(export.write_bands_json, bands=bands)
            report.files["bands.csv"] = partial(export.write_bands_csv, bands=bands)
        else:
            bottom, top = (None if e is None else fermi_level + e for e in (emin, emax))
            plot_levels(calc, left, emin=bottom, emax=top)
            low, high = np.array(left.get_ylim()) - fermi_level
            spins = range(calc.get_number_of_spins())
            levels = [calc.get_eigenvalues(spin=spin) for spin in spins]
            electrons = [calc.get_occupation_numbers(spin=spin) for spin in spins]
            report.add_csv("levels", *export.level_table(range(len(levels[0])), levels, electrons))

        # The curves cover their default range, and more if the figure does.
        window: dict[str, Any] = {"width": width, "emax": bonding.curve_top(calc, width, high)}
        dos, sums = calc.get_dos(**window), calc.get_integrated_dos(**window)
        plot_dos(dos, right, by=by, integrated=sums if integrated else None, emin=low, emax=high)
        report.files["dos.json"] = partial(export.write_dos_json, dos=dos)
        report.files["dos.csv"] = partial(export.write_dos_csv, dos=dos, integrated=sums)
        if coop:
            curves = coop_curves(calc, bonds, distance=distance, **window)
            plot_coop(curves, extra[0], integrated=integrated, emin=low, emax=high)
            summary["coop"] = bonding.add_bond_files(report, calc, curves)
        gap = describe_gap(summary)
        gap = gap.removeprefix("none: ") if gap.startswith("none") else f"gap {gap}"
        if html:
            from ase_ehtb.workflows import page

            states = page.states_figure(calculation, route, bands, (low, high), dos, by, curves)
            page.add_page(report, calculation, read, states, bands, width, gap)
    for panel in (right, *extra):
        panel.set_ylabel("")
        panel.tick_params(labelleft=False, left=route is not None)
    add_title(left, summary["formula"])
    left.set_title(gap, loc="right", fontsize="medium")
    return report
