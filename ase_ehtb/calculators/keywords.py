"""Calculator keywords: their defaults, their checks, and their form in ASE's JSON."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import atomic_numbers

from ase_ehtb.arguments import as_flag, as_number, doubt_outside
from ase_ehtb.basis.table import element_of
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.request import normalise_kpts
from ase_ehtb.model.entries import is_list
from ase_ehtb.solve.settings import Settings

REQUIRED = ...  # the default of a keyword that must be given


@dataclass(frozen=True)
class Keyword:
    """A default, and a function of (name, value) that returns the value to compute with."""

    default: Any
    check: Callable[[str, Any], Any]

    def read(self, name: str, value: Any) -> Any:
        """Return the checked value; `None` passes where it is the default."""
        return None if value is None and self.default is None else self.check(name, value)


def by_element(name: str, value: Any, form: str) -> dict[str, Any]:
    """Check a dictionary whose keys are elements or their variants; `form` says what it gives."""
    if not isinstance(value, Mapping):
        raise ParameterError(f"{name} must give {form}.")
    for key in value:
        if not isinstance(key, str) or element_of(key) not in atomic_numbers:
            raise ParameterError(f"{name} has the key {key!r}, which is no chemical symbol.")
    return dict(value)


def _as_stoner(name: str, value: Any) -> dict[str, float]:
    given = by_element(name, value, "I in eV by element, as in {'Fe': 0.93}")
    values = {s: as_number(f"{name}[{s!r}]", number, minimum=0) for s, number in given.items()}
    why = "it is in eV, and about 1 for a 3d metal"
    return {s: doubt_outside(f"{name}[{s!r}]", number, 0, 20, why) for s, number in values.items()}


def _as_smearing(name: str, value: Any) -> float:
    why = "it is kT in eV, where 0.026 is room temperature"
    return doubt_outside(name, as_number(name, value, minimum=0), 0, 1, why)


def _as_symprec(name: str, value: Any) -> float:
    why = "less mistakes rounding for distortion, and more finds false symmetry or none at all"
    return doubt_outside(name, as_number(name, value, above=0), 1e-8, 0.3, why)


def _as_executor(name: str, value: Any) -> Any:
    if hasattr(value, "get_executor"):  # a Dask client
        return value.get_executor(pure=False)
    if not callable(getattr(value, "submit", None)):
        raise ParameterError(
            f"{name} must be a concurrent.futures executor or a Dask client, not {value!r:.60}."
        )
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "kpts": lambda name, value: normalise_kpts(value),
    "charge": as_number,
    "smearing": _as_smearing,
    "symmetry": as_flag,
    "symprec": _as_symprec,
    "spinpol": as_flag,
    "stoner": _as_stoner,
    "magmom": as_number,
    "executor": _as_executor,
}
SHARED = {name: Keyword(getattr(Settings, name), check) for name, check in _CHECKS.items()}


def is_same(a: Any, b: Any) -> bool:
    """Tell whether two values of a keyword are equal; a function equals only itself."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(is_same(a[key], b[key]) for key in a)
    if is_list(a) and is_list(b):
        return len(a) == len(b) and all(map(is_same, a, b))
    if hasattr(a, "todict") and type(a) is type(b):
        return a is b or is_same(a.todict(), b.todict())
    if is_list(a) or is_list(b):
        return False
    return bool(a == b)


def shorten(value: Any) -> str:
    """Return a value's `repr` on one line, cut if it is long."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 100 else text[:97] + "..."


def storable(value: Any) -> Any:
    """Return a keyword's value as data that ase.db and Trajectory can write."""
    if hasattr(value, "todict"):
        return value if hasattr(value, "ase_objtype") else value.todict()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {key: storable(item) for key, item in value.items()}
        return [[storable(key), storable(item)] for key, item in value.items()]
    if isinstance(value, list | tuple | np.ndarray):
        return [storable(item) for item in value]
    if isinstance(value, np.generic):
        return storable(value.item())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", None) or str(value)
