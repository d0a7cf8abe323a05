"""The k-points and the band path of a YAeHMOP input."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb.io.yaehmop.sections import Section
from ase_ehtb.kspace.paths import ase_label
from ase_ehtb.kspace.symmetry import find_symmetry
from ase_ehtb.kspace.weighted import unfold
from ase_ehtb.structure.sites import site_types


def read_kpts(
    sections: Mapping[str, Section], atoms: Atoms, variants: Collection[str], notes: list[str]
) -> Any:
    """Return the value of `kpts`; `None` leaves the default mesh."""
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
    symmetry = find_symmetry(atoms, site_types(atoms, variants), True)
    kpts = unfold(rows[:, :3], rows[:, 3], symmetry, atoms.pbc)
    if kpts is None:
        notes.append("The k-points' weights are in no simple ratio, so the default mesh is used.")
    elif isinstance(kpts, np.ndarray):
        notes.append(
            "The k-points are no mesh. They give the energy, charges and curves, but the gap and "
            "the Fermi level come from the default mesh. For one mesh throughout, give --kpts."
        )
    return kpts


def read_path(section: Section, atoms: Atoms) -> BandPath | None:
    """Return the path of a Band section, if it leads anywhere."""
    what = "the number of points on each line"
    (steps,) = section.line(0, what).integers(what, high=10_000)
    points: dict[str, np.ndarray] = {}
    run: list[str] = []
    for line in section.counted(1, "special points"):
        given = line.numbers("a label and three coordinates", int(atoms.pbc.sum()), skip=1)
        point = np.array([*given, 0, 0][:3]) * atoms.pbc
        word = line.text.split()[0]
        label = "G" if word.upper() in ("G", "GAMMA", "GAM", "GM", "Γ") else ase_label(word)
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
