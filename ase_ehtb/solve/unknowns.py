"""What an iteration solves for: expectation values x of on-site operators that keep a symmetry.

The mean-field energy is ½·xKx plus a constant. Its terms are ½·qγq for Mulliken charges,
−I·M²/4 for the moment of a correlated shell, and U/2·[(N − N0)² + tr(n − n²)] for that shell's
matrix n and count N. The last is Hartree–Fock for U/2·(N − N0)², and at N = N0 it is Dudarev's
term. In orthonormal operators tr n² is a sum of squares, so K is diagonal but for γ.
"""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ase_ehtb.basis.harmonics import PAULI, shell_rotations, time_reversed
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.builder import Repulsion
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.response import Operators


@dataclass(frozen=True, eq=False)
class Group:
    """Unknowns of one kind on one set of equivalent atoms: x = empty + Σ_spin signs·⟨O⟩."""

    kind: str  # "charge", "count" (N), "moment" or "orbital" (the rest of n)
    atoms: np.ndarray
    operators: Operators
    signs: tuple[int, ...]  # for each spin channel
    stiffness: float = 0.0  # K for a single atom, in eV
    empty: float = 0.0


class Unknowns:
    """The charges and counts, along which the energy rises, then those along which it falls."""

    def __init__(
        self,
        model: RealSpaceModel,
        symmetry: Symmetry,
        repulsion: Repulsion,
        gamma: np.ndarray | None,
        polarised: bool,
    ) -> None:
        self.model, self.symmetry, self.polarised = model, symmetry, polarised
        self.nspins = 2 if polarised and not model.spinors else 1
        self.constant = 0.0  # eV
        sets = _equivalent_atoms(symmetry, len(model.atoms))
        groups = [self._charge(atoms) for atoms in sets] if gamma is not None else []
        for atoms in sets:
            groups += self._of_shell(atoms, repulsion)
        order = ["charge", "count", "moment", "orbital"]
        self.groups = sorted(
            (g for g in groups if len(g.operators)), key=lambda g: order.index(g.kind)
        )

        lengths = [len(group.operators) for group in self.groups]
        self.kinds = np.repeat([group.kind for group in self.groups], lengths)
        self.sizes = np.repeat([len(group.atoms) for group in self.groups], lengths)
        self.empty = np.repeat([group.empty for group in self.groups], lengths)
        self.signs = np.repeat([group.signs for group in self.groups], lengths, axis=0).T
        self.spans = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *lengths]))]
        rising = int(np.isin(self.kinds, order[:2]).sum())
        self.charges, self.moments = slice(rising), slice(rising, None)
        stiffness = np.repeat([group.stiffness for group in self.groups], lengths)
        self.kernel = np.diag(stiffness / self.sizes)
        if gamma is not None:
            means = np.array([np.bincount(atoms, None, len(gamma)) / len(atoms) for atoms in sets])
            self.kernel = block_diag(means @ gamma @ means.T, self.kernel[len(sets) :, len(sets) :])

    def __len__(self) -> int:
        return len(self.sizes)

    def _charge(self, atoms: np.ndarray) -> Group:
        rows = np.flatnonzero(np.isin(self.model.orbitals.atoms, atoms))
        valence = float(self.model.valence[atoms].sum())
        return Group("charge", atoms, Operators.count_of(rows), (-1,) * self.nspins, empty=valence)

    def _of_shell(self, atoms: np.ndarray, repulsion: Repulsion) -> list[Group]:
        """Return the unknowns on the correlated shells of some equivalent atoms."""
        orbitals, spinors, groups = self.model.orbitals, self.model.spinors, []
        stoner, u = repulsion.stoner[atoms[0]] * self.polarised, repulsion.hubbard[atoms[0]]
        if not (u or stoner) or atoms[0] not in orbitals.atoms:
            return []
        rows = np.flatnonzero(orbitals.correlated & np.isin(orbitals.atoms, atoms)).reshape(
            len(atoms), -1
        )
        l, count = int(orbitals.l[rows[0, 0]]), Operators.count_of(rows)
        room, turns = 4 * l + 2, shell_rotations(l, self.symmetry.cartesian, spinors)
        if u:
            stiffness, reference = u * (1 - 1 / room), repulsion.occupation[atoms[0]]
            centre = u * (reference - 0.5) / stiffness
            self.constant += len(atoms) * (u * reference**2 - stiffness * centre**2) / 2
            signs = (1,) * self.nspins
            groups.append(Group("count", atoms, count, signs, stiffness, -centre * len(atoms)))
            shape = self._invariant(atoms, rows, turns, _shapes(l, spinors, self.polarised))
            # One channel of doubly filled levels holds two equal matrices.
            stiffness = -u if self.polarised or spinors else -u / 2
            for channel in np.eye(self.nspins, dtype=int).tolist():
                groups.append(Group("orbital", atoms, shape, tuple(channel), stiffness))
        if self.polarised:
            exchange, moment = -stoner / 2 - u / room, count
            if spinors:
                moment = self._invariant(atoms, rows, turns, np.kron(np.eye(2 * l + 1), PAULI))
            groups.append(Group("moment", atoms, moment, (1, -1)[: self.nspins], exchange))
        return groups

    def _invariant(
        self, atoms: np.ndarray, rows: np.ndarray, turns: np.ndarray, basis: np.ndarray
    ) -> Operators:
        """Return the sums over the atoms of orthogonal operators that the symmetry keeps."""
        size = len(atoms) * len(basis)
        mixes = np.eye(size)
        if len(turns) > 1 and size:
            flat, mean = basis.reshape(len(basis), -1), np.zeros((size, size))
            for turn, images in zip(turns, self.symmetry.permutations):
                turned = (turn @ basis @ turn.conj().T).reshape(flat.shape)
                moves = atoms[:, None] == images[atoms]
                mean += np.kron(
                    moves, (flat.conj() @ turned.T).real / np.vdot(flat[0], flat[0]).real
                )
            values, vectors = np.linalg.eigh((mean + mean.T) / (2 * len(turns)))
            mixes = vectors.T[values > 1 - 1e-6]
        mixes = mixes.reshape(len(mixes), len(atoms), len(basis)) * np.sqrt(len(atoms))
        return Operators(rows, np.tensordot(mixes, basis, 1))

    @cached_property
    def by_spin(self) -> list[tuple[list[Operators], np.ndarray]]:
        """For each spin channel, the operators that act in it, and their places in x."""
        return [
            ([g.operators for g in self.groups if g.signs[spin]], np.flatnonzero(self.signs[spin]))
            for spin in range(self.nspins)
        ]

    def potential(self, x: np.ndarray) -> OnSite:
        """Return the model's own potential, plus the one that `x` makes."""
        potential, field = OnSite.zero(self.model.orbitals, self.nspins), self.kernel @ x
        if self.model.potential is not None:
            potential.values[:] = self.model.potential.values
        for group, span in zip(self.groups, self.spans):
            blocks = np.tensordot(field[span], group.operators.blocks, 1)
            potential.add(group.operators.rows, np.multiply.outer(group.signs, blocks))
        return potential

    def measure(self, matrices: OnSite) -> np.ndarray:
        """Return the unknowns of on-site density matrices, which have the form of a potential."""
        parts = []
        for group in self.groups:
            own = np.tensordot(group.signs, matrices.blocks(group.operators.rows), 1)
            parts.append(np.tensordot(group.operators.blocks.conj(), own, 3).real)
        return self.empty + np.concatenate(parts)

    def overlaps(self, other: "Unknowns") -> np.ndarray:
        """Return the matrix that makes these unknowns of those of `other`, with no symmetry."""
        matrix = np.zeros((len(self), len(other)))
        single = {(g.kind, g.signs, g.atoms[0]): (g, s) for g, s in zip(other.groups, other.spans)}
        for group, span in zip(self.groups, self.spans):
            for place, atom in enumerate(group.atoms):
                twin, columns = single[group.kind, group.signs, atom]
                if group.operators.rows.shape[1] == 1:  # a plain count
                    matrix[span, columns] = 1
                else:
                    basis = twin.operators.blocks[:, 0]
                    products = np.tensordot(
                        group.operators.blocks[:, place], basis.conj(), ((1, 2), (1, 2))
                    )
                    matrix[span, columns] = products.real / np.vdot(basis[0], basis[0]).real
        return matrix


@cache
def _shapes(l: int, spinors: bool, magnetic: bool) -> np.ndarray:
    """Return orthonormal operators on a shell that measure all of n but its count and moment."""
    size, matrices = 2 * l + 1, list[np.ndarray]()
    unit = np.eye(size)
    for i, j in itertools.combinations(range(size), 2):
        pair = np.outer(unit[i], unit[j]) / np.sqrt(2)
        matrices += [pair + pair.T, 1j * (pair - pair.T)][: 1 + spinors]
    for i in range(1, size):
        matrices.append(np.diag(unit[:i].sum(axis=0) - i * unit[i]) / np.sqrt(i * i + i))
    if spinors:
        spins = np.array([np.eye(2), *PAULI]) / np.sqrt(2)
        matrices = [np.kron(matrix, spin) for matrix in matrices for spin in spins]
        matrices = [m for m in matrices if magnetic or np.allclose(m, time_reversed(m))]
    return np.reshape(matrices, (-1, size * (1 + spinors), size * (1 + spinors)))


def _equivalent_atoms(symmetry: Symmetry, count: int) -> list[np.ndarray]:
    """Return the sets of atoms that the operations exchange."""
    if len(symmetry) == 1:
        return list(np.arange(count)[:, None])
    images = symmetry.permutations
    ends = np.tile(np.arange(count), len(images)), images.ravel()
    sets, labels = connected_components(
        sparse.coo_array((np.ones(images.size), ends), (count, count)), directed=False
    )
    return [np.flatnonzero(labels == label) for label in range(sets)]
