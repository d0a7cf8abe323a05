"""Other programs' inputs as people write them, where ASE's readers know only ASE's own."""

import io
import re

from ase.units import Bohr

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.programs import GAUSSIAN_PAIR
from ase_ehtb.io.text import FLOAT

ORCA_INPUT = re.compile(r"(?im)^[ \t]*\*[ \t]*xyz[ \t]+([-+]?\d+)[ \t]+(\d+).*\n([^*]*)\*")

_XYZ = rf"({FLOAT})[ \t,]+({FLOAT})[ \t,]+({FLOAT})"
# With a freeze code before the coordinates, or an ONIOM layer after them.
_GAUSSIAN_ROW = re.compile(
    rf"[ \t]*([^\s,]+)[ \t,]+(?:(?:0|-1)[ \t,]+)?{_XYZ}(?:[ \t]+[HML]\b.*)?\s*"
)
_GAUSSIAN_VARIABLE = rf"[ \t]*[A-Za-z]\w*[ \t=,]+{FLOAT}.*\n"
_NWCHEM_GEOMETRY = re.compile(r"(?ims)^[ \t]*geometry\b([^\n]*)\n(.*?)^[ \t]*end\b")
_NWCHEM_UNITS = {"an": 1.0, "au": Bohr, "at": Bohr, "bo": Bohr, "nm": 10.0, "na": 10.0}
_NWCHEM_UNITS |= {"pm": 0.01, "pi": 0.01}


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def prepared_gaussian(text: str) -> str:
    """Return a Gaussian input with plain rows of atoms, and a Z-matrix's variables below them."""
    if not (pair := re.search(GAUSSIAN_PAIR, text)):
        return text
    body, _, rest = re.sub(r"(?m)[ \t]+$", "", f"{text[pair.end() :]}\n\n").partition("\n\n")
    lines = body.split("\n")
    rows = [row.groups() for row in map(_GAUSSIAN_ROW.fullmatch, lines) if row]
    variables = re.match(rf"(?:(?:{_GAUSSIAN_VARIABLE})+\n?){{1,2}}", rest)  # and constants
    if len(rows) == len(lines):
        lines = [" ".join([name, *(str(_number(x)) for x in place)]) for name, *place in rows]
    elif variables and "variables" not in body.lower():
        named = re.findall(rf"(\w+)[ \t=,]+({FLOAT}).*", variables[0])
        lines += ["Variables:", *(f"{name} {value}" for name, value in named)]
        rest = rest[variables.end() :]
    return "\n".join([text[: pair.start()], "", f"{pair[1]} {pair[2]}", *lines, "", rest])


def is_gaussian_in_bohr(text: str) -> bool:
    """Tell whether a Gaussian input's first route asks for lengths in bohr."""
    route = re.search(r"(?m)^[ \t]*#(?:.*\S.*\n)+", text)
    return bool(route and re.search(r"(?i)\bunits? *[=(][ (\w,]*?\b(au|bohrs?)\b", route[0]))


def prepared_nwchem(text: str) -> str:
    """Return an NWChem input whose molecules are in Å, with symbols for their atoms' tags."""
    text = re.sub("#.*", "", text)
    if re.search(r"(?im)^\s*system\s", text):  # a crystal, in fractions
        return text + "\n\n"
    return _NWCHEM_GEOMETRY.sub(_nwchem_molecule, text.replace(";", "\n"))


def _nwchem_molecule(block: re.Match[str]) -> str:
    unit = re.search(r"(?i)\bunits?\s+(\w\w)", block[1])
    scale, rows = _NWCHEM_UNITS[unit[1].lower()] if unit else 1.0, []
    for line in filter(None, map(str.strip, block[2].split("\n"))):
        row = re.match(rf"(?i)(?!bq|x(?!e))([a-z]+)\S*\s+{_XYZ}", line)
        symbol = row and (element_named(row[1][:2]) or element_named(row[1][:1]))
        if row and symbol:
            rows.append(" ".join([symbol, *(str(scale * _number(x)) for x in row.groups()[1:])]))
        elif not re.fullmatch(r"(?i)symmetry\s+(group\s+)?c1\b.*", line):
            raise StructureError(
                f"The line {line[:40]!r} of its geometry is not read. List every atom with its "
                "Cartesian coordinates, or use the output or an XYZ file."
            )
    return "\n".join(["geometry", *rows, "end", "", ""])


def espresso_moments(text: str, count: int) -> list[float]:
    """Return each atom's starting_magnetization; ASE gives Fe1 that of Fe2."""
    from ase.io.espresso import read_fortran_namelist

    namelist, cards = read_fortran_namelist(io.StringIO(text))
    rows = [line.split() for line in cards if line.strip() and line.strip()[0] not in "#!"]

    def labels(card: str, length: int) -> list[str]:
        at = next(n for n, row in enumerate(rows) if row[0].upper().startswith(card))
        return [row[0].upper() for row in rows[at + 1 : at + 1 + length]]

    system = namelist["system"]
    moments = {
        label: system.get(f"starting_magnetization({n})", 0.0)
        for n, label in enumerate(labels("ATOMIC_SPECIES", system["ntyp"]), start=1)
    }
    return [moments[label] for label in labels("ATOMIC_POSITIONS", count)]


def orca_as_xyz(text: str) -> str:
    """Return the molecule of each job in an ORCA input, as frames of an XYZ file."""
    text = re.sub("#.*", "", text)
    if re.search(r"(?im)^\s*!.*\bbohrs?\b|\bunits\s+bohr", text):
        raise StructureError("Its lengths are in bohr. Use the XYZ file that ORCA writes, in Å.")
    frames = []
    for charge, multiplicity, body in ORCA_INPUT.findall(text):
        rows = [row for row in body.split("\n") if row.strip()]
        frames += [str(len(rows)), f"charge={charge} multiplicity={multiplicity}", *rows]
    return "\n".join(frames)
