"""Formats other than CIF, and Atoms that other readers made."""

import gzip
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk

from ase_ehtb.errors import EHTBWarning, LimitError, StructureError
from ase_ehtb.io.occupancy import check_full_occupancy
from ase_ehtb.io.structure import read_structure

EXAMPLES = Path(__file__).parents[2] / "examples" / "structures"
POSCAR = (EXAMPLES / "POSCAR").read_text()
WATER = (EXAMPLES / "water.xyz").read_text()
GAAS = bulk("GaAs", "zincblende", a=5.653)


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_structure(folder / name, **options)


def assert_same(atoms, reference):
    assert list(atoms.numbers) == list(reference.numbers)
    assert list(atoms.pbc) == list(reference.pbc)
    np.testing.assert_allclose(atoms.cell, reference.cell, atol=1e-6)
    np.testing.assert_allclose(atoms.positions, reference.positions, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("POSCAR", POSCAR),
        ("POSCAR.gz", gzip.compress(POSCAR.encode())),
        ("gaas@2.txt", POSCAR.replace("\n", "\r\n").encode("utf-16")),
        ("POSCAR", "\n\n" + POSCAR.lower() + "\n\n"),
        ("POSCAR", POSCAR.replace("GaAs, zinc blende", "")),
        ("POSCAR", POSCAR.replace("Ga As", "Ga_d As/1a2b3c")),
        ("CONTCAR", POSCAR + "\n0 0 0\n0 0 0\n"),
    ],
    ids=range(7),
)
def test_poscar(tmp_path, name, content):
    assert_same(read(tmp_path, name, content), GAAS)


def test_poscar_without_elements(tmp_path):
    old = POSCAR.replace("Ga As\n", "")
    with pytest.raises(StructureError, match="does not name its elements"):
        read(tmp_path, "POSCAR", old)
    with pytest.warns(EHTBWarning, match="Ga As come from its title"):
        assert_same(read(tmp_path, "POSCAR", old.replace(", zinc blende", "")), GAAS)


@pytest.mark.parametrize(
    "content",
    [
        WATER.replace("-", "−").encode("utf-8-sig"),
        "\n" + WATER.replace("Water", 'a 5" drop, E = ?') + "\n\n",
        WATER.replace("O 0", "8 0").replace("H 0", "h1 0"),
    ],
    ids=range(3),
)
def test_xyz(tmp_path, content):
    assert_same(read(tmp_path, "water.xyz", content), ase.io.read(EXAMPLES / "water.xyz"))


@pytest.mark.parametrize("name", ["a.extxyz", "a.traj", "a.json", "a.db", "a.xsf", "mysql.gen"])
def test_what_ase_writes(tmp_path, name):
    ase.io.write(tmp_path / name, GAAS)
    assert_same(read_structure(tmp_path / name), GAAS)


@pytest.mark.parametrize("name", ["two.extxyz", "two.traj"])
def test_several_frames(tmp_path, name):
    ase.io.write(tmp_path / name, [bulk("Cu", cubic=True), GAAS])
    with pytest.raises(StructureError, match="several structures"):
        read_structure(tmp_path / name)
    assert_same(read_structure(tmp_path / name, block=-1), GAAS)
    assert len(read_structure(tmp_path / name, primitive=True, block="0")) == 1
    with pytest.raises(StructureError, match="no structure at block=2"):
        read_structure(tmp_path / name, block=2)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("POSCAR", POSCAR.replace("1 1", "1 2"), "announces 3 atoms, but has 2"),
        ("POSCAR", POSCAR + "0.5 0.5 0.5\n", "announces 2 atoms, but has 3"),
        ("POSCAR", POSCAR.replace("0.25", "0.01"), r"0 \(Ga\) and 1 \(As\)"),
        ("POSCAR", POSCAR.replace("0.25", "0.1"), "impossibly close"),
        ("POSCAR", POSCAR.replace("5.653", "5,653"), "decimal point"),
        ("POSCAR", POSCAR.replace("Direct\n", ""), "Direct or Cartesian"),
        ("POSCAR", POSCAR.replace("Ga As", "Ga Xx"), "name the elements"),
        ("a.xyz", WATER.replace("3\n", "4\n"), "announces 4 atoms"),
        ("a.xyz", WATER.replace("3\n", "2\n"), "Line 5"),
        ("a.xyz", WATER.replace("0.117300", "nan"), "NaN"),
        ("a.res", "TITL\nCELL 1 4 4 4 90 90 90\nLATT 1\nSFAC C\nC 1 .1 .2 .3 1\n", "asymmetric"),
        ("notes.txt", "Buy milk.", "cannot be read"),
    ],
    ids=range(12),
)
def test_refused(tmp_path, name, content, cause):
    with pytest.raises(StructureError, match=cause):
        read(tmp_path, name, content)


def test_announced_atoms_are_limited_before_any_is_made(tmp_path):
    with pytest.raises(LimitError):
        read(tmp_path, "POSCAR", POSCAR.replace("1 1", "1 99999999999"))
    with pytest.raises(LimitError):
        read(tmp_path, "a.xyz", WATER.replace("3\n", "99999999999\n"))


@pytest.mark.filterwarnings("error::ase_ehtb.errors.EHTBWarning")
@pytest.mark.parametrize("symprec", [None, 0.01])
def test_cifs_as_the_materials_project_writes_them(tmp_path, symprec):
    from pymatgen.core import Structure

    for atoms in (bulk("Si"), bulk("ZnO", "wurtzite", 3.25, c=5.2), bulk("O", "fcc", 4) * 2):
        Structure.from_ase_atoms(atoms).to(str(tmp_path / "mp.cif"), symprec=symprec)
        found = read_structure(tmp_path / "mp.cif")
        assert found.get_volume() / len(found) == pytest.approx(atoms.get_volume() / len(atoms))


def test_poscar_with_wrapped_lines_of_species(tmp_path):
    atoms = GAAS * (11, 1, 1)
    head = ["", "1", *(" ".join(map(str, vector)) for vector in atoms.cell)]
    species = ["Ga As " * 10, "Ga As", "1 " * 20, "1 1", "Cartesian"]
    rows = [" ".join(map(str, position)) for position in atoms.positions]
    assert_same(read(tmp_path, "CONTCAR", "\n".join(head + species + rows)), atoms)


def test_pymatgen_files(tmp_path):
    from pymatgen.core import Structure

    structure = Structure.from_ase_atoms(GAAS)
    assert_same(read(tmp_path, "mp.json", structure.to_json()), GAAS)
    check_full_occupancy(structure.to_ase_atoms())
    structure[0] = {"Ga": 0.7, "Al": 0.3}
    with pytest.raises(StructureError, match=r"partial occupancy.*Ga 0.7"):
        read(tmp_path, "mp.json", structure.to_json())


def test_occupancies_that_ase_notes_aside(tmp_path):
    text = (EXAMPLES / "rutile.cif").read_text().replace("_z\n", "_z\n_atom_site_occupancy\n")
    path = tmp_path / "reduced.cif"
    path.write_text(text.replace("0 0 0\n", "0 0 0 1\n").replace("48 0\n", "48 0 0.9\n"))
    atoms = ase.io.read(path)
    with pytest.raises(StructureError, match=r"partial occupancy: O 0.9"):
        check_full_occupancy(atoms * 2)
    check_full_occupancy(atoms[atoms.symbols == "Ti"])
    ase.io.write(tmp_path / "reduced.extxyz", atoms)
    with pytest.raises(StructureError, match="partial occupancy"):
        read_structure(tmp_path / "reduced.extxyz")
