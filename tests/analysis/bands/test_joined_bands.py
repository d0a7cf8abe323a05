"""Bands joined through crossings, and fat bands."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, graphene, molecule, mx2
from pymatgen.electronic_structure.core import Spin
from systems import attach, centred, turned

from ase_ehtb import (
    EHTBError,
    Huckel,
    NearlyFreeElectron,
    ParameterError,
    StructureError,
    TightBinding,
    characters,
    fat_bands,
    joined_bands,
)

HALF = [("G", (0, 0, 0)), ("X", (0.5, 0, 0))]
WHOLE = [("A", (-0.5, 0, 0)), ("X", (0.5, 0, 0))]


def chain(count=1):
    places = [(2.0 * i, 0, 0) for i in range(count)]
    return Atoms("C" * count, places, cell=[2.0 * count, 0, 0], pbc=[True, False, False])


def two_orbitals(mixing, offset=0.3):
    atoms = chain()
    hoppings = [(0, 0, (1,), -1.0), (1, 1, (1,), 1.0), (0, 1, (1,), mixing), (0, 1, (-1,), -mixing)]
    atoms.calc = TightBinding([(0, "s", 0.0), (0, "px", offset)], hoppings, electrons=2)
    return atoms.calc


def unpack(bands):
    return np.array([point.frac_coords for point in bands.kpoints]), bands.bands[Spin.up]


@pytest.mark.parametrize("npoints", [2, 7, 100])
@pytest.mark.parametrize("offset", [0.0, 0.3])  # with 0, the crossing is one of the points
@pytest.mark.parametrize("path", [HALF, WHOLE])
def test_two_orbitals_cross_only_without_a_hopping(npoints, offset, path):
    kpts, levels = unpack(joined_bands(two_orbitals(0.0, offset), path, npoints=npoints))
    cosine = 2 * np.cos(2 * np.pi * kpts[:, 0])
    expected = sorted([-cosine, offset + cosine], key=lambda band: band[0])
    assert levels == pytest.approx(np.array(expected), abs=1e-8)
    for mixing in (0.5, 0.02, 5e-4):  # the last gap is 2 meV
        levels = unpack(joined_bands(two_orbitals(mixing, offset), path, npoints=npoints))[1]
        assert (levels[1] > levels[0]).all()


def test_the_tolerance_decides_what_is_a_crossing():
    calc = two_orbitals(1e-5)
    for tolerance, crosses in ((1e-3, True), (1e-6, False)):
        levels = unpack(joined_bands(calc, HALF, npoints=5, tolerance=tolerance))[1]
        assert (levels[0, -1] > levels[1, -1]) == crosses


@pytest.mark.parametrize("npoints", [5, 24])
@pytest.mark.filterwarnings("ignore:The partly filled")
def test_folded_bands_are_the_cosines_of_the_small_cell(npoints):
    atoms = chain(3)
    atoms.positions[1] += 2 * atoms.cell[0]  # which cell an atom is put in must not matter
    atoms.symbols[:] = "H"
    calc, small = attach(atoms), attach(Atoms("H", cell=[2.0, 0, 0], pbc=atoms.pbc))
    kpts, levels = unpack(
        joined_bands(calc, [("A", (-0.2, 0, 0)), ("B", (1, 0, 0))], npoints=npoints)
    )
    branches = [small.model.eigenvalues((kpts + np.array([g, 0, 0])) / 3)[:, 0] for g in range(3)]
    assert levels == pytest.approx(np.array(sorted(branches, key=lambda b: b[0])), abs=1e-6)


def test_the_cone_of_graphene_is_passed_straight_through():
    atoms = graphene(a=2.46)
    atoms.calc = Huckel()
    k = attach(atoms.copy()).get_band_structure("GK").labels_dict["K"].frac_coords
    for path in ([("G", (0, 0, 0)), ("K", k), ("M", 1.5 * k)], [("G", (0, 0, 0)), ("M", 1.5 * k)]):
        kpts, levels = unpack(joined_bands(atoms.calc, path, npoints=8))
        along = kpts @ k / (k @ k)
        assert levels[0] == pytest.approx(-1 - 2 * np.cos(2 * np.pi * along / 3), abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "path"),
    [
        (bulk("Cu"), "GX"),
        (bulk("Cu"), "KG"),
        (bulk("Cu"), "GL"),
        (bulk("Si"), "GK"),
        (mx2("MoS2"), "GM"),
        (bulk("Ti"), "GM"),
    ],
)
def test_each_band_keeps_its_symmetry_and_like_bands_never_cross(atoms, path):
    calc = attach(turned(atoms), kpts=centred(2, 2, 2))
    kpts, levels = unpack(joined_bands(calc, path, npoints=5, projections=False))
    labels = []
    for k, own in zip(kpts[1:-1], levels.T[1:-1]):
        labels.append(np.array(characters(calc, k).labels)[own.argsort().argsort()])
    assert (np.array(labels) == labels[0]).all()
    assert (np.diff(levels, axis=0) < -0.01).any()
    for label in set(labels[0]):
        own = levels[labels[0] == label]
        assert (np.diff(own[own[:, 2].argsort()], axis=0) > -2e-3).all()
    dense = unpack(joined_bands(calc, path, npoints=60, projections=False))[1][:, ::12]
    assert np.array(sorted(dense.round(5).tolist())) == pytest.approx(
        np.array(sorted(levels.round(5).tolist())), abs=2e-3
    )


def test_no_gap_wider_than_the_tolerance_is_crossed_in_a_shaken_crystal():
    atoms = bulk("Cu", cubic=True)
    atoms.rattle(0.002, seed=1)
    calc, path = attach(atoms, kpts=(1, 1, 1)), [("A", (0.02, 0, 0)), ("B", (0.48, 0, 0))]
    kpts, levels = unpack(joined_bands(calc, path, npoints=40, projections=False))
    ranks = levels.argsort(axis=0).argsort(axis=0)
    bands, steps = np.nonzero(np.diff(ranks) == 1)
    assert len(steps) > 5
    for rank, step in zip(ranks[bands, steps], steps):
        between = calc.model.eigenvalues(np.linspace(kpts[step], kpts[step + 1], 30))
        gaps = between[:, rank + 1] - between[:, rank]
        assert gaps.min() < 1e-3 + np.abs(np.diff(gaps)).max() / 2


def test_plane_waves_follow_parabolas_until_a_potential_parts_them():
    atoms = Atoms(cell=[3, 0, 0], pbc=[True, False, False])
    path = [("A", (0.1, 0, 0)), ("B", (0.9, 0, 0))]
    atoms.calc = NearlyFreeElectron({}, electrons=2, nbands=4)
    kpts, levels = unpack(joined_bands(atoms.calc, path, npoints=9))
    kinetic = units.Hartree * units.Bohr**2 / 2 * (2 * np.pi / 3) ** 2
    assert levels[0] == pytest.approx(kinetic * kpts[:, 0] ** 2)
    atoms.calc = NearlyFreeElectron({(1, 0, 0): 0.01}, electrons=2, nbands=4)
    levels = unpack(joined_bands(atoms.calc, path, npoints=9))[1]
    assert (levels[0] < levels[1]).all()
    with pytest.raises(EHTBError, match="atomic orbitals"):
        fat_bands(atoms.calc)


def test_joining_only_reorders_the_band_structure():
    with ThreadPoolExecutor(1) as pool:
        atoms = bulk("Fe")
        atoms.set_initial_magnetic_moments([2.0])
        keywords = {"spinpol": True, "stoner": {"Fe": 0.9}, "kpts": centred(4, 4, 4)}
        calc = attach(atoms, executor=pool, **keywords)
        plain, joined = calc.get_band_structure(npoints=40), joined_bands(calc, npoints=40)
        fat = fat_bands(calc, "orbital", npoints=40)
    for index, spin in enumerate(plain.bands):
        assert np.sort(joined.bands[spin], axis=0) == pytest.approx(plain.bands[spin])
        assert fat.bands.bands[spin] == pytest.approx(joined.bands[spin])
        expected = joined.projections[spin][:, :, 6, 0]
        assert fat.weights["Fe dz2"][index] == pytest.approx(expected, abs=1e-9)
    assert not np.allclose(plain.bands[Spin.up], plain.bands[Spin.down])


def test_fat_bands_sum_to_one_and_follow_their_band(tmp_path):
    calc = attach(mx2("MoS2"))
    for by in ("element", "shell", "orbital"):
        assert sum(fat_bands(calc, by, npoints=12).weights.values()) == pytest.approx(1)
    groups = ["Mo", "Mo 4d", "Mo dxy + Mo dx2-y2", "dxy", "Mo dx2-y2", "1", "S"]
    fat = fat_bands(calc, groups, npoints=12)
    w = fat.weights
    assert w["Mo dxy + Mo dx2-y2"] == pytest.approx(w["dxy"] + w["Mo dx2-y2"])
    assert w["1"] == pytest.approx(w["S"] / 2, abs=1e-6)
    fat.write_csv(tmp_path / "fat.csv")
    rows = list(csv.DictReader((tmp_path / "fat.csv").read_text().splitlines()))
    assert [float(row["S"]) for row in rows] == pytest.approx(w["S"].ravel(), abs=1e-7)

    assert fat_bands(two_orbitals(0.0), "shell").weights["C s"][0, 0] == pytest.approx(1)
    avoided = fat_bands(two_orbitals(0.05), "shell").weights["C s"][0, 0]
    assert avoided[[0, -1]] == pytest.approx([1, 0])


def test_the_pi_bands_of_graphene_are_pure_pz_throughout():
    pz = fat_bands(attach(graphene()), ["pz"], npoints=30).weights["pz"][0]
    assert sorted(pz.mean(axis=1)) == pytest.approx([0] * 6 + [1] * 2, abs=1e-9)


def test_numbered_atoms_keep_the_cell():
    calc = attach(bulk("Si", cubic=True), kpts=(1, 1, 1))
    assert fat_bands(calc, "Si s", npoints=5).bands.nb_bands == 8
    assert fat_bands(calc, "7 s", npoints=5, joined=False).bands.nb_bands == 32


@pytest.mark.parametrize("by", ["elements", ["C d"], ["Ti"], ["C +"], ["9"], [], 3])
def test_unknown_groups_are_refused(by):
    with pytest.raises(ParameterError):
        fat_bands(attach(graphene()), by)


def test_molecules_have_no_bands():
    for function in (fat_bands, joined_bands):
        with pytest.raises(StructureError, match="molecule"):
            function(attach(molecule("H2O")))
