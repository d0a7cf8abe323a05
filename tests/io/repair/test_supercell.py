"""disorder="supercell": whole atoms and molecules, in the file's composition."""

from collections import Counter

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from cif_samples import cif, mixed, perovskite, read_text, rock_salt, rows_of

from ase_ehtb.errors import StructureError
from ase_ehtb.io.repair.arrangement import Tiling
from ase_ehtb.io.repair.skeleton import Skeleton
from ase_ehtb.structure.neighbors import find_pairs

PARTS = "occupancy disorder_assembly disorder_group"


def closest(atoms, element=None):
    atoms = atoms if element is None else atoms[atoms.symbols == element]
    return find_pairs(atoms, 8).distances.min()


def molecules(atoms):
    pieces = Skeleton.of(atoms, np.arange(len(atoms))).molecules()
    return Counter(atoms[piece].get_chemical_formula() for piece in pieces)


def boxed(name, size=12.0):
    atoms = molecule(name) if isinstance(name, str) else name
    atoms.cell, atoms.pbc = [size] * 3, True
    return atoms


COMPOSITIONS = {
    "bronze": (perovskite("Na.3", "W", "O"), "Na3O30W10"),
    "vacancies": (perovskite("Sr", "Ti", "O.95"), "O57Sr20Ti20"),
    "halves": (perovskite("Sr.5 Ca.5", "Ti", "O"), "CaO6SrTi2"),
    "thirds": (perovskite("Pb", "Mg.33 Nb.67", "O", 4.05), "MgNb2O9Pb3"),
    "coupled": (perovskite("Sr.75 La.25", "Ti.75 Al.25", "O"), "AlLaO12Sr3Ti3"),
    "alloy": (mixed(3.6, "Fm-3m", ("Cu.6 Ni.4", "0 0 0")), "Cu12Ni8"),
    "bonded alloy": (mixed(5.5, "Fd-3m:1", ("Si.5 Ge.5", "0 0 0")), "Ge4Si4"),
    "two charges": (rock_salt("Mg.5 Fe.25 Fe.25", "O"), "Fe2Mg2O4"),
    "mostly empty": (mixed(5.06, "Im-3m", ("I", "0 0 0"), ("Ag.1667", ".25 0 .5")), "Ag2I2"),
}


@pytest.mark.parametrize("case", COMPOSITIONS)
def test_composition(case):
    text, formula = COMPOSITIONS[case]
    atoms, said = read_text(text, disorder="supercell")
    assert atoms.get_chemical_formula() == formula
    assert not atoms.get_initial_charges().any() and closest(atoms) > 1.9
    assert "supercell" in atoms.info["patched"] and "ordered in" in said
    assert read_text(text, disorder="supercell")[0] == atoms


@pytest.mark.parametrize("seed", range(5))
def test_an_insulator_stays_balanced_at_any_composition(seed):
    x = np.random.default_rng(seed).uniform(0.08, 0.4)
    sites = (f"Zr{1 - x:.3f} Y{x:.3f}", "0 0 0"), (f"O{1 - x / 4:.3f}", ".25 .25 .25")
    atoms, said = read_text(mixed(5.15, "Fm-3m", *sites), disorder="supercell")
    n = atoms.symbols.formula.count()
    assert 4 * n["Zr"] + 3 * n["Y"] == 2 * n["O"] and len(atoms) <= 200
    assert n["Y"] / (n["Y"] + n["Zr"]) == pytest.approx(x, abs=0.012)
    assert "file's" in said


def test_an_ionic_conductor_keeps_its_balance_among_sites_that_exclude_each_other():
    sites = [("La", ".125 0 .25"), ("Zr", "0 0 0"), ("O", "-.0317 .0546 .1496")]
    sites += [("Li.564", ".375 0 .25"), ("Li.442", ".0959 .6922 .5731")]
    atoms, _ = read_text(mixed(12.98, "Ia-3d", *sites), disorder="supercell")
    assert atoms.get_chemical_formula() == "La24Li56O96Zr16" and closest(atoms, "Li") > 2


def test_dopants_are_spread():
    atoms, _ = read_text(perovskite("Sr.85 La.15", "Ti", "O"), disorder="supercell")
    assert atoms.symbols.count("La") == 3 and closest(atoms, "La") > 5.5


def test_one_alternative_of_each_split_site():
    sites = ("Pb.0833", ".07 .07 0"), ("Ti.5 Zr.5", ".5 .5 .5"), ("O.25", ".5 .56 0")
    atoms, _ = read_text(mixed(4.05, "Pm-3m", *sites), disorder="supercell")
    assert atoms.get_chemical_formula() == "O6Pb2TiZr"
    assert closest(atoms, "O") > 2.4 and closest(atoms, "Pb") > 3.2


@pytest.mark.parametrize("method", ["supercell", "average"])
def test_ice_rules(method):
    text = mixed(6.36, "Fd-3m:1", ("O", "0 0 0"), ("H.5", ".09 .09 .09"))
    assert molecules(read_text(text, disorder=method)[0]) == {"H2O": 8}


@pytest.mark.parametrize("method", ["supercell", "average"])
def test_a_tetrahedron_on_a_centre_of_inversion(method):
    sites = ("K", "0 0 0"), ("Cl", ".5 .5 .5"), ("O.5", ".61 .61 .61")
    atoms, _ = read_text(mixed(7.5, "Fm-3m", *sites), disorder=method)
    assert molecules(atoms) == {"ClO4": 4, "K": 4} and closest(atoms, "O") > 2.3


@pytest.mark.parametrize("method", ["supercell", "average"])
@pytest.mark.parametrize("part", ["-1", "."])
def test_a_molecule_disordered_over_a_centre_of_inversion(method, part):
    solvent = boxed("CH3COCH3")
    solvent.rotate(25, (1, 2, 3))
    solvent.translate([0.2, 0.1, 0.3])
    text = cif(12, "P-1", "Ar .5 .5 .5 1 . .;" + rows_of(solvent, 0.5, ".", part), PARTS)
    atoms, _ = read_text(text, disorder=method)
    assert molecules(atoms) == {"Ar": 1, "C3H6O": 1}
    found = np.sort(atoms[atoms.numbers != 18].get_all_distances(mic=True).ravel())
    assert np.allclose(found, np.sort(solvent.get_all_distances().ravel()), atol=1e-4)


@pytest.mark.parametrize("groups", [("A 1", "A 2"), (". 1", ". 2"), (". .", ". .")])
def test_conformers_stay_whole(groups):
    first = boxed("CH3CH2OH")
    second = first.copy()
    second.rotate(70, first.positions[2] - first.positions[1], center=first.positions[1])
    moves = np.linalg.norm(first.positions - second.positions, axis=1) > 1e-6
    rows = rows_of(first[~moves], 1, ". ."), rows_of(first[moves], 0.7, groups[0], tag="_a")
    text = cif(12, "P1", ";".join([*rows, rows_of(second[moves], 0.3, groups[1], tag="_b")]), PARTS)
    with pytest.raises(StructureError, match=r"conformers: pass disorder=.average"):
        read_text(text)
    for method in ("average", "supercell"):
        atoms, _ = read_text(text, disorder=method)
        found, due = (np.sort(a.get_all_distances(mic=True).ravel()) for a in (atoms, first))
        assert np.allclose(found, due, atol=1e-4) and not atoms.get_initial_charges().any()


def test_a_partly_present_molecule_comes_whole_across_the_boundary():
    text = cif(8, "P1", "Ar .5 .5 .5 1;" + rows_of(boxed("CH3OH", 8), 0.25), "occupancy")
    assert molecules(read_text(text, disorder="supercell")[0]) == {"Ar": 4, "CH4O": 1}
    atoms, said = read_text(text, disorder="average")
    assert molecules(atoms) == {"Ar": 1} and not atoms.get_initial_charges().any()
    assert "taken as neutral" in said


def test_a_molecule_that_overlaps_its_own_translate():
    rod = Atoms("OCO", [[0, 0, z] for z in (-1.16, 0, 1.16)], cell=[7, 7, 3], pbc=True)
    text = cif((7, 7, 3, 90, 90, 90), "P1", "Ne .5 .5 .5 1;" + rows_of(rod, 0.5), "occupancy")
    assert molecules(read_text(text, disorder="supercell")[0]) == {"Ne": 2, "CO2": 1}


def test_groups_of_an_assembly_exclude_each_other_at_any_distance():
    text = cif(12, "P1", "Na 0 0 0 1 . .; Br .25 0 0 .5 A 1; Cl -.2 0 0 .5 A 2", PARTS)
    atoms, _ = read_text(text, disorder="supercell")
    assert molecules(atoms) == {"Na": 2, "Br": 1, "Cl": 1}
    pairs = find_pairs(atoms, 3.1)
    assert sorted(np.r_[pairs.first, pairs.second]) == [0, 1, 2, 3]


def test_dilute_doping_is_sent_to_the_average():
    with pytest.raises(StructureError, match=r"too dilute.*--disorder average"):
        read_text(perovskite("Sr.994 La.006", "Ti", "O"), disorder="supercell")


@pytest.mark.parametrize(("repeats", "shortest"), [(2, 2**0.5), (4, 3**0.5), (7, 3**0.5), (8, 2)])
def test_tilings_are_round_and_hold_each_cell_once(repeats, shortest):
    tiling = Tiling.roundest(np.eye(3), repeats)
    vectors = tiling.vectors(np.eye(3))
    assert np.linalg.det(vectors) == pytest.approx(repeats)
    assert np.linalg.norm(vectors, axis=1).min() >= shortest - 1e-9
    shifted = tiling.cells + np.array([2, -1, 3]) @ tiling.matrix
    assert tiling.index(shifted).tolist() == list(range(repeats))
