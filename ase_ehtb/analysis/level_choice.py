"""Read which k-point and which level a user means."""

import re
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.arguments import as_integer, as_kpoint
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.kspace.paths import standard_path, typed_label, user_path
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.spacegroup import cell_operations, spglib_cell

_GAMMA = ("G", "Γ", "GAMMA", "Gamma", "gamma", r"\Gamma")


def read_k(calculation: Calculation, k: Any, *, strict: bool = False) -> np.ndarray:
    """Return a fractional point of the cell as given, from coordinates, a label or `None` (Γ).

    A third or a sixth that is cut to three decimals or more, as in 0.333, means that fraction.
    A part along an axis that does not repeat gives a warning, or if `strict` an error.
    """
    atoms = calculation.atoms
    if isinstance(k, str):
        return labelled_point(k, atoms, calculation.types, calculation.settings.symprec)
    point = np.zeros(3) if k is None else as_kpoint("k", k)
    if np.abs(point[~atoms.pbc]).max(initial=0) > 1e-9:
        if strict:
            raise ParameterError(_off_axis(atoms, k))
        warn(f"{_off_axis(atoms, k)} That part of k changes nothing.")
    exact, scales = np.rint(6 * point) / 6, 10.0 ** np.arange(3, 13)[:, None]
    typed = np.vstack([cut(exact * scales) / scales for cut in (np.rint, np.trunc)])
    return np.where((np.abs(typed - point) < 1e-14).any(axis=0), exact, point)


def labelled_point(
    label: str, atoms: Atoms, types: np.ndarray | None, symprec: float
) -> np.ndarray:
    """Return the fractional coordinates of a special point, such as "X"."""
    if label in _GAMMA:
        return np.zeros(3)
    if not atoms.pbc.any():
        raise ParameterError(_off_axis(atoms, label))
    try:
        path = user_path("G " + label, atoms, types, symprec)
    except ParameterError:
        path = None
    if path is None or len(path.segments) != 1:
        known = ", ".join(map(typed_label, standard_path(atoms, types, symprec).points))
        raise ParameterError(
            f"This cell has no k-point {label!r}. Give three fractions, or one of {known}."
        )
    return _symmetrised(path.points[path.runs[0][1]], atoms, types, symprec)


def _off_axis(atoms: Atoms, k: Any) -> str:
    axes = ", ".join(name for name, on in zip("abc", atoms.pbc) if on) or "no axis"
    return (
        f"k={k!r} runs along an axis that does not repeat: the structure is periodic along "
        f"{axes}. Correct k, or set atoms.pbc."
    )


def _symmetrised(
    k: np.ndarray, atoms: Atoms, types: np.ndarray | None, symprec: float
) -> np.ndarray:
    """Return the special point itself, which a cell with rounded vectors puts slightly off."""
    rotations = cell_operations(spglib_cell(atoms, types), atoms.pbc, symprec)[0]
    images = k @ np.unique(rotations, axis=0)
    moves = np.vstack([images, -images]) - k
    moves -= np.rint(moves)
    return (k + moves[np.abs(moves).max(axis=1) < 5e-3].mean(axis=0)).round(14) + 0.0


def read_level(level: Any, electrons: np.ndarray) -> int:
    """Return a level's index, from that or a name such as "HOMO", "homo-1" or "LUMO+2"."""
    if not isinstance(level, str):
        return as_integer("level", level, maximum=len(electrons) - 1)
    text = level.upper().replace(" ", "").replace("−", "-")
    if not (match := re.fullmatch(r"(HOMO|LUMO)([+-][0-9]{1,6})?", text)):
        raise ParameterError(
            f"level must be an index from 0, or a name such as HOMO or LUMO+1, not {level!r:.40}."
        )
    filled = int((electrons > 0.01).sum())
    index = filled - (match[1] == "HOMO") + int(match[2] or 0)
    if not 0 <= index < len(electrons):
        raise ParameterError(
            f"There is no {text} here: {filled} of the {len(electrons)} levels hold electrons."
        )
    return index
