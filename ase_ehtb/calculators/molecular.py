"""`transfer_integrals`: a molecular crystal as a model of one orbital per molecule."""

from typing import Any

import numpy as np

from ase_ehtb.analysis.molecular.transfer import TransferIntegrals, find_integrals
from ase_ehtb.calculators.tight_binding import TightBinding
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import BOND_SCALE


def transfer_integrals(
    calc: CalculatorLike, orbital: Any = "HOMO", *, charges: Any = None, scale: float = BOND_SCALE
) -> TransferIntegrals:
    """Return the transfer integrals between the molecules of a crystal, stack or cluster.

    The result's `atoms` carry a calculator with those integrals, filled as in the crystal.

    Parameters
    ----------
    orbital : "HOMO", "LUMO" or the like, of the neutral molecule; its degenerate partners come
        with it. A list takes all from its lowest to its highest. A dictionary by formula, such as
        {"C6H4S4": "HOMO", "C12H4N4": "LUMO"}, chooses the molecules too. Without one, they are
        those whose levels are partly filled, or else all neutral ones.
    charges : by formula, as in {"FeCl4": -1}. By default, counter-ions close their shells.
    scale : which atoms are bonded; see `molecules`
    """
    calculation = calculation_of(calc)
    found = find_integrals(calculation, orbital, charges, scale)
    starts = np.cumsum([0, *map(len, found.onsite)]).tolist()
    orbitals = [(n, "s", e) for n, own in enumerate(found.onsite) for e in own.diagonal().tolist()]
    blocks = [(n, n, (0, 0, 0), np.triu(own, 1)) for n, own in enumerate(found.onsite)]
    hoppings = [
        (starts[i] + row, starts[j] + column, shift, float(block[row, column]))
        for i, j, shift, block in blocks + [(p.i, p.j, p.shift, p.matrix) for p in found.pairs]
        for row, column in np.argwhere(block).tolist()
    ]
    smearing = calculation.settings.smearing
    found.atoms.calc = TightBinding(orbitals, hoppings, found.electrons.tolist(), smearing=smearing)
    return found
