"""Write simple molecular crystals for ../bands-1/run_dft.py: python make_molecular.py FILE.json.

They are hypothetical: one rigid molecule per cell, packed by Lennard-Jones forces.
"""

import json
import sys
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.geometry import minkowski_reduce
from scipy.optimize import minimize

CONTACT = {"H": 1.4, "C": 1.9, "N": 1.75, "O": 1.65, "S": 2.0}  # Å; a pair is at rest at their sum
SHIFTS = np.indices((5, 5, 5)).reshape(3, -1).T[:62] - 2  # one of each pair of neighbouring cells


def rings(centres, nitrogens=(), bond=1.40):
    """Return fused regular hexagons, with H on every carbon that has two neighbours."""
    corners = bond * np.exp(1j * np.pi / 3 * (np.arange(6) + 0.5))
    sites = np.unique((np.sqrt(3) * bond * np.array(centres)[:, None] + corners).round(6))
    symbols, places = ["N" if i in nitrogens else "C" for i in range(len(sites))], list(sites)
    for i, site in enumerate(sites):
        bonds = (site - sites)[np.abs(np.abs(site - sites) - bond) < 0.01]
        if len(bonds) == 2 and i not in nitrogens:
            symbols.append("H")
            places.append(site + 1.09 * bonds.sum() / abs(bonds.sum()))
    return Atoms(symbols, [(z.real, z.imag, 0) for z in places])


def packed(atoms):
    """Return the atoms in a cell of low energy."""
    radii, inside = np.array([CONTACT[s] for s in atoms.symbols]), atoms.positions

    def energy(x):
        apart = inside[:, None] - inside + (SHIFTS @ x.reshape(3, 3))[:, None, None]
        ratio = ((radii[:, None] + radii) ** 2 / (apart**2).sum(axis=3)) ** 3
        return (ratio**2 - 2 * ratio).sum() + 0.01 * abs(np.linalg.det(x.reshape(3, 3)))

    start = np.diag(np.ptp(inside, axis=0) + 3.6) + np.triu(np.full((3, 3), 0.5), 1).T
    cell = minkowski_reduce(minimize(energy, start.ravel(), method="L-BFGS-B").x.reshape(3, 3))[0]
    return Atoms(atoms.symbols, inside, cell=cell * np.sign(np.linalg.det(cell)), pbc=True)


def solids():
    """Return the crystals by name."""
    names = {"ethene": "C2H4", "butadiene": "butadiene", "benzene": "C6H6", "cyanogen": "NCCN"}
    names |= {"thiophene": "C4H4S", "furan": "C4H4O"}
    crystals = {name: packed(molecule(key)) for name, key in names.items()}
    crystals["naphthalene"] = packed(rings([0, 1]))
    crystals["pyrazine"] = packed(rings([0], nitrogens=(2, 3), bond=1.36))
    return {
        f"{name} packed": {
            "symbols": atoms.get_chemical_symbols(),
            "cell": atoms.cell.array.round(5).tolist(),
            "scaled_positions": atoms.get_scaled_positions().round(5).tolist(),
        }
        for name, atoms in crystals.items()
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(solids()))
