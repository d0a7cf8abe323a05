"""Real arithmetic in structures with an inversion centre, against SciPy's complex solver."""

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from ase.build import bulk, graphene, nanotube
from systems import STRUCTURES, attach, turned

from ase_ehtb import read_structure

pytestmark = pytest.mark.filterwarnings("ignore::ase_ehtb.EHTBWarning")


def nudged(atoms):
    atoms.positions[0, 0] += 1e-6
    return atoms


def scattered(atoms):
    """Move the atoms to other cells, and shuffle them."""
    rng = np.random.default_rng(0)
    atoms.positions += (rng.integers(-3, 4, (len(atoms), 3)) * atoms.pbc) @ atoms.cell.array
    return turned(atoms[rng.permutation(len(atoms))])


CASES = {
    "Cu": (bulk("Cu"), {}, True),
    "rutile": (read_structure(STRUCTURES / "rutile.cif"), {}, True),
    "f": (bulk("UO2", "fluorite", a=5.47), {"overlap": False}, True),
    "supercell": (bulk("Si") * (3, 1, 1), {}, True),
    "layer": (graphene(vacuum=4), {}, True),
    "tube": (nanotube(3, 3, vacuum=3), {}, True),
    "charges": (bulk("NaCl", "rocksalt", a=5.6), {"self_consistent": True}, True),
    "GaAs": (bulk("GaAs", "zincblende", a=5.65), {}, False),
    "almost": (nudged(bulk("Si", cubic=True)), {}, False),
    "moments": (
        Atoms("Cr2", [(0, 0, 0), (1.2, 2, 0)], cell=[2.9, 0, 0], pbc=(1, 0, 0), magmoms=[3, -3]),
        {"spinpol": True, "smearing": 0.1},
        False,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_states_solve_the_complex_problem(name):
    atoms, keywords, centred = CASES[name]
    model = attach(scattered(atoms.copy()), kpts=(3, 3, 3), **keywords).model
    assert (model._inversion is not None) == centred
    kpts = np.random.default_rng(1).uniform(-1, 1, (3, 3)) * atoms.pbc
    states, levels = model.eigenstates(kpts), model.eigenvalues(kpts)
    for k, e, c, dual in zip(kpts, levels, states.vectors, states.duals):
        h, s = model.matrices(k)
        assert e == pytest.approx(scipy.linalg.eigh(h, s, eigvals_only=True), rel=1e-9, abs=1e-8)
        assert dual == pytest.approx(s @ c, abs=1e-9)
        assert h @ c == pytest.approx(dual * e, abs=1e-6)
        assert c.conj().T @ dual == pytest.approx(np.eye(len(e)), abs=1e-9)
