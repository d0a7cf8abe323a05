"""`estimate_gap`: the gap of "bands-2" in the lowest magnetic order found, with its interval."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.scans.spin import MORE_ORDERS, SpinState, SpinStates, spin_states
from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.caveats import other_valence
from ase_ehtb.basis.gap_errors import MAY_BE_METAL, half_width, interval
from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.errors import EHTBWarning, ParameterError, warn
from ase_ehtb.kspace.mesh import mesh_for_length
from ase_ehtb.kspace.symmetry import find_symmetry
from ase_ehtb.solve.calculation import Calculation, calculation_of
from ase_ehtb.solve.edges import may_be_metal, sampled_edges
from ase_ehtb.solve.mulliken import shell_populations, spin_moments
from ase_ehtb.solve.states import States
from ase_ehtb.structure.idealise import idealise
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.stated import set_moments

BASIS = "bands-2"
_ORDERS = 3  # antiparallel ones to try
_MORE_ORDERS = "`ehtb spin FILE --basis bands-2 --orders N` tries more"
_LARGE = 150  # orbitals; a larger cell tries the likeliest alone
_FEW_ATOMS = 6
_SEARCH_LENGTH, _FINAL_LENGTH = 8.0, 11.0  # Å; the meshes to compare orders on, and for the lowest
_SEARCH_SMEARING = 0.05  # eV
_NO_MOMENT = 0.05  # μB
_NOISE = 0.01  # Å; a magnet's cell is reduced if it repeats this well


@dataclass(frozen=True, eq=False)
class GapEstimate:
    """A gap in eV. Four measured gaps in five lie between `low` and `high`."""

    gap: float
    low: float
    high: float
    is_metal: bool
    order: str  # "non-magnetic", "ferromagnetic", "antiferromagnetic" or "ferrimagnetic"
    calc: EHTB = field(repr=False)  # its `atoms` are the primitive or the magnetic cell
    notes: tuple[str, ...] = field(repr=False)  # what was changed, or not tried


def estimate_gap(atoms: Atoms) -> GapEstimate:
    """Return a crystal's band gap from the set "bands-2", with an 80% interval.

    Where the set has a U, collinear magnetic orders are compared, the Atoms' own among them, and
    the gap is that of the lowest. The Atoms and their calculator are left as they are.
    """
    cell = _primitive(atoms)
    calc, order, notes = EHTB(atoms=cell, basis=BASIS), "non-magnetic", tuple[str, ...]()
    first = calculation_of(calc)
    if first.is_iterated:  # a cell that noise keeps large has too many orders to try the right one
        ideal = _primitive(idealise(cell, first.sites, _NOISE))
        if len(ideal) < len(cell):
            notes = (f"The cell repeats within {_NOISE} Å, and was reduced to {len(ideal)} atoms.",)
            cell, calc = ideal, EHTB(atoms=ideal, basis=BASIS)
            first = calculation_of(calc)
    if first.is_iterated and not _is_closed_shell(first.iteration.rough.trial.states):
        found = _compare_orders(first)
        calc, order = _calculator(min(found.free, key=lambda state: round(state.energy, 4)))
        notes += tuple(note.replace(MORE_ORDERS, _MORE_ORDERS) for note in found.notes)
    elif not first.is_iterated and first.edges.is_metal and first.repulsion.magnetic.any():
        notes = ("Moments were not iterated in this metal; `ehtb spin` does that.",)
    if not cell.pbc.all():
        warn(
            "The interval is calibrated on bulk crystals. A layer, chain or molecule screens its "
            "charges less, so its true gap between ionisation and affinity is wider, by eV."
        )
    counts = Counter(cell.symbols)
    if counts["H"] and counts["C"] > len(cell) / 4:
        warn(
            "No measured gap of an organic crystal was fitted, only computed ones, so the interval "
            "is not calibrated for it. Its gap for free carriers is likely to be wider."
        )
    calculation = calculation_of(calc)
    edges, ends = calculation.edges, _interval(calculation, order != "non-magnetic")
    return GapEstimate(edges.gap, *ends, edges.is_metal, order, calc, notes)


def check_elements(atoms: Atoms) -> None:
    """Refuse a crystal with an element that the fitted set lacks."""
    if missing := sorted(s for s in atoms.symbols.species() if s not in Basis.load(BASIS)):
        raise ParameterError(
            f"{BASIS!r} has no parameters for the element {missing[0]}, so the gap cannot be "
            "estimated. `ehtb run FILE --basis classic-2` gives qualitative bands."
        )


def _interval(calculation: Calculation, magnetic: bool) -> tuple[float, float]:
    """Return the interval's ends, with a warning where they leave open what the solid is."""
    counts, gap, basis = (
        Counter(calculation.atoms.symbols),
        calculation.edges.gap,
        Basis.load(BASIS),
    )
    if unsure := [s for s in counts if other_valence(s, basis[s], counts)]:
        warn(
            f"The gap has no interval: unless {unsure[0]} is trivalent here, this solid may well "
            "be an insulator whose 4f levels bound the gap, and the set has none."
        )
        return 0.0, math.inf
    if calculation.edges.is_metal:
        return 0.0, max(half_width(gap, counts, magnetic) - _overlap(calculation), 0.0)
    if magnetic and gap < MAY_BE_METAL:
        warn(
            "This may be a metal, so the interval starts at 0. U and magnetic order also open a "
            "gap of this size in correlated metals, such as VN, FeSe and SrVO3."
        )
    return interval(gap, counts, magnetic)


def _primitive(atoms: Atoms) -> Atoms:
    """Return a copy of the primitive cell, with its share of any charge on its atoms."""
    if isinstance(atoms, Atoms):  # anything else gets the calculator's error
        check_elements(atoms)
    given = EHTB(basis=BASIS)._calculation_for(atoms)
    cell = primitive_cell(given.atoms, given.sites).atoms.copy()
    cell.set_initial_charges(np.full(len(cell), given.charge / len(given.atoms)))
    if not cell.get_initial_magnetic_moments().any():
        cell.set_initial_magnetic_moments(None)
    return cell


def _is_closed_shell(states: States) -> bool:
    """Tell whether a start with moments has lost them all, and has a gap."""
    if may_be_metal(states):
        return False
    spinors = states.model.spinors
    moments = spin_moments(states) if spinors else np.subtract(*shell_populations(states))
    return bool(np.abs(moments).sum() < _NO_MOMENT)


def _compare_orders(first: Calculation) -> SpinStates:
    """Return the spin states on a coarse mesh."""
    atoms, basis = first.atoms, Basis.load(BASIS)
    keywords = _coarse(atoms, _SEARCH_LENGTH)
    # The coupling on other atoms than those with a U hardly changes which order is lowest.
    correlated = atoms.symbols[first.repulsion.hubbard > 0]
    if atoms.get_initial_magnetic_moments().ndim == 1:
        keywords["soc"] = None if any(basis[s].needs_soc for s in correlated) else False
    coarse = EHTB(atoms=atoms.copy(), basis=BASIS, **keywords)
    size = calculation_of(coarse).builder.count_orbitals(atoms)
    return spin_states(coarse, orders=_ORDERS if size <= _LARGE else 1)


def _coarse(atoms: Atoms, length: float) -> dict[str, Any]:
    """Return the keywords for a mesh of `length` Å, which is finer if the cell is small."""
    cell = EHTB(basis=BASIS, soc=False)._calculation_for(atoms)
    length *= max(60 / cell.builder.count_orbitals(atoms), 1) ** 0.35
    mesh = mesh_for_length(atoms, length, find_symmetry(atoms, atoms.numbers, True))
    return {"kpts": {"size": mesh.size, "gamma": True}, "smearing": _SEARCH_SMEARING}


def _calculator(state: SpinState) -> tuple[EHTB, str]:
    """Return a calculator for this state, and the order's name."""
    atoms, magnetic = state.atoms.copy(), np.abs(state.magmoms).max() > _NO_MOMENT
    if not magnetic:
        set_moments(atoms, np.zeros(len(atoms)))
    # To iterate on the default mesh would take long, and change neither the order nor the gap.
    dear = len(atoms) > _FEW_ATOMS or may_be_metal(state._calculation.states)
    calc = EHTB(atoms=atoms, basis=BASIS, **_coarse(atoms, _FINAL_LENGTH) if dear else {})
    with warnings.catch_warnings():  # the search has shown that moments gain nothing
        warnings.filterwarnings("ignore", "The initial moments are zero", EHTBWarning)
        calculation_of(calc).iteration  # noqa: B018
    return calc, state.order if magnetic else "non-magnetic"


def _overlap(calculation: Calculation) -> float:
    """Return by how many eV a metal's bands would have to part for a gap to open."""
    states = calculation.mesh_states
    counts = states.electrons.sum(axis=(1, 2)) / states.degeneracy
    filled = np.rint(counts).astype(int)
    if abs(filled.sum() - counts.sum()) > 1e-6:
        return math.inf
    top, bottom = sampled_edges(states.energies, filled.tolist())
    return max(top - bottom, 0.0)
