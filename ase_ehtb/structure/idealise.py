"""Make exact the symmetry that a crystal has but for the rounding of its coordinates."""

import numpy as np
import spglib
from ase import Atoms
from scipy.spatial import cKDTree

from ase_ehtb.structure.spacegroup import EXACT, SpglibCell, call_spglib, spglib_cell

FARTHEST = 1e-3  # Å; no atom and no end of a cell vector moves further
_TOLERANCES = (2, 0.5, 0.1)  # spglib's, tried in turn, as multiples of the farthest move
_CENTRED, _CENTRED_FROM = 1e-9, 8  # Å that a centre must hold to; atoms from which it matters
_MOST_IMAGES = 500_000  # operations × atoms; a supercell has too many
_KEY = "idealised"


def idealise(atoms: Atoms, types: np.ndarray, within: float = FARTHEST) -> Atoms:
    """Return a crystal with more exact symmetry, or `atoms` itself if there is none to gain.

    Atoms are alike if their `types` are. Order, origin and orientation stay as they are.
    """
    if not atoms.pbc.all():
        return atoms
    cell = spglib_cell(atoms, types)
    for tolerance in _TOLERANCES:
        found = call_spglib(spglib.get_symmetry, cell, symprec=tolerance * within)
        if not found or len(found["rotations"]) * len(atoms) > _MOST_IMAGES:
            break
        rotations, translations = found["rotations"], found["translations"]
        misses = _misses(cell, rotations, translations)
        scaled = cell[1] + (misses @ np.linalg.inv(rotations).mT).mean(axis=0)
        lattice = _mean_lattice(cell[0], rotations)
        moves = np.vstack([scaled @ lattice - atoms.positions, lattice - cell[0]])
        if (farthest := float(np.linalg.norm(moves, axis=1).max())) > within:
            continue
        # Rounding spoils a centre of inversion, which halves the time, long before the rest.
        flaws = np.abs(misses[np.trace(rotations, axis1=1, axis2=2) == -3] @ cell[0])
        gains = len(atoms) >= _CENTRED_FROM and len(flaws) and flaws.max((1, 2)).min() > _CENTRED
        if not gains and farthest > EXACT / 10:
            exact = call_spglib(spglib.get_symmetry, cell, symprec=EXACT)
            gains = not exact or len(exact["rotations"]) < len(rotations)
        if not gains:
            break
        ideal = atoms.copy()
        ideal.cell, ideal.positions, ideal.info[_KEY] = lattice, scaled @ lattice, farthest
        return ideal
    return atoms


def idealising_notes(atoms: Atoms) -> list[str]:
    """Return the sentence that says what `idealise` did, if it did anything."""
    if not isinstance(farthest := atoms.info.get(_KEY), float):
        return []
    return [
        f"Atoms were moved by at most {farthest:.1e} Å, to make the crystal's symmetry exact; "
        "--keep-cell leaves them as given."
    ]


def _mean_lattice(lattice: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Return the lattice strained, but not turned, to the mean of its rotated metrics."""
    metric = (rotations.transpose(0, 2, 1) @ (lattice @ lattice.T) @ rotations).mean(axis=0)
    inverse = np.linalg.inv(lattice)
    squares, axes = np.linalg.eigh(inverse @ metric @ inverse.T)
    return lattice @ (axes * np.sqrt(squares)) @ axes.T


def _misses(cell: SpglibCell, rotations: np.ndarray, translations: np.ndarray) -> np.ndarray:
    """Return by how much (operation, atom, 3) each atom's image misses the atom that is there.

    Each translation is first corrected so that the misses sum to zero. Unlike spglib's, those
    translations form an exact group.
    """
    scaled = cell[1]
    images = scaled @ rotations.transpose(0, 2, 1) + translations[:, None]
    met = cKDTree(scaled % 1.0 % 1.0, boxsize=1.0).query(images % 1.0 % 1.0)[1]
    misses = (scaled[met] - images + 0.5) % 1.0 - 0.5
    return misses - misses.mean(axis=1, keepdims=True)
