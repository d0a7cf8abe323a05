"""Molecules with a table of bonds: MOL and SDF files (V2000 and V3000), and Tripos MOL2."""

import re
from dataclasses import dataclass, field

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.checks import shortest_contact
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.valence import (
    IMPLICIT_HYDROGENS,
    open_carbons,
    open_valences,
    orders_from_lengths,
    report_implicit,
)
from ase_ehtb.structure.neighbors import find_pairs
from ase_ehtb.structure.stated import KEYS, mark_spin

COUNTS_LINE = re.compile(r"^[ \d]{6,}.{0,40}[vV][23]000[ \t]*$", re.MULTILINE)
MOL2_RECORD = "@<TRIPOS>MOLECULE"

# By a bond's type. A dative or hydrogen bond uses no valence; a query is at least single.
_ORDERS = {"2": 2, "3": 3, "4": 1.5, "ar": 1.5, "0": 0, "9": 0, "10": 0, "nc": 0}
_UNPAIRED = np.array([0, 0, 1, 2])  # by a radical's code: none, singlet, doublet, triplet
_UNSHARED = np.array([0, 2, 1, 2])
_DOUBLET = 4  # among the charge codes of the atom block
_NO_BONDS = (15, -1)  # the valence 0, in V2000 and V3000


@dataclass(eq=False)
class _Table:
    """A record as it is written. Atoms count from 0."""

    names: list[str] = field(default_factory=list)
    positions: list[list[float]] = field(default_factory=list)
    bonds: list[tuple[int, int, str]] = field(default_factory=list)  # with the type
    marks: dict[str, dict[int, int]] = field(
        default_factory=lambda: {"CHG": {}, "RAD": {}, "VAL": {}}
    )

    def column(self, mark: str) -> np.ndarray:
        values = np.zeros(len(self.names), int)
        values[list(self.marks[mark])] = list(self.marks[mark].values())
        return values

    def to_atoms(self) -> Atoms:
        symbols = ["H" if name == "T" else element_named(name) for name in self.names]
        if None in symbols:
            at = symbols.index(None)
            raise StructureError(
                f"Atom {at + 1} is {self.names[at]!r}, which is no element. Replace each "
                "abbreviation, R group or dummy atom with its atoms."
            )
        if not symbols:
            raise StructureError("There are no atoms.")
        charges = self.column("CHG")
        return Atoms(symbols, self.positions, charges=charges if charges.any() else None)

    def bond_arrays(self, atoms: Atoms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the bonds' ends, orders and lengths."""
        ends = np.array([bond[:2] for bond in self.bonds], int).reshape(-1, 2)
        orders = np.array([_ORDERS.get(bond[2], 1) for bond in self.bonds], float)
        vectors = atoms.positions[ends[:, 0]] - atoms.positions[ends[:, 1]]
        return ends, orders, np.linalg.norm(vectors, axis=1)


def split_records(text: str) -> list[str]:
    """Return the text of each molecule."""
    if MOL2_RECORD in text:
        return [MOL2_RECORD + part for part in text.split(MOL2_RECORD)[1:]]
    return [part for part in re.split(r"(?m)^\$\$\$\$.*\n?", text) if part.strip()]


def read_record(text: str, missing_atoms: str, notes: list[str]) -> Atoms:
    """Return one molecule, with formal charges and radicals as initial charges and moments."""
    if text.startswith(MOL2_RECORD):
        return _read_mol2(text, missing_atoms, notes)
    lines = text.split("\n")
    # Pasting often loses an empty title, so the counts need not be on the fourth line.
    at = next((n for n, line in enumerate(lines) if COUNTS_LINE.match(line)), 3)
    table = _v3000(text) if "V3000" in lines[at].upper() else _v2000(lines[at:], notes)
    atoms, radicals, valences = table.to_atoms(), table.column("RAD"), table.column("VAL")
    bonds, orders, lengths = table.bond_arrays(atoms)
    drawn = _is_drawing(atoms, bonds, lengths, lines[at - 2] if at > 1 else "")

    if not drawn and (orders == 1).all():  # some programs write no orders
        orders = orders_from_lengths(atoms, bonds, lengths)
    if len(bonds) or drawn or not (1 in atoms.numbers or len(find_pairs(atoms, 3.0))):  # or bonds
        stated = np.select([valences == 0, np.isin(valences, _NO_BONDS)], [np.nan, 0], valences)
        lacking = open_valences(atoms, bonds, orders, _UNSHARED[radicals], stated)
        report_implicit(atoms, lacking, missing_atoms, notes)
    if drawn:
        _report_drawing(atoms, bonds, lengths, notes)

    if _UNPAIRED[radicals].any():
        atoms.set_initial_magnetic_moments(_UNPAIRED[radicals])
        mark_spin(atoms, float(_UNPAIRED[radicals].sum()))
    for name, value in re.findall(r"(?m)^>.*<(.+)>.*\n(.+)", text):
        if (key := name.lower().replace(" ", "_").removeprefix("pubchem_")) in KEYS:
            atoms.info[key] = value.strip()
    return atoms


def _is_drawing(atoms: Atoms, bonds: np.ndarray, lengths: np.ndarray, header: str) -> bool:
    """Tell a sketch from a flat molecule: by its header, a flat sp³ carbon, or uniform bonds."""
    if len(atoms) < 2 or np.ptp(atoms.positions[:, 2]) > 1e-3:
        return False
    if re.search(r"2D\b", header.upper()) or header[20:22].upper() == "2D":
        return True
    neighbours = np.bincount(bonds.ravel(), minlength=len(atoms))
    to_hydrogen = (atoms.numbers[bonds] == 1).any(axis=1)
    uniform = 0 < to_hydrogen.sum() < len(bonds) and np.ptp(lengths) < 0.01
    return bool(uniform or not atoms.positions.any() or (neighbours[atoms.numbers == 6] > 3).any())


def _report_drawing(atoms: Atoms, bonds: np.ndarray, lengths: np.ndarray, notes: list[str]) -> None:
    message = (
        "The coordinates are a 2D drawing, whose lengths and angles are not the molecule's. Use a "
        "3D structure, such as PubChem's conformer or that of `obabel IN -O OUT.sdf --gen3d`."
    )
    crowded = any(d < shortest_contact(*atoms.symbols[ends]) for ends, d in zip(bonds, lengths))
    if crowded or atoms.has(IMPLICIT_HYDROGENS):  # a drawing shows no place for them
        raise StructureError(message)
    notes.append(message)


def _check_count(what: str, announced: int, found: int) -> None:
    if announced != found:
        raise StructureError(
            f"The file announces {announced} {what}, but has {found}. It is cut short, or the "
            "number is wrong."
        )


def _integers(line: str, count: int) -> list[int]:
    """Read a line's first numbers, which fill three columns each unless it was retyped."""
    cells = [line[3 * n : 3 * n + 3] for n in range(count)]
    fixed = all(re.fullmatch(r" *\d+", cell) and len(cell) == 3 for cell in cells)
    return [int(cell) for cell in (cells if fixed else line.split()[:count])]


def _v2000(lines: list[str], notes: list[str]) -> _Table:
    table, (count, bonds) = _Table(), _integers(lines[0], 2)
    for index, line in enumerate(lines[1 : 1 + count]):
        words = re.sub(r"(\.\d{4})(-|\d{5}\.)", r"\1 \2", line).split()  # wide numbers may touch
        if len(words) < 4 or not re.match(r"[^\d.-]", words[3]) or words[0] == "M":
            break
        table.positions.append([float(x) for x in words[:3]])
        table.names.append(words[3])
        _, code, _, _, _, valence = [*map(int, words[4:10]), *[0] * 6][:6]
        table.marks["CHG"][index] = 4 - code if code else 0
        table.marks["RAD"][index] = 2 * (code == _DOUBLET)
        table.marks["VAL"][index] = valence
    _check_count("atoms", count, len(table.names))
    for line in lines[1 + count : 1 + count + bonds]:
        if re.match(r"\s*\d+\s+\d", line):
            first, second, kind = _integers(line, 3)
            table.bonds.append((first - 1, second - 1, str(kind)))
    _check_count("bonds", bonds, len(table.bonds))

    rest, end, _ = re.sub(r"[ \t]+", " ", "\n".join(lines[1 + count + bonds :])).partition("M END")
    if not end and "V2000" in lines[0].upper():
        notes.append("The line M  END is missing. If the file is cut short, its charges are lost.")
    if listed := re.findall(r"(?m)^ ?M (CHG|RAD) \d+ (.*)", rest):
        table.marks |= {"CHG": {}, "RAD": {}}  # one such line overrules the whole atom block
    for mark, entries in listed:
        numbers = [int(word) for word in entries.split()]
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        table.marks[mark] |= {atom - 1: value for atom, value in pairs}
    return table


def _v3000(text: str) -> _Table:
    table, places, block, counts = _Table(), dict[str, int](), "", [0, 0]
    for line in re.findall(r"(?m)^\s*M\s+V30\s(.*)", re.sub(r"-[ \t]*\nM  V30 ", "", text)):
        words = line.split()
        if words[:2] == ["END", "CTAB"]:
            break
        if words[0] in ("BEGIN", "END"):
            block = words[1] if words[0] == "BEGIN" else ""
        elif words[0] == "COUNTS":
            counts = [int(words[1]), int(words[2])]
            check_atom_count(counts[0])
        elif block == "ATOM":
            places[words[0]] = len(table.names)
            for mark, value in re.findall(r"\b(CHG|RAD|VAL)=([-+]?\d+)", line):
                table.marks[mark][len(table.names)] = int(value)
            table.names.append(words[1].strip('"'))
            table.positions.append([float(x) for x in words[2:5]])
        elif block == "BOND":
            table.bonds.append((places[words[2]], places[words[3]], words[1]))
    _check_count("atoms", counts[0], len(table.names))
    _check_count("bonds", counts[1], len(table.bonds))
    return table


def _read_mol2(text: str, missing_atoms: str, notes: list[str]) -> Atoms:
    parts = re.split(r"@<TRIPOS>(\w+).*\n", re.sub(r"(?m)^#.*\n", "", text))
    sections = {name: body.split("\n") for name, body in zip(parts[1::2], parts[2::2])}
    rows = {
        name: [line.split() for line in body if line.strip()] for name, body in sections.items()
    }
    if "CRYSIN" in rows:
        raise StructureError("A MOL2 file's cell and symmetry are not read. Save it as a CIF.")
    _check_count("atoms", int(sections["MOLECULE"][1].split()[0]), len(rows["ATOM"]))
    check_atom_count(len(rows["ATOM"]))
    real = [row for row in rows["ATOM"] if row[5] != "LP"]  # lone pairs are no atoms
    places = {row[0]: index for index, row in enumerate(real)}
    table = _Table([row[5].split(".")[0] for row in real], [[*map(float, r[2:5])] for r in real])
    for _, first, second, kind, *_ in rows.get("BOND", ()):
        if first in places and second in places:
            table.bonds.append((places[first], places[second], kind))
    atom = ""
    for name, value, *_ in rows.get("UNITY_ATOM_ATTR", ()):
        atom = name if name in places else atom
        if name == "charge":
            table.marks["CHG"][places[atom]] = int(value)
    atoms = table.to_atoms()
    bonds, orders, lengths = table.bond_arrays(atoms)
    drawn = _is_drawing(atoms, bonds, lengths, "")
    if not drawn and (orders == 1).all():
        orders = orders_from_lengths(atoms, bonds, lengths)
    count_open = open_valences if len(atoms) == 1 else open_carbons
    report_implicit(atoms, count_open(atoms, bonds, orders), missing_atoms, notes)
    if drawn:
        _report_drawing(atoms, bonds, lengths, notes)
    if all(len(row) > 8 for row in rows["ATOM"]):
        atoms.new_array("partial_charges", np.array([float(row[8]) for row in real]))
    return atoms
