"""`Calculation`: everything that follows from one structure and one set of keywords."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import (
    Any,
    Concatenate,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    runtime_checkable,
)

import numpy as np
from ase import Atoms

from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model, check_dense_memory
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.edges import BandEdges, filled_bands, find_edges, may_be_metal, mid_gap
from ase_ehtb.solve.ground_state import ground_state, is_uniform
from ase_ehtb.solve.mulliken import shell_populations, spin_moments
from ase_ehtb.solve.narrow_bands import open_shell_cations, warn_of_narrow_band
from ase_ehtb.solve.near_dependence import warn_of_near_dependence
from ase_ehtb.solve.problem import Problem
from ase_ehtb.solve.scf import Solution
from ase_ehtb.solve.states import States
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.stated import warn_of_unused_spin

_SAME_POTENTIAL = 1e-4  # eV

Arguments = ParamSpec("Arguments")
Kept = TypeVar("Kept")

_NO_GAP = 0.1  # eV; a salt with less is as doubtful as a metallic one


@dataclass(frozen=True, eq=False)
class Calculation(Problem):
    """A problem with its results, each computed on first use."""

    _kept: dict[Callable[..., Any], tuple[Any, Any]] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Model:
        """The model, with the converged potential if there is one."""
        return self.states.model if self.is_iterated else self.bare_model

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

    def solve_on(self, kset: KSet) -> States:
        """Return the converged model's states on other k-points."""
        return States.solve(self.model, kset, self.filling, self.settings.executor)

    @cached_property
    def solution(self) -> Solution:
        """The ground state."""
        return ground_state(self, partial(_searched_edges, self))

    @cached_property
    def states(self) -> States:
        """The states that energies, charges and densities are summed over."""
        warn_of_near_dependence(self.solution.states)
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
        if is_uniform(states.kset):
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
