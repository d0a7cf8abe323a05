"""Fermi levels, occupations and band edges."""

import itertools
import math

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from scipy.optimize import minimize
from systems import attach, centred, system, turned

from ase_ehtb.solve.occupations import fill


@pytest.mark.parametrize("kpts", [(4, 4, 1), centred(4, 4, 1), (1, 1, 1), (5, 7, 1), None])
def test_graphene_has_no_gap_on_any_mesh(kpts):
    calc = attach(system("graphene"), kpts=kpts)
    edges, bands = calc.get_band_edges(), calc.get_band_structure()
    dirac = calc.model.eigenvalues([(1 / 3, 1 / 3, 0)])[0, 3]
    assert edges.gap == 0
    assert calc.get_fermi_level() == pytest.approx(dirac, abs=1e-5)
    assert bands.get_band_gap()["energy"] == pytest.approx(0, abs=1e-5)
    assert bands.is_metal() == edges.is_metal


def test_strained_graphene_keeps_its_cone_off_every_mesh():
    atoms = system("graphene")
    atoms.set_cell(atoms.cell @ [[1.01, 0.013, 0], [0, 1.02, 0], [0, 0, 1]], scale_atoms=True)
    edges = attach(atoms, kpts=(4, 4, 1)).get_band_edges()
    assert edges.gap == 0
    assert np.abs(np.abs(edges.k_cbm[:2]) - 1 / 3).max() > 1e-3


def brute_force_extremum(model, band, sign):
    """Return the lowest sign·ε, by simplex descent from the best points of a dense grid."""
    axes = [np.arange(14) / 14 if periodic else [0] for periodic in model.atoms.pbc]
    grid = np.array(list(itertools.product(*axes)))
    starts = grid[np.argsort(sign * model.eigenvalues(grid)[:, band])[:1]]

    def level(k):
        return sign * model.eigenvalues([k])[0, band]

    options = {"xatol": 1e-4, "fatol": 1e-7}
    return sign * min(
        minimize(level, k + 0.01, method="Nelder-Mead", options=options).fun for k in starts
    )


def distorted(atoms, seed):
    atoms.rattle(0.06, seed=seed)
    return atoms


@pytest.mark.parametrize(
    "atoms",
    [bulk("C"), distorted(system("MoS2 layer"), 1), distorted(bulk("SiC", "zincblende", 4.36), 2)],
    ids=["diamond", "MoS2", "SiC"],
)
def test_edges_off_the_mesh_are_found(atoms):
    calc = attach(atoms, kpts=(2, 2, 2))
    edges, filled = calc.get_band_edges(), round(calc.get_number_of_electrons() / 2)
    assert edges.vbm == pytest.approx(brute_force_extremum(calc.model, filled - 1, -1), abs=1e-4)
    assert edges.cbm == pytest.approx(brute_force_extremum(calc.model, filled, 1), abs=1e-4)
    assert calc.model.eigenvalues([edges.k_cbm])[0, filled] == pytest.approx(edges.cbm, abs=1e-6)
    assert calc.get_fermi_level() == pytest.approx((edges.vbm + edges.cbm) / 2)
    on_mesh = np.array([calc.get_eigenvalues(k) for k in range(len(calc.get_ibz_k_points()))])
    assert on_mesh[:, filled].min() - on_mesh[:, filled - 1].max() > edges.gap + 0.05


@pytest.mark.parametrize(
    ("name", "direct"), [("Si", True), ("GaAs", True), ("rutile", False), ("Cu", False)]
)
def test_pymatgen_agrees_on_the_gap(name, direct):
    calc = attach(turned(system(name)), kpts=(5, 5, 5))
    edges, bands = calc.get_band_edges(), calc.get_band_structure(projections=False)
    assert bands.is_metal() == edges.is_metal == (name == "Cu")
    assert bands.get_band_gap()["energy"] == pytest.approx(edges.gap, abs=2e-3)
    assert bands.get_band_gap()["direct"] == edges.direct == direct


def test_edge_at_a_special_point_is_reported_there():
    edges = attach(system("rutile")).get_band_edges()
    assert sorted(np.abs(edges.k_cbm)) == pytest.approx([0, 0.5, 0.5], abs=1e-9)


def test_coarse_mesh_does_not_hide_a_metal():
    calc = attach(bulk("Mg"), kpts=(1, 1, 1))
    assert np.diff(calc.get_eigenvalues())[1] > 0.5
    assert calc.get_band_edges().is_metal


@pytest.mark.parametrize("charge", [0.05, -0.05])
def test_doping_makes_a_metal(charge):
    neutral = attach(system("Si")).get_band_edges()
    calc = attach(system("Si"), charge=charge, kpts=centred(16, 16, 16))
    level = calc.get_fermi_level()
    assert calc.get_band_edges().is_metal
    assert level < neutral.vbm if charge > 0 else level > neutral.cbm
    assert calc.get_charges().sum() == pytest.approx(charge, abs=1e-9)


def test_degenerate_levels_share_equally_at_zero_smearing():
    calc = attach(molecule("O2"), smearing=0)
    assert calc.get_occupation_numbers() == pytest.approx([2] * 5 + [1, 1, 0])
    assert calc.get_band_edges().gap == 0
    assert calc.get_potential_energy(force_consistent=True) == calc.get_potential_energy()


def test_free_energy_subtracts_the_entropy():
    calc = attach(Atoms("H"), smearing=0.2)
    assert calc.get_potential_energy() == pytest.approx(-13.6)
    free = calc.get_potential_energy(force_consistent=True)
    assert free == pytest.approx(-13.6 - 0.2 * 2 * math.log(2))


def test_full_basis_has_no_conduction_edge():
    calc = attach(bulk("Ar", "fcc", a=5.26), kpts=(2, 2, 2))
    edges = calc.get_band_edges()
    assert math.isinf(edges.gap) and not edges.is_metal
    assert edges.vbm < calc.get_fermi_level() < math.inf


@pytest.mark.parametrize("smearing", [0, 1e-6, 0.01, 1.0, 50.0])
@pytest.mark.parametrize("seed", range(4))
def test_occupations_hold_the_electrons(smearing, seed):
    rng = np.random.default_rng(seed)
    energies = np.sort(np.round(rng.normal(size=(7, 5)) * 10 ** (seed - 1), 1))
    weights = rng.dirichlet(np.ones(7))[:, None]
    for filled in (0, 1e-6, 2, rng.uniform(0, 5), 5 - 1e-6, 5):
        occupations, _ = fill(energies, weights, filled, smearing)
        assert (occupations * weights).sum() == pytest.approx(filled, abs=1e-7)
        assert (np.diff(occupations) <= 1e-15).all()
