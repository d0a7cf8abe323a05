"""Solve stacks of H c = e S c. The matrices (k, n, n) are overwritten; S = None is the identity.

An S that is not positive definite raises `numpy.linalg.LinAlgError`.
"""

from typing import Any

import numpy as np
import scipy.linalg

from ase_ehtb.linalg.lapack import Reduction, is_usable

BATCHED_UP_TO = 12  # orbitals; below this, the cost of a call outweighs its arithmetic


def real_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Re(a*·b)."""
    return a.real * b.real + a.imag * b.imag if np.iscomplexobj(a) else a * b


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)


def _inverse_of_lower(lower: np.ndarray) -> np.ndarray:
    """Invert a stack of lower triangular matrices, a row at a time for all of them."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        pivot = 1 / lower[:, row, row].real
        inverse[:, row, row] = pivot
        inverse[:, row, :row] = (lower[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, :row] *= -pivot[:, None]
    return inverse


def is_staged(size: int) -> bool:
    """Tell whether matrices of this order are solved through a `Reduction`."""
    return size > BATCHED_UP_TO and is_usable()


def _one_by_one(
    hamiltonians: np.ndarray, overlaps: np.ndarray | None, **options: bool
) -> list[Any]:
    """Solve with SciPy's wrappers, which are slower but work with any build of LAPACK."""
    pairs = zip(hamiltonians, [None] * len(hamiltonians) if overlaps is None else overlaps)
    return [scipy.linalg.eigh(h, s, check_finite=False, **options) for h, s in pairs]


def eigenvalues(hamiltonians: np.ndarray, overlaps: np.ndarray | None) -> np.ndarray:
    """Return the eigenvalues (k, band), ascending."""
    if is_staged(hamiltonians.shape[1]):
        return Reduction(hamiltonians, overlaps).eigenvalues()
    if hamiltonians.shape[1] > BATCHED_UP_TO:
        return np.array(_one_by_one(hamiltonians, overlaps, eigvals_only=True))
    if overlaps is not None:
        inverse = _inverse_of_lower(np.linalg.cholesky(overlaps))
        hamiltonians = inverse @ hamiltonians @ _adjoint(inverse)
    return np.linalg.eigvalsh(hamiltonians)


def eigenstates(
    hamiltonians: np.ndarray, overlaps: np.ndarray | None, bands: range
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return all eigenvalues, and some bands' vectors c and duals S·c (k, orbital, band)."""
    if is_staged(hamiltonians.shape[1]):
        return Reduction(hamiltonians, overlaps).eigenstates(bands)
    own = np.s_[..., bands.start : bands.stop]
    if hamiltonians.shape[1] > BATCHED_UP_TO:
        solved = _one_by_one(hamiltonians, overlaps)
        vectors = np.array([columns[own] for _, columns in solved])
        duals = vectors if overlaps is None else overlaps @ vectors
        return np.array([values for values, _ in solved]), vectors, duals
    if overlaps is None:
        values, vectors = np.linalg.eigh(hamiltonians)
        return values, vectors[own], vectors[own]
    lower = np.linalg.cholesky(overlaps)
    inverse = _inverse_of_lower(lower)
    back = _adjoint(inverse)
    values, vectors = np.linalg.eigh(inverse @ hamiltonians @ back)
    return values, back @ vectors[own], lower @ vectors[own]
