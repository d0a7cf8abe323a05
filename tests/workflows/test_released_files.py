"""Files that version 0.1.0 wrote from the structures in `inputs`, with `--kpts 2 2 2`."""

import json
import shutil

import pytest
from ase.db import connect
from systems import ROOT, attach

from ase_ehtb import Basis, read_structure, run_batch
from ase_ehtb.cli.main import main
from ase_ehtb.workflows.summary import describe

RELEASED = ROOT / "tests" / "data" / "release-0.1.0"
SILICON = RELEASED / "inputs" / "silicon.cif"


def test_a_summary_keeps_its_keys_and_figures(tmp_path):
    old = json.loads((RELEASED / "summary.json").read_text())
    assert dict(describe(old))["Structure"].startswith("Si, a crystal")
    assert main(["run", str(SILICON), "--kpts", "2", "2", "2", "-o", str(tmp_path)]) == 0
    new = json.loads((tmp_path / "summary.json").read_text())
    assert new.keys() >= old.keys() and new["masses"].keys() == old["masses"].keys()
    for key in ("format", "formula", "spacegroup", "basis", "kpts", "direct", "is_metal"):
        assert new[key] == old[key]
    for key in ("band_energy", "fermi_level", "band_gap", "vbm", "cbm", "charges"):
        assert new[key] == pytest.approx(old[key], abs=1e-4)


def test_a_batch_is_resumed(tmp_path):
    db = shutil.copy(RELEASED / "batch.db", tmp_path)
    with connect(db) as rows:  # a source is an absolute path
        for row in list(rows.select()):
            rows.update(
                row.id, source=str(RELEASED.resolve() / "inputs" / row.source.split("/")[-1])
            )
    before = [(row.key_value_pairs, row.data) for row in connect(db).select()]
    tally = run_batch(RELEASED.resolve() / "inputs", db, kpts=(2, 2, 2), csv=tmp_path / "all.csv")
    assert (tally.ok, tally.refused, tally.reused) == (2, 1, 3)
    assert [(row.key_value_pairs, row.data) for row in connect(db).select()] == before
    assert ",ok,Si,227," in (tmp_path / "all.csv").read_text()


def test_a_parameter_file_holds_the_same_figures():
    basis, shipped = Basis.load(RELEASED / "parameters.csv"), Basis.load("bands-1")
    assert all(basis[symbol] == shipped[symbol] for symbol in ("Si", "Ti"))
    calc = attach(read_structure(SILICON, primitive=True), basis=basis, kpts=(2, 2, 2))
    assert calc.get_potential_energy() == pytest.approx(-157.34209, abs=1e-4)
