"""Bands joined through true crossings, and kept apart at avoided ones."""

import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb import progress
from ase_ehtb.analysis.bands.following import Eigenbasis, follow, lowdin
from ase_ehtb.analysis.bands.structure import BandRoute, line_bands
from ase_ehtb.arguments import as_flag, as_integer, as_number, doubt_outside
from ase_ehtb.limits import MAX_KPOINTS
from ase_ehtb.model.base import Eigenstates, Model
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import periodic_cell

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine

TOLERANCE = 1e-3  # eV
_LONGEST_STEP = 0.04  # in fractions of a reciprocal vector; longer ones are divided
_ENTRIES_AT_ONCE = 2_000_000


def joined_bands(
    calc: CalculatorLike,
    path: Any = None,
    *,
    primitive: bool = True,
    projections: bool = True,
    npoints: int | None = None,
    tolerance: float = TOLERANCE,
) -> "BandStructureSymmLine":
    """Return the bands of `get_band_structure`, with each row one band through its crossings.

    Rows ascend in energy at the start of the path, and after each break in it. Two bands that
    come closer than `tolerance` (eV) count as crossing, however coarse the points are.
    """
    calculation, tolerance = calculation_of(calc), as_number("tolerance", tolerance, minimum=1e-8)
    doubt_outside("tolerance", tolerance, 0, 1, "it is the gap in eV that counts as a crossing")
    if npoints is not None:
        npoints = as_integer("npoints", npoints, minimum=2, maximum=MAX_KPOINTS)
    route = BandRoute.choose(calculation, path, as_flag("primitive", primitive))
    bands = line_bands(calculation, route, as_flag("projections", projections), npoints)
    join(calculation, route.model, bands, tolerance)
    return bands


def join(calculation: Calculation, model: Model, bands: Any, tolerance: float) -> np.ndarray:
    """Reorder `bands` in place, and return each entry's rank in energy (spin, band, k)."""
    kpts = np.array([point.frac_coords for point in bands.kpoints])
    corners = [branch["start_index"] for branch in bands.branches[1:]]
    breaks = [i for i in corners if not np.allclose(kpts[i], kpts[i - 1])]
    ranks = np.empty((model.nspins, model.nbands, len(kpts)), int)
    for spin, key in enumerate(bands.bands):
        for a, b in itertools.pairwise([0, *breaks, len(kpts)]):
            run = _Run(model, spin, kpts[a:b] * model.atoms.pbc, calculation.settings.executor)
            ranks[spin, :, a:b] = run.ranks(tolerance)
        for table in (bands.bands, bands.projections):
            if key in table:
                table[key] = table[key][ranks[spin], np.arange(len(kpts))]
    return ranks


class _Run:
    """A stretch of path without a break. A place on it is a point's index, or lies between two."""

    def __init__(self, model: Model, spin: int, kpts: np.ndarray, executor: Executor | None):
        self.model, self.spin, self.kpts, self.executor = model, spin, kpts, executor
        self.reduce = partial(_periodic_parts, None)
        if model.has_orbitals:
            scaled = model.atoms.positions @ np.linalg.inv(periodic_cell(model.atoms))
            self.reduce = partial(_periodic_parts, scaled[model.orbitals.atoms])

    def ranks(self, tolerance: float) -> np.ndarray:
        """Return each band's rank in energy (band, k)."""
        order, found = np.arange(self.model.nbands), []
        places = self._places()
        eigenbases = self._eigenbases(places, self.executor)
        start = next(eigenbases)
        found.append(order)
        for done, end in enumerate(eigenbases, start=2):
            targets, start = follow(start, end, self._eigenbasis, tolerance)
            order = targets[order]
            found += [order] if end.place.is_integer() else []
            progress.report("joining bands", done, len(places))
        return np.array(found).T

    def _places(self) -> np.ndarray:
        """Return the points, and more in long steps: two special points can hide a coupling."""
        steps = np.abs(np.diff(self.kpts, axis=0)).max(axis=1)
        counts = np.ceil(steps / _LONGEST_STEP).astype(int).clip(1)
        between = [index + np.arange(count) / count for index, count in enumerate(counts)]
        return np.append(np.concatenate(between), len(steps))

    def _eigenbasis(self, place: float) -> Eigenbasis:
        with progress.listening(None):
            return next(self._eigenbases(np.array([place]), None))

    def _eigenbases(self, places: np.ndarray, executor: Executor | None) -> Iterator[Eigenbasis]:
        count, indices = max(2, _ENTRIES_AT_ONCE // self.model.size**2), np.arange(len(self.kpts))
        for batch in np.split(places, range(count, len(places), count)):
            kpts = np.column_stack([np.interp(batch, indices, axis) for axis in self.kpts.T])
            solved: dict[int, tuple[np.ndarray, np.ndarray]] = {}
            for rows, part in self.model.sweep(
                kpts, self.reduce, spin=self.spin, executor=executor
            ):
                solved |= dict(zip(rows.tolist(), part))
            for row, (place, k) in enumerate(zip(batch.tolist(), kpts)):
                yield Eigenbasis(place, *solved.pop(row), self._keys(k))

    def _keys(self, k: np.ndarray) -> np.ndarray | None:
        if self.model.has_orbitals:
            return None
        return self.model.waves(k) @ np.array([1, 2**20, 2**40])


def _periodic_parts(
    positions: np.ndarray | None, states: Eigenstates
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Take out the phases of the orbitals' own positions; plane waves have none.

    States of unlike symmetry at neighbouring points then have no overlap, whichever cell each
    atom was put in.
    """
    if positions is None:
        return list(zip(states.energies, states.vectors))
    phases = np.exp(-2j * np.pi * states.kpts @ positions.T)
    return [
        (energies, phase[:, None] * lowdin(vectors))
        for energies, vectors, phase in zip(states.energies, states.vectors, phases)
    ]
