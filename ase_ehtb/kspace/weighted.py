"""Turn weighted points of an irreducible wedge into a value of the `kpts` keyword."""

from typing import Any

import numpy as np

from ase_ehtb.kspace.request import as_mesh
from ase_ehtb.kspace.symmetry import Symmetry

_ROUNDING = 5.1e-4  # of a coordinate that was written with three decimals
_MOST_POINTS = 20_000


def unfold(
    points: np.ndarray, weights: np.ndarray, symmetry: Symmetry, pbc: np.ndarray
) -> dict[str, Any] | np.ndarray | None:
    """Return the mesh that the points stand for, or else a list over the whole zone.

    The list has every image of each point, as often as its weight asks. It is `None` if
    that would take too many.
    """
    rotations = np.concatenate([symmetry.rotations, -symmetry.rotations])
    images = (np.column_stack([*map(_exact, (points * pbc).T)]) @ rotations).reshape(-1, 3)
    _, first, which = np.unique(
        np.round(images % 1, 7) % 1, axis=0, return_index=True, return_inverse=True
    )
    shares = np.bincount(which.ravel(), np.tile(weights, len(rotations)))
    for least in range(1, int(_MOST_POINTS * shares.min() / shares.sum()) + 1):
        counts = least * shares / shares.min()
        if np.abs(np.rint(counts) / counts - 1).max() < 2e-3:
            listed = images[first].repeat(np.rint(counts).astype(int), axis=0)
            return _mesh_keyword(listed, pbc) or listed
    return _mesh_keyword(images[first], pbc) if np.ptp(shares) < 2e-3 * shares.min() else None


def _exact(values: np.ndarray) -> np.ndarray:
    """Return the fractions that rounded coordinates stand for, such as 1/12 for 0.0833."""
    for denominator in range(1, 257):
        fractions = np.rint(values * denominator) / denominator
        if np.abs(fractions - values).max() < _ROUNDING:
            return fractions
    return values


def _mesh_keyword(points: np.ndarray, pbc: np.ndarray) -> dict[str, Any] | None:
    if (found := as_mesh(points, pbc)) is None:
        return None
    size, shift = list(found[0].size), np.array(found[0].shift)
    if (shift != np.array(size) % 2).all():
        return {"size": size}
    return {"size": size, "gamma": not shift.any()} if np.ptp(shift[pbc]) == 0 else None
