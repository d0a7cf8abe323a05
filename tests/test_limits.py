"""What is too large is refused before any long work, and a senseless setting is named."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import spglib
from ase import Atoms
from ase.build import bulk, graphene, make_supercell, molecule

import ase_ehtb
from ase_ehtb import EHTB, Basis, EHTBWarning, LimitError
from ase_ehtb.cli.commands import COMMANDS
from ase_ehtb.cli.main import main
from ase_ehtb.linalg import inertia
from ase_ehtb.model.extended_huckel import ExtendedHuckel
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure import primitive, spacegroup
from ase_ehtb.structure.primitive import primitive_cell


@pytest.fixture
def large(monkeypatch):
    """1,020 orbitals, which fit in 0.08 GB if they are real but not if they are complex."""
    atoms = bulk("Si", cubic=True) * (2, 4, 4)
    del atoms[5]
    atoms.calc = EHTB()
    monkeypatch.setenv("EHTB_MEMORY_GB", "0.08")
    monkeypatch.setattr(ExtendedHuckel, "build", lambda *_: pytest.fail("The model was built."))
    monkeypatch.setattr(spacegroup.subprocess, "run", lambda *_, **__: pytest.fail("spglib ran."))
    return atoms


NEEDS = {
    "walsh": "--distance 0 1 2.3 2.4 --steps 2",
    "tc": "--debye 300 --i-squared 1",
    "peierls": "--q 1/2 0 0",
    "fit": "--gap 1",
    "fragments": "--fragments 0 rest",
}


@pytest.mark.parametrize("name", sorted(set(COMMANDS) - {"frontier", "batch", "transfer"}))
def test_commands_refuse_a_large_cell_at_once(name, large, tmp_path, capsys):
    large.write(file := str(tmp_path / "POSCAR"))
    assert main([name, file, *NEEDS.get(name, "").split(), "-o", str(tmp_path / "out")]) == 2
    assert "`ehtb frontier`" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    ["get_band_structure", "band_structure", "get_dos", "get_band_edges", "get_fermi_level",
     "fat_bands", "coop", "joined_bands", "characters", "orbital", "populations",
     "fermi_surface", "nesting_vectors", "spin_states", "band_edge_masses"],
)  # fmt: skip
def test_the_library_refuses_a_large_cell_at_once(name, large):
    with pytest.raises(LimitError, match="frontier_levels"):
        getattr(large.calc, name)() if hasattr(EHTB, name) else getattr(ase_ehtb, name)(large.calc)


def test_a_mesh_of_complex_points_is_refused_at_once(large):
    large.calc.set(kpts=(3, 1, 1))
    with pytest.raises(LimitError, match="1,020 orbitals"):
        large.get_potential_energy()


def test_frontier_takes_what_is_too_large_for_the_others(tmp_path, monkeypatch):
    chain = Atoms("H2", [(0, 0, 0), (0.8, 0, 0)], cell=(2.4, 9, 9), pbc=(1, 0, 0)) * (1000, 1, 1)
    chain.write(file := str(tmp_path / "chain.xyz"))
    monkeypatch.setenv("EHTB_MEMORY_GB", "0.05")
    assert main(["run", file, "--keep-cell", "-o", str(tmp_path)]) == 2
    assert main(["frontier", file, "--count", "1", "-o", str(tmp_path)]) == 0


@pytest.mark.parametrize("name", ["frontier_levels", "frontier_bands"])
def test_a_crystal_too_large_even_for_frontier_is_refused_at_once(name, large):
    (atoms := large * 2).calc = EHTB()
    with pytest.raises(LimitError, match="Factorising"):
        getattr(ase_ehtb, name)(atoms.calc)


@pytest.mark.parametrize("repeats", [(4, 4, 4), (30, 1, 1), (8, 8, 1)])
@pytest.mark.parametrize("tolerance", [1e-8, 1e-3])
def test_that_refusal_rests_on_a_low_estimate(repeats, tolerance, monkeypatch):
    (atoms := bulk("NaCl", "rocksalt", 5.6) * repeats).calc = EHTB(overlap_tolerance=tolerance)
    calculation, found = calculation_of(atoms), []
    monkeypatch.setattr(inertia, "check_factor_memory", lambda *sizes: found.extend(sizes[1:3]))
    inertia.Pencil(calculation.model.sparse_matrices(np.zeros(3), 0))
    estimates = calculation.builder.least_entries(atoms)
    assert all(0 < low <= true for low, true in zip(estimates, found, strict=True))


def test_points_that_fit_only_one_at_a_time_are_solved_in_turn(monkeypatch):
    atoms = bulk("Si", cubic=True) * (2, 1, 1)
    atoms.calc = EHTB()
    model, points = atoms.calc.model, [(0.1, 0, 0), (0.2, 0.1, 0), (0.3, 0, 0.1)]
    expected = model.eigenvalues(points)
    monkeypatch.setattr("ase_ehtb.model.base.thread_budget", lambda: 8)
    monkeypatch.setenv("EHTB_MEMORY_GB", str(1.5 * 96 * 64**2 / 1e9))
    assert model.eigenvalues(points) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_for_a_large_cells_translations_agrees_with_spglib(seed, monkeypatch):
    random = np.random.default_rng(seed)
    unit = [bulk("Si"), bulk("NaCl", "rocksalt", 5.6), bulk("Mg"), graphene(vacuum=6)][seed % 4]
    unit = unit * (2, 1 + seed // 4, 1)
    if seed >= 4:
        del unit[0]
    matrix = np.diag([2, 3, 1 + unit.pbc[2]])
    matrix[0, 1] = 1
    atoms = make_supercell(unit, matrix)
    atoms = atoms[random.permutation(len(atoms))]
    atoms.rotate(37, random.normal(size=3), rotate_cell=True)
    atoms.positions += random.normal(size=3) + random.normal(size=(len(atoms), 3)) * 1e-7
    faulty, moved = atoms[1:], atoms.copy()
    moved.positions[3] += 1e-4
    expected = primitive_cell(atoms)
    monkeypatch.setattr(primitive, "SLOW_FROM", len(atoms) - 1)
    found = primitive_cell(atoms)
    assert found.mapping.tolist() == expected.mapping.tolist() and found.repeats > 1
    lengths = [sorted(cell.atoms.cell.lengths()) for cell in (found, expected)]
    assert lengths[0] == pytest.approx(lengths[1])
    assert primitive_cell(faulty).repeats == primitive_cell(moved).repeats == 1


def test_a_large_cells_space_group_comes_from_another_process(monkeypatch):
    monkeypatch.setattr(spacegroup, "SLOW_FROM", 2)
    monkeypatch.setattr(spacegroup, "warnings", None)  # which only a call in this one needs
    monkeypatch.setattr(signal, "getsignal", lambda number: signal.default_int_handler)
    assert spacegroup.space_group(bulk("Si"), 0.01) == (227, "Fd-3m")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_spglib():
    cell = spacegroup.spglib_cell((bulk("Si", cubic=True) * 8)[1:])  # this takes many minutes
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            spacegroup.call_spglib(spglib.get_symmetry_dataset, cell)
    finally:
        signal.signal(signal.SIGINT, before)


DEAF = """
import hashlib, signal
from ase_ehtb.cli import signals
signal.signal(signal.SIGINT, signal.default_int_handler)
signals._GRACE = 0.1
signals.stop_on_signals()
print(flush=True)
hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # one long call, as of LAPACK
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_stops_inside_a_long_call(number):
    with subprocess.Popen([sys.executable, "-c", DEAF], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.2)
            process.send_signal(number)
            assert process.wait(30) == 128 + number
        finally:
            process.kill()


def test_an_exponent_that_reaches_too_far_is_named():
    atoms = bulk("Al")
    atoms.calc = EHTB(basis=Basis.load().replace("Al", "3s", zeta1=0.1))
    with pytest.raises(LimitError, match=r"exponent \(zeta\)"):
        atoms.get_potential_energy()


@pytest.mark.parametrize("figure", ["nan", "0", "-4", "lots"])
def test_a_senseless_memory_limit_is_refused(figure, monkeypatch, tmp_path):
    monkeypatch.setenv("EHTB_MEMORY_GB", figure)
    (atoms := molecule("H2")).write(tmp_path / "h2.xyz")
    with pytest.raises(LimitError, match="EHTB_MEMORY_GB must be"):
        EHTB().get_potential_energy(atoms)
    with pytest.raises(LimitError, match="EHTB_MEMORY_GB must be"):
        ase_ehtb.run_batch(tmp_path, tmp_path / "out.db")


@pytest.mark.parametrize(
    ("name", "value"),
    [("overlap_tolerance", 0.5), ("symprec", 0.6), ("symprec", 1e-12), ("smearing", 300),
     ("k_constant", 0.5), ("k_constant", 175), ("stoner", {"Fe": 930})],
)  # fmt: skip
def test_a_senseless_keyword_is_named(name, value):
    with pytest.warns(EHTBWarning, match=f"^{name}.*makes sense from"):
        EHTB(**{name: value})


@pytest.mark.parametrize("symprec", [1, 3, 100])  # all of which 0.1.0 takes
def test_symprec_longer_than_a_bond_warns_and_changes_no_result(symprec):
    with pytest.warns(EHTBWarning, match="symprec"):
        loose = EHTB(atoms=bulk("Si"), kpts=(4, 4, 4), symprec=symprec)
    usual = EHTB(atoms=bulk("Si"), kpts=(4, 4, 4))
    assert loose.get_potential_energy() == pytest.approx(usual.get_potential_energy())
    assert loose.get_band_edges().gap == pytest.approx(usual.get_band_edges().gap, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "status", "named"),
    [
        ("run --width 1e-9", 0, "width is 1e-09"),
        ("coop --width 1e-9", 0, "width is 1e-09"),
        ("run --width 100", 0, "width is 100"),
        ("run --emax 1e6", 0, "Narrow emin to emax"),
        ("joined-bands --tolerance 50", 0, "tolerance is 50"),
        ("tc --debye 300 --i-squared 1 --mu-star 10", 0, "--mu-star"),
        ("tc --debye 300 --i-squared 1 --mass 1e-26", 0, "mass is 1e-26"),
        ("fermi --resolution 5000", 2, "Lower resolution."),
    ],
)
def test_a_senseless_flag_is_named(words, status, named, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    Atoms("H", cell=(1.5, 1.5, 9), pbc=(1, 1, 0)).write(file := str(tmp_path / "net.xyz"))
    name, *flags = words.split()
    assert main([name, file, *flags, "--kpts", "6", "6", "1", "-o", str(tmp_path)]) == status
    assert named in (said := capsys.readouterr().err) and "kpts unset" not in said


def test_the_narrowest_width_without_a_warning_keeps_the_states(recwarn):
    (atoms := molecule("H2")).calc = EHTB()
    dos = atoms.calc.get_dos(width=0.0067, emin=-20, emax=-10, npoints=1001)
    assert not recwarn and dos.get_densities().sum() * 0.01 == pytest.approx(2, rel=0.03)
