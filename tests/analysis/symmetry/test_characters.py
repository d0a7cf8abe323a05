"""Characters and Mulliken labels."""

import csv

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, molecule, nanotube
from pymatgen.symmetry.groups import PointGroup as Tabulated
from scipy.spatial.transform import Rotation
from systems import STRUCTURES, attach, centred, turned

from ase_ehtb import (
    EHTBWarning,
    Huckel,
    NearlyFreeElectron,
    ParameterError,
    SlaterKoster,
    TightBinding,
    characters,
    orbital,
    read_structure,
)
from ase_ehtb.structure.point_group import PointGroup, rotation_name

LINE = [True, False, False]


def labels(table, count=None):
    return " ".join(table.labels[levels[0]] for levels in table.multiplets[:count])


def solid(atoms):
    return attach(atoms, kpts=centred(2, 2, 2))


def assert_orthogonal(table, norms=(1,)):
    rows = table.characters[[levels[0] for levels in table.multiplets]]
    names = np.array([table.labels[levels[0]] for levels in table.multiplets])
    products = rows.conj() @ rows.T / rows.shape[1]
    assert np.abs(products[names[:, None] != names]).max(initial=0) < 1e-4
    assert {*products.diagonal().real.round(3)} <= {*norms}


@pytest.mark.parametrize(
    ("name", "group", "expected"),
    [
        ("H2O", "C2v", "a1 b2 a1 b1 b2 a1"),
        ("NH3", "C3v", "a1 e a1 e a1"),
        ("CH4", "Td", "a1 t2 t2 a1"),
        ("C2H4", "D2h", "ag b1u b2u b3g ag b3u b2g"),
        ("C2H6", "D3d", "a1g a2u eu eg a1g"),
        ("C3H4_D2d", "D2d", "a1 b2 a1 e b2 e"),
        ("BF3", "D3h", "a1' e' a1' a2'' e' e'' a2'"),
        ("C6H6", "D6h", "a1g e1u e2g b1u a1g e1u a2u b2u e2g e1g e2u b2g"),
        ("CO", "C∞v", "σ+ σ+ π σ+ π σ+"),
        ("N2", "D∞h", "σg+ σu+ πu σg+ πg σu+"),
        ("H2O2", "C2", "a b"),
        ("C", "Oh", "a1g t1u"),
    ],
)
def test_molecules_have_their_textbook_labels_in_any_orientation(name, group, expected):
    atoms = molecule(name)
    shuffled = turned(atoms)[np.random.default_rng(1).permutation(len(atoms))]
    for each in (atoms, shuffled):
        table = characters(attach(each))
        assert (table.group, labels(table, len(expected.split()))) == (group, expected)
        assert_orthogonal(table)


def test_the_table_of_water_is_the_textbook_one(tmp_path):
    table = characters(attach(turned(molecule("H2O"))))
    assert table.operations == ["E", "C2(z)", "σ(xz)", "σ(yz)"]
    assert table.characters[[0, 3, 1]].round(6).tolist() == [
        [1, 1, 1, 1],
        [1, -1, 1, -1],
        [1, -1, -1, 1],
    ]
    assert "b1  1     -1      1     -1" in str(table)
    table.write_csv(tmp_path / "table.csv")
    row = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8").splitlines()))[3]
    assert (row["label"], row["C2(z)"], row["electrons"]) == ("b1", "-1", "2")


def test_d_and_f_levels_of_a_linear_molecule():
    table = characters(attach(turned(Atoms("OUO", [(0, 0, z) for z in (-1.8, 0, 1.8)])), charge=2))
    # Nothing on oxygen can mix with these, so fδ and fφ stay degenerate.
    assert [table.labels.count(name) for name in ("δg", "δu + φu")] == [2, 4]


def test_rounded_coordinates_keep_their_labels_and_symprec_drops_them():
    atoms = turned(molecule("C6H6"))
    expected = characters(attach(atoms)).labels
    atoms.positions = atoms.positions.round(3)
    assert characters(attach(atoms)).labels[:18] == expected[:18]
    assert characters(attach(atoms, symprec=1e-6)).group == "C1"
    atoms.rattle(0.01, seed=1)
    with pytest.warns(EHTBWarning, match="holds only"):
        assert characters(attach(atoms, symprec=0.1)).group == "D6h"


NAMES = {
    **{"1": "C1", "-1": "Ci", "2": "C2", "m": "Cs", "2/m": "C2h", "222": "D2", "mm2": "C2v"},
    **{"mmm": "D2h", "4": "C4", "-4": "S4", "4/m": "C4h", "422": "D4", "4mm": "C4v"},
    **{"-42m": "D2d", "4/mmm": "D4h", "3": "C3", "-3": "S6", "32": "D3", "3m": "C3v"},
    **{"-3m": "D3d", "6": "C6", "-6": "C3h", "6/m": "C6h", "622": "D6", "6mm": "C6v"},
    **{"-6m2": "D3h", "6/mmm": "D6h", "23": "T", "m-3": "Th", "432": "O", "-43m": "Td"},
    "m-3m": "Oh",
}
# The irreps of x, y and z, from the standard tables.
VECTORS = {
    **{"D2": "b1 b2 b3", "C2v": "a1 b1 b2", "D2h": "b1u b2u b3u", "S4": "b e+ e−", "D2d": "b2 e"},
    **{"D3": "a2 e", "D3d": "a2u eu", "D3h": "a2'' e'", "D6h": "a2u e1u", "Th": "tu", "O": "t1"},
    **{"Td": "t2", "Oh": "t1u", "Cs": "a' a''", "C2h": "au bu", "C3h": "a'' e'+ e'−"},
    **{"D4d": "b2 e1", "D5d": "a2u e1u", "D5h": "a2'' e1'", "Ih": "t1u", "C4v": "a1 e"},
}


def groups():
    for symbol, name in NAMES.items():
        turns = np.array([op.rotation_matrix for op in Tabulated(symbol).symmetry_ops])
        root = np.linalg.cholesky((turns.transpose(0, 2, 1) @ turns).mean(axis=0)).T
        yield name, root @ turns @ np.linalg.inv(root)
    s8 = -Rotation.from_euler("z", 225, degrees=True).as_matrix()
    for name, base, extra in (
        ("Ih", "I", -np.eye(3)),
        ("D5d", "D5", -np.eye(3)),
        ("D5h", "D5", np.diag([1, 1, -1])),
        ("D4d", "D4", s8),
    ):
        turns = Rotation.create_group(base).as_matrix()
        yield name, np.vstack([turns, extra @ turns])


def test_every_kind_of_point_group_is_named_and_labelled():
    tilt = Rotation.random(rng=3).as_matrix()
    for name, turns in groups():
        turns = tilt @ turns[np.argsort(-np.trace(turns, axis1=1, axis2=2))] @ tilt.T
        group = PointGroup(turns, np.zeros((1, 3)), np.zeros(1))
        names = np.array([group.label(irrep) for irrep in group.irreps])
        assert group.symbol == name
        assert len(set(names)) == len(names) == len(set(group.classes))
        assert len({rotation_name(group.axes @ r @ group.axes.T) for r in turns}) == len(turns)
        counts = np.abs(group.irreps.conj() @ np.trace(turns, axis1=1, axis2=2)) / len(turns)
        if name in VECTORS:
            assert " ".join(sorted(names[counts > 0.5])) == VECTORS[name]


def test_silicon():
    calc = solid(turned(bulk("Si")))
    gamma, x = characters(calc), characters(calc, "X")
    assert (gamma.group, labels(gamma)) == ("Oh", "a1g t2g t1u a2u")  # Γ1, Γ25′, Γ15, Γ2′
    assert characters(calc, (1, 0, 0)).labels == gamma.labels
    assert labels(characters(calc, "L"), 3) == "a2u a1g eu"  # L2′, L1, L3′
    # The glides make every level at X and W twofold, and no point group has such irreps.
    for table in (x, characters(calc, "W")):
        assert {len(levels) for levels in table.multiplets} == {2}
        assert_orthogonal(table)
    assert labels(x) == "#1 #2 #3 #1"
    x = characters(solid(bulk("Si")), (0.5, 0.5, 0))
    column = dict(zip(x.operations, x.characters.T))
    assert column["C2(z)"][[0, 2]] == pytest.approx([2, -2])  # X1 and X4
    assert column["σ⊥[1 1 0]"][[0, 2]] == pytest.approx([2, 0], abs=1e-9)


def test_folded_levels_of_a_larger_cell_get_no_mulliken_label():
    table = characters(solid(bulk("Si", cubic=True)))
    assert " ".join(name for name in labels(table).split() if "#" not in name) == "a1g t2g t1u a2u"
    assert_orthogonal(table)


def test_rounded_cells_iterated_potentials_and_spins():
    atoms = turned(bulk("GaAs", "zincblende", 5.65))
    expected = characters(solid(atoms), "X").labels
    atoms.cell, atoms.positions = atoms.cell.array.round(3), atoms.positions.round(3)
    assert characters(solid(atoms), "X").labels == expected
    assert characters(solid(graphene()), (0.333, 0.333, 0)).group == "D3h"
    assert labels(characters(attach(molecule("H2O"), self_consistent=True)), 4) == "a1 b2 a1 b1"
    atoms = bulk("Fe", cubic=True)
    for moments, count in (([2, 2], 96), ([2, -2], 48)):
        atoms.set_initial_magnetic_moments(moments)
        calc = attach(atoms, spinpol=True, stoner={"Fe": 1.5}, kpts=centred(4, 4, 4))
        table = characters(calc, spin=1)
        assert len(table.operations) == count
        assert table.energies == pytest.approx(calc.model.eigenvalues([0, 0, 0], spin=1)[0])


def test_time_reversal_sticks_two_irreps_together():
    calc = solid(read_structure(STRUCTURES / "rutile.cif"))
    for k in ("G", "X", "M", "Z", "A", (0, 0, 0.2)):
        assert_orthogonal(characters(calc, k), norms=(1, 2, 4))
    assert_orthogonal(characters(calc))


def helix():
    angles = 2 * np.pi * np.arange(5) / 5
    places = np.column_stack([1.1 * np.cos(angles), 1.1 * np.sin(angles), 1.5 * np.arange(5)])
    return Atoms("S5", places, cell=[0, 0, 7.5], pbc=[False, False, True])


@pytest.mark.parametrize(
    ("atoms", "k", "count"),
    [
        (bulk("Si"), (0.15, 0.15, 0), 8),
        (bulk("Si"), (0.5, 0.25, 0.75), 8),
        (graphene(), "K", 12),
        (helix(), (0, 0, 0.2), 5),
        (helix(), (0, 0, 0.5), 10),
        (nanotube(3, 0, 1), (0, 0, 0.3), 12),
    ],
)
def test_characters_are_those_of_the_functions_in_space(atoms, k, count):
    atoms = turned(atoms)
    atoms.positions[1] -= atoms.cell.array[atoms.pbc][0]
    calc = solid(atoms)
    table = characters(calc, k)
    assert len(table.operations) == count
    points = atoms.positions[0] + np.random.default_rng(0).normal(size=(12, 3))
    steps = table.translations @ atoms.cell.array
    sources = (points - table.origin - steps[:, None]) @ table.rotations + table.origin
    for levels in table.multiplets[:3]:
        states = [orbital(calc, int(level), k) for level in levels]
        before, after = (np.stack([psi(r) for psi in states], -1) for r in (points, sources))
        traces = np.trace(np.linalg.pinv(before) @ after, axis1=1, axis2=2)
        assert traces == pytest.approx(table.characters[levels[0]], abs=2e-3)


@pytest.mark.parametrize("axis", range(3))
def test_a_straight_chain_along_any_axis(axis):
    cell = np.zeros((3, 3))
    cell[axis] = (0.9, -0.8, 0.7)
    calc, k = solid(Atoms("C", [(1, 2, 3)], cell=cell, pbc=np.eye(3)[axis])), np.eye(3)[axis]
    assert sorted(characters(calc).labels) == ["πu", "πu", "σg+", "σu+"]
    table = characters(calc, 0.2 * k)
    assert (table.group, labels(table)) == ("C∞v", "σ+ π σ+")


def test_a_model_keeps_only_the_operations_that_it_has():
    atoms = Atoms("H2", [(0, 0, 0), (1, 0, 0)], cell=[2, 0, 0], pbc=LINE)
    sites, counts = [(0, "s", 0.0), (1, "s", 0.0)], []
    for second in (-1.0, -0.999, -1j):  # at Γ, H cannot tell the first two apart
        atoms.calc = TightBinding(sites, [(0, 1, (0,), -1.0), (1, 0, (1,), second)], electrons=2)
        counts.append(len(characters(atoms.calc).operations))
    assert counts == [64, 32, 16]

    net = Atoms("C", cell=[2, 2, 0], pbc=[True, True, False])
    for along_y, group in ((-1.0, "D4h"), (-0.5, "D2h")):
        net.calc = TightBinding([(0, "s", 0.0)], [(0, 0, (1, 0), -1), (0, 0, (0, 1), along_y)], 1)
        assert characters(net.calc, (0.5, 0.5, 0)).group == group
    net.calc = SlaterKoster({"C": {"px": 0.0}}, {}, {"C": 1})
    assert characters(net.calc).group == "D2h"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("C2H4", "b3u b2g"),
        ("C6H6", "a2u e1g e2u b2g"),
        ("H2CO", "b1 b1"),
        ("C60", "ag t1u hg t2u gu gg + hg hu t1u t1g"),
    ],
)
def test_huckel_orbitals_stand_on_the_sheet_however_it_lies(name, expected):
    atoms = turned(molecule(name))
    atoms.calc = Huckel()
    assert labels(characters(atoms.calc)).startswith(expected)


def test_standing_waves_are_even_and_odd():
    atoms = Atoms(cell=[3, 0, 0], pbc=LINE)
    for strength, parities in ((-0.5, [1, -1]), (0.5, [-1, 1])):  # cos(πx/a) likes a well at 0
        atoms.calc = NearlyFreeElectron({(1, 0, 0): strength}, electrons=2)
        table = characters(atoms.calc, (0.5, 0, 0))
        assert table.characters[:2, 1] == pytest.approx(parities)
    atoms = Atoms(cell=bulk("Al").cell, pbc=True)
    atoms.calc = NearlyFreeElectron({}, electrons=1, nbands=4, kpts=(2, 2, 2))
    assert characters(atoms.calc).labels[:2] == ["a1g", "a1g + a2u + t1u + t2g"]


@pytest.mark.parametrize(
    "keywords", [{"k": "Q"}, {"k": "KM"}, {"k": (0, 0, 0.5)}, {"k": (0, 0)}, {"spin": 1}]
)
def test_bad_points_are_refused(keywords):
    for atoms in (graphene(), molecule("H2O")):
        with pytest.raises(ParameterError):
            characters(attach(atoms), **keywords)
