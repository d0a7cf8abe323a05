"""Estimate, from a computed gap, the gap without spin–orbit coupling that experiment implies.

A Gaussian process learns the error of HSE or GLLB-SC from the measured solids that a fit may
see. It sets targets, and has no part in the model.
"""

import elements as el
import numpy as np
from scipy.optimize import minimize

_ALIKE = np.exp(-abs(el.PERIOD[:, None] - el.PERIOD) / 3 - abs(el.GROUP[:, None] - el.GROUP) / 2)


def _kernels(first, second):
    """Return the parts of the covariance of the errors of two lists of (symbols, gap)."""

    def describe(solids):
        shares = [
            np.bincount([el.INDEX[s] for s in symbols], minlength=len(el.SYMBOLS)) / len(symbols)
            for symbols, _ in solids
        ]
        gaps = np.array([gap for _, gap in solids]).clip(0)
        return np.sqrt(shares), gaps, np.sqrt(0.5 + gaps / 4)

    (shares, gaps, size), (other_shares, other_gaps, other_size) = describe(first), describe(second)
    size = np.outer(size, other_size)  # errors grow with the gap
    return np.array(
        [
            np.exp(-(np.subtract.outer(np.log1p(gaps), np.log1p(other_gaps)) ** 2)) * size,
            np.outer((gaps - 4).clip(0), (other_gaps - 4).clip(0)) / 4,
            shares @ other_shares.T * size,
            shares @ _ALIKE @ other_shares.T * size,
        ]
    )


def corrections(known, errors, wanted):
    """Return what to add to the gaps `wanted`, given the `errors` of those `known`."""
    parts, errors = _kernels(known, known), np.array(errors)
    noise = np.array([0.5 + max(gap, 0) / 4 for _, gap in known])
    stretch = np.ones(len(known))

    def covariance(logs):
        return np.tensordot(np.exp(logs[1:]), parts, 1) + np.diag(np.exp(logs[0]) * noise * stretch)

    def surprise(logs):
        misfit = errors @ np.linalg.solve(covariance(logs), errors)
        return misfit + np.linalg.slogdet(covariance(logs))[1] + ((logs + 3.5) ** 2).sum() / 2

    logs = np.full(len(parts) + 1, -3.0)
    for _ in range(3):  # an outlier is given more noise
        logs = minimize(surprise, logs).x
        weights = np.linalg.solve(covariance(logs), errors)
        stretch = (4 + (weights * stretch) ** 2 * np.exp(logs[0]) * noise) / 5
    return np.tensordot(np.exp(logs[1:]), _kernels(wanted, known), 1) @ weights
