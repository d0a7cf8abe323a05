"""The reference values, which were made with overlaps from quadrature."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr
from systems import REFERENCE, attach, reference_calculator


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    entry, calc = REFERENCE[name], reference_calculator(name)
    expected = np.array(entry["eigenvalues"])
    low = expected < calc.get_fermi_level() + 10
    assert calc.model.eigenvalues(entry["kpoints"])[low] == pytest.approx(expected[low], abs=1e-4)
    assert calc.get_potential_energy() == pytest.approx(entry["band_energy"], abs=1e-4)
    assert calc.get_charges() == pytest.approx(entry["charges"], abs=1e-5)


@pytest.mark.parametrize(
    "atoms",
    [bulk("NaCl", "rocksalt", a=5.64), bulk("Li"), bulk("K"), bulk("C"), bulk("Be"), bulk("Ti")],
    ids=lambda atoms: str(atoms.symbols),
)
def test_default_tolerance_converges_the_lattice_sum(atoms):
    kpts = np.vstack([np.zeros(3), np.random.default_rng(0).random((5, 3))])
    calc = attach(atoms, kpts=(3, 3, 3))
    levels, limit = calc.model.eigenvalues(kpts), calc.get_fermi_level() + 10
    calc.set(overlap_tolerance=1e-13)
    converged = calc.model.eigenvalues(kpts)
    assert levels[converged < limit] == pytest.approx(converged[converged < limit], abs=1e-3)


@pytest.mark.parametrize("k_constant", [None, 2.0])
@pytest.mark.parametrize("overlap", [True, False])
def test_hydrogen_molecule_in_closed_form(k_constant, overlap):
    x = 1.3 * 0.74 / Bohr
    s = np.exp(-x) * (1 + x + x * x / 3)
    signs, k = np.array([1, -1]), k_constant or 1.75
    expected = -13.6 * (1 + signs * k * s) / (1 + signs * s * overlap)
    calc = attach(Atoms("H2", [(0, 0, 0), (0, 0.74, 0)]), k_constant=k_constant, overlap=overlap)
    assert calc.get_eigenvalues() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("weighted", [True, False])
def test_wolfsberg_helmholz_between_unlike_atoms(weighted):
    h, s = attach(Atoms("HHe", [(0, 0, 0), (0, 0, 1)]), weighted=weighted).model.matrices((0, 0, 0))
    delta = (13.6 - 23.4) / (13.6 + 23.4) * weighted
    k = 1.75 + delta**2 + delta**4 * (1 - 1.75)
    assert np.diag(h) == pytest.approx([-13.6, -23.4])
    assert h[0, 1] == pytest.approx(k * s[0, 1] * (-13.6 - 23.4) / 2)


def test_bloch_phase_convention():
    """Atom 1 is close to atom 0 of the next cell, so S[1, 0] carries exp(+2πik)."""
    chain = Atoms("H2", [(0, 0, 0), (19, 0, 0)], cell=[20, 0, 0], pbc=(True, False, False))
    s = attach(chain).model.matrices((0.2, 0, 0))[1]
    assert np.angle(s[1, 0]) == pytest.approx(2 * np.pi * 0.2)
