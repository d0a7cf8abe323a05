"""The benchmark's structures."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal

from ase_ehtb import EHTB


@dataclass(frozen=True)
class Case:
    atoms: Atoms
    mesh: int  # points along each axis, Γ-centred
    cutoff: float  # Å; converges YAeHMOP's lattice sums

    def fresh(self, **keywords):
        """Return a copy of the atoms with a new calculator."""
        atoms = self.atoms.copy()
        atoms.calc = EHTB(kpts={"size": (self.mesh,) * 3, "gamma": True}, **keywords)
        return atoms


def silicon(*repeats):
    """Return rattled cubic cells of 8 atoms."""
    atoms = bulk("Si", cubic=True).repeat(repeats)
    atoms.rattle(0.02, seed=1)
    return atoms


def hundred_atoms():
    """Return 100 rattled silicon atoms."""
    atoms = bulk("Si").repeat((5, 5, 2))
    atoms.rattle(0.02, seed=1)
    return atoms


_PEROVSKITE = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)]
_SILICIDE = [(0, 0, 0.25), (0.5, 0.5, 0.25), (0.162, 0.662, 0)]  # as in YAeHMOP's example

CASES = {
    "Cu": Case(bulk("Cu", a=3.615), 32, 10),
    "SrTiO3": Case(
        crystal(["Sr", "Ti", "O"], _PEROVSKITE, spacegroup=221, cellpar=[3.905]), 16, 16
    ),
    "CoNb4Si": Case(
        crystal(["Co", "Si", "Nb"], _SILICIDE, spacegroup=124, cellpar=[6.189, 6.189, 5.053]), 8, 12
    ),
    "Si64": Case(silicon(2, 2, 2), 4, 13),
    "Si216": Case(silicon(3, 3, 3), 1, 13),
    "Si512": Case(silicon(4, 4, 4), 1, 13),
}


def _ordered(atoms, moments):
    atoms.set_initial_magnetic_moments(moments)
    return atoms


def _rhombohedral(symbols, sites, spacegroup, length, angle):
    cell = [length] * 3 + [angle] * 3
    return crystal(symbols, sites, spacegroup=spacegroup, setting=2, cellpar=cell)


_NICKEL_OXIDE = Atoms(
    "Ni2O2",
    scaled_positions=np.outer([0, 0.5, 0.25, 0.75], np.ones(3)),
    cell=4.17 / 2 * (1 + np.eye(3)),
    pbc=True,
)
_CHROMIA = _rhombohedral(["Cr", "O"], [(0.3475,) * 3, (0.556, -0.056, 0.25)], 167, 5.36, 55.1)
_CHROMIA = _CHROMIA[np.lexsort((_CHROMIA.get_scaled_positions()[:, 0], -_CHROMIA.numbers))]
_SELENIDE = np.outer([0.4008, 0, 0.2117], np.ones(3))

# Each with the keyword that is set beside a plain run.
INTERACTIONS = {
    "NiO": ("hubbard", Case(_ordered(_NICKEL_OXIDE, [2, -2, 0, 0]), 8, 0)),
    "Cr2O3": ("hubbard", Case(_ordered(_CHROMIA, [3, -3, 3, -3] + [0] * 6), 8, 0)),
    "Bi2Se3": ("soc", Case(_rhombohedral(["Bi", "Se", "Se"], _SELENIDE, 166, 9.84, 24.3), 12, 0)),
    "GaAs": ("soc", Case(bulk("GaAs", "zincblende", a=5.653), 16, 0)),
    "CsPbI3": (
        "soc",
        Case(crystal(["Cs", "Pb", "I"], _PEROVSKITE, spacegroup=221, cellpar=[6.29]), 12, 0),
    ),
}
