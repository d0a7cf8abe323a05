"""Files as simulation programs and people write them, which ASE's readers get wrong."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.units import Bohr
from file_samples import HYDROXIDE, pdb, read, read_quietly, rows, totals

from ase_ehtb import EHTBWarning, StructureError

WATER, METHANE = molecule("H2O"), molecule("CH4")
SLANTED = Atoms("Si2", [(0, 0, 0), (1.9, 1.1, 0.8)], cell=[3.8, 3.9, 4.0, 60, 62, 64], pbc=True)
NINE = " ".join(map(str, SLANTED.cell.ravel()))


def xyz(atoms, comment="", names=None):
    return f"{len(atoms)}\n{comment}\n{rows(atoms, names)}"


def scaled(atoms, factor):
    return Atoms(atoms.symbols, atoms.positions * factor)


@pytest.mark.parametrize(
    ("comment", "factor"),
    [
        (f'lattice="{NINE}" properties=species:S:1:pos:R:3', 1),
        (f'PBC="T T T" LATTICE="{NINE}"', 1),
        (f"Lattice={SLANTED.cell.tolist()} Properties=species:S:1:pos:R:3 energy=-1", 1),
        (f'cell="1 0 0 0 1 0 0 0 1" Lattice="{NINE}" note="a cell 2 2 2"', 1),
        (f"silicon's cell: {NINE} at step 3", 1),
        ("# CELL(abcABC): 3.8 3.9 4 60 62 64 Step: 0 positions{angstrom} cell{angstrom}", 1),
        ("# CELL(abcABC): .38 .39 .4 60 62 64 positions{atomic_unit} cell{nanometer}", 1 / Bohr),
    ],
)
def test_cells_in_comments(tmp_path, comment, factor):
    atoms = read_quietly(tmp_path, "a.xyz", xyz(scaled(SLANTED, factor), comment))
    assert atoms.pbc.all()
    np.testing.assert_allclose(atoms.cell, SLANTED.cell, atol=1e-9)
    np.testing.assert_allclose(atoms.positions, SLANTED.positions, atol=1e-5)


@pytest.mark.parametrize(
    ("comment", "charge"),
    [
        ("the charge is -1", -1),
        ("charge -1.0", -1),
        ("charge=-1e", -1),
        ("formal_charge=-1", -1),
        ('pbc="F F F" charge:-1', -1),
        ('pbc="F F F" note="charge 2 of 10"', 0),
        ("TIP3P, oxygen charge=-0.834", 0),
        ("NPA charge: -1", 0),
        ("nuclear charge 9", 0),
        ("mode at q = 1 0 0", 0),
    ],
)
def test_whose_charge_a_comment_states(tmp_path, comment, charge):
    assert totals(read_quietly(tmp_path, "a.xyz", xyz(HYDROXIDE, comment)))[1] == charge


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        (xyz(HYDROXIDE, "code = ABC | q = -1 | S = 0"), "q = -1 is taken", ("HO", -1)),
        (xyz(WATER, "q=2"), "not used.*--charge 2", ("H2O", 0)),
        (xyz(HYDROXIDE, "-1 1 hydroxide"), "taken as the charge", ("HO", -1)),
        (xyz(WATER, "charge 2 of 10"), "'charge 2'", ("H2O", 2)),
        (xyz(WATER, "cell 9.0 9.0 9.0"), "this is a molecule", ("H2O", 0)),
        (xyz(scaled(WATER, 1 / Bohr), "in Bohr"), "0.529177", ("H2O", 0)),
        (xyz(WATER, "", ["2", "1", "1"]), "may only be types", ("H2He", 0)),
        (xyz(WATER, "", ["OW", "HW1", "HW2"]), "OW as O", ("H2O", 0)),
        (xyz(METHANE, "", ["CA", "HA", "HE1", "HG", "H"]), "CA as C", ("CH4", 0)),
        (
            "2\nProperties=species:S:1:pos:R:3:Mulliken_Charge:R:1\nO 0 0 0 -1.2\nH 0 0 1 0.2\n",
            "sum to -1",
            ("HO", -1),
        ),
    ],
    ids=range(10),
)
def test_doubts_about_xyz_files(tmp_path, text, doubt, expected):
    with pytest.warns(EHTBWarning, match=doubt):
        assert totals(read(tmp_path, "a.xyz", text))[:2] == expected


def test_names_and_numbers_that_are_elements(tmp_path):
    for formula, length, names in (("CaO", 1.8, "CA O"), ("HeH", 0.8, "HE H"), ("H2", 0.7, "1 1")):
        pair = Atoms(formula, [(0, 0, 0), (0, 0, length)])
        atoms = read_quietly(tmp_path, "a.xyz", xyz(pair, "", names.split()))
        assert atoms.numbers.tolist() == pair.numbers.tolist()
    read_quietly(tmp_path, "a.xyz", xyz(WATER, "converted from bohr"))
    with pytest.raises(StructureError, match="type numbers"):
        read(tmp_path, "a.xyz", xyz(WATER, "Atoms. Timestep: 0", ["1", "2", "2"]))


def test_charmm_ions(tmp_path):
    for name, symbol in (("SOD", "Na"), ("POT", "K"), ("CES", "Cs"), ("CLA", "Cl")):
        text = pdb(Atoms("X"), [name], [], residue=name)
        assert read_quietly(tmp_path, "a.pdb", text).symbols[0] == symbol


ROUTE = "#p hf/sto-3g {}\n\ntitle\n\n-1 1\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gjf", ROUTE.format("") + "O 0 0 0\nH 0 0 1"),
        (
            "a.gjf",
            ROUTE.format("geom=connectivity") + " O 0 0. 0. 0. H\n H -1 0. 0. 1. L\n\n 1 2 1.\n",
        ),
        ("a.gjf", ROUTE.format("") + "O\nH 1 r1\n\nr1=1.0\n\n"),
        ("a.com", ROUTE.format("Units=(AU,Deg)") + f"O 0.0 0.0 0.0\nH 0.0 0.0 {1 / Bohr}\n\n"),
        (
            "a.nw",
            f"charge -1\ngeometry units au\n o 0 0 0\n H1 0 0 {1 / Bohr} # far\nend\ntask scf",
        ),
        ("a.nwi", "charge -1\nGEOMETRY\n symmetry c1\n Oxygen 0 0 0; H 0 0 1\nEND\nbasis\nend\n"),
    ],
    ids=range(6),
)
def test_inputs_written_by_hand(tmp_path, name, text):
    atoms = read_quietly(tmp_path, name, text)
    assert totals(atoms) == ("HO", -1, 0)
    assert atoms.get_distance(0, 1) == pytest.approx(1)


def test_nwchem_with_only_the_unique_atoms(tmp_path):
    with pytest.raises(StructureError, match="List every atom"):
        read(tmp_path, "a.nw", "geometry\n symmetry c2v\n O 0 0 0\n H 0 .8 .6\nend\n\n")


def test_two_species_of_one_element_keep_their_moments(tmp_path):
    text = """&control\n/\n&system\n ibrav=0, nat=2, ntyp=2, nspin=2
 starting_magnetization(1)=0.5, starting_magnetization(2)=-0.5\n/\n&electrons\n/
ATOMIC_SPECIES\nCr1 52 Cr.upf\nCr2 52 Cr.upf\nCELL_PARAMETERS angstrom\n2.9 0 0\n0 2.9 0\n0 0 2.9
ATOMIC_POSITIONS crystal\nCr2 0 0 0\nCr1 .5 .5 .5\n"""
    moments = read_quietly(tmp_path, "cr.pwi", text).get_initial_magnetic_moments()
    assert moments.tolist() == [-0.5, 0.5]


def test_pymatgen_lists_and_oxidation_states(tmp_path):
    from pymatgen.core import Structure

    salt = Structure.from_ase_atoms(bulk("CoO", "rocksalt", a=4.2))
    neutral = salt.add_oxidation_state_by_element({"Co": 2, "O": -2}).as_dict()
    for data in ([neutral], {"data": [{"structure": neutral}]}, {"structure": neutral, "data": {}}):
        assert totals(read_quietly(tmp_path, "a.json", json.dumps(data))) == ("CoO", 0, 0)
    both = json.dumps([neutral, salt.add_oxidation_state_by_element({"Co": 3, "O": -2}).as_dict()])
    with pytest.warns(EHTBWarning, match="sum of its oxidation states.*--charge 0"):
        assert totals(read(tmp_path, "a.json", both, block=1))[1] == 1
