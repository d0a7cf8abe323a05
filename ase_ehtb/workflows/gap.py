"""`ehtb gap`: the estimated gaps of one crystal or several."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ase_ehtb import progress
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.calculators.estimate import BASIS, GapEstimate, estimate_gap
from ase_ehtb.errors import EHTBError, EHTBWarning, warn
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source

_COLUMNS = ("source", "formula", "gap", "low", "high", "is_metal", "direct", "order", "error")
_HEADER = ("file", "formula", "gap (eV)", "80% interval", "kind", "order")


def run_gap(source: Source, files: Sequence[str]) -> Report:
    """Report each file's gap and interval. Among several, one that fails gets its message."""
    source = replace(source, calculator={"basis": BASIS})
    rows, notes = [], []
    for done, file in enumerate(files, start=1):
        label = f"{file}: " * (len(files) > 1)
        try:
            result = _estimate(replace(source, file=file), label)
        except EHTBError as error:
            if len(files) == 1:
                raise
            rows.append({"source": file, "error": str(error)})
            warn(f"{label}no gap. {error}")
        else:
            rows.append({"source": file} | describe(result))
            notes += [label + note for note in result.notes]
        progress.report("structures", done, len(files))
    if all("error" in row for row in rows):
        raise EHTBError(f"No file gave a gap. {files[0]}: {rows[0]['error']}")
    summary = {"basis": BASIS, "gaps": rows} | (rows[0] if len(rows) == 1 else {})
    report = Report("gap", summary, notes, [text_table(_HEADER, [*map(_line, rows)])])
    report.add_csv("gap", _COLUMNS, [[row.get(name) for name in _COLUMNS] for row in rows])
    return report


def _estimate(source: Source, label: str) -> GapEstimate:
    """Return one file's estimate, with `label` before each of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EHTBWarning)
        result = estimate_gap(source.load())
    for message in dict.fromkeys(str(w.message) for w in caught if w.category is EHTBWarning):
        warn(label + message)
    return result


def describe(result: GapEstimate) -> dict[str, Any]:
    """Return an estimate as plain data."""
    calculation = calculation_of(result.calc)
    return {
        "formula": formula_of(calculation.atoms),
        **{name: getattr(result, name) for name in ("gap", "low", "high", "is_metal", "order")},
        "direct": calculation.edges.direct,
    }


def _line(row: dict[str, Any]) -> tuple[str, ...]:
    if "error" in row:
        return row["source"], "", "failed", "", "", ""
    kind = "metal" if row["is_metal"] else "direct" if row["direct"] else "indirect"
    numbers = f"{row['gap']:.2f}", f"{row['low']:.2f} to {row['high']:.2f}"
    return row["source"], row["formula"], *numbers, kind, row["order"]
