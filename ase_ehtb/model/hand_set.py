"""Build a model from orbitals and hoppings that are listed one by one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.basis.harmonics import ORBITAL_NAMES
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.model.builder import Builder
from ase_ehtb.model.entries import (
    along_axes,
    as_complex,
    as_steps,
    as_symbol,
    is_list,
    orbital_kind,
    real_if_possible,
)
from ase_ehtb.model.hoppings import Hoppings
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.scale_free import ScaleFreeModel

_ORBITAL = "(atom index, name, on-site energy), as in [(0, 's', 0.0)]"
_TERM = "(orbital i, orbital j, shift, value), as in [(0, 0, (1, 0, 0), -1.0)]"

Place = tuple[int, int, tuple[int, ...]]  # i, j, shift
Electrons = float | Mapping[str, float] | tuple[float, ...]


class Site(NamedTuple):
    """One orbital."""

    atom: int
    kind: int
    energy: float


class Term(NamedTuple):
    """⟨i at home|H or S|j in the cell `shift`⟩."""

    i: int
    j: int
    shift: tuple[int, ...]
    value: complex


def _entries(name: str, value: Any, lengths: tuple[int, ...], form: str) -> Iterable[Any]:
    if not is_list(value):
        raise ParameterError(f"{name} must be a list of {form}, not {value!r:.80}.")
    for index, entry in enumerate(value):
        if not is_list(entry) or len(entry) not in lengths:
            raise ParameterError(
                f"{name} must be a list of {form}; entry {index} is {entry!r:.80}."
            )
        yield f"{name}[{index}]", entry


def read_orbitals(name: str, value: Any) -> tuple[Site, ...]:
    """Check a list of (atom index, name, on-site energy)."""
    sites = []
    for where, (atom, label, energy) in _entries(name, value, (3,), _ORBITAL):
        if (kind := orbital_kind(label)) is None:
            raise ParameterError(
                f"{where} has the name {label!r:.40}. Each entry is {_ORBITAL}, "
                f"with one of the names {', '.join(ORBITAL_NAMES)}."
            )
        atom = as_integer(f"The atom index of {where}", atom)
        sites.append(Site(atom, kind, as_number(f"The on-site energy of {where}", energy)))
    if not sites:
        raise ParameterError(f"{name} is empty. List each as {_ORBITAL}.")
    return tuple(sites)


def read_terms(name: str, value: Any) -> tuple[Term, ...]:
    """Check a list of (i, j, shift, value); (i, j, value) stays within the cell."""
    terms = []
    for where, (i, j, *shift, number) in _entries(name, value, (3, 4), _TERM):
        try:
            ends = as_integer("Orbital i", i), as_integer("Orbital j", j)
            steps = as_steps("The shift", shift[0] if shift else 0)
            terms.append(Term(*ends, steps, as_complex("The value", number)))
        except ParameterError as error:
            raise ParameterError(f"{where}: {error} Each entry is {_TERM}.") from None
    return tuple(terms)


def read_electrons(name: str, value: Any) -> Electrons:
    """Check a count for the cell, for each element or for each atom."""
    if isinstance(value, Mapping):
        return {as_symbol(name, s): as_number(name, n, minimum=0) for s, n in value.items()}
    if is_list(value):
        return tuple(as_number(name, n, minimum=0) for n in value)
    return as_number(name, value, minimum=0)


def electrons_by_atom(electrons: Electrons, atoms: Atoms, sizes: np.ndarray) -> np.ndarray:
    """Return each neutral atom's electrons; a count for the cell is shared among the orbitals."""
    if isinstance(electrons, Mapping):
        symbols = atoms.get_chemical_symbols()
        if missing := sorted({s for s, n in zip(symbols, sizes) if n} - set(electrons)):
            raise ParameterError(
                f"electrons has no count for {', '.join(missing)}. Give one for each element "
                f"that has orbitals, as in {{{missing[0]!r}: 1}}."
            )
        return np.array([electrons.get(symbol, 0.0) for symbol in symbols])
    if not isinstance(electrons, tuple):
        return electrons * sizes / sizes.sum()
    if len(electrons) != len(atoms):
        raise ParameterError(
            f"electrons lists {len(electrons)} counts for {len(atoms)} atoms. "
            "Give one for each atom, or one number for the cell."
        )
    return np.array(electrons)


@dataclass(frozen=True, eq=False)
class HandSet(Builder):
    """The recipe of `TightBinding`. The rows keep the order of `sites`."""

    sites: tuple[Site, ...]
    hoppings: tuple[Term, ...]
    electrons: Electrons
    overlaps: tuple[Term, ...] = ()
    transferable = False

    def __post_init__(self) -> None:
        self._collect("hoppings", self.hoppings, None)
        self._collect("overlaps", self.overlaps, None)

    def count_orbitals(self, atoms: Atoms) -> int:
        """Return the model's size."""
        return len(self.sites)

    def build(self, atoms: Atoms) -> ScaleFreeModel:
        """Return the model on `atoms`. It claims none of their symmetry."""
        owners, kinds, energies = (np.array(column) for column in zip(*self.sites))
        if owners.max() >= len(atoms):
            raise ParameterError(
                f"orbitals[{owners.argmax()}] sits on atom {owners.max()}, but the atoms are "
                f"numbered from 0 to {len(atoms) - 1}."
            )
        sizes = np.bincount(owners, minlength=len(atoms))
        _warn_of_bare_atoms(atoms, sizes)
        h = self._collect("hoppings", self.hoppings, atoms.pbc)
        s = self._collect("overlaps", self.overlaps, atoms.pbc)
        places = list(h | s)
        table = np.array([(i, j, *shift) for i, j, shift in places], int).reshape(-1, 5)
        hoppings = Hoppings.from_terms(
            len(owners),
            table[:, 0],
            table[:, 1],
            table[:, 2:],
            real_if_possible([h.get(place, 0) for place in places]),
            real_if_possible([s.get(place, 0) for place in places]) if s else None,
        )
        valence = electrons_by_atom(self.electrons, atoms, sizes)
        return ScaleFreeModel(atoms, Orbitals(owners, kinds), valence, energies, hoppings)

    def _collect(
        self, name: str, terms: Sequence[Term], pbc: np.ndarray | None
    ) -> dict[Place, complex]:
        """Return the terms, each turned one fixed way. Without `pbc`, shifts stay as typed."""
        values: dict[Place, complex] = {}
        numbers: dict[Place, int] = {}
        for number, (i, j, shift, value) in enumerate(terms):
            where = f"{name}[{number}]"
            if max(i, j) >= len(self.sites):
                raise ParameterError(
                    f"{where} names orbital {max(i, j)}, but the orbitals are numbered "
                    f"from 0 to {len(self.sites) - 1}, in the order of their list."
                )
            if pbc is not None:
                shift = along_axes(f"The shift of {where}", shift, pbc)
            if i == j and not any(shift):
                raise ParameterError(
                    f"{where} joins orbital {i} to itself in the same cell. Its on-site energy "
                    "belongs in orbitals, and its own overlap is 1. For a neighbour, give a shift."
                )
            own, partner = (i, j, shift), (j, i, tuple(-step for step in shift))
            place = max(own, partner)
            if numbers.setdefault(place, number) != number:
                raise ParameterError(
                    f"{where} is given twice: it repeats {name}[{numbers[place]}] or its Hermitian "
                    f"partner. {own} implies {partner}, so list only one of the two, once."
                )
            values[place] = value if place == own else value.conjugate()
        return values


def _warn_of_bare_atoms(atoms: Atoms, sizes: np.ndarray) -> None:
    bare = np.flatnonzero((sizes == 0) & np.isin(atoms.numbers, atoms.numbers[sizes > 0]))
    if len(bare):
        warn(
            f"Atom {bare[0]} has no orbital, though another {atoms.symbols[bare[0]]} has. "
            "TightBinding lists the orbitals of one cell and does not follow atoms.repeat: "
            "list those of every atom, or use SlaterKoster."
        )
