"""XYZ files, put into the form that ASE's reader expects."""

import io
import re

from ase import Atoms
from ase.data import chemical_symbols

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.text import FLOAT, VECTOR
from ase_ehtb.structure.stated import KEYS

XYZ = re.compile(rf"\s*\d+[ \t]*\n.*\n[ \t]*\w+[ \t]{VECTOR}")

_BARE = "bare_numbers"  # a key of our own, for a comment such as "-1 2"
_COUNT = re.compile(r"\s*[0-9]{1,15}\s*")
_ROW = re.compile(rf"\s*(\S+)[ \t]{VECTOR}")
_NAMES = "|".join(key.replace("_", "[ _]?") for key in sorted(KEYS, key=len, reverse=True))
_STATEMENT = re.compile(
    rf"(?<![\w-])({_NAMES})[\"']?(?:[ \t]*[=:][ \t]*|[ \t]+(?=[-+]?\d+(?!\.?\d)))"
    rf"[\"']?(\d+[-+](?!\d)|{FLOAT})(?![\w/])",
    re.IGNORECASE,
)


def split_frames(text: str) -> list[str]:
    """Return the text of each frame, checked against its count and without what trails it."""
    lines, frames, at = text.replace("*^", "e").rstrip().split("\n"), [], 0
    while not lines[at].strip():
        at += 1
    while at < len(lines):
        if not _COUNT.fullmatch(lines[at]):
            raise StructureError(
                f"Line {at + 1} ({lines[at].strip()[:40]!r}) should be the number of atoms. An XYZ "
                "file has that number, a comment line, and then as many lines of atoms."
            )
        count = int(lines[at])
        check_atom_count(count)
        if (end := at + 2 + count) > len(lines):
            raise StructureError(
                f"Line {at + 1} announces {count} atoms, but {max(0, len(lines) - at - 2)} follow "
                "the comment line. The file is cut short, or the number is wrong."
            )
        while end < len(lines) and lines[end].lstrip().startswith("VEC"):
            end += 1
        frame, at = lines[at:end], end
        while at < len(lines) and not _ends_trailer(lines, at, frame[-1]):
            at += 1
        frames.append(_prepared(frame, count, "\n".join(lines[end:at])))
    return frames


def read_frame(text: str, notes: list[str]) -> Atoms:
    """Return the Atoms of one of the texts from `split_frames`."""
    from ase.io import read

    atoms = read(io.StringIO(text), format="extxyz", parallel=False)
    if atoms.info.pop(_BARE, False):
        charge, multiplicity = atoms.info["charge"], atoms.info["mult"]
        if (atoms.numbers.sum() - charge + multiplicity) % 2 == 0 or atoms.pbc.any():
            atoms.info.clear()  # they count something else
        elif (charge, multiplicity) != (0, 1):
            notes.append(
                f"The comment line, {charge} {multiplicity}, is taken as the charge and the "
                "multiplicity. If it means something else, clear it."
            )
    return atoms


def _ends_trailer(lines: list[str], at: int, last_row: str) -> bool:
    """Tell whether a line starts a frame, or is an atom or a cell that must not be passed over."""
    if _COUNT.fullmatch(lines[at]):
        return len("".join(lines[at + 2 : at + 3]).split()) >= max(4, len(last_row.split()))
    if not (row := _ROW.match(lines[at] + "\n")):
        return False
    if row[1].isdecimal():  # an atomic number, or else a table of bonds or of modes
        return last_row.lstrip()[:1].isdecimal()
    return bool(_element(row[1]) or re.match(r"(?i)tv|vec|cell|lattice", row[1]))


def _prepared(frame: list[str], count: int, trailer: str) -> str:
    comment, column = frame[1], 0
    if not re.search(r"(?i)\b(lattice|properties|pbc)\s*=", comment):
        # Free text, which the extended format would try to parse.
        pair = re.fullmatch(r"\s*([-+]?\d)[ \t,]+([1-9])\s*", comment)
        comment = f"charge={pair[1]} mult={pair[2]} {_BARE}=T" if pair else _keys(comment)
    elif found := re.search(r"(?i)\b(properties)\s*=\s*\"?([\w:.-]*?)\b(species:[SI]):", comment):
        column = sum(map(int, found[2].split(":")[2::3]))
        comment = f"{comment[: found.start(3)]}species:S{comment[found.end(3) :]}"
    elif re.search(r"(?i)\bproperties\s*=", comment):
        column = -1  # the elements are numbers, under Z
    rows = [line.split() for line in frame[2 : 2 + count]]
    for row in rows:
        if 0 <= column < len(row):
            row[column] = _element(row[column]) or row[column]
    head = [frame[0], f"{comment} {_keys(trailer)}".strip()]
    return "\n".join([*head, *map(" ".join, rows), *frame[2 + count :]]) + "\n"


def _keys(text: str) -> str:
    """Return what prose says of the charge and spin, as keys of the extended format."""
    by_letters = {key.replace("_", ""): key for key in KEYS}
    return " ".join(
        by_letters[re.sub("[ _]", "", name.lower())] + "=" + re.sub(r"(.*)([-+])$", r"\2\1", value)
        for name, value in _STATEMENT.findall(text)
    )


def _element(name: str) -> str | None:
    """Read `C1`, `C12A`, `C(1)` and `C_a` as C, `D` as H and `8` as O."""
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", name):
        number = int(float(name))
        return chemical_symbols[number] if number < len(chemical_symbols) else None
    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[\d_(][\w()']*)?", name)
    return element_named(label[1]) if label else None
