"""Mulliken gross populations of orbitals, averaged over symmetry."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ase_ehtb.basis.harmonics import rotation_matrices
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.linalg.dense import real_product
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.states import EMPTY, States, average_degenerate


@dataclass(frozen=True, eq=False)
class Projector:
    """Gives each state's gross populations, averaged over the star of its k-point.

    The population of orbital μ is Re c_μ*·(Sc)_μ. A rotation mixes the orbitals of a shell,
    so the average needs the products c_μ*·(Sc)_ν within shells too.
    """

    left: np.ndarray | None = None  # (product,) μ
    right: np.ndarray | None = None  # (product,) ν
    matrix: sparse.csr_array | None = None  # (orbital, product)

    @classmethod
    def from_symmetry(cls, orbitals: Orbitals, symmetry: Symmetry) -> "Projector":
        """Return the projector that averages over these operations."""
        if len(symmetry) == 1:
            return cls()
        if orbitals.spinors:  # only the sum over an orbital's two rows is then of use
            own = cls.from_symmetry(orbitals.spatial, symmetry)
            assert own.left is not None and own.right is not None
            left, right = (np.add.outer(2 * rows, [0, 1]).ravel() for rows in (own.left, own.right))
            return cls(left, right, sparse.csr_array(sparse.kron(own.matrix, np.eye(2))))
        size = len(orbitals)
        images = np.array([orbitals.images(atoms) for atoms in symmetry.permutations])
        rows, products, values = [], [], []
        for l, shells in orbitals.multiplets.items():
            starts, turn = shells[:, 0], rotation_matrices(l, symmetry.cartesian)
            pairs = turn[:, :, :, None] * turn[:, :, None, :] / len(symmetry)
            operation, m, mu, nu = np.nonzero(np.abs(pairs) > 1e-14)
            rows.append((images[:, starts][operation] + m[:, None]).ravel())
            products.append(((starts + mu[:, None]) * size + starts + nu[:, None]).ravel())
            values.append(np.repeat(pairs[operation, m, mu, nu], len(starts)))
        keys, columns = np.unique(np.concatenate(products), return_inverse=True)
        entries = (np.concatenate(values), (np.concatenate(rows), columns))
        matrix = sparse.csc_array(entries, (size, len(keys)))
        needed = np.flatnonzero(abs(matrix).sum(axis=0) > 1e-13)
        return cls(keys[needed] // size, keys[needed] % size, matrix[:, needed].tocsr())

    def __call__(self, states: Eigenstates) -> np.ndarray:
        """Return populations (k, band, orbital); each state's sum to 1."""
        vectors, duals = states.vectors.swapaxes(1, 2), states.duals.swapaxes(1, 2)
        if self.matrix is None:
            gross = real_product(vectors, duals)
        else:
            products = real_product(vectors[:, :, self.left], duals[:, :, self.right])
            flat = products.reshape(-1, products.shape[2])
            gross = (self.matrix @ flat.T).T.reshape(vectors.shape)
        return average_degenerate(states.energies, gross)

    def total(self, states: Eigenstates, electrons: np.ndarray) -> np.ndarray:
        """Return the populations (orbital,) of states that hold `electrons` (k, band)."""
        vectors, duals = states.vectors, states.duals
        if self.matrix is not None:
            vectors, duals = vectors[:, self.left], duals[:, self.right]
        summed = np.einsum("kib,kb->i", real_product(vectors, duals), electrons)
        return summed if self.matrix is None else self.matrix @ summed


def gross_populations(states: States) -> np.ndarray:
    """Return the electrons (spin, orbital) in each orbital."""
    projector = Projector.from_symmetry(states.model.orbitals, states.kset.symmetry)
    return np.array([states.occupied_sum(projector.total, s) for s in range(states.model.nspins)])


def fewest_bands(occupations: np.ndarray, spare: int = 0) -> range:
    """Return the bands that hold electrons, or those that hold holes if they are fewer.

    Either kind gives the populations, since each orbital's sum to 1 over all bands. The range
    starts from 0 for electrons alone. `occupations` are (k, band).
    """
    count = occupations.shape[1]
    used = min(int((occupations.max(axis=0) > EMPTY).sum()) + spare, count)
    full = max(int((occupations.min(axis=0) >= 1 - EMPTY).sum()) - spare, 0)
    return range(max(used, 1)) if used <= count - full else range(min(full, count - 1), count)


def _unaveraged(states: States, spin: int) -> np.ndarray:
    """Return the electrons (orbital,) of the computed k-points, with their weights."""
    bands, kset = fewest_bands(states.occupations[spin]), states.kset
    changes = states.occupations[spin, :, bands.start : bands.stop] - (bands.start > 0)
    reduce = partial(_weighted, changes * kset.weights[:, None])
    parts = atomic(states.model).sweep_populations(
        kset.points, reduce, bands, spin=spin, executor=states.executor
    )
    start = np.full(states.model.size, float(bands.start > 0))
    return states.degeneracy * sum((part for _, part in parts), start)


def _weighted(
    weights: np.ndarray, rows: np.ndarray, levels: np.ndarray, gross: np.ndarray
) -> np.ndarray:
    return np.tensordot(weights[rows], gross, 2)


def shell_populations(states: States) -> np.ndarray:
    """Return `gross_populations` averaged within each shell, which is cheaper.

    It is all that charges and moments need: a shell's sum does not change under rotation.
    """
    orbitals, symmetry = states.model.orbitals, states.kset.symmetry
    gross = np.array([_unaveraged(states, spin) for spin in range(states.model.nspins)])
    if len(symmetry) > 1:
        gross = np.mean([gross[:, orbitals.images(p)] for p in symmetry.permutations], axis=0)
    for rows in orbitals.multiplets.values():
        gross[:, rows] = gross[:, rows].mean(axis=2, keepdims=True)
    return gross


def spin_densities(states: Eigenstates) -> np.ndarray:
    """Return each spinor's Mulliken share of σ, as (axis, k, orbital, band)."""
    (up, down), (up_dual, down_dual) = (
        (x[:, ::2], x[:, 1::2]) for x in (states.vectors, states.duals)
    )
    across = up.conj() * down_dual + up_dual.conj() * down
    along = real_product(up, up_dual) - real_product(down, down_dual)
    return np.array([across.real, across.imag, along])


def _summed_spin(states: Eigenstates, electrons: np.ndarray) -> np.ndarray:
    return np.einsum("akib,kb->ia", spin_densities(states), electrons)


def spin_moments(states: States) -> np.ndarray:
    """Return the spin moment (atom, 3) of occupied spinors, in μB."""
    symmetry, moments = states.kset.symmetry, np.zeros((len(states.model.atoms), 3))
    if symmetry.time_reversal:
        return moments
    np.add.at(moments, states.model.orbitals.spatial.atoms, states.occupied_sum(_summed_spin, 0))
    axial = symmetry.cartesian * np.linalg.det(symmetry.cartesian)[:, None, None]
    return (moments[symmetry.permutations] @ axial).mean(axis=0)
