"""Read the tables of `SlaterKoster`: orbitals by element, and integrals by pair of elements."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError
from ase_ehtb.model.entries import as_symbol, as_table, is_list, orbital_kind

_ONSITE = "{'C': {'s': -8.0, 'p': 0.0}, 'H': {'s': -4.0}}"
_HOPPINGS = "{('H', 'H'): {'sss': -1.0, 'cutoff': 1.5}}"
_SHELLS = {"s": 0, "s*": 0, "p": 1, "d": 2, "f": 3}  # in the order of an atom's rows
_SETS = {"t2g": (4, 5, 7), "eg": (6, 8)}
_SYMMETRIES = ("s|σ|sig|sigma", "p|π|pi", "d|δ|del|delta", "f|φ|phi")
_SLACK = 1e-4  # Å; a distance that is a range's end lies within it, whatever the rounding
_NEGLIGIBLE = 1e-8  # eV
_REACH = (6.0, 50.0)  # Å; the least and most for a function that is given no range


@dataclass(frozen=True, eq=False)
class Species:
    """An element's orbitals: on-site energies by shell, then by kind (l² + l + m)."""

    shells: dict[str, dict[int, float]]

    @cached_property
    def l(self) -> list[int]:
        """The angular momentum of each shell."""
        return [_SHELLS[name] for name in self.shells]

    @cached_property
    def levels(self) -> list[tuple[int, float]]:
        """(kind, energy) of each orbital."""
        return [item for shell in self.shells.values() for item in shell.items()]

    @cached_property
    def kept(self) -> np.ndarray:
        """Which orbitals of the complete shells are present, as a mask."""
        shells = zip(self.l, self.shells.values())
        return np.array([k in own for l, own in shells for k in range(l * l, (l + 1) ** 2)], bool)

    @property
    def is_spherical(self) -> bool:
        """Whether every shell is complete and has one energy."""
        return bool(self.kept.all()) and all(len({*s.values()}) == 1 for s in self.shells.values())


@dataclass(frozen=True)
class Piece:
    """An integral's value in eV, or its function of the distance, from `low` to `high` Å."""

    name: str
    value: float | Callable[[float], float]
    low: float
    high: float

    def covers(self, distances: np.ndarray) -> np.ndarray:
        """Return whether each distance is in range."""
        return (distances >= self.low - _SLACK) & (distances <= self.reach)

    @property
    def reach(self) -> float:
        """The longest distance in range."""
        return self.high + _SLACK

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        if not callable(self.value):
            return np.full(len(distances), self.value)
        return call_at(self.name, self.value, distances)


def call_at(name: str, function: Callable[[float], float], distances: np.ndarray) -> np.ndarray:
    """Return a user's function at each distance. It gets one float at a time."""
    distinct, places = np.unique(distances, return_inverse=True)
    values = np.empty(len(distinct))
    for index, distance in enumerate(distinct.tolist()):
        try:
            value = function(distance)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ParameterError(
                f"The function for {name} failed at {distance:.4g} Å: {error}. It must take one "
                "distance and return eV, over all of its range."
            ) from error
        if not (isinstance(value, float) and math.isfinite(value)):
            value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
            value = as_number(f"The value of {name} at {distance:.4g} Å", value)
        values[index] = value
    return values[places]


class Integral(NamedTuple):
    """Shell `left` on element `first` with shell `right` on `second`; m is 0 for σ, 1 for π …"""

    first: str
    left: str
    second: str
    right: str
    m: int

    def turned(self) -> "Integral":
        """Return the same integral, seen from the other atom."""
        return Integral(self.second, self.right, self.first, self.left, self.m)

    def __str__(self) -> str:
        return f"{self.left}{self.right}{'σπδφ'[self.m]} of {self.first}-{self.second}"


def read_onsite(name: str, value: Any) -> dict[str, Species]:
    """Check {element: {shell or orbital: energy}}; a bare number is one s orbital."""
    table = as_table(name, value, _ONSITE)
    return {as_symbol(name, s): _read_species(f"{name}[{s!r}]", levels) for s, levels in table}


def _read_species(name: str, levels: Any) -> Species:
    if not isinstance(levels, Mapping) and not is_list(levels):
        levels = {"s": levels}
    shells: dict[str, dict[int, float]] = {shell: {} for shell in _SHELLS}
    for label, energy in as_table(name, levels, "{'s': -8.0, 'p': 0.0}"):
        shell, kinds = _read_label(name, label)
        if shells[shell].keys() & set(kinds):
            raise ParameterError(
                f"{name} gives {label!r} twice. An element has one shell of each l, and 's*'."
            )
        shells[shell] |= dict.fromkeys(kinds, as_number(f"{name}[{label!r}]", energy))
    return Species({shell: dict(sorted(own.items())) for shell, own in shells.items() if own})


def _read_label(name: str, label: Any) -> tuple[str, tuple[int, ...]]:
    text = re.sub(r"^\d|_", "", str(label).lower())
    if text in _SHELLS:
        return text, tuple(range(_SHELLS[text] ** 2, (_SHELLS[text] + 1) ** 2))
    if text in _SETS:
        return "d", _SETS[text]
    if (kind := orbital_kind(label)) is None:
        raise ParameterError(
            f"{name} has the key {label!r:.40}. Name a shell (s, p, d, f, s*), t2g, eg, "
            "or one orbital such as 'pz' or 'dx2-y2'."
        )
    return "spdf"[math.isqrt(kind)], (kind,)


def read_integrals(
    value: Any, species: Mapping[str, Species], cutoff: float | None
) -> dict[Integral, list[Piece]]:
    """Check {pair: {integral: value}}, and return each integral as seen from both its atoms."""
    found: dict[Integral, list[Piece]] = {}
    for key, tables in as_table("hoppings", value, _HOPPINGS):
        pair = _read_pair(key, species)
        for label, entry, span in _entries(f"hoppings[{key!r}]", tables, cutoff):
            integral = _read_integral(label, pair, species)
            pieces = found.setdefault(min(integral, integral.turned()), [])
            pieces += _read_pieces(str(integral), entry, *span)
    for integral, pieces in found.items():
        pieces.sort(key=lambda piece: piece.low)
        if any(far.low < near.high for near, far in itertools.pairwise(pieces)):
            raise ParameterError(
                f"{integral} is given twice for the same distances. It implies "
                f"{integral.turned()}; give it once, or in ranges that do not overlap."
            )
    found |= {integral.turned(): pieces for integral, pieces in found.items()}
    _require_both_ways(found, species)
    return found


def _read_pair(key: Any, species: Mapping[str, Species]) -> tuple[str, str]:
    symbols = key
    if isinstance(key, str) and re.fullmatch(r"[A-Z][a-z]?[-–_, ]*[A-Z][a-z]?", key):
        symbols = re.findall("[A-Z][a-z]?", key)
    if not is_list(symbols) or len(symbols) != 2:
        raise ParameterError(
            f"hoppings has the key {key!r:.40}. Its keys are pairs of elements, ('Ga', 'As') or "
            f"'Ga-As', as in {_HOPPINGS}."
        )
    for symbol in symbols:
        if as_symbol("hoppings", symbol) not in species:
            raise ParameterError(f"hoppings names {symbol}, which has no entry in onsite.")
    return str(symbols[0]), str(symbols[1])


def _entries(
    name: str, tables: Any, cutoff: float | None
) -> Iterator[tuple[Any, Any, tuple[float, float | None]]]:
    """Yield (label, value, range) from one table, or from a list of them by neighbour shell."""
    start = 0.0
    for table in tables if is_list(tables) else [tables]:
        if not isinstance(table, Mapping):
            raise ParameterError(f"{name} must name its integrals, as in {_HOPPINGS}.")
        ranges = [table[key] for key in ("cutoff", "range") if key in table]
        if len(ranges) > 1:
            raise ParameterError(f"{name} has both 'cutoff' and 'range'. Give one.")
        span = _read_range(name, ranges[0], start) if ranges else (start, cutoff)
        yield from ((k, v, span) for k, v in table.items() if k not in ("cutoff", "range"))
        start = 0.0 if span[1] is None else span[1] + 2 * _SLACK


def _read_range(name: str, value: Any, start: float) -> tuple[float, float]:
    ends = list(value) if is_list(value) else [value]
    ends = [as_number(f"The range of {name}", end, minimum=0) for end in [start, *ends][-2:]]
    if np.size(value) not in (1, 2) or ends[0] > ends[1]:
        raise ParameterError(
            f"The range of {name} must be a longest distance or (shortest, longest) in Å, with "
            f"nearer neighbours listed first; got {value!r:.60}."
        )
    return ends[0], ends[1]


def _read_integral(label: Any, pair: tuple[str, str], species: Mapping[str, Species]) -> Integral:
    text = re.sub(r"^[vt]|[\s_\\-]", "", str(label).lower())
    match = re.fullmatch(r"(s\*|[spdf])(s\*|[spdf])(.+)", text)
    orders = [m for m, words in enumerate(_SYMMETRIES) if match and match[3] in words.split("|")]
    if not match or not orders or orders[0] > min(_SHELLS[match[1]], _SHELLS[match[2]]):
        raise ParameterError(
            f"hoppings of {'-'.join(pair)} has the key {label!r:.40}. The keys are 'cutoff', "
            "'range' and the integrals sss, sps, pps, ppp, sds, pds, pdp, dds, ddp, ddd …, "
            "which may also be spelt as 'ppπ' or 'pp_pi'."
        )
    for left, right in ((match[1], match[2]), (match[2], match[1])):
        if left in species[pair[0]].shells and right in species[pair[1]].shells:
            return Integral(pair[0], left, pair[1], right, orders[0])
    raise ParameterError(
        f"hoppings gives {label!r} for {'-'.join(pair)}, but onsite does not give them "
        f"{match[1]} and {match[2]} orbitals. Add the orbitals, or remove the integral."
    )


def _read_pieces(name: str, entry: Any, low: float, high: float | None) -> list[Piece]:
    """Read a value, (value, longest), (value, shortest, longest), or a list of such."""
    if not is_list(entry):
        value = entry if callable(entry) else as_number(name, entry)
        if high is None and not callable(value) and value:
            raise ParameterError(
                f"{name} is a number, so it needs a range of distances in Å. Give its pair a "
                f"'cutoff', as in {_HOPPINGS}."
            )
        piece = Piece(name, value, low, low if high is None else high)
        return [replace(piece, high=_reach(piece)) if high is None and callable(value) else piece]
    pieces: list[Piece] = []
    for part in entry if len(entry) and is_list(entry[0]) else [entry]:
        if not is_list(part) or len(part) not in (2, 3) or is_list(part[0]):
            raise ParameterError(
                f"{name} must be a number or function, alone or as (value, longest distance) or "
                f"(value, shortest, longest); got {entry!r:.60}."
            )
        span = _read_range(name, part[1] if len(part) == 2 else part[1:], low)
        pieces += _read_pieces(name, part[0], *span)
        low = span[1] + 2 * _SLACK
    return pieces


def _reach(piece: Piece) -> float:
    """Return the distance past which a function stays negligible."""
    distances = np.arange(*_REACH, 0.05)
    large = np.abs(piece(distances)) > _NEGLIGIBLE
    if large[-1]:
        raise ParameterError(
            f"The function for {piece.name} has not died away at {_REACH[1]:g} Å. "
            f"Give its pair a 'cutoff' in Å, as in {_HOPPINGS}."
        )
    return float(distances[large].max(initial=_REACH[0]) + 0.05)


def _require_both_ways(found: Mapping[Integral, Any], species: Mapping[str, Species]) -> None:
    """Refuse spσ without psσ between unlike atoms: zero is rarely what was meant."""
    for given in found:
        other = given._replace(left=given.right, right=given.left)
        sides = ((other.first, other.left), (other.second, other.right))
        if other not in found and all(shell in species[s].shells for s, shell in sides):
            raise ParameterError(
                f"hoppings gives {given} ({given.left} on {given.first}, {given.right} on "
                f"{given.second}) but not {other} ({other.left} on {other.first}, {other.right} "
                f"on {other.second}). Between unlike atoms they differ: give both, or 0."
            )
