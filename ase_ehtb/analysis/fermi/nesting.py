"""`nesting_vectors`: the peaks of χ0, and the supercells that they call for."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ase_ehtb.analysis.fermi.lindhard import DEFAULT_TEMPERATURE, Lindhard
from ase_ehtb.analysis.fermi.pieces import independent
from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.analysis.fermi.surface import is_metal
from ase_ehtb.analysis.fermi.touching import touching_dos
from ase_ehtb.analysis.units import as_temperature
from ase_ehtb.arguments import as_integer
from ase_ehtb.kspace.zone import Zone, neighbours
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_PROMINENCE = 0.003  # a peak stands this share of its height above the pass to any higher one
_LEVEL = 1e-5  # heights that differ by less than this share are equal
_CLOSE = 0.004  # a smaller supercell wins if its wave vector is this near, in each fraction
_MOST_TRIES = 60


@dataclass(frozen=True, eq=False)
class NestingVector:
    """A peak of χ0. It stands for all that symmetry makes of it, −q included."""

    q: np.ndarray  # fractions of the calculator's reciprocal vectors, in (−½, ½]
    susceptibility: float  # χ0(q), states per eV and cell
    enhancement: float  # χ0(q) over its mean in the zone
    commensurate: np.ndarray  # the nearest q that a small supercell holds
    supercell: np.ndarray = field(repr=False)  # the smallest such cell, for `make_supercell`
    cartesian: np.ndarray = field(repr=False)  # the shortest form of q, 1/Å with 2π
    equivalents: np.ndarray = field(repr=False)  # (vector, 3) fractions, q among them

    @property
    def cells(self) -> int:
        """The number of cells in `supercell`."""
        return round(float(np.linalg.det(self.supercell)))


def nesting_vectors(
    calc: CalculatorLike,
    temperature: float = DEFAULT_TEMPERATURE,
    *,
    count: int = 5,
    max_cells: int = 12,
    interband: bool = True,
    resolution: int | None = None,
) -> list[NestingVector]:
    """Return the peaks of χ0 away from q = 0, strongest first; none for an insulator.

    Parameters
    ----------
    temperature : in kelvin
    count : the most to return
    max_cells : the size of the largest commensurate supercell
    interband : count nesting between different sheets too; see `susceptibility`
    resolution : as in `fermi_surface`
    """
    calculation, kelvin = calculation_of(calc), as_temperature("temperature", temperature)
    count = as_integer("count", count, minimum=1)
    max_cells = as_integer("max_cells", max_cells, minimum=2, maximum=100)
    sampler = Sampler.of(calculation)
    if not is_metal(calculation) and not touching_dos(calculation, resolution):
        return []
    chi, zone = (
        Lindhard.of(calculation, kelvin, interband, resolution),
        Zone.brillouin(sampler.vectors),
    )
    found = []
    for x in _peaks(chi, zone, count):
        star = _star(sampler, x)
        q, height = star[0], float(chi.at(x[None])[0])
        k = sampler.from_fractional(q) @ sampler.vectors
        numerators, cells = _nearest_fraction(q, max_cells)
        cell = _supercell(sampler, numerators, cells)
        shortest = k - zone.home(k * (1 - 1e-7)) @ zone.vectors
        mean = float(chi.values.mean())
        found.append(
            NestingVector(q, height, height / mean, numerators / cells, cell, shortest, star)
        )
    return sorted(found, key=lambda vector: -vector.susceptibility)


def _peaks(chi: Lindhard, zone: Zone, count: int) -> list[np.ndarray]:
    """Return one x for each distinct peak. On a level ridge it is the point nearest to Γ."""
    values, size = chi.values, np.array(chi.values.shape)
    tops = values >= ndimage.maximum_filter(values, 3, mode="wrap") * (1 - _LEVEL / 10)
    left = np.argwhere(tops & (values > values.min() * (1 + _PROMINENCE)))
    k = left / size @ zone.vectors
    lengths = np.linalg.norm(k - zone.home(k) @ zone.vectors, axis=1)
    peaks: list[np.ndarray] = []
    for _ in range(_MOST_TRIES + count):
        if not len(left) or len(peaks) == count:
            break
        heights = values[tuple(left.T)]
        best = np.where(heights >= heights.max() * (1 - _LEVEL), lengths, np.inf).argmin()
        region = _summit(values, left[best])
        if not region.flat[0] and values[region].max() < heights[best] * (1 + 2 * _LEVEL):
            peaks.append(_centred(chi, _climb(values, left[best]) / size))
        images = np.rint(_images(chi.sampler, left / size) * size).astype(int) % size
        kept = ~region[tuple(np.moveaxis(images, -1, 0))].any(axis=0)
        left, lengths = left[kept], lengths[kept]
    return peaks


def _summit(values: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Return the mask of the points that are joined to `top` without a real descent."""
    axes, middle = tuple(range(values.ndim)), np.array(values.shape) // 2
    high = np.roll(values > values[tuple(top)] * (1 - _PROMINENCE), middle - top, axes)
    labels = ndimage.label(high, np.ones((3,) * values.ndim))[0]
    return np.roll(labels == labels[tuple(middle)], top - middle, axes)


def _climb(values: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Return the top of the quadratic through a point and its neighbours."""
    steps = neighbours(len(top))
    near = values[tuple(((top + steps) % values.shape).T)]
    squares = (steps[:, :, None] * steps[:, None]).reshape(len(steps), -1)
    fit = np.linalg.pinv(np.column_stack([np.ones(len(steps)), steps, squares / 2])) @ near
    slope, hessian = fit[1 : len(top) + 1], fit[len(top) + 1 :].reshape(len(top), -1)
    curvatures, axes = np.linalg.eigh(hessian)
    falls = curvatures < -_LEVEL / 10 * near[0]
    return top - axes[:, falls] @ (slope @ axes[:, falls] / curvatures[falls]).clip(-1, 1)


def _images(sampler: Sampler, x: np.ndarray) -> np.ndarray:
    """Return the points with the same χ0, which is even in q even without time reversal."""
    return x @ np.concatenate([sampler.rotations, -sampler.rotations])


def _centred(chi: Lindhard, x: np.ndarray) -> np.ndarray:
    """Put a point on any element of symmetry that is within a step of the mesh."""
    offsets = (_images(chi.sampler, x) - x + 0.5) % 1 - 0.5
    return x + offsets[np.abs(offsets * chi.values.shape).max(axis=1) < 1].mean(axis=0)


def _star(sampler: Sampler, x: np.ndarray) -> np.ndarray:
    """Return the distinct images of x and −x as fractions, the most positive first."""
    q = _images(sampler, x) @ sampler.basis
    q = np.unique(np.round(q - np.ceil(q - 0.5 - 1e-5), 5) + 0.0, axis=0)[::-1]
    return q[np.lexsort(((q != 0).sum(axis=1), (q < 0).sum(axis=1)))]


def _nearest_fraction(q: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Return integers p and n for which p/n is nearest to q, and not zero."""
    sizes = np.arange(2, most + 1)[:, None]
    numerators, axis = np.rint(q * sizes).astype(int), np.abs(q).argmax()
    numerators[~numerators.any(axis=1), axis] = 1 if q[axis] > 0 else -1
    best = np.abs(numerators / sizes - q).max(axis=1).clip(_CLOSE).round(12).argmin()
    common = math.gcd(*numerators[best], sizes[best, 0])
    return numerators[best] // common, int(sizes[best, 0]) // common


def _supercell(sampler: Sampler, numerators: np.ndarray, cells: int) -> np.ndarray:
    """Return the shortest lattice vectors R for which q·R is whole, as rows."""
    atoms, d = sampler.calculation.atoms, sampler.dimensions
    compact = np.rint(np.linalg.pinv(sampler.basis).T).astype(int)
    steps = np.indices((2 * cells + 1,) * d).reshape(d, -1).T - cells
    vectors = (steps @ compact)[(steps @ compact @ numerators % cells == 0) & steps.any(axis=1)]
    vectors = vectors[np.sign(vectors) @ (4, 2, 1) > 0]
    lengths = np.linalg.norm(vectors @ atoms.cell.array, axis=1).round(6)
    rows = independent(list(vectors[np.argsort(lengths, kind="stable")][:, atoms.pbc]))
    block = np.array(sorted(rows, key=lambda row: (np.abs(row).argmax(), tuple(-row))))
    block[-1] *= 1 if np.linalg.det(block) > 0 else -1
    matrix = np.eye(3, dtype=int)
    matrix[np.ix_(atoms.pbc, atoms.pbc)] = block
    return matrix
