"""Sort bonds into groups that the structure's symmetry makes equivalent."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.bonding.bonds import canonical, distinct, images, locate, turned, vectors
from ase_ehtb.errors import LimitError
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.operations import find_operations, line_axis
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.spacegroup import cell_operations, spglib_cell

_TOLERANCE = 2e-3  # Å; coordinates with three decimals keep their symmetry


@dataclass(frozen=True, eq=False)
class Group:
    """Equivalent bonds. The first stands for them all."""

    bonds: np.ndarray  # (member, 5), each pointing the way of its image of the first
    frames: np.ndarray  # (member, 3, 3), the Cartesian rotation that takes the first to each

    @classmethod
    def single(cls, bond: np.ndarray) -> "Group":
        """Return the group of one bond."""
        return cls(bond[None], np.eye(3)[None])


def equivalent_bonds(atoms: Atoms, types: np.ndarray | None, bonds: np.ndarray) -> list[Group]:
    """Return the groups, in the order of their first bonds. With no `types`, each stands alone."""
    if types is None or len(bonds) < 2:
        return [Group.single(bond) for bond in bonds]
    cell = primitive_cell(atoms, types)
    if cell.repeats == 1:
        return _orbits(atoms, types, bonds)

    # A supercell's shape may hide rotations that the crystal has.
    both = _both_ways(bonds)
    ends = cell.mapping[both[:, :2]]
    steps = vectors(atoms, both) - np.diff(cell.atoms.positions[ends], axis=1)[:, 0]
    folded = np.hstack(
        [ends, np.rint(steps @ np.linalg.inv(periodic_cell(cell.atoms))).astype(int)]
    )
    first = np.unique(distinct(canonical(folded[: len(bonds)]))[1], return_index=True)[1]
    groups = []
    for group in _orbits(cell.atoms, types[cell.kept], folded[np.sort(first)]):
        members = locate(folded, group.bonds)
        rows = np.flatnonzero(members >= 0)
        rows = rows[np.argsort(rows % len(bonds))]
        groups.append(Group(both[rows], group.frames[members[rows]]))
    return groups


def _both_ways(bonds: np.ndarray) -> np.ndarray:
    return np.vstack([bonds, turned(bonds, np.ones(len(bonds), bool))])


def _orbits(atoms: Atoms, types: np.ndarray, bonds: np.ndarray) -> list[Group]:
    turns, steps = _operations(atoms, types)
    count, both = len(bonds), _both_ways(bonds)
    # An image that is not among the bonds is −1, and the added column keeps it so.
    turn_to, step_to = (
        np.pad(locate(images(both, own).reshape(-1, 5), both).reshape(len(own), -1) + 1, (0, 1)) - 1
        for own in (turns, steps)
    )
    groups, free = [], np.append(np.ones(count, bool), False)
    for first in range(count):
        if free[first]:
            reached = step_to[:-1, turn_to[:-1, first]].T.ravel()
            rows, places = np.unique(
                np.where(reached < 0, count, reached % count), return_index=True
            )
            places = places[free[rows]]
            groups.append(Group(both[reached[places]], turns.cartesian[places // len(steps)]))
            free[rows] = False
    return groups


def _operations(atoms: Atoms, types: np.ndarray) -> tuple[Symmetry, Symmetry]:
    """Return an operation for each rotation, and the pure translations; the identity leads both.

    Unlike those that reduce a mesh, these include every rotation of a molecule or a chain.
    """
    lattice, scaled, _ = cell = spglib_cell(atoms, types)
    found = [(np.eye(3), np.zeros(3))]
    if atoms.pbc.sum() < 2 and line_axis(atoms, _TOLERANCE) is None:
        inverse, origin = np.linalg.inv(lattice.T), atoms.positions[0] - scaled[0] @ lattice
        with suppress(LimitError):
            for each in find_operations(atoms, types, _TOLERANCE)[1:]:
                step = each.translation + each.rotation @ origin - origin
                found.append((inverse @ each.rotation @ lattice.T, inverse @ step))
    if len(found) == 1:
        found = list(zip(*cell_operations(cell, atoms.pbc, _TOLERANCE)))
    rotations, translations = (np.array(part) for part in zip(*found))
    whole = Symmetry(lattice, scaled, rotations, translations, False)
    keys = whole.cartesian.reshape(-1, 9).round(2) + 0.0
    first = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return whole.select(first), whole.select((keys == keys[0]).all(axis=1))
