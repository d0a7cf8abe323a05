"""Vectors from twisted factorisations, on the matrices that are hardest for them."""

import numpy as np
import pytest

from ase_ehtb.linalg import lapack
from ase_ehtb.linalg.tridiagonal import twisted_vectors

N = 41
RANDOM = np.random.default_rng(5)
BLOCKS = np.tile([1.0, -2.0, 0.5, 3.0], N)[:N]
MATRICES = {  # the diagonal, and the entries beside it
    "chain": (np.zeros(N), np.ones(N)),  # its middle level makes every other pivot zero
    "Wilkinson's": (np.abs(np.arange(N) - N // 2.0), np.ones(N)),  # pairs split by 1 to 1e-37
    "diagonal": (RANDOM.normal(size=N), np.zeros(N)),
    "zero": (np.zeros(N), np.zeros(N)),
    "graded": (10.0 ** np.linspace(-6, 4, N), 10.0 ** np.linspace(-7, 3, N)),
    "localised": (30 * RANDOM.normal(size=N), np.full(N, 1e-9)),
    "random": (RANDOM.normal(size=N), RANDOM.normal(size=N)),
    **{
        f"blocks glued by {glue}": (BLOCKS, np.tile([1, 1, 1, glue], N)[:N])
        for glue in (0, 1e-14, 1e-9, 1e-7, 1e-6, 1e-5, 1e-3)
    },
}


def full(diagonal, off):
    return np.diag(diagonal) + np.diag(off[:-1], 1) + np.diag(off[:-1], -1)


@pytest.mark.parametrize("bands", [range(N), range(17), range(30, N), range(20, 21)])
def test_every_matrix_of_a_mixed_stack_gets_orthonormal_eigenvectors(bands, monkeypatch):
    monkeypatch.setattr(lapack, "thread_budget", lambda: 1)
    matrices = np.array([full(*own) for own in MATRICES.values()])
    reduction = lapack.Reduction(matrices.copy(), None)
    assert reduction.eigenvalues() == pytest.approx(np.linalg.eigvalsh(matrices), abs=1e-10)
    levels, vectors, _ = reduction.eigenstates(bands)
    for name, matrix, values, own in zip(MATRICES, matrices, levels, vectors):
        assert np.abs(own.T @ own - np.eye(len(bands))).max() < 1e-11, name
        assert np.abs(matrix @ own - own * values[bands]).max() <= 1e-13 * abs(values).max(), name


def test_a_chain_gets_its_standing_waves():
    angles = np.pi * np.arange(1, 11) / 11
    waves = np.sin(np.outer(angles, np.arange(1, 11))) * np.sqrt(2 / 11)
    vectors, holds = twisted_vectors(np.zeros((1, 10)), np.ones((1, 10)), 2 * np.cos(angles)[None])
    assert holds.all() and vectors[0] * np.sign(vectors[0, :, :1]) == pytest.approx(waves)


def test_levels_that_coincide_are_reported():
    entries = np.array([MATRICES[name] for name in ("Wilkinson's", "random")])
    values = np.linalg.eigvalsh([full(*own) for own in entries])
    assert twisted_vectors(entries[:, 0], entries[:, 1], values)[1].tolist() == [False, True]
