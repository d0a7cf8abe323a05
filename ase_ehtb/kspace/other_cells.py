"""Carry a BandPath from the cell that it was made for into another cell of the same crystal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.dft.kpoints import BandPath, parse_path_string
from ase.geometry import minkowski_reduce

from ase_ehtb.arguments import as_kpoints
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.structure.primitive import primitive_cell

_EXACT = 1e-3  # the strain between two copies of one cell
_STRAINED = 0.1  # between a cell and itself after a relaxation
_DEFORMED = 1.6  # the largest stretch over the least; a square and a hexagonal net differ by 1.73
_OTHER_AXES = 0.04  # between different cells, since unrelated lattices soon match by chance
_MOST_CENTRINGS = 4  # primitive cells in a conventional one
_DISPLACED = 0.5  # Å; by which an atom of a supercell may miss its place
_MOST_TRIED = 300


def points_for(name: str, value: Any, atoms: Atoms) -> np.ndarray:
    """Return points (k, 3), or those of a BandPath, in fractions of this cell."""
    return as_kpoints(name, path_for(value, atoms) if isinstance(value, BandPath) else value)


def path_for(path: BandPath, atoms: Atoms) -> BandPath:
    """Return the path with the same wave vectors, in fractions of the cell of `atoms`.

    The two cells may be primitive, conventional or repeated, and turned or strained against each
    other. A path of another lattice is refused, unless this cell's own has the same points, or
    this cell is a deformation of it.
    """
    axes = atoms.pbc & path.cell.array.any(axis=1)
    if not axes.any():
        return path
    theirs, ours = path.cell.array[axes], atoms.cell.array[axes]
    if np.linalg.matrix_rank(theirs) < len(theirs) or (strain := _strain(theirs, ours)) < _EXACT:
        return path
    matches = [*_as_supercell(theirs, ours, atoms), *_as_subcell(theirs, ours, atoms, axes)]
    matches.sort(key=lambda match: (round(match[0], 4), np.linalg.norm(match[1] @ theirs - ours)))
    left, matrix = matches[0] if matches else (np.inf, None)
    if matrix is None or (strain < _STRAINED and strain < 3 * left):
        if strain < _STRAINED or _has_own_points(path, atoms):
            return path
        # A scan deforms its cell further, and a cube of 1 Å stands for no cell.
        stretches = _stretches(theirs, ours)
        if stretches.max() < _DEFORMED * stretches.min() or np.allclose(path.cell, np.eye(3)):
            warn(
                f"The BandPath was made for another cell ({_described(path.cell)}). Its points are "
                "taken as fractions of this one, where its labels may be wrong. For this cell's "
                "own, use atoms.cell.bandpath()."
            )
            return path
        raise ParameterError(
            f"The BandPath was made for a cell ({_described(path.cell)}) that is not one of this "
            f"crystal ({_described(atoms.cell)}), so its labels would be wrong. Make it with "
            "atoms.cell.bandpath(), or give a list of (label, point)."
        )
    whole = np.eye(3)
    whole[np.ix_(axes, axes)] = matrix
    points = {name: whole @ k for name, k in path.special_points.items()}
    return BandPath(atoms.cell, path.kpts @ whole.T, special_points=points, path=path.path)


def _described(cell: Cell) -> str:
    return "{:.3g}, {:.3g}, {:.3g} Å; {:.0f}°, {:.0f}°, {:.0f}°".format(*cell.cellpar())


def _strain(cells: np.ndarray, other: np.ndarray) -> Any:
    """Return the largest stretch that takes the vectors (…, d, 3) into `other`, turned or not."""
    return np.abs(_stretches(cells, other) - 1).max(axis=-1)


def _stretches(cells: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.linalg.svd(np.linalg.pinv(other) @ cells, compute_uv=False)[..., : len(other)]


def _as_supercell(
    theirs: np.ndarray, ours: np.ndarray, atoms: Atoms
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the strain and the matrix that builds our cell from theirs, if the atoms agree."""
    for strain, matrix in _multiples(theirs, ours):
        if _repeats(atoms, np.linalg.solve(matrix, ours)):
            yield strain, matrix
            return


def _as_subcell(
    theirs: np.ndarray, ours: np.ndarray, atoms: Atoms, axes: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the same, if their cell is made of several primitive cells of ours."""
    whole = np.array_equal(axes, atoms.pbc)
    primitive = primitive_cell(atoms, atoms.numbers).atoms.cell.array[axes] if whole else ours
    for strain, matrix in _multiples(primitive, theirs)[:1]:
        if strain < _EXACT or abs(np.linalg.det(matrix)) < _MOST_CENTRINGS + 0.5:
            yield strain, np.rint(ours @ np.linalg.pinv(primitive)) @ np.linalg.inv(matrix)


def _reduction(vectors: np.ndarray) -> np.ndarray:
    """Return the integers (d, d) that turn a basis into the shortest one."""
    count, padded = len(vectors), np.zeros((3, 3))
    padded[:count] = vectors
    return np.asarray(minkowski_reduce(padded, np.arange(3) < count)[1])[:count, :count]


def _multiples(small: np.ndarray, large: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Return the integer matrices that give `small` the shape of `large`, each with its strain.

    The least strained come first, and of those the least turned.
    """
    to_basis, to_target = _reduction(small), _reduction(large)
    basis, target = to_basis @ small, to_target @ large
    lengths = np.linalg.norm(target, axis=1)
    reach = (1.1 * lengths.max() * np.linalg.norm(np.linalg.pinv(basis), axis=0)).astype(int)
    if np.prod(2.0 * reach + 1) > 2e6:
        return []
    steps = np.indices(2 * reach + 1).reshape(len(basis), -1).T - reach
    vectors = steps @ basis
    chosen = np.zeros((1, 0), int)  # (candidate, row of the matrix), as places in `steps`
    for row, length in enumerate(lengths):
        misfit = np.abs(np.linalg.norm(vectors, axis=1) / length - 1)
        near = np.argsort(misfit)[: min((misfit < _OTHER_AXES).sum(), _MOST_TRIED)]
        dots = vectors[chosen] @ vectors[near].T - (target[:row] @ target[row])[:, None]
        errors = (np.abs(dots) / (lengths[:row, None] * length)).max(axis=1, initial=0)
        old, new = np.nonzero(errors < 2 * _OTHER_AXES)
        best = np.argsort(errors[old, new] + misfit[near[new]])[: 10 * _MOST_TRIED]
        chosen = np.column_stack([chosen[old[best]], near[new[best]]])
    cells = vectors[chosen]
    strains, alignments = _strain(cells, target), (cells * target).sum(axis=(1, 2))
    order = np.lexsort((-alignments, strains.round(4)))[:_MOST_TRIED]
    matrices = np.rint(np.linalg.inv(to_target)) @ steps[chosen] @ to_basis
    return [(strains[n], matrices[n]) for n in order if strains[n] < _OTHER_AXES]


def _repeats(atoms: Atoms, translations: np.ndarray) -> bool:
    """Tell whether each translation takes most atoms onto another, despite defects."""
    cell = atoms.cell.complete().array
    sample = atoms.positions[:: len(atoms) // 20 + 1]
    for translation in translations:
        offsets = (sample[:, None] + translation - atoms.positions) @ np.linalg.inv(cell)
        misses = np.linalg.norm((offsets - np.rint(offsets) * atoms.pbc) @ cell, axis=2)
        if np.mean(misses.min(axis=1) < _DISPLACED) < 0.7:
            return False
    return True


def _has_own_points(path: BandPath, atoms: Atoms) -> bool:
    """Tell whether this cell's own path has the same labelled points, as a similar cell's does."""
    labels = {label for run in parse_path_string(path.path) for label in run}
    try:
        own = atoms.cell.bandpath(pbc=atoms.pbc, npoints=0).special_points
    except (RuntimeError, ValueError, AssertionError):  # ASE gives up on some skewed cells
        return False
    return bool(labels) and all(
        label in own and np.allclose(own[label], path.special_points[label], atol=1e-3)
        for label in labels
    )
