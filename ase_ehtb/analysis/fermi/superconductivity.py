"""McMillan's estimate of a superconductor's transition temperature."""

import math

from ase import Atoms, units

from ase_ehtb.analysis.fermi.surface import fermi_surface
from ase_ehtb.analysis.units import BOLTZMANN, HBAR2_OVER_M, as_temperature
from ase_ehtb.arguments import as_number, doubt_outside
from ase_ehtb.errors import EHTBError, ParameterError, warn
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of

_HBAR2_OVER_AMU: float = HBAR2_OVER_M * units._me / units._amu  # eV·Å²


def mcmillan_tc(coupling: float, debye_temperature: float, mu_star: float = 0.1) -> float:
    """Return T_c = (Θ/1.45)·exp(−1.04(1 + λ)/(λ − μ*(1 + 0.62λ))) in kelvin.

    `coupling` is λ, and Θ is in kelvin. T_c is 0 where the denominator is not positive.
    """
    coupling = as_number("coupling", coupling, minimum=0)
    mu_star = as_number("mu_star", mu_star, minimum=0)
    doubt_outside("mu_star (--mu-star)", mu_star, 0, 0.5, "metals have 0.1 to 0.2")
    theta = as_temperature("debye_temperature", debye_temperature)
    attraction = coupling - mu_star * (1 + 0.62 * coupling)
    return theta / 1.45 * math.exp(-1.04 * (1 + coupling) / attraction) if attraction > 0 else 0.0


def electron_phonon_coupling(
    calc: CalculatorLike, i_squared: float, omega_squared: float, mass: float | None = None
) -> float:
    """Return λ = n(E_F)·⟨I²⟩/(M·⟨ω²⟩), with the calculator's n(E_F) per spin and atom.

    Parameters
    ----------
    i_squared : ⟨I²⟩, the mean square electron–ion matrix element, in eV²/Å²
    omega_squared : ⟨ω²⟩ as ⟨(ħω/k_B)²⟩ in K²; a Debye spectrum has Θ²/2
    mass : M in atomic mass units; by default the mean mass of the atoms
    """
    calculation = calculation_of(calc)
    i_squared = as_number("i_squared", i_squared, minimum=0)
    doubt_outside("i_squared (--i-squared)", i_squared, 0, 1e4, "it is in eV²/Å²")
    omega_squared = as_number("omega_squared", omega_squared, above=0)
    if not 10**2 <= omega_squared <= 10_000**2:
        warn(
            f"omega_squared is in K², so {omega_squared:g} means phonons of "
            f"{omega_squared**0.5:.3g} K. Check its unit: 1 meV is 11.6 K, and 1 THz is 48 K."
        )
    # The calculator does not notice a change of isotope, so read the atoms that it follows.
    atoms: Atoms = getattr(calc, "_live", calc if isinstance(calc, Atoms) else calculation.atoms)
    if mass is None and not (atoms.has("masses") or (len(atoms) and atoms.numbers.all())):
        raise ParameterError(
            "This structure has dummy atoms or none, so it has no mass. Give mass, in atomic mass "
            "units; n(E_F) is then taken per dummy atom, or per cell if there is none."
        )
    mass = float(atoms.get_masses().mean()) if mass is None else as_number("mass", mass, above=0)
    doubt_outside("mass", mass, 0.5, 5000, "it is in atomic mass units")
    dos = fermi_surface(calculation).dos / 2 / len(calculation.atoms)
    if math.isinf(dos):
        raise EHTBError("A flat band lies at the Fermi level, so n(E_F) and λ have no value.")
    stiffness = mass * BOLTZMANN**2 * omega_squared / _HBAR2_OVER_AMU  # eV/Å²
    return dos * i_squared / stiffness
