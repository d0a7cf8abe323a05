"""Check how the user has divided the atoms, and the electrons, among fragments."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.bonding.blocks import atomic_model
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.solve.calculation import Calculation

Fragments = tuple[tuple[int, ...], ...]


def is_list(value: Any) -> bool:
    """Return whether a value is a list, a range, an array or the like."""
    scalar = isinstance(value, np.ndarray) and value.ndim == 0
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and not scalar
    )


def read_fragments(calculation: Calculation, fragments: Any) -> Fragments:
    """Return lists of atoms in which each atom with orbitals stands exactly once."""
    atoms, needed = calculation.atoms, set(calculation.bare_model.orbitals.atoms.tolist())
    given = list(fragments) if is_list(fragments) else []
    if not given or not all(is_list(own) for own in given):
        raise ParameterError(
            f"fragments must be lists of atom indices, as in [[0, 2], [1, 3]]; "
            f"got {fragments!r:.80}."
        )
    lists, owners = [list(own) for own in given], dict[int, int]()
    for number, own in enumerate(lists):
        for atom in own:
            if (
                isinstance(atom, bool)
                or not isinstance(atom, Integral)
                or not 0 <= int(atom) < len(atoms)
            ):
                raise ParameterError(
                    f"Fragment {number} lists {atom}, which is not an atom: the indices are "
                    f"whole numbers from 0 to {len(atoms) - 1}."
                )
            if (other := owners.get(int(atom))) is not None:
                where = f"in fragments {other} and {number}, which overlap"
                raise ParameterError(
                    f"Atom {_listed(atoms, [int(atom)])} is "
                    f"{f'twice in fragment {number}' if other == number else where}. "
                    "Each atom belongs to exactly one fragment."
                )
            owners[int(atom)] = number
        if not needed.intersection(own):
            raise ParameterError(
                f"Fragment {number} {'has no orbitals' if own else 'is empty'}. Leave it out."
            )
    if missing := sorted(needed - set(owners)):
        raise ParameterError(
            f"The fragments are incomplete: these atoms are missing: {_listed(atoms, missing)}. "
            "Add them to a fragment, or make them one of their own."
        )
    return tuple(tuple(int(atom) for atom in own) for own in lists)


def _listed(atoms: Atoms, indices: list[int]) -> str:
    text = ", ".join(f"{atom} ({atoms.symbols[atom]})" for atom in indices[:10])
    return text + (f" and {len(indices) - 10} more" if len(indices) > 10 else "")


def read_charges(
    calculation: Calculation, fragments: Fragments, charges: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return each separate fragment's charge, and its electrons."""
    total, model = calculation.charge, atomic_model(calculation)
    if charges is None:
        initial = calculation.atoms.get_initial_charges()
        values = np.array([initial[list(own)].sum() for own in fragments])
        if len(fragments) == 1:
            values = np.array([total])
        elif abs(values.sum() - total) > 1e-5 or np.ptp(initial) < 1e-9:  # only a total
            values = np.zeros(len(fragments))
            if total:
                warn(
                    f"The structure has the charge {total:g}, and the separate fragments are taken "
                    "as neutral. Give charges to say which of them carries it."
                )
    else:
        given = list(charges) if is_list(charges) else []
        if len(given) != len(fragments):
            raise ParameterError(
                f"charges must be {len(fragments)} numbers, one for each fragment; "
                f"got {charges!r:.80}."
            )
        values = np.array([as_number("A fragment's charge", value) for value in given])
        if abs(values.sum() - total) > 1e-5:
            raise ParameterError(
                f"The fragments' charges sum to {values.sum():g}, and the structure's charge is "
                f"{total:g}. Correct charges, or set the calculator's charge."
            )
    electrons = np.array([model.valence[list(own)].sum() for own in fragments]) - values
    for number, (own, count) in enumerate(zip(fragments, electrons)):
        room = model.capacity * np.isin(model.orbitals.atoms, own).sum()
        if not -1e-9 <= count <= room + 1e-9:
            raise ParameterError(
                f"The charge {values[number]:g} leaves fragment {number} with {count:g} electrons, "
                f"and its orbitals hold from 0 to {room:g}. Correct charges."
            )
    return values, electrons
