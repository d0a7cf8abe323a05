"""Slater overlaps of many pairs of shells at once, and their parameter derivatives.

A fit needs the same lattice sums for ever new exponents, so the overlap is split into
a part that holds only the geometry and a part that holds only the exponents:

    S(lm, l'm'; R) = Σ_LM  C(lm, l'm', LM) · Y_LM(R/|R|) · s_L(|R|),
    s_L(r) = ∫ q² f_l(q) f_l'(q) j_L(qr) dq,

where f is a shell's Hankel transform. s_L is kept on a few Chebyshev nodes in log r.
"""

from functools import cache

import numpy as np
from ase.units import Bohr
from scipy.integrate import lebedev_rule
from scipy.linalg import block_diag
from scipy.special import erfc, eval_gegenbauer, factorial, sph_harm_y, spherical_jn

from ase_ehtb.basis.harmonics import harmonics as model_harmonics

# The transforms are cut off smoothly about here (1/bohr). That blurs an overlap over a
# distance far shorter than any bond, and only near r = 0.
Q_EDGE, Q_WIDTH = 20.0, 3.0
# Rows of a pair's table: the overlap, then its derivatives by the three radial
# parameters of the first shell, then by those of the second.
FIRST, SECOND = [0, 1, 2, 3, 0, 0, 0], [0, 0, 0, 0, 1, 2, 3]


def harmonics(l: int, vectors: np.ndarray) -> np.ndarray:
    """Return the real spherical harmonics of degree l, as an array (vector, m)."""
    x, y, z = vectors.T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    values = sph_harm_y(l, np.arange(l + 1), polar[:, None], azimuth[:, None])
    rest = np.sqrt(2) * values[:, 1:]
    return np.hstack([values[:, :1].real, rest.real, rest.imag])


@cache
def from_model_orbitals() -> np.ndarray:
    """Return the matrix that turns coefficients of a model's s, p and d orbitals into these."""
    points, weights = lebedev_rule(7)
    return block_diag(
        *(harmonics(l, points.T).T * weights @ model_harmonics(l, points.T) for l in range(3))
    )


@cache
def channels(lmax: int) -> tuple[tuple[tuple[int, int], ...], ...]:
    """Return, for each L, the pairs (l, l') that couple to it."""
    pairs = [(a, b) for a in range(lmax + 1) for b in range(lmax + 1)]
    return tuple(
        tuple((a, b) for a, b in pairs if abs(a - b) <= total <= a + b and (a + b + total) % 2 == 0)
        for total in range(2 * lmax + 1)
    )


@cache
def coupling(lmax: int) -> np.ndarray:
    """Return C as a matrix: rows are (lm, l'm'), columns (L, channel, M)."""
    points, weights = lebedev_rule(13)
    y = [harmonics(l, points.T) for l in range(2 * lmax + 1)]
    size, columns = (lmax + 1) ** 2, []
    for total, pairs in enumerate(channels(lmax)):
        for a, b in pairs:
            block = np.zeros((size, size, 2 * total + 1))
            gaunt = np.einsum("p,pa,pb,pc->abc", weights, y[a], y[b], y[total])
            sign = (-1) ** ((a - b - total) // 2)
            block[a * a : (a + 1) ** 2, b * b : (b + 1) ** 2] = 4 * np.pi * sign * gaunt
            columns.append(block.reshape(size * size, -1))
    return np.hstack(columns)


class RadialGrid:
    """`count` nodes between `shortest` and `longest` (Å) on which radial functions are kept."""

    def __init__(self, shortest: float, longest: float, lmax: int, count: int = 32) -> None:
        self.longest, self.lmax = longest, lmax
        self._middle = np.log(longest * shortest) / 2
        self._half = np.log(longest / shortest) / 2
        x = np.polynomial.chebyshev.chebpts1(count)
        self._to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(x, count - 1))
        self.nodes = np.exp(self._middle + self._half * x)
        # The trapezoidal rule's only error is an image of the overlap at 2π/step.
        step = 2 * np.pi * Bohr / (2.3 * longest)
        self.q = np.arange(step, Q_EDGE + 3 * Q_WIDTH, step)
        weight = step * self.q**2 * erfc((self.q - Q_EDGE) / Q_WIDTH) / 2
        qr = np.outer(self.q, self.nodes / Bohr)
        self._bessel = [weight[:, None] * spherical_jn(n, qr) for n in range(2 * lmax + 1)]

    def interpolation(self, distances: np.ndarray) -> np.ndarray:
        """Return the weights (distance, node) that take values on the nodes to `distances`."""
        x = (np.log(distances) - self._middle) / self._half
        return np.polynomial.chebyshev.chebvander(x, len(self.nodes) - 1) @ self._to_series

    def transforms(self, n: np.ndarray, radial: np.ndarray) -> np.ndarray:
        """Return f and its three derivatives, as an array (element, l, 4, q).

        `n` is (element, l). `radial` is (element, l, 3) and holds log ζ₁, log ζ₂ and the
        angle whose cosine and sine are the two coefficients before renormalisation.
        """
        l = np.arange(n.shape[1])[:, None]
        n = n[..., None]
        log1, log2, angle = np.moveaxis(radial[..., None], 2, 0)
        (f1, d1), (f2, d2) = (_slater_transform(n, l, np.exp(x), self.q) for x in (log1, log2))
        c1, c2 = np.cos(angle), np.sin(angle)
        mutual = np.cosh((log1 - log2) / 2) ** -(2.0 * n + 1)
        slope = -(n + 0.5) * np.tanh((log1 - log2) / 2) * mutual
        norm = 1 + 2 * c1 * c2 * mutual
        f = c1 * f1 + c2 * f2
        rows = [
            f,
            c1 * d1 - f * c1 * c2 * slope / norm,
            c2 * d2 + f * c1 * c2 * slope / norm,
            c1 * f2 - c2 * f1 - f * np.cos(2 * angle) * mutual / norm,
        ]
        return np.stack(rows, axis=2) / np.sqrt(norm)[:, :, None]

    def tables(self, transforms: np.ndarray, pairs: np.ndarray) -> list[np.ndarray]:
        """Return, for each L, s_L of the pairs of elements as (pair, 7, channel, node)."""
        first = transforms[:, :, FIRST][pairs[:, 0]]
        second = transforms[:, :, SECOND][pairs[:, 1]]
        found: dict[tuple[int, int, int], np.ndarray] = {}
        for a, b in np.ndindex(self.lmax + 1, self.lmax + 1):
            product = (first[:, a] * second[:, b]).reshape(-1, len(self.q))
            for total in range(abs(a - b), a + b + 1, 2):
                found[total, a, b] = (product @ self._bessel[total]).reshape(len(pairs), 7, -1)
        return [
            np.stack([found[total, a, b] for a, b in coupled], axis=2)
            for total, coupled in enumerate(channels(self.lmax))
        ]


def _slater_transform(
    n: np.ndarray, l: np.ndarray, zeta: np.ndarray, q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hankel transform of a normalised Slater function, and its slope in log ζ."""
    radius = np.hypot(zeta, q)

    def moment(power: np.ndarray) -> np.ndarray:  # ∫ r^(power+1) exp(−ζr) j_l(qr) dr
        polynomial = eval_gegenbauer(power - l, l + 1.0, zeta / radius)
        scale = factorial(l) * factorial(power - l) * (2 * q) ** l
        return scale * polynomial / radius ** (power + l + 2)

    norm = (2 * zeta) ** (n + 0.5) * np.sqrt(2 / np.pi / factorial(2 * n))
    value = norm * moment(n)
    return value, (n + 0.5) * value - zeta * norm * moment(n + 1)
