"""Print the set "classic-2", made from "classic". docs/parameters.md explains the recipes."""

import math

from ase.data import chemical_symbols

from ase_ehtb import Basis
from ase_ehtb.basis.shells import Element, Shell
from ase_ehtb.basis.table import format_table

HEADER = """\
# Made by examples/parameters/classic_2.py from the literature parameters collected in YAeHMOP
# (greglandrum/yaehmop, BSD licence); Ag's exponents are Dynemol's. See docs/parameters.md.
"""

# Weights of classic elements: in a sum for the levels, and as powers for the exponents.
# The first element in the exponents' recipe gives the shells and their coefficients.
Weights = dict[str, float]
RECIPES: dict[str, tuple[int, Weights, Weights]] = {  # electrons, levels, exponents
    "Ar": (8, {"Cl": 1, "Ne": 1, "F": -1}, {"Ar": 1}),
    "Kr": (8, {"Br": 1, "Ne": 1, "F": -1}, {"Kr": 1}),
    "Xe": (8, {"I": 1, "Ne": 1, "F": -1}, {"Xe": 1}),
    "Ag": (11, {"Au": 1, "Pd": 1, "Pt": -1}, {"Ag": 1}),
    "Y": (3, {"La": 1}, {"La": 1, "Nb": 1, "Ta": -1}),
    "Hf": (4, {"La": 0.5, "Ta": 0.5}, {"Zr": 1, "Ta": 1, "Nb": -1}),
    "Ba": (2, {"Sr": 1, "Cs": 1, "Rb": -1}, {"Sr": 1, "Cs": 1, "Rb": -1}),
    "Fr": (1, {"Cs": 2, "Rb": -1}, {"Cs": 2, "Rb": -1}),
    "Ra": (2, {"Sr": 1, "Cs": 2, "Rb": -2}, {"Sr": 1, "Cs": 2, "Rb": -2}),
    "Ac": (3, {"La": 1}, {"La": 1}),
}
for electrons, symbol in enumerate(["Po", "At", "Rn"], start=6):
    shifted = {"Te": 1.0, "Bi": 1, "Sb": -1} | ({} if symbol == "Po" else {symbol: 1, "Po": -1})
    RECIPES[symbol] = (electrons, shifted, {symbol: 1})
for place, symbol in enumerate(chemical_symbols[58:72], start=1):
    way = place / 28  # Lu's exponents lie halfway from La's to Hf's
    RECIPES[symbol] = (3, {"La": 1}, {"La": 1 - way, "Zr": way, "Ta": way, "Nb": -way})
for electrons, symbol in ((5, "Pa"), (7, "Np"), (8, "Pu"), (9, "Am")):
    line = {"U": electrons / 2 - 2, "Th": 3 - electrons / 2}
    RECIPES[symbol] = (electrons, line, line)


def period(symbol: str) -> int:
    return sum(chemical_symbols.index(symbol) > z for z in (0, 2, 10, 18, 36, 54, 86))


def derive(classic: Basis, symbol: str) -> Element:
    """Return the element that a recipe gives."""
    electrons, levels, sizes = RECIPES[symbol]
    parent = next(iter(sizes))
    shells = []
    for l, shell in enumerate(classic[parent].shells):
        level = sum(w * classic[other].shells[l].hii for other, w in levels.items())
        exponents = tuple(
            round(math.prod(classic[x].shells[l].exponents[i] ** w for x, w in sizes.items()), 3)
            for i in range(len(shell.exponents))
        )
        n = shell.n + period(symbol) - period(parent)
        shells.append(Shell(n, l, round(level, 3), exponents, shell.coefficients))
    return Element(float(electrons), tuple(shells))


def table() -> str:
    """Return the text of the set's file."""
    classic = Basis.load("classic")
    elements = {
        symbol: derive(classic, symbol) if symbol in RECIPES else classic[symbol]
        for symbol in chemical_symbols[1:96]
    }
    return HEADER + format_table(elements, {"k_constant": 1.75, "weighted": True})


if __name__ == "__main__":
    print(table(), end="")
