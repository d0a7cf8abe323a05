"""The levels of one structure, and their Hellmann–Feynman derivatives by every parameter."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from ase_ehtb.fit import layout as kind
from ase_ehtb.fit.lattice import LatticeSums

SINGULAR = 1e-4  # a trial step may make S indefinite; it is lifted to this to be judged


@dataclass(frozen=True, eq=False)
class LevelSlopes:
    """Levels and small eigenvalues of S. Slopes end in the axes (element, l, kind), flattened.

    Only the elements of the structure are counted, in ascending order.
    """

    levels: np.ndarray  # (k, band), eV
    level_slopes: np.ndarray  # (k, band, parameter)
    small: np.ndarray  # (count,), the eigenvalues of S under the floor
    small_slopes: np.ndarray  # (count, parameter)


def wolfsberg_helmholz(
    hii: np.ndarray, k: np.ndarray, weighted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Hμν/Sμν, and its derivatives by the level and by the K of μ."""
    mean, constant = (hii[:, None] + hii) / 2, (k[:, None] + k) / 2
    if not weighted:
        return constant * mean, constant / 2, mean / 2
    delta = (hii[:, None] - hii) / (2 * mean)
    factor = constant + delta**2 + delta**4 * (1 - constant)
    by_delta = 2 * delta + 4 * delta**3 * (1 - constant)
    return factor * mean, (factor + by_delta * (1 - delta)) / 2, (1 - delta**4) * mean / 2


def neighbour_shifts(
    sums: LatticeSums, values: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shifts (atom, l) of `basis.environment`, and slopes (atom, l, parameter)."""
    own = values[sums.species]
    member = (sums.species[:, None] == np.unique(sums.species)).astype(float)
    chi, radius = own[:, 0, kind.CHI], own[:, 0, kind.RADIUS]
    decay = np.exp(own[:, :, kind.DECAY])[:, :, None]
    exponent = ((radius[:, None] + radius)[:, None, :, None] - nodes) / decay[..., None]
    terms = expit(exponent) * sums.neighbours[:, None]
    rates = expit(-exponent) * terms
    count = terms.sum(3)  # (atom, l, neighbouring atom)
    pull = (chi - chi[:, None])[:, None]
    strength = own[:, :, kind.SHIFT, None] + own[:, :, kind.IONIC_SHIFT, None] * pull

    n_l = own.shape[1]
    slopes = np.zeros((len(own), n_l, member.shape[1], n_l, kind.N_KINDS))
    same = member[:, None, :, None] * np.eye(n_l)[:, None, :]
    slopes[..., kind.SHIFT] = same * count.sum(2)[..., None, None]
    slopes[..., kind.IONIC_SHIFT] = same * (count * pull).sum(2)[..., None, None]
    slopes[..., kind.DECAY] = -same * (strength * (rates * exponent).sum(3)).sum(2)[..., None, None]
    for column, by_neighbour, sign in (
        (kind.CHI, own[:, :, kind.IONIC_SHIFT, None] * count, -1),
        (kind.RADIUS, strength * rates.sum(3) / decay, 1),
    ):
        by_self = by_neighbour.sum(2)[..., None] * member[:, None]
        slopes[..., 0, column] = by_neighbour @ member + sign * by_self
    return (strength * count).sum(2), slopes.reshape(len(own), n_l, -1)


def _solve(
    hamiltonian: np.ndarray, overlap: np.ndarray, n_bands: int, floor: float
) -> tuple[np.ndarray, np.ndarray, list[tuple[int, np.ndarray, np.ndarray]]]:
    """Return levels, coefficients (k, μ, band), and the eigenpairs of S under `floor`."""
    n_kpts, size, _ = overlap.shape
    levels, vectors = np.empty((n_kpts, n_bands)), np.empty((n_kpts, size, n_bands), complex)
    lowered, small = overlap - floor * np.eye(size), []
    for k in range(n_kpts):
        metric = overlap[k]
        if lapack.zpotrf(lowered[k], lower=1)[1]:
            weights, directions = np.linalg.eigh(metric)
            small.append((k, weights[weights < floor], directions[:, weights < floor]))
            if weights[0] < SINGULAR:
                metric = (directions * np.maximum(weights, SINGULAR)) @ directions.conj().T
        if not n_bands:
            continue
        energies, states, failed = lapack.zhegvd(hamiltonian[k], metric)
        if failed:
            raise np.linalg.LinAlgError("The eigensolver did not converge.")
        levels[k], vectors[k] = energies[:n_bands], states[:, :n_bands]
    return levels, vectors, small


def spectrum(
    sums: LatticeSums,
    overlaps: np.ndarray,
    values: np.ndarray,
    *,
    nodes: np.ndarray,
    weighted: bool,
    n_bands: int,
    floor: float,
) -> LevelSlopes:
    """Return the lowest `n_bands` levels; `overlaps` comes from `sums.overlaps`."""
    own = values[sums.species[sums.atom], sums.l]
    hii, off_site, radial_slopes = own[:, kind.HII], overlaps[0], overlaps[1:]
    shifts, shift_slopes = neighbour_shifts(sums, values, nodes)
    shift = shifts[sums.atom, sums.l]
    factor, by_level, by_k = wolfsberg_helmholz(hii, own[:, kind.K], weighted)
    factor = factor + (shift[:, None] + shift) / 2
    hamiltonian = factor * off_site + np.diag(hii + shift)
    if sums.potential is not None:
        hamiltonian += sums.potential + (off_site @ sums.potential + sums.potential @ off_site) / 2
    levels, c, small = _solve(hamiltonian, off_site + np.eye(len(hii)), n_bands, floor)

    # dε = c†(dH − ε dS)c, first for each orbital's share, then summed over each shell.
    elements, local = np.unique(sums.species, return_inverse=True)
    shell = np.eye(len(elements) * values.shape[1])[local[sums.atom] * values.shape[1] + sums.l]
    products = np.empty((5, *c.shape), complex)
    products[kind.HII] = c / 2 + (by_level * off_site) @ c
    products[kind.K] = (by_k * off_site) @ c
    products[kind.ZETA1 :] = (factor * radial_slopes) @ c - (radial_slopes @ c) * levels[:, None]
    shares = 2 * (c.conj() * products).real
    if sums.potential is not None:
        y = sums.potential @ c
        shares[kind.ZETA1 :] += (
            c.conj() * (radial_slopes @ y) + y.conj() * (radial_slopes @ c)
        ).real
    slopes = np.zeros((*levels.shape, shell.shape[1], kind.N_KINDS))
    slopes[..., :5] = np.moveaxis(shares.swapaxes(2, 3) @ shell, 0, 3)
    populations = (c.conj() * (c + off_site @ c)).real.swapaxes(1, 2)
    slopes = (
        slopes.reshape(*levels.shape, shift_slopes.shape[2])
        + populations @ shift_slopes[sums.atom, sums.l]
    )

    small_values = np.concatenate([[], *(weights for _, weights, _ in small)])
    small_slopes = np.zeros((len(small_values), shell.shape[1], kind.N_KINDS))
    if len(small_values):
        parts = [2 * (u.conj() * (radial_slopes[:, k] @ u)).real for k, _, u in small]
        by_shell = np.concatenate(parts, axis=2).swapaxes(1, 2) @ shell
        small_slopes[..., kind.ZETA1 : kind.MIX + 1] = np.moveaxis(by_shell, 0, 2)
    return LevelSlopes(levels, slopes, small_values, small_slopes.reshape(-1, slopes.shape[2]))
