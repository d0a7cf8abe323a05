"""Which bonds are found, how they are grouped, and which are refused."""

from collections import Counter

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule, mx2, nanotube
from ase.spacegroup import crystal
from systems import attach, system, turned

from ase_ehtb import ParameterError, coop, overlap_population
from ase_ehtb.analysis.bonding.bonds import canonical, lengths
from ase_ehtb.analysis.bonding.selection import choose_groups
from ase_ehtb.solve.calculation import calculation_of


def found(atoms, bonds=None, distance=None):
    """Return each group as its sorted elements and its number of bonds."""
    groups = choose_groups(calculation_of(attach(atoms, overlap_tolerance=0.1)), bonds, distance)
    every = canonical(np.vstack([group.bonds for group in groups]))
    assert len(np.unique(every, axis=0)) == len(every)
    assert all(np.ptp(lengths(atoms, group.bonds)) < 0.005 for group in groups)
    return [("".join(sorted(atoms.symbols[g.bonds[0, :2]])), len(g.bonds)) for g in groups]


def dimerised():
    return Atoms("H2", [(0, 0, 0), (0.99, 0, 0)], cell=[2, 0, 0], pbc=[1, 0, 0])


def graphite():
    return crystal(
        "CC",
        [(0, 0, 0.25), (1 / 3, 2 / 3, 0.25)],
        spacegroup=194,
        cellpar=[2.46, 2.46, 6.7, 90, 90, 120],
    )


def slab():
    return fcc111("Cu", (1, 1, 4))


CASES = {
    "perovskite": (lambda: system("SrTiO3"), [("OTi", 6), ("OSr", 12)]),
    "rutile": (lambda: system("rutile"), [("OTi", 8), ("OTi", 4)]),
    "rock salt": (lambda: bulk("NaCl", "rocksalt", 5.64), [("ClNa", 6)]),
    "fluorite": (lambda: bulk("CaF2", "fluorite", 5.46), [("CaF", 8)]),
    "bcc": (lambda: bulk("Fe"), [("FeFe", 4)]),
    "hcp": (lambda: bulk("Zn"), [("ZnZn", 6), ("ZnZn", 6)]),
    "supercell": (lambda: bulk("Si") * (3, 2, 1), [("SiSi", 24)]),
    "cubic supercell": (lambda: bulk("Si", cubic=True) * 2, [("SiSi", 128)]),
    "graphite": (graphite, [("CC", 6)]),
    "layer": (lambda: mx2("MoS2"), [("MoS", 6)]),
    "slab": (slab, [("CuCu", 3)] + [("CuCu", 6)] * 3),
    "stack": (lambda: system("PtH4 stack"), [("HPt", 4), ("PtPt", 1)]),
    "dimerised chain": (dimerised, [("HH", 1), ("HH", 1)]),
    "nanotube": (lambda: nanotube(5, 0), [("CC", 20), ("CC", 10)]),
    "benzene": (lambda: molecule("C6H6"), [("CH", 6), ("CC", 6)]),
    "carbon dioxide": (lambda: molecule("CO2"), [("CO", 2)]),
    "cyclobutane": (lambda: molecule("cyclobutane"), [("CH", 4), ("CH", 4), ("CC", 4)]),
    "stretched": (lambda: Atoms("H2", [(0, 0, 0), (0, 0, 6)]), [("HH", 1)]),
}


@pytest.mark.parametrize("name", CASES)
def test_nearest_neighbours_in_any_orientation_and_order(name):
    build, expected = CASES[name]
    atoms = build()
    groups = Counter(found(atoms))
    assert groups == Counter(expected)
    rng = np.random.default_rng(0)
    moved = turned(atoms[rng.permutation(len(atoms))])
    moved.positions += (rng.integers(-2, 3, (len(atoms), 3)) * atoms.pbc) @ moved.cell.array
    assert Counter(found(moved)) == groups


def test_a_distorted_octahedron_keeps_its_six_bonds():
    atoms = system("SrTiO3")
    atoms.positions[1, 2] += 0.25
    assert found(atoms, "Ti-O") == [("OTi", 1), ("OTi", 4), ("OTi", 1)]


def test_pairs_of_elements_and_their_ranges():
    rutile = system("rutile")
    assert found(rutile, "Ti-Ti") == [("TiTi", 2)]
    assert found(rutile, "Ti-Ti", 3.6) == [("TiTi", 2), ("TiTi", 8)]
    for bonds in ("O-Ti:1.96-2.1", ("Ti-O", 1.96, 2.1), [("Ti-O", (1.96, 2.1))], "Ti–O 1.96-2.1"):
        assert found(rutile, bonds) == [("OTi", 4)]
    assert found(rutile, "Ti-O", (1.96, 2.1)) == found(rutile, None, (1.96, 2.1)) == [("OTi", 4)]
    assert found(rutile, ("Ti-Ti", (3, 4))) == [("TiTi", 8)]
    assert found(rutile, ["Ti-Ti", (3, 4)]) == [("TiTi", 2), ("OO", 1)]
    assert found(rutile, ["Ti-Ti", (0, 2), "0-4:0,-1,-1"]) == [("TiTi", 2), ("OTi", 1), ("OTi", 1)]


@pytest.mark.parametrize(
    ("name", "bond", "message"),
    [
        ("H2O", (0, 3, (0, 0, 0)), "no atom 3"),
        ("H2O", (-1, 0, (0, 0, 0)), "no atom -1"),
        ("H2O", (1, 1), "itself"),
        ("H2O", (0, 1, (1, 0, 0)), "no cell"),
        ("H2O", "O-O", "only one O"),
        ("H2O", "O-Xe", "O, H"),
        ("H2O", "O-H:2-3", "shortest is 0.969"),
        ("H2O", "O-H:3-2", "must rise"),
        ("H2O", "OH", "not a bond"),
        ("H2O", (0.5, 1), "not a bond"),
        ("H2O", 3, "not a bond"),
        ("H chain", (0, 0, (0, 0, 0)), "itself"),
        ("H chain", (0, 0, (0, 1, 0)), "no cell"),
        ("H chain", (0, 0, (0.5, 0, 0)), "whole numbers"),
        ("H chain", (0, 0, (np.nan, 0, 0)), "whole numbers"),
        ("H chain", (0, 0, 1), "whole numbers"),
    ],
)
def test_bonds_that_do_not_exist(name, bond, message):
    calc = attach(system(name))
    for call in (lambda: overlap_population(calc, bond), lambda: coop(calc, [bond])):
        with pytest.raises(ParameterError, match=message):
            call()


def test_nothing_to_draw():
    calc = attach(system("H2O"))
    with pytest.raises(ParameterError, match="empty"):
        coop(calc, [])
    with pytest.raises(ParameterError, match="distance goes with"):
        coop(calc, [(0, 1)], distance=2)
    with pytest.raises(ParameterError, match="no bonds"):
        coop(attach(Atoms("C")))
