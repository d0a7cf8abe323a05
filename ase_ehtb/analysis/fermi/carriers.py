"""`carrier_densities`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_ehtb.analysis.fermi.filling import fermi_seas, reservoirs
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.analysis.fermi.thermal import BinnedStates
from ase_ehtb.analysis.units import BOLTZMANN, as_temperature
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import periodic_cell

_COLDEST = 1e-3  # K; anything below counts as absolute zero


@dataclass(frozen=True, eq=False)
class Carriers:
    """Densities per cm³ in a crystal, per cm² in a layer and per cm in a chain."""

    temperatures: np.ndarray  # K
    chemical_potential: np.ndarray  # eV; with a fixed moment, the mean of the two spins'
    electrons: np.ndarray
    holes: np.ndarray
    dimensions: int
    cell_size: float  # cm³, cm² or cm: a density times this is the number per cell
    fermi_level: float  # eV, at absolute zero


def carrier_densities(
    calc: CalculatorLike,
    temperatures: Any = 300.0,
    doping: float = 0.0,
    *,
    resolution: int | None = None,
) -> Carriers:
    """Return the electrons, holes and chemical potential at each temperature, for fixed bands.

    Holes are the empty states of the bands that are over half full at absolute zero, and
    electrons the filled states of the others.

    Parameters
    ----------
    temperatures : in kelvin; one number or a list
    doping : ionised donors less acceptors, in the unit of the densities
    resolution : as in `fermi_surface`
    """
    calculation = calculation_of(calc)
    listed = np.ravel(np.array(temperatures, object)).tolist()
    kelvin = np.array([as_temperature("temperature", value) for value in listed])
    if not len(kelvin):
        raise ParameterError("Give at least one temperature, in kelvin.")
    doping, grid = as_number("doping", doping), BandGrid.of(calculation, resolution)
    d = grid.sampler.dimensions
    size = float(abs(np.linalg.det(periodic_cell(calculation.atoms)))) * 1e-8**d
    if 0 < abs(doping * size) < 1e-14 * max(calculation.filling.electrons, 1):
        warn(
            f"doping is a number per cm{('', '²', '³')[d - 1]}, so {doping:g} is next to none. "
            f"One carrier in each cell is {1 / size:.3g}."
        )
    kts = BOLTZMANN * kelvin * (kelvin >= _COLDEST)
    span = (kts[kts > 0].min(), kts.max()) if kts.any() else (1e-3, 1e-3)
    groups, fillings = reservoirs(calculation, doping * size), fermi_seas(grid, doping * size)
    levels, counts = np.zeros(len(kts)), np.zeros((2, len(kts)))
    for group, filled in zip(groups, fillings):
        spectrum = BinnedStates.of(filled, group.bands, *span)
        for index, kt in enumerate(kts):
            mu = spectrum.chemical_potential(kt)
            levels[index] += mu / len(fillings)
            counts[:, index] += spectrum.carriers(mu, kt) * grid.degeneracy
    if calculation.model.truncated and (levels + 8 * kts > grid.levels[..., -1].min()).any():
        warn("Carriers reach the highest band computed, so some may be missing. Raise nbands.")
    cold = float(np.mean([filled.energy for filled in fillings]))
    return Carriers(kelvin, levels, counts[0] / size, counts[1] / size, d, size, cold)
