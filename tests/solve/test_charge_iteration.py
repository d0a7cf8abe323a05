"""Charge iteration, against Madelung's constants, direct sums and its own definition."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule
from scipy.special import erf
from systems import STRUCTURES, attach, centred, turned

from ase_ehtb import Basis, ConvergenceError, read_structure
from ase_ehtb.basis import free_atoms
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.solve.coulomb import Coulomb

E2 = 14.399645  # eV·Å
PERIODICITIES = [(0, 0, 0), (0, 1, 0), (1, 0, 1), (1, 1, 1)]


def salt():
    return bulk("NaCl", "rocksalt", a=5.64)


def skewed(pbc):
    cell = [(3.1, 0.4, 0.2), (0.9, 3.3, -0.3), (0.5, -0.7, 3.6)]
    return Atoms("LiOH", [(0, 0, 0), (1.3, 1.0, 0.9), (1.6, 1.7, 1.5)], cell=cell, pbc=pbc)


@pytest.mark.parametrize(
    ("cell", "pbc", "constant"),
    [
        ([(1, 1, 0), (1, 0, 1), (0, 1, 1)], (1, 1, 1), 1.747565),
        ([(1, 1, 0), (0, 0, 0), (1, -1, 0)], (1, 0, 1), 1.615543),
        ([(0, 0, 0), (0, 0, 0), (2, 0, 0)], (0, 0, 1), 2 * np.log(2)),
        (np.zeros((3, 3)), (0, 0, 0), 1.0),
    ],
)
def test_point_charges_give_madelungs_constants(cell, pbc, constant):
    atoms = turned(Atoms("NaCl", [(0, 0, 0), (1, 0, 0)], cell=cell, pbc=pbc))
    charges, hard = np.array([1, -1]), 1e4
    energy = charges @ Coulomb(atoms, np.full(2, hard)).matrix @ charges / 2
    assert (hard - energy) / E2 == pytest.approx(constant, abs=1e-6)


def test_charge_repels_itself_by_u_and_a_distant_one_by_coulombs_law():
    atoms = Atoms("NaCl", [(0, 0, 0), (0, 0, 30)])
    assert free_atoms.hardness(atoms) == pytest.approx([5.139 - 0.548, 12.968 - 3.613])
    expected = np.diag(free_atoms.hardness(atoms)) + E2 / 30 * (1 - np.eye(2))
    assert Coulomb(atoms, free_atoms.hardness(atoms)).matrix == pytest.approx(expected, abs=1e-6)


def test_every_classic_element_has_a_u():
    assert free_atoms.hardness(Atoms(list(Basis.load("classic").elements))).min() > 3


@pytest.mark.parametrize(("pbc", "cells"), [((0, 1, 0), 2000), ((1, 0, 1), 200)])
def test_polar_chain_and_layer_equal_the_direct_sum(pbc, cells):
    atoms, charges = skewed(pbc), np.array([0.7, -1.0, 0.3])
    widths = 2 * E2 / np.sqrt(np.pi) / free_atoms.hardness(atoms)
    width = np.sqrt((widths[:, None] ** 2 + widths**2) / 2)

    def direct(count):
        reach = count * np.array(pbc)
        shifts = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ atoms.cell.array
        vectors = atoms.positions[:, None] - atoms.positions + shifts[:, None, None]
        r = np.linalg.norm(vectors, axis=3).clip(1e-9)
        return E2 * charges @ (erf(r / width) / r).sum(axis=0) @ charges

    # What lies beyond falls as 1/size in a layer, and faster in a chain.
    far, near = 2 * cells + 1, cells + 1
    limit = (far * direct(cells) - near * direct(cells // 2)) / (far - near)
    gamma = Coulomb(atoms, free_atoms.hardness(atoms)).matrix
    assert charges @ gamma @ charges == pytest.approx(limit, abs=2e-6)


def test_charged_crystal_has_a_mean_potential_of_zero():
    atoms = Atoms("H", cell=[2, 2, 2], pbc=True)
    assert (Coulomb(atoms, np.array([1e5])).matrix[0, 0] - 1e5) * 2 / E2 == pytest.approx(-2.837297)


@pytest.mark.parametrize("pbc", PERIODICITIES[1:])
def test_sums_do_not_depend_on_the_cell(pbc):
    atoms = skewed(pbc)
    atoms.positions[2] += 40 * atoms.cell[0]  # far outside the cell, or across a thick chain
    larger = turned(atoms * (1 + np.array(pbc) * (3, 6, 1)))
    gamma, unfolded = (Coulomb(each, free_atoms.hardness(each)).matrix for each in (atoms, larger))
    assert unfolded[:3].reshape(3, -1, 3).sum(axis=1) == pytest.approx(gamma, abs=1e-9)


@pytest.mark.parametrize("name", ["rutile", "salt"])
def test_charges_shrink(name):
    atoms = salt() if name == "salt" else read_structure(STRUCTURES / "rutile.cif")
    bare = attach(atoms, kpts=centred(4, 4, 4)).get_charges()
    charges = attach(atoms, kpts=centred(4, 4, 4), self_consistent=True).get_charges()
    assert ((charges / bare > 0.5) & (charges / bare < 0.97)).all()
    assert calculation_of(atoms).solution.steps <= 6


@pytest.mark.filterwarnings("ignore:The partly filled")
@pytest.mark.parametrize("charge", [0, 0.5])
@pytest.mark.parametrize("pbc", PERIODICITIES[1:])
def test_supercell_and_symmetry_change_nothing(pbc, charge):
    atoms, repeats = (salt() if all(pbc) else skewed(pbc)), 1 + np.array(pbc) * (1, 1, 0)
    larger, count = turned(atoms * repeats), int(np.prod(repeats))
    attach(atoms, self_consistent=True, charge=charge, kpts=centred(4, 4, 4), symmetry=False)
    attach(larger, self_consistent=True, charge=charge * count, kpts=centred(*(4 // repeats)))
    assert larger.get_charges() == pytest.approx(np.tile(atoms.get_charges(), count), abs=1e-7)
    energy = larger.get_potential_energy() / count
    assert energy == pytest.approx(atoms.get_potential_energy(), abs=1e-7)
    assert larger.calc.get_fermi_level() == pytest.approx(atoms.calc.get_fermi_level(), abs=1e-5)


def test_hamiltonian_and_energy_follow_from_the_charges():
    atoms = molecule("CH3OH")
    bare, overlap = attach(atoms).model.matrices((0, 0, 0))
    calc = attach(atoms, self_consistent=True)
    charges, gamma = calc.get_charges(), Coulomb(atoms, free_atoms.hardness(atoms)).matrix
    shift = -(gamma @ charges)[calc.model.orbitals.atoms]
    expected = bare + overlap * (shift[:, None] + shift) / 2
    assert calc.model.matrices((0, 0, 0))[0] == pytest.approx(expected, abs=1e-7)
    vectors = calc.model.eigenstates((0, 0, 0)).vectors[0]
    band = np.einsum("in,ij,jn,n", vectors, bare, vectors, calc.get_occupation_numbers())
    assert calc.get_potential_energy() == pytest.approx(band + charges @ gamma @ charges / 2)


def test_far_atoms_share_an_electron_without_sloshing():
    atoms = Atoms("LiF", [(0, 0, 0), (0, 0, 60)])
    calc = attach(atoms, self_consistent=True)
    hardness = free_atoms.hardness(atoms).sum() - 2 * E2 / 60
    assert calc.get_charges()[0] == pytest.approx((18.1 - 5.4) / hardness, abs=0.01)
    calc.set(smearing=0)  # now the electron is on one atom or the other, and neither is stable
    with pytest.raises(ConvergenceError, match="Raise smearing from 0 to"):
        calc.get_charges()


def test_metal_slab_screens_its_charge():
    slab = fcc111("Al", (1, 1, 14))
    charges = attach(slab, self_consistent=True, kpts=centred(9, 9, 1)).get_charges()
    added = attach(slab, self_consistent=True, kpts=centred(9, 9, 1), charge=0.05).get_charges()
    assert (added - charges)[:4].sum() == pytest.approx(0.025, abs=0.002)
    assert calculation_of(slab).solution.steps <= 12


@pytest.mark.parametrize("seed", range(8))
def test_random_metallic_structures_converge(seed):
    rng = np.random.default_rng(seed)
    symbols = ["Fe", *rng.choice(["H", "O", "Na", "Al", "Cl", "Ti", "Ni", "Ce"], 5)]
    spacing = rng.choice([2.3, 3.0, 6.0])
    places = np.indices((3, 2, 1)).reshape(3, -1).T * spacing + rng.normal(0, 0.1, (6, 3))
    atoms = Atoms(symbols, places, cell=np.array([3, 2, 1]) * spacing, pbc=rng.random(3) < 0.4)
    calc = attach(atoms, self_consistent=True, spinpol=seed % 2 == 1, kpts=(1, 2, 3))
    shifts = calc.model.potential.shifts.mean(axis=0)[calc.model.orbitals.first_rows(6)]
    gamma = Coulomb(atoms, free_atoms.hardness(atoms)).matrix
    assert shifts == pytest.approx(-gamma @ calc.get_charges(), abs=1e-6)
