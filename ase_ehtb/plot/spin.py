"""Energies of spin states."""

import itertools

from matplotlib.axes import Axes

from ase_ehtb.analysis.scans.spin import SpinStates
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, colours, expect


def plot_spin_states(states: SpinStates, ax: Axes | None = None) -> Axes:
    """Draw the result of `spin_states`: the energy against the total moment.

    Without fixed moments, it is a chart of the magnetic orders above the lowest.
    """
    expect(states, SpinStates, "spin_states")
    ax = axes(ax)
    if not states.fixed:
        return _plot_orders(states, ax)
    periodic = states.free[0].atoms.pbc.any()
    fixed = sorted(states.fixed, key=lambda state: state.magmom)
    ax.axhline(0, color=GUIDE, lw=0.8, ls="--", zorder=0)
    moments, energies = [s.magmom for s in fixed], [s.energy for s in fixed]
    ax.plot(
        moments, energies, "o-" if periodic else "o:", color=INK, ms=4, lw=1, label="fixed moment"
    )
    for state, colour, marker in zip(states.free, *map(itertools.cycle, (COLOURS, "s^vD<>ph"))):
        label = state.order if state is states.free[0] else f"{state.order}, from {state.start}"
        ax.plot(
            state.magmom, state.energy, marker, mec=colour, mfc="none", mew=1.8, ms=10, label=label
        )
    cell = " per cell" if periodic else ""
    ax.set_xlabel(rf"Total moment ($\mu_\mathrm{{B}}${cell})")
    ax.set_ylabel(f"Energy above non-magnetic (eV{cell})")
    ax.legend(fontsize="small", labelspacing=0.8)
    return ax


def _plot_orders(states: SpinStates, ax: Axes) -> Axes:
    """Draw a bar for each order. The non-magnetic state may lie eV higher, and is then cut off."""
    ranked = sorted(states.free, key=lambda state: state.energy)
    rises = [1000 * (state.energy - ranked[0].energy) for state in ranked]
    magnetic = [rise for rise, state in zip(rises, ranked) if state.order != "non-magnetic"]
    limit = 1.3 * max([*magnetic, 1.0]) if rises[0] in magnetic else 1.3 * max([*rises, 1.0])
    palette = colours(dict.fromkeys(state.order for state in ranked))
    for order, colour in palette.items():
        rows = [row for row, state in enumerate(ranked) if state.order == order]
        ax.barh(rows, [rises[row] for row in rows], 0.6, color=colour, label=order)
    for row, rise in enumerate(rises):
        inside = rise > 0.85 * limit
        ax.annotate(
            f"{rise:.1f}" if rise < 100 else f"{rise:.0f}" + " →" * (rise > limit),
            (min(rise, limit), row),
            (-4 if inside else 4, 0),
            textcoords="offset points",
            ha="right" if inside else "left",
            va="center",
            color="white" if inside else INK,
        )
    ax.set_yticks(range(len(ranked)), [state.start for state in ranked])
    ax.set_xlim(0, limit)
    ax.invert_yaxis()
    cell = " per cell" if ranked[0].atoms.pbc.any() else ""
    ax.set_xlabel(f"Energy above the lowest (meV{cell})")
    ax.set_ylabel("Start")
    ax.legend(fontsize="small", loc="upper right")
    return ax
