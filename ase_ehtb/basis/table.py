"""The parameter table: one row per shell, as CSV text or as plain dictionaries."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ase.data import chemical_symbols

from ase_ehtb.basis.environment import RESPONSES
from ase_ehtb.basis.shells import LETTERS, Element, Shell
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.io.files import csv_cell

FORMAT = 1
REQUIRED = ("element", "valence_electrons", "n", "l", "hii_eV", "zeta1")
# Optional columns, and the fields that they fill.
OF_SHELL = {"k_constant": "k_constant", "shift_eV": "shift"}
OF_SHELL |= {"ionic_shift_eV": "ionic_shift", "decay_A": "decay"}
OF_SHELL |= {"hubbard_eV": "hubbard", "occupation": "occupation"}
OF_SHELL |= {"stoner_eV": "stoner", "soc_eV": "soc"}
OF_ELEMENT = {"electronegativity": "electronegativity", "radius_A": "radius"}
_TRAITS = ("gives", "takes", "needs_soc")
OF_ELEMENT |= {name: name for name in _TRAITS}
COLUMNS = (
    *(*REQUIRED, "c1", "zeta2", "c2", *OF_SHELL, "hubbard_with"),
    *(*OF_ELEMENT, *RESPONSES, "note"),
)
SETTINGS = ("format", "k_constant", "weighted", "self_consistent")

Row = dict[str, Any]

_OPEN_CELL = re.compile(r'(?:^|[,;\t| ])"')
_ROW = re.compile(r'[ "]*[A-Za-z]{1,2}\d*(?:[,;\t| "]+\d[\d.]*){2}[,;\t| "]+[spdfSPDF0-3]\b')


def element_symbol(text: Any) -> str:
    """Return a chemical symbol in its usual case, or a variant's name: a symbol and a tag."""
    name = str(text).strip().capitalize()
    match = re.fullmatch(r"([A-Za-z]+)([1-9][0-9]{0,8})?", name)
    if not match or match[1] not in chemical_symbols[1:]:
        raise ParameterError(
            f"{text!r} is not the symbol of an element, nor a symbol and a tag from 1, as in O1."
        )
    return name


def element_of(name: str) -> str:
    """Return the chemical symbol of an element or variant."""
    return name.rstrip("0123456789")


def angular_momentum(text: Any) -> int:
    """Return l for "d", "D" or 2."""
    word = str(text).strip().lower()
    for l, letter in enumerate(LETTERS):
        if word in (letter, str(l), f"{l}.0", f"{l},0"):
            return l
    raise ParameterError(f"l must be s, p, d or f, not {text!r}.")


def _number(row: Mapping[str, Any], column: str) -> float | None:
    value = row.get(column)
    if not isinstance(value, str):
        return value
    text = value.strip().lstrip("'").replace("−", "-").replace("–", "-").replace(",", ".")
    if text.lower() in ("", "-", "na", "n/a", "none", "null") or (
        text.lower() == "nan" and column not in REQUIRED
    ):
        return None
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise ParameterError(f"{column} must be a number, not {value!r}.")
    return float(text)


def _required(row: Mapping[str, Any], column: str) -> float:
    value = _number(row, column)
    if value is None:
        raise ParameterError(f"{column} has no value.")
    return value


def shell_from_row(row: Mapping[str, Any]) -> Shell:
    """Return the shell that a row describes."""
    n: Any = _required(row, "n")
    c1, zeta2, c2 = (_number(row, column) for column in ("c1", "zeta2", "c2"))
    exponents, coefficients = [_required(row, "zeta1")], [1.0 if c1 is None else c1]
    if zeta2 or c2:
        if zeta2 is None or c1 is None or c2 is None:
            raise ParameterError("A double-ζ shell needs all of zeta1, c1, zeta2 and c2.")
        exponents.append(zeta2)
        coefficients.append(c2)
    responses = tuple(_number(row, column) or 0.0 for column in RESPONSES)
    return Shell(
        int(n) if isinstance(n, float) and n.is_integer() else n,
        angular_momentum(row.get("l")),
        _required(row, "hii_eV"),
        tuple(exponents),
        tuple(coefficients),
        responses=responses if any(responses) else (),
        hubbard_with=tuple(map(element_symbol, str(row.get("hubbard_with") or "").split())),
        **{field: _number(row, column) for column, field in OF_SHELL.items()},
    )


def shell_to_row(shell: Shell) -> Row:
    """Return a shell's columns; those that it does not use are `None`."""
    optional = {column: getattr(shell, field) for column, field in OF_SHELL.items()}
    optional |= {column: value for column, value in zip(RESPONSES, shell.responses) if value}
    optional |= {"hubbard_with": " ".join(shell.hubbard_with)} if shell.hubbard_with else {}
    zeta, c = (*shell.exponents, None), (*shell.coefficients, None)
    return {
        "n": shell.n,
        "l": LETTERS[shell.l],
        "hii_eV": shell.hii,
        "zeta1": zeta[0],
        "c1": c[0],
        "zeta2": zeta[1],
        "c2": c[1],
    } | optional


def elements_from_rows(rows: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, Element]:
    """Build elements from (place, row) pairs; an error names the place of the faulty row."""
    found: dict[str, tuple[str, float, str, list[Shell]]] = {}
    extras: dict[str, dict[str, Any]] = {}
    place = ""
    try:
        for place, row in rows:
            symbol = element_symbol(row.get("element"))
            electrons = _required(row, "valence_electrons")
            note = str(row.get("note") or "").lstrip("'")
            _, earlier, _, shells = found.setdefault(symbol, (place, electrons, note, []))
            if electrons != earlier:
                raise ParameterError(
                    f"{symbol} has {electrons:g} valence electrons here and {earlier:g} above."
                )
            shells.append(shell_from_row(row))
            own = extras.setdefault(symbol, {})
            for column, field in OF_ELEMENT.items():
                value = _number(row, column)
                if value is not None and own.setdefault(field, value) != value:
                    raise ParameterError(
                        f"{symbol} has the {column} {value:g} here and {own[field]:g} above."
                    )
        elements = {}
        for symbol, (first, electrons, note, shells) in found.items():
            place = f"{first} ({symbol})"
            elements[symbol] = Element(electrons, tuple(shells), note, **extras[symbol])
    except ParameterError as error:
        raise ParameterError(f"{place}: {error}") from None
    return elements


def elements_to_rows(elements: Mapping[str, Element]) -> list[Row]:
    """Return one row for each shell."""
    return [
        {"element": symbol, "valence_electrons": element.valence_electrons}
        | shell_to_row(shell)
        | {
            column: value
            for column, field in OF_ELEMENT.items()
            if (value := getattr(element, field)) is not None or column not in _TRAITS
        }
        | {"note": element.note or None}
        for symbol, element in elements.items()
        for shell in element.shells
    ]


def parse_table(text: str, source: str) -> tuple[dict[str, Element], dict[str, Any]]:
    """Return the elements and the `# name = value` settings of a parameter file."""
    settings: dict[str, Any] = {}
    header: list[str] = []
    delimiter, rows = ",", []
    for number, line in _records(text):
        place = f"{source}, line {number}"
        if line.lstrip(" \t\"'").startswith("#"):
            settings |= setting(line, place)
        elif line.startswith("```"):  # copied with its Markdown fence
            continue
        elif not header:
            header, delimiter = _header(line, place)
        elif any(cells := _split(line, delimiter, place)):
            if any(cells[len(header) :]):
                raise ParameterError(
                    f"{place}: there are more values than columns. If commas separate the "
                    "columns, write numbers with a decimal point."
                )
            rows.append((place, _without_remarks(header, cells, place)))
    if not rows:
        raise ParameterError(
            f"{source} holds no parameters. It needs a header with the columns "
            f"{', '.join(COLUMNS[:9])}, and one row for each shell."
        )
    if settings.pop("format", FORMAT) > FORMAT:
        raise ParameterError(f"{source} comes from a newer ase_ehtb. Upgrade to read it.")
    return elements_from_rows(rows), settings


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, joined with those over which a quoted cell goes on.

    A stray quotation mark must not swallow rows, so a cell ends before a line that is like one.
    """
    lines, at = text.split("\n"), 0
    while at < len(lines):
        end = at + 1
        if _OPEN_CELL.search(lines[at]) and lines[at].count('"') % 2 and "#" not in lines[at][:2]:
            for last in range(at + 1, len(lines)):
                if _ROW.match(lines[last]):
                    break
                if lines[last].count('"') % 2:
                    end = last + 1
                    break
        yield at + 1, "\n".join(lines[at:end])
        at = end


def _split(line: str, delimiter: str, place: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ParameterError(f"{place} is not a line of CSV: {error}.") from None
    return [cell.strip() for cell in cells]


def _header(line: str, place: str) -> tuple[list[str], str]:
    """Return the columns and the delimiter if this line is the header, else no columns."""
    known = {_letters(column): column for column in COLUMNS}
    for delimiter in ",;\t| ":
        names = _split(line, delimiter, place)
        cells = [_letters(name) for name in names]
        if "element" not in cells or sum(cell in known for cell in cells) < 3:
            continue
        for cell in filter(None, cells):
            if cell in known and cells.count(cell) > 1:
                raise ParameterError(f"{place}: the column {cell!r} stands twice.")
        header = [known.get(cell, cell and name) for cell, name in zip(cells, names)]
        if missing := [column for column in REQUIRED if column not in header]:
            advice = [_unknown(name) for name in header if name and name not in COLUMNS]
            raise ParameterError(
                " ".join([f"{place}: the header lacks {', '.join(missing)}.", *advice[:1]])
            )
        return header, delimiter
    return [], ","


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _unknown(name: str) -> str:
    return f"There is an unknown column {name!r}. {suggest(name, COLUMNS)}"


def _without_remarks(header: list[str], cells: list[str], place: str) -> dict[str, str]:
    """Pass over the user's own columns of text; one of numbers may be a misspelt parameter."""
    for name, cell in zip(header, cells):
        if name and name not in COLUMNS and re.fullmatch(r"[-−–+']*[.,]?\d[\d.,eE+-]*", cell):
            raise ParameterError(f"{place}: {_unknown(name)} If it is no parameter, delete it.")
    return {name: cell for name, cell in zip(header, cells) if name in COLUMNS}


def setting(line: str, place: str) -> dict[str, Any]:
    """Read a comment of the form `# name = value`; any other comment is prose."""
    match = re.fullmatch(r"""[\s"']*#\s*(\w+)\s*=\s*(\S+?)[\s",;]*""", line)
    if not match:
        return {}
    name, value = match[1].lower(), match[2].lower()
    if name not in SETTINGS:
        raise ParameterError(f"{place}: unknown setting {name!r}. {suggest(name, SETTINGS)}")
    if name in ("weighted", "self_consistent"):
        if value not in ("true", "false"):
            raise ParameterError(f"{place}: {name} must be true or false, not {value!r}.")
        return {name: value == "true"}
    try:
        return {name: _required({name: value}, name)}
    except ParameterError as error:
        raise ParameterError(f"{place}: {error}") from None


def format_table(elements: Mapping[str, Element], settings: Mapping[str, Any]) -> str:
    """Return the text of a parameter file that `parse_table` reads back exactly."""
    rows = elements_to_rows(elements)
    used = [c for c in COLUMNS if c in COLUMNS[:9] or any(row.get(c) is not None for row in rows)]
    text = io.StringIO()
    for name, value in {"format": FORMAT, **settings}.items():
        text.write(f"# {name} = {str(value).lower()}\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(used)
    for row in rows:
        writer.writerow([csv_cell(row[c]) if c == "note" else row.get(c) for c in used])
    return text.getvalue()
