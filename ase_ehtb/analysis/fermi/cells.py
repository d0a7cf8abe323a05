"""One band over cells of the zone, which are halved where they matter."""

import itertools
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.kspace.simplices import negative_share, runs

_SAFETY = 1.5
_CELLS_AT_ONCE = 4000


@cache
def corners(dimensions: int, side: int = 2) -> np.ndarray:
    """Return the addresses (point, d) of a block of points, the last axis fastest."""
    return np.indices((side,) * dimensions).reshape(dimensions, -1).T


@cache
def _simplices(dimensions: int) -> np.ndarray:
    """Return the corners (simplex, d + 1) of the simplices round a cell's main diagonal."""
    steps = itertools.permutations(2 ** np.arange(dimensions))
    return np.array([np.cumsum([0, *order]) for order in steps])


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells that tile the zone. Within each, the band is linear on simplices."""

    depth: np.ndarray  # (cell,) how often the mesh's cell was halved
    address: np.ndarray  # (cell, d) the lowest corner, in steps of the cell's own size
    values: np.ndarray  # (cell, corner) exact energies
    low: np.ndarray  # (cell,) the least of them
    high: np.ndarray  # (cell,)
    bias: np.ndarray  # (cell,) how far the linear band lies above the true one, on average
    slack: np.ndarray  # (cell,) how far the true band may stray from the linear one

    @classmethod
    def from_grid(cls, grid: BandGrid, spin: int, band: int) -> "Cells":
        """Return the cells of the mesh itself."""
        energies = grid.band(spin, band)
        axes = tuple(range(energies.ndim))

        def at_corners(array: np.ndarray) -> np.ndarray:
            return np.array([np.roll(array, -c, axes).ravel() for c in corners(len(axes))])

        bends = [np.roll(energies, 1, a) + np.roll(energies, -1, a) - 2 * energies for a in axes]
        address = np.indices(grid.size).reshape(len(axes), -1).T
        depth = np.zeros(len(address), int)
        return cls._assemble(depth, address, at_corners(energies), [at_corners(b) for b in bends])

    @classmethod
    def _assemble(
        cls, depth: np.ndarray, address: np.ndarray, values: np.ndarray, bends: list[np.ndarray]
    ) -> "Cells":
        """Take values (corner, cell), and second differences (sample, cell) along each axis."""
        simplices = _simplices(address.shape[1])
        bias = (np.bincount(simplices.ravel()) / simplices.size - 1 / len(values)) @ values
        slack = np.zeros(len(depth))
        for bend in bends:
            least, most = bend.min(axis=0), bend.max(axis=0)
            # A crossing of bands shows as one large difference, which is no curvature.
            curvature = np.clip(bend.mean(axis=0), 2 * most.clip(max=0), 2 * least.clip(0))
            bias += curvature / 12
            slack += _SAFETY * np.maximum(most, -least) / 8
        low, high = values.min(axis=0), values.max(axis=0)
        return cls(depth, address, np.ascontiguousarray(values.T), low, high, bias, slack)

    @property
    def dimensions(self) -> int:
        """The number of periodic axes."""
        return self.address.shape[1]

    def volumes(self, grid: BandGrid) -> np.ndarray:
        """Return each cell's share of the zone."""
        return np.ldexp(1 / grid.mapping.size, -self.dimensions * self.depth)

    def near(self, energy: float) -> np.ndarray:
        """Return whether the band may reach `energy` in each cell."""
        # Where bands cross, the tip stands out by up to a whole second difference, not an eighth.
        margin = self.slack * 8 / (_SAFETY * self.dimensions) + 1e-9
        return (self.low - margin <= energy) & (energy <= self.high + margin)

    def halved(self, which: np.ndarray, grid: BandGrid, spin: int, band: int) -> "Cells":
        """Return the cells with those in the mask cut in two along each axis."""
        d, depth, address = self.dimensions, self.depth[which] + 1, 2 * self.address[which]
        fresh = (corners(d, 3) == 1).any(axis=1)
        x = (address[:, None] + corners(d, 3)[fresh]) / 2.0 ** depth[:, None, None] / grid.size
        nodes = np.empty((3**d, len(depth)))
        nodes[~fresh] = self.values[which].T
        nodes[fresh] = grid.sampler.levels(x.reshape(-1, d), spin, band).reshape(len(x), -1).T
        block = nodes.reshape(*(3,) * d, -1)
        bends = [np.tile(np.diff(block, 2, a).reshape(-1, len(x)), 2**d) for a in range(d)]
        places = (corners(d)[:, None] + corners(d)) @ 3 ** np.arange(d)[::-1]
        children = self._assemble(
            np.tile(depth, 2**d),
            (address + corners(d)[:, None]).reshape(-1, d),
            nodes[places].reshape(2**d, -1),
            bends,
        )
        parts = ((getattr(self, f.name)[~which], getattr(children, f.name)) for f in fields(self))
        return Cells(*(np.concatenate(pair) for pair in parts))

    def shares_below(self, rows: np.ndarray, energies: np.ndarray | float) -> np.ndarray:
        """Return the part of each of some cells that lies below an energy, or its own energy."""
        relative = self.values[rows].T - (self.bias[rows] + energies)
        return negative_share(list(relative[_simplices(self.dimensions).T])).mean(axis=0)

    def filled(self, grid: BandGrid, energy: float) -> float:
        """Return the share of the zone in which the band lies below `energy`."""
        full, volumes = self.high - self.bias <= energy, self.volumes(grid)
        cut = np.flatnonzero(~full & (self.low - self.bias < energy))
        return float(volumes[full].sum() + volumes[cut] @ self.shares_below(cut, energy))

    def histogram(self, grid: BandGrid, edges: np.ndarray) -> np.ndarray:
        """Return the share of the zone below the first edge, between edges, and above the last."""
        first = np.searchsorted(edges, self.low - self.bias, "right")
        last = np.maximum(np.searchsorted(edges, self.high - self.bias), first)
        volumes, bins = self.volumes(grid), len(edges) + 1
        shares = np.bincount(last, volumes, bins)
        cut = np.flatnonzero(last > first)
        for chunk in np.array_split(cut, len(cut) // _CELLS_AT_ONCE + 1):
            columns, _ = runs(first[chunk], (last - first)[chunk])
            rows = np.repeat(chunk, (last - first)[chunk])
            below = volumes[rows] * self.shares_below(rows, edges[columns])
            shares += np.bincount(columns, below, bins) - np.bincount(columns + 1, below, bins)
        return shares.clip(0)

    def gradients(self, grid: BandGrid, rows: np.ndarray) -> np.ndarray:
        """Return the mean de/dk (cell, 3) of some cells, in eV·Å."""
        d = self.dimensions
        rises = self.values[rows] @ (2 * corners(d) - 1) / 2 ** (d - 1)
        return (rises * grid.size * 2.0 ** self.depth[rows, None]) @ grid.sampler.inverse.T
