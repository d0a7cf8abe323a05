"""Tell an element of two letters from a force field's name for an atom, as with CA or HG."""

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from scipy.spatial import KDTree


def nearest_distances(positions: np.ndarray) -> np.ndarray:
    """Return each atom's distance from the nearest other one, in Å."""
    return KDTree(positions).query(positions, 2)[0][:, 1]


def has_room(symbol: str, nearest: float) -> bool:
    """Tell whether an atom of this element can lie `nearest` Å from another."""
    noble = symbol in ("He", "Ne")
    return bool(nearest > (2.0 if noble else covalent_radii[atomic_numbers[symbol]] + 0.1))
