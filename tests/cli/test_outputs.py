"""No command loses an input, or the results of another input."""

import json
import os
import shutil
from pathlib import Path

import pytest
from ase import Atoms
from ase.io import write

from ase_ehtb import Basis, EHTBError
from ase_ehtb.cli.main import main
from ase_ehtb.io.files import write_json

RELEASED = Path(__file__).parents[1] / "data" / "release-0.1.0"
FOLDER = Path("mol_ehtb")


def pair(symbols, length=1.5):
    return Atoms(symbols, [(0, 0, 0), (length, 0, 0)])


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    for name, symbols in (("mol.xyz", "LiH"), ("mol.extxyz", "NaH"), ("b/mol.xyz", "LiH")):
        Path(name).parent.mkdir(exist_ok=True)
        pair(symbols).write(name)


def ehtb(words):
    return main(words.split())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def siblings():
    return sorted(map(str, Path().glob("mol_ehtb?*")))


@pytest.mark.parametrize("first", ["run", "populations", "coop", "frontier", "characters"])
@pytest.mark.parametrize("other", ["mol.extxyz", "b/mol.xyz"])
def test_another_inputs_results_move_aside(first, other, capsys):
    assert ehtb(f"{first} mol.xyz") == 0
    (FOLDER / "my notes.txt").write_text("on LiH")
    before, _ = contents(FOLDER), capsys.readouterr()
    assert ehtb(f"populations {other} --json") == 0
    said = capsys.readouterr()
    record = json.loads(said.out)
    assert contents("mol_ehtb.LiH") == before and "moved to mol_ehtb.LiH/" in said.err
    assert sorted(contents(FOLDER)) == sorted(record["files"]) and not record["earlier_files"]
    assert record["moved_aside"] == "mol_ehtb.LiH"


@pytest.mark.parametrize("words", ["gap {0} {0}", "fit {0} --gap 5 --start classic --max-steps 1"])
def test_commands_on_several_files_keep_other_results_too(words):
    for name in ("LiH", "LiH", "NaH"):
        Atoms(name, [(0, 0, 0), (2, 0, 0)], cell=(4, 9, 9), pbc=(1, 0, 0)).write(f"{name}.xyz")
        assert ehtb(words.format(f"{name}.xyz")) == 0
    assert sorted(map(str, Path().glob("*_ehtb*"))) == [
        f"{words[:3]}_ehtb{s}" for s in ("", ".LiH")
    ]


def test_a_sibling_is_never_reused():
    for name in ("mol.xyz", "mol.extxyz", "b/mol.xyz", "mol.xyz"):
        assert ehtb(f"frontier {name}") == 0
    assert siblings() == ["mol_ehtb.LiH", "mol_ehtb.LiH-2", "mol_ehtb.NaH"]


def test_one_input_keeps_its_folder_until_it_holds_another_compound(tmp_path):
    Path("link").symlink_to(tmp_path)
    assert ehtb("coop mol.xyz") == 0
    pair("LiH", 1.6).write("mol.xyz")
    for name in ("./mol.xyz", "link/mol.xyz", tmp_path / "mol.xyz"):
        assert ehtb(f"frontier {name}") == 0
    assert ehtb("frontier mol.extxyz -o mol_ehtb") == ehtb("frontier mol.xyz -o mol_ehtb") == 0
    assert not siblings() and (FOLDER / "coop.csv").exists()
    pair("KH").write("mol.xyz")
    assert ehtb("frontier mol.xyz") == 0 and siblings() == ["mol_ehtb.LiH"]


def test_each_block_is_an_input():
    write("mol.xyz", [pair("LiH"), pair("LiH", 2)])
    assert ehtb("frontier mol.xyz --block 0") == ehtb("frontier mol.xyz --block 1") == 0
    assert siblings() == ["mol_ehtb.LiH"]


def test_released_results_move_aside_unless_they_are_this_inputs():
    shutil.copytree(RELEASED / "inputs", "inputs")
    for folder in (FOLDER, Path("silicon_ehtb")):
        folder.mkdir()
        shutil.copy(RELEASED / "summary.json", folder)
    assert ehtb("frontier mol.xyz") == ehtb("frontier inputs/silicon.cif") == 0
    assert contents("mol_ehtb.Si") == {"summary.json": (RELEASED / "summary.json").read_bytes()}
    assert Path("silicon_ehtb/summary.json").exists()


@pytest.mark.parametrize("name", ["coop.csv", "summary.json"])
def test_results_that_name_no_input_move_aside(name):
    FOLDER.mkdir()
    (FOLDER / name).write_text("[1, 2")
    assert ehtb("coop mol.xyz") == 0 and contents("mol_ehtb.earlier") == {name: b"[1, 2"}


def test_a_failed_run_moves_nothing():
    assert ehtb("frontier mol.xyz") == 0
    before = contents(FOLDER)
    assert ehtb("orbital mol.extxyz --spacing 0") == 2
    assert contents(FOLDER) == before and not siblings()


def test_an_input_in_a_linked_folder_stays_there():
    Path("scratch").mkdir()
    FOLDER.symlink_to("scratch")
    assert ehtb("frontier mol.xyz") == 0
    Basis.load().write("scratch/basis.csv")
    assert ehtb("coop mol.extxyz --basis mol_ehtb/basis.csv") == 0
    assert {"basis.csv", "coop.csv"} <= contents("scratch").keys()
    assert "frontier_levels.csv" in contents("mol_ehtb.LiH")


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_no_result_replaces_an_input(link, tmp_path, capsys):
    Path("out").mkdir()
    Basis.load().write(given := "out/levels.csv")
    if link:
        link(tmp_path / given, given := "mine.csv")
    before = contents("out")
    assert ehtb(f"run mol.xyz --basis {given} -o out") == 2
    assert f"overwrite the input {given}" in capsys.readouterr().err and contents("out") == before


def fit(flags, symbols="LiH", gap=5):
    name = f"{symbols}.xyz"
    Atoms(symbols, [(0, 0, 0), (2, 0, 0)], cell=(4, 9, 9), pbc=(1, 0, 0)).write(name)
    return ehtb(f"fit {name} --gap {gap} --max-steps 3 {flags}")


def fit_files(folder):
    return {n: Path(folder, n).read_bytes() for n in ("basis.csv", "summary.json", "fit.png")}


@pytest.mark.parametrize(
    ("folder", "flag", "aside"),
    [
        ("fit_ehtb", "", "fit_ehtb.earlier"),
        ("out", "-o out", "out/earlier"),
        (".", "-o .", "earlier"),
    ],
)
def test_a_fit_goes_on_from_its_own_result(folder, flag, aside, capsys):
    assert fit(f"--start classic {flag}") == 0
    Path(folder, "notes.txt").write_text("mine")
    os.symlink(f"{folder}/basis.csv", "link.csv")
    for start, gap, home in (f"{folder}/basis.csv", 6, aside), ("link.csv", 7, f"{aside}-2"):
        before = fit_files(folder)
        assert fit(f"--start {start} -o apart", gap=gap) == 0
        assert fit(f"--start {start} {flag}", gap=gap) == 0
        assert contents(home) == before and f"moved to {home}/" in capsys.readouterr().err
        after = fit_files(folder)
        assert before["basis.csv"] != after["basis.csv"] == fit_files("apart")["basis.csv"]
        assert json.loads(after["summary.json"])["moved_aside"] == home
    assert Path(folder, "notes.txt").exists()


def test_a_fit_goes_on_with_another_compound_unless_it_fails():
    assert fit("--start classic") == 0
    before = contents("fit_ehtb")
    assert fit("--start fit_ehtb/basis.csv", "NaH", gap=-1) == 2 and contents("fit_ehtb") == before
    assert fit("--start fit_ehtb/basis.csv", "NaH") == 0
    assert contents("fit_ehtb.LiH") == before != contents("fit_ehtb")


@pytest.mark.parametrize("flags", ["--csv b/mol.xyz", "--csv b/../b/mol.xyz", "--csv soft",
    "--csv hard", "--csv c/mol.xyz", "--csv mol.extxyz", "--db soft.db", "--csv out.db",
    "--basis mine.csv --csv mine.csv"])  # fmt: skip
def test_a_batch_replaces_no_input(flags, capsys):
    for name, target in (("soft", "b/mol.xyz"), ("soft.db", "b/mol.xyz"), ("c", "b")):
        os.symlink(target, name)
    os.symlink("../mol.extxyz", "b/linked.xyz")
    os.link("b/mol.xyz", "hard")
    Basis.load().write("mine.csv")
    before = contents("b")
    assert ehtb(f"batch b --db out.db {flags}") == 2
    assert "would overwrite" in capsys.readouterr().err
    assert contents("b") == before and not Path("out.db").exists()


def test_a_file_is_written_through_its_link_and_never_over_a_pipe():
    os.symlink("b/real.json", "link.json")
    write_json("link.json", 1)
    assert Path("link.json").is_symlink() and Path("b/real.json").read_text() == "1\n"
    os.mkfifo("pipe")
    with pytest.raises(EHTBError, match="a pipe"):
        write_json("pipe", 1)
    assert Path("pipe").is_fifo()
