"""`Builder`: the recipe for one kind of Hamiltonian, and all that is known of that kind."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError

from ase_ehtb.basis.caveats import Caveats
from ase_ehtb.basis.free_atoms import stoner_parameters
from ase_ehtb.errors import EHTBError
from ase_ehtb.model.base import Model
from ase_ehtb.model.gradients import Gradient, Weights
from ase_ehtb.structure.sites import site_types


@dataclass(frozen=True, eq=False)
class Repulsion:
    """The mean-field interactions on each atom's correlated shell, as arrays (atom,)."""

    stoner: np.ndarray  # I, in eV
    hubbard: np.ndarray  # U − J, in eV
    occupation: np.ndarray  # N0, the electrons about which U resists a flow of charge

    @property
    def magnetic(self) -> np.ndarray:
        """Whether anything drives a moment on each atom."""
        return (self.stoner > 0) | (self.hubbard > 0)


class Builder(ABC):
    """Turns atoms into a model. What a kind cannot do is an error that says so."""

    transferable = True  # whether it gives the same crystal from any cell, primitive or repeated
    real_atoms = False  # whether the atoms stand for their elements, and not for any site

    @property
    def name(self) -> str | None:
        """The name of its parameter set, if it has one."""
        return None

    @property
    def variants(self) -> Collection[str]:
        """The names, such as "O1", of tagged atoms that have parameters of their own."""
        return ()

    @abstractmethod
    def count_orbitals(self, atoms: Atoms) -> int:
        """Return the order of the matrices, without building them."""

    @abstractmethod
    def build(self, atoms: Atoms) -> Model:
        """Return the model of `atoms`."""

    def least_entries(self, atoms: Atoms) -> tuple[float, float]:
        """Return low estimates of the entries in H and in its band, without building it."""
        return 0.0, 0.0

    def site_types(self, atoms: Atoms, moments: bool = False) -> np.ndarray:
        """Return integers that are equal for the atoms that it cannot tell apart."""
        return site_types(atoms, self.variants, moments)

    def needs_spin(self, atoms: Atoms) -> bool:
        """Tell whether its interactions imply two spins for these atoms."""
        return False

    def repulsion(self, atoms: Atoms, stoner: Mapping[str, float] | None) -> Repulsion:
        """Return the interactions, with the user's values of I over its own."""
        return Repulsion(stoner_parameters(atoms, stoner), *np.zeros((2, len(atoms))))

    def caveats(self, atoms: Atoms) -> Caveats:
        """Return what its results for these atoms should not be trusted with."""
        return Caveats()

    def gradient(self, atoms: Atoms, weights: Weights) -> Gradient:
        """Return the derivatives of Σ weights·entries of the model of `atoms`."""
        raise PropertyNotImplementedError("This Hamiltonian does not follow the atoms.")

    def local_axes(self, model: Model) -> np.ndarray | None:
        """Return the direction (orbital, 3) of each orbital, unless all follow x, y and z."""
        return None

    def to_slater(self, model: Model, k: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Return a state's coefficients of the functions in `model.orbitals.radial`."""
        raise EHTBError(
            "An orbital in space needs atomic orbitals with radial functions, and this model has "
            "none. Use EHTB; calc.model.eigenstates(k) gives any model's coefficients."
        )
