"""Matrix elements between orbitals in real space, and their Bloch sums."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from ase_ehtb.linalg.remote import Shared
from ase_ehtb.model.pair_sums import Blocks, PairSums, unique_shifts
from ase_ehtb.structure.neighbors import Pairs, shift_sign

_DENSE_ENTRIES = 1_000_000  # tables up to this size are dense however few entries they hold
_TILE = 128
_DERIVED = ("_tables", "pair_sums")


@dataclass(frozen=True, eq=False)
class PairBlocks:
    """H and S blocks for pairs of atoms that all have the same two sets of orbitals."""

    pairs: Pairs
    h: np.ndarray  # (pair, orbital of first, orbital of second), eV
    s: np.ndarray | None  # the same shape; None for an orthogonal basis


@dataclass(frozen=True, eq=False)
class Hoppings(Shared):
    """Terms ⟨row at home|H or S|column in cell `shifts[cell]`⟩; Hermitian partners are implied.

    A shift's first non-zero entry is positive. The diagonal at home is not among the terms.
    """

    size: int
    shifts: np.ndarray  # (shift, 3) integers, each once
    rows: np.ndarray  # (term,)
    columns: np.ndarray  # (term,)
    cells: np.ndarray  # (term,) indices into shifts
    h: np.ndarray  # (term,), eV
    s: np.ndarray | None  # (term,); None for an orthogonal basis
    # If the terms are real blocks between atoms: for each run of one shape (block, row, column),
    # that shape, and whether each block is stored as its Hermitian partner.
    blocks: Sequence[tuple[tuple[int, ...], np.ndarray]] | None = None

    @classmethod
    def from_terms(
        cls,
        size: int,
        rows: np.ndarray,
        columns: np.ndarray,
        shifts: np.ndarray,
        h: np.ndarray,
        s: np.ndarray | None = None,
    ) -> "Hoppings":
        """Collect single terms with any shifts (term, 3), each given without its partner."""
        turn = shift_sign(shifts) < 0
        table, cells = unique_shifts(np.where(turn[:, None], -shifts, shifts))
        rows, columns = np.where(turn, columns, rows), np.where(turn, rows, columns)
        s = None if s is None else np.where(turn, s.conj(), s)
        return cls(size, table, rows, columns, cells, np.where(turn, h.conj(), h), s)

    @classmethod
    def from_blocks(
        cls, size: int, first_rows: np.ndarray, groups: Sequence[PairBlocks]
    ) -> "Hoppings":
        """Collect real blocks; `first_rows` is the first orbital of each atom."""
        shifts = np.concatenate([np.zeros((0, 3), int), *(g.pairs.shifts for g in groups)])
        turned = shift_sign(shifts) < 0
        table, pair_cells = unique_shifts(np.where(turned[:, None], -shifts, shifts))
        count = sum(group.h.size for group in groups)
        rows, columns, cells = np.empty((3, count), np.int32)
        term, pair, blocks = 0, 0, []
        for group in groups:
            shape = group.h.shape
            terms, own = slice(term, term := term + group.h.size), slice(pair, pair + shape[0])
            pair, turn = own.stop, turned[own, None, None]
            blocks.append((shape, turned[own]))
            left = first_rows[group.pairs.first, None, None] + np.arange(shape[1])[:, None]
            right = first_rows[group.pairs.second, None, None] + np.arange(shape[2])
            left, right = left.astype(np.int32), right.astype(np.int32)
            rows[terms] = np.where(turn, right, left).ravel()
            columns[terms] = np.where(turn, left, right).ravel()
            cells[terms] = np.repeat(pair_cells[own], shape[1] * shape[2])
        h = np.concatenate([np.zeros(0), *(group.h.ravel() for group in groups)])
        overlaps = [group.s.ravel() for group in groups if group.s is not None]
        s = np.concatenate(overlaps) if overlaps else None
        return cls(size, table, rows, columns, cells, h, s, blocks)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    @property
    def is_real(self) -> bool:
        """Whether every term is real."""
        return not any(np.iscomplexobj(terms) for terms in (self.h, self.s) if terms is not None)

    @cached_property
    def _tables(self) -> list[Any]:
        """H and S as matrices (row·size + column, shift): dense if that wastes little."""
        shape = (self.size**2, len(self.shifts))
        flat: Any = self.rows.astype(np.int32 if shape[0] < 2**31 else np.int64) * self.size
        flat += self.columns
        tables = [
            sparse.coo_array((values, (flat, self.cells)), shape=shape)
            for values in (self.h, self.s)
            if values is not None
        ]
        if shape[0] * shape[1] > max(_DENSE_ENTRIES, 6 * len(flat)):
            return tables
        return [table.T.toarray() for table in tables]

    @cached_property
    def pair_sums(self) -> PairSums:
        """The terms arranged by their pairs of atoms, which needs `blocks`."""
        return PairSums.of(self.size, 1 + (self.s is not None), self._groups())

    def _groups(self) -> Iterator[Blocks]:
        assert self.blocks is not None
        stop = 0
        for shape, turned in self.blocks:
            step = shape[1] * shape[2]
            terms = slice(stop, stop := stop + shape[0] * step)
            rows, columns, cells = (a[terms][::step] for a in (self.rows, self.columns, self.cells))
            yield Blocks(
                np.where(turned, columns, rows),
                np.where(turned, rows, columns),
                self.shifts[cells] * np.where(turned, -1, 1)[:, None],
                [values[terms].reshape(shape) for values in (self.h, self.s) if values is not None],
            )

    def bloch_sums(self, kpts: np.ndarray, real: bool) -> list[np.ndarray]:
        """Return Σ_R exp(2πi k·R)·term for H, and for S if there is one, as (k, row, column)."""
        # A cell so large that its atoms meet few images is often solved at Γ alone.
        if self.blocks is not None and not (real and len(self.h) < 4 * self.size**2):
            return self.pair_sums.sums(kpts, real)
        angles = 2 * np.pi * (kpts @ self.shifts.T)
        if not self.is_real:
            halves = [self._product(np.exp(1j * angles), table) for table in self._tables]
            return [half + half.conj().swapaxes(1, 2) for half in halves]
        if real:
            return [_with_transpose(self._product(np.cos(angles), t)) for t in self._tables]
        phases, sums = np.vstack([np.cos(angles), np.sin(angles)]), []
        for table in self._tables:
            even, odd = np.split(self._product(phases, table), 2)
            total = np.empty(even.shape, complex)
            np.add(even, even.swapaxes(1, 2), out=total.real)
            np.subtract(odd, odd.swapaxes(1, 2), out=total.imag)
            sums.append(total)
        return sums

    def _product(self, phases: np.ndarray, table: Any) -> np.ndarray:
        if isinstance(table, np.ndarray):
            flat = phases @ table
        else:
            flat = table @ phases[0] if len(phases) == 1 else np.array([table @ p for p in phases])
        return flat.reshape(len(phases), self.size, self.size)

    def sparse_sums(self, k: np.ndarray, real: bool) -> list[sparse.csc_array]:
        """Return the sums of `bloch_sums` at one k-point, as sparse matrices."""
        phases = np.exp(2j * np.pi * (self.shifts @ k))
        phases = (phases.real if real else phases)[self.cells]
        halves = [
            sparse.csc_array((values * phases, (self.rows, self.columns)), (self.size, self.size))
            for values in (self.h, self.s)
            if values is not None
        ]
        return [sparse.csc_array(half + half.conj().T) for half in halves]


def _with_transpose(matrices: np.ndarray) -> np.ndarray:
    """Add its transpose to each matrix in place, by tiles that fit in the cache."""
    tiles = [slice(start, start + _TILE) for start in range(0, matrices.shape[1], _TILE)]
    for rows, columns in combinations_with_replacement(tiles, 2):
        total = matrices[:, rows, columns] + matrices[:, columns, rows].mT
        matrices[:, rows, columns], matrices[:, columns, rows] = total, total.mT
    return matrices
