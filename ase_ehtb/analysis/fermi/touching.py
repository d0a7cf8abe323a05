"""The density of states where a full band touches an empty one."""

from ase_ehtb.analysis.fermi.filling import FilledBands
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.solve.calculation import Calculation

_BESIDE = 1e-3  # eV


def touching_dos(calculation: Calculation, resolution: int | None) -> float:
    """Return n(E_F) where full and empty bands meet: 0 at a cone, but finite in a folded chain."""
    if calculation.edges.gap > 0:
        return 0.0
    grid, spins = BandGrid.of(calculation, resolution), tuple(range(calculation.model.nspins))
    low, level, high = (
        FilledBands.to_energy(grid, spins, calculation.fermi_level + step * _BESIDE).occupancy.sum()
        for step in (-1, 0.25, 1)
    )
    full = calculation.filling.bands * len(spins)
    # Above a cone the count grows at least as the square of the energy.
    if level - full < 0.15 * (high - full) or high - full < 1e-9:
        return 0.0
    return float(high - low) / (2 * _BESIDE) * grid.degeneracy
