"""Models whose lengths may be arbitrary, and the meshes that suit them."""

from functools import cached_property

import numpy as np

from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.structure.neighbors import periodic_cell

# The bond length in Å, by dimension, that gets the default mesh of a real solid.
_REFERENCE_BOND = {1: 1.0, 2: 1.5, 3: 2.53}


class ScaleFreeModel(RealSpaceModel):
    """A model whose lengths may be arbitrary, and whose every band is of interest."""

    window = 40.0

    @cached_property
    def mesh_scale(self) -> float:
        """Follows the hoppings' length, so that scaling the structure changes no mesh."""
        terms, atoms = self.hoppings, self.atoms
        if not atoms.pbc.any():
            return 1.0
        places = atoms.positions[self.basis.atoms]
        bonds = places[terms.columns] - places[terms.rows]
        lengths = np.linalg.norm(bonds + terms.shifts[terms.cells] @ atoms.cell.array, axis=1)
        weights, cell = np.abs(terms.h) * lengths, atoms.cell.lengths()[atoms.pbc]
        typical = weights @ lengths / weights.sum() if weights.any() else cell.min()
        # Counting in coarse steps of the atoms' spacing keeps the mesh when an atom moves a little.
        volume = abs(np.linalg.det(periodic_cell(atoms))) / len(np.unique(self.basis.atoms))
        spacing = volume ** (1 / len(cell))
        steps = np.rint(2 * np.log2(min(typical, cell.max()) / spacing))
        return mesh_scale_for(spacing * 2 ** (steps / 2), len(cell))


def mesh_scale_for(length: float, dimensions: int) -> float:
    """Return the `mesh_scale` of a model whose bonds have this length, in Å."""
    return float(length / _REFERENCE_BOND[dimensions])
