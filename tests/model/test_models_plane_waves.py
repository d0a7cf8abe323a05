"""Nearly free electrons against the empty lattice, perturbation theory and Mathieu's equation."""

import itertools

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from numpy.testing import assert_allclose
from scipy import constants
from scipy.special import mathieu_a, mathieu_b

from ase_ehtb import EHTBError, EHTBWarning, LimitError, NearlyFreeElectron, ParameterError

KINETIC = constants.hbar**2 / (2 * constants.m_e) / constants.e * 1e20
K = np.random.default_rng(2).uniform(-1.5, 1.5, (6, 3))
GAMMA, X = (0, 0, 0), (0.5, 0, 0)
LATTICES = {
    1: Atoms(cell=[0, 3, 0], pbc=[0, 1, 0]),
    2: Atoms("X", cell=[(3, 0, 0), (7, 3.5, 0), (1, 1, 9)], pbc=[1, 1, 0]),
    3: bulk("Al", a=4.05),
}


def free(atoms, *args, **keywords):
    atoms.copy().calc = calc = NearlyFreeElectron(*args, **keywords)
    return calc


def chain(*args, **keywords):
    return free(Atoms(cell=[3, 0, 0], pbc=[1, 0, 0]), *args, **keywords)


def kinetic_energies(atoms, k):
    g = np.array(list(itertools.product(range(-15, 16), repeat=atoms.pbc.sum())))
    reciprocal = 2 * np.pi * np.linalg.pinv(atoms.cell[atoms.pbc]).T
    return np.sort(KINETIC * (((k[atoms.pbc] + g) @ reciprocal) ** 2).sum(axis=1))


@pytest.mark.parametrize("dimensions", LATTICES)
@pytest.mark.parametrize("cutoff", [None, 90.0])
def test_empty_lattice(dimensions, cutoff):
    model = free(LATTICES[dimensions], {}, 1, cutoff).model
    for k, levels in zip(K, model.eigenvalues(K)):
        expected = kinetic_energies(LATTICES[dimensions], k)
        assert_allclose(levels, expected[: model.nbands], rtol=1e-7)
        assert len(model.matrices(k)[0]) == (expected <= model.cutoff).sum()


@pytest.mark.parametrize("potential", [{}, {(1, 1, 0): 1j, (0, 1, 0): 2}])
def test_eigenstates_solve_the_matrices(potential):
    model = free(LATTICES[2], potential, 1, 90, 4).model
    states = model.eigenstates(K)
    for k, energies, vectors in zip(K, states.energies, states.vectors):
        h = model.matrices(k)[0]
        assert_allclose(
            vectors[: len(h)].conj().T @ h @ vectors[: len(h)], np.diag(energies), atol=1e-9
        )


def test_fcc_degeneracies():
    points = LATTICES[3].cell.bandpath().special_points
    model = free(LATTICES[3], {}, 3).model
    for name, expected in {"G": [1, 8, 6], "X": [2, 4, 8], "L": [2, 6, 6], "W": [4, 4, 8]}.items():
        counts = np.unique(model.eigenvalues(points[name]).round(7), return_counts=True)[1]
        assert counts[:3].tolist() == expected


@pytest.mark.parametrize(("dimensions", "ball"), [(1, 2), (2, np.pi), (3, 4 * np.pi / 3)])
def test_fermi_energy_and_dos_of_free_electrons(dimensions, ball):
    atoms = LATTICES[dimensions]
    calc, vectors = free(atoms, {}, 3), atoms.cell[atoms.pbc]
    scale = 2 * ball * np.sqrt(np.linalg.det(vectors @ vectors.T)) / (2 * np.pi) ** dimensions
    fermi_energy = KINETIC * (3 / scale) ** (2 / dimensions)
    assert calc.get_fermi_level() == pytest.approx(fermi_energy, rel=2e-3)
    mean = fermi_energy * dimensions / (dimensions + 2)
    assert calc.get_potential_energy() == pytest.approx(3 * mean, rel=1e-3)
    dos = calc.get_dos(emin=1, emax=fermi_energy + 5, npoints=30)
    expected = dimensions / 2 * scale * (dos.energies / KINETIC) ** (dimensions / 2) / dos.energies
    assert_allclose(dos.get_densities(), expected, rtol=0.02)


@pytest.mark.parametrize("v", [0.02, -0.02, 0.02 * np.exp(1j)])
def test_weak_gap_and_its_standing_waves(v):
    calc = chain({(1, 0, 0): v}, 2)
    assert calc.get_band_edges().gap == pytest.approx(2 * abs(v), rel=1e-5)
    for band, sign in enumerate((-1, 1)):
        state, density = calc.get_plane_waves(band, X), calc.get_state_density(band, X)
        assert sorted(state.g[:2, 0]) == [-1, 0]
        assert_allclose(np.abs(state.coefficients[:2]) ** 2, 0.5, atol=1e-5)
        wave = np.cos(2 * np.pi * density.positions[:, 0] / 3 + np.angle(v))
        assert_allclose(density.potential, 2 * abs(v) * wave, atol=1e-12)
        assert_allclose(3 * density.values, 1 + sign * wave, atol=3e-3)


@pytest.mark.parametrize("q", [0.5, 5, 40])
def test_mathieu(q):
    unit, orders = KINETIC * (np.pi / 3) ** 2, np.arange(6)
    levels = chain({1: q * unit, 0: 2.0}, 1).model.eigenvalues([GAMMA, X])[:, :6]
    expected = np.sort([*mathieu_a(orders, q), *mathieu_b(orders + 1, q)])
    assert_allclose((np.sort(levels.ravel()) - 2) / unit, expected, atol=1e-5)


def test_a_separable_potential_adds_the_levels_of_chains():
    cube = free(Atoms(cell=[3, 3, 3], pbc=True), {(1, 0, 0): 2, (0, 1, 0): 2j, (0, 0, -1): -2}, 2)
    for k, levels in zip(K, cube.model.eigenvalues(K)):
        x, y, z = chain({1: 2}, 1).model.eigenvalues(np.outer(k, [1, 0, 0]))
        expected = np.sort((x[:, None, None] + y[:, None] + z).ravel())[: len(levels)]
        assert_allclose(levels, expected, atol=2e-3)


@pytest.mark.parametrize(
    ("potential", "operations"),
    [
        ({(1, 0): 1, (0, 1): 1}, 16),
        ({(1, 0): 1}, 8),
        ({(1, 0): 1j, (0, 1): np.exp(2j)}, 16),  # the first, moved off the origin
        ({(1, 0): 1, (0, 1): 1, (1, 1): 0.5j, (2, 1): 0.3}, 2),
    ],
)
def test_the_mesh_is_reduced_by_the_symmetry_of_the_potential(potential, operations):
    atoms = Atoms("H", cell=[3, 3, 0], pbc=[1, 1, 0])
    on, off = (free(atoms, potential, 3, kpts=(8, 8, 1), symmetry=s) for s in (True, False))
    assert len(on.model.own_symmetry) == operations
    assert_allclose(
        np.array([on.get_eigenvalues(k) for k in on.get_bz_to_ibz_map()]),
        off.model.eigenvalues(off.get_bz_k_points()),
    )
    assert_allclose(on.get_dos().get_densities(), off.get_dos().get_densities(), atol=1e-8)


def test_density_is_the_square_of_the_sum_of_waves():
    atoms = LATTICES[2]
    calc = free(atoms, {(1, 2, 0): 1 + 1j, (0, 1, 0): -0.5}, 2)
    state, density = (
        calc.get_plane_waves(2, K[0] * (1, 1, 0)),
        calc.get_state_density(2, K[0] * (1, 1, 0), (5, 7)),
    )
    phases = density.positions @ atoms.cell.reciprocal().T @ (state.g + state.k).T
    expected = np.abs(np.exp(2j * np.pi * phases) @ state.coefficients) ** 2 / 10.5
    assert_allclose(density.values, expected)
    assert calc.get_state_density(2, K[0] * (1, 1, 0)).values.mean() * 10.5 == pytest.approx(1)
    assert_allclose(chain({}, 2).get_state_density(0, X).values, 1 / 3)


def test_what_needs_orbitals_says_so():
    calc = chain({}, 1)
    with pytest.raises(EHTBError, match="needs atomic orbitals"):
        calc.get_charges()
    calc.set(spinpol=True)
    with pytest.raises(EHTBError, match="atomic orbitals"):
        calc.get_potential_energy()


def test_too_few_bands_or_waves_give_no_number():
    assert chain({}, 1, nbands=1).get_fermi_level() == pytest.approx(1.0445, abs=2e-3)
    for calc in (chain({}, 2, nbands=1), free(LATTICES[3], {}, 3, nbands=2)):
        with pytest.raises(ParameterError, match="Raise nbands"):
            calc.get_fermi_level()
    with pytest.raises(ParameterError, match="Raise the cutoff"):
        chain({}, 1, 20, 4).model.eigenvalues([X])
    with pytest.warns(EHTBWarning, match="lacks states"):
        chain({}, 1, nbands=2).get_dos(emax=30)
    with pytest.raises(LimitError, match="Lower the cutoff"):
        free(LATTICES[3], {}, 3, 1e7).get_fermi_level()
