"""The kinds of molecule in a crystal: their charges, and which of their orbitals conduct."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.formula import Formula

from ase_ehtb.analysis.level_choice import read_level
from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.model.entries import is_list
from ase_ehtb.solve.occupations import fill

_DEGENERATE = 0.1  # eV; a crystal's packing splits a molecule's degenerate levels by less
_OPEN = 0.2  # eV; a neutral molecule with a smaller gap is a radical
_CLOSED = 1.0  # eV; the least gap of a counter-ion
_INERT = 4.0  # eV; a molecule with a wider gap may be a solvent
_EXACT = 1e-6  # electrons


@dataclass(frozen=True, eq=False)
class Species:
    """All molecules of one formula. A polymer's levels and electrons are those of one cell."""

    formula: str
    members: list[int]  # in the list of molecules
    levels: np.ndarray  # (sample, level), eV; a sample is a molecule, or a polymer's k-point
    neutral: float  # the electrons of one
    size: int  # its atoms
    units: int  # how often it holds its formula
    is_polymer: bool

    @property
    def is_molecule(self) -> bool:
        """Whether it is neither a single atom nor a polymer."""
        return self.size > 1 and not self.is_polymer

    def edges(self, electrons: float) -> tuple[float, float]:
        """Return the highest level with electrons, and the lowest with room for more."""
        padded = np.pad(self.levels, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        last, first = int(np.ceil(electrons / 2 - _EXACT)), int(electrons / 2 + _EXACT) + 1
        reduce = (np.max, np.min) if self.is_polymer else (np.mean, np.mean)
        return float(reduce[0](padded[:, last])), float(reduce[1](padded[:, first]))

    def gap(self, electrons: float) -> float:
        """Return the gap with this many electrons; 0 or less for an open shell."""
        top, bottom = self.edges(electrons)
        return bottom - top

    def charge(self, electrons: float) -> float:
        """Return the charge of one formula unit."""
        return round((self.neutral - electrons) / self.units, 9) + 0.0


def named(species: list[Species], name: str, value: Any) -> dict[Species, Any]:
    """Return a dictionary by formula, in any order of the elements, as one by species."""
    if not isinstance(value, Mapping):
        raise ParameterError(f"{name} must be a dictionary by formula, not {value!r:.60}.")
    found: dict[Species, Any] = {}
    for formula, entry in value.items():
        readable = isinstance(formula, str) and re.fullmatch(r"([A-Z][a-z]?\d{0,5})+", formula)
        alike = [s for s in species if readable and _counts(formula) == _counts(s.formula)]
        if not alike:
            known = ", ".join(own.formula for own in species)
            raise ParameterError(f"{name} names {formula!r:.40}, but the crystal holds {known}.")
        found |= dict.fromkeys(alike, entry)
    return found


def _counts(formula: str) -> dict[str, int]:
    return Formula(formula).count()


def share_electrons(species: list[Species], total: float, charges: Any) -> dict[Species, float]:
    """Return the electrons of one molecule of each species; those of the cell sum to `total`.

    Counter-ions close their shells. The others share the rest by the order of their levels.
    """
    stated = {
        own: own.neutral - own.units * as_number(f"The charge of {own.formula}", charge)
        for own, charge in named(species, "charges", {} if charges is None else charges).items()
    }
    _check_room(stated)
    hosts = _hosts(species)
    edges = np.array([own.edges(own.neutral) for own in hosts]).clip(-100, 100)
    middle = (edges[:, 0].max() + edges[:, 1].min()) / 2
    free = [own for own in species if own not in stated]
    sharing = [own for own in free if own in hosts] or free[:1]
    counts = stated | {own: _closed_shell(own, middle) for own in free if own not in sharing}
    rest = total - sum(len(own.members) * count for own, count in counts.items())
    if not sharing and abs(rest) > 1e-4:
        raise ParameterError(
            f"charges leaves {rest:+g} electrons of the cell unplaced. Leave out the conducting "
            "molecule, which takes what remains."
        )
    if sharing:
        counts |= _by_levels(sharing, rest)
    _check_room(counts)
    _warn_of_doubts(counts, stated, sharing)
    return {own: counts[own] for own in species}


def _hosts(species: list[Species]) -> list[Species]:
    """Return the molecules that may be left with a partly filled level."""
    whole = [own for own in species if own.is_molecule and own.levels.size] or species[:1]
    hosts = [own for own in whole if own.gap(own.neutral) > _OPEN]
    if whole[0] not in hosts and all(own.gap(own.neutral) > _INERT for own in hosts):
        hosts.insert(0, whole[0])  # the largest is a radical or an ion, and the others solvents
    return hosts


def _closed_shell(ion: Species, middle: float) -> float:
    """Return the nearest closed shell: a cation's if its electrons lie above `middle`."""
    if ion.edges(ion.neutral)[0] > middle:
        counts = range(int(np.ceil(ion.neutral)) - 1, -1, -1)
    else:
        counts = range(int(np.ceil(ion.neutral)), 2 * ion.levels.shape[1] + 1)
    return float(next(count for count in counts if ion.gap(count) > _CLOSED))


def _by_levels(sharing: list[Species], electrons: float) -> dict[Species, float]:
    if len(sharing) == 1:
        return {sharing[0]: electrons / len(sharing[0].members)}
    levels = [own.levels.mean(axis=0) for own in sharing]
    weights = [np.full(len(e), 2.0 * len(own.members)) for own, e in zip(sharing, levels)]
    filled = fill(np.concatenate(levels), np.concatenate(weights), electrons, 0.0)[0]
    parts = np.split(filled, np.cumsum([len(e) for e in levels])[:-1])
    return {own: 2 * float(part.sum()) for own, part in zip(sharing, parts)}


def _check_room(counts: Mapping[Species, float]) -> None:
    for own, count in counts.items():
        if not -_EXACT <= count <= 2 * own.levels.shape[1] + _EXACT:
            raise ParameterError(
                f"The orbitals of {own.formula} cannot hold the charge {own.charge(count):+g}. "
                "Correct charges, or the calculator's charge."
            )


def _warn_of_doubts(
    counts: Mapping[Species, float], stated: Mapping[Species, float], sharing: list[Species]
) -> None:
    """Warn where the method's own order of levels does not settle a charge that was not stated."""
    top = max(own.edges(count)[0] for own, count in counts.items())
    donors = [s for s in sharing if s.charge(counts[s]) > 0 and s.gap(s.neutral) > _OPEN]
    for own, count in counts.items():
        if own in stated or sharing == [own]:
            continue
        charge = own.charge(count)
        advice = f"If it is not, give charges={{{own.formula!r}: …}} (--charges {own.formula}=…)."
        if own not in sharing and own.edges(count)[1] < top:
            warn(
                f"{own.formula} is taken as a closed-shell ion of charge {charge:+g}. {advice} Its "
                "empty level lies below filled ones, so the full calculation fills the bands "
                "otherwise."
            )
        elif own not in sharing and (charge % 1 or abs(charge) > 2):
            warn(f"{own.formula} is taken as a closed-shell ion of charge {charge:+g}. {advice}")
        elif own in sharing and donors and charge < 0 and own.gap(own.neutral) > _OPEN:
            warn(
                f"The charge of {own.formula} is taken as {charge:+g}, from the order of the "
                f"molecules' levels, which exaggerates charge transfer. {advice}"
            )


def choose_levels(counts: Mapping[Species, float], orbital: Any) -> dict[Species, range]:
    """Return the levels that stand for each conducting species, degenerate partners included."""
    species = list(counts)
    if isinstance(orbital, Mapping):
        wanted = named(species, "orbital", orbital)
    else:
        wanted = dict.fromkeys(_conducting(counts, orbital), orbital)
    if not wanted:
        raise ParameterError("orbital names no molecule. Give 'HOMO', or {formula: 'HOMO'}.")
    chosen = {own: _levels(own, counts[own], wanted[own]) for own in species if own in wanted}
    for own, levels in chosen.items():
        count = counts[own]
        if own.gap(count) < _EXACT and not 2 * levels.start < count < 2 * levels.stop:
            state = "full" if count >= 2 * levels.stop else "empty"
            name = level_name(own, count, int(count // 2))
            warn(
                f"{own.formula} has the charge {own.charge(count):+g}, so these bands are {state}. "
                f"The partly filled ones come from orbital={name!r} (--orbital {name})."
            )
    return chosen


def _conducting(counts: Mapping[Species, float], orbital: Any) -> list[Species]:
    """Return the molecules with an open shell, or else the charged hosts, or else all hosts."""
    hosts = _hosts(list(counts))
    partly = [own for own in counts if own in hosts and own.gap(counts[own]) < _OPEN]
    charged = [own for own in hosts if own.charge(counts[own]) and own.gap(own.neutral) > _OPEN]
    found = list(dict.fromkeys(partly + charged)) or hosts
    sign = -1 if str(orbital).upper().startswith("LUMO") else 1
    return [own for own in found if sign * own.charge(counts[own]) > 0] or found


def _filled(own: Species, count: float) -> int:
    """Return the levels up to the HOMO: the neutral molecule's, unless it is a closed-shell ion."""
    neutral, gap = own.gap(own.neutral), own.gap(count)
    is_ion = gap > (_CLOSED if neutral < _OPEN else max(_INERT, 3 * neutral))
    return int(np.ceil((count if is_ion else own.neutral) / 2 - _EXACT))


def level_name(own: Species, count: float, level: int) -> str:
    """Return a name such as "HOMO" or "LUMO+1"."""
    above = level - _filled(own, count)
    name, step = ("LUMO", above) if above >= 0 else ("HOMO", above + 1)
    return f"{name}{step:+d}" if step else name


def wider_choice(own: Species, count: float, levels: range) -> list[str]:
    """Return the names of the ends of a range that also holds the nearest other level."""
    steps = np.diff(own.levels.mean(axis=0), prepend=-np.inf, append=np.inf)
    lower = steps[levels.start] <= steps[levels.stop]
    ends = np.clip([levels.start - lower, levels.stop - lower], 0, len(steps) - 2)
    return [level_name(own, count, int(end)) for end in ends]


def _levels(own: Species, count: float, names: Any) -> range:
    if own.is_polymer:
        raise ParameterError(
            f"{own.formula} is an endless polymer, so it has no molecular orbital."
        )
    size, names = own.levels.shape[1], list(names) if is_list(names) else [names]
    if not names or not all(isinstance(name, str | int | np.integer) for name in names):
        raise ParameterError(
            "orbital must be a name such as 'HOMO' or 'LUMO+1', a list of them, or a dictionary "
            f"of either by formula; got {names!r:.60}."
        )
    electrons = 2.0 * (np.arange(size) < _filled(own, count))
    indices = [read_level(name, electrons) for name in names]
    start, stop, steps = min(indices), max(indices) + 1, np.diff(own.levels).min(axis=0)
    while start > 0 and steps[start - 1] < _DEGENERATE:
        start -= 1
    while stop < size and steps[stop - 1] < _DEGENERATE:
        stop += 1
    return range(start, stop)
