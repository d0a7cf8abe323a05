"""The values in space of a sum of Slater orbitals, over all cells that reach each point."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from scipy.spatial import cKDTree

from ase_ehtb.basis.harmonics import harmonics
from ase_ehtb.basis.shells import Shell
from ase_ehtb.basis.slater import radial_function
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.structure.neighbors import periodic_cell

_NEGLIGIBLE = 2e-6  # Å^(−3/2); smaller terms are left out
_RADII = np.geomspace(0.05, 300, 600)  # Å
_BLOCK = 2.5  # Å; points are taken in cubes of this side
_TERMS_AT_ONCE = 40_000  # keeps the work arrays in the cache


@dataclass(frozen=True, eq=False)
class SlaterSum:
    """ψ(r) = Σ_R exp(2πi k·R) Σ_μ c_μ·χ_μ(r − R)."""

    atoms: Atoms
    orbitals: Orbitals
    coefficients: np.ndarray
    k: np.ndarray

    @cached_property
    def _shells(self) -> dict[Shell, tuple[np.ndarray, np.ndarray]]:
        """For each kind of shell, the atoms that have it and their coefficients (atom, m)."""
        assert self.orbitals.radial is not None
        starts: dict[Shell, list[int]] = {}
        for row, shell in enumerate(self.orbitals.radial):
            if self.orbitals.kinds[row] == shell.l**2:
                starts.setdefault(shell, []).append(row)
        return {
            s: (
                self.orbitals.atoms[rows],
                self.coefficients[np.add.outer(rows, range(2 * s.l + 1))],
            )
            for s, rows in starts.items()
        }

    def extents(self, lost: float) -> np.ndarray:
        """Return the radius (atom,) outside which no shell holds more than `lost` electrons."""
        extents = np.zeros(len(self.atoms))
        for shell, (owners, c) in self._shells.items():
            density = (radial_function(shell, _RADII) * _RADII) ** 2 * np.gradient(_RADII)
            outside = np.outer((np.abs(c) ** 2).sum(axis=1), density[::-1].cumsum()[::-1])
            np.maximum.at(extents, owners, ((outside > lost) * _RADII).max(axis=1))
        return extents

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return ψ in Å^(−3/2) at points (point, 3) in Å."""
        cell, pbc = periodic_cell(self.atoms), self.atoms.pbc
        steps = np.asarray(minkowski_reduce(cell, pbc)[1])
        cell, k = steps @ cell, steps @ self.k
        inverse = np.linalg.inv(cell)
        wraps, homes = (np.floor(r @ inverse) * pbc for r in (points, self.atoms.positions))
        points, values = points - wraps @ cell, np.zeros(len(points), complex)
        blocks = _blocks(points)
        for shell, (owners, c) in self._shells.items():
            sizes = np.outer(np.linalg.norm(c, axis=1), np.abs(radial_function(shell, _RADII)))
            reach = ((sizes > _NEGLIGIBLE) * _RADII).max(axis=1)
            most = (np.ceil(reach.max() * np.linalg.norm(inverse, axis=0)) * pbc).astype(int)
            cells = np.array(list(itertools.product(*(range(-n, n + 1) for n in most))))
            shifts = (cells[:, None] - homes[owners]).reshape(-1, 3)
            own = np.tile(np.arange(len(owners)), len(cells))
            centres = self.atoms.positions[owners[own]] + shifts @ cell
            terms, tree = np.exp(2j * np.pi * shifts @ k)[:, None] * c[own], cKDTree(centres)
            for rows in blocks if reach.any() else ():
                middle = points[rows].mean(axis=0)
                radius = np.linalg.norm(points[rows] - middle, axis=1).max()
                near = np.array(tree.query_ball_point(middle, reach.max() + radius), int)
                near = near[
                    np.linalg.norm(centres[near] - middle, axis=1) < reach[own[near]] + radius
                ]
                values[rows] += _shell_sum(shell, centres[near], terms[near], points[rows])
        return values * np.exp(2j * np.pi * wraps @ k)


def _blocks(points: np.ndarray) -> list[np.ndarray]:
    cubes = np.floor(points / _BLOCK)
    order = np.lexsort(cubes.T)
    starts = np.flatnonzero(np.diff(cubes[order], axis=0).any(axis=1)) + 1
    return np.split(order, starts) if len(points) else []


def _shell_sum(
    shell: Shell, centres: np.ndarray, terms: np.ndarray, points: np.ndarray
) -> np.ndarray:
    total = np.zeros((len(points), 2))
    parts = np.stack([terms.real, terms.imag], axis=-1)
    step = max(1, _TERMS_AT_ONCE // max(1, len(centres)))
    for start in range(0, len(points) if len(centres) else 0, step):
        vectors = points[start : start + step].T[:, :, None] - centres.T[:, None]
        radii = np.sqrt(np.einsum("apc,apc->pc", vectors, vectors)) + 1e-300
        angular = harmonics(shell.l, np.moveaxis(vectors / radii, 0, -1))
        angular *= radial_function(shell, radii)[..., None]
        total[start : start + step] = angular.reshape(len(radii), -1) @ parts.reshape(-1, 2)
    return total @ np.array([1, 1j])
