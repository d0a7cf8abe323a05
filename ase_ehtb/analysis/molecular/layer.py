"""The layer, or the stack, in which the molecules are coupled most strongly."""

import itertools
from dataclasses import dataclass

import numpy as np
from ase.geometry import minkowski_reduce

from ase_ehtb.analysis.molecular.transfer import TransferIntegrals
from ase_ehtb.structure.neighbors import periodic_cell, shift_sign

_HALF_WIDTH = 9.5  # Å, of the patch, unless the cell is larger
_UPRIGHT = 0.6  # the least cosine between a layer's normal and the axis to look along


@dataclass(frozen=True, eq=False)
class Layer:
    """A patch of molecules, and the direction to see it from."""

    sites: list[tuple[int, tuple[int, ...]]]  # (molecule, cell)
    vectors: np.ndarray  # (0 to 2, 3) integers: the lattice vectors along which it goes on
    view: np.ndarray  # (2, 3) Cartesian unit vectors: to the right, and up

    @classmethod
    def of(cls, result: TransferIntegrals) -> "Layer":
        """Join the molecules by their strongest pairs, until they form an endless sheet."""
        cell, members, vectors = periodic_cell(result.atoms), *_strongest_net(result)
        if len(vectors) == 2:
            plane = np.vstack([vectors @ cell, np.cross(*vectors @ cell)])
            vectors = np.array(minkowski_reduce(plane, (1, 1, 0))[1])[:2, :2] @ vectors
        vectors = vectors * shift_sign(vectors)[:, None]
        edges, sites = vectors @ cell, []
        half = np.maximum(_HALF_WIDTH / np.linalg.norm(edges, axis=1), 0.8 + (len(edges) == 1))
        ends = [(p.i, p.j, p.shift) for p in result.pairs if p.i in members and p.j in members]
        i, j, shift = ends[0] if ends else (0, 0, (0, 0, 0))
        centres = result.atoms.positions
        middle = (centres[i] + centres[j] + shift @ cell) / 2 + members[i] @ cell
        for n, home in members.items():
            place = (centres[n] + home @ cell - middle) @ np.linalg.pinv(edges)
            spans = map(range, *np.ceil([-half - place, half - place]).astype(int))
            steps = (np.array(own, int) @ vectors for own in itertools.product(*spans))
            sites += [(n, tuple((home + step).tolist())) for step in steps]
        return cls(sites, vectors, _view(result, sites, edges))


def _strongest_net(result: TransferIntegrals) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Return the cell of each molecule in the net, and its lattice vectors."""
    count = len(result.molecules)
    net, cells = np.arange(count), np.zeros((count, 3), int)
    loops: list[list[np.ndarray]] = [[] for _ in range(count)]
    best = result.pairs[0].i if result.pairs else 0
    for pair in result.pairs:
        own, other = net[pair.i], net[pair.j]
        step = cells[pair.i] + pair.shift - cells[pair.j]
        if own != other:
            cells[net == other] += step
            net[net == other] = own
        for loop in loops[other] if own != other else [step]:
            rank = int(np.linalg.matrix_rank(np.array([*loops[own], loop])))
            loops[own] += [loop] * (len(loops[own]) < rank <= 2)
        if len(loops[own]) == 2:
            best = pair.i
            break
    members = {int(n): cells[n] for n in np.flatnonzero(net == net[best])}
    return members, np.array(loops[net[best]], int).reshape(-1, 3)


def _view(
    result: TransferIntegrals, sites: list[tuple[int, tuple[int, ...]]], vectors: np.ndarray
) -> np.ndarray:
    """Look along the molecules' long axes if they stand up from a sheet; else spread all out."""
    own = [result.molecules[n].atoms.positions - result.molecules[n].centre for n, _ in sites]
    if len(vectors) == 2:
        normal = np.cross(*vectors) / np.linalg.norm(np.cross(*vectors))
        spreads, axes = np.linalg.eigh(np.vstack(own).T @ np.vstack(own))
        upright = abs(axes[:, -1] @ normal) > _UPRIGHT and spreads[-1] > 1.3 * spreads[-2]
        normal = axes[:, -1] if upright else normal
        right = vectors[0] - normal * (vectors[0] @ normal)
        right /= np.linalg.norm(right)
        up = np.cross(normal, right)
        return np.array([right, up * np.sign(up @ vectors[1])])
    cell = result.atoms.cell.array
    centres = np.array([result.molecules[n].centre + shift @ cell for n, shift in sites])
    points = np.vstack([5 * (centres - centres.mean(axis=0)), *own])
    if not len(vectors):
        return np.linalg.eigh(points.T @ points)[1].T[:0:-1]
    right = vectors[0] / np.linalg.norm(vectors[0])
    points -= np.outer(points @ right, right)
    return np.array([right, np.linalg.eigh(points.T @ points)[1][:, -1]])
