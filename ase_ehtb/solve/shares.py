"""Levels and Mulliken populations from one pass over the k-points, where both will be needed."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.limits import memory_limit
from ase_ehtb.model.base import Eigenstates, Model
from ase_ehtb.solve.mulliken import Projector, real_product
from ase_ehtb.solve.states import Filling, Shares, States

_ATOM_BYTES = 50e6  # the most to hold until the Fermi level is known
_ORBITAL_BYTES = 160e6  # the most to keep for densities of states; single precision from a third
_NEAR = 0.1  # eV; states this far from the Fermi level count 1/e in `Shares.mobile`
_SPARE_BANDS = 3
_PROBED_FROM = 8  # k-points


def solve_with_shares(
    model: Model,
    kset: KSet,
    filling: Filling,
    executor: Executor | None,
    by_orbital: bool,
    guide: States | None = None,
) -> States:
    """Return the states of a model with orbitals and one spin channel, with `shares` if they fit.

    `guide`, the states on a coarser mesh, tells how many bands matter.
    """
    count, orbital_count = _bands_needed(model, kset, filling, guide)
    points, orbitals = len(kset.points), None
    spare = memory_limit() / 8
    if 8 * points * count * len(model.atoms) > min(_ATOM_BYTES, spare):
        return States.solve(model, kset, filling, executor)
    numbers = points * orbital_count * model.size
    if by_orbital and 4 * numbers <= min(_ORBITAL_BYTES, spare):
        dtype = np.float64 if 8 * numbers <= _ORBITAL_BYTES / 3 else np.float32
        orbitals = np.empty((points, orbital_count, model.size), dtype)
    levels, atoms = np.empty((1, points, model.nbands)), np.empty((points, count, len(model.atoms)))
    projector = None if orbitals is None else Projector.from_symmetry(model.orbitals, kset.symmetry)
    reduce = partial(_project, _owners(model), count, projector)
    nbands = count if orbitals is None else orbital_count
    for rows, parts in model.sweep(kset.points, reduce, nbands=nbands, executor=executor):
        levels[0, rows], atoms[rows] = parts[:2]
        if orbitals is not None:
            orbitals[rows] = parts[2]
    states = States(model, kset, filling, levels, *filling.apply(levels, kset.weights), executor)
    if states.occupied_bands(0) > count:
        return states
    sums = _weights(states)[:, :, :count] @ atoms
    return replace(states, shares=_shares(sums, orbitals))


def with_shares(states: States) -> States:
    """Return the same states with `shares`, for which they may be solved again."""
    if states.shares is not None:
        return states
    sums = np.empty((len(states.kset.points), 2, len(states.model.atoms)))
    reduce = partial(_summed, _owners(states.model), _weights(states))
    for rows, part in states.sweep(reduce, 0, states.occupied_bands(0)):
        sums[rows] = part
    return replace(states, shares=_shares(sums, None))


def _bands_needed(
    model: Model, kset: KSet, filling: Filling, guide: States | None
) -> tuple[int, int]:
    """Guess how many bands hold electrons, and how many reach a default range of energies."""
    if guide is None:
        count = int(1.1 * filling.bands) + 3 * _SPARE_BANDS
        if len(kset.points) >= _PROBED_FROM:  # a whole shell of flat bands may lie at E_F
            levels = model.solve_levels(kset.points[:1], 0)[0]
            top = levels[max(math.ceil(filling.bands) - 1, 0)] + 40 * filling.smearing + _NEAR
            count = max(count, int((levels < top).sum()) + 3 * _SPARE_BANDS)
        return min(count, model.nbands), model.nbands
    top = guide.chemical_potentials[0] + model.window + 1
    counts = guide.occupied_bands(0), int((guide.energies[0].min(axis=0) < top).sum())
    count = min(counts[0] + _SPARE_BANDS, model.nbands)
    return count, guide.whole_multiplets(0, min(max(counts[1], count) + _SPARE_BANDS, model.nbands))


def _owners(model: Model) -> sparse.csr_array:
    """Return the matrix (row, atom) that sums each atom's rows, in whatever order they stand."""
    entries = np.ones(model.size), (np.arange(model.size), model.orbitals.atoms)
    return sparse.csr_array(entries, (model.size, len(model.atoms)))


def _by_atom(owners: sparse.csr_array, gross: np.ndarray) -> np.ndarray:
    """Sum the last axis over each atom's rows."""
    return (gross.reshape(-1, gross.shape[-1]) @ owners).reshape(*gross.shape[:-1], -1)


def _project(
    owners: sparse.csr_array, count: int, projector: Projector | None, states: Eigenstates
) -> tuple[np.ndarray, ...]:
    assert states.spectrum is not None
    gross = real_product(states.vectors.mT[:, :count], states.duals.mT[:, :count])
    by_orbital = () if projector is None else (projector(states),)
    return states.spectrum, _by_atom(owners, gross), *by_orbital


def _summed(owners: sparse.csr_array, weights: np.ndarray, states: Eigenstates) -> np.ndarray:
    gross = real_product(states.vectors.mT, states.duals.mT)
    return _by_atom(owners, weights[states.rows, :, : gross.shape[1]] @ gross)


def _weights(states: States) -> np.ndarray:
    """Return (k, 2, band): each state's electrons, and its weight among those near E_F."""
    distances = np.abs(states.energies[0] - states.chemical_potentials[0])
    near = np.exp((distances.min() - distances) / _NEAR) * states.kset.weights[:, None]
    near[:, states.occupied_bands(0) :] = 0
    return np.stack([states.degeneracy * states.occupations[0], near], axis=1)


def _shares(sums: np.ndarray, orbitals: np.ndarray | None) -> Shares:
    mobile = sums[:, 1].sum(axis=0)
    return Shares(sums[:, 0].copy(), mobile / (mobile.sum() or 1), orbitals)
