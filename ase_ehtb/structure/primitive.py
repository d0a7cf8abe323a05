"""The primitive cell of a crystal, layer or chain, from translations that hold to 1e-5 Å."""

from dataclasses import dataclass

import numpy as np
import spglib
from ase import Atoms
from ase.geometry import minkowski_reduce
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ase_ehtb.structure.sites import site_types
from ase_ehtb.structure.spacegroup import EXACT, SLOW_FROM, call_spglib, spglib_cell
from ase_ehtb.structure.stated import settled


@dataclass(frozen=True, eq=False)
class PrimitiveCell:
    """A primitive cell, in the orientation of the cell that it came from."""

    atoms: Atoms
    kept: np.ndarray  # (primitive atom,) the original atoms that remain
    mapping: np.ndarray  # (original atom,) the primitive atom that each is a copy of

    @property
    def repeats(self) -> int:
        """The number of primitive cells in the original one."""
        return len(self.mapping) // len(self.kept)


def primitive_cell(atoms: Atoms, types: np.ndarray | None = None) -> PrimitiveCell:
    """Reduce `atoms` to its primitive cell; a cell that is primitive already stays as it is.

    Atoms are alike when their `types` are; by default, their elements, tags and initial moments.
    Initial charges are averaged over the copies, so their sum scales with the cell.
    """
    atoms = settled(atoms)
    if types is None:
        types = site_types(atoms, None, moments=True)
    cell = spglib_cell(atoms, types)
    data, classes = None, np.arange(len(atoms))
    if atoms.pbc.any() and len(atoms) >= SLOW_FROM:
        classes = _translation_classes(*cell)
    elif atoms.pbc.any() and (data := call_spglib(spglib.get_symmetry_dataset, cell, EXACT)):
        classes = data.mapping_to_primitive
    _, first, inverse = np.unique(classes, return_index=True, return_inverse=True)
    kept = np.sort(first)
    mapping = np.searchsorted(kept, first[inverse])
    if len(kept) == len(atoms):
        return PrimitiveCell(atoms, kept, mapping)

    repeats = len(atoms) // len(kept)
    primitive = atoms.copy()
    primitive.set_constraint()
    primitive = primitive[kept]
    if data is not None and atoms.pbc.all():
        standard = call_spglib(spglib.standardize_cell, cell, True, True, EXACT)
        lattice = data.primitive_lattice if standard is None else standard[0]
        primitive.cell = np.linalg.inv(np.rint(cell[0] @ np.linalg.inv(lattice))) @ cell[0]
    else:
        steps = np.rint((cell[1][mapping == 0] - cell[1][kept[0]]) * repeats).astype(int)
        basis = _lattice_basis(np.vstack([steps * atoms.pbc, repeats * np.eye(3, dtype=int)]))
        reduced = minkowski_reduce(basis / repeats @ cell[0], atoms.pbc)[0]
        primitive.cell = np.where(atoms.pbc[:, None], reduced, atoms.cell.array)
        if atoms.pbc.all() and len(kept) < SLOW_FROM:
            small = spglib_cell(primitive, cell[2][kept])
            if standard := call_spglib(spglib.standardize_cell, small, True, True, EXACT):
                primitive.cell = np.rint(standard[0] @ np.linalg.inv(reduced)) @ reduced
    primitive.wrap()
    if atoms.has("initial_charges"):
        primitive.set_initial_charges(np.bincount(mapping, atoms.get_initial_charges()) / repeats)
    for stale in ("spacegroup", "unit_cell"):
        primitive.info.pop(stale, None)
    return PrimitiveCell(primitive, kept, mapping)


def _translation_classes(lattice: np.ndarray, scaled: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return integers that are equal for atoms that translations relate, in N log N time.

    A translation that fails puts an atom where none belongs. A true one keeps both that atom's
    place filled and the other empty, which rules out most of those still to be tried.
    """
    tree, count = cKDTree(scaled % 1.0 % 1.0, boxsize=1.0), len(scaled)
    within = 2 * EXACT * np.linalg.norm(np.linalg.inv(lattice))

    def atoms_at(points: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        found = tree.query(points % 1.0 % 1.0, distance_upper_bound=within)[1] % count
        misses = np.linalg.norm(((points - scaled[found] + 0.5) % 1.0 - 0.5) @ lattice, axis=1)
        return np.where((misses < EXACT) & (types[found] == kinds), found, -1)

    kinds, sizes = np.unique(types, return_counts=True)
    rare, classes = np.flatnonzero(types == kinds[sizes.argmin()]), np.arange(count)
    origin, targets = rare[0], rare[1:]
    while len(targets):
        steps = scaled[targets] - scaled[origin]
        images = atoms_at(scaled + steps[0], types)
        if images[lost := images.argmin()] < 0:
            filled = atoms_at(scaled[lost] + steps, types[lost]) >= 0
            empty = atoms_at(scaled[lost] + steps[0] + steps, types[lost]) < 0
            targets = targets[filled & empty]
        else:
            links = coo_array((np.ones(count), (classes, classes[images])), (count, count))
            classes = connected_components(links, directed=False)[1][classes]
            targets = targets[classes[targets] != classes[origin]]
    is_even = np.ptp(np.unique(classes, return_counts=True)[1]) == 0
    return classes if is_even else np.arange(count)


def _lattice_basis(vectors: np.ndarray) -> np.ndarray:
    """Return a triangular basis of the lattice that integer vectors span (Euclid's algorithm)."""
    rows, basis = vectors.copy(), []
    for axis in range(3):
        while True:
            live = np.flatnonzero(rows[:, axis])
            index = live[np.abs(rows[live, axis]).argmin()]
            pivot = rows[index] * np.sign(rows[index, axis])
            rows -= np.outer(rows[:, axis] // pivot[axis], pivot)
            if not rows[:, axis].any():
                basis.append(pivot)
                break
            rows[index] = pivot
    return np.array(basis)
