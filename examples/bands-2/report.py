"""Print the errors in left_out.csv, calibrate the interval, and draw the parity plot.

python report.py [FIGURE.png]
"""

import csv
import sys

import data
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


def mean(found, key="error"):
    """Return the mean of a column."""
    return np.mean([row[key] for row in found])


def misses(found):
    """Return each error as a multiple of the shipped half width."""
    magnetic = (
        row["order"].endswith("magnetic") and row["order"] != "non-magnetic" for row in found
    )
    widths = [gap_errors.half_width(r["gap"], r["symbols"], m) for r, m in zip(found, magnetic)]
    return np.array([row["error"] for row in found]) / widths


def print_errors():
    """Print the mean errors by kind, and how well the interval holds."""
    for shares in (["validation"], ["test"], ["validation", "test"]):
        print("#", " and ".join(shares))
        for kind in MEASURED + COMPUTED:
            if not (found := rows([kind], shares)):
                continue
            closed = np.mean([row["gap"] < OPEN for row in found])
            print(f"{kind}: {len(found)} solids, {mean(found):.3f} eV, {closed:.0%} closed", end="")
            for name in ("hse06", "mbj", "pbe") if kind in MEASURED else ():
                print(
                    f"; {name} {np.mean([abs(r[name] - r['true']) for r in found if name in r]):.2f}",
                    end="",
                )
            if kind == "insulator":
                print(f"; under 6 eV {mean([row for row in found if row['true'] < 6]):.3f}", end="")
            print()
        if metals := rows(["metal"], shares):
            print(
                f"metal: {len(metals)} solids, {np.mean([r['gap'] > OPEN for r in metals]):.1%} open"
            )
            found = misses(rows(MEASURED, shares))
            print(
                f"interval: holds {np.mean(found <= 1):.0%}; 80% at {np.quantile(found, 0.8):.2f} widths"
            )
    held = misses([row | {"order": "ferromagnetic"} for row in rows(["magnet"])]) <= 1
    print(f"interval of magnets: holds {held.mean():.0%} of HSE's gaps")
    both = [r for r in rows(("metal", *MEASURED, *COMPUTED)) if r["order"] == "non-magnetic"]
    apart = np.abs([float(row["engine"]) - row["gap"] for row in both])
    print(
        f"engine against calculator, {len(both)} solids: mean {apart.mean():.3f}, most {apart.max():.2f} eV"
    )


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
