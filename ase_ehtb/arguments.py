"""Checks of single arguments, with errors that name them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from ase_ehtb.errors import ParameterError, warn


def as_number(
    name: str, value: Any, *, minimum: float | None = None, above: float | None = None
) -> float:
    """Return `value` as a finite float that is at least `minimum` and more than `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ParameterError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if minimum is not None and number < minimum:
        raise ParameterError(f"{name} must be at least {minimum:g}, not {number:g}.")
    if above is not None and number <= above:
        raise ParameterError(f"{name} must be more than {above:g}, not {number:g}.")
    return number


def doubt_outside(name: str, number: float, low: float, high: float, why: str) -> float:
    """Return `number`, with a warning if it is outside the range in which it makes sense."""
    if not low <= number <= high:
        warn(f"{name} is {number:g}, and makes sense from {low:g} to {high:g}: {why}.")
    return number


def as_integer(name: str, value: Any, *, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as an int from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ParameterError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if number < minimum or (maximum is not None and number > maximum):
        span = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ParameterError(f"{name} must be {span}, not {number}.")
    return number


def as_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool; a string such as "no" is an error."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ParameterError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_kpoints(name: str, value: Any) -> np.ndarray:
    """Return one point or a list of points as a new array (k, 3) of fractional coordinates."""
    try:
        points = np.array(getattr(value, "kpts", value), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise ParameterError(
            f"{name} must be fractional coordinates, three finite numbers for each point, "
            f"as in [(0, 0, 0), (0.5, 0, 0)]; got {value!r:.80}."
        )
    return points


def as_kpoint(name: str, value: Any) -> np.ndarray:
    """Return a single point as an array (3,) of fractional coordinates."""
    points = as_kpoints(name, value)
    if len(points) != 1:
        raise ParameterError(f"{name} must be one point, such as (0.5, 0, 0), not {len(points)}.")
    return points[0]
