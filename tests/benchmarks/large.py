"""The cost of a few levels of a long carbon nanotube."""

import json
import subprocess
import sys
import time

import numpy as np
from ase.build import nanotube
from measure import own_peak

from ase_ehtb import EHTB

ENERGY, COUNT = -10.5, 10  # eV, inside the gap of the (10, 0) tube; levels


def tube(natoms):
    """Return a periodic (10, 0) tube, whose cell has 40 atoms, with a new calculator."""
    atoms = nanotube(10, 0, length=natoms // 40)
    atoms.calc = EHTB()
    return atoms


def folded_levels(natoms):
    """Return the same levels from dense matrices: those of one cell, at the points that fold."""
    cells = natoms // 40
    levels = tube(40).calc.model.eigenvalues([(0, 0, i / cells) for i in range(cells)]).ravel()
    return np.sort(levels[np.argsort(np.abs(levels - ENERGY))[:COUNT]])


def _measure(natoms):
    atoms = tube(natoms)
    start = time.perf_counter()
    levels = atoms.calc.model.eigenvalues_near(ENERGY, COUNT)
    wall = time.perf_counter() - start
    peak = own_peak()
    error = float(np.abs(levels - folded_levels(natoms)).max())
    return {"atoms": len(atoms), "seconds": wall, "peak_gb": peak, "error_ev": error}


def nanotube_cost(natoms):
    """Build the model and find its levels, in a new interpreter.

    Returns `atoms`, `seconds` of wall time, `peak_gb` of resident memory, and
    `error_ev`, the largest difference from `folded_levels`.
    """
    command = [sys.executable, __file__, str(natoms)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


if __name__ == "__main__":
    print(json.dumps(_measure(int(sys.argv[1]))))
