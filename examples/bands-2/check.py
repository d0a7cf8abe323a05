"""Print how far the engine's levels are from the calculator's, and its slopes from differences."""

import export
import numpy as np
import parameters
from ase.build import bulk
from engine import Crystal, Hamiltonian, Tables

from ase_ehtb import EHTB

rng = np.random.default_rng(0)
values = parameters.centre() + rng.normal(0, 0.05, parameters.SHAPE)
step = rng.normal(0, 2e-3, parameters.SHAPE)
atoms = bulk("PbO", "wurtzite", a=3.9, c=6.3)
atoms.rattle(0.1)
crystal, kpts, bands = Crystal(atoms), np.array([[0.1, 0.2, 0.3]]), range(16, 24)


def solve(values):
    """Return the levels with spinors, and their raw slopes."""
    model = Hamiltonian(crystal, Tables(values))
    return model.solve(crystal.overlaps(model.tables, kpts, True), bands, model.coupling())[:2]


levels, raw = solve(values)
true = EHTB(atoms=atoms, basis=export.as_basis(values)).model.eigenvalues(kpts)[:, bands]
expected = (crystal.jacobian(raw[0]) * step[:, crystal.elements]).sum(axis=(1, 2))
change = (solve(values + step)[0] - solve(values - step)[0])[0] / 2
print("levels", np.abs(levels - true).max())
print("slopes", np.abs(change - expected).max() / np.abs(change).max())
