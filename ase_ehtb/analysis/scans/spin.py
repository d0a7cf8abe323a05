"""Compare a structure's spin states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb import progress
from ase_ehtb.analysis.scans.comparison import as_series, shared_settings
from ase_ehtb.basis.free_atoms import stoner_parameters
from ase_ehtb.errors import ParameterError
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.mulliken import shell_populations
from ase_ehtb.solve.settings import Settings
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.modulation import Modulation

_POINTS = 9  # fixed moments, by default
_SAME = 1e-6  # eV
_NO_MOMENT = 1e-3  # μB


@dataclass(frozen=True, eq=False)
class SpinState:
    """One converged state. `energy` and `magmom` are per cell as given."""

    start: str  # what the iteration began from
    energy: float  # eV, the free energy above that of the non-magnetic state
    magmom: float  # μB
    magmoms: np.ndarray  # (atom,), μB, for each atom of `atoms`
    gap: float  # eV
    atoms: Atoms  # the cell computed, with the initial moments that lead to this state

    @property
    def order(self) -> str:
        """What the moments came to, which may not be what they began from."""
        large = self.magmoms[np.abs(self.magmoms) > np.abs(self.magmoms).max() / 4]
        if np.abs(self.magmoms).max() < _NO_MOMENT:
            return "non-magnetic"
        if large.min() * large.max() > 0:
            return "ferromagnetic"
        return "antiferromagnetic" if abs(self.magmom) < _NO_MOMENT else "ferrimagnetic"


@dataclass(frozen=True, eq=False)
class SpinStates:
    """The states that were left free to find their moment, and those at fixed moments."""

    free: tuple[SpinState, ...]  # the non-magnetic one first
    fixed: tuple[SpinState, ...]

    @property
    def lowest(self) -> SpinState:
        """The lowest of them all; of equals, the first."""
        states = self.free + self.fixed
        least = min(state.energy for state in states)
        return next(state for state in states if state.energy < least + _SAME)


def spin_states(calc: CalculatorLike, magmoms: Any = None, q: Any = None) -> SpinStates:
    """Compare the non-magnetic state, the ferromagnet, antiparallel orders and fixed moments.

    An antiparallel order is tried if the Atoms' initial moments have both signs. If they do
    not, and the cell has just two atoms with a Stoner parameter, those two are opposed.

    Parameters
    ----------
    magmoms : the total moments to fix; by default up to 9, from the lowest spin to the highest
    q : also try the spin wave of this wave vector in its supercell, as in `spin_wave`
    """
    base = calculation_of(calc)
    atoms, orbitals = base.atoms, base.bare_model.orbitals
    magnetic = stoner_parameters(atoms, base.settings.stoner) > 0
    shells = orbitals.correlated & magnetic[orbitals.atoms]
    if not shells.any():
        raise ParameterError(
            f"No atom of {formula_of(atoms)} has a Stoner parameter; only the 3d metals "
            f"have defaults. Give I in eV, as in stoner={{'{atoms.symbols[0]}': 1.0}} or "
            f"--stoner {atoms.symbols[0]}=1."
        )
    full, given = (
        np.bincount(orbitals.atoms, shells, len(atoms)),
        atoms.get_initial_magnetic_moments(),
    )
    modulation = None if q is None else Modulation.from_wave(atoms, q)
    cell = _Cell(base, atoms, shared_settings(base))
    magmoms = _span(cell.plain, shells) if magmoms is None else as_series("magmoms", magmoms)
    for magmom in magmoms:
        replace(cell.plain.filling, magmom=magmom).check(len(orbitals))

    jobs: list[tuple[_Cell, str, np.ndarray, float | None]] = [(cell, "parallel", full, None)]
    if given.ndim > 1 or given.min() * given.max() < 0:
        jobs.append((cell, "initial moments", given, None))
    elif magnetic.sum() == 2:
        jobs.append((cell, "antiparallel", full * (3 - 2 * magnetic.cumsum()), None))
    if modulation is not None:
        larger = _Cell(base, modulation.supercell(), shared_settings(base, modulation))
        wave = modulation.wave("q", 1, (), 0, origin=int(magnetic.argmax()))
        wave *= np.tile(full, len(modulation.cells))
        jobs.append(
            (larger, "q = (" + ", ".join(f"{x:.3g}" for x in modulation.q) + ")", wave, None)
        )
    free = len(jobs) + 1
    jobs += [(cell, f"magmom = {m:.3g}", full * m / full.sum(), m) for m in magmoms.tolist()]

    states = [SpinState("no moments", 0.0, 0.0, 0 * full, cell.plain.edges.gap, cell.plain.atoms)]
    for owner, start, moments, total in jobs:
        with progress.listening(None):
            states.append(owner.solve(start, moments, total))
        progress.report("spin states", len(states) - 1, len(jobs))
    return SpinStates(tuple(states[:free]), tuple(states[free:]))


class _Cell:
    """A cell and its mesh, with the non-magnetic state that energies count from."""

    def __init__(self, base: Calculation, atoms: Atoms, settings: Settings) -> None:
        self.repeats = len(atoms) // len(base.atoms)
        plain = replace(settings, spinpol=False, magmom=None)
        unpolarised = _with_moments(atoms, np.zeros(len(atoms)))
        self.plain = Calculation(unpolarised, base.builder, plain, checks_width=False)

    def solve(self, start: str, moments: np.ndarray, magmom: float | None) -> SpinState:
        plain = self.plain
        settings = replace(plain.settings, spinpol=True, magmom=magmom)
        # Zeros at magmom=0 are meant, so they must not look like a forgotten start.
        atoms = _with_moments(plain.atoms, moments if moments.any() else None)
        state = Calculation(atoms, plain.builder, settings)
        rise = state.free_energy - plain.free_energy
        found = state.magmoms
        total = float(found.sum()) / self.repeats
        return SpinState(start, rise / self.repeats, total, found, state.edges.gap, atoms)


def _with_moments(atoms: Atoms, moments: np.ndarray | None) -> Atoms:
    copy = atoms.copy()
    copy.set_initial_magnetic_moments(None)
    copy.set_initial_magnetic_moments(moments)
    return copy


def _span(plain: Calculation, shells: np.ndarray) -> np.ndarray:
    """Return total moments up to what the magnetic shells can carry; a molecule's are whole."""
    electrons = plain.filling.electrons
    most = min(electrons, 2 * len(shells) - electrons, shells.sum())
    if plain.atoms.pbc.any() or abs(electrons - round(electrons)) > 1e-6:
        held = shell_populations(plain.states)[0, shells]
        unpaired = np.minimum(held, 2 - held).sum()
        return np.unique(np.linspace(0, min(most, max(np.ceil(unpaired), 1)), _POINTS))
    whole = np.arange(round(electrons) % 2, most + 0.5, 2)
    return whole[np.unique(np.linspace(0, len(whole) - 1, _POINTS).round().astype(int))]
