"""Constants, and the reading of temperatures."""

import math
from typing import Any

from ase import units

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError, warn

BOLTZMANN: float = units.kB  # eV/K
HBAR2_OVER_M: float = units.Hartree * units.Bohr**2  # ħ²/mₑ in eV·Å²
METRES_PER_SECOND: float = 1e-10 * units._e / units._hbar  # the velocity for de/dk = 1 eV·Å
TESLA: float = 1e20 * units._hbar / (2 * math.pi * units._e)  # the frequency of a 1 Å⁻² orbit
_HOTTEST = 1e6  # K


def as_temperature(name: str, value: Any) -> float:
    """Return a temperature in kelvin, and warn of one that looks like kT in eV."""
    kelvin = as_number(name, value, minimum=0)
    if kelvin > _HOTTEST:
        raise ParameterError(f"{name} is in kelvin, and at most {_HOTTEST:g}; got {kelvin:g}.")
    if 0 < kelvin < 1:
        warn(
            f"{name} is in kelvin, so {kelvin:g} is nearly absolute zero. If kT = {kelvin:g} eV "
            f"was meant, give {kelvin / BOLTZMANN:.0f}."
        )
    return kelvin


def per_size(dimensions: int) -> str:
    """Return the unit of a carrier density."""
    return "cm⁻" + "¹²³"[dimensions - 1]
