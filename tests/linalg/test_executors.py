"""One calculation's k-points on threads, processes and a Dask cluster on this machine."""

import json
import multiprocessing
import os
import pickle
import socket
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from ase.build import bulk, nanotube
from ase.db import connect
from ase.io import Trajectory, read
from pymatgen.electronic_structure.core import Spin
from systems import STRUCTURES, attach

from ase_ehtb import EHTB, EHTBError, OverlapError, ParameterError, frontier_bands, read_structure
from ase_ehtb.cli.main import main
from ase_ehtb.linalg import remote
from ase_ehtb.linalg.parallel import run_tasks


def client_of(cluster):
    return pytest.importorskip("distributed").Client(cluster.scheduler_address)


def spawned(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as running:
        yield running


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        opened = client_of(request.getfixturevalue("cluster"))
    else:
        opened = ThreadPoolExecutor(2) if request.param == "threads" else spawned(2)
    with opened:
        yield opened


def results(executor):
    calc = attach(read_structure(STRUCTURES / "srtio3.cif"), kpts=(4, 4, 4), executor=executor)
    edges, dos = calc.get_band_edges(), calc.get_dos(npoints=200)
    bands = calc.get_band_structure(npoints=30)
    iron = bulk("Fe")
    iron.set_initial_magnetic_moments([2])
    attach(iron, kpts=(4, 4, 4), spinpol=True, stoner={"Fe": 1}, smearing=0.1, executor=executor)
    tube = attach(nanotube(4, 0, length=7), overlap_tolerance=1e-2, overlap=False, kpts=(1, 1, 1))
    tube.set(executor=executor)
    return [
        calc.get_potential_energy(),
        calc.get_charges(),
        [edges.vbm, edges.cbm, *edges.k_vbm, *edges.k_cbm],
        dos.densities[Spin.up],
        dos.get_site_dos(dos.structure[1]).densities[Spin.up],
        bands.bands[Spin.up],
        bands.projections[Spin.up],
        iron.get_magnetic_moment(),
        frontier_bands(tube, 1, npoints=2).bands[Spin.up],
    ]


@pytest.fixture(scope="module")
def local():
    return results(None)


def test_results_equal_the_local_ones(executor, local):
    for found, expected in zip(results(executor), local, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-9)


def test_an_error_on_a_worker_keeps_its_kind(executor):
    calc = attach(bulk("Na"), kpts=(6, 6, 6), overlap_tolerance=0.2, executor=executor)
    with pytest.raises(OverlapError):
        calc.get_potential_energy()
    with pytest.raises(ValueError, match="invalid literal"):
        list(
            run_tasks(
                int, ["1", "x"], executor=getattr(executor, "get_executor", lambda: executor)()
            )
        )


def test_ase_can_store_the_results(executor, tmp_path):
    atoms = bulk("Si")
    attach(atoms, kpts=(3, 3, 3), executor=executor)
    energy = atoms.get_potential_energy()
    connect(tmp_path / "a.db").write(atoms)
    with Trajectory(tmp_path / "a.traj", "w") as trajectory:
        trajectory.write(atoms)
    row = connect(tmp_path / "a.db").get(1)
    assert row.energy == read(tmp_path / "a.traj").get_potential_energy() == energy
    assert row.calculator_parameters == {"kpts": [3, 3, 3]}


class Wire(Executor):
    """One worker, reached through pickles whose sizes are noted."""

    _max_workers = 1

    def __init__(self):
        self.sizes = []

    def submit(self, *call):
        self.sizes.append(len(data := pickle.dumps(call)))
        (function, *arguments), future = pickle.loads(data), Future()
        future.set_result(function(*arguments))
        return future


def test_the_model_is_sent_once_and_again_to_a_worker_that_lost_it():
    calc = attach(bulk("Si", cubic=True), kpts=(6, 6, 6), symmetry=False, executor=(wire := Wire()))
    calc.get_charges(), calc.get_band_edges(), calc.get_dos(npoints=50)
    whole = len(pickle.dumps(calc.model.hoppings))
    assert len(wire.sizes) > 10 and sum(size > whole for size in wire.sizes) == 1
    remote._cache.clear()
    levels = calc.model.eigenvalues([(0, 0, 0.1)], executor=wire)
    assert sum(size > whole for size in wire.sizes) == 2
    assert levels == pytest.approx(calc.model.eigenvalues([(0, 0, 0.1)]))


def test_a_closed_or_broken_executor_is_explained(cluster):
    for closed in (ThreadPoolExecutor(1), spawned(1), client_of(cluster)):
        with closed:
            calc = attach(bulk("Si"), kpts=(2, 2, 2), executor=closed)
        with pytest.raises(EHTBError, match="must stay open"):
            calc.get_potential_energy()
        calc.set(executor=None)
        assert calc.get_potential_energy() < 0
    with spawned(1) as pool, pytest.raises(EHTBError, match="BrokenProcessPool"):
        list(run_tasks(os._exit, [1, 1], executor=pool))
    with pytest.raises(ParameterError, match="executor must be"):
        EHTB(executor=4)


def run(directory, *flags):
    return main(["run", str(STRUCTURES / "silicon.cif"), "-o", str(directory), *flags])


def test_the_command_computes_on_the_cluster(cluster, tmp_path):
    before = cluster.scheduler.n_tasks
    assert run(tmp_path / "there", "--scheduler", cluster.scheduler_address) == 0
    assert cluster.scheduler.n_tasks > before
    assert run(tmp_path / "here") == 0
    there, here = (
        json.loads((tmp_path / n / "summary.json").read_text()) for n in ("there", "here")
    )
    for key in ("band_energy", "band_gap", "fermi_level", "charges"):
        assert there[key] == pytest.approx(here[key], abs=1e-10)


def test_the_command_explains_a_scheduler_that_it_cannot_use(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ase_ehtb.workflows.cluster._CONNECT", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # and never listens
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert run(tmp_path, "--scheduler", address) == 2
        assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err
        assert run(tmp_path, "--scheduler", "") == 2
        assert "address is text such as" in capsys.readouterr().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert run(tmp_path, "--scheduler", address) == 2
        assert "ase-ehtb[dask]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
