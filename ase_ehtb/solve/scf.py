"""Iterate an on-site potential until it is the one that its own states produce.

Mulliken charges q shift whole atoms by v = −γq, and the moment M of an atom's correlated
shell shifts that shell by ∓I·M/2. The energy is Σ w·f·ε − Σ v·n + ½·qγq − Σ I·M²/4.
"""

from dataclasses import dataclass

import numpy as np

from ase_ehtb.basis.free_atoms import hardness, stoner_parameters
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.model.base import Model
from ase_ehtb.model.real_space import RealSpaceModel, atomic
from ase_ehtb.solve.coulomb import Coulomb
from ase_ehtb.solve.mean_field import MeanField
from ase_ehtb.solve.newton import NewtonSolver
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.states import Filling, States
from ase_ehtb.structure.formula import formula_of


@dataclass(frozen=True, eq=False)
class Solution:
    """Converged states; their model carries the potential."""

    states: States
    double_counting: float = 0.0  # eV; added to the band energy
    coulomb: Coulomb | None = None  # the charges' interaction, if they were iterated
    steps: int = 0  # how often the eigenvectors were computed on the way


def converge(model: Model, kset: KSet, filling: Filling, settings: Settings) -> Solution:
    """Return the ground state of `model`, iterated if the settings ask for it."""
    if not (settings.polarised or settings.self_consistent):
        return Solution(States.solve(model, kset, filling, settings.executor))
    if not model.has_orbitals:
        raise ParameterError(
            "Moments sit on atomic orbitals, and this model has none. Leave out spinpol and "
            "magmom, or use a calculator with an atomic basis."
        )
    model, atoms = atomic(model), model.atoms
    coulomb = Coulomb(atoms, hardness(atoms)) if settings.self_consistent else None
    stoner = moments = np.zeros(len(atoms))
    if settings.polarised:
        stoner = stoner_parameters(atoms, settings.stoner)
        moments = _initial_moments(model, stoner, settings)
    gamma = None if coulomb is None else coulomb.matrix
    field = MeanField(model, kset, filling, settings, gamma, stoner)
    start = field.start(moments)
    if not len(start):
        return Solution(field.trial(start).states)
    solver = NewtonSolver(field)
    end = solver.solve(start)
    correction = field.double_counting(end.trial.x, end.output)
    return Solution(end.trial.states, correction, coulomb, solver.steps)


def _initial_moments(model: RealSpaceModel, stoner: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the user's moments, or else a ferromagnet's."""
    atoms, fixed = model.atoms, settings.magmom
    given = atoms.get_initial_magnetic_moments()
    if given.ndim != 1 or not np.isfinite(given).all():
        raise ParameterError(
            "Initial moments must be collinear: one finite number for each atom, not a vector. "
            "Use atoms.set_initial_magnetic_moments with positive and negative numbers."
        )
    if not stoner.any():
        if not atoms.symbols.species() & (settings.stoner or {}).keys():
            warn(
                f"No atom of {formula_of(atoms)} has a Stoner parameter, so nothing "
                "splits the two spins' levels. Only the 3d metals have defaults; give I in eV, "
                f"as in stoner={{'{atoms.symbols[0]}': 1.0}}."
            )
        return given
    if atoms.has("initial_magmoms"):
        if not (stoner * given).any() and not fixed:
            warn(
                "The initial moments are zero on every atom that has a Stoner parameter, so the "
                "result has no moments, whether or not that is the lowest state. Set them with "
                "atoms.set_initial_magnetic_moments, or to None for a ferromagnetic start."
            )
        return given
    saturated = np.bincount(model.orbitals.atoms, model.orbitals.correlated, len(atoms)) * (
        stoner > 0
    )
    return saturated if fixed is None else saturated * fixed / max(saturated.sum(), 1)
