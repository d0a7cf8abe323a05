"""Reading a structure from a file of any format."""

import operator
import os
import re

from ase import Atoms

from ase_ehtb.errors import LimitError, ParameterError, StructureError, suggest, warn
from ase_ehtb.io.cif.reader import read_cif
from ase_ehtb.io.formats import is_binary_format, read_other
from ase_ehtb.io.text import StructureLimitError, decode, plain_name, read_bytes, unpacked
from ase_ehtb.io.yaehmop.reader import KEYWORDS, read_input
from ase_ehtb.io.yaehmop.sections import is_yaehmop
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.stated import mark_spin

DISORDER_CHOICES = ("refuse", "average", "supercell", "majority")
MISSING_ATOMS_CHOICES = ("refuse", "add-hydrogen", "ignore")

_CIF_TAG = re.compile(r"\n[ \t]*_(?:cell[._]length_a|atom_site[._])", re.IGNORECASE)


def read_structure(
    path: str | os.PathLike[str],
    primitive: bool = False,
    block: str | int | None = None,
    disorder: str = "refuse",
    missing_atoms: str = "refuse",
) -> Atoms:
    """Return the structure in a CIF, or in any file that ASE reads; it may be compressed.

    A CIF's symmetry is applied, with rounded coordinates moved onto their special positions,
    and the result is checked against the file's formula, Z and multiplicities. A stated charge and
    stated spin arrive as initial charges and moments.

    Parameters
    ----------
    primitive : reduce to a primitive cell, by translations that hold to 1e-5 Å
    block : which of several structures: a CIF data block's name, or an index from 0
    disorder : "refuse" partly occupied sites; or, with a warning, return one cell whose charge
        fills the bands as the true composition does ("average"), a small ordered "supercell", or
        the "majority" atom of each site
    missing_atoms : "refuse" a file that lacks atoms that it speaks of; or, with a warning, place
        missing H from the geometry ("add-hydrogen"), or "ignore" what is missing

    Raises
    ------
    StructureError : with the cause, the sites or the line, and the way out
    """
    atoms = read_with_keywords(path, block, disorder, missing_atoms)
    if stated := atoms.info.pop(KEYWORDS, None):
        warn(
            f"{os.path.basename(path)} also sets the calculator's {', '.join(stated)}, which Atoms "
            "do not hold. Use read_yaehmop to get them."
        )
    return primitive_cell(atoms).atoms if primitive else atoms


def read_with_keywords(
    path: str | os.PathLike[str],
    block: str | int | None = None,
    disorder: str = "refuse",
    missing_atoms: str = "refuse",
) -> Atoms:
    """Do what `read_structure` does, and leave in `info` the keywords that the file states."""
    check_read_options(block, disorder, missing_atoms)
    if not isinstance(path, str | os.PathLike):
        raise ParameterError(f"read_structure needs a file's path, not a {type(path).__name__}.")
    data = read_bytes(path, unpack=False)
    return parse_structure(
        data, os.fspath(path), block=block, disorder=disorder, missing_atoms=missing_atoms
    )


def parse_structure(
    data: bytes,
    path: str,
    *,
    block: str | int | None = None,
    disorder: str = "refuse",
    missing_atoms: str = "refuse",
) -> Atoms:
    """Do what `read_structure` does, on a file's bytes; `path` only names them."""
    data = unpacked(data, path)
    content = data if is_binary_format(data) else decode(data, path)
    try:
        atoms, notes = _read(plain_name(path), content, block, disorder, missing_atoms)
    except (StructureError, LimitError) as error:
        kind = StructureLimitError if isinstance(error, LimitError) else StructureError
        raise kind(f"{path}: {error}") from error.__cause__
    mark_spin(atoms)
    for note in dict.fromkeys(notes):
        warn(f"{os.path.basename(path)}: {note}")
    return atoms


def check_read_options(block: object, disorder: object, missing_atoms: object) -> None:
    """Raise `ParameterError` for options that `read_structure` does not know."""
    for name, value, choices in (
        ("disorder", disorder, DISORDER_CHOICES),
        ("missing_atoms", missing_atoms, MISSING_ATOMS_CHOICES),
    ):
        if value not in choices:
            raise ParameterError(f"{name}={value!r} is not known. {suggest(value, choices)}")
    if not (block is None or isinstance(block, str) or hasattr(block, "__index__")):
        raise ParameterError(f"block={block!r} must be a data block's name or an index from 0.")


def _read(
    name: str, content: str | bytes, block: str | int | None, disorder: str, missing_atoms: str
) -> tuple[Atoms, list[str]]:
    if not content or content.isspace():
        raise StructureError("The file is empty. Download or save it again.")
    if isinstance(content, str) and is_yaehmop(content):
        return read_input(content, _index(block))
    if isinstance(content, str) and (
        name.lower().endswith((".cif", ".mcif", ".mmcif")) or _CIF_TAG.search(content)
    ):
        return read_cif(content, block, disorder=disorder, missing_atoms=missing_atoms)
    return read_other(name, content, _index(block), disorder, missing_atoms)


def _index(block: str | int | None) -> int | None:
    if isinstance(block, str):
        if not re.fullmatch(r"-?[0-9]{1,9}", block):
            raise StructureError(f"Only CIF blocks have names: block={block!r} must be an index.")
        block = int(block)
    return None if block is None else operator.index(block)
