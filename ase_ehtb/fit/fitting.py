"""`fit_basis`: fit a parameter set to reference bands and gaps."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ase_ehtb import progress
from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.environment import REACH
from ase_ehtb.basis.interactions import hubbard_values, spin_orbit_values
from ase_ehtb.basis.slater import overlap_range
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.fit.freedom import GROUPS, restrain
from ase_ehtb.fit.layout import ZETA1, ZETA2, Layout, pack, unpack
from ase_ehtb.fit.matching import MatchedBands, band_target, match_bands
from ase_ehtb.fit.objective import Objective, Target
from ase_ehtb.fit.optimise import Prior, descend
from ase_ehtb.fit.radial import RadialGrid
from ase_ehtb.fit.reference import Reference, as_references
from ase_ehtb.fit.result import Comparison, FitResult, compare
from ase_ehtb.fit.survey import irreducible_points, survey
from ase_ehtb.linalg.parallel import single_threaded
from ase_ehtb.model.base import Model, check_dense_memory
from ase_ehtb.model.extended_huckel import ExtendedHuckel
from ase_ehtb.structure.neighbors import find_pairs

OVERLAP_FLOOR = 0.02
_GAP_WEIGHT = 1.0  # beside 1 for the mean squared error of the bands
_COARSE_MESH = 10.0  # Å
_ROUND = 40  # steps between looks at where the model's band edges have gone
_TOLERANCE = 1e-4  # the share of the cost that a step must be able to gain


def fit_basis(
    references: Any,
    start: Any = "bands-1",
    *,
    vary: str | Sequence[str] = tuple(GROUPS),
    elements: str | Sequence[str] | None = None,
    window: tuple[float, float] = (7.5, 4.0),
    restraint: float = 1e-5,
    max_steps: int = 400,
) -> FitResult:
    """Fit levels, exponents and K to band structures or gaps, of one material or many.

    Parameters
    ----------
    references : a pymatgen band structure, a `Reference`, a tuple such as `(atoms, gap)` or
        `(atoms, bands, gap)`, or a list of these
    start : the parameters to start from, as for `basis=`. They fix the shells and the number
        of exponents in each. Elements that are not fitted are passed on unchanged.
    vary : any of "levels", "exponents" and "k"
    elements : those to fit; by default all in the references
    window : how far the bands are fitted below the valence edge and above the conduction
        edge (or the Fermi level), in eV
    restraint : the cost, in eV², of moving one parameter from `start` by a typical step
    max_steps : the most evaluations; a fit that needs more warns and returns its best

    Examples
    --------
    >>> result = fit_basis([(silicon, 1.17), (germanium, 0.74)])
    >>> atoms.calc = EHTB(basis=result.basis)
    """
    cases, basis = as_references(references), Basis.load(start)
    max_steps = as_integer("max_steps", max_steps, minimum=1)
    if basis.self_consistent:
        raise ParameterError(
            f"The basis {basis.name!r} is made for charge iteration, which a fit does not do. "
            "Start from a basis with self_consistent = false."
        )
    for case in cases:
        _refuse_interactions(basis, case)
    layout, values = unpack(basis, sorted({s for case in cases for s in case.atoms.symbols}))
    prior = restrain(layout, values, vary, elements, as_number("restraint", restraint, minimum=0))
    for case in cases:
        check_dense_memory(ExtendedHuckel(basis).count_orbitals(case.atoms), real=False)
    models = [ExtendedHuckel(basis).build(case.atoms) for case in cases]
    bands = [_match(case, model, _as_window(window)) for case, model in zip(cases, models)]
    with single_threaded():
        values, steps, converged = _minimise(basis, layout, prior, cases, models, bands, max_steps)

    fitted = pack(basis, layout, values)
    with progress.listening(None):
        comparisons = tuple(compare(fitted, *pair) for pair in zip(cases, bands))
    if not converged:
        warn(f"The fit was still improving after {steps} steps. Raise max_steps, or fit again.")
    for comparison in comparisons:
        _warn_of_gap(comparison)
    return FitResult(fitted, comparisons, steps, converged)


def _refuse_interactions(basis: Basis, case: Reference) -> None:
    """The fitted set would turn on what the fit had left out, and so miss its reference."""
    symbols = case.atoms.symbols.species()
    for what, column, on in (
        ("Hubbard U", "hubbard_eV", hubbard_values(basis, symbols, None)),
        ("spin–orbit coupling", "soc_eV", spin_orbit_values(basis, symbols, None)),
    ):
        if on:
            raise ParameterError(
                f"The basis {basis.name!r} turns on {what} for {case.name}, and a fit has none. "
                f"Start from 'bands-1', or from a copy without the column {column}."
            )


def _as_window(window: Any) -> tuple[float, float]:
    if not isinstance(window, list | tuple | np.ndarray) or len(window) != 2:
        raise ParameterError(f"window must be two depths in eV, such as (7.5, 4), not {window!r}.")
    below, above = (as_number("Each depth of the window", x, minimum=0) for x in window)
    return below, above


def _match(case: Reference, model: Model, window: tuple[float, float]) -> MatchedBands | None:
    if case.gap is not None and (model.electrons % 2 or not 0 < model.electrons < 2 * model.size):
        raise ParameterError(
            f"{case.name} cannot have a gap in this basis: the cell has {model.electrons:g} "
            f"electrons in {model.size} orbitals. A gap needs an even count and an empty band."
        )
    return None if case.bands is None else match_bands(case, model.electrons, model.size, window)


def _minimise(
    basis: Basis,
    layout: Layout,
    prior: Prior,
    cases: list[Reference],
    models: Sequence[Model],
    bands: list[MatchedBands | None],
    max_steps: int,
) -> tuple[np.ndarray, int, bool]:
    """Descend, add the points where the band edges have gone, and repeat until they stay."""
    grid = _radial_grid(pack(basis, layout, _softest(prior)), layout, cases)
    fixed = [
        band_target(case, matched, _GAP_WEIGHT * (case.gap is None))
        for case, matched in zip(cases, bands)
        if matched is not None
    ]
    zones = [_zone_target(case, model) for case, model in zip(cases, models)]
    values, damping, steps, settled = prior.centre, 1.0, 0, False
    while steps < max_steps and not settled:
        objective = Objective(layout, grid, zones + fixed, floor=OVERLAP_FLOOR, softness=1.0)
        stop = min(steps + _ROUND, max_steps)
        descent = descend(objective, values, prior, damping=damping, tolerance=_TOLERANCE)
        for step in itertools.islice(descent, stop - steps):
            values, damping, steps = step.values, min(step.damping, 0.01), steps + 1
            progress.report("fit", steps, max_steps)
        recipe = ExtendedHuckel(pack(basis, layout, values))
        moved = [_follow_edges(zone, recipe) for zone in zones]
        settled = steps < stop and all(new is old for new, old in zip(moved, zones))
        zones = moved
    progress.report("fit", max_steps, max_steps)
    return values, steps, settled


def _softest(prior: Prior) -> np.ndarray:
    values = prior.centre.copy()
    values[..., ZETA1 : ZETA2 + 1] = prior.lower[..., ZETA1 : ZETA2 + 1]
    return values


def _radial_grid(softest: Basis, layout: Layout, cases: list[Reference]) -> RadialGrid:
    """Return nodes from the shortest bond to the range of the most diffuse orbital allowed."""
    longest = max(REACH, *(overlap_range(softest[s], softest[s], 1e-5) for s in layout.symbols))
    shortest = min(find_pairs(case.atoms, 3.0).distances.min(initial=3.0) for case in cases)
    return RadialGrid(0.99 * shortest, longest, layout.lmax)


def _zone_target(case: Reference, model: Model) -> Target:
    """Return a target that keeps S well conditioned all over the zone, and holds a given gap."""
    kpts = irreducible_points(model, _COARSE_MESH).points
    return Target.of_gap(case.atoms, kpts, int(model.electrons // 2), case.gap, _GAP_WEIGHT)


def _follow_edges(target: Target, recipe: ExtendedHuckel) -> Target:
    """Return the target with the model's band edges among its points, or itself if they are."""
    if not target.gap_weight:
        return target
    model = recipe.build(target.atoms)
    kpts = np.vstack([target.kpts, survey(model).kpts])
    with progress.listening(None):
        top, bottom = model.eigenvalues(kpts)[:, target.filled - 1 : target.filled + 1].T
    if top.max() - top[:-2].max() + bottom[:-2].min() - bottom.min() < 2e-3:
        return target
    return Target.of_gap(target.atoms, kpts, target.filled, target.gap, target.gap_weight)


def _warn_of_gap(comparison: Comparison) -> None:
    if abs(comparison.gap - comparison.reference_gap) <= 0.2:
        return
    if comparison.reference.gap is None:
        cause = "If the reference's k-points miss a band edge, give its gap too."
    elif comparison.gap == 0:
        cause = "No parameters open a gap where symmetry joins the bands, or one that needs spin."
    else:
        cause = "Check, too, that the references do not contradict each other."
    warn(
        f"The fit missed the gap of {comparison.reference.name}: {comparison.gap:.2f} eV against "
        f"{comparison.reference_gap:.2f}. Free more parameters or add shells. {cause}"
    )
