"""XYZ files, put into the form that ASE's reader expects."""

import io
import itertools
import re

from ase import Atoms
from ase.data import chemical_symbols
from ase.units import Bohr

from ase_ehtb.errors import StructureError
from ase_ehtb.io.atom_names import has_room, nearest_distances
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.text import VECTOR
from ase_ehtb.io.xyz_comment import as_extended, length_unit, stated_keys, weigh_hints
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.neighbors import bonded_pairs

XYZ = re.compile(rf"\s*\d+[ \t]*\n.*\n[ \t]*\w+[ \t]{VECTOR}")

_COUNT = re.compile(r"\s*[0-9]{1,15}\s*")
_ROW = re.compile(rf"\s*(\S+)[ \t]{VECTOR}")
# A force field's name for an atom, such as CA, HB2 or OW: the element, and its place or role.
_FORCE_FIELD = re.compile(r"([HCNOS])([ABGDEZHW])\d*")
_LONGEST = 1.7  # Å, from an H, C, N or O atom to its nearest neighbour; CaO has 1.8
_STRETCHED = 2.0  # times the covalent radii; H atoms that are further apart are hardly meant


def split_frames(text: str) -> list[str]:
    """Return the text of each frame with what trails it, checked against its count."""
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
        start, at = at, end
        while at < len(lines) and not _ends_trailer(lines, at, lines[end - 1]):
            at += 1
        frames.append("\n".join(lines[start:at]))
    return frames


def read_frame(text: str, notes: list[str]) -> Atoms:
    """Return the Atoms of one of the texts from `split_frames`."""
    from ase.io import read

    number, comment, *lines = text.split("\n")
    count, keys = int(number), as_extended(comment)
    rows = [line.split() for line in lines[:count]]
    vectors = [*itertools.takewhile(lambda line: line.lstrip().startswith("VEC"), lines[count:])]
    column = 0
    if found := re.search(r"(?i)\bproperties\s*=\s*\"?([\w:.-]*?)\b(species:[SI]):", keys):
        column = sum(map(int, found[1].split(":")[2::3]))
        keys = f"{keys[: found.start(2)]}species:S{keys[found.end(2) :]}"
    elif re.search(r"\bProperties\s*=", keys):
        column = -1  # the elements are numbers, under Z
    names = [row[column] for row in rows if 0 <= column < len(row)]
    for row in rows:
        if 0 <= column < len(row):
            row[column] = _element(row[column]) or row[column]
    keys += " " + stated_keys("\n".join(lines[count + len(vectors) :]))
    prepared = "\n".join([number, keys.strip(), *map(" ".join, rows), *vectors, ""])
    atoms = read(io.StringIO(prepared), format="extxyz", parallel=False)
    atoms.positions *= length_unit(comment)
    atoms.cell *= length_unit(comment)
    if names:
        check_structure(atoms)
        _read_force_field_names(atoms, names, notes)
        _doubt_types(atoms, names, comment, notes)
        _doubt_unit(atoms, comment, notes)
    weigh_hints(atoms, comment, notes)
    return atoms


def _read_force_field_names(atoms: Atoms, names: list[str], notes: list[str]) -> None:
    """Make CA a carbon atom where calcium has no room, and name all that were so read."""
    places = [at for at, name in enumerate(names) if _FORCE_FIELD.fullmatch(name)]
    if not places:
        return
    room, read_as = nearest_distances(atoms.positions), {}
    organic = any(name[0] == "C" for name in names)  # or else HE may well be that of HeH⁺
    for at in places:
        two = element_named(names[at][:2])
        crowded = two and room[at] < _LONGEST and not has_room(two, room[at])
        if two in (None, "Nh", "Og", "Sg") or (organic and crowded):
            atoms.symbols[at] = read_as[names[at]] = names[at][0]
    if read_as:
        listed = ", ".join(f"{name} as {symbol}" for name, symbol in [*read_as.items()][:6])
        notes.append(
            f"Its atoms' names are taken for a force field's: {listed}. If that is wrong, write "
            "the elements' symbols."
        )


def _doubt_types(atoms: Atoms, names: list[str], comment: str, notes: list[str]) -> None:
    """LAMMPS and OVITO number the kinds of atoms from 1, where others write atomic numbers."""
    kinds = sorted({*atoms.numbers.tolist()})
    if not all(map(str.isdecimal, names)) or kinds != [*range(1, len(kinds) + 1)]:
        return
    advice = "Replace them with the elements' symbols (in LAMMPS, with `dump_modify … element`)."
    if re.match(r"\s*Atoms\. Timestep", comment):
        raise StructureError(f"Its atoms have LAMMPS's type numbers, and no elements. {advice}")
    if len(kinds) > 1 or not len(bonded_pairs(atoms, _STRETCHED)):
        elements = ", ".join(chemical_symbols[number] for number in kinds)
        notes.append(f"Its atoms' numbers are read as {elements}, but may only be types. {advice}")


def _doubt_unit(atoms: Atoms, comment: str, notes: list[str]) -> None:
    said = re.search(r"(?i)\bbohrs?\b|\bunits?[ =:]+(a\.?u\b|atomic)", comment)
    if said and len(atoms) > 1 and not len(bonded_pairs(atoms)):
        notes.append(
            "Lengths are read in Å, but the comment line speaks of bohr, and no atoms are bonded. "
            f"If they are in bohr, multiply them by {Bohr:.6f}."
        )


def _ends_trailer(lines: list[str], at: int, last_row: str) -> bool:
    """Tell whether a line starts a frame, or is an atom or a cell that must not be passed over."""
    if _COUNT.fullmatch(lines[at]):
        return len("".join(lines[at + 2 : at + 3]).split()) >= max(4, len(last_row.split()))
    if not (row := _ROW.match(lines[at] + "\n")):
        return False
    if row[1].isdecimal():  # an atomic number, or else a table of bonds or of modes
        return last_row.lstrip()[:1].isdecimal()
    return bool(_element(row[1]) or re.match(r"(?i)tv|vec|cell|lattice", row[1]))


def _element(name: str) -> str | None:
    """Read `C1`, `C12A`, `C(1)` and `C_a` as C, `D` as H and `8` as O."""
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", name):
        number = int(float(name))
        return chemical_symbols[number] if number < len(chemical_symbols) else None
    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[\d_(][\w()']*)?", name)
    symbol = element_named(label[1]) if label else None
    return symbol or (name[0] if _FORCE_FIELD.fullmatch(name) else None)
