"""Paths through the Brillouin zone: standard ones, and the user's."""

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.dft.kpoints import BandPath, parse_path_string

from ase_ehtb.arguments import as_kpoint
from ase_ehtb.errors import ParameterError, StructureError
from ase_ehtb.kspace.other_cells import path_for
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.spacegroup import EXACT, call_spglib, spglib_cell

GAMMA = r"\Gamma"
_GREEK = {"GAMMA": GAMMA, "SIGMA": r"\Sigma", "DELTA": r"\Delta", "LAMBDA": r"\Lambda"}
_GAMMA_SPELLINGS = ("G", "Γ", "GAMMA", "Gamma", "gamma", GAMMA)
_SPACING = 0.02  # 1/Å, with 2π
_POINTS = (100, 400)  # least and most on a whole path, by default

_ZONE_CORNERS = {
    GAMMA: (0, 0, 0),
    "X": (1, 0, 0),
    "Y": (0, 1, 0),
    "Z": (0, 0, 1),
    "M": (1, 1, 0),
    "N": (1, 0, 1),
    "L": (0, 1, 1),
    "R": (1, 1, 1),
}
_ZONE_EDGES = "GXMYGZNRLZ,XN,MR,YL"


@dataclass(frozen=True, eq=False)
class KPath:
    """Runs of labelled vertices, with a break between runs. Labels are in pymatgen's spelling."""

    points: dict[str, np.ndarray]
    runs: list[list[str]]
    npoints: int | None = None  # the number of points that the user asked for

    @property
    def segments(self) -> list[tuple[str, str]]:
        """The labels at the two ends of each straight piece."""
        return [pair for run in self.runs for pair in itertools.pairwise(run)]

    def sample(self, atoms: Atoms, npoints: int | None = None) -> np.ndarray:
        """Return evenly spaced points for each segment in turn, both ends included."""
        counts = self.intervals(atoms, npoints) + 1
        return np.vstack([np.linspace(a, b, count) for (a, b), count in zip(self.ends, counts)])

    @property
    def ends(self) -> np.ndarray:
        """The two ends (segment, 2, 3) of each straight piece."""
        return np.array([[self.points[a], self.points[b]] for a, b in self.segments])

    def intervals(self, atoms: Atoms, npoints: int | None = None) -> np.ndarray:
        """Return into how many steps `sample` divides each segment."""
        reciprocal = 2 * np.pi * np.linalg.inv(periodic_cell(atoms)).T
        lengths = np.linalg.norm(np.diff(self.ends, axis=1)[:, 0] @ reciprocal, axis=1)
        total = npoints or self.npoints or np.clip(lengths.sum() / _SPACING, *_POINTS)
        return np.rint(total * lengths / lengths.sum()).astype(int).clip(2)

    def to_ase(self, atoms: Atoms) -> BandPath:
        """Return the path as ASE's BandPath."""
        names = {label: ase_label(label) for label in self.points}
        kpts = self.sample(atoms)
        kpts = kpts[np.append(True, np.diff(kpts, axis=0).any(axis=1))]
        return BandPath(
            atoms.cell,
            kpts=kpts,
            special_points={names[label]: self.points[label] for run in self.runs for label in run},
            path=",".join("".join(names[label] for label in run) for run in self.runs),
        )


def ase_label(label: str) -> str:
    """Spell a label as ASE can parse it: a capital, then small letters and digits."""
    if label == GAMMA:
        return "G"
    return re.sub(r"\W|_", "", typed_label(label).replace("'", "p")).capitalize()


def typed_label(label: str) -> str:
    """Spell a label as a user types it. G means Γ, so seekpath's other point G becomes G_0."""
    return {GAMMA: "G", "G": "G_0"}.get(label, label)


def _from_ase(label: str) -> str:
    return GAMMA if label in _GAMMA_SPELLINGS else re.sub(r"^([A-Z])(\d)$", r"\1_\2", label)


def _from_seekpath(label: str) -> str:
    return re.sub("|".join(_GREEK), lambda match: _GREEK[match[0]], label)


def _join(segments: Sequence[tuple[str, str]]) -> list[list[str]]:
    runs: list[list[str]] = []
    for start, end in segments:
        if runs and runs[-1][-1] == start:
            runs[-1].append(end)
        else:
            runs.append([start, end])
    return runs


def require_periodic(atoms: Atoms) -> None:
    """Raise `StructureError` for a molecule."""
    if not atoms.pbc.any():
        raise StructureError(
            "A molecule has levels, not bands: use get_eigenvalues() or get_dos(). "
            "If the structure repeats, set atoms.pbc."
        )


def _from_bandpath(path: BandPath, npoints: int | None = None) -> KPath:
    points = {_from_ase(name): np.array(k, float) for name, k in path.special_points.items()}
    runs = [[_from_ase(name) for name in run] for run in parse_path_string(path.path)]
    return KPath(points, runs, npoints)


def _lattice_path(atoms: Atoms) -> KPath:
    cell = Cell(np.where(atoms.pbc[:, None], atoms.cell.array, 0.0))
    try:
        return _from_bandpath(cell.bandpath(pbc=atoms.pbc, npoints=0))
    except (RuntimeError, ValueError, AssertionError):  # ASE gives up on some skewed cells
        return _primitive_zone(atoms)


def _seekpath(atoms: Atoms, types: np.ndarray | None, symprec: float) -> tuple[KPath, bool]:
    """Return seekpath's path in the coordinates of this cell, and whether it is a supercell."""
    import seekpath

    for tolerance in (symprec, EXACT):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # supercells and borderline lattices are fine here
            try:
                cell = spglib_cell(atoms, types)
                found = call_spglib(seekpath.get_path_orig_cell, cell, symprec=tolerance)
            except (seekpath.hpkot.SymmetryDetectionError, ValueError):
                continue
        if found is not None:
            points = {
                _from_seekpath(name): np.round(k, 12) + 0.0
                for name, k in found["point_coords"].items()
            }
            segments = [(_from_seekpath(a), _from_seekpath(b)) for a, b in found["path"]]
            return KPath(points, _join(segments)), found["is_supercell"]
    return _primitive_zone(atoms), False


def standard_path(
    atoms: Atoms, types: np.ndarray | None, symprec: float, time_reversal: bool = True
) -> KPath:
    """Return seekpath's path in 3D, or the lattice's in 1D and 2D.

    Without time reversal e(−k) differs from e(k), so the opposite path is added, with primes.
    """
    require_periodic(atoms)
    path = _seekpath(atoms, types, symprec)[0] if atoms.pbc.all() else _lattice_path(atoms)
    if time_reversal:
        return path
    primed = {label: label if label == GAMMA else label + "'" for label in path.points}
    points = path.points | {primed[label]: 0.0 - k for label, k in path.points.items()}
    back = [(primed[b], primed[a]) for a, b in reversed(path.segments)]
    return KPath(points, _join(back + path.segments))


def _primitive_zone(atoms: Atoms) -> KPath:
    points = {
        label: np.array(corner) / 2
        for label, corner in _ZONE_CORNERS.items()
        if not np.any(corner * ~atoms.pbc)
    }
    edges = KPath({}, [[_from_ase(c) for c in run] for run in _ZONE_EDGES.split(",")]).segments
    return KPath(points, _join([edge for edge in edges if set(edge) <= set(points)]))


def user_path(path: Any, atoms: Atoms, types: np.ndarray | None, symprec: float) -> KPath:
    """Read a BandPath, a string of labels, "primitive-zone" or a list of (label, point)."""
    require_periodic(atoms)
    if isinstance(path, BandPath):
        result = _from_bandpath(
            path_for(path, atoms), len(path.kpts) if len(path.kpts) > 10 else None
        )
    elif isinstance(path, str):
        result = _from_string(path, atoms, types, symprec)
    else:
        result = _from_list(path)
    if not result.runs or min(len(run) for run in result.runs) < 2:
        raise ParameterError("Each part of a path needs at least two labelled points.")
    for a, b in result.segments:
        if np.abs(result.points[a] - result.points[b])[atoms.pbc].max() < 1e-3:
            raise ParameterError(
                f"The path's points {a} and {b} coincide along the periodic axes. Remove one."
            )
    used = {label for run in result.runs for label in run}
    points = {label: k for label, k in result.points.items() if label in used}
    return KPath(points, result.runs, result.npoints)


def _typed(points: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {label if label == GAMMA else typed_label(label): k for label, k in points.items()}


def _from_string(text: str, atoms: Atoms, types: np.ndarray | None, symprec: float) -> KPath:
    if text == "primitive-zone":
        return _primitive_zone(atoms)
    choices = [_lattice_path(atoms).points]
    if atoms.pbc.all():
        path, supercell = _seekpath(atoms, types, symprec)
        choices.insert(len(choices) if supercell else 0, _typed(path.points))
    token = r"\\?(?:GAMMA|Gamma|gamma|SIGMA|Sigma|DELTA|Delta|LAMBDA|Lambda|[^\s–>-])(?:_?\d)?"
    runs = [
        [_from_ase(_from_seekpath(word)) for word in re.findall(token, part)]
        for part in re.split("[,|]", text)
    ]
    for points in choices:
        if all(label in points for run in runs for label in run):
            return KPath(points, runs)
    known = " or ".join(", ".join(points).replace(GAMMA, "G") for points in choices)
    raise ParameterError(
        f"The path {text!r} has a label that this cell lacks. Its points are {known}. "
        "Other paths are 'primitive-zone' and a list of (label, point)."
    )


def _from_list(path: Any) -> KPath:
    points: dict[str, np.ndarray] = {}
    runs: list[list[str]] = [[]]
    entries = path.items() if isinstance(path, Mapping) else path
    for entry in entries if np.iterable(entries) else [entries]:
        if entry is None:
            runs.append([])
            continue
        if not isinstance(entry, tuple | list) or len(entry) != 2 or not isinstance(entry[0], str):
            raise ParameterError(
                "path must be a BandPath, a string of labels, or a list of (label, point) with "
                f"None for a break, as in [('G', (0, 0, 0)), ('X', (0.5, 0, 0))]; got {entry!r}."
            )
        # pymatgen joins a branch's two labels with a hyphen, and splits them at it later.
        label = GAMMA if entry[0] in _GAMMA_SPELLINGS else entry[0].replace("-", "−")
        point = as_kpoint(f"The point {entry[0]}", entry[1])
        if not label or not np.allclose(points.setdefault(label, point), point):
            raise ParameterError(f"Each point of a path needs its own label; {entry[0]!r} is not.")
        runs[-1].append(label)
    return KPath(points, runs)
