"""What rotations and symmetry operations do to a model's basis, and which of them it has."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ase_ehtb.basis.harmonics import rotation_matrices, spinor_rotations
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.operations import Operation

_GENERIC_K = np.array([0.1373, 0.2917, -0.3671])
_EXACT = 1e-5  # of the largest entry of H or S
_PER_MISFIT = 6.0  # 1/Å; how fast those entries may change as atoms move


class Actions:
    """Matrices D that take the coefficients of a state at k to those of its image."""

    def __init__(self, calculation: Calculation) -> None:
        self.model, self.builder = calculation.model, calculation.builder
        self.cell, self.normals = (
            periodic_cell(self.model.atoms),
            self.builder.local_axes(self.model),
        )

    def image(self, rotation: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the fractional k-point that a Cartesian rotation takes `k` to."""
        turn = np.rint(self.cell @ rotation @ np.linalg.inv(self.cell))
        return turn @ (k * self.model.atoms.pbc) * self.model.atoms.pbc

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's shell number among those of its atom, and the rows (atom, number, kind)."""
        orbitals, seen, numbers = self.model.orbitals.spatial, Counter[tuple[int, int]](), []
        for key in zip(orbitals.atoms.tolist(), orbitals.kinds.tolist()):
            numbers.append(seen[key])
            seen[key] += 1
        rows = np.full((len(self.model.atoms), max(numbers) + 1, 16), -1)
        rows[orbitals.atoms, numbers, orbitals.kinds] = np.arange(len(orbitals))
        return np.array(numbers), rows

    def turn(
        self, rotation: np.ndarray, permutation: np.ndarray, phases: np.ndarray
    ) -> sparse.csr_array | None:
        """Return D for atomic orbitals; `None` if it turns one into one that the model lacks."""
        if not self.model.spinors:
            return self._turn(rotation, permutation, phases)
        spatial, spin = (
            self._turn(rotation, permutation, phases),
            spinor_rotations(rotation[None])[0],
        )
        return sparse.csr_array(sparse.kron(spatial, spin * np.copysign(1, np.trace(spin).real)))

    def _turn(
        self, rotation: np.ndarray, permutation: np.ndarray, phases: np.ndarray
    ) -> sparse.csr_array | None:
        orbitals, (numbers, table) = self.model.orbitals.spatial, self._table
        if self.normals is not None:
            images = table[permutation[orbitals.atoms], 0, orbitals.kinds]
            signs = (self.normals @ rotation.T * self.normals[images]).sum(axis=1)
            if images.min() < 0 or np.abs(signs).min() < 0.95:
                return None
            signs = np.sign(signs) * phases[orbitals.atoms]
            return sparse.csr_array((signs, (images, np.arange(len(images)))))
        entries = []
        for l in np.unique(orbitals.l).tolist():
            own = np.flatnonzero(orbitals.l == l)
            owners = orbitals.atoms[own]
            rows = table[permutation[owners], numbers[own], l * l : (l + 1) ** 2]
            values = rotation_matrices(l, rotation[None])[0].T[orbitals.kinds[own] - l * l]
            if ((values * (rows < 0)) ** 2).sum(axis=1).max() > 1e-4:
                return None
            columns, kept = np.broadcast_to(own[:, None], rows.shape), rows >= 0
            entries.append(((values * phases[owners, None])[kept], rows[kept], columns[kept]))
        values, rows, columns = (np.concatenate(part) for part in zip(*entries))
        return sparse.csr_array((values, (rows, columns)), (len(orbitals),) * 2)

    def matrix(self, operation: Operation, k: np.ndarray) -> sparse.csr_array | None:
        """Return D for ψ(r) → ψ(R⁻¹(r − t)), where `k` is the point that the image lies at."""
        if self.model.has_orbitals:
            phases = np.exp(-2j * np.pi * operation.shifts @ k)
            phases = phases if phases.imag.any() else phases.real
            return self.turn(operation.rotation, operation.permutation, phases)
        waves, inverse = self.model.waves(k), np.linalg.inv(self.cell)
        places = {tuple(g): row for row, g in enumerate(waves.tolist())}
        images = np.array([self.image(operation.rotation, k + g) for g in waves])
        rows = [places[tuple(g)] for g in np.rint(images - k).astype(int).tolist()]
        phases = np.exp(-2j * np.pi * images @ (operation.translation @ inverse))
        return sparse.csr_array((phases, (rows, np.arange(len(waves)))))

    def verified(self, operations: Sequence[Operation], spin: int) -> list[Operation]:
        """Return the operations that leave H and S as they are, at a k-point of no symmetry.

        Matrices that follow the atoms may be off by as much as the atoms are.
        """
        k = _GENERIC_K * self.model.atoms.pbc
        before, kept = self.model.matrices(k, spin), []
        for operation in operations:
            image = self.image(operation.rotation, k)
            if (d := self.matrix(operation, image)) is None:
                continue
            after = self.model.matrices(image, spin) if k.any() else before
            allowed = _EXACT + (_PER_MISFIT * self.builder.transferable + 0.02) * operation.misfit
            errors = (np.abs(d @ a - (d.T @ b.T).T).max() for a, b in zip(before, after))
            if all(error <= allowed * np.abs(a).max() for error, a in zip(errors, before)):
                kept.append(operation)
        return kept
