"""What bond lengths, angles and chemistry say of an atom's hydrogen and its π bonds.

A cost of 1 is about one usual error of an old crystal structure: 0.04 Å, or 5°.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ase_ehtb.io.repair.elements import NONMETALS, valence
from ase_ehtb.io.repair.skeleton import Around, Skeleton

# Å: the shortest single bond (conjugated), the range of double bonds, the longest triple bond
_LENGTHS = {
    "CC": (1.45, 1.29, 1.35, 1.22),
    "CN": (1.35, 1.20, 1.30, 1.17),
    "CO": (1.31, 1.15, 1.24, 1.15),
    "NN": (1.36, 1.18, 1.28, 1.14),
    "NO": (1.33, 1.15, 1.24, 1.12),
    "OO": (1.40, 1.15, 1.25, 0.0),
    "CS": (1.71, 1.54, 1.69, 0.0),
    "CSe": (1.85, 1.68, 1.84, 0.0),
    "CP": (1.76, 1.62, 1.72, 1.56),
    "NS": (1.62, 1.48, 1.58, 0.0),
}
_TETRAHEDRAL = {"CC": 1.48, "CN": 1.43, "CO": 1.39, "CS": 1.76}  # the shortest, from an sp³ atom
_ACID = {"C": 1.29, "N": 1.33, "S": 1.51, "P": 1.545, "As": 1.70, "Se": 1.69, "Cl": 1.55}  # X–OH
_ERROR = 0.04
_CHARGED_REACH = 2.95  # Å, from N to O
_USUAL_BONDS = {"B": 3, "C": 4, "Si": 4}


@dataclass(frozen=True)
class State:
    """One way to complete an atom."""

    hydrogens: int  # to be added
    pi: int  # π bonds
    charge: int  # formal
    cost: float


def _key(a: str, b: str) -> str:
    return "".join(sorted((a, b)))


def _tempered(cost: float) -> float:
    """Keep one bad coordinate from outweighing everything else."""
    return min(cost, 2 + cost / 3) if cost > 0 else 0.0


def bond_costs(a: str, b: str, length: float) -> tuple[float, ...] | None:
    """Return the cost of a single, a double and a triple bond; None if it can only be single."""
    if _key(a, b) not in _LENGTHS:
        return None
    single, low, high, triple = _LENGTHS[_key(a, b)]
    misses = (single - length, max(low - length, length - high), length - triple)
    return tuple(_tempered(miss / _ERROR) for miss in misses)


def usual_bonds(element: str) -> int:
    """Return how many bonds a neutral non-metal has."""
    return 1 if element == "H" else _USUAL_BONDS.get(element, 8 - valence(element))


def atom_states(skeleton: Skeleton, atom: int, strength: float) -> list[State]:
    """Return the ways to complete an atom; `strength` is what `bond_strengths` gives it."""
    element, bonds = skeleton.symbols[atom], skeleton.bonds[atom]
    if element not in NONMETALS or element == "H":
        return [State(0, 0, 0, 0)]
    multiple = sum(_key(element, name) in _LENGTHS for name in skeleton.names(bonds))
    judge = {"C": _carbon, "N": _nitrogen, "O": _oxygen}.get(element, _other)
    states = []
    for added in range(5):
        for pi in range(3 if multiple else 1):
            count = len(bonds) + added + pi
            if count > (3 if element == "O" else 4) and (added or (pi and element in "CNO")):
                continue
            charge = count - usual_bonds(element) if count <= 4 else valence(element) - count
            charge = 3 - count if element == "B" else charge
            cost = judge(_Case(skeleton, atom, added, pi, count, strength))
            if cost < np.inf:
                states.append(State(added, pi, charge, float(cost)))
    return states


@dataclass(frozen=True, eq=False)
class _Case:
    skeleton: Skeleton
    atom: int
    added: int
    pi: int
    count: int  # of its covalent bonds, π bonds included
    strength: float

    @property
    def bonds(self) -> Around:
        return self.skeleton.bonds[self.atom]

    @property
    def names(self) -> list[str]:
        return self.skeleton.names(self.bonds)

    @property
    def metals(self) -> int:
        return len(self.skeleton.metals[self.atom])

    def angles(self) -> list[float]:
        pairs = combinations(self.skeleton.partners(self.atom).directions, 2)
        return [float(np.degrees(np.arccos(np.clip(a @ b, -1, 1)))) for a, b in pairs]

    def too_short(self, longer: float = 0) -> float:
        """The cost of being sp³ with these bond lengths."""
        keys = (_key(self.skeleton.symbols[self.atom], name) for name in self.names)
        least = np.array([_TETRAHEDRAL.get(key, 0) + longer for key in keys])
        return sum(map(_tempered, (least - self.bonds.distances) / _ERROR))

    def short_reaches(self) -> int:
        """Count the O that face a terminal N as closely as NH₃⁺ binds them; NH₂ has at most one."""
        near = self.skeleton.near[self.atom]
        facing = near.directions @ self.bonds.directions[0] < 0.1
        oxygens = np.array(self.skeleton.names(near)) == "O"
        return int((facing & oxygens & (near.distances < _CHARGED_REACH)).sum())

    def shape(self, corners: int) -> float:
        """The cost of being tetrahedral (4), trigonal (3) or linear (2) with these angles."""
        angles = self.angles()
        if len(angles) == 1:
            (angle,) = angles
            ring = angle < 95 or self.skeleton.in_five_ring(self.atom)
            bent = max((113 - angle) / 6 * (not ring), (angle - 140) / 5)
            return _tempered({4: (angle - 116) / 5, 3: bent}.get(corners, (160 - angle) / 5))
        if len(angles) == 3:
            return _tempered((sum(angles) - 342) / 3 if corners == 4 else (348 - sum(angles)) / 3)
        return 0.0


def _carbon(case: _Case) -> float:
    sigma = len(case.skeleton.partners(case.atom)) - len(case.bonds)
    if case.metals > 1 and not case.names.count("H") and len(case.bonds) < 2:  # carbide, μ-CO
        return 3.0 * bool(case.added) + 0.5 * (case.count == 4)
    corners = len(case.bonds) + sigma + case.added
    if sigma:
        cost = {4: 4.0, 3: 0.0, 2: 1.0}.get(case.count, 2.0)
    elif case.pi == 2 and corners == 1 and case.names != ["C"]:  # cyanide, CO
        cost = 1.0
    else:
        cost = {3: 4.0, 2: 6.0, 1: 7.0, 0: 8.0}.get(case.count, 0.0)
    if corners > 4:
        return np.inf if case.added else 0.0
    shape = case.shape(corners)
    if case.count < 4 and not sigma and corners < 4:  # a lone electron or pair may take a corner
        shape = min(shape, case.shape(corners + 1))
    return cost + shape + case.too_short() * (corners == 4)


def _nitrogen(case: _Case) -> float:
    hydrogens = case.added + case.names.count("H")
    if case.metals > 2 and not len(case.bonds):  # nitride, imide, amide
        return 4 * abs(2.85 - case.strength - 0.8 * hydrogens)
    if case.count >= 4:
        cost = (0.8, 1.3, 4.0)[case.pi] + 4 * bool(case.metals) if case.added else 0.3
        cost += case.too_short(0.02) * (case.pi == 0 and case.added > 0)
    else:
        anion = case.metals or not set(case.names) <= {"H", "C", "N", "O"}  # as in a sulfonimide
        cost = (3 - case.count) * (1.2 if anion else 2.5)
        to_carbon = case.bonds.distances[np.array(case.names, dtype=str) == "C"]
        if len(to_carbon) and not case.metals:  # H⁺ lengthens an amine's bonds
            cost += min(1.5, max(0, to_carbon.mean() - 1.475) / 0.02)
            cost += 1.0 * (case.names == ["C"] and to_carbon[0] > 1.44 and case.short_reaches() > 1)
    if case.names == ["C"] and (case.pi, case.added) == (1, 1) and not case.metals:
        cost += 1.0  # imines are rarer than their amino tautomers
    angles = case.angles()
    if case.added and len(angles) == 3:
        return cost + case.shape(4)
    if case.added and len(angles) > 3:
        return cost + 5
    if len(angles) == 1 and angles[0] > 150:
        return cost + 6 * bool(case.added)
    if len(angles) == len(case.bonds) - 1 == 1 and 1.25 < case.bonds.distances.max() < 1.42:
        # In a ring, H opens the angle at N by about 5°.
        wider = (angles[0] - 119.5) / 3
        if case.skeleton.in_five_ring(case.atom):
            wider = (angles[0] - (105.7 if case.names == ["C", "C"] else 108.5)) / 1.5
        cost += min(1.5, max(0, -wider if case.added else wider))
    return cost


def _oxygen(case: _Case) -> float:
    hydrogens = case.added + case.names.count("H")
    bonds = zip(case.names, case.bonds.distances, case.bonds.atoms)
    heavy = [bond for bond in bonds if bond[0] != "H"]
    acid = len(heavy) == 1 and heavy[0][0] in _ACID
    longer = (heavy[0][1] - _ACID[heavy[0][0]]) / 0.02 if acid else 0.0
    if not {"C", "N", "O"} & set(case.names):
        if not acid:  # an H gives its O 0.8 of a bond, and each O accepts a little from others' H
            return 5 * abs(1.85 - case.strength - 0.8 * hydrogens) + 0.8 * (hydrogens == 3)
        if not hydrogens:
            return _tempered(longer * (case.strength < 1.6))
        return 1.7 * hydrogens**2 + _tempered(-longer) + 4 * max(0, case.strength - 1.5)
    if case.count != 1:
        cost = (3.5 if case.added else 1.0) * (case.count == 3)
        crowded = 4 * max(0, case.strength - 0.45)
        return cost + bool(case.added) * (_tempered(acid / 2 - longer) + crowded)
    centre = case.skeleton.bonds[heavy[0][2]]
    ends = [
        atom
        for atom, name in zip(centre.atoms, case.skeleton.names(centre))
        if name == "O" and set(case.skeleton.names(case.skeleton.bonds[atom])[1:]) <= {"H"}
    ]
    if len(ends) > 1 or heavy[0][0] == "N":  # carboxylate, nitrate, N-oxide
        return 0.4 * (not case.metals) + _tempered(longer + 0.5)
    return 0.3 + 4 * max(0, 0.55 - case.strength) + np.clip(longer, 0, 1.5) * (not case.metals)


def _other(case: _Case) -> float:
    element = case.skeleton.symbols[case.atom]
    lacking = usual_bonds(element) - case.count
    if not case.added:
        ion = case.metals or valence(element) == 7
        return max(lacking, 0) * (0 if ion else 1.5 if valence(element) == 6 else 3) + (
            1.0 * (lacking < 0 and case.pi > 0)
        )
    if case.metals or lacking < -(element == "B"):
        return np.inf
    return 2.0 * max(lacking, 0) + {7: 4.0, 6: 0.5}.get(valence(element), 0.5 * (lacking < 0))
