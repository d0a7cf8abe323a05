"""The Lindhard function, its peaks and McMillan's formula."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from metals import (
    BOLTZMANN,
    HBAR2_OVER_M,
    X,
    Y,
    Z,
    chain,
    free_electrons,
    one_band,
    oxidised_stack,
    square,
    two_bands,
)
from pytest import approx
from scipy.optimize import brentq
from scipy.special import expit
from systems import attach, system

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    Huckel,
    NearlyFreeElectron,
    ParameterError,
    SlaterKoster,
    carrier_densities,
    effective_mass,
    electron_phonon_coupling,
    fermi_surface,
    mcmillan_tc,
    nesting_vectors,
    plot_fermi_surface,
    susceptibility,
)

pytestmark = pytest.mark.filterwarnings("error")


def direct_sum(calc, size, qpts, kelvin, interband=False):
    """Sum the Lindhard function term by term."""
    k, kt = (np.indices(size).reshape(3, -1).T + 0.5) / size, BOLTZMANN * kelvin
    a = calc.model.eigenvalues(k)[:, :, None]
    count = calc.get_number_of_electrons() / 2
    mu = brentq(lambda mu: expit((mu - a) / kt).sum() / len(k) - count, a.min(), a.max())
    sums = []
    for q in qpts:
        b = calc.model.eigenvalues(k + q)[:, None] + 1e-7
        terms = ((expit((mu - a) / kt) - expit((mu - b) / kt)) / (b - a)).mean(axis=0)
        sums.append(2 * (terms.sum() if interband else terms.trace()))
    return sums


def test_chain_against_its_closed_form():
    q, fermi = np.linspace(0.003, 0.5, 40), 0.3 * np.pi
    q = q[np.abs(q - 0.3) > 0.02]
    sine = np.sin(np.pi * q)
    exact = np.log(np.abs((np.sin(fermi) + sine) / (np.sin(fermi) - sine))) / (2 * np.pi * sine)
    assert susceptibility(chain(0.6), np.outer(q, X), 10) == approx(exact, rel=1e-3)
    assert susceptibility(chain(0.6), np.outer(q, X), 0) == approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("calc", "size", "kelvin", "interband", "tolerance"),
    [
        (
            one_band([2, 0, 0], {X: -np.exp(0.5j), (2, 0, 0): 0.3j}, 0.7),
            (4000, 1, 1),
            100,
            False,
            1e-3,
        ),
        (
            one_band([[2, 0, 0], [5, 2, 0], [0, 0, 0]], {X: -1, (-2, 1, 0): -0.6j}, 0.7),
            (300, 300, 1),
            600,
            False,
            2e-3,
        ),
        (two_bands([2, 2, 0], (0, 1), (-1, 0.5), 2), (200, 200, 1), 600, True, 2e-3),
        (two_bands([2, 2, 0], (0, 1), (-1, 0.5), 2), (200, 200, 1), 600, False, 2e-3),
        (one_band([2, 2, 2], {X: -1, Y: -0.8, Z: -0.5}, 0.6), (48, 48, 48), 1500, False, 5e-3),
    ],
)
def test_against_the_direct_sum_at_random_q(calc, size, kelvin, interband, tolerance):
    qpts = np.random.default_rng(1).uniform(-1, 1, (4, 3))
    expected = direct_sum(calc, size, qpts, kelvin, interband)
    assert susceptibility(calc, qpts, kelvin, interband=interband) == approx(
        expected, rel=tolerance
    )


def test_free_electrons_give_lindhards_curve_free_of_noise():
    atoms = bulk("Na")
    calc = free_electrons(atoms, 0.2)
    radius = (3 * np.pi**2 * 0.2 / atoms.get_volume()) ** (1 / 3)
    x = np.linspace(0.01, 0.8, 60)
    qpts = np.outer(2 * radius * x, (0.48, 0.6, 0.64)) @ atoms.cell.T / (2 * np.pi)
    chi = susceptibility(calc, qpts) / fermi_surface(calc).dos
    small = x < 0.4  # beyond, k + q leaves the first zone, where the lowest band is no parabola
    assert chi[small] == approx(
        (0.5 + (1 - x**2) / (4 * x) * np.log((1 + x) / (1 - x)))[small], rel=5e-3
    )
    assert (np.diff(chi[small]) < 1e-4).all() and np.abs(np.diff(chi, 2)).max() < 1e-3


@pytest.mark.parametrize(
    "calc",
    [
        chain(1),
        square(0.6),
        oxidised_stack(),
        two_bands([2, 0, 0], (0, 1), (-1, -0.5), 2),
        chain(1, magmom=0.3, stoner={"H": 1.0}),
        attach(bulk("Cu")),
    ],
)
def test_small_q_gives_the_density_of_states(calc):
    chi = susceptibility(calc, [(0, 0, 0), (1e-3, 1e-3, 1e-3)])
    assert chi == approx([fermi_surface(calc).dos] * 2, rel=5e-3)
    assert chi[0] == approx(calc.get_dos_at_fermi(), rel=0.02)


def test_half_filled_square_net():
    calc = square(1, kpts=(2, 2, 1))
    (vector,) = nesting_vectors(calc)
    assert vector.q == approx((0.5, 0.5, 0), abs=1e-6) and vector.cells == 2
    assert make_supercell(calc.atoms, vector.supercell).cell.lengths()[:2] == approx(8**0.5)
    assert vector.susceptibility == approx(susceptibility(calc, vector.q)[0])
    ax = plot_fermi_surface(fermi_surface(calc), nesting=vector)
    arrow = ax.texts[-1]
    assert np.abs(np.subtract(arrow.xy, arrow.xyann)) == approx(np.pi / 2)
    assert np.abs([arrow.xy, arrow.xyann]).sum(axis=1) == approx(np.pi / 2, abs=0.02)


def test_oxidised_stack_nests_at_twice_the_fermi_wave_vector():
    first = nesting_vectors(oxidised_stack())[0]
    assert first.q == approx((0, 0, 0.15), abs=1e-3)
    assert first.commensurate == approx((0, 0, 1 / 7)) and first.supercell.tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [0, 0, 7],
    ]
    assert nesting_vectors(oxidised_stack(), max_cells=30)[0].cells in (13, 20)


@pytest.mark.parametrize(("across", "expected"), [(0, (0.25, 0, 0)), (-0.1, (0.25, 0.5, 0))])
def test_coupled_chains(across, expected):
    first = nesting_vectors(one_band([2, 5, 0], {X: -1, Y: across}, 0.5))[0]
    assert first.q == approx(expected, abs=2e-3) and first.cells == 4
    assert first.supercell @ first.commensurate == approx(
        np.rint(first.supercell @ first.commensurate)
    )


def test_half_filled_cubic_lattice():
    first = nesting_vectors(one_band([2, 2, 2], {X: -1, Y: -1, Z: -1}, 1))[0]
    assert first.q == approx((0.5, 0.5, 0.5)) and first.cells == 2


def test_nesting_between_two_bands():
    calc = two_bands([2, 2, 0], (-3, 3), (-1, -1), 2)  # holes round M, electrons round Γ
    assert nesting_vectors(calc)[0].q == approx((0.5, 0.5, 0))
    doubled = attach(Atoms("H", cell=[1.5, 1.5, 0], pbc=[1, 1, 0]) * (2, 1, 1), charge=1)
    peaks = [vector.susceptibility for vector in nesting_vectors(doubled, 1000)]
    assert peaks == sorted(peaks, reverse=True) and peaks


def test_bands_that_cross_at_the_fermi_level_of_a_chain():
    calc = two_bands([2, 0, 0], (0, 1), (-1, 0.5), 2)  # they cross where cos ka = −1/3
    with pytest.warns(EHTBWarning, match="cross exactly"):
        surface = fermi_surface(calc)
    assert surface.dos == approx(3 / np.pi / (8 / 9) ** 0.5, rel=1e-3) and not surface.sheets
    assert nesting_vectors(calc)[0].q[0] == approx(1 - np.arccos(-1 / 3) / np.pi, abs=1e-3)
    assert nesting_vectors(attach(system("graphene"))) == []


def test_each_peak_is_listed_once_and_none_at_zero():
    (vector,) = nesting_vectors(one_band([2, 0, 0], {X: -np.exp(0.7j)}, 0.6))
    assert vector.equivalents[:, 0] == approx([0.3, -0.3], abs=1e-3)
    vectors = nesting_vectors(attach(Atoms("H", cell=[1.5, 1.5, 0], pbc=[1, 1, 0]), charge=0.3))
    stars = [tuple(q) for vector in vectors for q in vector.equivalents.round(2)]
    assert len(set(stars)) == len(stars) > 2 and (0, 0, 0) not in stars
    assert nesting_vectors(attach(system("Si"))) == []
    assert not susceptibility(two_bands([2, 0, 0], (-3, 3), (1, -1), 2), [(0.2, 0, 0)]).any()


@pytest.mark.parametrize("kind", ["Huckel", "SlaterKoster", "NearlyFreeElectron"])
def test_half_filled_chain_of_each_model(kind):
    atoms = Atoms("C", cell=[1.4, 0, 0], pbc=X)
    mass, slope = HBAR2_OVER_M / (2 * 1.4**2), 2 * 1.4  # at the bottom, and de/dk at k_F
    if kind == "Huckel":
        atoms.calc = Huckel()
    elif kind == "SlaterKoster":
        atoms.calc = SlaterKoster({"C": 0.0}, {"C-C": {"sss": -1, "cutoff": 2}}, {"C": 1})
    else:
        atoms.calc, mass, slope = NearlyFreeElectron({}, 1), 1, HBAR2_OVER_M * np.pi / 2.8
    calc, dos = atoms.calc, 2 * 1.4 / (np.pi * slope)
    assert np.abs(fermi_surface(calc).sheets[0].kpts[:, 0]) == approx([0.25, 0.25])
    assert effective_mass(calc, 0, (0, 0, 0))[0, 0] == approx(mass)
    assert carrier_densities(calc).electrons == approx([1 / 1.4e-8])
    assert susceptibility(calc, (1e-3, 0, 0)) == approx([dos], rel=1e-3)
    assert nesting_vectors(calc)[0].q == approx((0.5, 0, 0))


def test_warnings_and_mistakes():
    with pytest.warns(EHTBWarning, match="kelvin"):
        susceptibility(chain(1), (0.1, 0, 0), 0.01)
    with pytest.warns(EHTBWarning, match="does not resolve"):
        susceptibility(attach(system("graphene"), charge=1e-4), (0, 0, 0), 300, resolution=6)
    for arguments, words in ((((0.1, 0),), "qpts"), (((0, 0, 0), -5), "temperature")):
        with pytest.raises(EHTBError, match=words):
            susceptibility(chain(1), *arguments)


def test_mcmillan():
    assert mcmillan_tc(1.0, 290, 0) == approx(200 * np.exp(-2.08))
    assert mcmillan_tc(0.82, 277, 0.13) == approx(9.191, rel=1e-3)
    assert mcmillan_tc(0.1, 300) == mcmillan_tc(0, 300, 0) == 0
    with pytest.raises(EHTBError, match="coupling"):
        mcmillan_tc(-1, 300)


def test_coupling_in_si_units():
    stiffness = 50 * 1.660539e-27 * (200 * 1.380649e-23 / 1.054572e-34) ** 2  # N/m
    expected = 1 / (2 * np.pi) * 5 / (stiffness * 1e-20 / 1.602177e-19)
    assert electron_phonon_coupling(chain(1), 5, 200**2, 50) == approx(expected, rel=1e-4)
    atoms = Atoms("H", cell=[1.5, 0, 0], pbc=X)
    single = electron_phonon_coupling(attach(atoms), 5, 200**2)
    assert electron_phonon_coupling(attach(atoms * (3, 1, 1)), 5, 200**2) == approx(
        single, rel=1e-4
    )
    atoms.set_masses(2 * atoms.get_masses())
    assert electron_phonon_coupling(atoms.calc, 5, 200**2) == approx(single / 2)
    with pytest.warns(EHTBWarning, match="K²"):
        electron_phonon_coupling(chain(1), 5, 0.02**2)


@pytest.mark.parametrize("symbols", ["", "X"])
def test_an_empty_lattice_has_no_mass_of_its_own(symbols):
    sodium = bulk("Na")
    sodium.calc = NearlyFreeElectron({}, 1)
    empty = Atoms(symbols, cell=sodium.cell, pbc=True, calculator=NearlyFreeElectron({}, 1))
    with pytest.raises(ParameterError, match="Give mass"):
        electron_phonon_coupling(empty.calc, 1.0, 1e4)
    given = electron_phonon_coupling(empty.calc, 1.0, 1e4, mass=sodium.get_masses()[0])
    assert given == pytest.approx(electron_phonon_coupling(sodium.calc, 1.0, 1e4))
