"""Damped Gauss–Newton steps, in the variables in which the prior is a unit Gaussian."""

from itertools import pairwise

import data
import elements as el
import numpy as np
import parameters
from parameters import KINDS, SHAPE
from scipy.linalg import block_diag, cho_factor, cho_solve

LONGEST_STEP = 2.5  # typical changes
OUTLIER = 2.5  # eV; an error beyond this is more likely the reference's, and loses its pull


def _attempt(target, tables, survey):
    try:
        return target.evaluate(tables, survey)
    except np.linalg.LinAlgError:
        print("S is singular in", target.name, flush=True)
        return []


def evaluate(targets, tables, surveys):
    """Return each target's rows; `surveys` says how hard each looks for its band edges."""
    return [_attempt(target, tables, survey) for target, survey in zip(targets, surveys)]


def _weights(rows):
    return rows.weights / np.hypot(1, rows.errors / rows.softness)


class Space:
    """The independent variables z, of which the values are centre + B·z."""

    def __init__(self):
        counts = np.zeros(SHAPE[1])
        insulators = (solid for solid in data.HSE.values() if solid["gap"])
        for solid in [*data.BANDS.values(), *insulators, *data.MEASURED.values()]:
            counts[[el.INDEX[s] for s in set(solid["symbols"])]] += 1
        self.centre, self.patterns = parameters.centre(), parameters.patterns(counts)
        ends = np.cumsum([0] + [b.shape[1] for b in self.patterns])
        self.parts, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.scales = np.array([[s] for count, s, _ in KINDS.values() for _ in range(count)])
        self.metric = block_diag(*(b.T @ b / s**2 for b, s in zip(self.patterns, self.scales)))

    def change(self, z):
        """Return B·z."""
        return np.array([b @ z[part] for b, part in zip(self.patterns, self.parts)])

    def nearest(self, values):
        """Return the z that comes closest to these values."""
        pairs = zip(self.patterns, values - self.centre)
        return np.concatenate([np.linalg.lstsq(b, v, rcond=1e-6)[0] for b, v in pairs])

    def reduce(self, slopes):
        """Turn slopes (column, element, n) into slopes (z, n)."""
        return np.vstack([b.T.astype(slopes.dtype) @ x for b, x in zip(self.patterns, slopes)])

    def level_terms(self, targets, found):
        """Return half the gradient and half the Hessian of targets that have many rows each."""
        gradient, half = np.zeros(SHAPE), np.zeros((*SHAPE, *SHAPE[::-1]), "f4")
        for target, parts in zip(targets, found):
            if not parts:
                continue
            elements = target.crystal.elements
            weights = np.concatenate([_weights(rows) for rows in parts]).astype("f4")
            errors = np.concatenate([rows.errors for rows in parts]).astype("f4")
            slopes = np.concatenate([rows.slopes for rows in parts])
            gradient[:, elements] += np.tensordot(weights * errors, slopes, 1)
            scaled = np.ascontiguousarray(slopes.transpose(2, 0, 1) * np.sqrt(weights)[:, None])
            for a, b in zip(*np.triu_indices(len(elements))):
                half[:, elements[a], elements[b]] += scaled[a].T @ scaled[b] / (2 if a == b else 1)
        half = self.reduce(half.reshape(*SHAPE, -1)).T.reshape(*SHAPE[::-1], -1)
        half = self.reduce(np.ascontiguousarray(half.swapaxes(0, 1)))
        return self.reduce(gradient[..., None])[:, 0], half + half.T

    def gap_terms(self, targets, found):
        """Return the same for targets that have one row at most."""
        used = [(t, parts[0]) for t, parts in zip(targets, found) if parts and parts[0].weights[0]]
        slopes, (errors, weights) = (
            np.zeros((*SHAPE, len(used)), "f4"),
            np.zeros((2, len(used)), "f4"),
        )
        for i, (target, rows) in enumerate(used):
            slopes[:, target.crystal.elements, i] = rows.slopes[0]
            errors[i], weights[i] = rows.errors[0], _weights(rows)[0]
        root = np.sqrt(weights / (1 + (errors / OUTLIER) ** 2))
        scaled = self.reduce(slopes) * root
        return scaled @ (root * errors), scaled @ scaled.T

    def step(self, values, terms, restraint, damping):
        """Return the values after one step on the sum of these (gradient, Hessian)."""
        z, (gradient, hessian) = self.nearest(values), map(sum, zip(*terms))
        matrix = hessian + damping * self.metric + restraint * np.eye(self.size)
        move = -cho_solve(cho_factor(matrix, check_finite=False), gradient + restraint * z)
        longest = np.abs(self.change(move) / self.scales).max()
        return self.centre + self.change(z + move * min(1, LONGEST_STEP / longest))
