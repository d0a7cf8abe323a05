"""Turn a file into text, however it was packed, encoded or ended."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import stat
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ase_ehtb.errors import EHTBError, LimitError, StructureError

MAX_FILE_BYTES = 250_000_000
"""The largest file read, after unpacking."""

FLOAT = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
VECTOR = rf"[ \t]*{FLOAT}[ \t]+{FLOAT}[ \t]+{FLOAT}.*\n"
"""Patterns of a number, and of a line that starts with three."""

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Office document. Unpack it, or save it as plain text",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as plain text",
    b"%PDF-": "a PDF document. Copy its content to a plain text file",
    b"{\\rtf": "a rich-text document. Save it as plain text",
}
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
        **dict.fromkeys("\u2018\u2019", "'"),
        **dict.fromkeys("\u201c\u201d", '"'),
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\f\v", " "),
        **dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060", ""),
        **{"½": "1/2", "⅓": "1/3", "⅔": "2/3", "¼": "1/4", "¾": "3/4", "⅛": "1/8", "⅜": "3/8"},
        **{"⅝": "5/8", "⅞": "7/8", "⅙": "1/6", "⅚": "5/6"},
    }
)


class StructureLimitError(StructureError, LimitError):
    """A structure file is past a stated limit."""


def read_text(
    path: str | os.PathLike[str],
    *,
    limit: int = MAX_FILE_BYTES,
    error: type[EHTBError] = StructureError,
) -> str:
    """Return a file's text, with "\\n" for every line end.

    Raises `error`, naming the file, if it cannot be opened, is not text, or holds more
    than `limit` bytes after unpacking.
    """
    return decode(read_bytes(path, limit=limit, error=error), str(path), error=error)


def read_bytes(
    path: str | os.PathLike[str],
    *,
    limit: int = MAX_FILE_BYTES,
    error: type[EHTBError] = StructureError,
    unpack: bool = True,
) -> bytes:
    """Return a file's bytes, unpacked if they are gzip, bzip2 or xz (whatever the name says)."""
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise error(f"{path} is a folder. Give the path of a file.")
        with Path(path).open("rb") as file:
            data = _read_past(file, limit)
    except FileNotFoundError:
        raise error(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as cause:
        if isinstance(cause, EHTBError):
            raise
        raise error(f"{path} cannot be opened: {getattr(cause, 'strerror', cause)}.") from cause
    _check_size(data, str(path), limit, error)
    return unpacked(data, str(path), limit=limit, error=error) if unpack else data


def unpacked(
    data: bytes, name: str, *, limit: int = MAX_FILE_BYTES, error: type[EHTBError] = StructureError
) -> bytes:
    """Return bytes without their compression, if they have any."""
    for _ in range(2):  # browsers sometimes pack a packed file again
        data = _unpack(data, name, limit, error)
        _check_size(data, name, limit, error)
    return data


def plain_name(path: str | os.PathLike[str]) -> str:
    """Return a file's name without the suffix of its compression."""
    name = os.path.basename(path)
    return name.rpartition(".")[0] if name.lower().endswith(_PACKED_SUFFIXES) else name


def _read_past(file: Any, limit: int) -> bytes:
    """Read to the end, or to just past a limit; a single read would allocate all of it."""
    data = io.BytesIO()
    while data.tell() <= limit and (chunk := file.read(1 << 20)):
        data.write(chunk)
    return data.getvalue()


def _check_size(data: bytes, name: str, limit: int, error: type[EHTBError]) -> None:
    if len(data) > limit:
        raise (StructureLimitError if error is StructureError else error)(
            f"{name} is past the limit on file size, {limit / 1e6:g} MB after unpacking. "
            "Check that it is the right file, or remove the parts that are not needed."
        )


def _unpack(data: bytes, name: str, limit: int, error: type[EHTBError]) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if data.startswith(magic):
            try:
                with unpacker(io.BytesIO(data)) as file:
                    return _read_past(file, limit)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as cause:
                raise error(
                    f"{name} is a compressed file that is cut short or damaged ({cause}). "
                    "Download or pack it again."
                ) from cause
    return data


def decode(data: bytes, name: str, *, error: type[EHTBError] = StructureError) -> str:
    """Return bytes as text: UTF-8, UTF-16 or UTF-32, or else a legacy Western code page."""
    for magic, advice in _NOT_TEXT.items():
        if data.startswith(magic):
            raise error(f"{name} is {advice}.")
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError as cause:
            raise error(
                f"{name} starts as {wide.upper()} text but is cut short or damaged at byte "
                f"{cause.start}. Save it again, as UTF-8."
            ) from cause
    else:
        text = _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise error(f"{name} holds binary data, not text. Check that it is the right file.")
    for old, new in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_narrow(data: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def plain_typography(text: str) -> str:
    """Return text with a word processor's dashes, quotation marks and spaces as plain ones."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)
