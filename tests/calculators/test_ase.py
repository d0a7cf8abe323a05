"""The calculator behaves as ASE expects, and never serves a stale result."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import ase.db
import ase.io
import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.calculator import get_calculator_class, kpts2kpts
from ase.dft import DOS
from ase.dft.bandgap import bandgap
from ase.spectrum.band_structure import calculate_band_structure
from systems import attach, centred, system

import ase_ehtb
from ase_ehtb import EHTB, Basis, Huckel


def test_gaussian_dos():
    calc = attach(system("Si"), kpts=(4, 4, 4))
    theirs = DOS(calc, width=0.3, window=(-10, 5), npts=151)
    level = calc.get_fermi_level()
    ours = calc.get_dos(0.3, level - 10, level + 5, 151)
    assert theirs.get_dos() == pytest.approx(ours.get_densities(), abs=1e-8)


@pytest.mark.parametrize("kpts", [(5, 5, 5), centred(4, 4, 4)])
def test_tetrahedron_dos(kpts):
    atoms = bulk("H", "orthorhombic", a=1.6, b=1.7, c=1.9)
    calc = attach(atoms, kpts=kpts)
    theirs = DOS(calc, width=0, window=(-9, 14), npts=600)
    grid = theirs.get_energies() + calc.get_fermi_level()
    ours = calc.get_integrated_dos(emin=grid[0], emax=grid[-1], npoints=600).get_densities()
    counted = np.cumsum(theirs.get_dos()) * (grid[1] - grid[0])
    assert counted == pytest.approx(ours, abs=0.03) and ours[-1] == pytest.approx(2)


def test_bandgap():
    calc = attach(system("GaAs"))
    assert bandgap(calc)[0] == pytest.approx(calc.get_band_edges().gap, abs=1e-5)
    assert bandgap(attach(system("Cu"), kpts=(8, 8, 8)))[0] == 0


@pytest.mark.parametrize("name", ["Si", "graphene", "H chain"])
def test_band_structure_plot(name):
    calc = attach(system(name))
    bands = calc.band_structure()
    labels = [tick.get_text() for tick in bands.plot().get_xticklabels()]
    assert r"$\Gamma$" in labels and not any("Kpt" in label for label in labels)
    assert bands.reference == calc.get_fermi_level()


def test_path_keeps_the_fermi_level_of_the_mesh():
    atoms = system("Cu")
    calc, path = attach(atoms), atoms.cell.bandpath("GXL", npoints=12)
    level, expected = calc.get_fermi_level(), calc.model.eigenvalues(path.kpts)
    first = calculate_band_structure(atoms, path)
    calc.set(kpts=path)
    for bands in (first, calc.band_structure()):
        assert bands.reference == pytest.approx(level)
        assert bands.energies[0] == pytest.approx(expected)
    assert calc.get_ibz_k_points() == pytest.approx(path.kpts)
    calc.set(kpts=[(0, 0, 0), (0.1, 0.2, 0.3)])
    assert calc.get_fermi_level() == pytest.approx(level)


@pytest.mark.parametrize(
    "kpts",
    [(2, 3, 4), centred(2, 3, 4), {"density": 1.5}, {"density": 2, "even": True, "gamma": True}],
)
def test_meshes_are_ases(kpts):
    atoms = system("Si")
    calc, expected = attach(atoms, kpts=kpts), kpts2kpts(kpts, atoms).kpts
    assert calc.get_bz_k_points() == pytest.approx(expected)
    listed = attach(system("Si"), kpts=expected[::-1])
    assert listed.get_potential_energy() == pytest.approx(calc.get_potential_energy())
    assert listed.get_dos().get_densities() == pytest.approx(
        calc.get_dos().get_densities(), abs=1e-6
    )


def test_database_and_trajectory(tmp_path):
    Basis.load().write(tmp_path / "own.csv")
    own = Basis.load().replace("Ga", "4s", hii_eV=-14.0)
    for index, basis in enumerate(("classic", tmp_path / "own.csv", own)):
        atoms = system("GaAs")
        attach(atoms, kpts=np.array([2, 2, 2]), basis=basis, smearing=np.float64(0.02))
        energy, charges = atoms.get_potential_energy(), atoms.get_charges()
        database = ase.db.connect(tmp_path / "results.db")
        row = database.get(database.write(atoms))
        assert (row.calculator, row.energy) == ("ehtb", energy)
        assert EHTB(**row.calculator_parameters).get_potential_energy(row.toatoms()) == energy
        with ase.io.Trajectory(tmp_path / f"{index}.traj", "w") as trajectory:
            trajectory.write(atoms)
        stored = ase.io.read(tmp_path / f"{index}.traj")
        assert stored.get_potential_energy() == energy
        assert stored.get_charges() == pytest.approx(charges)


@pytest.mark.parametrize(
    "getter",
    [
        lambda calc: calc.get_potential_energy(),
        lambda calc: calc.get_charges()[0],
        lambda calc: calc.get_fermi_level(),
        lambda calc: calc.get_band_edges().gap,
        lambda calc: calc.get_eigenvalues()[0],
        lambda calc: calc.get_dos().get_densities() @ np.arange(2001),
        lambda calc: calc.model.matrices((0, 0, 0))[0].sum(),
    ],
)
def test_getters_follow_atoms_and_keywords(getter):
    atoms = system("H2O")
    calc = attach(atoms)
    before = getter(calc)
    atoms.positions[1, 1] += 0.2
    assert getter(calc) == pytest.approx(getter(attach(atoms.copy()))) != pytest.approx(before)
    moved = getter(calc)
    assert calc.set(k_constant=2.0, smearing=0.01) == {"k_constant": 2.0}
    assert getter(calc) == pytest.approx(getter(attach(atoms.copy(), k_constant=2.0)))
    assert getter(calc) != pytest.approx(moved)


def test_moved_atoms_are_not_written_with_the_old_energy(tmp_path):
    atoms = system("H2O")
    attach(atoms).get_potential_energy()
    atoms.positions[0, 2] += 0.1
    atoms.write(tmp_path / "moved.xyz")
    assert "energy" not in (tmp_path / "moved.xyz").read_text()


def test_one_calculator_serves_several_structures():
    water, silicon, calc = system("H2O"), system("Si"), EHTB()
    water.calc = silicon.calc = calc
    assert [len(a.get_charges()) for a in (water, silicon, water)] == [3, 2, 3]


def test_initial_charges_set_the_charge():
    atoms = system("H2O")
    calc = attach(atoms)
    atoms.set_initial_charges([1, 0, 0])
    assert calc.get_number_of_electrons() == 7
    calc.set(charge=0)
    assert calc.get_number_of_electrons() == 8


def test_nothing_of_the_users_is_changed_or_shared():
    atoms, kpts = bulk("Si", cubic=True), {"size": [2, 2, 2]}
    atoms.translate((-7, 3, 11))
    original, calc = atoms.copy(), attach(atoms, kpts=kpts)
    kpts["size"][0] = 5
    energy = atoms.get_potential_energy()
    calc.get_eigenvalues()[:] = calc.get_k_point_weights()[:] = atoms.get_charges()[:] = 9
    calc.get_dos().densities.popitem()[1][:] = 9
    calc.get_band_structure()
    assert atoms == original and atoms.arrays.keys() == original.arrays.keys()
    assert len(calc.get_bz_k_points()) == 8 and atoms.get_potential_energy() == energy
    assert (
        max(calc.get_eigenvalues()[0], *atoms.get_charges(), calc.get_dos().get_densities()[0]) < 1
    )


def test_copies_work():
    calc = attach(system("GaAs"), kpts=(2, 2, 2))
    energy = calc.get_potential_energy()
    for other in (copy.deepcopy(calc), pickle.loads(pickle.dumps(calc))):
        assert other.get_potential_energy() == energy
        assert other.get_charges() == pytest.approx(calc.get_charges())


def test_registered_with_ase():
    assert get_calculator_class("ehtb") is EHTB
    assert attach(system("H2O")).get_atoms().get_properties(["charges"])["energy"] < 0


def test_import_alone_registers():
    code = (
        "import ase_ehtb; from ase.calculators.calculator import get_calculator_class as find;"
        "assert find('ehtb') is ase_ehtb.EHTB"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_copies_with_an_executor():
    with ThreadPoolExecutor(1) as executor:
        atoms = bulk("Si")
        atoms.calc = EHTB(kpts=(2, 2, 2), executor=executor)
        energy, charges = atoms.get_potential_energy(), atoms.get_charges()
        deep, loaded = copy.deepcopy(atoms), pickle.loads(pickle.dumps(atoms))
        for other, own in ((deep, executor), (loaded, None)):
            assert other.calc.parameters["executor"] is own
            assert other.get_potential_energy() == energy
            assert other.get_charges() == pytest.approx(charges)
            other.rattle(0.05)
            assert other.get_potential_energy() != energy
        shallow = copy.copy(atoms.calc)
        shallow.set(charge=1)
        assert shallow.parameters["executor"] is executor
        assert atoms.calc.parameters["charge"] is None
        assert atoms.get_potential_energy() == energy


def test_import_is_light():
    code = (
        "import sys, ase_ehtb.cli.main as m; m.build_parser(); assert 'numpy' not in sys.modules;"
        "from ase_ehtb import EHTB, read_structure;"
        "assert not {'pymatgen', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_export_exists():
    assert all(getattr(ase_ehtb, name) is not None for name in ase_ehtb.__all__)


def test_a_path_stays_with_the_structure_that_it_was_given_for():
    silicon, magnesium = bulk("Si"), bulk("Mg")
    silicon.calc = calc = EHTB(kpts=(2, 2, 2))
    calculate_band_structure(silicon, silicon.cell.bandpath("GXW", npoints=9))
    silicon.rattle(0.01, seed=0)
    assert calc.band_structure().path.path == "GXW"
    magnesium.calc = calc
    path = calc.band_structure().path
    assert {"M", "K", "A"} <= set(path.special_points)
    assert path.cell.volume == pytest.approx(magnesium.cell.volume)


def test_setting_an_unchanged_value_keeps_the_results(tmp_path):
    file, basis, atoms = tmp_path / "own.csv", Basis.load("classic"), bulk("Si")
    basis.write(file)
    keywords = {"kpts": {"size": [2, 2, 2]}, "basis": file, "stoner": {"Si": 1.0}}
    atoms.calc = calc = EHTB(**keywords)
    energy, model = atoms.get_potential_energy(), calc.model
    assert calc.set(**keywords, smearing=0.01) == {}
    assert calc.results["energy"] == energy
    assert calc.model is model
    basis.replace("Si", "s", hii_eV=-18.0).write(file)
    calc.set(basis=file)
    assert atoms.get_potential_energy() < energy - 1


def test_another_function_is_another_value():
    atoms = molecule("C6H6")
    atoms.calc = Huckel(beta=lambda r: -1.0)
    assert atoms.get_potential_energy() == pytest.approx(-8)
    atoms.calc.set(beta=lambda r: -2.0)
    assert atoms.get_potential_energy() == pytest.approx(-16)


def test_repr_shows_the_settings():
    assert repr(EHTB()) == "EHTB()"
    assert repr(EHTB(basis="bands-1", kpts=(4, 4, 4))) == "EHTB(kpts=(4, 4, 4), basis='bands-1')"
