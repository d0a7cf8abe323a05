"""Energy gain and gap of a frozen distortion, against amplitude and temperature."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import kB

from ase_ehtb import progress
from ase_ehtb.analysis.scans.comparison import as_series, shared_settings
from ase_ehtb.analysis.units import as_temperature
from ase_ehtb.arguments import as_number
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.modulation import Modulation

_AMPLITUDES = np.linspace(0, 0.1, 11)  # Å


@dataclass(frozen=True, eq=False)
class DistortionScan:
    """What a frozen wave does. Energies are in eV per cell of the undistorted structure."""

    q: np.ndarray  # (3,), the fractions that were used
    amplitudes: np.ndarray  # (amplitude,), Å
    temperatures: np.ndarray  # (temperature,), K, of the electrons
    gains: np.ndarray  # (temperature, amplitude), the fall in free energy; positive is downhill
    gaps: np.ndarray  # (temperature, amplitude), eV
    stiffness: float  # eV/Å²; ½·stiffness·amplitude² has been taken from the gains
    structures: tuple[Atoms, ...]  # the supercell at each amplitude

    @property
    def best_amplitudes(self) -> np.ndarray:
        """At each temperature, the amplitude with the most gain, or 0 if none has any."""
        best = self.amplitudes[self.gains.argmax(axis=1)]
        return np.where(self.gains.max(axis=1) > 1e-10, best, 0.0)


def distortion_scan(
    calc: CalculatorLike,
    q: Any,
    amplitudes: Any = None,
    temperatures: Any = None,
    *,
    direction: Any = None,
    phase: float = 0.0,
    stiffness: float = 0.0,
) -> DistortionScan:
    """Freeze a wave into a supercell, and return its energy gain and gap.

    The mesh, charge and fixed moment of `calc` are scaled to the supercell.

    Parameters
    ----------
    q, direction, phase : the wave, as in `freeze_distortion`
    amplitudes : in Å; by default 11 from 0 to 0.1
    temperatures : in K; by default the one whose kT is the calculator's `smearing`
    stiffness : the lattice's resistance in eV/Å², which costs ½·stiffness·amplitude² per cell.
        The band energy holds no repulsion, so with 0 most distortions gain without end.
    """
    base = calculation_of(calc)
    amplitudes = as_series("amplitudes", _AMPLITUDES if amplitudes is None else amplitudes)
    if temperatures is None:
        temperatures = np.array([base.settings.smearing / kB])
    else:
        listed = as_series("temperatures", temperatures)
        temperatures = np.array([as_temperature("A temperature", each) for each in listed])
    stiffness = as_number("stiffness", stiffness, minimum=0)
    modulation = Modulation.from_wave(base.atoms, q)
    wave, settings = modulation.displacements(direction, phase), shared_settings(base, modulation)

    structures, results = {}, {}
    distinct = dict.fromkeys([0.0, *amplitudes.tolist()])
    for done, amplitude in enumerate(distinct, start=1):
        atoms = structures[amplitude] = modulation.supercell()
        atoms.positions += amplitude * wave
        check_structure(atoms)
        with progress.listening(None):
            calculation = Calculation(atoms, base.builder, settings, checks_width=not amplitude)
            results[amplitude] = _heated(calculation, temperatures)
        progress.report("amplitudes", done, len(distinct))
    energies, gaps = np.array([results[amplitude] for amplitude in amplitudes]).T
    gains = (results[0.0][:, :1] - energies) / len(modulation.cells) - stiffness * amplitudes**2 / 2
    frames = tuple(structures[amplitude] for amplitude in amplitudes)
    return DistortionScan(modulation.q, amplitudes, temperatures, gains, gaps, stiffness, frames)


def _heated(calculation: Calculation, temperatures: np.ndarray) -> np.ndarray:
    """Return the free energy and the gap, as (temperature, 2)."""
    rows = []
    for smearing in (kB * temperatures).tolist():
        if calculation.is_iterated:
            settings = replace(calculation.settings, smearing=smearing)
            hot = replace(calculation, settings=settings)
            rows.append((hot.free_energy, hot.edges.gap))
        else:  # the levels stay as they are
            states, filling = calculation.states, replace(calculation.filling, smearing=smearing)
            occupations = filling.apply(states.energies, states.kset.weights)[0]
            states = replace(states, filling=filling, occupations=occupations)
            rows.append((states.band_energy - states.entropy_term, calculation.edges.gap))
    return np.array(rows)
