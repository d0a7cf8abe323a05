"""Which atom and orbital each row of H and S is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_ehtb.basis.harmonics import ORBITAL_NAMES
from ase_ehtb.basis.shells import Shell


@dataclass(frozen=True, eq=False)
class Orbitals:
    """The atomic orbitals of a model, in the order of its rows.

    `kinds` is l² + l + m, the value of pymatgen's `Orbital`. `radial` holds each orbital's
    Slater shell, where the model has real functions behind its rows.
    """

    atoms: np.ndarray  # (orbital,) atom indices
    kinds: np.ndarray  # (orbital,)
    radial: tuple[Shell, ...] | None = None
    correlated_l: np.ndarray | None = None  # (atom,) the l of `correlated`; by default the highest
    spinors: bool = False  # whether each orbital has two rows: spin up along z, then down

    def __len__(self) -> int:
        return len(self.atoms)

    @classmethod
    def from_shells(
        cls, shells: Sequence[Sequence[Shell]], correlated_l: np.ndarray | None = None
    ) -> "Orbitals":
        """Return every orbital of each atom's shells, atom by atom."""
        rows = [
            (atom, shell.l**2 + m, shell)
            for atom, own in enumerate(shells)
            for shell in own
            for m in range(2 * shell.l + 1)
        ]
        atoms, kinds, radial = zip(*rows)
        return cls(np.array(atoms), np.array(kinds), radial, correlated_l)

    def with_spin(self) -> "Orbitals":
        """Return the rows of spinors made of these orbitals."""
        radial = self.radial and tuple(shell for shell in self.radial for _ in range(2))
        return Orbitals(self.atoms.repeat(2), self.kinds.repeat(2), radial, self.correlated_l, True)

    @cached_property
    def spatial(self) -> "Orbitals":
        """The orbitals without their spin."""
        if not self.spinors:
            return self
        radial = self.radial and self.radial[::2]
        return Orbitals(self.atoms[::2], self.kinds[::2], radial, self.correlated_l)

    def spin_summed(self, values: np.ndarray, *axes: int) -> np.ndarray:
        """Add the two rows of each orbital along these axes, if there are two."""
        for axis in axes if self.spinors else ():
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], 2), axis)
        return values

    @cached_property
    def l(self) -> np.ndarray:
        """The angular momentum of each orbital."""
        return np.sqrt(self.kinds).astype(int)

    @cached_property
    def correlated(self) -> np.ndarray:
        """Whether each orbital is in its atom's shell on which Stoner's I and Hubbard's U act."""
        if (chosen := self.correlated_l) is None:
            chosen = np.zeros(self.atoms.max() + 1, int)
            np.maximum.at(chosen, self.atoms, self.l)
        return self.l == chosen[self.atoms]

    @cached_property
    def names(self) -> list[str]:
        """Names such as "dxy", led by n where it is known, as in "3dxy"."""
        if self.radial is None:
            return [ORBITAL_NAMES[kind] for kind in self.kinds]
        return [f"{s.n}{ORBITAL_NAMES[kind]}" for s, kind in zip(self.radial, self.kinds)]

    @cached_property
    def multiplets(self) -> dict[int, np.ndarray]:
        """The rows (set, row) of each set of orbitals that rotations mix, by its l.

        A complete shell in standard order is one set. Any other orbital, such as a lone pz,
        stands alone under l = 0.
        """
        if self.spinors:
            doubled = {l: 2 * rows[:, :1] for l, rows in self.spatial.multiplets.items()}
            return {l: first + np.arange(4 * l + 2) for l, first in doubled.items()}
        starts: dict[int, list[int]] = {}
        atoms, kinds, row = self.atoms.tolist(), self.kinds.tolist(), 0
        while row < len(kinds):
            l = int(kinds[row] ** 0.5)
            stop = row + 2 * l + 1
            if kinds[row:stop] != [*range(l * l, (l + 1) ** 2)] or len({*atoms[row:stop]}) > 1:
                l, stop = 0, row + 1
            starts.setdefault(l, []).append(row)
            row = stop
        return {l: np.add.outer(rows, np.arange(2 * l + 1)) for l, rows in starts.items()}

    def first_rows(self, natoms: int) -> np.ndarray:
        """Return each atom's first row, for models whose rows go atom by atom."""
        return np.searchsorted(self.atoms, np.arange(natoms))

    def images(self, permutation: np.ndarray) -> np.ndarray:
        """Return the row of the same orbital on atom `permutation[atom]`, for each row."""
        return self.first_rows(len(permutation))[permutation[self.atoms]] + self.places

    @cached_property
    def places(self) -> np.ndarray:
        """Each row's number among its atom's orbitals."""
        order = np.argsort(self.atoms, kind="stable")
        ranked = self.atoms[order]
        return (np.arange(len(self)) - np.searchsorted(ranked, ranked))[np.argsort(order)]

    @cached_property
    def partners(self) -> np.ndarray:
        """The rows (row, place) of each row's atom, in order; −1 where the atom has no more."""
        table = np.full((self.atoms.max() + 1, self.places.max() + 1), -1)
        table[self.atoms, self.places] = np.arange(len(self))
        return table[self.atoms]

    @property
    def identity(self) -> np.ndarray:
        """The unit matrix, in the form of `partners`."""
        return self.partners == np.arange(len(self))[:, None]
