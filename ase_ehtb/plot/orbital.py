"""Contour plots of an orbital on a plane."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from matplotlib.axes import Axes

from ase_ehtb.analysis.orbitals.level import PARTS, LevelOrbital, read_part
from ase_ehtb.arguments import as_integer, as_number, doubt_outside
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, expect
from ase_ehtb.structure.neighbors import bonded_pairs, find_pairs
from ase_ehtb.structure.operations import frame

_PLANES = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}
_MARGIN = 2.4  # Å about the atoms
_NEAR = 0.8  # Å; atoms this near the plane are drawn
_ABOVE = 0.5  # Å; where a π orbital is cut
_STEPS = 6  # contours of each sign, each half the one before
_PART_NAMES = {"real": "Re ψ", "imag": "Im ψ", "abs": "|ψ|", "density": "|ψ|²"}


@dataclass(frozen=True, eq=False)
class _Cut:
    """A plane through `point`, with rows u, v and the normal."""

    point: np.ndarray
    axes: np.ndarray

    def grid(self, atoms: Atoms, size: float | None, count: int) -> tuple[np.ndarray, ...]:
        """Return u, v and the points; a repeating structure shows a little over two cells."""
        places, cell = atoms.positions @ self.axes[:2].T, atoms.cell.array[atoms.pbc]
        low, high = places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN
        spans = np.abs(cell @ self.axes[:2].T).max(axis=0, initial=0)
        if atoms.pbc.sum() > 1:
            spans = np.where(spans > 0.1, spans.max(), 0)
        half = np.maximum((high - low) / 2, np.minimum(1.2 * spans, 8))
        half, middle = half if size is None else np.full(2, size / 2), (low + high) / 2
        u, v = (
            np.linspace(m - h, m + h, int(count * h / half.max()) + 2) for m, h in zip(middle, half)
        )
        base = (self.point @ self.axes[2]) * self.axes[2]
        return u, v, base + u[:, None] * self.axes[0] + v[:, None, None] * self.axes[1]


def plot_orbital(
    orbital: LevelOrbital,
    ax: Axes | None = None,
    *,
    plane: Any = None,
    offset: float = 0.0,
    part: str = "real",
    size: float | None = None,
) -> Axes:
    """Draw the result of `orbital` as contours: solid where positive, dashed where negative.

    Parameters
    ----------
    plane : "xy", "xz" or "yz", through the atom with the largest share, or the indices of three
        atoms. By default, a plane through that atom in which the orbital shows well.
    offset : moves the plane along its normal, in Å
    part : "real", "imag", "abs" or "density"
    size : the side of the picture, in Å
    """
    expect(orbital, LevelOrbital, "orbital")
    part, offset = read_part(part), as_number("offset", offset)
    doubt_outside("offset", offset, -100, 100, "it is in Å")
    if size is not None:
        size = doubt_outside("size", as_number("size", size, above=0), 0.1, 1000, "it is in Å")
    if size is not None and size > 200:
        raise ParameterError(f"size is in Å, and at most 200; got {size:g}.")
    cut = _best_cut(orbital, part, offset) if plane is None else _read_plane(orbital, plane)
    cut = _Cut(cut.point + offset * cut.axes[2], cut.axes)
    u, v, points = cut.grid(orbital.atoms, size, 170)
    values = PARTS[part](orbital(points))
    ax, top = axes(ax, figsize=(4.6, 4.4)), float(np.abs(values).max())
    note = "vanishes in this plane"
    if top > 1e-4 ** (1 + (part == "density")):
        levels = float(f"{0.7 * top:.1g}") / 2.0 ** np.arange(_STEPS)[::-1]
        for sign, colour, style in ((1, COLOURS[1], "solid"), (-1, COLOURS[0], "dashed")):
            if (sign * values).max() > levels[0]:
                fills = [(colour, 0.05 + 0.08 * step) for step in range(_STEPS)]
                ax.contourf(u, v, sign * values, [*levels, 2 * top], colors=fills)
                ax.contour(
                    u, v, sign * values, levels, colors=colour, linewidths=0.7, linestyles=style
                )
        unit = "Å$^{-3}$" if part == "density" else "Å$^{-3/2}$"
        note = f"from {levels[0]:.2g} {unit}, doubling"
    else:
        warn(f"{_PART_NAMES[part]} {note}. Choose another plane or part, or an offset such as 0.5.")
    _draw_atoms(ax, orbital.atoms, cut, points)
    ax.set(xlim=u[[0, -1]], ylim=v[[0, -1]], aspect="equal")
    ax.set(xlabel=_axis_text(cut.axes[0]), ylabel=_axis_text(cut.axes[1]))
    ax.set_title(_title(orbital, cut, part, note), fontsize=9)
    return ax


def _title(orbital: LevelOrbital, cut: _Cut, part: str, note: str) -> str:
    name = "ψ" if orbital.is_real and part == "real" else _PART_NAMES[part]
    place = ", k = ({:.3g}, {:.3g}, {:.3g})".format(*orbital.k + 0.0) * bool(
        orbital.atoms.pbc.any()
    )
    height = np.abs((orbital.atoms.positions - cut.point) @ cut.axes[2]).min()
    above = f" at {height:.2g} Å height" * bool(height > 0.05)
    text = f"Level {orbital.level}, {orbital.energy:.2f} eV{place}".replace("-", "−")
    return f"{text}\n{name}{above}: {note}"


def _axis_text(axis: np.ndarray) -> str:
    if axis.max() > 1 - 1e-6:
        return f"{'xyz'[axis.argmax()]} (Å)"
    return "along ({:g}, {:g}, {:g}) (Å)".format(*axis.round(2) + 0.0).replace("-", "−")


def _main_atom(orbital: LevelOrbital) -> int:
    return int(np.bincount(orbital.basis.atoms, orbital.populations).round(4).argmax())


def _read_plane(orbital: LevelOrbital, plane: Any) -> _Cut:
    positions = orbital.atoms.positions
    if isinstance(plane, str) and plane in _PLANES:
        u, v = np.eye(3)[list(_PLANES[plane])]
        return _Cut(positions[_main_atom(orbital)], np.array([u, v, 1 - u - v]))
    if isinstance(plane, str) or not np.iterable(plane) or len(plane := list(plane)) != 3:
        raise ParameterError(
            f"plane must be 'xy', 'xz', 'yz' or three atoms' indices, not {plane!r}."
        )
    a, b, c = (
        positions[as_integer("An atom of the plane", i, maximum=len(positions) - 1)] for i in plane
    )
    if np.linalg.norm(normal := np.cross(b - a, c - a)) < 1e-3:
        raise ParameterError(
            f"The atoms {plane} lie on a line. Choose others, or a plane such as 'xz'."
        )
    return _Cut(a, _upright(normal))


def _upright(normal: np.ndarray) -> np.ndarray:
    """Return axes for a plane, as near to Cartesian ones as can be."""
    main = int(np.abs(normal).round(6).argmax())
    u, v, w = frame(normal * np.sign(normal[main]), np.eye(3)[int(main == 0)])
    return np.array([u, v * np.sign(v[np.abs(v).argmax()]), w])


def _best_cut(orbital: LevelOrbital, part: str, offset: float) -> _Cut:
    """Try the plane of a flat structure, then planes through the main atom and its bonds."""
    atoms, main = orbital.atoms, _main_atom(orbital)
    point, pairs = atoms.positions[main], find_pairs(atoms, 3.5)
    bonds = np.vstack([pairs.vectors[pairs.first == main], -pairs.vectors[pairs.second == main]])
    bonds = bonds[np.linalg.norm(bonds, axis=1).round(3).argsort(kind="stable")[:4]]
    normals = [np.cross(a, b) for a, b in itertools.combinations(bonds, 2)]
    normals += [*np.eye(3)[::-1], *(frame(bond)[i] for bond in bonds[:1] for i in (0, 1))]
    spread = np.vstack([atoms.positions - point, atoms.cell.array[atoms.pbc], np.zeros((2, 3))])
    _, widths, directions = np.linalg.svd(spread, full_matrices=False)
    flat = widths[2] < 0.05 < widths[1]
    cuts = [_Cut(point, _upright(n)) for n in normals if np.linalg.norm(n) > 0.1]
    if flat:
        own = _upright(directions[2])
        cuts += [_Cut(point, _upright(np.cross(own[2], bond))) for bond in bonds[:1]]
        cuts = [_Cut(point, own), *cuts]

    def weight(cut: _Cut) -> float:
        points = _Cut(cut.point + offset * cut.axes[2], cut.axes).grid(atoms, None, 36)[2]
        area = np.linalg.norm(np.cross(points[1, 0] - points[0, 0], points[0, 1] - points[0, 0]))
        return float((np.abs(PARTS[part](orbital(points))) ** 2).sum() * area)

    weights = np.array([weight(cut) for cut in cuts])
    if flat and weights[0] > 0.01 * weights.max():
        return cuts[0]
    if (
        flat
        and (np.bincount(orbital.basis.atoms, orbital.populations) > 0.02).sum() + atoms.pbc.sum()
        > 2
    ):
        return _Cut(point + _ABOVE * cuts[0].axes[2], cuts[0].axes)
    return cuts[int(np.argmax(weights >= 0.8 * weights.max()))]


def _draw_atoms(ax: Axes, atoms: Atoms, cut: _Cut, points: np.ndarray) -> None:
    """Draw the atoms near the plane, or all of a molecule's, and the bonds between them."""
    corners = atoms.cell.complete().scaled_positions(points[[0, 0, -1, -1], [0, -1, 0, -1]])
    own = atoms.get_scaled_positions(wrap=False) if atoms.pbc.any() else np.zeros((1, 3))
    low = np.floor(corners.min(axis=0) - own.max(axis=0) - 1).astype(int) * atoms.pbc
    high = np.ceil(corners.max(axis=0) - own.min(axis=0) + 1).astype(int) * atoms.pbc
    cells = np.indices(high - low + 1).reshape(3, -1).T + low
    positions = (atoms.positions + (cells @ atoms.cell.array)[:, None]).reshape(-1, 3)
    heights = np.abs((positions - cut.point) @ cut.axes[2])
    places, (start, stop) = positions @ cut.axes[:2].T, points[[0, -1], [0, -1]] @ cut.axes[:2].T
    kept = ((places > start - 2) & (places < stop + 2)).all(axis=1)
    kept &= (heights < _NEAR) | (not atoms.pbc.any())
    if not kept.any():
        return
    near = Atoms(np.tile(atoms.numbers, len(cells))[kept], positions[kept])
    places, pairs = places[kept], bonded_pairs(near)
    for pair in zip(pairs.first, pairs.second):
        ax.plot(*places[list(pair)].T, color=GUIDE, lw=0.9, zorder=2)
    for place, symbol, height in zip(places, near.symbols, heights[kept]):
        if ((place > start) & (place < stop)).all():
            colour = INK if height < _NEAR else GUIDE
            ax.plot(*place, "o", color=colour, ms=2.5)
            x, y = place > stop - 0.06 * (stop - start)  # by an edge, the name goes inward
            ax.annotate(
                symbol,
                place,
                (-3 if x else 3, -3 if y else 3),
                textcoords="offset points",
                ha="right" if x else "left",
                va="top" if y else "baseline",
                color=colour,
                size=8,
            )
