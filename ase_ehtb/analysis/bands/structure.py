"""Band structures as pymatgen and ASE objects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from ase.dft.kpoints import BandPath

from ase_ehtb.analysis.convert import to_bands
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.other_cells import path_for
from ase_ehtb.kspace.paths import KPath, require_periodic, standard_path, user_path
from ase_ehtb.kspace.request import stated_path
from ase_ehtb.limits import check_memory
from ase_ehtb.model.base import Eigenstates, Model, point_cost
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.edges import keep_sides
from ase_ehtb.solve.mulliken import Projector

if TYPE_CHECKING:
    from ase.spectrum.band_structure import BandStructure as ASEBandStructure
    from pymatgen.electronic_structure.bandstructure import BandStructure

_CHEAP_PATH = 0.2  # seconds, by `point_cost`
_FEWEST_STEPS = 3  # with two, a band that rises from a minimum to a maximum looks straight
_SMOOTH = 0.003  # of a figure's height, about a line's width


@dataclass(frozen=True, eq=False)
class BandRoute:
    """The model whose bands are drawn, which may be the primitive cell's, and its path."""

    model: Model
    path: KPath

    @classmethod
    def choose(cls, calculation: Calculation, path: Any, primitive: bool) -> "BandRoute":
        """Return the standard path, or the user's, which refers to the cell as given."""
        require_periodic(calculation.atoms)
        symprec, types = calculation.settings.symprec, calculation.types
        if path is None:
            path = stated_path(calculation.request, calculation.atoms)
        if path is not None:
            return cls(calculation.model, user_path(path, calculation.atoms, types, symprec))
        model = calculation.primitive_model if primitive else calculation.model
        if types is not None:
            types = calculation.builder.site_types(model.atoms, calculation.settings.polarised)
        even = model.time_reversal or calculation.model_symmetry.has_inversion
        return cls(model, standard_path(model.atoms, types, symprec, even))


def line_bands(
    calculation: Calculation, route: BandRoute, projections: bool, npoints: int | None = None
) -> "BandStructure":
    """Return the bands along a path, as a `BandStructureSymmLine`."""
    kpts = route.path.sample(route.model.atoms, npoints)
    fresh = np.append(True, np.diff(kpts, axis=0).any(axis=1))  # inner vertices stand twice
    levels, shares = _solve(calculation, route.model, kpts[fresh], fresh.cumsum() - 1, projections)
    return _assemble(calculation, route.model, kpts, levels, shares, route.path)


def drawn_bands(
    calculation: Calculation,
    route: BandRoute,
    projections: bool,
    window: Callable[[np.ndarray], tuple[float, float]],
) -> "BandStructure":
    """Return `line_bands`, but if those are dear, with fewer points where a figure needs fewer.

    `window` gives the figure's limits for levels (spin, band, k); all count from the Fermi level.
    """
    model, ends = route.model, route.path.ends
    usual = route.path.intervals(model.atoms)
    if route.path.npoints or usual.sum() * model.nspins * point_cost(model.size) < _CHEAP_PATH:
        return line_bands(calculation, route, projections)
    steps, solved = (
        np.rint(usual / 4).astype(int).clip(_FEWEST_STEPS),
        list[tuple[np.ndarray, Any]](),
    )
    places: dict[tuple[float, ...], int] = {}
    while True:
        # As fractions, the points of the last round come again to the last digit.
        shares = [np.arange(count + 1)[:, None] / count for count in steps]
        kpts = np.vstack([a * (1 - x) + b * x for (a, b), x in zip(ends, shares)])
        known = len(places)
        order = np.array([places.setdefault(tuple(k), len(places)) for k in kpts.tolist()])
        new = np.array(list(places)[known:])
        solved.append(_solve(calculation, model, new, np.arange(len(new)), projections))
        levels = np.concatenate([own for own, _ in solved], axis=1)[:, order]
        relative = levels - calculation.fermi_level
        low, high = window(relative.swapaxes(1, 2))
        pieces = np.split(relative, np.cumsum(steps + 1)[:-1], axis=1)
        rough = np.array([_bend(piece, low, high) > _SMOOTH * (high - low) for piece in pieces])
        if not (rough := rough & (steps < 0.7 * usual)).any():
            break
        steps[rough] *= 2
    parts = [own for _, own in solved if own is not None]
    projected = np.concatenate(parts, axis=2)[:, :, order] if parts else None
    return _assemble(calculation, model, kpts, levels, projected, route.path)


def _bend(levels: np.ndarray, low: float, high: float) -> float:
    """Return about how far the bands (spin, k, band) stray from their chords, between limits."""
    # A parabola strays by an eighth of its second difference; bands bend more at a segment's ends.
    inside = (levels > low) & (levels < high)
    shown = inside[:, :-2] | inside[:, 1:-1] | inside[:, 2:]
    return float(np.abs(np.diff(levels, 2, axis=1))[shown].max(initial=0)) / 6


def mesh_bands(calculation: Calculation, projections: bool) -> "BandStructure":
    """Return the bands at every point of the mesh, none left out for symmetry."""
    states = calculation.mesh_states
    assert states.kset.mesh is not None
    model, kpts = states.model, states.kset.mesh.points
    levels, shares = states.energies[:, states.kset.mapping], None
    if projections and model.has_orbitals:
        levels, shares = _solve(calculation, model, kpts, np.arange(len(kpts)), True)
    return _assemble(calculation, model, kpts, levels, shares, None)


def projection_shape(model: Model, npoints: int) -> tuple[int, ...]:
    """Return the shape (spin, band, k, orbital, site) of pymatgen's projections."""
    kinds = (max(1, int(model.orbitals.l.max())) + 1) ** 2
    return model.nspins, model.nbands, npoints, kinds, len(model.atoms)


def _solve(
    calculation: Calculation, model: Model, kpts: np.ndarray, places: np.ndarray, project: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return levels (spin, k, band) and pymatgen's projections at the points `kpts[places]`."""
    executor, spins = calculation.settings.executor, range(model.nspins)
    if not (project and model.has_orbitals):
        levels = np.array([model.eigenvalues(kpts, spin, executor=executor) for spin in spins])
        return levels[:, places], None
    shape = projection_shape(model, len(places))
    task = f"Projecting {model.nbands} bands at {len(places):,} k-points"
    check_memory(8 * np.prod(shape, dtype=float), task, "Use projections=False.")
    levels = np.empty((model.nspins, len(places), model.nbands))
    shares = np.zeros((model.nspins, len(places), model.nbands, shape[3] * shape[4]))
    columns = model.orbitals.kinds * shape[4] + model.orbitals.atoms
    distinct = len(np.unique(columns)) == len(columns)
    for spin in spins:
        for rows, (energies, gross) in model.sweep(kpts, _projected, spin=spin, executor=executor):
            bounds = np.searchsorted(places, [rows, rows + 1]).T
            for (start, stop), own_levels, own in zip(bounds, energies, gross):
                levels[spin, start:stop] = own_levels
                if distinct:
                    shares[spin, start:stop][..., columns] = own
                else:
                    np.add.at(shares[spin, start:stop].T, columns, own.T[..., None])
    return levels, shares.reshape(*shares.shape[:3], *shape[3:]).swapaxes(1, 2)


def _projected(states: Eigenstates) -> tuple[np.ndarray, np.ndarray]:
    return states.energies, Projector()(states)


def _assemble(
    calculation: Calculation,
    model: Model,
    kpts: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray | None,
    path: KPath | None,
) -> "BandStructure":
    fermi_level, edges = calculation.fermi_level, calculation.edges
    if edges.gap == 0 and edges.filled_bands is not None:
        filled = [n * len(model.atoms) // len(calculation.atoms) for n in edges.filled_bands]
        keep_sides(levels, filled, fermi_level)
    return to_bands(model.atoms, kpts, levels, fermi_level, path, shares)


def ase_bands(calculation: Calculation, path: BandPath | None) -> "ASEBandStructure":
    """Return ASE's band structure along `path`, or else along the standard one."""
    from ase.spectrum.band_structure import BandStructure

    model = calculation.model
    if path is None and isinstance(calculation.request, BandPath):
        path = calculation.request
    if path is None:
        route = BandRoute.choose(calculation, None, primitive=True)
        model, path = route.model, route.path.to_ase(route.model.atoms)
    elif not isinstance(path, BandPath):
        raise ParameterError("bandpath must be an ASE BandPath, from atoms.cell.bandpath().")
    else:
        path = path_for(path, model.atoms)
    levels = _solve(calculation, model, path.kpts, np.arange(len(path.kpts)), False)[0]
    return BandStructure(path, levels, calculation.fermi_level)
