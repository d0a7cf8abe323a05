"""Energies of spin states."""

import itertools

from matplotlib.axes import Axes

from ase_ehtb.analysis.scans.spin import SpinStates
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes, expect


def plot_spin_states(states: SpinStates, ax: Axes | None = None) -> Axes:
    """Draw the result of `spin_states`: the energy against the total moment."""
    expect(states, SpinStates, "spin_states")
    ax = axes(ax)
    periodic = states.free[0].atoms.pbc.any()
    fixed = sorted(states.fixed, key=lambda state: state.magmom)
    ax.axhline(0, color=GUIDE, lw=0.8, ls="--", zorder=0)
    moments, energies = [s.magmom for s in fixed], [s.energy for s in fixed]
    ax.plot(
        moments, energies, "o-" if periodic else "o:", color=INK, ms=4, lw=1, label="fixed moment"
    )
    for state, colour, marker in zip(states.free, itertools.cycle(COLOURS), "s^vD"):
        label = state.order if state is states.free[0] else f"{state.order}, from {state.start}"
        ax.plot(
            state.magmom, state.energy, marker, mec=colour, mfc="none", mew=1.8, ms=10, label=label
        )
    cell = " per cell" if periodic else ""
    ax.set_xlabel(rf"Total moment ($\mu_\mathrm{{B}}${cell})")
    ax.set_ylabel(f"Energy above non-magnetic (eV{cell})")
    ax.legend(fontsize="small", labelspacing=0.8)
    return ax
