"""Each level's characters under the operations that keep a k-point, or a molecule, fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_ehtb.analysis.level_choice import read_k
from ase_ehtb.analysis.symmetry.actions import Actions
from ase_ehtb.analysis.symmetry.little_group import LittleGroup
from ase_ehtb.errors import warn
from ase_ehtb.io.files import FilePath, write_csv
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.states import DEGENERATE

_MIXED = 0.005  # levels that the operations turn into each other by this much are one multiplet


@dataclass(frozen=True, eq=False)
class Characters:
    """χ = Σ⟨ψ|g|ψ⟩ over each level's multiplet, with (gψ)(r) = ψ(R⁻¹(r − t)) about `origin`.

    A lattice vector t thus has the character exp(−2πi k·t). Printing gives a table.
    """

    k: np.ndarray | None  # (3,), fractional; None for a molecule
    group: str  # the Schoenflies symbol of the rotations
    axes: np.ndarray  # (3, 3), as rows: the x, y and z that the labels refer to
    origin: np.ndarray  # (3,), Å
    operations: list[str]
    rotations: np.ndarray  # (operation, 3, 3), Cartesian
    translations: np.ndarray  # (operation, 3), fractions of the cell vectors
    classes: np.ndarray  # (operation,) equal where rotations are conjugate and columns alike
    energies: np.ndarray  # (level,), eV, ascending
    occupations: np.ndarray  # (level,) electrons
    multiplets: list[np.ndarray]  # the levels of each degenerate set
    characters: np.ndarray  # (level, operation); real if they all are
    labels: list[str]  # (level,) Mulliken's, or "#1", "#2", … where those do not apply
    spinors: bool = False  # if so, the group is no more than the inversion

    def columns(self) -> dict[str, int]:
        """Return a heading such as "8 C3[1 1 1]", and one operation, for each class."""
        firsts, counts = np.unique(self.classes, return_counts=True)
        return {
            f"{n} " * (n > 1) + self.operations[i]: i
            for i, n in zip(firsts.tolist(), counts.tolist())
        }

    def __str__(self) -> str:
        columns = self.columns()
        rows = [["level", "energy (eV)", "electrons", "label", *columns]]
        for levels in self.multiplets:
            first, span = levels[0], "–".join(map(str, sorted({levels[0], levels[-1]})))
            rows.append([span, f"{self.energies[levels].mean():.3f}"])
            rows[-1] += [f"{round(self.occupations[levels].sum(), 2):g}", self.labels[first]]
            rows[-1] += [character_text(self.characters[first, i]) for i in columns.values()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(text.rjust(n) for text, n in zip(row, widths)) for row in rows]
        return "\n".join([*self._heading(), *lines])

    def _heading(self) -> list[str]:
        if self.spinors:
            where = "" if self.k is None else f" at k = {_vector(self.k)}"
            centre = f"about {_vector(self.origin)} Å" if self.group == "Ci" else "there is none"
            return [f"Spinors{where}, labelled by an inversion alone: {centre}"]
        axes = ", ".join(f"{name} = {_vector(axis)}" for name, axis in zip("xyz", self.axes))
        if self.k is None:
            return [f"Point group {self.group}", f"Labels and operations refer to {axes}"]
        return [
            f"Group of k = {_vector(self.k)}: {self.group}, about {_vector(self.origin)} Å",
            f"Labels refer to {axes}; operations to the Cartesian axes",
        ]

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each level; complex characters take a second column each."""
        header = ["level", "energy_eV", "electrons", "label", *self.operations]
        table = self.characters.real
        if np.iscomplexobj(self.characters):
            header += [f"Im {name}" for name in self.operations]
            table = np.hstack([table, self.characters.imag])
        rows = zip(self.energies, self.occupations.round(8), self.labels, table.round(8) + 0.0)
        write_csv(path, header, ([i, *row[:3], *row[3]] for i, row in enumerate(rows)))


def _vector(values: np.ndarray) -> str:
    return "(" + " ".join(f"{round(value, 3) + 0.0:g}" for value in values) + ")"


def character_text(value: complex) -> str:
    """Return a character to two decimals, such as "-1", "1.41" or "0.5-0.87i"."""
    real, imag = round(value.real, 2) + 0.0, round(value.imag, 2) + 0.0
    if not imag:
        return f"{real:g}"
    tail = f"{imag:+g}i".replace("+1i", "+i").replace("-1i", "-i")
    return f"{real:g}{tail}" if real else tail.lstrip("+")


def characters(calc: CalculatorLike, k: Any = None, *, spin: int = 0) -> Characters:
    """Return the characters and Mulliken labels of a molecule's levels, or those at a k-point.

    `k` is three fractions or a label such as "X", of the cell as given; `None` is Γ. The
    operations are those of the atoms, to the calculator's `symprec`, that H and S have too.
    With spin–orbit coupling only an inversion counts, and the labels are the parities g and u.
    """
    calculation = calculation_of(calc)
    return level_characters(
        calculation, read_k(calculation, k, strict=True), calculation.model.check_spin(spin)
    )


def level_characters(calculation: Calculation, k: np.ndarray, spin: int) -> Characters:
    """Return `characters` for checked arguments."""
    model, group = calculation.model, LittleGroup.find(calculation, k, spin)
    energies, vectors, duals = _states(calculation, k, spin)
    actions, diagonals, mixing = Actions(calculation), [], np.zeros((len(energies),) * 2)
    for operation in group.operations:
        matrix = duals.conj().T @ (actions.matrix(operation, k) @ vectors)
        diagonals.append(matrix.diagonal().copy())
        mixing += np.abs(matrix) ** 2 / len(group.operations)
    multiplets = _multiplets(energies, mixing)
    multiplets = [levels for levels in multiplets if levels[0] < model.nbands]
    sums = np.array([np.array(diagonals)[:, levels].sum(axis=1) for levels in multiplets])
    sums = sums.real if np.abs(sums.imag).max() < 1e-6 else sums
    owners = np.repeat(np.arange(len(multiplets)), [len(m) for m in multiplets])[: model.nbands]
    labels, energies = _labels(group, sums), energies[: model.nbands]
    if model.spinors:  # "ag + ag" is a Kramers pair of even parity
        labels = [
            " + ".join(sorted({p.lstrip("a") or "–" for p in own.split(" + ")})) for own in labels
        ]
    multiplets[-1] = multiplets[-1][multiplets[-1] < model.nbands]
    _warn_of_splitting(group, energies, multiplets)
    return Characters(
        k if model.atoms.pbc.any() else None,
        group.symbol,
        group.point_group.axes,
        group.origin,
        group.names,
        np.array([operation.rotation for operation in group.operations]),
        group.translations,
        _classes(group, sums),
        energies,
        calculation.electrons_in(energies, spin),
        multiplets,
        sums[owners],
        [labels[owner] for owner in owners],
        model.spinors,
    )


def _states(calculation: Calculation, k: np.ndarray, spin: int) -> tuple[np.ndarray, ...]:
    """Return all states, so that no multiplet is cut at a plane-wave model's last band."""
    model = calculation.model
    if model.truncated:
        energies, vectors = np.linalg.eigh(model.matrices(k, spin)[0])
        return energies, vectors, vectors
    states = model.eigenstates(k, spin)
    return states.energies[0], states.vectors[0], states.duals[0]


def _multiplets(energies: np.ndarray, mixing: np.ndarray) -> list[np.ndarray]:
    """Cut the levels wherever there is a gap that no operation bridges."""
    levels = np.arange(len(energies))
    furthest = np.maximum.accumulate(np.where(mixing > _MIXED, levels, levels[:, None]).max(axis=1))
    cuts = (furthest == levels)[:-1] & (np.diff(energies) > DEGENERATE)
    return np.split(levels, np.flatnonzero(cuts) + 1)


def _labels(group: LittleGroup, sums: np.ndarray) -> list[str]:
    labels, unnamed = [], list[np.ndarray]()
    for row in sums:
        if (label := group.label(row)) is None:
            if not (
                same := [i for i, seen in enumerate(unnamed) if np.abs(seen - row).max() < 0.1]
            ):
                unnamed.append(row)
            label = f"#{same[0] + 1 if same else len(unnamed)}"
        labels.append(label)
    return labels


def _classes(group: LittleGroup, sums: np.ndarray) -> np.ndarray:
    kinds = group.point_group.classes[np.unique(group.cosets, return_inverse=True)[1]]
    return np.array(
        [
            np.argmax((kinds == kind) & (np.abs(sums.T - column).max(axis=1) < 0.02))
            for kind, column in zip(kinds, sums.T)
        ]
    )


def _warn_of_splitting(group: LittleGroup, energies: np.ndarray, sets: list[np.ndarray]) -> None:
    split = max((np.ptp(energies[levels]) for levels in sets if energies[levels[0]] < 0), default=0)
    if split > 0.01:
        misfit = max(operation.misfit for operation in group.operations)
        warn(
            f"The symmetry {group.symbol} holds only to {misfit:.1g} Å, and levels that share a "
            f"label lie up to {split:.2g} eV apart. Lower symprec for the exact group."
        )
