"""The one way in which a structure's formula is shown."""

import math
from collections import Counter

from ase import Atoms
from ase.formula import Formula

from ase_ehtb.structure.connectivity import is_metal, pieces

# IUPAC's sequence of the elements, as in pymatgen's `iupac_ordering`.
_SEQUENCE = """Rn Xe Kr Ar Ne He Fr Cs Rb K Na Li Ra Ba Sr Ca Mg Be Lr No Md Fm Es Cf Bk Cm Am Pu Np
U Pa Th Ac Lu Yb Tm Er Ho Dy Tb Gd Eu Sm Pm Nd Pr Ce La Y Sc Hf Zr Ti Ta Nb V W Mo Cr Re Tc Mn Os Ru
Fe Ir Rh Co Pt Pd Ni Au Ag Cu Hg Cd Zn Tl In Ga Al B Pb Sn Ge Si C Bi Sb As P N H Po Te Se S O At I
Br Cl F"""
_RANKS = {symbol: rank for rank, symbol in enumerate(_SEQUENCE.split())}


def formula_of(atoms: Atoms) -> str:
    """Return the formula as chemists write it: TiO2, C6H6.

    A solid's is reduced as far as its molecules stay whole, so anthracene is C14H10.
    """
    counts = atoms.symbols.formula.count()
    if atoms.pbc.any() and math.gcd(*counts.values()) > 1:
        units = _formula_units(atoms)
        counts = {symbol: count // units for symbol, count in counts.items()}
    order = sorted(counts, key=lambda symbol: _RANKS.get(symbol, -1))
    organic = "C" in counts and ("H" in counts or counts.keys() <= {"C", "N", "O"})
    if organic and not is_metal(atoms.numbers).any():
        order.sort(key=lambda symbol: (symbol != "C", symbol != "H", symbol))  # Hill's order
    return str(Formula.from_dict({symbol: counts[symbol] for symbol in order}))


def _formula_units(atoms: Atoms) -> int:
    """Return how often the cell holds the same set of molecules, ions and other atoms."""
    counts: Counter[tuple[int, ...]] = Counter()
    for piece in pieces(atoms):
        numbers = sorted(atoms.numbers[piece.indices].tolist())
        counts.update([(z,) for z in numbers] if piece.dimensions else [tuple(numbers)])
    return math.gcd(*counts.values())
