"""Fermi surfaces against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from metals import (
    HBAR,
    HBAR2_OVER_M,
    X,
    Y,
    Z,
    chain,
    free_electrons,
    one_band,
    oxidised_stack,
    square,
    two_bands,
)
from pytest import approx
from scipy.special import ellipk
from scipy.stats import qmc
from systems import attach, centred, system, turned

from ase_ehtb import Basis, EHTBError, EHTBWarning, TightBinding, fermi_surface, plot_fermi_surface

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def counted(calc, surface):
    """Count electrons from the sheets and from the bands that lie below them."""
    total = 0.0
    for spin in range(calc.get_number_of_spins()):
        own = {s.band: s for s in surface.sheets if s.spin == spin}
        energy = next((s.energy for s in own.values()), surface.energy)
        levels = calc.model.eigenvalues([(0.11, 0.23, 0.37)], spin)[0]
        total += sum(own[b].occupancy if b in own else e < energy for b, e in enumerate(levels))
    return total * 2 / calc.get_number_of_spins()


@pytest.fixture(scope="module")
def necked():
    basis = Basis.load("classic").replace("Cu", "4p", hii_eV=-8.6)
    calc = attach(bulk("Cu"), basis=basis, kpts=(2, 2, 2))
    return calc, fermi_surface(calc)


def test_free_electrons_fill_a_sphere_of_mass_one():
    atoms = bulk("Na")
    surface = fermi_surface(free_electrons(atoms, 1, kpts=(2, 2, 2)))
    radius = (3 * np.pi**2 / atoms.get_volume()) ** (1 / 3)
    (sheet,) = surface.sheets
    assert (sheet.band, sheet.spin, sheet.character, sheet.is_open) == (0, 0, "electron", False)
    assert surface.energy == approx(HBAR2_OVER_M * radius**2 / 2, rel=1e-4)
    assert surface.dos == approx(1.5 / surface.energy, rel=2e-3)
    assert np.linalg.norm(sheet.points, axis=1) == approx(radius, rel=1e-4)
    speed = HBAR2_OVER_M * radius / HBAR * 1e-10
    assert np.abs(sheet.velocities - speed * sheet.points / radius).max() < 1e-3 * speed
    assert sheet.speed == approx(speed, rel=3e-3)
    corners = sheet.points[sheet.faces]
    area = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 2
    assert area.sum() == approx(4 * np.pi * radius**2, rel=2e-3)

    normal, origin = np.array([1, 2, 3]) / 14**0.5, np.array([0.1, 0.05, 0.2])
    height = 2 * np.pi * origin @ atoms.cell.reciprocal() @ normal
    orbits = surface.orbits(normal, origin)
    assert [o.area for o in orbits] == approx([np.pi * (radius**2 - height**2)], rel=1e-4)
    assert orbits[0].mass == approx(1, rel=1e-4)
    assert orbits[0].frequency == approx(10475.8 * orbits[0].area, rel=1e-5)


def test_a_circle_cut_by_the_zone_gives_lenses_and_a_star():
    atoms = Atoms("H", cell=[3, 3, 0], pbc=[1, 1, 0])
    surface = fermi_surface(free_electrons(atoms, 2))
    radius = (2 * np.pi * 2 / 9) ** 0.5
    angle = np.arccos(np.pi / 3 / radius)
    lens = radius**2 * (2 * angle - np.sin(2 * angle))
    star, *lenses = surface.orbits()
    assert [s.character for s in surface.sheets] == ["hole", "electron"]
    assert [o.area for o in (star, *lenses)] == approx([2 * lens, lens, lens], rel=1e-3)
    assert [o.mass for o in lenses] == approx([2 * angle / np.pi] * 2, rel=1e-3)
    assert star.mass == approx(4 * angle / np.pi - 1, rel=1e-3)


@pytest.mark.parametrize("energy", [-3.0, -0.05, 1.0])
def test_square_net_orbits(energy):
    surface = fermi_surface(square(1), energy)
    dos = ellipk(1 - (energy / 4) ** 2) / np.pi**2
    (sheet,), (orbit,) = surface.sheets, surface.orbits()
    assert surface.dos == approx(dos, rel=1e-3)
    assert orbit.area == approx(np.pi**2 * min(sheet.occupancy, 1 - sheet.occupancy), rel=1e-5)
    mass = HBAR2_OVER_M / (2 * np.pi) * np.pi**2 * dos / 2
    assert orbit.mass == approx(-np.sign(energy) * mass, rel=2e-3)
    assert sheet.character == orbit.character == ("electron" if energy < 0 else "hole")
    assert sheet.pieces[0].centre == approx((0, 0, 0) if energy < 0 else (0.5, 0.5, 0), abs=1e-3)


def test_an_orbit_through_a_saddle_point_has_no_finite_mass():
    (orbit,) = fermi_surface(square(1)).orbits()
    assert orbit.area == approx(np.pi**2 / 2, rel=1e-5) and np.isinf(orbit.mass)


@pytest.mark.parametrize("axis", range(3))
def test_chain_without_time_reversal_on_any_axis(axis):
    cell, shift = np.zeros((3, 3)), tuple(np.eye(3, dtype=int)[axis].tolist())
    cell[axis] = (0, 1.2, 1.6)
    (sheet,) = fermi_surface(one_band(cell, {shift: -np.exp(0.2j * np.pi)}, 0.6)).sheets
    order = np.argsort(sheet.kpts[:, axis])
    assert sheet.kpts[order] == approx(np.outer([-0.25, 0.05], shift), abs=1e-6)
    speed = 4 * np.sin(0.3 * np.pi) / HBAR * 1e-10
    assert sheet.velocities[order] / speed == approx(np.outer([-1, 1], (0, 0.6, 0.8)), abs=1e-4)
    assert sheet.conduction_directions == approx(np.array([(0, 0.6, 0.8)]), abs=1e-5)


def test_oxidised_stack_has_a_z2_band_85_percent_full():
    calc = oxidised_stack(kpts=(1, 1, 4))
    (sheet,) = fermi_surface(calc).sheets
    assert (sheet.band, sheet.character, sheet.occupancy) == (7, "hole", approx(0.85, abs=1e-6))
    assert np.abs(sheet.kpts[:, 2]) == approx(0.425, abs=1e-5)
    states = calc.model.eigenstates(sheet.kpts[:1])
    gross = (states.vectors.conj() * states.duals).real[0, :, 7]
    assert calc.model.orbitals.kinds[gross.argmax()] == 6 and gross.max() > 0.6  # dz2


@pytest.mark.parametrize(
    ("hoppings", "electrons", "character", "pieces", "periods", "conducting"),
    [
        ((-1, -1, -1), 1e-5, "electron", 1, [], 3),
        ((-1, -1, -1), 1.9, "hole", 1, [], 3),
        ((-1, -1, -0.05), 1.6, "hole", 1, [Z], 2),
        ((-1, -1, -0.05), 0.4, "electron", 1, [Z], 2),
        ((-1, -0.02, -0.02), 0.5, "electron", 2, [Y, Z], 1),
        ((-1, -1, -1), 1, "electron", 1, [X, Y, Z], 3),
    ],
)
def test_connectivity(hoppings, electrons, character, pieces, periods, conducting):
    calc = one_band([2, 2, 2], dict(zip((X, Y, Z), hoppings)), electrons)
    (sheet,) = fermi_surface(calc, resolution=18).sheets
    assert (sheet.character, len(sheet.pieces)) == (character, pieces)
    assert sheet.is_open == bool(periods) and sheet.occupancy == approx(electrons / 2)
    assert sorted(map(tuple, sheet.open_directions.tolist())) == sorted(periods)
    assert len(sheet.conduction_directions) == conducting


def test_a_pocket_far_smaller_than_the_mesh_and_off_its_points():
    phase = np.exp(0.37j)
    surface = fermi_surface(one_band([2, 2, 2], dict.fromkeys((X, Y, Z), -phase), 1e-6))
    radius = (3 * np.pi**2 * 1e-6 / 8) ** (1 / 3)
    assert surface.energy + 6 == approx(4 * radius**2, rel=2e-3)
    assert np.linalg.norm(surface.sheets[0].points + 0.185, axis=1) == approx(radius, rel=2e-3)


@pytest.mark.parametrize("strong", [1.13, 1.21, 1.37])
def test_pockets_at_the_tip_of_a_cone_between_the_points(strong):
    atoms = Atoms("C2", [(0, 0, 0), (1, 1, 0)], cell=[3, 3, 0], pbc=[1, 1, 0])
    terms = [(0, 1, (0, 0, 0), -strong), (0, 1, (-1, 0, 0), -1.0), (0, 1, (0, -1, 0), -1.0)]
    atoms.calc = TightBinding([(0, "pz", 0.0), (1, "pz", 0.0)], terms, 2)
    surface = fermi_surface(atoms.calc, 1e-3)
    assert [len(sheet.pieces) for sheet in surface.sheets] == [2]
    assert surface.dos == approx(2e-3 / np.pi / np.sin(2 * np.arccos(strong / 2)), rel=2e-3)


def test_a_skewed_cell_of_a_layer_in_the_xz_plane():
    cell = [[2, 0, 0], [0, 0, 0], [6, 0, 2]]
    calc = one_band(cell, {X: -1, (-3, 0, 1): -0.2}, 1)
    plain = fermi_surface(one_band([2, 2, 0], {X: -1, Y: -0.2}, 1))
    for zone in ("brillouin", "primitive"):
        (sheet,) = (surface := fermi_surface(calc, zone=zone)).sheets
        assert sheet.open_directions.tolist() == [[0, 0, 1]]
        assert surface.dos == approx(plain.dos, rel=1e-6)
        assert calc.model.eigenvalues(sheet.kpts) == approx(0, abs=1e-4)
        length = np.linalg.norm(np.diff(sheet.points[sheet.faces], axis=1), axis=2).sum()
        own = plain.sheets[0]
        assert length == approx(
            np.linalg.norm(np.diff(own.points[own.faces], axis=1), axis=2).sum(), rel=1e-3
        )
    assert np.abs(sheet.kpts).max() == approx(0.5)
    assert all(orbit.is_open and orbit.mass is None for orbit in surface.orbits())


def test_graphene_has_pockets_at_the_hexagons_corners_only_if_doped():
    assert fermi_surface(attach(system("graphene"))).sheets == []
    surface = fermi_surface(attach(turned(system("graphene")), charge=0.002))
    (sheet,), zone = surface.sheets, (2 * np.pi / 2.46) ** 2 * 2 / 3**0.5
    assert (sheet.band, sheet.character, len(sheet.pieces)) == (3, "hole", 2)
    assert np.linalg.norm(surface.zone_edges, axis=2) == approx(np.full((6, 2), 4 * np.pi / 7.38))
    assert [o.area for o in surface.orbits()] == approx([zone * 0.0005] * 2, rel=1e-3)


def test_copper(necked):
    calc, surface = necked
    (sheet,) = surface.sheets
    assert (sheet.band, sheet.character, len(sheet.open_directions)) == (5, "electron", 3)
    assert counted(calc, surface) == approx(11, abs=1e-6)
    (neck,) = surface.orbits((1, 1, 1), (0.5, 0.5, 0.5))
    assert neck.character == "electron" and neck.area < surface.orbits((1, 1, 1))[0].area / 20
    assert "hole" in [orbit.character for orbit in surface.orbits((1, 1, 0))]  # the dog's bone
    above, below = (fermi_surface(calc, surface.energy + step) for step in (0.01, -0.01))
    areas = [s.orbits((1, 1, 1), (0.5, 0.5, 0.5))[0].area for s in (above, below)]
    assert neck.mass == approx(HBAR2_OVER_M / (2 * np.pi) * (areas[0] - areas[1]) / 0.02, rel=2e-3)
    assert len(surface.zone_edges) == 36
    ax = plot_fermi_surface(surface)
    ax.figure.canvas.draw()
    assert len(ax.collections[0].get_facecolor()) == len(sheet.faces)


def test_occupancies_agree_with_random_points():
    calc = attach(bulk("Al"), kpts=(2, 2, 2))
    surface = fermi_surface(calc)
    levels = calc.model.eigenvalues(qmc.Sobol(3, seed=0).random(2**15))
    shares = (levels < surface.energy).mean(axis=0)
    assert len(surface.sheets) > 1 and counted(calc, surface) == approx(3, abs=1e-6)
    assert [s.occupancy for s in surface.sheets] == approx(
        shares[[s.band for s in surface.sheets]], abs=1e-3
    )


def test_supercell_symmetry_and_executor_change_nothing():
    atoms = system("graphene")
    plain = fermi_surface(attach(atoms, charge=-0.2), resolution=48)
    with ThreadPoolExecutor(1) as pool:
        calc = attach(atoms.copy(), charge=-0.2, symmetry=False, executor=pool)
        other = fermi_surface(calc, resolution=48)
        assert (other.energy, other.dos) == approx((plain.energy, plain.dos), abs=1e-6)
    calc = attach(turned(atoms * (2, 1, 1)), charge=-0.4)
    doubled = fermi_surface(calc, resolution=72)
    assert (doubled.energy, doubled.dos / 2) == approx((plain.energy, plain.dos), abs=2e-3)
    assert min(s.band for s in doubled.sheets) == 8 and counted(calc, doubled) == approx(16.4)


def test_two_spins():
    calc = square(1, magmom=0.4, stoner={"H": 1.0}, kpts=(6, 6, 1))
    up, down = fermi_surface(calc).sheets
    assert [(s.spin, s.character) for s in (up, down)] == [(0, "hole"), (1, "electron")]
    assert (up.occupancy, down.occupancy) == approx((0.7, 0.3))
    assert calc.model.eigenvalues(down.kpts, 1) == approx(down.energy, abs=1e-4)
    assert [s.spin for s in fermi_surface(chain(0.5, magmom=0.5, stoner={"H": 1})).sheets] == [0]
    iron = bulk("Fe")
    iron.set_initial_magnetic_moments([2.5])
    calc = attach(iron, spinpol=True, kpts=centred(6, 6, 6))
    surface = fermi_surface(calc, resolution=18)
    assert {s.spin for s in surface.sheets} == {0, 1}
    assert counted(calc, surface) == approx(8, abs=1e-6)


def test_semimetal_insulator_and_flat_band():
    holes, electrons = fermi_surface(two_bands([2, 2, 0], (-3.9, 3.9), (-1, -1), 2)).sheets
    assert (holes.character, electrons.character) == ("hole", "electron")
    assert 1 - holes.occupancy == approx(electrons.occupancy) == approx(0.1 / (4 * np.pi), rel=0.02)
    surface = fermi_surface(attach(system("Si"), kpts=(1, 1, 1)))
    assert surface.sheets == [] and surface.dos == 0 and surface.electrons == 8
    assert plot_fermi_surface(surface).texts[-1].get_text().startswith("No band")
    with pytest.warns(EHTBWarning, match="flat"):
        (sheet,) = fermi_surface(one_band([2, 2, 0], {}, 0.5)).sheets
    assert sheet.occupancy == approx(0.25) and len(sheet.points) == 0


@pytest.mark.parametrize(
    "cell", [[[0, 2, 2], [2, 0, 2], [5, 5, 3]], [[0, 2, 0], [3, 1, 0], [0, 0, 0]]]
)
def test_bxsf_is_a_general_grid_with_its_last_axis_fastest(cell, tmp_path):
    calc = one_band(cell, {X: -np.exp(0.4j), Y: -0.6} | ({Z: -0.3j} if any(cell[2]) else {}), 0.8)
    surface = fermi_surface(calc, resolution=12)
    surface.write_bxsf(tmp_path / "a.bxsf")
    head, body = (tmp_path / "a.bxsf").read_text().split("BAND: 1")
    assert float(head.split("Fermi Energy:")[1].split()[0]) == approx(surface.energy, abs=1e-6)
    lines = head.split("BEGIN_BANDGRID_3D")[1].splitlines()
    size, origin, *vectors = (np.array(line.split(), float) for line in lines[2:7])
    assert int(lines[1]) == 1 and not origin.any() and np.linalg.det(vectors) > 0
    steps = np.indices(size.astype(int)).reshape(3, -1).T / (size - 1)
    levels = calc.model.eigenvalues(steps @ vectors @ np.transpose(cell) / (2 * np.pi))
    assert np.array(body.split("END_BANDGRID_3D")[0].split(), float) == approx(
        levels[:, 0], abs=2e-6
    )


def test_mesh_band_structure_has_what_ifermi_needs():
    calc = attach(bulk("Cu"), kpts=(4, 5, 6))
    bands = calc.get_band_structure(line_mode=False, projections=False)
    kpts = np.array([point.frac_coords for point in bands.kpoints])
    assert [len(np.unique(axis.round(8))) for axis in kpts.T] == [4, 5, 6]
    assert len(np.unique(kpts.round(8), axis=0)) == 120 and bands.structure is not None
    (levels,) = bands.bands.values()
    assert approx(calc.model.eigenvalues(kpts)) == levels.T


def test_ifermi_traces_the_same_copper():
    ifermi = pytest.importorskip("ifermi.surface")
    calc = attach(bulk("Cu"), kpts=centred(21, 21, 21))
    bands = calc.get_band_structure(line_mode=False, projections=False)
    theirs = ifermi.FermiSurface.from_band_structure(bands, wigner_seitz=True)
    (sheet,) = fermi_surface(calc).sheets
    corners = sheet.points[sheet.faces]
    area = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 2
    assert theirs.n_surfaces == 1 and theirs.area == approx(area.sum(), rel=0.01)


def test_the_legend_hides_no_part_of_the_zone():
    ax = plot_fermi_surface(fermi_surface(two_bands([2, 2, 0], (0, 1), (-1, -0.5), 2)))
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 < ax.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fermi_surface(attach(Atoms("H2", [(0, 0, 0), (0, 0, 0.7)]))), "molecule"),
        (lambda: fermi_surface(chain(1), float("nan")), "energy"),
        (lambda: fermi_surface(chain(1), zone="primitiv"), "'primitive'"),
        (lambda: fermi_surface(square(1), resolution=100_000), "limit"),
        (lambda: fermi_surface(chain(1)).orbits(), "no orbits"),
        (lambda: fermi_surface(square(1)).orbits((1, 0, 0)), "own plane"),
        (lambda: fermi_surface(attach(system("Si"))).orbits(), "normal"),
        (lambda: fermi_surface(chain(1), 5.0).write_bxsf("never.bxsf"), "No band"),
        (lambda: plot_fermi_surface(chain(1)), "fermi_surface"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(EHTBError, match=words):
        call()
