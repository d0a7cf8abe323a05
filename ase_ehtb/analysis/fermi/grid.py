"""All bands on a dense Γ-centred mesh, whatever k-points the calculator was given."""

from dataclasses import dataclass

import numpy as np

from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.arguments import as_integer
from ase_ehtb.limits import MAX_KPOINTS, check_kpoint_count, check_memory
from ase_ehtb.solve.calculation import Calculation, kept

_POINTS = {1: (240, 2400), 2: (48**2, 240**2), 3: (17**3, 48**3)}  # least and most, by default
_MULTIPLE = 6  # puts the zone's faces, and a hexagonal zone's corners, on the mesh


@dataclass(frozen=True, eq=False)
class BandGrid:
    """Levels at the points x = i/size."""

    sampler: Sampler
    size: tuple[int, ...]
    levels: np.ndarray  # (spin, distinct point, band), eV
    mapping: np.ndarray  # the distinct point at each address, with the shape `size`

    @classmethod
    def of(cls, calculation: Calculation, resolution: int | None = None) -> "BandGrid":
        """Return the grid with about `resolution` points along its longest axis."""
        if resolution is not None:
            resolution = as_integer("resolution", resolution, minimum=6, maximum=MAX_KPOINTS)
        return _solve_grid(calculation, resolution)

    @property
    def degeneracy(self) -> float:
        """The electrons in a full level."""
        return self.sampler.calculation.model.degeneracy

    def band(self, spin: int, band: int) -> np.ndarray:
        """Return one band on the whole mesh."""
        return self.levels[spin, :, band][self.mapping]

    def reach(self, spin: int) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on each band, with room for extrema between the points."""
        low, high = self.levels[spin].min(axis=0), self.levels[spin].max(axis=0)
        margin = (high - low) * 3 / max(self.size) + 1e-6
        return low - margin, high + margin

    def quantiles(self, spins: tuple[int, ...], filled: list[float]) -> np.ndarray:
        """Return the energies below which the points hold about so many bands of these spins."""
        levels = self.levels[list(spins)]
        weights = np.bincount(self.mapping.ravel())[:, None] / self.mapping.size
        order = np.argsort(levels, axis=None)
        counts = np.cumsum(np.broadcast_to(weights, levels.shape).ravel()[order])
        return levels.ravel()[order[np.searchsorted(counts, filled).clip(max=len(order) - 1)]]


@kept
def _solve_grid(calculation: Calculation, resolution: int | None) -> BandGrid:
    sampler = Sampler.of(calculation)
    size = _choose_size(sampler, resolution)
    count = np.prod(size, dtype=float)
    check_kpoint_count(count, "Lower resolution.")
    check_memory(1000 * count, f"A mesh of {count:,.0f} points", "Lower resolution.")
    points, mapping, _ = sampler.stars(np.indices(size).reshape(len(size), -1).T / size)
    levels = [sampler.solve(points, spin) for spin in range(calculation.model.nspins)]
    return BandGrid(sampler, size, np.array(levels), mapping.reshape(size))


def _choose_size(sampler: Sampler, resolution: int | None) -> tuple[int, ...]:
    """Return a mesh of even spacing that every rotation keeps."""
    lengths, coupled = np.linalg.norm(sampler.vectors, axis=1), sampler.rotations.any(axis=0)
    for _ in range(2):
        lengths = np.where(coupled | coupled.T, lengths, 0).max(axis=1)
    shape, least = lengths / lengths.max(), 2 * _MULTIPLE
    fewest, most = _POINTS[sampler.dimensions]
    if sampler.affordable < fewest or (resolution or least) < least:
        least = _MULTIPLE

    def size(longest: int) -> np.ndarray:
        return (_MULTIPLE * np.ceil(shape * longest / _MULTIPLE - 1e-6)).clip(least).astype(int)

    if resolution is None:
        resolution, target = least, np.clip(sampler.affordable, fewest, most)
        while size(resolution).prod() < target:
            resolution += _MULTIPLE
    return tuple(size(resolution).tolist())
