"""The one way in which a structure's formula is shown."""

from ase import Atoms
from ase.formula import Formula

# IUPAC's sequence of the elements, as in pymatgen's `iupac_ordering`.
_SEQUENCE = """Rn Xe Kr Ar Ne He Fr Cs Rb K Na Li Ra Ba Sr Ca Mg Be Lr No Md Fm Es Cf Bk Cm Am Pu Np
U Pa Th Ac Lu Yb Tm Er Ho Dy Tb Gd Eu Sm Pm Nd Pr Ce La Y Sc Hf Zr Ti Ta Nb V W Mo Cr Re Tc Mn Os Ru
Fe Ir Rh Co Pt Pd Ni Au Ag Cu Hg Cd Zn Tl In Ga Al B Pb Sn Ge Si C Bi Sb As P N H Po Te Se S O At I
Br Cl F"""
_RANKS = {symbol: rank for rank, symbol in enumerate(_SEQUENCE.split())}


def formula_of(atoms: Atoms) -> str:
    """Return the formula as chemists write it, reduced unless it is a molecule's: TiO2, C6H6."""
    formula = atoms.symbols.formula
    counts = (formula.reduce()[0] if atoms.pbc.any() else formula).count()
    if not atoms.pbc.any() and counts.keys() <= {"H", "C", "N", "O"} and "C" in counts:
        return atoms.get_chemical_formula("hill")
    order = sorted(counts, key=lambda symbol: _RANKS.get(symbol, -1))
    return str(Formula.from_dict({symbol: counts[symbol] for symbol in order}))
