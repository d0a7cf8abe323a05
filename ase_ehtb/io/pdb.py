"""PDB files, with the elements, charges and missing cells that ASE's reader gets wrong."""

import io
import re

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError
from ase_ehtb.io.atom_names import has_room, nearest_distances
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.valence import open_carbons, orders_from_lengths, report_implicit
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.neighbors import bonded_pairs

ATOM_LINE = re.compile(r"(?m)^(?:ATOM  |HETATM).{24}(?:[ \d-]{4}\.\d{3}){3}")
_SHIFTED = re.compile(r"(?i)(?:ATOM|HETATM).*(?:\d\.\d{3}\D.*){3}")
ASYMMETRIC_UNIT = (
    "It lists only the asymmetric unit, and symmetry is applied only to CIF files. "
    "Save the structure as a CIF."
)
# These mean their element wherever the name starts, unlike CA, CD, NA, HG and the like.
_ALWAYS_ELEMENTS = ("Cl", "Br", "Fe", "Si", "Se", "Cu", "Ni")
_CHARMM_IONS = {"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs", "BAR": "Ba"}


def split_models(text: str) -> list[str]:
    """Return the text of each model, with the cell that holds for it."""
    models, rows, header = [], list[str](), dict[str, str]()
    for line in [*text.split("\n"), "END"]:
        if line.startswith(("CRYST1", "ORIGX")):
            header[line[:6]] = line
        elif line.startswith(("ATOM", "HETATM")):
            rows.append(line)
        elif _SHIFTED.search(line) and not line.startswith("REMARK"):
            raise StructureError(
                f"The line {line.strip()[:40]!r} is an atom's, but does not start with ATOM or "
                "HETATM. A PDB file has fixed columns: remove what stands before the word."
            )
        elif line.startswith("END") and rows:
            models.append("\n".join([*header.values(), *rows]))
            rows = []
    return models


def read_model(text: str, missing_atoms: str, notes: list[str]) -> Atoms:
    """Return one model, with its formal charges as initial charges."""
    from ase.io.proteindatabank import read_proteindatabank

    lines = [line.ljust(80) for line in text.split("\n")]
    rows = [line for line in lines if line.startswith(("ATOM", "HETATM"))]
    check_atom_count(len(rows))
    header = [line for line in lines[: -len(rows)] if line[0] != "C" or _is_cell(line)]
    positions = np.array([[float(row[at : at + 8]) for at in (30, 38, 46)] for row in rows])
    nearest = nearest_distances(positions)
    named = [f"{row[:76]}{_element(row, room):>2}" for row, room in zip(rows, nearest)]
    atoms = read_proteindatabank(io.StringIO("\n".join(header + named)))
    if any(charges := [_charge(row) for row in rows]):
        atoms.set_initial_charges(charges)
    if 1 not in atoms.numbers and missing_atoms != "add-hydrogen":
        report_implicit(atoms, _lacking_hydrogen(atoms), "ignore", notes)
    return atoms


def _is_cell(line: str) -> bool:
    """Tell a CRYST1 record from the cube of 1 Å, or of 0 Å, that stands for no cell."""
    if {float(line[at : at + 9]) for at in (6, 15, 24)} in ({0}, {1}):
        return False
    if line[55:66].replace(" ", "") not in ("P1", ""):
        raise StructureError(ASYMMETRIC_UNIT)
    return True


def _charge(row: str) -> int:
    found = re.fullmatch(r"\s*[A-Za-z]{0,2}\s*(?:(\d?)([-+])|([-+]\d))\s*", row[76:])
    return int(found[3] or found[2] + (found[1] or "1")) if found else 0


def _element(row: str, room: float) -> str:
    """Return the element of its own column, or of the name; `room` is the nearest distance."""
    column = re.fullmatch(r"\s*([A-Za-z]{1,2})[-+\d\s]*", row[76:])
    if column and (symbol := element_named(column[1])):
        return symbol
    name = row[12:16]
    letters = re.sub(r"^[\s\d]*([A-Za-z]*).*", r"\1", name)
    alone = row[17:21].strip(" +-0123456789").upper() == letters.upper()  # an ion's own residue
    if alone and letters in _CHARMM_IONS:
        return _CHARMM_IONS[letters]
    one, two = element_named(letters[:1]), element_named(letters[:2])
    if not (one and two):
        if symbol := two or one:
            return symbol
        raise StructureError(
            f"The atom name {name.strip()!r} gives no element. Write its symbol in columns 77–78."
        )
    # A symbol of two letters starts in column 13, but so does any name in some programs' files.
    meant = name[0].isalpha() or letters[:2] == two or two in _ALWAYS_ELEMENTS
    return two if (meant or alone) and has_room(two, room) else one


def _lacking_hydrogen(atoms: Atoms) -> np.ndarray:
    """Count the H of carbon atoms and water, which X-ray structures leave out."""
    check_structure(atoms)
    pairs = bonded_pairs(atoms)
    bonds = np.column_stack([pairs.first, pairs.second])
    orders = orders_from_lengths(atoms, bonds, pairs.distances)
    water = np.isin(atoms.arrays["residuenames"], ("HOH", "WAT"))
    return open_carbons(atoms, bonds, orders) + 2 * water
