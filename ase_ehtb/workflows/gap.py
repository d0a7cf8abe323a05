"""`ehtb gap`: the estimated gaps of one crystal or several."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase_ehtb import progress
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.basis.caveats import CLOSE_VALLEYS
from ase_ehtb.calculators.estimate import BASIS, GapEstimate, check_elements, estimate_gap
from ase_ehtb.errors import EHTBError, EHTBWarning, warn
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.workflows.report import Report, patched
from ase_ehtb.workflows.setup import Source

_RESULTS = ("gap", "low", "high", "is_metal", "direct", "order")
_COLUMNS = ("source", "formula", *_RESULTS, "patched", "warnings", "error")
_HEADER = ("file", "formula", "gap (eV)", "80% interval", "kind", "order")


def run_gap(source: Source, files: Sequence[str]) -> Report:
    """Report each file's gap and interval. Among several, one that fails gets its message."""
    source = replace(source, calculator={"basis": BASIS})
    rows, notes = list[dict[str, Any]](), []
    for done, file in enumerate(files, start=1):
        label = f"{file}: " * (len(files) > 1)
        try:
            result, doubts = _estimate(replace(source, file=file), label)
        except EHTBError as error:
            if len(files) == 1:
                raise
            rows.append({"source": file, "error": str(error)})
            warn(f"{label}no gap. {error}")
        else:
            rows.append({"source": file} | describe(result) | {"warnings": doubts})
            notes += [label + note for note in result.notes]
        progress.report("structures", done, len(files))
    if all("error" in row for row in rows):
        raise EHTBError(f"No file gave a gap. {files[0]}: {rows[0]['error']}")
    notes += [CLOSE_VALLEYS] * any(row.get("gap") for row in rows)
    summary = {"basis": BASIS, "gaps": rows} | (rows[0] if len(rows) == 1 else {})
    report = Report("gap", summary, notes, [text_table(_HEADER, [*map(_line, rows)])])
    if len(rows) > 1:  # a lone file's patch is in the summary, as in every command
        report.lines = [
            ("Patched", f"{r['source']}: {r['patched']}") for r in rows if "patched" in r
        ]
    cells = [row | {"warnings": " ".join(row.get("warnings", ()))} for row in rows]
    report.add_csv("gap", _COLUMNS, [[row.get(name) for name in _COLUMNS] for row in cells])
    return report


def _estimate(source: Source, label: str) -> tuple[GapEstimate, list[str]]:
    """Return one file's estimate and warnings, which are also given with `label` before them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EHTBWarning)
        check_elements(atoms := source.read())
        result = estimate_gap(source.load(atoms))
    messages = list(dict.fromkeys(str(w.message) for w in caught if w.category is EHTBWarning))
    for message in messages:
        warn(label + message.removeprefix(f"{Path(source.file).name}: " * bool(label)))
    return result, messages


def describe(result: GapEstimate) -> dict[str, Any]:
    """Return an estimate as plain data; one without an interval has no figures."""
    calculation, known = calculation_of(result.calc), math.isfinite(result.high)
    values = vars(result) | {"direct": calculation.edges.direct}
    results = {name: values[name] if known else None for name in _RESULTS}
    return {"formula": formula_of(calculation.atoms), **results, **patched(calculation.atoms)}


def _line(row: dict[str, Any]) -> tuple[str, ...]:
    if "error" in row:
        return row["source"], "", "failed", "", "", ""
    if row["high"] is None:
        return row["source"], row["formula"], "unknown", "none", "", ""
    kind = "metal" if row["is_metal"] else "direct" if row["direct"] else "indirect"
    numbers = f"{row['gap']:.2f}", f"{row['low']:.2f} to {row['high']:.2f}"
    return row["source"], row["formula"], *numbers, kind, row["order"]
