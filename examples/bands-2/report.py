"""Print the errors in left_out.csv, calibrate the interval, and draw the parity plot.

python report.py [FIGURE.png]
"""

import csv
import sys
from itertools import pairwise

import data
import elements
import numpy as np
from matplotlib.figure import Figure

from ase_ehtb.basis import gap_errors

MEASURED, COMPUTED = ("simple", "complex"), ("insulator", "La, Lu", "magnet")
LABELS = {"insulator": "other insulators", "La, Lu": "with La or Lu", "magnet": "with V to Ni"}
OPEN = 0.02  # eV


def rows(kinds, shares=("validation", "test")):
    """Return the table's rows of these kinds, with `gap` and `error` in eV."""
    found = []
    for row in csv.DictReader((data.HERE / "left_out.csv").read_text().splitlines()):
        if row["kind"] in kinds and row["share"] in shares:
            gap, true = float(row["calculator"] or row["engine"]), float(row["reference"])
            solid = (data.MEASURED if row["kind"] in MEASURED else data.HSE)[row["solid"]]
            found.append(row | solid | {"true": true, "gap": gap, "error": abs(gap - true)})
    return found


def mean(found):
    """Return the mean absolute error."""
    return np.mean([row["error"] for row in found])


def held(found, magnetic=False):
    """Return the share of the gaps that lie in the shipped interval."""
    ends = [
        gap_errors.interval(
            r["gap"], r["symbols"], magnetic or r["order"] not in ("", "non-magnetic")
        )
        for r in found
    ]
    return np.mean([low <= row["true"] <= high for row, (low, high) in zip(found, ends)])


def print_kind(kind, found):
    """Print one kind's mean error, beside those of DFT or that of its narrower gaps."""
    closed = np.mean([row["gap"] < OPEN for row in found])
    parts = [f"{kind}: {len(found)} solids, {mean(found):.3f} eV, {closed:.0%} closed"]
    for name in ("pbe", "hse06", "mbj") if kind in MEASURED else ():
        errors = [abs(row[name] - row["true"]) for row in found if name in row]
        parts.append(f"{name} {np.mean(errors):.2f}")
    if kind == "insulator":
        parts.append(f"under 6 eV {mean([row for row in found if row['true'] < 6]):.3f}")
    print("; ".join(parts))


def print_errors():
    """Print the mean errors by kind, and how well the interval holds."""
    for shares in (["validation"], ["test"], ["validation", "test"]):
        print("#", " and ".join(shares))
        for kind in MEASURED + COMPUTED:
            print_kind(kind, rows([kind], shares))
        opened = [row["gap"] > OPEN for row in rows(["metal"], shares)]
        print(f"metal: {len(opened)} solids, {np.mean(opened):.1%} open")
        print(f"the interval holds {held(rows(MEASURED, shares)):.0%}")
    print(f"that of magnets holds {held(rows(['magnet']), True):.0%} of HSE's gaps")
    with_u = [row for row in rows(["metal", "magnet"]) if elements.correlated(row["symbols"])]
    for low, high in pairwise([0.1, gap_errors.MAY_BE_METAL, np.inf]):
        metals = [row["true"] == 0 for row in with_u if low < row["gap"] < high]
        print(f"with U and a gap of {low} to {high} eV: {sum(metals)} of {len(metals)} are metals")
    both = [r for r in rows(("metal", *MEASURED, *COMPUTED)) if r["order"] == "non-magnetic"]
    apart = [abs(float(row["engine"]) - row["gap"]) for row in both]
    print(f"engine against calculator, {len(both)} solids: {np.mean(apart):.3f} eV on average")


def draw(path):
    """Save the left-out gaps against the measured and the HSE ones."""
    figure = Figure((8, 4), layout="constrained")
    for ax, kinds, name, top in zip(
        figure.subplots(1, 2), (MEASURED, COMPUTED), ("Measured", "HSE"), (15, 12)
    ):
        ax.plot([0, top], [0, top], color="0.6", lw=0.8, zorder=0)
        for kind, marker in zip(kinds, "os^"):
            found = rows([kind])
            points = np.transpose([(row["true"], row["gap"]) for row in found])
            label = f"{LABELS.get(kind, kind)} ({len(found)}): {mean(found):.2f} eV"
            ax.scatter(*points, 14, marker=marker, alpha=0.7, lw=0, label=label, clip_on=False)
        ax.set(
            xlim=(0, top),
            ylim=(0, 15.5),
            xlabel=f"{name} gap (eV)",
            ylabel="bands-2, left out (eV)",
        )
        ax.legend(frameon=False, loc="upper left", title="Mean absolute error", alignment="left")
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    print_errors()
    if sys.argv[1:]:
        draw(sys.argv[1])
