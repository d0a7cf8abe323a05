"""Simple Hückel theory against its textbook results."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene, molecule, nanotube
from numpy.testing import assert_allclose

from ase_ehtb import EHTBWarning, Huckel, ParameterError, StructureError

pytestmark = pytest.mark.filterwarnings("error::ase_ehtb.EHTBWarning")


def huckel(atoms, *args, **keywords):
    atoms = molecule(atoms) if isinstance(atoms, str) else atoms
    atoms.calc = Huckel(*args, **keywords)
    return atoms.calc


def ring(size):
    corners = 0.7 / np.sin(np.pi / size) * np.exp(2j * np.pi * np.arange(size) / size)
    return Atoms(f"C{size}", [(z.real, z.imag, 0) for z in corners])


def polyene(first=1.4, second=1.4):
    positions = [(0, 0, 0), (first, 0, 0)]
    return Atoms("C2", positions, cell=[first + second, 0, 0], pbc=[1, 0, 0])


def test_ethene():
    assert_allclose(huckel("C2H4", -6.0, -2.5).get_eigenvalues(), [-8.5, -3.5])


@pytest.mark.parametrize("size", [3, 4, 5, 6, 7, 18, 202])
def test_rings_sample_the_band_of_the_chain(size):
    levels = huckel(ring(size), alpha=1, beta=-2).get_eigenvalues()
    assert_allclose(levels, np.sort(1 - 4 * np.cos(2 * np.pi * np.arange(size) / size)), atol=1e-12)
    chain = huckel(Atoms("C", cell=[1.4, 0, 0], pbc=[1, 0, 0]), alpha=1, beta=-2)
    band = chain.model.eigenvalues([(j / size, 0, 0) for j in range(size)])
    assert_allclose(levels, np.sort(band[:, 0]), atol=1e-12)


@pytest.mark.parametrize(
    ("atoms", "keywords", "orders"),
    [
        ("C6H6", {}, [2 / 3] * 6),
        ("C6H6", {"charge": 1, "smearing": 0}, [7 / 12] * 6),
        ("butadiene", {}, np.array([2, 1, 2]) / np.sqrt(5)),
        (ring(4), {"magmom": 2, "stoner": {"C": 1}}, [0.5] * 4),
        (polyene(), {"smearing": 0.002}, [2 / np.pi] * 2),
        (graphene(), {}, [0.52487] * 3),
    ],
)
def test_bond_orders(atoms, keywords, orders):
    assert_allclose(list(huckel(atoms, **keywords).get_bond_orders().values()), orders, atol=2e-5)


def test_bond_orders_are_found_from_either_end():
    orders = huckel(polyene(1.35, 1.45), beta=lambda r: -1 + 4 * (r - 1.4)).get_bond_orders()
    assert orders[0, 1] == orders[1, 0] > orders[1, 0, (1, 0, 0)] == orders[0, 1, (-1, 0, 0)]
    with pytest.raises(KeyError, match="no π bond"):
        orders[0, 0]


def test_bond_orders_and_charges_add_up_to_the_energy():
    atoms = graphene(size=(2, 2, 1))
    atoms.symbols[[0, 3]] = "N", "B"
    atoms.positions[5] += (3 * atoms.cell[0]) - atoms.cell[1]
    hetero = {"N": (1.5, 1), "B": (-1, 1), "B-N": 1}
    calc = huckel(atoms, heteroatoms=hetero, kpts={"size": (6, 6, 1), "gamma": True}, charge=0.5)
    charges, orders = atoms.get_charges(), calc.get_bond_orders()
    expected = -2 * sum(orders.values()) - 1.5 * (2 - charges[0]) - charges[3]
    assert atoms.get_potential_energy() == pytest.approx(expected)
    calc.set(symmetry=False)
    assert calc.get_bond_orders() == pytest.approx(orders)


def test_beta_may_follow_the_bond_length():
    calc = huckel(polyene(1.35, 1.45), beta=lambda r: -1 + 4 * (r - 1.4))
    assert calc.get_band_edges().gap == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("name", "centres", "electrons"),
    [
        ("C5H5N", 6, 6),
        ("C4H4NH", 5, 6),
        ("C4H4O", 5, 6),
        ("C4H4S", 5, 6),
        ("CH3CONH2", 3, 4),
        ("CH3NO2", 3, 4),
        ("H2CCHCl", 3, 4),
        ("H2CCHCN", 4, 4),
        ("BF3", 4, 6),
        ("isobutene", 2, 2),
        ("biphenyl", 12, 12),
    ],
)
def test_the_pi_system_is_found(name, centres, electrons):
    calc = huckel(name)
    assert (calc.get_number_of_bands(), calc.get_number_of_electrons()) == (centres, electrons)


@pytest.mark.parametrize(
    ("given", "h", "k"),
    [
        (None, 0.97, 1.06),
        ({"O": (1, 0.8)}, 1, 0.8),
        ({"O1": {"h": 2}, "O": {"h": 1}}, 2, 1.06),
        ({("O", "C"): 0.5, "O2": (9, 9)}, 0.97, 0.5),
    ],
)
def test_formaldehyde(given, h, k):
    atoms, root = molecule("H2CO"), np.hypot(h, 2 * k)
    calc = huckel(atoms, -5, -2, heteroatoms=given)
    assert_allclose(calc.get_eigenvalues(), [-5 - h - root, -5 - h + root])
    assert_allclose(atoms.get_charges(), [-h / root, h / root, 0, 0])


def test_boron_nitride_gap():
    assert huckel(graphene("BN", 2.5)).get_band_edges().gap == pytest.approx(1.37 + 0.45)


def test_curved_and_tilted():
    ball = molecule("C60")[np.random.default_rng(0).permutation(60)]
    ball.rotate(50, (1, 2, 3))
    levels = huckel(ball).get_eigenvalues()
    assert_allclose(levels[25:30], (1 - np.sqrt(5)) / 2)
    assert levels[0] == pytest.approx(-3) and ball.get_potential_energy() == pytest.approx(-93.1616)
    gap = 2 * np.abs(1 + 2 * np.cos(np.pi * np.arange(7) / 7)).min()
    assert huckel(nanotube(7, 0)).get_band_edges().gap == pytest.approx(gap)
    assert huckel(nanotube(4, 4)).get_band_edges().gap == 0


def moebius(size=24):
    atoms = ring(size)
    for i, place in enumerate(atoms.positions.copy()):
        out, turn = place / np.linalg.norm(place), np.pi * i / size
        atoms.append("H")
        atoms.positions[-1] = place + 1.08 * (np.cos(turn) * out + [0, 0, np.sin(turn)])
    return atoms


def twisted_ethene():
    atoms = molecule("C2H4")
    atoms.positions[4:] = atoms.positions[4:, [1, 0, 2]]
    return atoms


@pytest.mark.parametrize(
    ("atoms", "words"),
    [
        (twisted_ethene(), "twisted by 90°"),
        (moebius(), "Möbius"),
        (molecule("CO2"), "two double bonds"),
        (molecule("isobutene")[[a.symbol == "C" for a in molecule("isobutene")]], "hydrogen"),
        (molecule("C6H6") + Atoms("Cr", [(0, 0, 1.6)]), "leaves out Cr"),
    ],
)
def test_doubtful_pi_systems_warn(atoms, words):
    with pytest.warns(EHTBWarning, match=words) as caught:
        huckel(atoms).get_eigenvalues()
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["C2H6", "N2H4", "H2", "CH3OH"])
def test_saturated_molecules_are_refused(name):
    with pytest.raises(StructureError, match="no π system"):
        huckel(name).get_eigenvalues()


def test_an_element_without_values_is_asked_for():
    atoms = molecule("C4H4S")
    atoms.symbols[0] = "Se"
    with pytest.raises(ParameterError, match="no values for Se2"):
        huckel(atoms).get_eigenvalues()
    levels = huckel(atoms, heteroatoms={"Se": (1.11, 0.69)}).get_eigenvalues()
    assert_allclose(levels, huckel("C4H4S").get_eigenvalues())
