"""Regular meshes of k-points, and their reduction by symmetry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import spglib
from ase import Atoms

from ase_ehtb.errors import EHTBError
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.limits import check_kpoint_count
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.spacegroup import call_spglib


@dataclass(frozen=True)
class Mesh:
    """The points (i + shift/2)/size along each axis; a shift of 0 centres the axis on Γ."""

    size: tuple[int, ...]
    shift: tuple[int, ...] = (0, 0, 0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", tuple(int(n) for n in self.size))
        object.__setattr__(self, "shift", tuple(int(s) for s in self.shift))
        check_kpoint_count(np.prod(self.size, dtype=float))

    def __len__(self) -> int:
        return int(np.prod(self.size))

    @property
    def _start(self) -> np.ndarray:
        """The i of the first point on each axis, as in ASE's meshes."""
        return -((np.array(self.size) - 1 + self.shift) // 2)

    def points_at(self, indices: np.ndarray) -> np.ndarray:
        """Return some of the `points`."""
        address = np.stack(np.unravel_index(indices, self.size), axis=-1) + self._start
        return (address + np.array(self.shift) / 2) / self.size

    @cached_property
    def points(self) -> np.ndarray:
        """All points (k, 3) in ASE's order: ascending, the last axis fastest."""
        return self.points_at(np.arange(len(self)))

    def keeping(self, symmetry: Symmetry) -> Symmetry:
        """Return the operations that map the mesh onto itself."""
        size, half = np.array(self.size), np.array(self.shift) / 2
        scaled = symmetry.rotations.transpose(0, 2, 1) * size[:, None] / size
        images = np.concatenate([scaled.reshape(-1, 9), scaled @ half - half], axis=1)
        return symmetry.select((np.abs(images - np.rint(images)) < 1e-9).all(axis=1))

    def stars(self, symmetry: Symmetry) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of one point from each star, and the star of every point.

        Every operation of `symmetry` must keep the mesh.
        """
        rotations = np.ascontiguousarray(symmetry.rotations, np.intc)
        found = call_spglib(
            spglib.get_stabilized_reciprocal_mesh,
            self.size,
            rotations,
            is_shift=self.shift,
            is_time_reversal=symmetry.time_reversal,
        )
        if found is None:
            raise EHTBError(f"spglib could not reduce the mesh {self.size}. Try another mesh.")
        # spglib starts each axis at i = 0, and runs its first axis fastest.
        ours = np.roll(np.arange(len(self)).reshape(self.size), self._start, axis=(0, 1, 2))
        ours = ours.transpose().ravel()
        parent = np.empty(len(self), int)
        parent[ours] = ours[found[0]]
        is_first = parent == np.arange(len(self))
        return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[parent]


@dataclass(frozen=True, eq=False)
class KSet:
    """The points at which states are computed, and what they stand for."""

    points: np.ndarray  # (k, 3)
    weights: np.ndarray  # (k,), summing to 1
    symmetry: Symmetry  # what a sum over the points must still be averaged over
    mesh: Mesh | None = None
    mapping: np.ndarray | None = None  # (mesh point,) the point that stands for each

    @classmethod
    def from_points(cls, points: np.ndarray, symmetry: Symmetry) -> "KSet":
        """Return points of equal weight, none of which stands for another."""
        return cls(points, np.full(len(points), 1 / len(points)), symmetry.select(slice(1)))

    @classmethod
    def from_mesh(cls, mesh: Mesh, symmetry: Symmetry) -> "KSet":
        """Return the irreducible points of a mesh."""
        symmetry = mesh.keeping(symmetry)
        first, mapping = mesh.stars(symmetry)
        return cls(mesh.points_at(first), np.bincount(mapping) / len(mesh), symmetry, mesh, mapping)


def point_keys(kpts: np.ndarray, time_reversal: bool) -> list[bytes]:
    """Return keys that are equal for points a lattice vector apart, and if asked for k and −k."""
    steps = np.rint(kpts * 2.0**40).astype(np.int64)
    forms = [sign * steps % 2**40 for sign in (1, -1)[: 1 + time_reversal]]
    rows = [np.ascontiguousarray(form).view("V24").ravel().tolist() for form in forms]
    return [min(keys) for keys in zip(*rows)]


def mesh_for_length(atoms: Atoms, length: float, symmetry: Symmetry) -> Mesh:
    """Return a Γ-centred mesh that has all of `symmetry`.

    It is as fine as the Γ point of a supercell that is `length` Å thick in every direction.
    """
    spacings = np.linalg.norm(np.linalg.inv(periodic_cell(atoms)), axis=0)
    size = np.where(atoms.pbc, np.ceil(length * spacings - 1e-6), 1).clip(1)
    coupled = symmetry.rotations.any(axis=0)
    for _ in range(2):  # axes that a rotation mixes need the same size
        size = np.where(coupled | coupled.T, size, 0).max(axis=1)
    # Even sizes hold the zone's faces, and multiples of three a hexagonal plane's corner K.
    size += (size > 4) * (size % 2)
    lengths, angles = atoms.cell.lengths(), atoms.cell.angles()
    for axis, plane in enumerate(([1, 2], [0, 2], [0, 1])):
        hexagonal = abs(abs(angles[axis] - 90) - 30) < 0.1 and np.ptp(lengths[plane]) < 0.01
        upright = not atoms.pbc[axis] or np.abs(angles[plane] - 90).max() < 0.1
        if hexagonal and upright and size[plane].min() > 2:
            step = 6 if size[plane].max() > 9 else 3
            size[plane] = step * np.ceil(size[plane].max() / step)
    return Mesh(tuple(size))


def default_length(atoms: Atoms, orbitals: int, metal: bool) -> float:
    """Return the `length` of the default mesh.

    A Fermi surface needs more points than a gap does. Small models and low dimensions get
    more, since points cost little there and each one carries more weight.
    """
    if metal:
        length = np.clip(110 * (25 / orbitals) ** 0.25, 45, 110)
    else:
        length = np.clip(50 * (40 / orbitals) ** (1 / 3), 20, 50)
    dimensions = int(atoms.pbc.sum())
    return float(length * {1: 20 if metal else 6, 2: 2.5}.get(dimensions, 1))
