"""Solve a problem on its k-points, and choose them where the user has not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ase_ehtb.kspace.mesh import KSet, Mesh
from ase_ehtb.kspace.request import as_mesh
from ase_ehtb.model.base import check_dense_memory
from ase_ehtb.solve.edges import BandEdges, filled_bands, may_be_metal
from ase_ehtb.solve.problem import Problem
from ase_ehtb.solve.sampling import is_worth_saving, needed_mesh
from ase_ehtb.solve.scf import Solution
from ase_ehtb.solve.shares import solve_with_shares, with_shares
from ase_ehtb.solve.states import States


def ground_state(problem: Problem, edges: Callable[[States], BandEdges]) -> Solution:
    """Return the solution on the k-points asked for; a path leaves it to the default mesh.

    `edges` searches for the band edges, from states on a mesh.
    """
    request = problem.request
    points = request.points if isinstance(request, Mesh) else request
    check_dense_memory(problem.size, not (isinstance(points, np.ndarray) and (points % 0.5).any()))
    if isinstance(request, Mesh):
        return _converge(problem, problem.reduce(request))
    if isinstance(request, np.ndarray):
        return _converge(
            problem, problem.unreduced(request, *as_mesh(request, problem.atoms.pbc) or ())
        )

    coarse, dense = problem.default_mesh(metal=False), problem.default_mesh(metal=True)
    if _saves_points(problem, dense):
        return Solution(_states_as_needed(problem, coarse, dense, edges))
    if coarse != dense and _may_have_gap(problem, coarse):
        solution = _converge(problem, problem.reduce(coarse))
        if not may_be_metal(solution.states):
            return solution
    return _converge(problem, problem.reduce(dense))


def _converge(problem: Problem, kset: KSet) -> Solution:
    if problem.is_iterated:
        return problem.iteration.converge(kset)
    return Solution(_solve_bare(problem, kset))


def _solve_bare(problem: Problem, kset: KSet, guide: States | None = None) -> States:
    arguments = problem.bare_model, kset, problem.filling, problem.settings.executor
    by_orbital = "orbital" in problem.expected
    wanted = by_orbital or (bool(problem.expected) and not is_uniform(kset))
    if wanted and problem.bare_model.has_orbitals:
        return solve_with_shares(*arguments, by_orbital, guide)
    return States.solve(*arguments)


def _saves_points(problem: Problem, dense: Mesh) -> bool:
    plain = problem.builder.real_atoms and not problem.is_iterated
    return plain and is_worth_saving(problem.bare_model, dense, problem.symmetry)


def _states_as_needed(
    problem: Problem, coarse: Mesh, dense: Mesh, edges: Callable[[States], BandEdges]
) -> States:
    """Return the states on `coarse`, refined towards `dense` where they show the need."""
    states = _solve_bare(problem, problem.reduce(coarse))
    if coarse == dense or not may_be_metal(states):
        return states
    if filled_bands(states) is None:
        states = with_shares(states)
        dense = needed_mesh(states, dense, problem.symmetry)
    elif edges(states).gap > 0:  # or else a pocket lies between the points
        return states
    if dense == coarse:
        return states
    states = replace(states, shares=None)
    return _solve_bare(problem, problem.reduce(dense), states)


def _may_have_gap(problem: Problem, mesh: Mesh) -> bool:
    """Tell, at less cost than a solution on the mesh, whether one is worth trying."""
    if problem.builder.needs_spin(problem.atoms):
        return not may_be_metal(problem.iteration.rough.trial.states)
    if not problem.settings.polarised:
        return problem.filling.bands % 1 == 0
    filling, executor = replace(problem.filling, magmom=None), problem.settings.executor
    return not may_be_metal(
        States.solve(problem.bare_model, problem.reduce(mesh), filling, executor)
    )


def is_uniform(kset: KSet) -> bool:
    """Tell whether all atoms are equivalent, so that they share equally and need no vectors."""
    operations, count = kset.symmetry, len(kset.symmetry.positions)
    return len(operations) >= count and len(set(operations.permutations[:, 0])) == count
