"""The directions of π orbitals on a sheet of atoms, flat or curved."""

import numpy as np
from ase import Atoms

from ase_ehtb.structure.neighbors import bonded_pairs


def sheet_normals(atoms: Atoms, centres: np.ndarray, bond_scale: float) -> np.ndarray:
    """Return unit normals (centre, 3) to each centre's bonds, all on one side of the sheet.

    A centre whose bonds lie on a line takes its neighbour's normal.
    """
    pairs = bonded_pairs(atoms, bond_scale)
    units, spread = pairs.vectors / pairs.distances[:, None], np.zeros((len(atoms), 3, 3))
    for ends in (pairs.first, pairs.second):
        np.add.at(spread, ends, units[:, :, None] * units[:, None])
    widths, axes = np.linalg.eigh(spread)
    normals, known = axes[:, :, 0].copy(), widths[:, 1] > 0.1

    neighbours: dict[int, list[int]] = {atom: [] for atom in centres.tolist()}
    for a, b in zip(pairs.first.tolist(), pairs.second.tolist()):
        if a in neighbours and b in neighbours:
            neighbours[a].append(b)
            neighbours[b].append(a)
    waiting = set(neighbours)
    for start in sorted(neighbours, key=lambda atom: not known[atom]):
        reached = [start] if start in waiting else []
        waiting.discard(start)
        for atom in reached:
            for other in [n for n in dict.fromkeys(neighbours[atom]) if n in waiting]:
                own = normals[other] if known[other] else normals[atom]
                normals[other] = own * np.copysign(1, own @ normals[atom])
                waiting.remove(other)
                reached.append(other)
    return normals[centres]
