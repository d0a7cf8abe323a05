"""Walsh diagrams: levels and band energy along a distortion."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb import progress
from ase_ehtb.analysis.bands.following import Eigenbasis, follow, lowdin
from ase_ehtb.analysis.level_choice import read_k
from ase_ehtb.analysis.symmetry.actions import Actions
from ase_ehtb.analysis.symmetry.characters import level_characters
from ase_ehtb.arguments import as_flag, as_number, doubt_outside
from ase_ehtb.errors import EHTBError, EHTBWarning, LimitError, ParameterError
from ase_ehtb.io.files import FilePath, write_csv
from ase_ehtb.model.spinors import refuse_spinors
from ase_ehtb.solve.calculation import Calculation, Calculator, CalculatorLike, calculation_of
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.stated import whole_copy
from ase_ehtb.structure.superposition import Superposition

TOLERANCE = 0.01  # eV; wide enough for coordinates with three decimals


@dataclass(frozen=True, eq=False)
class WalshDiagram:
    """Each column is one level, followed from the first image, where they ascend in energy."""

    coordinate: np.ndarray  # (image,)
    energies: np.ndarray  # (image, level), eV
    occupations: np.ndarray  # (image, level) electrons
    band_energy: np.ndarray  # (image,), eV: the calculator's energy, over the whole zone
    first_labels: list[str]  # (level,) symmetry labels in the first image; "" without symmetry
    last_labels: list[str]  # (level,) and in the last
    k: np.ndarray | None  # (3,), fractional; None for a molecule

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each image."""
        levels = range(self.energies.shape[1])
        header = ["coordinate", "band_energy_eV", *(f"level_{i}_eV" for i in levels)]
        header += [f"level_{i}_electrons" for i in levels]
        columns = [self.coordinate, self.band_energy, self.energies, self.occupations.round(8)]
        write_csv(path, header, np.column_stack(columns))


def walsh(
    images: Iterable[Atoms],
    calc: CalculatorLike,
    coordinate: Iterable[float] | None = None,
    *,
    k: Any = None,
    spin: int = 0,
    tolerance: float = TOLERANCE,
    labels: bool = True,
) -> WalshDiagram:
    """Follow each level through a series of structures, by its overlap with the one before.

    Neither the images nor the calculator are changed.

    Parameters
    ----------
    images : the same atoms in the same order, each image placed and turned in any way
    coordinate : a number for each image, such as its angle; by default 0, 1, 2, …
    k : for periodic images, three fractions or a label; `None` is Γ
    tolerance : levels that come closer than this, in eV, count as crossing
    labels : find the levels' symmetry labels in the first and the last image
    """
    frames = _read_images(images)
    places = _read_coordinate(coordinate, len(frames))
    tolerance, labels = as_number("tolerance", tolerance, minimum=1e-8), as_flag("labels", labels)
    doubt_outside("tolerance", tolerance, 0, 1, "it is the gap in eV that counts as a crossing")
    spare = _spare(calc)
    follower, rows, ends = _Follower(tolerance), [], []
    for index, frame in enumerate(frames):
        frame.calc = spare
        try:
            with progress.listening(None):
                calculation = calculation_of(frame)
                refuse_spinors(calculation.bare_model, "A Walsh diagram")
                frame.calc, model = None, calculation.model
                if index == 0:
                    point, spin = read_k(calculation, k, strict=True), model.check_spin(spin)
                levels = follower.add(calculation, point, spin)
                electrons = calculation.electrons_in(levels, spin)
                rows.append((levels[follower.order], electrons[follower.order], calculation.energy))
        except EHTBError as error:
            raise type(error)(f"Image {index}: {error}" if index else str(error)) from error
        if index in (0, len(frames) - 1):
            names = _labels(calculation, point, spin) if labels else None
            ends.append([names[rank] if names else "" for rank in follower.order])
        progress.report("images", index + 1, len(frames))
    energies, occupations, totals = (np.array(column) for column in zip(*rows))
    periodic = frames[0].pbc.any()
    return WalshDiagram(
        places, energies, occupations, totals, ends[0], ends[-1], point if periodic else None
    )


def _spare(calc: CalculatorLike) -> Calculator:
    """Return a calculator with the same settings; attaching it leaves the original as it was."""
    calc = calc.calc if isinstance(calc, Atoms) else calc
    if isinstance(calc, type) or not isinstance(calc, Calculator):
        raise ParameterError(
            f"calc must be a calculator of this package, as in walsh(images, EHTB()), "
            f"not {calc!r:.60}."
        )
    return copy.copy(calc)


def _read_images(images: Any) -> list[Atoms]:
    if isinstance(images, Atoms | str) or not np.iterable(images):
        raise ParameterError(
            "images must be a list of Atoms, one for each step. For a file, use "
            "ase.io.read(path, ':')."
        )
    frames = []
    for image in images:  # copied one by one, since a generator may yield one object each time
        if not isinstance(image, Atoms):
            check_structure(image)
        frames.append(whole_copy(image))
    if not frames:
        raise ParameterError("images is empty. Give a list of Atoms, one for each step.")
    first = frames[0]
    for index, frame in enumerate(frames):
        if not np.array_equal(frame.numbers, first.numbers) or (frame.pbc != first.pbc).any():
            raise ParameterError(
                f"Image {index} ({frame.symbols}, pbc {frame.pbc.tolist()}) differs from image 0 "
                f"({first.symbols}, pbc {first.pbc.tolist()}). All must have the same atoms in "
                "the same order, and the same periodic axes."
            )
    return frames


def _read_coordinate(coordinate: Any, count: int) -> np.ndarray:
    if coordinate is None:
        return np.arange(count, dtype=float)
    values = [as_number("coordinate", x) for x in coordinate] if np.iterable(coordinate) else []
    if len(values) != count:
        raise ParameterError(f"coordinate must be a list of {count} numbers, one for each image.")
    return np.array(values)


def _labels(calculation: Calculation, k: np.ndarray, spin: int) -> list[str] | None:
    with warnings.catch_warnings(), progress.listening(None):
        warnings.simplefilter("ignore", EHTBWarning)  # a nearly symmetric end keeps its labels
        try:
            found = level_characters(calculation, k, spin)
        except LimitError:  # a large supercell, whose folded levels have no labels
            return None
    return None if found.group == "C1" or found.labels[0][0] == "#" else found.labels


class _Follower:
    """Takes the images one by one, and keeps each followed level's rank in energy."""

    order: np.ndarray

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.superposition = tolerance, Superposition()
        self.last: Eigenbasis | None = None
        self.hamiltonian = np.empty(0)

    def add(self, calculation: Calculation, k: np.ndarray, spin: int) -> np.ndarray:
        """Go on to the next image, and return its levels, ascending."""
        model = calculation.model
        owners, states = model.orbitals.atoms, model.eigenstates(k, spin)
        energies, vectors = states.energies[0], lowdin(states.vectors[0])
        if calculation.builder.transferable:  # else H owes nothing to where the atoms are
            rotation, jumps = self.superposition.add(model.atoms)
            if jumps.any():
                vectors = np.exp(-2j * np.pi * jumps @ k)[owners, None] * vectors
            count = len(model.atoms)
            if model.site_types is not None and (actions := Actions(calculation)).normals is None:
                turn = actions.turn(rotation, np.arange(count), np.ones(count))
                vectors = vectors if turn is None else turn @ vectors
        end, hamiltonian = Eigenbasis(1.0, energies, vectors), vectors * energies @ vectors.conj().T
        if self.last is None:
            self.order = np.arange(len(energies))
        else:
            between = partial(_between, self.hamiltonian, hamiltonian)
            targets, end = follow(self.last, end, between, self.tolerance)
            self.order = targets[self.order]
        self.last, self.hamiltonian = Eigenbasis(0.0, energies, end.vectors), hamiltonian
        return energies


def _between(first: np.ndarray, second: np.ndarray, share: float) -> Eigenbasis:
    """Mix two images' orthogonalised Hamiltonians, which keeps the symmetry that they share."""
    return Eigenbasis(share, *np.linalg.eigh((1 - share) * first + share * second))
