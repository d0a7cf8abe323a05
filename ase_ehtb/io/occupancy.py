"""Partial occupancies that other readers leave on Atoms, where a calculator would miss them."""

from collections.abc import Iterator, Mapping

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError

OCCUPANCY_TOLERANCE = 0.005


def is_full(occupancy: float) -> bool:
    """Tell whether an occupancy stands for a whole atom."""
    return abs(occupancy - 1) <= OCCUPANCY_TOLERANCE + 1e-12


def check_full_occupancy(atoms: Atoms) -> None:
    """Raise `StructureError` if the Atoms carry a record of partly occupied sites.

    `ase.io.read` puts a whole atom on each such site, and notes the occupancies aside.
    """
    for where, partial in (
        ('info["occupancy"]', _partial_in_info(atoms)),
        *((f'arrays["{name}"]', _partial_in_array(atoms, name)) for name in _ARRAYS),
    ):
        if found := list(dict.fromkeys(partial)):
            raise StructureError(
                f"Sites have partial occupancy: {'; '.join(found[:8])}. These Atoms hold a whole "
                "atom on each, which is not the crystal in the file. Read the file with "
                'read_structure(path, disorder="supercell") or disorder="average". To compute the '
                f"Atoms as they are, `del atoms.{where}`."
            )


_ARRAYS = ("occupancy", "occupancies")


def is_disordered(atoms: Atoms) -> bool:
    """Tell whether the Atoms carry a record of partly occupied sites."""
    return any(_partial_in_info(atoms)) or any(any(_partial_in_array(atoms, n)) for n in _ARRAYS)


def occupancies_of(atoms: Atoms) -> list[dict[str, float]]:
    """Return the share of each element on each atom's site."""
    symbols = atoms.get_chemical_symbols()
    for name in _ARRAYS:
        if any(_partial_in_array(atoms, name)):
            return [{symbol: float(n)} for symbol, n in zip(symbols, atoms.arrays[name])]
    record = {str(kind): shares for kind, shares in atoms.info["occupancy"].items()}
    kinds = atoms.arrays.get("spacegroup_kinds")
    if kinds is None and len(record) != len(atoms):
        raise StructureError(
            "Sites have partial occupancy, but the file does not say which atoms they are. Read "
            "the CIF that it was made from."
        )
    found = (record.get(str(kind)) for kind in (range(len(atoms)) if kinds is None else kinds))
    return [
        _known(shares) if isinstance(shares, Mapping) else {symbol: 1.0}
        for symbol, shares in zip(symbols, found)
    ]


def drop_occupancies(atoms: Atoms) -> None:
    """Delete the record of occupancies, and of the symmetry that goes with it."""
    for name in (*_ARRAYS, "spacegroup_kinds", "spacegroup", "unit_cell"):
        atoms.arrays.pop(name, None)
        atoms.info.pop(name, None)


def _known(shares: Mapping) -> dict[str, float]:
    # ASE keeps CIF's "?" and "." as text; both mean the default, 1.
    return {e: 1.0 if isinstance(n, str) else float(n) for e, n in shares.items()}


def _partial_in_info(atoms: Atoms) -> Iterator[str]:
    record = atoms.info.get("occupancy")
    if not isinstance(record, Mapping):
        return
    # The record outlives atoms that were deleted; their kinds tell which entries still count.
    kinds = atoms.arrays.get("spacegroup_kinds")
    present = None if kinds is None else {str(kind) for kind in kinds}
    for kind, shares in record.items():
        if isinstance(shares, Mapping) and (present is None or str(kind) in present):
            known = _known(shares)
            if not all(map(is_full, known.values())) or len(known) > 1:
                yield ", ".join(f"{element} {share:g}" for element, share in known.items())


def _partial_in_array(atoms: Atoms, name: str) -> Iterator[str]:
    shares = atoms.arrays.get(name)
    # Programs that know no occupancies fill the column of a PDB file with zeros.
    if shares is not None and shares.ndim == 1 and shares.dtype.kind == "f" and np.any(shares):
        for symbol, share in zip(atoms.symbols, shares):
            if not is_full(share):
                yield f"{symbol} {share:g}"
