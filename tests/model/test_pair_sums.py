"""Bloch sums by pairs of atoms, against the plain sum over all terms."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from ase.build import bulk, mx2

from ase_ehtb import EHTB

KPTS = np.array([(0.13, -0.37, 0.29), (0.5, 0.21, 0.0), (0.0, 0.0, 0.0)])
CELL = [(4.1, 0, 0), (0.7, 4.6, 0), (-0.9, 0.5, 5.2)]
PLACES = np.array([(0.1, 0.2, 0.15), (0.45, 0.1, 0.35), (1.2, -0.45, 0.3)])
STRUCTURES = {
    "one atom": bulk("Cu"),
    "s to f": Atoms("HCeFe", scaled_positions=PLACES, cell=CELL, pbc=True),
    "centred": Atoms("OTiHOTiH", scaled_positions=[*PLACES, *-PLACES], cell=CELL, pbc=True),
    "layer": mx2("MoS2", vacuum=5),
    "far apart": Atoms("H2", [(0, 0, 0), (0, 40, 0)], cell=(1.0, 80, 80), pbc=True),
    "no pairs": Atoms("H", cell=(60, 60, 60), pbc=True),
}


def plain_sum(terms, values, k):
    half = np.zeros((terms.size,) * 2, complex)
    phases = np.exp(2j * np.pi * terms.shifts @ k)[terms.cells]
    np.add.at(half, (terms.rows, terms.columns), values * phases)
    return half + half.conj().T


@pytest.mark.parametrize("overlap", [True, False])
@pytest.mark.parametrize("name", STRUCTURES)
def test_sums_equal_the_plain_ones(name, overlap):
    terms = EHTB(atoms=STRUCTURES[name].copy(), overlap=overlap).model.hoppings
    # Random factors spoil the proportion of H to S, which the first case makes use of.
    spoilt = replace(terms, h=terms.h * np.random.default_rng(0).random(len(terms.h)))
    for own in (terms, spoilt):
        values = [v for v in (own.h, own.s) if v is not None]
        for kpts, real in ((KPTS, False), (np.array([(0.5, 0, 0.5)]), True)):
            expected = [[plain_sum(own, v, k) for k in kpts] for v in values]
            assert np.array(own.pair_sums.sums(kpts, real)) == pytest.approx(
                np.array(expected), abs=1e-12
            )


@pytest.mark.parametrize("basis", ["classic", "bands-1"])
def test_real_form_gives_the_states_of_the_complex_problem(basis):
    model = EHTB(atoms=STRUCTURES["centred"].copy(), basis=basis).model
    assert model._inversion is not None
    states = model.eigenstates(KPTS)
    for k, levels, vectors, duals in zip(KPTS, states.energies, states.vectors, states.duals):
        h, s = model.matrices(k)
        assert levels == pytest.approx(scipy.linalg.eigh(h, s, eigvals_only=True), abs=1e-7)
        assert s @ vectors == pytest.approx(duals, abs=1e-9)
        assert h @ vectors == pytest.approx(duals * levels, abs=1e-7)
