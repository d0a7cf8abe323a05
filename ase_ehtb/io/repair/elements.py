"""What repairs need to know of the elements."""

from itertools import pairwise

from ase.data import atomic_numbers

NONMETALS = frozenset("H B C N O F Si P S Cl As Se Br Te I".split())  # noqa: SIM905

_NOBLE = (0, 2, 10, 18, 36, 54, 86, 118)

# Oxidation states, the commonest first: beside O, F or Cl, and beside softer anions.
_STATES = {
    "V": ((5, 4, 3, 2), (3, 4, 2)),
    "Cr": ((3, 4, 6), (3, 2)),
    "Mn": ((2, 3, 4), (2,)),
    "Fe": ((2, 3, 4), (2, 3)),
    "Co": ((2, 3, 4), (2, 3)),
    "Ni": ((2, 3), (2,)),
    "Cu": ((2, 1), (1,)),
    "Mo": ((6, 4), (4, 6)),
    "W": ((6, 4), (4, 6)),
    "Tc": ((4, 7), (4,)),
    "Re": ((7, 6, 5, 4), (4,)),
    "Ru": ((4, 5, 3), (3, 2, 4)),
    "Os": ((5, 4, 6, 7), (4, 2)),
    "Rh": ((3, 4), (3,)),
    "Ir": ((4, 5, 3), (3, 4)),
    "Pd": ((2, 4), (2, 4)),
    "Pt": ((4, 2), (2, 4)),
    "Ag": ((1,), (1,)),
    "Au": ((3, 1), (1, 3)),
    "Ce": ((3, 4), (3,)),
    "Pr": ((3, 4), (3,)),
    "Tb": ((3, 4), (3,)),
    "Sm": ((3,), (3, 2)),
    "Eu": ((3, 2), (2,)),
    "Yb": ((3, 2), (2, 3)),
    "Th": ((4,), (4,)),
    "U": ((4, 6, 5), (4, 3)),
    "Np": ((4, 5), (4, 3)),
    "Pu": ((4, 3), (3,)),
    "In": ((3,), (3, 1)),
    "Tl": ((1, 3), (1, 3)),
    "Ge": ((4, 2), (4, 2)),
    "Sn": ((4, 2), (2, 4)),
    "Pb": ((2, 4), (2,)),
    "N": ((5, 3), (3,)),
    "As": ((5, 3), (3, 5)),
    "Sb": ((5, 3), (3, 5)),
    "Bi": ((3, 5), (3,)),
    "S": ((6, 4), (4,)),
    "Se": ((6, 4), (4,)),
    "Te": ((6, 4), (4,)),
    **dict.fromkeys(("Cl", "Br", "I"), ((7, 5), (1,))),
}


def group(symbol: str) -> int:
    """Return an element's group, 1 to 18; that of the f elements is 3."""
    number = atomic_numbers[symbol]
    start, end = next(pair for pair in pairwise(_NOBLE) if number <= pair[1])
    return number - start if number - start <= 2 and number != 2 else max(3, 18 - (end - number))


def valence(symbol: str) -> int:
    """Return the electrons outside the closed shells; from Cu on, the d shell is closed."""
    return 0 if group(symbol) == 18 else group(symbol) - 10 * (group(symbol) > 10)


def is_transition_metal(symbol: str) -> bool:
    """Tell whether an element is in groups 4 to 11, whose d shells may be open."""
    return 4 <= group(symbol) <= 11


def oxidation_states(symbol: str, *, hard: bool = True) -> tuple[int, ...]:
    """Return a cation's charges, the commonest first; `hard` anions are O, F and Cl."""
    return _STATES[symbol][not hard] if symbol in _STATES else (valence(symbol),)


def has_one_charge(symbol: str) -> bool:
    """Tell whether a metal's charge is known without looking at its compound."""
    return not is_transition_metal(symbol) and len(oxidation_states(symbol)) == 1
