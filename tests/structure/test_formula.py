"""The formula that commands and figures show."""

import pytest
from ase import Atoms
from pymatgen.core import Element

from ase_ehtb.structure.formula import formula_of


@pytest.mark.parametrize(
    ("symbols", "pbc", "shown"),
    [
        ("O4Ti2", True, "TiO2"),
        ("O3TiSr", True, "SrTiO3"),
        ("OH2", False, "H2O"),
        ("H6C6", False, "C6H6"),
        ("X2", True, "X"),
        ("", False, ""),
    ],
)
def test_formula(symbols, pbc, shown):
    assert formula_of(Atoms(symbols, pbc=pbc)) == shown


def test_the_order_is_that_of_pymatgen():
    elements = sorted(map(Element.from_Z, range(1, 104)), key=lambda own: own.iupac_ordering)
    assert formula_of(Atoms(range(1, 104))) == "".join(own.symbol for own in elements)
