"""The linear tetrahedron method, and its like for triangles and segments.

A state's weight comes from the simplices that have its k-point as a corner. The usual split
of a mesh cell breaks the point group, so all its rotated copies are averaged.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.geometry import minkowski_reduce
from scipy import sparse

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.kspace.symmetry import Symmetry

_FLAT = 1e-6  # of an interval; a simplex this flat lies on one side of every edge

Piece = tuple[np.ndarray, list[Any]]  # origin; coefficients, highest power first


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The simplices around any point of a mesh."""

    points: np.ndarray  # (k, 3) mesh addresses of the computed points
    mapping: np.ndarray  # the computed point at each address, as a 3D array
    offsets: np.ndarray  # (simplex, other corner, 3) mesh steps
    volumes: np.ndarray  # (simplex,), summing to 1

    @classmethod
    def of(cls, kset: KSet, symmetry: Symmetry) -> "Neighbourhood":
        """Return the simplices of a mesh, averaged over the operations that keep it."""
        assert kset.mesh is not None and kset.mapping is not None
        size = np.array(kset.mesh.size)
        split = _split(np.linalg.inv(symmetry.lattice).T / size[:, None], size > 1)
        rotations = kset.mesh.keeping(symmetry).rotations
        turns = np.rint(rotations * size / size[:, None]).astype(int)
        images = (split[None] @ turns[:, None]).reshape(-1, *split.shape[1:])
        keys = np.sort(np.ravel_multi_index(np.moveaxis(images, -1, 0), size, mode="wrap"))
        keys, counts = np.unique(keys, axis=0, return_counts=True)
        offsets = np.stack(np.unravel_index(keys, size), axis=-1)
        points = np.rint((kset.points - kset.mesh.points_at(np.array(0))) * size).astype(int)
        return cls(points, kset.mapping.reshape(size), offsets, counts / counts.sum())

    def around(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the distinct simplices at some points.

        For each: its point's place in `rows`; its corners (corner, simplex), that point first;
        and its share of the point's weight.
        """
        addresses = (self.points[rows, None, None] + self.offsets) % self.mapping.shape
        others = np.sort(self.mapping[tuple(np.moveaxis(addresses, -1, 0))])
        places = np.repeat(np.arange(len(rows)), len(self.offsets))
        table = np.vstack([others.reshape(len(places), -1).T, places])
        order = np.lexsort(table)
        table = table[:, order]
        first = np.flatnonzero(np.diff(table, axis=1, prepend=-1).any(axis=0))
        volumes = np.add.reduceat(np.tile(self.volumes, len(rows))[order], first)
        places = table[-1, first]
        return places, np.vstack([rows[places], table[:-1, first]]), volumes


def _split(steps: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Return the simplices that meet at the origin, cut along the cell's shortest diagonal."""
    # Rounding the metric lets ties fall the same way however the cell is turned.
    metric = steps @ steps.T
    scale = np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    lengths = np.exp(np.round(np.log(metric.diagonal() / metric[0, 0]) / 2, 7))
    steps = np.linalg.cholesky(np.round(metric / scale, 7)) * lengths[:, None]
    axes = np.asarray(minkowski_reduce(steps, sampled)[1])[sampled]
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(axes) - 1)])
    diagonals = np.round(np.linalg.norm(signs @ axes @ steps, axis=1), 5)
    axes = axes * signs[diagonals.argmin(), :, None]
    simplices = []
    for order in itertools.permutations(axes):
        corners = np.cumsum([np.zeros(3, int), *order], axis=0)
        simplices += [np.delete(corners - own, i, axis=0) for i, own in enumerate(corners)]
    return np.array(simplices)


def runs(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranges from each `first` joined together, and where each starts and ends."""
    pointers = np.append(0, np.cumsum(counts))
    return np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], counts), pointers


def corner_shares(
    energies: np.ndarray, weights: np.ndarray, states: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return the weight of each state (row) between the energies j − 1 and j (column j).

    Column 0 holds all below 0. `energies` is (corner, simplex), and each simplex gives
    `weights` to the state at its first corner, spread as that corner's barycentric coordinate.
    """
    own, e = energies[0], _sorted(list(energies))
    flat = e[-1] - e[0] < _FLAT
    edges = [np.ceil(np.where(flat, own, x) - 0.3 * _FLAT).clip(0, shape[1]).astype(int) for x in e]
    low, high = np.full(shape[0], shape[1]), np.zeros(shape[0], int)
    np.minimum.at(low, states, edges[0])
    np.maximum.at(high, states, edges[-1])
    counts = high + 1 - low
    columns, pointers = runs(low, counts)
    base = (pointers[:-1] - low)[states]

    # A simplex counts in full above its top corner, and in part at the edges that cut it.
    partial = np.zeros(len(columns))
    for piece, (start, stop) in enumerate(itertools.pairwise(edges)):
        cut = np.flatnonzero(stop > start)
        lengths = stop[cut] - start[cut]
        origin, coefficients = _piece([x[cut] for x in e], own[cut], piece)
        places = runs(start[cut] + base[cut], lengths)[0]
        x = (places - np.repeat(base[cut], lengths)) - np.repeat(origin, lengths)
        values = np.zeros(len(x))
        for power, coefficient in enumerate(coefficients):
            if power:
                values *= x
            if np.ndim(coefficient) or coefficient:
                values += np.repeat(coefficient * weights[cut], lengths)
        partial += np.bincount(places, values, len(columns))
    # `partial` is zero at each state's last edge, so no difference spans two states.
    data = np.diff(partial, prepend=0.0) + np.bincount(base + edges[-1], weights, len(columns))
    data[columns == shape[1]] = 0
    return sparse.csr_array((data.clip(0), columns.clip(max=shape[1] - 1), pointers), shape)


def negative_share(corners: list[np.ndarray]) -> np.ndarray:
    """Return the part of each simplex where a linear function is negative, from its corners."""
    e = _sorted([corner.ravel() for corner in corners])
    share = (e[-1] < 0).astype(float)
    for piece, (low, high) in enumerate(itertools.pairwise(e)):
        cut = np.flatnonzero((low < 0) & (high >= 0))
        origin, coefficients = _piece([x[cut] for x in e], None, piece)
        values = coefficients[0]
        for coefficient in coefficients[1:]:
            values = coefficient - values * origin
        share[cut] = values
    return share.reshape(corners[0].shape)


def _sorted(rows: list[np.ndarray]) -> list[np.ndarray]:
    network = {
        2: [(0, 1)],
        3: [(0, 1), (1, 2), (0, 1)],
        4: [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)],
    }
    for i, j in network[len(rows)]:
        rows[i], rows[j] = np.minimum(rows[i], rows[j]), np.maximum(rows[i], rows[j])
    return rows


def _piece(e: list[np.ndarray], own: np.ndarray | None, piece: int) -> Piece:
    """Return the share of the corner at `own` below an energy between e[piece] and the next.

    With no corner, return the share of the whole simplex.
    Corners of equal energy have equal shares, so it does not matter which of them is chosen.
    """
    if piece == 0:
        return _tip(e, own)
    if piece == len(e) - 2:
        origin, rest = _tip(e[::-1], own)
        return origin, [*(-coefficient for coefficient in rest[:-1]), 1.0]
    return _waist(e, own)


def _tip(e: list[np.ndarray], own: np.ndarray | None) -> Piece:
    """The part cut off at the corner e[0] is a small simplex, of volume Π x/(e_j − e_0)."""
    rises = [x - e[0] for x in e[1:]]
    rises = [np.copysign(np.maximum(np.abs(rise), 1e-12), rises[-1]) for rise in rises]
    volume = 1 / np.prod(rises, axis=0)
    if own is None:
        return e[0], [volume, *[0.0] * (len(e) - 1)]
    at_tip = own == e[0]
    slope = np.where(at_tip, -sum(1 / rise for rise in rises), 1 / (own - e[0] + at_tip))
    return e[0], [volume * slope, volume * len(e) * at_tip, *[0.0] * (len(e) - 1)]


def _waist(e: list[np.ndarray], own: np.ndarray | None) -> Piece:
    """Between its middle corners a tetrahedron's lower part is three smaller ones.

    Blöchl, Jepsen and Andersen's formulae, as a polynomial in x = energy − e[1].
    """
    a, b, c = e[1] - e[0], e[2] - e[1], e[3] - e[1]
    b = np.maximum(b, 1e-12)
    c = np.maximum(c, b)
    ab, ac = 1 / (a + b), 1 / (a + c)
    k1, k2, k3 = ab * ac, ab * ac / b, ac / (b * c)
    volumes: list[tuple[Any, ...]] = [  # coefficients from x³ down
        (0.0, k1, 2 * a * k1, a * a * k1),
        (-k2, (b - a) * k2, a * b * k2, 0.0),
        (-k3, c * k3, 0.0, 0.0),
    ]
    if own is None:
        return e[1], [sum(column) for column in zip(*volumes)]
    f0 = (own == e[0]) * 1.0
    f1 = (own == e[1]) * (1 - f0)
    f2 = (own == e[2]) * (1 - f0 - f1)
    f3 = 1 - f0 - f1 - f2
    # The corner's coordinate, value + slope·x, where the energy cuts the edges 02, 03, 12, 13.
    s02, s03, s12, s13 = (f2 - f0) * ab, (f3 - f0) * ac, (f2 - f1) / b, (f3 - f1) / c
    v02, v03 = f0 + a * s02, f0 + a * s03
    # The sum of that coordinate over the four corners of each part.
    slopes = s02 + s03, s02 + s03 + s12, s03 + s12 + s13
    values = f0 + f1 + v02 + v03, 2 * f1 + v02 + v03, 3 * f1 + v03
    total = [np.zeros(len(own)) for _ in range(5)]
    for volume, slope, value in zip(volumes, slopes, values):
        for power, coefficient in enumerate(volume):
            if isinstance(coefficient, np.ndarray):
                total[power] += coefficient * slope
                total[power + 1] += coefficient * value
    return e[1], [*total]
