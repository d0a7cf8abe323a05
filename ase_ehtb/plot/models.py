"""Figures for the model Hamiltonians: a π system, and a plane-wave state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.analysis.orbitals.waves import StateDensity
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import COLOURS, FILL, GUIDE, INK, axes
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_MOST_WITH_NUMBERS = 60  # bonds


def plot_pi_system(calc: CalculatorLike, ax: Axes | None = None) -> Axes:
    """Draw the π system of a `Huckel` calculator from above, with bond orders and π charges.

    Each atom shows its index, and its charge if it has one. Bonds into other cells are dashed.
    """
    calculation, calculator = calculation_of(calc), getattr(calc, "calc", calc)
    if not hasattr(calculator, "get_bond_orders"):
        raise ParameterError("plot_pi_system draws the result of a Huckel calculator.")
    atoms, orders, charges = calculation.atoms, calculator.get_bond_orders(), calculation.charges
    sides = [
        (atoms.positions[[a, b]] + np.outer([0, sign], shift @ atoms.cell.array), order, any(shift))
        for (i, j, shift), order in orders.items()
        for a, b, sign in ((i, j, 1), (j, i, -1))[: 1 + any(shift)]
    ]
    points = np.vstack([ends for ends, _, _ in sides])
    plane = _best_plane(points)
    ax = axes(ax, figsize=(0.7 * np.ptp(points @ plane, axis=0) + 1).clip(3, 14))
    numbers = len(orders) <= _MOST_WITH_NUMBERS
    text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
    for ends, order, outside in sides:
        x, y = (ends @ plane).T
        ax.plot(x, y, color=GUIDE, lw=0.5 + 4 * abs(order), ls=(0, (1, 0.6)) if outside else "-")
        if numbers:
            box = {"fc": "white", "ec": "none", "pad": 1}
            ax.text(x.mean(), y.mean(), f"{order:.3f}".replace("-", "−"), bbox=box, **text)
    for atom in calculation.model.orbitals.atoms.tolist() if numbers else ():
        charge, label = round(charges[atom], 2), f"{atoms.symbols[atom]}$_{{{atom}}}$"
        label += f"\n{charge:+.2f}".replace("-", "−") if charge else ""
        colour = COLOURS[int(charge < 0)] if charge else INK
        box = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": colour}
        x, y = atoms.positions[atom] @ plane
        ax.text(x, y, label, color=colour, bbox=box, **text)
    ax.update_datalim([(points @ plane).min(axis=0) - 0.4, (points @ plane).max(axis=0) + 0.4])
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _best_plane(points: np.ndarray) -> np.ndarray:
    """Return two axes (3, 2) along which the points spread most; Cartesian ones if flat there."""
    extent = np.ptp(points, axis=0)
    if extent.min() < 1e-3:
        return np.eye(3)[:, np.argsort(-extent.round(3), kind="stable")[:2]]
    return np.linalg.eigh(np.cov(points.T))[1][:, :0:-1]


def plot_state_density(density: StateDensity, ax: Axes | None = None) -> Axes:
    """Draw |ψ|² from `get_state_density` over two cells along each axis.

    A chain's curve stands over the shape of the potential, and several states may share `ax`.
    A crystal is cut through the origin, in the plane of its first two cell vectors.
    """
    if not isinstance(density, StateDensity):
        raise ParameterError("plot_state_density draws the result of calc.get_state_density.")
    ax, cell = axes(ax), density.cell
    name = f"band {density.band}, {density.energy:.3f} eV".replace("-", "−")
    if len(cell) == 1:
        _draw_curve(ax, density, name)
        return ax
    values = density.values if len(cell) == 2 else density.values[:, :, 0]
    steps = np.moveaxis(np.indices([2 * n + 1 for n in values.shape]), 0, -1)
    flat = np.linalg.cholesky(cell[:2] @ cell[:2].T)  # the two vectors, the first along x
    x, y = np.moveaxis(steps / values.shape @ flat, -1, 0)
    repeated = np.pad(values, [(0, n + 1) for n in values.shape], mode="wrap")
    mesh = ax.pcolormesh(x, y, repeated, shading="gouraud", cmap="Blues", vmin=0, rasterized=True)
    ax.plot(*(np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) @ flat).T, color=INK, lw=0.8)
    ax.figure.colorbar(mesh, ax=ax, label=f"|ψ|² (1/Å{'²³'[len(cell) - 2]})")
    ax.set(aspect="equal", xlabel="Along a (Å)", ylabel="Across a (Å)", title=name)
    return ax


def _draw_curve(ax: Axes, density: StateDensity, name: str) -> None:
    count, length = len(density.values), np.linalg.norm(density.cell[0])
    x, places = np.linspace(0, 2 * length, 2 * count + 1), np.arange(2 * count + 1) % count
    if not ax.has_data() and np.ptp(density.potential) > 0:
        shape = (density.potential[places] - density.potential.min()) / np.ptp(density.potential)
        where = ax.get_xaxis_transform()
        ax.fill_between(x, 0.25 * shape, color=FILL, transform=where, label="potential (shape)")
    ax.plot(x, density.values[places], color=COLOURS[len(ax.lines) % len(COLOURS)], label=name)
    top = max(np.max(line.get_ydata()) for line in ax.lines)
    ax.set(xlim=(0, x[-1]), ylim=(0, 1.4 * top), xlabel="x (Å)", ylabel="|ψ|² (1/Å)")
    ax.legend(loc="upper right", fontsize="small")
