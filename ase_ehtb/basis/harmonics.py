"""Real spherical harmonics in pymatgen's order (m = −l … l), and their rotations."""

from collections.abc import Callable, Sequence
from functools import cache
from math import pi, sqrt

import numpy as np

ORBITAL_NAMES = (
    *("s", "py", "pz", "px", "dxy", "dyz", "dz2", "dxz", "dx2-y2"),
    *("fy(3x2-y2)", "fxyz", "fyz2", "fz3", "fxz2", "fz(x2-y2)", "fx(x2-3y2)"),
)  # entry l² + l + m, the value of pymatgen's Orbital

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

# Bond-frame integrals (m, pair) between shell number a of one atom and number b of the other
Integrals = Callable[[int, int], np.ndarray]


def harmonics(l: int, directions: np.ndarray) -> np.ndarray:
    """Return the normalised real Y_lm (..., m) for unit vectors (..., 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    if l == 0:
        values = [np.ones_like(x)]
    elif l == 1:
        values = [y, z, x]
    elif l == 2:
        root = sqrt(3)
        values = [root * x * y, root * y * z, 1.5 * z * z - 0.5, root * x * z]
        values.append(root / 2 * (x * x - y * y))
    else:
        xx, yy, cone = x * x, y * y, sqrt(3 / 8) * (5 * z * z - 1)
        values = [sqrt(5 / 8) * y * (3 * xx - yy), sqrt(15) * x * y * z, y * cone]
        values += [z * (2.5 * z * z - 1.5), x * cone, sqrt(15) / 2 * z * (xx - yy)]
        values.append(sqrt(5 / 8) * x * (xx - 3 * yy))
    return np.stack(values, axis=-1) * sqrt((2 * l + 1) / (4 * pi))


@cache
def _samples(l: int) -> tuple[np.ndarray, np.ndarray]:
    """Return directions on a spiral, and the inverse of the harmonics' values there."""
    step = np.arange(2 * l + 3)
    z, angle = (step + 0.5) / len(step), step * pi * (3 - sqrt(5))
    rho = np.sqrt(1 - z * z)
    points = np.column_stack([rho * np.cos(angle), rho * np.sin(angle), z])
    return points, np.linalg.pinv(harmonics(l, points))


def rotation_matrices(l: int, rotations: np.ndarray) -> np.ndarray:
    """Return D (n, m, m′) with Y(R·r) = D·Y(r), for proper or improper rotations R (n, 3, 3).

    Rotating a function by R turns its coefficients c into D·c.
    """
    if l == 0:
        return np.ones((len(rotations), 1, 1))
    if l == 1:
        return rotations[:, [[1], [2], [0]], [1, 2, 0]]
    points, inverse = _samples(l)
    return (inverse @ harmonics(l, points @ rotations.transpose(0, 2, 1))).transpose(0, 2, 1)


@cache
def generators(l: int) -> np.ndarray:
    """Return dD/dθ (axis, m, m′) at θ = 0, for rotations about x, y and z."""
    about_z = np.fliplr(np.diag(np.arange(l, -l - 1, -1.0)))
    cycles = np.array([np.roll(np.eye(3), step, axis=0) for step in (1, 2, 0)])  # z → x, y, z
    turn = rotation_matrices(l, cycles)
    return turn @ about_z @ turn.transpose(0, 2, 1)


def spinor_rotations(rotations: np.ndarray) -> np.ndarray:
    """Return, up to a sign, the matrices (n, 2, 2) that turn spin; an inversion leaves it alone."""
    proper = rotations * np.linalg.det(rotations)[:, None, None]
    # U·σ_j·U† = Σ_i R_ij·σ_i makes this sum a multiple of U, for any matrix in the middle.
    turned = np.einsum("nij,iab->njab", proper, PAULI)
    middles = np.array([np.eye(2), *PAULI])
    sums = middles + np.einsum("njab,mbc,jcd->nmad", turned, middles, PAULI)
    best = sums[np.arange(len(sums)), np.abs(sums).sum(axis=(2, 3)).argmax(axis=1)]
    return best / np.sqrt(np.linalg.det(best))[:, None, None]


def shell_rotations(l: int, rotations: np.ndarray, spinors: bool) -> np.ndarray:
    """Return `rotation_matrices`, or with `spinors` those for rows of (m, spin)."""
    turns = rotation_matrices(l, rotations)
    if not spinors:
        return turns
    both = np.einsum("nij,nab->niajb", turns, spinor_rotations(rotations))
    return both.reshape(len(rotations), 4 * l + 2, 4 * l + 2)


def time_reversed(blocks: np.ndarray) -> np.ndarray:
    """Return the image under time reversal of blocks (…, row, row), in rows of (orbital, spin)."""
    rows, columns = (np.arange(size) for size in blocks.shape[-2:])
    signs = 1 - 2 * ((rows[:, None] + columns) % 2)
    return signs * blocks[..., rows[:, None] ^ 1, columns ^ 1].conj()


@cache
def spin_orbit_matrix(l: int) -> np.ndarray:
    """Return L·S in rows of (m, spin). Its eigenvalues are l/2 and −(l + 1)/2."""
    return np.sum([np.kron(1j * g, sigma / 2) for g, sigma in zip(generators(l), PAULI)], axis=0)


def bond_frames(vectors: np.ndarray) -> np.ndarray:
    """Return rotations (pair, 3, 3) that take the z axis along each vector."""
    x, y, z = vectors.T / np.linalg.norm(vectors, axis=1)
    sign = np.copysign(1.0, z)  # keeps the denominator away from zero
    a = -1 / (sign + z)
    b = x * y * a
    rows = [[1 + sign * x * x * a, b, x], [sign * b, sign + y * y * a, y], [-sign * x, -y, z]]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), -1, 0))


def two_centre_blocks(
    first: Sequence[int], second: Sequence[int], vectors: np.ndarray, integrals: Integrals
) -> np.ndarray:
    """Turn bond-frame integrals into matrix blocks (pair, orbital, orbital).

    `first` and `second` list the l of each shell on the two atoms, and `vectors` (pair, 3)
    point from the first atom to the second.
    """
    frames = bond_frames(vectors)
    turn = {l: rotation_matrices(l, frames) for l in {*first, *second}}
    rows, columns = (np.cumsum([0] + [2 * l + 1 for l in ls]) for ls in (first, second))
    blocks = np.empty((len(vectors), rows[-1], columns[-1]))
    for a, la in enumerate(first):
        for b, lb in enumerate(second):
            top = min(la, lb)
            diagonal = integrals(a, b)[np.abs(np.arange(-top, top + 1))].T
            left = turn[la][:, :, la - top : la + top + 1] * diagonal[:, None, :]
            right = turn[lb][:, :, lb - top : lb + top + 1].transpose(0, 2, 1)
            block = left @ right if top else left * right
            blocks[:, rows[a] : rows[a + 1], columns[b] : columns[b + 1]] = block
    return blocks


def two_centre_gradients(
    first: Sequence[int],
    second: Sequence[int],
    vectors: np.ndarray,
    blocks: np.ndarray,
    slopes: Integrals,
    weights: np.ndarray,
) -> np.ndarray:
    """Return the derivative (pair, 3) of Σ weights·blocks with respect to each vector.

    `blocks` come from `two_centre_blocks`, and `slopes` are the derivatives of its integrals
    with respect to the distance. A step across the bond rotates the block.
    """
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    along = (weights * two_centre_blocks(first, second, vectors, slopes)).sum(axis=(1, 2))
    torque = np.zeros_like(vectors)
    products = (weights @ blocks.transpose(0, 2, 1), weights.transpose(0, 2, 1) @ blocks)
    for shells, product in zip((first, second), products):
        start = 0
        for l in shells:
            shell = slice(start, start := start + 2 * l + 1)
            torque += np.einsum("pij,aij->pa", product[:, shell, shell], generators(l))
    return (along[:, None] * vectors + np.cross(torque, vectors) / lengths) / lengths
