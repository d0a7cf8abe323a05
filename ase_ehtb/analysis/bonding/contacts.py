"""Which atoms a chemist would call nearest neighbours."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii

from ase_ehtb.analysis.bonding.bonds import from_pairs
from ase_ehtb.structure.neighbors import Pairs, bond_ratios, find_pairs

_STRETCH = 1.25  # a bond may be this much longer than normal
_CLOSER = 0.9  # an atom nearer to both ends than this share of their distance screens them
_BETWEEN = 1.1  # so does one with d₁² + d₂² under this many d²: nearly a right angle, or more
_SCREENING_ATOMS = 24  # of each end's neighbours are tried
_SAME_SHELL = 1.05


def nearest_bonds(atoms: Atoms) -> np.ndarray:
    """Return each pair that is short enough to be a bond, and that no third atom screens.

    The normal length is the sum of the covalent radii. For an atom with no neighbour that
    near, as in a stretched chain or solid argon, it is scaled up to reach the nearest one.
    Screening is what tells Sr–O from Sr–Ti in a perovskite, which the radii cannot.
    """
    if len(atoms) < 2 and not atoms.pbc.any():
        return np.zeros((0, 5), int)
    radii = covalent_radii[atoms.numbers]
    cutoff = 2 * _STRETCH * radii.max() + 1e-6
    while True:
        pairs = find_pairs(atoms, cutoff)
        ratios = bond_ratios(atoms, pairs)
        least = np.full(len(atoms), np.inf)
        np.minimum.at(least, np.append(pairs.first, pairs.second), np.tile(ratios, 2))
        limits = _STRETCH * least.clip(1) + 1e-7
        needed = (limits * (radii + radii.max())).max()
        if needed <= cutoff:
            break
        cutoff = needed + 1e-6 if np.isfinite(needed) else 1.5 * cutoff
    close = pairs.select(ratios <= np.maximum(limits[pairs.first], limits[pairs.second]))
    around = _surroundings(pairs, len(atoms))
    screened = _screened(around[close.first], close.vectors)
    screened |= _screened(around[close.second], -close.vectors)
    return from_pairs(close.select(~screened))


def _surroundings(pairs: Pairs, natoms: int) -> np.ndarray:
    """Return the vectors (atom, neighbour, 3) to each atom's nearest; the spare ones are huge."""
    centres = np.append(pairs.first, pairs.second)
    order = np.lexsort((np.tile(pairs.distances, 2), centres))
    centres, vectors = centres[order], np.vstack([pairs.vectors, -pairs.vectors])[order]
    ranks = np.arange(len(centres)) - np.searchsorted(centres, centres)
    kept = ranks < _SCREENING_ATOMS
    table = np.full((natoms, _SCREENING_ATOMS, 3), 1e12)
    table[centres[kept], ranks[kept]] = vectors[kept]
    return table


def _screened(around: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    square = (vectors**2).sum(axis=1, keepdims=True)
    near, far = (around**2).sum(axis=2), ((around - vectors[:, None]) ** 2).sum(axis=2)
    longer = np.maximum(near, far) / square
    between = (near + far < (_BETWEEN - 1e-7) * square) & (longer < 0.99)
    return (between | (longer < _CLOSER**2 - 1e-7)).any(axis=1)


def pairs_of(atoms: Atoms, first: str, second: str, cutoff: float) -> Pairs:
    """Return the pairs of two elements that are at most `cutoff` Å apart."""
    symbols, pairs = np.array(atoms.get_chemical_symbols()), find_pairs(atoms, cutoff)
    pairs = pairs.turned(symbols[pairs.first] != first)
    return pairs.select((symbols[pairs.first] == first) & (symbols[pairs.second] == second))


def shortest_pairs(atoms: Atoms, first: str, second: str) -> Pairs:
    """Return the pairs of two elements within 5 % of their shortest, which must exist."""
    cutoff = 3.0
    while not len(pairs := pairs_of(atoms, first, second, cutoff)):
        cutoff *= 1.5
    return pairs_of(atoms, first, second, _SAME_SHELL * pairs.distances.min() + 1e-7)
