"""The molecules and ions of a crystal."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from molecular import benzene, ethylene, stack, tcnq
from systems import STRUCTURES, turned

from ase_ehtb import StructureError, molecules, read_structure
from ase_ehtb.structure.formula import formula_of


@pytest.mark.parametrize("seed", range(3))
def test_molecules_are_whole_wherever_the_cell_cuts_them(seed):
    salt = read_structure(STRUCTURES / "ttf-salt.cif")
    usual = np.sort(molecules(salt)[0].atoms.get_all_distances(), axis=None)
    crystal = turned(salt.repeat((1, 2, 1)), seed)
    crystal = crystal[np.random.default_rng(seed).permutation(len(crystal))]
    crystal.wrap()
    before, found = crystal.copy(), molecules(crystal)
    assert [own.formula for own in found] == ["C6H4S4"] * 4 + ["Br"] * 2
    assert sorted(index for own in found for index in own.indices) == list(range(len(crystal)))
    for own in found[:4]:
        assert np.sort(own.atoms.get_all_distances(), axis=None) == pytest.approx(usual)
        moved = crystal.positions[own.indices] + own.cells @ crystal.cell.array
        assert own.atoms.positions == pytest.approx(moved) and not own.atoms.pbc.any()
    assert usual.max() < 9 and crystal == before


def test_a_molecule_longer_than_the_cell_is_whole():
    tilted = tcnq()
    tilted.rotate(50, "y")
    chain = stack(5.5, tilted)
    chain.wrap()
    (whole,) = molecules(chain)
    assert whole.atoms.get_all_distances() == pytest.approx(tilted.get_all_distances())


def test_ions_polymers_and_stacked_metals():
    potassium = stack(5.6, benzene(), (Atoms("K"), (2.8, 0, 0)))
    assert [own.formula for own in molecules(potassium)] == ["C6H6", "K"]
    square = Atoms("PtH4", [(0, 0, 0), (0, 1.7, 0), (0, -1.7, 0), (0, 0, 1.7), (0, 0, -1.7)])
    assert [(own.formula, own.dimensions) for own in molecules(stack(2.9, square))] == [("PtH4", 0)]
    polymer = Atoms("CuCl", [(0, 0, 0), (2.1, 0, 0)])
    found = molecules(stack(4.2, (polymer, (0, 5, 0)), ethylene()).repeat((2, 1, 1)))
    assert [(m.formula, m.dimensions) for m in found] == [("C2H4", 0), ("C2H4", 0), ("CuCl", 1)]


@pytest.mark.parametrize(("symbols", "length"), [("H2", 0.76), ("F2", 1.43)])
def test_long_bonds_of_small_atoms(symbols, length):
    pair = Atoms(symbols, [(0, 0, 0), (0, 0, length)])
    assert [own.formula for own in molecules(stack(3, pair))] == [symbols]


@pytest.mark.parametrize("symbol", ["Si", "Cu"])
def test_a_network_has_no_molecules(symbol):
    with pytest.raises(StructureError, match=f"{symbol} has no molecules"):
        molecules(bulk(symbol))


def test_a_crystals_formula_keeps_its_molecules_whole():
    water = (molecule("H2O"), (0, 7, 0))
    assert formula_of(stack(4, benzene()).repeat((2, 1, 1))) == "C6H6"
    assert formula_of(stack(4, tcnq())) == "C12H4N4"
    assert formula_of(stack(4, benzene(), water, (water[0], (0, -7, 0)))) == "C6H10O2"
    assert formula_of(bulk("NaCl", "rocksalt", 5.6, cubic=True)) == "NaCl"
    assert formula_of(bulk("Si", cubic=True)) == "Si"
    assert formula_of(stack(2.5, Atoms("C2", [(0, 0, 0), (1.25, 0, 0)]))) == "C"
