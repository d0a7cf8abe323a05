"""One structure's figure, curves and summary."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ase_ehtb.analysis.bands.structure import BandRoute, line_bands, projection_shape
from ase_ehtb.io.files import write_json
from ase_ehtb.plot.bands import energy_window, plot_bands
from ase_ehtb.plot.dos import plot_dos
from ase_ehtb.plot.levels import plot_levels
from ase_ehtb.plot.style import formula_text, new_figure, save_figure
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows import export
from ase_ehtb.workflows.masses import edge_masses
from ase_ehtb.workflows.summary import describe_gap, summarise

_MOST_PROJECTIONS = 2_000_000  # numbers in bandstructure.json; with more, it holds none


@dataclass(frozen=True)
class RunOptions:
    """What to draw. `emin` and `emax` count from the Fermi level."""

    path: str | None = None
    width: float | None = None
    emin: float | None = None
    emax: float | None = None
    by: str | None = None
    integrated: bool = False
    keep_cell: bool = False
    formats: tuple[str, ...] = ()  # figure formats beside PNG
    coop: bool = False
    bonds: list[str] | None = None
    distance: list[float] | None = None


def run(calc: Any, directory: Path, options: RunOptions) -> dict[str, Any]:
    """Write the figure and the curves into `directory`, and return the summary."""
    calculation = calculation_of(calc)
    periodic = bool(calculation.atoms.pbc.any())
    route = None
    if periodic or options.path is not None:
        route = BandRoute.choose(calculation, options.path, not options.keep_cell)
    summary: dict[str, Any] = summarise(calc) | {"masses": edge_masses(calc)}
    fermi_level = summary["fermi_level"]

    bands = None
    figure = new_figure((7.2 if periodic else 6.0) + 2.4 * options.coop, 4.6)
    widths = [2.6 if periodic else 1.4, 1] + [1.4] * options.coop
    left, right, *extra = figure.subplots(1, len(widths), width_ratios=widths)
    if route is not None:
        shape = projection_shape(route.model, len(route.path.sample(route.model.atoms)))
        bands = line_bands(calculation, route, np.prod(shape, dtype=float) <= _MOST_PROJECTIONS)
        low, high = energy_window(bands, options.emin, options.emax)
        plot_bands(bands, left, edges=calculation.edges, emin=low, emax=high)
    else:
        emin, emax = (None if e is None else fermi_level + e for e in (options.emin, options.emax))
        plot_levels(calc, left, emin=emin, emax=emax)
        low, high = np.array(left.get_ylim()) - fermi_level

    # The curves cover their default range, and more if the figure does.
    wide = options.emax is not None and options.emax > 10
    window: dict[str, Any]
    window = {"width": options.width, "emax": fermi_level + high if wide else None}
    dos, integrated = calc.get_dos(**window), calc.get_integrated_dos(**window)
    shown = integrated if options.integrated else None
    plot_dos(dos, right, by=options.by, integrated=shown, emin=low, emax=high)
    if options.coop:
        from ase_ehtb.analysis.bonding.curves import coop
        from ase_ehtb.plot.coop import plot_coop
        from ase_ehtb.workflows.bonding import write_bond_files

        curves = coop(calc, options.bonds, distance=options.distance, **window)
        plot_coop(curves, extra[0], integrated=options.integrated, emin=low, emax=high)
        summary["coop"] = write_bond_files(calc, curves, directory)
    for panel in (right, *extra):
        panel.set_ylabel("")
        panel.tick_params(labelleft=False)
    _add_title(figure, summary)

    for suffix in dict.fromkeys(("png", *options.formats)):
        save_figure(figure, directory / f"bands.{suffix}")
    write_json(directory / "dos.json", dos.as_dict())
    export.write_dos_csv(directory / "dos.csv", dos, integrated)
    if bands is None:
        export.write_levels_csv(directory / "levels.csv", calc)
    else:
        export.write_bands_json(directory / "bandstructure.json", bands)
        export.write_bands_csv(directory / "bands.csv", bands)
    return summary


def _add_title(figure: Figure, summary: dict[str, Any]) -> None:
    gap = describe_gap(summary)
    gap = gap.removeprefix("none: ") if gap.startswith("none") else f"gap {gap}"
    figure.axes[0].set_title(formula_text(summary["formula"]), loc="left", fontweight="bold")
    figure.axes[0].set_title(gap, loc="right", fontsize="medium")
