"""Which close pairs of atoms a picture shows as bonds."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii

from ase_ehtb.io.repair.elements import group
from ase_ehtb.structure.connectivity import is_metal
from ase_ehtb.structure.neighbors import BOND_SCALE, Pairs, bond_ratios, bonded_pairs

_SHELL = 1.18  # of the shortest distance; it holds the 14 neighbours in a bcc metal
_NEARER = 1.1  # a bridging atom is nearer to the metal than the far end is, by this factor
# Of the sum of the covalent radii. Mn₂(CO)₁₀ has 1.05; the dimers of VO₂ 0.86, and rutile 0.92.
_UNBRIDGED, _BRIDGED = 1.08, 0.89


def drawn_bonds(shown: Atoms, atoms: Atoms, origins: np.ndarray) -> Pairs:
    """Return the bonds among `shown`, which are copies of the atoms `origins` of a structure.

    A metal's radius reaches past its ligands. So two cations are bonded only if they are close
    for their elements, and closer still if they share a ligand. Nor is a cation bonded to the
    centre of an anion such as SiO₄.
    """
    numbers, every = atoms.numbers, bonded_pairs(atoms)
    metal, radii = is_metal(numbers), covalent_radii[numbers]
    groups = [group(symbol) for symbol in atoms.symbols]
    ligands: list[list[np.ndarray]] = [[] for _ in atoms]  # each as its vector and radius
    mixed = every.select(metal[every.first] != metal[every.second])
    mixed = mixed.turned(metal[mixed.second])
    for centre, ligand, vector in zip(mixed.first, mixed.second, mixed.vectors):
        ligands[centre].append(np.append(vector, radii[ligand]))
    metallic = every.select(metal[every.first] & metal[every.second])
    bare = np.array([not own for own in ligands])
    in_metal, shortest = bare.copy(), np.full(len(atoms), np.inf)
    for end, other in ((metallic.first, metallic.second), (metallic.second, metallic.first)):
        np.minimum.at(shortest, end, metallic.distances)
        in_metal[end[bare[other]]] = True  # as under an adsorbate

    def is_bond(i: int, j: int, vector: np.ndarray, ratio: float) -> bool:
        length = np.linalg.norm(vector)
        if metal[j] and (in_metal[i] or in_metal[j]):
            return bool(length < _SHELL * max(shortest[i], shortest[j]))
        around = np.reshape(ligands[i], (-1, 4))
        near, far = (np.linalg.norm(around[:, :3] - end, axis=1) for end in (0, vector))
        shared = far <= BOND_SCALE * (around[:, 3] + radii[j])
        if not metal[j]:
            return not (shared & (_NEARER * near < length) & (far < length)).any()
        if shared.any():
            return ratio < _BRIDGED and 4 <= groups[i] <= 12 and 4 <= groups[j] <= 12
        return ratio < _UNBRIDGED and min(groups[i], groups[j]) > 3  # groups 1 to 3 are ionic

    pairs = bonded_pairs(shown)
    pairs = pairs.turned(~metal[origins[pairs.first]])
    rows = zip(
        origins[pairs.first], origins[pairs.second], pairs.vectors, bond_ratios(shown, pairs)
    )
    return pairs.select(np.array([not metal[row[0]] or is_bond(*row) for row in rows], bool))
