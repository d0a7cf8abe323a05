"""The potential that a set puts on each atom for its neighbours, and its derivatives."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from scipy.special import expit

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.environment import REACH, taper
from ase_ehtb.basis.shells import LETTERS
from ase_ehtb.model.gradients import Gradient
from ase_ehtb.model.hoppings import PairBlocks
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.surroundings import L_OF, potential_blocks
from ase_ehtb.structure.neighbors import Pairs, find_pairs
from ase_ehtb.structure.sites import site_names


def neighbour_potential(basis: Basis, atoms: Atoms, orbitals: Orbitals) -> OnSite | None:
    """Return the potential, or `None` if no level follows its neighbours."""
    names, species = np.unique(site_names(atoms, basis.variants), return_inverse=True)
    elements = [basis[str(name)] for name in names]
    if not any(e.follows_neighbours or e.follows_surroundings for e in elements):
        return None
    shifts = np.zeros((len(atoms), len(LETTERS)))
    if any(element.follows_neighbours for element in elements):
        pairs = find_pairs(atoms, REACH)
        np.add.at(shifts, np.array([pairs.first, pairs.second]), _terms(basis, atoms, pairs)[0])
    potential = OnSite.from_shifts(orbitals, shifts[None, orbitals.atoms, orbitals.l])
    if any(element.follows_surroundings for element in elements):
        blocks = potential_blocks(atoms, species, elements)
        kinds = orbitals.kinds
        rows, places = np.nonzero(orbitals.partners >= 0)
        left, right = kinds[rows], kinds[orbitals.partners[rows, places]]
        spd = np.maximum(left, right) < len(L_OF)
        rows, places = rows[spd], places[spd]
        potential.values[0, rows, places] += blocks[orbitals.atoms[rows], left[spd], right[spd]]
    return potential


def crystal_fields(potential: OnSite, overlap: bool) -> Iterator[PairBlocks]:
    """Yield the off-diagonal entries of a potential, as hoppings from each atom to itself."""
    orbitals = potential.orbitals
    mixing, sizes = potential.values[0] * ~orbitals.identity, np.bincount(orbitals.atoms)
    for size in np.unique(sizes) if mixing.any() else ():
        atoms = np.flatnonzero(sizes == size)
        # A hopping's Hermitian partner is implied, and is the other half.
        h = mixing[sizes[orbitals.atoms] == size, :size].reshape(-1, size, size) / 2
        home = np.zeros((len(atoms), 3))
        pairs = Pairs(atoms, atoms, home.astype(int), home, home[:, 0])
        yield PairBlocks(pairs, h, np.zeros_like(h) if overlap else None)


def check_differentiable(basis: Basis, atoms: Atoms) -> None:
    """Refuse the forces of a set whose potential has no derivatives here."""
    if any(basis[name].follows_surroundings for name in set(site_names(atoms, basis.variants))):
        raise PropertyNotImplementedError(
            f"{basis.name!r} gives no forces or stress: it is fitted to bands, and its levels "
            "follow the surroundings in ways that no energy has tested. Use basis='classic-2'."
        )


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
