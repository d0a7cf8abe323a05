"""Batches on local cores: the rows, going on after a change, and going on after a kill."""

import csv
import gzip
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import weakref
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.db import connect

from ase_ehtb import EHTB, Basis, EHTBError, ParameterError, read_structure, run_batch
from ase_ehtb.cli.main import main
from ase_ehtb.workflows.batch import driver
from ase_ehtb.workflows.batch.inputs import Input
from ase_ehtb.workflows.batch.job import Outcome
from ase_ehtb.workflows.batch.pools import LocalPool
from ase_ehtb.workflows.batch.process import Workers

EXAMPLES = Path(__file__).parents[2] / "examples" / "structures"
MAIN = "import sys, ase_ehtb.cli.main as m; sys.exit(m.main())"
# Halts a batch at its fourth row, written but not committed, however fast the machine is.
HALT = """
import itertools, signal, time
from ase.db.core import Database

def write(*arguments, plain=Database.write, calls=itertools.count(1), **keywords):
    plain(*arguments, **keywords)
    if next(calls) == 4:
        print("halted", flush=True)
        for _ in range(1200):
            time.sleep(0.1)

Database.write = write
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
"""
SLOW = bulk("Cu", cubic=True) * (5, 5, 5)  # minutes, with --keep-cell --kpts 6 6 6


def rows(db):
    """Return the rows by the name of their source, which none may share."""
    found = list(connect(db).select())
    by_name = {Path(row.source).name: row for row in found}
    assert len(by_name) == len(found)
    return by_name


def hydrogen(folder, count):
    """Write H2 molecules whose gap falls from each file to the next."""
    folder.mkdir()
    for index in range(count):
        (folder / f"{index:03}.xyz").write_text(f"2\n\nH 0 0 0\nH 0 0 {0.7 + index / 500}\n")
    return folder


def stored(db):
    """Count the rows of a database that another process is writing."""
    try:
        with closing(sqlite3.connect(f"{db.as_uri()}?mode=ro", uri=True)) as connection:
            return connection.execute("SELECT COUNT(*) FROM systems").fetchone()[0]
    except sqlite3.Error:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start():
    started = []

    def start(*arguments, first=""):
        command = [sys.executable, "-c", first + MAIN, "batch", *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A folder of good and bad files, and its batch."""
    folder = tmp_path_factory.mktemp("mixed")
    (folder / "deep" / "er").mkdir(parents=True)
    rutile = (EXAMPLES / "rutile.cif").read_bytes()
    (folder / "deep" / "er" / "rutile.CIF.gz").write_bytes(gzip.compress(rutile))
    (folder / "deep" / "loop").symlink_to(folder)
    (folder / "no oxygen.cif").write_bytes(rutile[: rutile.index(b"O1")])
    (folder / "empty.cif").touch()
    (folder / "link.cif").symlink_to(folder / "absent")
    (folder / "notes.txt").write_text("Not a structure.")
    (folder / "alloy.cif").write_text(
        (EXAMPLES / "copper.cif").read_text().split("loop_")[0]
        + "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
        + "_atom_site_occupancy\nCu 0 0 0 0.9\n"
    )
    shutil.copy(EXAMPLES / "silicon.cif", folder / "$x_1$.cif")
    shutil.copy(EXAMPLES / "water.xyz", folder)
    db = tmp_path_factory.mktemp("out") / "new" / "results.db"
    options = {"kpts": (3, 3, 3), "disorder": "majority", "bands": True, "dos": True}
    inputs = [folder, folder / "water.xyz"]
    return folder, db, run_batch(inputs, db, jobs=2, csv=db.with_suffix(".csv"), **options)


def test_one_row_for_each_file(mixed):
    folder, db, tally = mixed
    assert (tally.ok, tally.refused, tally.failed, tally.passed_over) == (4, 3, 0, 1)
    found = rows(db)
    assert found["water.xyz"].source == str(folder / "water.xyz")
    for name, cause in {
        "no oxygen.cif": "has O, but no site",
        "empty.cif": "is empty",
        "link.cif": "does not exist",
    }.items():
        assert found[name].status == "refused" and cause in found[name].message
    assert found["alloy.cif"].status == "ok" and "majority" in found["alloy.cif"].message
    query = connect(db).select("status=ok,band_gap>1,spacegroup=136,format=1")
    assert [row.symbols.count("Ti") for row in query] == [2]


@pytest.mark.parametrize(("name", "row"), [("rutile", "rutile.CIF.gz"), ("silicon", "$x_1$.cif")])
def test_a_row_holds_what_the_calculator_gives(mixed, name, row):
    from monty.json import MontyDecoder

    row = rows(mixed[1])[row]
    atoms = read_structure(EXAMPLES / f"{name}.cif", primitive=True)
    atoms.calc = calc = EHTB(kpts=(3, 3, 3))
    assert row.band_energy == row.energy == pytest.approx(atoms.get_potential_energy())
    assert row.band_gap == pytest.approx(calc.get_band_edges().gap)
    assert row.fermi_level == pytest.approx(calc.get_fermi_level())
    np.testing.assert_allclose(row.toatoms().get_charges(), atoms.get_charges(), atol=1e-8)
    assert (row.kpts, row.message, json.loads(row.settings)["smearing"]) == ("3x3x3", "", 0.01)
    bands, dos = (MontyDecoder().process_decoded(row.data[key]) for key in ("bands", "dos"))
    for spin, levels in calc.get_band_structure(projections=False).bands.items():
        np.testing.assert_allclose(bands.bands[spin], levels, rtol=1e-8)
        np.testing.assert_allclose(dos.densities[spin], calc.get_dos().densities[spin], atol=1e-6)
    assert len(dos.get_element_dos()) == len(set(atoms.numbers))


def test_the_csv_file_has_the_rows(mixed):
    _, db, _ = mixed
    with db.with_suffix(".csv").open(encoding="utf-8") as file:
        lines = {Path(line["source"]).name: line for line in csv.DictReader(file)}
    found = rows(db)
    assert {n: x["message"] for n, x in lines.items()} == {n: x.message for n, x in found.items()}
    assert float(lines["water.xyz"]["band_gap"]) == pytest.approx(found["water.xyz"].band_gap)


def test_only_what_has_changed_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, db, own = hydrogen(tmp_path / "in", 3), tmp_path / "out.db", "=1+1.csv"
    Basis.load().write(own)

    def again(**settings):
        tally = run_batch("in", db, jobs=1, basis=own, csv="out.csv", **settings)
        assert (tally.ok, len(rows(db))) == (3, 3)
        return tally.reused, rows(db)["000.xyz"].band_gap

    _, gap = again()
    assert ",'=1+1.csv," in Path("out.csv").read_text()
    assert again(smearing=0.01, timeout=100) == (3, gap)

    file = folder / "000.xyz"
    before = file.stat()
    file.write_text(file.read_text().replace("0.7", "0.9"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    reused, stretched = again()
    assert reused == 2 and stretched < gap - 1

    Basis.load().replace("H", "s", hii_eV=-13.6 * 2).write(own)
    assert again() == (0, pytest.approx(2 * stretched))
    assert again(k_constant=2)[0] == 0


def test_a_database_as_input(tmp_path, capsys):
    source, db = connect(tmp_path / "in.db"), tmp_path / "out.db"
    source.write(molecule("H2O"), name="water", band_gap=7.0)
    source.write(molecule("H2O") + molecule("H2"), name="clash")
    source.write(Atoms("H", magmoms=[[0, 0, 1]]), name="which ASE may not load back")
    assert main(["batch", str(tmp_path / "in.db"), "--db", str(db), "-j1", "--charge", "1"]) == 0
    printed = capsys.readouterr()
    assert " refused, 0 failed" in printed.out and "3/3" in printed.err
    assert len(rows(db)) == 3
    water = rows(db)["in.db@id=1"]
    assert (water.name, water.input_band_gap, water.electrons) == ("water", 7.0, 7)
    assert "impossibly close" in rows(db)["in.db@id=2"].message


def test_mistakes_stop_the_batch_before_anything_is_written(tmp_path):
    folder, db = hydrogen(tmp_path / "in", 1), tmp_path / "out.db"
    for inputs, options, cause in [
        (tmp_path / "absent", {}, "does not exist"),
        ([], {}, "No structures"),
        (folder, {"smearnig": 0}, "Did you mean 'smearing'"),
        (folder, {"jobs": 0}, "at least 1"),
        (folder, {"timeout": -1}, "more than 0"),
        (folder, {"csv": db}, "would overwrite"),
    ]:
        with pytest.raises(ParameterError, match=cause):
            run_batch(inputs, db, **options)
    assert not db.exists()
    db.write_text("A year of notes. " * 20)
    with pytest.raises(EHTBError, match="not a database"):
        run_batch(folder, db)
    assert db.read_text() == "A year of notes. " * 20


def test_a_time_out_costs_one_row_and_more_time_tries_it_again(tmp_path):
    folder, db = hydrogen(tmp_path / "in", 2), tmp_path / "out.db"
    SLOW.write(folder / "000b.extxyz")
    options = {"jobs": 1, "keep_cell": True, "kpts": (6, 6, 6)}
    tally = run_batch(folder, db, timeout=2, **options)
    assert (tally.ok, tally.failed) == (2, 1)
    assert "Timed out after 2 s" in rows(db)["000b.extxyz"].message
    assert run_batch(folder, db, timeout=2, **options).reused == 3
    assert run_batch(folder, db, timeout=2.1, **options).reused == 2


def test_a_killed_worker_costs_one_row_until_the_next_run(tmp_path, start):
    folder, db = hydrogen(tmp_path / "in", 2), tmp_path / "out.db"
    SLOW.write(folder / "000b.extxyz")
    arguments = (folder, "--db", db, "-j", 1, "--keep-cell", "--kpts", 6, 6, 6)
    batch = start(*arguments)
    wait_until(lambda: stored(db) == 1)
    (worker,) = psutil.Process(batch.pid).children()
    idle = worker.cpu_times().user
    wait_until(lambda: worker.cpu_times().user > idle + 0.1)
    worker.kill()
    assert "2 ok, 0 refused, 1 failed" in batch.communicate(timeout=120)[0]
    assert "killed by SIGKILL" in rows(db)["000b.extxyz"].message
    assert "(2 from an earlier run)" in start(*arguments, "--timeout", 0.1).communicate()[0]


def test_a_killed_batch_loses_and_doubles_no_row(tmp_path, start):
    folder, db = hydrogen(tmp_path / "in", 20), tmp_path / "out.db"
    arguments = (folder, "--db", db, "-j", 2)
    for how in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        batch = start(*arguments, first=HALT)
        assert batch.stdout.readline() == "halted\n"
        workers = psutil.Process(batch.pid).children()
        assert workers
        batch.send_signal(how)
        assert batch.wait(60) == (130 if how == signal.SIGINT else -how)
        wait_until(lambda workers=workers: all(map(ended, workers)))
    kept = {name: row.mtime for name, row in rows(db).items()}
    assert len(kept) == 9
    printed = start(*arguments).communicate(timeout=120)[0]
    assert "20 ok, 0 refused, 0 failed (9 from an earlier run)" in printed
    found = rows(db)
    assert all(found[name].mtime == mtime for name, mtime in kept.items())
    gaps = [found[name].band_gap for name in sorted(found)]
    assert len(gaps) == connect(db).count("status=ok") == 20 and np.all(np.diff(gaps) < 0)


def test_workers_have_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with closing(Workers()) as workers:
        assert workers.call(os.getenv, "OPENBLAS_NUM_THREADS") == "1"


def test_files_are_not_all_held_in_memory(tmp_path, monkeypatch):
    alive, counts = weakref.WeakSet(), []

    class Idle(LocalPool):
        def submit(self, job):
            return self._threads.submit(Outcome, "refused", "not computed")

    def watched(*arguments):
        alive.add(read := Input(*arguments))
        counts.append(len(alive))
        return read

    monkeypatch.setattr(driver, "LocalPool", Idle)
    monkeypatch.setattr("ase_ehtb.workflows.batch.inputs.Input", watched)
    folder = hydrogen(tmp_path / "in", 50)
    assert run_batch(folder, tmp_path / "out.db", jobs=2).refused == len(counts) == 50
    assert max(counts) < 10
