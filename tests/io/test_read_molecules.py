"""MOL, SDF, MOL2, PDB and XYZ files, and POSCARs without a line of elements."""

import gzip

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from file_samples import HYDROXIDE, METHYL, pdb, read, read_quietly, rows, totals, v2000

from ase_ehtb import EHTBWarning, StructureError, read_structure
from ase_ehtb.structure.neighbors import bonded_pairs

OH, CH3 = [(1, 2, 1)], [(1, 2, 1), (1, 3, 1), (1, 4, 1)]
ANION = v2000(HYDROXIDE, OH, "M  CHG  1   1  -1\n")
RADICAL = v2000(METHYL, CH3, "M  RAD  1   1   2\n")


def single_bonds(atoms):
    pairs = bonded_pairs(atoms)
    return [(i + 1, j + 1, 1) for i, j in zip(pairs.first, pairs.second)]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.mol", ANION, ("HO", -1, 0)),
        (
            "a.sdf.gz",
            gzip.compress((ANION + "$$$$\n").replace("\n", "\r\n").encode()),
            ("HO", -1, 0),
        ),
        ("a.txt", ANION.partition("\n")[2], ("HO", -1, 0)),
        ("a.mol", "\n".join(" ".join(line.split()) for line in ANION.split("\n")), ("HO", -1, 0)),
        ("a.mol", v2000(HYDROXIDE, OH, codes={1: 5}), ("HO", -1, 0)),
        ("a.mol", v2000(HYDROXIDE, OH, "M  CHG  1   1  -1\n", codes={1: 5}), ("HO", -1, 0)),
        ("a.mol", v2000(HYDROXIDE, OH, "M  RAD  1   1   2\n", codes={1: 5}), ("HO", 0, 1)),
        ("a.sdf", ANION + "> <PUBCHEM_TOTAL_CHARGE>\n-1\n\n$$$$\n", ("HO", -1, 0)),
        ("a.mol", RADICAL, ("CH3", 0, 1)),
        ("a.mol", v2000(METHYL, CH3, codes={1: 4}), ("CH3", 0, 1)),
        ("a.mol", v2000(METHYL, CH3, codes={1: 3}), ("CH3", 1, 0)),
        ("a.sdf", v2000(METHYL, CH3, valences={1: 3}) + "> <multiplicity>\n2\n", ("CH3", 0, 1)),
        ("a.mol", v2000(molecule("CH2_s1A1d"), CH3[:2], "M  RAD  1   1   1\n"), ("CH2", 0, 0)),
        ("a.mol", v2000(Atoms("C"), [], valences={1: 15}), ("C", 0, 0)),
    ],
    ids=range(14),
)
def test_charges_and_radicals_of_mol_files(tmp_path, name, content, expected):
    assert totals(read_quietly(tmp_path, name, content)) == expected


def test_v3000(tmp_path):
    lines = ["BEGIN CTAB", "COUNTS 2 1 0 0 0", "BEGIN ATOM", "7 O 0 0 0 0 CHG=-1 -"]
    lines += ["RAD=2", "9 O 0.1 0.2 1.3 0", "END ATOM", "BEGIN BOND", "1 1 7 9", "END BOND"]
    text = "\n\n\n  0  0  0     0  0            999 V3000\n"
    text += "".join(f"M  V30 {line}\n" for line in [*lines, "END CTAB"]) + "M  END\n"
    with pytest.raises(StructureError, match="implicit H, on O2"):
        read(tmp_path, "a.mol", text)
    atoms = read_quietly(
        tmp_path, "a.mol", text.replace("1.3 0", "1.3 0 VAL=1").replace("RAD=2", "MASS=17")
    )
    assert totals(atoms) == ("O2", -1, 0)
    text = text.replace("CHG=-1 ", "").replace("1.3 0", "1.3 0 CHG=-1")
    atoms = read_quietly(tmp_path, "a.mol", text)
    assert atoms.get_initial_charges().tolist() == [0, -1]
    assert atoms.get_initial_magnetic_moments().tolist() == [1, 0]
    assert atoms.positions[1].tolist() == [0.1, 0.2, 1.3]


@pytest.mark.parametrize("name", ["C6H6", "CH3CH2OH", "CH3CN", "C5H5N", "CH3COOH", "C4H4S"])
def test_implicit_hydrogen_is_counted_and_missing_orders_are_not(tmp_path, name):
    whole = molecule(name)
    formula = whole.get_chemical_formula()
    assert totals(read_quietly(tmp_path, "a.mol", v2000(whole, single_bonds(whole))))[0] == formula
    assert len(read_quietly(tmp_path, "b.mol", v2000(whole, []))) == len(whole)
    bare = whole[whole.numbers > 1]
    bare.rotate(30, "x")
    text = v2000(bare, single_bonds(bare))
    with pytest.raises(StructureError, match=r"imply \d+ hydrogen.*--missing-atoms ignore"):
        read(tmp_path, "a.mol", text)
    with pytest.warns(EHTBWarning, match="implicit H"):
        assert len(read(tmp_path, "a.mol", text, missing_atoms="ignore")) == len(bare)


def test_one_implicit_hydrogen_among_explicit_ones(tmp_path):
    ethane = molecule("C2H6")[:-1]
    with pytest.raises(StructureError, match=r"imply 1 hydrogen.*on C2\)"):
        read(tmp_path, "a.mol", v2000(ethane, single_bonds(ethane)))


def test_drawings(tmp_path):
    flat = Atoms("CF4", np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)]) * 1.5)
    bonds = [*CH3, (1, 5, 1)]
    for dimension in ("2D", "3D", ""):
        with pytest.warns(EHTBWarning, match="2D drawing"):
            read(tmp_path, "a.mol", v2000(flat, bonds, dimension=dimension))
    flat.positions *= 0.55
    with pytest.raises(StructureError, match="2D drawing"):
        read(tmp_path, "a.mol", v2000(flat, bonds, dimension="2D"))
    benzene, methane = molecule("C6H6"), molecule("CH4")
    read_quietly(tmp_path, "a.mol", v2000(benzene, single_bonds(benzene), dimension=""))
    read_quietly(tmp_path, "a.mol", v2000(methane, bonds, dimension="2D"))


def test_records(tmp_path):
    text = f"{ANION}$$$$\n{RADICAL.replace('title', '')}$$$$\n\n"
    with pytest.warns(EHTBWarning, match="2 records, only the first.*--block"):
        assert totals(read(tmp_path, "a.sdf", text)) == ("HO", -1, 0)
    for block in (1, "-1"):
        assert totals(read_quietly(tmp_path, "a.sdf", text, block=block)) == ("CH3", 0, 1)
    for block in (2, -3):
        with pytest.raises(StructureError, match=f"no structure at block={block}"):
            read(tmp_path, "a.sdf", text, block=block)


def test_block_in_a_format_of_one_structure(tmp_path):
    ase.io.write(tmp_path / "a.gen", HYDROXIDE)
    with pytest.raises(StructureError, match="no structure at block=1"):
        read(tmp_path, "a.gen", (tmp_path / "a.gen").read_text(), block=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ANION.replace(" H  ", " R# "), "Atom 2 is 'R#'"),
        (ANION.replace("  2  1  0", "  3  1  0", 1), "announces 3 atoms, but has 2"),
        (ANION.replace("  2  1  0", "  2  2  0", 1), "announces 2 bonds, but has 1"),
    ],
    ids=range(3),
)
def test_broken_mol_files(tmp_path, content, cause):
    with pytest.raises(StructureError, match=cause):
        read(tmp_path, "a.mol", content)


def test_mol_file_cut_before_its_charges(tmp_path):
    salt = v2000(Atoms("Na"), [], "M  CHG  1   1   1\n")
    with pytest.warns(EHTBWarning, match="cut short"):
        read(tmp_path, "a.mol", salt.partition("M  CHG")[0])


def test_mol2(tmp_path):
    text = "@<TRIPOS>MOLECULE\nname\n2 1\nSMALL\nUSER_CHARGES\n\n@<TRIPOS>ATOM\n"
    text += "1 OA 0 0 0 O.3 1 UNL -1.2\n2 HO 0.3 0.4 0.83 H 1 UNL 0.2\n@<TRIPOS>BOND\n1 1 2 1\n"
    with pytest.warns(EHTBWarning, match="sum to -1"):
        assert totals(read(tmp_path, "a.mol2", text)) == ("HO", -1, 0)
    formal = text + "@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge -1\n"
    assert read_quietly(tmp_path, "a.mol2", formal).get_initial_charges().tolist() == [-1, 0]
    with pytest.raises(StructureError, match="imply 3 hydrogen"):
        read(tmp_path, "a.mol2", text.replace("O.3", "C.3"))


@pytest.mark.parametrize("end", [" O1-", " O-1", " O- "])
def test_pdb_charges(tmp_path, end):
    assert totals(read_quietly(tmp_path, "a.pdb", pdb(HYDROXIDE, ends=[end, " H"])))[1] == -1


@pytest.mark.parametrize(
    ("atoms", "names", "residue"),
    [
        (molecule("CH3Cl"), [" CA ", "CL  ", "HG11", "1HE ", " HO "], "UNL"),
        (molecule("CH3Cl"), ["CD", " CL1", "HE1", "HG", "HF"], "UNL"),
        (molecule("NH3"), [" NE ", " H1", " H2", " H3"], "ARG"),
        (molecule("NaCl"), ["NA", "CL"], "UNL"),
        (molecule("SiH4"), [" Si", " H", " H", " H", " H"], "UNL"),
        (Atoms("Ca"), [" CA "], " CA"),
    ],
    ids=range(6),
)
def test_pdb_without_elements(tmp_path, atoms, names, residue):
    found = read_quietly(tmp_path, "a.pdb", pdb(atoms, names, [], residue))
    assert found.numbers.tolist() == atoms.numbers.tolist()


def test_pdb_cells_and_models(tmp_path):
    def cell(a, group="P 1"):
        return f"CRYST1{a:9.3f}{a:9.3f}{a:9.3f}  90.00  90.00  90.00 {group:11}   1\n"

    ion = pdb(HYDROXIDE, ends=[" O1-", " H"])
    for header in (cell(1), cell(0), cell(1, "P 21 21 21")):
        atoms = read_quietly(tmp_path, "a.pdb", f"{header}MODEL 1\n{ion}ENDMDL\nEND\n")
        assert not atoms.pbc.any() and not atoms.cell.any()
    with pytest.raises(StructureError, match="asymmetric unit"):
        read(tmp_path, "a.pdb", cell(9, "P 21 21 21") + ion)
    text = f"{cell(9)}MODEL 1\n{pdb(METHYL)}ENDMDL\nMODEL 2\n{ion}ENDMDL\nEND\n"
    last = read(tmp_path, "a.pdb", text, block=-1)
    assert totals(last) == ("HO", -1, 0) and last.get_volume() == pytest.approx(729)


def test_pdb_with_an_indented_atom(tmp_path):
    with pytest.raises(StructureError, match="fixed columns"):
        read(tmp_path, "a.pdb", " " + pdb(METHYL))


def test_pdb_without_hydrogen(tmp_path):
    with pytest.warns(EHTBWarning, match="imply 6 hydrogen"):
        read(tmp_path, "a.pdb", pdb(molecule("C6H6")[:6]))
    with pytest.warns(EHTBWarning) as said:
        mended = read_structure(tmp_path / "a.pdb", missing_atoms="add-hydrogen")
    assert totals(mended)[0] == "C6H6" and not any("implicit" in str(w.message) for w in said)
    for name in ("C60", "CO2", "CO", "CCl4"):
        read_quietly(tmp_path, "a.pdb", pdb(molecule(name)))


@pytest.mark.parametrize(
    ("comment", "charge", "moment"),
    [
        ("charge=-1", -1, 0),
        ("hydroxide; Charge = -1, Multiplicity = 1, E = -75.3", -1, 0),
        ("total charge: +1 mult: 3", 1, 2),
        ("charge=1-", -1, 0),
        ('total_charge=-1.0 pbc="F F F"', -1, 0),
        ("Properties=species:S:1:pos:R:3 Charge=1 spin=3", 1, 2),
        ("charge=1 spin=2", 1, 2),
        ("spin=2", 0, 1),
        ("uhf=1", 0, 1),
        ("discharge=3 partial_charge=0.4", 0, 0),
        ("1 2", 0, 0),
    ],
)
def test_xyz_comments(tmp_path, comment, charge, moment):
    atoms = read_quietly(tmp_path, "a.xyz", f"2\n{comment}\n{rows(HYDROXIDE)}")
    assert totals(atoms) == ("HO", charge, moment)


@pytest.mark.parametrize(
    ("comment", "doubt", "charge"),
    [
        ("-1 1", "taken as the charge and the multiplicity", -1),
        ("charge=-1 total_charge=1", "Two charges.*--charge 1", -1),
        ('charge=anion pbc="F F F"', "not a number", 0),
        ("charge=0 multiplicity=3", "impossible with 9 electrons", 0),
    ],
)
def test_doubtful_xyz_comments(tmp_path, comment, doubt, charge):
    with pytest.warns(EHTBWarning, match=doubt):
        assert totals(read(tmp_path, "a.xyz", f"2\n{comment}\n{rows(HYDROXIDE)}"))[1:] == (
            charge,
            0,
        )


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("Properties=species:S:1:pos:R:3", ["O1", "h_2"]),
        ("Properties=species:S:1:pos:R:3", ["8", "1"]),
        ("Properties=species:I:1:pos:R:3", ["8", "1"]),
        ("Properties=Z:I:1:pos:R:3", ["8", "1"]),
        ("Properties=id:I:1:species:S:1:pos:R:3", ["5 O12A", "6 D"]),
        ('Lattice="9 0 0 0 9 0 0 0 9"', ["O(1)", "1"]),
    ],
)
def test_extended_xyz_names(tmp_path, columns, names):
    atoms = read_quietly(tmp_path, "a.xyz", f"2\n{columns}\n{rows(HYDROXIDE, names)}")
    assert atoms.numbers.tolist() == [8, 1]
    np.testing.assert_allclose(atoms.positions, HYDROXIDE.positions)


def test_xyz_trailers(tmp_path):
    frame = f"2\n\n{rows(HYDROXIDE)}"
    for trailer in ("3570.1 12.0 13.5\n[OH]\n", "\n1\n1 2 1.0 3 1.0\n", "END"):
        assert totals(read_quietly(tmp_path, "a.xyz", frame + trailer)) == ("HO", 0, 0)
    assert totals(read_quietly(tmp_path, "a.xyz", frame + "$chrg -1\n"))[1] == -1
    two = f"{frame}[OH]\n4\n\n{rows(METHYL)}[CH3]\n"
    assert len(read(tmp_path, "a.xyz", two, block=1)) == 4
    for trailer in ("\nH 0 0 -1\n", "Tv 3 0 0\n"):
        with pytest.raises(StructureError, match="should be the number of atoms"):
            read(tmp_path, "a.xyz", frame + trailer)


def test_vasp_4(tmp_path):
    fluorite = bulk("CaF2", "fluorite", a=5.46)[[1, 2, 0]]
    head = "CaF2\n1\n" + "".join(f"{x} {y} {z}\n" for x, y, z in fluorite.cell)

    def poscar(counts, ends, mode="Cartesian"):
        places = (" ".join(map(str, place)) for place in fluorite.positions)
        return f"{head}{counts}\n{mode}\n" + "".join(f"{p} {e}\n" for p, e in zip(places, ends))

    for text in (
        poscar("2 1", ["F", "F", "Ca"]),
        poscar("2 1", ["! F1", "! F2", "! Ca1"]),
        poscar("2 1", ["F F F F", "T T F F-", "F F F Ca_sv"], "Selective dynamics\nCartesian"),
    ):
        assert read_quietly(tmp_path, "POSCAR", text).symbols.numbers.tolist() == [9, 9, 20]
    with pytest.raises(StructureError, match="not in the order of its title"):
        read(tmp_path, "POSCAR", poscar("2 1", ["F F F"] * 3, "Selective\nCartesian"))
    with pytest.raises(StructureError, match="do not fit the counts"):
        read(tmp_path, "POSCAR", poscar("1 2", ["F", "F", "Ca"]))
    with pytest.warns(EHTBWarning, match="Atom 2 is read as Sr.*names Ca"):
        read(tmp_path, "POSCAR", poscar("F Sr\n2 1", ["F", "F", "Ca"]))


def test_walsh_takes_every_record(tmp_path):
    from ase_ehtb.workflows.walsh import _read_images

    (tmp_path / "a.sdf").write_text(f"{ANION}$$$$\n{RADICAL}$$$$\n")
    assert [*map(totals, _read_images([tmp_path / "a.sdf"]))] == [("HO", -1, 0), ("CH3", 0, 1)]
