"""What is known of free atoms, in eV. The sources head data/atoms/constants.csv."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from ase_ehtb.basis.shells import LETTERS
from ase_ehtb.errors import ParameterError

_AUFBAU = sorted(((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda s: (sum(s), s))
_EARLY_D = {"La": 5, "Ce": 5, "Gd": 5, "Ac": 6, "Th": 6}  # n of a d shell that fills out of turn


def is_occupied(symbol: str, n: int, l: int) -> bool:
    """Tell whether a shell holds electrons in the free atom's ground state."""
    if (n, l) == (_EARLY_D.get(symbol), 2):
        return True
    before = sum(4 * k + 2 for _, k in _AUFBAU[: _AUFBAU.index((n, l))])
    return atomic_numbers[symbol] > before + 2 * (symbol == "Th") + (symbol in ("La", "Ac"))


@cache
def _table() -> dict[str, dict[str, str]]:
    lines = (files("ase_ehtb.basis") / "data/atoms/constants.csv").read_text("utf-8").splitlines()
    return {row["element"]: row for row in csv.DictReader(x for x in lines if x[:1] != "#")}


def hardness(atoms: Atoms, missing: float | None = None) -> np.ndarray:
    """Return each atom's U = I − A; for an element past lawrencium, `missing` or an error."""
    values = {s: float(r["ionisation_eV"]) - float(r["affinity_eV"]) for s, r in _table().items()}
    if missing is None and (unknown := sorted(atoms.symbols.species() - values.keys())):
        raise ParameterError(
            f"There is no U = I − A for {', '.join(unknown)}. Use self_consistent=False."
        )
    return np.array([values.get(symbol, missing) for symbol in atoms.get_chemical_symbols()])


def stoner_parameters(atoms: Atoms, given: Mapping[str, float] | None) -> np.ndarray:
    """Return each atom's I: the user's, else the default of a 3d metal, else 0."""
    values = {name: float(row["stoner_eV"] or 0) for name, row in _table().items()}
    values |= given or {}
    return np.array([values.get(symbol, 0.0) for symbol in atoms.get_chemical_symbols()])


def hubbard(symbol: str, l: int | None = None) -> float:
    """Return the default U − J of an element's open d or f shell, or 0 if it has none.

    Give the l of the shell that it will act on: the U of a 4f shell that a basis keeps in the
    core is not for its 5d shell.
    """
    z = atomic_numbers[symbol]
    if l not in (None, 3 if 57 < z < 72 or z > 89 else 2):
        return 0.0
    return float(_table().get(symbol, {}).get("hubbard_eV") or 0)


def spin_orbit(symbol: str, n: int, l: int) -> float:
    """Return the free atom's ξ, of ξ L·S, for a valence, semicore or polarisation shell."""
    if l == 0:
        return 0.0
    cells = _table().get(symbol, {}).get("spin_orbit_eV", "").split()
    values, shell = dict(cell.split("=") for cell in cells), f"{n}{LETTERS[l]}"
    if shell not in values:
        raise ParameterError(
            f"There is no spin–orbit constant for the {shell} shell of {symbol}. Give its ξ in eV, "
            f"as in soc={{{symbol!r}: {{{LETTERS[l]!r}: 0.1}}}}."
        )
    return float(values[shell])
