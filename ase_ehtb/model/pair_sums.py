"""Bloch sums as one small dense product for each pair of atoms, over that pair's own cells.

The products give each matrix entry once, as a complex sum z. They are stored as the four real
numbers Re(iᵖ·z), so a whole matrix, complex or made real by inversion, is read off by indexing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ase_ehtb.model.inversion import Inversion

_PROPORTIONAL = 1e-13  # eV; how well H must equal a multiple of S to be derived from it
_SUMS_AT_ONCE = 600_000  # numbers; keeps the work arrays in the cache


@dataclass(frozen=True, eq=False)
class Blocks:
    """Real blocks of one shape, between an atom at home and one in another cell."""

    left: np.ndarray  # (block,) the first orbital of the atom at home
    right: np.ndarray  # (block,) and of the other
    shifts: np.ndarray  # (block, 3)
    values: list[np.ndarray]  # H, and S if there is one, as (block, orbital, orbital)


@dataclass(frozen=True, eq=False)
class _Stack:
    """Pairs of atoms with blocks of one shape, in about as many cells; zeros fill the rest."""

    rows: np.ndarray  # (pair, orbital)
    columns: np.ndarray  # (pair, orbital)
    shifts: np.ndarray  # (pair, cell, 3)
    values: list[np.ndarray]  # (pair, cell, entry), for each matrix that is summed
    ratios: np.ndarray | None  # (pair·entry,) H/S, if it is the same in all cells; then S alone

    def select(self, pairs: np.ndarray) -> "_Stack":
        ratios = None if self.ratios is None else self.ratios.reshape(len(self.rows), -1)[pairs]
        return _Stack(
            self.rows[pairs],
            self.columns[pairs],
            self.shifts[pairs],
            [own[pairs] for own in self.values],
            None if ratios is None else ratios.ravel(),
        )


@dataclass(frozen=True, eq=False)
class _Reading:
    """The phases to sum with, and where each entry of a matrix then stands."""

    stacks: list[_Stack]  # those to sum; a centre of inversion spares half of the pairs
    steps: np.ndarray  # (step, 3); a phase is exp(iπ k·step)
    cells: list[np.ndarray]  # for each stack, (pair, cell) indices into steps
    places: np.ndarray  # (row, column, 2): the real and imaginary part, or two terms to add

    def phases(self, kpts: np.ndarray) -> np.ndarray:
        """Return the cosine and the negative sine (step, k·2), from a short table for each axis."""
        total = np.ones((1, len(kpts)), complex)
        for (earlier, values, places), k in zip(self._axes, kpts.T):
            total = total.take(earlier, axis=0)
            total *= np.exp(np.outer(-1j * np.pi * values, k)).take(places, axis=0)
        return total.view(float)

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For the distinct (x), (x, y) and (x, y, z): the row among those before, and the last."""
        axes, steps = [], self.steps
        for axis in (2, 1, 0):
            values, places = np.unique(steps[:, axis], return_inverse=True)
            steps, earlier = unique_shifts(steps * (np.arange(3) < axis))
            axes.append((earlier, values, places))
        return axes[::-1]


@dataclass(frozen=True, eq=False)
class PairSums:
    """The blocks of a model, arranged for Bloch sums."""

    size: int
    matrices: int  # 2, or 1 for an orthogonal basis
    stacks: list[_Stack]
    _readings: dict[bytes, _Reading] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, size: int, matrices: int, groups: Iterable[Blocks]) -> "PairSums":
        """Arrange blocks that are each given without their Hermitian partner."""
        shapes = defaultdict(list)
        for group in groups:
            for part in _upper(group):
                shapes[part.values[0].shape[1:]].append(part)
        return cls(size, matrices, [s for own in shapes.values() for s in _stacks(size, own)])

    def sums(self, kpts: np.ndarray, real: bool) -> list[np.ndarray]:
        """Return H and S without their diagonal at home, as (k, row, column)."""
        reading = self._reading(None)
        places = np.ascontiguousarray(reading.places[..., 0]) if real else reading.places
        results = [np.empty((len(kpts), *places.shape)) for _ in range(self.matrices)]
        for points, matrix, parts in self._parts(kpts, reading):
            parts.take(places, axis=1, out=results[matrix][points], mode="clip")
        return results if real else [result.view(complex)[..., 0] for result in results]

    def real_sums(self, kpts: np.ndarray, centre: Inversion) -> list[np.ndarray]:
        """Return the same in the real form that a centre of inversion gives them."""
        reading = self._reading(centre)
        results = [np.empty((len(kpts), self.size, self.size)) for _ in range(self.matrices)]
        for points, matrix, parts in self._parts(kpts, reading):
            terms = parts.take(reading.places, axis=1, mode="clip")
            np.add(terms[..., 0], terms[..., 1], out=results[matrix][points])
        return results

    def _parts(
        self, kpts: np.ndarray, reading: _Reading
    ) -> Iterator[tuple[slice, int, np.ndarray]]:
        """Yield some of the points, the matrix, and its Re(iᵖ·z) there as (k, p·entry)."""
        count, entries = len(kpts), _entries(reading.stacks)
        phases = reading.phases(kpts)
        sums, stop = np.empty((self.matrices, 2 * count, entries)), 0
        sums[..., -1] = 0
        for stack, cells in zip(reading.stacks, reading.cells):
            pairs, _, width = stack.values[0].shape
            own = sums[..., stop : (stop := stop + pairs * width)]
            factors = phases.take(cells, axis=0).swapaxes(1, 2)
            for target, values in zip(own[::-1], stack.values[::-1]):
                np.matmul(factors, values, out=target.reshape(-1, pairs, width).swapaxes(0, 1))
            if stack.ratios is not None:
                np.multiply(own[1], stack.ratios, out=own[0])
        step = max(1, _SUMS_AT_ONCE // (32 * entries))
        for matrix, own in enumerate(sums.reshape(self.matrices, count, 2 * entries)):
            for start in range(0, count, step):
                some = own[start : start + step]
                parts = np.empty((len(some), 2, 2 * entries))
                parts[:, 0] = some
                np.negative(some, out=parts[:, 1])
                yield slice(start, start + step), matrix, parts.reshape(len(some), -1)

    def _reading(self, centre: Inversion | None) -> _Reading:
        key = b"" if centre is None else centre.partners.tobytes() + centre.cells.tobytes()
        if key not in self._readings:
            self._readings[key] = self._read(centre)
        return self._readings[key]

    def _read(self, centre: Inversion | None) -> _Reading:
        stacks = self.stacks if centre is None else list(_one_of_each(self.stacks, centre.partners))
        entries, stop = _entries(stacks), 0
        where = np.full((self.size, self.size), entries - 1)
        signs = np.ones(where.shape, np.int8)  # −1 for an entry that takes z*
        powers = np.zeros(where.shape, np.int8)  # of i, before z or z*
        steps: list[np.ndarray] = []
        for stack in stacks:
            rows, columns = stack.rows[:, :, None], stack.columns[:, None]
            start, stop = stop, stop + rows.size * columns.shape[2]
            own = np.arange(start, stop).reshape(*stack.rows.shape, -1)
            steps.append(2 * stack.shifts)
            copies, power = [(columns, rows, -1), (rows, columns, 1)], np.zeros((), int)
            if centre is not None:  # G has the factor i^(l′ − l), and G[σ, σ] = G*
                offsets = centre.cells[stack.rows[:, 0]] - centre.cells[stack.columns[:, 0]]
                steps[-1] += offsets.astype(int)[:, None]
                power, image = centre.l[columns] - centre.l[rows], centre.partners
                copies = [(image[a], image[b], -sign) for a, b, sign in copies] + copies
            for a, b, sign in copies:
                where[a, b], signs[a, b], powers[a, b] = own, sign, sign * power
        flat = np.concatenate([np.zeros((0, 3), int), *(own.reshape(-1, 3) for own in steps)])
        table, found = unique_shifts(flat)
        pieces = np.split(found, np.cumsum([own.size // 3 for own in steps], dtype=int))
        cells = [piece.reshape(own.shape[:2]) for piece, own in zip(pieces, steps)]

        def place(power: int) -> np.ndarray:
            return (signs * (powers + power) & 3).astype(int) * entries + where

        # Im z = Re(z/i), and the real form is Re G − (Im G)·σ.
        second = place(-1) if centre is None else place(1)[:, centre.partners]
        return _Reading(stacks, table, cells, np.stack([place(0), second], axis=2))


def _entries(stacks: list[_Stack]) -> int:
    """Return the number of sums, and one more that is zero, for atoms that are far apart."""
    return 1 + sum(stack.rows.size * stack.columns.shape[1] for stack in stacks)


def _one_of_each(stacks: list[_Stack], partners: np.ndarray) -> Iterator[_Stack]:
    """Leave out each pair of atoms whose image under inversion comes before it."""
    for stack in stacks:
        left, right = stack.rows[:, 0], stack.columns[:, 0]
        low, high = np.sort([partners[left], partners[right]], axis=0)
        if (kept := (left < low) | ((left == low) & (right <= high))).any():
            yield stack if kept.all() else stack.select(kept)


def _upper(group: Blocks) -> Iterator[Blocks]:
    """Yield those of the blocks and their partners whose first atom is not the later one."""
    left, right, shifts = group.left, group.right, group.shifts
    if len(own := np.flatnonzero(left <= right)):
        yield Blocks(left[own], right[own], shifts[own], [v[own] for v in group.values])
    if len(own := np.flatnonzero(left >= right)):
        yield Blocks(right[own], left[own], -shifts[own], [v[own].mT for v in group.values])


def _stacks(size: int, parts: list[Blocks]) -> Iterator[_Stack]:
    """Sort blocks of one shape by their pair, and the pairs by their number of cells."""
    keys = np.concatenate([part.left.astype(np.int64) * size + part.right for part in parts])
    order = np.argsort(keys, kind="stable")
    keys, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    classes = np.log2(counts).astype(int)
    groups = [np.flatnonzero(classes == c) for c in np.unique(classes)]
    starts, ends = np.empty(len(keys), int), [0]
    for pairs in groups:
        most = counts[pairs].max()
        starts[pairs] = ends[-1] + most * np.arange(len(pairs))
        ends.append(ends[-1] + most * len(pairs))
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order)) + np.repeat(starts - first, counts)

    height, width = parts[0].values[0].shape[1:]
    shifts, stop = np.zeros((ends[-1], 3), int), 0
    tables = [np.zeros((ends[-1], height, width)) for _ in parts[0].values]
    for part in parts:
        own = slots[stop : (stop := stop + len(part.left))]
        shifts[own] = part.shifts
        for table, blocks in zip(tables, part.values):
            table[own] = blocks
    for pairs, start, stop in zip(groups, ends, ends[1:]):
        left, right = np.divmod(keys[pairs, None], size)
        values = [table[start:stop].reshape(len(pairs), -1, height * width) for table in tables]
        ratios = _ratios(*values) if len(values) == 2 else None
        yield _Stack(
            left + np.arange(height),
            right + np.arange(width),
            shifts[start:stop].reshape(len(pairs), -1, 3),
            values if ratios is None else values[1:],
            ratios,
        )


def _ratios(h: np.ndarray, s: np.ndarray) -> np.ndarray | None:
    """Return H/S if it is the same in all cells, as Wolfsberg and Helmholz's formula makes it."""
    ratios = np.einsum("pce,pce->pe", h, s) / np.einsum("pce,pce->pe", s, s).clip(1e-300)
    rest = s * ratios[:, None]
    rest -= h
    return ratios.ravel() if max(rest.max(), -rest.min()) < _PROPORTIONAL else None


def unique_shifts(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, the home cell always among them, and each row's index there."""
    axes = np.zeros((3, len(shifts) + 1), int)
    axes[:, 1:] = shifts.T
    low = axes.min(axis=1)
    shape = tuple(axes.max(axis=1) - low + 1)
    keys = np.ravel_multi_index(axes - low[:, None], shape)
    if np.prod(shape) > 8 * len(keys):
        keys, cells = np.unique(keys, return_inverse=True)
    else:  # counting is quicker than sorting
        present = np.bincount(keys) > 0
        keys, cells = np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
    return np.column_stack(np.unravel_index(keys, shape)) + low, cells[1:]
