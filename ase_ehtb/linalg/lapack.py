"""LAPACK's generalised eigensolver, in stages and without the GIL.

`scipy.linalg.eigh` holds the GIL and always transforms every eigenvector back. Calling the
same routines through `scipy.linalg.cython_lapack` lets threads share the k-points, and lets
us stop after the eigenvalues or after the occupied states. `is_usable` says whether those
routines take the arguments that we pass.
"""

import ctypes
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ase_ehtb.linalg.parallel import thread_budget
from ase_ehtb.linalg.tridiagonal import are_apart, twisted_vectors

_BLOCK = 64  # workspace columns, enough for LAPACK's blocked algorithms
_WIDE_BLOCKS_FROM = 1000  # orbitals; smaller matrices reduce faster in narrow blocks
_SYMMETRIC_FROM = 105  # orbitals; below, two whole triangular solves beat the symmetric routine
_BLOCKED_FROM = 80  # orbitals; below, vectors are transformed back faster without blocks
_TWISTED_FROM = 256  # rows in a stack; fewer do not repay the calls of `twisted_vectors`
_TWISTED_UP_TO = 1000  # orbitals; its work arrays hold up to six matrices
_TWISTED_THREADS = 2  # its many short steps take turns at the GIL, which LAPACK does not need
_TWISTED_SHARE = 0.7  # of the bands; for more, it is quicker only if the eigenvalues are known
_ROUTINES = (
    *("dpotrf", "dsygst", "dsytrd", "dormtr", "dtrmm", "dtrsm", "dsterf", "dstedc"),
    *("zpotrf", "zhegst", "zhetrd", "zunmtr", "ztrmm", "ztrsm"),
)
_SIGNATURE = re.compile(r"void \(((char|int|\w+_d|\w+_double_complex) \*(, )?)+\)")
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _capsule(name: str) -> Any:
    module: Any = cython_lapack if name in cython_lapack.__pyx_capi__ else cython_blas
    return module.__pyx_capi__[name]


@cache
def is_usable() -> bool:
    """Tell whether SciPy exports our routines with 32-bit integers, as its usual builds do."""
    try:
        signatures = [_capsule_name(_capsule(name)).decode() for name in _ROUTINES]
    except (AttributeError, KeyError, ValueError):
        return False
    return ctypes.sizeof(ctypes.c_int) == 4 and all(map(_SIGNATURE.fullmatch, signatures))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = _capsule(name)
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(_capsule_pointer(capsule, _capsule_name(capsule)))


def _for_each(count: int, name: str, *arguments: np.ndarray | bytes | int) -> None:
    """Call a routine `count` times. An array of several axes gives each call its own item.

    All addresses are worked out first, since for small matrices a call costs as much as its
    arithmetic. The extra status argument is one that BLAS routines never read.
    """
    status = np.zeros(count, np.intc)
    scalars = np.array([a if isinstance(a, int) else 0 for a in arguments], np.intc)
    first, columns = scalars.ctypes.data, []
    for place, value in enumerate((*arguments, status[:, None])):
        if isinstance(value, np.ndarray):
            start, step = value.ctypes.data, value.strides[0] * (value.ndim > 1)
            column: Any = range(start, start + count * step, step) if step else [start] * count
        else:
            column = [
                value if isinstance(value, bytes) else first + place * scalars.itemsize
            ] * count
        columns.append(column)
    routine = _routine(name, len(columns))
    for addresses in zip(*columns):
        routine(*addresses)
    if status.any():
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with status {status[status != 0][0]}")


class Reduction:
    """A stack of problems H c = e S c, each reduced to a real tridiagonal one.

    Takes over, and overwrites, Hermitian arrays (k, n, n). LAPACK reads the matrices as their
    transposes, so its eigenvectors are the conjugates of ours.
    """

    def __init__(self, hamiltonians: np.ndarray, overlaps: np.ndarray | None) -> None:
        self._count, n = hamiltonians.shape[:2]
        dtype = complex if np.iscomplexobj(hamiltonians) else float
        self._reflectors = np.ascontiguousarray(hamiltonians, dtype)
        self._factors = None if overlaps is None else np.ascontiguousarray(overlaps, dtype)
        if self._factors is not None:
            self._run("dpotrf", "zpotrf", b"L", n, self._factors, n)
            if n < _SYMMETRIC_FROM:
                solve = (b"N", n, n, np.ones(1, dtype), self._factors, n, self._reflectors, n)
                self._run("dtrsm", "ztrsm", b"L", b"L", b"N", *solve)
                self._run("dtrsm", "ztrsm", b"R", b"L", b"C", *solve)
            else:
                self._run("dsygst", "zhegst", 1, b"L", n, self._reflectors, n, self._factors, n)
        self._diagonal, self._off = np.empty((2, self._count, n))
        self._values: np.ndarray | None = None
        self._tau = np.empty((self._count, n), dtype)
        work = np.empty(n * (8 if n < _WIDE_BLOCKS_FROM else _BLOCK), dtype)
        outputs = (self._diagonal, self._off, self._tau, work, len(work))
        self._run("dsytrd", "zhetrd", b"L", n, self._reflectors, n, *outputs)

    def _run(self, real: str, complex_: str, *arguments: np.ndarray | bytes | int) -> None:
        _for_each(self._count, complex_ if np.iscomplexobj(self._reflectors) else real, *arguments)

    def compact(self) -> int:
        """Move the factor of S into the free triangle of the reflectors; return the bytes held."""
        if self._factors is not None and self._factors is not self._reflectors:
            free = np.tri(self._diagonal.shape[1], dtype=bool)
            np.conjugate(self._factors.mT, out=self._reflectors, where=free)
            self._factors = self._reflectors
        return self._reflectors.nbytes

    def eigenvalues(self) -> np.ndarray:
        """Return all eigenvalues (k, band), ascending."""
        if self._values is None:
            self._values = values = self._diagonal.copy()
            _for_each(self._count, "dsterf", values.shape[1], values, self._off.copy())
        return self._values

    def _divide_and_conquer(self, which: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues and vectors (k, band, row) of some of the tridiagonal matrices."""
        values, off = self._diagonal[which].copy(), self._off[which].copy()
        count, n = values.shape
        vectors, work = np.empty((count, n, n)), np.empty(1 + 4 * n + n * n)
        spaces = (work, len(work), np.empty(3 + 5 * n, np.intc), 3 + 5 * n)
        _for_each(count, "dstedc", b"I", n, values, off, vectors, n, *spaces)
        return values, vectors

    def _tridiagonal_states(self, bands: range) -> tuple[np.ndarray, np.ndarray]:
        """Return all eigenvalues, and the vectors (k, band, row) of some, the quicker way."""
        n, own = self._diagonal.shape[1], slice(bands.start, bands.stop)
        repays = self._diagonal.size >= _TWISTED_FROM and n <= _TWISTED_UP_TO
        repays = repays and thread_budget() <= _TWISTED_THREADS
        if not repays or (self._values is None and len(bands) > _TWISTED_SHARE * n):
            values, vectors = self._divide_and_conquer(slice(None))
            return values, vectors[:, own]
        values, vectors = self.eigenvalues(), np.empty((self._count, len(bands), n))
        done = are_apart(values, own)
        if len(rows := np.flatnonzero(done)):
            entries = self._diagonal[rows], self._off[rows], values[rows, own]
            vectors[rows], done[rows] = twisted_vectors(*entries)
        if not done.all():
            vectors[~done] = self._divide_and_conquer(~done)[1][:, own]
        return values, vectors

    def eigenstates(self, bands: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return all eigenvalues, and some bands' vectors c and duals S·c (k, orbital, band)."""
        n, dtype, count = self._diagonal.shape[1], self._reflectors.dtype, len(bands)
        values, vectors = self._tridiagonal_states(bands)
        vectors = vectors.astype(dtype, order="C", copy=vectors.base is not None)
        work = np.empty(count + 1 if n < _BLOCKED_FROM else (count + _BLOCK + 1) * _BLOCK, dtype)
        operands = (self._reflectors, n, self._tau, vectors, n, work, len(work))
        self._run("dormtr", "zunmtr", b"L", b"L", b"N", n, count, *operands)
        duals = vectors
        if self._factors is not None:
            duals = vectors.copy()
            triangle = (b"N", n, count, np.ones(1, dtype), self._factors, n)
            moved = self._factors is self._reflectors  # then it stands there as its adjoint
            part, factor, adjoint = (b"U", b"C", b"N") if moved else (b"L", b"N", b"C")
            self._run("dtrmm", "ztrmm", b"L", part, factor, *triangle, duals, n)
            self._run("dtrsm", "ztrsm", b"L", part, adjoint, *triangle, vectors, n)
        if np.iscomplexobj(vectors):
            for own in (vectors, duals)[: 1 + (duals is not vectors)]:
                np.conjugate(own, out=own)
        return values, vectors.swapaxes(1, 2), duals.swapaxes(1, 2)
