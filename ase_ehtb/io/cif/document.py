"""CIF syntax: from text to blocks of values, with one spelling for each tag."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from gemmi import cif

from ase_ehtb.errors import StructureError, suggest
from ase_ehtb.io.text import StructureLimitError, plain_typography

MAX_VALUES = 5_000_000
"""The most values parsed, beside reflection lists, powder patterns and text fields."""

_COORDINATES = [f"_atom_site_{kind}_{axis}" for kind in ("fract", "cartn") for axis in "xyz"]
_FLAGS = re.IGNORECASE | re.MULTILINE
_HEADER = re.compile(r"^[ \t]*data_(?=\S*[ \t]*(?:$|[#_]|loop_))", _FLAGS)
_LOOSE_HEADER = re.compile(r"^([ \t]*data_)(.*)$", _FLAGS)
_FIRST_ITEM = re.compile(r"^[ \t]*(?:_[a-z]|loop_)", _FLAGS)
_MEASUREMENTS = re.compile(r"\n[ \t]*loop_\s+_(?:refln|diffrn_refln|twin_refln|pd_)", re.I)
# Loops of magnetic CIFs that hold CIF 2 lists or free text, and that are not needed
_ANNOTATIONS = re.compile(
    r"^loop_\s++_(?:irrep_|\w+_propagation_vector).*+(?:\n_.*+)*+"
    r"(?:\n(?![ \t]*(?:[_;]|loop_|data_)).*+)*+",
    _FLAGS,
)
_END_OF_TAGS = re.compile(r"\n[ \t]*[^_\s]")
_END_OF_LOOP = re.compile(r"\n(?:;|[ \t]*+(?:_|loop_|data_|save_))", re.I)
_TERM = r"(?:[-+ \d./]*[xyz]){1,3}[-+ \d./]*"
_BARE_OPERATION = re.compile(rf"([ \t]*(?:\d+[ \t]+)?)({_TERM},{_TERM},{_TERM})", re.I)
_BARE_IDENTITY = re.compile(r"\n[ \t\d]*+\+?x[ \t]*,[ \t]+\+?y", re.I)
_PAIR = re.compile(r"([ \t]*_\S+[ \t]+)(\S.*)")
_ONE_VALUE = re.compile(r"""(?:'(?:[^']|'(?=\S))*'|"(?:[^"]|"(?=\S))*"|[^\s'"][!-~]*)(?:\s+#.*)?""")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)(?:\([\d.]*\))?", re.I | re.A)
_FRACTION = re.compile(r"([-+]?\d{1,9})/([1-9]\d{0,8})", re.A)


class Block:
    """One data block. Tags are in lower case with `_` for `.`; a value is a one-row loop."""

    def __init__(self, block: Any) -> None:
        self.name: str = block.name.strip()
        self._block = block
        self._places: dict[str, list[tuple[Any, int]]] = {}
        for item in block:
            tags = item.loop.tags if item.loop is not None else (item.pair or ())[:1]
            for index, tag in enumerate(tags):
                self._places.setdefault(tag.lower().replace(".", "_"), []).append((item, index))

    def __contains__(self, tag: str) -> bool:
        return tag in self._places

    def tags(self) -> Iterator[str]:
        """Yield every tag."""
        return iter(self._places)

    def rows(self, tag: str) -> int:
        """Return how many values a tag has, without reading them."""
        loops = [item.loop for item, _ in self._places.get(tag, [])]
        return max((1 if loop is None else loop.length() for loop in loops), default=0)

    def line(self, tag: str) -> int:
        """Return the line on which a tag, or its loop, begins."""
        return self._places[tag][0][0].line_number

    def column(self, *tags: str) -> list[str | None]:
        """Return the values of the first of these tags that has any; `?` and `.` are None."""
        for tag in tags:
            places = self._places.get(tag, [])
            found = [values for place in places if any(values := _values(*place))]
            if any(values != found[0] for values in found[1:]):
                lines = " and ".join(str(item.line_number) for item, _ in places[:5])
                raise StructureError(
                    f"{tag} is given more than once, with different values (lines {lines}). "
                    "Keep one, or start each structure with its own data_ line."
                )
            if found:
                return found[0]
        return []

    def has_values(self, tag: str) -> bool:
        """Tell whether a tag has any value but `?` and `.`."""
        places = self._places.get(tag, [])
        return any(not cif.is_null(value) for place in places for value in _raw(*place))

    def dots(self, tag: str) -> list[bool]:
        """Tell for each of a tag's values whether it is `.`, which `column` does not show."""
        return [value == "." for value in _raw(*self._places[tag][0])] if tag in self else []

    def text(self, *tags: str) -> str | None:
        """Return the single value of the first of these tags that has one."""
        return next((value for value in self.column(*tags) if value), None)

    def number(self, tag: str) -> float | None:
        """Return a tag's value as a number, or None if it is absent."""
        text = self.text(tag)
        return None if text is None else parse_number(text, f"{tag} (line {self.line(tag)})")

    def hint(self, tag: str) -> float | None:
        """Return a positive number that only serves as a cross-check, or None if it is unusable."""
        try:
            value = self.number(tag)
        except StructureError:
            return None
        return value if value and value > 0 else None


def _raw(item: Any, index: int) -> Iterator[str]:
    loop = item.loop
    if loop is None:
        return iter([item.pair[1]])
    return (loop[row, index] for row in range(loop.length()))


def _values(item: Any, index: int) -> list[str | None]:
    raw = _raw(item, index)
    texts = (plain_typography(cif.as_string(value)).strip() if value else "" for value in raw)
    return [None if text in ("", "?", ".") else text for text in texts]


def parse_number(text: str, what: str) -> float:
    """Read `0.25`, `0.2568(2)` or `1/3`; `what` says where the text stands."""
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    if len(text) < 100 and (number := _NUMBER.fullmatch(text)):
        value = float(number[1].lower().replace("d", "e"))
        if abs(value) < 1e9:
            return value
    advice = "Write a decimal point, not a comma" if "," in text else "Correct it"
    raise StructureError(f"{what} is {text[:40]!r}, which is not a usable number. {advice}.")


def structure_block(text: str, wanted: str | int | None) -> Block:
    """Return the block that holds the structure, or the `wanted` one of several."""
    blocks = [Block(block) for block in _parse(text)]
    found = [block for block in blocks if any(map(block.has_values, _COORDINATES))]
    if not found:
        raise StructureError(
            "There are no atoms: no block has atom sites with coordinates (_atom_site_fract_x). "
            "The file may be cut short, or hold only a cell or reflections. Fetch the full CIF."
        )
    names = [block.name for block in found]
    if wanted is None and len(found) == 1:
        return found[0]
    listing = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    if wanted is None:
        raise StructureError(
            f"There are several structures, in the blocks {listing}. "
            f"Choose one with block={names[0]!r} (--block), or by its index from 0."
        )
    key = str(wanted).strip().lower()
    named = [block for block in found if key in (block.name.lower(), f"data_{block.name.lower()}")]
    if isinstance(wanted, str) and len(named) == 1:
        return named[0]
    if re.fullmatch(r"-?\d{1,9}", key) and -len(found) <= int(key) < len(found):
        return found[int(key)]
    if len(named) > 1:
        raise StructureError(f"Several blocks are named {wanted!r}. Give block= an index from 0.")
    raise StructureError(
        f"No structure is in a block {wanted!r}; the blocks with one are {listing}. "
        f"{suggest(wanted, names[:20])}"
    )


def _parse(text: str) -> Any:
    text = _without_measurements(_from_header(text))
    _check_size(text)
    if not _BARE_IDENTITY.search(text):  # which would parse, as three values
        with contextlib.suppress(ValueError, RuntimeError):
            return cif.read_string(text, check_level=0)
    text = _mended(_ANNOTATIONS.sub(lambda loop: "\n" * loop[0].count("\n"), text))
    try:
        return cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError) as error:
        raise StructureError(_syntax_message(str(error), text)) from None


def _from_header(text: str) -> str:
    """Blank out whatever precedes the first block, keeping the line numbers."""
    header, item = _HEADER.search(text), _FIRST_ITEM.search(text)
    if header is None and item is not None:
        header = _LOOSE_HEADER.search(text, 0, item.start())
    if first := header or item:
        start = first.start()
        return "\n" * text.count("\n", 0, start) + ("" if header else "data_ ") + text[start:]
    raise StructureError(
        "This is not a CIF: it has no data_ line and no tags. If it is a saved web page, "
        "download the file itself."
    )


def _without_measurements(text: str) -> str:
    """Blank out reflection lists and powder patterns, which would take gigabytes to parse."""
    kept, done = [], 0
    while start := _MEASUREMENTS.search(text, done):
        body = _END_OF_TAGS.search(text, start.end())
        end = _END_OF_LOOP.search(text, body.start()) if body else None
        stop = end.start() if end else len(text)
        if stop - start.start() < 100_000:
            kept.append(text[done:stop])
        else:
            kept += [text[done : start.start()], "\n" * text.count("\n", start.start(), stop)]
        done = stop
    return "".join([*kept, text[done:]]) if kept else text


def _check_size(text: str) -> None:
    if len(text) < 2 * MAX_VALUES:
        return
    values = 0
    for part in text.split("\n;", 100_000)[::2]:  # the parts outside text fields
        for start in range(0, len(part), 1_000_000):
            chunk = part[start : start + 1_000_000]
            values += len(re.sub(r"#.*", "", chunk).split())
            if values > MAX_VALUES:
                raise StructureLimitError(
                    f"The file is past the limit of {MAX_VALUES} values outside reflection "
                    "lists. It has too many atoms, or long tables that should be removed."
                )


def _mended(text: str) -> str:
    """Undo what typing and word processors do to CIF syntax, line for line."""
    lines, in_field = text.split("\n"), False
    for index, line in enumerate(lines):
        if line.startswith(";"):
            in_field = not in_field
        elif line and not in_field and len(line) < 2048:
            _join_quotation(lines, index)
            lines[index] = _mended_line(plain_typography(lines[index]).rstrip())
    return "\n".join(lines)


def _join_quotation(lines: list[str], start: int) -> None:
    """Put a quoted value that runs over several lines, as in old ICSD exports, on its first."""
    if not re.fullmatch(r"[ \t]*_\S+[ \t]+'[^']*", lines[start]):
        return
    for end in range(start + 1, min(start + 20, len(lines))):
        if re.match(r"\s*(_|;|loop_|data_)", lines[end], re.I):
            return
        if lines[end].rstrip().endswith("'"):
            parts = lines[start : end + 1]
            lines[start : end + 1] = [" ".join(parts)[:2000], *[""] * (end - start)]
            return


def _mended_line(line: str) -> str:
    if (pair := _PAIR.fullmatch(line)) and not re.search(r"\s_[a-zA-Z]", pair[2]):
        value = pair[2]
        if not _ONE_VALUE.fullmatch(value) or not (value.isascii() or value[0] in "'\""):
            value = re.sub(r"\s+#.*", "", value).strip("'\"").replace('"', "'")
            return f'{pair[1]}"{value}"'
    elif operation := _BARE_OPERATION.fullmatch(line):
        return f"{operation[1]}'{operation[2]}'"
    elif (header := _LOOSE_HEADER.match(line)) and not re.search(r"\s(_|loop_|#)", line):
        return header[1] + re.sub(r"[^!-~]", "_", header[2].strip())
    elif not line.isascii() and not re.search("['\"#]", line):
        return " ".join(word if word.isascii() else f"'{word}'" for word in line.split())
    return line


def _syntax_message(report: str, text: str) -> str:
    match = re.match(r"[a-z]+:(\d+)(?::\d+(?:\(\d+\))?)?:? ?(.*)", report, re.DOTALL)
    if match is None:
        return f"The CIF syntax is broken: {report[:200]}. Correct the file, or download it again."
    number, reason = int(match[1]), match[2][:200]
    line = "".join(text.split("\n", number)[number - 1 : number]).strip()[:60]
    if "Wrong number of values" in reason:
        reason += "; a row is incomplete, or a value with spaces lacks its quotes"
    return (
        f"The CIF syntax is broken at line {number} ({line!r}): {reason}. The file may be cut "
        "short (truncated). Correct it, or download it again."
    )
