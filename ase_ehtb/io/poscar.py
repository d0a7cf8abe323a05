"""POSCAR files, put into the form that ASE's reader expects."""

import itertools
import re

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.text import FLOAT, VECTOR

POSCAR = re.compile(rf".*\n[ \t]*{FLOAT}.*\n(?:{VECTOR}){{3}}")

# After the coordinates and any flags of selective dynamics: O, O2-, "! Ti1" or Ti_sv.
_LABEL = re.compile(r"\s*(?:[-+.\deEdD]+[\s!#]+){3}(?:(?:[TF]\b[\s!#]*){3})?+([A-Za-z]+)")


def prepared_poscar(text: str, notes: list[str]) -> str:
    """Return a POSCAR that names its elements, and whose counts fit its rows."""
    lines = text.rstrip().split("\n")
    while len(lines) > 1 and not lines[0].strip() and not re.match(rf"\s*{FLOAT}", lines[1]):
        del lines[0]  # the title may be blank, but lines above it may not exist
    if lines and POSCAR.match("\n" + "\n".join(lines[:5]) + "\n") and len(lines[1].split()) > 2:
        lines.insert(0, "")  # the blank title was trimmed away
    if len(lines) < 8:
        raise StructureError("The POSCAR is cut short before its atoms. Copy it again.")
    _unwrap_species(lines)
    rows = [re.split("[!#]", line)[0].split() for line in lines[5:7]]
    if rows[0] and rows[0][0].isdecimal():
        lines.insert(5, _unnamed_elements(lines, [*map(int, rows[0])], notes))
        rows = [lines[5].split(), rows[0]]
    names = [element_named(re.split(r"[^A-Za-z]", word)[0]) for word in rows[0]]
    if not all(names) or len(names) != len(rows[1]) or not all(map(str.isdecimal, rows[1])):
        raise StructureError(
            f"Lines 6 and 7 of the POSCAR ({lines[5][:40]!r}, {lines[6][:40]!r}) should name the "
            "elements and give the number of atoms of each. Correct them."
        )
    count = sum(map(int, rows[1]))
    check_atom_count(count)
    lines[0], lines[5], lines[6] = "", " ".join(map(str, names)), " ".join(rows[1])
    mode = 8 if lines[7].strip()[:1] in ("s", "S") else 7
    _check_poscar_rows(lines, mode, count)
    listed = [name for name, n in zip(names, rows[1]) for _ in range(int(n))]
    for at, (name, own) in enumerate(zip(listed, _row_elements(lines[mode + 1 :], count))):
        if name != own:
            notes.append(
                f"Atom {at} is read as {name}, as line 6 says, though its row names {own}. If the "
                "rows are right, correct lines 6 and 7."
            )
            break
    return "\n".join(lines[: mode + 1 + count]) + "\n"


def _unwrap_species(lines: list[str]) -> None:
    """Join the lines of names, and those of counts, which VASP breaks after 20 entries."""
    words = [line.split() for line in lines[5:]]
    n = len(list(itertools.takewhile(lambda row: row and row[0][0].isalpha(), words)))
    if 1 < n < len(words) / 2 and len(words[0]) == len(words[n]) == 20:
        lines[5 : 5 + 2 * n] = [" ".join(lines[5 + at : 5 + at + n]) for at in (0, n)]


def _check_poscar_rows(lines: list[str], mode: int, count: int) -> None:
    word = "".join(lines[mode : mode + 1]).strip()
    if word[:1].lower() not in ("d", "f", "c", "k"):
        raise StructureError(f"Line {mode + 1} ({word[:40]!r}) should be Direct or Cartesian.")
    rows = itertools.takewhile(lambda line: re.match(VECTOR, line + "\n"), lines[mode + 1 :])
    if (found := len(list(rows))) != count:
        at = mode + 1 + min(found, count)
        raise StructureError(
            f"The POSCAR announces {count} atoms, but has {found} rows of three coordinates; see "
            f"line {at + 1} ({''.join(lines[at : at + 1])[:60]!r}). It is cut short, a number "
            "is mistyped, or the counts are wrong."
        )


def _row_elements(rows: list[str], count: int) -> list[str]:
    """Return the elements written after the coordinates, or none unless each row has one."""
    labels = (_LABEL.match(row) for row in rows[:count])
    names = [name for label in labels if label and (name := element_named(label[1]))]
    return names if len(names) == count else []


def _unnamed_elements(lines: list[str], counts: list[int], notes: list[str]) -> str:
    """Return the line of elements that VASP 4 does without, from the rows or else the title."""
    advice = "Add a line with their symbols above the line with the numbers of atoms."
    check_atom_count(sum(counts))
    first = 8 if lines[6].strip()[:1] in ("s", "S") else 7
    if labels := _row_elements(lines[first:], sum(counts)):
        ends = itertools.pairwise([0, *itertools.accumulate(counts)])
        groups = [set(labels[start:end]) for start, end in ends]
        if any(len(group) != 1 for group in groups):
            raise StructureError(f"The elements in the rows do not fit the counts. {advice}")
        return " ".join(group.pop() for group in groups)
    title = lines[0]
    parts = re.findall(r"([A-Z][a-z]?)(\d*)", title)
    if len(parts) != len(counts) or not re.fullmatch(r"(?:\s*[A-Z][a-z]?\d*)+\s*", title):
        raise StructureError(f"This POSCAR does not name its elements. {advice}")
    amounts = [int(amount or 1) for _, amount in parts]
    said, found = [n * sum(counts) for n in amounts], [n * sum(amounts) for n in counts]
    if said != found and sorted(said) == sorted(found):
        raise StructureError(
            f"This POSCAR does not name its elements, and its counts show that they are not in "
            f"the order of its title, {title.strip()}. {advice}"
        )
    names = " ".join(name for name, _ in parts)
    notes.append(f"The POSCAR does not name its elements; {names} come from its title.")
    return names
