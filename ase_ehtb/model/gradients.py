"""Derivatives of an energy with respect to positions and strain."""

from dataclasses import dataclass

import numpy as np

from ase_ehtb.structure.neighbors import Pairs


@dataclass(frozen=True, eq=False)
class Weights:
    """The derivatives of an energy with respect to the entries of a model."""

    on_h: np.ndarray  # (term,), in the order of the hoppings
    on_s: np.ndarray  # (term,)
    on_site: np.ndarray  # (orbital,), for the diagonal of H


@dataclass(frozen=True, eq=False)
class Gradient:
    """∂E/∂r of each atom, and ∂E/∂ε for a strain of the cell and its atoms."""

    positions: np.ndarray  # (atom, 3), eV/Å
    strain: np.ndarray  # (3, 3), eV

    @classmethod
    def zero(cls, count: int) -> "Gradient":
        """Return the gradient of a constant, for `count` atoms."""
        return cls(np.zeros((count, 3)), np.zeros((3, 3)))

    @classmethod
    def from_pairs(cls, count: int, pairs: Pairs, slopes: np.ndarray) -> "Gradient":
        """Collect the derivatives (pair, 3) with respect to each pair's vector."""
        columns = [
            np.bincount(pairs.second, axis, count) - np.bincount(pairs.first, axis, count)
            for axis in slopes.T
        ]
        return cls(np.column_stack(columns).astype(float), pairs.vectors.T @ slopes)

    def __add__(self, other: "Gradient") -> "Gradient":
        return Gradient(self.positions + other.positions, self.strain + other.strain)
