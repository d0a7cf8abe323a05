"""Paths and band structures."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from pymatgen.electronic_structure.core import Spin
from systems import attach, centred, system, turned

from ase_ehtb import ParameterError, StructureError


def names(bands):
    return [branch["name"].replace("\\Gamma", "G") for branch in bands.branches]


def test_standard_path_and_levels():
    calc = attach(system("Si"))
    bands = calc.get_band_structure()
    assert names(bands) == ["G-X", "X-U", "K-G", "G-L", "L-W", "W-X"]
    kpts = [k.frac_coords for k in bands.kpoints]
    np.testing.assert_allclose(bands.bands[Spin.up].T, calc.model.eigenvalues(kpts), atol=1e-8)
    np.testing.assert_allclose(bands.projections[Spin.up].sum(axis=(2, 3)), 1, atol=1e-10)
    a = np.linalg.norm(calc.atoms.cell[0]) * np.sqrt(2)
    assert bands.distance[bands.branches[0]["end_index"]] == pytest.approx(2 * np.pi / a)


@pytest.mark.parametrize("repeat", [(1, 1, 1), (2, 1, 1)])
def test_larger_cell_gets_its_primitive_bands(repeat):
    expected = attach(bulk("Si")).get_band_structure(projections=False)
    calc = attach(turned(bulk("Si", cubic=True) * repeat), kpts=(2, 2, 2))
    bands = calc.get_band_structure()
    assert len(bands.structure) == 2
    np.testing.assert_allclose(bands.bands[Spin.up], expected.bands[Spin.up], atol=1e-6)
    assert bands.efermi == pytest.approx(expected.efermi, abs=1e-5)
    folded = calc.get_band_structure(primitive=False, projections=False, npoints=20)
    assert folded.nb_bands == 4 * len(calc.atoms)


def test_layer_supercell_gets_its_primitive_bands():
    bands = attach(system("graphene") * (2, 3, 1), kpts=(2, 2, 1)).get_band_structure()
    assert (names(bands), bands.nb_bands) == (["G-M", "M-K", "K-G"], 8)
    assert bands.get_band_gap()["energy"] < 1e-5


@pytest.mark.parametrize("axis", range(3))
def test_chain_along_any_axis(axis):
    pbc = np.arange(3) == axis
    bands = attach(Atoms("H", cell=pbc * 1.0, pbc=pbc)).get_band_structure()
    assert names(bands) == ["G-X"]
    assert np.abs(bands.kpoints[-1].frac_coords) == pytest.approx(pbc / 2)
    assert bands.bands[Spin.up][0, [0, -1]] == pytest.approx([-19.123994, 18.982638], abs=1e-4)


def test_users_paths_refer_to_the_cell_as_given():
    atoms = bulk("Cu", cubic=True)
    calc = attach(atoms, kpts=(2, 2, 2))
    listed = [("G", (0, 0, 0)), ("X", (0, 0.5, 0)), None, ("M", (0.5, 0.5, 0)), ("R", (0.5,) * 3)]
    for path in ("GX,MR", "Γ-X|M-R", atoms.cell.bandpath("GX,MR"), listed):
        bands = calc.get_band_structure(path, projections=False)
        assert (names(bands), bands.nb_bands) == (["G-X", "M-R"], 36)
        assert bands.labels_dict["R"].frac_coords == pytest.approx([0.5] * 3)


def test_primitive_zone_path():
    bands = attach(system("GaAs")).get_band_structure("primitive-zone", projections=False)
    corners = {name: tuple(2 * k.frac_coords) for name, k in bands.labels_dict.items()}
    assert corners == {
        **{"\\Gamma": (0, 0, 0), "X": (1, 0, 0), "Y": (0, 1, 0), "Z": (0, 0, 1)},
        **{"M": (1, 1, 0), "N": (1, 0, 1), "L": (0, 1, 1), "R": (1, 1, 1)},
    }
    assert len({frozenset(name.split("-")) for name in names(bands)}) == 12
    layer = attach(system("graphene")).get_band_structure("primitive-zone")
    assert names(layer) == ["G-X", "X-M", "M-Y", "Y-G"]


def test_mesh_band_structure_is_whole():
    calc = attach(system("GaAs"), kpts=centred(3, 3, 3))
    bands = calc.get_band_structure(line_mode=False)
    kpts = [k.frac_coords for k in bands.kpoints]
    assert len(kpts) == 27
    np.testing.assert_allclose(bands.bands[Spin.up].T, calc.model.eigenvalues(kpts), atol=1e-8)
    electrons = 2 * bands.projections[Spin.up][:4].sum(axis=(0, 2)).mean(axis=0)
    assert calc.model.valence - electrons == pytest.approx(calc.get_charges(), abs=1e-8)
    plain = calc.get_band_structure(line_mode=False, projections=False)
    np.testing.assert_allclose(plain.bands[Spin.up], bands.bands[Spin.up], atol=1e-8)


@pytest.mark.parametrize(
    "path", ["GQ", "G", "GG", [("G", (0, 0))], [(0, 0, 0), (0.5, 0, 0)], 3, []]
)
def test_bad_paths(path):
    with pytest.raises(ParameterError):
        attach(system("Si")).get_band_structure(path)


def test_molecule_has_no_bands():
    with pytest.raises(StructureError, match="levels, not bands"):
        attach(system("H2O")).get_band_structure()
