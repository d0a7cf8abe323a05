"""One structure's bond curves and populations, as figures, files and text."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ase_ehtb.analysis.bonding.convert import kind_of
from ase_ehtb.analysis.bonding.curves import bond_curves
from ase_ehtb.analysis.bonding.export import bond_list, write_coop_csv
from ase_ehtb.analysis.bonding.table import TABLES, Populations
from ase_ehtb.analysis.dos.integration import Integration
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.io.files import write_csv, write_json
from ase_ehtb.plot.coop import plot_coop
from ase_ehtb.plot.populations import plot_populations
from ase_ehtb.plot.style import formula_text, new_figure, save_figure
from ase_ehtb.solve.calculation import calculation_of

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import CompleteCohp

_MOST_LINES = 60  # of a table on the terminal


def save_titled(figure: Figure, calc: Any, stem: Path, formats: Sequence[str]) -> None:
    """Put the formula above a figure, and save it as PNG and in the other formats."""
    formula = calculation_of(calc).atoms.get_chemical_formula("metal")
    figure.suptitle(formula_text(formula), x=0.02, ha="left", fontweight="bold")
    for suffix in dict.fromkeys(("png", *formats)):
        save_figure(figure, stem.with_name(f"{stem.name}.{suffix}"))


def shortened(table: str, file: str) -> str:
    """Return a table's first lines, and where the rest is."""
    lines = table.splitlines()
    if len(lines) <= _MOST_LINES + 1:
        return table
    return "\n".join([*lines[:_MOST_LINES], f"… {len(lines) - _MOST_LINES} more in {file}"])


def curve_top(calc: Any, width: float | None, emax: float | None) -> float | None:
    """Return the absolute `emax` of curves that a figure shows up to `emax` above E_F."""
    calculation = calculation_of(calc)
    if emax is None:
        return None
    usual = Integration.choose(calculation, width).grid[-1]
    return calculation.fermi_level + emax if calculation.fermi_level + emax > usual else None


def write_bond_files(calc: Any, curves: "CompleteCohp", directory: Path) -> list[dict[str, Any]]:
    """Write the curves as JSON and CSV, and their bonds as CSV. Returns the list of bonds."""
    kind, bonds = kind_of(curves), bond_list(calculation_of(calc), curves)
    write_json(directory / f"{kind.lower()}.json", curves.as_dict())
    write_coop_csv(directory / f"{kind.lower()}.csv", curves)
    header = ["label", "elements", "i", "j", "shift_a", "shift_b", "shift_c", "count", "length_A"]
    rows = ([*row[:4], *row[4], *row[5:]] for row in (list(bond.values()) for bond in bonds))
    write_csv(directory / f"{kind.lower()}_bonds.csv", [*header, f"I{kind}"], rows)
    return bonds


def describe_bonds(kind: str, bonds: list[dict[str, Any]]) -> str:
    """Return the list of bonds as a table."""
    integral = f"I{kind.upper()}" + " (eV)" * (kind == "cohp")
    header = ["label", "elements", "i", "j", "shift", "count", "length (Å)", integral]
    shown = (bond | {"shift": " ".join(f"{n:2d}" for n in bond["shift"])} for bond in bonds)
    table = text_table(header, [list(bond.values()) for bond in shown])
    return shortened(table, f"{kind}_bonds.csv")


def run_curves(
    kind: str,
    calc: Any,
    directory: Path,
    bonds: Any,
    *,
    distance: Any,
    by: str | None,
    width: float | None,
    emin: float | None,
    emax: float | None,
    formats: Sequence[str],
) -> str:
    """Write the "coop", "cohp" or "cobi" figure and files, and return the table of bonds."""
    grid = width, None, curve_top(calc, width, emax), None
    curves = bond_curves(kind, calc, bonds, distance, by in ("shell", "orbital"), grid)
    figure = new_figure(4.6, 5.2)
    plot_coop(curves, figure.subplots(), by=by, integrated=True, emin=emin, emax=emax)
    save_titled(figure, calc, directory / kind, formats)
    return describe_bonds(kind, write_bond_files(calc, curves, directory))


def run_populations(
    result: Populations, calc: Any, directory: Path, tables: Sequence[str], formats: Sequence[str]
) -> str:
    """Write the figure and every table, and return the chosen tables as text."""
    figure = new_figure(8.0, 4.4)
    for ax, by in zip(figure.subplots(1, 2), ("shell", "bond")):
        plot_populations(result, ax, by=by)
    save_titled(figure, calc, directory / "populations", formats)
    files = {by: f"populations_{by.replace('-', '_')}.csv" for by in TABLES}
    for by, name in files.items():
        result.write_csv(directory / name, by)
    texts = [shortened(result.table(by), files[by]) for by in tables]
    return "\n\n".join([result.title, *texts, result.totals()])
