"""Refuse structures that no calculation can use."""

import numpy as np
from ase import Atoms

from ase_ehtb.errors import LimitError, StructureError
from ase_ehtb.limits import MAX_ATOMS
from ase_ehtb.structure.neighbors import find_pairs

__all__ = ["MAX_ATOMS", "check_lengths", "check_structure"]

COINCIDENT = 0.1  # Å
MAX_LENGTH = 1e7  # Å; past this, rounding error moves atoms


def check_structure(atoms: Atoms) -> None:
    """Raise `StructureError` for no atoms, NaN, a flat cell or coincident atoms."""
    if not isinstance(atoms, Atoms):
        raise StructureError(
            f"Expected ase.Atoms, not {type(atoms).__name__}. Use read_structure for a file, "
            "or structure.to_ase_atoms() for a pymatgen Structure."
        )
    if len(atoms) == 0:
        raise StructureError("The structure has no atoms.")
    if len(atoms) > MAX_ATOMS:
        raise LimitError(f"{len(atoms):,} atoms are past the limit of {MAX_ATOMS:,}.")
    check_lengths(atoms)
    _check_contacts(atoms)


def check_lengths(atoms: Atoms) -> None:
    """Raise `StructureError` for NaN, absurd lengths or a flat cell."""
    bad = np.flatnonzero(~(np.abs(atoms.positions) < MAX_LENGTH).all(axis=1))
    if len(bad):
        raise StructureError(
            f"The position of atom {bad[0]} ({atoms.symbols[bad[0]]}) is NaN, infinite or absurd: "
            f"{atoms.positions[bad[0]].tolist()}. Give every atom finite coordinates in Å."
        )
    if not (np.abs(atoms.cell.array) < MAX_LENGTH).all():
        raise StructureError(
            "The cell holds a NaN, infinite or absurd length. Give it finite vectors in Å."
        )
    vectors = atoms.cell.array[atoms.pbc]
    if len(vectors) and np.linalg.svd(vectors, compute_uv=False).min() < 1e-3:
        raise StructureError(
            "The cell is flat: its periodic vectors are zero, parallel or coplanar "
            f"({np.round(vectors, 4).tolist()}). Correct the cell, or set pbc to False "
            "along the axes that do not repeat."
        )


def _check_contacts(atoms: Atoms) -> None:
    pairs = find_pairs(atoms, COINCIDENT)
    if not len(pairs):
        return
    worst = pairs.distances.argmin()
    i, j, distance = pairs.first[worst], pairs.second[worst], pairs.distances[worst]
    if i == j:
        raise StructureError(
            f"The cell is flat: each atom coincides with its own image ({distance:.3f} Å apart). "
            "Correct the cell, or set pbc to False along the axes that do not repeat."
        )
    image = ", across the cell boundary" if pairs.shifts[worst].any() else ""
    raise StructureError(
        f"Atoms {i} ({atoms.symbols[i]}) and {j} ({atoms.symbols[j]}) coincide: they are "
        f"{distance:.3f} Å apart{image}. Remove the duplicate or correct its position."
    )
