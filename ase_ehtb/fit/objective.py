"""The cost of a parameter set over many structures, with its Gauss–Newton model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.fit import layout as kind
from ase_ehtb.fit.lattice import LatticeSums
from ase_ehtb.fit.layout import Layout
from ase_ehtb.fit.levels import LevelSlopes, spectrum
from ase_ehtb.fit.radial import RadialGrid
from ase_ehtb.model.surroundings import potential_blocks


@dataclass(frozen=True, eq=False)
class Target:
    """What one structure's levels should be. Bands are numbered as the model's are.

    The zero of energy is free. A level with `sides` +1 or −1 lies outside the fitted
    window: the model's may be anywhere above, or below, the figure in `levels`.
    """

    atoms: Atoms
    kpts: np.ndarray  # (k, 3)
    levels: np.ndarray  # (k, band), eV
    weights: np.ndarray  # (k, band)
    sides: np.ndarray  # (k, band)
    filled: int  # the number of bands under the gap
    gap: float = 0.0  # eV, over `kpts`
    gap_weight: float = 0.0

    @classmethod
    def of_gap(
        cls, atoms: Atoms, kpts: np.ndarray, filled: int, gap: float | None, weight: float
    ) -> "Target":
        """Return a target with no levels. Without a gap, only the floor under S counts."""
        nothing = np.zeros((len(kpts), 0 if gap is None else filled + 1))
        return cls(atoms, kpts, nothing, nothing, nothing, filled, gap or 0, weight * bool(gap))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost, half its gradient and half its Gauss–Newton Hessian, by `values.ravel()`."""

    cost: float
    gradient: np.ndarray
    hessian: np.ndarray
    levels: list[np.ndarray]  # for each target, on the target's zero of energy


def mesh_gap(levels: np.ndarray, filled: int) -> float:
    """Return the gap over these k-points; it is negative when the bands overlap."""
    return float(levels[:, filled].min() - levels[:, filled - 1].max())


class Objective:
    """Weighted errors of levels and gaps, plus a penalty on eigenvalues of S under `floor`.

    Errors count as squares up to about `softness` (eV), and in proportion beyond, so that
    a level which the basis cannot reach does not spoil the rest.
    """

    def __init__(
        self,
        layout: Layout,
        grid: RadialGrid,
        targets: Sequence[Target],
        *,
        floor: float,
        stiffness: float = 0.1,
        softness: float = 0.3,
    ) -> None:
        self.layout, self.grid, self.targets = layout, grid, list(targets)
        self.floor, self.stiffness, self.softness = floor, stiffness, softness
        self.sums = [self.lattice_sums(target) for target in targets]

    def lattice_sums(self, target: Target) -> LatticeSums:
        """Return the geometry of one target."""
        species = np.array([self.layout.symbols.index(s) for s in target.atoms.symbols])
        atoms, following = target.atoms, self.layout.following
        blocks = potential_blocks(atoms, species, following) if following else None
        return LatticeSums(atoms, target.kpts, species, self.layout.present, self.grid, blocks)

    def __call__(self, values: np.ndarray) -> Evaluation:
        """Evaluate the cost at `values`, an array (element, l, kind)."""
        count = len(values)
        codes = [s.species[s.first] * count + s.species[s.second] for s in self.sums]
        pairs = np.unique(np.concatenate(codes))
        n = np.maximum(self.layout.n, np.arange(self.layout.lmax + 1) + 1)
        transforms = self.grid.transforms(n, values[..., kind.ZETA1 : kind.MIX + 1])
        tables = self.grid.tables(transforms, np.transpose(np.divmod(pairs, count)))

        index = np.arange(values.size).reshape(count, -1)
        cost, gradient, hessian = 0.0, np.zeros(values.size), np.zeros((values.size,) * 2)
        levels = []
        for target, sums, code in zip(self.targets, self.sums, codes):
            found = spectrum(
                sums,
                sums.overlaps(tables, np.searchsorted(pairs, code)),
                values,
                nodes=self.grid.nodes,
                weighted=self.layout.weighted,
                n_bands=target.levels.shape[1],
                floor=self.floor,
            )
            errors, slopes, weights, zero = self._errors(target, found)
            root = np.hypot(1, errors / self.softness)
            cost += 2 * self.softness**2 * weights @ (root - 1)
            scaled = slopes.T * (weights / root)
            where = index[np.unique(sums.species)].ravel()
            gradient[where] += scaled @ errors
            hessian[np.ix_(where, where)] += scaled @ slopes
            levels.append(found.levels - zero)
        return Evaluation(float(cost), gradient, hessian, levels)

    def _errors(
        self, target: Target, found: LevelSlopes
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Return the errors that count, their slopes and weights, and the zero of energy."""
        inside = target.weights * (target.sides == 0)
        inside = inside / (inside.sum() or 1)
        errors = found.levels - target.levels
        zero = float(np.sum(inside * errors))
        errors = errors - zero
        counted = (target.weights > 0) & (errors * target.sides <= 0)
        slopes = found.level_slopes[counted] - np.tensordot(inside, found.level_slopes)
        parts = [(errors[counted], slopes, target.weights[counted])]
        if target.gap_weight:
            top, bottom = target.filled - 1, target.filled
            slope = (
                found.level_slopes[found.levels[:, bottom].argmin(), bottom]
                - found.level_slopes[found.levels[:, top].argmax(), top]
            )
            error = mesh_gap(found.levels, target.filled) - target.gap
            parts.append((np.array([error]), slope[None], np.array([target.gap_weight])))
        # An eigenvalue at zero counts as an error of 3 eV would.
        scale = 3 / self.floor
        weight = np.full(len(found.small), self.stiffness / len(target.kpts))
        parts.append(((found.small - self.floor) * scale, found.small_slopes * scale, weight))
        errors, slopes, weights = (np.concatenate(part) for part in zip(*parts))
        return errors, slopes, weights, zero
