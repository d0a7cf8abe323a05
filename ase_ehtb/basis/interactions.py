"""Which values of U, I and ξ a structure's elements get. All are in eV.

The keywords `hubbard` and `soc` take four forms. `None` is what the set was made for: the values
in its own table, where its columns `hubbard_with` and `needs_soc` say that they matter.
`True` adds the usual ones for the other elements, `False` is none, and a
dictionary gives values over those of `None`. A variant takes its element's unless it has its own.
"""

from collections.abc import Collection, Mapping
from typing import TypeVar

from ase_ehtb.basis import free_atoms
from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.shells import LETTERS, Shell
from ase_ehtb.basis.table import element_of
from ase_ehtb.errors import ParameterError

Value = TypeVar("Value")
Hubbard = Mapping[str, float] | bool | None
SpinOrbit = Mapping[str, Mapping[int, float]] | bool | None  # by element, and then by l

_P_VACANCIES = {  # in the free atoms of the elements that form sp³ semiconductors
    symbol: count
    for count, group in {5: "Al Ga In", 4: "Si Ge Sn", 3: "P As Sb", 2: "S Se Te"}.items()
    for symbol in group.split()
}
_OUTER_ELECTRONS = (0, 2, 2, 3)  # by l: the valence electrons that are in other shells


def hubbard_values(basis: Basis, names: Collection[str], asked: Hubbard) -> dict[str, float]:
    """Return U − J for those of a structure's elements and variants that have one."""
    if asked is False:
        return {}
    present = set(map(element_of, names))
    values = {
        name: shell.hubbard
        for name in names
        if (shell := basis.correlated_shell(name)).hubbard
        and present.intersection(shell.hubbard_with or present)
    }
    if asked is True:
        return {n: u for n in names if (u := _usual_hubbard(basis, n))}
    return values | for_names(asked or {}, names)


def _usual_hubbard(basis: Basis, name: str) -> float:
    shell = basis.correlated_shell(name)
    if shell.hubbard is not None:
        return shell.hubbard
    return free_atoms.hubbard(element_of(name), shell.l)


def reference_occupation(basis: Basis, name: str) -> float:
    """Return N0, the electrons in the correlated shell about which U resists a flow of charge.

    Mulliken counts hardly follow the oxidation state, so one figure serves an element: that of
    the M²⁺ ion for a d shell, half an electron less before group 7, and of M³⁺ for an f shell.
    """
    shell = basis.correlated_shell(name)
    if shell.occupation is not None:
        return shell.occupation
    valence = basis[name].valence_electrons
    outer = _OUTER_ELECTRONS[shell.l] + 0.5 * (shell.l == 2 and valence < 7)
    return min(max(valence - outer, 0), 4 * shell.l + 2)


def spin_orbit_values(
    basis: Basis, names: Collection[str], asked: SpinOrbit
) -> dict[str, dict[int, float]] | None:
    """Return ξ by element or variant and by l; `None` if the levels are to be no spinors."""
    if asked is False:
        return None
    values = {
        name: {
            s.l: _usual_coupling(basis, name, s) if asked is True else s.soc or 0.0
            for s in basis[name].shells
        }
        for name in names
    }
    if asked is None:
        needed = (any(own.values()) and basis[n].needs_soc != 0 for n, own in values.items())
        return values if any(needed) else None
    for name, given in ({} if asked is True else for_names(asked, names)).items():
        if missing := sorted(given.keys() - values[name].keys()):
            shells = ", ".join(shell.name for shell in basis[name].shells)
            raise ParameterError(
                f"soc gives ξ for the {LETTERS[missing[0]]} shell of {name}, which has only "
                f"{shells} in the basis {basis.name!r}."
            )
        values[name] |= given
    return values


def _usual_coupling(basis: Basis, name: str, shell: Shell) -> float:
    if shell.soc is not None:
        return shell.soc
    symbol = element_of(name)
    xi = free_atoms.spin_orbit(symbol, shell.n, shell.l)
    if shell.l != 1:
        return xi
    # A bond's Mulliken share understates how much of it is near the nucleus, more so where
    # polarisation shells take a part. See docs/parameters.md#spinorbit-constants.
    step = 0.16 if basis[name].follows_neighbours else 0.10
    return xi * (1 + step * _P_VACANCIES.get(symbol, 0))


def for_names(table: Mapping[str, Value], names: Collection[str]) -> dict[str, Value]:
    """Return the entries for these elements and variants."""
    keys = {name: name if name in table else element_of(name) for name in names}
    return {name: table[key] for name, key in keys.items() if key in table}
