"""What a disordered crystal leaves open: pieces that come or go whole, and the rules among them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.checks import shortest_contact
from ase_ehtb.io.cif.crystal import SAME_PLACE, Crystal
from ase_ehtb.io.cif.sites import Site, name_list
from ase_ehtb.io.occupancy import OCCUPANCY_TOLERANCE
from ase_ehtb.io.repair.elements import NONMETALS, group
from ase_ehtb.structure.neighbors import BOND_SCALE, find_pairs

WHOLE = 0.03  # occupancies that add up to within this of a whole number mean that number
_FILLED = 1 - OCCUPANCY_TOLERANCE - 1e-9
_OVERFULL = 1.05
_REACH = 3.6  # Å; no rule links atoms that are further apart
_SAME_SHARE = 0.02
_TIGHT = np.cos(np.radians(80))  # two bonds of one light atom enclose a wider angle

Shift = tuple[int, int, int]
Image = tuple[int, Shift]  # an atom or a piece, and its cell
_HOME: Shift = (0, 0, 0)


@dataclass(frozen=True, eq=False)
class Piece:
    """An atom, group or molecule that is either there or not."""

    atoms: np.ndarray
    shifts: np.ndarray  # (atom, 3), the cells in which its atoms make it whole
    share: float
    kind: int  # equal for pieces that the symmetry makes alike


@dataclass(frozen=True)
class Rule:
    """Limits on a sum over the pieces that are there. It holds in every cell."""

    terms: tuple[tuple[Image, float], ...]
    low: float
    high: float
    is_bond: bool = False  # whether it keeps an atom's bonds, as against keeping rivals apart


@dataclass(frozen=True, eq=False)
class Alternatives:
    """A crystal with all its partly occupied positions, and how to choose among them."""

    crystal: Crystal
    shares: np.ndarray  # (atom,) occupancies
    fixed: np.ndarray  # (atom,) whether it is always there
    pieces: list[Piece]
    rivals: list[set[Image]]  # for each piece, those that it excludes
    rules: list[Rule]

    @property
    def kinds(self) -> np.ndarray:
        """The kind of each piece."""
        return np.array([piece.kind for piece in self.pieces], dtype=int)

    def contents(self) -> dict[str, float]:
        """Return the average amount of each element in the cell."""
        amounts: dict[str, float] = defaultdict(float)
        for atom, share in enumerate(self.shares.tolist()):
            amounts[self.crystal.site(atom).element] += share
        return dict(amounts)


@dataclass(frozen=True, eq=False)
class _Near:
    atom: int
    shift: Shift
    vector: np.ndarray
    distance: float
    ratio: float  # of the distance to the sum of the covalent radii

    @property
    def image(self) -> Image:
        return self.atom, self.shift


def _plus(a: Shift, b: Shift, sign: int = 1) -> Shift:
    return a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2]


def find_alternatives(crystal: Crystal) -> Alternatives:
    """Work out from distances, occupancies and the file's disorder groups what goes with what."""
    crystal, shares, fixed, shared = _shared_places(crystal)
    survey = _Survey(crystal, shares, fixed, shared)
    members, ties = survey.join()
    for each in members:  # a piece that the symmetry splits six ways has 1/6, and not 0.17
        atoms = [atom for atom, _ in each]
        others = [other for atom in atoms for other, _ in survey.clashes[atom]]
        if np.isin(crystal.owners[others], crystal.owners[atoms]).any():
            exact = 1 / np.rint(1 / shares[atoms])
            rounded = np.abs(shares[atoms] - exact) <= np.minimum(0.0051, 0.045 * exact)
            shares[atoms] = np.where(rounded, exact, shares[atoms])
    home = {atom: (index, shift) for index, each in enumerate(members) for atom, shift in each}

    def piece_of(image: Image, origin: Shift = _HOME) -> Image:
        index, offset = home[image[0]]
        return index, _plus(_plus(image[1], origin), offset, -1)

    rivals = [
        {piece_of(other, shift) for atom, shift in each for other in survey.clashes[atom]}
        - {(index, _HOME)}
        for index, each in enumerate(members)
    ]
    pieces = _pieces(crystal, shares, members)
    _part_rivals(crystal, pieces, rivals)
    rules = [*_exclusions(pieces, rivals)]
    rules += [Rule(((piece_of(a), 1), (piece_of(b), -1)), 0, 0) for a, b in ties]
    for terms, low, high in survey.valences():
        rules.append(Rule(tuple((piece_of(image), n) for image, n in terms), low, high, True))
    return Alternatives(crystal, shares, fixed, pieces, rivals, list(dict.fromkeys(rules)))


def _shared_places(crystal: Crystal) -> tuple[Crystal, np.ndarray, np.ndarray, np.ndarray]:
    """Merge repeats such as Fe2+ and Fe3+; return occupancies, and who is fixed and who shares."""
    sites = [crystal.site(atom) for atom in range(len(crystal.owners))]
    shares = np.array([site.occupancy for site in sites])
    keep, totals, shared = shares > 0, shares.copy(), np.zeros(len(sites), dtype=bool)
    pairs = sorted({(min(i, j), max(i, j)) for i, j, _ in zip(*crystal.pairs(SAME_PLACE))})
    for i, j in pairs:
        totals[[i, j]] += sites[j].occupancy, sites[i].occupancy
        a, b = sites[i], sites[j]
        if not (keep[i] and keep[j]):
            continue
        if (a.element, a.hydrogens, a.part) == (b.element, b.hydrogens, b.part):
            shares[i], keep[j] = shares[i] + shares[j], False
        else:
            shared[[i, j]] = True
    if (over := np.flatnonzero(totals > _OVERFULL)).size:
        names = dict.fromkeys(f"{sites[atom].label} ({totals[atom]:.3g})" for atom in over)
        raise StructureError(
            f"The occupancies of one position add up to more than 1 at {name_list(names)}. "
            "Correct them."
        )
    thirds = np.isclose(shares, 0.33) & np.isclose(totals, 0.99)
    shares /= np.where((totals >= _FILLED) | thirds, totals, 1)
    fixed = ~shared & (np.array([site.is_full for site in sites]) | (shares >= _FILLED))
    return crystal.subset(keep), np.where(fixed, 1.0, shares)[keep], fixed[keep], shared[keep]


def _radii(a: str, b: str) -> float:
    return float(covalent_radii[atomic_numbers[a]] + covalent_radii[atomic_numbers[b]])


def _overlap(a: str, b: str, distance: float) -> bool:
    """Tell whether two atoms cannot both be there, whatever their occupancies."""
    scale = 0.62 if max(atomic_numbers[a], atomic_numbers[b]) > 90 else 0.7  # uranyl
    return distance < max(shortest_contact(a, b), scale * _radii(a, b))


def _unlikely(a: str, b: str, distance: float) -> bool:
    """Tell whether a distance is neither a bond nor a contact."""
    pair, light = {a, b}, {"C", "N", "O", "F"}
    if "H" in pair or "Be" in pair:
        return pair == {"H"} and distance < 1.2
    if pair <= {"O", "F"}:
        return distance < 1.9
    if pair <= light:
        return 1.75 < distance < 2.0
    if pair <= NONMETALS:
        return distance < (2.6 if pair == {"Cl"} else 0 if pair & light else 0.88 * _radii(a, b))
    if not pair & NONMETALS:
        return distance < (2.0 if "Li" in pair else 2.2)
    return min(group(a), group(b)) <= 2 and distance < 0.8 * _radii(a, b)


def _rival_parts(a: Site, b: Site) -> bool:
    return bool(a.part and b.part and a.part[0] == b.part[0] and a.part != b.part)


class _Survey:
    """The surroundings of the partly occupied positions."""

    def __init__(
        self, crystal: Crystal, shares: np.ndarray, fixed: np.ndarray, shared: np.ndarray
    ) -> None:
        self.cell, self.shares, self.fixed, self.shared = crystal.cell, shares, fixed, shared
        self.sites = [crystal.site(atom) for atom in range(len(shares))]
        self.open: list[int] = np.flatnonzero(~fixed).tolist()
        self.near: list[list[_Near]] = [[] for _ in shares]  # two fixed atoms are left out
        pairs = find_pairs(crystal.atoms(), _REACH)
        pairs = pairs.select(~(fixed[pairs.first] & fixed[pairs.second]))
        for each in (pairs, pairs.turned(np.ones(len(pairs), dtype=bool))):
            columns = (each.first, each.second, each.shifts, each.distances)
            for vector, i, j, shift, d in zip(each.vectors, *(c.tolist() for c in columns)):
                ratio = d / _radii(self.sites[i].element, self.sites[j].element)
                self.near[i].append(_Near(j, tuple(shift), vector, d, ratio))
        self.clashes: dict[int, set[Image]] = {
            atom: {n.image for n in self.near[atom] if self._clash(atom, n)} for atom in self.open
        }
        for a, b, _ in self._branches():
            tight = a.vector @ b.vector > _TIGHT * a.distance * b.distance
            if tight and self._exclusive(a.atom, b.atom, a.vector - b.vector):
                self.clashes[a.atom].add((b.atom, _plus(b.shift, a.shift, -1)))

    def _as_listed(self, i: int, j: int, vector: np.ndarray) -> bool:
        """Tell whether two atoms lie as their rows do, which list a molecule in one piece."""
        a, b = self.sites[i], self.sites[j]
        assert a.position is not None and b.position is not None
        listed = np.linalg.norm((a.position - b.position) @ self.cell)
        return a is not b and bool(abs(listed - np.linalg.norm(vector)) < 0.005)

    def _exclusive(self, i: int, j: int, vector: np.ndarray) -> bool:
        """Tell whether the file lets two atoms be alternatives."""
        a, b = self.sites[i], self.sites[j]
        together = a.part and a.part == b.part and self._as_listed(i, j, vector)
        return not together and self.shares[i] + self.shares[j] <= _OVERFULL

    def _clash(self, atom: int, other: _Near) -> bool:
        a, b, distance = self.sites[atom], self.sites[other.atom], other.distance
        if self.fixed[other.atom]:
            return False
        if _overlap(a.element, b.element, distance):
            return True
        apart = _unlikely(a.element, b.element, distance) or (
            _rival_parts(a, b) and other.ratio < BOND_SCALE and {a.element, b.element} <= NONMETALS
        )
        return apart and self._exclusive(atom, other.atom, other.vector)

    def _bonds(self, atom: int) -> list[_Near]:
        """Return an atom's covalent bonds to atoms that may be there with it."""
        if self.sites[atom].element not in NONMETALS:
            return []
        return [
            other
            for other in self.near[atom]
            if 0.6 < other.ratio < BOND_SCALE
            and self.sites[other.atom].element in NONMETALS
            and other.image not in self.clashes.get(atom, ())
        ]

    def _branches(self) -> Iterator[tuple[_Near, _Near, bool]]:
        """Yield each two open atoms on one fixed atom, and whether its branches' shares differ."""
        for centre in np.flatnonzero(self.fixed).tolist():
            bonds = self._bonds(centre) if self.sites[centre].element != "B" else []  # cages
            shares = [self.shares[b.atom] for b in bonds if not self.shared[b.atom]]
            differ = len(shares) == len(bonds) > 0 and bool(np.ptp(shares) > 2 * _SAME_SHARE)
            yield from ((a, b, differ) for a in bonds for b in bonds if a is not b)

    def _links(self) -> Iterator[tuple[tuple[bool, float], int, Image]]:
        """Yield the pairs of atoms that seem to belong together, each with how doubtful that is."""

        def alike(i: int, j: int) -> bool:
            same_part = self.sites[i].part == self.sites[j].part
            return same_part and abs(self.shares[i] - self.shares[j]) <= _SAME_SHARE

        for i in self.open:
            for other in self._bonds(i):
                j, a, b = other.atom, self.sites[i], self.sites[other.atom]
                if self.fixed[j] or not alike(i, j):
                    continue
                # Neighbours in an alloy have equal occupancies too, and are independent.
                alloy = self.shared[i] and self.shared[j] and not a.part
                if not alloy and {a.element, b.element} != {"H"}:
                    rank = not self._as_listed(i, j, other.vector), abs(other.ratio - 0.97)
                    yield rank, i, other.image
        for first, second, told_apart in self._branches():
            i, j = first.atom, second.atom
            if (self.sites[i].part or told_apart) and alike(i, j):
                rank = not self._as_listed(i, j, first.vector - second.vector), 1.0
                yield rank, i, (j, _plus(second.shift, first.shift, -1))
        # A group may lie in several bits. Unnamed, a conformer is known by its occupancy.
        for i in self.open:
            organic = self.sites[i].element in ("C", "H") and abs(self.shares[i] - 0.5) > 0.02
            named = self.sites[i].part
            for other in self.near[i] if named or (organic and not self.shared[i]) else ():
                j = other.atom
                free = not self.fixed[j] and (named or not self.shared[j])
                if free and alike(i, j) and self._as_listed(i, j, other.vector):
                    yield (False, 1 + other.distance), i, other.image

    def join(self) -> tuple[list[list[Image]], list[tuple[Image, Image]]]:
        """Return the atoms of each piece, and the bonds that run on into another of its copies."""
        bits: dict[int, dict[int, Shift]] = {atom: {atom: _HOME} for atom in self.open}
        ties = []
        for _, i, (j, shift) in sorted(self._links()):
            large, small = bits[i], bits[j]
            step = _plus(_plus(large[i], shift), small[j], -1)
            if large is small:
                ties += [((i, _HOME), (j, shift))] * (step != _HOME)
                continue
            if len(large) < len(small):
                large, small, step = small, large, _plus(_HOME, step, -1)
            moved = {atom: _plus(offset, step) for atom, offset in small.items()}
            if not any(
                large.get(other) == _plus(offset, away)
                for atom, offset in moved.items()
                for other, away in self.clashes[atom]
            ):
                large |= moved
                bits |= dict.fromkeys(moved, large)
        return [sorted(bit.items()) for atom, bit in bits.items() if atom == min(bit)], ties

    def valences(self) -> Iterator[tuple[list[tuple[Image, float]], float, float]]:
        """Yield the rules that keep each atom's bonds, as the two H of each O in ice."""
        for atom, site in enumerate(self.sites):
            bonds = self._bonds(atom)
            terms = [(other.image, 1.0) for other in bonds]
            if self.fixed[atom]:
                total = sum(self.shares[other.atom] for other in bonds)
                if bonds and site.element != "H":
                    yield terms, np.floor(total + WHOLE), np.ceil(total - WHOLE)
                continue
            here = (atom, _HOME)
            if site.element == "H" and bonds and not any(self.fixed[b.atom] for b in bonds):
                yield [(here, 1.0), *((image, -1.0) for image, _ in terms)], -np.inf, 0
            if any(
                self.fixed[other.atom]
                and other.distance < shortest_contact(site.element, self.sites[other.atom].element)
                for other in self.near[atom]
            ):
                yield [(here, 1.0)], 0, 0


def _pieces(crystal: Crystal, shares: np.ndarray, members: list[list[Image]]) -> list[Piece]:
    kinds: dict[tuple, int] = {}
    pieces, symmetric = [], max(crystal.orbit_sizes) > 1
    for each in members:
        atoms = np.array([atom for atom, _ in each])
        share = float(shares[atoms].mean())
        names = crystal.owners[atoms] if symmetric else [crystal.site(a).element for a in atoms]
        kind = kinds.setdefault((round(share, 4), *sorted(names)), len(kinds))
        pieces.append(Piece(atoms, np.array([shift for _, shift in each]), share, kind))
    return pieces


def _part_rivals(crystal: Crystal, pieces: list[Piece], rivals: list[set[Image]]) -> None:
    """Groups of a named assembly exclude each other even where they do not touch."""
    sites = [crystal.site(piece.atoms[0]) for piece in pieces]
    named = [index for index, site in enumerate(sites) if site.part and site.part[0]]
    centres = {i: (crystal.positions[pieces[i].atoms] + pieces[i].shifts).mean(0) for i in named}
    found: list[tuple] = []
    for index in named:
        met = {sites[other].part for other, _ in rivals[index]}
        options = defaultdict(list)
        for other in named:
            if _rival_parts(sites[index], sites[other]) and sites[other].part not in met:
                shift = np.rint(centres[index] - centres[other])
                gap = np.linalg.norm((centres[other] + shift - centres[index]) @ crystal.cell)
                if pieces[index].share + pieces[other].share <= _OVERFULL:
                    options[sites[other].part].append((gap, other, tuple(map(int, shift))))
        found += [(index, *min(each)[1:]) for each in options.values()]
    for index, other, shift in found:
        rivals[index].add((other, shift))
        rivals[other].add((index, _plus(_HOME, shift, -1)))


def _exclusions(pieces: list[Piece], rivals: list[set[Image]]) -> Iterator[Rule]:
    """Yield "at most one" for sets of mutual rivals, and "one" where their occupancies say so."""
    done: list[set[Image]] = [set() for _ in pieces]
    for index in range(len(pieces)):
        ordered = sorted(rivals[index], key=lambda image: (-pieces[image[0]].share, image))
        for seed in ordered:
            if seed in done[index]:
                continue
            clique = [(index, _HOME), seed]
            for other, shift in ordered:
                if all((other, _plus(shift, at, -1)) in rivals[each] for each, at in clique):
                    clique.append((other, shift))
            for each, at in clique:
                done[each] |= {(other, _plus(shift, at, -1)) for other, shift in clique}
            total = sum(pieces[each].share for each, _ in clique)
            # Along a path of sites, as in an ionic conductor, a sum of 1 is chance.
            alone = all(len(rivals[each]) == len(clique) - 1 for each, _ in clique)
            filled = total >= _FILLED and (alone or len(pieces[index].atoms) > 1)
            yield Rule(tuple((image, 1.0) for image in sorted(clique)), int(filled), 1)
