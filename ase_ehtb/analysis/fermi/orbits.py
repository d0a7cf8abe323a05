"""Orbits: the curves in which a plane cuts a sheet, with their areas and cyclotron masses."""

import math
from dataclasses import dataclass, field

import numpy as np

from ase_ehtb.analysis.fermi.facets import Facets
from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.analysis.fermi.sheet import Sheet
from ase_ehtb.analysis.units import HBAR2_OVER_M, TESLA
from ase_ehtb.errors import warn
from ase_ehtb.kspace.zone import Zone, neighbours

_REACH = 3  # zones each way; an orbit that has not closed by then counts as open
_TOLERANCE = 1e-7  # eV
_ROUNDS, _MOST_POINTS = 8, 3000  # of subdividing an orbit


@dataclass(frozen=True, eq=False)
class Orbit:
    """The path of an electron in a magnetic field. An open one has no area, mass or character."""

    band: int
    spin: int
    points: np.ndarray = field(repr=False)  # (point, 3) Cartesian k in order, 1/Å with 2π
    area: float | None = None  # 1/Å²
    mass: float | None = None  # (ħ²/2π)·dA/de in electron masses; negative for holes

    @property
    def is_open(self) -> bool:
        """Whether it goes on from zone to zone."""
        return self.area is None

    @property
    def character(self) -> str | None:
        """Either "electron", round filled states, or "hole"."""
        return None if self.mass is None else "electron" if self.mass > 0 else "hole"

    @property
    def frequency(self) -> float | None:
        """The de Haas–van Alphen frequency ħA/2πe in tesla, if this orbit is extremal."""
        return None if self.area is None else TESLA * self.area


def cut_curves(
    facets: Facets, sampler: Sampler, normal: np.ndarray, origin: np.ndarray
) -> list[np.ndarray]:
    """Return the curves on a plane over several zones. A closed one ends where it starts."""
    if not len(facets.vertices):
        return []
    shifts = neighbours(sampler.dimensions, _REACH) + np.floor(origin @ sampler.inverse).astype(int)
    if sampler.dimensions == 2:
        cells = (facets.wraps + shifts[:, None, None]).reshape(-1, 2)
        vertices = np.tile(facets.vertices.ravel(), len(shifts))
        keys, x = _keys(vertices, cells), facets.points[vertices] + cells
    else:
        keys, x = _slice(facets, shifts, sampler.vectors @ normal, origin @ normal)
    _, first, nodes = np.unique(keys, return_index=True, return_inverse=True)
    return [x[first[chain]] @ sampler.vectors for chain in _chains(nodes.reshape(-1, 2))]


def _keys(items: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return one integer for each item in each cell."""
    cells = cells - cells.min(axis=0, initial=np.iinfo(int).max)
    return items * 16 ** cells.shape[1] + cells @ 16 ** np.arange(cells.shape[1])


def _slice(
    facets: Facets, shifts: np.ndarray, rises: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a key and x for both ends of each segment in which the plane cuts a triangle."""
    level += 1.37e-7  # a plane of symmetry holds vertices
    heights = facets.corners @ rises - level
    low, high = heights.min(axis=1), heights.max(axis=1)
    found = [np.flatnonzero((low < -lift) & (high >= -lift)) for lift in shifts @ rises]
    rows, moves = np.concatenate(found), np.repeat(shifts, [len(f) for f in found], axis=0)
    h = heights[rows] + (moves @ rises)[:, None]
    facet, a = np.nonzero((h < 0) != np.roll(h < 0, -1, axis=1))
    b = (a + 1) % 3
    a, b = np.where(h[facet, a] < 0, (a, b), (b, a))
    (u, cell_u), (v, cell_v) = (
        (facets.vertices[rows[facet], c], facets.wraps[rows[facet], c] + moves[facet])
        for c in (a, b)
    )
    start, end = facets.points[u] + cell_u, facets.points[v] + cell_v
    along = h[facet, a] / (h[facet, a] - h[facet, b])
    return _keys(u * len(facets.along) + v, cell_u), start + along[:, None] * (end - start)


def _chains(segments: np.ndarray) -> list[list[int]]:
    """Join segments (segment, 2) that share nodes, the chains with loose ends first."""
    links: list[list[int]] = [[] for _ in range(segments.max(initial=-1) + 1)]
    for a, b in segments.tolist():
        links[a].append(b)
        links[b].append(a)
    chains = []
    for start in sorted(range(len(links)), key=lambda node: len(links[node]) != 1):
        chain = [start]
        while links[chain[-1]]:
            chain.append(links[chain[-1]].pop())
            links[chain[-1]].remove(chain[-2])
        if len(chain) > 1:
            chains.append(chain)
    return chains


def find_orbits(sheet: Sheet, normal: np.ndarray, origin: np.ndarray) -> list[Orbit]:
    """Return the orbits that pass through the Brillouin zone that holds `origin`, each once."""
    sampler = sheet._grid.sampler
    zone = Zone.brillouin(sampler.vectors)
    centre = zone.home(origin * (1 - 1e-6)) @ zone.vectors
    curves = cut_curves(sheet._traced, sampler, normal, origin)
    curves = [c for c in curves if zone.contains(c - centre, 1e-4).any()]
    orbits, seen = [], list[np.ndarray]()
    for curve in sorted(curves, key=lambda c: np.linalg.norm(c.mean(axis=0) - origin).round(6)):
        if not np.array_equal(curve[0], curve[-1]):
            orbits.append(Orbit(sheet.band, sheet.spin, curve))
            continue
        corner = curve.min(axis=0) @ sampler.inverse, np.ptp(curve, axis=0) @ sampler.inverse
        mark = np.concatenate(corner)
        if any(np.abs((mark - other + 0.5) % 1 - 0.5).max() < 1e-6 for other in seen):
            continue
        seen.append(mark)
        if orbit := _Loop(sheet, sampler, normal).measure(curve):
            orbits.append(orbit)
    return orbits


@dataclass(frozen=True, eq=False)
class _Loop:
    """Measures a closed curve on the exact band."""

    sheet: Sheet
    sampler: Sampler
    normal: np.ndarray

    def measure(self, curve: np.ndarray) -> Orbit | None:
        lengths = np.append(0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum())
        step = np.linalg.norm(self.sheet._traced.steps @ self.sampler.vectors, axis=1).max()
        spanned = np.cross(curve[:-1] - curve[0], curve[1:] - curve[0]).sum(axis=0) @ self.normal
        if abs(spanned) / 2 < step**2:  # the plane only touches the sheet, or a sharp ridge of it
            return None
        count = 48 if self.sampler.calculation.model.size > 60 else 192
        places = (np.arange(count) + 0.5) * lengths[-1] / count
        points = np.column_stack([np.interp(places, lengths, axis) for axis in curve.T])
        points, slopes, found = self._settle(points, lengths[-1] / 12)
        if found.mean() < 0.8:
            warn(
                f"An orbit of band {self.sheet.band} is left out, since the plane only grazes "
                "the sheet there. Move the plane, or raise resolution."
            )
            return None
        points, slopes, resolved = self._subdivide(points[found], slopes[found])
        area, slope = self._integrate(points, slopes)
        mass = HBAR2_OVER_M / (2 * math.pi) * (slope if resolved else math.inf)
        closed = np.vstack([points, points[:1]])
        return Orbit(self.sheet.band, self.sheet.spin, closed, abs(area), math.copysign(mass, area))

    def _settle(self, k: np.ndarray, stride: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return points moved onto the sheet in the plane, de/dk in it, and which arrived."""
        sheet, k, slopes, rows = self.sheet, k.copy(), np.zeros_like(k), np.arange(len(k))
        for _ in range(8):
            x = k[rows] @ self.sampler.inverse
            miss = self.sampler.solve(x, sheet.spin)[:, sheet.band] - sheet.energy
            full = self.sampler.gradients(x, sheet.spin, sheet.band)
            slopes[rows] = full - np.outer(full @ self.normal, self.normal)
            speed = np.linalg.norm(slopes[rows], axis=1) + 1e-12
            k[rows] -= ((miss / speed).clip(-stride, stride) / speed)[:, None] * slopes[rows]
            rows = rows[np.abs(miss) > np.maximum(_TOLERANCE, 2e-4 * speed * stride)]
            if not len(rows):
                break
        return k, slopes, ~np.isin(np.arange(len(k)), rows)

    def _subdivide(self, k: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """Add points where the velocity changes fast. On a saddle point the mass has no bound."""
        for _ in range(_ROUNDS):
            speed, sides = np.linalg.norm(slopes, axis=1), np.roll(k, -1, axis=0) - k
            lengths = np.linalg.norm(sides, axis=1)
            change = np.linalg.norm(np.roll(slopes, -1, axis=0) - slopes, axis=1)
            rough = change > 0.15 * np.minimum(speed, np.roll(speed, -1))
            rows = np.flatnonzero(rough & (lengths > 1e-5 * lengths.sum()))
            if not len(rows) or len(k) > _MOST_POINTS:
                break
            pairs = self._between(k[rows], sides[rows], slopes[rows], slopes[(rows + 1) % len(k)])
            added, own, found = self._settle(pairs.reshape(-1, 3), float(lengths[rows].max()))
            places = np.repeat(rows + 1, 2)[found]
            k = np.insert(k, places, added[found], axis=0)
            slopes = np.insert(slopes, places, own[found], axis=0)
        speed = np.linalg.norm(slopes, axis=1)
        return k, slopes, bool(speed.min() > 2e-3 * speed.max())

    def _between(
        self, starts: np.ndarray, sides: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """Return two points for each side: towards where its tangents meet, if that is a corner."""
        first = np.cross(self.normal, before)
        with np.errstate(divide="ignore", invalid="ignore"):
            tips = first * ((sides * after).sum(axis=1) / (first * after).sum(axis=1))[:, None]
        sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        sharp = (before * after).sum(axis=1) < 0.9 * sizes
        sharp &= np.linalg.norm(tips, axis=1) < 30 * np.linalg.norm(sides, axis=1)
        tips = np.where(sharp[:, None], tips, sides / 2)
        return starts[:, None] + np.stack([2 * tips / 3, (2 * tips + sides) / 3], axis=1)

    def _integrate(self, k: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
        """Return the area, negative round empty states, and ∮dl/|de/dk|, over circular arcs."""
        sides, speed = np.roll(k, -1, axis=0) - k, np.linalg.norm(slopes, axis=1) + 1e-300
        lengths, outward = np.linalg.norm(sides, axis=1), slopes / speed[:, None]
        following = np.roll(outward, -1, axis=0)
        turns = np.cross(outward, following) @ self.normal
        area = (np.cross(k - k[0], sides) @ self.normal).sum() / 2 + lengths**2 @ turns / 12
        # Points may have changed places on their way to the sheet; a step back counts as negative.
        forward = np.sign(np.cross(outward + following, sides) @ self.normal)
        slowness = (1 / speed + np.roll(1 / speed, -1)) / 2
        slope = (forward * lengths * (1 + turns**2 / 24)) @ slowness
        return float(np.sign(slope) * area), float(abs(slope))
