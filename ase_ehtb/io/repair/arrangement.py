"""Choosing which pieces are there in a supercell: by the rules, and spread evenly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from scipy.sparse import coo_array, csr_array

from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.repair.alternatives import Alternatives
from ase_ehtb.io.repair.program import Program
from ase_ehtb.structure.neighbors import find_pairs

_UNFILLED = 3.0  # the cost of an empty place or a lost bond, against 1 for a wrong count
_TRIED = 8  # the most crowded pieces, and the emptiest places, that a step of spreading tries
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Tiling:
    """A supercell, as a lower triangular matrix of whole numbers."""

    matrix: np.ndarray

    @classmethod
    def roundest(cls, cell: np.ndarray, repeats: int) -> "Tiling":
        """Return the supercell of this many cells whose images lie furthest apart."""
        divisors = [n for n in range(1, repeats + 1) if repeats % n == 0]
        shapes = [(a, c, repeats // (a * c)) for a, c in product(divisors, divisors)]
        rows = [
            np.c_[np.tile((a, c, f), (a * a * c, 1)), np.indices((a, a, c)).reshape(3, -1).T]
            for a, c, f in shapes
            if a * c * f == repeats
        ]
        left = np.concatenate(rows)
        steps = (np.indices((13, 13, 13)).reshape(3, -1).T - 6) @ minkowski_reduce(cell)[1]
        lengths = np.round(np.linalg.norm(steps @ cell, axis=1), 6)
        for x, y, z in steps[np.argsort(lengths, kind="stable")[1:]]:
            a, c, f, b, d, e = left.T
            rest = y - z // f * e
            holds = (z % f == 0) & (rest % c == 0) & ((x - z // f * d - rest // c * b) % a == 0)
            left = left if holds.all() else left[~holds]
            if len(left) == 1:
                break
        a, c, f, b, d, e = left[0]
        return cls(np.array([[a, 0, 0], [b, c, 0], [d, e, f]]))

    @property
    def cells(self) -> np.ndarray:
        """The (cell, 3) cells that it holds."""
        return np.indices(np.diag(self.matrix).tolist()).reshape(3, -1).T

    def index(self, shifts: np.ndarray) -> np.ndarray:
        """Return the rows of `cells` of which these cells are images."""
        for axis in (2, 1, 0):
            shifts = shifts - shifts[..., [axis]] // self.matrix[axis, axis] * self.matrix[axis]
        return np.ravel_multi_index(tuple(np.moveaxis(shifts, -1, 0)), np.diag(self.matrix))

    def vectors(self, cell: np.ndarray) -> np.ndarray:
        """Return its short, right-handed cell vectors; a single cell stays as it is."""
        vectors = self.matrix @ cell
        if not np.tril(self.matrix, -1).any():
            return vectors
        vectors = np.array(minkowski_reduce(vectors)[0])
        return vectors * np.sign(np.linalg.det(vectors) * np.linalg.det(cell))


def arrange(
    options: Alternatives, tiling: Tiling, counts: np.ndarray, given: dict[int, bool] | None = None
) -> np.ndarray:
    """Return which pieces are there, (piece, cell), with `counts` of each kind or nearly so.

    Pieces that are `given` as there or not stay so, whatever the rules say.
    """
    repeats = len(tiling.cells)
    kinds = np.repeat(options.kinds, repeats)
    matrix, low, high = _rules(options, tiling)
    program = Program()
    for _ in kinds:
        program.variable()
    for row, (start, end) in enumerate(zip(matrix.indptr, matrix.indptr[1:])):
        terms = list(zip(matrix.indices[start:end], matrix.data[start:end]))
        program.require(terms, low[row] if low[row] <= 0 else -np.inf, high[row])
        if low[row] > 0:
            program.prefer(terms, low[row], np.inf, _UNFILLED)
    for kind, count in enumerate(counts):
        program.prefer([(int(i), 1) for i in np.flatnonzero(kinds == kind)], count, count, 1)
    held = {p * repeats + c: float(x) for p, x in (given or {}).items() for c in range(repeats)}
    for index, value in held.items():
        program.prefer([(index, 1)], value, value, 10 * _UNFILLED)
    solution = program.solve()
    there = np.zeros(len(kinds)) if solution is None else solution[0][: len(kinds)]
    there[list(held)] = list(held.values())

    def faults(state: np.ndarray) -> np.ndarray:
        sums = matrix @ state
        return np.maximum(np.maximum(low - sums, sums - high), 0)

    crowding, rivals = _crowding(options, tiling), _rivals(options, tiling)
    for _ in range(_MOST_STEPS):
        field, before = crowding @ there, faults(there)
        for state in _exchanges(there, field, kinds, rivals):
            better = state @ (crowding @ state) < there @ field - 1e-9
            if better and np.all(faults(state) <= before) and np.all((state == there)[list(held)]):
                there = state
                break
        else:
            break
    return there.reshape(-1, repeats) > 0.5


def build(options: Alternatives, tiling: Tiling, there: np.ndarray) -> Crystal:
    """Return the supercell that holds the fixed atoms and these pieces."""
    crystal, cells = options.crystal, tiling.cells
    present = np.repeat(options.fixed[:, None], len(cells), axis=1)
    for piece, chosen in zip(options.pieces, there):
        present[piece.atoms, tiling.index(cells[chosen, None] + piece.shifts)] = True
    atoms, homes = np.nonzero(present)
    if len(cells) == 1:
        return crystal.subset(atoms)
    vectors = tiling.vectors(crystal.cell)
    positions = (crystal.positions[atoms] + cells[homes]) @ crystal.cell @ np.linalg.inv(vectors)
    positions -= np.floor(positions + 1e-9)
    return replace(crystal.subset(atoms), cell=vectors, positions=positions)


def _rules(options: Alternatives, tiling: Tiling) -> tuple[csr_array, np.ndarray, np.ndarray]:
    """Return each rule in each cell, as a matrix on the pieces in each cell, and its limits."""
    cells, rules = tiling.cells, options.rules
    n = len(cells)
    terms = [(r, p, *shift, f) for r, rule in enumerate(rules) for (p, shift), f in rule.terms]
    table = np.array(terms, dtype=int).reshape(-1, 6)
    rows = table[:, :1] * n + np.arange(n)
    columns = table[:, 1:2] * n + tiling.index(table[:, None, 2:5] + cells)
    entries = np.repeat(table[:, 5], n).astype(float), (rows.ravel(), columns.ravel())
    matrix = coo_array(entries, shape=(len(rules) * n, len(options.pieces) * n)).tocsr()
    low, high = np.repeat(np.reshape([(r.low, r.high) for r in rules], (-1, 2)), n, axis=0).T
    return matrix, low, high


def _rivals(options: Alternatives, tiling: Tiling) -> list[np.ndarray]:
    cells, found = tiling.cells, []
    for rivals in options.rivals:
        table = np.array([(piece, *shift) for piece, shift in sorted(rivals)], dtype=int)
        table = table.reshape(-1, 4)
        found += list(table[:, 0] * len(cells) + tiling.index(cells[:, None] + table[:, 1:]))
    return found


def _crowding(options: Alternatives, tiling: Tiling) -> csr_array:
    """Return a repulsion between pieces of one formula, which fades over their usual distance."""
    crystal, cells = options.crystal, tiling.cells
    pieces, vectors = options.pieces, tiling.vectors(crystal.cell)
    centres = np.array([(crystal.positions[p.atoms] + p.shifts).mean(axis=0) for p in pieces])
    places = ((centres[:, None] + cells) @ crystal.cell).reshape(-1, 3)
    names = [" ".join(sorted(crystal.site(atom).element for atom in p.atoms)) for p in pieces]
    formulas, total = np.repeat(names, len(cells)), csr_array((len(places), len(places)))
    for name in sorted(set(names)):
        which = np.flatnonzero(formulas == name)
        spacing = (abs(np.linalg.det(vectors)) / len(which)) ** (1 / 3)
        pairs = find_pairs(Atoms(positions=places[which], cell=vectors, pbc=True), 4 * spacing)
        energies = np.round(np.exp(-1.5 * pairs.distances / spacing) - np.exp(-6), 9)
        total += coo_array((energies, (which[pairs.first], which[pairs.second])), shape=total.shape)
    return csr_array(total + total.T)


def _exchanges(
    there: np.ndarray, field: np.ndarray, kinds: np.ndarray, rivals: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Yield the states in which a crowded piece has moved, trading places with its rivals."""
    order = np.argsort(np.round(field, 7), kind="stable")
    for kind in range(kinds.max() + 1):
        own = order[kinds[order] == kind]
        for old, new in product(own[there[own] > 0][::-1][:_TRIED], own[there[own] == 0][:_TRIED]):
            state = there.copy()
            state[[old, new]] = 0, 1
            for other in rivals[new][state[rivals[new]] > 0]:
                free = rivals[old][(kinds[rivals[old]] == kinds[other]) & (state[rivals[old]] == 0)]
                if not len(free):
                    break
                state[[other, free[0]]] = 0, 1
            else:
                yield state
