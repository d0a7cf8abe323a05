"""What is assumed of each element before the fit. Nothing here depends on a gap or a solid.

The figures are model-labelled approximations to free atoms.
"""

import numpy as np
from ase.data import atomic_numbers, covalent_radii

# Element, electronegativity (about Allen's), and minus its s, p and d levels in eV (about PBE's).
_ATOMS = """
H 2.3 6.5 -2; He 4.2 15.8 -5; Li 0.9 2.9 1.1; Be 1.6 5.6 2.0; B 2.05 9.4 3.6; C 2.55 13.8 5.3;
N 3.05 18.6 7.1; O 3.6 24.0 9.0; F 4.2 29.9 11.1; Ne 4.8 -4 13.3; Na 0.85 2.7 0.7; Mg 1.3 4.7 1.3;
Al 1.6 7.8 2.7; Si 1.9 10.8 4.1; P 2.25 14.0 5.5; S 2.6 17.3 7.0; Cl 2.9 20.7 8.6; Ar 3.25 -2 10.3;
K 0.75 2.3 0.7 0.0; Ca 1.05 3.8 1.3 1.5; Sc 1.2 4.2 1.5 2.7; Ti 1.4 4.5 1.5 3.5; V 1.5 4.5 1.3 3.9;
Cr 1.6 4.4 1.2 4.3; Mn 1.6 4.6 1.2 4.7; Fe 1.7 4.8 1.2 5.0; Co 1.75 4.9 1.1 5.3; Ni 1.8 5.0 1.1 5.5;
Cu 1.8 4.8 0.9 6.0; Zn 1.6 6.0 1.1 10.1; Ga 1.75 8.9 2.6; Ge 2.0 11.7 3.9; As 2.2 14.5 5.2;
Se 2.45 17.3 6.5; Br 2.7 20.1 7.9; Kr 2.95 -1.5 9.2; Rb 0.7 2.2 0.7 0.2; Sr 0.95 3.5 1.2 1.3;
Y 1.1 4.1 1.4 2.5; Zr 1.3 4.3 1.4 3.2; Nb 1.45 4.2 1.2 3.7; Mo 1.6 4.1 1.0 4.2; Tc 1.7 4.2 1.0 4.7;
Ru 1.75 4.2 0.9 5.2; Rh 1.8 4.1 0.8 5.5; Pd 1.8 4.0 0.7 5.8; Ag 1.8 4.4 0.7 7.4;
Cd 1.5 5.7 1.2 11.7; In 1.65 8.2 2.5; Sn 1.8 10.5 3.7; Sb 2.0 12.8 4.8; Te 2.25 15.1 6.0;
I 2.45 17.4 7.1; Xe 2.6 -1 8.2; Cs 0.65 2.1 0.7 0.6; Ba 0.9 3.2 1.2 1.9; La 1.05 3.6 1.3 2.8;
Lu 1.1 4.3 1.4 2.1; Hf 1.25 5.1 1.4 2.7; Ta 1.4 5.4 1.4 3.6; W 1.55 5.7 1.4 4.5; Re 1.7 5.9 1.4 5.1;
Os 1.8 6.1 1.3 5.6; Ir 1.85 5.9 1.1 5.9; Pt 1.9 5.6 0.8 6.2; Au 1.95 5.7 0.8 6.9;
Hg 1.75 6.8 1.1 9.5; Tl 1.75 9.5 2.4; Pb 1.85 12.0 3.5; Bi 2.0 14.4 4.6;
Th 1.15 4.2 1.4 3.0
"""
_ROWS = {s: [*map(float, rest)] for s, *rest in map(str.split, _ATOMS.split(";"))}
SYMBOLS = tuple(_ROWS)
INDEX = {symbol: i for i, symbol in enumerate(SYMBOLS)}
NUMBERS = np.array([atomic_numbers[symbol] for symbol in SYMBOLS])
CHI = np.array([row[0] for row in _ROWS.values()])
RADIUS = covalent_radii[NUMBERS]

_CLOSED = np.array([0, 2, 10, 18, 36, 54, 86, 118])
PERIOD = np.searchsorted(_CLOSED, NUMBERS)
_OUTER = NUMBERS - _CLOSED[PERIOD - 1]
GROUP = np.where(_OUTER <= 2, _OUTER, 18 - (_CLOSED[PERIOD] - NUMBERS))
GROUP[[INDEX["La"], INDEX["Th"]]] = 3, 4
# A filled d shell counts up to the zinc group. A noble gas has its p electrons only.
VALENCE = np.where(GROUP <= 12, GROUP, np.where(GROUP == 18, 6, GROUP - 10))
GROUP[INDEX["He"]] = 18
# The electrons that an element usually gives as a cation, and takes as an anion.
GIVES = np.select(
    [GROUP <= 4, GROUP <= 7, GROUP <= 10, GROUP <= 12], [GROUP, 3.5, 2.5, GROUP - 10], 3
)
TAKES = np.where(GROUP >= 14, 18 - GROUP, NUMBERS == 1)
TRAITS = np.column_stack([CHI, RADIUS, GIVES, TAKES, VALENCE])

# An element has its U in the presence of one of these.
PARTNERS = dict.fromkeys(["V", "Cr", "Mn", "Fe", "Co", "Ni"], "N O F S Cl Se Br Te I")
PARTNERS |= dict.fromkeys(["Cu", "Ru", "Ir"], "O F Cl")
PARTNERS |= dict.fromkeys(["Mo", "Tc", "Rh", "Pd", "Ag", "Re", "Os"], "F")
# Any of these turns spin–orbit coupling on.
HEAVY = {"Te", "I", "Xe", "W", "Re", "Os", "Ir", "Pt", "Au", "Tl", "Pb", "Bi"}


def correlated(symbols):
    """Return the elements among these that have their U."""
    return {s for s in symbols if set(PARTNERS.get(s, "").split()) & set(symbols)}


def shells(symbol):
    """Yield n, the free atom's binding energy and the role of each shell, by l."""
    period, (_, s, p, *d) = PERIOD[INDEX[symbol]], _ROWS[symbol]
    # A noble gas conducts through the next s shell, which takes the place of the filled one.
    yield (period + 1, s, "empty") if s < 0 else (period, s, "valence")
    yield max(period, 2), p, "valence" if period > 1 else "empty"
    if d:
        yield period - 1, d[0], "d"
    elif symbol not in ("H", "He", "O", "F"):
        yield max(period, 3), -3.0 if period > 2 else -5.0, "empty"


N, DEPTH = np.zeros((3, len(SYMBOLS)), int), np.zeros((3, len(SYMBOLS)))
ROLE = np.full(N.shape, "", object)
for _e, _symbol in enumerate(SYMBOLS):
    for _l, _shell in enumerate(shells(_symbol)):
        N[_l, _e], DEPTH[_l, _e], ROLE[_l, _e] = _shell

# Stoner's I in eV: that of the package's atoms.csv in the 3d row, and a typical value below.
STONER = dict.fromkeys(PARTNERS, 0.6)
STONER |= {"V": 0.78, "Cr": 0.82, "Mn": 0.84, "Fe": 0.91, "Co": 0.96, "Ni": 0.99, "Cu": 1.02}
