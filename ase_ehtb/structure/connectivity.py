"""Which atoms are bonded into one piece: a molecule, an ion, or an endless chain, layer or net."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.structure.neighbors import BOND_SCALE, Pairs, bond_ratios, bonded_pairs

_FREE_IONS = (0, 3, 11, 19, 37, 55, 87, 20, 38, 56, 88)  # dummy atoms, Li to Fr, and Ca to Ra
_NON_METALS = (0, 1, 2, *range(5, 11), *range(14, 19), *range(32, 37), 51, 52, 53, 54, 85, 86)
_SMALL = (1, 9)  # H₂, F₂ and a symmetric hydrogen bond are long for their covalent radii
_SMALL_REACH = 7 / 6  # of the usual reach


@dataclass(frozen=True, eq=False)
class Piece:
    """Atoms that bonds join. Atom `indices[n]`, moved by `cells[n]`, touches the others."""

    indices: np.ndarray  # (atom,), ascending
    cells: np.ndarray  # (atom, 3) integers
    dimensions: int  # 0 for a molecule or ion; else in how many directions it has no end


def is_metal(numbers: np.ndarray) -> np.ndarray:
    """Tell which atomic numbers are those of metals."""
    return ~np.isin(numbers, _NON_METALS)


def pieces(atoms: Atoms, scale: float = BOND_SCALE) -> list[Piece]:
    """Return the pieces, in the order of their first atoms.

    Alkali and heavy alkaline-earth atoms are ions of their own. Contacts between metal atoms are
    no bonds where they alone would string complexes into an endless stack.
    """
    bonds = covalent_bonds(atoms, scale)
    found = connected(len(atoms), bonds.first, bonds.second, bonds.shifts)
    endless, metal = np.zeros(len(atoms), bool), is_metal(atoms.numbers)
    for piece in found:
        endless[piece.indices] = piece.dimensions > 0
    stacking = metal[bonds.first] & metal[bonds.second] & endless[bonds.first]
    if not stacking.any():
        return found
    bonds = bonds.select(~stacking)
    apart = connected(len(atoms), bonds.first, bonds.second, bonds.shifts)
    freed = [piece for piece in apart if endless[piece.indices[0]]]
    complexes = all(
        not p.dimensions and 0 < 2 * metal[p.indices].sum() < len(p.indices) for p in freed
    )
    return apart if complexes else found


def covalent_bonds(atoms: Atoms, scale: float = BOND_SCALE) -> Pairs:
    """Return the bonds that hold molecules together."""
    small = np.isin(atoms.numbers, _SMALL)
    pairs = bonded_pairs(atoms, scale * (_SMALL_REACH if small.any() else 1))
    ion = np.isin(atoms.numbers, _FREE_IONS)
    pairs = pairs.select(~ion[pairs.first] & ~ion[pairs.second])
    ratios, ends = bond_ratios(atoms, pairs), np.array([pairs.first, pairs.second])
    nearest = np.full(len(atoms), np.inf)
    np.minimum.at(nearest, ends.ravel(), np.tile(ratios, 2))
    only_bond = (small[ends] & (ratios < nearest[ends] + 1e-3)).any(axis=0)
    return pairs.select((ratios <= scale + 1e-6) | only_bond)


def connected(count: int, first: np.ndarray, second: np.ndarray, shifts: np.ndarray) -> list[Piece]:
    """Return the pieces of a periodic graph, whose edges join `first` to `second` in `shifts`."""
    links: list[list[tuple[int, int, int]]] = [[] for _ in range(count)]
    for edge, (i, j) in enumerate(zip(first.tolist(), second.tolist())):
        links[i].append((j, edge, 1))
        links[j].append((i, edge, -1))
    owner, cells, groups = [-1] * count, np.zeros((count, 3), int), list[np.ndarray]()
    for start in range(count):
        if owner[start] >= 0:
            continue
        owner[start], members = len(groups), [start]
        for i in members:
            for j, edge, sign in links[i]:
                if owner[j] < 0:
                    owner[j], cells[j] = len(groups), cells[i] + sign * shifts[edge]
                    members.append(j)
        groups.append(np.sort(members))
    loops, dimensions = cells[first] + shifts - cells[second], [0] * len(groups)
    closing = loops.any(axis=1)
    loops, owners = loops[closing], np.array(owner, int)[first[closing]]
    for number in np.unique(owners):
        dimensions[number] = int(np.linalg.matrix_rank(loops[owners == number]))
    return [Piece(own, cells[own], rank) for own, rank in zip(groups, dimensions)]
