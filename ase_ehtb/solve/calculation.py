"""`Calculation`: everything that follows from one structure and one set of keywords."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import (
    Any,
    Concatenate,
    Literal,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    runtime_checkable,
)

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.kspace.mesh import KSet, Mesh
from ase_ehtb.kspace.request import as_mesh, resolve_kpts
from ase_ehtb.kspace.symmetry import Symmetry, find_symmetry
from ase_ehtb.model.base import Model, check_dense_memory
from ase_ehtb.model.builder import Builder, Repulsion
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.edges import BandEdges, filled_bands, find_edges, may_be_metal, mid_gap
from ase_ehtb.solve.mulliken import shell_populations, spin_moments
from ase_ehtb.solve.narrow_bands import open_shell_cations, warn_of_narrow_band
from ase_ehtb.solve.sampling import is_worth_saving, needed_mesh
from ase_ehtb.solve.scf import Iteration, Solution
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.shares import solve_with_shares, with_shares
from ase_ehtb.solve.states import Filling, States
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.stated import warn_of_unused_spin

_SAME_POTENTIAL = 1e-4  # eV

Arguments = ParamSpec("Arguments")
Kept = TypeVar("Kept")

_NO_GAP = 0.1  # eV; a salt with less is as doubtful as a metallic one


@dataclass(frozen=True, eq=False)
class Calculation:
    """Results, each computed on first use. Nothing may change `atoms`."""

    atoms: Atoms
    builder: Builder
    settings: Settings
    checks_width: bool = True  # whether a doubtful metal, or a stated spin, gets its warning
    _kept: dict[Callable[..., Any], tuple[Any, Any]] = field(default_factory=dict, init=False)
    _expected: set[Literal["atom", "orbital"]] = field(default_factory=set, init=False)

    def expect_shares(self, by: Literal["atom", "orbital"]) -> None:
        """Say that populations will be asked for, so that one pass may give them and the levels."""
        self._expected.add(by)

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

    @property
    def model(self) -> Model:
        """The model, with the converged potential if there is one."""
        return self.states.model if self.is_iterated else self.bare_model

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

    @cached_property
    def model_symmetry(self) -> Symmetry:
        """Those that `model` keeps: a potential has only the symmetry of its own k-points."""
        if not self.is_iterated:
            return self.symmetry
        mesh, model = self.states.kset.mesh, atomic(self.model)
        symmetry = mesh.keeping(self.symmetry) if mesh else self.symmetry.select(slice(1))
        if model.potential is not None and (model.spinors or self.repulsion.hubbard.any()):
            symmetry = symmetry.within(model.potential.misfits(symmetry), _SAME_POTENTIAL)
        return replace(symmetry, time_reversal=model.time_reversal)

    def reduce(self, mesh: Mesh, symmetry: Symmetry | None = None) -> KSet:
        """Return the points to compute for a mesh: all of them if symmetry is off."""
        if self.settings.symmetry and len(mesh) > 1:
            return KSet.from_mesh(mesh, symmetry or self.symmetry)
        return self._unreduced(mesh.points, mesh, np.arange(len(mesh)))

    def _unreduced(
        self, points: np.ndarray, mesh: Mesh | None = None, mapping: np.ndarray | None = None
    ) -> KSet:
        kset = KSet.from_points(points, find_symmetry(self.atoms, None, False))
        return replace(kset, mesh=mesh, mapping=mapping)

    def default_mesh(self, metal: bool) -> Mesh:
        """Return the mesh that a metal, or a solid with a gap, gets by default."""
        return self.bare_model.default_mesh(self.symmetry, metal)

    def solve_on(self, kset: KSet) -> States:
        """Return the converged model's states on other k-points."""
        return States.solve(self.model, kset, self.filling, self.settings.executor)

    @cached_property
    def request(self) -> Mesh | np.ndarray | BandPath | None:
        """What the `kpts` keyword means for these atoms."""
        return resolve_kpts(self.settings.kpts, self.atoms)

    @cached_property
    def solution(self) -> Solution:
        """The ground state on the k-points asked for; a path leaves it to the default mesh."""
        request = self.request
        points = request.points if isinstance(request, Mesh) else request
        check_dense_memory(self.size, not (isinstance(points, np.ndarray) and (points % 0.5).any()))
        if isinstance(request, Mesh):
            return self._converge(self.reduce(request))
        if isinstance(request, np.ndarray):
            return self._converge(self._unreduced(request, *as_mesh(request, self.atoms.pbc) or ()))

        coarse, dense = self.default_mesh(metal=False), self.default_mesh(metal=True)
        if self._saves_points(dense):
            return Solution(self._states_as_needed(coarse, dense))
        if coarse != dense and self._may_have_gap(coarse):
            solution = self._converge(self.reduce(coarse))
            if not may_be_metal(solution.states):
                return solution
        return self._converge(self.reduce(dense))

    def _converge(self, kset: KSet) -> Solution:
        if self.is_iterated:
            return self.iteration.converge(kset)
        return Solution(self._solve_bare(kset))

    def _solve_bare(self, kset: KSet, guide: States | None = None) -> States:
        arguments = self.bare_model, kset, self.filling, self.settings.executor
        by_orbital = "orbital" in self._expected
        wanted = by_orbital or (bool(self._expected) and not _is_uniform(kset))
        if wanted and self.bare_model.has_orbitals:
            return solve_with_shares(*arguments, by_orbital, guide)
        return States.solve(*arguments)

    def _saves_points(self, dense: Mesh) -> bool:
        plain = self.builder.real_atoms and not self.is_iterated
        return plain and is_worth_saving(self.bare_model, dense, self.symmetry)

    def _states_as_needed(self, coarse: Mesh, dense: Mesh) -> States:
        """Return the states on `coarse`, refined towards `dense` where they show the need."""
        states = self._solve_bare(self.reduce(coarse))
        if coarse == dense or not may_be_metal(states):
            return states
        if filled_bands(states) is None:
            states = with_shares(states)
            dense = needed_mesh(states, dense, self.symmetry)
        elif _searched_edges(self, states).gap > 0:  # or else a pocket lies between the points
            return states
        if dense == coarse:
            return states
        states = replace(states, shares=None)
        return self._solve_bare(self.reduce(dense), states)

    def _may_have_gap(self, mesh: Mesh) -> bool:
        """Tell, at less cost than a solution on the mesh, whether one is worth trying."""
        if self.builder.needs_spin(self.atoms):
            return not may_be_metal(self.iteration.rough.trial.states)
        if not self.settings.polarised:
            return self.filling.bands % 1 == 0
        filling, executor = replace(self.filling, magmom=None), self.settings.executor
        return not may_be_metal(States.solve(self.bare_model, self.reduce(mesh), filling, executor))

    @cached_property
    def states(self) -> States:
        """The states that energies, charges and densities are summed over."""
        if self.checks_width and not self.settings.polarised:
            warn_of_narrow_band(
                self.solution.states, self.builder, self.settings, lambda: self.symmetry
            )
        spins = self.solution.states.electrons.sum(axis=(1, 2))
        if self.checks_width and len(spins) == 2 and self.settings.magmom is None:
            warn_of_unused_spin(self.atoms, self.charge, float(spins[0] - spins[1]))
        return self.solution.states

    @cached_property
    def mesh_states(self) -> States:
        """States on a mesh: `states`, unless the user listed loose points."""
        if self.states.kset.mesh is not None:
            return self.states
        coarse = self.solve_on(self.reduce(self.default_mesh(metal=False), self.model_symmetry))
        if not may_be_metal(coarse):
            return coarse
        return self.solve_on(self.reduce(self.default_mesh(metal=True), self.model_symmetry))

    @cached_property
    def edges(self) -> BandEdges:
        """The band edges. Their search starts from a default mesh, however coarse the user's."""
        edges = _searched_edges(self, self.mesh_states)
        if edges.gap < _NO_GAP and self.charge == 0 and self.checks_width:
            for doubt in self.builder.caveats(self.atoms).no_gap:
                warn(doubt)
        return edges

    def _survey(self, states: States) -> States:
        """Return states on the irreducible points of an adequate mesh."""
        mesh, default = states.kset.mesh, self.default_mesh(metal=False)
        assert mesh is not None
        if any(mesh.shift) or (np.array(mesh.size) < default.size).any():
            mesh = default
        elif self.settings.symmetry and not isinstance(self.request, np.ndarray):
            return states
        return self.solve_on(KSet.from_mesh(mesh, self.model_symmetry))

    @property
    def fermi_level(self) -> float:
        """Mid-gap, or a metal's chemical potential; 1 eV past the last level if none is beyond."""
        return mid_gap(self.edges.vbm, self.edges.cbm)

    @property
    def fermi_levels(self) -> tuple[float, ...]:
        """The level that each spin is filled to; they differ only if the moment is fixed."""
        if self.settings.magmom is not None and self.edges.is_metal:
            return self.mesh_states.chemical_potentials
        return (self.fermi_level,) * self.model.nspins

    def electrons_in(self, energies: np.ndarray, spin: int) -> np.ndarray:
        """Return the electrons that the levels (…, band) at any k-points hold."""
        states = self.states
        if not self.atoms.pbc.any():
            return states.degeneracy * states.occupations[spin, 0] * np.ones_like(energies)
        return states.degeneracy * self.filling.occupation(self.fermi_levels[spin] - energies)

    @property
    def free_energy(self) -> float:
        """The energy less T·S, in eV."""
        return self.energy - self.states.entropy_term

    @property
    def energy(self) -> float:
        """The band energy, plus the double-counting terms of any iteration, in eV."""
        return self.states.band_energy + float(self.solution.double_counting)

    @cached_property
    def populations(self) -> np.ndarray:
        """Mulliken electrons (spin, atom)."""
        self.expect_shares("atom")
        owner, states, count = self.bare_model.orbitals.atoms, self.states, len(self.atoms)
        if _is_uniform(states.kset):
            return np.outer(states.electrons.sum(axis=(1, 2)), np.ones(count) / count)
        if states.shares is not None:
            summed = states.kset.weights @ states.shares.atoms
            return summed[states.kset.symmetry.permutations].mean(axis=0)[None]
        gross = shell_populations(states)
        return np.array([np.bincount(owner, row, count) for row in gross])

    @property
    def charges(self) -> np.ndarray:
        """Mulliken charges (atom,)."""
        return atomic(self.bare_model).valence - self.populations.sum(axis=0)

    @cached_property
    def magmoms(self) -> np.ndarray:
        """Mulliken spin moments in μB: (atom,), or for polarised spinors (atom, 3)."""
        if not self.settings.polarised:
            return np.zeros(len(self.atoms))
        if self.bare_model.spinors:
            return spin_moments(self.states)
        return self.populations[0] - self.populations[1]

    @property
    def magmom(self) -> float:
        """The cell's moment; for spinors, its length."""
        total = self.magmoms.sum(axis=0)
        return float(np.linalg.norm(total) if total.ndim else total)

    @property
    def notes(self) -> list[str]:
        """What the gap and the other results should not be trusted with."""
        caveats, gap = self.builder.caveats(self.atoms), self.edges.gap
        if math.isinf(gap):
            return ["The basis is all full or all empty, so it gives no gap."]
        return [*caveats.general, *caveats.gap * (gap > 0), *self._notes_on_spin()]

    def _notes_on_spin(self) -> list[str]:
        if not self.settings.polarised or not self.builder.real_atoms:
            return []
        if not self.repulsion.hubbard.any():
            note = "Without U, a magnetic insulator has far too small a gap: add --hubbard."
            return [note] * bool(open_shell_cations(self.bare_model).any())
        note = "The moments started parallel. `ehtb spin` looks for the order of lowest energy."
        return [note] * bool(self.atoms.pbc.any() and not self.atoms.has("initial_magmoms"))

    @cached_property
    def primitive_model(self) -> Model:
        """The converged model on the primitive cell, or `model` if that cannot be reduced."""
        model = self.model
        if not self.builder.transferable:
            return model
        cell = primitive_cell(self.atoms, self.sites)
        if cell.repeats == 1:
            return model
        if not self.is_iterated or (potential := atomic(model).potential) is None:
            return self.builder.build(cell.atoms)
        originals = model.orbitals.images(cell.kept[cell.mapping])
        if not potential.is_kept_by(originals, 1e-5):
            return model
        primitive = atomic(self.builder.build(cell.atoms))
        values = potential.values[:, np.unique(originals)]
        return replace(primitive, potential=OnSite(primitive.orbitals, values))


def kept(
    compute: Callable[Concatenate[Calculation, Arguments], Kept],
) -> Callable[Concatenate[Calculation, Arguments], Kept]:
    """Make a function keep its latest result in the calculation, while its arguments are equal."""

    @wraps(compute)
    def recall(calculation: Calculation, /, *args: Arguments.args, **kw: Arguments.kwargs) -> Kept:
        known = calculation._kept.get(recall)
        if known is None or known[0] != (args, kw):
            known = calculation._kept[recall] = (args, kw), compute(calculation, *args, **kw)
        return known[1]

    return recall


@kept
def _searched_edges(calculation: Calculation, states: States) -> BandEdges:
    metal_level = float(np.mean(states.chemical_potentials))
    if filled_bands(states) is None:
        return BandEdges.metal(metal_level)
    return find_edges(calculation._survey(states), metal_level)


def _is_uniform(kset: KSet) -> bool:
    """Tell whether all atoms are equivalent, so that they share equally and need no vectors."""
    operations, count = kset.symmetry, len(kset.symmetry.positions)
    return len(operations) >= count and len(set(operations.permutations[:, 0])) == count


@runtime_checkable
class Calculator(Protocol):
    """Any calculator of this package."""

    def _calculation_for(self, atoms: Atoms | None = None) -> Calculation: ...


CalculatorLike: TypeAlias = Calculator | Calculation | Atoms  # Atoms stand for their calculator


def calculation_of(calc: CalculatorLike, dense: bool = True) -> Calculation:
    """Return the calculation behind a calculator, or behind the Atoms that it is attached to.

    A cell too large to diagonalise is refused here, before its model is built or its symmetry
    sought, unless the caller needs nothing `dense`.
    """
    if isinstance(calc, Calculation):
        return calc
    calculator = calc.calc if isinstance(calc, Atoms) else calc
    if not isinstance(calculator, Calculator):
        bare = isinstance(calc, Atoms) and calculator is None
        found = "Atoms without one" if bare else type(calculator).__name__
        raise ParameterError(
            f"Expected a calculator of this package, not {found}. "
            "Set atoms.calc = EHTB(), and pass atoms.calc."
        )
    calculation = calculator._calculation_for(calc if isinstance(calc, Atoms) else None)
    if dense:  # a solid's paths and band edges need complex matrices
        check_dense_memory(calculation.size, real=not calculation.atoms.pbc.any())
    return calculation
