import sys

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, molecule

from ase_ehtb import (
    EHTB,
    Basis,
    EHTBError,
    Huckel,
    NearlyFreeElectron,
    SlaterKoster,
    TightBinding,
    orbital,
    to_sisl,
)

sisl = pytest.importorskip("sisl")
pytestmark = pytest.mark.filterwarnings(
    "ignore::ase_ehtb.EHTBWarning", "ignore:wavefunction", "ignore:overflow encountered in expm1"
)

K = (0.13, -0.29, 0.41)
SPINS = {
    "unpolarized": {},
    "polarized": {"spinpol": True, "magmom": 2, "hubbard": {"U": 1.0}, "smearing": 0.3},
    "spin-orbit": {"soc": True},
}


def uranium_oxide(pbc):
    """s to f shells, no symmetry, and an atom outside the cell."""
    cell = np.array([[4.4, 0.3, 0.1], [0.9, 4.6, -0.2], [0.4, 0.7, 4.9]]) * np.c_[list(pbc)]
    atoms = Atoms("UO", [(0.1, -0.2, 0.3), (1.2, 0.9, 1.5)], cell=cell, pbc=pbc)
    atoms.positions[1] += 2 * cell[0] - cell[2]
    return atoms


def assert_same_levels(calc):
    hamiltonian, model = to_sisl(calc), calc.model
    for spin in range(model.nspins):
        theirs = hamiltonian.eigh(k=K, **({"spin": spin} if model.nspins == 2 else {}))
        assert theirs == pytest.approx(model.eigenvalues([K], spin)[0], abs=1e-8)
    assert hamiltonian.geometry.q0 == pytest.approx(calc.get_number_of_electrons())
    return hamiltonian


@pytest.mark.parametrize("spin", SPINS)
@pytest.mark.parametrize("pbc", [(0, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)], ids=str)
def test_levels_are_ours(pbc, spin):
    atoms = uranium_oxide(pbc)
    atoms.calc = EHTB(kpts=(2, 1, 1), overlap_tolerance=1e-4, charge=2, **SPINS[spin])
    hamiltonian = assert_same_levels(atoms.calc)
    assert hamiltonian.spin == sisl.Spin(spin) and not hamiltonian.orthogonal
    assert hamiltonian.geometry.xyz == pytest.approx(atoms.positions)
    assert hamiltonian.lattice.pbc.tolist() == atoms.pbc.tolist()


def test_magnetic_spinors_keep_each_element_of_h():
    atoms = Atoms("FeO", [(0, 0, 0), (1.0, 0.9, 1.1)], cell=[3.4, 0, 0], pbc=(1, 0, 0))
    atoms.set_initial_magnetic_moments([(1, 2, 2), (0, 0, 0)])
    atoms.calc = EHTB(kpts=(3, 1, 1), spinpol=True, soc=True, smearing=0.1)
    hamiltonian, model = assert_same_levels(atoms.calc), atoms.calc.model
    assert not model.time_reversal
    signs = [(-1) ** abs(o.m) for atom in hamiltonian.atoms for o in atom.orbitals for _ in "ud"]
    expected = model.matrices(K)[0] * np.outer(signs, signs)
    assert hamiltonian.Hk(K, format="array") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("pbc, k", [((0, 0, 0), (0, 0, 0)), ((0, 0, 1), (0, 0, 0.3))], ids=str)
def test_sisl_draws_our_orbitals(pbc, k):
    atoms = uranium_oxide(pbc)
    atoms.calc = EHTB(kpts=(1, 1, 1))
    hamiltonian = to_sisl(atoms.calc)
    states = hamiltonian.eigenstate(k=k)
    for level in (1, 3, 5, 8, 10, 13):  # O p, and U f and d; a molecule's π and δ are degenerate
        grid = sisl.Grid((11, 11, 7), dtype=complex, geometry=hamiltonian.geometry)
        states.sub(level).wavefunction(grid)
        points = np.indices(grid.shape).reshape(3, -1).T @ grid.dcell + grid.lattice.origin
        alike = np.flatnonzero(np.abs(states.eig - states.eig[level]) < 1e-6)
        ours = np.transpose([orbital(atoms.calc, int(n), k)(points) for n in alike])
        theirs = grid.grid.ravel()
        mix = np.linalg.lstsq(ours, theirs)[0]
        assert np.linalg.norm(mix) == pytest.approx(1, abs=1e-3)
        assert np.abs(ours @ mix - theirs).max() < 2e-3 * np.abs(theirs).max()


def test_variants_and_iterated_charges_carry_over():
    atoms = molecule("CO2", tags=[0, 0, 1])
    atoms.calc = EHTB(basis=Basis.load().replace("O1", "2p", zeta1=1.9), self_consistent=True)
    kinds = assert_same_levels(atoms.calc).atoms
    assert [atom.tag for atom in kinds] == ["C", "O", "O1"]
    assert [o.name() for o in kinds[2]] == ["2sZ1", "2pyZ1", "2pzZ1", "2pxZ1"]
    assert kinds[2][1].radial([2.0]) > 2 * kinds[1][1].radial([2.0])


def test_a_fitted_set_and_a_run_without_overlap():
    atoms = bulk("GaAs", "zincblende", 5.65)
    atoms.calc = EHTB(basis="bands-1", overlap_tolerance=1e-5)
    assert_same_levels(atoms.calc)
    atoms.calc = EHTB(overlap=False)
    assert assert_same_levels(atoms.calc).orthogonal


def test_model_calculators():
    layer = graphene("BN", a=2.5)
    rows = [(1, "px", -2.0), (0, "s", 1.0), (1, "s", 0.5)]  # not atom by atom
    hoppings = [(0, 1, (0, 0, 0), -1.0), (1, 2, (1, 0, 0), 0.4j), (0, 0, (0, 2, 0), 0.3 - 0.2j)]
    for overlaps in (None, [(0, 1, (1, 0, 0), 0.1j)]):
        layer.calc = TightBinding(rows, hoppings, 2, overlaps)
        assert assert_same_levels(layer.calc).orthogonal == (overlaps is None)

    crystal = bulk("Si")
    bonds = {("Si", "Si"): {"sss": -2.0, "sps": 2.5, "pps": 4.5, "ppp": -1.1, "cutoff": 2.6}}
    crystal.calc = SlaterKoster({"Si": {"s": -4.2, "p": 1.7}}, bonds, {"Si": 4})
    assert_same_levels(crystal.calc)

    pyridine = molecule("C5H5N", calculator=Huckel())
    assert assert_same_levels(pyridine.calc).na == 6

    crystal.calc = NearlyFreeElectron({(1, 1, 1): 0.5}, 8)
    with pytest.raises(EHTBError, match="atomic orbitals"):
        to_sisl(crystal.calc)


def test_sisl_can_tile_it_and_fill_it():
    atoms = graphene("BN", a=2.5, vacuum=5)
    atoms.calc = EHTB(overlap_tolerance=1e-6)
    hamiltonian, edges = to_sisl(atoms.calc), atoms.calc.get_band_edges()
    assert (
        edges.vbm < hamiltonian.fermi_level(sisl.MonkhorstPack(hamiltonian, [3, 3, 1])) < edges.cbm
    )
    folded = atoms.calc.model.eigenvalues([(0.1, 0.3, 0), (0.6, 0.3, 0)])
    assert hamiltonian.tile(2, 0).eigh(k=(0.2, 0.3, 0)) == pytest.approx(np.sort(folded, None))


def test_without_sisl_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sisl", None)
    with pytest.raises(EHTBError, match=r"ase-ehtb\[sisl\]"):
        to_sisl(molecule("H2", calculator=EHTB()))
