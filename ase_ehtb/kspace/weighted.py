"""Turn weighted points of an irreducible wedge into a value of the `kpts` keyword."""

from typing import Any

import numpy as np

from ase_ehtb.kspace.request import as_mesh
from ase_ehtb.kspace.symmetry import Symmetry

_ROUNDING = 5.1e-4  # of a coordinate that was written with three decimals
_WEIGHT_ERROR = 2e-3  # relative
_MOST_POINTS = 20_000


def unfold(
    points: np.ndarray, weights: np.ndarray, symmetry: Symmetry, pbc: np.ndarray
) -> dict[str, Any] | np.ndarray | None:
    """Return the mesh that the points stand for, or else a list over the whole zone.

    The list has every image of each point, as often as its weight asks. It is `None` if
    that would take too many.
    """
    rotations, points = np.concatenate([symmetry.rotations, -symmetry.rotations]), points * pbc
    images, shares = _spread(np.column_stack([*map(_exact, points.T)]), weights, rotations)
    if np.ptp(shares) < _WEIGHT_ERROR * shares.min() and (mesh := _mesh_keyword(images, pbc)):
        return mesh
    images, shares = _spread(points, weights, rotations)
    most = max(_MOST_POINTS, len(images))
    for least in range(1, int(most * shares.min() / shares.sum() + 0.01) + 1):
        counts = least * shares / shares.min()
        if np.abs(np.rint(counts) / counts - 1).max() < _WEIGHT_ERROR:
            return images.repeat(np.rint(counts).astype(int), axis=0)
    return None


def _spread(
    points: np.ndarray, weights: np.ndarray, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct images of the points, and the weight that falls on each."""
    images = (points @ rotations).reshape(-1, 3)
    _, first, which = np.unique(
        np.round(images % 1, 7) % 1, axis=0, return_index=True, return_inverse=True
    )
    return images[first], np.bincount(which.ravel(), np.tile(weights, len(rotations)))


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
