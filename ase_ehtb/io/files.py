"""Write files whole or not at all."""

import csv
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ase_ehtb.errors import EHTBError

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".ehtb-{secrets.token_hex(6)}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error.strerror or error) from error


@contextmanager
def replacing_together(directory: Path, last: str) -> Iterator[Path]:
    """Yield an empty folder, whose files all move into `directory` if the block succeeds.

    The files that they replace all leave before the first arrives, and come back on an error or
    an interrupt, so old and new are never mixed. The file `last` leaves first and arrives last:
    where it stands, its set is whole.
    """
    absent = [path for path in (directory, *directory.parents) if not os.path.lexists(path)]
    work = directory / f".ehtb-{secrets.token_hex(6)}"
    new, old = work / "new", work / "old"
    try:
        for folder in (new, old):
            folder.mkdir(parents=True)
        yield new
        names = sorted(os.listdir(new), key=lambda name: name == last)
        taken = [name for name in reversed(names) if os.path.lexists(directory / name)]
        for name in taken:
            if (directory / name).is_dir():
                raise _unwritable(directory / name, "it is a folder")
        moves = [(directory / name, old / name) for name in taken]
        _move_all(moves + [(new / name, directory / name) for name in names])
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise _unwritable(directory, error.strerror or error) from error
    finally:
        shutil.rmtree(new, ignore_errors=True)
        for folder in (old, work, *absent):  # if empty: `old` keeps any file that could not return
            with suppress(OSError):
                folder.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if os.path.lexists(target):
                target.replace(source)
        raise


def check_writable(directory: Path) -> None:
    """Refuse a folder that cannot be made or written to, before any work is spent on it."""
    nearest = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        raise _unwritable(directory, f"{nearest} is not a folder that you may write to")


def _unwritable(path: Path, reason: object) -> EHTBError:
    return EHTBError(f"Cannot write {path}: {reason}. Choose another place for it.")


def csv_cell(value: Any) -> Any:
    """Return a value for a CSV cell; text that a spreadsheet would run gets a leading quote."""
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return f"{value:.10g}" if isinstance(value, float) else value


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table of numbers and text, in UTF-8."""
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([csv_cell(name) for name in header])
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "f":
            np.savetxt(file, rows, fmt="%.10g", delimiter=",")
        else:
            writer.writerows([csv_cell(value) for value in row] for row in rows)


def finite(values: Any) -> Any:
    """Return a number or nested lists for JSON, with `None` for what is infinite or undefined."""
    if values is None:
        return None
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be written as JSON")


def to_json(data: Any, indent: int | None = None) -> str:
    """Return strict JSON for plain data and NumPy values."""
    return json.dumps(data, indent=indent, default=_plain, allow_nan=False)


def write_json(path: FilePath, data: Any, indent: int | None = None) -> None:
    """Write plain data and NumPy values as strict JSON."""
    with replacing(path) as temporary:
        temporary.write_text(to_json(data, indent) + "\n", encoding="utf-8")
