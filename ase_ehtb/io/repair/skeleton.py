"""The bonds and the symmetry of a structure that lacks hydrogen."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from scipy.spatial import cKDTree

from ase_ehtb.io.repair.elements import NONMETALS, group, oxidation_states, valence
from ase_ehtb.structure.neighbors import BOND_SCALE, find_pairs
from ase_ehtb.structure.spacegroup import cell_operations, spglib_cell

_REACH = 4.0  # Å
_TO_METAL = 1.3  # of the sum of the covalent radii
_SOFTNESS = 0.37  # Å, over which a bond's valence falls by 1/e
_SYMPREC = 1e-3  # Å
_ALONGSIDE = 0.35  # Å; a metal this nearly as close to the next C binds the π bond


@dataclass(frozen=True, eq=False)
class Around:
    """The atoms near one atom, the nearest first."""

    atoms: np.ndarray
    vectors: np.ndarray  # (atom, 3) Å
    distances: np.ndarray

    def __len__(self) -> int:
        return len(self.atoms)

    def select(self, which: np.ndarray) -> "Around":
        """Return those that a mask or an index array picks."""
        return Around(self.atoms[which], self.vectors[which], self.distances[which])

    @property
    def directions(self) -> np.ndarray:
        """Unit vectors towards them."""
        return self.vectors / self.distances[:, None]


@dataclass(frozen=True, eq=False)
class Skeleton:
    """For each atom its surroundings, and the first atom that the symmetry makes it like."""

    symbols: list[str]
    near: list[Around]
    bonds: list[Around]  # covalent, between non-metals
    metals: list[Around]  # to which the atom gives a lone pair or a σ bond
    firsts: np.ndarray  # (atom,)
    turns: np.ndarray  # (atom, 3, 3), Cartesian, from the first to this one
    site_groups: dict[int, np.ndarray]  # for each first atom, the rotations that leave it in place

    @classmethod
    def of(cls, atoms: Atoms, types: np.ndarray) -> "Skeleton":
        """Survey a structure, in which atoms are alike only if their `types` are."""
        symbols, radii = atoms.get_chemical_symbols(), covalent_radii[atoms.numbers]
        near, nonmetal = _surroundings(atoms), np.isin(symbols, list(NONMETALS))
        ratios = [each.distances / (radii[each.atoms] + r) for each, r in zip(near, radii)]
        bonds = [
            each.select((ratio < BOND_SCALE) & nonmetal[each.atoms] & nonmetal[atom])
            for atom, (each, ratio) in enumerate(zip(near, ratios))
        ]
        metals = []
        for atom, (each, ratio) in enumerate(zip(near, ratios)):
            limit = BOND_SCALE if symbols[atom] == "C" else _TO_METAL
            close = each.select((ratio < limit) & ~nonmetal[each.atoms] & nonmetal[atom])
            # A metal that is nearer to the next atom is bound to that one.
            gaps = np.linalg.norm(close.vectors[:, None] - bonds[atom].vectors, axis=2)
            others = np.array([symbols[other] for other in bonds[atom].atoms], dtype=str)
            gaps -= _ALONGSIDE * ((others == "C") & (symbols[atom] == "C")) - 9 * (others == "H")
            metals.append(close.select(np.all(gaps > close.distances[:, None] - 0.1, axis=1)))
        return cls(symbols, near, bonds, metals, *_symmetry(atoms, types))

    def without_symmetry(self) -> "Skeleton":
        """Return the same skeleton with every atom on its own."""
        count = len(self.symbols)
        return replace(
            self,
            firsts=np.arange(count),
            turns=np.tile(np.eye(3), (count, 1, 1)),
            site_groups=dict.fromkeys(range(count), np.eye(3)[None]),
        )

    def names(self, around: Around) -> list[str]:
        """Return the elements of some neighbours."""
        return [self.symbols[atom] for atom in around.atoms]

    def partners(self, atom: int) -> Around:
        """Return the neighbours that fix the directions of an atom's other bonds."""
        bonds, metals = self.bonds[atom], self.metals[atom]
        directed = [self.symbols[atom] != "O" and group(name) > 2 for name in self.names(metals)]
        metals = metals.select(np.array(directed, dtype=bool))
        return Around(
            *(np.concatenate(p) for p in zip(vars(bonds).values(), vars(metals).values()))
        )

    def in_five_ring(self, atom: int) -> bool:
        """Tell whether an atom's first two bonds close a ring of five."""
        bonds = self.bonds[atom]
        heavy = bonds.select(np.array(self.names(bonds), dtype=str) != "H")
        ends = [v + self.bonds[a].vectors for a, v in zip(heavy.atoms, heavy.vectors)]
        if len(ends) < 2:
            return False
        first, second = (each[np.linalg.norm(each, axis=1) > 2.05] for each in ends[:2])
        gaps = np.linalg.norm(first[:, None] - second, axis=2)
        return bool(np.any((gaps > 1.25) & (gaps < 1.85)))

    def molecules(self) -> list[list[int]]:
        """Return the atoms of each covalently bonded piece."""
        seen: set[int] = set()
        found = []
        for start in range(len(self.symbols)):
            members = [] if start in seen else [start]
            seen.add(start)
            for atom in members:  # grows as it is read
                new = [
                    other for other in dict.fromkeys(self.bonds[atom].atoms) if other not in seen
                ]
                members += new
                seen.update(new)
            found += [members] * bool(members)
        return found

    def bond_strengths(self, charges: dict[str, float]) -> np.ndarray:
        """Return what each atom gets from metals and from the centres of oxoanions.

        Each of these shares its charge among its ligands, the near ones getting more (Pauling's
        rule). `charges` overrides the commonest charge of a metal.
        """
        radius = dict(zip(self.symbols, covalent_radii[Atoms(self.symbols).numbers]))
        ligands: list[list[tuple[int, float]]] = [[] for _ in self.symbols]
        for atom, name in enumerate(self.symbols):
            donors = self.metals[atom] if name != "H" else self.metals[atom].select(np.arange(0))
            for metal, distance in zip(donors.atoms, donors.distances):
                ligands[metal].append((atom, distance - radius[name]))
            if name in NONMETALS and name not in ("H", "C", "N", "O", "F"):
                bonds = self.bonds[atom]
                reaches = bonds.distances - [radius[other] for other in self.names(bonds)]
                ligands[atom] = list(zip(bonds.atoms, reaches))
        strengths = np.zeros(len(self.symbols))
        for name, each in zip(self.symbols, ligands):
            if not each:
                continue
            charge = charges.get(name, oxidation_states(name)[0])
            if name in NONMETALS and name != "P" and group(name) > 14:  # lone pairs stay behind
                charge = max(len(each), valence(name) - 2 * max(0, 4 - len(each)))
            atoms, reaches = zip(*each)
            weights = np.exp(-np.array(reaches) / _SOFTNESS)
            np.add.at(strengths, list(atoms), charge * weights / weights.sum())
        return strengths


def _surroundings(atoms: Atoms) -> list[Around]:
    pairs = find_pairs(atoms, _REACH)
    centres, distances = np.r_[pairs.first, pairs.second], np.tile(pairs.distances, 2)
    everything = Around(
        np.r_[pairs.second, pairs.first], np.r_[pairs.vectors, -pairs.vectors], distances
    )
    order = np.lexsort((everything.atoms, np.round(distances, 6), centres))
    ends = np.cumsum(np.bincount(centres, minlength=len(atoms)))
    return [everything.select(rows) for rows in np.split(order, ends[:-1])]


def _symmetry(
    atoms: Atoms, types: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """Return the first atom of each orbit, the rotations from it, and its site's rotations."""
    count = len(atoms)
    if not atoms.pbc.all():
        groups = dict.fromkeys(range(count), np.eye(3)[None])
        return np.arange(count), np.tile(np.eye(3), (count, 1, 1)), groups
    lattice, scaled, _ = cell = spglib_cell(atoms, types)
    rotations, translations = cell_operations(cell, atoms.pbc, _SYMPREC)
    cartesian = lattice.T @ rotations @ np.linalg.inv(lattice.T)
    tree = cKDTree(scaled % 1 % 1, boxsize=1)
    firsts, turns, groups = np.full(count, -1), np.zeros((count, 3, 3)), {}
    for atom in range(count):
        if firsts[atom] < 0:
            images = tree.query((rotations @ scaled[atom] + translations) % 1 % 1)[1]
            members, which = np.unique(images, return_index=True)
            firsts[members], turns[members] = atom, cartesian[which]
            own = np.flatnonzero(images == atom)
            groups[atom] = cartesian[own[np.unique(rotations[own], axis=0, return_index=True)[1]]]
    return firsts, turns, groups
