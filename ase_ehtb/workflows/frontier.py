"""The files of `ehtb frontier`: levels or bands about the Fermi level of a large cell."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ase_ehtb.analysis.bands.frontier import frontier_bands, frontier_levels
from ase_ehtb.io.files import write_csv
from ase_ehtb.plot.bands import plot_bands
from ase_ehtb.plot.frontier import plot_frontier_levels
from ase_ehtb.plot.style import formula_text, new_figure, save_figure
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.version import __version__
from ase_ehtb.workflows import export


def write_levels(calc: Any, directory: Path, **options: Any) -> dict[str, Any]:
    """Write the figure and table of `frontier_levels(calc, **options)`, and return a summary."""
    levels, (figure, ax) = frontier_levels(calc, **options), _titled(calc)
    plot_frontier_levels(levels, ax)
    save_figure(figure, directory / "frontier_levels.png")
    rows = [
        [int(number), spin, float(energy), round(float(electrons), 10)]
        for spin, (energies, occupations) in enumerate(zip(levels.energies, levels.occupations))
        for number, energy, electrons in zip(levels.numbers, energies, occupations)
    ]
    write_csv(directory / "frontier_levels.csv", ["level", "spin", "energy_eV", "electrons"], rows)
    summary = _summary(calc, levels.fermi_level, levels.homo, levels.lumo)
    return summary | {"k": levels.k.tolist()}


def write_bands(calc: Any, directory: Path, **options: Any) -> dict[str, Any]:
    """Write the figure and curves of `frontier_bands(calc, **options)`, and return a summary."""
    bands, (figure, ax) = frontier_bands(calc, **options), _titled(calc)
    levels = np.vstack(list(bands.bands.values()))
    low, high = min(levels.min() - bands.efermi, 0), max(levels.max() - bands.efermi, 0)
    margin = 0.04 * (high - low) or 1.0
    plot_bands(bands, ax, emin=low - margin, emax=high + margin)
    save_figure(figure, directory / "frontier_bands.png")
    export.write_bands_json(directory / "frontier_bandstructure.json", bands)
    export.write_bands_csv(directory / "frontier_bands.csv", bands)
    homo = levels[levels < bands.efermi].max(initial=-np.inf)
    lumo = levels[levels >= bands.efermi].min(initial=np.inf)
    if bands.is_metal():
        homo = lumo = bands.efermi
    return _summary(calc, bands.efermi, homo, lumo) | {"points": len(bands.kpoints)}


def _titled(calc: Any) -> tuple[Figure, Axes]:
    figure = new_figure()
    ax, formula = figure.subplots(), calculation_of(calc).atoms.get_chemical_formula()
    ax.set_title(formula_text(formula), loc="left", fontweight="bold")
    return figure, ax


def _summary(calc: Any, fermi_level: float, homo: float, lumo: float) -> dict[str, Any]:
    calculation = calculation_of(calc)
    edges = {"homo": homo, "lumo": lumo, "gap": lumo - homo}
    return {
        "format": 1,
        "version": __version__,
        "formula": calculation.atoms.get_chemical_formula(),
        "orbitals": calculation.model.size,
        "electrons": calculation.filling.electrons,
        "fermi_level": fermi_level,
        **{name: float(value) if math.isfinite(value) else None for name, value in edges.items()},
    }
