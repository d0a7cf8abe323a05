"""`Problem`: what one structure and one set of keywords ask for, before anything is solved."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import (
    Literal,
)

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb.arguments import as_number
from ase_ehtb.kspace.mesh import KSet, Mesh
from ase_ehtb.kspace.request import resolve_kpts
from ase_ehtb.kspace.symmetry import Symmetry, find_symmetry
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Builder, Repulsion
from ase_ehtb.solve.scf import Iteration
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.states import Filling
from ase_ehtb.structure.stated import warn_of_unused_spin


@dataclass(frozen=True, eq=False)
class Problem:
    """The model, its electrons, symmetry and k-points. Nothing may change `atoms`."""

    atoms: Atoms
    builder: Builder
    settings: Settings
    checks_width: bool = True  # whether a doubtful metal, or a stated spin, gets its warning
    expected: set[Literal["atom", "orbital"]] = field(default_factory=set, init=False)

    def expect_shares(self, by: Literal["atom", "orbital"]) -> None:
        """Say that populations will be asked for, so that one pass may give them and the levels."""
        self.expected.add(by)

    @cached_property
    def size(self) -> int:
        """The order of the matrices, known without building them."""
        return self.builder.count_orbitals(self.atoms)

    @cached_property
    def bare_model(self) -> Model:
        """The model before any iteration of charges or moments."""
        return self.builder.build(self.atoms)

    @property
    def is_iterated(self) -> bool:
        """Whether the Hamiltonian depends on its own states."""
        settings = self.settings
        return settings.polarised or settings.self_consistent or self.builder.needs_spin(self.atoms)

    @cached_property
    def repulsion(self) -> Repulsion:
        """I and U on each atom."""
        return self.builder.repulsion(self.atoms, self.settings.stoner)

    @cached_property
    def iteration(self) -> Iteration:
        """What iterates the charges, moments and on-site matrices."""
        return Iteration(
            self.bare_model, self.filling, self.settings, self.repulsion, self.symmetry
        )

    @cached_property
    def charge(self) -> float:
        """The cell's charge."""
        if self.settings.charge is not None:
            return self.settings.charge
        total = float(self.atoms.get_initial_charges().sum())
        return round(as_number("The sum of the initial charges", total), 6)

    @cached_property
    def filling(self) -> Filling:
        """The electron count, temperature and fixed moment."""
        electrons = self.bare_model.electrons - self.charge
        filling = Filling(
            electrons, self.settings.smearing, self.settings.magmom, self.bare_model.capacity
        )
        filling.check(self.bare_model.nbands)
        if self.checks_width and not self.settings.polarised:
            warn_of_unused_spin(self.atoms, self.charge)
        return filling

    @cached_property
    def sites(self) -> np.ndarray:
        """Integers that are equal for atoms that are alike. Moments count only if they are used."""
        return self.builder.site_types(self.atoms, self.settings.polarised)

    @property
    def types(self) -> np.ndarray | None:
        """`sites`, or `None` if the model need not have the symmetry of its atoms."""
        return None if self.bare_model.site_types is None else self.sites

    @cached_property
    def symmetry(self) -> Symmetry:
        """The model's operations, whether or not the settings let them reduce a mesh."""
        model = self.bare_model
        # Reversing time turns the moments over, and spinors feel that in their orbital motion.
        reverses = model.time_reversal and not (model.spinors and self.settings.polarised)
        return model.own_symmetry or find_symmetry(self.atoms, self.types, reverses)

    def reduce(self, mesh: Mesh, symmetry: Symmetry | None = None) -> KSet:
        """Return the points to compute for a mesh: all of them if symmetry is off."""
        if self.settings.symmetry and len(mesh) > 1:
            return KSet.from_mesh(mesh, symmetry or self.symmetry)
        return self.unreduced(mesh.points, mesh, np.arange(len(mesh)))

    def unreduced(
        self, points: np.ndarray, mesh: Mesh | None = None, mapping: np.ndarray | None = None
    ) -> KSet:
        kset = KSet.from_points(points, find_symmetry(self.atoms, None, False))
        return replace(kset, mesh=mesh, mapping=mapping)

    def default_mesh(self, metal: bool) -> Mesh:
        """Return the mesh that a metal, or a solid with a gap, gets by default."""
        return self.bare_model.default_mesh(self.symmetry, metal)

    @cached_property
    def request(self) -> Mesh | np.ndarray | BandPath | None:
        """What the `kpts` keyword means for these atoms."""
        return resolve_kpts(self.settings.kpts, self.atoms)
