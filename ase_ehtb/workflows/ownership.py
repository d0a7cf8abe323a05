"""Tell whether the results in a folder are those of another input."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ase.formula import Formula

from ase_ehtb.io.files import same_file

_CURVES = re.compile(r"(.*bandstructure|dos|co(op|hp|bi))\.json")  # large, and name no input


def other_owner(directory: Path, results: Iterable[str], summary: Mapping[str, Any]) -> str | None:
    """Return a word for the input behind `results`, unless that is the input of `summary`.

    Each command's summary names its input. Version 0.1.0 wrote none for some commands, and
    results that no summary accounts for may be anyone's.
    """
    names = sorted(results, key=lambda name: (name != "summary.json", name))
    records = (_read(directory / n) for n in names if n.endswith(".json") and not _CURVES.match(n))
    owners = [inputs for record in records if (inputs := _inputs(record))]
    ours = _inputs(summary)
    for theirs in owners:
        if len(theirs) != len(ours) or not all(map(_is_same, theirs, ours)):
            return re.sub(r"\W", "", str(theirs[0].get("formula") or ""))[:40] or "earlier"
    return "earlier" if names and not owners else None


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError):
        return None


def _inputs(record: Any) -> list[Mapping[str, Any]]:
    """Return the entries that name a `source`: the summary, or the rows of `fit` or `gap`."""
    if not isinstance(record, Mapping):
        return []
    lists = (record[key] for key in ("references", "gaps") if isinstance(record.get(key), list))
    rows = [row for own in lists for row in own if isinstance(row, Mapping)]
    entries = rows or [record]
    named = [entry for entry in entries if "source" in entry]
    return sorted(named, key=lambda entry: os.path.basename(str(entry["source"])))


def _is_same(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    """An edited file is the same input, until it holds another compound."""
    sources, formulas = (a["source"], b["source"]), (a.get("formula"), b.get("formula"))
    return (
        (sources[0] == sources[1] or same_file(*map(str, sources)))
        and a.get("block") == b.get("block")
        and (None in formulas or _ratios(formulas[0]) == _ratios(formulas[1]))
    )


def _ratios(formula: Any) -> object:
    try:
        return Formula(str(formula)).reduce()[0].count()
    except ValueError:
        return formula
