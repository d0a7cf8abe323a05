"""Iterate an on-site potential until it is the one that its own states produce.

With U, the orbitals may order and so lower the symmetry. A first, rough solution without any
symmetry shows which operations survive, and the k-points that were asked for use just those.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ase_ehtb.basis.free_atoms import hardness
from ase_ehtb.basis.ions import high_spin_moment
from ase_ehtb.errors import ConvergenceError, ParameterError, warn
from ase_ehtb.kspace.mesh import KSet, mesh_for_length
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Repulsion
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.coulomb import Coulomb
from ase_ehtb.solve.mean_field import MeanField
from ase_ehtb.solve.newton import TOLERANCE, Iterate, NewtonSolver
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.start import high_spin, initial_moments, signed, start_of
from ase_ehtb.solve.states import Filling, States
from ase_ehtb.solve.unknowns import Unknowns

_ROUGH_LENGTH = 9.0  # Å, for the mesh of the rough solution
_ROUGH_SMEARING = 0.05  # eV, at least
_ROUGH_TOLERANCE, _MATRIX_TOLERANCE = 3e-4, 1e-7  # eV
_SYMMETRIC = 0.01  # eV; an operation that changes the rough potential by less survives
_HELD = 0.01  # eV; an anisotropy with a stronger field than this may turn the moments
_PAIRED = 1.2  # μB; a moment so far under the high-spin one has paired electrons
_COLLAPSED = 1.5  # electrons over N0


@dataclass(frozen=True, eq=False)
class Solution:
    """Converged states; their model carries the potential."""

    states: States
    double_counting: float = 0.0  # eV; added to the band energy
    coulomb: Coulomb | None = None  # the charges' interaction, if they were iterated
    steps: int = 0  # how often the eigenvectors were computed on these k-points


class Iteration:
    """The charges, moments and on-site matrices of one model, on any k-points."""

    def __init__(
        self,
        model: Model,
        filling: Filling,
        settings: Settings,
        repulsion: Repulsion,
        symmetry: Symmetry,
    ) -> None:
        if not model.has_orbitals:
            raise ParameterError(
                "Moments sit on atomic orbitals, and this model has none. Leave out spinpol and "
                "magmom, or use a calculator with an atomic basis."
            )
        self.model, self.filling, self.settings = atomic(model), filling, settings
        self.repulsion, self.symmetry, atoms = repulsion, symmetry, model.atoms
        self.coulomb = Coulomb(atoms, hardness(atoms)) if settings.self_consistent else None
        self.moments = np.zeros((len(atoms), 3) if model.spinors else len(atoms))
        if settings.polarised:
            self.moments = initial_moments(self.model, repulsion, settings)
        self._turns = not (model.spinors and self.moments[repulsion.magnetic].any())

    def _unknowns(self, symmetry: Symmetry) -> Unknowns:
        gamma = None if self.coulomb is None else self.coulomb.matrix
        return Unknowns(self.model, symmetry, self.repulsion, gamma, self.settings.polarised)

    def _start(self, unknowns: Unknowns, moments: np.ndarray, nudge: bool = False) -> np.ndarray:
        charge = self.model.electrons - self.filling.electrons
        return start_of(unknowns, moments, self.repulsion, charge, nudge)

    @cached_property
    def _unreduced(self) -> Unknowns:
        return self._unknowns(self.symmetry.select(slice(1)))

    @cached_property
    def rough(self) -> Iterate:
        """The solution on a coarse mesh, with no symmetry but that of time."""
        mesh = mesh_for_length(self.model.atoms, _ROUGH_LENGTH, self.symmetry)
        kset = KSet.from_mesh(mesh, self.symmetry.select(slice(1)))
        filling = replace(self.filling, smearing=max(self.filling.smearing, _ROUGH_SMEARING))
        field = MeanField(self._unreduced, kset, filling, self.settings.executor)

        def solve(moments: np.ndarray) -> Iterate:
            start = self._start(self._unreduced, moments, nudge=True)
            return self._solve(field, start, None, _ROUGH_TOLERANCE)[0]

        first = solve(self.moments)
        if self._may_pair(first.output):
            with suppress(ConvergenceError):
                return min(first, solve(0 * self.moments), key=lambda end: end.trial.value)
        if (factors := self._to_high_spin(first.output)).max() <= 1:
            return first
        return min(first, solve((self.moments.T * factors).T), key=lambda end: end.trial.value)

    def _may_pair(self, x: np.ndarray) -> bool:
        """Tell whether moments that nobody asked for are on ions that can be low-spin d⁶ or d⁸."""
        model, filling = self.model, self.filling
        if (
            model.atoms.has("initial_magmoms")
            or filling.magmom is not None
            or filling.electrons % 2
        ):
            return False
        late = np.isin(model.valence[self.repulsion.hubbard > 0], (8, 9, 10)).all()
        return bool(late and np.linalg.norm(x[self._unreduced.kinds == "moment"]) > _PAIRED)

    def _to_high_spin(self, x: np.ndarray) -> np.ndarray:
        """Return factors (atom,) on the initial moments that have ended in a low-spin state.

        Initial moments such as ±1 mean an order, and U would trap them in any spin state.
        """
        factors, unknowns = np.ones(len(self.moments)), self._unreduced
        given, full = np.abs(signed(self.moments)), high_spin(self.model, self.repulsion)
        for group, span in zip(unknowns.groups, unknowns.spans):
            atom = group.atoms[0]
            if group.kind == "moment" and given[atom] and self.filling.magmom is None:
                count = self.repulsion.occupation[atom]
                if np.linalg.norm(x[span]) < min(count, 2 * full[atom] - count) - _PAIRED:
                    factors[atom] = max(full[atom] / given[atom], 1)
        return factors

    def converge(self, kset: KSet) -> Solution:
        """Return the ground state on these points, or on more if it has less symmetry."""
        response, tolerance = None, TOLERANCE
        if self.repulsion.hubbard.any():
            kset = self._narrowed(kset, self.rough.trial.x)
            unknowns, tolerance = self._unknowns(kset.symmetry), _MATRIX_TOLERANCE
            onto = unknowns.overlaps(self._unreduced)
            start, response = onto @ self.rough.trial.x, onto @ self.rough.response @ onto.T
        else:
            if self.model.spinors and len(self._unreduced):
                kset = self._narrowed(kset, self._start(self._unreduced, self.moments))
            unknowns = self._unknowns(kset.symmetry)
            start = self._start(unknowns, self.moments) if len(unknowns) else np.zeros(0)
        field = MeanField(unknowns, kset, self.filling, self.settings.executor)
        if not len(start):
            return Solution(field.trial(start).states)
        end, steps = self._solve(field, start, response, tolerance)
        correction = field.double_counting(end.trial.x, end.output)
        self._warn_of_shells(unknowns, end.output)
        if self.filling.magmom is None and self.moments.any():
            self.warn_of_low_spin(_moment_sizes(unknowns, end.output))
        return Solution(end.trial.states, correction, self.coulomb, steps)

    def _narrowed(self, kset: KSet, x: np.ndarray) -> KSet:
        """Return the points of a mesh under the operations that keep the potential of `x`."""
        if len(kset.symmetry) == 1 or kset.mesh is None:
            return kset
        misfits = self._unreduced.potential(x).misfits(kset.symmetry)
        return KSet.from_mesh(kset.mesh, kset.symmetry.within(misfits, _SYMMETRIC))

    def _solve(
        self, field: MeanField, start: np.ndarray, response: np.ndarray | None, tolerance: float
    ) -> tuple[Iterate, int]:
        """Return the end of an iteration, and its steps.

        Vector moments can all turn together at next to no cost, and would take very long to
        arrive. So their axis is held where it starts, unless that takes a strong field.
        """
        steps = 0
        if not self._turns and (free := self._holding(field.unknowns)) is not None:
            solver = NewtonSolver(replace(field, free=free), tolerance)
            end = solver.solve(free @ start, None if response is None else free @ response @ free.T)
            torque = field.unknowns.kernel @ (field.output(end.trial.states) - end.output)
            if np.abs(torque).max() < _HELD:
                return end, solver.steps
            start, response, steps, self._turns = end.trial.x, None, solver.steps, True
        solver = NewtonSolver(field, tolerance)
        return solver.solve(start, response), steps + solver.steps

    def _holding(self, unknowns: Unknowns) -> np.ndarray | None:
        """Return the projector that takes out a rigid turn of the moments, if one is allowed."""
        moments = unknowns.kinds == "moment"
        turned = (np.cross(axis, self.moments) for axis in np.eye(3))
        modes = np.array([start_of(unknowns, m, self.repulsion, 0) * moments for m in turned]).T
        _, sizes, axes = np.linalg.svd(modes, full_matrices=False)
        modes = modes @ axes[sizes > 1e-4].T
        if not modes.size:
            return None
        fields = unknowns.kernel @ modes
        return np.eye(len(modes)) - modes @ np.linalg.solve(modes.T @ fields, fields.T)

    def warn_of_low_spin(self, moments: np.ndarray) -> None:
        """Warn if moments (atom,) with U are far below those of ions that are high-spin in fact."""
        atoms, charge = self.model.atoms, self.model.electrons - self.filling.electrons
        if not (usual := high_spin_moment(atoms.symbols.formula.count(), charge)):
            return
        (symbol, high), own = usual, atoms.symbols == usual[0]
        found = np.abs(moments[own]).mean()
        if self.repulsion.hubbard[own].all() and found < high - _PAIRED:
            warn(
                f"{symbol} has a moment of {found:.1f} μB, but in such an oxide or halide it is "
                f"usually high-spin, with {high:.2g}. The classic sets favour low spin: with one "
                'of them, change to basis="bands-2" (--basis bands-2). Or fix magmom (--magmom).'
            )

    def _warn_of_shells(self, unknowns: Unknowns, x: np.ndarray) -> None:
        """Warn of a d shell with a moment that its ions cannot hold, or that U has filled."""
        model, doubts = self.model, {}
        for group, span in zip(unknowns.groups, unknowns.spans):
            atom, size = int(group.atoms[0]), len(group.atoms)
            symbol, valence = model.atoms.symbols[atom], model.valence[atom]
            if model.orbitals.radial is None or model.orbitals.l[group.operators.rows[0, 0]] != 2:
                continue
            most = min(5, valence, 13 - valence)  # of the ions from M to M³⁺
            if group.kind == "moment" and (moment := np.linalg.norm(x[span]) / size) > most + 0.1:
                doubts[symbol] = (
                    f"{symbol} has a moment of {moment:.1f} μB, and its ions hold at most "
                    f"{most:g}: the exchange has pushed electrons out of the d shell. Lower "
                    "stoner; for a Mott insulator, use hubbard=True (--hubbard)."
                )
            count = (x[span][0] - group.empty) / size
            if group.kind == "count" and count > self.repulsion.occupation[atom] + _COLLAPSED:
                doubts[symbol] = (
                    f"The d shell of {symbol} holds {count:.1f} electrons, far more than the "
                    f"{self.repulsion.occupation[atom]:g} of its usual ions, so its moment and the "
                    "gap may be wrong. Try another basis, or self_consistent=True."
                )
        for doubt in doubts.values():
            warn(doubt)


def _moment_sizes(unknowns: Unknowns, x: np.ndarray) -> np.ndarray:
    """Return the size of each atom's moment in its correlated shell."""
    sizes = np.zeros(len(unknowns.model.atoms))
    for group, span in zip(unknowns.groups, unknowns.spans):
        if group.kind == "moment":
            sizes[group.atoms] = np.linalg.norm(x[span]) / len(group.atoms)
    return sizes
