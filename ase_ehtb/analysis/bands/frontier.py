"""Levels and bands about the Fermi level, for cells too large to diagonalise.

The number of a level is known from counting those below it, so the electrons can be filled
in without computing the levels that hold most of them.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb import progress
from ase_ehtb.analysis.convert import to_bands
from ase_ehtb.analysis.level_choice import labelled_point, read_k
from ase_ehtb.arguments import as_integer
from ase_ehtb.errors import StructureError, warn
from ase_ehtb.kspace.mesh import KSet, Mesh, point_keys
from ase_ehtb.kspace.paths import KPath, standard_path, user_path
from ase_ehtb.kspace.request import stated_path
from ase_ehtb.kspace.symmetry import Symmetry, find_symmetry
from ase_ehtb.limits import MAX_KPOINTS
from ase_ehtb.linalg.inertia import check_factor_memory
from ase_ehtb.linalg.parallel import run_tasks
from ase_ehtb.model.base import SPARSE_FROM, Model
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.edges import TOUCHING, filled_bands, keep_sides, mid_gap, sampled_edges
from ase_ehtb.solve.near_dependence import warn_of_near_dependence
from ase_ehtb.solve.states import States

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine

_PARTLY = 1e-3  # the outermost levels must be this close to full and to empty


@dataclass(frozen=True, eq=False)
class FrontierLevels:
    """The highest occupied and lowest empty levels at one k-point, in eV.

    If a level is partly filled, `homo` and `lumo` both equal `fermi_level`. If no level is
    occupied, or none is empty, that edge is infinite.
    """

    k: np.ndarray  # (3,)
    numbers: np.ndarray  # (level,) the place of each in the whole spectrum, from 0
    energies: np.ndarray  # (spin, level), ascending
    occupations: np.ndarray  # (spin, level), electrons: up to `degeneracy`
    fermi_level: float
    homo: float
    lumo: float
    degeneracy: float = 2.0  # the electrons in a full level

    @property
    def gap(self) -> float:
        """LUMO − HOMO at this k-point."""
        return self.lumo - self.homo


def frontier_levels(calc: CalculatorLike, count: int = 4, k: Any = (0, 0, 0)) -> FrontierLevels:
    """Return the `count` highest occupied and `count` lowest empty levels at one k-point.

    The electrons are filled in at this point alone, as in a molecule. More levels are returned
    if that many would leave out one that is partly filled.
    """
    calculation = calculation_of(calc, dense=False)
    if isinstance(k, str):  # of the lattice, as on the path of `frontier_bands`
        lattice = Atoms("H", cell=calculation.atoms.cell, pbc=calculation.atoms.pbc)
        k = labelled_point(k, lattice, None, calculation.settings.symprec)
    point, window = read_k(calculation, k), _Window(calculation, count)
    states = window.fill(KSet.from_points(point[None], window.symmetry))
    homo, lumo = sampled_edges(states.energies, filled_bands(states))
    if lumo - homo < TOUCHING:
        homo = lumo = float(np.mean(states.chemical_potentials))
    numbers, electrons = np.arange(window.first, window.stop), states.degeneracy
    energies, occupations = states.energies[:, 0], electrons * states.occupations[:, 0]
    return FrontierLevels(
        point, numbers, energies, occupations, mid_gap(homo, lumo), homo, lumo, electrons
    )


def frontier_bands(
    calc: CalculatorLike, count: int = 4, path: Any = None, npoints: int = 20
) -> "BandStructureSymmLine":
    """Return the `count` highest occupied and `count` lowest empty bands of the cell as given.

    More are returned if more reach the Fermi level. That is mid-gap, between the edges that the
    path and the calculator's mesh show, or in a metal the chemical potential on the mesh.

    Parameters
    ----------
    path : as in `get_band_structure`; by default the standard path of the cell's own lattice
    npoints : about how many points the path has; each costs several factorisations
    """
    calculation = calculation_of(calc, dense=False)
    npoints = as_integer("npoints", npoints, minimum=2, maximum=MAX_KPOINTS)
    window, route = _Window(calculation, count), _route(calculation, path)
    kpts = route.sample(calculation.atoms, npoints)
    for metal in (False, True):
        states = window.fill(window.mesh(metal))
        levels = window.levels(kpts)
        filled = filled_bands(states)
        top, bottom = sampled_edges(np.concatenate([states.energies, levels], axis=1), filled)
        if filled is not None and bottom - top > -TOUCHING:
            fermi_level = mid_gap(top, bottom)
            for own, full in zip(levels, filled):
                _warn_of_crossing(own, full)
            keep_sides(levels, filled, fermi_level)
            break
        fermi_level = float(np.mean(states.chemical_potentials))
    bands = to_bands(calculation.atoms, kpts, levels, fermi_level, route)
    return cast("BandStructureSymmLine", bands)


def _route(calculation: Calculation, path: Any) -> KPath:
    """Return a path from the lattice alone, as finding a large cell's symmetry is slow."""
    atoms, symprec = calculation.atoms, calculation.settings.symprec
    if not atoms.pbc.any():
        raise StructureError(
            "A molecule has levels, not bands: use frontier_levels. "
            "If the structure repeats, set atoms.pbc."
        )
    lattice = Atoms("H", cell=atoms.cell, pbc=atoms.pbc)
    if path is None:
        path = stated_path(calculation.request, atoms)
    if path is None:
        return standard_path(lattice, None, symprec, calculation.model.time_reversal)
    return user_path(path, atoms if isinstance(path, BandPath) else lattice, None, symprec)


def _warn_of_crossing(levels: np.ndarray, filled: int) -> None:
    """Warn if the two bands at the gap approach steeply enough to meet between points."""
    if 0 < filled < levels.shape[1]:
        gaps = levels[:, filled] - levels[:, filled - 1]
        least = int(gaps.argmin())
        if gaps[least] > TOUCHING and gaps[max(least - 2, 0) : least + 3].max() > 4 * gaps[least]:
            warn(
                f"The bands come within {gaps[least]:.3g} eV of each other, and may cross between "
                "the points of the path. Raise npoints to tell a gap from a crossing."
            )


@dataclass(eq=False)
class _Window:
    """The bands numbered `first` to `stop` − 1, about the last that the electrons fill."""

    calculation: Calculation
    count: int
    _known: dict[bytes, np.ndarray] = field(default_factory=dict)
    _guess: float | None = None

    def __post_init__(self) -> None:
        self.count = as_integer("count", self.count, minimum=1)
        if (size := self.calculation.size) >= SPARSE_FROM:  # before the model, which takes long
            check_factor_memory(
                size, *self.calculation.builder.least_entries(self.calculation.atoms)
            )
        self._model, self._filling = self.calculation.model, self.calculation.filling
        self._is_small = self._model.size < SPARSE_FROM or self._model.truncated

    @property
    def first(self) -> int:
        return max(math.ceil(self._filling.bands - 1e-9) - self.count, 0)

    @property
    def stop(self) -> int:
        return min(math.ceil(self._filling.bands - 1e-9) + self.count, self._model.nbands)

    @property
    def symmetry(self) -> Symmetry:
        """Time reversal alone, which takes no search."""
        return find_symmetry(self.calculation.atoms, None, self._model.time_reversal)

    def mesh(self, metal: bool) -> KSet:
        """Return the points that the calculator's `kpts` stands for."""
        if self._is_small:
            return self.calculation.mesh_states.kset
        request = self.calculation.request
        if isinstance(request, np.ndarray):
            return KSet.from_points(request, self.symmetry)
        if not isinstance(request, Mesh):
            request = self._model.default_mesh(self.symmetry, metal)
        return KSet.from_mesh(request, self.symmetry)

    def fill(self, kset: KSet) -> States:
        """Fill in the electrons, widening the window until it holds every partly filled level."""
        while True:
            below = self._filling.capacity * self.first
            filling = replace(self._filling, electrons=self._filling.electrons - below)
            energies = self.levels(kset.points)
            occupations, potentials = filling.apply(energies, kset.weights)
            if (self.first == 0 or occupations[..., 0].min() > 1 - _PARTLY) and (
                self.stop == self._model.nbands or occupations[..., -1].max() < _PARTLY
            ):
                states = States(self._model, kset, filling, energies, occupations, potentials)
                warn_of_near_dependence(states)
                return states
            self.count, self._known = 2 * self.count, {}

    def levels(self, kpts: np.ndarray) -> np.ndarray:
        """Return the levels (spin, k, band), computing no point twice."""
        model, executor = self._model, self.calculation.settings.executor
        if self._is_small:
            whole = [model.eigenvalues(kpts, s, executor=executor) for s in range(model.nspins)]
            return np.array(whole)[..., self.first : self.stop]
        keys = point_keys(kpts * model.atoms.pbc, model.time_reversal)
        new = [*{key: k for key, k in zip(keys, kpts) if key not in self._known}.items()]
        # One point's levels tell the others where to look, which saves each a few counts.
        lead, done = int(self._guess is None), 0
        for part in (new[:lead], new[lead:]):
            solve = partial(_levels_at, model, self.first, self.stop, self._guess)
            points = [k for _, k in part]
            # Threads would each hold a set of factors, and memory is what limits the size.
            solved = run_tasks(solve, points, executor=executor) if executor else map(solve, points)
            for levels, (key, _) in zip(solved, part):
                self._known[key], self._guess = levels, float(np.median(levels))
                progress.report("levels", done := done + 1, len(new))
        return np.stack([self._known[key] for key in keys], axis=1)


def _levels_at(
    model: Model, first: int, stop: int, guess: float | None, k: np.ndarray
) -> np.ndarray:
    spins = range(model.nspins)
    return np.array([model.spectrum(k, s, stop - first).between(first, stop, guess) for s in spins])
