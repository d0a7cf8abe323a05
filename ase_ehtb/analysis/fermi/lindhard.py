"""The Lindhard function over the whole zone at once.

With the kernel split into products, the sum over k is a correlation, which FFTs give for all q.
Where the mesh is too coarse for kT, each level is widened over the energies of its own cell.
That smooths χ0 over about one step of q, and leaves no noise from the mesh.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from ase_ehtb.analysis.fermi.filling import fermi_seas, reservoirs
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.analysis.fermi.kernel import Kernel
from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.analysis.fermi.thermal import BinnedStates
from ase_ehtb.analysis.units import BOLTZMANN, as_temperature
from ase_ehtb.arguments import as_flag
from ase_ehtb.errors import warn
from ase_ehtb.kspace.other_cells import points_for
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of, kept

DEFAULT_TEMPERATURE = 100.0  # K
_COLDEST = 0.1  # K
_REACH = 8.0  # kT; bands that stay further from μ are left out
_RESOLVED = 1.0  # kT; the rise over one step of the mesh that is aimed at
_WIDTH, _THERMAL_WIDTH = 0.55, 1.2  # needed, in rises over a step; given, in kT
_MOST_POINTS, _MOST_LEVELS = 1_000_000, 3_000_000
_SUM_RULE = 0.05

Band = tuple[int, int, float]  # spin, band, μ


@dataclass(frozen=True, eq=False)
class Lindhard:
    """χ0 at the points x = i/shape of the sampler, in states per eV and cell."""

    sampler: Sampler
    values: np.ndarray

    @classmethod
    def of(
        cls, calculation: Calculation, temperature: Any, interband: Any, resolution: int | None
    ) -> "Lindhard":
        """Check the user's arguments, and return the map. The last one is kept."""
        kelvin, mixed = as_temperature("temperature", temperature), as_flag("interband", interband)
        grid = BandGrid.of(calculation, resolution)
        values, doubt = _compute(calculation, grid, max(kelvin, _COLDEST), mixed)
        if doubt:
            warn(doubt)
        return values

    @cached_property
    def _spline(self) -> np.ndarray:
        return ndimage.spline_filter(self.values, mode="grid-wrap")

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return χ0 at any points (point, d)."""
        places = (x % 1 * self.values.shape).T
        return ndimage.map_coordinates(self._spline, places, mode="grid-wrap", prefilter=False)


@kept
def _compute(
    calculation: Calculation, grid: BandGrid, kelvin: float, interband: bool
) -> tuple[Lindhard, str | None]:
    """Return the map, and a warning if it misses the sum rule."""
    kt, expected = BOLTZMANN * kelvin, 0.0
    bands: list[Band] = []
    for group, filled in zip(reservoirs(calculation), fermi_seas(grid)):
        spectrum = BinnedStates.of(filled, group.bands, kt, kt, minority=False)
        mu = spectrum.chemical_potential(kt)
        expected += spectrum.compressibility(mu, kt) * grid.degeneracy
        for spin in filled.spins:
            levels, shares = grid.levels[spin] - mu, filled.occupancy[spin]
            near = (levels.min(axis=0) < _REACH * kt) & (levels.max(axis=0) > -_REACH * kt)
            near |= (shares > 1e-11) & (shares < 1 - 1e-11)
            bands += [(spin, band, mu) for band in np.flatnonzero(near).tolist()]
    if not bands:
        return Lindhard(grid.sampler, np.zeros(grid.size)), None
    groups = [[band] for band in bands]
    if interband:
        groups = [[band for band in bands if band[0] == spin] for spin in {b[0] for b in bands}]
    values, uniform = _correlate(grid, groups, _factors(grid, bands, kt), kt)
    doubt = None
    if abs(uniform - expected) > _SUM_RULE * expected + 1e-4:
        doubt = (
            f"The mesh does not resolve this Fermi surface at {kelvin:g} K: χ0(0) of the single "
            f"bands is {uniform:.3g}, and should be {expected:.3g} states/eV. Raise the "
            f"temperature, or resolution (now {max(grid.size)})."
        )
    return Lindhard(grid.sampler, values), doubt


def _correlate(
    grid: BandGrid, bands: list[list[Band]], factors: np.ndarray, kt: float
) -> tuple[np.ndarray, float]:
    """Return χ0 from the pairs within each group of bands, and χ0(0) from single bands."""
    energies = {b: _interpolate(grid.band(*b[:2]) - b[2], factors) for own in bands for b in own}
    widths = {band: _widths(own, grid.sampler, kt) for band, own in energies.items()}
    reach, widest = (max(float(np.abs(a).max()) for a in x.values()) for x in (energies, widths))
    kernel, shape = Kernel.build(kt, reach, widest), tuple((factors * grid.size).tolist())
    groups = [[kernel.lookup(energies.pop(b), widths.pop(b)) for b in own] for own in bands]
    power, uniform = np.zeros((*shape[:-1], shape[-1] // 2 + 1)), 0.0
    for weight, table in zip(kernel.weights, kernel.table):
        for lookups in groups:
            parts = [lookup @ table.ravel() for lookup in lookups]
            uniform += weight * sum(float(np.square(part).sum(dtype=float)) for part in parts)
            transform = fft.rfftn(sum(parts[1:], parts[0]).reshape(shape).astype(float))
            power += weight * (transform.real**2 + transform.imag**2)
    scale = grid.degeneracy / float(np.prod(shape))
    return (fft.irfftn(power, shape) * scale).clip(0), uniform * scale


def _factors(grid: BandGrid, bands: list[Band], kt: float) -> np.ndarray:
    """Return by how much to refine each axis: until kT is resolved, or the points run out."""
    rises = np.zeros(len(grid.size))
    for spin, band, mu in bands:
        levels = grid.band(spin, band) - mu
        for axis in range(levels.ndim):
            steps = np.abs(np.roll(levels, 1, axis) - levels)
            near = np.abs(levels) < steps + _REACH * kt
            rises[axis] = max(rises[axis], steps[near].max(initial=0))
    coupled = grid.sampler.rotations.any(axis=0)
    for _ in range(2):
        rises = np.where(coupled | coupled.T, rises, 0).max(axis=1)
    most = max(min(_MOST_POINTS, _MOST_LEVELS / len(bands)) / grid.mapping.size, 1)
    aim = _RESOLVED * kt
    while (factors := np.ceil(rises / aim).clip(1)).prod() > most:
        aim *= 1.05
    return factors.astype(int)


def _interpolate(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return a periodic cubic spline's values on a mesh that is `factors` times as fine."""
    for axis in np.flatnonzero(factors > 1).tolist():
        n, factor = values.shape[axis], factors[axis]
        closed = values.take(np.arange(n + 1) % n, axis)
        spline = CubicSpline(np.arange(n + 1), closed, axis=axis, bc_type="periodic")
        values = spline(np.arange(n * factor) / factor)
    return np.ascontiguousarray(values)


def _widths(energies: np.ndarray, sampler: Sampler, kt: float) -> np.ndarray:
    """Return the Gaussian width that each level needs, beyond kT, to fill its cell of the mesh."""
    size, turns = np.array(energies.shape), sampler.rotations
    metric = (turns.transpose(0, 2, 1) / size**2 @ turns).mean(axis=0) * np.outer(size, size)
    rises = [(np.roll(energies, -1, a) - np.roll(energies, 1, a)) / 2 for a in range(len(size))]
    squares = sum(metric[a, b] * rises[a] * rises[b] for a, b in np.argwhere(metric))
    return np.sqrt(np.maximum(_WIDTH**2 * squares - (_THERMAL_WIDTH * kt) ** 2, 0))


def susceptibility(
    calc: CalculatorLike,
    qpts: Any,
    temperature: float = DEFAULT_TEMPERATURE,
    *,
    interband: bool = False,
    resolution: int | None = None,
) -> np.ndarray:
    """Return χ0(q) = Σ (f(e_k) − f(e_k+q))/(e_k+q − e_k), in states per eV and cell, both spins.

    The sum is the mean over k for each band that reaches the Fermi level, with matrix elements
    of 1. It is positive, and tends to n(E_F) as q → 0.

    Parameters
    ----------
    qpts : fractional points (q, 3) of the calculator's own cell, or a BandPath
    temperature : in kelvin
    interband : add the terms between different bands of one spin, as `nesting_vectors` does.
        These show nesting between two sheets, but do not vanish at q = 0.
    resolution : as in `fermi_surface`
    """
    calculation = calculation_of(calc)
    points = points_for("qpts", qpts, calculation.atoms)
    chi = Lindhard.of(calculation, temperature, interband, resolution)
    return chi.at(chi.sampler.from_fractional(points)).clip(0)
