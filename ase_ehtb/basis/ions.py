"""Count a formula's electrons as a chemist does: can all its ions have closed shells?"""

import itertools
from collections.abc import Mapping

from ase.data import chemical_symbols

LANTHANIDES = tuple(chemical_symbols[57:72])

# Those that can be anions, with their charge, in the order of Pauling's electronegativity.
_ANIONS = {"F": -1, "O": -2, "Cl": -1, "N": -3, "Br": -1, "I": -1, "S": -2, "Se": -2}
_ANIONS |= {"H": -1, "P": -3, "As": -3, "Te": -2, "Sb": -3}
# Cations with a noble-gas core, a full d shell or a lone pair. A 4f shell counts as core.
_CATIONS = {
    symbol: charges
    for symbols, charges in {
        "H Li Na K Rb Cs Fr Cu Ag Au": (1,),
        "Be Mg Ca Sr Ba Ra Zn Cd Hg": (2,),
        "B Al Ga Sc Y Ac " + " ".join(LANTHANIDES): (3,),
        "In Tl": (3, 1),
        "C Si Ti Zr Hf Th": (4,),
        "Ge Sn Pb Po": (2, 4),
        "V Nb Ta Pa": (5,),
        "N P As Sb Bi": (3, 5),
        "Cr Mo W U": (6,),
        "S Se Te": (4, 6),
        "Mn Tc Re": (7,),
        "Cl Br I": (5, 7),
    }.items()
    for symbol in symbols.split()
}
_HIGH_SPIN = {"Mn": (7, 4), "Fe": (8, 4), "Co": (9, 2)}  # valence electrons, and highest charge
_WEAK_FIELD = {"O", "F", "Cl", "Br", "I"}
_UNSURE = {"C", "N", "Cu", "V", "Cr"}  # strong ligands, and metals that have moments too


def closed_shell_ions(
    counts: Mapping[str, int], given: Mapping[str, tuple[int, ...]] | None = None
) -> dict[str, int] | None:
    """Return a charge for each element that makes the formula neutral, or None.

    The anions are the most electronegative elements. `given` lists other charges to try for a
    cation. Bonds between like atoms, as in a peroxide or a Zintl phase, are not recognised.
    """
    cations = {**_CATIONS, **(given or {})}
    candidates = [symbol for symbol in _ANIONS if symbol in counts]
    for last in range(len(candidates), 0, -1):
        choices = {symbol: cations.get(symbol, ()) for symbol in counts}
        choices |= {symbol: (_ANIONS[symbol],) for symbol in candidates[:last]}
        if {"C", "H", "N"} <= counts.keys() and counts.keys() & {"Cl", "Br", "I"}:
            choices["C"] = (-2, -1, 2, 4)  # in methylammonium, formamidinium and the like
        for charges in itertools.product(*choices.values()):
            if sum(q * n for q, n in zip(charges, counts.values())) == 0:
                return dict(zip(counts, charges))
    return None


def high_spin_moment(counts: Mapping[str, int], charge: float = 0.0) -> tuple[str, float] | None:
    """Return the Mn, Fe or Co of an oxide or halide, and the mean moment of its high-spin ions.

    The result is `None` where the formula does not fix their charge, or where they are often
    low-spin in fact: beside C, N or softer anions, as Co³⁺, and above a charge of 4.
    """
    metals, anions = counts.keys() & _HIGH_SPIN.keys(), counts.keys() & _WEAK_FIELD
    others = counts.keys() - metals - anions
    if len(metals) != 1 or not anions or others & _UNSURE or others - _CATIONS.keys():
        return None
    (metal,), rest = metals, sum(_ANIONS[symbol] * counts[symbol] for symbol in anions)
    rest += sum((max if s in _ANIONS else min)(_CATIONS[s]) * counts[s] for s in others)
    state, (valence, highest) = (charge - rest) / counts[metal], _HIGH_SPIN[metal]
    return (metal, 5 - abs(valence - state - 5)) if 2 <= round(state, 3) <= highest else None
