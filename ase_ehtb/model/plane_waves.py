"""`PlaneWaveModel`: electrons in a periodic potential, in a basis of plane waves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.geometry import minkowski_reduce

from ase_ehtb.arguments import as_kpoint
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.limits import check_memory
from ase_ehtb.model.base import Model
from ase_ehtb.model.periodic_potential import Potential
from ase_ehtb.model.scale_free import mesh_scale_for
from ase_ehtb.structure.neighbors import periodic_cell

KINETIC = units.Hartree * units.Bohr**2 / 2  # ħ²/2m in eV·Å²
_TIE = 1 + 1e-12  # a wave exactly at the cutoff is in the basis, whatever the rounding


@dataclass(frozen=True, eq=False)
class Reciprocal:
    """The reciprocal lattice along the periodic axes."""

    vectors: np.ndarray  # (3, 3), 1/Å with 2π; zero along a non-periodic axis
    steps: np.ndarray  # (dimension, 3) integers: the shortest basis, in units of `vectors`

    @classmethod
    def of(cls, atoms: Atoms) -> "Reciprocal":
        """Return the reciprocal lattice of a chain, layer or crystal."""
        vectors = 2 * np.pi * np.linalg.inv(periodic_cell(atoms)).T
        steps = np.asarray(minkowski_reduce(vectors, atoms.pbc)[1])[atoms.pbc]
        return cls(vectors * atoms.pbc[:, None], steps)

    @cached_property
    def basis(self) -> np.ndarray:
        """The shortest basis (dimension, 3), in 1/Å."""
        return self.steps @ self.vectors

    @cached_property
    def cell_volume(self) -> float:
        """The length, area or volume of the cell in real space."""
        zone = math.sqrt(np.linalg.det(self.basis @ self.basis.T))
        return (2 * math.pi) ** len(self.steps) / zone

    @cached_property
    def margin(self) -> float:
        """The longest wave vector that `home` leaves."""
        corners = np.indices([2] * len(self.steps)).reshape(len(self.steps), -1).T - 0.5
        return float(np.linalg.norm(corners @ self.basis, axis=1).max())

    def count_within(self, radius: float) -> float:
        """Return about how many vectors are no longer than `radius`."""
        ball = (2, math.pi, 4 * math.pi / 3)[len(self.steps) - 1]
        return ball * (radius / (2 * math.pi)) ** len(self.steps) * self.cell_volume

    def within(self, radius: float) -> np.ndarray:
        """Return the integers (wave, 3) of every vector no longer than `radius`."""
        most = np.floor(radius * np.linalg.norm(np.linalg.pinv(self.basis), axis=0)).astype(int)
        g = (np.indices(2 * most + 1).reshape(len(most), -1).T - most) @ self.steps
        return g[np.linalg.norm(g @ self.vectors, axis=1) <= radius]

    def home(self, kpts: np.ndarray) -> np.ndarray:
        """Return the integers (k, 3) of a lattice vector near each point."""
        return np.rint(kpts @ np.linalg.pinv(self.steps)).astype(int) @ self.steps


@dataclass(eq=False, repr=False)
class PlaneWaveModel(Model):
    """H(k) = ħ²|k + G|²/2m + V(G − G′), on the waves whose kinetic energy is within `cutoff`.

    The rows at a point are its `waves`; eigenvectors are padded with zeros to one length.
    """

    atoms: Atoms
    potential: Potential
    electrons: float
    cutoff: float  # eV
    nbands: int
    truncated = True

    def __post_init__(self) -> None:
        self.reciprocal = Reciprocal.of(self.atoms)
        radius = math.sqrt(self.cutoff / KINETIC)
        waves = min(self.reciprocal.count_within(radius), 1e100)
        check_memory(100 * waves**2, f"A basis of {waves:.3g} plane waves", "Lower the cutoff.")
        self._candidates = self.reciprocal.within((radius + self.reciprocal.margin) * 1.001)

    def __repr__(self) -> str:
        return f"<Model of {self.nbands} bands from plane waves up to {self.cutoff:.4g} eV>"

    @property
    def size(self) -> int:
        """About how many plane waves a point has; an empty lattice solves for its bands alone."""
        if self.potential.is_flat:
            return self.nbands
        waves = self.reciprocal.count_within(math.sqrt(self.cutoff / KINETIC))
        return max(self.nbands, math.ceil(waves))

    @property
    def mesh_scale(self) -> float:
        """Follows the cell's size, so that scaling the cell changes no mesh."""
        dimensions, share = len(self.reciprocal.steps), max(1, self.electrons / 4)
        return mesh_scale_for((self.reciprocal.cell_volume / share) ** (1 / dimensions), dimensions)

    @cached_property
    def own_symmetry(self) -> Symmetry:
        """The operations of the potential; the atoms play no part."""
        return self.potential.symmetry(self.atoms)

    @cached_property
    def _couplings(self) -> np.ndarray:
        return self.potential.between(self._candidates)

    def _basis(self, kpts: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the candidates (k, wave) by rising kinetic energy, that, and how many count."""
        vectors = self.reciprocal.vectors
        k, g = (kpts - self.reciprocal.home(kpts)) @ vectors, self._candidates @ vectors
        kinetic = KINETIC * sum((k[:, None, axis] + g[:, axis]) ** 2 for axis in range(3))
        counts = (kinetic <= self.cutoff * _TIE).sum(axis=1)
        if counts.min(initial=least) < least:
            raise ParameterError(
                f"cutoff={self.cutoff:g} eV leaves only {counts.min()} plane waves at k = "
                f"{kpts[counts.argmin()].round(4).tolist()}, too few for {least} bands. "
                "Raise the cutoff, or lower nbands."
            )
        order = np.argsort(kinetic, axis=1, kind="stable")[:, : counts.max(initial=least)]
        return order, np.take_along_axis(kinetic, order, axis=1), counts

    def _hamiltonians(self, kpts: np.ndarray, least: int) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield (rows, H) for each set of points whose bases have the same size."""
        order, kinetic, counts = self._basis(kpts, least)
        for count in np.unique(counts):
            rows, diagonal = np.flatnonzero(counts == count), np.arange(count)
            h = self._couplings[order[rows, :count, None], order[rows, None, :count]]
            h[:, diagonal, diagonal] += kinetic[rows, :count]
            yield rows, h

    def waves(self, k: Any) -> np.ndarray:
        """Return the integers G (row, 3) of the plane waves exp(i(k + G)·r) at one point."""
        point = as_kpoint("k", k)[None]
        return self._candidates[self._basis(point, 1)[0][0]] - self.reciprocal.home(point)

    def matrices(self, k: Any, spin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return H and the identity at one k-point, with rows in the order of `waves`."""
        self.check_spin(spin)
        h = next(self._hamiltonians(as_kpoint("k", k)[None], 1))[1][0]
        return h, np.eye(len(h), dtype=h.dtype)

    def lowest_levels(self, kpts: np.ndarray, count: int) -> np.ndarray:
        """Return `count` levels (k, band), however many `nbands` is."""
        if self.potential.is_flat:
            return self._basis(kpts, count)[1][:, :count] + self.potential.mean
        levels = np.empty((len(kpts), count))
        for rows, h in self._hamiltonians(kpts, count):
            levels[rows] = np.linalg.eigvalsh(h)[:, :count]
        return levels

    def solve_levels(self, kpts: np.ndarray, spin: int) -> np.ndarray:
        return self.lowest_levels(kpts, self.nbands)

    def solve_states(
        self, kpts: np.ndarray, spin: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.potential.is_flat:
            waves = np.tile(np.eye(self._basis(kpts, count)[0].shape[1], count), (len(kpts), 1, 1))
            return self.lowest_levels(kpts, count), waves, waves
        solved = [(rows, *np.linalg.eigh(h)) for rows, h in self._hamiltonians(kpts, count)]
        levels = np.empty((len(kpts), count))
        vectors = np.zeros((len(kpts), solved[-1][2].shape[1], count), self._couplings.dtype)
        for rows, values, columns in solved:
            levels[rows], vectors[rows, : columns.shape[1]] = (
                values[:, :count],
                columns[..., :count],
            )
        return levels, vectors, vectors

    def omits_below(self, energy: float, kpts: np.ndarray) -> bool:
        """Tell whether a level that is not returned lies below `energy` at one of the points."""
        if energy > self.cutoff + self.potential.mean:
            return True
        for part in np.array_split(kpts, len(kpts) * self.size**2 // 1_000_000 + 1):
            part = part[self._basis(part, 0)[2] > self.nbands]
            if len(part) and self.lowest_levels(part, self.nbands + 1)[:, -1].min() < energy:
                return True
        return False
