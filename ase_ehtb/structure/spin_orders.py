"""The distinct collinear orders of some atoms' moments, in their cell and in doubled cells."""

import itertools
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.structure.neighbors import Pairs, find_pairs, periodic_cell

_REACH = 2.3  # spacings of the magnetic atoms; orders that agree this far out count as one
_SAME_SHELL = 0.005  # spacings
_ALL_UP_TO = 12  # magnetic atoms, of which every pattern is listed
_DRAWS = 500


@dataclass(frozen=True, eq=False)
class SpinOrder:
    """A sign for each magnetic atom. With a wave vector, the next cell has the opposite ones."""

    signs: np.ndarray  # (magnetic atom,), ±1
    q: np.ndarray  # (3,), each 0 or ½


def spin_orders(atoms: Atoms, types: np.ndarray, doubled: bool) -> list[SpinOrder]:
    """Return the orders of `atoms`, which are all magnetic, but for the ferromagnet.

    Two orders are one if each shell of neighbours has as many parallel pairs in both. The
    likeliest ground states come first: those that are lowest most often in Heisenberg models with
    random couplings, which fall with the distance and are mostly antiferromagnetic.
    """
    spacing = _spacing(atoms)
    pairs = find_pairs(atoms, _REACH * spacing)
    if not len(pairs):
        return []
    shells = _shells(pairs, types, _SAME_SHELL * spacing)
    strengths = np.exp(-1.4 * (pairs.distances @ shells) / shells.sum(axis=0) / spacing)
    couplings = np.random.default_rng(0).normal(0.5, 1, (_DRAWS, len(strengths))) * strengths
    waves = itertools.product(
        *[(0, 0.5) if periodic and doubled else (0,) for periodic in atoms.pbc]
    )
    orders, rows = [], []
    for q in np.array(sorted(waves, key=lambda wave: (sum(wave), wave[::-1]))):
        phases = np.cos(2 * np.pi * pairs.shifts @ q).round()
        patterns = _patterns(len(atoms), pairs, phases * (couplings[:50] @ shells.T))
        rows.append((patterns[:, pairs.first] * patterns[:, pairs.second] * phases) @ shells)
        orders += [SpinOrder(signs, q) for signs in patterns]
    first = np.sort(np.unique(np.vstack(rows), axis=0, return_index=True)[1])
    wins = np.bincount((np.vstack(rows)[first] @ couplings.T).argmin(axis=0), minlength=len(first))
    # A doubled cell costs far more, so its order must be twice as likely.
    scores = (wins + 0.5) / [1 + orders[index].q.any() for index in first]
    return [orders[index] for index in first[np.argsort(-scores, kind="stable")] if index]


def _spacing(atoms: Atoms) -> float:
    """Return the typical distance between the atoms; in a molecule, one that reaches them all."""
    if not atoms.pbc.any():
        return float(np.linalg.norm(np.ptp(atoms.positions, axis=0))) / 2 + 1e-3
    volume = abs(np.linalg.det(periodic_cell(atoms))) / len(atoms)
    spacing = volume ** (1 / atoms.pbc.sum())
    while not len(pairs := find_pairs(atoms, 2 * spacing)):
        spacing *= 2
    return float(max(spacing, pairs.distances.min()))


def _shells(pairs: Pairs, types: np.ndarray, tolerance: float) -> np.ndarray:
    """Return whether each pair is in each shell of like pairs, as numbers (pair, shell)."""
    order = np.argsort(pairs.distances)
    ranks = np.cumsum(np.diff(pairs.distances[order], prepend=0) > tolerance)[np.argsort(order)]
    keys = np.column_stack([ranks, np.sort([types[pairs.first], types[pairs.second]], axis=0).T])
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(float)


def _patterns(count: int, pairs: Pairs, couplings: np.ndarray) -> np.ndarray:
    """Return signs (pattern, atom), parallel first. Of many atoms, just some likely ones."""
    if count <= _ALL_UP_TO:
        return np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=count - 1)])
    patterns = [np.ones(count, int)]
    for own in couplings:
        matrix = np.zeros((count, count))
        np.add.at(matrix, (pairs.first, pairs.second), own)
        signs = np.where(np.linalg.eigh(matrix + matrix.T)[1][:, 0] > -1e-9, 1, -1)
        patterns.append(signs * signs[0])
    return np.array(patterns)
