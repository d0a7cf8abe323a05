"""Spin polarisation, against the Hubbard dimer, the gap equation and real metals."""

import dataclasses
import json
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from scipy.integrate import quad
from scipy.optimize import brentq
from systems import attach, centred, turned

from ase_ehtb import (
    EHTB,
    ConvergenceError,
    EHTBWarning,
    NearlyFreeElectron,
    ParameterError,
    SlaterKoster,
    spin_states,
    spin_wave,
)
from ase_ehtb.cli.main import main
from ase_ehtb.solve import newton
from ase_ehtb.solve.calculation import calculation_of


def hubbard(atoms, u, moments=None, **keywords):
    """Attach the Hubbard model with β = −1 eV between neighbours 1 Å apart."""
    atoms = atoms.copy()
    atoms.set_initial_magnetic_moments(moments)
    hoppings = {"H-H": {"sss": -1.0, "cutoff": 1.2}}
    atoms.calc = SlaterKoster({"H": {"s": 0.0}}, hoppings, {"H": 1}, stoner={"H": u}, **keywords)
    return atoms


def dimer(u, moments=None, **keywords):
    return hubbard(Atoms("H2", [(0, 0, 0), (1, 0, 0)]), u, moments, smearing=0.001, **keywords)


def chain(spacing=1.0):
    return Atoms("H", cell=[spacing, 0, 0], pbc=[1, 0, 0])


def nickel_oxide():
    return bulk("NiO", "rocksalt", a=4.17)


@pytest.mark.parametrize("u", [1.0, 1.98, 2.02, 3.0, 3.98, 4.02, 9.0])
def test_dimer_has_the_closed_form_states(u):
    paired = dimer(u).get_potential_energy()
    triplet = dimer(u, magmom=2).get_potential_energy()
    opposed = dimer(u, [1, -1], spinpol=True)
    assert (paired, triplet) == pytest.approx((-2, -u / 2), abs=1e-9)
    assert (triplet < paired) == (u > 4)
    energy, moment = opposed.get_potential_energy(), np.sqrt(max(0, 1 - 4 / u**2))
    assert energy == pytest.approx(-u / 2 - 2 / u if u > 2 else -2, abs=1e-9)
    assert (energy < min(paired, triplet) - 1e-6) == (u > 2)
    assert opposed.get_magnetic_moments() == pytest.approx([moment, -moment], abs=1e-6)


@pytest.mark.parametrize("start", [1e-4, 0.05, 1.0, 30.0])
@pytest.mark.parametrize("u", [2.01, 6.0])
def test_no_start_ends_on_the_unstable_state_or_turns_the_spins_over(u, start):
    moments = dimer(u, [start, -start], spinpol=True).get_magnetic_moments()
    assert moments[0] == pytest.approx(np.sqrt(1 - 4 / u**2), abs=1e-6)


@pytest.mark.parametrize("u", [2.0, 4.0, 8.0])
def test_chain_solves_the_gap_equation(u):
    def excess(half):
        return u / np.pi * quad(lambda k: 1 / np.hypot(2 * np.cos(k), half), 0, np.pi / 2)[0] - 1

    half = brentq(excess, 1e-3, u)
    atoms = hubbard(chain() * (2, 1, 1), u, [1, -1], spinpol=True)
    assert atoms.calc.get_band_edges().gap == pytest.approx(2 * half, abs=1e-5)
    assert atoms.get_magnetic_moments() == pytest.approx([2 * half / u, -2 * half / u], abs=1e-5)


def test_spin_density_wave_opens_a_gap_at_twice_the_fermi_vector():
    atoms = hubbard(chain(), 3.0, charge=1 / 3)  # 2/3 of an electron, so 2k_F = 1/3
    states = spin_states(atoms.calc, magmoms=[0], q=(1 / 3, 0, 0))
    assert states.lowest is states.free[-1]
    assert states.lowest.gap > 0.3
    assert states.lowest.order == "antiferromagnetic"
    assert len(states.lowest.magmoms) == 3


def test_long_spin_wave_settles_though_it_slides_freely():
    wave = spin_wave(chain(), (0.3, 0, 0), phase=0.3)
    atoms = hubbard(wave, 2.0, wave.get_initial_magnetic_moments(), spinpol=True, charge=4)
    spectrum = np.abs(np.fft.rfft(atoms.get_magnetic_moments()))
    assert spectrum.argmax() == 3
    assert spectrum[3] > 0.3
    assert calculation_of(atoms).solution.steps < 80


def test_iron_is_magnetic_and_copper_is_not():
    iron, copper = bulk("Fe"), bulk("Cu")
    copper.set_initial_magnetic_moments([1.0])
    plain = attach(iron, kpts=centred(16, 16, 16)).get_potential_energy()
    for atoms in (iron, copper):
        attach(atoms, spinpol=True, kpts=centred(16, 16, 16))
    assert iron.get_magnetic_moment() == pytest.approx(2.2, abs=0.15)
    assert iron.get_potential_energy() < plain - 0.2
    assert abs(copper.get_magnetic_moment()) < 1e-6
    assert calculation_of(iron).solution.steps <= 8


def test_energy_is_least_at_the_free_moment_and_its_slope_is_the_field():
    iron, settings = bulk("Fe"), {"kpts": centred(8, 8, 8), "smearing": 0.1}
    free = attach(iron, spinpol=True, **settings)
    least, moment = free.get_property("free_energy"), free.get_magnetic_moment()
    fixed = [EHTB(atoms=iron.copy(), magmom=m, **settings) for m in (moment, 1.499, 1.5, 1.501)]
    energies = [calc.get_property("free_energy") for calc in fixed]
    assert energies[0] == pytest.approx(least, abs=1e-9)
    assert energies[2] > least
    up, down = calculation_of(fixed[2]).states.chemical_potentials
    assert (energies[3] - energies[1]) / 0.002 == pytest.approx((up - down) / 2, abs=1e-5)


def test_shift_is_that_of_the_highest_shell_and_enters_through_the_overlap():
    atoms = Atoms("FeO", [(0, 0, 0), (0.3, 0.5, 1.5)])
    bare, overlap = attach(atoms).model.matrices((0, 0, 0))
    calc = attach(atoms, magmom=4, stoner={"Fe": 0.93})
    moment = 0
    for spin, sign in enumerate((1, -1)):
        states = calc.model.eigenstates((0, 0, 0), spin)
        gross = (states.vectors * states.duals)[0] @ calc.get_occupation_numbers(0, spin)
        moment += sign * gross[4:9].sum()
    shift = np.zeros(13)
    shift[4:9] = -0.93 * moment / 2
    expected = bare + overlap * (shift[:, None] + shift) / 2
    assert calc.model.matrices((0, 0, 0), 0)[0] == pytest.approx(expected, abs=1e-7)
    band = sum(calc.get_eigenvalues(0, s) @ calc.get_occupation_numbers(0, s) for s in (0, 1))
    assert calc.get_potential_energy() == pytest.approx(band + 0.93 * moment**2 / 4, abs=1e-7)
    assert calc.get_magnetic_moment() == pytest.approx(4)


def test_symmetry_supercell_and_rotation_change_no_antiferromagnet():
    atoms = bulk("Fe", cubic=True)
    atoms.set_initial_magnetic_moments([2, -2])
    settings = {"spinpol": True, "smearing": 0.05}
    calc = attach(atoms, kpts=centred(4, 4, 4), **settings)
    moments = calc.get_magnetic_moments()
    assert moments[0] > 1
    assert moments[1] == pytest.approx(-moments[0], abs=1e-7)
    double = atoms * (2, 1, 1)
    for other, size, symmetry in ((turned(atoms), 4, False), (double, 2, True)):
        attach(other, kpts=centred(size, 4, 4), symmetry=symmetry, **settings)
        assert other.get_magnetic_moments()[:2] == pytest.approx(moments, abs=1e-7)
        energy = other.get_potential_energy() * 2 / len(other)
        assert energy == pytest.approx(calc.get_potential_energy(), abs=1e-7)
    # The primitive cell is the magnetic one, and the two sublattices trade spins.
    from pymatgen.electronic_structure.core import Spin

    bands = double.calc.get_band_structure(npoints=20)
    assert len(bands.structure) == 2
    assert bands.bands[Spin.up] == pytest.approx(bands.bands[Spin.down], abs=1e-6)
    up, down = bands.projections[Spin.up], bands.projections[Spin.down]
    assert up[:6, :, :, 0].sum() == pytest.approx(down[:6, :, :, 1].sum(), rel=1e-3)
    assert up[:4, :, :, 0].sum() > 1.5 * up[:4, :, :, 1].sum()


def test_every_pymatgen_object_has_two_spins():
    from pymatgen.electronic_structure.core import Spin
    from pymatgen.electronic_structure.plotter import BSDOSPlotter

    calc = attach(bulk("Fe", cubic=True), spinpol=True, kpts=centred(8, 8, 8))
    bands, dos = calc.get_band_structure(npoints=40), calc.get_integrated_dos()
    assert len(bands.structure) == 1
    assert bands.is_spin_polarized
    assert calc.get_band_structure(line_mode=False, projections=False).is_spin_polarized
    up, down = (np.interp(dos.efermi, dos.energies, dos.densities[s]) for s in Spin)
    assert up - down == pytest.approx(calc.get_magnetic_moment(), abs=0.15)
    assert (bands.bands[Spin.down] - bands.bands[Spin.up])[:5].mean() > 1
    assert len(BSDOSPlotter(bs_projection=None).get_plot(bands, calc.get_dos())[1].lines) >= 2


def test_start_is_ferromagnetic_unless_zeros_are_given():
    iron = bulk("Fe")
    iron.set_initial_magnetic_moments(None)
    attach(iron, spinpol=True, kpts=centred(8, 8, 8))
    assert iron.get_magnetic_moment() > 2
    iron.set_initial_magnetic_moments([0.0])
    with pytest.warns(EHTBWarning, match="initial moments are zero"):
        assert iron.get_magnetic_moment() == 0


def test_elements_without_a_stoner_parameter_warn_and_keep_a_fixed_moment():
    oxygen = molecule("O2")
    attach(oxygen, magmom=2)
    with pytest.warns(EHTBWarning, match="No atom of O2 has a Stoner parameter"):
        assert oxygen.get_magnetic_moments() == pytest.approx([1, 1])
    with pytest.raises(ParameterError, match="stoner="):
        spin_states(oxygen.calc)


@pytest.mark.parametrize("moments", [[[0, 0, 1], [1, 0, 0]], [np.nan, 1]])
def test_vectors_and_nan_are_no_initial_moments(moments):
    with pytest.raises(ParameterError, match="collinear"):
        dimer(3, moments, spinpol=True).get_potential_energy()


def test_plane_waves_have_no_moments():
    atoms = bulk("Na")
    with pytest.raises(ParameterError, match=r"spinpol|orbitals"):
        atoms.calc = NearlyFreeElectron({}, electrons=1, spinpol=True)
        atoms.get_potential_energy()


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    atoms = dimer(2.5, [0.01, -0.01], spinpol=True)
    with pytest.raises(ConvergenceError, match="Raise smearing"):
        atoms.get_potential_energy()
    assert not atoms.calc.results


def test_processes_give_the_same_moments_and_forces():
    atoms = bulk("FeO", "rocksalt", a=4.3)
    atoms.rattle(0.05, seed=1)
    settings = {"spinpol": True, "self_consistent": True, "kpts": (6, 6, 6), "smearing": 0.1}
    with ProcessPoolExecutor(1) as pool, pytest.warns(EHTBWarning, match="no repulsion"):
        remote = attach(atoms.copy(), executor=pool, **settings).get_forces()
        assert remote == pytest.approx(attach(atoms, **settings).get_forces(), abs=1e-8)


def test_spin_states_of_the_dimer():
    states = spin_states(dimer(5.0).calc)
    assert [s.order for s in states.free] == ["non-magnetic", "ferromagnetic", "antiferromagnetic"]
    assert [s.energy for s in states.free] == pytest.approx([0, -0.5, -0.9], abs=1e-8)
    assert [(s.magmom, s.energy) for s in states.fixed] == [
        pytest.approx(pair, abs=1e-8) for pair in ((0, 0), (2, -0.5))
    ]
    assert states.lowest.start == "antiparallel"
    with pytest.raises(ParameterError, match="impossible"):
        spin_states(dimer(5.0).calc, magmoms=[3])


def test_spin_wave_builds_the_smallest_cell():
    atoms = spin_wave(nickel_oxide(), (0.5, 0.5, 0.5), [2, 0])
    assert atoms.get_initial_magnetic_moments().tolist() == [2, 0, -2, 0]
    assert atoms.get_volume() == pytest.approx(2 * nickel_oxide().get_volume())
    wave = spin_wave(chain(), (0.333, 0, 0)).get_initial_magnetic_moments()
    assert wave == pytest.approx([1, -0.5, -0.5])


def narrow_warnings(atoms):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        atoms.get_potential_energy()
    return [str(each.message) for each in caught if "magnetic insulator" in str(each.message)]


@pytest.mark.parametrize(
    ("atoms", "keywords", "count"),
    [
        (nickel_oxide(), {"kpts": (2, 2, 2)}, 1),
        (nickel_oxide() * (2, 1, 1), {"kpts": centred(10, 20, 20)}, 1),
        (chain(2.5), {}, 1),
        (chain(2.5) * (4, 1, 1), {}, 1),
        (nickel_oxide(), {"kpts": (2, 2, 2), "spinpol": True}, 0),
        (chain(2.5), {"stoner": {"H": 1.0}}, 0),
        (chain(2.5), {"charge": 0.9}, 0),
        (chain(1.0), {}, 0),
        (chain(1.0) * (8, 1, 1), {"kpts": (1, 1, 1)}, 0),
        (bulk("NaCl", "rocksalt", a=5.64), {}, 0),
        *((bulk(name), {"kpts": (6, 6, 6)}, 0) for name in ("Cu", "Na", "Al", "Fe", "Ni", "Pd")),
        (bulk("Na") * 2, {"kpts": (1, 1, 1)}, 0),
        (bulk("Cu", cubic=True) * (2, 2, 1), {"kpts": (2, 2, 2)}, 0),
    ],
)
def test_narrow_band_warns(atoms, keywords, count):
    attach(atoms, **keywords)
    assert len(narrow_warnings(atoms)) == count


def test_model_warns_only_by_its_own_u():
    assert "W = 4.0 eV" in narrow_warnings(hubbard(chain(), 4.5))[0]
    assert not narrow_warnings(hubbard(chain(), 3.5))


def test_commands(tmp_path, capsys):
    file, folder = tmp_path / "h.xyz", tmp_path / "out"
    (chain(2.5) * (2, 1, 1)).write(file)

    def run(command, *flags):
        assert main([command, str(file), "-o", str(folder), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    assert "magnetic insulator" in run("run")["warnings"][0]
    ordered = run("run", "--spinpol", "--moments", "1", "-1", "--stoner", "H=4")
    assert ordered["magmoms"][0] == pytest.approx(-ordered["magmoms"][1])
    assert ordered["band_gap"] > 2
    assert not ordered["warnings"]
    states = run("spin", "--stoner", "H=4", "--q", "1/2", "0", "0", "--fixed", "0", "1")
    assert states["lowest"]["order"] == "antiferromagnetic"
    assert states["lowest"]["gap"] == pytest.approx(ordered["band_gap"], abs=1e-4)
    assert (folder / "spin.png").stat().st_size > 5000
    assert main(["spin", str(file), "-o", str(folder), "--stoner", "H=4", "--fixed", "1"]) == 0
    assert "ferromagnetic" in capsys.readouterr().out
    assert main(["spin", str(file), "-o", str(folder)]) == 2
    assert "--stoner H=" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "lattice", "a", "basis", "blamed"),
    [
        ("MnO", "rocksalt", 4.45, "classic", ["Mn"]),
        ("UO2", "fluorite", 5.47, "classic", ["U"]),
        ("NiO", "rocksalt", 4.17, "bands-1", ["Ni"]),
        ("MnO", "rocksalt", 4.45, "bands-1", ["Mn"]),
        ("CuCl", "zincblende", 5.42, "bands-1", []),
        ("TiO2", "fluorite", 4.8, "bands-1", []),
    ],
)
def test_metallic_oxide_of_an_open_shell_warns(formula, lattice, a, basis, blamed):
    atoms = bulk(formula, lattice, a=a)
    atoms.calc = EHTB(basis=basis)
    assert [message.split()[3] for message in narrow_warnings(atoms)] == blamed


@pytest.mark.parametrize("basis", ["classic", "bands-1"])
def test_exchange_acts_on_the_shell_that_the_atom_occupies(basis):
    oxygen = molecule("O2")
    oxygen.set_initial_magnetic_moments([0.5, 0.5])
    attach(oxygen, basis=basis, spinpol=True, stoner={"O": 1.5})
    assert oxygen.get_magnetic_moment() == pytest.approx(2, abs=1e-3)


def test_spin_states_of_a_model_do_not_depend_on_its_unit_of_length():
    def energies(a):
        net = Atoms("H", cell=[a, a, 0], pbc=[1, 1, 0])
        hoppings = {"H-H": {"sss": -1.0, "cutoff": 1.2 * a}}
        net.calc = SlaterKoster({"H": {"s": 0.0}}, hoppings, {"H": 1}, stoner={"H": 2.0})
        return [state.energy for state in spin_states(net, [0], q=(0.5, 0.5, 0)).free]

    small = energies(1.0)
    assert min(small) < -0.01
    assert energies(9.0) == pytest.approx(small, abs=1e-8)


def test_states_as_rows_of_a_table():
    atoms = molecule("O2")
    atoms.calc = EHTB(stoner={"O": 1.5})
    state = spin_states(atoms.calc, magmoms=[0]).lowest
    row = dataclasses.asdict(state)
    assert [*row] == ["start", "energy", "magmom", "magmoms", "gap", "atoms"]
    assert row["gap"] == state.gap > 1


def test_a_doped_bismuthate_is_not_called_magnetic():
    places = [(0, 0, 0), (0.5, 0.5, 0.5), *(0.5 - np.eye(3) / 2)]
    atoms = Atoms("BaBiO3", scaled_positions=places, cell=[4.29] * 3, pbc=True)
    attach(atoms, charge=0.4, kpts=(4, 4, 4))
    assert not narrow_warnings(atoms)
