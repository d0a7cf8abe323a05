"""The expectation values of on-site operators, and how they answer a potential made of them.

A potential v·O changes H by v·(O·S + S·O)/2. Its element between two states is
Q = (c†·O·Sc + (Sc)†·O·c)/2, and perturbation theory gives

    −∂⟨O_i⟩/∂v_j = Σ_nm (f_n − f_m)/(ε_m − ε_n) · Q_i,nm · Q_j,mn

at a fixed chemical potential. Each operator must be its own image under the k-set's symmetry.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ase_ehtb.model.base import Eigenstates
from ase_ehtb.solve.states import States

_IDLE = 1e-12  # a level this close to full or empty takes no part
_COLDEST = 1e-6  # eV; below this kT, the response is taken as at this one
_ELEMENTS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Operators:
    """Hermitian operators on some sets of rows, each set within one atom."""

    rows: np.ndarray  # (set, row)
    blocks: np.ndarray  # (operator, set, row, row)

    @classmethod
    def count_of(cls, rows: np.ndarray) -> "Operators":
        """Return the one operator that counts the electrons on some rows."""
        return cls(rows.reshape(-1, 1), np.ones((1, rows.size, 1, 1)))

    def __len__(self) -> int:
        return len(self.blocks)

    def expectations(self, states: Eigenstates, electrons: np.ndarray) -> np.ndarray:
        """Return each operator's sum over states that hold `electrons` (k, band)."""
        c, d = (x[:, self.rows] for x in (states.vectors, states.duals))
        density = ((c.conj() * electrons[:, None, None]) @ d.mT).sum(axis=0)
        return np.tensordot(self.blocks, density, 3).real

    def applied(self, vectors: np.ndarray) -> np.ndarray:
        """Return the rows of O·c, as (operator, k, set·row, band)."""
        own, blocks = vectors[:, self.rows], self.blocks[:, None]
        product = blocks * own if self.rows.shape[1] == 1 else blocks @ own
        return product.reshape(len(self), len(vectors), self.rows.size, vectors.shape[2])


@dataclass(frozen=True, eq=False)
class Response:
    """One spin channel's answer to potentials, per cell."""

    values: np.ndarray  # (operator,) ⟨O⟩
    matrix: np.ndarray  # (operator, operator), −∂⟨O⟩/∂v in 1/eV
    at_fermi: np.ndarray  # (operator,), ∂⟨O⟩/∂μ in 1/eV
    capacity: float  # ∂N/∂μ of all orbitals


def expectations(states: States, groups: Sequence[Operators], spin: int) -> np.ndarray:
    """Return the Mulliken expectation value of each operator."""
    return states.occupied_sum(partial(_expectations, groups), spin)


def _expectations(
    groups: Sequence[Operators], states: Eigenstates, electrons: np.ndarray
) -> np.ndarray:
    return np.concatenate([group.expectations(states, electrons) for group in groups])


def response_of(states: States, groups: Sequence[Operators], spin: int) -> Response:
    """Return the expectation values, and their response."""
    occupations, weights = states.occupations[spin], states.degeneracy * states.kset.weights
    smearing = max(states.filling.smearing, _COLDEST)
    reduce = partial(_respond, groups, occupations, weights, smearing)
    total = np.asarray(sum(part for _, part in states.sweep(reduce, spin)))
    capacity = weights @ (occupations * (1 - occupations)).sum(axis=1) / smearing
    return Response(total[0], total[2:], total[1], float(capacity))


def _respond(
    groups: Sequence[Operators],
    occupations: np.ndarray,
    weights: np.ndarray,
    smearing: float,
    states: Eigenstates,
) -> np.ndarray:
    """Return the rows `values`, `at_fermi` and `matrix` for a few k-points."""
    f, weights, levels = occupations[states.rows], weights[states.rows, None], states.energies
    slopes = f * (1 - f) / smearing
    sums = [_expectations(groups, states, each * weights) for each in (f, slopes)]

    held, full = int((f.max(axis=0) > _IDLE).sum()), int((f.min(axis=0) > 1 - _IDLE).sum())
    c, d, count = states.vectors, states.duals, len(sums[0])
    left = [np.hstack([x[:, g.rows.ravel(), :held] for x in (c, d)]).conj().mT for g in groups]
    right = [np.concatenate([g.applied(x[..., full:]) for x in (d, c)], axis=2) for g in groups]
    upper, ends = np.arange(full, f.shape[1]), np.cumsum([len(group) for group in groups])
    step = max(1, _ELEMENTS_AT_ONCE // max(1, count * len(f) * len(upper)))
    matrix = np.zeros((count, count))
    for start in range(0, held, step):
        lower = np.arange(start, min(start + step, held))
        gaps = levels[:, None, upper] - levels[:, lower, None]
        apart = gaps > 1e-3 * smearing
        ratios = np.where(
            apart,
            (f[:, lower, None] - f[:, None, upper]) / np.where(apart, gaps, 1),
            (slopes[:, lower, None] + slopes[:, None, upper]) / 2,
        )
        ratios *= (1 + np.sign(upper - lower[:, None])) * weights[:, None]  # each pair once
        elements = np.empty((count, *ratios.shape), c.dtype)
        for out, bra, ket in zip(np.split(elements, ends[:-1]), left, right):
            np.matmul(bra[:, start : start + step], ket, out=out)
        elements *= np.sqrt(ratios.clip(0)) / 2
        flat = elements.reshape(count, -1).view(float)
        matrix += flat @ flat.T
    return np.vstack([*sums, matrix])
