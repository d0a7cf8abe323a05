"""The levels beside a k-point, by perturbation theory from one solution there."""

import itertools
from dataclasses import dataclass

import numpy as np

from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel

_NEAR = 0.05  # eV; levels this close to the one asked for mix with it to all orders
_STEP = 2e-4  # 1/Å; for the derivatives of H and S


@dataclass(frozen=True, eq=False)
class Expansion:
    """Löwdin's effective H − e·S for the levels near e, to second order in a step q from k.

    It gives the slopes and curvatures of the level e exactly, and of those degenerate with it.
    """

    bands: slice  # the levels near e
    offsets: np.ndarray  # (band,) their distances from e, in eV
    linear: np.ndarray  # (axis, band, band)
    quadratic: np.ndarray  # (axis, axis, band, band)
    overlap: np.ndarray  # (axis, band, band), the slope of S

    @classmethod
    def about(
        cls, model: RealSpaceModel, states: Eigenstates, spin: int, band: int, axes: np.ndarray
    ) -> "Expansion":
        """Expand about one point, whose `states` are all there, along `axes` (axis, 3).

        These are steps of 1/Å, in fractions of the reciprocal vectors.
        """
        (k,), (vectors,) = states.kpts, states.vectors
        offsets = states.energies[0] - states.energies[0, band]
        inside = np.abs(offsets) < _NEAR
        near, d = vectors[:, inside], len(axes)

        def act(step: np.ndarray) -> np.ndarray:
            """Return (H − e·S)·c and S·c (side, 2, orbital, band) on both sides of k."""
            h, s = model.stacks(k + _STEP * np.array([step, -step]), spin)
            duals = np.array([near, near]) if s is None else s @ near
            return np.stack([h @ near - states.energies[0, band] * duals, duals], axis=1)

        def second(sides: np.ndarray) -> np.ndarray:
            both = near.conj().T @ (sides[0, 0] + sides[1, 0])
            return (both - 2 * np.diag(offsets[inside])) / _STEP**2

        along = np.array([act(axis) for axis in axes])
        slopes, overlap = (vectors.conj().T @ (along[:, 0] - along[:, 1]) / (2 * _STEP)).swapaxes(
            0, 1
        )
        curvatures = np.zeros((d, d, near.shape[1], near.shape[1]), complex)
        curvatures[range(d), range(d)] = [second(sides) for sides in along]
        for a, b in itertools.combinations(range(d), 2):
            mixed = second(act(axes[a] + axes[b])) - curvatures[a, a] - curvatures[b, b]
            curvatures[a, b] = curvatures[b, a] = mixed / 2
        far = slopes[:, ~inside]
        through = (far.conj().mT / offsets[~inside])[:, None] @ far
        first, last = np.flatnonzero(inside)[[0, -1]]
        bands, own = slice(first, last + 1), (slopes[:, inside], curvatures / 2 - through)
        return cls(bands, offsets[inside], *own, overlap[:, inside])

    def rises(self, steps: np.ndarray, band: int) -> np.ndarray:
        """Return by how much a band lies above e, after each step (step, axis) in 1/Å."""
        h = np.diag(self.offsets) + np.tensordot(steps, self.linear, 1)
        h += np.tensordot(steps[:, :, None] * steps[:, None], self.quadratic, 2)
        # S is 1 + x, so its inverse root is 1 − x/2 to the order that matters.
        root = np.eye(len(self.offsets)) - np.tensordot(steps, self.overlap, 1) / 2
        return np.linalg.eigvalsh(root @ h @ root)[:, band - self.bands.start]
