"""The blocks of H, S and the density matrix that belong to bonds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ase_ehtb.analysis.bonding.bonds import locate, turned
from ase_ehtb.analysis.bonding.stars import Star
from ase_ehtb.basis.harmonics import time_reversed
from ase_ehtb.errors import warn
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel, atomic
from ase_ehtb.solve.calculation import Calculation, kept

_KEPT_NUMBERS = 1_000_000  # occupied states this small are kept, for the next bond's sake


def atomic_model(calculation: Calculation) -> RealSpaceModel:
    """Return the model, or raise the error of one that has no atomic orbitals."""
    return atomic(calculation.model)


def warn_if_orthogonal(model: RealSpaceModel) -> None:
    """Say why overlap populations are zero, if they are."""
    if model.hoppings.s is None:
        warn(
            "This model's orbitals do not overlap, so every overlap population and COOP is zero. "
            "Use hamilton_population, cohp or cobi instead."
        )


def warn_of_caveats(calculation: Calculation) -> None:
    """Say what the parameters cannot tell of bonding."""
    for caveat in calculation.builder.caveats(calculation.atoms).bonding:
        warn(caveat)


def matrix_blocks(model: RealSpaceModel, star: Star) -> tuple[np.ndarray, np.ndarray]:
    """Return H as (spin, image, μ, ν) and S as (image, μ, ν), in one pass over the hoppings."""
    terms, owner, bonds = model.hoppings, model.orbitals.atoms, star.bonds
    h, s = np.zeros((2, *star.shape), float if terms.is_real else complex)
    place = np.zeros(model.size, int)
    for rows in (star.left, star.right):
        place[rows] = np.arange(rows.shape[1])
    # A term's Hermitian partner is implied, and belongs to the bond seen from its other end.
    for partner in (False, True):
        sought = turned(bonds, np.full(len(bonds), partner))
        hit = _terms_near(model, sought)
        rows, columns = terms.rows[hit], terms.columns[hit]
        own = np.column_stack([owner[rows], owner[columns], terms.shifts[terms.cells[hit]]])
        image = locate(own, sought)
        found = image >= 0
        ends = (place[columns], place[rows]) if partner else (place[rows], place[columns])
        where = image[found], ends[0][found], ends[1][found]
        for blocks, values in ((h, terms.h), (s, terms.s)):
            if values is not None:
                np.add.at(
                    blocks, where, values[hit[found]].conj() if partner else values[hit[found]]
                )
    same = (star.left[:, :, None] == star.right[:, None]) & ~np.any(bonds[:, 2:, None, None], 1)
    h, s = h + same * model.onsite[star.left, None], s + same
    if model.potential is None:
        return h[None], s
    added = (model.potential.between(s, star.left, star.right, n) for n in range(model.nspins))
    return np.array([h + own for own in added]), s


def _terms_near(model: RealSpaceModel, bonds: np.ndarray) -> np.ndarray:
    """Return the terms that have some bond's shift and some bond's two atoms."""
    terms, owner, natoms = model.hoppings, model.orbitals.atoms, len(model.atoms)
    wanted = locate(np.pad(terms.shifts, ((0, 0), (2, 0))), bonds * [0, 0, 1, 1, 1]) >= 0
    hit = np.flatnonzero(wanted[terms.cells])
    pairs = owner[terms.rows[hit]] * natoms + owner[terms.columns[hit]]
    return hit[np.isin(pairs, bonds[:, 0] * natoms + bonds[:, 1])]


def lowdin_vectors(model: RealSpaceModel, states: Eigenstates) -> np.ndarray:
    """Return S^½·c: the states in the orthogonal orbitals that are nearest the atomic ones."""
    if model.hoppings.s is None:
        return states.vectors
    overlaps = model.stacks(states.kpts, 0)[1]
    assert overlaps is not None
    values, axes = np.linalg.eigh(overlaps)
    return axes @ (np.sqrt(values.clip(0))[:, :, None] * (axes.conj().mT @ states.vectors))


def density_blocks(
    calculation: Calculation, stars: Sequence[Star], spin: int, lowdin: bool = False
) -> list[np.ndarray]:
    """Return each star's blocks (bond, μ, ν) of the density matrix of one spin channel."""
    states, model = calculation.states, atomic_model(calculation)
    if not lowdin and (vectors := _occupied_vectors(calculation)) is not None:
        sums = [star.density(states.kset.points, vectors[spin]) for star in stars]
    else:
        reduce = partial(_densities, stars, model if lowdin else None)
        ends = np.cumsum([np.prod(star.shape) for star in stars])
        flat = np.split(states.occupied_sum(reduce, spin), ends[:-1]) if stars else []
        sums = [part.reshape(star.shape) for part, star in zip(flat, stars)]
    if model.time_reversal:  # −k adds its part
        sums = [(p + time_reversed(p)) / 2 if model.spinors else p.real for p in sums]
    return [star.average(p) for star, p in zip(stars, sums)]


def _densities(
    stars: Sequence[Star], model: RealSpaceModel | None, states: Eigenstates, electrons: np.ndarray
) -> np.ndarray:
    vectors = states.vectors if model is None else lowdin_vectors(model, states)
    vectors = vectors * np.sqrt(electrons)[:, None]
    return np.concatenate([star.density(states.kpts, vectors).ravel() for star in stars])


def _vectors(states: Eigenstates) -> np.ndarray:
    return states.vectors


@kept
def _occupied_vectors(calculation: Calculation) -> np.ndarray | None:
    """Return the states times the root of their electrons, unless they take too much memory."""
    states, spins = calculation.states, range(calculation.model.nspins)
    shape = len(states.kset.points), states.model.size, max(1, *map(states.occupied_bands, spins))
    if shape[0] > 1 and np.prod(shape, dtype=float) > _KEPT_NUMBERS:
        return None
    real = states.model.real_at(states.kset.points).all()
    vectors = np.empty((len(spins), *shape), float if real else complex)
    for spin in spins:
        for rows, part in states.sweep(_vectors, spin, shape[2]):
            vectors[spin, rows] = part * np.sqrt(states.electrons[spin, rows, None, : shape[2]])
    return vectors
