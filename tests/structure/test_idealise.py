"""The commands make rounded symmetry exact, within 0.001 Å, and say so."""

import numpy as np
import pytest
import spglib
from ase.build import bulk
from ase.spacegroup import crystal

from ase_ehtb import EHTB
from ase_ehtb.structure.idealise import FARTHEST, idealise
from ase_ehtb.structure.spacegroup import spglib_cell
from ase_ehtb.workflows.setup import attach
from ase_ehtb.workflows.summary import summarise

CORUNDUM = crystal(
    ["Al", "O"],
    [(0.352,) * 3, (0.556, -0.056, 0.25)],
    spacegroup=167,
    setting=2,
    cellpar=[5.128] * 3 + [55.3] * 3,
)
WURTZITE = bulk("ZnO", "wurtzite", a=3.25, c=5.21, u=0.382)


def blurred(atoms, size):
    """Return a turned and shifted copy, with errors of about `size` Å in positions and cell."""
    atoms, random = atoms.copy(), np.random.default_rng(1)
    atoms.rotate(37, (1, 2, 3), rotate_cell=True)
    atoms.translate((0.3, -0.7, 1.1))
    atoms.positions += random.uniform(-size, size, (len(atoms), 3))
    atoms.cell += random.uniform(-size, size, (3, 3)) / 2
    return atoms


def operations(atoms, tolerance):
    return len(spglib.get_symmetry(spglib_cell(atoms), tolerance)["rotations"])


@pytest.mark.parametrize("perfect", [CORUNDUM, WURTZITE])
def test_symmetry_becomes_exact_and_atoms_barely_move(perfect):
    given = blurred(perfect, 1e-4)
    before = given.positions.copy()
    ideal = idealise(given, given.numbers)
    assert operations(given, 1e-5) == 1
    assert operations(ideal, 1e-10) == operations(perfect, 1e-5)
    assert np.linalg.norm(ideal.positions - before, axis=1).max() <= ideal.info["idealised"]
    assert ideal.info["idealised"] < FARTHEST
    assert (given.positions == before).all() and "idealised" not in given.info


@pytest.mark.parametrize("size", [0, 0.01])
def test_exact_and_truly_distorted_crystals_stay(size):
    given = blurred(CORUNDUM, size)
    assert idealise(given, given.numbers) is given


def test_a_rounded_centre_of_inversion_becomes_usable():
    given = blurred(CORUNDUM, 1e-7)
    assert EHTB(atoms=given.copy()).model._inversion is None
    assert attach(given, {}).calc.model._inversion is not None


def test_commands_say_so_and_scale_the_charge_with_the_cell():
    given, settings = blurred(bulk("Si", cubic=True), 5e-5), {"kpts": (2, 2, 2), "charge": 4}
    ideal, kept = (summarise(attach(given, settings, keep_cell=k).calc) for k in (False, True))
    assert (len(ideal["symbols"]), ideal["charge"]) == (2, 1)
    assert any("moved by at most" in note for note in ideal["notes"])
    assert kept["positions"] == given.positions.tolist()
    assert not any("moved" in note for note in kept["notes"])
