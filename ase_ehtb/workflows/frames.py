"""k-points and wave vectors in the cells that papers quote them in."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import spglib
from ase import Atoms

from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.spacegroup import call_spglib, spglib_cell

_NAMES = {"file": "the file's cell", "conventional": "the conventional cell"}


@dataclass(frozen=True, eq=False)
class Frames:
    """The file's cell, and a centred lattice's conventional one, in terms of the cell computed."""

    atoms: Atoms
    file: np.ndarray  # (3, 3) integers; the vectors are file @ atoms.cell
    conventional: np.ndarray | None  # None if it is primitive, or is the file's

    @classmethod
    def of(cls, calc: CalculatorLike, read: Atoms) -> Self:
        """Return the frames of a calculation on `read`, or on its primitive cell."""
        calculation = calculation_of(calc)
        atoms, conventional = calculation.atoms, None
        original = periodic_cell(Atoms(cell=read.cell, pbc=atoms.pbc))
        file = np.rint(original @ np.linalg.inv(periodic_cell(atoms)))
        file[~atoms.pbc] = np.eye(3)[~atoms.pbc]
        if atoms.pbc.all():
            cell, symprec = spglib_cell(atoms), calculation.settings.symprec
            data = call_spglib(spglib.get_symmetry_dataset, cell, symprec=symprec)
            matrix = np.eye(3) if data is None else np.linalg.inv(data.transformation_matrix).T
            sizes = np.abs(np.linalg.det([matrix, file])).round()
            if np.allclose(matrix, matrix.round(), atol=1e-6) and sizes[0] > sizes[1]:
                conventional = matrix.round()
        return cls(atoms, file, conventional)

    @property
    def cells(self) -> dict[str, Any]:
        """The keys `file_cell` and `conventional_cell` of a summary, in Å."""
        cell = self.atoms.cell.array
        return {f"{n}_cell": None if m is None else (m @ cell).tolist() for n, m in self._matrices}

    @property
    def _matrices(self) -> list[tuple[str, np.ndarray | None]]:
        return [("file", self.file), ("conventional", self.conventional)]

    def keys(self, name: str, k: Any) -> dict[str, list[float] | None]:
        """Return NAME_file and NAME_conventional for a point, or for a list of equivalent ones."""
        return {
            f"{name}_{frame}": None if matrix is None or k is None else self._simplest(k, matrix)
            for frame, matrix in self._matrices
        }

    def _simplest(self, k: Any, matrix: np.ndarray) -> list[float]:
        """Return the image with the least sum of |fractions|, and then the fewest signs."""
        points = np.array(k, float, ndmin=2)
        if np.array_equal(matrix, np.eye(3)):
            return points[0].tolist()
        # Only the computed cell's reciprocal vectors lead to an equivalent point.
        reach = range(-2, 3)
        steps = np.array([*itertools.product(*[reach if on else (0,) for on in self.atoms.pbc])])
        images = ((points[:, None] + steps).reshape(-1, 3) @ matrix.T).round(9) + 0.0
        order = (
            *-images.T[::-1],
            -images.sum(axis=1).round(4),
            np.abs(images).sum(axis=1).round(4),
        )
        return images[np.lexsort(order)[0]].tolist()


def point_text(k: Any) -> str:
    """Return fractions as "(0.5, 0, 0)"."""
    return "(" + ", ".join(f"{round(float(x), 3) + 0:g}" for x in k) + ")"


def other_frames(
    data: Mapping[str, Any], name: str, text: Callable[[Any], str] = point_text
) -> list[tuple[str, str]]:
    """Return a line for each other cell in which the point `data[name]` reads differently."""
    lines = []
    for frame, words in _NAMES.items():
        k = data.get(f"{name}_{frame}")
        if k is not None and point_text(k) != point_text(data[name]):
            along = np.flatnonzero(np.abs(k) > max(0.1 * np.abs(k).max(), 1e-3))
            short = f", about {k[along[0]]:.2f} {'abc'[along[0]]}*" if len(along) == 1 else ""
            lines.append((f"  in {words}", text(k) + short))
    return lines
