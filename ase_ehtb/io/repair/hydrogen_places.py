"""Where an atom's H go: fixed by its bonds, or else staggered, towards acceptors and off metals."""

from functools import cache
from itertools import combinations

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from scipy.spatial.transform import Rotation

from ase_ehtb.io.repair.elements import NONMETALS, group
from ase_ehtb.io.repair.hydrogen_counts import Counts
from ase_ehtb.io.repair.skeleton import Skeleton

# Å, between the nuclei; X-ray structures show shorter ones
_LENGTHS = {"C": 1.09, "N": 1.02, "O": 0.97, "F": 0.93, "B": 1.20, "Si": 1.48, "P": 1.42}
_LENGTHS |= {"S": 1.34, "Cl": 1.28, "As": 1.52, "Se": 1.46, "Br": 1.41, "Te": 1.66, "I": 1.61}
_SHORTER = {3: 0.005, 2: 0.025}  # for trigonal and linear atoms
_ANGLES = {"O": 108.0, "S": 96.0, "Se": 93.0, "P": 96.0}  # of atoms with lone pairs
# Degrees by which H leans towards a single bond to an electronegative atom (Bent's rule)
_LEANS = {"O": 7.0, "F": 7.0, "Cl": 5.0, "N": 4.5, "S": 4.5}
_TETRAHEDRAL = np.degrees(np.arccos(-1 / 3))
_WATER = 104.5
# The H···A distance of a hydrogen bond in Å, and its relative strength
_ACCEPTORS = {"O": (1.8, 1.0), "N": (1.9, 1.0), "F": (1.75, 1.0), "Cl": (2.2, 0.8)}
_ACCEPTORS |= {"Br": (2.35, 0.7), "I": (2.6, 0.6), "S": (2.35, 0.5)}
_CLASH = 1.5  # Å between the H of two atoms; the symmetry is given up to avoid it
_SYMMETRIC = 0.3  # Å; H this near to the symmetry of their site are given it
_SWEEPS = 3


def place_hydrogens(skeleton: Skeleton, counts: Counts) -> list[np.ndarray]:
    """Return for each atom the (H, 3) vectors to its new H."""
    if np.any(counts.added != counts.added[skeleton.firsts]):
        skeleton = skeleton.without_symmetry()
    arms = _Placer(skeleton, counts).run()
    if closest_pair(skeleton, arms)[0] < _CLASH and len(skeleton.site_groups) < len(arms):
        freer = _Placer(skeleton.without_symmetry(), counts).run()
        if closest_pair(skeleton, freer)[0] > closest_pair(skeleton, arms)[0] + 0.1:
            return freer
    return arms


def closest_pair(skeleton: Skeleton, arms: list[np.ndarray]) -> tuple[float, int]:
    """Return the least distance from a new H to another atom's H, and the atom that bears it."""
    found = (np.inf, 0)
    for atom, own in enumerate(arms):
        if len(own) and len(others := _hydrogens_near(skeleton, atom, arms)):
            found = min(found, (np.linalg.norm(own[:, None] - others, axis=2).min(), atom))
    return found


def _hydrogens_near(
    skeleton: Skeleton, atom: int, arms: list[np.ndarray], but_like: int = -1
) -> np.ndarray:
    near, own = skeleton.near[atom], set(skeleton.bonds[atom].atoms)
    found = [np.zeros((0, 3))]
    for other, vector in zip(near.atoms, near.vectors):
        if skeleton.symbols[other] == "H" and other not in own:
            found.append(vector[None])
        elif skeleton.firsts[other] != but_like:
            found.append(vector + arms[other])
    return np.concatenate(found)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def _across(axis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return a unit vector at right angles to an axis, towards the first vector that is off it."""
    for vector in (*vectors, *np.eye(3)):
        if np.linalg.norm(side := vector - (vector @ axis) * axis) > 0.3:
            break
    return _unit(side)


@cache
def _turns() -> np.ndarray:
    """Return rotations that cover all orientations in steps of about 15°."""
    steps = np.arange(180) + 0.5
    polar, azimuth = np.arccos(1 - 2 * steps / 180), np.pi * (1 + 5**0.5) * steps
    angles = [(a, p, s) for a, p in zip(azimuth, polar) for s in np.radians(range(0, 180, 15))]
    return Rotation.from_euler("ZYZ", angles).as_matrix()


@cache
def _nudges() -> np.ndarray:
    steps = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    steps = steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")]
    return Rotation.from_rotvec(np.radians(3) * steps).as_matrix()


def _lone_shape(element: str, count: int) -> np.ndarray:
    """Return the directions of the H of an atom without other bonds, about the z axis."""
    if count == 4:
        return _unit(np.array([[1.0, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]]))
    angle = np.radians(_WATER if element == "O" and count == 2 else _ANGLES.get(element, 107))
    flat = count == 3 and element in ("B", "C")
    spread = 0 if count == 1 else 1 if flat else np.sin(angle / 2) / np.sin(np.pi / count)
    azimuth = 2 * np.pi * np.arange(count) / count
    height = np.full(count, np.sqrt(1 - spread**2))
    return np.c_[spread * np.cos(azimuth), spread * np.sin(azimuth), height]


class _Placer:
    """Places the H of the first atom of each orbit, and copies them to the others."""

    def __init__(self, skeleton: Skeleton, counts: Counts) -> None:
        self.skeleton, self.counts = skeleton, counts
        self.arms = [np.zeros((0, 3)) for _ in counts.added]

    def run(self) -> list[np.ndarray]:
        """Place the H that have no choice, then turn the others in each other's field."""
        skeleton = self.skeleton
        todo = [atom for atom in skeleton.site_groups if self.counts.added[atom]]
        todo.sort(key=lambda atom: (-len(skeleton.partners(atom)), skeleton.symbols[atom] != "C"))
        for _ in range(_SWEEPS):
            free = []
            for atom in todo:
                choices, twist = self._choices(atom)
                arms = self._best(atom, choices, twist) if len(choices) > 1 else choices[0]
                if not len(skeleton.partners(atom)):
                    arms = self._best(atom, arms @ _nudges().transpose(0, 2, 1), 0.0)
                arms = self._symmetrised(atom, arms)
                for other in np.flatnonzero(skeleton.firsts == atom):
                    self.arms[other] = arms @ skeleton.turns[other].T
                free += [atom] * (len(choices) > 1)
            todo = free
        return self.arms

    def _corners(self, atom: int) -> int:
        """Return 4 for a tetrahedral atom, 3 for a trigonal and 2 for a linear one."""
        element, pi = self.skeleton.symbols[atom], self.counts.pi[atom]
        taken = len(self.skeleton.partners(atom)) + self.counts.added[atom]
        if taken >= 4 or element not in ("B", "C", "N"):
            return 4
        if taken == 2 and pi > 1.5:
            return 2
        return 3 if element != "N" or pi > 0.25 or self._conjugated(atom) else 4

    def _conjugated(self, atom: int) -> bool:
        return bool(np.any(self.counts.pi[self.skeleton.bonds[atom].atoms] > 0.25))

    def _choices(self, atom: int) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the (choice, H, 3) places that the bonds allow, and the strain of each."""
        element, count = self.skeleton.symbols[atom], self.counts.added[atom]
        corners, partners = self._corners(atom), self.skeleton.partners(atom)
        length = _LENGTHS[element] - _SHORTER.get(corners, 0)
        bonds = partners.directions[: max(corners - count, 1)]
        if not len(bonds):
            return length * _lone_shape(element, count) @ _turns().transpose(0, 2, 1), 0.0
        if len(bonds) == 1 and corners > 2:
            directions, twist = self._cone(atom, corners)
            return length * directions, twist
        away = -bonds.sum(axis=0)
        if len(bonds) == 3:  # at equal angles to all three
            normal = np.cross(bonds[1] - bonds[0], bonds[2] - bonds[0])
            slots = (
                [normal, -normal] if abs(_unit(normal) @ away) < 0.1 else [normal * (normal @ away)]
            )
        elif np.linalg.norm(away) < 1e-3:
            side = _across(bonds[0], self.skeleton.near[atom].vectors)
            slots = [side, -side]
        elif corners == 4:
            normal, half = _unit(np.cross(*bonds)), np.radians(107.5 / 2)
            slots = [np.cos(half) * _unit(away) + sign * np.sin(half) * normal for sign in (1, -1)]
            slots += [away] * (element == "O" and count == 1)
        elif corners == 2:
            slots = [away]
        else:
            lean = np.radians(self._lean(atom))
            slots = [np.cos(lean) * _unit(away) + np.sin(lean) * _unit(bonds[0] - bonds[1])]
        return length * np.array(list(combinations(_unit(np.array(slots)), count))), 0.0

    def _lean(self, atom: int) -> float:
        """Return the degrees by which a trigonal C's H leaves the bisector for its first bond."""
        partners = self.skeleton.partners(atom)
        if self.skeleton.symbols[atom] != "C":
            return 0.0
        leans = []
        for name, distance in zip(self.skeleton.names(partners)[:2], partners.distances):
            ratio = distance / (covalent_radii[6] + covalent_radii[atomic_numbers[name]])
            leans.append(_LEANS.get(name, 1.5) * np.clip((ratio - 0.86) / 0.08, 0, 1))
        return leans[0] - leans[1]

    def _cone(self, atom: int, corners: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the turns of the H about an atom's only bond, and their torsional strain."""
        element, partners = self.skeleton.symbols[atom], self.skeleton.partners(atom)
        axis, count = partners.directions[0], self.counts.added[atom]
        angle = _ANGLES.get(element, _TETRAHEDRAL + 1) if corners == 4 else 120.0
        if element == "N" and corners == 3 and count == 1:
            angle = 111.0
        elif element == "O" and self.skeleton.names(partners)[0] not in ("C", "N", "O"):
            angle = _WATER if self.skeleton.names(partners)[0] == "H" else 113.0
        beyond, names, crossed = self._beyond(atom)
        x = _across(axis, np.concatenate([beyond, self.skeleton.near[atom].vectors]))
        y = np.cross(axis, x)
        azimuth = np.radians(np.arange(0, 360, 3)[:, None] + 360 / (corners - 1) * np.arange(count))
        sideways = np.cos(azimuth)[..., None] * x + np.sin(azimuth)[..., None] * y
        directions = np.cos(np.radians(angle)) * axis + np.sin(np.radians(angle)) * sideways
        if not len(beyond):
            return directions, np.zeros(len(azimuth))
        torsions = azimuth[..., None] - np.arctan2(beyond @ y, beyond @ x)  # (choice, H, beyond)
        flat = self.counts.pi[partners.atoms[0]] > 0.25
        if corners == 3 or (flat and element in ("O", "S")):
            strain = np.sin(torsions + crossed * np.pi / 2) ** 2 * (0.6 if corners == 4 else 20)
            strain -= 0.3 * np.cos(torsions) * (np.array(names) == "O") * (element == "O")  # syn
        elif flat:  # a methyl group eclipses the double bond, which is the shortest
            strain = -0.05 * np.cos(3 * torsions[..., :1])
        else:
            strain = (0.5 if element == "C" else 0.15) * np.cos(3 * torsions)
            strain += 0.05 * np.cos(torsions) * (np.array(names) != "H")
        return directions, strain.mean(axis=(1, 2))

    def _beyond(self, atom: int) -> tuple[np.ndarray, list[str], bool]:
        """Return the next bonds off the axis of an atom's only bond, with their elements.

        The last value tells whether they lie an odd number of linear atoms further, as in allene.
        """
        skeleton, partners = self.skeleton, self.skeleton.partners(atom)
        axis, at = partners.directions[0], partners.atoms[0]
        for step in range(4):
            bonds = skeleton.partners(at)
            vectors = np.concatenate([bonds.vectors, self.arms[at]])
            names = np.array(skeleton.names(bonds) + ["H"] * len(self.arms[at]), dtype=str)
            off = np.abs(_unit(vectors) @ axis) < 0.95
            ahead = bonds.atoms[bonds.directions @ axis > 0.95]
            if off.any() or not len(ahead):
                return vectors[off], names[off].tolist(), step % 2 == 1
            at = ahead[0]
        return np.zeros((0, 3)), [], False

    def _best(self, atom: int, choices: np.ndarray, twist: np.ndarray | float) -> np.ndarray:
        energies = self._energies(atom, choices) + twist
        if len(self.skeleton.site_groups[atom]) > 1:
            asymmetry = self._images(atom, choices)[1]
            energies += 3 * (asymmetry > _SYMMETRIC) + np.minimum(asymmetry, _SYMMETRIC)
        return choices[np.round(energies, 7).argmin()]

    def _energies(self, atom: int, choices: np.ndarray) -> np.ndarray:
        """Return for each choice its contacts, less its hydrogen bonds."""
        skeleton, bonds = self.skeleton, self.skeleton.bonds[atom]
        near = skeleton.near[atom]
        # Atoms one and two bonds away are in the angles and the torsions already.
        inner = [bonds.vectors]
        inner += [v + skeleton.bonds[b].vectors for b, v in zip(bonds.atoms, bonds.vectors)]
        gaps = np.linalg.norm(near.vectors[:, None] - np.concatenate(inner), axis=2)
        outer = near.select(np.all(gaps > 1e-3, axis=1))
        names = skeleton.names(outer)
        reach = np.linalg.norm(choices[:, :, None] - outer.vectors, axis=3)
        metal = np.array([name not in NONMETALS for name in names], dtype=bool)
        power = np.array([0.3 * min(group(name), 3) for name in names]) * metal
        energies = (power * np.exp((2.3 - reach) / 0.45)).sum(axis=(1, 2))
        polar = skeleton.symbols[atom] != "C"
        accepts = [polar and self._accepts(other) for other in outer.atoms]
        ideal, strength = np.reshape(
            [_ACCEPTORS[name] if yes else (0, 0) for name, yes in zip(names, accepts)], (-1, 2)
        ).T
        contact = np.where(accepts, ideal - 0.4, [2.4 * (name != "H") for name in names]) * ~metal
        energies += 2 * (np.maximum(contact - reach, 0) ** 2).sum(axis=(1, 2))
        if any(accepts):
            straight = np.einsum("chx,ax->cha", _unit(choices), outer.directions)
            bond = np.exp(-((np.maximum(reach - ideal, 0) / 0.8) ** 2) + 4 * (straight - 1))
            energies -= 2 * (strength * bond).max(axis=2).sum(axis=1)

        others = _hydrogens_near(skeleton, atom, self.arms, but_like=atom)
        apart = [np.linalg.norm(choices[:, :, None] - others, axis=3)]
        alike = near.select(skeleton.firsts[near.atoms] == atom)  # their H turn with these
        for other, vector in zip(alike.atoms, alike.vectors):
            theirs = vector + choices @ skeleton.turns[other].T
            apart.append(np.linalg.norm(choices[:, :, None] - theirs[:, None], axis=3))
        return energies + 3 * (np.maximum(2.1 - np.concatenate(apart, axis=2), 0) ** 2).sum((1, 2))

    def _accepts(self, atom: int) -> bool:
        element = self.skeleton.symbols[atom]
        taken = len(self.skeleton.partners(atom)) + self.counts.added[atom]
        return element in _ACCEPTORS and (element != "N" or taken < self._corners(atom))

    def _images(self, atom: int, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each choice averaged over its site's symmetry, and how far it is from that."""
        total, worst = np.zeros_like(choices), np.zeros(len(choices))
        for rotation in self.skeleton.site_groups[atom]:
            turned = choices @ rotation.T
            gaps = np.linalg.norm(choices[:, :, None] - turned[:, None], axis=3)
            total += np.take_along_axis(turned, gaps.argmin(axis=2)[..., None], axis=1)
            worst = np.maximum(worst, gaps.min(axis=2).max(axis=1))
        return total, worst

    def _symmetrised(self, atom: int, arms: np.ndarray) -> np.ndarray:
        total, worst = self._images(atom, arms[None])
        return arms if worst[0] > _SYMMETRIC else _unit(total[0]) * np.linalg.norm(arms[0])
