"""Labels of every extended Bravais lattice, and paths that were made for another cell."""

from importlib.resources import files

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, make_supercell
from ase.dft.kpoints import BandPath, parse_path_string
from matplotlib.figure import Figure

from ase_ehtb import EHTB, EHTBWarning, ParameterError, frontier_bands, susceptibility
from ase_ehtb.kspace.other_cells import path_for
from ase_ehtb.kspace.paths import GAMMA, standard_path, typed_label, user_path

LATTICES = files("seekpath.hpkot") / "band_path_data"  # a crystal for each


def cartesian(path):
    return path.kpts @ path.cell.reciprocal()


@pytest.mark.parametrize("name", sorted(f.name for f in LATTICES.iterdir() if f.is_dir()))
def test_every_extended_lattice(name):
    poscar = next(f for f in sorted((LATTICES / name).iterdir()) if f.name.startswith("POSCAR"))
    atoms = ase.io.read(poscar, format="vasp")
    for time_reversal in (False, True):
        own = standard_path(atoms, atoms.numbers, 1e-5, time_reversal)
        path = own.to_ase(atoms)
        for run, names in zip(own.runs, parse_path_string(path.path), strict=True):
            for label, spelt in zip(run, names, strict=True):
                assert (spelt == "G") == (label == GAMMA)
                np.testing.assert_array_equal(path.special_points[spelt], own.points[label])
        assert len(path.get_linear_kpoint_axis()[0]) == len(path.kpts)


def test_the_point_g_of_indium():
    atoms = bulk("In")
    atoms.calc = EHTB(kpts=(3, 3, 3))
    ax = atoms.calc.band_structure().plot(ax=Figure().subplots())
    assert ax.lines
    own = standard_path(atoms, atoms.numbers, 0.01).points["G"]
    typed = user_path(f"G {typed_label('G')}", atoms, atoms.numbers, 0.01).points
    assert own.any() and not typed[GAMMA].any()
    np.testing.assert_array_equal(typed["G_0"], own)


def test_cubic_silicon_on_the_path_of_its_own_band_structure():
    atoms = bulk("Si", cubic=True)
    atoms.calc = calc = EHTB(kpts=(2, 2, 2))
    own = calc.band_structure().path
    path = own.interpolate("GX", npoints=5)
    at_x = calc.model.eigenvalues([(0, 1, 0)])[0]
    assert np.abs(calc.model.eigenvalues(path)[-1] - at_x).max() < 1e-9
    for bands in (
        calc.get_band_structure(path, projections=False),
        frontier_bands(calc, path=path),
    ):
        assert np.linalg.norm(bands.labels_dict["X"].cart_coords) == pytest.approx(2 * np.pi / 5.43)
    calc.set(bandpath=path)
    np.testing.assert_allclose(calc.band_structure().energies[0, -1], at_x, atol=1e-9)
    calc.set(kpts=path)
    np.testing.assert_allclose(
        calc.get_ibz_k_points() @ atoms.cell.reciprocal(), cartesian(path), atol=1e-9
    )


def test_susceptibility_on_the_path_of_another_cell():
    chain = Atoms("H", cell=[1.5, 0, 0], pbc=[1, 0, 0])
    path = (chain * (2, 1, 1)).cell.bandpath("GX", npoints=3)
    chain.calc = EHTB()
    expected = susceptibility(chain.calc, [(0, 0, 0), (0.125, 0, 0), (0.25, 0, 0)])
    assert susceptibility(chain.calc, path) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_wave_vectors_are_kept_between_cells(seed):
    rng = np.random.default_rng(seed)
    crystal = (bulk("Si"), bulk("Mg"), bulk("Bi"), graphene(vacuum=5))[seed % 4]

    def some_cell():
        matrix, count = np.eye(3, dtype=int), crystal.pbc.sum()
        while not 1.5 < np.linalg.det(matrix) < 9:
            matrix[:count, :count] = rng.integers(-2, 3, (count, count))
        return make_supercell(crystal, matrix)

    for made_for, atoms in (
        (crystal, some_cell()),
        (some_cell(), crystal),
        (some_cell(), some_cell()),
    ):
        path = BandPath(made_for.cell, rng.random((5, 3)) * crystal.pbc)
        np.testing.assert_allclose(cartesian(path_for(path, atoms)), cartesian(path), atol=1e-9)


def test_levels_are_kept_though_ase_turns_the_cell_of_a_path():
    atoms = bulk("Mg")
    larger = make_supercell(atoms, [[2, 1, 0], [-1, 1, 0], [0, 0, 1]])
    atoms.calc, larger.calc = EHTB(), EHTB()
    path = atoms.cell.bandpath("GKMA", npoints=6)
    for own, folded in zip(atoms.calc.model.eigenvalues(path), larger.calc.model.eigenvalues(path)):
        assert np.abs(own[:4, None] - folded).min(axis=1).max() < 1e-4


def test_turned_strained_and_defective_cells():
    path = bulk("Si").cell.bandpath("GXWL", npoints=20)
    for repeats in (1, 3):
        atoms = bulk("Si", cubic=True) * repeats
        del atoms[3]
        atoms.rattle(0.03)
        atoms.set_cell(atoms.cell * [1.01, 0.99, 1.02], scale_atoms=True)
        atoms.rotate(77, (1, 2, 3), rotate_cell=True)
        points = path_for(path, atoms).special_points
        for label, expected in (("X", [0, 0, 1]), ("W", [0, 0.5, 1]), ("L", [0.5] * 3)):
            assert np.sort(np.abs(points[label])) / repeats == pytest.approx(expected)


def test_the_same_axes_keep_their_fractions():
    path, atoms = bulk("Mg").cell.bandpath(), bulk("Mg", a=3.3, c=5.0)
    atoms.rotate(60, "z", rotate_cell=True)
    assert path_for(path, atoms) is path
    assert path_for(path, bulk("ZnO", "wurtzite", a=4.2, c=8.0)) is path


def test_a_deformed_cell_keeps_the_fractions_with_a_warning():
    atoms = bulk("Si")
    paths = [atoms.cell.bandpath("GXL"), BandPath(np.eye(3), [(0, 0, 0), (0.5, 0, 0.5)])]
    atoms.set_cell(atoms.cell @ np.diag([0.95, 0.95, 1.2]), scale_atoms=True)
    for path in paths:
        with pytest.warns(EHTBWarning, match="taken as fractions"):
            assert path_for(path, atoms) is path


@pytest.mark.parametrize("other", [bulk("Mg"), bulk("Cu"), bulk("Fe")], ids=range(3))
def test_the_path_of_another_lattice_is_refused(other):
    atoms = bulk("Si", cubic=True)
    atoms.calc = EHTB(kpts=other.cell.bandpath())
    with pytest.raises(ParameterError, match=r"not one of this crystal.*atoms.cell.bandpath"):
        atoms.calc.band_structure()
