"""Tell a YAeHMOP input from other text, and split it into its keywords' sections."""

import math
import re
from collections import deque
from dataclasses import dataclass, field

from ase_ehtb.errors import StructureError
from ase_ehtb.io.text import plain_typography

HEAD = 200_000  # characters; the geometry must start within them

# YAeHMOP finds a keyword anywhere in a line, so the first match counts and the order matters.
_KEYWORDS = {
    "Molecular": "MOLECUL",
    "Electrostatics": "ELECTROSTAT",
    "Nonweighted": "NON.?WEIGHTED",
    "The Constant": "THE CONST",
    "Zeta": "ZETA",
    # These set the program's own output, memory, tolerances and cut-offs.
    "": "THIN|FAT|NETCDF|NEAREST NEIGHBOR|JUST (GE|AVERA|MATR)|AVERAGE PROP|SYMM TOL|PRINC"
    "|NO TOTAL DOS|SPARSIFY|RHO|K OFFSET|LINE WIDTH|SHOW PROGRESS|NUM MOMENTS"
    "|MULLER (E TOL|Z TOL|MIX|PARMS)",
    "Equiv Atoms": "EQUIV ATOMS",
    "Geom Frag": "GEOM FRAG",
    "Geometry": "GEOM",
    "Electrons": "ELECTR",
    "Charge Iteration": "CHARGE ITER",
    "Charge": "CHARGE",
    "Walsh": "WALSH",
    "Parameters": "PARAM",
    "Lattice": "LATTICE",
    "K Points Auto": "K[ -]?POINTS AUTO",
    "High Symmetry": "HIGH SYMM",
    "K Points": "K[ -]?POINTS",
    "Zero Overlap": "ZERO OVER",
    "Symmetry": "SYM",
    "Projected DOS": "PROJECT",
    "COOP": "COOP",
    "MO Print": "MO PRINT",
    "Print": "PRINT",
    "Band": "BAND",
    "Diagwo": "DIAGWO",
    "Moments": "MOMENTS",
    "Dump": "DUMP (HAM|OV|SPARSE|DIST)",
    "FMO": "FMO",
    "FCO": "FCO",
    "Crystal Spec": "CRYSTAL SPEC",
    "Orbital Occupations": "ORBITAL OCCUP",
    "Alternate Occups": "ALTERNATE O",
    "Muller Iteration": "MULLER IT",
}
_ENDS = {"Print": "END[ _]PRINT", "Charge Iteration": "END[ _]CHARGE"}
_ESSENTIAL = re.compile(
    r"GEOM|ELECTRONS|CHARGE( [-+.\d]+)?$|LATTICE|MOLECUL|BAND|K[ -]?POINTS|THE CONST|NON.?WEIGHTED"
    "|DIAGWO"
)
# How many lines a section takes. One that is not named here takes none.
_ONE_VALUE = re.compile(
    "THE CONST|ELECTR(?!OSTAT)|CHARGE(?! ITER)|NEAREST NEIGHBOR|SYMM TOL|SPARSIFY|RHO|K OFFSET"
    "|LINE WIDTH|NUM MOMENTS|MULLER (E TOL|Z TOL|MIX)"
)
_FIXED = {"K Points Auto": 1, "Crystal Spec": 2, "Alternate Occups": 2}
_LISTS = {  # the place of the line with the count, and the lines before the first row
    **dict.fromkeys(("K Points", "COOP", "Projected DOS", "MO Print", "Walsh"), (0, 1)),
    **dict.fromkeys(("Zero Overlap", "Orbital Occupations", "Equiv Atoms"), (0, 1)),
    **dict.fromkeys(("Lattice", "FMO", "FCO"), (0, 2)),
    "Band": (1, 2),
}
# A number, a Walsh range, a projection or bond, or a label with numbers; but not "Charge 1".
_DATA = re.compile(
    r"[-+.\d!]|ALL$|(?!RHO )([A-Z*&]\S{0,2}|(H-)?(ATOM|ORB|FMO)\S*) [-+.\d]|[A-Z]{1,2}$"
    r"|\S+( [-+.\d]\S*){3}"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WITH_ATOMS = re.compile(
    r"^GEOM\w*( .*)?\n\d+( [A-Z(].*)?\n(\d+ [A-Z*&]\S*( .*)?|[A-Z*&]\S*( [-+.\d]\S*){3}.*)$", re.M
)
_HEADING = re.compile(r"^GEOM[A-Z]*( Z[ -]?MATRIX| CRYSTALLO\w*| CARTESIAN)?$", re.M)
_COMPANION = re.compile(r"^(MOLECULAR|ELECTRONS( [.\d]+)?|LATTICE|CRYSTAL SPEC\w*|CHARGE)$", re.M)


@dataclass(frozen=True)
class Line:
    """A line that is no comment, with single spaces."""

    number: int
    text: str

    def error(self, message: str) -> StructureError:
        """Return an error that names and quotes this line."""
        return StructureError(f"YAeHMOP input, line {self.number} ({self.text[:70]!r}): {message}")

    def numbers(self, what: str, least: int = 1, skip: int = 0) -> list[float]:
        """Return the numbers that follow `skip` words. Words after them are a remark."""
        values = []
        for word in self.text.replace(",", " ").replace("!", " ").split()[skip:]:
            if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
                if word[0] in "+-.0123456789" and any(map(str.isdigit, word)):
                    raise self.error(f"{word!r} is no number. Expected {what}.")
                break
            values.append(float(word))
        if len(values) < least:
            raise self.error(f"Expected {what}.")
        return values

    def integers(self, what: str, count: int = 1, low: int = 1, high: int = 10**6) -> list[int]:
        """Return the first `count` numbers, which must be whole and from `low` to `high`."""
        values = self.numbers(what, count)[:count]
        if not all(value.is_integer() and low <= value <= high for value in values):
            raise self.error(f"Expected {what}, whole and from {low} to {high}.")
        return [int(value) for value in values]


@dataclass(frozen=True)
class Section:
    """A keyword's line, and the lines that belong to it."""

    head: Line
    body: list[Line] = field(default_factory=list)

    def line(self, index: int, what: str) -> Line:
        """Return a line of the body, or say what is missing."""
        if index >= len(self.body):
            last = self.body[-1] if self.body else self.head
            raise last.error(f"The section {self.head.text!r} ends here, but {what} must follow.")
        return self.body[index]

    def counted(self, index: int, what: str) -> list[Line]:
        """Return as many lines as the line at `index` announces."""
        line = self.line(index, f"the number of {what}")
        (count,), rest = line.integers(f"the number of {what}"), self.body[index + 1 :]
        if len(rest) < count:
            last = self.body[-1].number
            raise line.error(
                f"It announces {count} {what}, but {len(rest)} follow, to line {last}."
            )
        return rest[:count]

    def value(self, what: str) -> float:
        """Return the number on the keyword's own line, or on the next."""
        words = self.head.text.split()
        for skip, word in enumerate(words):
            if word[0] in "+-.0123456789":
                return self.head.numbers(what, skip=skip)[0]
        return self.line(0, what).numbers(what)[0]


def _lines(text: str) -> list[Line]:
    bare = (" ".join(line.partition(";")[0].split()) for line in plain_typography(text).split("\n"))
    return [Line(number, line) for number, line in enumerate(bare, start=1) if line]


def is_yaehmop(text: str) -> bool:
    """Tell whether text has YAeHMOP's Geometry keyword, with atoms or with another keyword."""
    head = text[:HEAD].upper()
    if "GEOM" not in head or re.search(r"^(DATA_|#BIND_OUTPUT)", head, re.M):
        return False
    head = "\n".join(line.text for line in _lines(head))
    return bool(_WITH_ATOMS.search(head) or (_HEADING.search(head) and _COMPANION.search(head)))


def _keyword(line: Line) -> str | None:
    text = line.text.upper()
    return next((name for name, mark in _KEYWORDS.items() if re.search(mark, text)), None)


def split_sections(text: str) -> tuple[dict[str, Section], list[Line]]:
    """Return the sections by their keywords' full names, and the lines that are passed over.

    Those are unknown words, and rows past a list's count. Other data outside a section is an error.
    """
    lines = deque(_lines(text))
    if lines and lines[0].text.upper().startswith("NOT NEW"):  # an old mark of this format
        lines.popleft()
    if lines and not (_HEADING.match(lines[0].text.upper()) and _starts_with_number(lines, 1)):
        title = lines.popleft()
        if title.text.upper() in ("MOLECULAR", "NONWEIGHTED", "DIAGWO"):
            lines.appendleft(title)
    sections: dict[str, Section] = {}
    stray: list[Line] = []
    while lines:
        section = Section(lines.popleft())
        if (name := _keyword(section.head)) is None:
            if lines and _is_number(lines[0]):
                raise section.head.error("This is no keyword, so the numbers after it have none.")
            stray.append(section.head)
            continue
        if name in _ENDS:
            if re.match(_ENDS[name], section.head.text.upper()):
                raise section.head.error(f"No block is open. Add {name} before its first line.")
            _skip_block(section.head, _ENDS[name], lines)
        while lines and _is_data(lines[0], name):
            section.body.append(lines.popleft())
        stray += _cut_surplus(name, section)
        sections[name] = section  # of two alike, the later counts
    return sections, stray


def _cut_surplus(name: str, section: Section) -> list[Line]:
    """Remove and return the rows past a list's count, and refuse other lines past a section."""
    length = _length(name, section)
    surplus = section.body[length:]
    del section.body[length:]
    if name == "Lattice":  # an axis that is not periodic may have a line of zeros
        surplus = [line for line in surplus if line.text != "0 0"]
    has_rows = name in _LISTS.keys() - {"Lattice", "Walsh"}
    for line in surplus:
        # A lone number starts the data of another keyword.
        if not has_rows or " " not in line.text:
            raise line.error(
                f"It belongs to no section, as {section.head.text!r} (line {section.head.number}) "
                "is complete without it. Add the keyword that is missing before it, or put a "
                "semicolon before the line."
            )
    return surplus


def _length(name: str, section: Section) -> int:
    """Return how many lines belong to a section; all, where its reader tells what is wrong."""
    head, body = section.head.text.upper(), section.body
    if name in ("Geometry", "Geom Frag") or "MULLER PARMS" in head:
        return len(body)
    if name == "Parameters":
        return next((n for n, line in enumerate(body) if _is_number(line)), len(body))
    if name not in _LISTS:
        needs_value = _ONE_VALUE.search(head) and not re.search(r" [-+.\d]", head)
        return _FIXED.get(name, int(bool(needs_value)))
    at, before = _LISTS[name]
    if name == "MO Print" and body and body[0].text.upper() == "ALL":
        return 1
    if at >= len(body) or not (count := re.match(r"[1-9]\d{0,8}(?![\d.])", body[at].text)):
        return len(body)
    ends = [n for n, line in enumerate(body, start=1) if not line.text.endswith("\\")]
    return next(iter(ends[before + int(count[0]) - 1 :]), len(body))


def _is_number(line: Line) -> bool:
    return bool(_NUMBER.fullmatch(line.text.replace(",", " ").partition(" ")[0]))


def _is_data(line: Line, section: str) -> bool:
    if section == "Band" and re.match(r"\S+ [-+.\d]", line.text) and _keyword(line) is None:
        return True  # a point of a chain or layer needs only its own coordinates
    return bool(_DATA.match(line.text.upper()))


def _starts_with_number(lines: deque[Line], index: int) -> bool:
    return len(lines) > index and lines[index].text[0].isdigit()


def _skip_block(head: Line, end: str, lines: deque[Line]) -> None:
    """Drop the lines of a block with keywords of its own, which may run to the end of the file."""
    while lines and not re.search(end, (line := lines.popleft()).text.upper()):
        if _ESSENTIAL.match(line.text.upper()):
            mark = end.replace("[ _]", "_").lower()
            raise line.error(f"The block from line {head.number} is still open. Add {mark}.")
