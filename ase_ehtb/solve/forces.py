"""Derivatives of the free energy: Σ P·dH − Σ W·dS + ½·q·dγ·q.

P is the density matrix, and W the same weighted by ε, less (PV + VP)/2. The free energy is
stationary in occupations, eigenvectors, charges and moments, so nothing else contributes.
"""

from functools import partial

import numpy as np
from ase.calculators.calculator import PropertyNotImplementedError

from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.gradients import Gradient, Weights
from ase_ehtb.model.hoppings import Hoppings
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.calculation import Calculation, kept
from ase_ehtb.solve.states import States


def forces(calculation: Calculation) -> np.ndarray:
    """Return the forces (atom, 3) in eV/Å."""
    return -_gradient(calculation).positions


def stress(calculation: Calculation) -> np.ndarray:
    """Return the stress in eV/Å³ of the whole cell, vacuum included, in Voigt's order."""
    volume = calculation.atoms.cell.volume
    if volume < 1e-9:
        raise PropertyNotImplementedError(
            "Stress is an energy per volume, and this cell has none. Give it three vectors, "
            "as with atoms.center(vacuum=10, axis=...)."
        )
    strain = _gradient(calculation).strain
    return (strain + strain.T).flat[[0, 4, 8, 5, 2, 1]] / (2 * volume)


@kept
def _gradient(calculation: Calculation) -> Gradient:
    states, coulomb = calculation.states, calculation.solution.coulomb
    band = calculation.builder.gradient(calculation.atoms, _weights(states))
    total = _symmetrised(band, states.kset.symmetry)
    return total if coulomb is None else total + coulomb.gradient(calculation.charges)


def _weights(states: States) -> Weights:
    """Return the derivatives of the free energy with respect to the model's entries."""
    model = atomic(states.model)
    spins, terms = range(model.nspins), model.hoppings
    sums = sum(
        states.occupied_sum(partial(_densities, terms, model.potential, s), s) for s in spins
    )
    on_site, on_h, on_s = np.split(np.asarray(sums), [terms.size, terms.size + len(terms.h)])
    return Weights(on_h, np.zeros_like(on_h) if terms.s is None else on_s, on_site)


def _densities(
    terms: Hoppings, potential: OnSite | None, spin: int, states: Eigenstates, electrons: np.ndarray
) -> np.ndarray:
    """Return P's diagonal at home, then 2·Re P and (with overlaps) −2·Re W on each term."""
    c, size = states.vectors, terms.size
    phases = 2 * np.exp(-2j * np.pi * states.kpts @ terms.shifts.T)
    stacks = [(c * electrons[:, None]) @ c.conj().mT]
    if terms.s is not None:
        stacks.append(-(c * (electrons * states.energies)[:, None]) @ c.conj().mT)
        if potential is not None:
            stacks[1] += potential.added(stacks[0], spin)
    parts = [np.einsum("kii->i", stacks[0]).real]
    flat = terms.rows.astype(np.int64) * size + terms.columns
    dense = len(c) > 1 and len(terms.shifts) * size**2 < 6 * len(flat)
    for matrices in (stack.reshape(len(c), -1) for stack in stacks):
        if dense:
            table = np.vstack([phases.real, -phases.imag]).T @ np.vstack(
                [matrices.real, matrices.imag]
            )
            parts.append(table[terms.cells, flat])
        else:
            parts.append(sum((m[flat] * p[terms.cells]).real for m, p in zip(matrices, phases)))
    return np.concatenate(parts)


def _symmetrised(gradient: Gradient, symmetry: Symmetry) -> Gradient:
    """Turn a sum over irreducible k-points into the sum over all."""
    if len(symmetry) == 1:
        return gradient
    turns = symmetry.cartesian
    positions = (gradient.positions[symmetry.permutations] @ turns).mean(axis=0)
    return Gradient(positions, (turns.swapaxes(1, 2) @ gradient.strain @ turns).mean(axis=0))
