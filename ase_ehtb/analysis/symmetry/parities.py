"""The parities of spinor bands at the points that time reversal keeps, which show an inversion."""

import itertools
from dataclasses import dataclass

import numpy as np

from ase_ehtb.analysis.symmetry.actions import Actions
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.states import average_degenerate
from ase_ehtb.structure.operations import find_operations
from ase_ehtb.structure.primitive import primitive_cell

_DEFINITE = 0.05  # how near a whole number the odd levels must come


@dataclass(frozen=True, eq=False)
class Parities:
    """Parities, each ±1, about one centre of inversion. A level that mixes both has 0."""

    kpts: np.ndarray  # (point, 3), each fraction 0 or ½; Γ is the first
    highest: np.ndarray  # (point,) of the highest filled level
    lowest: np.ndarray  # (point,) of the lowest empty one
    products: np.ndarray  # (point,) over the filled Kramers pairs

    @property
    def z2(self) -> int:
        """Fu and Kane's index: 1 for a topological layer, or a strong topological insulator."""
        return int(self.products.prod() < 0)


def invariant_parities(calculation: Calculation) -> Parities | None:
    """Return the parities of a non-magnetic solid with an inversion centre and paired electrons.

    The result is `None` for any other, and where the last filled level meets an empty one of the
    other parity. It needs the primitive cell, as a supercell folds other points onto these.
    """
    model, atoms, filled = calculation.model, calculation.atoms, calculation.filling.bands
    if not (model.spinors and model.time_reversal and atoms.pbc.any()):
        return None
    if (
        filled % 2
        or not 0 < filled < model.nbands
        or primitive_cell(atoms, calculation.sites).repeats > 1
    ):
        return None
    actions, count = Actions(calculation), round(filled)
    found = find_operations(atoms, calculation.sites, calculation.settings.symprec)
    if not (centres := actions.verified([op for op in found if np.trace(op.rotation) < -2.99], 0)):
        return None
    kpts = np.array(list(itertools.product(*[(0, 0.5)[: 1 + periodic] for periodic in atoms.pbc])))
    rows = []
    for k in kpts:
        states = model.eigenstates(k)
        images = actions.matrix(centres[0], k) @ states.vectors[0]
        signs = (states.duals[0].conj() * images).sum(axis=0).real
        pairs = (count - signs[:count].sum()) / 4  # the odd ones
        if abs(pairs - round(pairs)) > _DEFINITE:
            return None
        signs = average_degenerate(states.energies, signs[None])[0]
        rows.append([*np.trunc(1.1 * signs[count - 1 : count + 1]), (-1) ** round(pairs)])
    return Parities(kpts.astype(float), *np.array(rows, int).T)
