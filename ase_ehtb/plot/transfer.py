"""The figure of a layer of molecules with its transfer integrals."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ase_ehtb.analysis.molecular.layer import Layer
from ase_ehtb.analysis.molecular.transfer import TransferIntegrals
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, expect
from ase_ehtb.structure.connectivity import covalent_bonds

_WEAKEST = 0.03  # of the strongest integral


def plot_transfer_integrals(result: TransferIntegrals, ax: Axes | None = None) -> Axes:
    """Draw the most strongly coupled layer of `transfer_integrals`, with a line for each pair.

    Molecules that stand up from the layer are seen along their long axis.
    """
    expect(result, TransferIntegrals, "transfer_integrals")
    ax, layer, cell = axes(ax, figsize=(5.5, 5.5)), Layer.of(result), result.atoms.cell.array
    view, places = layer.view, {}
    bonds = {n: _skeleton(result, n) for n, _ in layer.sites}
    for n, shift in layer.sites:
        places[n, shift] = (result.molecules[n].centre + shift @ cell) @ view.T
        sticks = (bonds[n] + shift @ cell) @ view.T
        ax.add_collection(LineCollection(list(sticks), color="#B8B8B8", lw=1.2, capstyle="round"))
    ax.plot(*np.array(list(places.values())).T, "o", color=INK, ms=4, zorder=4)

    lines: dict[str, list[np.ndarray]] = {}
    for pair, (n, shift) in itertools.product(result.pairs, layer.sites):
        other = pair.j, tuple(np.add(shift, pair.shift).tolist())
        if n == pair.i and other in places:
            lines.setdefault(pair.label, []).append(np.array([places[n, shift], places[other]]))
    drawn = [pair for pair in result.distinct if pair.label in lines]
    drawn = [pair for pair in drawn if abs(pair.t) >= _WEAKEST * abs(drawn[0].t)]
    middle, keys = np.mean(list(places.values()), axis=0), []
    for pair, colour in zip(drawn, COLOURS):
        own, width = lines[pair.label], 0.6 + 4 * abs(pair.t / drawn[0].t)
        ax.add_collection(LineCollection(own, color=colour, lw=width, zorder=2 + width / 10))
        spots = np.array([0.58 * start + 0.42 * end for start, end in own])
        x, y = spots[np.linalg.norm(spots - middle, axis=1).argmin()]
        box = {"boxstyle": "circle,pad=0.12", "fc": "white", "ec": colour}
        ax.text(x, y, pair.label, ha="center", va="center", bbox=box, zorder=5, fontsize="small")
        sign = "±" if result.has_both_signs(pair.label) else "−" * (pair.t < 0)
        text = f"{pair.label}  {sign}{abs(1e3 * pair.t):.3g}"
        keys.append(Line2D([], [], color=colour, lw=width, label=text))
    if keys:
        place: dict = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "ncols": min(4, len(keys)),
        }
        ax.legend(handles=keys, title="t (meV)", frameon=False, fontsize="small", **place)
    _draw_lattice(ax, layer, cell, np.array(list(places.values())))
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.set_axis_off()
    return ax


def _skeleton(result: TransferIntegrals, n: int) -> np.ndarray:
    """Return the ends (bond, 2, 3) of a molecule's bonds, without H unless little else is left."""
    atoms = result.molecules[n].atoms
    heavy = atoms[atoms.numbers > 1]
    atoms = heavy if len(heavy) > 2 else atoms
    bonds = covalent_bonds(atoms)
    return atoms.positions[np.column_stack([bonds.first, bonds.second])]


def _draw_lattice(ax: Axes, layer: Layer, cell: np.ndarray, places: np.ndarray) -> None:
    """Draw the layer's lattice vectors beside it, named by their indices."""
    arrows = layer.vectors @ cell @ layer.view.T
    if not len(arrows):
        return
    ax.autoscale_view()
    start = np.array([ax.dataLim.x0, ax.dataLim.y0]) - 1.0
    for indices, arrow in zip(layer.vectors, arrows):
        end = start + arrow / np.linalg.norm(arrow) * 0.22 * np.ptp(places, axis=0).max()
        ax.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": GUIDE, "shrinkA": 0})
        name = "[" + " ".join(map(str, indices)).replace("-", "−") + "]"
        side = "left" if abs(arrow[0]) > abs(arrow[1]) else "right"
        offset: dict = {"xytext": (2 if side == "left" else -4, 0), "textcoords": "offset points"}
        ax.annotate(name, end, color=INK, fontsize="small", ha=side, va="center", **offset)
        ax.update_datalim([start, end])
