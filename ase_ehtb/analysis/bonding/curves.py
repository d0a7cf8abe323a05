"""COOP, COHP and COBI: the density of states, weighted by each state's share in a bond."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ase_ehtb.analysis.bonding.blocks import (
    atomic_model,
    density_blocks,
    lowdin_vectors,
    matrix_blocks,
    warn_if_orthogonal,
    warn_of_caveats,
)
from ase_ehtb.analysis.bonding.convert import complete_cohp
from ase_ehtb.analysis.bonding.groups import Group
from ase_ehtb.analysis.bonding.selection import choose_groups
from ase_ehtb.analysis.bonding.stars import Star, stars_of
from ase_ehtb.analysis.dos.integration import Curves, Integration
from ase_ehtb.arguments import as_flag
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.limits import check_memory
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.states import average_degenerate

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import CompleteCohp


def coop(
    calc: CalculatorLike,
    bonds: Any = None,
    *,
    distance: Any = None,
    orbitals: bool = False,
    width: float | None = None,
    emin: float | None = None,
    emax: float | None = None,
    npoints: int | None = None,
) -> "CompleteCohp":
    """Return crystal orbital overlap populations, per bond and eV; bonding is positive.

    Each state counts with 2·Re Σ c_μ*·S_μν·c_ν·exp(2πi k·shift), so a curve's integral up to
    the Fermi level is `overlap_population`. Labels are "1", "2", … in the order given.

    Parameters
    ----------
    bonds : `None` for the nearest neighbours, a pair of elements such as "Ti-O", a bond
        `(i, j, shift)`, or a list of pairs and bonds. `None` and a pair of elements give one
        curve, the mean, for each group of equivalent bonds, the shortest first.
    distance : for `None` and pairs of elements, the longest length or (shortest, longest), in Å
    orbitals : split each curve by pairs of orbitals too, for `get_orbital_resolved_cohp`
    width, emin, emax, npoints : as in `get_dos`
    """
    return bond_curves("coop", calc, bonds, distance, orbitals, (width, emin, emax, npoints))


def cohp(
    calc: CalculatorLike,
    bonds: Any = None,
    *,
    distance: Any = None,
    orbitals: bool = False,
    width: float | None = None,
    emin: float | None = None,
    emax: float | None = None,
    npoints: int | None = None,
) -> "CompleteCohp":
    """Return crystal orbital Hamilton populations: `coop` with H for S; bonding is negative.

    A curve's integral up to the Fermi level is `hamilton_population`, in eV.
    """
    return bond_curves("cohp", calc, bonds, distance, orbitals, (width, emin, emax, npoints))


def cobi(
    calc: CalculatorLike,
    bonds: Any = None,
    *,
    distance: Any = None,
    orbitals: bool = False,
    width: float | None = None,
    emin: float | None = None,
    emax: float | None = None,
    npoints: int | None = None,
) -> "CompleteCohp":
    """Return crystal orbital bond indices, with the arguments of `coop`; bonding is positive.

    In Löwdin's orthogonal orbitals, the density matrix P takes the place of S. A curve's
    integral up to the Fermi level is Wiberg's index Σ|P_μν|², which is 1 for a single bond.
    """
    return bond_curves("cobi", calc, bonds, distance, orbitals, (width, emin, emax, npoints))


def bond_curves(
    kind: str, calc: CalculatorLike, bonds: Any, distance: Any, orbitals: bool, grid: Sequence[Any]
) -> "CompleteCohp":
    """Return "coop", "cohp" or "cobi" curves; `grid` is for `Integration.choose`."""
    calculation, resolve = calculation_of(calc), as_flag("orbitals", orbitals)
    groups = choose_groups(calculation, bonds, distance)
    if not groups:
        raise ParameterError("There are no bonds: only one atom has orbitals.")
    integration, model = Integration.choose(calculation, *grid), atomic_model(calculation)
    warn_of_caveats(calculation)
    members = np.vstack([group.bonds for group in groups])
    stars = stars_of(model.orbitals, members, calculation.states.kset.symmetry)
    channels = sum(np.prod(star.shape) for star in stars) if resolve else len(groups)
    check_memory(
        100.0 * model.nspins * channels * len(integration.grid),
        f"Holding {channels:,} curves of {len(integration.grid):,} points",
        "Ask for fewer bonds, or lower npoints.",
    )
    sums = _Sums(groups, stars, _matrices(kind, calculation, stars), model, kind == "cobi")
    curves, resolved = sums.by_orbital(integration) if resolve else (sums.totals(integration), None)
    return complete_cohp(kind, calculation, groups, curves, resolved)


def bond_totals(kind: str, calculation: Calculation, bonds: np.ndarray) -> np.ndarray:
    """Return each bond's "coop", "cohp" or "cobi", summed over the states as they are occupied.

    A curve's integral is the same only if a gap, wider than any broadening, lies at E_F.
    """
    model = atomic_model(calculation)
    stars = stars_of(model.orbitals, bonds, calculation.states.kset.symmetry)
    totals = np.zeros(len(bonds))
    for spin in range(model.nspins):
        for star, p in zip(stars, density_blocks(calculation, stars, spin, kind == "cobi")):
            if kind == "cobi":
                matrix = p.conj() / model.degeneracy
            else:
                h, s = matrix_blocks(model, star)
                matrix = (h[spin] if kind == "cohp" else s)[star.places[0]]
            totals[star.chosen] += 2 * (p * matrix).real.sum(axis=(1, 2))
    return totals


def _matrices(kind: str, calculation: Calculation, stars: list[Star]) -> list[np.ndarray]:
    """Return what multiplies a state's blocks: for each star, (spin, image, μ, ν)."""
    model = atomic_model(calculation)
    if kind == "cobi":
        spins = [density_blocks(calculation, stars, s, lowdin=True) for s in range(model.nspins)]
        return [
            np.array([star.spread(p).conj() for p in own]) / model.degeneracy
            for star, *own in zip(stars, *spins)
        ]
    blocks = [matrix_blocks(model, star) for star in stars]
    if not any(h.any() or s.any() for h, s in blocks):
        warn("The model does not couple these atoms, so their curves are zero. Check the bonds.")
    if kind == "cohp":
        return [h for h, _ in blocks]
    warn_if_orthogonal(model)
    return [np.broadcast_to(s, h.shape) for h, s in blocks]


@dataclass(frozen=True, eq=False)
class _Sums:
    """The stars of all groups' members, and the matrices that weight their blocks."""

    groups: list[Group]
    stars: list[Star]
    matrices: list[np.ndarray]  # for each star, (spin, image, μ, ν)
    model: RealSpaceModel
    lowdin: bool

    @property
    def _owners(self) -> np.ndarray:
        """The group of each member."""
        return np.repeat(np.arange(len(self.groups)), [len(g.bonds) for g in self.groups])

    def totals(self, integration: Integration) -> Curves:
        """Return one channel for each group."""
        owners, means = self._owners, []
        counts = np.bincount(owners)
        for star in self.stars:
            rows = np.tile(owners[star.chosen], len(star.places))
            entries = 1 / (counts[rows] * len(star.places)), (rows, star.places.ravel())
            means.append(sparse.csr_array(entries, (len(counts), len(star.bonds))))
        common = self.stars, sparse.hstack(means, "csr"), self.model if self.lowdin else None
        return integration.weighted(
            lambda s: partial(_shares, *common, [m[s] for m in self.matrices])
        )

    def by_orbital(self, integration: Integration) -> tuple[Curves, list[np.ndarray]]:
        """Return `totals`, and each group's (density or integral, spin, energy, μ, ν).

        The orbitals are those of a group's first bond: the others are turned onto it.
        """
        real = self.model.is_real
        reduce = partial(_products, self.stars, self.model if self.lowdin else None, real)
        raw = integration.weighted(lambda spin: reduce)
        flat = np.ascontiguousarray(np.array([raw.densities, raw.integrals]).mT)
        flat = flat if real else flat.view(complex)
        owners, frames = self._owners, np.concatenate([group.frames for group in self.groups])
        sums: list[Any] = [0.0] * len(self.groups)
        start = 0
        for star, matrix in zip(self.stars, self.matrices):
            blocks = flat[..., start : (start := start + int(np.prod(star.shape)))]
            blocks = star.average(blocks.reshape(*flat.shape[:3], *star.shape))
            turns = zip(owners[star.chosen], star.places[0], *star.turns(frames[star.chosen]))
            for member, (group, image, a, b) in enumerate(turns):
                weights = (
                    2 * a.conj().T @ matrix[:, image, None] @ b / len(self.groups[group].bonds)
                )
                shares = (a.T @ blocks[:, :, :, member] @ b.conj() * weights).real
                sums[group] += self.model.orbitals.spin_summed(shares, 3, 4)
        totals = np.stack([blocks.sum(axis=(3, 4)) for blocks in sums], axis=2)
        return Curves(raw.energies, *totals), sums


def _shares(
    stars: list[Star],
    means: sparse.csr_array,
    model: RealSpaceModel | None,
    matrices: list[np.ndarray],
    states: Eigenstates,
) -> np.ndarray:
    vectors = states.vectors if model is None else lowdin_vectors(model, states)
    vectors = np.ascontiguousarray(vectors)
    parts = [star.shares(states.kpts, vectors, matrix) for star, matrix in zip(stars, matrices)]
    shares = np.concatenate(parts, axis=1).swapaxes(0, 1).reshape(means.shape[1], -1)
    return average_degenerate(
        states.energies, (means @ shares).T.reshape(*states.energies.shape, -1)
    )


def _products(
    stars: list[Star], model: RealSpaceModel | None, real: bool, states: Eigenstates
) -> np.ndarray:
    vectors = states.vectors if model is None else lowdin_vectors(model, states)
    parts = [s.products(states.kpts, vectors).reshape(*states.energies.shape, -1) for s in stars]
    flat = np.concatenate(parts, axis=2)
    flat = flat.real if real else np.ascontiguousarray(flat, complex).view(float)
    return average_degenerate(states.energies, flat)
