"""Transfer integrals: the crystal's H between the molecules' own orbitals, made orthogonal."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.spatial.distance import cdist

from ase_ehtb.analysis.molecular.blocks import Blocks, real_points, solve
from ase_ehtb.analysis.molecular.pairs import Pair, alike_pairs, choose_signs, size_of
from ase_ehtb.analysis.molecular.species import (
    Species,
    choose_levels,
    level_name,
    share_electrons,
    wider_choice,
)
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.errors import EHTBError, OverlapError, StructureError, warn
from ase_ehtb.model.real_space import RealSpaceModel, atomic
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.molecules import Molecule, molecules
from ase_ehtb.structure.neighbors import shift_sign

_WEAKEST = 1e-4  # eV; weaker pairs are left out, unless all are weak
_NOISE = 1e-8  # eV
_LARGEST_CHECKED = 2500  # orbitals
_INSIDE = np.array([0.25, 0.22, 0.28])  # a point at which no symmetry keeps other orbitals out
_TRUSTED = 0.1  # of the bands' width
_NEGLIGIBLE = 0.002  # eV


@dataclass(frozen=True, eq=False)
class TransferIntegrals:
    """The couplings between the conducting molecules. `print` it for the distinct pairs."""

    molecules: list[Molecule] = field(repr=False)  # those that `Pair.i` and `Pair.j` count
    pairs: list[Pair] = field(repr=False)  # each once, the strongest first
    onsite: list[np.ndarray] = field(repr=False)  # each molecule's H (orbital, orbital), eV
    electrons: np.ndarray = field(repr=False)  # (molecule,) in those orbitals
    atoms: Atoms = field(repr=False)  # a dummy atom at each molecule's centre
    orbitals: dict[str, list[str]]  # by formula, such as ["HOMO"]
    charges: dict[str, float]  # by formula, of every molecule and ion
    deviation: float | None  # eV, from the full calculation's bands; None if that is too large

    @property
    def filling(self) -> float:
        """How full the bands are, from 0 to 1."""
        return float(self.electrons.sum() / (2 * sum(map(len, self.onsite))))

    @property
    def distinct(self) -> list[Pair]:
        """One pair for each label."""
        return list({pair.label: pair for pair in reversed(self.pairs)}.values())[::-1]

    def has_both_signs(self, label: str) -> bool:
        """Tell whether symmetry gives half the pairs with this label the opposite t."""
        return len({pair.t > 0 for pair in self.pairs if pair.label == label}) > 1

    def __str__(self) -> str:
        header = [
            "pair",
            "i",
            "j",
            "shift",
            "per cell",
            "centres/Å",
            "contact/Å",
            "S×1000",
            "t/meV",
        ]
        rows = []
        for p in self.distinct:
            label = p.label + " (±)" * self.has_both_signs(p.label)
            count = sum(other.label == p.label for other in self.pairs)
            place = (p.i, p.j, " ".join(f"{step:2d}" for step in p.shift), count)
            rows.append([label, *place, p.distance, p.contact, 1e3 * p.overlap, 1e3 * p.t])
        return text_table(header, rows, 2)


def find_integrals(
    calculation: Calculation, orbital: Any, charges: Any, scale: float
) -> TransferIntegrals:
    """Return the integrals; their `atoms` have no calculator yet."""
    crystal = calculation.atoms
    found = molecules(crystal, scale=scale)
    if len(found[0].atoms) == 1 and len(crystal.symbols.species()) > 1:
        raise StructureError(
            "This crystal has no molecules, only single ions and endless networks. Transfer "
            "integrals are for molecular crystals; use the calculator's own bands."
        )
    model = _plain_model(calculation)
    blocks = Blocks.of(model, found)
    solved = {n: blocks.molecular_orbitals(n) for n, own in enumerate(found) if not own.dimensions}
    species = _species(model, found, blocks, {n: levels for n, (levels, _) in solved.items()})
    counts = share_electrons(species, calculation.filling.electrons, charges)
    chosen = choose_levels(counts, orbital)
    _warn_of_shared_charges(chosen, charges)

    kinds = dict(sorted((n, own) for own in chosen for n in own.members))
    sites = [found[n] for n in kinds]
    columns = [solved[n][1][:, chosen[own]] for n, own in kinds.items()]
    shapes = np.array([_shape(model, found[n], blocks.rows[n], c) for n, c in zip(kinds, columns)])
    signs = np.where(shapes[:, 0] < 0, -1.0, 1.0)
    vectors = _as_columns(model.size, [blocks.rows[n] for n in kinds], columns, signs)
    h, s = blocks.projected(vectors)
    shifts, t, overlaps = _orthogonalised(blocks.shifts, h, s)
    deviation = None
    if model.size <= _LARGEST_CHECKED:
        deviation, width = _deviation(blocks, vectors, shifts, t, crystal.pbc)
        own = next(iter(chosen))
        _warn_of_mixing(deviation, width, wider_choice(own, counts[own], chosen[own]))

    starts = np.cumsum([0, *(c.shape[1] for c in columns)])
    groups = alike_pairs(_pairs(sites, crystal, starts, shifts, t, overlaps))
    signs = choose_signs(groups.values(), shapes * signs[:, None])
    pairs = [
        _labelled(pair, label, signs[pair.i] * signs[pair.j])
        for label, group in groups.items()
        for pair in group
    ]
    if not pairs:
        warn("The molecules' orbitals do not interact, so there is no pair and the bands are flat.")
    home = t[~shifts.any(axis=1)][0]
    held = {own: np.clip(counts[own] - 2 * r.start, 0, 2 * len(r)) for own, r in chosen.items()}
    centres = [molecule.centre for molecule in sites]
    return TransferIntegrals(
        sites,
        pairs,
        [home[a:b, a:b] for a, b in pairwise(starts)],
        np.array([held[own] for own in kinds.values()], float),
        Atoms([0] * len(sites), centres, cell=crystal.cell, pbc=crystal.pbc),
        {own.formula: [level_name(own, counts[own], n) for n in r] for own, r in chosen.items()},
        {own.formula: own.charge(count) for own, count in counts.items()},
        deviation,
    )


def _plain_model(calculation: Calculation) -> RealSpaceModel:
    model = calculation.bare_model
    spins = calculation.settings.polarised or calculation.builder.needs_spin(calculation.atoms)
    if spins or model.spinors or not model.is_real:
        raise EHTBError(
            "Transfer integrals need real orbitals that are the same for both spins. Leave out "
            "spinpol and magmom, and set hubbard=False and soc=False (--no-hubbard --no-soc). The "
            "calculator that is returned takes spinpol and stoner itself."
        )
    return atomic(calculation.model)


def _species(
    model: RealSpaceModel, found: list[Molecule], blocks: Blocks, levels: dict[int, np.ndarray]
) -> list[Species]:
    members: dict[tuple[str, int, int, float], list[int]] = {}
    for n, own in enumerate(found):
        neutral = round(float(model.valence[own.indices].sum()), 9)
        members.setdefault((own.formula, len(own.atoms), len(blocks.rows[n]), neutral), []).append(
            n
        )
    species = []
    for (formula, size, _, neutral), alike in members.items():
        polymer, units = found[alike[0]].dimensions > 0, size // len(Atoms(formula))
        if polymer:
            samples = blocks.polymer_levels(alike[0], model.atoms.pbc)
        else:
            samples = np.array([levels[n] for n in alike])
        species.append(Species(formula, alike, samples, neutral, size, units, polymer))
    return species


def _warn_of_shared_charges(chosen: dict[Species, range], charges: Any) -> None:
    if charges and len(chosen) > 1:
        warn(
            f"{' and '.join(own.formula for own in chosen)} have one Fermi level in this model, so "
            "they share their electrons by their levels, whatever charges says. To fix the filling "
            "of each, name one at a time in orbital."
        )


def _shape(
    model: RealSpaceModel, molecule: Molecule, rows: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return a few sums over an orbital that depend on its orientation, but not on its place."""
    owners = np.searchsorted(molecule.indices, model.orbitals.atoms[rows])
    places = (molecule.atoms.positions - molecule.centre)[owners]
    waves = np.array([[0.37, -0.53, 0.29], [0.61, 0.23, -0.43], [-0.19, 0.47, 0.59]])
    return vectors[:, 0] @ np.cos(places @ waves + 0.7 * model.orbitals.kinds[rows, None] + 0.4)


def _as_columns(
    size: int, rows: list[np.ndarray], vectors: list[np.ndarray], signs: np.ndarray
) -> sparse.csr_array:
    """Return the molecules' orbitals on the rows of the whole model."""
    stacked = sparse.block_diag([sign * own for sign, own in zip(signs, vectors)], format="csr")
    return sparse.csr_array(sparse.eye_array(size, format="csc")[:, np.concatenate(rows)] @ stacked)


def _orthogonalised(
    shifts: np.ndarray, h: np.ndarray, s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return shifts, Löwdin's S^−½·H·S^−½ of the whole crystal at each, and S itself.

    It is formed on a mesh of k-points, which grows until the terms at its rim have died away.
    """
    felt = np.abs(h).max(axis=(1, 2)) > _NOISE
    reach = np.abs(shifts[felt]).max(axis=0, initial=0)
    reach += reach > 0
    while True:
        size = tuple(2 * reach + 1)
        tables = np.zeros((2, *size, *h.shape[1:]))
        tables[(slice(None), *shifts[felt].T)] = h[felt], s[felt]
        h_k, s_k = np.fft.rfftn(tables, axes=(1, 2, 3))
        values, axes = np.linalg.eigh(s_k)
        if values.min() < 0.02:
            raise OverlapError(
                "The molecules' orbitals overlap so much that they are not independent. Check the "
                "structure, or raise scale if one molecule was cut in two."
            )
        root = axes / np.sqrt(values[..., None, :]) @ axes.conj().mT
        t = np.fft.irfftn(root @ h_k @ root, size, axes=(0, 1, 2)).reshape(-1, *h.shape[1:])
        cells = (np.indices(size).reshape(3, -1).T + reach) % size - reach
        alive = np.abs(t).max(axis=(1, 2)) > _WEAKEST / 10
        short = (np.abs(cells[alive]) == reach).any(axis=0) & (reach > 0)
        if not short.any():
            return cells, t, tables[1].reshape(t.shape)
        reach = np.where(short, 2 * reach, reach)


def _pairs(
    sites: list[Molecule],
    crystal: Atoms,
    starts: np.ndarray,
    shifts: np.ndarray,
    t: np.ndarray,
    overlaps: np.ndarray,
) -> list[Pair]:
    sizes = np.maximum.reduceat(np.maximum.reduceat(np.abs(t), starts[:-1], 1), starts[:-1], 2)
    first, second = np.indices(sizes.shape[1:])
    sizes *= (first < second) | ((first == second) & (shift_sign(shifts) > 0)[:, None, None])
    least = max(min(_WEAKEST, 1e-2 * sizes.max()), _NOISE)
    skeletons = [m.atoms.positions[m.atoms.numbers >= min(2, m.atoms.numbers.max())] for m in sites]
    pairs = []
    for cell, i, j in np.argwhere(sizes > least).tolist():
        block = cell, slice(*starts[i : i + 2]), slice(*starts[j : j + 2])
        step = shifts[cell] @ crystal.cell.array
        distance = float(np.linalg.norm(sites[j].centre + step - sites[i].centre))
        contact = float(cdist(skeletons[i], skeletons[j] + step).min())
        values = size_of(overlaps[block]), size_of(t[block]), t[block].copy()
        pairs.append(Pair(i, j, tuple(shifts[cell].tolist()), distance, contact, *values))
    return pairs


def _labelled(pair: Pair, label: str, sign: float) -> Pair:
    matrix = sign * pair.matrix
    overlap = float(sign * pair.overlap) if matrix.size == 1 else pair.overlap
    return replace(pair, label=label, matrix=matrix, t=size_of(matrix), overlap=overlap)


def _deviation(
    blocks: Blocks, vectors: sparse.csr_array, shifts: np.ndarray, t: np.ndarray, pbc: np.ndarray
) -> tuple[float, float]:
    """Return how far the bands lie from the full calculation's, a shift apart, and their width.

    They are compared at their top, their bottom and a point inside the zone, with those states of
    the crystal that the molecules' orbitals make up most of.
    """
    points = np.vstack([real_points(pbc), _INSIDE * pbc])
    bands = np.linalg.eigvalsh(np.tensordot(np.exp(2j * np.pi * points @ shifts.T), t, 1))
    errors = []
    for point in {int(bands[:, 0].argmin()), int(bands[:, -1].argmax()), len(points) - 1}:
        h, s = blocks.at(points[point])
        levels, states = solve(h, s)
        duals = vectors.T @ s
        parts = duals @ states
        weights = (parts.conj() * np.linalg.solve(duals @ vectors, parts)).real.sum(axis=0)
        errors.append(levels[np.sort(np.argsort(weights)[-vectors.shape[1] :])] - bands[point])
    return float(np.ptp(errors)), float(np.ptp(bands))


def _warn_of_mixing(deviation: float, width: float, wider: list[str]) -> None:
    if deviation > max(_TRUSTED * width, _NEGLIGIBLE):
        warn(
            f"These bands are {width:.3f} eV wide, and depart from the full calculation's by "
            f"{deviation:.3f} eV, since other orbitals mix in. Try orbital={wider} (--orbital "
            f"{' '.join(wider)}), which adds the nearest, or use the full calculation."
        )
