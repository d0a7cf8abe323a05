"""Parameter sets."""

import hashlib

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.data import chemical_symbols
from systems import attach, system

from ase_ehtb import EHTB, Basis, ParameterError
from ase_ehtb.solve.calculation import calculation_of


def test_classic_covers_hydrogen_to_americium():
    assert set(chemical_symbols[1:96]) <= set(Basis.load("classic").elements)


def test_classic_never_changes():
    figures = [
        (symbol, float(element.valence_electrons), s.n, s.l, s.hii, s.exponents, s.coefficients)
        for symbol, element in sorted(Basis.load("classic").elements.items())
        for s in element.shells
    ]
    assert hashlib.sha256(repr(figures).encode()).hexdigest()[:16] == "6ff136cb575bcd96"


def test_replace_changes_one_shell_of_a_copy():
    classic = Basis.load()
    changed = classic.replace("H", "1s", hii_eV=-10.0).without("O", "s")
    assert attach(Atoms("H"), basis=changed).get_eigenvalues() == pytest.approx([-10])
    assert attach(Atoms("H"), basis=classic).get_eigenvalues() == pytest.approx([-13.6])
    assert attach(system("H2O"), basis=changed).get_number_of_bands() == 5


def test_added_shell_and_element():
    basis = Basis.load().replace("Si", "3d", hii_eV=-6.0, zeta1=1.383)
    basis = basis.replace("Cf", "7s", valence_electrons=2, hii_eV=-5.0, zeta1=1.9)
    assert attach(system("Si"), basis=basis).get_number_of_bands() == 18
    assert attach(Atoms("Cf"), basis=basis).get_potential_energy() == pytest.approx(-10)


def test_double_zeta_is_renormalised():
    split = Basis.load().replace("H", "s", c1=0.3, zeta2=1.3, c2=0.4)
    levels = [attach(system("H2O"), basis=b).get_eigenvalues() for b in (split, "classic")]
    np.testing.assert_allclose(*levels, atol=1e-10)


def test_file_round_trip_and_reload(tmp_path):
    path, basis = tmp_path / "mine.csv", Basis.load().replace("H", "s", hii_eV=-12.345678901)
    basis.write(path)
    assert Basis.load(path).elements == basis.elements
    calc = attach(Atoms("H"), basis=path)
    assert calc.get_potential_energy() == pytest.approx(-12.345678901, abs=1e-12)
    Basis.load().write(path)
    calc.set(basis=path)
    assert calc.get_potential_energy() == pytest.approx(-13.6)


@pytest.mark.parametrize(
    ("shell", "values", "message"),
    [
        ("s", {"zeta1": -1.0}, "exponent"),
        ("s", {"hii": -1.0}, "hii_eV"),
        ("1p", {"hii_eV": -3.0, "zeta1": 1.0}, "no 1p shell"),
        (None, {"valence_electrons": 3}, "do not fit"),
        (None, {"zeta1": 1.0}, "which shell"),
    ],
)
def test_bad_changes(shell, values, message):
    with pytest.raises(ParameterError, match=message):
        Basis.load().replace("H", shell, **values)


@pytest.mark.parametrize(
    ("symbol", "shell"),
    [
        ("H", "1s"),
        ("O", "2p"),
        ("Ca", "4s"),
        ("Sc", "3d"),
        ("Ga", "4p"),
        ("Xe", "5p"),
        ("Hg", "5d"),
    ],
)
def test_correlated_shell_is_one_that_the_free_atom_occupies(symbol, shell):
    assert Basis.load("bands-1").correlated_shell(symbol).name == shell


def test_lanthanum_has_no_f_electron_and_cerium_has():
    basis = Basis.load("classic")
    assert [basis.correlated_shell(s).name for s in ("La", "Ce", "Th", "U")] == [
        "5d",
        "4f",
        "6d",
        "5f",
    ]


def test_caveats_follow_the_figures_and_not_the_name(tmp_path):
    edited = Basis.load("classic").replace("Ti", "3d", hii_eV=-9.7)
    edited.write(tmp_path / "own.csv")
    for basis in (edited, tmp_path / "own.csv", edited.replace("Si", "p", hii_eV=-9.0)):
        silicon = bulk("Si")
        silicon.calc = EHTB(basis=basis)
        untouched = Basis.load(basis)["Si"] == edited["Si"]
        assert ("qualitative" in str(calculation_of(silicon).notes)) == untouched
