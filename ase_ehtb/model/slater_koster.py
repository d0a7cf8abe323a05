"""Build a model from two-centre integrals by pair of elements, after Slater and Koster."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms

from ase_ehtb.basis.harmonics import two_centre_blocks, two_centre_gradients
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.limits import check_memory
from ase_ehtb.model.builder import Builder
from ase_ehtb.model.gradients import Gradient, Weights
from ase_ehtb.model.hand_set import electrons_by_atom
from ase_ehtb.model.hoppings import Hoppings, PairBlocks
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.model.scale_free import ScaleFreeModel
from ase_ehtb.model.slater_koster_tables import Integral, Piece, Species
from ase_ehtb.structure.neighbors import Pairs, find_pairs

_BYTES_PER_TERM = 100
_STEP = 1e-5  # Å, for the slope of a user's function


@dataclass(frozen=True, eq=False)
class Bonds:
    """The pairs of atoms of two elements, and the integrals between their shells."""

    a: Species
    b: Species
    pairs: Pairs
    pieces: Mapping[tuple[int, int, int], list[Piece]]  # by (shell of a, shell of b, m)

    def integrals(self, i: int, j: int, step: float = 0.0) -> np.ndarray:
        """Return the bond-frame integrals (m, pair) between shell i of a and shell j of b.

        `step` lengthens every bond, and keeps each in the range that it was in.
        """
        la, lb, distances = self.a.l[i], self.b.l[j], self.pairs.distances
        values = np.zeros((min(la, lb) + 1, len(distances)))
        for m, row in enumerate(values):
            for piece in reversed(self.pieces.get((i, j, m), [])):  # at a joint, the nearer wins
                inside = piece.covers(distances)
                row[inside] = piece(distances[inside] + step)
        # The tables hold the integral with the lower l first; the other order has a parity.
        return values * (-1) ** (la + lb) if la > lb else values

    def slopes(self, i: int, j: int) -> np.ndarray:
        """Return the derivatives of `integrals` with respect to the distance."""
        return (self.integrals(i, j, _STEP) - self.integrals(i, j, -_STEP)) / (2 * _STEP)

    @cached_property
    def _complete(self) -> np.ndarray:
        return two_centre_blocks(self.a.l, self.b.l, self.pairs.vectors, self.integrals)

    @property
    def blocks(self) -> np.ndarray:
        """H (pair, orbital of a, orbital of b), for the orbitals that the model has."""
        return self._complete[:, self.a.kept][:, :, self.b.kept]

    def gradients(self, weights: np.ndarray) -> np.ndarray:
        """Return the derivative (pair, 3) of Σ weights·blocks with respect to each bond vector."""
        padded = np.zeros_like(self._complete)
        padded[:, self.a.kept[:, None] & self.b.kept] = weights.reshape(len(padded), -1)
        vectors = self.pairs.vectors
        return two_centre_gradients(
            self.a.l, self.b.l, vectors, self._complete, self.slopes, padded
        )


@dataclass(frozen=True, eq=False)
class TwoCentre(Builder):
    """The recipe of `SlaterKoster`. Rows go atom by atom, as s, s*, p, d, f."""

    species: Mapping[str, Species]
    integrals: Mapping[Integral, list[Piece]]
    electrons: Mapping[str, float]

    def _species_of(self, atoms: Atoms) -> list[Species]:
        if missing := sorted(atoms.symbols.species() - self.species.keys()):
            raise ParameterError(
                f"onsite has no entry for {', '.join(missing)}. Give its orbitals, as in "
                f"{{{missing[0]!r}: {{'s': 0.0}}}}, or {{{missing[0]!r}: {{}}}} for none."
            )
        return [self.species[symbol] for symbol in atoms.get_chemical_symbols()]

    def count_orbitals(self, atoms: Atoms) -> int:
        """Return the model's size, without building it."""
        return sum(len(own.levels) for own in self._species_of(atoms))

    def build(self, atoms: Atoms) -> ScaleFreeModel:
        """Return the model of `atoms`."""
        species = self._species_of(atoms)
        rows = [(atom, *level) for atom, own in enumerate(species) for level in own.levels]
        if not rows:
            raise ParameterError("onsite gives none of these atoms an orbital.")
        owners, kinds, energies = (np.array(column) for column in zip(*rows))
        orbitals = Orbitals(owners, kinds)
        groups = [PairBlocks(bonds.pairs, bonds.blocks, None) for bonds in self.pair_groups(atoms)]
        if self.integrals and not groups and (len(atoms) > 1 or atoms.pbc.any()):
            warn("No pair of atoms lies within the range of any hopping. Check the cutoffs.")
        return ScaleFreeModel(
            atoms,
            orbitals,
            electrons_by_atom(self.electrons, atoms, np.bincount(owners, minlength=len(atoms))),
            energies,
            Hoppings.from_blocks(len(rows), orbitals.first_rows(len(atoms)), groups),
            # A split or incomplete shell points along the Cartesian axes, not with the atoms.
            site_types=self.site_types(atoms) if all(s.is_spherical for s in {*species}) else None,
        )

    def gradient(self, atoms: Atoms, weights: Weights) -> Gradient:
        total, stop = Gradient.zero(len(atoms)), 0
        for bonds in self.pair_groups(atoms):
            own = weights.on_h[stop : (stop := stop + bonds.blocks.size)]
            total += Gradient.from_pairs(len(atoms), bonds.pairs, bonds.gradients(own))
        return total

    def pair_groups(self, atoms: Atoms) -> Iterator[Bonds]:
        """Yield the pairs of atoms that lie in the range of an integral, by their two elements."""
        symbols, labels = np.unique(atoms.get_chemical_symbols(), return_inverse=True)
        tables = {
            (a, b): self._pieces(symbols[a], symbols[b])
            for a, b in itertools.combinations_with_replacement(range(len(symbols)), 2)
        }
        ranges = {key: [*itertools.chain(*table.values())] for key, table in tables.items()}
        pairs = find_pairs(atoms, max([0.0, *(p.reach for own in ranges.values() for p in own)]))
        pairs = pairs.turned(labels[pairs.first] > labels[pairs.second])
        for (a, b), pieces in ranges.items():
            own = pairs.select((labels[pairs.first] == a) & (labels[pairs.second] == b))
            inside = np.any([piece.covers(own.distances) for piece in pieces], axis=0)
            if inside.any():
                left, right = self.species[symbols[a]], self.species[symbols[b]]
                check_memory(
                    float(inside.sum()) * len(left.kept) * len(right.kept) * _BYTES_PER_TERM,
                    f"The Hamiltonian of {len(atoms):,} atoms",
                    "Use fewer atoms, or a shorter cutoff.",
                )
                yield Bonds(left, right, own.select(inside), tables[a, b])

    def _pieces(self, first: str, second: str) -> dict[tuple[int, int, int], list[Piece]]:
        left, right = list(self.species[first].shells), list(self.species[second].shells)
        return {
            (left.index(key.left), right.index(key.right), key.m): pieces
            for key, pieces in self.integrals.items()
            if (key.first, key.second) == (first, second)
        }
