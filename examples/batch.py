"""Compute a folder of structures into an ASE database, and list them by their gaps.

Run it twice: the second time, nothing is computed.
"""

from pathlib import Path

from ase.db import connect

from ase_ehtb import run_batch

folder = Path(__file__).parent / "structures"
repairs = {"disorder": "average", "missing_atoms": "add-hydrogen"}  # or such files are refused
tally = run_batch(folder, "results.db", csv="results.csv", **repairs)
print(f"{tally.ok} ok, {tally.refused} refused, {tally.failed} failed")

for row in connect("results.db").select(status="ok", sort="band_gap"):
    gap = "a metal" if row.is_metal else f"{row.band_gap:.2f} eV"
    print(f"{Path(row.source).name:14} {row.formula:8} {gap}")
