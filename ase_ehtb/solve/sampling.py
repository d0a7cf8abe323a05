"""Along which axes a metal needs a finer mesh than a solid with a gap gets.

A mesh's error in a sum over k is the summand's Fourier component at the vectors of the mesh's
supercell. The mesh itself shows those at half that distance, which are as a rule larger.
"""

import numpy as np

from ase_ehtb.kspace.mesh import Mesh
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model, point_cost
from ase_ehtb.solve.occupations import fill
from ase_ehtb.solve.states import States

_CHARGE = 0.007  # electrons on an atom
_FERMI_LEVEL = 0.02  # eV
_CHEAP = 0.4  # seconds, by `point_cost`; a mesh that costs less is not worth saving on
_SMALL = 32  # orbitals; nor is that of so small a model


def is_worth_saving(model: Model, dense: Mesh, symmetry: Symmetry) -> bool:
    """Tell whether a crystal's `dense` mesh is so dear that it should be used only if needed."""
    if not (model.has_orbitals and model.atoms.pbc.all()) or model.size <= _SMALL:
        return False
    return len(dense) * point_cost(model.size) > _CHEAP * _largest_star(symmetry)


def _largest_star(symmetry: Symmetry) -> int:
    rotations = symmetry.rotations
    turns = np.concatenate([rotations, -rotations]) if symmetry.time_reversal else rotations
    return len(np.unique(turns, axis=0))


def needed_mesh(states: States, dense: Mesh, symmetry: Symmetry) -> Mesh:
    """Return the mesh of `states`, with the size of `dense` along each axis that is too coarse.

    The states need their `shares`, and the mesh must have all of `symmetry`.
    """
    kset, shares = states.kset, states.shares
    assert kset.mesh is not None and shares is not None
    # A surplus at one point moves the Fermi level, which takes it from the mobile states.
    totals = shares.atoms.sum(axis=1)
    charges = (shares.atoms - np.outer(totals, shares.mobile))[:, symmetry.permutations].mean(1)
    summands = np.column_stack([charges, totals / states.degeneracy])[kset.mapping]
    size = np.array(kset.mesh.size)
    waves = np.fft.fftn(summands.reshape(*size, -1), axes=(0, 1, 2), norm="forward")
    errors = np.array([np.abs(waves.take(n // 2, a)).max(axis=(0, 1)) for a, n in enumerate(size)])
    coarse = (size == 1) | (errors[:, :-1].max(axis=1) > _CHARGE)
    for axis in np.flatnonzero(~coarse):
        coarse[axis] = _fermi_spread(states, errors[axis, -1] / 2) > _FERMI_LEVEL
    if not coarse.any():  # the Fermi level sticks to the level of one star, however far the next is
        coarse[:] = _fermi_spread(states, _largest_star(symmetry) / size.prod() / 2) > _FERMI_LEVEL
    coupled = symmetry.rotations.any(axis=0)
    for _ in range(2):
        coarse = ((coupled | coupled.T) & coarse).any(axis=1) | coarse
    return Mesh(tuple(np.where(coarse, np.maximum(dense.size, size), size)))


def _fermi_spread(states: States, bands: float) -> float:
    """Return by how much the Fermi level moves if so many more or fewer bands are filled."""
    filling, weights = states.filling, states.kset.weights[:, None]
    low, high = (
        fill(states.energies, weights, filling.bands + change, filling.smearing)[1]
        for change in (-bands, bands)
    )
    return (high - low) / 2
