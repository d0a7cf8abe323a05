"""The on-site potential of "bands-2": each atom's levels answer to measures of its surroundings.

`describe` holds the geometry, and `potential_blocks` multiplies it by a set's coefficients. The
method's page in the manual has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.special import erfc, expit

from ase_ehtb.basis.environment import FIELDS, MEASURES, RESPONSES, SOURCES, taper
from ase_ehtb.basis.harmonics import harmonics
from ase_ehtb.basis.shells import Element
from ase_ehtb.structure.neighbors import find_pairs

L_OF = np.array([0, 1, 1, 1, 2, 2, 2, 2, 2])  # of the orbitals of a block
_REACH = 8.0  # Å, of the Madelung sum; all else ends at 6.5 Å


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Pure numbers of order 1, all of which vanish for a lone atom."""

    measures: np.ndarray  # (atom, measure), as in `MEASURES`
    sources: np.ndarray  # (source, atom, element): how much of each element is near, by `SOURCES`
    field: np.ndarray  # (atom, 9, 9): σ projectors on the bonds, with no trace on any shell


def describe(atoms: Atoms, species: np.ndarray, traits: np.ndarray) -> Surroundings:
    """Return the surroundings of atoms whose elements are numbered by `species`.

    `traits` is (element, 5): electronegativity, radius in Å, the electrons that it gives as a
    cation, those that it takes as an anion, and its valence electrons.
    """
    pairs, count = find_pairs(atoms, _REACH), len(atoms)
    i, j = np.r_[pairs.first, pairs.second], np.r_[pairs.second, pairs.first]
    r = np.tile(pairs.distances, 2)
    chi, radius, gives, takes, electrons = traits[species].T

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(i, values, count)

    def shares(weights: np.ndarray, floor: float) -> np.ndarray:
        return weights / (total(weights) + floor)[i]

    fade, stretch, pull = taper(r - 0.5)[0], r - radius[i] - radius[j], chi[j] - chi[i]
    contact = fade * expit(-stretch / 0.4) / 3
    crowding = fade * expit((2.9 + 0.6 * (radius[i] + radius[j]) - r) / 0.5) / 10
    bond = shares(fade * np.exp(-(stretch + radius[j] / 2 - 0.5) / 0.35), 0.02)
    # Each anion fills its shell from the cations about it, as in Pauling's bond strengths.
    supply = shares(fade * gives[j] * np.exp(-(stretch + radius[j] / 4) / 0.35), 0.05)
    flow = takes[i] * supply * np.tanh(-pull.clip(max=0) / 0.8)
    charge = np.bincount(j, flow, count) - total(flow)
    measures = {
        "crowding": total(crowding),
        "polarity": total(crowding * pull),
        "stretch": 2 * total(bond * stretch),
        "pull": total(bond * pull),
        "induction": total(bond * total(bond * pull)[j]),
        "charge": charge / 2,
        "madelung": 2 * total(charge[j] * erfc(0.3 * r) / r * taper(r - 2)[0]),
        "density": total(fade * electrons[j].clip(max=8)) / 100,
    }
    weights, cells = {"bond": bond, "contact": contact}, i * len(traits) + species[j]
    sources = [np.bincount(cells, weights[name], count * len(traits)) for name in SOURCES]
    directions = np.r_[pairs.vectors, -pairs.vectors] / r[:, None]
    near = bond > 0
    return Surroundings(
        np.column_stack([measures[name] for name in MEASURES]),
        np.reshape(sources, (len(SOURCES), count, len(traits))),
        _projectors(count, i[near], 3 * bond[near], directions[near]),
    )


def _projectors(
    count: int, owners: np.ndarray, weights: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Return Σ weight·y·yᵀ on each atom, where y holds each shell's orbital along the bond."""
    y = np.hstack([harmonics(l, directions) for l in range(3)])
    y *= np.sqrt(4 * np.pi / (2 * L_OF + 1))
    summing = sparse.csr_array((weights, (owners, np.arange(len(y)))), (count, len(y)))
    field = np.stack([summing @ (y * column[:, None]) for column in y.T], axis=1)
    return field - summing.sum(axis=1)[:, None, None] * np.diag(1 / (2 * L_OF + 1))


def potential_blocks(atoms: Atoms, species: np.ndarray, elements: Sequence[Element]) -> np.ndarray:
    """Return V (atom, 9, 9) in eV, on s, p and d orbitals whether the atom has them or not."""
    traits = [
        (e.electronegativity, e.radius, e.gives, e.takes, e.valence_electrons) for e in elements
    ]
    found = describe(atoms, species, np.array([[x or 0.0 for x in row] for row in traits]))
    table = np.zeros((len(elements), 3, len(RESPONSES)))
    for row, element in zip(table, elements):
        for shell in element.shells:
            if shell.responses:
                row[shell.l] = shell.responses
    own, exerted, fields = np.split(table, [len(MEASURES), len(RESPONSES) - len(FIELDS)], axis=2)
    shifts = np.einsum("alm,am->al", own[species], found.measures)
    # An element's first row says how it moves the levels of its neighbours, for all three l.
    by_l = exerted.sum(axis=1).reshape(len(elements), len(SOURCES), 3)
    shifts += np.einsum("egl,gae->al", by_l, found.sources)
    strengths = np.tril(fields) + np.tril(fields, -1).swapaxes(1, 2)
    blocks = found.field * strengths[species][:, L_OF[:, None], L_OF]
    return blocks + shifts[:, L_OF, None] * np.eye(len(L_OF))
