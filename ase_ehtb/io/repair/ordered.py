"""What ordering a disordered crystal gives."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.structure.patches import mark_patched

AVERAGE = 'disorder="average" (--disorder average)'
SUPERCELL = 'disorder="supercell" (--disorder supercell)'


@dataclass(frozen=True, eq=False)
class Ordered:
    """A crystal of whole atoms that stands for a disordered one."""

    crystal: Crystal
    repeats: int = 1  # how many of the file's cells it holds
    charge: float = 0.0
    notes: tuple[str, ...] = ()
    patch: str = ""  # a few words for figures

    def atoms(self) -> Atoms:
        """Return it with its moments, its mark, and its charge spread over the atoms."""
        atoms = self.crystal.atoms()
        if (moments := self.crystal.moments) is not None:
            moments = np.round(moments, 10) + 0.0
            along_z = np.abs(moments[:, :2]).max() < 1e-4
            atoms.set_initial_magnetic_moments(moments[:, 2] if along_z else moments)
        if self.charge:
            atoms.set_initial_charges(np.full(len(atoms), self.charge / len(atoms)))
        if self.patch:
            mark_patched(atoms, self.patch)
        return atoms
