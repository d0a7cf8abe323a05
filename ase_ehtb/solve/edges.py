"""Band edges, found by search from the points of a mesh."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from ase.geometry import minkowski_reduce
from scipy.ndimage import maximum_filter, minimum_filter

from ase_ehtb import progress
from ase_ehtb.kspace.mesh import point_keys
from ase_ehtb.solve.states import States
from ase_ehtb.structure.neighbors import periodic_cell

TOUCHING = 1e-5  # eV; bands closer than this have no gap between them
_NARROW_GAP = 0.6  # eV
_MOST_STARTS = 6
_THOROUGH_UP_TO = 100  # orbitals; larger cells have flatter bands and dearer points
_CLOSING = 0.5  # eV; below this gap, look for a point where the bands touch


@dataclass(frozen=True, eq=False)
class BandEdges:
    """The highest occupied and lowest empty levels, in eV, and where in the zone they lie.

    In a metal a band crosses the Fermi level: the gap is 0, both edges are the Fermi level,
    and the k-points are `None`. Bands that only touch, as in graphene, have a gap of 0 and are
    no metal, as in pymatgen. If the basis has no empty level, `cbm` and `gap` are infinite.
    """

    gap: float
    vbm: float
    cbm: float
    k_vbm: np.ndarray | None
    k_cbm: np.ndarray | None
    direct: bool
    is_metal: bool
    filled_bands: tuple[int, ...] | None = None  # for each spin; None in a metal
    spin_vbm: int = 0
    spin_cbm: int = 0

    @classmethod
    def metal(cls, fermi_level: float) -> "BandEdges":
        """Return the edges of a metal."""
        return cls(0.0, fermi_level, fermi_level, None, None, False, True)


def filled_bands(states: States) -> tuple[int, ...] | None:
    """Return the number of full bands for each spin, or `None` if the points show a metal."""
    energies = states.energies
    counts = np.array([count for _, count in states.filling.reservoirs(len(energies))])
    if len(counts) < len(energies):
        order = np.argsort(energies.mean(axis=1), axis=None)
        up = (order[: round(counts[0])] < energies.shape[2]).sum()
        counts = np.array([up, counts[0] - up])
    if np.abs(counts - np.rint(counts)).max() > 1e-8:
        return None
    filled = tuple(round(count) for count in counts)
    top, bottom = sampled_edges(energies, filled)
    return filled if bottom - top > -TOUCHING else None


def sampled_edges(levels: np.ndarray, filled: Sequence[int] | None) -> tuple[float, float]:
    """Return the top of the full bands in `levels` (spin, k, band), and the bottom of the rest."""
    if filled is None:
        return math.inf, -math.inf
    top = max(own[:, :n].max(initial=-np.inf) for own, n in zip(levels, filled))
    bottom = min(own[:, n:].min(initial=np.inf) for own, n in zip(levels, filled))
    return float(top), float(bottom)


def may_be_metal(states: States) -> bool:
    """Tell whether the points show no gap, or one so narrow that it may hide a Fermi surface."""
    top, bottom = sampled_edges(states.energies, filled_bands(states))
    return bottom - top < _NARROW_GAP


def mid_gap(top: float, bottom: float) -> float:
    """Return the middle of a gap; if one edge is missing, 1 eV past the other."""
    if math.isinf(bottom - top):
        return top + 1 if math.isfinite(top) else bottom - 1
    return (top + bottom) / 2


def keep_sides(levels: np.ndarray, filled: Sequence[int], fermi_level: float) -> None:
    """Put levels (spin, k, band) that touch E_F on their own side, by which pymatgen sorts them."""
    for own, count in zip(levels, filled):
        own[:, :count] = own[:, :count].clip(max=fermi_level - 1e-9)
        own[:, count:] = own[:, count:].clip(min=fermi_level + 1e-9)


def find_edges(states: States, fermi_level: float) -> BandEdges:
    """Return the band edges, starting from `states` on a mesh with all the model's symmetry.

    `fermi_level` is the level to report for a metal.
    """
    filled = filled_bands(states)
    if filled is None:
        return BandEdges.metal(fermi_level)
    tops, bottoms = [(-math.inf, 0, np.zeros(3))], [(math.inf, 0, np.zeros(3))]
    for spin, count in enumerate(filled):
        progress.report("searching for band edges", spin, len(filled))
        with progress.listening(None):
            found = _Search(states, spin, count).run()
        for k, levels in found:
            tops += [(float(levels[count - 1]), spin, k)] if count else []
            bottoms += [(float(levels[count]), spin, k)] if count < len(levels) else []
    progress.report("searching for band edges", len(filled), len(filled))
    (vbm, spin_vbm, k_vbm), (cbm, spin_cbm, k_cbm) = (
        max(tops, key=lambda edge: round(edge[0], 9)),
        min(bottoms, key=lambda edge: round(edge[0], 9)),
    )
    if cbm - vbm < -TOUCHING or (cbm - vbm < TOUCHING and not states.model.atoms.pbc.any()):
        return BandEdges.metal(fermi_level)
    if math.isinf(cbm - vbm):
        places = (k_vbm if math.isfinite(vbm) else None, k_cbm if math.isfinite(cbm) else None)
        return BandEdges(math.inf, vbm, cbm, *places, False, False, filled, spin_vbm, spin_cbm)

    # The gap is direct if one point holds both edges, which flat bands and stars can hide.
    lower = [(e, k) for e, spin, k in tops[1:] if spin == spin_vbm and e > vbm - 10 * TOUCHING]
    upper = [k for e, spin, k in bottoms[1:] if spin == spin_cbm and e < cbm + 10 * TOUCHING]
    shared = [k for _, k in lower if any(np.array_equal(k, other) for other in upper)]
    if shared:
        k_vbm = k_cbm = shared[0]
    if cbm - vbm < TOUCHING:
        vbm = cbm = (vbm + cbm) / 2
    places = (_tidy(k_vbm), _tidy(k_cbm))
    return BandEdges(cbm - vbm, vbm, cbm, *places, bool(shared), False, filled, spin_vbm, spin_cbm)


def _tidy(k: np.ndarray) -> np.ndarray:
    return np.round(k - np.ceil(k - 0.5 - 1e-9), 9) + 0.0


class _Search:
    """Looks for the top of band `count − 1` and the bottom of band `count`, of one spin."""

    def __init__(self, states: States, spin: int, count: int) -> None:
        self.states, self.spin, self.count = states, spin, count
        self.known: dict[bytes, np.ndarray] = {}
        self.pbc = states.model.atoms.pbc
        self.thorough = states.model.size <= _THOROUGH_UP_TO

    def run(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return (k, levels) at each extremum that was found."""
        energies, count = self.states.energies[self.spin], self.count
        if not self.pbc.any():
            return [(np.zeros(3), energies[0])]
        objectives: list[Callable[[np.ndarray], np.ndarray]] = []
        if count > 0:
            objectives.append(lambda levels: -levels[:, count - 1])
        if count < energies.shape[1]:
            objectives.append(lambda levels: levels[:, count])
        found = np.vstack([self._minimise(objective, 1e-7) for objective in objectives])
        levels = self._levels(found)
        both = len(objectives) == 2
        gap = levels[:, count].min() - levels[:, count - 1].max() if both else math.inf
        if -TOUCHING <= gap < _CLOSING:  # bands that overlap need no more search
            # At a cone the edges have a kink, but the squared splitting is smooth.
            ceiling = (max(gap, 0) + 0.01) ** 2
            cones = self._minimise(
                lambda e: (e[:, count] - e[:, count - 1]) ** 2, 1e-15, found, ceiling
            )
            found = np.vstack([found, cones])
        return list(zip(found, self._levels(found)))

    def _levels(self, kpts: np.ndarray) -> np.ndarray:
        """Return eigenvalues, computing none twice; symmetry shrinks a symmetric stencil."""
        model = self.states.model
        # A small model's cone may lie beside a point of symmetry, by the rounding of positions.
        turns = self.states.kset.symmetry.rotations[: 1 if self.thorough else None]
        images = point_keys((kpts @ turns).reshape(-1, 3), model.time_reversal)
        keys = [min(images[index :: len(kpts)]) for index in range(len(kpts))]
        new = {key: k for key, k in zip(keys, kpts) if key not in self.known}
        if new:
            values = model.eigenvalues([*new.values()], self.spin, executor=self.states.executor)
            self.known.update(zip(new, values))
        return np.array([self.known[key] for key in keys])

    def _starts(self, objective: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the mesh points next to which the lowest value may hide, lowest first."""
        kset = self.states.kset
        assert kset.mesh is not None
        values = objective(self.states.energies[self.spin])
        grid = values[kset.mapping].reshape(kset.mesh.size)
        lowest, highest = (f(grid, size=3, mode="wrap") for f in (minimum_filter, maximum_filter))
        hopeful = grid - (highest - grid) <= values.min() + 1e-9
        # Local minima come first; then their rivals, since a narrow valley may hold no point.
        groups = [
            np.asarray(kset.mapping)[m.ravel()] for m in (hopeful & (grid <= lowest), hopeful)
        ]
        ranked = [sorted(set(g.tolist()), key=lambda i: (round(values[i], 9), i)) for g in groups]
        rivals = ranked[1][: 3 if self.thorough else 0]
        return kset.points[list(dict.fromkeys(ranked[0][:_MOST_STARTS] + rivals))]

    def _minimise(
        self,
        objective: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
        extra: np.ndarray | None = None,
        ceiling: float = math.inf,
    ) -> np.ndarray:
        """Descend from all starts in step, each by quadratic fits on a shrinking stencil.

        A minimum above `ceiling` is of no use, so a start that stalls there is left unrefined.
        """
        kset = self.states.kset
        assert kset.mesh is not None
        steps = np.diag(1 / np.maximum(kset.mesh.size, 2))
        reciprocal = np.linalg.inv(periodic_cell(self.states.model.atoms)).T
        axes = (minkowski_reduce(steps @ reciprocal, self.pbc)[1] @ steps)[self.pbc]
        stencil, fit = _stencil(len(axes))
        radius = 0.4 if self.thorough else 0.12
        points = (
            self._starts(objective)
            if extra is None
            else np.vstack([extra, self._starts(objective)])
        )
        values, radii = objective(self._levels(points)), np.full(len(points), radius)
        active = np.arange(len(points))
        for _ in range(60):
            trials = points[active, None] + radii[active, None, None] * (stencil @ axes)
            samples = objective(self._levels(trials.reshape(-1, 3))).reshape(len(active), -1)
            rises = samples - values[active, None]
            moves = np.array([_newton_step(fit @ rise, len(axes)) for rise in rises])
            guesses = points[active] + radii[active, None] * (moves @ axes)
            trials = np.concatenate([trials, guesses[:, None]], axis=1)
            samples = np.column_stack([samples, objective(self._levels(guesses))])
            best = samples.argmin(axis=1)
            gains = values[active] - samples.min(axis=1)
            moved = gains > tolerance / 100
            points[active[moved]] = trials[moved, best[moved]]
            values[active[moved]] -= gains[moved]
            lengths = np.where(best < len(stencil), 1.0, np.linalg.norm(moves, axis=1)) * moved
            radii[active] = np.minimum(radii[active] * lengths.clip(0.15, 2), 0.5)
            spread = np.abs(rises).max(axis=1)
            level = np.abs(rises @ fit[: len(axes)].T).max(axis=1) < tolerance  # by symmetry
            settled = (gains < tolerance) & (
                (spread < 3e4 * tolerance) | level * (not self.thorough)
            )
            hopeless = values[active] - 3 * spread > values.min() + 1e3 * tolerance
            hopeless |= values[active] - np.maximum(3 * spread, 30 * gains) > ceiling
            active = active[~(settled | hopeless)]
            if not len(active):
                break
        return points[np.argsort(np.round(values / tolerance), kind="stable")]


def _stencil(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return offsets, and the matrix that turns rises there into a gradient and a Hessian."""
    unit = np.eye(dimensions)
    half = np.vstack([unit, *(a + b for a, b in itertools.combinations(unit, 2))])
    offsets = np.vstack([half, -half])
    squares = (offsets[:, :, None] * offsets[:, None, :]).reshape(len(offsets), -1)
    return offsets, np.linalg.pinv(np.hstack([offsets, squares / 2]))


def _newton_step(fitted: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the step to the minimum of a quadratic, at most 2 along each principal axis."""
    curvatures, axes = np.linalg.eigh(fitted[dimensions:].reshape(dimensions, dimensions))
    slopes = fitted[:dimensions] @ axes
    convex = curvatures > np.abs(slopes) / 2
    step = np.where(convex, -slopes / np.where(convex, curvatures, 1), -2 * np.copysign(1, slopes))
    return axes @ np.round(step, 9)
