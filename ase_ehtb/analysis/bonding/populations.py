"""Mulliken's populations of orbitals and bonds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ase_ehtb.analysis.bonding.blocks import (
    atomic_model,
    density_blocks,
    matrix_blocks,
    warn_if_orthogonal,
    warn_of_caveats,
)
from ase_ehtb.analysis.bonding.bonds import as_tuples, lengths
from ase_ehtb.analysis.bonding.selection import choose_groups
from ase_ehtb.analysis.bonding.stars import Star, in_order, stars_of
from ase_ehtb.analysis.bonding.table import BondPopulation, Populations
from ase_ehtb.analysis.level_choice import read_k, read_level
from ase_ehtb.errors import ParameterError
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.mulliken import Projector
from ase_ehtb.solve.states import DEGENERATE

# For some stars and a spin, each star's blocks (bond, μ, ν) of a density matrix
Density = Callable[[Sequence[Star], int], list[np.ndarray]]


def overlap_population(calc: CalculatorLike, bond: Any, *, spin: int | None = None) -> float:
    """Return 2·Re Σ P_μν·S_μν for a bond, in electrons; bonding is positive.

    `bond` is `(i, j, shift)`: atom i at home and atom j in the cell `shift`. `(i, j)` takes the
    nearest image of j, and "Ti-O" gives the mean over those bonds. `spin` picks one channel.
    """
    calculation = calculation_of(calc)
    value = _mean_population(calculation, bond, spin)[0]
    warn_if_orthogonal(atomic_model(calculation))
    return value


def hamilton_population(calc: CalculatorLike, bond: Any, *, spin: int | None = None) -> float:
    """Return 2·Re Σ P_μν·H_μν for a bond, in eV; bonding is negative.

    The arguments are those of `overlap_population`.
    """
    return _mean_population(calculation_of(calc), bond, spin)[1]


def _mean_population(calculation: Calculation, bond: Any, spin: int | None) -> tuple[float, float]:
    bonds = np.vstack([group.bonds for group in choose_groups(calculation, [bond])])
    model = atomic_model(calculation)
    warn_of_caveats(calculation)
    stars = stars_of(model.orbitals, bonds, calculation.states.kset.symmetry)
    blocks = _weighted(model, stars, partial(density_blocks, calculation), _spins(model, spin))
    overlap, hamilton = 2 * np.mean([block.sum(axis=(1, 2)) for block in blocks], axis=0)
    return float(overlap) + 0.0, float(hamilton) + 0.0


def populations(
    calc: CalculatorLike,
    bonds: Any = None,
    *,
    distance: Any = None,
    level: int | str | None = None,
    k: Any = None,
    spin: int | None = None,
) -> Populations:
    """Return Mulliken's net, overlap and gross populations. Print the result for its tables.

    Parameters
    ----------
    bonds, distance : the bonds to list, as in `coop`; by default the nearest neighbours
    level : give one electron in this level, not the ground state: an index from 0, or in a
        molecule "HOMO", "LUMO", "HOMO-1" and so on. Degenerate levels share the electron.
    k : the level's k-point; by default Γ
    spin : one channel; by default both together, or for a level the first
    """
    calculation = calculation_of(calc)
    groups = choose_groups(calculation, bonds, distance)
    model, atoms = atomic_model(calculation), calculation.atoms
    spins = _spins(model, spin)
    warn_of_caveats(calculation)
    density: Density
    if level is None:
        if k is not None:
            raise ParameterError("k picks the k-point of one level, so give level too.")
        states, symmetry = calculation.states, calculation.states.kset.symmetry
        reduce = partial(_gross, Projector.from_symmetry(model.orbitals, symmetry))
        gross, energy = np.sum([states.occupied_sum(reduce, s) for s in spins], axis=0)
        density, title = partial(density_blocks, calculation), "Mulliken populations"
    else:
        spins, symmetry = spins[:1], calculation.symmetry.select(slice(1))
        own, title = _one_level(calculation, level, k, spins[0])
        gross, energy = _gross(Projector(), own, np.ones_like(own.energies))
        density = partial(_level_density, own)

    sites = np.unique(model.orbitals.atoms)
    listed = np.vstack([np.outer(sites, [1, 1, 0, 0, 0]), *(group.bonds for group in groups)])
    blocks = _weighted(model, stars_of(model.orbitals, listed, symmetry), density, spins)
    orbitals = model.orbitals.spatial
    gross, energy = model.orbitals.spin_summed(np.array([gross, energy]), 1)
    net, onsite = np.zeros((2, len(orbitals)))
    rows = np.argsort(orbitals.atoms, kind="stable")
    net[rows], onsite[rows] = np.hstack([block.sum(axis=2) for block in blocks[: len(sites)]])
    labels = [str(n + 1) for n, group in enumerate(groups) for _ in group.bonds]
    listed = listed[len(sites) :]
    entries = zip(as_tuples(listed), labels, lengths(atoms, listed), blocks[len(sites) :])
    if model.hoppings.s is None:
        title += "; the orbitals do not overlap, so overlap populations are zero"
    return Populations(
        title=title if spin is None or model.nspins == 1 else f"{title}; spin {spin}",
        symbols=tuple(atoms.get_chemical_symbols()),
        atoms=orbitals.atoms.copy(),
        names=tuple(orbitals.names),
        net=net,
        overlap=gross - net,
        gross=gross,
        hamilton_onsite=onsite,
        hamilton_bonds=energy - onsite,
        charges=calculation.charges if level is None and len(spins) == model.nspins else None,
        bonds=tuple(BondPopulation(b, name, float(d), *2 * own) for b, name, d, own in entries),
    )


def _spins(model: RealSpaceModel, spin: int | None) -> list[int]:
    return list(range(model.nspins)) if spin is None else [model.check_spin(spin)]


def _weighted(
    model: RealSpaceModel, stars: list[Star], density: Density, spins: list[int]
) -> list[np.ndarray]:
    """Return Re P·S and Re P·H, as (2, μ, ν) for each bond."""
    parts = []
    for star, *own in zip(stars, *(density(stars, spin) for spin in spins)):
        (h, s), first, p = matrix_blocks(model, star), star.places[0], np.array(own)
        parts.append(np.stack([p * s[first], p * h[spins][:, first]], axis=2).real.sum(axis=0))
    return in_order(stars, [model.orbitals.spin_summed(part, 2, 3) for part in parts])


def _gross(projector: Projector, states: Eigenstates, electrons: np.ndarray) -> np.ndarray:
    """Return each orbital's share of the electrons, and of the band energy."""
    return np.array([projector.total(states, electrons * x) for x in (1, states.energies)])


def _level_density(states: Eigenstates, stars: Sequence[Star], spin: int) -> list[np.ndarray]:
    return [star.average(star.density(states.kpts, states.vectors)) for star in stars]


def _one_level(
    calculation: Calculation, level: int | str, k: Any, spin: int
) -> tuple[Eigenstates, str]:
    """Return the level and those degenerate with it, scaled to hold one electron in all."""
    point = read_k(calculation, k)
    states = calculation.model.eigenstates(point, spin)
    levels = states.energies[0]
    named = isinstance(level, str)  # an index needs no Fermi level, and so no mesh
    index = read_level(level, calculation.electrons_in(levels, spin) if named else levels)
    multiplets = np.cumsum(np.diff(levels, prepend=-np.inf) > DEGENERATE)
    own = np.flatnonzero(multiplets == multiplets[index])
    vectors, duals = (x[:, :, own] / np.sqrt(len(own)) for x in (states.vectors, states.duals))
    which = f"level {index}" if len(own) == 1 else f"levels {own[0]} to {own[-1]}"
    where = f", k = {tuple(point.round(4).tolist())}" if calculation.atoms.pbc.any() else ""
    title = f"Mulliken populations of one electron in {which} ({levels[index]:.3f} eV{where})"
    return replace(states, energies=levels[None, own], vectors=vectors, duals=duals), title
