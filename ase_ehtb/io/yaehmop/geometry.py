"""The atoms and lattice of a YAeHMOP input, from any of its three kinds of coordinates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from ase.geometry import cellpar_to_cell

from ase_ehtb.io.yaehmop.sections import Line, Section

_VARIABLE = 1000  # a coordinate of n times this is the Walsh variable n
_ON_A_LINE = 1e-7
_Z_ROW = "atom, distance, atom, angle, atom, dihedral angle"


@dataclass(frozen=True, eq=False)
class Geometry:
    """Every entry of the Geometry section in the order of its numbers, dummy atoms too."""

    lines: list[Line]
    labels: list[str]
    positions: np.ndarray  # (entry, 3), Å
    lattice: np.ndarray  # (dimension, 3), Å; as many entries at the end only mark its vectors
    varies: bool  # whether a Walsh variable was used


def walsh_steps(section: Section) -> np.ndarray:
    """Return the values (step, variable) of a Walsh section."""
    what = "the numbers of variables and of steps"
    count, steps = section.line(0, what).integers(what, 2, high=10_000)
    columns = []
    for index in range(count):
        line = section.line(1 + index, f"the values of variable {index + 1}")
        if line.text.startswith("!"):
            first, last, *_ = line.numbers("a first and a last value, as in !1.0,2.0", 2)
            columns.append(np.linspace(first, last, steps))
        else:
            columns.append(np.array(line.numbers(f"{steps} values with commas", steps)[:steps]))
    return np.column_stack(columns)


class _Variables:
    """Puts one step's values in the place of 1000, 2000 and so on."""

    def __init__(self, values: Sequence[float]) -> None:
        self.values, self.used = values, False

    def fill(self, line: Line, numbers: Sequence[float]) -> list[float]:
        which = [int(abs(number) // _VARIABLE) for number in numbers]
        if max(which, default=0) > len(self.values):
            raise line.error(f"It uses Walsh variable {max(which)}, which no Walsh section gives.")
        self.used |= any(which)
        return [self.values[n - 1] if n else number for n, number in zip(which, numbers)]


def read_geometry(sections: Mapping[str, Section], walsh: Sequence[float]) -> Geometry:
    """Return the geometry at these values of the Walsh variables."""
    section, variables = sections["Geometry"], _Variables(walsh)
    lines, kind = section.counted(0, "atoms"), section.head.text.upper()
    if len(section.body) > 1 + len(lines):
        raise section.body[1 + len(lines)].error(
            f"Line {section.body[0].number} announces only {len(lines)} atoms. Correct that "
            "number, add a keyword that is missing, or put a semicolon before this line."
        )
    numbered = int(lines[0].text[0].isdigit())
    entries: dict[int, Line] = {}
    for place, line in enumerate(lines, start=1):
        number = line.integers("the atom's number", high=len(lines))[0] if numbered else place
        if entries.setdefault(number, line) is not line:
            raise line.error(f"Line {entries[number].number} has this atom's number already.")
        if not re.match(r"\S+ " * numbered + "[A-Za-z*&]", line.text):
            raise line.error("Expected an element's symbol, * or & before the coordinates.")
    if re.search("Z[ -]?MATRIX", kind):
        places = _from_z_matrix(entries, 1 + numbered, variables)
    else:
        places = {
            number: np.array(variables.fill(line, line.numbers("x, y and z", 3, 1 + numbered)[:3]))
            for number, line in entries.items()
        }
    lines = [entries[number] for number in sorted(entries)]
    positions = np.array([places[number] for number in sorted(entries)])
    if "CRYSTALLO" in kind:
        if "Crystal Spec" not in sections:
            raise section.head.error("Crystallographic coordinates need a Crystal Spec section.")
        positions = positions @ _crystal_axes(sections["Crystal Spec"], positions, variables)
    labels = [line.text.split()[numbered] for line in lines]
    return Geometry(lines, labels, positions, _lattice(sections, positions), variables.used)


def _from_z_matrix(
    entries: Mapping[int, Line], skip: int, variables: _Variables
) -> dict[int, np.ndarray]:
    """Put the first atom at the origin, the second on z, and the first one off z towards x."""
    places: dict[int, np.ndarray] = {}
    for number, line in entries.items():
        flat = all(np.abs(place[:2]).max() < _ON_A_LINE for place in places.values())
        count = min(len(places), 2 if flat else 3)
        what = ", ".join(_Z_ROW.split(", ")[: 2 * count])
        row = line.numbers(f"after the label: {what}", 2 * count, skip)[: 2 * count]
        if len(set(row[::2]) & places.keys()) < count:
            raise line.error("It must refer to different atoms, each from an earlier line.")
        around, values = [places[int(n)] for n in row[::2]], variables.fill(line, row[1::2])
        if flat and count and values[0] < 0:
            raise line.error(
                f"The distance is {values[0]:g} Å. While the atoms before it lie on one line, "
                "YAeHMOP misplaces those that follow a negative distance. Give a positive one."
            )
        if count < 2:
            places[number] = np.array([0.0, 0.0, values[0] if count else 0.0])
            continue
        angle, turn = np.radians([*values, 0.0][1:3])
        axis = _unit(line, around[0] - around[1])
        towards = np.eye(3)[0] if flat else around[2] - around[1]
        offset = -np.cos(angle) * axis
        if abs(np.sin(angle)) > _ON_A_LINE:
            side = _unit(line, towards - (towards @ axis) * axis)
            offset += np.sin(angle) * (np.cos(turn) * side + np.sin(turn) * np.cross(axis, side))
        places[number] = around[0] + values[0] * offset
    return places


def _unit(line: Line, vector: np.ndarray) -> np.ndarray:
    if (length := np.linalg.norm(vector)) < _ON_A_LINE:
        raise line.error("The atoms that it refers to lie on one line. Add a dummy atom (&).")
    return vector / length


def _crystal_axes(section: Section, fractions: np.ndarray, variables: _Variables) -> np.ndarray:
    needed = 1 + int(np.flatnonzero(fractions.any(axis=0)).max(initial=0))
    first, second = section.line(0, "the lengths"), section.line(1, "the angles")
    lengths = variables.fill(first, [*first.numbers("a, b and c", needed)[:needed], 1, 1][:3])
    angles = variables.fill(second, second.numbers("α, β and γ", 3)[:3])
    if min(lengths) <= 0:
        raise first.error("The lengths must be positive.")
    cosines = np.cos(np.radians(angles))
    if 1 - cosines @ cosines + 2 * cosines.prod() < 1e-9:
        raise second.error("No cell has these angles.")
    return cellpar_to_cell([*lengths, *angles])


def _lattice(sections: Mapping[str, Section], positions: np.ndarray) -> np.ndarray:
    if (section := sections.get("Lattice")) is None:
        for name in ("Band", "K Points", "K Points Auto"):
            if name in sections and "Molecular" not in sections:
                raise sections[name].head.error("It needs a Lattice section, and there is none.")
        return np.zeros((0, 3))
    if "Molecular" in sections:
        raise section.head.error("A Molecular input has no lattice. Remove one of the two.")
    what, count = "the number of dimensions", len(positions)
    (dimensions,) = section.line(0, what).integers(what, high=3)
    vectors, ends = [], set(range(max(2, count - dimensions + 1), count + 1))
    for index in range(dimensions):  # the line before them limits YAeHMOP's lattice sums
        what = f"the two atoms of lattice vector {index + 1}"
        start, end = (line := section.line(2 + index, what)).integers(what, 2, high=count)
        if end not in ends or start == end:
            raise line.error(f"Each vector must end on its own of the last {dimensions} atoms.")
        ends.remove(end)
        vectors.append(positions[max(start, end) - 1] - positions[min(start, end) - 1])
    return np.array(vectors)
