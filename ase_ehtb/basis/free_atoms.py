"""What is known of free atoms, in eV. The sources head data/atoms/constants.csv."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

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
