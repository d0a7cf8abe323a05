"""Build the extended-Hückel model: Slater overlaps and the Wolfsberg–Helmholz formula."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.caveats import Caveats, element_warnings
from ase_ehtb.basis.free_atoms import stoner_parameters
from ase_ehtb.basis.harmonics import two_centre_blocks, two_centre_gradients
from ase_ehtb.basis.interactions import (
    Hubbard,
    SpinOrbit,
    for_names,
    hubbard_values,
    reference_occupation,
    spin_orbit_values,
)
from ase_ehtb.basis.shells import Element
from ase_ehtb.basis.slater import overlap_range, shell_overlap_slopes, shell_overlaps
from ase_ehtb.basis.table import element_of
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.limits import check_memory
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Builder, Repulsion
from ase_ehtb.model.environment import (
    check_differentiable,
    crystal_fields,
    neighbour_potential,
    shift_gradient,
)
from ase_ehtb.model.gradients import Gradient, Weights
from ase_ehtb.model.hoppings import Hoppings, PairBlocks
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.model.spinors import SpinorModel
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.neighbors import Pairs, find_pairs
from ase_ehtb.structure.sites import site_names
from ase_ehtb.structure.vacuum import vacuum_notes

OVERLAP_TOLERANCE = 1e-8
_BYTES_PER_TERM = 60
_PAIRS_AT_ONCE = 8192  # keeps the work arrays in the cache
_SAMPLE = 512  # pairs, which show whether any distance repeats
_SHORTEST_BOND = 0.5  # Å


@dataclass(frozen=True)
class ExtendedHuckel(Builder):
    """The recipe that turns atoms into a model. `None` means the basis's own setting."""

    basis: Basis
    k_constant: float | None = None
    weighted: bool | None = None
    overlap: bool = True
    tolerance: float = OVERLAP_TOLERANCE
    hubbard: Hubbard = None
    soc: SpinOrbit = None
    real_atoms = True

    @property
    def name(self) -> str:
        return self.basis.name

    @property
    def variants(self) -> frozenset[str]:
        return self.basis.variants

    def _names(self, atoms: Atoms) -> list[str]:
        return site_names(atoms, self.variants)

    def caveats(self, atoms: Atoms) -> Caveats:
        own = self.basis.caveats(self._names(atoms), bool(atoms.pbc.any()))
        return replace(own, general=(*own.general, *vacuum_notes(atoms)))

    def needs_spin(self, atoms: Atoms) -> bool:
        return bool(hubbard_values(self.basis, set(self._names(atoms)), self.hubbard))

    def repulsion(self, atoms: Atoms, stoner: Mapping[str, float] | None) -> Repulsion:
        names, basis = self._names(atoms), self.basis
        own = {n: i for n in set(names) if (i := basis.correlated_shell(n).stoner) is not None}
        own |= for_names(stoner or {}, set(names))
        hubbard = hubbard_values(basis, set(names), self.hubbard)
        counts = {name: reference_occupation(basis, name) for name in hubbard}
        return Repulsion(
            np.array([own.get(n, i) for n, i in zip(names, stoner_parameters(atoms, None))]),
            *(np.array([table.get(name, 0.0) for name in names]) for table in (hubbard, counts)),
        )

    def couplings(self, atoms: Atoms) -> dict[str, dict[int, float]] | None:
        return spin_orbit_values(self.basis, set(self._names(atoms)), self.soc)

    def count_orbitals(self, atoms: Atoms) -> int:
        """Return the model's size, without building it."""
        count = sum(self.basis[name].size * n for name, n in Counter(self._names(atoms)).items())
        return count if self.couplings(atoms) is None else 2 * count

    def build(self, atoms: Atoms) -> RealSpaceModel:
        """Return the model of `atoms`."""
        couplings, model = self.couplings(atoms), self._build_spatial(atoms)
        self._warn_of_interactions(atoms)
        if couplings is None:
            return model
        return SpinorModel.coupled(model, [couplings[name] for name in self._names(atoms)])

    def _build_spatial(self, atoms: Atoms) -> RealSpaceModel:
        elements = [self.basis[name] for name in self._names(atoms)]
        self._warn_of_notes(atoms)
        orbitals = self._orbitals(atoms)
        shifts = neighbour_potential(self.basis, atoms, orbitals)
        onsite = np.array([shell.hii for shell in orbitals.radial or ()], float)
        groups: list[PairBlocks] = []
        if shifts is not None:
            onsite += shifts.shifts[0]
            groups += crystal_fields(shifts, self.overlap)
        for a, b, pairs in self.pair_groups(atoms):
            s = overlap_blocks(a, b, pairs)
            h = s * self.factors(a, b)
            if shifts is not None:
                h += shifts.between(s, *_rows(orbitals, pairs, s))
            groups.append(PairBlocks(pairs, h, s if self.overlap else None))
        return RealSpaceModel(
            atoms,
            orbitals,
            np.array([element.valence_electrons for element in elements], float),
            onsite,
            Hoppings.from_blocks(len(orbitals), orbitals.first_rows(len(atoms)), groups),
            site_types=self.site_types(atoms),
        )

    def _orbitals(self, atoms: Atoms) -> Orbitals:
        names = self._names(atoms)
        correlated = {name: self.basis.correlated_shell(name).l for name in set(names)}
        shells = [self.basis[name].shells for name in names]
        return Orbitals.from_shells(shells, np.array([correlated[name] for name in names]))

    def gradient(self, atoms: Atoms, weights: Weights) -> Gradient:
        check_differentiable(self.basis, atoms)
        if self.couplings(atoms) is not None:  # both spins have the same entries
            on_h, on_s = (w.reshape(2, -1).sum(axis=0) for w in (weights.on_h, weights.on_s))
            weights = Weights(on_h, on_s, weights.on_site.reshape(-1, 2).sum(axis=1))
        orbitals, total, stop = self._orbitals(atoms), Gradient.zero(len(atoms)), 0
        shifts, gross = neighbour_potential(self.basis, atoms, orbitals), weights.on_site.copy()
        for a, b, pairs in self.pair_groups(atoms):
            s = overlap_blocks(a, b, pairs)
            terms = slice(stop, stop := stop + s.size)
            on_h, on_s = (w[terms].reshape(s.shape) for w in (weights.on_h, weights.on_s))
            on_s = on_s + on_h * self.factors(a, b)
            if shifts is not None:  # a shift's weight is its orbital's gross population
                ends = _rows(orbitals, pairs, s)
                on_s += shifts.between(on_h, *ends)
                for axis, rows in zip((2, 1), ends):
                    np.add.at(gross, rows, (on_h * s).sum(axis=axis) / 2)
            total += Gradient.from_pairs(len(atoms), pairs, _overlap_slopes(a, b, pairs, s, on_s))
        return (
            total if shifts is None else total + shift_gradient(self.basis, atoms, orbitals, gross)
        )

    def to_slater(self, model: Model, k: np.ndarray, vector: np.ndarray) -> np.ndarray:
        if self.overlap:
            return vector
        # Without S, the rows are Löwdin's orbitals.
        values, axes = np.linalg.eigh(replace(self, overlap=True).build(model.atoms).matrices(k)[1])
        return axes / np.sqrt(values) @ (axes.conj().T @ vector)

    def least_entries(self, atoms: Atoms) -> tuple[float, float]:
        """An evenly filled crystal has the fewest. The band spans the atoms of a slice."""
        if not atoms.pbc.all():
            return super().least_entries(atoms)
        kinds = [(self.basis[name], n) for name, n in Counter(self._names(atoms)).items()]
        entries = band = 0.0
        for (a, na), (b, nb) in itertools.product(kinds, repeat=2):
            reach, full = overlap_range(a, b, self.tolerance), na * a.size * nb * b.size
            entries += full * (reach / atoms.cell.lengths()).clip(max=1).prod()  # a cube in reach
            band += full * min(1, reach / atoms.cell.lengths().sum())
        return entries, band

    def pair_groups(self, atoms: Atoms) -> Iterator[tuple[Element, Element, Pairs]]:
        """Yield the pairs of atoms whose overlap passes the tolerance, by their two elements."""
        types, names = self.site_types(atoms), self._names(atoms)
        present = {z: self.basis[names[i]] for z, i in _first_of_each(types)}
        ranges = {
            (za, zb): overlap_range(present[za], present[zb], self.tolerance)
            for za, zb in itertools.combinations_with_replacement(present, 2)
        }
        pairs = find_pairs(atoms, max(ranges.values()))
        _warn_of_contacts(atoms, pairs)
        pairs = pairs.turned(types[pairs.first] > types[pairs.second])
        first, second = types[pairs.first], types[pairs.second]
        chosen = {
            (za, zb): np.flatnonzero((first == za) & (second == zb) & (pairs.distances <= reach))
            for (za, zb), reach in ranges.items()
        }
        terms = sum(
            len(rows) * present[a].size * present[b].size for (a, b), rows in chosen.items()
        )
        check_memory(
            terms * _BYTES_PER_TERM,
            f"The Hamiltonian of {len(atoms):,} atoms",
            "Use fewer atoms, or raise overlap_tolerance.",
        )
        for (za, zb), rows in chosen.items():
            for start in range(0, len(rows), _PAIRS_AT_ONCE):
                yield present[za], present[zb], pairs.select(rows[start : start + _PAIRS_AT_ONCE])

    def factors(self, a: Element, b: Element) -> np.ndarray:
        """Return Hij/Sij = K′·(Hii + Hjj)/2."""
        (ha, ka), (hb, kb) = self._levels(a), self._levels(b)
        k, total = (ka[:, None] + kb) / 2, ha[:, None] + hb
        if self.basis.weighted if self.weighted is None else self.weighted:
            if max(ha.max(), hb.max()) >= 0:
                raise ParameterError(
                    "The weighted formula needs every hii_eV to be negative. Correct the sign "
                    "in the parameters, or use weighted=False."
                )
            square = ((ha[:, None] - hb) / total) ** 2
            k = k + square + square**2 * (1 - k)
        return k * total / 2

    def _levels(self, element: Element) -> np.ndarray:
        """Return Hii and K for each orbital."""
        rows = []
        for shell in element.shells:
            choices = (self.k_constant, shell.k_constant, self.basis.k_constant)
            rows += [(shell.hii, next(k for k in choices if k is not None))] * (2 * shell.l + 1)
        return np.array(rows).T

    def _warn_of_interactions(self, atoms: Atoms) -> None:
        elements = [self.basis[name] for name in set(self._names(atoms))]
        fitted = any(element.follows_neighbours for element in elements)
        if self.soc and fitted and all(s.soc is None for e in elements for s in e.shells):
            warn(
                f"{self.name!r} was fitted without spin–orbit coupling, which is absorbed in its "
                "gaps. With soc it counts twice: trust the splittings, not the gap."
            )
        if self.hubbard and not self.needs_spin(atoms):
            warn(
                f"hubbard gives no U for any atom of {formula_of(atoms)}, so it changes nothing. "
                "To set one, name the element, as in hubbard={'Ni': 6.2} or --hubbard Ni=6.2."
            )
        named = isinstance(self.soc, Mapping) and self.soc
        if named and not for_names(named, set(self._names(atoms))):
            warn(
                f"soc names no element of {formula_of(atoms)}, so its values change nothing. "
                "soc=True (--soc) gives every element its usual ξ."
            )
        d_metals = all(21 <= z <= 30 or 39 <= z <= 48 or 72 <= z <= 80 for z in atoms.numbers)
        if self.hubbard is True and d_metals and atoms.pbc.all() and self.needs_spin(atoms):
            warn(
                f"The usual U were made for oxides, and are far too large for {formula_of(atoms)}. "
                "For a magnetic metal, use spinpol=True (--spinpol) in place of hubbard."
            )

    def _warn_of_notes(self, atoms: Atoms) -> None:
        elements = {element_of(name): self.basis[name] for name in sorted(set(self._names(atoms)))}
        for message in element_warnings(self.name, elements, atoms.symbols.formula.count()):
            warn(message)


def overlap_blocks(a: Element, b: Element, pairs: Pairs) -> np.ndarray:
    """Return S (pair, orbital of a, orbital of b)."""
    distances, which = pairs.distances, np.arange(len(pairs))
    # Symmetry repeats most distances, but for their last digits.
    rounded = distances.round(12)
    if len(np.unique(rounded[:_SAMPLE])) < len(rounded[:_SAMPLE]):
        _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
        distances = distances[first]
    return two_centre_blocks(
        [shell.l for shell in a.shells],
        [shell.l for shell in b.shells],
        pairs.vectors,
        lambda i, j: shell_overlaps(a.shells[i], b.shells[j], distances).take(which, axis=1),
    )


def _overlap_slopes(
    a: Element, b: Element, pairs: Pairs, s: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the derivative (pair, 3) of Σ weights·S with respect to each pair's vector."""
    return two_centre_gradients(
        [shell.l for shell in a.shells],
        [shell.l for shell in b.shells],
        pairs.vectors,
        s,
        lambda i, j: shell_overlap_slopes(a.shells[i], b.shells[j], pairs.distances),
        weights,
    )


def _rows(orbitals: Orbitals, pairs: Pairs, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (pair, orbital) of the atoms at each end."""
    left, right = (
        np.searchsorted(orbitals.atoms, end)[:, None] for end in (pairs.first, pairs.second)
    )
    return left + np.arange(blocks.shape[1]), right + np.arange(blocks.shape[2])


def _first_of_each(numbers: np.ndarray) -> Iterator[tuple[int, int]]:
    return zip(*(array.tolist() for array in np.unique(numbers, return_index=True)))


def _warn_of_contacts(atoms: Atoms, pairs: Pairs) -> None:
    if len(pairs) and pairs.distances.min() < _SHORTEST_BOND - 1e-9:
        worst = pairs.distances.argmin()
        i, j = pairs.first[worst], pairs.second[worst]
        warn(
            f"Atoms {i} ({atoms.symbols[i]}) and {j} ({atoms.symbols[j]}) are only "
            f"{pairs.distances[worst]:.2f} Å apart, less than any bond. Check the structure."
        )
