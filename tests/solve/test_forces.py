"""Forces and stress against finite differences, and the Peierls chain."""

import json
import warnings

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, graphene, molecule
from ase.calculators.calculator import Calculator, PropertyNotImplementedError
from ase.calculators.mixing import SumCalculator
from ase.io import read
from ase.optimize import BFGS
from ase.phonons import Phonons
from ase.stress import voigt_6_to_full_3x3_stress
from scipy.optimize import minimize_scalar
from scipy.special import ellipe
from systems import attach, centred, turned

from ase_ehtb import (
    EHTB,
    EHTBWarning,
    ParameterError,
    SlaterKoster,
    TightBinding,
    distortion_scan,
    freeze_distortion,
)
from ase_ehtb.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::ase_ehtb.EHTBWarning")

COUPLING, SPRING = 2.0, 8.0  # eV/Å, eV/Å²


def cluster(symbols, pbc=(0, 0, 0)):
    cell = [(4.1, 0.4, 0.2), (0.9, 4.3, -0.3), (0.5, -0.7, 4.6)]
    return Atoms(symbols, [(0, 0, 0), (1.5, 1.2, 0.9), (0.2, 2.5, 2.3)], cell=cell, pbc=pbc)


def shaken(atoms):
    atoms.rattle(0.06, seed=2)
    return atoms


def slope(atoms, moves, strain, step=2e-4):
    """Return the free energy's derivative along a displacement and a strain, to fourth order."""
    energies = []
    for x in np.array([-2, -1, 1, 2]) * step:
        moved = atoms.copy()
        moved.cell = atoms.cell.array @ (np.eye(3) + x * strain)
        moved.positions = atoms.positions @ (np.eye(3) + x * strain) + x * moves
        energies.append(atoms.calc.get_property("free_energy", moved))
    return np.dot(energies, [1, -8, 8, -1]) / (12 * step)


def check_derivatives(atoms):
    rng = np.random.default_rng(0)
    moves, strain = rng.normal(size=(len(atoms), 3)), rng.normal(size=(3, 3)) / 3
    strain = (strain + strain.T) / 2
    forces, stress = atoms.get_forces(), voigt_6_to_full_3x3_stress(atoms.get_stress())
    assert np.abs(forces).max() > 0.01
    assert forces.sum(axis=0) == pytest.approx(0, abs=1e-8)
    assert slope(atoms, moves, 0 * strain) == pytest.approx(-np.vdot(forces, moves), abs=5e-6)
    work = np.vdot(stress, strain) * atoms.get_volume()
    assert slope(atoms, 0 * moves, strain) == pytest.approx(work, abs=1e-5)


CASES = {
    "s and p": (cluster("CHO"), {}),
    "d and f": (cluster("CePtU"), {"smearing": 0.1}),
    "f crystal": (cluster("UOPt", (1, 1, 1)), {"smearing": 0.1}),
    "metal": (shaken(bulk("Cu") * (2, 1, 1)), {}),
    "no overlap": (cluster("TiOS", (1, 0, 1)), {"overlap": False, "smearing": 0.05}),
    "unweighted": (cluster("SiCH", (0, 0, 1)), {"weighted": False, "k_constant": 2.0}),
    "spin": (shaken(bulk("Fe", cubic=True)), {"spinpol": True, "smearing": 0.05}),
    "fixed moment": (cluster("FeOH", (1, 0, 0)), {"magmom": 3}),
    "charges 0D": (cluster("LiOH"), {"self_consistent": True, "charge": 1}),
    "charges 1D": (cluster("LiOH", (0, 1, 0)), {"self_consistent": True, "charge": 0.3}),
    "charges 2D": (cluster("LiOH", (1, 0, 1)), {"self_consistent": True, "charge": -0.2}),
    "charges 3D": (cluster("TiOH", (1, 1, 1)), {"self_consistent": True, "charge": 0.4}),
    "charges, no overlap": (cluster("SiOH"), {"self_consistent": True, "overlap": False}),
    "both": (cluster("FeOCo", (1, 1, 0)), {"self_consistent": True, "spinpol": True}),
}


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name):
    atoms, keywords = CASES[name]
    attach(atoms, kpts=(3, 2, 2), overlap_tolerance=1e-11, **keywords)
    check_derivatives(atoms)


@pytest.mark.parametrize("keywords", [{}, {"spinpol": True, "stoner": {"Ce": 2.0}}])
def test_slater_koster_derivatives_match_finite_differences(keywords):
    names = ["sss", "sps", "pss", "pps", "ppp", "sds", "dss", "pds", "dps", "pdp", "dpp"]
    onsite = {"Ce": {"s": 1.0, "p": 2.0, "d": 0.5, "f": -0.5}, "O": {"s": -3.0, "pz": 0, "px": -1}}

    def table(labels):
        return {n: lambda r, i=i: np.cos(i) * np.exp(2 - r) for i, n in enumerate(labels)}

    hoppings = {
        "Ce-Ce": table(["sss", "sps", "pdp", "dds", "ddd", "ffs", "ffp", "fff", "dfd", "sfs"]),
        "Ce-O": table([n for n in names if n[1] != "d"] + ["fps", "fpp"]),
    }
    atoms = cluster("CeOCe", (1, 1, 0))
    settings = {"kpts": (3, 2, 1), "smearing": 0.1, "cutoff": 5.0} | keywords
    atoms.calc = SlaterKoster(onsite, hoppings, {"Ce": 4, "O": 3}, **settings)
    check_derivatives(atoms)


@pytest.mark.parametrize("keywords", [{}, {"self_consistent": True}, {"spinpol": True}])
@pytest.mark.parametrize("kpts", [centred(3, 3, 2), (2, 2, 2)])
def test_symmetry_changes_no_derivative(kpts, keywords):
    atoms = turned(bulk("FeO", "wurtzite", a=3.3, c=5.3, u=0.36))
    on, off = (attach(atoms.copy(), kpts=kpts, symmetry=s, **keywords) for s in (True, False))
    assert len(on.get_ibz_k_points()) < len(off.get_ibz_k_points())
    assert np.abs(on.get_forces()).max() > 0.01
    assert on.get_forces() == pytest.approx(off.get_forces(), abs=1e-6)
    assert on.get_stress() == pytest.approx(off.get_stress(), abs=1e-7)


def test_stress_needs_a_volume():
    for atoms in (molecule("H2O"), graphene()):
        attach(atoms, kpts=(3, 3, 1))
        with pytest.raises(PropertyNotImplementedError, match="volume"):
            atoms.get_stress()
        assert atoms.get_forces().shape == (len(atoms), 3)
    assert attach(Atoms("Ne")).get_forces().tolist() == [[0, 0, 0]]


class Springs(Calculator):
    """Springs of rest length 1 Å between successive atoms of a chain along x."""

    implemented_properties = ("energy", "free_energy", "forces")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        x = atoms.positions[:, 0]
        stretch = np.diff(x, append=x[0] + atoms.cell[0, 0]) - 1
        forces = np.outer(SPRING * (stretch - np.roll(stretch, 1)), [1, 0, 0])
        energy = SPRING * stretch @ stretch / 2
        self.results = {"energy": energy, "free_energy": energy, "forces": forces}


def chain():
    return Atoms("H", cell=[1, 10, 10], pbc=[1, 0, 0])


def electrons(**keywords):
    hoppings = {"H-H": {"sss": lambda r: -1 + COUPLING * (r - 1), "cutoff": 1.5}}
    return SlaterKoster({"H": {"s": 0.0}}, hoppings, {"H": 1}, **keywords)


def exact_energy(amplitude):
    """Return Su, Schrieffer and Heeger's energy per atom at zero temperature."""
    return -4 / np.pi * ellipe(1 - (2 * COUPLING * amplitude) ** 2) + 2 * SPRING * amplitude**2


@pytest.mark.parametrize("smearing", [0.01, 0.5])
def test_chain_dimerises_unless_it_is_hot(smearing):
    atoms = freeze_distortion(chain(), (0.5, 0, 0), 0.02)
    atoms.calc = SumCalculator([electrons(smearing=smearing), Springs()])
    with warnings.catch_warnings():
        warnings.simplefilter("error", EHTBWarning)
        assert BFGS(atoms, logfile=None).run(fmax=1e-6, steps=60)
    best = minimize_scalar(exact_energy, bounds=(0, 0.2), options={"xatol": 1e-8}).x
    assert best > 0.05
    expected = best if smearing < 0.1 else 0
    assert (1 - atoms.get_distance(0, 1)) / 2 == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("charge", "nesting"), [(0, 0.5), (0.5, 0.25)])
def test_phonons_show_a_kohn_anomaly_at_twice_the_fermi_vector(tmp_path, charge, nesting):
    def stiffnesses(smearing):
        calc = electrons(smearing=smearing, charge=40 * charge, kpts=(12, 1, 1))
        name = tmp_path / str(smearing)
        phonons = Phonons(
            chain(), SumCalculator([calc, Springs()]), (40, 1, 1), name=name, delta=1e-3
        )
        phonons.run()
        phonons.read()
        energies, modes = phonons.band_structure(np.outer(q, (1, 0, 0)), modes=True, verbose=False)
        along = energies[np.arange(len(q)), np.abs(modes[:, :, 0, 0]).argmax(axis=1)]
        quantum = units._hbar * 1e10 / np.sqrt(units._e * units._amu * 1.008)
        return along * np.abs(along) / (4 * SPRING * (quantum * np.sin(np.pi * q)) ** 2)

    q = np.arange(1, 21) / 40
    cold, warm = stiffnesses(0.02), stiffnesses(0.3)
    assert q[cold.argmin()] == pytest.approx(nesting)
    assert cold.min() < warm[cold.argmin()] - 0.3


def test_bare_forces_warn_once():
    atoms = molecule("H2O")
    attach(atoms)
    with pytest.warns(EHTBWarning, match="no repulsion.*SumCalculator") as caught:
        BFGS(atoms, logfile=None).run(steps=3)
    assert sum("repulsion" in str(each.message) for each in caught) == 1


def test_scan_gives_the_closed_form_gain_and_gap():
    atoms, amplitudes = chain(), np.linspace(0.02, 0.12, 6)
    atoms.calc = electrons()
    scan = distortion_scan(
        atoms.calc, (0.5, 0, 0), amplitudes, [10, 0.5 / units.kB], stiffness=4 * SPRING
    )
    assert scan.gains[0] == pytest.approx(exact_energy(0) - exact_energy(amplitudes), abs=1e-5)
    assert scan.gaps == pytest.approx(np.tile(8 * COUPLING * amplitudes, (2, 1)), abs=1e-6)
    assert scan.best_amplitudes == pytest.approx([0.08, 0])


def test_scan_scales_the_charge_and_finds_the_nesting_vector():
    atoms = chain()
    atoms.calc = electrons(charge=1 / 3, kpts=(240, 1, 1))
    scans = [distortion_scan(atoms.calc, (q, 0, 0), [0.02]) for q in (1 / 4, 1 / 3, 1 / 2)]
    assert [scan.gaps[0, 0] > 0.05 for scan in scans] == [False, True, False]
    assert np.argmax([scan.gains[0, 0] for scan in scans]) == 1


def test_scan_iterates_at_each_temperature():
    atoms = Atoms("LiH", [(0, 0, 0), (1.7, 0, 0)], cell=[3.4, 0, 0], pbc=[1, 0, 0])
    calc = attach(atoms, self_consistent=True, kpts=centred(8, 1, 1))
    scan = distortion_scan(calc, (0.5, 0, 0), [0, 0.1], [300, 20000], phase=0.3)
    settings = {"self_consistent": True, "kpts": centred(4, 1, 1), "smearing": 20000 * units.kB}
    flat, bent = (EHTB(**settings).get_property("free_energy", each) for each in scan.structures)
    assert scan.gains[1, 1] == pytest.approx((flat - bent) / 2, abs=1e-9)


@pytest.mark.parametrize(("q", "cells"), [((0.5, 0.5, 0), 2), ((1 / 3, -1 / 3, 0.5), 6)])
def test_frozen_wave_is_a_plane_wave_in_the_smallest_cell(q, cells):
    atoms = turned(bulk("Si"))
    flat, bent = (freeze_distortion(atoms, q, a, (0, 3, 4), phase=0.4) for a in (0, 0.1))
    assert bent.get_volume() == pytest.approx(cells * atoms.get_volume())
    vector = 2 * np.pi * np.array(q) @ atoms.cell.reciprocal()
    assert np.cos(bent.cell.array @ vector) == pytest.approx(1)
    wave = np.cos((flat.positions - atoms.positions[0]) @ vector + 0.4)
    assert bent.positions - flat.positions == pytest.approx(np.outer(wave, (0, 0.06, 0.08)))
    distances = flat.get_all_distances(mic=True)
    assert distances[distances > 0].min() == pytest.approx(atoms.get_distance(0, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0.5, 0), 0.1), "does not repeat"),
        (((0.00314, 0, 0), 0.1), "no supercell"),
        (((0, 0, 0), 0.1), "moves no atom"),
        (((0.5, 0, 0), 0.1, None, np.pi / 2), "moves no atom"),
        (((0.5, 0, 0), 0.1, (1, 0)), "direction must be"),
        (((0.5, 0, 0), np.nan), "amplitude"),
    ],
)
def test_bad_waves_are_refused(arguments, message):
    with pytest.raises(ParameterError, match=message):
        freeze_distortion(chain(), *arguments)


def test_hand_set_hoppings_have_no_forces_and_no_scan():
    atoms = chain()
    atoms.calc = TightBinding([(0, "s", 0.0)], [(0, 0, (1, 0, 0), -1.0)], electrons=1)
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_forces()
    with pytest.raises(ParameterError, match="SlaterKoster"):
        distortion_scan(atoms.calc, (0.5, 0, 0))


def test_peierls_command(tmp_path, capsys):
    chain().write(tmp_path / "h.xyz")
    command = ["peierls", str(tmp_path / "h.xyz"), "-o", str(tmp_path), "--q", "1/2", "0", "0"]
    assert main([*command, "--amplitudes", "0", "0.02", "--temperatures", "100", "900"]) == 0
    assert "no repulsion" in capsys.readouterr().out
    summary = json.loads((tmp_path / "peierls.json").read_text())
    frame = read(tmp_path / "peierls.extxyz", -1)
    assert summary["gaps"][0][1] == pytest.approx(attach(frame).get_band_edges().gap, abs=1e-5)
    assert summary["gains"][0][1] > summary["gains"][1][1] > 0
    assert (tmp_path / "peierls.png").stat().st_size > 5000
    assert main([*command, "--direction", "1", "0", "0", "1"]) == 2
