"""The dense solvers: staged LAPACK, its compact form, and SciPy's wrappers in its place."""

import numpy as np
import pytest
import scipy.linalg
from ase.build import bulk

from ase_ehtb import EHTB
from ase_ehtb.linalg import dense, lapack
from ase_ehtb.model import shelf

BANDS = range(9, 16)


def problem(kind, overlap):
    random = np.random.default_rng(3)
    a, b = random.normal(size=(2, 3, 20, 20)) + (
        kind is complex and 1j * random.normal(size=(2, 3, 20, 20))
    )
    return a + a.conj().mT, np.eye(20) + b @ b.conj().mT / 20 if overlap else None


def copies(matrices):
    return [None if m is None else m.copy() for m in matrices]


def check(h, s, levels, vectors, duals):
    s = np.array([np.eye(20)] * 3) if s is None else s
    assert levels == pytest.approx(np.array([scipy.linalg.eigvalsh(*m) for m in zip(h, s)]))
    assert vectors.shape == (3, 20, 7)
    assert s @ vectors == pytest.approx(duals)
    assert h @ vectors == pytest.approx(duals * levels[:, None, BANDS])
    assert vectors.conj().mT @ duals == pytest.approx(np.array([np.eye(7)] * 3), abs=1e-10)


@pytest.fixture
def wide_integers(monkeypatch):
    """Make SciPy look like a build with 64-bit integers, whose routines must not be called."""
    name = lapack._capsule_name
    monkeypatch.setattr(lapack, "_capsule_name", lambda c: name(c).replace(b"int *", b"int64_t *"))
    monkeypatch.setattr(lapack, "_routine", None)
    lapack.is_usable.cache_clear()
    yield
    lapack.is_usable.cache_clear()


@pytest.mark.parametrize("overlap", [True, False])
@pytest.mark.parametrize("kind", [float, complex])
class TestStates:
    @pytest.mark.parametrize("compact", [True, False])
    @pytest.mark.parametrize("large_from", [0, 1000])
    def test_staged(self, kind, overlap, compact, large_from, monkeypatch):
        for name in ("_SYMMETRIC_FROM", "_BLOCKED_FROM", "_TWISTED_FROM"):
            monkeypatch.setattr(lapack, name, large_from)
        monkeypatch.setattr(lapack, "thread_budget", lambda: 1)
        assert lapack.is_usable()
        matrices = problem(kind, overlap)
        reduction = lapack.Reduction(*copies(matrices))
        assert not compact or reduction.compact() == matrices[0].nbytes
        check(*matrices, *reduction.eigenstates(BANDS))

    def test_wrappers(self, kind, overlap, wide_integers):
        assert not lapack.is_usable()
        matrices = problem(kind, overlap)
        solved = dense.eigenstates(*copies(matrices), BANDS)
        check(*matrices, *solved)
        assert dense.eigenvalues(*copies(matrices)) == pytest.approx(solved[0])


def energy_then_charges():
    calc = EHTB(atoms=bulk("ZnO", "wurtzite", a=3.25, c=5.21), kpts=(9, 9, 9), symmetry=False)
    energy, shelved = calc.get_potential_energy(), len(calc.model._shelf)
    return np.append(calc.get_charges(), energy), shelved


def test_a_full_shelf_and_the_wrappers_change_no_result(request, monkeypatch):
    expected, all_chunks = energy_then_charges()
    monkeypatch.setattr(shelf, "_MOST_BYTES", 1.0)
    found, some = energy_then_charges()
    assert 0 < some < all_chunks and found == pytest.approx(expected, abs=1e-10)
    request.getfixturevalue("wide_integers")
    found, none = energy_then_charges()
    assert none == 0 and found == pytest.approx(expected, abs=1e-10)


def test_wrappers_raise_the_same_error(wide_integers):
    h, s = problem(float, True)
    with pytest.raises(np.linalg.LinAlgError):
        dense.eigenvalues(h, -s)
