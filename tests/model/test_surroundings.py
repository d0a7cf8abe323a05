"""The on-site potential of "bands-2"."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.calculators.calculator import PropertyNotImplementedError
from systems import attach, centred, turned

from ase_ehtb import Basis, ParameterError, populations
from ase_ehtb.basis.environment import MEASURES
from ase_ehtb.model.surroundings import describe

pytestmark = pytest.mark.filterwarnings("ignore:.*is fitted to bands")

BASIS = Basis.load("bands-2")
K = [(0.1, 0.2, 0.3), (0.5, 0, 0)]


def levels(atoms, kpts=K, **keywords):
    return attach(atoms, **{"basis": BASIS} | keywords).model.eigenvalues(kpts)


@pytest.fixture
def skewed():
    atoms = bulk("ZnO", "wurtzite", a=3.25, c=5.2)
    atoms.rattle(0.1, seed=1)
    return atoms


def test_a_lone_atom_has_the_tabulated_levels():
    expected = sorted(s.hii for s in BASIS["Si"].shells for _ in range(2 * s.l + 1))
    assert levels(Atoms("Si"), [(0, 0, 0)])[0] == pytest.approx(expected)


def test_levels_ignore_rotation_and_the_order_of_atoms(skewed):
    assert levels(turned(skewed)[[2, 0, 3, 1]]) == pytest.approx(levels(skewed), abs=1e-6)


def test_a_supercell_folds_the_bands(skewed):
    folded = np.sort(levels(skewed, [(0.1, 0.2, 0.3), (0.6, 0.2, 0.3)]), axis=None)
    assert levels(skewed * (2, 1, 1), [(0.2, 0.2, 0.3)])[0] == pytest.approx(folded, abs=1e-6)


def test_the_real_form_of_a_centric_crystal_keeps_its_odd_fields():
    arsenic = bulk("As", "rhombohedral", a=4.13, alpha=54.1, basis=[[0.227] * 3, [-0.227] * 3])
    model = attach(arsenic, basis=BASIS).model
    h, s = model.matrices(K[0])
    expected = np.sort(np.linalg.eigvals(np.linalg.solve(s, h)).real)
    assert model.eigenvalues(K[:1])[0] == pytest.approx(expected, abs=1e-7)


def test_distant_molecules_do_not_feel_each_other():
    water, salt = molecule("H2O"), molecule("LiF")
    salt.translate((30, 0, 0))
    apart = np.sort(np.hstack([levels(m, [(0, 0, 0)])[0] for m in (water, salt)]))
    assert levels(water + salt, [(0, 0, 0)])[0] == pytest.approx(apart, abs=1e-6)


def test_a_field_splits_sigma_from_pi_as_in_the_angular_overlap_model():
    pair, classic = Atoms("ClNa", [(0, 0, 0), (0, 0, 2.4)]), Basis.load("classic")
    field = classic.replace("Cl", "3p", field_p_eV=0.5)
    change = np.subtract(*(attach(pair, basis=b).model.block(0, 0)[0] for b in (field, classic)))
    # With radii of zero, the one bond has the share w/(w + 0.02).
    weight = np.exp(-(2.4 - 0.5) / 0.35)
    sigma = 0.5 * 3 * weight / (weight + 0.02)
    assert change == pytest.approx(np.diag([0, -1 / 3, 2 / 3, -1 / 3]) * sigma)


def test_the_ionic_guess_is_neutral_and_nearly_formal():
    traits = np.array([[1.3, 1.41, 2, 0, 2], [3.6, 0.66, 3, 2, 6]])
    found = describe(bulk("MgO", "rocksalt", a=4.21), np.arange(2), traits)
    charges = 2 * found.measures[:, MEASURES.index("charge")]
    assert charges.sum() == pytest.approx(0, abs=1e-12)
    assert 1.8 < charges[0] < 2


def test_hamilton_populations_sum_to_the_band_energy(skewed):
    calc = attach(skewed, basis=BASIS, kpts=centred(2, 2, 1))
    table = populations(calc)
    total = table.hamilton_onsite.sum() + table.hamilton_bonds.sum()
    assert total == pytest.approx(skewed.get_potential_energy(force_consistent=False))
    # What is not on a site must be in the bonds: the crystal field counts as on site.
    h = calc.model.block(0, 0)[0]
    assert np.abs(h - np.diag(h.diagonal())).max() > 1e-3


@pytest.mark.filterwarnings("ignore:The forces and stress")
def test_forces_are_refused():
    water = molecule("H2O")
    attach(water, basis=BASIS)
    with pytest.raises(PropertyNotImplementedError, match="no forces or stress"):
        water.get_forces()


def test_the_set_survives_a_file_and_a_dictionary(tmp_path):
    BASIS.write(tmp_path / "copy.csv")
    for copy in (Basis.load(tmp_path / "copy.csv"), Basis.load(BASIS.todict())):
        assert copy.elements == dict(BASIS.elements)


def test_a_variant_starts_with_its_elements_levels(skewed):
    tagged = skewed.copy()
    tagged.set_tags([0, 1, 0, 0])
    assert levels(tagged, basis=BASIS.replace("O1")) == pytest.approx(levels(skewed), abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by_pull_eV": 1e4}, "by_pull_eV"),
        ({"hubbard_with": "Q"}, "Q"),
        ({"needs_soc": 2}, "0 or 1"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(ParameterError, match=message):
        BASIS.replace("Ni", "3d", **change)
