"""Pairs of atoms within a distance, periodic images included, in linear time."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import minkowski_reduce
from scipy.spatial import cKDTree

from ase_ehtb.errors import LimitError
from ase_ehtb.limits import MAX_NEIGHBOURS, check_memory

BOND_SCALE = 1.2  # of the sum of two covalent radii
_BYTES_PER_PAIR = 300


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair once: atom `first` at home, atom `second` in the cell `shifts`."""

    first: np.ndarray  # (pair,)
    second: np.ndarray  # (pair,)
    shifts: np.ndarray  # (pair, 3) integers
    vectors: np.ndarray  # (pair, 3), Å, from first to second
    distances: np.ndarray  # (pair,), Å

    def __len__(self) -> int:
        return len(self.first)

    def select(self, which: np.ndarray) -> "Pairs":
        """Return the pairs that a mask or an index array picks."""
        return Pairs(*(array[which] for array in vars(self).values()))

    def turned(self, which: np.ndarray) -> "Pairs":
        """Return the same pairs, with those in the mask seen from their other atom."""
        sign = np.where(which, -1, 1)[:, None]
        return Pairs(
            np.where(which, self.second, self.first),
            np.where(which, self.first, self.second),
            self.shifts * sign,
            self.vectors * sign,
            self.distances,
        )


def periodic_cell(atoms: Atoms) -> np.ndarray:
    """Return the cell with each non-periodic vector replaced by a perpendicular unit vector."""
    cell = np.where(atoms.pbc[:, None], atoms.cell.array, 0.0)
    return np.ascontiguousarray(type(atoms.cell)(cell).complete().array)


def shift_sign(shifts: np.ndarray) -> np.ndarray:
    """Return the sign of the first non-zero entry in each row; it splits R from −R."""
    return np.sign(np.sign(shifts) @ np.array([4, 2, 1]))


def bond_ratios(atoms: Atoms, pairs: Pairs) -> np.ndarray:
    """Return each pair's distance over the sum of its covalent radii."""
    radii = covalent_radii[atoms.numbers]
    return pairs.distances / (radii[pairs.first] + radii[pairs.second])


def bonded_pairs(atoms: Atoms, scale: float = BOND_SCALE) -> Pairs:
    """Return the pairs that are within `scale` times the sum of their covalent radii."""
    pairs = find_pairs(atoms, 2 * scale * covalent_radii[atoms.numbers].max() + 1e-6)
    return pairs.select(bond_ratios(atoms, pairs) <= scale + 1e-6)


def find_pairs(atoms: Atoms, cutoff: float) -> Pairs:
    """Return every pair of atoms at most `cutoff` Å apart, once."""
    cell = periodic_cell(atoms)
    reduction = np.asarray(minkowski_reduce(cell, atoms.pbc)[1])
    reduced = reduction @ cell
    inverse = np.linalg.inv(reduced)
    scaled = atoms.positions @ inverse
    wraps = np.floor(scaled).astype(int) * atoms.pbc
    scaled = scaled - wraps
    reach = cutoff * np.linalg.norm(inverse, axis=0)
    counts = np.ceil(reach) * atoms.pbc
    task = f"Finding all pairs of {len(atoms)} atoms within {cutoff:.1f} Å"
    advice = "Check the cell's size, use fewer atoms, or raise overlap_tolerance."
    ball = (1, 2, np.pi, 4 / 3 * np.pi)[atoms.pbc.sum()] * cutoff ** atoms.pbc.sum()
    images_within = ball / abs(np.linalg.det(cell))
    if images_within * (len(atoms) if atoms.pbc.all() else 1) > MAX_NEIGHBOURS:
        raise LimitError(
            f"Each atom has more than {MAX_NEIGHBOURS:,} neighbours within {cutoff:.3g} Å, which "
            "is past the limit. Check that the cell is in Å, and what sets that reach: the least "
            "exponent (zeta) of the parameters, overlap_tolerance, or a distance that you gave."
        )
    check_memory(np.prod(2 * counts + 1) * len(atoms) * 60, task, advice)

    cells = np.indices(2 * counts.astype(int) + 1).reshape(3, -1).T - counts.astype(int)
    cells = cells[shift_sign(cells) >= 0]
    images = scaled + cells[:, None]
    near = ((images > -reach - 1e-9) & (images < 1 + reach + 1e-9)) | ~atoms.pbc
    image_cell, image_atom = np.nonzero(near.all(axis=2))
    home, away = scaled @ reduced, images[image_cell, image_atom] @ reduced
    home_tree, away_tree = cKDTree(home), cKDTree(away, balanced_tree=False)
    if len(home) * len(away) > 1e7:
        sample = home[:: len(home) // 100 + 1]
        each = away_tree.query_ball_point(sample, cutoff, return_length=True).mean()
        check_memory(each * len(home) * _BYTES_PER_PAIR, task, advice)

    found = home_tree.sparse_distance_matrix(away_tree, cutoff, output_type="ndarray")
    at_home = ~cells.any(axis=1)[image_cell]
    found = found[~at_home[found["j"]] | (found["i"] < image_atom[found["j"]])]
    first, image = found["i"].copy(), found["j"]
    second = image_atom[image]
    wraps, cells = wraps @ reduction, cells @ reduction
    shifts = cells[image_cell[image]] + wraps[first] - wraps[second]
    return Pairs(first, second, shifts, away[image] - home[first], found["v"].copy())
