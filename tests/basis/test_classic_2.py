"""The set "classic-2", and the warnings that lead to it."""

import runpy
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.data import chemical_symbols
from systems import ROOT, attach, centred

from ase_ehtb import Basis, EHTBWarning
from ase_ehtb.basis.ions import LANTHANIDES
from ase_ehtb.solve.calculation import calculation_of

CLASSIC, SECOND = Basis.load("classic"), Basis.load("classic-2")
SUPPLEMENT = [symbol for symbol, element in CLASSIC.elements.items() if element.note]
CHANGED = sorted({*SUPPLEMENT, *LANTHANIDES[1:]})


def perovskite(formula, a):
    places = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    return Atoms(formula, scaled_positions=places, cell=[a] * 3, pbc=True)


def solve(atoms, basis=SECOND, size=4):
    return calculation_of(attach(atoms, basis=basis, kpts=centred(size, size, size)))


def advice(atoms, basis):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve(atoms, basis).model.size
    return " ".join(str(w.message) for w in caught if w.category is EHTBWarning)


def test_the_file_is_what_the_script_prints():
    script = runpy.run_path(str(ROOT / "examples/parameters/classic_2.py"))
    assert script["table"]() == (ROOT / "ase_ehtb/basis/data/classic-2.csv").read_text("utf-8")


def test_standard_elements_are_kept_exactly():
    assert (len(SUPPLEMENT), len(CHANGED)) == (27, 31)
    assert list(SECOND.elements) == chemical_symbols[1:96]
    assert sorted(s for s in SECOND.elements if SECOND[s] != CLASSIC[s]) == CHANGED
    assert (SECOND.k_constant, SECOND.weighted) == (CLASSIC.k_constant, CLASSIC.weighted)


def test_every_lanthanide_aluminate_is_the_same_ionic_insulator():
    gaps = []
    for place, symbol in enumerate(LANTHANIDES):
        assert SECOND.correlated_shell(symbol).name == "5d"
        calculation = solve(perovskite(f"{symbol}AlO3", 3.79 - 0.009 * place), size=2)
        assert 1.5 < calculation.charges[0] < 3
        assert (calculation.charges[2:] < -1).all()
        gaps.append(calculation.edges.gap)
    assert min(gaps) > 5
    assert np.ptp(gaps) < 0.5


@pytest.mark.filterwarnings("ignore:.*(divalent|is narrow)")
@pytest.mark.parametrize("symbol", [*LANTHANIDES, "Y", "Ag", "Ba", "Hf", "Ra", "Ac", "Pa", "Am"])
def test_metals_are_metals_and_bear_compression(symbol):
    a = {"Ag": 4.09, "Ba": 6.3, "Hf": 4.45, "Ra": 6.5, "Pa": 4.65, "Am": 4.89}.get(symbol, 5.05)
    for scale in (1, 0.9):  # an overlap matrix that is not positive definite is an error
        assert solve(bulk(symbol, "fcc", a=a * scale)).edges.gap == 0


@pytest.mark.parametrize(
    ("formula", "kind", "a"),
    [
        ("AgCl", "rocksalt", 5.55),
        ("AgBr", "rocksalt", 5.77),
        ("AgI", "zincblende", 6.5),
        ("BaO", "rocksalt", 5.54),
        ("BaF2", "fluorite", 6.2),
        ("YN", "rocksalt", 4.88),
        ("GdN", "rocksalt", 4.99),
        ("HfO2", "fluorite", 5.08),
        ("PoO2", "fluorite", 5.64),
        ("CaPo", "rocksalt", 6.51),
        ("NaAt", "rocksalt", 6.7),
        ("FrCl", "rocksalt", 7.0),
        ("RaF2", "fluorite", 6.38),
    ],
)
def test_salts_are_insulators_with_positive_cations(formula, kind, a):
    calculation = solve(bulk(formula, kind, a=a))
    assert calculation.edges.gap > 2
    assert calculation.charges[0] > 0.05


def test_hafnia_is_like_zirconia():
    hafnia, zirconia = (solve(bulk(f, "fluorite", a=5.08)) for f in ("HfO2", "ZrO2"))
    assert hafnia.edges.gap == pytest.approx(zirconia.edges.gap, abs=1.2)
    assert hafnia.charges == pytest.approx(zirconia.charges, abs=0.4)


@pytest.mark.parametrize(
    ("symbol", "bond"), [("Ar", 1.8), ("Kr", 1.89), ("Xe", 1.98), ("Rn", 2.08)]
)
def test_noble_gases_give_electrons_to_fluorine(symbol, bond):
    atoms = Atoms(f"{symbol}F2", [(0, 0, 0), (0, 0, bond), (0, 0, -bond)])
    calculation = calculation_of(attach(atoms, basis=SECOND))
    assert calculation.charges[0] > 0.5
    assert calculation.edges.gap > 2


def test_samarium_tritelluride_has_the_bands_of_lanthanum_s():
    def levels(symbol):  # one slab: a puckered LnTe layer between two square nets of Te
        a, places = 4.35, []
        for side, (x, y) in ((1, (0, 0)), (-1, (0.5, 0.5))):
            places += [(x, y, 2.1 * side), (0.5 - x, 0.5 - y, 1.15 * side)]
            places += [(0.5, 0, 4.6 * side), (0, 0.5, 4.6 * side)]
        atoms = Atoms(f"{symbol}Te3" * 2, np.array(places) * (a, a, 1), cell=(a, a, 0))
        atoms.pbc = (True, True, False)
        calc = attach(atoms, basis=SECOND, kpts=centred(8, 8, 1))
        count = len(calc.get_ibz_k_points())
        return np.array([calc.get_eigenvalues(k) for k in range(count)]) - calc.get_fermi_level()

    lanthanum, samarium = levels("La"), levels("Sm")
    near = np.abs(lanthanum) < 1
    assert ((lanthanum.min(axis=0) < 0) & (lanthanum.max(axis=0) > 0)).any()
    np.testing.assert_allclose(samarium[near], lanthanum[near], atol=0.05)


@pytest.mark.parametrize("symbol", CHANGED)
def test_classic_names_the_set_that_mends_an_element(symbol):
    atoms = Atoms(symbol, cell=[9] * 3, pbc=True)
    assert "--basis classic-2" in advice(atoms, CLASSIC)
    assert "--basis classic-2" not in advice(atoms, SECOND)


def test_standard_elements_and_a_user_s_own_get_no_such_advice():
    assert not advice(perovskite("LaAlO3", 3.79), CLASSIC)
    assert not advice(perovskite("SmAlO3", 3.73), CLASSIC.replace("Sm", "4f", hii_eV=-9.0))


@pytest.mark.parametrize(
    ("atoms", "valence"),
    [
        (bulk("EuO", "rocksalt", a=5.14), 2),
        (bulk("YbS", "rocksalt", a=5.69), 2),
        (perovskite("EuTiO3", 3.9), 2),
        (bulk("CeO2", "fluorite", a=5.41), 4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(trivalent|is narrow)")
def test_the_advised_valence_makes_the_insulator(atoms, valence):
    symbol = atoms[0].symbol
    assert f"replace('{symbol}', valence_electrons={valence})" in advice(atoms, SECOND)
    assert solve(atoms).edges.gap == 0
    mended = SECOND.replace(symbol, valence_electrons=valence)
    assert not advice(atoms, mended)
    assert solve(atoms, mended).edges.gap > 1


def test_only_doubtful_valences_are_warned_of():
    assert "divalent" in advice(bulk("Yb"), SECOND)
    for atoms in (perovskite("EuAlO3", 3.73), perovskite("EuFeO3", 3.87), bulk("Ce")):
        assert not advice(atoms, SECOND)
