"""Levels and Mulliken populations from one pass over the k-points, where both will be needed."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.limits import memory_limit
from ase_ehtb.linalg.dense import real_product
from ase_ehtb.model.base import Eigenstates, Model
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.mulliken import Projector, fewest_bands
from ase_ehtb.solve.states import EMPTY, Filling, Shares, States

_ATOM_BYTES = 50e6  # the most to hold until the Fermi level is known
_ORBITAL_BYTES = 160e6  # the most to keep for densities of states; single precision from a third
_NEAR = 0.1  # eV; states this far from the Fermi level count 1/e in `Shares.mobile`
_MOBILE = 0.35  # eV; and beyond this, nothing
_SPARE_BANDS = 3
_PROBES, _PROBE_ENTRIES = 64, 1_000_000  # the most points to solve first, and their entries
_DENSE_ATOMS = 100

_Owners: TypeAlias = np.ndarray | sparse.csr_array


def solve_with_shares(
    model: Model,
    kset: KSet,
    filling: Filling,
    executor: Executor | None,
    by_orbital: bool,
    guide: States | None = None,
) -> States:
    """Return the states of a model with orbitals and one spin channel, with `shares` if they fit.

    `guide`, the states on a coarser mesh, tells which bands matter. Without it a sample of the
    points does, whose matrices wait on the model's shelf meanwhile.
    """
    points, orbitals = len(kset.points), None
    groups = [np.arange(points)]
    if guide is None:
        guide, groups = _sampled(model, kset, filling, executor)
    spare, reach = memory_limit() / 8, _bands_in_window(guide)
    numbers = points * reach * model.size
    if by_orbital and 4 * numbers <= min(_ORBITAL_BYTES, spare):
        dtype = np.float64 if 8 * numbers <= _ORBITAL_BYTES / 3 else np.float32
        orbitals = np.empty((points, reach, model.size), dtype)
        bands = range(min(guide.occupied_bands(0) + _SPARE_BANDS, reach))
    elif guide.kset is kset:
        return with_shares(guide)
    else:
        bands = _needed_bands(guide, spare=1)
    if 8 * points * len(bands) * len(model.atoms) > min(_ATOM_BYTES, spare):
        return guide if guide.kset is kset else States.solve(model, kset, filling, executor)

    if orbitals is None:
        reduce = partial(_levels_and_atoms, _owners(model))
        sweep = partial(atomic(model).sweep_populations, reduce=reduce, bands=bands)
    else:
        projector = Projector.from_symmetry(model.orbitals, kset.symmetry)
        project = partial(_project, _owners(model), len(bands), projector)
        sweep = partial(model.sweep, reduce=project, nbands=reach)
    levels = np.empty((1, points, model.nbands))
    atoms = np.empty((points, len(bands), len(model.atoms)))
    for group in groups:
        for rows, parts in sweep(kset.points[group], executor=executor):
            levels[0, group[rows]], atoms[group[rows]] = parts[:2]
            if orbitals is not None:
                orbitals[group[rows]] = parts[2]
    states = States(model, kset, filling, levels, *filling.apply(levels, kset.weights), executor)
    weights = _weights(states, bands)
    sums = _completed(states, bands, weights[:, :, bands.start : bands.stop] @ atoms)
    weights[:, :, bands.start : bands.stop] = 0
    if len(missed := np.flatnonzero(np.abs(weights).max(axis=(1, 2)) > 2 * EMPTY)):
        sums[missed] = _sums(states, missed)
    return replace(states, shares=_shares(sums, orbitals))


def with_shares(states: States) -> States:
    """Return the same states with `shares`, for which they may be solved again."""
    if states.shares is not None:
        return states
    return replace(states, shares=_shares(_sums(states, slice(None)), None))


def _sampled(
    model: Model, kset: KSet, filling: Filling, executor: Executor | None
) -> tuple[States, list[np.ndarray]]:
    """Return the states at a spread of the points, and the rows of those and of the others."""
    rows, count = np.arange(len(kset.points)), np.clip(_PROBE_ENTRIES // model.size**2, 1, _PROBES)
    if len(rows) <= 2 * count:
        return States.solve(model, kset, filling, executor), [rows]
    chosen = np.unique(np.arange(count) * 0.618034 % 1 * len(rows) // 1).astype(int)  # no period
    weights = kset.weights[chosen]
    sample = KSet(kset.points[chosen], weights / weights.sum(), kset.symmetry)
    return States.solve(model, sample, filling, executor), [chosen, np.delete(rows, chosen)]


def _bands_in_window(guide: States) -> int:
    """Guess how many bands hold electrons or reach a default range of energies."""
    top = guide.chemical_potentials[0] + guide.model.window + 1
    count = max(guide.occupied_bands(0), int((guide.energies[0].min(axis=0) < top).sum()))
    return guide.whole_multiplets(0, min(count + _SPARE_BANDS, guide.model.nbands))


def _needed_bands(states: States, spare: int = 0) -> range:
    mobile = np.abs(states.energies[0] - states.chemical_potentials[0]) < _MOBILE
    return fewest_bands(np.where(mobile, 0.5, states.occupations[0]), spare)


def _owners(model: Model) -> _Owners:
    """Return the matrix (row, atom) that sums each atom's rows, in whatever order they stand."""
    entries = np.ones(model.size), (np.arange(model.size), model.orbitals.atoms)
    owners = sparse.coo_array(entries, (model.size, len(model.atoms)))
    return owners.toarray() if len(model.atoms) <= _DENSE_ATOMS else owners.tocsr()


def _by_atom(owners: _Owners, gross: np.ndarray) -> np.ndarray:
    """Sum the last axis over each atom's rows."""
    return (gross.reshape(-1, gross.shape[-1]) @ owners).reshape(*gross.shape[:-1], -1)


def _levels_and_atoms(
    owners: _Owners, rows: np.ndarray, levels: np.ndarray, gross: np.ndarray
) -> tuple[np.ndarray, ...]:
    return levels, _by_atom(owners, gross)


def _project(
    owners: _Owners, count: int, projector: Projector, states: Eigenstates
) -> tuple[np.ndarray, ...]:
    assert states.spectrum is not None
    gross = real_product(states.vectors.mT[:, :count], states.duals.mT[:, :count])
    return states.spectrum, _by_atom(owners, gross), projector(states)


def _sums(states: States, chosen: np.ndarray | slice) -> np.ndarray:
    """Return (k, 2, atom): `_weights` times the populations, at some of the points."""
    model, bands, points = atomic(states.model), _needed_bands(states), states.kset.points[chosen]
    weights = _weights(states, bands)[chosen, :, bands.start : bands.stop]
    sums = np.empty((len(points), 2, len(model.atoms)))
    reduce = partial(_summed, _owners(model), weights)
    for rows, part in model.sweep_populations(points, reduce, bands, executor=states.executor):
        sums[rows] = part
    return _completed(states, bands, sums)


def _summed(
    owners: _Owners,
    weights: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    gross: np.ndarray,
) -> np.ndarray:
    return _by_atom(owners, weights[rows] @ gross)


def _weights(states: States, bands: range) -> np.ndarray:
    """Return (k, 2, band): each state's occupation, and its weight among those near E_F.

    If `bands` are the upper ones, the occupation is less 1, which `_completed` makes up for.
    """
    distances = np.abs(states.energies[0] - states.chemical_potentials[0])
    near = np.exp(-distances.clip(max=_MOBILE) / _NEAR) * (distances < _MOBILE)
    own = states.occupations[0] - (bands.start > 0)
    return np.stack([own, near * states.kset.weights[:, None]], axis=1)


def _completed(states: States, bands: range, sums: np.ndarray) -> np.ndarray:
    sums[:, 0] += (bands.start > 0) * np.bincount(states.model.orbitals.atoms, None, sums.shape[2])
    sums[:, 0] *= states.degeneracy
    return sums


def _shares(sums: np.ndarray, orbitals: np.ndarray | None) -> Shares:
    mobile = sums[:, 1].sum(axis=0)
    return Shares(sums[:, 0].copy(), mobile / (mobile.sum() or 1), orbitals)
