"""What every command has in common: JSON, formats, warnings, notes, files and the formula."""

import inspect
import json
from importlib import import_module

import pytest
from ase import Atoms
from matplotlib.figure import Figure
from matplotlib.text import Text
from systems import STRUCTURES

from ase_ehtb import errors
from ase_ehtb.cli.commands import COMMANDS
from ase_ehtb.cli.main import main

WATER = str(STRUCTURES / "water.xyz")
MESH, METAL = "--kpts 8 1 1", "--kpts 8 1 1 --charge 1 --keep-cell"

# Each runs on a chain whose file holds H2Li2, and which ASE would call H2Li2 or Li2H2.
FLAGS = {
    "run": f"{MESH} --coop",
    "fat-bands": f"{MESH} --npoints 6",
    "joined-bands": f"{MESH} --npoints 6",
    "characters": MESH,
    "orbital": f"{MESH} --spacing 0.5 --margin 2",
    "walsh": f"{MESH} --distance 0 1 1.5 1.6 --steps 2",
    "fermi": METAL,
    "nesting": f"{METAL} --resolution 32",
    "masses": MESH,
    "carriers": f"{MESH} --temperatures 300",
    "tc": f"{METAL} --debye 300 --i-squared 1",
    "spin": f"{MESH} --stoner H=1",
    "peierls": f"{MESH} --q 1/2 0 0 --amplitudes 0 0.05",
    "fit": "--gap 5 --start classic --max-steps 1",
    "frontier": "--count 1",
    "populations": MESH,
    "coop": MESH,
    "cohp": MESH,
    "cobi": MESH,
    "fragments": f"{MESH} --fragments Li H",
}


@pytest.fixture
def chain(tmp_path):
    positions = [(1.6 * n, 0, 0) for n in range(4)]
    Atoms("HLiHLi", positions, cell=(6.4, 12, 12), pbc=(1, 0, 0)).write(tmp_path / "chain.xyz")
    return str(tmp_path / "chain.xyz")


@pytest.fixture
def titles(monkeypatch):
    """Collect the figures' texts in place of drawing them, which takes most of the time."""
    texts = []

    def save(figure, path, **_):
        texts.extend(text.get_text() for text in figure.findobj(Text))
        path.write_text("")

    monkeypatch.setattr(Figure, "savefig", save)
    return texts


@pytest.fixture
def ehtb(tmp_path, capsys, titles):
    def run(*words):
        assert main([*words, "-o", str(tmp_path / "out"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_every_command_is_tried():
    assert {*FLAGS, "batch", "gap", "transfer"} == set(COMMANDS)  # these have their own tests


@pytest.mark.parametrize("name", FLAGS)
def test_shape(name, chain, ehtb, titles, tmp_path, monkeypatch):
    module, _, function = COMMANDS[name].workflow.rpartition(".")
    module = import_module(f"ase_ehtb.workflows.{module}")
    workflow = getattr(module, function)

    def doubtful(**flags):
        errors.warn("A doubt.")
        return workflow(**flags)

    doubtful.__signature__ = inspect.signature(workflow)
    monkeypatch.setattr(module, function, doubtful)
    record, out = ehtb(name, chain, *FLAGS[name].split(), "--format", "svg"), tmp_path / "out"

    files = sorted(record["files"])
    assert files == sorted(path.name for path in out.iterdir())
    assert json.loads((out / record["files"][-1]).read_text()) == record
    pictures = [[file[:-4] for file in files if file.endswith(end)] for end in (".png", ".svg")]
    assert pictures[0] == pictures[1] != []
    assert "A doubt." in record["warnings"] and isinstance(record["notes"], list)
    assert (record["format"], record["earlier_files"]) == (1, [])
    assert record.get("references", [record])[0]["formula"] == "LiH"
    assert not [text for text in titles if "HLi" in text or "Li₂H" in text or "H₂Li" in text]

    later = ehtb("tc", "--coupling", "1", "--debye", "300")
    assert later["earlier_files"] == sorted(set(files) - set(later["files"]))


@pytest.mark.parametrize("name", ["run", "frontier", "masses", "fat-bands", "populations", "walsh"])
def test_the_caveats_of_the_basis_are_saved(name, chain, ehtb):
    words = [name, chain, *FLAGS[name].split()]
    shows_gap = name not in ("populations", "walsh")
    assert any("qualitative" in note for note in ehtb(*words)["notes"]) == shows_gap
    assert "not to charges" in ehtb(*words, "--basis", "bands-1")["notes"][0]


def test_batch(chain, tmp_path, capsys):
    db, table = str(tmp_path / "out.db"), tmp_path / "out.csv"
    assert main(["batch", chain, "--db", db, "--csv", str(table), "-j1", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record.items() >= {"ok": 1, "failed": 0, "files": [db, str(table)]}.items()
    assert ",ok,LiH," in table.read_text()


def test_earlier_files_are_named_and_kept(ehtb, tmp_path, capsys):
    ehtb("run", WATER, "--coop", "--format", "pdf")
    (tmp_path / "out" / "mine.csv").write_text("")
    assert main(["run", WATER, "-o", str(tmp_path / "out")]) == 0
    left = ["bands.pdf", "coop.csv", "coop.json", "coop_bonds.csv"]
    assert f"From earlier runs  {', '.join(left)}\n" in capsys.readouterr().out
    assert all((tmp_path / "out" / name).exists() for name in left)


def test_a_shared_folder_keeps_the_summary_of_run(ehtb, chain, tmp_path):
    first, out = ehtb("run", WATER), tmp_path / "out"
    ehtb("coop", WATER)
    assert json.loads((out / "summary.json").read_text()) == first
    fit = ehtb("fit", chain, *FLAGS["fit"].split())
    assert json.loads((out / "run_summary.json").read_text()) == first
    assert any("run_summary.json" in warning for warning in fit["warnings"])
    ehtb("run", WATER)
    assert json.loads((out / "fit_summary.json").read_text()) == fit


def test_a_warning_while_writing_is_saved(ehtb):
    assert "norm" in ehtb("orbital", WATER, "--spacing", "0.9")["warnings"][0]
