"""What the comment line of an XYZ file says of the cell, the charge and the spin."""

import re

import numpy as np
from ase import Atoms
from ase.geometry import cellpar_to_cell
from ase.units import Bohr

from ase_ehtb.errors import StructureError
from ase_ehtb.io.text import FLOAT
from ase_ehtb.structure.stated import CHARGE_KEYS, KEYS, statements

_EXTENDED = {"lattice": "Lattice", "properties": "Properties", "pbc": "pbc"}
_EXTENDED_KEY = re.compile(r"(?i)(?<![\w-])(lattice|properties|pbc)(?=\s*=)")
_KEY_AND_VALUE = re.compile(r"""(?<!\S)[^\s=]+\s*=\s*(?:"[^"]*"|'[^']*'|\S+)""")
_PLAIN_LATTICE = re.compile(rf'(?i)(?<![\w-])lattice\s*=\s*"\s*{FLOAT}')
_GAP = r"""[\s,;"'\[\](){}]+"""
_CELL = re.compile(
    rf"(?i)(?<![\w-])(?:lattice|cell)[ _]?(?:vectors)?\s*[=:]?(?:{_GAP})?"
    rf"({FLOAT}(?:{_GAP}{FLOAT}){{2,}})(?![\w.])[\])}}]*[\"']?"
)
_IPI_CELL = re.compile(rf"CELL\((abcABC|H|GENH)\):((?:\s+{FLOAT})+)")
_IPI_UNITS = {"angstrom": 1.0, "ase": 1.0, "atomic_unit": Bohr, "nanometer": 10.0}

_NAMES = "|".join(key.replace("_", "[ _]?") for key in sorted(KEYS, key=len, reverse=True))
_STATEMENT = re.compile(
    rf"(?i)(?<![\w-])({_NAMES})[\"']?"
    r"([ \t]*[=:][ \t]*|(?:[ \t]+(?:is|of))?[ \t]+(?=[-+]?\d+(?:\.0+)?(?!\.?\d)))"
    rf"[\"']?(\d+[-+](?!\d)|{FLOAT})e?(?![\w/]|\.\d)"
)
_OF_AN_ATOM = re.compile(
    r"(?i)\b(partial|atomic|nuclear|core|effective|point|mulliken|l(o|ö|oe)wdin|hirshfeld|bader"
    r"|npa|nbo|r?esp)[ \t]+$"
)
_PAIR = re.compile(r"\s*([-+]?\d)[ \t,]+([1-9])(?:\s+[A-Za-z].*|\s*)")
_Q = re.compile(r"(?<![\w-])[qQ][ \t]*[=:][ \t]*([-+]?\d)(?![\w/]|\.\d|,? *[-+\d])")


def as_extended(comment: str) -> str:
    """Return a comment as keys that ASE can parse; free text gives only what it states."""
    cell, rest = _take_cell(comment)
    if _EXTENDED_KEY.search(comment):
        keys = _EXTENDED_KEY.sub(lambda key: _EXTENDED[key[1].lower()], rest)
        keys += " " + stated_keys(_KEY_AND_VALUE.sub(";", rest))  # which ASE would pass over
    else:
        keys = stated_keys(rest)
    return keys if cell is None else f'Lattice="{" ".join(map(str, cell.ravel()))}" {keys}'


def _take_cell(comment: str) -> tuple[np.ndarray | None, str]:
    """Return the vectors that a comment gives, in the unit of the positions, and its other text."""
    if found := _IPI_CELL.search(comment):
        numbers = _floats(found[2])
        if found[1] == "abcABC":
            cell = cellpar_to_cell(numbers)
        else:
            cell = numbers.reshape(3, 3).T if found[1] == "H" else numbers.reshape(3, 3)
        return cell * _ipi_unit(comment, "cell") / length_unit(comment), ""
    if not _PLAIN_LATTICE.search(comment):
        for found in _CELL.finditer(comment):
            if len(numbers := _floats(found[1])) == 9:
                return numbers.reshape(3, 3), comment.replace(found[0], "")
    return None, comment


def _floats(text: str) -> np.ndarray:
    return np.array([float(x.lower().replace("d", "e")) for x in re.findall(FLOAT, text)])


def length_unit(comment: str) -> float:
    """Return the unit of the positions in Å. Only i-PI's comments state one."""
    return _ipi_unit(comment, "positions|x_centroid") if _IPI_CELL.search(comment) else 1.0


def _ipi_unit(comment: str, quantity: str) -> float:
    found = re.search(rf"(?:{quantity})\{{(\w+)\}}", comment)
    if not found or found[1] not in _IPI_UNITS:
        raise StructureError(
            "The comment line is i-PI's, and gives no known unit for the positions or the cell. "
            "Add positions{angstrom} cell{angstrom} to it, or atomic_unit for lengths in bohr."
        )
    return _IPI_UNITS[found[1]]


def stated_keys(text: str) -> str:
    """Return what prose says of the charge and spin, as keys of the extended format."""
    return " ".join(f"{key}={value}" for key, value, _ in _statements(text))


def _statements(text: str) -> list[tuple[str, str, re.Match[str]]]:
    by_letters, found = {key.replace("_", ""): key for key in KEYS}, []
    for match in _STATEMENT.finditer(text):
        key, before = by_letters[re.sub("[ _]", "", match[1].lower())], text[: match.start()][-40:]
        value = re.sub(r"(.*)([-+])$", r"\2\1", match[3])
        # A fraction that follows a word, as in "oxygen charge=-0.8", is one atom's.
        fraction = key == "charge" and _floats(value)[0] % 1 and re.search(r"[A-Za-z] +$", before)
        if not (fraction or _OF_AN_ATOM.search(before)):
            found.append((key, value, match))
    return found


def weigh_hints(atoms: Atoms, comment: str, notes: list[str]) -> None:
    """Use or name what a comment may mean, and does not say for certain."""
    if not atoms.cell.any() and (cell := _CELL.search(comment)):
        notes.append(
            f"The comment line speaks of a cell ({cell[0][:50]}), which is not read, so this is a "
            'molecule. For a crystal, write its three vectors as Lattice="ax ay az bx … cz".'
        )
    if len(said := _statements(comment)) == 1 and said[0][0] in atoms.info:
        key, value, match = said[0]
        in_prose = not re.search("[=:]", match[2]) and re.match(r" +[a-z]", comment[match.end() :])
        if in_prose and _floats(value)[0]:
            what = "charge" if key in CHARGE_KEYS else "spin"
            notes.append(
                f"The words {match[0]!r} of the comment line are taken as the {what}. If they "
                "mean something else, remove them."
            )
    if statements(atoms) or atoms.pbc.any():
        return
    electrons = atoms.numbers.sum()
    if (pair := _PAIR.fullmatch(comment)) and (electrons - int(pair[1]) + int(pair[2])) % 2:
        charge, multiplicity = int(pair[1]), int(pair[2])
        atoms.info |= {"charge": charge, "mult": multiplicity}
        if (charge, multiplicity) != (0, 1):
            notes.append(
                f"The comment line, {charge} {multiplicity}, is taken as the charge and the "
                "multiplicity. If it means something else, clear it."
            )
    elif (q := _Q.search(comment)) and (charge := int(q[1])):
        if electrons % 2 and charge % 2:  # it pairs the last electron
            atoms.info["charge"] = charge
            notes.append(
                f"The comment's {q[0]} is taken as the charge. If it means something else, give "
                "charge=0 (--charge 0)."
            )
        else:
            notes.append(
                f"The comment's {q[0]} is not used. If it is the charge, give charge={charge} "
                f"(--charge {charge})."
            )
