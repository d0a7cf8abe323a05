"""The level shifts of `ase_ehtb.basis.environment` in a structure, and their derivatives."""

import numpy as np
from ase import Atoms
from scipy.special import expit

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.environment import REACH, taper
from ase_ehtb.basis.shells import LETTERS
from ase_ehtb.model.gradients import Gradient
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.structure.neighbors import Pairs, find_pairs
from ase_ehtb.structure.sites import site_names


def neighbour_potential(basis: Basis, atoms: Atoms, orbitals: Orbitals) -> OnSite | None:
    """Return the shifts, or `None` if no level follows its neighbours."""
    if not any(basis[name].follows_neighbours for name in set(site_names(atoms, basis.variants))):
        return None
    pairs = find_pairs(atoms, REACH)
    shifts = np.zeros((len(atoms), len(LETTERS)))
    np.add.at(shifts, np.array([pairs.first, pairs.second]), _terms(basis, atoms, pairs)[0])
    return OnSite.from_shifts(orbitals, shifts[None, orbitals.atoms, orbitals.l])


def shift_gradient(basis: Basis, atoms: Atoms, orbitals: Orbitals, gross: np.ndarray) -> Gradient:
    """Return the derivatives of Σ gross·shifts, for the populations `gross` (orbital,)."""
    weights = np.zeros((len(atoms), len(LETTERS)))
    np.add.at(weights, (orbitals.atoms, orbitals.l), gross)
    pairs = find_pairs(atoms, REACH)
    slopes = _terms(basis, atoms, pairs)[1] * weights[np.array([pairs.first, pairs.second])]
    along = slopes.sum(axis=(0, 2)) / pairs.distances
    return Gradient.from_pairs(len(atoms), pairs, along[:, None] * pairs.vectors)


def _terms(basis: Basis, atoms: Atoms, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Return what each pair adds to its two atoms, (2, pair, l), and the slopes in eV/Å."""
    symbols, species = np.unique(site_names(atoms, basis.variants), return_inverse=True)
    elements = [basis[str(symbol)] for symbol in symbols]
    chi, radius = np.array([(e.electronegativity or 0, e.radius or 0) for e in elements]).T
    table = np.tile([0.0, 0.0, 1.0], (len(elements), len(LETTERS), 1))
    for row, element in zip(table, elements):
        for shell in element.shells:
            row[shell.l] = shell.shift or 0, shell.ionic_shift or 0, shell.decay or 1
    own = species[np.array([pairs.first, pairs.second])]
    other = own[::-1]
    shift, ionic, decay = np.moveaxis(table[own], 3, 0)
    strength = shift + ionic * (chi[other] - chi[own])[..., None]
    step = expit((radius[own] + radius[other] - pairs.distances)[..., None] / decay)
    factor, slope = (part[:, None] for part in taper(pairs.distances))
    return strength * step * factor, strength * step * (slope - factor * (1 - step) / decay)
