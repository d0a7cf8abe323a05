"""Count the levels of a sparse H c = e S c below an energy, by Sylvester's law of inertia.

If H − eS = L·D·L† and S is positive definite, D has as many negative entries as there are
levels below e. SuperLU gives that form when it keeps to the diagonal. It is then not
unconditionally stable, so every count is checked before it is used.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ase_ehtb.limits import check_memory

_MOST_BAND_FILL = 12  # entries in the band for each of the matrix; past this, minimum degree wins
_SMALL_OVERLAP = 1e-4
_TRUSTED = 0.01  # the largest relative error of a factorisation; a count is exact below 1
_POWER_STEPS = 2


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors of H − `shift`·S, and the number of levels below `shift`."""

    shift: float
    below: int
    lu: Any


def check_factor_memory(size: int, entries: float, band: float, itemsize: int = 8) -> None:
    """Raise `LimitError` if a matrix with so many entries, and in its band, is too large."""
    most = _MOST_BAND_FILL * entries
    check_memory(
        2.0 * (itemsize + 4) * (min(band, max(most, band / 4)) + 1.5 * entries),
        f"Factorising the sparse matrices of {size:,} orbitals",
        "Use fewer atoms, or raise overlap_tolerance.",
    )


class Pencil:
    """Sparse Hermitian H and S, with their rows in an order that keeps the factors small.

    Empties the list [H, S] that it is given, so that each matrix is held only once. An S that
    is not positive definite raises `numpy.linalg.LinAlgError`.
    """

    def __init__(self, matrices: list[sparse.csc_array]) -> None:
        self.size: int = matrices[0].shape[0]
        fuller = max(matrices, key=lambda matrix: matrix.nnz)
        order, entries = reverse_cuthill_mckee(fuller, symmetric_mode=True), fuller.nnz + self.size
        del fuller
        self.h, self.s = (_permuted(matrices.pop(0), order) for _ in range(2))
        self.dtype = np.result_type(self.h.dtype, self.s.dtype)
        band = 2 * max(_envelope(self.h), _envelope(self.s))
        banded = band <= _MOST_BAND_FILL * entries
        self._ordering = "NATURAL" if banded else "MMD_AT_PLUS_A"
        check_factor_memory(self.size, entries, band, self.dtype.itemsize)
        if not (self._is_definite(_lower_bound(self.s)) or self._is_definite(self.s)):
            raise np.linalg.LinAlgError("S is not positive definite")

    def factorise(self, shift: float) -> Factors | None:
        """Return the factors at `shift`, or `None` if rounding may have changed their count."""
        lu = self._eliminate(self.h - shift * self.s)
        if lu is None:
            return None
        upper = lu.U
        pivots = upper.diagonal().real
        if not self._error(lu, upper, pivots, shift) < _TRUSTED:
            return None
        return Factors(shift, int((pivots < 0).sum()), lu)

    def _eliminate(self, matrix: sparse.csc_array) -> Any:
        """Return SuperLU's factors with diagonal pivots, or `None` if one of those is zero."""
        try:
            lu = splu(
                matrix.astype(self.dtype, copy=False),
                permc_spec=self._ordering,
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError as error:
            if "singular" not in str(error):  # SuperLU's only other failure is an allocation
                raise MemoryError(str(error)) from error
            return None
        return lu if np.array_equal(lu.perm_r, lu.perm_c) else None

    def _is_definite(self, matrix: sparse.csc_array) -> bool:
        """Elimination is stable for as long as its pivots are positive, so this needs no check."""
        lu = self._eliminate(matrix)
        return lu is not None and bool((lu.U.diagonal().real > 0).all())

    def _error(self, lu: Any, upper: sparse.csc_array, pivots: np.ndarray, shift: float) -> float:
        """Estimate the spectral radius of A⁻¹(A − B), for A = H − shift·S and B = U†D⁻¹U.

        B has exactly the inertia of the pivots. Below 1, no matrix between A and B is singular,
        so A has it too. The factors stand in for A⁻¹, and a second column tests that they may.
        """
        order, back = lu.perm_c, np.argsort(lu.perm_c)
        x = np.random.default_rng(0).standard_normal((self.size, 2)).astype(self.dtype)
        with np.errstate(all="ignore"):
            for _ in range(_POWER_STEPS):
                x /= np.linalg.norm(x, axis=0).clip(1e-100)
                images = self.h @ x - shift * (self.s @ x)
                half = (upper @ x[back, 0] / pivots).conj()
                images[:, 0] -= (upper.T @ half).conj()[order]
                x = lu.solve(images) - x * [0, 1]
            return float(np.linalg.norm(x, axis=0).max())


def _permuted(matrix: sparse.csc_array, order: np.ndarray) -> sparse.csc_array:
    matrix = matrix[:, order]
    matrix.indices = np.argsort(order).astype(matrix.indices.dtype)[matrix.indices]
    matrix.has_sorted_indices = False
    return matrix.tocsr().tocsc()  # the quickest way to sort the indices


def _envelope(matrix: sparse.csc_array) -> float:
    """Return the number of places between each column's first entry and the diagonal."""
    columns = np.flatnonzero(np.diff(matrix.indptr))
    return float((columns - matrix.indices[matrix.indptr[columns]]).clip(0).sum())


def _lower_bound(matrix: sparse.csc_array) -> sparse.csc_array:
    """Return a sparser matrix that is positive definite only if `matrix` is.

    Small entries are dropped and their sizes taken off the diagonal, so the difference is
    diagonally dominant.
    """
    kept = matrix.copy()
    kept.data[np.abs(kept.data) < _SMALL_OVERLAP] = 0
    kept.eliminate_zeros()
    dropped = abs(matrix).sum(axis=0) - abs(kept).sum(axis=0)
    return sparse.csc_array(kept - sparse.diags_array(dropped))
