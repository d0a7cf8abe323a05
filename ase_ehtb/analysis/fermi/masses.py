"""Effective masses, from the curvature of the exact bands."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.analysis.level_choice import read_k
from ase_ehtb.analysis.units import HBAR2_OVER_M
from ase_ehtb.arguments import as_integer
from ase_ehtb.errors import EHTBError, ParameterError
from ase_ehtb.model.expansion import Expansion
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.states import DEGENERATE

_FIRST_STEP = 0.006  # of the shortest reciprocal vector
_LEAST_STEP = 1e-7  # 1/Å
_AGREEMENT = 1e-3  # between two steps; extrapolation leaves about its square
_EXPANDED_FROM = 60  # orbitals
_NOISE = 1e-12  # eV
_FLAT = 1e-6  # eV·Å²; a mass of over 10⁶ electrons counts as infinite
# Directions of no symmetry, along which a warped band departs from any tensor.
_PROBES = np.array([[0.83, -0.31, 0.47], [0.29, 0.71, -0.64]])
_CUBIC_AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1))


def as_direction(name: str, value: Any) -> np.ndarray:
    """Return a Cartesian vector as a unit vector."""
    try:
        vector = np.array(value, dtype=float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (3,) or not np.isfinite(vector).all() or not vector.any():
        raise ParameterError(
            f"{name} must be a Cartesian vector that is not zero, as in (1, 1, 0); "
            f"got {value!r:.80}."
        )
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


@dataclass(frozen=True, eq=False)
class BandMasses:
    """The masses of one band at one point, in electron masses; negative where it curves down.

    With a `tensor`, the directions are its principal axes. A degenerate band may have none,
    and then they are fixed directions, with NaN along any where bands cross with a slope.
    """

    band: int
    spin: int
    k: np.ndarray  # fractional
    energy: float  # eV
    tensor: np.ndarray | None  # (3, 3) Cartesian
    directions: np.ndarray  # (direction, 3) Cartesian unit vectors
    masses: np.ndarray  # (direction,)


class Stencil:
    """The levels on lines through one point, at steps that halve.

    A small model solves each point, once. A large one expands about the centre instead.
    """

    def __init__(self, calculation: Calculation, k: Any, spin: int) -> None:
        self.sampler, self.spin = Sampler.of(calculation), calculation.model.check_spin(spin)
        self.k = read_k(calculation, k)
        self.x = self.sampler.from_fractional(self.k)
        model = calculation.model
        self._centre = None
        if model.has_orbitals and model.size >= _EXPANDED_FROM:
            self._centre = model.eigenstates(self.k, self.spin)
            self.levels = self._centre.energies[0]
        else:
            self.levels = self.sampler.solve(self.x[None], self.spin)[0]
        self._expansions: dict[int, Expansion] = {}
        self.frame = _frame(self.sampler)
        self._sums: dict[tuple[bytes, float], np.ndarray] = {}

    def partners(self, band: int) -> list[int]:
        """Return the bands that are degenerate with one, itself included."""
        band = as_integer("band", band, maximum=len(self.levels) - 1)
        return np.flatnonzero(np.abs(self.levels - self.levels[band]) < DEGENERATE).tolist()

    def _expansion(self, band: int) -> Expansion:
        assert self._centre is not None
        if (first := self.partners(band)[0]) not in self._expansions:
            sampler = self.sampler
            model, axes = atomic(sampler.calculation.model), self.frame @ sampler.inverse
            found = Expansion.about(model, self._centre, self.spin, first, axes @ sampler.basis)
            self._expansions[first] = found
        return self._expansions[first]

    def _sum(self, band: int, directions: np.ndarray, step: float) -> np.ndarray:
        """Return e(k + step) + e(k − step) for each direction, less some constant."""
        if self._centre is not None:
            steps = step * np.vstack([directions, -directions]) @ self.frame.T
            return np.add(*np.split(self._expansion(band).rises(steps, band), 2))
        key = directions.tobytes(), step
        if key not in self._sums:
            x = self.x + step * np.vstack([directions, -directions]) @ self.sampler.inverse
            self._sums[key] = np.add(*np.split(self.sampler.solve(x, self.spin), 2))
        return self._sums[key][:, band]

    def _curvatures(self, band: int, directions: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Yield d²e/dk² and its tolerance for each step at which it has settled.

        The point itself is not used, so a splitting that comes from rounded positions does no harm.
        """
        step = _FIRST_STEP * float(np.linalg.norm(self.sampler.vectors, axis=1).min())
        degenerate, before = len(self.partners(band)) > 1, None
        least = step / 20 if degenerate else _LEAST_STEP
        while step > least:
            rise = self._sum(band, directions, 2 * step) - self._sum(band, directions, step)
            now = rise / (3 * step**2)
            tolerance = _AGREEMENT * (10 if degenerate else 1) * np.abs(now).max()
            if _NOISE / step**2 > 3e-3 * np.abs(now).max() + 100 * _FLAT:
                return
            tolerance += _FLAT + _NOISE / step**2
            if before is not None and np.abs(now - before).max() < tolerance:
                yield (4 * now - before) / 3, tolerance
            before, step = now, step / 2

    def along(self, band: int, direction: np.ndarray) -> float:
        """Return the mass along a unit vector, or NaN if the band has a kink."""
        for curvature, _ in self._curvatures(band, direction[None]):
            return float(_masses(curvature)[0])
        return np.nan

    def principal(self, band: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the principal masses and axes, or `None` if no tensor describes the band."""
        d = len(self.frame)
        unit = np.eye(d)
        lines = np.vstack([unit, *(a + b for a, b in itertools.combinations(unit, 2))])
        needed = len(lines)
        if d > 1 and np.sort(np.abs(self.levels - self.levels[band]))[1:2].sum() < 0.05:
            lines = np.vstack([lines, _PROBES[:, :d]])
        lines /= np.linalg.norm(lines, axis=1)[:, None]
        squares = (lines[:, :, None] * lines[:, None]).reshape(len(lines), -1)
        for curvatures, tolerance in self._curvatures(band, lines @ self.frame):
            hessian = np.linalg.pinv(squares[:needed]) @ curvatures[:needed]
            if np.abs(squares @ hessian - curvatures).max() < max(tolerance / 5, _FLAT):
                hessian = hessian.reshape(d, d)
                noise = 1e-6 * np.abs(hessian).max()
                values, axes = np.linalg.eigh(np.where(np.abs(hessian) < noise, 0, hessian))
                order = np.argsort(-np.abs(values), kind="stable")
                values = np.where(np.abs(values) < noise, 0, values)
                return _masses(values[order]), axes.T[order] @ self.frame
        return None

    def describe(self, band: int) -> BandMasses:
        """Return the tensor's principal masses, or else masses along fixed directions."""
        where = band, self.spin, self.k.copy(), float(self.levels[self.partners(band)].mean())
        if (found := self.principal(band)) is not None:
            masses, axes = found
            axes = axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
            return BandMasses(*where, _tensor(masses, axes), axes + 0.0, masses)
        d = len(self.frame)
        lines = np.array([v[:d] for v in _CUBIC_AXES if not any(v[d:])]) @ self.frame
        lines /= np.linalg.norm(lines, axis=1)[:, None]
        return BandMasses(*where, None, lines, np.array([self.along(band, v) for v in lines]))


def _frame(sampler: Sampler) -> np.ndarray:
    """Return orthonormal vectors that span the periodic axes, Cartesian ones if possible."""
    rest, frame = sampler.inverse @ sampler.vectors, []
    for _ in range(sampler.dimensions):
        vector = rest[np.linalg.norm(rest, axis=1).round(9).argmax()]
        frame.append(vector / np.linalg.norm(vector))
        rest = rest - np.outer(rest @ frame[-1], frame[-1])
    return np.array(frame).round(14) + 0.0


def _masses(curvatures: np.ndarray) -> np.ndarray:
    flat = np.abs(curvatures) < _FLAT
    return np.where(flat, np.inf, HBAR2_OVER_M / np.where(flat, 1, curvatures))


def _tensor(masses: np.ndarray, axes: np.ndarray) -> np.ndarray:
    flat = np.isinf(masses)
    tensor, endless = (axes[~flat].T * masses[~flat]) @ axes[~flat], axes[flat].T @ axes[flat]
    return np.where(np.abs(endless) > 1e-6, np.copysign(np.inf, endless), tensor) + 0.0


def effective_mass(calc: CalculatorLike, band: int, k: Any, spin: int = 0) -> np.ndarray:
    """Return the Cartesian tensor ħ²·(d²e/dk²)⁻¹ (3, 3) in electron masses.

    `band` counts from 0, and `k` is fractional, both in the calculator's own cell. The tensor is
    zero along non-periodic axes, and infinite along a direction in which the band is flat.
    A degenerate band that no tensor describes is an error: see `effective_mass_along`.
    """
    stencil = Stencil(calculation_of(calc), k, spin)
    others = [other for other in stencil.partners(band) if other != band]
    if (found := stencil.principal(band)) is not None:
        return _tensor(*found)
    cause = f"is degenerate with band {', '.join(map(str, others))}" if others else "is not smooth"
    raise EHTBError(
        f"Band {band} {cause} at k = {stencil.k.round(6).tolist()}, and no mass tensor describes "
        "it. Use effective_mass_along(calc, band, k, direction) for one direction at a time."
    )


def effective_mass_along(
    calc: CalculatorLike, band: int, k: Any, direction: Any, spin: int = 0
) -> float:
    """Return ħ²/(d²e/dk²) along a Cartesian direction, in electron masses.

    Degenerate bands are numbered by their energies just beside `k`, so at the top of a valence
    band the highest is the heavy hole.
    """
    stencil, unit = Stencil(calculation_of(calc), k, spin), as_direction("direction", direction)
    stencil.partners(band)
    if np.linalg.norm(stencil.frame @ unit) < 1 - 1e-6:
        raise ParameterError(
            "The direction must lie along the periodic axes, which are spanned by "
            f"{stencil.frame.round(4).tolist()}."
        )
    if np.isnan(mass := stencil.along(band, unit)):
        raise EHTBError(
            f"Band {band} has a kink at k = {stencil.k.round(6).tolist()}, where it crosses "
            "another with a slope, so it has no mass there. Take a point beside the crossing, "
            "or the primitive cell if the bands are folded."
        )
    return mass


def band_edge_masses(calc: CalculatorLike) -> dict[str, list[BandMasses]]:
    """Return the masses of each band at the "valence" and at the "conduction" edge.

    A metal has no edges, and gives an empty dict.
    """
    calculation = calculation_of(calc)
    Sampler.of(calculation)
    edges, found = calculation.edges, {}
    if edges.filled_bands is None:
        return {}
    sides = (
        ("valence", edges.k_vbm, edges.spin_vbm, -1),
        ("conduction", edges.k_cbm, edges.spin_cbm, 0),
    )
    for name, k, spin, offset in sides:
        if k is not None:
            stencil, filled = Stencil(calculation, k, spin), edges.filled_bands[spin]
            bands = [b for b in stencil.partners(filled + offset) if (b < filled) == (offset < 0)]
            found[name] = [stencil.describe(band) for band in bands[:: 2 * offset + 1]]
    return found
