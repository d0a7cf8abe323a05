"""Densities of states, in states per eV and cell."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb.analysis.convert import by_spin, to_structure
from ase_ehtb.analysis.dos.integration import Curves, Integration
from ase_ehtb.analysis.fermi.touching import touching_dos
from ase_ehtb.errors import warn
from ase_ehtb.limits import check_memory
from ase_ehtb.solve.calculation import Calculation, kept
from ase_ehtb.solve.mulliken import Projector
from ase_ehtb.solve.states import States

if TYPE_CHECKING:
    from pymatgen.electronic_structure.dos import CompleteDos

_FERMI_INTERVAL = 0.002  # eV
UNRESOLVED = 5e-4  # states per eV and cell; a metal's n(E_F) below this reads as zero
_LIKELY = 0.01, 30.0  # n(E_F), in mean densities of the partly filled bands
_PARTLY = 1e-3  # a band this close to full or to empty counts as that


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
    if not (at_level.any() or width) and (smearing := states.filling.smearing):
        # The chemical potential can lie outside a partly filled band that is narrower than kT.
        at_level = (states.electrons * (1 - states.occupations)).sum(axis=(1, 2)) / smearing
    if calculation.atoms.pbc.any() and not width:
        _warn_of_coarse_mesh(calculation, float(at_level.sum()))
    return at_level


def _warn_of_coarse_mesh(calculation: Calculation, density: float) -> None:
    """Warn if the k-points do not resolve the Fermi surface of a metal with this n(E_F)."""
    is_zero, kset = density < UNRESOLVED, calculation.states.kset
    if not is_zero and (calculation.request is None or _is_likely(calculation.states, density)):
        return
    finer = np.array(calculation.default_mesh(metal=True).size)
    if kset.mesh is None:
        is_coarse = len(kset.points) < finer.prod()
    else:
        size = np.array(kset.mesh.size)
        is_coarse = (size < finer).any()
        finer = np.maximum(finer, size) if is_coarse else size * (1 + calculation.atoms.pbc)
    if is_zero or is_coarse:
        a, b, c = finer.tolist()
        warn(
            "The k-point mesh is too coarse for n(E_F): this is a metal, but the points do not "
            "resolve its Fermi surface, so E_F is rough too. Use at least "
            f"kpts={{'size': ({a}, {b}, {c}), 'gamma': True}} (--kpts {a} {b} {c} --gamma), or "
            "`ehtb fermi`, which has a dense mesh of its own."
        )


def _is_likely(states: States, density: float) -> bool:
    """Tell whether n(E_F) suits the width that the points show for the partly filled bands."""
    kset = states.kset
    partly = np.abs(kset.weights @ states.occupations - 0.5) < 0.5 - _PARTLY
    if not partly.any():
        return False
    width = np.ptp(states.energies, axis=1)[partly].max()
    if width < _FERMI_INTERVAL + states.filling.smearing:  # two points along an axis may be alike
        return kset.mesh is not None and min(np.array(kset.mesh.size)[states.model.atoms.pbc]) > 2
    return _LIKELY[0] < density * width / (states.degeneracy * partly.sum()) < _LIKELY[1]
