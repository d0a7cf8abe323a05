"""missing_atoms="add-hydrogen": H that is stripped from a structure comes back."""

import numpy as np
import pytest
from ase import Atoms
from ase.collections import g2, s22
from ase.geometry import get_distances
from cif_samples import cif, read_text, rows_of
from scipy.optimize import linear_sum_assignment

from ase_ehtb.errors import StructureError
from ase_ehtb.structure.neighbors import find_pairs
from ase_ehtb.structure.spacegroup import space_group

ADD = {"missing_atoms": "add-hydrogen"}
HEXAGONAL = (90, 90, 120)


def boxed(name):
    """Return a molecule that is turned at random, and lies across the corner of its cell."""
    atoms = (g2 if name in g2.names else s22)[name] if isinstance(name, str) else name.copy()
    atoms.rotate(37, np.random.default_rng(len(atoms)).normal(size=3))
    atoms.cell, atoms.pbc = [17, 18, 19], True
    atoms.wrap()
    return atoms


def stripped(atoms, keep=(), **items):
    gone = [i for i in np.flatnonzero(atoms.numbers == 1) if i not in keep]
    bare = atoms[np.setdiff1d(np.arange(len(atoms)), gone)]
    items = {"formula": atoms.get_chemical_formula()} | items
    return cif(atoms.cell.cellpar(), "P1", rows_of(bare), **{k: v for k, v in items.items() if v})


def misses(atoms, found):
    """Return how far each H is from its own in the other structure."""
    assert found.get_chemical_formula() == atoms.get_chemical_formula()
    old, new = (each.positions[each.numbers == 1] for each in (atoms, found))
    distances = get_distances(old, new, atoms.cell, True)[1]
    return distances[linear_sum_assignment(distances)]


def hydrogens_on(atoms, element):
    pairs = find_pairs(atoms, 1.15)
    counts = np.bincount(np.r_[pairs.first, pairs.second], minlength=len(atoms))
    return sorted(counts[atoms.symbols == element].tolist())


FIXED = ["C6H6", "C5H5N", "C4H4NH", "C4H4O", "C4H4S", "C2H2", "HCN", "butadiene", "isobutane",
         "trans-butane", "C3H6_Cs", "C3H4_C3v", "cyclobutene", "bicyclobutane", "CH3CHO", "HCOOH",
         "CH3COOH", "HCOOCH3", "CH3OCH3", "C3H9N", "C2H6SO", "OCHCHO", "Formamide_dimer",
         "Formic_acid_dimer", "Uracil_dimer_h-bonded",
         "Indole-benzene_T-shape_complex"]  # fmt: skip


@pytest.mark.parametrize("name", FIXED)
def test_places_that_the_skeleton_fixes(name):
    atoms = boxed(name)
    found, said = read_text(stripped(atoms), **ADD)
    errors = misses(atoms, found)
    assert np.sort(errors)[: -3 if name == "C3H4_C3v" else None].max() < 0.15  # less a free rotor
    assert "as many as the formula" in said and found.info["patched"] == "H added from geometry"


@pytest.mark.parametrize("name", ["CH3CH2OH", "CH3CONH2", "Phenol_dimer", "C5H5N", "CH3CN"])
def test_geometry_alone_gives_the_number(name):
    atoms = boxed(name)
    found, said = read_text(stripped(atoms, formula=None), **ADD)
    assert "No formula" in said
    assert all(hydrogens_on(found, e) == hydrogens_on(atoms, e) for e in "CNO")


@pytest.mark.parametrize("name", ["C2H6", "C2H4", "C3H4_D2d", "CH4", "NH3", "H2O", "CH3OH"])
def test_free_molecules_get_their_shape(name):
    atoms = boxed(name)
    lopsided = atoms + Atoms("Ar", [[7, 8, 11]])  # the bare skeleton has a centre of inversion
    found, _ = read_text(stripped(lopsided), **ADD)
    found = found[found.numbers != 18]
    old, new = (np.sort(each.get_all_distances(mic=True).ravel()) for each in (atoms, found))
    assert np.abs(old - new).max() < 0.1


def test_hydrogen_that_is_there_stays():
    atoms = boxed("trans-butane")
    keep = np.flatnonzero(atoms.numbers == 1)[::3]
    with pytest.raises(StructureError, match=r"6 H with.*--missing-atoms add-hydrogen"):
        read_text(stripped(atoms, keep))
    errors = np.sort(misses(atoms, read_text(stripped(atoms, keep), **ADD)[0]))
    assert errors[: len(keep)].max() < 1e-5 and errors.max() < 0.1


def test_a_complete_structure_is_left_alone():
    atoms = boxed("CH3CH2NH2")
    for formula in ("C2 H7 N", None):
        found, said = read_text(stripped(atoms, range(len(atoms)), formula=formula), **ADD)
        assert len(found) == len(atoms) and not said and "patched" not in found.info


UREA = (5.565, 5.565, 4.684, 90, 90, 90), "P-421m"
UREA_SITES = "C 0 .5 .326; O 0 .5 .5953; N .1459 .6459 .1766"
CRYSTALS = {
    # The file, the rows of its H, and its space group.
    "urea": (*UREA, UREA_SITES, "C H4 N2 O", "H1 .2575 .7575 .2827; H2 .1441 .6441 -.038", 113),
    "brucite": ((3.15, 3.15, 4.77, *HEXAGONAL), "P-3m1", "Mg 0 0 0; O 1/3 2/3 .22", "H2 Mg O2",
                "H 1/3 2/3 .42", 164),
    "hexamine": (6.93, "I-43m", "C .244 0 0; N .125 .125 .125", "C6 H12 N4",
                 "H .091 .091 -.335", 217),
    "diaspore": ((4.40, 9.425, 2.845, 90, 90, 90), "Pbnm",
                 "Al -.0448 .1446 .25; O1 .2877 -.1989 .25; O2 -.197 -.0535 .25", "Al H O2",
                 "H -.4095 -.0876 .25", 62),
}  # fmt: skip


@pytest.mark.parametrize("name", CRYSTALS)
def test_crystals_keep_their_symmetry(name):
    cell, group, sites, formula, hydrogens, number = CRYSTALS[name]
    found, _ = read_text(cif(cell, group, sites, formula=formula), **ADD)
    whole, _ = read_text(cif(cell, group, f"{sites};{hydrogens}", formula=formula))
    assert misses(whole, found).max() < (0.25 if name == "diaspore" else 0.15)
    assert space_group(found, 1e-5)[0] == number


def test_ammonium_points_at_its_anions():
    found, _ = read_text(cif(3.87, "Pm-3m", "N 0 0 0; Cl .5 .5 .5", formula="Cl H4 N"), **ADD)
    to_chloride = found.get_distances(1, range(2, 6), mic=True)
    assert np.allclose(to_chloride, 3.87 * 3**0.5 / 2 - 1.02, atol=0.02)


def test_ice_gives_up_its_symmetry_to_keep_hydrogens_apart():
    found, _ = read_text(cif(6.36, "Fd-3m:1", "O 0 0 0", formula="H2 O", z=8), **ADD)
    assert hydrogens_on(found, "O") == [2] * 8
    assert find_pairs(found[found.numbers == 1], 3).distances.min() > 1.4


def test_a_zwitterion_by_its_bond_lengths():
    places = [[0, 0, 0], [1.525, 0, 0], [2.08, 1.37, 0], [-0.58, 1.115, 0], [-0.57, -1.115, 0]]
    glycine = boxed(Atoms("CCNOO", places))
    text = cif(glycine.cell.cellpar(), "P1", rows_of(glycine), formula="C2 H5 N O2")
    found, said = read_text(text, **ADD)
    assert (hydrogens_on(found, "N"), hydrogens_on(found, "O")) == ([3], [0, 0])
    assert "N3 (3)" in said


def test_ligands_keep_their_lone_pair_for_the_metal():
    sites = "Pt 0 0 0; N .17 0 0; Cl 0 .19 0; Mg .5 .5 .5; O1 .67 .5 .5; O2 .5 .67 .5; F .5 .5 .66"
    text = cif(12, "P-1", sites, formula="Cl2 F2 H14 Mg N2 O4 Pt")
    found, _ = read_text(text, **ADD)
    assert (hydrogens_on(found, "N"), hydrogens_on(found, "O")) == ([3, 3], [2] * 4)
    metals = np.flatnonzero(np.isin(found.numbers, (12, 78)))
    assert found.get_all_distances(mic=True)[metals][:, found.numbers == 1].min() > 2.5


def test_a_sandwich_keeps_one_hydrogen_on_each_carbon():
    angles = 2 * np.pi * np.arange(5) / 5
    ring = np.c_[1.21 * np.cos(angles), 1.21 * np.sin(angles), np.full(5, 1.65)]
    atoms = boxed(Atoms("FeC10", [[0, 0, 0], *ring, *-ring]))
    found, _ = read_text(cif(atoms.cell.cellpar(), "P1", rows_of(atoms)), **ADD)
    assert hydrogens_on(found, "C") == [1] * 10


def test_the_formula_overrules_a_bond_that_motion_has_shortened():
    ring = [[0.69, 0, 0], [-0.69, 0, 0], [1.72, 1.47, 0], [-1.72, 1.47, 0]]
    atoms = boxed(Atoms("C2S2C2", [*ring, [0.67, 2.88, 0], [-0.67, 2.88, 0]]))
    atoms += Atoms("Cl2")
    for end, sign in ((6, 1), (7, -1)):
        axis = atoms.get_distance(5, 4, mic=True, vector=True) / 1.34
        up = atoms.get_distance(0, 4, mic=True, vector=True) / 2.88
        atoms.positions[end] = atoms.positions[end - 2] + sign * 0.9 * axis + 1.47 * up
    text = cif(atoms.cell.cellpar(), "P1", rows_of(atoms), formula="C4 H4 Cl2 S2")
    found, said = read_text(text, **ADD)
    assert hydrogens_on(found, "C") == [0, 0, 2, 2] and "decided at C1, C2" in said


TWO_AMINES = "C1 0 0 0; N1 .123 0 0; C2 .5 .4 .1; N2 .5 .523 .1; Cl .3 .8 .6"


def test_what_the_formula_cannot_settle_is_refused_until_the_file_does():
    with pytest.raises(StructureError, match=r"does not settle how many H are on N1, N2.*attached"):
        read_text(cif(12, "P1", TWO_AMINES, formula="C2 H11 Cl N2"), **ADD)
    rows = ";".join(f"{row} {3 * ('N2' in row)}" for row in TWO_AMINES.split(";"))
    found, said = read_text(cif(12, "P1", rows, "attached_hydrogens", formula="C2H11ClN2"), **ADD)
    assert len(found) == 16 and "N1 (2), N2 (3)" in said


def test_the_moiety_formula_tells_a_salt_from_a_cocrystal():
    sites = "C1 0 0 0; N1 .123 0 0; C2 .5 .5 .5; O1 .6075 .5 .5; O2 .444 .5865 .5"
    for moieties, on_nitrogen in (("C H6 N 1+, C H O2 1-", 3), ("C H5 N, C H2 O2", 2)):
        text = cif(12, "P1", sites, formula="C2 H7 N O2", chemical_formula_moiety=moieties)
        assert hydrogens_on(read_text(text, **ADD)[0], "N") == [on_nitrogen]


def test_a_formula_that_the_skeleton_cannot_hold_is_refused():
    with pytest.raises(StructureError, match=r"formula has 20 H.*call for 6"):
        read_text(stripped(boxed("C6H6"), formula="C6 H20"), **ADD)
    with pytest.raises(StructureError, match=r"has N, but no site does.*missing-atoms ignore"):
        read_text(stripped(boxed("C6H6"), formula="C6 H6 N"), **ADD)


def test_disorder_and_missing_hydrogen_together():
    sites = "Mg 0 0 0 .5; Ni 0 0 0 .5; O 1/3 2/3 .22 1"
    text = cif((3.14, 3.14, 4.7, *HEXAGONAL), "P-3m1", sites, "occupancy", formula="H2Mg.5Ni.5O2")
    with pytest.raises(StructureError, match=r"--disorder supercell.*--missing-atoms add-hydrogen"):
        read_text(text)
    for method, formula in (("supercell", "H4MgNiO4"), ("average", "H2MgO2")):
        found, _ = read_text(text, disorder=method, **ADD)
        assert found.get_chemical_formula() == formula and not found.get_initial_charges().any()


def test_water_with_one_located_hydrogen_is_completed_and_stays_neutral():
    sites = "Na 0 0 0 1; Cl .3 0 0 1; OW1 .5 .5 .5 .8; H1 .6 .5 .5 .8"
    text = cif(9.5, "P1", sites, "occupancy", formula="Cl H.8 Na O.8")
    with pytest.raises(StructureError, match="--missing-atoms add-hydrogen"):
        read_text(text, disorder="average")
    found, _ = read_text(text, disorder="average", **ADD)
    assert found.get_chemical_formula() == "H2ClNaO" and not found.get_initial_charges().any()


def test_other_formats():
    atoms = g2["CH3CH2OH"]
    bare = atoms[atoms.numbers > 1]
    bare.rotate(30, (1, 1, 0))
    rows = [(symbol, *place) for symbol, place in zip(bare.symbols, bare.positions)]
    xyz = "3\n\n" + "".join("{} {} {} {}\n".format(*row) for row in rows)
    table = "".join("{1:10.4f}{2:10.4f}{3:10.4f} {0}   0  0\n".format(*row) for row in rows)
    mol = f"\n\n\n  3  2  0  0  0  0  0  0  0  0999 V2000\n{table}  1  2  1\n  2  3  1\nM  END\n"
    with pytest.raises(StructureError, match="--missing-atoms add-hydrogen"):
        read_text(mol, "ethanol.mol")
    for text, name in ((xyz, "ethanol.xyz"), (mol, "ethanol.mol")):
        found, _ = read_text(text, name, **ADD)
        assert (hydrogens_on(found, "C"), hydrogens_on(found, "O")) == ([2, 3], [1])


def test_an_acid_salt_has_one_hydrogen_between_two_equivalent_oxygens():
    sites = "O1 .102 0 0; C1 .153 .094 0; O2 .256 .098 0; K .5 .5 .5"
    found, _ = read_text(cif(12, "P-1", sites, formula="C2 H3 K O4"), **ADD)
    assert (hydrogens_on(found, "C"), hydrogens_on(found, "O")) == ([1, 1], [0, 0, 0, 1])


def test_an_amino_acid_in_its_crystal_is_a_zwitterion():
    rows = ["N1 .3012 .0898 -.2590", "C1 .0647 .1449 -.2131", "C2 .0750 .1249 .0661"]
    rows += ["O1 .3019 .0943 .2355", "O2 -.1503 .1415 .1067"]
    cell = (5.105, 11.969, 5.465, 90, 111.7, 90)
    glycine, _ = read_text(cif(cell, "P21/n", ";".join(rows), formula="C2 H5 N O2"), **ADD)
    assert hydrogens_on(glycine, "N") == [3] * 4
    assert hydrogens_on(glycine, "O") == [0] * 8
