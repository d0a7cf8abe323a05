"""Slater overlaps against quadrature, closed forms and finite differences."""

import itertools
from math import factorial

import numpy as np
import pytest
from ase.units import Bohr
from scipy.spatial.transform import Rotation
from scipy.special import lpmv, sph_harm_y

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.harmonics import harmonics, two_centre_blocks, two_centre_gradients
from ase_ehtb.basis.slater import (
    overlap_range,
    primitive_overlaps,
    radial_function,
    shell_overlap_slopes,
    shell_overlaps,
)

CLASSIC = Basis.load()
SHELLS = [(n, l) for n in range(1, 8) for l in range(min(n, 4))]
LAGUERRE = np.polynomial.laguerre.laggauss(20)
LEGENDRE = np.polynomial.legendre.leggauss(150)


def orbital(n, l, zeta, m, r, z):
    norm = (2 * zeta) ** (n + 0.5) / np.sqrt(float(factorial(2 * n)))
    angular = np.sqrt((2 * l + 1) / 2 * factorial(l - m) / factorial(l + m))
    return norm * r ** (n - 1) * np.exp(-zeta * r) * angular * lpmv(m, l, np.clip(z / r, -1, 1))


def quadrature(a, b, m, distance):
    half = distance / Bohr / 2
    p = half * (a[2] + b[2])
    xi, eta = 1 + LAGUERRE[0][:, None] / p, LEGENDRE[0]
    weights = np.outer(LAGUERRE[1] * np.exp(LAGUERRE[0]) / p, LEGENDRE[1])
    first = orbital(*a, m, half * (xi + eta), half * (xi * eta + 1))
    second = orbital(*b, m, half * (xi - eta), half * (xi * eta - 1))
    return (weights * first * second * half**3 * (xi**2 - eta**2)).sum()


@pytest.mark.parametrize(
    "exponents", [(1.3, 1.3), (1.3, 1.3 + 1e-7), (1.9, 2.0), (0.65, 9.1), (6.0, 1.2)]
)
def test_every_shell_pair_agrees_with_quadrature(exponents):
    distances = np.array([0.5, 1.3, 2.9, 9.0, 22.0])
    for first, second in itertools.combinations_with_replacement(SHELLS, 2):
        a, b = (*first, exponents[0]), (*second, exponents[1])
        ours = primitive_overlaps(a, b, distances)
        expected = [[quadrature(a, b, m, d) for d in distances] for m in range(len(ours))]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-11, err_msg=f"{a} {b}")


def test_1s_closed_form():
    distances = np.linspace(0.1, 12, 30)
    p = 1.3 * distances / Bohr
    expected = np.exp(-p) * (1 + p + p**2 / 3)
    np.testing.assert_allclose(primitive_overlaps((1, 0, 1.3), (1, 0, 1.3), distances)[0], expected)


@pytest.mark.parametrize("l", range(4))
def test_harmonics_are_the_standard_real_ones(l):
    points = Rotation.random(9, rng=1).apply([0, 0, 1])
    theta, phi = np.arccos(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])
    for m in range(-l, l + 1):
        value = (-1) ** m * sph_harm_y(l, abs(m), theta, phi) * (np.sqrt(2) if m else 1)
        expected = value.imag if m < 0 else value.real
        np.testing.assert_allclose(harmonics(l, points)[:, l + m], expected, atol=1e-13)


def blocks(a, b, vectors):
    lengths = np.linalg.norm(vectors, axis=1)
    return two_centre_blocks(
        [s.l for s in a],
        [s.l for s in b],
        vectors,
        lambda i, j: shell_overlaps(a[i], b[j], lengths),
    )


def test_a_tilted_spdf_block_agrees_with_a_3d_grid():
    a, b = CLASSIC["U"].shells, CLASSIC["Sm"].shells
    vector = np.array([1.1, -2.0, -1.7])
    half = np.linalg.norm(vector) / 2
    (x, wx), (eta, we) = np.polynomial.legendre.leggauss(90), np.polynomial.legendre.leggauss(50)
    xi, eta, phi = np.meshgrid(1 + 6 * (x + 1), eta, np.arange(8) * np.pi / 4, indexing="ij")
    weights = 6 * wx[:, None, None] * we[:, None] * np.pi / 4 * half**3 * (xi**2 - eta**2)
    rho = half * np.sqrt((xi**2 - 1) * (1 - eta**2))
    local = np.stack([rho * np.cos(phi), rho * np.sin(phi), half * (1 + xi * eta)], axis=-1)
    points = Rotation.align_vectors(vector, [0, 0, 1])[0].apply(local.reshape(-1, 3))

    def values(shells, offsets):
        r = np.linalg.norm(offsets, axis=1, keepdims=True)
        return np.hstack([radial_function(s, r) * harmonics(s.l, offsets / r) for s in shells])

    expected = (values(a, points).T * weights.ravel()) @ values(b, points - vector)
    np.testing.assert_allclose(blocks(a, b, vector[None])[0], expected, rtol=0, atol=1e-9)


def test_gradients_agree_with_finite_differences():
    a, b = CLASSIC["U"].shells, CLASSIC["Sm"].shells
    vectors = np.array([[1.1, -2.0, -1.7], [0, 0, -2.5], [3.0, 0, 0]])
    lengths = np.linalg.norm(vectors, axis=1)
    weights = np.random.default_rng(0).normal(size=(3, 16, 16))
    ours = two_centre_gradients(
        range(4),
        range(4),
        vectors,
        blocks(a, b, vectors),
        lambda i, j: shell_overlap_slopes(a[i], b[j], lengths),
        weights,
    )
    for axis, step in enumerate(1e-5 * np.eye(3)):
        change = blocks(a, b, vectors + step) - blocks(a, b, vectors - step)
        np.testing.assert_allclose(ours[:, axis], (weights * change).sum((1, 2)) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("pair", [("H", "H"), ("Li", "F"), ("Fr", "U"), ("Ti", "O")])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-14])
def test_the_range_is_where_overlaps_fall_below_the_tolerance(pair, tolerance):
    a, b = (CLASSIC[symbol] for symbol in pair)
    distances = overlap_range(a, b, tolerance) * np.array([0.88, 1.0, 1.2, 2.0])
    largest = np.max(
        [np.abs(shell_overlaps(s, t, distances)).max(0) for s in a.shells for t in b.shells], 0
    )
    assert largest[0] > tolerance >= largest[1:].max()
