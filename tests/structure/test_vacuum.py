"""The note on a wide vacuum."""

import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule, nanotube

from ase_ehtb import EHTB
from ase_ehtb.structure.vacuum import vacuum_notes
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import attach


@pytest.mark.parametrize(
    ("atoms", "pbc"),
    [
        (fcc111("Al", (1, 1, 3), vacuum=5), [1, 1, 0]),
        (nanotube(4, 0, vacuum=5), [0, 0, 1]),
        (molecule("H2O", vacuum=5), [0, 0, 0]),
    ],
    ids=range(3),
)
def test_the_note_gives_a_flag_that_ends_it(atoms, pbc):
    atoms = atoms.copy()
    atoms.pbc = True
    atoms.positions += 0.5 * atoms.cell.sum(axis=0)
    atoms.wrap()  # the vacuum is now in the middle
    atoms.calc = EHTB()
    assert f"--pbc {' '.join(map(str, pbc))}" in " ".join(Report.about(atoms.calc, "").notes)
    assert not vacuum_notes(attach(atoms, {}, pbc=[bool(on) for on in pbc]))


def test_open_crystals_get_none():
    assert not vacuum_notes(bulk("Cs"))
    assert not vacuum_notes(Atoms("C", cell=[1.4, 1.4, 6.5], pbc=True))
