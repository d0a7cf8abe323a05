"""Eigenvectors of many real tridiagonal matrices at once, from their known eigenvalues.

T − e is factorised from the top and from the bottom. Where the two meet best, the vector is 1,
and the factors give the rest of it (Parlett and Dhillon, Linear Algebra Appl. 267, 247 (1997)).
Each step runs over all matrices and levels together. Levels that nearly coincide get nearly the
same vector, so every result is checked, and the caller needs another method for the failures.
"""

import numpy as np

_APART = 1e-9  # of the largest level; closer levels are not worth a try
_NOTHING = 1e-100  # in place of zero, it keeps a vector's tails from slow subnormal numbers
_ORTHOGONAL = 1e-6  # one step of Löwdin's orthogonalisation leaves the square of this


def are_apart(values: np.ndarray, bands: slice) -> np.ndarray:
    """Tell for each row of ascending eigenvalues whether those in `bands` are distinct."""
    least = np.diff(values[:, bands], axis=1).min(axis=1, initial=np.inf)
    return least > _APART * np.maximum(-values[:, 0], values[:, -1])


@np.errstate(all="ignore")  # a zero pivot spoils its own vector, which the check then finds
def twisted_vectors(
    diagonal: np.ndarray, off: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal vectors (matrix, level, row), and for each matrix whether they hold."""
    (count, n), levels = diagonal.shape, values.shape[1]

    def both_ways(entries: np.ndarray) -> np.ndarray:
        """Return (row, from the top or the bottom, matrix·level)."""
        return np.stack([entries.T, entries.T[::-1]], axis=1).repeat(levels, axis=2)

    pivots, factors = both_ways(diagonal), both_ways(-off[:, : n - 1])
    pivots -= values.ravel()
    steps = np.square(factors)
    for above, pivot, step in zip(pivots, pivots[1:], steps):
        step /= above
        pivot -= step
    factors /= pivots[:-1]
    misfits = pivots[::-1, 1].copy()
    misfits[1:] -= steps[:, 0]
    del steps, step
    twists, columns = np.abs(misfits, out=misfits).argmin(axis=0), np.arange(values.size)

    halves = pivots
    halves[:] = _NOTHING
    halves[twists, 0, columns] = halves[n - 1 - twists, 1, columns] = 1
    for row, below, factor in zip(halves[-2::-1], halves[::-1], factors[::-1]):
        factor *= below
        row += factor
    vectors = np.add(halves[:, 0], halves[::-1, 1], out=misfits)
    vectors[twists, columns] = 1
    vectors /= np.sqrt(np.einsum("ij,ij->j", vectors, vectors))

    rows = vectors.reshape(n, count, levels).transpose(1, 2, 0)
    errors = rows @ rows.mT
    errors -= np.eye(levels)
    holds = np.abs(errors).max(axis=(1, 2)) < _ORTHOGONAL
    errors *= -0.5
    errors += np.eye(levels)
    return errors @ rows, holds
