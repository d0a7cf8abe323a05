"""Levels from sparse matrices, against closed forms and LAPACK."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from ase.build import bulk, molecule, nanotube
from scipy import sparse
from systems import attach

from ase_ehtb import (
    LimitError,
    NearlyFreeElectron,
    OverlapError,
    ParameterError,
    TightBinding,
)
from ase_ehtb.linalg.inertia import Pencil
from ase_ehtb.linalg.slicing import Slicer
from ase_ehtb.model.base import Model
from ase_ehtb.model.onsite import OnSite


def ring(size, phase=1.0):
    half = sparse.diags_array([np.ones(size - 1), [phase]], offsets=[1, 1 - size])
    return half + half.conj().T


def graph(name):
    """Return the adjacency matrix of a graph whose levels are hard to find."""
    if name == "lone sites":  # 70 zero modes or more, and no diagonal to pivot on
        block = sparse.random_array((160, 90), density=0.02, rng=np.random.default_rng(1))
        return sparse.block_array([[None, block], [block.T, None]])
    return {
        "ring with flux": ring(250, np.exp(0.7j)),
        "square": sparse.kronsum(ring(16), ring(16)),  # 30 levels at zero
        "benzenes": sparse.kron(sparse.eye_array(40), ring(6)),  # each level 40 or 80 times
    }[name]


def pencil(h, s):
    return Pencil([sparse.csc_array(h), sparse.csc_array(s)])


def assert_nearest(found, levels, energy, count):
    """Compare distances, since two levels may be equally near."""
    energy = np.clip(energy, levels.min(), levels.max())
    assert found.shape == (count,) and (np.diff(found) >= 0).all()
    assert np.abs(found[:, None] - levels).min(axis=1).max() < 1e-8
    distances = np.sort(np.abs(levels - energy))[:count]
    assert np.sort(np.abs(found - energy)) == pytest.approx(distances, abs=2e-7)


@pytest.fixture
def no_dense(monkeypatch):
    """Call the result to make any later dense solution or symmetry search fail."""

    def forbid():
        monkeypatch.setattr(Model, "_run", None)
        for name in ("get_symmetry", "get_symmetry_dataset"):
            monkeypatch.setattr(f"spglib.{name}", None)

    return forbid


@pytest.mark.parametrize("overlap", [0, 0.2])
@pytest.mark.parametrize("name", ["ring with flux", "square", "benzenes", "lone sites"])
def test_degenerate_levels_are_all_found(name, overlap):
    bonds, rng = graph(name), np.random.default_rng(0)
    h, s = -bonds, sparse.eye_array(bonds.shape[0]) + overlap * bonds
    levels = scipy.linalg.eigh(h.toarray(), s.toarray(), eigvals_only=True)
    for energy in (0.0, rng.choice(levels), rng.uniform(-2, 2), levels[-1], -1e300):
        count = int(rng.choice([1, 3, 12, 45]))
        assert_nearest(Slicer(pencil(h, s)).near(energy, count), levels, energy, count)
    for first in (0, len(levels) // 2 - 4, 77, len(levels) - 8):
        found = Slicer(pencil(h, s)).between(first, first + 8)
        assert found == pytest.approx(levels[first : first + 8], abs=2e-7)


def test_a_copy_that_lanczos_misses_is_counted_and_found(monkeypatch):
    search, calls = Slicer._search, []

    def forgetful(self, side, shift, window, wanted, sure):
        onward = search(self, side, shift, window, wanted, sure)
        calls.append(sure)
        if not any(calls):
            kept = np.unique(self._levels.round(6), return_index=True)[1]
            self._levels, self._vectors = self._levels[kept], self._vectors[:, kept]
            self._duals = self._duals[:, kept]
        return onward

    monkeypatch.setattr(Slicer, "_search", forgetful)
    found = Slicer(pencil(-ring(300), sparse.eye_array(300))).near(0.31, 8)
    assert_nearest(found, -2 * np.cos(2 * np.pi * np.arange(300) / 300), 0.31, 8)
    assert any(calls)


def test_a_count_is_right_or_refused():
    """Tiny pivots ruin elimination without row exchanges, though no level is near the shift."""
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        h = np.triu(rng.normal(size=(12, 12)) * (rng.random((12, 12)) < 0.6), 1)
        h, shift = h + h.T, 10.0 ** rng.uniform(-20, -12)
        factors = pencil(h, np.eye(12)).factorise(shift)
        refused += factors is None
        assert factors is None or factors.below == (np.linalg.eigvalsh(h) < shift).sum()
    assert 0 < refused < 60


def chain(size, overlap=0.1, hopping=-1.0, **keywords):
    atoms = Atoms(f"H{size}", [(i, 0, 0) for i in range(size)], cell=[size, 0, 0], pbc=[1, 0, 0])
    bonds = [(i, (i + 1) % size, (int(i == size - 1), 0, 0)) for i in range(size)]
    hoppings, overlaps = ([(*bond, value) for bond in bonds] for value in (hopping, overlap))
    orbitals = [(i, "s", 0.0) for i in range(size)]
    atoms.calc = TightBinding(orbitals, hoppings, size, overlaps, **keywords)
    return atoms.calc


@pytest.mark.parametrize(("k", "flux"), [(0, 0), (0.5, 0), (0.23, 0), (0.23, 0.4)])
def test_a_long_chain_has_its_closed_form(k, flux, no_dense):
    no_dense()
    model = chain(2000, hopping=-np.exp(1j * flux) if flux else -1.0).model
    angles = 2 * np.pi * (np.arange(2000) + k) / 2000
    levels = -2 * np.cos(angles + flux) / (1 + 0.2 * np.cos(angles))
    for energy in (0, 2.4):
        assert_nearest(model.eigenvalues_near(energy, 7, (k, 0, 0)), levels, energy, 7)


@pytest.mark.parametrize(("k", "overlap"), [(0, True), (0.3, True), (0, False)])
def test_a_nanotube_has_the_folded_levels_of_its_cell(k, overlap, no_dense):
    settings = {"overlap": overlap, "overlap_tolerance": 1e-4}
    cell = attach(nanotube(4, 0), **settings).model
    levels = cell.eigenvalues([(0, 0, (i + k) / 12) for i in range(12)]).ravel()
    no_dense()
    model = attach(nanotube(4, 0, length=12), **settings).model
    assert_nearest(model.eigenvalues_near(-10.5, 6, k=(0, 0, k)), levels, -10.5, 6)


def test_each_spin_has_its_own_potential():
    model, shifts = chain(420).model, np.random.default_rng(0).normal(size=(2, 420))
    model = replace(model, potential=OnSite.from_shifts(model.orbitals, shifts))
    for spin in (0, 1):
        levels = model.eigenvalues([(0.1, 0, 0)], spin)[0]
        assert_nearest(model.eigenvalues_near(0.2, 5, (0.1, 0, 0), spin), levels, 0.2, 5)


@pytest.mark.parametrize("count", [1, 35, 36, 419, 420])
def test_any_count_up_to_the_size(count):
    model = chain(420).model
    assert_nearest(model.eigenvalues_near(0.4, count), model.eigenvalues((0, 0, 0))[0], 0.4, count)


def test_small_models_and_plane_waves():
    for atoms in (Atoms("H"), molecule("C6H6"), bulk("Cu")):
        model = attach(atoms).model
        levels = model.eigenvalues((0.1, 0.2, 0))[0]
        for count in (1, len(levels)):
            assert_nearest(model.eigenvalues_near(-11, count, (0.1, 0.2, 0)), levels, -11, count)
    empty = Atoms(cell=[3, 0, 0], pbc=[1, 0, 0])
    empty.calc = NearlyFreeElectron({}, 1, cutoff=2000, nbands=2)
    free = 3.80998 * (2 * np.pi / 3 * np.array([4.25, -4.75])) ** 2
    assert empty.calc.model.eigenvalues_near(340, 2, (0.25, 0, 0)) == pytest.approx(free, rel=1e-5)


@pytest.mark.parametrize("size", [10, 600])
@pytest.mark.parametrize("overlap", [0.6, 0.50001])
def test_an_indefinite_overlap_is_refused(size, overlap):
    with pytest.raises(OverlapError, match="not positive definite"):
        chain(size, overlap).model.eigenvalues_near(0, 1)


def test_a_nearly_singular_overlap_is_not():
    model = chain(600, 0.49999).model
    assert_nearest(model.eigenvalues_near(1, 4), model.eigenvalues((0, 0, 0))[0], 1, 4)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((np.nan, 1), "energy"),
        ((0, 0), "count"),
        ((0, 7), "count"),
        ((0, 1.5), "count"),
        ((0, 1, (0, 0)), "k"),
        ((0, 1, (0, 0, 0), 1), "spin"),
    ],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ParameterError, match=f"^{name} must"):
        chain(6).model.eigenvalues_near(*arguments)


def test_a_dense_problem_past_the_limit_names_the_sparse_route(monkeypatch):
    calc = chain(2000)
    monkeypatch.setenv("EHTB_MEMORY_GB", "0.05")
    with pytest.raises(LimitError, match=r"eigenvalues_near.*frontier_levels"):
        calc.get_potential_energy()
    assert calc.model.eigenvalues_near(0, 2) == pytest.approx([0, 0], abs=1e-9)
    monkeypatch.setenv("EHTB_MEMORY_GB", "0.0001")
    with pytest.raises(LimitError, match="sparse matrices"):
        calc.model.eigenvalues_near(0, 2)
