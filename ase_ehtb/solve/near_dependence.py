"""Warn of an overlap matrix so nearly singular that it spoils the levels that matter.

Real crystals have small eigenvalues of S too, which throw only their top bands far up. So the
levels are judged first, and S is looked at only where one of them has gone astray.
"""

import numpy as np
from ase.data import chemical_symbols
from scipy import sparse

from ase_ehtb.errors import warn
from ase_ehtb.model.base import SPARSE_FROM
from ase_ehtb.model.real_space import RealSpaceModel, atomic
from ase_ehtb.solve.states import States

_ASTRAY = 25.0  # eV beyond all atomic levels; the LUMO of HF, a far one, lies 23 eV beyond
_NEARLY_SINGULAR = 0.05  # an eigenvalue of S
_EMPTY = 0.01  # of a level


def warn_of_near_dependence(states: States) -> None:
    """Warn if S is to blame for a wild filled level, or a wild lowest empty one."""
    if not states.model.has_orbitals:
        return
    model, energies = atomic(states.model), states.energies
    empty = states.occupations < _EMPTY
    matter = ~empty | (energies <= energies.min(initial=np.inf, where=empty))
    beyond = np.maximum(energies - model.onsite.max(), model.onsite.min() - energies) * matter
    if beyond.max() < _ASTRAY:
        return
    worst = np.unravel_index(beyond.argmax(), beyond.shape)
    smallest, vector = _weakest_combination(model, k := states.kset.points[worst[1]])
    if smallest < _NEARLY_SINGULAR:
        weights = np.bincount(model.atoms.numbers[model.orbitals.atoms], np.abs(vector) ** 2)
        where = f" at k = {(k.round(4) + 0).tolist()}" * bool(model.atoms.pbc.any())
        warn(
            f"The overlap matrix is nearly singular: it has the eigenvalue {smallest:.0e}{where}, "
            f"mostly on {chemical_symbols[weights.argmax()]}. That throws a filled or frontier "
            f"level to {energies[worst]:.0f} eV, so the results mean little. Check "
            "for atoms that are too close, and raise exponents that are too small (or lower "
            "hand-set overlaps)."
        )


def _weakest_combination(model: RealSpaceModel, k: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the lowest eigenvalue of S(k) and its vector; in a large model, only roughly."""
    if model.size < SPARSE_FROM:
        values, vectors = np.linalg.eigh(model.matrices(k)[1])
        return float(values[0]), vectors[:, 0]
    from scipy.sparse.linalg import eigsh

    overlap = model.sparse_matrices(k, 0)[1]
    start = np.random.default_rng(0).normal(size=model.size)
    # The tolerance is relative, and the shift makes it an absolute one.
    shifted = overlap + sparse.eye_array(model.size)
    values, vectors = eigsh(shifted, 1, which="SA", v0=start, tol=1e-4)
    return float(values[0] - 1), vectors[:, 0]
