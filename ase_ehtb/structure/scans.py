"""A series of structures in which one distance, angle or dihedral angle changes."""

from collections.abc import Iterable, Sequence

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ase_ehtb.arguments import as_integer
from ase_ehtb.errors import ParameterError
from ase_ehtb.structure.neighbors import bonded_pairs
from ase_ehtb.structure.operations import frame
from ase_ehtb.structure.stated import whole_copy

_BOND_SCALE = 1.25  # of the sum of two covalent radii


def scan(atoms: Atoms, indices: Sequence[int], values: Iterable[float]) -> list[Atoms]:
    """Set the distance (Å) of two atoms, or the angle (degrees) of three or four, to each value.

    The last atom moves, with all that hangs on it; for a dihedral angle, the last two.
    """
    chain = [as_integer("An atom's index", i, maximum=len(atoms) - 1) for i in indices]
    if len(set(chain)) < len(chain):
        raise ParameterError(f"The atoms {chain} must all differ.")
    pivot = 0 if len(chain) == 2 else 1
    moving = _branch(atoms, chain[: pivot + 1], chain[pivot + 1 :])
    return [_moved(atoms, chain, moving, value) for value in values]


def _branch(atoms: Atoms, fixed: list[int], moving: list[int]) -> list[int]:
    """Return the atoms that hang on `moving`; in a ring or a solid, just those."""
    pairs = bonded_pairs(atoms, _BOND_SCALE)
    ends = np.array([pairs.first, pairs.second])
    cut = np.isin(ends, [fixed[-1], moving[0]]).all(axis=0)
    ends = ends[:, ~(cut & ~pairs.shifts.any(axis=1))]
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(atoms),) * 2)
    parts = connected_components(graph, directed=False)[1]
    branch = np.isin(parts, parts[moving])
    return moving if branch[fixed].any() else np.flatnonzero(branch).tolist()


def _moved(atoms: Atoms, chain: list[int], moving: list[int], value: float) -> Atoms:
    image, points = whole_copy(atoms), atoms.positions[chain]
    image.set_constraint()
    if len(chain) == 2:
        bond = points[1] - points[0]
        image.positions[moving] += bond * (value / np.linalg.norm(bond) - 1)
        return image
    if len(chain) == 3:
        axis = np.cross(points[0] - points[1], points[2] - points[1])
        axis = axis if np.linalg.norm(axis) > 1e-6 else frame(points[2] - points[1])[0]
        turn = value - atoms.get_angle(*chain)
    else:
        bonds, axis = np.diff(points, axis=0), points[2] - points[1]
        if np.linalg.norm(np.cross(bonds[::2], axis), axis=1).min() < 1e-6:
            raise ParameterError(
                f"Three of the atoms {chain} lie on a line: they have no dihedral."
            )
        turn = value - atoms.get_dihedral(*chain)
    branch = image[moving]
    branch.rotate(turn, axis, center=points[1])
    image.positions[moving] = branch.positions
    return image
