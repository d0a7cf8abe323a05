"""A batch on a real Dask cluster: a scheduler and workers in processes of their own."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from ase.build import bulk
from ase.db import connect

from ase_ehtb import Basis, EHTBError, progress, run_batch

pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """Yield the scheduler's address, its process, and a function that starts a worker."""
    home, processes = tmp_path / "cluster", []
    home.mkdir()

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(1200):
            try:
                address = json.loads((home / "scheduler.json").read_text())["address"]
                break
            except (OSError, ValueError):
                time.sleep(0.1)
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", str(home))
        yield address, scheduler, lambda: start("worker", address, *flags)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore:The scheduler has no workers yet")
def test_a_cluster_gives_the_local_rows_though_its_processes_die(tmp_path, monkeypatch, cluster):
    address, scheduler, start_worker = cluster
    monkeypatch.chdir(tmp_path)  # the workers run elsewhere, and cannot find "own.csv"
    Basis.load().replace("H", "s", hii_eV=-12).write("own.csv")
    folder = tmp_path / "in"
    folder.mkdir()
    for index in range(12):
        (folder / f"{index:02}.xyz").write_text(f"2\n\nH 0 0 0\nH 0 0 {0.7 + index / 20}\n")
    (folder / "broken.cif").write_text("data_nothing\n")
    (bulk("Cu", cubic=True) * (5, 5, 5)).write(folder / "slow.extxyz")
    options = {"basis": "own.csv", "keep_cell": True, "kpts": (6, 6, 6), "timeout": 2}
    first = start_worker()

    def replace_worker(task, done, total):
        if done == 3:
            first.kill()
            start_worker()

    with progress.listening(replace_worker):
        tally = run_batch(folder, "dask.db", scheduler=address, **options)
    assert (tally.ok, tally.refused, tally.failed, first.wait()) == (12, 1, 1, -9)
    run_batch(folder, "local.db", jobs=1, **options)
    remote, local = (
        sorted((r.source, r.status, r.message, r.get("band_gap")) for r in connect(db).select())
        for db in ("dask.db", "local.db")
    )
    assert remote == local

    def kill_scheduler(task, done, total):
        if done == 2:
            scheduler.kill()

    def doomed():
        with progress.listening(kill_scheduler):
            run_batch(folder, "cut.db", scheduler=address, **options)

    with pytest.raises(EHTBError, match="Finished rows are kept"):
        ThreadPoolExecutor(1).submit(doomed).result(timeout=120)
    assert 2 <= connect("cut.db").count("status=ok") == connect("cut.db").count() < 12
