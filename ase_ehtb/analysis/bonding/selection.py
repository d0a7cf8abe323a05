"""From what the user calls `bonds` to groups of bonds."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import find_mic, minkowski_reduce

from ase_ehtb.analysis.bonding.bonds import canonical, from_pairs, lengths, turned
from ase_ehtb.analysis.bonding.contacts import nearest_bonds, pairs_of, shortest_pairs
from ase_ehtb.analysis.bonding.groups import Group, equivalent_bonds
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import LimitError, ParameterError
from ase_ehtb.solve.calculation import Calculation, kept
from ase_ehtb.structure.neighbors import find_pairs, periodic_cell

_DASH, _NUMBER, _STEP = r"\s*[-–]\s*", r"(\d+\.?\d*|\.\d+)", r"\s*([-+]?\d+)\s*"
_ELEMENTS = re.compile(rf"([A-Za-z]+){_DASH}([A-Za-z]+)(?:[:\s]+(?:{_NUMBER}{_DASH})?{_NUMBER})?")
_INDICES = re.compile(rf"(\d+){_DASH}(\d+)(?::{_STEP},{_STEP},{_STEP})?")
_FORMS = "Give a bond as (i, j, shift), (i, j), or text such as Ti-O, Ti-O:1.8-2.2 or 0-4:0,-1,0."
_FARTHEST = 10**6  # cells
_LONGEST_RANGE = 200.0  # Å
_MOST_BONDS = 200_000


def choose_groups(calculation: Calculation, bonds: Any, distance: Any = None) -> list[Group]:
    """Return a group for each named bond, and the groups of each pair of elements, in order."""
    span = None if distance is None else _as_range(distance)
    if bonds is None:
        found = _nearest(calculation) if span is None else _within(calculation, span)
        return _grouped(calculation, found)
    entries = [_read_entry(entry) for entry in _as_list(bonds)]
    if span is not None and not any(isinstance(e[0], str) and e[2] is None for e in entries):
        raise ParameterError("distance goes with bonds=None or a pair of elements, such as Ti-O.")
    groups = []
    for first, second, rest in entries:
        if isinstance(first, str):
            groups += _grouped(calculation, _of_elements(calculation, first, second, rest or span))
        else:
            groups.append(Group.single(_named(calculation, first, second, rest)))
    return groups


def names_atoms(text: str) -> bool:
    """Return whether a bond's text counts atoms, and so depends on the cell."""
    return _INDICES.fullmatch(text.strip()) is not None


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_index(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _as_list(bonds: Any) -> list[Any]:
    if isinstance(bonds, str) or not (_is_sequence(bonds) or hasattr(bonds, "__next__")):
        return [bonds]
    entries = list(bonds)
    if not entries:
        raise ParameterError("The list of bonds is empty. Use None for the nearest neighbours.")
    # The list ["Ti-O", (1, 2)] holds two entries, and the like tuple is one with its range.
    two = isinstance(bonds, list) and _is_sequence(entries[-1]) and all(map(_is_index, entries[-1]))
    one = isinstance(entries[0], Real) or (_is_ranged(entries) and not two)
    return [entries] if one else entries


def _is_ranged(entry: Any) -> bool:
    """Return whether this is ("Ti-O", 2.2), ("Ti-O", 1.8, 2.2) or ("Ti-O", (1.8, 2.2))."""
    if len(entry) < 2 or not isinstance(entry[0], str):
        return False
    last = entry[-1]
    pair = len(entry) == 2 and _is_sequence(last) and len(last) == 2
    return isinstance(last, Real) or pair


def _read_entry(entry: Any) -> tuple[Any, Any, Any]:
    """Return (element, element, range or None), or (atom, atom, shift or None)."""
    if isinstance(entry, str):
        if match := _ELEMENTS.fullmatch(entry.strip()):
            span = match[4] and _as_range((float(match[3] or 0), float(match[4])))
            return match[1], match[2], span
        if match := _INDICES.fullmatch(entry.strip()):
            return int(match[1]), int(match[2]), match[3] and [int(n) for n in match.groups()[2:]]
    elif _is_sequence(entry) and _is_ranged(entry):
        first, second, own = _read_entry(entry[0])
        if isinstance(first, str) and own is None:
            return first, second, _as_range(entry[1] if len(entry) == 2 else entry[1:])
    elif _is_sequence(entry) and len(entry) in (2, 3) and all(map(_is_index, entry[:2])):
        return int(entry[0]), int(entry[1]), entry[2] if len(entry) == 3 else None
    raise ParameterError(f"{entry!r:.80} is not a bond. {_FORMS}")


def _as_range(value: Any) -> tuple[float, float]:
    ends = list(value) if _is_sequence(value) else [0, value]
    if len(ends) != 2:
        raise ParameterError(f"A distance is the longest, or (shortest, longest), not {value!r}.")
    low, high = (as_number("A distance", end, minimum=0) for end in ends)
    if not low <= high <= _LONGEST_RANGE:
        raise ParameterError(
            f"A range of distances must rise, and end by {_LONGEST_RANGE:g} Å; "
            f"got {low:g} to {high:g} Å."
        )
    return low, high


def _named(calculation: Calculation, i: int, j: int, shift: Any) -> np.ndarray:
    atoms, owners = calculation.atoms, calculation.bare_model.orbitals.atoms
    for atom in (i, j):
        if not 0 <= atom < len(atoms):
            raise ParameterError(
                f"There is no atom {atom}: the atoms of {atoms.get_chemical_formula()} are "
                f"numbered from 0 to {len(atoms) - 1}."
            )
        if atom not in owners:
            raise ParameterError(f"Atom {atom} ({atoms.symbols[atom]}) has no orbitals to bond.")
    steps = _nearest_image(atoms, i, j) if shift is None else _as_shift(atoms, shift)
    if i == j and not steps.any():
        way = "another atom, or a shift to an image" if atoms.pbc.any() else "two different atoms"
        raise ParameterError(f"Atom {i} has no bond to itself. Give {way}.")
    return np.array([i, j, *steps])


def _as_shift(atoms: Atoms, shift: Any) -> np.ndarray:
    steps = list(shift) if _is_sequence(shift) else []
    whole = (
        isinstance(n, Real) and -_FARTHEST < float(n) < _FARTHEST and n % 1 == 0 for n in steps
    )
    if len(steps) != 3 or not all(whole):
        raise ParameterError(
            f"A bond's shift is three whole numbers of cells, such as (0, 0, 1), not {shift!r:.80}."
        )
    cell = np.array(steps).astype(int)
    if cell[~atoms.pbc].any():
        raise ParameterError(
            f"There is no cell {tuple(cell.tolist())}: with pbc = {atoms.pbc.tolist()}, the shift "
            "must be 0 along each axis that does not repeat."
        )
    return cell


def _nearest_image(atoms: Atoms, i: int, j: int) -> np.ndarray:
    """Return the cell of the image of j that is nearest to i; in a tie, the home cell."""
    cell, vector = periodic_cell(atoms), atoms.positions[j] - atoms.positions[i]
    if not atoms.pbc.any():
        return np.zeros(3, int)
    if i == j:
        steps = np.asarray(minkowski_reduce(cell, atoms.pbc)[1])[atoms.pbc]
        return steps[np.linalg.norm(steps @ cell, axis=1).round(6).argmin()]
    shortest, length = find_mic(vector, cell, atoms.pbc)
    if length > np.linalg.norm(vector) - 1e-6:
        return np.zeros(3, int)
    return np.rint((shortest - vector) @ np.linalg.inv(cell)).astype(int)


def _bonding_atoms(calculation: Calculation) -> tuple[Atoms, np.ndarray]:
    """Return the atoms that have orbitals, and their indices."""
    indices = np.unique(calculation.bare_model.orbitals.atoms)
    return calculation.atoms[indices], indices


def _renumbered(bonds: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return np.column_stack([indices[bonds[:, :2]], bonds[:, 2:]])


def _oriented(atoms: Atoms, bonds: np.ndarray) -> np.ndarray:
    """Start each bond at the element that comes first in the structure."""
    _, first, element = np.unique(atoms.numbers, return_index=True, return_inverse=True)
    bonds, rank = canonical(bonds), first[element]
    return turned(bonds, rank[bonds[:, 0]] > rank[bonds[:, 1]])


@kept
def _nearest(calculation: Calculation) -> np.ndarray:
    atoms, indices = _bonding_atoms(calculation)
    return _renumbered(_oriented(atoms, nearest_bonds(atoms)), indices)


def _within(calculation: Calculation, span: tuple[float, float]) -> np.ndarray:
    atoms, indices = _bonding_atoms(calculation)
    pairs = find_pairs(atoms, span[1] + 1e-6)
    pairs = pairs.select(pairs.distances >= span[0] - 1e-6)
    if not len(pairs):
        raise ParameterError(f"No atoms are {span[0]:g} to {span[1]:g} Å apart. Widen the range.")
    return _renumbered(_oriented(atoms, from_pairs(pairs)), indices)


def _of_elements(
    calculation: Calculation, first: str, second: str, span: tuple[float, float] | None
) -> np.ndarray:
    atoms, indices = _bonding_atoms(calculation)
    present, name = atoms.get_chemical_symbols(), f"{first}-{second}"
    for symbol in (first, second):
        if symbol not in present:
            raise ParameterError(
                f"There is no {name} bond: the elements with orbitals here are "
                f"{', '.join(dict.fromkeys(present))}."
            )
    if first == second and present.count(first) == 1 and not atoms.pbc.any():
        raise ParameterError(f"There is no {name} bond: the molecule has only one {first} atom.")
    symbols = np.array(calculation.atoms.get_chemical_symbols())
    if span is None:
        bonds = _nearest(calculation)
        bonds = bonds[(np.sort(symbols[bonds[:, :2]]) == sorted((first, second))).all(axis=1)]
        if not len(bonds):
            bonds = _renumbered(from_pairs(shortest_pairs(atoms, first, second)), indices)
    else:
        pairs = pairs_of(atoms, first, second, span[1] + 1e-6)
        bonds = _renumbered(from_pairs(pairs.select(pairs.distances >= span[0] - 1e-6)), indices)
        if not len(bonds):
            raise ParameterError(
                f"There is no {name} bond from {span[0]:g} to {span[1]:g} Å. The shortest is "
                f"{shortest_pairs(atoms, first, second).distances.min():.3f} Å."
            )
    bonds = canonical(bonds)
    return turned(bonds, symbols[bonds[:, 0]] != first)


def _grouped(calculation: Calculation, bonds: np.ndarray) -> list[Group]:
    """Return the groups by length; each is led by its lowest atoms, in the nearest cell."""
    if len(bonds) > _MOST_BONDS:
        raise LimitError(
            f"{len(bonds):,} bonds are past the limit of {_MOST_BONDS:,}. Give a shorter distance."
        )
    atoms = calculation.atoms
    far, length = np.abs(bonds[:, 2:]).sum(axis=1), lengths(atoms, bonds)
    bonds = bonds[np.lexsort((*-bonds[:, :1:-1].T, bonds[:, 1], far, bonds[:, 0], length.round(2)))]
    groups = equivalent_bonds(atoms, calculation.types, bonds)
    return sorted(groups, key=lambda group: round(lengths(atoms, group.bonds).mean(), 5))
