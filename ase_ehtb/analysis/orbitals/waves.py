"""The states of a plane-wave model: their coefficients, and |ψ|² on a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import ifftn

from ase_ehtb.arguments import as_integer, as_kpoint
from ase_ehtb.errors import ParameterError
from ase_ehtb.limits import check_memory
from ase_ehtb.model.entries import is_list
from ase_ehtb.model.plane_waves import PlaneWaveModel

_POINTS = {1: 200, 2: 60, 3: 24}  # the least along each axis of a default grid
_DEGENERATE = 1e-8  # eV


@dataclass(frozen=True, eq=False)
class PlaneWaveState:
    """ψ(r) = Σ c·exp(i(k + G)·r)/√Ω with Σ|c|² = 1. The largest c is first, real and positive."""

    band: int
    k: np.ndarray  # (3,), fractional
    energy: float  # eV
    g: np.ndarray  # (wave, 3) integers
    coefficients: np.ndarray  # (wave,)


@dataclass(frozen=True, eq=False)
class StateDensity:
    """|ψ|² on a grid over one cell, without its far faces. The grid has the periodic axes only."""

    band: int
    k: np.ndarray  # (3,), fractional
    energy: float  # eV
    values: np.ndarray  # grid; per Å, Å² or Å³, integrating to 1 over the cell
    potential: np.ndarray  # grid; V(r) in eV
    positions: np.ndarray  # (*grid, 3), Å
    cell: np.ndarray  # (dimension, 3), the periodic cell vectors in Å


def _solve(model: PlaneWaveModel, band: int, k: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    as_integer("band", band, maximum=model.nbands - 1)
    point = as_kpoint("k", k)
    model.solve_levels(point[None], 0)  # refuses a basis that is too small
    return point, *np.linalg.eigh(model.matrices(point)[0])


def plane_wave_state(model: PlaneWaveModel, band: int, k: Any) -> PlaneWaveState:
    """Return one state. Within a degenerate level, the choice of states is arbitrary."""
    point, levels, vectors = _solve(model, band, k)
    order = np.argsort(-np.abs(vectors[:, band]).round(10), kind="stable")
    c = vectors[order, band]
    return PlaneWaveState(
        band, point, float(levels[band]), model.waves(point)[order], c * abs(c[0]) / c[0]
    )


def state_density(model: PlaneWaveModel, band: int, k: Any, size: Any = None) -> StateDensity:
    """Return |ψ|², averaged over the states of a degenerate level."""
    point, levels, vectors = _solve(model, band, k)
    pbc = model.atoms.pbc
    g = model.waves(point)[:, pbc]
    shape = _grid_shape(size, pbc, np.ptp(g, axis=0))
    check_memory(120 * np.prod(shape, dtype=float), f"A grid of {shape} points", "Lower size.")
    level = np.flatnonzero(np.abs(levels - levels[band]) < _DEGENERATE)
    values = np.zeros(shape)
    for c in vectors.T[level]:
        spectrum = np.zeros(shape, complex)
        np.add.at(spectrum, tuple((g % shape).T), c)  # exact at the points, however few
        values += np.abs(ifftn(spectrum, norm="forward")) ** 2
    values /= len(level) * model.reciprocal.cell_volume
    scaled = (np.moveaxis(np.indices(shape), 0, -1) / shape) @ np.eye(3)[pbc]
    cell = model.atoms.cell.array
    potential = model.potential.at(scaled)
    return StateDensity(
        band, point, float(levels[band]), values, potential, scaled @ cell, cell[pbc]
    )


def _grid_shape(size: Any, pbc: np.ndarray, spans: np.ndarray) -> tuple[int, ...]:
    if size is None:
        return tuple(max(_POINTS[len(spans)], 2 * int(span) + 2) for span in spans)
    sizes = list(size) if is_list(size) else [size] * len(spans)
    if len(sizes) == 3:
        sizes = [n for n, periodic in zip(sizes, pbc) if periodic]
    if len(sizes) != len(spans):
        raise ParameterError(
            f"size must be one number of points, or one for each periodic axis, not {size!r:.60}."
        )
    return tuple(as_integer("size", n, minimum=1) for n in sizes)
