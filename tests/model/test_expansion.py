"""Masses by perturbation theory, against finite differences of the exact bands."""

import numpy as np
import pytest
from ase.build import bulk, mx2

from ase_ehtb import EHTB
from ase_ehtb.analysis.fermi import masses
from ase_ehtb.solve.calculation import calculation_of

GAAS = bulk("GaAs", "zincblende", a=5.65)
CASES = {
    "warped and degenerate": (bulk("Si"), {}, (0, 0, 0), [0, 1, 2, 3]),
    "with a slope": (GAAS, {}, (0.11, 0.23, -0.07), [2, 4]),
    "crossing": (bulk("Si"), {}, (0.5, 0, 0.5), [0, 4]),
    "orthogonal": (GAAS, {"overlap": False}, (0.5, 0.5, 0.5), [4]),
    "spinors": (bulk("Ge"), {"soc": True}, (0, 0, 0), [2, 4, 6]),
    "layer": (mx2("MoS2", vacuum=5), {}, (1 / 3, 1 / 3, 0), [8, 9]),
}


@pytest.mark.parametrize("name", CASES)
def test_expansion_gives_the_masses_of_the_exact_bands(monkeypatch, name):
    atoms, keywords, k, bands = CASES[name]
    calculation, found = calculation_of(EHTB(atoms=atoms.copy(), **keywords)), []
    for size in (10**6, 0):
        monkeypatch.setattr(masses, "_EXPANDED_FROM", size)
        stencil = masses.Stencil(calculation, k, 0)
        found.append([stencil.describe(band) for band in bands])
    tolerance = 1e-2 if name == "crossing" else 1e-3  # what the differences settle to
    for exact, expanded in zip(*found):
        assert (exact.tensor is None) == (expanded.tensor is None)
        assert 1 / expanded.masses == pytest.approx(1 / exact.masses, tolerance, 1e-4, nan_ok=True)
        if exact.tensor is not None:
            assert expanded.tensor == pytest.approx(
                exact.tensor, abs=2e-3 * np.abs(exact.tensor).max()
            )
