"""Bad input is an `EHTBError` that names the cause."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from systems import attach, system

from ase_ehtb import EHTB, EHTBError, EHTBWarning, LimitError, OverlapError, ParameterError


@pytest.mark.parametrize(
    ("atoms", "cause"),
    [
        (Atoms("Cf"), "no parameters for the element Cf"),
        (Atoms("X"), "no parameters for the element X"),
        (Atoms(), "no atoms"),
        (Atoms("H2"), "coincide"),
        (Atoms("H2", [(0, 0, 0), (3, 0, 0)], cell=[3] * 3, pbc=True), "coincide"),
        (Atoms("H2", [(0, 0, 0), (np.nan, 0, 0)]), "atom 1 .* NaN"),
        (Atoms("H", cell=[2, 2, np.inf], pbc=True), "NaN, infinite"),
        (Atoms("H", cell=[2, 2, 0], pbc=True), "flat"),
        (Atoms("H", cell=[(2, 0, 0), (0, 2, 0), (2, 2, 0)], pbc=True), "flat"),
        (Atoms("H", charges=[np.nan]), "charge"),
    ],
)
def test_bad_structures(atoms, cause):
    calc = attach(atoms)
    for getter in (calc.get_potential_energy, calc.get_dos, calc.get_band_edges):
        with pytest.raises(EHTBError, match=cause):
            getter()


@pytest.mark.parametrize("charge", [9, -4.5])
def test_impossible_electron_count(charge):
    with pytest.raises(ParameterError, match="electrons is an impossible count"):
        attach(system("H2O"), charge=charge).get_potential_energy()


@pytest.mark.parametrize("repeat", [1, 2])
def test_indefinite_overlap(repeat):
    atoms = bulk("NaCl", "rocksalt", a=5.64) * repeat
    with pytest.raises(OverlapError, match=r"not positive definite.*overlap_tolerance"):
        attach(atoms, overlap_tolerance=0.05).get_potential_energy()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kpoints": (2, 2, 2)}, "Did you mean 'kpts'"),
        ({"smering": 0.1}, "Did you mean 'smearing'"),
        ({"basis": "clasic"}, "Did you mean 'classic'"),
        ({"smearing": -1}, "smearing"),
        ({"smearing": None}, "smearing"),
        ({"charge": "1"}, "charge"),
        ({"symmetry": "no"}, "symmetry"),
        ({"overlap_tolerance": 0}, "overlap_tolerance"),
        ({"kpts": (2, 2)}, "three sizes"),
        ({"kpts": (2, 0, 2)}, "at least 1"),
        ({"kpts": 4}, "ambiguous"),
        ({"kpts": {"sise": (2, 2, 2)}}, "Did you mean 'size'"),
        ({"stoner": {"fe": 1}}, "chemical symbol"),
    ],
)
def test_bad_keywords_change_nothing(keywords, message):
    with pytest.raises(ParameterError, match=message):
        EHTB(**keywords)
    calc = attach(system("H2O"))
    energy = calc.get_potential_energy()
    with pytest.raises(ParameterError, match=message):
        calc.set(k_constant=2.0, **keywords)
    assert calc.todict() == {} and calc.get_potential_energy() == energy


def test_calculator_without_atoms():
    with pytest.raises(EHTBError, match=r"atoms\.calc = calc"):
        EHTB().get_fermi_level()


def test_limits_come_before_the_work(monkeypatch):
    with pytest.raises(LimitError, match="k-points"):
        attach(system("Si"), kpts=(1000, 1000, 1000)).get_potential_energy()
    monkeypatch.setenv("EHTB_MEMORY_GB", "1")
    with pytest.raises(LimitError, match=r"GB.*eigenvalues_near"):
        attach(bulk("Si") * 12).get_potential_energy()


def test_too_short_contact_warns():
    with pytest.warns(EHTBWarning, match="less than any bond"):
        attach(Atoms("H2", [(0, 0, 0), (0, 0, 0.3)])).get_potential_energy()
