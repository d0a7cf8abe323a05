"""The on-site potential enters dense, sparse and real-space matrices by one rule."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from scipy.linalg import block_diag
from systems import attach

from ase_ehtb.model.onsite import OnSite


def test_blocks_enter_as_the_anticommutator_with_the_overlap():
    bare, rng = attach(bulk("TiC", "rocksalt", a=4.3)).model, np.random.default_rng(0)
    blocks = [m + m.T for m in (rng.normal(size=(n, n)) for n in (9, 4))]
    values = np.vstack([blocks[0], np.pad(blocks[1], ((0, 0), (0, 5)))])
    model, v = replace(bare, potential=OnSite(bare.orbitals, values[None])), block_diag(*blocks)
    k = np.array([0.1, 0.23, -0.4])
    h, s = bare.matrices(k)
    expected = h + (s @ v + v @ s) / 2
    assert model.matrices(k)[0] == pytest.approx(expected, abs=1e-12)
    assert model.sparse_matrices(k, 0)[0].toarray() == pytest.approx(expected, abs=1e-12)
    h, s = bare.block(0, 1)
    assert model.block(0, 1)[0] == pytest.approx(h + (blocks[0] @ s + s @ blocks[1]) / 2)
