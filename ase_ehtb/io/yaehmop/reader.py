"""From the text of a YAeHMOP input to Atoms, and the calculator's keywords that it states."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.errors import ParameterError, StructureError
from ase_ehtb.io.formats import check_atoms
from ase_ehtb.io.yaehmop.geometry import Geometry, read_geometry, walsh_steps
from ase_ehtb.io.yaehmop.kpoints import read_kpts, read_path
from ase_ehtb.io.yaehmop.parameters import basis_for, read_kinds
from ase_ehtb.io.yaehmop.sections import Line, Section, split_sections
from ase_ehtb.structure.checks import COINCIDENT
from ase_ehtb.structure.neighbors import find_pairs

KEYWORDS = "yaehmop_keywords"  # in `atoms.info`, until a calculator takes them
WALSH_VALUE = "walsh_value"  # in `atoms.info`: the first variable's, at this step
NOT_ACTED_ON = "These sections are not acted on"

_OTHER_COMMANDS = {
    "COOP": "`ehtb coop` or `ehtb cohp`",
    "FMO": "`ehtb fragments`",
    "FCO": "`ehtb fragments`",
    "Walsh": "`ehtb walsh`",
    "Projected DOS": "`ehtb run --by orbital`",
    "Symmetry": "`ehtb characters`",
    "MO Print": "`ehtb orbital`",
    "Print": "`ehtb populations`",
    "Alternate Occups": "`ehtb run --charge`",
    "Dump": "calc.model.matrices in Python",
    "Moments": "no command",
    "Electrostatics": "no command",
    "Charge Iteration": "it changes the results; `ehtb run --self-consistent` has its own model",
    "Muller Iteration": "it changes the results; `ehtb run --self-consistent` has its own model",
    "Orbital Occupations": "it changes the results; `ehtb run --magmom` sets a spin state",
    "Zeta": "it changes the results; no command",
    "Zero Overlap": "it changes the results; no command",
}
_OTHER_COUNTS = {"Ne": 9, "Zn": 12, "Cd": 12, "Th": 0, "Pa": 0, "U": 0, "Np": 0}  # YAeHMOP's


def count_steps(text: str) -> int:
    """Return how many geometries an input has."""
    return len(_steps(split_sections(text)[0]))


def read_input(text: str, index: int | None) -> tuple[Atoms, list[str]]:
    """Return the atoms, or those of one Walsh step, and what the user must be told."""
    sections, stray = split_sections(text)
    if "Geom Frag" in sections:
        raise sections["Geom Frag"].head.error("It is not read. List all atoms under Geometry.")
    if stray and not (sections.keys() & {"Electrons", "Charge"} and "Geometry" in sections):
        raise stray[0].error("This is no keyword, and one that is needed is missing.")
    if "Geometry" not in sections:
        raise StructureError("The YAeHMOP input has no Geometry section after its title.")
    steps = _steps(sections)
    notes: list[str] = []
    if index is None and len(steps) > 1:
        raise sections["Walsh"].head.error(
            f"The file holds {len(steps)} geometries. Use `ehtb walsh FILE` for the diagram, or "
            f"choose one with --block (block= in Python), from 0 to {len(steps) - 1}."
        )
    if not -len(steps) <= (index or 0) < len(steps):
        raise StructureError(f"block={index} is past the file's {len(steps)} geometries.")
    try:
        geometry = read_geometry(sections, steps[index or 0].tolist())
    except StructureError as error:  # a line that is no keyword also ends the section before it
        hint = f" Line {stray[0].number} is not understood." if stray else ""
        raise StructureError(f"{error}{hint}") from None
    kinds = read_kinds(geometry, sections.get("Parameters"), notes)
    basis, tags = basis_for(list(kinds.values()))
    atoms = _atoms(geometry, {place: kind.symbol for place, kind in kinds.items()})
    if any(tags):
        atoms.set_tags(tags)
    try:
        valence = {p: (k.custom or basis[k.symbol]).valence_electrons for p, k in kinds.items()}
    except ParameterError as error:
        raise StructureError(str(error)) from None
    charge = _charge(sections, valence, {k.symbol for k in kinds.values() if not k.custom}, notes)
    if charge:
        atoms.set_initial_charges(np.full(len(atoms), charge / len(atoms)))

    keywords: dict[str, Any] = {"basis": basis} if basis.name != "classic" else {}
    keywords |= {"weighted": False} if "Nonweighted" in sections else {}
    keywords |= {"overlap": False} if "Diagwo" in sections else {}
    if "The Constant" in sections:
        keywords["k_constant"] = sections["The Constant"].value("the constant K")
    if atoms.pbc.any():
        if (kpts := read_kpts(sections, atoms)) is not None:
            keywords["kpts"] = kpts
        if "Band" in sections and (path := read_path(sections["Band"], atoms)):
            atoms.info["bandpath"] = path
    atoms.info[KEYWORDS] = keywords
    if geometry.varies:
        atoms.info[WALSH_VALUE] = float(steps[index or 0][0])
        del sections["Walsh"]
    return atoms, notes + _left_out(sections, stray, valence)


def _steps(sections: Mapping[str, Section]) -> np.ndarray:
    """Return the values (step, variable); a Walsh section that moves no atom has one step."""
    if not {"Walsh", "Geometry"} <= sections.keys():
        return np.zeros((1, 0))
    steps = walsh_steps(sections["Walsh"])
    return steps if read_geometry(sections, steps[0].tolist()).varies else steps[:1]


def _atoms(geometry: Geometry, symbols: Mapping[int, str]) -> Atoms:
    dimensions, places = len(geometry.lattice), list(symbols)
    cell = np.vstack([geometry.lattice, np.zeros((3 - dimensions, 3))])
    positions, pbc = geometry.positions[places], np.arange(3) < dimensions
    atoms = Atoms(list(symbols.values()), positions, cell=cell, pbc=pbc)
    if len(pairs := find_pairs(Atoms(positions=positions), COINCIDENT)):
        first, second = sorted((places[pairs.first[0]], places[pairs.second[0]]))
        raise geometry.lines[second].error(
            f"This atom lies on that of line {geometry.lines[first].number}. An atom has one "
            "shell of each l here, and a second atom cannot lend it more. Remove one."
        )
    check_atoms(atoms)
    return atoms


def _charge(
    sections: Mapping[str, Section], valence: Mapping[int, float], plain: set[str], notes: list[str]
) -> float:
    given = [name for name in ("Electrons", "Charge") if name in sections]
    name = max(given, key=lambda name: sections[name].head.number, default=None)
    if len(given) != 1:
        taken = f"the later one, {name}, counts" if given else "it is taken to be neutral"
        notes.append(f"The input should have either Electrons or Charge; {taken}.")
    if name == "Electrons":
        if (electrons := sections[name].value("the number of electrons")) < 0:
            raise sections[name].head.error("The number of electrons cannot be negative.")
        return sum(valence.values()) - electrons
    if other := [f"{s} {count}" for s, count in _OTHER_COUNTS.items() if s in plain]:
        notes.append(
            f"YAeHMOP's valence electrons ({', '.join(other)}) do not suit its shells, so the "
            "corrected counts are used. State Electrons to choose the total."
        )
    return sections[name].value("the charge") if name else 0.0


def _left_out(
    sections: Mapping[str, Section], stray: list[Line], valence: Mapping[int, float]
) -> list[str]:
    """Return one note on all sections and lines that have no effect, if there are any."""
    parts = []
    for name in filter(sections.__contains__, _OTHER_COMMANDS):
        flags = _fragment_flags(sections[name], valence) if name in ("FMO", "FCO") else ""
        parts.append(f"{name} ({f'`ehtb fragments {flags}`' if flags else _OTHER_COMMANDS[name]})")
    notes = [f"{NOT_ACTED_ON}: {'; '.join(parts)}."] if parts else []
    if stray:
        shown = "; ".join(f"line {line.number} ({line.text[:40]!r})" for line in stray[:5])
        more = f", and {len(stray) - 5} more" * (len(stray) > 5)
        notes.append(f"These lines belong to no section and are passed over: {shown}{more}.")
    return notes


def _fragment_flags(section: Section, valence: Mapping[int, float]) -> str:
    """Return the same fragments and charges as flags, which count real atoms from 0."""
    try:
        (count,) = section.line(0, "a count").integers("a count", high=len(section.body) - 2)
        electrons = section.body[1].numbers("electrons", count)
    except StructureError:
        return ""
    index, lists, charges = {place: n for n, place in enumerate(valence)}, [], []
    for line, held in zip(section.body[2 : 2 + count], electrons):
        spans = re.findall(r"(\d{1,9})(?: ?- ?(\d{1,9}))?", line.text)
        groups = [[p for p in valence if int(a) <= p + 1 <= int(b or a)] for a, b in spans]
        ends = [dict.fromkeys((index[own[0]], index[own[-1]])) for own in groups if own]
        lists.append(",".join("-".join(map(str, pair)) for pair in ends))
        charges.append(f"{sum(valence[p] for own in groups for p in own) - held:g}")
    return f"FILE --fragments {' '.join(lists)} --charges {' '.join(charges)}"
