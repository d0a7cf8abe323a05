"""YAeHMOP inputs. Each figure named `BIND` is what its program printed for that text."""

import gzip
import json
import re
import warnings

import numpy as np
import pytest
from ase.db import connect

from ase_ehtb import EHTB, EHTBWarning, StructureError, read_structure, read_yaehmop, run_batch
from ase_ehtb.cli.main import main
from ase_ehtb.io.yaehmop.sections import is_yaehmop

pytestmark = pytest.mark.filterwarnings("error::ase_ehtb.EHTBWarning")

WATER = """\
; a comment before the title
water, whose geometry is bent
MOLECULAR
geometry
3
3 H -0.76 0.59 0  ; numbers in any order
1 o 0 0 0
2 H 0.76 0.59 0

Electrons 8
"""
CHIRAL = """\
a chiral molecule about a dummy atom
Molecule
Geom Z-Matrix
6
1 C
2 & 1 1.0
3 F 1 1.35 2 70
4 Cl 1 1.77 2 70 3 115
5 H 1 1.09 2 70 3 -125
6 Br 1 1.94 2 180 3 0
charge
0
"""
TWO_OXYGENS = """\
FeO2, with two kinds of O
molecular
geometry
4
1 O 1.7 0 0
2 * 0 0 0
3 * -1.2 1.2 0
4 OB 0 -1.1 1.4
parameters
Fe 26 8 4 1.9 -9.1 4 1.9 -5.32 3 5.35 -12.0 .55 2.0 .63
Ob 8 6 2 2.2 -30.0 2 2.1 -13.5
charge -2
nonweighted
the constant
2.0
"""
LAYER = """\
Not New3!
a square net, in a cell of two atoms
Geometry Crystallographic
4
1 * 0 0 0
2 H .5 .5 0
3 & 1 0 0
4 & 0 1 0
Parameters
H 1 1 1 1.2 -13.0
Lattice
2
6 6
1 3
1 4
0 0
Crystal Spec
2.4 2.4 1
90 90 90
Electrons
1.5
Bands
10
4
gamma 0 0 0
X .5 0 0
M' .5 .5 0
G 0 0 0
Average Properties
K Points
3
.125 .125 0 1
.375 .125 0 2
.375 .375 0 1
"""
STRETCH = """\
H2
molecular
geometry z matrix
2
1 H
2 H 1 1000
walsh
1 3
!0.6,1.0
electrons
2
"""
BIND = {"water": -162.496, "chiral": -498.826, "two oxygens": -493.882}  # total energies, eV
BIND_CHLORINE = [-0.7029, -1.5074, 0.6054]  # in CHIRAL, Å


@pytest.fixture
def write(tmp_path):
    def written(text, name="job"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    "name, text", [("water", WATER), ("chiral", CHIRAL), ("two oxygens", TWO_OXYGENS)]
)
def test_energies_are_those_of_yaehmop(write, name, text):
    assert read_yaehmop(write(text)).get_potential_energy() == pytest.approx(BIND[name], abs=0.005)


def test_a_z_matrix_keeps_its_hand_and_loses_its_dummy(write):
    atoms = read_yaehmop(write(CHIRAL))
    assert str(atoms.symbols) == "CFClHBr"
    assert atoms.positions[2] == pytest.approx(BIND_CHLORINE, abs=1e-4)


def test_a_z_matrix_may_start_along_a_line(write):
    rows = "1 H\n2 C 1 1.06\n3 C 2 1.2 1 180\n4 O 3 1.3 2 180 1 0\n5 H 4 0.96 3 110 2 0\n"
    atoms = read_yaehmop(write(f"ethynol\nGeometry Z Matrix\n5\n{rows}Charge\n0\n"))
    assert atoms.positions[:4, 2] == pytest.approx([0, 1.06, 2.26, 3.56])
    assert atoms.get_angle(2, 3, 4) == pytest.approx(110)


def test_two_sets_of_one_element_become_a_variant(write):
    atoms = read_yaehmop(write(TWO_OXYGENS))
    basis = atoms.calc.parameters["basis"]
    assert atoms.get_tags().tolist() == [0, 0, 1, 1]
    assert [basis[name].shells[1].hii for name in ("O", "O1")] == [-14.8, -13.5]
    assert atoms.calc.get_number_of_electrons() == 28


def test_a_label_with_a_digit_names_its_variant(write):
    atoms = read_yaehmop(write(re.sub("O[Bb]", "O3", TWO_OXYGENS)))
    assert atoms.get_tags().tolist() == [0, 0, 3, 3]


def test_a_layer_has_its_lattice_mesh_and_path(write):
    atoms = read_yaehmop(write(LAYER))
    assert len(atoms) == 2 and atoms.pbc.tolist() == [True, True, False]
    assert atoms.cell.lengths()[:2] == pytest.approx([2.4, 2.4])
    assert atoms.calc.parameters["kpts"] == {"size": [4, 4, 1]}
    assert atoms.calc.get_number_of_electrons() == 1.5
    bands = atoms.calc.get_band_structure()
    assert [b["name"] for b in bands.branches] == [r"\Gamma-X", "X-Mp", r"Mp-\Gamma"]
    assert bands.nb_bands == 2
    larger = atoms.repeat((2, 1, 1))
    larger.calc = EHTB(kpts=(2, 4, 1))
    assert larger.calc.get_number_of_electrons() == 3
    assert "Mp" not in larger.calc.get_band_structure().labels_dict


def test_points_that_are_no_mesh_keep_their_weights(write):
    text = LAYER.replace("1.5", "2").replace(".375 .125 0 2", ".3 .1 0 1.5")
    text = text.replace("2 H .5", "2 He .5")  # one full band, under a gap
    with pytest.warns(EHTBWarning, match="no mesh"):
        atoms = read_yaehmop(write(text))
    levels = atoms.calc.model.eigenvalues([(0.125, 0.125, 0), (0.3, 0.1, 0), (0.375, 0.375, 0)])
    expected = 2 * np.average(levels[:, 0], weights=[1, 1.5, 1])
    assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-9)
    with warnings.catch_warnings():  # the advice ends the warning
        warnings.simplefilter("error", EHTBWarning)
        assert read_yaehmop(write(text), kpts=(2, 2, 1)).calc.parameters["kpts"] == (2, 2, 1)


def test_rounded_points_and_automatic_ones_give_meshes(write):
    start = "chain\nGeometry\n2\nH 0 0 0\nH 0 0 1\nLattice\n1\n5\n1 2\nCharge 0\n"
    for points, kpts in [
        ("K points\n3\n.0833 0 0 1\n.25 0 0 1\n.4167 0 0 1", {"size": [6, 1, 1]}),
        ("kpoints\n3\n0 0 0 1\n.25 0 0 2\n.5 0 0 1", {"size": [4, 1, 1], "gamma": True}),
        ("K Points Auto\n5", {"size": [10, 1, 1]}),
    ]:
        assert read_yaehmop(write(start + points)).calc.parameters["kpts"] == kpts


def test_one_note_names_the_other_sections_and_its_command_works(write, tmp_path):
    more = "FMO\n2\n22,10\n1-4\n5,6\nCOOP\n1\nFMO 1 1 2 0 0 0\nPrint\ncharge matrix\nend_print\n"
    path = write(CHIRAL + more + "Charge Iteration\nparam\n1\nC 0 1 2\nend_charge\nnonweighted\n")
    with pytest.warns(EHTBWarning) as caught:
        assert read_yaehmop(path).calc.parameters["weighted"] is False
    (note,) = (str(each.message) for each in caught)
    assert all(words in note for words in ("`ehtb coop`", "Print", "changes the results"))
    command = re.search("`ehtb (fragments.*?)`", note)[1]
    assert command == "fragments FILE --fragments 0-2 3,4 --charges -4 -2"
    path = write(CHIRAL + more.replace("22,10", "18,8"))
    words = command.replace("-4 -2", "0 0").replace("FILE", str(path)).split()
    assert main([*words, "-o", str(tmp_path / "out")]) == 0


@pytest.mark.parametrize(
    "text, note",
    [
        (WATER + "nonwieghted\n", "line 11"),
        (WATER + "Parameters\nO 8 6 2 2 -30 2 2 -14\n", "line 12 are not used"),
        (WATER + "charge 1\n", "Charge, counts"),
        (LAYER + ".1 .1 0 1\n", "line 35"),
        (CHIRAL.replace("Br", "Zn"), "Zn 12"),
    ],
)
def test_what_is_passed_over_is_told(write, text, note):
    with pytest.warns(EHTBWarning, match=note):
        read_yaehmop(write(text))


@pytest.mark.parametrize(
    "text, old, new, line",
    [
        (WATER, "0.76 0.59 0\n", "0.76 0.5x9 0\n", 8),
        (WATER, "1 o 0 0 0", "1 o 0 0", 7),
        (WATER, "1 o", "1 Qq", 7),
        (WATER, "1 o", "2 o", 8),
        (WATER, "1 o", "1 *", 7),
        (WATER, "\n3\n", "\n4\n", 5),
        (WATER, "\n3\n", "\n2\n", 8),
        (WATER, "\n3\n", "\nthree\n", 5),
        (WATER, "Electrons 8", "Electrons", 10),
        (WATER, "Electrons 8", "Electons 8", 10),
        (WATER, "Electrons 8", "print\ndistance\nElectrons 8", 12),
        (WATER, "-0.76", "0.76", 6),
        (CHIRAL, "3 115", "5 115", 8),
        (CHIRAL, "1.77", "2000", 8),
        (CHIRAL, "1 1.0\n", "1 -1.0\n", 6),
        (CHIRAL, "1.35", "-1.35", 7),
        (STRETCH, "!0.6", "!-0.6", 6),
        (TWO_OXYGENS, "the constant\n", "", 14),
        (TWO_OXYGENS, "the constant", "the konstant", 14),
        (TWO_OXYGENS, "nonweighted\nthe constant\n", "", 13),
        (TWO_OXYGENS, "charge -2", "-2", 12),
        (TWO_OXYGENS, "nonweighted", "print\ndistance\nnonweighted", 15),
        (WATER, "Electrons 8", "Electrons 8\ndistance\nend_print", 12),
        (LAYER, "K Points\n", "", 30),
        (LAYER, "Average Properties\nK Points\n", "", 29),
        (LAYER, "Bands\n", "", 22),
        (LAYER, "Electrons\n", "", 20),
        (TWO_OXYGENS, " -13.5", "", 11),
        (TWO_OXYGENS, "2.2", "-2.2", 11),
        (LAYER, "1 4\n", "1 2\n", 15),
        (LAYER, "90 90 90", "10 20 90", 19),
        (LAYER, ".375 .125 0 2", ".375 .125 0 -2", 33),
        (LAYER, "Points\n3", "Points\n4", 31),
    ],
)
def test_a_broken_file_gets_its_line(write, text, old, new, line):
    with pytest.raises(StructureError, match=rf"job: .*line {line}\b"):
        read_yaehmop(write(text.replace(old, new)))


@pytest.mark.parametrize(
    "before",
    [
        "Rho\n10",
        "Print\ndistance\nend_print",
        "COOP\n1\natom 1 1 2 0 0 0",
        "Projected DOS\n1\natom 1 1.0, \\\n2 1.0",
        "FMO\n2\n6,2\n1\n2,3",
        "Walsh\n1 2\n1.0,2.0",
        "MO Print\n2\n3\n4",
        "MO Print\nall",
        "Equiv Atoms\n1\n2,3",
    ],
)
def test_a_value_without_its_keyword_joins_no_section(write, before):
    text = f"{WATER}{before}\nThe Constant\n2.0\n"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read_yaehmop(write(text)).calc.parameters["k_constant"] == 2
    assert not any("no section" in str(each.message) for each in caught)
    with pytest.raises(StructureError, match=r"line \d+ \('2.0'\): It belongs to no section"):
        read_yaehmop(write(text.replace("The Constant\n", "")))


def test_a_later_negative_distance_points_the_other_way(write):
    atoms = read_yaehmop(write(CHIRAL.replace("1.77", "-1.77")))
    assert -atoms.positions[2] == pytest.approx(BIND_CHLORINE, abs=1e-4)


def test_any_lost_or_changed_line_gives_atoms_or_our_error(write):
    errors = 0
    for text in (CHIRAL, TWO_OXYGENS, LAYER, STRETCH.replace("1 3", "1 1")):
        lines = text.splitlines()
        for at in range(len(lines)):
            for new in ([], ["0"], ["x 1e999"]):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    try:
                        read_yaehmop(write("\n".join(lines[:at] + new + lines[at + 1 :])))
                    except StructureError:
                        errors += 1
    assert errors > 100


def test_other_formats_are_not_mistaken_for_it(write):
    xyz = "2\ngeometry\n1 0 0 0\n1 0 0 0.74\n"
    poscar = "geometry\n1\n3 0 0\n0 3 0\n0 0 3\nH\n1\nDirect\n0 0 0\n"
    nwchem = "start h2\ncharge 0\ngeometry\nH 0 0 0\nH 0 0 0.74\nend\n"
    assert not any(map(is_yaehmop, (xyz, poscar, nwchem)))
    with pytest.raises(StructureError, match="no YAeHMOP input"):
        read_yaehmop(write(xyz, "h2.xyz"))


def test_read_structure_keeps_the_charge_and_tells_of_the_rest(write):
    with pytest.warns(EHTBWarning, match="basis, weighted, k_constant.*read_yaehmop"):
        atoms = read_structure(write(TWO_OXYGENS, "job.cif"))
    assert atoms.get_initial_charges().sum() == pytest.approx(-2) and not atoms.info


def test_flags_override_the_file(write, tmp_path, capsys):
    def summary(text, *flags):
        path = write(text, "job.xyz")
        assert main(["run", str(path), "--json", "-o", str(tmp_path / "out"), *flags]) == 0
        return json.loads(capsys.readouterr().out)

    own = summary(LAYER)
    assert (own["electrons"], own["kpts"]) == (1.5, [4, 4, 1])  # of the file's cell, not reduced
    other = summary(LAYER, "--charge", "0", "--kpts", "2", "2", "1", "--basis", "classic")
    assert (other["electrons"], other["kpts"], other["basis"]) == (2, [2, 2, 1], "classic")
    assert read_yaehmop(write(TWO_OXYGENS), weighted=True).calc.parameters["weighted"]


@pytest.mark.parametrize(
    "points, size",
    [(LAYER[LAYER.index("K Points") :], 4), ("K Points Auto\n3 3", 6), ("", None)],
)
def test_gamma_alone_centres_the_files_mesh(write, tmp_path, capsys, points, size):
    path = write(LAYER[: LAYER.index("K Points")] + points)
    assert main(["populations", str(path), "--gamma", "-o", str(tmp_path / "out")]) == 0
    db = str(tmp_path / "rows.db")
    assert main(["batch", str(path), "--db", db, "-j", "1", "--gamma"]) == 0
    capsys.readouterr()
    assert main(["run", str(path), "--gamma", "--json", "-o", str(tmp_path / "out")]) == 0
    for summary in (json.loads(capsys.readouterr().out), connect(db).get(1).data["summary"]):
        assert summary["gamma"] and size in (None, summary["kpts"][0])


def test_gamma_replaces_points_that_are_no_mesh(write, tmp_path, capsys):
    path = write(LAYER.replace(".375 .125 0 2", ".3 .1 0 1.5"))
    assert main(["run", str(path), "--gamma", "--json", "-o", str(tmp_path / "out")]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["gamma"] and "no mesh to centre" in summary["warnings"][0]


def test_a_gap_estimate_says_once_that_the_settings_are_not_used(write, tmp_path, capsys):
    def gap(text):
        assert main(["gap", str(write(text)), "--json", "-o", str(tmp_path / "out")]) == 0
        return json.loads(capsys.readouterr().out)

    plain = gap(WATER)
    more = "Parameters\nO 8 6 2 2 -30 2 2 -14\nThe Constant\n2\nNonweighted\nSymmetry\n"
    own = gap(WATER.replace("1 o", "1 *") + more)
    assert (own["gap"], own["warnings"]) == (plain["gap"], plain["warnings"])
    assert sum("settings of this YAeHMOP input are not used" in w for w in own["warnings"]) == 1
    run_batch(tmp_path / "job", tmp_path / "rows.db", jobs=1, gap=True)
    row = connect(tmp_path / "rows.db").get(1)
    assert (row.basis, row.data["summary"]["warnings"]) == ("bands-2", own["warnings"])


def test_a_row_names_the_settings_that_the_file_chose(write, tmp_path):
    paths = [write(TWO_OXYGENS, "a"), write(LAYER, "b"), write(WATER, "c")]
    paths += [write(TWO_OXYGENS.replace("charge -2", "charge -90"), "d")]
    run_batch(paths, tmp_path / "rows.db", jobs=1, weighted=True)
    rows = list(connect(tmp_path / "rows.db").select(sort="source"))
    settings = [json.loads(row.settings) for row in rows]
    names = ["classic (modified)"] * 2 + ["classic", "classic (modified)"]
    assert [row.basis for row in rows] == [own["basis"] for own in settings] == names
    assert [row.status for row in rows] == ["ok", "ok", "ok", "refused"]
    assert (settings[0]["k_constant"], settings[0]["weighted"]) == (2, True)
    assert settings[1]["kpts"] == {"size": [4, 4, 1]}


def test_a_walsh_input_is_read_step_by_step(write, tmp_path, capsys):
    path = write(STRETCH)
    assert read_yaehmop(path, block=1).get_distance(0, 1) == pytest.approx(0.8)
    assert main(["run", str(path), "-o", str(tmp_path / "out")]) == 2
    assert "ehtb walsh" in capsys.readouterr().err
    assert main(["walsh", str(path), "-o", str(tmp_path / "out")]) == 0
    rows = np.loadtxt(tmp_path / "out" / "walsh.csv", delimiter=",", skiprows=1, usecols=0)
    assert np.unique(rows) == pytest.approx([0.6, 0.8, 1.0])


def test_a_batch_finds_them_by_content(write, tmp_path):
    (tmp_path / "oxide.gz").write_bytes(gzip.compress(TWO_OXYGENS.encode()))
    write("notes on the geometry\n", "README")
    db = tmp_path / "rows.db"
    tally = run_batch(tmp_path, db, jobs=1)
    assert (tally.ok, tally.passed_over) == (1, 1)
    assert connect(db).get(1).energy == pytest.approx(BIND["two oxygens"], abs=0.005)
    assert run_batch(tmp_path, db, jobs=1, basis="classic").reused == 0
    assert abs(connect(db).get(status="ok").energy - BIND["two oxygens"]) > 1
