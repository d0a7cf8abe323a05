"""Predict the solids that a stage of the fit has not seen.

python score.py DIRECTORY validation|test

Each gap is added to left_out.csv as it comes, so a run can be resumed. Measured solids get
`estimate_gap`. The HSE solids are too many for that, and get the fit's engine; a sample of those in
the test share gets both.
"""

import csv
import sys
import warnings
from pathlib import Path

import data
import elements as el
import export
import numpy as np
from engine import Hamiltonian, Tables
from magnets import Magnet
from problem import MAGNETIC
from targets import Gap
from threadpoolctl import threadpool_limits

from ase_ehtb import EHTBError
from ase_ehtb.calculators import estimate

TABLE = data.HERE / "left_out.csv"
COLUMNS = ("solid", "kind", "share", "reference", "engine", "calculator", "order")
LAST_BLIND_STAGE = {"validation": "training", "test": "validation"}


def kind_of(solid):
    """Return the kind of an HSE solid, or `None` for a gap too narrow to judge."""
    symbols, gap = set(solid["symbols"]), solid["gap"]
    if gap <= 0.3:
        return None if gap else "metal"
    return "magnet" if symbols & MAGNETIC else "La, Lu" if symbols & {"La", "Lu"} else "insulator"


def engine_gap(solid, tables):
    """Return the gap with spinors where the set has them; with a U, a ferromagnet's without."""
    given, symbols = ("", "", data.structure(solid), 1, 1), solid["symbols"]
    if el.correlated(symbols):
        (target := Magnet(*given)).evaluate(tables, 2)
    elif (target := Gap(*given, not el.HEAVY.isdisjoint(symbols), 16)).crystal.electrons % 2:
        return 0.0
    else:
        target.survey(Hamiltonian(target.crystal, tables), 5)
    return max(float(target.state["gap"]), 0.0)


def calculated(solid):
    """Return the gap and order of `estimate_gap`."""
    try:
        result = estimate.estimate_gap(data.structure(solid))
    except EHTBError as error:
        return "", type(error).__name__
    return round(result.gap, 3), result.order


def main(directory, share):
    """Score the share's solids that are not in the table yet."""
    values = np.load(directory / f"{LAST_BLIND_STAGE[share]}.npy")
    tables, estimate.BASIS = Tables(values), export.as_basis(values)
    solids = [(n, "simple", s) for n, s in data.SIMPLE.items()]
    solids += [(n, "complex", s) for n, s in data.COMPLEX.items() if "Th" not in s["symbols"]]
    solids += [(n, kind, s) for n, s in data.HSE.items() if (kind := kind_of(s))]
    solids = [entry for entry in solids if data.share(entry[2]["symbols"]) == share]
    if not TABLE.exists():
        TABLE.write_text(",".join(COLUMNS) + "\n")
    done = {tuple(row[:2]) for row in csv.reader(TABLE.read_text().splitlines())}
    for i, (name, kind, solid) in enumerate(solids):
        if (name, kind) in done:
            continue
        checked = share == "test" and i % (3 if kind == "magnet" else 10) == 0
        found = calculated(solid) if checked or kind in ("simple", "complex") else ("", "")
        row = name, kind, share, solid["gap"], round(engine_gap(solid, tables), 3), *found
        with TABLE.open("a") as file:
            csv.writer(file, lineterminator="\n").writerow(row)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    main(Path(sys.argv[1]), sys.argv[2])
