"""Find the conjugated atoms and bonds of a structure from its geometry."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ase_ehtb.errors import StructureError
from ase_ehtb.model.pi_parameters import PI_ELECTRONS
from ase_ehtb.structure.neighbors import BOND_SCALE, Pairs, bonded_pairs

_TWISTED = 55.0  # degrees
_SINGLE_BOND = 1.47  # Å; a carbon with only longer bonds to carbon is probably saturated


@dataclass(frozen=True, eq=False)
class PiSystem:
    """The atoms that have a π orbital, and the bonds between them."""

    centres: np.ndarray  # (centre,) atom indices, ascending
    electrons: np.ndarray  # (atom,) the π electrons that each gives; 0 for the other atoms
    bonds: Pairs
    doubts: tuple[str, ...]  # reasons why one π orbital on each atom may be the wrong picture


def find_pi_system(atoms: Atoms, bond_scale: float = BOND_SCALE) -> PiSystem:
    """Return the unsaturated atoms that are bonded to another, and the lone pairs next to them."""
    symbols, pairs = atoms.get_chemical_symbols(), bonded_pairs(atoms, bond_scale)
    covalent = np.isin(symbols, ["H", *PI_ELECTRONS])  # a metal does not saturate its ligand
    sigma = pairs.select(covalent[pairs.first] & covalent[pairs.second])
    degrees = np.bincount(np.append(sigma.first, sigma.second), minlength=len(atoms))
    electrons = np.array([PI_ELECTRONS.get(s, {}).get(n, -1) for s, n in zip(symbols, degrees)])
    bonds = sigma.select((electrons[sigma.first] >= 0) & (electrons[sigma.second] >= 0))
    # Lone pairs alone, as in hydrazine, are no π system.
    groups = _components(bonds.first, bonds.second, len(atoms))
    bonds = bonds.select(np.isin(groups[bonds.first], groups[np.isin(electrons, (0, 1))]))
    if not len(bonds):
        raise StructureError(
            f"{atoms.get_chemical_formula()} has no π system: no two unsaturated atoms of "
            f"{', '.join(PI_ELECTRONS)} are bonded. A bond is at most bond_scale={bond_scale:g} "
            "times the sum of the covalent radii. For other models, use SlaterKoster."
        )
    centres = np.union1d(bonds.first, bonds.second)
    inside = np.isin(np.arange(len(atoms)), centres)
    normals = _normals(sigma, degrees)
    doubts = (
        *_doubt_metals(atoms, pairs, inside, covalent),
        *_doubt_missing_hydrogen(atoms, bonds, inside & (degrees < 3)),
        *_doubt_twists(atoms, bonds, normals),
        *_doubt_cumulenes(atoms, bonds, degrees, (degrees == 2) & ~normals.any(axis=1)),
    )
    return PiSystem(centres, electrons * inside, bonds, doubts)


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


def _doubt_metals(
    atoms: Atoms, pairs: Pairs, inside: np.ndarray, covalent: np.ndarray
) -> Iterator[str]:
    near = np.append(pairs.first[inside[pairs.second]], pairs.second[inside[pairs.first]])
    if names := sorted({atoms.symbols[int(i)] for i in near[~covalent[near]]}):
        yield (
            f"Huckel leaves out {', '.join(names)}, which touches the π system. "
            "Set charge for the electrons that it gives, or use EHTB."
        )


def _doubt_missing_hydrogen(atoms: Atoms, bonds: Pairs, open_: np.ndarray) -> Iterator[str]:
    """A bare skeleton is fine, unless its bonds show that some of its carbons are saturated."""
    shortest = np.full(len(atoms), np.inf)
    for ends in (bonds.first, bonds.second):
        np.minimum.at(shortest, ends, bonds.distances)
    carbon = atoms.numbers == 6
    doubtful = np.flatnonzero(open_ & carbon & (shortest > _SINGLE_BOND))
    if len(doubtful) and shortest[carbon].min() < _SINGLE_BOND - 0.04:
        yield (
            f"Carbon {doubtful[0]} counts as a π centre because it has fewer than four "
            "neighbours, but its bonds are as long as single bonds. Are hydrogen atoms missing?"
        )


def _doubt_cumulenes(
    atoms: Atoms, bonds: Pairs, degrees: np.ndarray, linear: np.ndarray
) -> Iterator[str]:
    """A linear atom between two double bonds, as in allene or CO2, joins two π systems."""
    ends, others = np.append(bonds.first, bonds.second), np.append(bonds.second, bonds.first)
    may_be_triple = linear | ((degrees == 1) & np.isin(atoms.numbers, (6, 7)))
    doubles = np.bincount(ends, ~may_be_triple[others], len(atoms))
    if len(found := np.flatnonzero(linear & (doubles == 2))):
        yield (
            f"Atom {found[0]} lies between two double bonds at right angles, and Huckel treats "
            "them as one π system. Use EHTB."
        )


def _normals(sigma: Pairs, degrees: np.ndarray) -> np.ndarray:
    """Return the axis of each atom's π orbital; zero where its σ bonds do not fix one."""
    units = sigma.vectors / sigma.distances[:, None]
    units = np.vstack([units, -units])[np.argsort(np.append(sigma.first, sigma.second))]
    starts, normals = np.cumsum(degrees) - degrees, np.zeros((len(degrees), 3))
    two, three = starts[degrees == 2], starts[degrees == 3]
    normals[degrees == 2] = np.cross(units[two], units[two + 1])
    normals[degrees == 3] = np.cross(*(units[three + n] - units[three] for n in (1, 2)))
    return normals * (np.linalg.norm(normals, axis=1, keepdims=True) > 0.4)


def _doubt_twists(atoms: Atoms, bonds: Pairs, normals: np.ndarray) -> Iterator[str]:
    left, right = (np.cross(normals[end], bonds.vectors) for end in (bonds.first, bonds.second))
    sizes = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
    known = sizes > 1e-6
    bonds, cosines = bonds.select(known), (left * right).sum(axis=1)[known] / sizes[known]
    twists = np.degrees(np.arccos(np.abs(cosines).clip(max=1)))
    if twists.max(initial=0) > _TWISTED:
        i, j = bonds.first[twists.argmax()], bonds.second[twists.argmax()]
        yield (
            f"The bond between atoms {i} and {j} is twisted by {twists.max():.0f}°, and Huckel "
            "gives it the full β. Use EHTB, which follows the overlap."
        )
    elif not atoms.pbc.any():
        # Join the lobes that overlap. In a Möbius band, an orbital's two lobes end up joined.
        first, second = 2 * bonds.first, 2 * bonds.second + (cosines < 0)
        lobes = _components(
            np.append(first, first ^ 1), np.append(second, second ^ 1), 2 * len(atoms)
        )
        if (lobes[::2] == lobes[1::2]).any():
            yield (
                "The π system is a Möbius band, and Huckel gives every β the same sign. "
                "Use EHTB, or TightBinding with one hopping's sign reversed."
            )
