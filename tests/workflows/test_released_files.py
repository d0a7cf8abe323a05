"""Files that version 0.1.0 wrote from the structures in `inputs`, with `--kpts 2 2 2`."""

import json
import shutil

import pytest
from ase.db import connect
from systems import ROOT, STRUCTURES, attach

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


def test_a_batch_keeps_its_rows_beside_new_ones(tmp_path):
    db = shutil.copy(RELEASED / "batch.db", tmp_path)
    before = [(row.key_value_pairs, row.data) for row in connect(db).select()]
    assert run_batch(STRUCTURES / "water.xyz", db, csv=tmp_path / "all.csv").ok == 1
    assert [(row.key_value_pairs, row.data) for row in connect(db).select()][:3] == before
    assert ",ok,Si,227," in (tmp_path / "all.csv").read_text()


def test_a_batch_that_is_run_again_gets_the_same_figures(tmp_path):
    db = shutil.copy(RELEASED / "batch.db", tmp_path)
    with connect(db) as rows:  # a source is an absolute path
        for row in list(rows.select()):
            rows.update(
                row.id, source=str(RELEASED.resolve() / "inputs" / row.source.split("/")[-1])
            )
    before = {row.source: row.key_value_pairs for row in connect(db).select()}
    tally = run_batch(RELEASED.resolve() / "inputs", db, kpts=(2, 2, 2))
    assert (tally.ok, tally.refused, connect(db).count()) == (2, 1, 3)
    for row in connect(db).select():
        old = before[row.source]
        assert row.key_value_pairs.keys() >= old.keys()
        assert row.get("band_gap", 0) == pytest.approx(old.get("band_gap", 0), abs=1e-4)


def test_a_parameter_file_holds_the_same_figures():
    basis, shipped = Basis.load(RELEASED / "parameters.csv"), Basis.load("bands-1")
    assert all(basis[symbol] == shipped[symbol] for symbol in ("Si", "Ti"))
    calc = attach(read_structure(SILICON, primitive=True), basis=basis, kpts=(2, 2, 2))
    assert calc.get_potential_energy() == pytest.approx(-157.34209, abs=1e-4)
