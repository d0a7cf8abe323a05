"""Read the entries of a model that is typed by hand: orbital names, values and shifts."""

import cmath
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Complex
from typing import Any

import numpy as np
from ase.data import atomic_numbers

from ase_ehtb.basis.harmonics import ORBITAL_NAMES
from ase_ehtb.errors import ParameterError

_FARTHEST_CELL = 100_000


def _plain(name: str) -> str:
    return re.sub(r"[\s_^(){}$−-]", "", name.lower().replace("²", "2").replace("³", "3"))


_KINDS = {_plain(name): kind for kind, name in enumerate(ORBITAL_NAMES)}
_KINDS |= {"dyx": 4, "dzy": 5, "d3z2r2": 6, "d3z21": 6, "dzx": 7, "dx2": 8}


def orbital_kind(name: Any) -> int | None:
    """Return l² + l + m for a name such as "pz", "2p_z", "dx2-y2" or "s*"; else `None`."""
    if not isinstance(name, str):
        return None
    return _KINDS.get(re.sub(r"^\d|[*']+$", "", _plain(name)))


def is_list(value: Any) -> bool:
    """Tell whether `value` is a list, a tuple or an array of entries."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_table(name: str, value: Any, form: str) -> list[tuple[Any, Any]]:
    """Return the items of a dictionary, or of the list of pairs that ase.db stores it as."""
    if isinstance(value, Mapping):
        return list(value.items())
    if is_list(value) and all(is_list(item) and len(item) == 2 for item in value):
        return [(key, item) for key, item in value]
    raise ParameterError(f"{name} must be a dictionary such as {form}, not {value!r:.80}.")


def as_symbol(name: str, value: Any) -> str:
    """Return a chemical symbol."""
    if not isinstance(value, str) or value not in atomic_numbers:
        raise ParameterError(f"{name} names {value!r:.40}, which is no chemical symbol.")
    return str(value)


def as_complex(name: str, value: Any) -> complex:
    """Return a finite real or complex number; ase.db stores the latter as text."""
    if isinstance(value, str) and "j" in value:
        with suppress(ValueError):
            value = complex(value)
    if isinstance(value, bool) or not isinstance(value, Complex) or not cmath.isfinite(value):
        raise ParameterError(f"{name} must be a finite real or complex number, not {value!r:.60}.")
    return complex(value)


def real_if_possible(values: Any) -> np.ndarray:
    """Return an array that is real if its imaginary parts are rounding errors, as in exp(iπ)."""
    array = np.array(values, complex)
    return array.real.copy() if (np.abs(array.imag) <= 1e-15 * np.abs(array)).all() else array


def as_steps(name: str, value: Any) -> tuple[int, ...]:
    """Return up to three whole numbers: a cell shift, or a reciprocal lattice vector."""
    steps = np.array([np.nan])
    with suppress(TypeError, ValueError):
        steps = np.array(value, ndmin=1)
    numbers = steps.dtype.kind in "iuf" and steps.ndim == 1 and len(steps) <= 3
    if numbers and ((np.abs(steps) <= _FARTHEST_CELL) & (steps == np.rint(steps))).all():
        return tuple(int(step) for step in steps)
    raise ParameterError(
        f"{name} must be whole numbers within ±{_FARTHEST_CELL:,}, as in (1, 0, 0), "
        f"not {value!r:.60}."
    )


def along_axes(name: str, steps: tuple[int, ...], pbc: np.ndarray) -> tuple[int, ...]:
    """Return three steps, from three or from one for each periodic axis."""
    if not any(steps):
        return (0, 0, 0)
    if len(steps) == pbc.sum():
        remaining = iter(steps)
        return tuple(next(remaining) if periodic else 0 for periodic in pbc)
    if len(steps) != 3:
        raise ParameterError(
            f"{name} is {steps}, and atoms.pbc is {pbc.tolist()}. "
            "Give three numbers, or one for each periodic axis."
        )
    if any(step and not periodic for step, periodic in zip(steps, pbc)):
        raise ParameterError(
            f"{name} is {steps}, which runs along an axis that is not periodic: "
            f"atoms.pbc is {pbc.tolist()}. Correct it, or set atoms.pbc."
        )
    return steps
