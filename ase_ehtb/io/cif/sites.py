"""The atom sites of a CIF: their elements, coordinates and occupancies."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.document import Block, parse_number
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.occupancy import is_full

# Names that stand for an atom together with its hydrogen.
_GROUPS = (
    (re.compile(r"wat|h2o(?![a-z])|oh2$|o-?w", re.I), "O"),
    (re.compile(r"o-?h", re.I), "O"),
    (re.compile(r"nh(?![a-z])", re.I), "N"),
    (re.compile(r"CH[234]$"), "C"),
)
_PLACEHOLDER = re.compile(r"vac|va(?![a-z])|dum|cg\d|cnt|cent", re.I)
_MIXTURE = re.compile(r"\(?[\d.]*([A-Z][a-z]?)[\d.+-]*\s*[/,+]\s*[\d.]*([A-Z][a-z]?)(?![a-z])")
_HEAVIEST_IN_LABELS = 98  # beyond, NO1 and HS2 are nitrogen and hydrogen

Coordinates = tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class Site:
    """One row of the atom-site loop."""

    label: str
    element: str
    position: np.ndarray | None  # fractional; None for an atom that was never located
    rounding: np.ndarray  # the unit of each coordinate's last digit, or 0 if it is exact
    occupancy: float
    multiplicity: int | None
    bears_hydrogen: bool  # according to the label or the file
    part: tuple[str, str] | None  # disorder assembly and group
    hydrogens: int = 0  # how many it bears, where the file says so
    charge: int | None = None  # as in the type symbol Fe3+

    @property
    def is_full(self) -> bool:
        """Whether a whole atom is there."""
        return is_full(self.occupancy)


def name_list(names: Iterable[str]) -> str:
    """Join the first few names for a message."""
    names = list(names)
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def apparent_elements(block: Block) -> set[str]:
    """Return the elements that the sites have if no formula says otherwise."""
    names = block.column("_atom_site_type_symbol", "_atom_site_label")
    return {element for name in set(names) if name and (element := _element(name, ()))}


def read_sites(
    block: Block, cell: np.ndarray, formula: Collection[str], notes: list[str]
) -> list[Site]:
    """Return the sites, less dummy ones that stand for no atom."""
    kind = "fract" if any(block.has_values(f"_atom_site_fract_{x}") for x in "xyz") else "cartn"
    count = max(block.rows("_atom_site_fract_x"), block.rows("_atom_site_cartn_x"))

    def column(*names: str) -> list[str | None]:
        values = block.column(*(f"_atom_site_{name}" for name in names))
        if values and len(values) != count:
            raise StructureError(
                f"_atom_site_{names[0]} has {len(values)} values for {count} sites. Put all "
                "columns of the atom sites in one loop."
            )
        return values or [None] * count

    to_fractional = None if kind == "fract" else _fractionaliser(block, cell)
    labels, types = column("label", "label_atom_id", "id"), column("type_symbol")
    multiplicities = _multiplicities(
        column("site_symmetry_multiplicity", "symmetry_multiplicity"),
        column("wyckoff_symbol", "wyckoff_label"),
    )
    coordinates = list(zip(*(column(f"{kind}_{axis}") for axis in "xyz")))
    if all(multiplicities):
        coordinates = _dots_as_zeros(block, coordinates, notes)
    rows = zip(
        labels,
        types,
        coordinates,
        column("occupancy"),
        multiplicities,
        column("attached_hydrogens"),
        column("calc_flag"),
        zip(column("disorder_assembly"), column("disorder_group", "label_alt_id")),
    )
    sites = []
    for row, (label, symbol, xyz, share, multiplicity, attached, flag, part) in enumerate(rows):
        name = (label or symbol or f"number {row + 1}")[:40]
        element = _element(symbol or label or "", formula, is_type=symbol is not None)
        occupancy = parse_number(share, f"The occupancy of site {name}") if share else 1.0
        dummy = (flag or "").lower() == "dum"
        if dummy and (element is None or occupancy == 0 or _PLACEHOLDER.match(name)):
            continue
        if is_full(occupancy):
            _refuse_mixture(name, symbol or label or "")
        if element is None:
            raise StructureError(
                f"Site {name} has an unknown element, {(symbol or label or '?')[:40]!r}. Put the "
                "element's symbol in _atom_site_type_symbol, or delete the site if it is no atom."
            )
        position = None if dummy or not any(xyz) else _position(name, xyz, to_fractional)
        hydrogen = any(_names_hydrogen(text or "", element) for text in (label, symbol))
        hydrogen |= bool(re.fullmatch("[1-9]", attached or ""))
        rounding = np.array([_rounding(text or "") if kind == "fract" else 0 for text in xyz])
        group = (part[0] or "", part[1]) if part[1] and part[1] != "0" else None
        extras = _hydrogens(element, (symbol or "", label or ""), attached), _charge(symbol or name)
        sites.append(
            Site(
                name, element, position, rounding, occupancy, multiplicity, hydrogen, group, *extras
            )
        )
    if not formula:
        _note_doubtful_labels([a for a, b in zip(labels, types) if a and not b], notes)
    return sites


def _dots_as_zeros(block: Block, rows: list[Coordinates], notes: list[str]) -> list[Coordinates]:
    """Some ICSD exports write `.` for 0. They show it by a dot beside a number in one site."""
    dots = list(zip(*(block.dots(f"_atom_site_fract_{axis}") for axis in "xyz")))
    if len(dots) != len(rows) or not any(any(row) and any(d) for row, d in zip(rows, dots)):
        return rows
    notes.append("Coordinates written as '.' were read as 0.")
    return [tuple("0" if dot else x for x, dot in zip(row, d)) for row, d in zip(rows, dots)]


def _refuse_mixture(name: str, text: str) -> None:
    """Tables in papers write a shared site as `Fe/Mn`, which must not pass for iron."""
    match = _MIXTURE.match(text)
    if match and match[1] != match[2] and all(map(element_named, match.groups())):
        raise StructureError(
            f"Site {name} is shared by several elements ({text[:40]!r}), a partial occupancy. "
            "Give each element a row of its own, with its _atom_site_occupancy."
        )


def _element(name: str, formula: Collection[str], *, is_type: bool = False) -> str | None:
    """Read an element from a type symbol such as `Fe3+`, or a label such as `CA1` or `SiT2`."""
    for pattern, element in _GROUPS:
        if pattern.match(name):
            return element
    match = re.match(r"[\d(\[]*([A-Za-z]+)", name)
    if match is None or _PLACEHOLDER.match(name):
        return None
    letters = match[1]
    if (
        is_type
        and (exact := element_named(letters))
        and (exact == letters or exact in formula or atomic_numbers[exact] <= _HEAVIEST_IN_LABELS)
    ):
        return exact
    readings = [element_named(letters[:2]), element_named(letters[0])]
    found = [e for e in readings if e and atomic_numbers[e] <= _HEAVIEST_IN_LABELS]
    if declared := [element for element in readings if element in formula]:
        return declared[0]
    if letters.upper() in ("W", "WA") and "O" in formula:  # water, as mineralogists label it
        return "O"
    if is_type and not re.fullmatch(r"[A-Za-z]{1,2}(v|val)|h[a-z]*", letters, re.I):
        return None
    return found[0] if found else None


def _names_hydrogen(name: str, element: str) -> bool:
    water = element == "O" and name[:1] in ("W", "w")
    return water or any(e == element and pattern.match(name) for pattern, e in _GROUPS)


def _hydrogens(element: str, names: tuple[str, str], attached: str | None) -> int:
    """Return the H that a column or a name such as `Wat1`, `OH2` or the type `NH4` gives a site."""
    if re.fullmatch("[1-4]", attached or ""):
        return int(attached or 0)
    symbol, label = names
    if match := re.fullmatch(rf"{element}H([234])\d?[-+]?", symbol or label * (element == "N")):
        return int(match[1]) if symbol or match[1] == "4" else 0
    if element != "O":
        return 0
    if any(re.match(r"w|h2o(?![a-z])|o-?w|o\d+w", name, re.I) for name in names):
        return 2
    return int(any(re.match("O-?H|Oh", name) for name in names))


def _charge(symbol: str) -> int | None:
    match = re.match(r"[A-Za-z]{1,2}(?:([1-7])\+|\+([1-7]))", symbol)
    return int(match[1] or match[2]) if match else None


def _note_doubtful_labels(labels: list[str], notes: list[str]) -> None:
    """In a file that writes `Mg1`, `HO1` is more likely hydrogen than holmium."""
    if not any(re.match("[A-Z][a-z]", label) for label in labels):
        return
    doubtful = [
        f"{label} as {element}"
        for label in labels
        if re.match("[BCHNOPS][A-Z]", label) and len(element := _element(label, ()) or "") == 2
    ]
    if doubtful:
        notes.append(
            f"Labels that could mean two elements were read: {name_list(doubtful)}. "
            "Add _atom_site_type_symbol or _chemical_formula_sum if that is wrong."
        )


def _multiplicities(stated: list[str | None], wyckoff: list[str | None]) -> list[int | None]:
    matches = (
        re.match(r"[1-9]\d{0,3}(?!\d)", a or (b or "").lstrip(".")) for a, b in zip(stated, wyckoff)
    )
    return [int(match[0]) if match else None for match in matches]


def _position(name: str, texts: Coordinates, affine: np.ndarray | None) -> np.ndarray:
    values = []
    for axis, text in zip("xyz", texts):
        if text is None:
            raise StructureError(f"Site {name} has no {axis} coordinate. Add it.")
        values.append(parse_number(text, f"The {axis} coordinate of site {name}"))
    if affine is not None:
        return affine @ [*values, 1.0]
    if max(map(abs, values)) > 20:
        raise StructureError(
            f"Site {name} has the fractional coordinates {' '.join(map(str, texts))}, far outside "
            "the cell. Tables in papers often multiply them by 10000; write them as fractions of 1."
        )
    return np.array(values)


def _rounding(text: str) -> float:
    match = re.fullmatch(r"[-+]?\d*\.(\d{2,})(?:\(.*)?", text)
    if match is None:
        return 0.0
    unpadded = len(match[1].rstrip("0"))  # programs pad 0.333333 to 0.33333300
    return 10.0 ** -(unpadded if unpadded >= 5 else len(match[1]))


def _fractionaliser(block: Block, cell: np.ndarray) -> np.ndarray:
    """Return the (3, 4) affine map from the file's Cartesian axes to fractional coordinates."""
    for kind in ("fract", "cartn"):
        for stem, index in (("transf", "[{}]"), ("tran", "{}")):
            prefix = f"_atom_sites_{kind}_{stem}_"
            gap = "_" if stem == "tran" else ""
            matrix = [
                [block.number(f"{prefix}matrix{gap}{index.format(i)}{index.format(j)}")
                 for j in "123"]
                for i in "123"
            ]  # fmt: skip
            if any(entry is None for row in matrix for entry in row):
                continue
            shift = [block.number(f"{prefix}vector{gap}{index.format(i)}") or 0 for i in "123"]
            return _checked_map(np.c_[np.array(matrix), shift], cell, invert=kind == "cartn")
    return np.column_stack([np.linalg.inv(cell).T, np.zeros(3)])  # a along x, b in the xy plane


def _checked_map(affine: np.ndarray, cell: np.ndarray, *, invert: bool) -> np.ndarray:
    if invert:
        affine = np.linalg.pinv(np.vstack([affine, [0, 0, 0, 1]]))[:3]
    turn = cell.T @ affine[:, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=0.01):
        raise StructureError(
            "The matrix between Cartesian and fractional coordinates (_atom_sites_…) does not "
            "fit the cell. Correct it, or give fractional coordinates."
        )
    return affine
