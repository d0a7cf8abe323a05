"""The cell of a CIF, and the sets of operations that its symmetry entries may mean."""

import re
from dataclasses import dataclass
from typing import Any

import gemmi
import numpy as np

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.document import Block
from ase_ehtb.io.cif.operations import MAX_OPERATIONS, Operations
from ase_ehtb.io.cif.symbols import settings_of_number, settings_of_symbol, with_origin

MAX_STRAIN = 0.02
"""How much an operation may change the metric tensor."""

_ANGLES = {"alpha": (1, 2), "beta": (0, 2), "gamma": (0, 1)}
_LISTED = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_SYMBOL = (
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_name_h-m_full",
    "_space_group_name_h-m_ref",
    "_space_group_name_h-m",
)
_NUMBER = ("_space_group_it_number", "_symmetry_int_tables_number")


@dataclass(frozen=True, eq=False)
class Setting:
    """One reading of a file's symmetry."""

    name: str
    operations: Operations
    doubt: str | None = None  # a warning, should this reading be chosen


def read_metric(block: Block) -> np.ndarray:
    """Return the metric tensor in Å², from lengths and angles. An absent angle is 90°."""
    tags = [f"_cell_length_{axis}" for axis in "abc"]
    if absent := [tag for tag in tags if block.text(tag) is None]:
        raise StructureError(
            f"There is no complete unit cell: {', '.join(absent)} missing. Add the cell's "
            "lengths and angles; for a molecule, use an XYZ file."
        )
    lengths = np.array([block.number(tag) for tag in tags], dtype=float)
    cosines, sensible = np.eye(3), bool(np.all((lengths >= 0.5) & (lengths < 1e5)))
    for name, (i, j) in _ANGLES.items():
        angle = block.number(f"_cell_angle_{name}")
        if angle is not None and angle != 90:
            cosines[i, j] = cosines[j, i] = np.cos(np.radians(angle))
            sensible &= 0 < angle < 180
    if not sensible or np.linalg.det(cosines) < 1e-6:
        raise StructureError(
            f"The cell ({_cell_text(block)}) is impossible. Give lengths in Å and angles in "
            "degrees that enclose a volume."
        )
    return cosines * np.outer(lengths, lengths)


def _cell_text(block: Block) -> str:
    lengths = [f"{axis} = {block.text(f'_cell_length_{axis}')}" for axis in "abc"]
    angles = [f"{name} = {block.text(f'_cell_angle_{name}') or 'absent'}" for name in _ANGLES]
    return ", ".join(lengths + angles)


def read_settings(block: Block, metric: np.ndarray, magnetic: Operations | None) -> list[Setting]:
    """Return the readings of the symmetry that fit the cell; the atoms must decide among them.

    `magnetic` operations count first, then the listed ones, the Hall symbol, the H-M symbol and
    the number.
    """
    if magnetic is not None:
        settings = [Setting("the magnetic operations", magnetic)]
    elif (listed := _listed(block)) is not None:
        settings = _completed(listed, block, metric)
    else:
        settings = _declared(block, metric)
    fitting = [each for each in settings if each.operations.strain(metric) <= MAX_STRAIN]
    if not fitting:
        raise StructureError(
            f"The symmetry ({settings[0].name}) does not fit the cell ({_cell_text(block)}). "
            "Correct the cell or the space group."
        )
    _check_absent_angles(block, metric, fitting[0].operations)
    return fitting


def refuse_modulated(block: Block) -> None:
    """Refuse a structure with superspace symmetry, or with waves of displacements or moments."""
    waves = "_space_group_symop_(magn_)?ssg|_atom_site_(displace|moment)_(fourier|spe)"
    if any(re.match(waves, tag) and block.text(tag) for tag in block.tags()):
        raise StructureError(
            "This is a modulated (incommensurate) structure, with superspace symmetry and no "
            "periodic cell. Export the average structure or a commensurate supercell as a CIF."
        )


def _check_absent_angles(block: Block, metric: np.ndarray, operations: Operations) -> None:
    """Refuse to take 90° for an absent angle that the symmetry leaves free."""
    absent = [name for name in _ANGLES if block.text(f"_cell_angle_{name}") is None]
    if len(absent) == 3 and len(operations) == 1:
        return
    for name in absent:
        i, j = _ANGLES[name]
        shear = np.zeros((3, 3))
        shear[i, j] = shear[j, i] = 1
        if abs(operations.symmetrised(shear)[i, j]) > 1e-9:
            raise StructureError(
                f"The cell lacks _cell_angle_{name}, which its symmetry does not fix. Add it."
            )


def _listed(block: Block) -> Operations | None:
    tags = [tag for tag in _LISTED if tag in block]
    if any(block.rows(tag) > 5 * MAX_OPERATIONS for tag in tags):
        raise StructureError("Too many symmetry operations are listed. Keep those of one cell.")
    texts = [text for text in block.column(*tags) if text]
    return Operations.parse(texts) if texts else None


def _completed(listed: Operations, block: Block, metric: np.ndarray) -> list[Setting]:
    """Return the listed group, and the declared one too if the list is only a part of it."""
    try:
        declared = _declared(block, metric)
    except StructureError:
        declared = []
    declared = [each for each in declared if each.operations.strain(metric) <= MAX_STRAIN]
    if any(listed.keys == each.operations.keys for each in declared):
        return [Setting("the listed operations", listed)]
    larger = [
        Setting(
            each.name,
            each.operations,
            f"Only {len(listed)} of the {len(each.operations)} symmetry operations of "
            f"{each.name} are listed; all were applied.",
        )
        for each in declared
        if listed.keys < each.operations.keys
    ]
    group = listed.closure()
    if group is not None and len(group) == len(listed):
        return [Setting("the listed operations", listed), *larger]
    if larger:
        return larger
    raise StructureError(
        f"The {len(listed)} listed symmetry operations do not form a group: one is mistyped or "
        "some are missing. Correct the list, or delete it and give the space group's symbol."
    )


def _declared(block: Block, metric: np.ndarray) -> list[Setting]:
    hall, symbol, digits = block.text(*_HALL), block.text(*_SYMBOL), block.text(*_NUMBER)
    if hall and (operations := _from_hall(hall)):
        return [Setting(f"Hall symbol {hall!r}", operations)]
    if symbol and symbol.isdecimal():
        symbol, digits = None, symbol
    if not (hall or symbol or digits):
        doubt = "The file states no symmetry, so its sites were taken as the whole cell (P1)."
        return [Setting("P 1", Operations.parse(["x,y,z"]), doubt)]
    number = int(digits) if digits and re.fullmatch(r"\d{1,3}", digits) else 0
    code = (block.text("_space_group_it_coordinate_system_code") or "").lower()
    groups = settings_of_symbol(symbol) if symbol else settings_of_number(number)
    if not groups:
        raise StructureError(
            f"The space group {(symbol or digits or hall or '')[:60]!r} is not known. Write its "
            "Hermann-Mauguin symbol, like 'P 21/c' or 'F d -3 m :2', or list the operations."
        )
    if symbol and 1 <= number <= 230 and groups[0].number != number:
        rivals = _best(settings_of_number(number), code, metric)
        doubt = f"The symbol {symbol!r} and the number {number} name different space groups"
        return [
            Setting(each.name, each.operations, f"{doubt}; {each.name} was used.")
            for each in _best(groups, code, metric) + rivals
        ]
    return _best(groups, code, metric)


def _best(groups: list[Any], code: str, metric: np.ndarray) -> list[Setting]:
    """Return the first setting that fits the cell best, once for each origin left open."""
    if code[:1] in ("1", "2"):
        groups, code = with_origin(groups, code[0]) or groups, code[1:]
    groups = [group for group in groups if code and group.qualifier == code] or groups
    operations = [Operations.from_gemmi(group.operations()) for group in groups]
    strains = np.array([each.strain(metric) for each in operations])
    fitting = np.flatnonzero(strains <= strains.min() + 1e-9)
    chosen = groups[fitting[0]].hm
    others = {groups[i].hm for i in fitting if groups[i].hm != chosen and strains[i] <= MAX_STRAIN}
    doubt = None
    if others and code != "abc":
        doubt = (
            f"The file does not say which setting of space group {groups[0].number} it uses; "
            f"{chosen} was taken. If it is another, such as {min(others)}, give its full symbol."
        )
    return [
        Setting(groups[i].xhm(), operations[i], doubt) for i in fitting if groups[i].hm == chosen
    ]


def _from_hall(symbol: str) -> Operations | None:
    try:
        group = gemmi.symops_from_hall(symbol[:100].replace("_", " "))
    except (RuntimeError, ValueError):
        return None
    if any(entry % op.DEN for op in group.sym_ops for row in op.rot for entry in row):
        return None
    return Operations.from_gemmi(group).closure()
