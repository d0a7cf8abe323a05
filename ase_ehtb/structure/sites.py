"""Which sites are alike. Symmetry, inversion, primitive cells and caches all ask here."""

from collections.abc import Collection

import numpy as np
from ase import Atoms


def site_properties(atoms: Atoms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return all that can tell two sites apart: elements, tags and initial moments."""
    return atoms.numbers, atoms.get_tags(), atoms.get_initial_magnetic_moments()


def site_names(atoms: Atoms, variants: Collection[str] = ()) -> list[str]:
    """Return each atom's symbol, or its symbol and tag, as in "O1", if that is a variant."""
    if not variants:
        return atoms.get_chemical_symbols()
    named = ((s, f"{s}{tag}") for s, tag in zip(atoms.get_chemical_symbols(), atoms.get_tags()))
    return [name if name in variants else symbol for symbol, name in named]


def site_types(
    atoms: Atoms, variants: Collection[str] | None = (), moments: bool = False
) -> np.ndarray:
    """Return integers that are equal just where element, variant and, if asked, moment are.

    Where the variants are not known (`None`), any tag may be one.
    """
    numbers, tags, initial = site_properties(atoms)
    if variants is not None:
        if not variants and not moments:
            return numbers
        tags = tags * [name in variants for name in site_names(atoms, variants)]
    table = np.round(np.column_stack([numbers, tags, *[initial] * moments]), 6) + 0.0
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()
