"""Molecules and stacks with usual bond lengths, flat in the yz plane and stacked along x."""

import numpy as np
from ase import Atoms
from ase.build import molecule


def mirrored(*sites):
    """Return a molecule of D2h symmetry from its atoms (symbol, y, z) in one quadrant."""
    every = {(s, 0, a * y, b * z) for s, y, z in sites for a in (1, -1) for b in (1, -1)}
    return Atoms([own[0] for own in sorted(every)], [own[1:] for own in sorted(every)])


def ethylene():
    return mirrored(("C", 0, 0.667), ("H", 0.923, 1.238))


def ttf():
    return mirrored(("C", 0, 0.675), ("S", 1.47, 1.63), ("C", 0.665, 3.215), ("H", 1.235, 4.135))


def tcnq():
    ring = ("C", 1.24, 0.675), ("H", 2.18, 1.22), ("C", 0, 1.42)
    return mirrored(*ring, ("C", 0, 2.795), ("C", 1.22, 3.56), ("N", 2.19, 4.165))


def benzene():
    ring = molecule("C6H6")
    ring.rotate("z", "x")
    return ring


def tetrahedron(centre, corner, length):
    corners = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) * length / 3**0.5
    return Atoms([centre] + [corner] * 4, [(0, 0, 0), *corners])


def stack(period, *parts):
    """Return a chain along x, from molecules or (molecule, its place)."""
    chain = Atoms(cell=[period, 0, 0], pbc=[True, False, False])
    for part in parts:
        own, place = part if isinstance(part, tuple) else (part, (0, 0, 0))
        chain += Atoms(own.symbols, own.positions + place)
    return chain
