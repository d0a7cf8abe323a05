"""The operations of a model that keep a k-point fixed, and the names of their irreps."""

import itertools
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import spglib
from ase import Atoms
from ase.geometry import minkowski_reduce

from ase_ehtb.analysis.symmetry.actions import Actions
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.operations import Operation, closed, find_operations, line_axis
from ase_ehtb.structure.point_group import PointGroup, rotation_name
from ase_ehtb.structure.spacegroup import call_spglib, spglib_cell

SAME_K = 1e-6
_WHOLE = 0.01  # how near a whole number a fraction of a lattice vector must be to count as one


@dataclass(frozen=True, eq=False)
class LittleGroup:
    """Operations {R|t} about `origin`, each with the t that lies in the home cell."""

    atoms: Atoms
    k: np.ndarray
    operations: list[Operation]
    origin: np.ndarray  # (3,), Å
    is_ordinary: bool  # whether the irreps are the point group's, times a Bloch phase
    is_linear: bool

    @classmethod
    def find(cls, calculation: Calculation, k: np.ndarray, spin: int) -> "LittleGroup":
        """Return the operations of the atoms that the model has too, and that keep `k`."""
        model, atoms, symprec = calculation.model, calculation.atoms, calculation.settings.symprec
        actions = Actions(calculation)
        if model.has_orbitals:
            found = find_operations(atoms, calculation.sites, symprec)
        else:
            found, atoms = _of_potential(calculation), Atoms("X", cell=atoms.cell, pbc=atoms.pbc)
        found = [op for op in found if _is_whole(actions.image(op.rotation, k) - k, SAME_K).all()]
        if model.spinors:  # their other operations would need the tables of double groups
            found = [op for op in found if abs(np.trace(op.rotation)) > 3 - 1e-6]
        if model.has_orbitals:
            found = closed(actions.verified(found, spin))
        origin, ordinary = _choose_origin(atoms, found, k, actions, symprec)
        linear = line_axis(atoms, symprec) is not None and any(
            abs(np.trace(op.rotation) - 1 - 2**0.5) < 1e-3 for op in found
        )
        group = cls(
            atoms, k, [_at_home(atoms, op, origin) for op in found], origin, ordinary, linear
        )
        order = sorted(range(len(found)), key=lambda i: _rank(group.names[i]))
        return replace(group, operations=[group.operations[i] for i in order])

    @cached_property
    def translations(self) -> np.ndarray:
        """Each t (operation, 3), in fractions of the cell vectors."""
        return _steps(self.atoms, self.operations, self.origin)

    @cached_property
    def cosets(self) -> np.ndarray:
        """For each operation, the first that has the same rotation."""
        rotations = np.array([op.rotation for op in self.operations]).reshape(-1, 9)
        near = min(0.05, 2 / len(rotations))
        return np.array([(np.abs(rotations - r).max(axis=1) < near).argmax() for r in rotations])

    @cached_property
    def point_group(self) -> PointGroup:
        """The group of the rotations. In a chain or layer, lattice points help choose its axes."""
        rotations = np.array([self.operations[i].rotation for i in np.unique(self.cosets)])
        atoms, dimensions = self.atoms, int(self.atoms.pbc.sum())
        points = atoms.positions - atoms.positions.mean(axis=0)
        if dimensions == 0:  # of two axes through as many atoms, that through the further ones
            return PointGroup(rotations, points, 1 + 0.02 * np.tanh(np.linalg.norm(points, axis=1)))
        cell = minkowski_reduce(periodic_cell(atoms), atoms.pbc)[0][atoms.pbc]
        lattice = np.array(list(itertools.product((-1, 0, 1), repeat=dimensions))) @ cell
        weights = 100 * np.exp(-np.linalg.norm(lattice, axis=1) / np.linalg.norm(cell[0]))
        points = points - points @ np.linalg.pinv(cell) @ cell
        weights = np.append(weights, np.full(len(points), 0.1)) * (dimensions < 3)
        return PointGroup(rotations, np.vstack([lattice, points]), weights)

    @property
    def symbol(self) -> str:
        """The point group's Schoenflies symbol."""
        symbol = self.point_group.symbol
        return symbol.replace("8", "∞") if self.is_linear else symbol

    @cached_property
    def names(self) -> list[str]:
        """Names such as C2(z) or {σ(xz)|1/2 0 0}: in a molecule's standard axes, else Cartesian."""
        axes = np.eye(3) if self.atoms.pbc.any() else self.point_group.axes
        names, most = [], 2 * len(self.point_group)
        for operation, step in zip(self.operations, self.translations):
            name = rotation_name(axes @ operation.rotation @ axes.T, most)
            shown = " ".join(_fraction(value) for value in step)
            names.append(name if np.abs(step).max() < 1e-3 else f"{{{name}|{shown}}}")
        return names

    def label(self, characters: np.ndarray) -> str | None:
        """Return the Mulliken labels of a representation's parts; `None` if they have none."""
        plain = characters * np.exp(
            2j * np.pi * self.translations @ _first_zone(self.atoms, self.k)
        )
        if not self.is_ordinary or np.abs(plain - plain[self.cosets]).max() > 0.1:
            return None
        group = self.point_group
        counts = group.irreps.conj() @ plain[np.unique(self.cosets)] / len(group)
        if np.abs(counts - np.rint(counts.real)).max() > 0.1:
            return None
        parts = [
            group.label(irrep, self.is_linear)
            for irrep, count in zip(group.irreps, np.rint(counts.real).astype(int))
            for _ in range(count)
        ]
        for stem in [part[:-1] for part in parts if part[-1] == "+" and part[0] != "σ"]:
            if stem + "−" in parts:  # a complex pair, as chemists' tables join it
                parts.remove(stem + "−")
                parts[parts.index(stem + "+")] = stem
        return " + ".join(sorted(parts))


def _rank(name: str) -> tuple[int, int, bool, bool, int, str]:
    """Order operations as tables do: E, rotations from the highest order, i, Sn and mirrors."""
    rotation = name.lstrip("{").partition("|")[0]
    order = int(match[0]) if (match := re.match(r"\d+", rotation[1:])) else 0
    main = rotation.endswith(("(z)", "(xy)"))
    return "ECiSσ".index(rotation[0]), -order, "^" in rotation, not main, len(name), name


def _is_whole(values: np.ndarray, tolerance: float = _WHOLE) -> np.ndarray:
    return np.abs(values - np.rint(values)) < tolerance


def _fraction(value: float) -> str:
    near = Fraction(value).limit_denominator(24)
    return str(near) if abs(near - value) < 1e-3 else f"{value:.3f}"


def _of_potential(calculation: Calculation) -> list[Operation]:
    """Return the operations of a plane-wave model; they leave the non-periodic axes alone."""
    symmetry, pbc, atom = calculation.symmetry, calculation.atoms.pbc, np.zeros(1, int)
    steps = symmetry.translations * pbc @ symmetry.lattice
    return [
        Operation(rotation, step, atom, np.zeros((1, 3), int), 0.0)
        for rotation, step, turn in zip(symmetry.cartesian, steps, symmetry.rotations)
        if (turn == np.eye(3))[~pbc].all()
    ]


def _first_zone(atoms: Atoms, k: np.ndarray) -> np.ndarray:
    """Return the shortest equivalent of `k`; on the zone's boundary, `k` itself."""
    reciprocal = np.linalg.inv(periodic_cell(atoms)).T
    steps = np.asarray(minkowski_reduce(reciprocal, atoms.pbc)[1])
    near = np.array(list(itertools.product((0, -1, 1), repeat=3))) * atoms.pbc
    choices = np.vstack([k, k - (np.rint(k @ np.linalg.inv(steps)) + near) @ steps])
    lengths = np.linalg.norm(choices @ reciprocal, axis=1)
    return choices[np.argmax(lengths < lengths.min() * (1 + 1e-3) + 1e-9)]


def _steps(atoms: Atoms, operations: list[Operation], origin: np.ndarray) -> np.ndarray:
    moved = np.array([op.rotation @ origin + op.translation - origin for op in operations])
    return moved @ np.linalg.inv(periodic_cell(atoms)) * atoms.pbc


def _at_home(atoms: Atoms, operation: Operation, origin: np.ndarray) -> Operation:
    whole = np.floor(_steps(atoms, [operation], origin)[0] + _WHOLE).astype(int)
    translation = operation.translation - whole @ periodic_cell(atoms)
    return replace(operation, translation=translation, shifts=operation.shifts - whole)


def _choose_origin(
    atoms: Atoms, operations: list[Operation], k: np.ndarray, actions: Actions, symprec: float
) -> tuple[np.ndarray, bool]:
    """Return a point of most symmetry, an atom if one will do, and whether labels hold there.

    Stripped of their Bloch phases, the operations multiply as rotations do if exp(2πi G·t) = 1
    for every t, and every G by which an operation moves k.
    """
    centre, cell = atoms.positions.mean(axis=0), periodic_cell(atoms)
    if not atoms.pbc.any():
        return centre, True
    corners = np.array(list(itertools.product((0, 1, -1), repeat=3))) * atoms.pbc
    reversing = [
        op
        for op in operations
        if np.allclose(cell[atoms.pbc] @ op.rotation.T, -cell[atoms.pbc], atol=0.05)
    ]
    choices = [*atoms.positions]
    for step in _steps(atoms, reversing[:1], choices[0]) if reversing else ():
        halves = (step - np.rint(step) + corners) @ cell / 2  # to the nearest centres of inversion
        choices += list(
            choices[0] + halves[np.linalg.norm(halves, axis=1).round(3).argsort(kind="stable")]
        )
    whole = spglib_cell(atoms)
    if (data := call_spglib(spglib.get_symmetry_dataset, whole, symprec=symprec)) is not None:
        choices.append(-np.linalg.solve(data.transformation_matrix, data.origin_shift) @ whole[0])
    home = _first_zone(atoms, k)
    jumps = np.rint([actions.image(op.rotation, home) - home for op in operations])
    scores = []
    for choice in choices:
        steps = _steps(atoms, operations, choice)
        scores.append((bool(_is_whole(steps @ jumps.T).all()), _is_whole(steps).all(axis=1).sum()))
    best = max(range(len(choices)), key=scores.__getitem__)
    scaled = np.array([centre, choices[best]]) @ np.linalg.inv(cell)
    return np.where(atoms.pbc, scaled[1], scaled[0]) @ cell, scores[best][0]
