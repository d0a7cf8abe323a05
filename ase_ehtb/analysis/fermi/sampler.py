"""Exact levels and slopes anywhere in the zone, in the coordinates of a compact reciprocal cell."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase.geometry import minkowski_reduce

from ase_ehtb.kspace.paths import require_periodic
from ase_ehtb.model.base import point_cost
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.neighbors import periodic_cell

_SECONDS = 2.0  # what one pass over a mesh may cost
_STEP = 1e-7  # of a reciprocal vector, for slopes
_ASIDE = np.array([1.9, 3.1, 4.7]) * 1e-6  # so that no difference straddles a crossing of bands


@dataclass(frozen=True, eq=False)
class Sampler:
    """Points x have one coordinate for each periodic axis, and k = x @ basis."""

    calculation: Calculation
    basis: np.ndarray  # (d, 3) integers
    vectors: np.ndarray  # (d, 3) the same reciprocal vectors in 1/Å, with 2π
    rotations: np.ndarray  # (operation, d, d) integers; x @ rotation has the levels of x

    @classmethod
    def of(cls, calculation: Calculation) -> "Sampler":
        """Return the sampler of a periodic calculation."""
        atoms = calculation.atoms
        require_periodic(atoms)
        reciprocal = 2 * np.pi * np.linalg.inv(periodic_cell(atoms)).T
        basis = np.array(minkowski_reduce(reciprocal, atoms.pbc)[1])[atoms.pbc]
        # Cells are cut into simplices along their main diagonal, which should be the shortest.
        signs = np.array([(1, *s) for s in itertools.product((1, -1), repeat=len(basis) - 1)])
        diagonals = np.linalg.norm(signs @ basis @ reciprocal, axis=1).round(6)
        basis = basis * signs[diagonals.argmin(), :, None]

        symmetry = calculation.model_symmetry
        rotations = np.rint(basis @ symmetry.rotations @ np.linalg.pinv(basis)).astype(int)
        if symmetry.time_reversal:
            rotations = np.concatenate([rotations, -rotations])
        return cls(calculation, basis, basis @ reciprocal, np.unique(rotations, axis=0))

    @property
    def dimensions(self) -> int:
        """The number of periodic axes."""
        return len(self.basis)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The matrix (3, d) that turns a Cartesian k into x."""
        return np.linalg.pinv(self.vectors)

    @property
    def affordable(self) -> float:
        """How many points of the whole zone are cheap to solve."""
        return _SECONDS * len(self.rotations) / point_cost(self.calculation.model.size)

    def from_fractional(self, kpts: np.ndarray) -> np.ndarray:
        """Return x for points in fractions of the calculator's reciprocal vectors."""
        return kpts @ np.rint(np.linalg.pinv(self.basis))

    def solve(self, x: np.ndarray, spin: int) -> np.ndarray:
        """Return all levels (point, band), solving every point."""
        model, executor = self.calculation.model, self.calculation.settings.executor
        return model.eigenvalues(x @ self.basis, spin, executor=executor)

    def stars(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the distinct points, which of them each x is, and the rotation that makes it."""
        d = self.dimensions
        used = self.rotations if self.calculation.settings.symmetry else np.eye(d, dtype=int)[None]
        bits = min(62 // d, 36)
        scaled, places = np.ascontiguousarray(x.T) * 2.0**bits, bits * np.arange(d)[:, None]
        keys, which = np.full(len(x), np.iinfo(np.int64).max), np.zeros(len(x), int)
        for index, rotation in enumerate(used.astype(float)):
            digits = np.rint(rotation.T @ scaled).astype(np.int64) & (2**bits - 1)
            image = (digits << places).sum(axis=0)
            which[image < keys] = index
            np.minimum(keys, image, out=keys)
        _, first, mapping = np.unique(keys, return_index=True, return_inverse=True)
        return np.einsum("ki,kij->kj", x[first], used[which[first]]), mapping, used[which]

    def levels(self, x: np.ndarray, spin: int, band: int) -> np.ndarray:
        """Return one band's energies, solving equivalent points once."""
        if not len(x):
            return np.zeros(0)
        points, mapping, _ = self.stars(x)
        return self.solve(points, spin)[mapping, band]

    def gradients(self, x: np.ndarray, spin: int, band: int) -> np.ndarray:
        """Return de/dk (point, 3) in eV·Å. Where bands cross it is that of one side."""
        if not len(x):
            return np.zeros((0, 3))
        points, mapping, rotations = self.stars(x)
        d = self.dimensions
        stencil = points[:, None] + _ASIDE[:d] + _STEP * np.eye(d + 1, d, -1)
        values = self.solve(stencil.reshape(-1, d), spin)[:, band].reshape(-1, d + 1)
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
        return np.einsum("kij,kj->ki", rotations, slopes[mapping]) @ self.inverse.T
