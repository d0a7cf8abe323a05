"""Fill the bands at zero temperature, refining the cells that the Fermi surface passes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ase_ehtb.analysis.fermi.cells import Cells
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.errors import ParameterError
from ase_ehtb.solve.calculation import Calculation, kept
from ase_ehtb.solve.edges import TOUCHING, mid_gap

_DEEPEST = 8
_MOST_CELLS = {1: 100, 2: 1500, 3: 4000}  # of one band, for it to be refined once more
_FLAT = 1e-9  # eV


@dataclass(frozen=True)
class Reservoir:
    """Spins that share a Fermi level, and the number of bands that their electrons would fill."""

    spins: tuple[int, ...]
    bands: float


def reservoirs(calculation: Calculation, extra: float = 0.0) -> list[Reservoir]:
    """Return one reservoir, or one for each spin if the moment is fixed, with `extra` electrons."""
    filling = replace(calculation.filling, electrons=calculation.filling.electrons + extra)
    return [Reservoir(*each) for each in filling.reservoirs(calculation.model.nspins)]


def cell_limit(grid: BandGrid) -> float:
    """Return how many cells of a band may be halved at once."""
    d = grid.sampler.dimensions
    return float(np.clip(grid.sampler.affordable / 3**d, _MOST_CELLS[d] / 16, _MOST_CELLS[d]))


@dataclass(frozen=True, eq=False)
class FilledBands:
    """The bands of some spins, filled to one energy."""

    grid: BandGrid
    spins: tuple[int, ...]
    energy: float
    occupancy: np.ndarray  # (spin, band), the filled share of the zone; 0 for other spins
    cells: dict[tuple[int, int], Cells]  # by spin and band, for the bands near `energy`

    @classmethod
    def to_energy(cls, grid: BandGrid, spins: tuple[int, ...], energy: float) -> "FilledBands":
        """Fill the bands to a given energy."""
        occupancy, cells = _sort_bands(grid, spins, energy, energy)
        while _refine(grid, cells, energy):
            pass
        for key, own in cells.items():
            occupancy[key] = own.filled(grid, energy)
        return cls(grid, spins, energy, occupancy, cells)

    @classmethod
    def to_count(cls, grid: BandGrid, reservoir: Reservoir) -> "FilledBands":
        """Fill the bands with the reservoir's electrons."""
        low, high = grid.quantiles(reservoir.spins, [reservoir.bands + x for x in (-0.03, 0.03)])
        occupancy, cells = _sort_bands(grid, reservoir.spins, low, high)
        rest = reservoir.bands - occupancy.sum()
        energy = _level(grid, cells, rest)
        while _refine(grid, cells, energy):
            energy = _level(grid, cells, rest, energy)
        # The count jumps at a flat band, which takes the electrons that are left.
        under, over = (
            np.array([own.filled(grid, energy + step) for own in cells.values()])
            for step in (-_FLAT, _FLAT)
        )
        part = np.clip((rest - under.sum()) / max(over.sum() - under.sum(), 1e-300), 0, 1)
        for key, share in zip(cells, under + part * (over - under)):
            occupancy[key] = share
        _refine(grid, cells, energy, deeper=False)
        return cls(grid, reservoir.spins, energy, occupancy, cells)


def fermi_seas(grid: BandGrid, extra: float = 0.0) -> list[FilledBands]:
    """Return the ground state, with `extra` electrons per cell in the same bands."""
    return _fill(grid.sampler.calculation, grid, extra)


@kept
def _fill(calculation: Calculation, grid: BandGrid, extra: float) -> list[FilledBands]:
    groups, most = reservoirs(calculation, extra), calculation.model.nbands
    if extra and not all(0 <= group.bands <= len(group.spins) * most for group in groups):
        raise ParameterError(
            f"This doping is {extra:+.3g} electrons per cell, which the bands cannot give "
            "or take. It is a number per cm³ (per cm² in a layer, per cm in a chain)."
        )
    return [FilledBands.to_count(grid, group) for group in groups]


def _sort_bands(
    grid: BandGrid, spins: tuple[int, ...], low: float, high: float
) -> tuple[np.ndarray, dict[tuple[int, int], Cells]]:
    """Return 1 for each band below a range of energies, and the cells of those that reach it."""
    full, cells = np.zeros((len(grid.levels), grid.levels.shape[2])), {}
    for spin in spins:
        bottoms, tops = grid.reach(spin)
        full[spin] = tops < low
        for band in np.flatnonzero((tops >= low) & (bottoms <= high)).tolist():
            cells[spin, band] = Cells.from_grid(grid, spin, band)
    return full, cells


def _level(
    grid: BandGrid, cells: dict[tuple[int, int], Cells], count: float, guess: float | None = None
) -> float:
    """Return the energy below which the cells hold `count` bands; in a gap, its middle."""
    spans = sorted((float(own.low.min()), float(own.high.max())) for own in cells.values())
    whole = round(count)
    if abs(count - whole) < 1e-13 * grid.levels.shape[2]:
        top = max((high for _, high in spans[:whole]), default=-np.inf)
        bottom = spans[whole][0] if whole < len(spans) else np.inf
        if bottom > top - TOUCHING:
            return mid_gap(top, bottom)

    def surplus(energy: float) -> float:
        return sum(own.filled(grid, energy) for own in cells.values()) - count

    if guess is not None and surplus(guess - 0.02) < 0 < surplus(guess + 0.02):
        return brentq(surplus, guess - 0.02, guess + 0.02, xtol=_FLAT / 10, maxiter=500)
    top = max(high for _, high in spans)
    margin = 1 + top - spans[0][0]
    return brentq(surplus, spans[0][0] - margin, top + margin, xtol=_FLAT / 10, maxiter=500)


def _refine(
    grid: BandGrid, cells: dict[tuple[int, int], Cells], energy: float, deeper: bool = True
) -> bool:
    """Bring each band's cells near `energy` to one depth, a step deeper if they are few."""
    changed = False
    for key, own in cells.items():
        depth, count = own.depth.max(), own.near(energy).sum()
        if deeper and 0 < count <= cell_limit(grid) and depth < _DEEPEST:
            depth += 1
        while (coarse := own.near(energy) & (own.depth < depth)).any():
            own, changed = own.halved(coarse, grid, *key), True
        cells[key] = own
    return changed
