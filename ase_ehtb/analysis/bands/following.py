"""Follow levels along a parameter: through true crossings, and apart at avoided ones.

Overlaps match the states of one step to those of the next. Where that makes two levels change
places, the step is divided until their gap is seen to close, or they are seen to turn away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_DIVISIONS = 24  # in depth
_MARGIN = 0.01  # an estimated gap must lie this far under the tolerance to need no closer look


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The states at one value of the parameter."""

    place: float
    energies: np.ndarray  # (level,), eV, ascending
    vectors: np.ndarray  # (basis, level), orthonormal
    keys: np.ndarray | None = None  # (basis,) integers that name the rows, if the basis changes

    def overlaps(self, other: "Eigenbasis") -> np.ndarray:
        """Return ⟨these states|the other's⟩."""
        if self.keys is None or other.keys is None:
            return self.vectors.conj().T @ other.vectors
        _, own, theirs = np.intersect1d(self.keys, other.keys, return_indices=True)
        return self.vectors[own].conj().T @ other.vectors[theirs]


def lowdin(vectors: np.ndarray) -> np.ndarray:
    """Return S^½·c for a complete set of eigenvectors c. It has all of their symmetry."""
    values, axes = np.linalg.eigh(vectors.conj().T @ vectors)
    return vectors @ (axes / np.sqrt(values)) @ axes.conj().T


def follow(
    start: Eigenbasis, end: Eigenbasis, solve: Callable[[float], Eigenbasis], tolerance: float
) -> tuple[np.ndarray, Eigenbasis]:
    """Return the level of `end` that each level of `start` becomes, and the next step's start.

    `solve` gives the states in between. A gap under `tolerance` (eV) counts as closed.
    """
    order, pending = np.arange(len(start.energies)), [(end, 0)]
    while pending:
        end, depth = pending.pop()
        step = _Step(start, end, tolerance)
        share = step.doubt() if depth < _MOST_DIVISIONS else None
        if share is None:
            order, start = step.targets[order], step.arrival()
        else:
            middle = solve(start.place + share * (end.place - start.place))
            pending += [(end, depth + 1), (middle, depth + 1)]
    return order, start


def _multiplets(energies: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each level's multiplet, and each multiplet's first level."""
    opens = np.diff(energies, prepend=-np.inf) > tolerance
    return opens.cumsum() - 1, np.flatnonzero(opens)


class _Step:
    """The best match between the states of two eigenbases."""

    def __init__(self, start: Eigenbasis, end: Eigenbasis, tolerance: float) -> None:
        self.start, self.end, self.tolerance = start, end, tolerance
        self.overlaps = start.overlaps(end)
        self.before, rows = _multiplets(start.energies, tolerance)
        self.after, columns = _multiplets(end.energies, tolerance)
        arriving = np.add.reduceat(np.abs(self.overlaps) ** 2, columns, axis=1)
        self.arriving = arriving[:, self.after]
        # Summed over both multiplets, a weight owes nothing to the eigensolver's choices.
        self.weights = np.add.reduceat(self.arriving, rows, axis=0)[self.before]

    @cached_property
    def targets(self) -> np.ndarray:
        """The level that each becomes. The logarithm forbids a match of unlike symmetries."""
        levels = np.arange(len(self.weights))
        score = np.log(self.weights + 1e-14) + 1e-4 * self.arriving
        score -= 1e-9 * ((levels[:, None] - levels) / len(levels)) ** 2
        return linear_sum_assignment(score, maximize=True)[1]

    def doubt(self) -> float | None:
        """Return the share of the step at which to look closer; `None` if the match is sure."""
        targets, after = self.targets, self.after[self.targets]
        low, high = np.nonzero((self.before[:, None] < self.before) & (after[:, None] > after))
        first = self.start.energies[high] - self.start.energies[low]
        last = self.end.energies[targets[low]] - self.end.energies[targets[high]]
        mixing = np.maximum(self.weights[low, targets[high]], self.weights[high, targets[low]])
        gaps = 2 * np.sqrt(mixing) * first * last / (first + last)  # of two levels on their own
        shares = np.sort((first / (first + last))[gaps > _MARGIN * self.tolerance])
        if len(shares):
            return float(shares[len(shares) // 2].clip(1e-3, 1 - 1e-3))

        # A multiplet that splits must be seen to go to all the levels that it is matched with.
        pairs = self.before * len(after) + after
        _, pair, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        sizes = np.bincount(self.before)[self.before], np.bincount(after)[after]
        weak = self.weights[np.arange(len(after)), targets] < counts[pair] - 0.5
        kept = (np.abs(self.overlaps) ** 2).sum(axis=1) > 0.9  # plane waves lose their top bands
        whole = np.bincount(self.before, ~kept)[self.before] == 0
        return 0.5 if (weak & whole & (sizes[0] != sizes[1])).any() else None

    def arrival(self) -> Eigenbasis:
        """Return the end, with each multiplet's states turned to resemble those that arrive."""
        vectors, sources = self.end.vectors.astype(self.overlaps.dtype), np.argsort(self.targets)
        for multiplet in np.flatnonzero(np.bincount(self.after) > 1):
            own = np.flatnonzero(self.after == multiplet)
            left, _, right = np.linalg.svd(self.overlaps[np.ix_(sources[own], own)])
            vectors[:, own] = vectors[:, own] @ (left @ right).conj().T
        return replace(self.end, vectors=vectors)
