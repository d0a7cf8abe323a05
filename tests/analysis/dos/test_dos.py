"""Densities of states, against sum rules and sampling."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from pymatgen.electronic_structure.core import Orbital, Spin
from scipy.special import erf
from systems import attach, centred, system

from ase_ehtb import EHTBWarning, ParameterError, TightBinding
from ase_ehtb.kspace.simplices import corner_shares


@pytest.mark.parametrize("corners", [2, 3, 4])
@pytest.mark.parametrize("seed", range(6))
def test_corner_shares_match_sampling(corners, seed):
    rng = np.random.default_rng(seed)
    energies = rng.uniform(-3, 14, corners)
    if seed > 1:  # corners of equal energy
        energies = energies[rng.integers(0, corners, corners)]
    coordinates = rng.dirichlet(np.ones(corners), 200_000)
    edges = np.append(-np.inf, np.arange(12))
    sampled = np.histogram(coordinates @ energies, edges, weights=coordinates[:, 0])[0]
    shares = corner_shares(energies[:, None], np.ones(1), np.zeros(1, int), (1, 12)).toarray()[0]
    assert shares == pytest.approx(sampled * corners / len(coordinates), abs=6e-3)


@pytest.mark.parametrize("pbc", [(1, 0, 0), (0, 1, 1), (1, 1, 1)])
@pytest.mark.parametrize("spacing", [1.5, 30.0])
def test_a_band_holds_two_states_however_flat(pbc, spacing):
    dos = attach(Atoms("H", cell=[spacing] * 3, pbc=pbc), kpts=(6, 6, 6)).get_dos(emin=-30, emax=90)
    assert np.trapezoid(dos.get_densities(), dos.energies) == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize("name", ["H2O", "MoS2 layer", "GaAs", "rutile"])
@pytest.mark.parametrize("width", [None, 0.05])
def test_sum_rules(name, width):
    calc = attach(system(name), kpts=centred(4, 4, 4))
    dos, integrated = calc.get_dos(width), calc.get_integrated_dos(width)
    projected = sum(dos.get_site_dos(site).get_densities() for site in dos.structure)
    np.testing.assert_allclose(projected, dos.get_densities(), atol=1e-8)
    below = dos.energies < dos.efermi
    electrons = calc.get_number_of_electrons()
    assert np.trapezoid(dos.get_densities()[below], dos.energies[below]) == pytest.approx(electrons)
    at = np.searchsorted(dos.energies, dos.efermi)
    sites = np.array([integrated.get_site_dos(site).get_densities()[at] for site in dos.structure])
    assert calc.model.valence - sites == pytest.approx(calc.get_charges(), abs=1e-6)


def test_gaussians_follow_their_formula():
    calc = attach(system("H2O"))
    window = {"width": 0.7, "emin": -16.0, "emax": 1.0, "npoints": 23}
    dos = calc.get_dos(**window)
    x = (np.linspace(-16, 1, 23)[:, None] - calc.get_eigenvalues()) / 0.7
    expected = 2 * np.exp(-(x**2)).sum(axis=1) / (0.7 * np.sqrt(np.pi))
    assert dos.get_densities() == pytest.approx(expected, abs=1e-12)
    counts = calc.get_integrated_dos(**window).get_densities()
    assert counts == pytest.approx((1 + erf(x)).sum(axis=1), abs=1e-12)


def test_window_does_not_change_the_integral():
    calc = attach(system("Cu"), kpts=(8, 8, 8))
    whole = calc.get_integrated_dos(emin=-20, emax=-8, npoints=121)
    part = calc.get_integrated_dos(emin=-14, emax=-10, npoints=41)
    assert part.get_densities() == pytest.approx(whole.get_densities()[60:101], abs=1e-9)


def test_projections_land_on_the_right_orbital():
    """Water's HOMO is the oxygen p orbital across the molecule's plane, which is yz."""
    calc = attach(system("H2O"))
    dos = calc.get_dos(width=0.05)
    at = np.abs(dos.energies + 14.8).argmin()
    oxygen = dos.pdos[dos.structure[0]]
    assert oxygen[Orbital.px][Spin.up][at] == pytest.approx(dos.get_densities()[at])
    assert dos.get_densities()[at] > 15


def test_dos_at_fermi_level():
    calc = attach(bulk("Cu", a=3.615))
    level, model = calc.get_fermi_level(), calc.model
    levels = model.eigenvalues(np.random.default_rng(0).random((20_000, 3)))
    sampled = 2 * (np.abs(levels - level) < 0.4).sum() / 20_000 / 0.8
    assert calc.get_dos_at_fermi() == pytest.approx(sampled, rel=0.06)
    assert attach(system("Si")).get_dos_at_fermi() == 0


def test_band_narrower_than_the_smearing_counts_at_the_fermi_level():
    calc = attach(Atoms("H", cell=[9, 9, 9], pbc=True), kpts=(2, 2, 2), charge=0.5)
    assert calc.get_dos_at_fermi() == pytest.approx(2 * 0.25 * 0.75 / 0.01, rel=1e-3)


@pytest.mark.parametrize(
    "keywords",
    [{"width": -1}, {"emin": 3, "emax": 2}, {"npoints": 1}, {"emin": np.nan}, {"emin": 99}],
)
def test_bad_arguments(keywords):
    with pytest.raises(ParameterError, match=next(iter(keywords))):
        attach(system("H2O")).get_dos(**keywords)


def test_dos_at_fermi_level_where_bands_touch():
    chain = Atoms("H2", [(0, 0, 0), (1, 0, 0)], cell=[2, 0, 0], pbc=(1, 0, 0))
    hoppings = [(0, 1, (0, 0, 0), -1.0), (1, 0, (1, 0, 0), -1.0)]
    chain.calc = TightBinding([(0, "s", 0.0), (1, "s", 0.0)], hoppings, 2)
    assert chain.calc.get_dos_at_fermi() == pytest.approx(2 / np.pi, rel=0.01)
    assert attach(graphene(vacuum=5)).get_dos_at_fermi() == 0


@pytest.mark.parametrize(
    ("symbol", "kpts"),
    [
        ("Al", (1, 1, 1)),  # the peak of one level
        ("Na", {"size": (2, 2, 2), "gamma": True}),  # flat tetrahedra at E_F
        ("Pd", {"size": (2, 2, 2), "gamma": True}),  # the tails of full bands
        ("Mg", [(0, 0, 0), (0.1, 0.2, 0.3)]),
    ],
)
def test_a_density_at_the_fermi_level_that_is_an_artefact_of_the_mesh(symbol, kpts, recwarn):
    true = attach(bulk(symbol)).get_dos_at_fermi()
    assert not recwarn
    with pytest.warns(EHTBWarning, match="too coarse for n"):
        found = attach(bulk(symbol), kpts=kpts).get_dos_at_fermi()
    assert not 0.1 < found / true < 10


def test_a_band_that_is_really_flat_needs_no_finer_mesh(recwarn):
    calc = attach(Atoms("H", cell=[9] * 3, pbc=True), kpts=(3, 3, 3))
    assert calc.get_dos_at_fermi() > 50
    assert not any("too coarse" in str(warning.message) for warning in recwarn)
