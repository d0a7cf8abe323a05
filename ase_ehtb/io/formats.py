"""Structure files other than CIF, read through ASE with guards where its readers are trusting."""

import itertools
import json
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from ase_ehtb.errors import EHTBError, StructureError
from ase_ehtb.io import inputs, mol, pdb, programs, xyz
from ase_ehtb.io.cif.checks import shortest_contact
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.electrons import atoms_of_row, with_electrons
from ase_ehtb.io.occupancy import check_full_occupancy, is_disordered
from ase_ehtb.io.poscar import POSCAR, prepared_poscar
from ase_ehtb.io.pymatgen_json import from_pymatgen_json, split_structures
from ase_ehtb.io.repair.other_formats import with_hydrogen, with_whole_atoms
from ase_ehtb.io.text import plain_typography
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.neighbors import find_pairs
from ase_ehtb.structure.stated import spread_moment

_BINARY = (b"- of Ulm", b"AFFormat", b"SQLite format 3", b"CDF", b"\x89HDF")
_NAMES: dict[str | None, str] = {
    "vasp": "a POSCAR",
    "extxyz": "an XYZ file",
    "mol": "a MOL file",
    "pdb": "a PDB file",
}
# The formats that are split here, into the text of each structure.
_SPLITTERS: dict[str | None, Callable[[str], list[str]]] = {
    "extxyz": xyz.split_frames,
    "mol": mol.split_records,
    "orca-in": lambda text: xyz.split_frames(inputs.orca_as_xyz(text)),
    "pdb": pdb.split_models,
    "pymatgen": split_structures,
}
_CHOICE = "Choose one by its index: block=0 (--block 0) for the first, block=-1 for the last."


def is_binary_format(data: bytes) -> bool:
    """Tell whether these bytes are a trajectory or a database, which must not be decoded."""
    return data.startswith(_BINARY)


def read_other(
    name: str, content: str | bytes, index: int | None, disorder: str, missing_atoms: str
) -> tuple[Atoms, list[str]]:
    """Return a file's only structure, or the one at `index`, and the warnings that go with it."""
    kind = _kind(name, content) if isinstance(content, str) else None
    wanted = slice(0, 2) if index is None else slice(index, index + 1 or None)
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if isinstance(content, str) and kind in _SPLITTERS:
                parts = _SPLITTERS[kind](plain_typography(content))
                if kind == "mol" and index is None and len(parts) > 1:
                    notes.append(f"Of its {len(parts)} records, only the first is read. {_CHOICE}")
                    wanted = slice(1)
                frames = [_read_part(part, kind, missing_atoms, notes) for part in parts[wanted]]
            else:
                frames = _read_with_ase(name, content, kind, wanted, notes)
    except EHTBError:
        raise
    except Exception as error:  # ASE's readers fail with every kind of exception
        reason = f"{type(error).__name__}: {str(error)[:200]}"
        comma = isinstance(content, str) and re.search(r"\d,\d", content[:5000])
        raise StructureError(
            f"It cannot be read as {_NAMES.get(kind, 'a structure')} ({reason}). "
            + ("Numbers need a decimal point, and spaces between them. " if comma else "")
            + "Check that it is complete, and that its name ends as its format demands."
        ) from error
    if len(frames) > 1:
        raise StructureError(f"There are several structures. {_CHOICE}")
    if not frames:
        raise StructureError(
            "There are no atoms." if index is None else f"There is no structure at block={index}."
        )
    atoms = frames[0]
    check_atom_count(len(atoms))
    if is_disordered(atoms):
        atoms = with_whole_atoms(with_electrons(atoms, notes), disorder, notes)
        check_atoms(atoms)
    else:
        check_atoms(atoms)
        atoms = with_electrons(atoms, notes)
    return with_hydrogen(atoms, notes) if missing_atoms == "add-hydrogen" else atoms, notes


def count_parts(name: str, text: str) -> int:
    """Return the number of structures in a format that is split here, and 0 for any other."""
    split = _SPLITTERS.get(_kind(name, text))
    return len(split(plain_typography(text))) if split else 0


def check_atoms(atoms: Atoms) -> None:
    """Refuse Atoms with partial occupancies, an unusable cell or impossible contacts."""
    check_full_occupancy(atoms)
    check_structure(atoms)
    pairs, symbols = find_pairs(atoms, 1.0), atoms.get_chemical_symbols()
    for i, j, distance in zip(pairs.first, pairs.second, pairs.distances):
        if distance < shortest_contact(symbols[i], symbols[j]):
            raise StructureError(
                f"Atoms {i} ({symbols[i]}) and {j} ({symbols[j]}), counted from 0, are impossibly "
                f"close: a contact of {distance:.2f} Å. Check their coordinates, and that lengths "
                "are in Å."
            )


def _kind(name: str, text: str) -> str | None:
    """Recognise the commonest formats whatever the file is called; None leaves it to ASE."""
    name, head = name.lower(), plain_typography(text[:20_000]) + "\n"
    if name.endswith((".xyz", ".extxyz")):
        return "extxyz"
    if name.endswith((".mol", ".sdf", ".mol2")):
        return "mol"
    if name.endswith(".pdb"):
        return "pdb"
    if re.match(r"\s*(\[\s*)?\{", head):
        if re.search(r'"chemical ?json"', text, re.IGNORECASE):
            return "cjson"
        return "pymatgen" if '"sites"' in text and '"species"' in text else None
    if name.endswith((".vasp", ".poscar")) or name.startswith(("poscar", "contcar")):
        return "vasp"
    if POSCAR.match(head.lstrip("\n")) or POSCAR.match(head):
        return "vasp-xdatcar" if "configuration=" in head else "vasp"
    if xyz.XYZ.match(head):
        return "extxyz"
    if mol.COUNTS_LINE.search(head) or mol.MOL2_RECORD in head:
        return "mol"
    if pdb.ATOM_LINE.search(head):
        return "pdb"
    return "orca-in" if inputs.ORCA_INPUT.search(text[:1_000_000]) else None


def _read_part(text: str, kind: str | None, missing_atoms: str, notes: list[str]) -> Atoms:
    if kind == "mol":
        return mol.read_record(text, missing_atoms, notes)
    if kind == "pdb":
        return pdb.read_model(text, missing_atoms, notes)
    if kind == "pymatgen":
        return from_pymatgen_json(json.loads(text), notes)
    return xyz.read_frame(text, notes)


def _read_with_ase(
    name: str, content: str | bytes, kind: str | None, wanted: slice, notes: list[str]
) -> list[Atoms]:
    from ase.db import connect
    from ase.io.formats import filetype, ioformats, iread

    text = content if isinstance(content, str) else ""
    if kind == "vasp":
        text = prepared_poscar(plain_typography(text), notes)
    elif name.lower().endswith((".gjf", ".com")):
        text = inputs.prepared_gaussian(plain_typography(text))
    elif name.lower().endswith((".nw", ".nwi")):
        text, kind = inputs.prepared_nwchem(plain_typography(text)), "nwchem-in"
    elif name.lower().endswith((".res", ".ins", ".shelx")) and (
        re.search(r"(?im)^SYMM", text) or not re.search(r"(?im)^LATT\s+-1\b", text)
    ):
        raise StructureError(pdb.ASYMMETRIC_UNIT)  # ASE reads the sites without their symmetry
    with tempfile.TemporaryDirectory() as folder:
        # ASE tells formats by the name, and takes a name that starts with `mysql` for a server.
        copy = Path(folder, name if kind is None else "structure")
        copy.write_bytes(content if isinstance(content, bytes) else text.encode())
        kind = kind or filetype(str(copy))
        if kind in ("db", "json"):
            with connect(copy, type=kind, use_lock_file=False, serial=True) as database:
                start, stop, _ = wanted.indices(database.count())
                return [*map(atoms_of_row, itertools.islice(database.select(), start, stop))]
        single = ioformats[kind].single  # its reader knows no index
        options = {"parallel": False, "do_not_split_by_at_sign": True}
        frames = [*iread(str(copy), slice(0, 1) if single else wanted, kind, **options)]
    totals = programs.stated_totals(text, kind, wanted.start != 0, notes)
    for atoms in frames:
        atoms.info |= totals
        if kind == "gaussian-in" and inputs.is_gaussian_in_bohr(text):
            atoms.positions *= Bohr
            atoms.cell *= Bohr
        if kind == "espresso-in":
            atoms.set_initial_magnetic_moments(inputs.espresso_moments(text, len(atoms)))
            if totals.get("unpaired"):  # its start need not have that total
                spread_moment(atoms, totals["unpaired"])
    return frames[wanted] if single else frames
