"""A crystal's H and S, regrouped so that each molecule lies whole in one cell."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from ase_ehtb.errors import OverlapError
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.structure.molecules import Molecule


@dataclass(frozen=True, eq=False)
class Blocks:
    """⟨row at home|H or S|column in the cell `shifts[n]`⟩, for both R and −R."""

    shifts: np.ndarray  # (shift, 3)
    h: list[sparse.csr_array]
    s: list[sparse.csr_array]
    rows: list[np.ndarray]  # the orbitals of each molecule

    @classmethod
    def of(cls, model: RealSpaceModel, molecules: list[Molecule]) -> "Blocks":
        """Return the matrices of a real model with one spin channel."""
        terms, owner, size = model.hoppings, model.orbitals.atoms, model.size
        cells = np.zeros((len(model.atoms), 3), int)
        for molecule in molecules:
            cells[molecule.indices] = molecule.cells
        steps = terms.shifts[terms.cells] + cells[owner[terms.rows]] - cells[owner[terms.columns]]
        diagonal, reach = np.arange(size), np.abs(steps).max(axis=0, initial=0)
        steps = np.vstack([steps, -steps, np.zeros((size, 3), int)])
        keys = np.ravel_multi_index((steps + reach).T, 2 * reach + 1)
        rows = np.concatenate([terms.rows, terms.columns, diagonal])
        columns = np.concatenate([terms.columns, terms.rows, diagonal])
        overlaps = np.zeros_like(terms.h) if terms.s is None else terms.s
        h_values = np.concatenate([terms.h, terms.h, model.onsite])
        s_values = np.concatenate([overlaps, overlaps, np.ones(size)])
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        h, s = (
            [sparse.csr_array((values[g], (rows[g], columns[g])), (size, size)) for g in groups]
            for values in (h_values, s_values)
        )
        if (potential := model.potential) is not None:
            h = [own + potential.added_sparse(overlap.tocsc(), 0) for own, overlap in zip(h, s)]
        members = [np.flatnonzero(np.isin(owner, molecule.indices)) for molecule in molecules]
        return cls(steps[[group[0] for group in groups]], h, s, members)

    def at(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return H and S at a fractional point."""
        phases = np.real_if_close(np.exp(2j * np.pi * self.shifts @ k), 1e4)
        h, s = (sum(a * m for a, m in zip(phases, own)) for own in (self.h, self.s))
        return sparse.csr_array(h).toarray(), sparse.csr_array(s).toarray()

    def molecular_orbitals(self, molecule: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels of one molecule alone, and their vectors as columns."""
        home, rows = int(np.abs(self.shifts).sum(axis=1).argmin()), self.rows[molecule]
        return solve(*(own[home][rows][:, rows].toarray() for own in (self.h, self.s)))

    def polymer_levels(self, molecule: int, pbc: np.ndarray) -> np.ndarray:
        """Return the levels (k, band) of a polymeric ion alone, at `real_points`."""
        rows = self.rows[molecule]
        h, s = ([m[rows][:, rows] for m in own] for own in (self.h, self.s))
        alone = Blocks(self.shifts, h, s, [])
        return np.array([solve(*alone.at(k))[0] for k in real_points(pbc)])

    def projected(self, vectors: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return H and S (shift, orbital, orbital) between the columns of `vectors`."""
        h, s = ([(vectors.T @ m @ vectors).toarray() for m in own] for own in (self.h, self.s))
        return np.array(h), np.array(s)


def real_points(pbc: np.ndarray) -> np.ndarray:
    """Return the k-points whose fractions are 0 or ½."""
    return np.array(list(itertools.product(*[(0, 0.5) if on else (0,) for on in pbc])), float)


def solve(h: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels and vectors of H·c = e·S·c."""
    try:
        return scipy.linalg.eigh(h, s) if len(h) else (np.zeros(0), h)
    except np.linalg.LinAlgError:
        raise OverlapError(
            "The overlap matrix is not positive definite. Check the structure for atoms that "
            "are too close."
        ) from None
