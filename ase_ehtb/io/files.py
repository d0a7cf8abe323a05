"""Write files whole or not at all."""

import csv
import json
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ase_ehtb.errors import EHTBError, ParameterError

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise unwritable(Path(path), "it is a folder, a pipe or a device")
    target = Path(os.path.realpath(path) if os.path.islink(path) else path)
    temporary = target.parent / f".ehtb-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(target, error.strerror or error) from error


def same_file(a: FilePath, b: FilePath) -> bool:
    """Tell whether two paths lead to one file, by any kind of link. It need not exist yet."""
    try:
        return os.path.samefile(a, b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)
    except ValueError:  # no path at all
        return False


def check_not_input(output: FilePath, inputs: Iterable[FilePath], flag: str) -> None:
    """Refuse an output that would replace one of the inputs; `flag` chooses another."""
    for given in inputs:
        if same_file(output, given):
            raise ParameterError(
                f"Writing {output} would overwrite the input {given}. Give {flag} another name."
            )


def check_writable(directory: Path) -> None:
    """Refuse a folder that cannot be made or written to, before any work is spent on it."""
    nearest = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        raise unwritable(directory, f"{nearest} is not a folder that you may write to")


def unwritable(path: Path, reason: object) -> EHTBError:
    """Return the error for a path that cannot be written."""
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
