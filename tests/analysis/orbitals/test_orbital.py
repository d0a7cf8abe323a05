"""Orbitals in space, and cube files."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, molecule
from ase.io.cube import read_cube
from ase.units import Bohr
from pymatgen.io.common import VolumetricData
from systems import attach, centred, turned

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    Huckel,
    LimitError,
    ParameterError,
    orbital,
    plot_orbital,
)
from ase_ehtb.plot.style import new_figure


def read(path):
    with open(path) as file:
        cube = read_cube(file)
    return cube, (cube["data"] ** 2).sum() * abs(np.linalg.det(cube["spacing"] / Bohr))


def test_the_cube_of_a_hydrogen_atom_is_its_slater_function_in_atomic_units(tmp_path):
    atoms = Atoms("H", [(1, -2, 3)])
    orbital(attach(atoms), 0).write_cube(tmp_path / "h.cube")
    cube, norm = read(tmp_path / "h.cube")
    points = cube["origin"] + np.moveaxis(np.indices(cube["data"].shape), 0, -1) @ cube["spacing"]
    radii = np.linalg.norm(points - cube["atoms"].positions[0], axis=-1) / Bohr
    assert np.abs(cube["data"] - (1.3**3 / np.pi) ** 0.5 * np.exp(-1.3 * radii)).max() < 5e-5
    assert cube["atoms"].positions == pytest.approx(atoms.positions, abs=1e-5)
    assert norm == pytest.approx(1, abs=2e-3)
    other = VolumetricData.from_cube(str(tmp_path / "h.cube"))
    assert np.array_equal(other.data["total"], cube["data"])


@pytest.mark.parametrize("overlap", [True, False])
def test_levels_from_s_to_f_are_orthonormal_by_quadrature(overlap):
    calc = attach(turned(Atoms("UH", [(0, 0, 0), (0, 0, 1.9)])), overlap=overlap)
    points = calc.atoms.positions.mean(axis=0) + (np.indices([46] * 3).T - 22.5) * 0.22
    values = np.array([orbital(calc, level)(points).ravel() for level in range(17)])
    assert values @ values.T * 0.22**3 == pytest.approx(np.eye(17), abs=0.015)


@pytest.mark.parametrize(
    ("atoms", "level", "k"),
    [
        (molecule("H2O"), "HOMO", None),
        (molecule("C6H6"), "LUMO", None),
        (Atoms("CeO", [(0, 0, 0), (0, 0, 1.8)]), "HOMO", None),
        (Atoms("H", [(5, 1, 1)], cell=[0, 1.0, 0], pbc=[0, 1, 0]), 0, (0, 0.3, 0)),
        (graphene(), 3, "M"),
        (bulk("Cu"), 2, (0.1, 0.2, 0.3)),
    ],
)
def test_a_cube_has_the_norm_one(tmp_path, atoms, level, k):
    psi = orbital(attach(turned(atoms), kpts=centred(3, 3, 3)), level, k)
    grid = psi.write_cube(tmp_path / "level.cube")
    cube, norm = read(tmp_path / "level.cube")
    assert norm == pytest.approx(1, abs=2e-3)
    assert norm == pytest.approx(grid.norm, abs=1e-4)
    assert (cube["data"].min() < 0) == psi.is_real


def test_bloch_states_repeat_with_their_phase(tmp_path):
    atoms, k = turned(graphene()), np.array([0.2, 0.1, 0])
    psi = orbital(attach(atoms), 1, k)
    points = atoms.positions[0] + np.random.default_rng(0).normal(size=(5, 3))
    step = np.array([3, -1, 0])
    assert psi(points + step @ atoms.cell) == pytest.approx(
        psi(points) * np.exp(2j * np.pi * k @ step)
    )
    norms = []
    for part in ("real", "imag"):
        grid = psi.write_cube(tmp_path / "c.cube", part, spacing=0.2, repeat=(2, 3, 1))
        cube, norm = read(tmp_path / "c.cube")
        norms.append(norm)
    assert (len(cube["atoms"]), sum(norms)) == (12, pytest.approx(6, rel=5e-3))
    index = np.array(grid.values.shape) * 2 // 3
    assert grid.values[tuple(index)] == pytest.approx(
        psi(grid.origin + index @ grid.steps), abs=1e-5
    )

    moved = atoms.copy()
    moved.positions[1] += step @ atoms.cell
    assert np.abs(orbital(attach(moved), 1, k)(points)) == pytest.approx(
        np.abs(psi(points)), abs=1e-5
    )


def test_degenerate_levels_lie_along_the_axes():
    calc = attach(molecule("N2"))
    names = [
        psi.basis.names[psi.coefficients.argmax()] for psi in (orbital(calc, 2), orbital(calc, 3))
    ]
    assert names == ["2py", "2px"]
    assert (np.abs(orbital(calc, 2).coefficients) > 1e-8).sum() == 2
    assert [orbital(calc, name).level for name in ("HOMO", "homo-1", "LUMO+1")] == [4, 3, 6]


def test_bad_input_is_refused(tmp_path):
    calc = attach(molecule("H2O"))
    for level in (6, -1, 1.5, "LUMO+2", "SOMO"):
        with pytest.raises(ParameterError):
            orbital(calc, level)
    psi = orbital(calc)
    for keywords in ({"part": "re"}, {"spacing": 0}, {"repeat": (2, 1, 1)}):
        with pytest.raises(ParameterError):
            psi.write_cube(tmp_path / "c.cube", **keywords)
    with pytest.raises(LimitError):
        psi.write_cube(tmp_path / "c.cube", spacing=1e-5)
    assert not list(tmp_path.iterdir())
    with pytest.warns(EHTBWarning, match="norm"):
        psi.write_cube(tmp_path / "c.cube", margin=0.3)
    with pytest.warns(EHTBWarning, match="vanishes"):
        plot_orbital(psi, new_figure().subplots(), plane=(0, 1, 2))
    atoms = molecule("C2H4")
    atoms.calc = Huckel()
    with pytest.raises(EHTBError, match="radial functions"):
        orbital(atoms.calc)
