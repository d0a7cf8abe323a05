"""`Basis`: a set of extended-Hückel parameters."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ase_ehtb.arguments import as_flag, as_number
from ase_ehtb.basis import shipped, table
from ase_ehtb.basis.caveats import Caveats, caveats_of
from ase_ehtb.basis.free_atoms import is_occupied
from ase_ehtb.basis.ions import LANTHANIDES
from ase_ehtb.basis.shells import LETTERS, Element, Shell
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.io.files import FilePath, replacing
from ase_ehtb.io.text import read_text

_MAX_FILE_BYTES = 10_000_000
_SETTINGS = ("k_constant", "weighted", "self_consistent")


@dataclass(frozen=True, repr=False)
class Basis:
    """An immutable set of extended-Hückel parameters.

    Get one with `Basis.load`, and derive others from it with `replace`.

    >>> basis = Basis.load("classic").replace("Ti", "3d", hii_eV=-9.7)
    """

    name: str
    elements: Mapping[str, Element]
    k_constant: float = 1.75
    weighted: bool = True
    self_consistent: bool = False

    def __post_init__(self) -> None:
        as_number("k_constant", self.k_constant)
        as_flag("weighted", self.weighted)
        as_flag("self_consistent", self.self_consistent)
        if not isinstance(self.elements, shipped.ShippedElements):
            object.__setattr__(self, "elements", dict(self.elements))

    def __repr__(self) -> str:
        return f"<Basis {self.name!r} of {len(self.elements)} elements>"

    def __contains__(self, symbol: str) -> bool:
        return symbol in self.elements

    def __getitem__(self, symbol: str) -> Element:
        if symbol not in self.elements:
            raise ParameterError(
                f"The basis {self.name!r} has no parameters for the element {symbol}. Choose "
                "another basis, or add the element with a CSV file or Basis.replace."
            )
        return self.elements[symbol]

    @cached_property
    def variants(self) -> frozenset[str]:
        """Names such as "O1", whose parameters an O atom with ASE's tag 1 uses."""
        return frozenset(name for name in self.elements if name[-1].isdigit())

    def correlated_shell(self, symbol: str) -> Shell:
        """Return the shell on which I and U act.

        It is the one that has either in the table, or else of those that the free atom occupies
        the one of highest l.
        """

        element = table.element_of(symbol)

        def rank(shell: Shell) -> tuple[bool, bool, int]:
            stated = shell.hubbard is not None or shell.stoner is not None
            # A lanthanide's is 4f, or 5d if that is in the core.
            occupied = element in LANTHANIDES[1:] or is_occupied(element, shell.n, shell.l)
            return stated, occupied, shell.l

        return max(self[symbol].shells, key=rank)

    def caveats(self, symbols: Iterable[str], periodic: bool = True) -> Caveats:
        """Return what the results for a structure of these atoms should not be trusted with."""
        names = list(symbols)
        counts = Counter(map(table.element_of, names))
        return caveats_of(self.name, {name: self[name] for name in set(names)}, counts, periodic)

    @classmethod
    def load(cls, source: "FilePath | Basis | Mapping[str, Any]" = "classic") -> "Basis":
        """Return a shipped set by name, or the set in a CSV file or in `todict()`'s result."""
        if isinstance(source, Basis):
            return source
        if isinstance(source, Mapping) and "rows" in source:
            rows = ((f"row {i}", row) for i, row in enumerate(source["rows"], start=1))
            settings = {name: source[name] for name in _SETTINGS if name in source}
            return cls(source.get("name", "custom"), table.elements_from_rows(rows), **settings)
        if not isinstance(source, str | os.PathLike):
            raise ParameterError(
                f"basis must be a set's name, a CSV file's path or a Basis, not {source!r:.60}."
            )
        if source in (names := shipped.names()):
            elements, defaults = shipped.read(source)
            return cls(source, elements, **defaults)
        if not os.path.exists(source):
            raise ParameterError(
                f"The basis {os.fspath(source)!r} is neither a shipped set nor a file. "
                + suggest(os.fspath(source), names)
            )
        text = read_text(Path(source), limit=_MAX_FILE_BYTES, error=ParameterError)
        found, settings = table.parse_table(text, os.fspath(source))
        return cls(os.fspath(source), found, **settings)

    def replace(self, element: str, shell: str | None = None, **values: float | None) -> "Basis":
        """Return a copy with one element or shell changed, or added.

        Parameters
        ----------
        element : a chemical symbol, or a variant such as "O1" for the O atoms whose ASE tag is 1.
            A new variant starts as a copy of its element.
        shell : "d" or "3d". Leave it out to change only what belongs to the whole element.
        **values : columns of the parameter table, such as `valence_electrons`, `n`, `hii_eV`,
            `zeta1`, `c1`, `zeta2`, `c2` and `k_constant`. `None` clears an optional column.
        """
        symbol = table.element_symbol(element)
        columns = [c for c in table.COLUMNS if c not in ("element", "l", "note")]
        for name in values:
            if name not in columns:
                raise ParameterError(f"Unknown parameter {name!r}. {suggest(name, columns)}")
        old = self.elements.get(symbol) or self.elements.get(table.element_of(symbol))
        electrons = values.pop("valence_electrons", old.valence_electrons if old else None)
        if electrons is None:
            raise ParameterError(f"{symbol} is new to this basis: give its valence_electrons.")
        changes: dict[str, Any] = {
            field: values.pop(c) for c, field in table.OF_ELEMENT.items() if c in values
        }
        shells = {s.l: s for s in old.shells} if old else {}
        if shell is not None:
            l = table.angular_momentum(str(shell)[-1:])
            row = table.shell_to_row(shells[l]) if l in shells else {"l": LETTERS[l]}
            row |= {"n": str(shell)[:-1]} if str(shell)[:-1] else {}
            shells[l] = table.shell_from_row(row | values)
        elif values:
            raise ParameterError(f"Say which shell of {symbol} to change, as in shell='d'.")
        changes |= {"valence_electrons": electrons, "shells": (*shells.values(),)}
        return self._with(symbol, replace(old, **changes) if old else Element(**changes))

    def without(self, element: str, shell: str) -> "Basis":
        """Return a copy in which an element lacks one shell, such as "d"."""
        symbol = table.element_symbol(element)
        old = self[symbol if symbol in self else table.element_of(symbol)]
        l = table.angular_momentum(str(shell)[-1:])
        shells = tuple(s for s in old.shells if s.l != l)
        if shells == old.shells:
            raise ParameterError(f"{symbol} has no {shell} shell in the basis {self.name!r}.")
        return self._with(symbol, replace(old, shells=shells))

    def _with(self, symbol: str, element: Element) -> "Basis":
        name = self.name.removesuffix(" (modified)") + " (modified)"
        return replace(self, name=name, elements={**self.elements, symbol: element})

    def write(self, path: FilePath) -> None:
        """Write a CSV file that `basis=` reads."""
        settings = {name: getattr(self, name) for name in _SETTINGS}
        with replacing(path) as temporary:
            temporary.write_text(table.format_table(self.elements, settings), encoding="utf-8")

    def todict(self) -> dict[str, Any]:
        """Return plain data, as ASE stores it; `Basis.load` and `basis=` take it back."""
        settings = {name: getattr(self, name) for name in _SETTINGS}
        rows = table.elements_to_rows(self.elements)
        return {"format": table.FORMAT, "name": self.name, **settings, "rows": rows}
