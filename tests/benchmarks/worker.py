"""Measure one checkout of the package, in CPU time: `python worker.py CHECKOUT`.

Each line of input is a JSON list of a function's name and arguments, and each line of output
its result. Only what release 0.1.0 has may be used here.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, sys.argv[1])

from cases import CASES
from measure import best_time, clear_caches, own_peak

import ase_ehtb
from ase_ehtb.cli.main import main

KEPT = ("band_gap", "fermi_level", "symbols", "charges", "dos_at_fermi", "is_metal", "kpts")


def run(file, basis):
    """Return the seconds that `ehtb run` takes, and its results; None if it refuses."""
    clear_caches()
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            start = time.process_time()
            status = main(["run", file, "--basis", basis, "-o", folder])
            seconds = time.process_time() - start
        if status:
            return None
        summary = json.loads(Path(folder, "summary.json").read_text())
    return {"seconds": seconds} | {key: summary[key] for key in KEPT}


def case(name):
    """Return the seconds for the energy and then the charges of one of the `CASES`."""

    def compute():
        atoms = CASES[name].fresh()
        atoms.get_potential_energy()
        atoms.get_charges()

    return best_time(compute, budget=0.5, clock=time.process_time)[0]


if __name__ == "__main__":
    assert Path(ase_ehtb.__file__).is_relative_to(sys.argv[1]), "that is no checkout"
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        function = {"run": run, "case": case, "peak": own_peak}[name]
        print(json.dumps(function(*arguments)), flush=True)
