"""No result may depend on symmetry, orientation, atom order or the choice of cell."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell, molecule, nanotube
from ase.spacegroup import crystal
from systems import attach, centred, system, turned


def selenium():
    return crystal(
        "Se", [(0.225, 0, 1 / 3)], spacegroup=152, cellpar=[4.37, 4.37, 4.96, 90, 90, 120]
    )


def wurtzite():
    return bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.382)


def helix():
    angles = np.arange(4) * np.pi / 2
    positions = np.column_stack([np.cos(angles), 0.9 * np.arange(4), np.sin(angles)])
    return Atoms("S4", positions, cell=[0, 3.6, 0], pbc=(False, True, False))


SYMMETRIC = {
    "screw axis and glide": (lambda: system("rutile"), centred(3, 3, 4)),
    "threefold screw axis": (selenium, centred(3, 3, 2)),
    "no inversion centre": (lambda: system("GaAs"), centred(4, 4, 4)),
    "polar hexagonal, shifted": (wurtzite, (4, 4, 2)),
    "hexagonal metal, even": (lambda: bulk("Ti"), centred(4, 4, 4)),
    "hexagonal metal, shifted": (lambda: bulk("Ti"), (4, 4, 4)),
    "layer, shifted": (lambda: system("MoS2 layer"), (6, 6, 1)),
    "mesh that breaks the symmetry": (lambda: system("SrTiO3"), (2, 3, 4)),
    "shifted fcc": (lambda: system("Cu"), (4, 4, 4)),
    "one point along an axis": (lambda: system("Cu"), (5, 5, 1)),
    "rotated": (lambda: turned(system("rutile")), (2, 2, 3)),
    "rotated f shell": (lambda: turned(system("UO2"), 1), centred(3, 3, 3)),
    "supercell": (lambda: system("Si").repeat((2, 1, 1)), centred(2, 4, 4)),
    "conventional cell": (lambda: bulk("Cu", cubic=True), (4, 4, 4)),
    "skewed cell": (
        lambda: make_supercell(system("Si"), [[1, 0, 0], [2, 1, 0], [1, 3, 1]]),
        (3,) * 3,
    ),
    "helix": (helix, (1, 6, 1)),
    "nanotube": (lambda: nanotube(4, 0), (1, 1, 4)),
}


def orbital_dos(calc, **keywords):
    dos = calc.get_dos(npoints=301, **keywords)
    return np.array([c for site in dos.pdos.values() for o in site.values() for c in o.values()])


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetry_changes_nothing(name):
    build, kpts = SYMMETRIC[name]
    on, off = (attach(build(), kpts=kpts, symmetry=flag) for flag in (True, False))
    assert len(on.get_ibz_k_points()) < len(off.get_ibz_k_points())
    assert on.get_potential_energy() == pytest.approx(off.get_potential_energy(), abs=1e-6)
    assert on.get_charges() == pytest.approx(off.get_charges(), abs=1e-6)
    assert on.get_fermi_level() == pytest.approx(off.get_fermi_level(), abs=1e-6)
    for width in (None, 0.3):
        np.testing.assert_allclose(
            orbital_dos(on, width=width), orbital_dos(off, width=width), atol=1e-6
        )


def test_equivalent_atoms_and_orbitals_agree():
    calc = attach(system("SrTiO3"))
    assert np.ptp(calc.get_charges()[calc.atoms.numbers == 8]) < 1e-10
    dos = calc.get_dos()
    titanium = next(dos.pdos[site] for site in dos.structure if site.specie.symbol == "Ti")
    curves = {orbital.value: next(iter(spins.values())) for orbital, spins in titanium.items()}
    for a, b in ((1, 2), (1, 3), (4, 5), (4, 7), (6, 8)):
        np.testing.assert_allclose(curves[a], curves[b], atol=1e-8)
    assert np.abs(curves[4] - curves[6]).max() > 0.5


@pytest.mark.parametrize("name", ["H2O", "PtH4 stack", "MoS2 layer", "GaAs", "UO2"])
@pytest.mark.parametrize("seed", range(2))
def test_rotation_translation_and_atom_order(name, seed):
    rng, atoms = np.random.default_rng(seed), system(name)
    atoms.rattle(0.03 * seed, seed=seed)
    order = rng.permutation(len(atoms))
    other = turned(atoms, seed)[order]
    other.positions += (rng.integers(-3, 4, (len(atoms), 3)) * atoms.pbc) @ other.cell
    first, second = attach(atoms, kpts=(3, 3, 3)), attach(other, kpts=(3, 3, 3))
    assert second.get_potential_energy() == pytest.approx(first.get_potential_energy(), abs=1e-7)
    assert second.get_charges() == pytest.approx(first.get_charges()[order], abs=1e-7)
    assert second.get_band_edges().gap == pytest.approx(first.get_band_edges().gap, abs=1e-5)
    totals = [calc.get_dos(emin=-20, emax=-5).get_densities() for calc in (first, second)]
    np.testing.assert_allclose(*totals, atol=1e-4)


@pytest.mark.parametrize(("name", "charge"), [("GaAs", 0), ("Cu", 0), ("SrTiO3", -0.25)])
def test_supercell_equals_denser_mesh(name, charge):
    small = attach(system(name), kpts=centred(4, 2, 6), charge=charge, smearing=0.1)
    large = attach(system(name) * (2, 1, 2), kpts=centred(2, 2, 3), charge=4 * charge, smearing=0.1)
    assert large.get_potential_energy() == pytest.approx(4 * small.get_potential_energy(), abs=1e-6)
    assert large.get_charges() == pytest.approx(np.tile(small.get_charges(), 4), abs=1e-7)
    assert large.get_fermi_level() == pytest.approx(small.get_fermi_level(), abs=1e-5)
    assert small.get_charges().sum() == pytest.approx(charge, abs=1e-8)


def test_box_around_a_molecule_or_layer_is_ignored():
    free, boxed = molecule("CH3OH"), molecule("CH3OH", cell=[1, 1, 1])
    assert attach(boxed).get_eigenvalues() == pytest.approx(attach(free).get_eigenvalues())
    layer, slanted = system("graphene"), system("graphene")
    slanted.cell[2] = (1.0, 0.4, 2.0)
    energies = [attach(a, kpts=(6, 6, 6)).get_potential_energy() for a in (layer, slanted)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-8)


def test_nearly_symmetric_structure_is_not_symmetrised():
    atoms = system("rutile")
    atoms.positions[2] += (0.002, 0.001, 0.003)
    on, off = (attach(atoms.copy(), kpts=(2, 2, 3), symmetry=flag) for flag in (True, False))
    assert on.get_charges() == pytest.approx(off.get_charges(), abs=1e-9)
    assert np.ptp(on.get_charges()[atoms.numbers == 8]) > 1e-5
