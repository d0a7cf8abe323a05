"""Figures of effective masses, carrier densities and McMillan's transition temperature."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.analysis.fermi.carriers import Carriers
from ase_ehtb.analysis.fermi.masses import Stencil
from ase_ehtb.analysis.fermi.superconductivity import mcmillan_tc
from ase_ehtb.analysis.units import HBAR2_OVER_M, per_size
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.fermi import vector_text
from ase_ehtb.plot.style import COLOURS, GUIDE, INK, axes
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_DECADES = 20  # of density shown below the highest


def plot_effective_mass(
    calc: CalculatorLike, band: int, k: Any, ax: Axes | None = None, *, spin: int = 0
) -> Axes:
    """Draw a band, and any degenerate with it, beside the parabolas of their masses.

    The lightest direction runs to the left, and the heaviest to the right.
    """
    stencil = Stencil(calculation_of(calc), k, spin)
    sampler, partners, own = stencil.sampler, stencil.partners(band), stencil.describe(band)
    order = np.argsort(np.abs(own.masses).round(4), kind="stable")
    steps = np.linspace(0, 0.12 * np.linalg.norm(sampler.vectors, axis=1).min(), 31)
    ax, drawn, names = axes(ax, figsize=(4.5, 4)), [], []
    for side, direction in zip((-1, 1), own.directions[order[[0, -1]]]):
        levels = sampler.solve(
            stencil.x + np.outer(side * steps, direction) @ sampler.inverse, spin
        )
        for index, partner in enumerate(partners):
            colour, mass = COLOURS[index % len(COLOURS)], stencil.along(partner, direction)
            drawn.append(levels[:, partner] - own.energy)
            label = f"band {partner}" if side < 0 else None
            ax.plot(side * steps, drawn[-1], color=colour, lw=1.6, label=label)
            ax.plot(
                side * steps, HBAR2_OVER_M * steps**2 / (2 * mass), color=colour, lw=0.9, ls="--"
            )
        names.append(vector_text(direction / np.abs(direction).max()))
    low, high = np.min(drawn), np.max(drawn)
    margin = 0.1 * (high - low) + 1e-3
    ax.axvline(0, color=GUIDE, lw=0.7, zorder=0)
    ax.set(xlim=(-steps[-1], steps[-1]), ylim=(low - margin, high + margin))
    ax.set(xlabel=f"Δk (Å⁻¹)\n← {names[0]}      {names[1]} →", ylabel="E − E(k) (eV)")
    ax.set_title(f"k = {vector_text(own.k)}", loc="right", fontsize="medium")
    ax.plot([], [], color=INK, lw=0.9, ls="--", label="ħ²k²/2m*")
    ax.legend(fontsize="small")
    return ax


def plot_carriers(carriers: Carriers, ax: Axes | None = None, *, potential: bool = False) -> Axes:
    """Draw the densities of electrons and holes, or with `potential` μ, against temperature."""
    if not isinstance(carriers, Carriers):
        raise ParameterError("Pass the result of carrier_densities(calc, …) to plot_carriers.")
    ax, order = axes(ax, figsize=(4.5, 3.6)), np.argsort(carriers.temperatures)
    kelvin, marker = carriers.temperatures[order], "o" if len(order) < 8 else ""
    ax.set_xlabel("Temperature (K)")
    if potential:
        shifts = carriers.chemical_potential[order] - carriers.fermi_level
        ax.plot(kelvin, shifts, color=INK, marker=marker)
        ax.set_ylabel("μ − μ(0 K) (eV)")
        return ax
    curves = {"electrons": carriers.electrons[order], "holes": carriers.holes[order]}
    for (name, curve), colour, style in zip(curves.items(), COLOURS, ("-", "--")):
        shown = np.where(curve > 0, curve, np.nan)
        ax.plot(kelvin, shown, color=colour, ls=style, marker=marker, label=name)
    both = np.concatenate(list(curves.values()))
    if both.any():
        ax.set_yscale("log")
        top = both.max()
        ax.set_ylim(max(both[both > 0].min() / 3, top / 10.0**_DECADES), 3 * top)
    ax.set_ylabel(f"Density ({per_size(carriers.dimensions)})")
    ax.legend(fontsize="small")
    return ax


def plot_mcmillan(
    coupling: float, debye_temperature: float, mu_star: float = 0.1, ax: Axes | None = None
) -> Axes:
    """Draw T_c against λ, with the given coupling marked and μ* ± 0.03 shaded."""
    own = mcmillan_tc(coupling, debye_temperature, mu_star)
    ax, couplings = axes(ax, figsize=(4.5, 3.6)), np.linspace(0, max(1.5, 1.2 * coupling), 200)
    high, middle, low = (
        [mcmillan_tc(x, debye_temperature, max(mu_star + step, 0)) for x in couplings]
        for step in (-0.03, 0, 0.03)
    )
    ax.fill_between(couplings, low, high, color=COLOURS[0], alpha=0.2, lw=0, label="μ* ± 0.03")
    ax.plot(
        couplings, middle, color=COLOURS[0], label=f"Θ = {debye_temperature:g} K, μ* = {mu_star:g}"
    )
    ax.plot(
        coupling,
        own,
        "o",
        color=COLOURS[1],
        label=f"λ = {coupling:.3g}: {own:.3g} K",
        clip_on=False,
    )
    ax.set(xlim=(0, couplings[-1]), ylim=(0, None), xlabel="Coupling λ", ylabel="$T_c$ (K)")
    ax.legend(fontsize="small", loc="upper left")
    return ax
