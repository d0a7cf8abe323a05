"""The parameters as one array (column, element), and the prior that ties elements together."""

import elements as el
import numpy as np

from ase_ehtb.basis.environment import MEASURES, SOURCES
from ase_ehtb.basis.free_atoms import spin_orbit

FIELD = [(0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]  # the pairs of shells that a crystal field joins

# Each kind's number of columns, typical change, and number of independent patterns over elements.
KINDS = {
    "hii": (3, 1.5, 99),
    "k": (3, 0.3, 99),
    "zeta1": (3, 0.35, 99),
    "zeta2": (3, 0.2, 40),
    "mix": (3, 0.2, 99),
    "level": (3 * len(MEASURES), 0.25, 40),
    "source": (3 * len(SOURCES), 0.25, 99),
    "field": (len(FIELD), 0.2, 40),
    "soc": (2, 0.05, 12),
    "hubbard": (1, 0.1, 99),
    "occupation": (1, 0.12, 99),
    "bias": (1, 0.05, 30),  # what is left of HSE's error after calibration: no part of the set
}
_ENDS = np.cumsum([count for count, *_ in KINDS.values()])
AT = {kind: slice(end - KINDS[kind][0], end) for kind, end in zip(KINDS, _ENDS)}
SHAPE = (_ENDS[-1], len(el.SYMBOLS))
SLOWEST = 0.62 + 0.115 * np.maximum(el.N, 1)  # the least ζ, which keeps lattice sums short


def free_atom_soc():
    """Return ξ (p or d, element) in eV; an empty polarisation shell has next to none."""
    xi = np.full((2, len(el.SYMBOLS)), 1e-5)
    for l, e in np.argwhere(np.isin(el.ROLE[1:], ["valence", "d"])):
        xi[l, e] += spin_orbit(el.SYMBOLS[e], int(el.N[l + 1, e]), int(l + 1))
    return xi


def centre():
    """Return the starting values, from free atoms alone."""
    values = np.zeros(SHAPE)
    # A bound orbital's tail goes as the root of its binding energy.
    zeta = 0.16 * el.N + 1.12 * np.sqrt(el.DEPTH.clip(0) / 13.6 + 0.12)
    zeta = np.where(el.ROLE == "empty", (0.5 + 0.2 * el.N) * (1.2 / el.RADIUS) ** 0.5, zeta)
    zeta = np.maximum(zeta, SLOWEST + 0.15)
    values[AT["hii"]], values[AT["k"]] = -7 - 1.1 * el.DEPTH, 2.1
    values[AT["zeta1"]], values[AT["zeta2"]] = np.log(zeta - SLOWEST), np.log(2.6 * zeta - SLOWEST)
    values[AT["mix"]] = np.where(el.ROLE == "valence", 0.6, 0.9)
    values[AT["soc"]] = np.log(free_atom_soc() * [[1.3], [1.0]])
    values[AT["hubbard"]] = np.log(
        np.where(el.PERIOD == 4, 2.6 + 0.3 * (el.GROUP - 3), 2.0).clip(1)
    )
    values[AT["occupation"]] = el.VALENCE - 1.6
    return values


def patterns(counts):
    """Return, for each column, B (element, pattern): values = centre + B·z, with z ~ N(0, 1).

    Neighbours in the periodic table move together. `counts` says in how many solids each element
    occurs: common ones keep more freedom when the patterns are cut short.
    """

    def apart(x):
        return np.abs(x[:, None] - x)

    group = el.GROUP + 0.7 * (el.NUMBERS == 71) - 0.7 * (el.NUMBERS == 57)
    near = np.exp(-apart(np.log(el.PERIOD)) / 0.9 - apart(group) / 5)
    alike = 0.15 * np.eye(len(near)) + near + 1
    weight = (counts + 10.0) ** 0.35
    found = []
    for kind, (columns, scale, rank) in KINDS.items():
        for column in range(columns):
            l = column * 3 // columns
            if kind in ("source", "bias"):
                mask = np.ones_like(alike)
            elif kind in ("hubbard", "occupation"):
                mask = np.outer(*[np.isin(el.SYMBOLS, list(el.PARTNERS))] * 2)
            else:
                l = FIELD[column % len(FIELD)][1] if kind == "field" else l
                role = el.ROLE[column + 1 if kind == "soc" else l]
                mask = (role[:, None] == role) & (role != "")
            sizes, vectors = np.linalg.eigh(alike * mask * np.outer(weight, weight))
            keep = np.flatnonzero(sizes > 1e-8)[-rank:]
            found.append(scale * vectors[:, keep] * np.sqrt(sizes[keep]) / weight[:, None])
    return found
