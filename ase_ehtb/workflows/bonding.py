"""`ehtb coop`, `cohp`, `cobi` and `populations`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ase_ehtb.analysis.bonding.convert import kind_of
from ase_ehtb.analysis.bonding.curves import bond_curves
from ase_ehtb.analysis.bonding.export import bond_list, write_coop_csv
from ase_ehtb.analysis.bonding.populations import populations
from ase_ehtb.analysis.bonding.selection import names_atoms
from ase_ehtb.analysis.bonding.table import TABLES
from ase_ehtb.analysis.dos.integration import Integration
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.io.files import write_json
from ase_ehtb.plot.coop import plot_coop
from ase_ehtb.plot.populations import plot_populations
from ase_ehtb.plot.style import add_title
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import CompleteCohp

_MOST_LINES = 60  # of a table on the terminal


def suited_to(source: Source, bonds: Sequence[str] | None) -> Source:
    """Return the source, with the file's own cell if a bond names atoms by number."""
    return replace(source, keep_cell=source.keep_cell or any(map(names_atoms, bonds or ())))


def _shortened(table: str, file: str) -> str:
    """Return a table's first lines, and where the rest is."""
    lines = table.splitlines()
    if len(lines) <= _MOST_LINES + 1:
        return table
    return "\n".join([*lines[:_MOST_LINES], f"… {len(lines) - _MOST_LINES} more in {file}"])


def curve_top(calc: CalculatorLike, width: float | None, emax: float | None) -> float | None:
    """Return the absolute `emax` of curves that a figure shows up to `emax` above E_F."""
    calculation = calculation_of(calc)
    if emax is None:
        return None
    usual = Integration.choose(calculation, width).grid[-1]
    return calculation.fermi_level + emax if calculation.fermi_level + emax > usual else None


def add_bond_files(
    report: Report, calc: CalculatorLike, curves: "CompleteCohp"
) -> list[dict[str, Any]]:
    """Add the curves as JSON and CSV, and their bonds as CSV. Returns the list of bonds."""
    kind, bonds = kind_of(curves), bond_list(calculation_of(calc), curves)
    report.files[f"{kind.lower()}.json"] = lambda path: write_json(path, curves.as_dict())
    report.files[f"{kind.lower()}.csv"] = partial(write_coop_csv, curves=curves)
    header = ["label", "elements", "i", "j", "shift_a", "shift_b", "shift_c", "count", "length_A"]
    rows = [[*row[:4], *row[4], *row[5:]] for row in (list(bond.values()) for bond in bonds)]
    report.add_csv(f"{kind.lower()}_bonds", [*header, f"I{kind}"], rows)
    return bonds


def run_curves(
    command: str,
    source: Source,
    bonds: Sequence[str] | None,
    distance: Sequence[float] | None,
    by: str | None,
    width: float | None,
    emin: float | None,
    emax: float | None,
) -> Report:
    """Report the "coop", "cohp" or "cobi" curves of bonds, and their integrals."""
    calc = suited_to(source, bonds).load().calc
    grid = width, None, curve_top(calc, width, emax), None
    curves = bond_curves(command, calc, bonds, distance, by in ("shell", "orbital"), grid)
    report = Report.about(calc, f"{command}_summary")
    figure = report.add_figure(command, 4.6, 5.2)
    plot_coop(curves, figure.subplots(), by=by, integrated=True, emin=emin, emax=emax)
    add_title(figure, report.summary["formula"])
    report.summary["bonds"] = found = add_bond_files(report, calc, curves)
    integral = f"I{command.upper()}" + " (eV)" * (command == "cohp")
    header = ["label", "elements", "i", "j", "shift", "count", "length (Å)", integral]
    shown = (bond | {"shift": " ".join(f"{n:2d}" for n in bond["shift"])} for bond in found)
    table = text_table(header, [list(bond.values()) for bond in shown])
    report.tables = [_shortened(table, f"{command}_bonds.csv")]
    return report


def run_populations(
    source: Source, bonds: Sequence[str] | None, by: Sequence[str] | None, **chosen: Any
) -> Report:
    """Report the populations: every table as a file, and those of `by` in the summary too."""
    calc, shown = suited_to(source, bonds).load().calc, by or ("atom", "shell", "bond")
    result = populations(calc, bonds, **chosen)
    report = Report.about(calc, "populations")
    figure = report.add_figure("populations", 8.0, 4.4)
    for ax, part in zip(figure.subplots(1, 2), ("shell", "bond")):
        plot_populations(result, ax, by=part)
    add_title(figure, report.summary["formula"])
    names = {part: f"populations_{part.replace('-', '_')}.csv" for part in TABLES}
    report.files = {name: partial(result.write_csv, by=part) for part, name in names.items()}
    report.summary |= {"title": result.title, "tables": {part: result.by(part) for part in shown}}
    tables = [_shortened(result.table(part), names[part]) for part in shown]
    report.tables = [result.title, *tables, result.totals()]
    return report
