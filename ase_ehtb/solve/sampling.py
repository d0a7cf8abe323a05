"""Along which axes a metal needs a finer mesh than a solid with a gap gets.

A mesh's error in a sum over k is the summand's Fourier component at the vectors of the mesh's
supercell. The mesh itself shows those at half that distance, which are as a rule larger.
"""

import numpy as np

from ase_ehtb.kspace.mesh import Mesh
from ase_ehtb.kspace.simplices import Neighbourhood, negative_share
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model, point_cost
from ase_ehtb.solve.occupations import fill
from ase_ehtb.solve.states import States

_CHARGE = 0.007  # electrons on an atom
_FERMI_LEVEL = 0.02  # eV
_DENSITY, _SHARP = 0.25, 0.001  # the share by which n(E_F) may differ; eV around E_F for its value
_FLAT = 0.15  # of the steepest axis; an axis that disperses less adds nothing to the density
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
    if not coarse.all() and not _resolves_density(states, symmetry):
        steps = _band_steps(states)
        coarse |= steps > _FLAT * steps.max()
    coupled = symmetry.rotations.any(axis=0)
    for _ in range(2):
        coarse = ((coupled | coupled.T) & coarse).any(axis=1) | coarse
    return Mesh(tuple(np.where(coarse, np.maximum(dense.size, size), size)))


def _band_steps(states: States) -> np.ndarray:
    """Return the mean change, from point to point along each axis, of the bands that cross E_F."""
    assert states.kset.mesh is not None
    levels = states.energies[0] - states.chemical_potentials[0]
    crossing = levels[:, (levels.min(axis=0) < 0) & (levels.max(axis=0) > 0)]
    grid = crossing[states.kset.mapping].reshape(*states.kset.mesh.size, -1)
    return np.array([np.abs(np.roll(grid, 1, axis) - grid).mean() for axis in range(3)])


def _resolves_density(states: States, symmetry: Symmetry) -> bool:
    """Tell whether n(E_F) stays much the same when averaged over what a tetrahedron there spans."""
    kset, levels = states.kset, states.energies[0] - states.chemical_potentials[0]
    crossing = (levels.min(axis=0) < 0) & (levels.max(axis=0) > 0)
    if not crossing.any():  # the bands are narrower than kT
        return True
    rows, corners, volumes = Neighbourhood.of(kset, symmetry).around(np.arange(len(levels)))
    weights, own = kset.weights[rows] * volumes, levels[:, crossing][corners]
    cut = ((own.min(axis=0) < 0) & (own.max(axis=0) > 0)) * weights[:, None]
    half = float((cut * np.ptp(own, axis=0)).sum() / max(cut.sum(), 1e-300)) / 2

    def density(reach: float) -> float:
        near = levels[:, (levels.min(axis=0) < reach) & (levels.max(axis=0) > -reach)][corners]
        shares = negative_share(list(near - reach)) - negative_share(list(near + reach))
        return float(weights @ shares.sum(axis=1)) / reach

    sharp, wide = density(_SHARP), density(_SHARP + half)
    return abs(wide - sharp) <= _DENSITY * sharp


def _fermi_spread(states: States, bands: float) -> float:
    """Return by how much the Fermi level moves if so many more or fewer bands are filled."""
    filling, weights = states.filling, states.kset.weights[:, None]
    low, high = (
        fill(states.energies, weights, filling.bands + change, filling.smearing)[1]
        for change in (-bands, bands)
    )
    return (high - low) / 2
