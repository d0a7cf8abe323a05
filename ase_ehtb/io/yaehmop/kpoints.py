"""The k-points and the band path of a YAeHMOP input."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms

from ase_ehtb.io.yaehmop.sections import Section

if TYPE_CHECKING:
    from ase.dft.kpoints import BandPath


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """The points of a wedge of the zone, which become a value of `kpts` once they are unfolded."""

    points: np.ndarray  # (point, 3)
    weights: np.ndarray  # (point,), positive


def read_kpts(
    sections: Mapping[str, Section], atoms: Atoms
) -> dict[str, Any] | WeightedPoints | None:
    """Return a mesh as `kpts` takes it, or the listed points; `None` leaves the default mesh."""
    if (section := sections.get("K Points Auto")) is not None:
        what, centred = "the points along half of each axis", "High Symmetry" in sections
        halves = section.line(0, what).integers(what, int(atoms.pbc.sum()), high=1000)
        size = [*(max(1, 2 * (n - centred)) for n in halves), 1, 1][:3]
        return {"size": size} | ({"gamma": True} if centred else {})
    if (section := sections.get("K Points")) is None:
        return None
    lines = section.counted(0, "k-points")
    rows = np.array([line.numbers("three coordinates and a weight", 4)[:4] for line in lines])
    if rows[:, 3].min() < 0 or not rows[:, 3].any():
        raise lines[rows[:, 3].argmin()].error("A weight must be positive.")
    rows = rows[rows[:, 3] > 0]
    return WeightedPoints(rows[:, :3], rows[:, 3])


def read_path(section: Section, atoms: Atoms) -> "BandPath | None":
    """Return the path of a Band section, if it leads anywhere."""
    from ase.dft.kpoints import BandPath

    what = "the number of points on each line"
    (steps,) = section.line(0, what).integers(what, high=10_000)
    points: dict[str, np.ndarray] = {}
    run: list[str] = []
    for line in section.counted(1, "special points"):
        given = line.numbers("a label and three coordinates", int(atoms.pbc.sum()), skip=1)
        point = np.array([*given, 0, 0][:3]) * atoms.pbc
        word = line.text.split()[0]
        label = re.sub(r"\W|_", "", word.replace("'", "p")).capitalize()  # as ASE can parse it
        label = "G" if word.upper() in ("GAMMA", "GAM", "GM", "Γ") else label
        label = label if label.isascii() and label[:1].isalpha() else "K"
        # One name can stand for one point only, and G is Γ.
        names = (f"{label}{n or ''}" for n in itertools.count(int(label == "G" and point.any())))
        name = next(n for n in names if np.allclose(points.setdefault(n, point), point))
        if not run or np.abs(point - points[run[-1]]).max() >= 1e-3:
            run.append(name)
    if len(run) < 2:
        return None
    lines = [np.linspace(points[a], points[b], steps, False) for a, b in itertools.pairwise(run)]
    kpts = np.vstack([*lines, points[run[-1]]])
    return BandPath(atoms.cell, kpts, {name: points[name] for name in run}, "".join(run))
