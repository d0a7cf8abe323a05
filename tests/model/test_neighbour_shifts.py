"""Levels that follow an atom's neighbours."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from systems import attach, centred, turned

from ase_ehtb import Basis, ParameterError

SHIFTED = (
    Basis.load("classic")
    .replace("Ga", "s", shift_eV=-0.4, ionic_shift_eV=0.3, decay_A=0.7)
    .replace("Ga", "p", shift_eV=0.2, decay_A=1.1, electronegativity=1.0, radius_A=1.2)
    .replace("As", "p", ionic_shift_eV=-0.5, decay_A=0.9, electronegativity=1.8, radius_A=1.1)
)


def test_dimer_meets_the_formula():
    dimer = Atoms("GaAs", [(0, 0, 0), (0, 0, 2.5)])
    (h, s), (bare, _) = (
        attach(dimer, basis=basis).model.matrices((0, 0, 0)) for basis in (SHIFTED, "classic")
    )
    strengths = np.array([-0.4 + 0.3 * 0.8, 0.2, 0, 0.5 * 0.8])
    v = np.repeat(strengths / (1 + np.exp(0.2 / np.array([0.7, 1.1, 1, 0.9]))), [1, 3, 1, 3])
    assert h - bare == pytest.approx(s * (v[:, None] + v) / 2, abs=1e-12)


def test_far_atoms_keep_their_levels():
    dimer = Atoms("GaAs", [(0, 0, 0), (0, 0, 5.999)])
    h = attach(dimer, basis=SHIFTED).model.matrices((0, 0, 0))[0]
    assert h[0, 0] == pytest.approx(SHIFTED["Ga"].shells[0].hii, abs=1e-9)


def test_turned_supercell_gives_the_same():
    small = bulk("GaAs", "zincblende", a=5.65)
    small.rattle(0.05, seed=0)
    large = turned(small.repeat((2, 1, 1))[[3, 0, 2, 1]])
    attach(small, basis=SHIFTED, kpts=centred(4, 2, 2))
    attach(large, basis=SHIFTED, kpts=centred(2, 2, 2))
    assert large.get_potential_energy() == pytest.approx(2 * small.get_potential_energy())
    assert large.get_charges() == pytest.approx(small.get_charges()[[1, 0, 0, 1]])


@pytest.mark.filterwarnings("ignore::ase_ehtb.EHTBWarning")
@pytest.mark.parametrize("keywords", [{}, {"overlap": False}, {"self_consistent": True}])
def test_forces_and_stress_match_finite_differences(keywords):
    atoms = bulk("GaAs", "zincblende", a=5.65)
    atoms.rattle(0.1, seed=0)
    attach(atoms, basis=SHIFTED, kpts=(2, 2, 2), overlap_tolerance=1e-11, **keywords)
    forces, stress = atoms.get_forces(), atoms.get_stress()
    assert forces == pytest.approx(calculate_numerical_forces(atoms, 1e-4), abs=1e-5)
    assert stress == pytest.approx(calculate_numerical_stress(atoms, 1e-5), abs=1e-6)


def test_file_keeps_them(tmp_path):
    SHIFTED.write(tmp_path / "shifted.csv")
    assert Basis.load(tmp_path / "shifted.csv").elements == SHIFTED.elements
    assert Basis.load(SHIFTED.todict()).elements == SHIFTED.elements


def test_mistakes():
    with pytest.raises(ParameterError, match="needs its decay_A"):
        SHIFTED.replace("As", "s", shift_eV=1)
    with pytest.raises(ParameterError, match="decay_A must be from"):
        SHIFTED.replace("As", "p", decay_A=0)
    data = SHIFTED.todict()
    next(row for row in data["rows"] if row["element"] == "Ga")["radius_A"] = 2
    with pytest.raises(ParameterError, match=r"Ga has the radius_A 1\.2 here and 2 above"):
        Basis.load(data)
