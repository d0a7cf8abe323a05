"""Turn all that a reader found about the electrons into initial charges and moments."""

import re
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.structure.stated import (
    CHARGE_KEYS,
    KEYS,
    ROUNDING,
    mark_spin,
    set_moments,
    settled,
    statements,
)

_SAVED_CHARGES = ("charges", "charge", "partial_charges", "final_charge")
_OTHER_CHARGES = re.compile(r"(?i)(?!initial|nuc|core|valence|born)\w*charges?")  # by any scheme
_SAVED_MOMENTS = ("magmoms", "magmom", "final_magmom")
NOISE = 0.05  # μB; what a non-magnetic DFT run leaves on an atom
_MOST_PER_ATOM = 0.75  # a column with a larger mean may count electrons, as Bader's does


def with_electrons(atoms: Atoms, notes: list[str]) -> Atoms:
    """Return a copy whose initial charges and moments are those that its file states."""
    saved = atoms.arrays | getattr(atoms.calc, "results", {})
    keywords = _keys_in(getattr(atoms.calc, "parameters", {}))
    atoms = atoms.copy()
    atoms.info = keywords | atoms.info
    keys = {key for key, _ in statements(atoms)}

    if not atoms.get_initial_magnetic_moments().any():
        _use_saved_moments(atoms, saved, keys)
    _use_numbers_for_z(atoms)
    initial = atoms.get_initial_charges()
    if np.ptp(initial) and 1e-9 < abs(error := initial.sum() - np.rint(initial.sum())) < 0.01:
        atoms.set_initial_charges(initial - error / len(atoms))  # they were printed rounded
    is_stated = bool(keys.intersection(CHARGE_KEYS)) or abs(initial.sum()) > ROUNDING
    ion = _saved_charge(atoms, saved)
    if adopted := bool(ion and not is_stated and abs(ion) < _MOST_PER_ATOM * len(atoms)):
        atoms.info["charge"] = ion

    atoms = settled(atoms, notes)
    charge = round(float(atoms.get_initial_charges().sum()), 6) + 0.0
    if adopted:
        notes.append(
            f"The saved atomic charges sum to {ion:+g}, which is the charge unless you give "
            "another. If the structure is neutral, give charge=0 (--charge 0)."
        )
    elif ion and abs(ion - charge) > ROUNDING:
        notes.append(
            f"The saved atomic charges sum to {ion:+g}, but the charge is {charge:g} unless you "
            f"give another. For that ion, give charge={ion:g} (--charge {ion:g})."
        )
    mark_spin(atoms)
    return atoms


def atoms_of_row(row: Any) -> Atoms:
    """Return the Atoms of an ASE database's row, with the keys that state a charge or a spin."""
    for name in ("initial_magmoms", "magmoms"):  # SQLite rows lose the shape of vectors
        if np.shape(row.get(name)) == (3 * row.natoms,):
            row[name] = row[name].reshape(-1, 3)
    atoms = row.toatoms()
    for keys in (row.get("calculator_parameters") or {}, row.data, row.key_value_pairs):
        atoms.info |= _keys_in(keys)
    return atoms


def _keys_in(mapping: Any) -> dict[str, Any]:
    return {key: mapping[key] for key in KEYS if isinstance(mapping.get(key), int | float)}


def _column(atoms: Atoms, saved: dict[str, Any], names: tuple[str, ...]) -> np.ndarray | None:
    """Return the first of these results that has finite numbers for each atom."""
    for values in (np.asarray(saved[name]) for name in names if name in saved):
        each = values.dtype.kind in "if" and values.shape in ((len(atoms),), (len(atoms), 3))
        if each and np.isfinite(values).all():
            return values.astype(float)
    return None


def _saved_charge(atoms: Atoms, saved: dict[str, Any]) -> float:
    """Return the whole number that saved atomic charges sum to, or else 0."""
    others = [name for name in saved if _OTHER_CHARGES.fullmatch(name)]
    charges = _column(atoms, saved, (*_SAVED_CHARGES, *others))
    total = 0.0 if charges is None else float(charges.sum())
    return float(round(total)) if abs(total - round(total)) <= ROUNDING else 0.0


def _use_saved_moments(atoms: Atoms, saved: dict[str, Any], keys: set[str]) -> None:
    moments, total = _column(atoms, saved, _SAVED_MOMENTS), saved.get("magmom")
    if moments is not None and np.abs(moments).max() > NOISE:
        set_moments(atoms, moments)
    elif isinstance(total, Real) and abs(float(total)) > NOISE and keys.issubset(CHARGE_KEYS):
        atoms.info["unpaired"] = round(float(total), 2)


def _use_numbers_for_z(atoms: Atoms) -> None:
    """Turn moments along z into numbers. Any other axis stays, for spin–orbit coupling."""
    vectors = atoms.get_initial_magnetic_moments()
    if vectors.shape[1:] == (3,) and np.abs(vectors[:, :2]).max(initial=0) < 1e-3:
        set_moments(atoms, vectors[:, 2] + 0.0)
