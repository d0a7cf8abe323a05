"""Build the simple-Hückel model: one π orbital on each conjugated atom."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.basis.harmonics import ORBITAL_NAMES
from ase_ehtb.errors import warn
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Builder
from ase_ehtb.model.hoppings import Hoppings
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.pi_parameters import PiParameters, type_name
from ase_ehtb.model.pi_system import find_pi_system
from ase_ehtb.model.scale_free import ScaleFreeModel
from ase_ehtb.model.slater_koster_tables import call_at
from ase_ehtb.structure.normals import sheet_normals

_STANDARD_BOND = 1.40  # Å; where a β that depends on the distance sets the unit of h


@dataclass(frozen=True, eq=False)
class SimpleHuckel(Builder):
    """The recipe of `Huckel`.

    Each orbital is named pz, with z the local normal. H knows only bonds and their lengths,
    so it has every symmetry of the structure, however that is turned or curved.
    """

    alpha: float
    beta: float | Callable[[float], float]
    parameters: PiParameters
    bond_scale: float

    def count_orbitals(self, atoms: Atoms) -> int:
        """Return the model's size."""
        return len(find_pi_system(atoms, self.bond_scale).centres)

    def build(self, atoms: Atoms) -> ScaleFreeModel:
        """Return the model of `atoms`."""
        system, symbols = find_pi_system(atoms, self.bond_scale), atoms.get_chemical_symbols()
        for doubt in system.doubts:
            warn(doubt)
        centres, bonds = system.centres, system.bonds
        types = [type_name(symbols[i], system.electrons[i]) for i in centres]
        rows, columns = np.searchsorted(centres, [bonds.first, bonds.second])
        h = np.array([self.parameters.h(name) for name in types])
        k = np.array([self.parameters.k(types[i], types[j]) for i, j in zip(rows, columns)])
        values = k * self._beta(bonds.distances)
        return ScaleFreeModel(
            atoms,
            Orbitals(centres, np.full(len(centres), ORBITAL_NAMES.index("pz"))),
            system.electrons.astype(float),
            self.alpha + h * self._beta(np.array([_STANDARD_BOND])),
            Hoppings.from_terms(len(centres), rows, columns, bonds.shifts, values),
            site_types=self.site_types(atoms),
        )

    def local_axes(self, model: Model) -> np.ndarray:
        return sheet_normals(model.atoms, model.orbitals.atoms, self.bond_scale)

    def _beta(self, distances: np.ndarray) -> np.ndarray | float:
        return call_at("beta", self.beta, distances) if callable(self.beta) else self.beta
