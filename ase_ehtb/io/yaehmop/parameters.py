"""The elements of a YAeHMOP input's atoms, and the parameters of those marked with *."""

import itertools
import re
from dataclasses import dataclass, replace

from ase.data import chemical_symbols

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.shells import Element, Shell
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.yaehmop.geometry import Geometry
from ase_ehtb.io.yaehmop.sections import Line, Section

_ROW = (
    "symbol, atomic number and valence electrons; then n, ζ and Hii for s and for p; then n, ζ1, "
    "Hii, c1, ζ2 and c2 for d and for f"
)


@dataclass(frozen=True)
class Kind:
    """What an atom's label stands for."""

    symbol: str
    custom: Element | None = None
    label: str = ""  # of a custom kind, in capitals


def read_kinds(geometry: Geometry, section: Section | None, notes: list[str]) -> dict[int, Kind]:
    """Return the kind of each real atom, by its place among the geometry's entries.

    Each * takes the next line of `section`, whose symbol then names that kind for later atoms.
    Only a label's first two characters count.
    """
    rows, count = iter(section.body if section else ()), len(geometry.lines) - len(geometry.lattice)
    kinds: dict[int, Kind] = {}
    defined: dict[str, Kind] = {}
    for place, (line, label) in enumerate(zip(geometry.lines[:count], geometry.labels)):
        if label.startswith("*"):
            if (row := next(rows, None)) is None:
                raise line.error("Each atom marked * needs its own line under Parameters.")
            kinds[place] = kind = _custom(row, notes)
            defined[kind.label] = kind
        elif not label.startswith("&"):
            kinds[place] = defined.get(label[:2].upper()) or Kind(_symbol(line, label))
    if not kinds:
        raise geometry.lines[0].error("There are only dummy atoms and ends of lattice vectors.")
    if unused := [str(row.number) for row in rows]:
        notes.append(
            f"The parameters on line {', '.join(unused)} are not used, as no atom marked * is left "
            "for them. Put * for the symbol of the first such atom."
        )
    return kinds


def _symbol(line: Line, label: str) -> str:
    symbol = re.sub("[^A-Za-z]", "", label[:2]).capitalize()
    if symbol not in chemical_symbols[1:]:
        raise line.error(f"{label!r} is no element, and no earlier atom marked * has that symbol.")
    return symbol


def _custom(line: Line, notes: list[str]) -> Kind:
    label = line.text.split()[0][:2]
    number, electrons, *values = line.numbers(_ROW, 5, skip=1)
    if not (number.is_integer() and 0 < number < len(chemical_symbols)):
        raise line.error(f"{number:g} is no atomic number.")
    if len(values) not in (3, 6, 9, 10, 12, 15, 16, 18):  # a d or f shell may have one exponent
        raise line.error(f"A shell is incomplete. Expected {_ROW}.")
    symbol = chemical_symbols[int(number)]
    if label.capitalize() in chemical_symbols[1:] and label.capitalize() != symbol:
        notes.append(f"Line {line.number}: {label} is taken for {symbol}, by its atomic number.")
    rows = [values[start:stop] for start, stop in itertools.pairwise((0, 3, 6, 12, 18))]
    try:
        shells = tuple(_shell(l, *row) for l, row in enumerate(rows) if row and row[0])
        return Kind(symbol, Element(electrons, shells), label.upper())
    except ParameterError as error:
        raise line.error(str(error)) from None


def _shell(
    l: int, n: float, zeta1: float, hii: float, c1: float = 1, zeta2: float = 0, c2: float = 0
) -> Shell:
    if not n.is_integer():
        raise ParameterError(f"n must be whole, not {n:g}. Expected {_ROW}.")
    exponents, coefficients = ((zeta1, zeta2), (c1, c2)) if c2 else ((zeta1,), (1.0,))
    return Shell(int(n), l, hii, exponents, coefficients)


def basis_for(kinds: list[Kind]) -> tuple[Basis, list[int]]:
    """Return "classic" with the custom parameters, and each atom's tag.

    Where an element has several sets, all but its plain one become variants such as "O1".
    """
    classic = Basis.load("classic")
    tags: dict[tuple[str, Element | None], int] = {}
    for symbol in {kind.symbol for kind in kinds}:
        sets = dict.fromkeys(kind for kind in kinds if kind.symbol == symbol)
        alone, taken = len({kind.custom for kind in sets}) == 1, set()
        # The default set chooses first, and then those whose labels ask for a tag.
        for kind in sorted(sets, key=lambda kind: (bool(kind.custom), _wish(kind) is None)):
            if (symbol, kind.custom) not in tags:
                choices = itertools.chain([0 if alone else _wish(kind) or 0], itertools.count(1))
                tags[symbol, kind.custom] = tag = next(n for n in choices if n not in taken)
                taken.add(tag)
    custom = {f"{symbol}{tag or ''}": own for (symbol, own), tag in tags.items() if own}
    elements = {**classic.elements, **dict(sorted(custom.items()))}
    basis = replace(classic, name="classic (modified)", elements=elements) if custom else classic
    return basis, [tags[kind.symbol, kind.custom] for kind in kinds]


def _wish(kind: Kind) -> int | None:
    """Return the tag that a label such as O2 asks for, and 0 for the plain symbol."""
    if kind.label == kind.symbol.upper():
        return 0
    return int(kind.label[1]) if re.fullmatch(".[1-9]", kind.label) else None
