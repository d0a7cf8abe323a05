"""What a batch works on: files, folders and ASE databases, listed on disk and not in memory."""

import hashlib
import json
import os
import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.db import connect

from ase_ehtb.errors import EHTBError, ParameterError, StructureError, warn
from ase_ehtb.io.electrons import atoms_of_row
from ase_ehtb.io.files import FilePath
from ase_ehtb.io.text import decode, plain_name, read_bytes, unpacked
from ase_ehtb.io.yaehmop.sections import is_yaehmop

SUFFIXES = (".cif", ".mcif", ".mmcif", ".xyz", ".extxyz", ".vasp", ".poscar", ".traj", ".xsf",
            ".pdb", ".mol", ".sdf", ".mol2", ".gen", ".cell", ".res")  # fmt: skip
PREFIXES = ("poscar", "contcar")
_MOST_YAEHMOP_BYTES = 2_000_000
_PAGE = 200  # rows of an input database that are in memory at once


@dataclass(frozen=True, eq=False)
class Input:
    """One structure to compute, complete in itself: a worker needs no access to the file."""

    source: str
    content: bytes | Atoms | EHTBError  # the file as stored, a database row, or why it is neither
    keys: dict[str, Any] = field(default_factory=dict)  # the database row's own

    def fingerprint(self, recipe: bytes, for_yaehmop: bytes | None = None) -> str:
        """Return a hash that changes with this input, and with the hash of its recipe."""
        if for_yaehmop and isinstance(self.content, bytes) and _holds_yaehmop(self.content):
            recipe = for_yaehmop
        digest = hashlib.sha256(recipe + json.dumps(self.keys, sort_keys=True).encode())
        if isinstance(self.content, Atoms):
            arrays = {"cell": self.content.cell.array, "pbc": self.content.pbc}
            for name, array in sorted((arrays | self.content.arrays).items()):
                digest.update(name.encode() + array.astype("<f8").tobytes())
            if self.content.info:  # a stated charge or spin
                digest.update(json.dumps(self.content.info, sort_keys=True).encode())
        elif isinstance(self.content, bytes):
            digest.update(self.content)
        else:
            digest.update(ascii(self.content).encode())
        return f"sha256:{digest.hexdigest()[:32]}"


class Inputs:
    """The inputs of one batch, each once, in a temporary table."""

    def __init__(self, paths: Iterable[FilePath], output: FilePath) -> None:
        self.passed_over = 0  # files in folders whose names are not those of structures
        self._table = sqlite3.connect("")  # on disk, and gone with the process
        self._table.execute("CREATE TABLE inputs (source BLOB PRIMARY KEY, row BLOB)")
        try:
            for path in paths:
                found = self._found(Path(os.path.abspath(path)), Path(output))
                self._table.executemany("INSERT OR IGNORE INTO inputs VALUES (?, ?)", found)
            if not len(self):
                raise ParameterError(
                    "No structures were found. Folders are searched for YAeHMOP inputs, POSCAR*, "
                    f"CONTCAR* and {' '.join(SUFFIXES)}, compressed or not; name other files one "
                    "by one."
                )
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self._table.execute("SELECT COUNT(*) FROM inputs").fetchone()[0]

    def __iter__(self) -> Iterator[Input]:
        order = "CASE WHEN row IS NULL THEN source END, rowid"  # files by name, rows by id
        for name, row in self._table.execute(f"SELECT source, row FROM inputs ORDER BY {order}"):
            source = name.decode(errors="backslashreplace")  # names need not be valid text
            if row is not None:
                yield Input(source, *pickle.loads(row))
                continue
            try:
                content: bytes | EHTBError = read_bytes(os.fsdecode(name), unpack=False)
            except StructureError as error:
                content = error
            yield Input(source, content)

    def files(self) -> Iterator[str]:
        """Yield the path of each structure file."""
        names = self._table.execute("SELECT source FROM inputs WHERE row IS NULL")
        return (os.fsdecode(name) for (name,) in names)

    def close(self) -> None:
        """Drop the table."""
        self._table.close()

    def _found(self, path: Path, output: Path) -> Iterator[tuple[bytes, bytes | None]]:
        if not os.path.exists(path):
            raise ParameterError(f"{path} does not exist. Check the path.")
        if path.is_dir():
            yield from ((os.fsencode(file), None) for file in self._search(str(path), ()))
        elif output.exists() and path.samefile(output):
            raise ParameterError(f"{path} is both an input and the output. Choose another --db.")
        elif kind := _database_type(path):
            for row in _rows(path, kind):
                content = pickle.dumps((_atoms_of(row), row.key_value_pairs))
                yield os.fsencode(f"{path}@id={row.id}"), content
        else:
            yield os.fsencode(path), None

    def _search(self, folder: str, above: tuple[str, ...]) -> Iterator[str]:
        """Yield the structure files below a folder, following links but not in circles."""
        if (real := os.path.realpath(folder)) in above:
            return
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    name = plain_name(entry.name).lower()
                    if name.startswith("."):
                        continue
                    if os.path.isdir(entry):
                        yield from self._search(entry.path, (*above, real))
                    elif not _is_special(entry.path) and (
                        _is_structure_name(name) or _is_yaehmop_file(entry.path)
                    ):
                        yield entry.path
                    else:
                        self.passed_over += 1
        except OSError as error:
            warn(f"The folder {folder} cannot be searched: {error.strerror}.")


def _is_structure_name(name: str) -> bool:
    return name.endswith(SUFFIXES) or name.startswith(PREFIXES)


def _holds_yaehmop(data: bytes) -> bool:
    try:
        return is_yaehmop(decode(unpacked(data, "", limit=_MOST_YAEHMOP_BYTES), ""))
    except StructureError:
        return False


def _is_yaehmop_file(path: str) -> bool:
    """Tell such a file by its content, as it has no suffix of its own."""
    try:
        return os.path.getsize(path) < _MOST_YAEHMOP_BYTES and _holds_yaehmop(
            Path(path).read_bytes()
        )
    except (OSError, StructureError):
        return False


def _is_special(path: str) -> bool:
    """Tell a pipe or a device, which could block; a broken link is reported in its row."""
    return os.path.exists(path) and not os.path.isfile(path)


def _database_type(path: Path) -> str | None:
    if not path.is_file() or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        if file.read(15) == b"SQLite format 3":
            return "db"
        if path.suffix.lower() == ".json":
            file.seek(max(0, path.stat().st_size - 100_000))
            return "json" if b'"nextid"' in file.read() else None
    return None


def _atoms_of(row: Any) -> Atoms | StructureError:
    try:
        return atoms_of_row(row)
    except Exception as error:  # ASE stores more than it can load, and fails in many ways
        return StructureError(f"ASE cannot load this row ({error}). Write it again.")


def _rows(path: Path, kind: str) -> Iterator[Any]:
    try:
        if kind == "json":
            yield from connect(path, type=kind, use_lock_file=False).select()
            return
        # Connecting through ASE would add its tables to some other program's database.
        reader = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
        try:
            reader.execute("SELECT id FROM systems LIMIT 1")
        finally:
            reader.close()
        database, last = connect(path, type=kind, use_lock_file=False), 0
        while page := list(database.select(f"id>{last}", limit=_PAGE, sort="id")):
            yield from page
            last = page[-1].id
    except (sqlite3.Error, OSError, ValueError, KeyError) as error:
        raise ParameterError(f"{path} cannot be read as an ASE database: {error}.") from error
