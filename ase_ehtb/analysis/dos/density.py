"""Densities of states, in states per eV and cell."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb.analysis.convert import by_spin, to_structure
from ase_ehtb.analysis.dos.integration import Curves, Integration
from ase_ehtb.analysis.fermi.touching import touching_dos
from ase_ehtb.limits import check_memory
from ase_ehtb.solve.calculation import Calculation, kept
from ase_ehtb.solve.mulliken import Projector

if TYPE_CHECKING:
    from pymatgen.electronic_structure.dos import CompleteDos

_FERMI_INTERVAL = 0.002  # eV


@kept
def _orbital_curves(
    calculation: Calculation, width: float | None, low: float, high: float, count: int
) -> Curves:
    """Return the density of each orbital; for a model without orbitals, the total alone."""
    model = calculation.model
    integration = Integration(calculation, np.linspace(low, high, count), width)
    if not model.has_orbitals:
        return integration.total()
    task = f"The densities of {model.size:,} orbitals at {count:,} energies"
    check_memory(100.0 * model.size * count, task, "Lower npoints.")
    shares = calculation.states.shares
    if shares is not None and (curves := integration.weighted_by(shares.orbitals)) is not None:
        return curves
    projector = Projector.from_symmetry(model.orbitals, calculation.states.kset.symmetry)
    return integration.weighted(lambda spin: projector)


def complete_dos(integration: Integration, integrated: bool = False) -> "CompleteDos":
    """Return the density of states, or its running integral, by site and orbital."""
    from pymatgen.electronic_structure.core import Orbital
    from pymatgen.electronic_structure.dos import CompleteDos, Dos

    calculation, grid = integration.calculation, integration.grid
    curves = _orbital_curves(calculation, integration.width, grid[0], grid[-1], len(grid))
    values = curves.integrals if integrated else curves.densities
    total = Dos(
        calculation.fermi_level, curves.energies.copy(), by_spin(values.sum(axis=1).clip(0))
    )
    structure = to_structure(calculation.atoms)
    if not calculation.model.has_orbitals:
        return CompleteDos(structure, total, {})
    orbitals = calculation.model.orbitals
    sites: list[dict[int, np.ndarray]] = [{} for _ in structure]
    for row, (atom, kind) in enumerate(zip(orbitals.atoms.tolist(), orbitals.kinds.tolist())):
        sites[atom][kind] = sites[atom].get(kind, 0) + values[:, row]
    # pymatgen needs an entry for every site, so an atom without orbitals gets an empty s.
    projected: dict[Any, Any] = {
        site: {Orbital(k): by_spin(v) for k, v in (own or {0: 0 * values[:, 0]}).items()}
        for site, own in zip(structure, sites)
    }
    return CompleteDos(structure, total, projected)


def dos_at_fermi(calculation: Calculation, width: float | None = None) -> np.ndarray:
    """Return n(E_F) of each spin channel, in states per eV and cell; 0 if there is a gap."""
    if not calculation.edges.is_metal and not width:
        nspins = calculation.model.nspins
        return np.full(nspins, touching_dos(calculation, None) / nspins)
    totals = {
        level: Integration.choose(calculation, width, level, level + _FERMI_INTERVAL, 2).total()
        for level in set(calculation.fermi_levels)
    }
    at_level = np.array(
        [totals[e].densities[s, 0, 0] for s, e in enumerate(calculation.fermi_levels)]
    )
    states = calculation.states
    if at_level.any() or width or not states.filling.smearing:
        return at_level
    # The chemical potential can lie outside a partly filled band that is narrower than kT.
    return (states.electrons * (1 - states.occupations)).sum(axis=(1, 2)) / states.filling.smearing
