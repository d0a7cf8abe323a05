"""The output database. Each row is written in one transaction, so a kill loses or doubles none."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.db import connect
from ase.db.core import convert_str_to_int_float_bool_or_str

from ase_ehtb.errors import EHTBError, ParameterError
from ase_ehtb.io.files import FilePath, write_csv
from ase_ehtb.structure.formula import formula_of

FORMAT = 1

COLUMNS = ("source", "status", "formula", "spacegroup", "band_gap", "is_metal", "fermi_level",
           "band_energy", "dos_at_fermi", "electrons", "basis", "kpts", "seconds",
           "message")  # fmt: skip

GAP_COLUMNS = ("gap_low", "gap_high", "order")  # of rows that `estimate_gap` computed

RESULT_KEYS = ("spacegroup", "layergroup", "band_gap", "is_metal", "direct", "vbm", "cbm",
               "fermi_level", "band_energy", "dos_at_fermi", "electrons", "kpts")  # fmt: skip
OWN_KEYS = {*COLUMNS, *RESULT_KEYS, "settings", "version", "format", "fingerprint", "retry",
            "timed_out"}  # fmt: skip

# ASE indexes neither values nor ids: finding or replacing a row would read every other row.
_INDICES = (
    "ehtb_source_index ON text_key_values(key, value)",
    *(
        f"ehtb_{table}_index ON {table}(id)"
        for table in ("keys", "text_key_values", "number_key_values", "species")
    ),
)
_WITH_SOURCE = (
    "SELECT systems.id, key_value_pairs FROM text_key_values AS t "
    "JOIN systems ON systems.id = t.id WHERE t.key = 'source'"
)


class Store:
    """An ASE database with one row for each source. Rows of other programs are left alone."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(os.path.abspath(path))
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # SQLite's own locks die with their process; ASE's lock file would outlive a kill.
            self._ase = connect(self.path, type="db", use_lock_file=False, serial=True)
            self._sql: sqlite3.Connection = self._ase.__enter__().connection
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def _set_up(self) -> None:
        with self._transaction():
            tables = {name for (name,) in self._sql.execute("SELECT name FROM sqlite_master")}
            if tables and "systems" not in tables:
                raise ParameterError(f"{self.path} is not an ASE database. Choose another --db.")
            self._ase.count(id=1)  # makes ASE create its tables, here all or none of them
        with self._transaction():
            for index in _INDICES:
                self._sql.execute(f"CREATE INDEX IF NOT EXISTS {index}")

    def close(self) -> None:
        """Release the file."""
        self._sql.close()

    def find(self, source: str) -> dict[str, Any] | None:
        """Return the keys of the row for a source, with its `id`, or None."""
        with self._explained():
            rows = self._sql.execute(f"{_WITH_SOURCE} AND t.value = ?", (source,)).fetchall()
        for number, text in rows:
            if "fingerprint" in (keys := json.loads(text)):
                check_format(keys.get("format"), self.path)
                return keys | {"id": number}
        return None

    def write(self, atoms: Atoms | None, keys: dict[str, Any], data: dict[str, Any]) -> None:
        """Add the row for `keys["source"]`, or replace the one there is."""
        keys = {name: _storable(value) for name, value in keys.items() if value is not None}
        with self._transaction():
            old = self.find(keys["source"])
            self._ase.write(atoms, keys | {"format": FORMAT}, data, id=old and old["id"])

    def export(self, path: FilePath) -> None:
        """Write a line of CSV for each row, in the order of their sources."""
        with self._explained():
            columns = COLUMNS + GAP_COLUMNS * bool(self._ase.count("gap_high"))
            write_csv(path, columns, self._lines(columns))

    def _lines(self, columns: tuple[str, ...]) -> Iterator[list[Any]]:
        for number, text in self._sql.execute(f"{_WITH_SOURCE} ORDER BY t.value"):
            if "fingerprint" in (keys := json.loads(text)):
                keys["formula"] = formula_of(self._ase.get(number, include_data=False).toatoms())
                yield [keys.get(name, "") for name in columns]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._sql:
            self._sql.execute("BEGIN IMMEDIATE")
            self._ase.change_count = 0  # at its 5000th change ASE would commit half a row
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise EHTBError(
                f"The database {self.path} cannot be used: {error}. Finished rows are kept; remove "
                "the cause and run the same command again, or choose another --db."
            ) from error


def check_format(version: Any, where: object) -> None:
    """Refuse rows that a later version of this package wrote."""
    if version != FORMAT:
        raise ParameterError(
            f"{where} holds results in format {version}, and this version of ase-ehtb knows "
            f"format {FORMAT}. Upgrade ase-ehtb, or use another database."
        )


def _storable(value: Any) -> Any:
    """ASE refuses text that reads as a number, and SQLite text that is not valid Unicode."""
    if not isinstance(value, str):
        return value
    text = value.encode(errors="backslashreplace").decode().replace("\0", " ")
    return text if isinstance(convert_str_to_int_float_bool_or_str(text), str) else f"'{text}'"
