"""Find the charges and moments that reproduce themselves, by Newton's method.

Mixers that only cancel residuals stall where a level crosses E_F, and are as content with an
unstable solution, such as no moment in iron, as with a stable one. Here the exact response
gives each step, and Harris's energy (see `Trial`) decides whether it is taken: the charges
climb to its only maximum, and the moments go down from there to a minimum.

With U, the counts of the shells go with the charges, and the rest of their matrices with the
moments. The response of so many unknowns is dear, so secant updates stand in for it while they
converge quickly, and until they have cost as much.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ase_ehtb.errors import ConvergenceError
from ase_ehtb.solve.mean_field import MeanField, Trial

TOLERANCE = 1e-8  # eV, between the potential put in and the one that comes out
MOST_STEPS = 300
_ROUNDING = 1e-6  # eV; a residual below this that no longer falls is rounding error
_PATIENCE = 40  # steps, after which a case counts as hard
_TORQUE = 2e-3  # eV; vector moments that have stopped converging may keep this residual
_DEAR = 4.0  # steps; a response that costs more is not computed at the start
_STRIDE = 0.4  # μB per atom that a step may go beyond plain iteration, lest it skip a minimum
_DAMPINGS = np.geomspace(1e-7, 1e3, 67)[:, None]  # Levenberg's, added to curvatures of about 1


@dataclass(frozen=True, eq=False)
class Iterate:
    """A trial, what comes out of it, and the response there or close by."""

    trial: Trial
    output: np.ndarray
    response: np.ndarray
    response_at: np.ndarray  # the unknowns at which `response` was computed

    @property
    def residual(self) -> np.ndarray:
        """What plain iteration would add to the unknowns."""
        return self.output - self.trial.x


class NewtonSolver:
    """Iterates one `MeanField`."""

    def __init__(self, field: MeanField, tolerance: float = TOLERANCE) -> None:
        self.field, self.tolerance, self.steps, self.stride = field, tolerance, 0, _STRIDE
        self.unknowns, self.kernel = field.unknowns, field.unknowns.kernel
        self.q, self.m = self.unknowns.charges, self.unknowns.moments
        self.gamma, self.exchange = self.kernel[self.q, self.q], -self.kernel.diagonal()[self.m]
        self.has_matrices = "count" in self.unknowns.kinds
        self.has_vectors = self.unknowns.polarised and self.unknowns.model.spinors
        self.updates, self.gain = 0, 0.0  # since the last exact response; the last step's

    def solve(self, start: np.ndarray, response: np.ndarray | None = None) -> Iterate:
        """Return the stable solution that lies downhill from `start`; `response` is a guess."""
        trial = self.field.trial(start)
        if response is None and self.has_matrices and self.field.response_cost > _DEAR:
            response = np.diag(
                np.where(self.unknowns.kinds == "orbital", 0, 0.1 * self.unknowns.sizes)
            )
        if response is None:
            point = self._visit(trial, None)
        else:
            point, self.steps = Iterate(trial, self.field.output(trial.states), response, start), 1
        point, errors = self._settle_charges(point), [np.inf]
        for count in itertools.count() if len(self.exchange) else ():
            steps, error = self._moment_steps(point), self._size(point.residual)
            last, soft = errors[-1], np.searchsorted(_DAMPINGS[:, 0], 0.01)
            errors.append(error)
            # Near a threshold the residual is small long before the moments have arrived.
            arrived = self._size(steps[0], self.m) < 100 * self.tolerance
            if (
                error < self.tolerance * (1 if arrived else 1e-3)
                or last <= error < _ROUNDING * arrived
            ):
                break
            # A long spin wave slides along the lattice at next to no cost, and never arrives.
            # So in a hard case, two steps in three leave such soft modes where they are.
            if count > _PATIENCE and error < max(_ROUNDING, self.tolerance):
                break
            # So do the directions of weakly coupled vector moments.
            if self.has_vectors and min(errors[:-4], default=np.inf) / 2 < error < _TORQUE:
                break
            if self.has_vectors or (count > _PATIENCE and count % 3):
                steps = steps[soft:]
            point = self._descend(point, steps, start)
        return point

    def _size(self, step: np.ndarray, part: slice = slice(None)) -> float:
        """Return the largest change of the potential, in eV, that a step makes."""
        return float(np.abs(self.kernel[part] @ step).max(initial=0))

    def _noise(self, trial: Trial) -> float:
        return 1e-11 * (10 + abs(trial.value))

    def _visit(self, trial: Trial, before: Iterate | None) -> Iterate:
        """Return a trial's output, with a new response unless the last one still holds."""
        self.steps += 1
        states = trial.states
        if before is not None:
            if self.steps > MOST_STEPS:
                raise self._failure(before)
            if self.has_matrices and (
                self.gain < 0.3 or self.updates + 1 < self.field.response_cost
            ):
                return self._updated(trial, before)
            levels = states.energies - np.array(states.chemical_potentials)[:, None, None]
            scale = max(states.filling.smearing, min(np.abs(levels).min(), 1.0))
            close = self._size(trial.x - before.response_at) < 0.01 * scale
            if close and not len(self.exchange):  # moments may be too soft for an old response
                output = self.field.output(states)
                return Iterate(trial, output, before.response, before.response_at)
        self.updates, self.gain = 0, 1.0
        return Iterate(trial, *self.field.response(states), trial.x)

    def _updated(self, trial: Trial, before: Iterate) -> Iterate:
        """Return a trial's output, with the last response corrected by what the step showed.

        The update is BFGS's, which keeps the response positive, as the true one is.
        """
        output, response = self.field.output(trial.states), before.response
        step, answer = self.kernel @ (trial.x - before.trial.x), before.output - output
        expected = response @ step
        if step @ answer > 1e-3 * np.linalg.norm(step) * np.linalg.norm(answer):
            response = response + np.outer(answer, answer) / (step @ answer)
            if step @ expected > 1e-9 * (step @ answer):
                response -= np.outer(expected, expected) / (step @ expected)
        self.updates += 1
        self.gain = self._size(output - trial.x) / max(self._size(before.residual), 1e-300)
        return Iterate(trial, output, response, before.response_at)

    def _screened(self, point: Iterate, change: np.ndarray) -> np.ndarray:
        """Return what is left of a change of the charges once they have answered it."""
        dielectric = np.eye(len(self.gamma)) + point.response[self.q, self.q] @ self.gamma
        return np.linalg.solve(dielectric, change)

    def _charge_step(self, point: Iterate) -> tuple[np.ndarray, float]:
        """Return Newton's step at fixed moments, and the rise in energy that it should give."""
        step = np.zeros(len(point.output))
        step[self.q] = self._screened(point, point.residual[self.q])
        return step, float(point.residual @ self.kernel @ step / 2)

    def _settle_charges(self, point: Iterate) -> Iterate:
        """Iterate the charges at fixed moments, until theirs is by far the smaller residual."""
        last, values = np.inf, [point.trial.value]
        while (error := self._size(point.residual, self.q)) > max(
            self.tolerance / 2,
            (2 if self.has_matrices else 0.2) * self._size(point.residual, self.m),
        ) and not last <= error < _ROUNDING:
            point, last = self._visit(self._climb(point), point), error
            values.append(point.trial.value)
            # At zero temperature the maximum can be a kink, with no solution on either side.
            if error > 1e-3 and max(values) < max(values[:-8], default=-np.inf) + 1e-9:
                raise self._failure(point)
        return point

    def _climb(self, point: Iterate) -> Trial:
        """Take Newton's step in the charges, or as much of it as raises the energy most."""
        (step, rise), here = self._charge_step(point), point.trial
        best = self.field.trial(here.x + step)
        if best.value - here.value > 0.3 * rise - self._noise(here):
            return best

        def depth(logarithm: float) -> float:
            nonlocal best
            trial = self.field.trial(here.x + np.exp(logarithm) * step)
            best = max(best, trial, key=lambda each: each.value)
            return -trial.value

        shortest = min(0.01, 0.1 * max(self.field.filling.smearing, 1e-6) / self._size(step))
        precision = 0.1 if self.steps < _PATIENCE else 1e-4
        minimize_scalar(depth, bounds=(np.log(shortest), 0), options={"xatol": precision})
        return best

    def _moment_steps(self, point: Iterate) -> np.ndarray:
        """Return steps (damping, unknown) from Newton's to plain iteration's; charges follow."""
        q, m, response = self.q, self.m, point.response
        settle = self._charge_step(point)[0]
        follow = self._screened(point, response[q, m] * self.exchange)  # δq for each δm
        plain = point.residual[m] - response[m, q] @ self.gamma @ settle[q]
        gain = response[m, m] * self.exchange - response[m, q] @ self.gamma @ follow
        root = np.sqrt(self.exchange)
        curvatures, modes = np.linalg.eigh(np.eye(len(root)) - root[:, None] * gain / root)
        # With |curvature|, the step leads away from an unstable solution instead of onto it.
        factors = (1 + _DAMPINGS) / (np.abs(curvatures) + _DAMPINGS)
        steps = (factors * (root * plain @ modes)) @ modes.T / root
        steps = np.vstack([steps, plain])
        return settle + np.hstack([steps @ follow.T, steps])

    def _descend(self, point: Iterate, steps: np.ndarray, start: np.ndarray) -> Iterate:
        """Go as far beyond plain iteration, which always descends, as still descends."""
        m, here = self.m, point.trial
        goal = here.value + self._charge_step(point)[1] + self._noise(here)
        beyond = np.abs((steps - steps[-1]) / self.unknowns.sizes)[:, m].max(axis=1)
        self.stride = min(2 * self.stride, _STRIDE)
        for attempt in range(4):
            choice = np.argmax(beyond <= self.stride) if attempt < 3 else -1
            x, is_plain = here.x + steps[choice], not beyond[choice]
            if self.field.filling.magmom is None and not self.has_matrices and x[m] @ start[m] < 0:
                x[m] *= -1  # the same state, with up and down as the user named them
            trial = self.field.trial(x)
            if trial.value < goal or is_plain:
                after = self._settle_charges(self._visit(trial, point))
                if is_plain or after.trial.value + self._charge_step(after)[1] < goal:
                    break
            self.stride = beyond[choice] / 3
        return after

    def _failure(self, point: Iterate) -> ConvergenceError:
        what = " and ".join(
            name for name, k in (("charges", self.gamma), ("moments", self.exchange)) if len(k)
        )
        smearing = self.field.filling.smearing
        return ConvergenceError(
            f"The {what} did not settle in {self.steps} steps: the potential still changes by "
            f"{self._size(point.residual):.1e} eV, most likely because levels keep crossing the "
            f"Fermi level. Raise smearing from {smearing:g} to {max(5 * smearing, 0.01):g} eV"
            + (", or start from other initial moments." if len(self.exchange) else ".")
        )
