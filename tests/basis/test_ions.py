"""Closed-shell formulas, and the warning for one that the classic sets call a metal."""

import warnings

import pytest
from ase import Atoms
from ase.build import bulk, mx2
from ase.formula import Formula
from systems import attach

from ase_ehtb import Basis, EHTBWarning
from ase_ehtb.basis.ions import closed_shell_ions
from ase_ehtb.solve.calculation import calculation_of

PLACES = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
IODIDE = Atoms("CsPbI3", scaled_positions=PLACES, cell=[6.29] * 3, pbc=True)


def ions(formula):
    return closed_shell_ions(Formula(formula).count())


def gap_and_doubt(atoms, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gap = calculation_of(attach(atoms.copy(), **keywords)).edges.gap
    messages = [str(w.message) for w in caught if w.category is EHTBWarning]
    return gap, " ".join(message for message in messages if "closed-shell" in message)


@pytest.mark.parametrize(
    ("formula", "charges"),
    [
        ("CsPbI3", [1, 2, -1]),
        ("PbO2", [4, -2]),
        ("KIO3", [1, 5, -2]),
        ("Sb2Te3", [3, -2]),
        ("BiOCl", [3, -2, -1]),
        ("NaOH", [1, -2, 1]),
        ("CaH2", [2, -1]),
        ("Cu2O", [1, -2]),
        ("CNH6PbI3", [-2, -3, 1, 2, -1]),
    ],
)
def test_salts_get_a_chemist_s_charges(formula, charges):
    assert list(ions(formula).values()) == charges


@pytest.mark.parametrize(
    "formula", ["Cu", "Te", "NaTl", "MgB2", "TiC", "TiN", "LaS", "ReO3", "NaWO3", "NbSe2", "NiO"]
)
def test_metals_and_open_shells_do_not_balance(formula):
    assert ions(formula) is None


@pytest.mark.parametrize(
    ("atoms", "basis"),
    [
        (IODIDE, "classic"),
        (bulk("PbS", "rocksalt", a=5.94), "classic-2"),
        (mx2("ZrS2", "1T", a=3.66, thickness=2.92), "classic"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_set_that_is_advised_for_a_false_metal_opens_its_gap(atoms, basis):
    gap, doubt = gap_and_doubt(atoms, basis=basis)
    assert gap < 0.05
    gap, doubt = gap_and_doubt(atoms, basis=doubt.partition("--basis ")[2].partition(")")[0])
    assert gap > 0.1
    assert not doubt


def test_the_warning_stays_on_a_coarse_mesh_and_after_an_edit():
    edited = Basis.load("classic").replace("Cs", "s", hii_eV=-4.0)
    assert "Cs(1+), Pb(2+), I(1−)" in gap_and_doubt(IODIDE, kpts=(1, 1, 1), basis=edited)[1]


def test_true_metals_doped_salts_and_insulators_are_not_doubted():
    assert gap_and_doubt(bulk("TiN", "rocksalt", a=4.24), kpts=(3, 3, 3)) == (0, "")
    assert gap_and_doubt(bulk("MgO", "rocksalt", a=4.21), charge=0.1, kpts=(3, 3, 3)) == (0, "")
    assert not gap_and_doubt(bulk("MgO", "rocksalt", a=4.21))[1]


def test_no_set_is_advised_that_lacks_an_element():
    caveats = Basis.load("classic-2").caveats(["Ac", "Sb"])
    assert "No fitted set" in caveats.no_gap[0]
    assert "bands-1" not in str(caveats)
