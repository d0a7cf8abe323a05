"""Every symmetry operation of a molecule, chain, layer or crystal, in any orientation.

A straight line of atoms has infinitely many. Those of D8h stand for them, since they tell
σ, π, δ and φ apart; those of Oh stand for a lone atom's.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree

from ase_ehtb.errors import LimitError
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.spacegroup import cell_operations, spglib_cell

MAX_OPERATIONS = 500
LINE_ORDER = 8

Candidate = tuple[np.ndarray, np.ndarray]  # rotation and translation


@dataclass(frozen=True, eq=False)
class Operation:
    """r → R·r + t in Cartesian axes, and where it takes the atoms."""

    rotation: np.ndarray  # (3, 3), proper or improper
    translation: np.ndarray  # (3,), Å
    permutation: np.ndarray  # (atom,) the atom on whose image each lands
    shifts: np.ndarray  # (atom, 3) the cell of that image
    misfit: float  # Å, the furthest that an atom lands from it


def find_operations(atoms: Atoms, types: np.ndarray, symprec: float) -> list[Operation]:
    """Return the group that holds to `symprec` Å, lattice translations aside, identity first."""
    search = (_of_molecule, _of_chain, _of_lattice, _of_lattice)[int(atoms.pbc.sum())]
    matcher = _Matcher(atoms, types, symprec)
    found: list[Operation] = []
    by_permutation: dict[bytes, list[np.ndarray]] = {}
    for candidate in itertools.chain([(np.eye(3), np.zeros(3))], search(atoms, types, symprec)):
        if (operation := matcher.fit(*candidate)) is not None:
            twins = by_permutation.setdefault(operation.permutation.tobytes(), [])
            if all(np.abs(twin - operation.rotation).max() > 0.2 for twin in twins):
                twins.append(operation.rotation)
                found.append(operation)
        if len(found) > MAX_OPERATIONS:
            raise LimitError(
                f"This cell has more than {MAX_OPERATIONS} symmetry operations, its inner "
                "translations included. Use the primitive cell."
            )
    return closed(found)


def closed(operations: list[Operation]) -> list[Operation]:
    """Return a group, by dropping the operations that fit worst until all products are in it."""
    while True:
        rotations = np.array([each.rotation for each in operations])
        images = np.array([each.permutation for each in operations])
        tree = cKDTree(np.column_stack([rotations.reshape(-1, 9), images[:, 0]]))
        for rotation, image in zip(rotations, images):
            products = np.column_stack([(rotation @ rotations).reshape(-1, 9), image[images[:, 0]]])
            if tree.query(products)[0].max() > 0.1:
                break
        else:
            return operations
        worst = max(range(len(operations) - 1, 0, -1), key=lambda i: operations[i].misfit)
        operations = operations[:worst] + operations[worst + 1 :]


def line_axis(atoms: Atoms, symprec: float) -> np.ndarray | None:
    """Return the direction of the line that all atoms lie on, if there is just one."""
    offsets = atoms.positions - atoms.positions.mean(axis=0)
    if atoms.pbc.sum() > 1 or (len(atoms) == 1 and not atoms.pbc.any()):
        return None
    axis = atoms.cell.array[atoms.pbc][0] if atoms.pbc.any() else np.linalg.svd(offsets)[2][0]
    axis = axis / np.linalg.norm(axis)
    return axis if np.linalg.norm(np.cross(offsets, axis), axis=1).max() <= symprec / 2 else None


def frame(axis: np.ndarray, towards: np.ndarray | None = None) -> np.ndarray:
    """Return right-handed rows x, y, z, with z along `axis` and x as near `towards` as can be."""
    z = axis / np.linalg.norm(axis)
    towards = np.eye(3)[np.abs(z).round(6).argmin()] if towards is None else towards
    x = towards - (towards @ z) * z
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


class _Matcher:
    """Finds where a candidate operation takes the atoms."""

    def __init__(self, atoms: Atoms, types: np.ndarray, symprec: float) -> None:
        self.atoms, self.types, self.symprec = atoms, types, symprec
        self.cell = periodic_cell(atoms)
        self.inverse = np.linalg.inv(self.cell)
        self.cells = np.array(
            list(itertools.product(*[(0, -1, 1)[: 1 + 2 * p] for p in atoms.pbc]))
        )
        self.tree = cKDTree(
            np.vstack(self._wrapped(atoms.positions) + self.cells[:, None] @ self.cell)
        )
        self.polish = atoms.pbc.sum() < 2 and len(atoms) > 1 and line_axis(atoms, symprec) is None

    def _wrapped(self, points: np.ndarray) -> np.ndarray:
        return points - (np.floor(points @ self.inverse) * self.atoms.pbc) @ self.cell

    def fit(self, rotation: np.ndarray, translation: np.ndarray) -> Operation | None:
        """Return the operation that is nearest to a candidate, or `None` if there is none."""
        positions, pbc = self.atoms.positions, self.atoms.pbc
        moved = positions @ rotation.T + translation
        distances, found = self.tree.query(self._wrapped(moved))
        permutation = found % len(positions)
        if distances.max() > 6 * self.symprec or (self.types[permutation] != self.types).any():
            return None
        if len(set(permutation.tolist())) < len(positions):
            return None
        shifts = np.rint((moved - positions[permutation]) @ self.inverse).astype(int) * pbc
        targets = positions[permutation] + shifts @ self.cell
        if (
            self.polish
        ):  # least squares over all atoms; `held` keeps a chain's axis and a flat mirror
            spread = (targets - targets.mean(axis=0)).T @ (positions - positions.mean(axis=0))
            held = 1e4 * self.cell[pbc].T @ self.cell[pbc] + 1e-3 * np.eye(3)
            left, _, right = np.linalg.svd(spread + rotation @ held)
            rotation = left @ right
        translation = (targets - positions @ rotation.T).mean(axis=0)
        misfit = np.linalg.norm(positions @ rotation.T + translation - targets, axis=1).max()
        if pbc.sum() < 2 and misfit > self.symprec:  # spglib has judged the others
            return None
        turned = self.cell[pbc] @ rotation.T
        strain = turned - np.rint(turned @ self.inverse) @ self.cell
        misfit += np.linalg.norm(strain, axis=1).max(initial=0)
        return Operation(rotation, translation, permutation, shifts, float(misfit))


def _about_line(axis: np.ndarray) -> Iterator[np.ndarray]:
    axes = frame(axis)
    for step, mirror, flip in itertools.product(range(LINE_ORDER), (1, -1), (1, -1)):
        c, s = np.cos(2 * np.pi * step / LINE_ORDER), np.sin(2 * np.pi * step / LINE_ORDER)
        yield axes.T @ np.array([[c, -s * mirror, 0], [s, c * mirror, 0], [0, 0, flip]]) @ axes


def _alike(types: np.ndarray, radii: np.ndarray, atom: int, symprec: float) -> np.ndarray:
    return np.flatnonzero((types == types[atom]) & (np.abs(radii - radii[atom]) <= symprec))


def _of_molecule(atoms: Atoms, types: np.ndarray, symprec: float) -> Iterator[Candidate]:
    centre = atoms.positions.mean(axis=0)
    for rotation in _point_rotations(atoms, types, symprec):
        yield rotation, centre - rotation @ centre


def _point_rotations(atoms: Atoms, types: np.ndarray, symprec: float) -> Iterator[np.ndarray]:
    """Yield the rotations that take two atoms, far out and well apart, to any like pair."""
    if len(atoms) == 1:
        for rows in itertools.permutations(np.eye(3)):
            yield from (np.array(rows) * signs for signs in itertools.product((1, -1), repeat=3))
    elif (axis := line_axis(atoms, symprec)) is not None:
        yield from _about_line(axis)
    else:
        points = atoms.positions - atoms.positions.mean(axis=0)
        radii = np.linalg.norm(points, axis=1)
        a = int(radii.argmax())
        b = int(np.linalg.norm(np.cross(points, points[a]), axis=1).argmax())
        apart, own = np.linalg.norm(points[a] - points[b]), frame(points[a], points[b])
        for i, j in itertools.product(*(_alike(types, radii, n, symprec) for n in (a, b))):
            fits = abs(np.linalg.norm(points[i] - points[j]) - apart) <= 2 * symprec
            if fits and np.linalg.norm(np.cross(points[i], points[j])) > 1e-9:
                yield from (frame(points[i], points[j]).T * [1, s, 1] @ own for s in (1, -1))


def _of_chain(atoms: Atoms, types: np.ndarray, symprec: float) -> Iterator[Candidate]:
    """Yield the rotations, screws and glides that take the outermost atom to any like it."""
    axis, centre = frame(atoms.cell.array[atoms.pbc][0])[2], atoms.positions.mean(axis=0)
    points = atoms.positions - centre
    radii = np.linalg.norm(np.cross(points, axis), axis=1)
    a, straight = int(radii.argmax()), line_axis(atoms, symprec) is not None
    for i in _alike(types, radii, a, symprec):
        if straight:
            rotations = list(_about_line(axis))
        elif radii[i] > 1e-9:
            own, other = frame(axis, points[a]), frame(axis, points[i])
            rotations = [other.T * [1, y, z] @ own for y in (1, -1) for z in (1, -1)]
        else:
            continue
        for rotation in rotations:
            slide = (points[i] - rotation @ points[a]) @ axis
            yield rotation, centre - rotation @ centre + slide * axis


def _of_lattice(atoms: Atoms, types: np.ndarray, symprec: float) -> Iterator[Candidate]:
    lattice, scaled, _ = cell = spglib_cell(atoms, types)
    origin = atoms.positions[0] - scaled[0] @ lattice
    for turn, step in zip(*cell_operations(cell, atoms.pbc, symprec)):
        left, _, right = np.linalg.svd(lattice.T @ turn @ np.linalg.inv(lattice.T))
        step = np.where(atoms.pbc, step, 0.0)
        yield left @ right, step @ lattice + origin - left @ right @ origin
