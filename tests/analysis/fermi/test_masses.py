"""Effective masses and carrier densities against closed forms."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from metals import BOLTZMANN, HBAR2_OVER_M, X, Y, Z, chain, free_electrons, one_band, two_bands
from pytest import approx
from scipy.optimize import brentq
from scipy.special import expit, i0e
from systems import attach, system, turned

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    NearlyFreeElectron,
    TightBinding,
    band_edge_masses,
    carrier_densities,
    effective_mass,
    effective_mass_along,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_chain():
    mass = HBAR2_OVER_M / (2 * 1 * 2**2)
    assert effective_mass(chain(1), 0, (0, 0, 0)) == approx(np.diag([mass, 0, 0]), rel=1e-6)
    assert effective_mass(chain(1), 0, (0.5, 0, 0))[0, 0] == approx(-mass, rel=1e-6)
    assert effective_mass(chain(1), 0, (0.2, 0, 0))[0, 0] == approx(mass / np.cos(0.4 * np.pi))
    assert np.isinf(effective_mass(chain(1), 0, (0.25, 0, 0))[0, 0])


def test_chain_with_overlap_along_a_slanted_axis():
    atoms = Atoms("H", cell=[[0, 0, 0], [1.2, 0, 1.6], [0, 0, 0]], pbc=Y)
    atoms.calc = TightBinding([(0, "s", -5.0)], [(0, 0, Y, -2.0)], 1, [(0, 0, Y, 0.2)])
    curvature = -2 * 4 * (-2 + 5 * 0.2) / 1.4**2
    expected = HBAR2_OVER_M / curvature * np.outer((0.6, 0, 0.8), (0.6, 0, 0.8))
    assert effective_mass(atoms.calc, 0, (0, 0, 0)) == approx(expected, rel=1e-6)


def test_free_electrons_have_mass_one_everywhere():
    calc = free_electrons(bulk("Al"), 3)
    for band, k in ((0, (0, 0, 0)), (0, (0.1, 0.2, 0.3)), (2, (0.13, 0.27, 0.41))):
        assert effective_mass(calc, band, k) == approx(np.eye(3), abs=1e-5)


@pytest.mark.parametrize("potential", [0.3, 0.002])
def test_mass_beside_a_small_gap(potential):
    atoms = Atoms("H", cell=[3, 0, 0], pbc=X)
    atoms.calc = NearlyFreeElectron({X: potential}, 2)
    edge = HBAR2_OVER_M * (np.pi / 3) ** 2 / 2
    masses = [effective_mass(atoms.calc, band, (0.5, 0, 0))[0, 0] for band in (0, 1)]
    assert masses == approx([1 / (1 + s * 2 * edge / potential) for s in (-1, 1)], rel=2e-3)


def test_triclinic_tensor_without_time_reversal():
    cell = np.array([[2, 0.2, 0], [4.5, 2.1, 0.3], [0.4, -0.6, 2.5]])
    hoppings, k = {X: -1 + 0.3j, (-2, 1, 0): -0.7, Z: 0.4j, (1, 0, 1): -0.2}, (0.1, 0.3, -0.2)
    hessian = sum(
        -2 * (t * np.exp(2j * np.pi * np.dot(k, shift))).real * np.outer(shift @ cell, shift @ cell)
        for shift, t in hoppings.items()
    )
    found = effective_mass(one_band(cell, hoppings, 1), 0, k)
    assert found == approx(HBAR2_OVER_M * np.linalg.inv(hessian), rel=1e-4)


def test_a_flat_direction_is_infinite():
    mass = effective_mass(one_band([2, 2, 5], {X: -1, Y: -2}, 1), 0, (0, 0, 0))
    assert mass == approx(np.diag([HBAR2_OVER_M / 8, HBAR2_OVER_M / 16, np.inf]), abs=1e-6)


def test_degenerate_bands():
    calc = attach(system("Si"))
    for band in (1, 2, 3):
        with pytest.raises(EHTBError, match=r"degenerate.*effective_mass_along"):
            effective_mass(calc, band, (0, 0, 0))
    # The three curvatures always add up to the same trace, though each depends on the direction.
    masses = np.array(
        [
            [effective_mass_along(calc, b, (0, 0, 0), v) for b in (1, 2, 3)]
            for v in (X, (1, 1, 1), (3, 1, 2))
        ]
    )
    assert (1 / masses).sum(axis=1) == approx((1 / masses[0]).sum(), rel=1e-4)
    assert (np.diff(masses) < 1e-6).all() and abs(masses[0, 2] / masses[1, 2] - 1) > 0.1
    valence = band_edge_masses(calc)["valence"]
    assert [(own.band, own.tensor) for own in valence] == [(3, None), (2, None), (1, None)]
    assert valence[0].masses[[0, 4]] == approx(masses[:2, 2])

    rounded = system("Si")
    rounded.positions[1] += (1e-6, -2e-6, 0)
    with pytest.raises(EHTBError, match="degenerate"):
        effective_mass(attach(rounded), 3, (0, 0, 0))
    assert effective_mass_along(rounded.calc, 3, (0, 0, 0), X) == approx(masses[0, 2], rel=0.01)
    twins = two_bands([2, 2, 0], (0, 0), (-1, -0.5), 1)
    assert effective_mass(two_bands([2, 2, 0], (0, -2), (-1, -0.5), 1), 0, (0, 0, 0))[
        1, 1
    ] == approx(HBAR2_OVER_M / 4, rel=1e-5)
    with pytest.raises(EHTBError, match="kink"):
        effective_mass_along(twins, 0, (0.25, 0.25, 0), X)
    with pytest.raises(EHTBError, match="kink"):
        effective_mass_along(attach(system("graphene")), 4, (1 / 3, 1 / 3, 0), X)


def test_edge_masses_turn_with_the_layer():
    flat, tilted = attach(system("MoS2 layer")), attach(turned(system("MoS2 layer")))
    normal = np.cross(*tilted.atoms.cell[:2])
    for name, (own,) in band_edge_masses(tilted).items():
        assert own.masses == approx(band_edge_masses(flat)[name][0].masses, rel=1e-3)
        assert own.tensor @ normal == approx(0, abs=1e-9)
        assert ((own.masses > 0) == (name == "conduction")).all()
    assert band_edge_masses(chain(1)) == {}


def test_each_spin_has_its_mass():
    terms = {"overlaps": [(0, 0, X, 0.2)], "kpts": (20, 1, 1)}
    calc = chain(1, magmom=1, stoner={"H": 20.0}, **terms)
    edges = band_edge_masses(calc)
    assert [edges[name][0].spin for name in ("valence", "conduction")] == [0, 1]
    assert edges["conduction"][0].masses == approx([HBAR2_OVER_M * 1.4**2 / 8], rel=1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_intrinsic_and_doped_semiconductor(d):
    hoppings, gap = (0.4, -1.0), 1.0  # valence top and conduction bottom at Γ
    calc = two_bands([2] * d + [0] * (3 - d), (-0.8 * d, gap + 2 * d), hoppings, 2, kpts=(1, 1, 1))
    kelvin = np.array([20.0, 300.0, 700.0])
    kt, size = BOLTZMANN * kelvin, 2e-8**d
    valence, conduction = (2 * i0e(2 * abs(t) / kt) ** d / size for t in hoppings)
    intrinsic = np.sqrt(valence * conduction) * np.exp(-gap / (2 * kt))
    found = carrier_densities(calc, kelvin)
    assert found.electrons / intrinsic == approx(1, rel=0.01)
    assert found.holes / found.electrons == approx(1, rel=1e-6)
    assert found.chemical_potential == approx(
        gap / 2 + kt / 2 * np.log(valence / conduction), abs=5e-4
    )
    donors = 1e-3 * conduction[1]
    doped = carrier_densities(calc, 300, donors)
    assert doped.electrons - doped.holes == approx([donors], rel=1e-6)
    assert doped.chemical_potential == approx(gap + kt[1] * np.log(1e-3), abs=5e-4)
    assert doped.electrons * doped.holes / intrinsic[1] ** 2 == approx([1], rel=0.02)


def test_chemical_potential_of_a_metal():
    levels = -2 * np.cos(np.pi * (np.arange(20_000) + 0.5) / 20_000)
    found = carrier_densities(chain(0.4), [0, 300, 3000])
    exact = [
        brentq(lambda mu, kt: expit((mu - levels) / kt).mean() - 0.2, -3, 0, (BOLTZMANN * t,))
        for t in (300, 3000)
    ]
    assert found.chemical_potential == approx([-2 * np.cos(0.2 * np.pi), *exact], abs=1e-4)
    assert found.electrons * found.cell_size == approx(0.4) and not found.holes.any()
    cold, hot = carrier_densities(free_electrons(bulk("Na"), 1), [0, 1500]).chemical_potential
    assert hot - cold == approx(-((np.pi * BOLTZMANN * 1500) ** 2) / (12 * cold), rel=0.03)


def test_graphene_carriers_grow_as_the_square_of_temperature():
    atoms = system("graphene")
    terms = [(0, 1, shift, -2.7) for shift in ((0, 0, 0), (-1, 0, 0), (-1, -1, 0))]
    atoms.calc = TightBinding([(0, "pz", 0.0), (1, "pz", 0.0)], terms, 2)
    kelvin, slope = np.array([30.0, 300.0]), 2.7 * 2.46 * 3**0.5 / 2
    expected = np.pi / 6 * (BOLTZMANN * kelvin / slope) ** 2 * 1e16
    assert carrier_densities(atoms.calc, kelvin).electrons == approx(expected, rel=0.015)


def test_mistakes():
    for call, words in (
        (lambda: effective_mass(chain(1), 1, (0, 0, 0)), "band must be from 0 to 0"),
        (lambda: effective_mass(chain(1), 0, "Q"), "no k-point 'Q'"),
        (lambda: effective_mass(chain(1), 0, (0, 0, 0), spin=1), "spin"),
        (lambda: effective_mass_along(chain(1), 0, (0, 0, 0), Y), "periodic axes"),
        (lambda: effective_mass_along(chain(1), 0, (0, 0, 0), (0, 0, 0)), "not zero"),
        (lambda: carrier_densities(chain(1), -1), "at least 0"),
        (lambda: carrier_densities(chain(1), []), "at least one"),
        (lambda: carrier_densities(chain(1), 300, 1e18), "per cm in a chain"),
    ):
        with pytest.raises(EHTBError, match=words):
            call()
    with pytest.warns(EHTBWarning, match="kelvin.*290"):
        carrier_densities(chain(1), 0.025)
