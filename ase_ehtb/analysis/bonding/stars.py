"""Bonds with their images under the operations that reduced a mesh.

A bond's share of a state at a rotated k-point is its image's share at the computed point. So
sums over the computed points are made for every image, and then averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ase_ehtb.analysis.bonding.bonds import distinct, images
from ase_ehtb.basis.harmonics import shell_rotations
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.orbitals import Orbitals

_NUMBERS_AT_ONCE = 30_000  # keeps the work arrays in the cache


@dataclass(frozen=True, eq=False)
class Star:
    """Some bonds that have the same orbitals at their ends, and all their images.

    A block has a row for each orbital μ of atom i and a column for each ν of atom j. A state's
    block of the density matrix is c_μ*·c_ν·exp(2πi k·shift).
    """

    chosen: np.ndarray  # (bond,) where these bonds stand in the list that was asked for
    bonds: np.ndarray  # (image, 5)
    places: np.ndarray  # (operation, bond), each bond's images among `bonds`
    left: np.ndarray  # (image, μ) rows of the model
    right: np.ndarray  # (image, ν)
    kinds: tuple[np.ndarray, np.ndarray]  # of the orbitals at each end
    rotations: np.ndarray  # (operation, 3, 3), Cartesian, the identity first
    spinors: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        """(image, μ, ν)."""
        return *self.left.shape, self.right.shape[1]

    def _phases(self, kpts: np.ndarray) -> np.ndarray:
        """Return exp(2πi k·shift) as (k, image), and real if it can be."""
        phases = np.exp(2j * np.pi * (kpts @ self.bonds[:, 2:].T))
        return phases.real if np.abs(phases.imag).max() < 1e-12 else phases

    def _batches(self, vectors: np.ndarray) -> list[slice]:
        step = _NUMBERS_AT_ONCE // (vectors[:, 0].size * max(self.shape[1:])) + 1
        return [slice(start, start + step) for start in range(0, len(self.bonds), step)]

    def density(self, kpts: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the blocks (image, μ, ν) summed over states (k, orbital, band)."""
        phases, parts = self._phases(kpts), []
        for some in self._batches(vectors):
            blocks = vectors[:, self.left[some]].conj() @ vectors[:, self.right[some]].mT
            parts.append(np.einsum("kb,kbij->bij", phases[:, some], blocks))
        return np.concatenate(parts)

    def products(self, kpts: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return each state's blocks (k, band, image, μ, ν)."""
        states = vectors.mT
        right = states[:, :, self.right] * self._phases(kpts)[:, None, :, None]
        return states[:, :, self.left, None].conj() * right[:, :, :, None]

    def shares(self, kpts: np.ndarray, vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Return 2·Re Σ block·`matrix` for each state, as (k, image, band)."""
        phases, parts = self._phases(kpts), []
        for some in self._batches(vectors):
            weights = 2 * matrix[some] * phases[:, some, None, None]
            pulled = weights @ vectors[:, self.right[some]]
            parts.append(np.einsum("kbin,kbin->kbn", vectors[:, self.left[some]].conj(), pulled))
        return np.concatenate(parts, axis=1).real

    def turns(self, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices (rotation, orbital, orbital) that turn the orbitals at each end."""
        left, right = (_turns(kinds, rotations, self.spinors) for kinds in self.kinds)
        return left, right

    @cached_property
    def _own_turns(self) -> tuple[np.ndarray, np.ndarray]:
        return self.turns(self.rotations)

    def average(self, blocks: np.ndarray) -> np.ndarray:
        """Turn blocks (…, image, μ, ν) into their symmetry average (…, bond, μ, ν)."""
        if len(self.places) == 1:
            return blocks[..., self.places[0], :, :]
        operations = zip(self.places, *self._own_turns)
        parts = (a.T @ blocks[..., places, :, :] @ b.conj() for places, a, b in operations)
        return sum(parts, start=next(parts)) / len(self.places)

    def spread(self, blocks: np.ndarray) -> np.ndarray:
        """Turn symmetric blocks (bond, μ, ν) into those of all the images."""
        spread = np.empty(self.shape, blocks.dtype)
        for places, a, b in zip(self.places, *self._own_turns):
            spread[places] = a.conj() @ blocks @ b.T
        return spread


def stars_of(orbitals: Orbitals, bonds: np.ndarray, symmetry: Symmetry) -> list[Star]:
    """Split bonds between atoms that have orbitals into stars."""
    order = np.argsort(orbitals.atoms, kind="stable")
    starts = np.searchsorted(orbitals.atoms[order], np.arange(len(symmetry.positions) + 1))
    kinds, known = orbitals.kinds[order].tolist(), dict[tuple[int, ...], int]()
    layouts = np.array(
        [known.setdefault(tuple(kinds[a:b]), len(known)) for a, b in pairwise(starts)]
    )
    keys = layouts[bonds[:, 0]] * len(known) + layouts[bonds[:, 1]]
    stars = []
    for key in np.unique(keys):
        chosen = np.flatnonzero(keys == key)
        own, places = distinct(images(bonds[chosen], symmetry))
        left, right = (
            order[starts[ends, None] + np.arange(starts[ends[0] + 1] - starts[ends[0]])]
            for ends in own[:, :2].T
        )
        ends = orbitals.kinds[left[0]], orbitals.kinds[right[0]]
        stars.append(
            Star(chosen, own, places, left, right, ends, symmetry.cartesian, orbitals.spinors)
        )
    return stars


def in_order(stars: Sequence[Star], parts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the entries of each star's array (bond, …) in the order that was asked for."""
    entries = [entry for part in parts for entry in part]
    places = np.concatenate([np.zeros(0, int), *(star.chosen for star in stars)])
    return [entries[index] for index in np.argsort(places)]


def _turns(kinds: np.ndarray, rotations: np.ndarray, spinors: bool) -> np.ndarray:
    """Return how rotations mix one atom's orbitals. A lone orbital stays as it is."""
    turns = np.zeros((len(rotations), len(kinds), len(kinds)), complex if spinors else float)
    for l, shells in Orbitals(np.zeros_like(kinds), kinds, spinors=spinors).multiplets.items():
        for rows in shells:
            turns[:, rows[:, None], rows] = shell_rotations(l, rotations, spinors)
    return turns
