"""Exact two-centre overlaps of Slater orbitals, in the frame of the bond.

Both atoms' z axes point from the first atom to the second. In units of the distance R,
take r_a = s + t and r_b = s + 1 − t, with s ≥ 0 and 0 ≤ t ≤ 1 (prolate spheroidal
coordinates). The integrand is then a polynomial in s and t times
exp(−R(ζ_b + (ζ_a + ζ_b)s + (ζ_a − ζ_b)t)), and both integrals are elementary.

The polynomial is expanded about the place where the integrand lives, which avoids the
cancellation that spoils the textbook A and B functions: about t = ½ for similar exponents,
and about the tighter atom, t = 0, for dissimilar ones.
"""

from functools import cache, lru_cache
from itertools import combinations_with_replacement, product
from math import exp, factorial, prod, sqrt

import numpy as np
from ase.units import Bohr

from ase_ehtb.basis.shells import Element, Shell

Primitive = tuple[int, int, float]  # n, l, ζ in 1/bohr

_DISSIMILAR = 12.0  # R(ζ_a − ζ_b) above which the upward recursion in t is stable
_SERIES_TERMS = 42  # enough for full precision below _DISSIMILAR
_STRIDE = 17  # s^i t^j is entry i·_STRIDE + j of a flat polynomial; n_a + n_b ≤ 16
_FACTORIALS = np.array([float(factorial(i)) for i in range(_SERIES_TERMS)])
# d^m P_l(x)/dx^m for (l, m), as coefficients of x^(l − m) and x^(l − m − 2)
_LEGENDRE = {
    (0, 0): (1.0,),
    (1, 0): (1.0,),
    (1, 1): (1.0,),
    (2, 0): (1.5, -0.5),
    (2, 1): (3.0,),
    (2, 2): (3.0,),
    (3, 0): (2.5, -1.5),
    (3, 1): (7.5, -1.5),
    (3, 2): (15.0,),
    (3, 3): (15.0,),
}


def _flat(coefficients: list[list[float]]) -> np.ndarray:
    """Flatten a polynomial in s and t, so that products are convolutions."""
    table = np.zeros((len(coefficients), _STRIDE))
    table[:, : len(coefficients[0])] = coefficients
    return table.ravel()[: (len(coefficients) - 1) * _STRIDE + len(coefficients[0])]


@cache
def _orbital_polynomial(n: int, l: int, m: int, second: bool, centre: float) -> np.ndarray:
    """Return r^(n − m)·Θ_lm/sin^m θ for one atom, in s and t − centre; the second has ρ^2m too."""
    if second:
        r, z = _flat([[1 - centre, -1], [1, 0]]), _flat([[centre - 1, 1], [2 * centre - 1, 2]])
    else:
        r, z = _flat([[centre, 1], [1, 0]]), _flat([[centre, 1], [2 * centre - 1, 2]])
    if n > l:
        return np.convolve(r, _orbital_polynomial(n - 1, l, m, second, centre))
    total = np.zeros(1)
    for order, coefficient in enumerate(_LEGENDRE[l, m]):
        term = np.array([coefficient])
        for factor in [z] * (l - m - 2 * order) + [r] * (2 * order):
            term = np.convolve(term, factor)
        total = total + term
    tw = [4 * centre * (1 - centre), 4 - 8 * centre, -4.0]
    for _ in range(m if second else 0):
        total = np.convolve(total, _flat([[0, 0, 0], tw, tw]))  # ρ² = 4s(s + 1)t(1 − t)
    return total * sqrt((2 * l + 1) / 2 * factorial(l - m) / factorial(l + m))


@cache
def _polynomial(na: int, la: int, nb: int, lb: int, centre: float) -> np.ndarray:
    """Return the coefficients (m, i, j) of s^i (t − centre)^j, times i! and the norms' part."""
    size = na + nb + 1
    table = np.zeros((min(la, lb) + 1, size * _STRIDE))
    for m, row in enumerate(table):
        both = np.convolve(
            _orbital_polynomial(na, la, m, False, centre),
            _orbital_polynomial(nb, lb, m, True, centre),
        )
        row[: len(both)] = both
    scale = 2 * _FACTORIALS[:size, None] / sqrt(factorial(2 * na) * factorial(2 * nb))
    return table.reshape(-1, size, _STRIDE)[:, :, :size] * scale


@cache
def _series() -> np.ndarray:
    """Return ∫ y^(j + i) dy / i! over −½ ≤ y ≤ ½, as an array (j, i)."""
    power = np.arange(_STRIDE)[:, None] + np.arange(_SERIES_TERMS)
    return np.where(power % 2, 0.0, 0.5**power / (power + 1)) / _FACTORIALS


def _powers(x: np.ndarray, count: int) -> np.ndarray:
    table = np.empty((count, len(x)))
    table[0], done = 1.0, 1
    while done < count:  # doubling needs few passes
        step = min(done, count - done)
        np.multiply(table[:step], table[done - 1] * x, out=table[done : done + step])
        done += step
    return table


def _centred_moments(x: np.ndarray, count: int) -> np.ndarray:
    """Return ∫ (t − ½)^j exp(−xt) dt over 0 ≤ t ≤ 1, from a series whose terms share a sign."""
    if not x.any():
        return _series()[:count, :1]
    return _series()[:count] @ _powers(-x, _SERIES_TERMS) * np.exp(-x / 2)


def _moments(x: np.ndarray, count: int) -> np.ndarray:
    """Return ∫ t^j exp(−xt) dt over 0 ≤ t ≤ 1, for large x."""
    tail = np.cumsum(_powers(x, count) / _FACTORIALS[:count, None], axis=0) * np.exp(-x)
    return (1 - tail) * _powers(1 / x, count + 1)[1:] * _FACTORIALS[:count, None]


def primitive_overlaps(a: Primitive, b: Primitive, distances: np.ndarray) -> np.ndarray:
    """Return the σ, π, δ, φ overlaps (m, distance) of two normalised Slater functions.

    Distances are in Å.
    """
    (na, la, za), (nb, lb, zb) = a, b
    if za < zb:
        return (-1) ** (la + lb) * primitive_overlaps(b, a, distances)
    r, size = distances / Bohr, na + nb + 1
    x = r * (za - zb)
    result = np.empty((min(la, lb) + 1, len(r)))
    similar = x < _DISSIMILAR
    for part, centre, moments in ((similar, 0.5, _centred_moments), (~similar, 0.0, _moments)):
        if part.any():
            # R^size × ∫ s^i exp(−ps) ds = i!·p^(size − i − 1)/(ζ_a + ζ_b)^size
            in_s = _powers(r[part] * (za + zb), size)[::-1]
            in_t = _polynomial(na, la, nb, lb, centre) @ moments(x[part], size)
            result[:, part] = (in_t * in_s).sum(axis=1)
    norm = (2 * za) ** (na + 0.5) * (2 * zb) ** (nb + 0.5) / (za + zb) ** size
    return result * (norm * np.exp(-r * zb))


def exponent_derivatives(
    a: Primitive, b: Primitive, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return S, ∂S/∂ln ζ_a and ∂S/∂ln ζ_b of two normalised Slater functions.

    The derivative of a Slater function is a sum of itself and the one with n + 1.
    """
    (na, la, za), (nb, lb, zb) = a, b
    overlap = primitive_overlaps(a, b, distances)
    raised_a = primitive_overlaps((na + 1, la, za), b, distances)
    raised_b = primitive_overlaps(a, (nb + 1, lb, zb), distances)
    return (
        overlap,
        (na + 0.5) * overlap - sqrt((na + 0.5) * (na + 1)) * raised_a,
        (nb + 0.5) * overlap - sqrt((nb + 0.5) * (nb + 1)) * raised_b,
    )


def shell_overlaps(a: Shell, b: Shell, distances: np.ndarray) -> np.ndarray:
    """Return the σ, π, δ, φ overlaps (m, distance) of two shells; distances in Å."""
    total = np.zeros((min(a.l, b.l) + 1, len(distances)))
    for za, ca in a.primitives:
        for zb, cb in b.primitives:
            total += ca * cb * primitive_overlaps((a.n, a.l, za), (b.n, b.l, zb), distances)
    return total


def shell_overlap_slopes(a: Shell, b: Shell, distances: np.ndarray) -> np.ndarray:
    """Return d/dR of `shell_overlaps`, in 1/Å. An overlap depends on ζ_a·R and ζ_b·R alone."""
    total = np.zeros((min(a.l, b.l) + 1, len(distances)))
    for za, ca in a.primitives:
        for zb, cb in b.primitives:
            _, by_a, by_b = exponent_derivatives((a.n, a.l, za), (b.n, b.l, zb), distances)
            total += ca * cb * (by_a + by_b)
    return total / distances


@lru_cache(maxsize=4096)
def overlap_range(a: Element, b: Element, tolerance: float) -> float:
    """Return the distance in Å beyond which no overlap of two elements exceeds `tolerance`."""
    softest = min(zeta for shell in a.shells + b.shells for zeta in shell.exponents)
    distances = np.linspace(0, 50 - 1.5 * np.log(tolerance), 121)[1:] * Bohr / softest
    pairs = combinations_with_replacement(a.shells, 2) if a is b else product(a.shells, b.shells)
    last = 0
    for first, second in sorted(pairs, key=lambda pair: sum(min(s.exponents) for s in pair)):
        if _overlap_bound(first, second, distances[last]) > tolerance:
            largest = np.abs(shell_overlaps(first, second, distances[last:-1])).max(axis=0)
            last += int(np.flatnonzero(largest > tolerance).max(initial=-1)) + 1
    return float(distances[last])


def _overlap_bound(a: Shell, b: Shell, distance: float) -> float:
    """Return a number that no overlap exceeds, from this distance in Å on.

    As r_a + r_b ≥ R, Schwarz's inequality gives |S| ≤ exp(−κR)·‖exp(κr)·a‖·‖exp(κr)·b‖.
    """
    r = distance / Bohr
    kappa = max(min(a.exponents + b.exponents) - (max(a.n, b.n) + 0.5) / r, 0)
    norms = (
        sum(abs(c) * (zeta / (zeta - kappa)) ** (shell.n + 0.5) for zeta, c in shell.primitives)
        for shell in (a, b)
    )
    return exp(-kappa * r) * prod(norms)


def radial_function(shell: Shell, radii: np.ndarray) -> np.ndarray:
    """Return the normalised radial function at radii in Å, in Å^(−3/2)."""
    total = np.zeros(np.shape(radii))
    for zeta, coefficient in shell.primitives:
        decay = zeta / Bohr
        norm = (2 * decay) ** (shell.n + 0.5) / sqrt(factorial(2 * shell.n))
        total += coefficient * norm * np.exp(-decay * radii)
    return total * radii ** (shell.n - 1)
