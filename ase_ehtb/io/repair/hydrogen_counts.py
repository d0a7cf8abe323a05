"""How many H each atom lacks: the likeliest Lewis structure that has the formula's number."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.sites import name_list
from ase_ehtb.io.repair.elements import NONMETALS, has_one_charge, oxidation_states, valence
from ase_ehtb.io.repair.evidence import State, atom_states, bond_costs
from ase_ehtb.io.repair.program import Program
from ase_ehtb.io.repair.skeleton import Skeleton

_CLEAR = 0.6  # by this much the best answer must beat the next
_CLEAR_UNCHECKED = 1.4  # the same where neither a formula nor neutrality can check it
_STRAINED = 7.5  # the most that the formula may cost for each atom at which it overrules geometry
_STATED = 8.0  # the cost of going against what the file says of an atom or a molecule
_SHARED_PROTON = 2.6  # Å; two O that are closer than this hold one H between them
_MOST_UNSYMMETRIC = 600  # atoms
_WAY_OUT = (
    "State the number of H on each in _atom_site_attached_hydrogens, or add their H to the file."
)


@dataclass(frozen=True, eq=False)
class Wanted:
    """What a file says of its hydrogen."""

    labels: Sequence[str]
    stated: np.ndarray  # (atom,) H on each atom, or 0 where nothing is said
    total: tuple[int, int] | None  # the fewest and the most H that the cell may have
    moieties: Sequence[Mapping[str, float]] = ()  # formulas of the molecules and ions
    charge: float = 0.0
    exactly: np.ndarray | None = None  # (atom,) the H to add, where a table of bonds says so


@dataclass(frozen=True, eq=False)
class Counts:
    """The H to add to each atom, and the π bonds that it then has."""

    added: np.ndarray
    pi: np.ndarray
    cost: float
    overruled: Sequence[str] = ()  # atoms whose geometry alone points to another number


def count_hydrogens(skeleton: Skeleton, wanted: Wanted) -> Counts:
    """Return the numbers of H, or raise `StructureError` with the atoms that are in doubt."""
    problem = _Lewis(skeleton, wanted, skeleton.firsts)
    free = problem.solve(total=False)
    assert free is not None  # every atom can stay as it is
    if wanted.exactly is not None:
        return replace(free, added=wanted.exactly)
    if wanted.total is None:
        return _without_formula(problem, free)
    best = problem.solve()
    if _strained(problem, best, free) and len(set(problem.orbits)) < len(free.added):
        best = _unsymmetric(problem, best, free)
    present = skeleton.symbols.count("H")
    if best is None or _strained(problem, best, free):
        doubtful = problem.names(problem.solve(total=False, unlike=free) or best or free, free)
        raise StructureError(
            f"Hydrogen cannot be added: the formula has {wanted.total[0]} H in the cell, but the "
            f"bond lengths and angles call for {present + free.added.sum()}. "
            + (f"The least certain atoms are {name_list(doubtful)}. " if doubtful else "")
            + "Check the formula and the coordinates; H on metals, on a lone B or on disordered "
            "solvent must be added to the file."
        )
    if best.added.any():
        problem.check_clear(best, problem.solve(unlike=best), _CLEAR, "the formula")
    carbons = np.where(np.array(skeleton.symbols) == "C", free.added, best.added)
    return replace(best, overruled=problem.names(best, replace(free, added=carbons)))


def _strained(problem: "_Lewis", best: Counts | None, free: Counts) -> bool:
    if best is None:
        return True
    changed = len(set(problem.orbits[best.added != free.added]))
    return best.cost - free.cost > _STRAINED * max(changed, 1)


def _unsymmetric(problem: "_Lewis", best: Counts | None, free: Counts) -> Counts | None:
    """Let equivalent atoms differ, as the two ends of an acid salt's O–H–O must."""
    if len(free.added) > _MOST_UNSYMMETRIC:
        return best
    problem.skeleton = problem.skeleton.without_symmetry()
    return problem.solve()


def _without_formula(problem: "_Lewis", free: Counts) -> Counts:
    symbols, wanted = problem.skeleton.symbols, problem.wanted
    neutral = all(map(has_one_charge, set(symbols) - NONMETALS))
    bare_oxide = neutral and "O" in symbols and "H" not in symbols  # its charges may call for H
    if not free.added.any() and not bare_oxide:
        return free
    # Where all polar H is there or stated already, the charges have nothing left to decide.
    polar = np.array([name != "C" for name in symbols])
    settled = ("H" in symbols or wanted.stated.any()) and not free.added[
        polar & (wanted.stated == 0)
    ].any()
    neutral &= not settled
    best = problem.solve(neutral=neutral)
    if not (best or free).added.any():
        return best or free
    if best is None or _strained(problem, best, free):
        raise StructureError(
            f"Hydrogen cannot be added: the {free.added.sum()} H that the bond lengths and angles "
            "call for leave the cell charged, and no formula says how many there are. Give "
            "_chemical_formula_sum in a CIF."
        )
    other = problem.solve(neutral=neutral, unlike=best)
    clear = _CLEAR if neutral or settled else _CLEAR_UNCHECKED
    bridging = [len(each) > 1 for each in problem.skeleton.metals]
    if not neutral and np.any(doubtful := bridging & (best.added > 0) & (wanted.stated == 0)):
        other = replace(best, added=best.added * ~doubtful)  # it rests on the metal's charge
    problem.check_clear(best, other, clear, "with no formula, the geometry")
    return best


class _Lewis:
    """The integer program. Its π bonds are fractions, so resonance keeps the symmetry."""

    def __init__(self, skeleton: Skeleton, wanted: Wanted, orbits: np.ndarray) -> None:
        self.skeleton, self.wanted, self.orbits = skeleton, wanted, orbits
        strengths = skeleton.bond_strengths(_metal_charges(skeleton.symbols, wanted))
        self.states = {
            atom: [self._as_stated(atom, s) for s in atom_states(skeleton, atom, strengths[atom])]
            for atom in np.unique(orbits).tolist()
        }

    def _as_stated(self, atom: int, state: State) -> State:
        stated = self.wanted.stated[atom]
        present = self.skeleton.names(self.skeleton.bonds[atom]).count("H")
        miss = max(stated - present, 0) - state.hydrogens if stated else 0
        if self.wanted.exactly is not None:
            miss = self.wanted.exactly[atom] - state.hydrogens
        return State(state.hydrogens, state.pi, state.charge, state.cost + _STATED * abs(miss))

    def solve(
        self, *, total: bool = True, neutral: bool = False, unlike: Counts | None = None
    ) -> Counts | None:
        """Return the likeliest counts, or the likeliest that differ from `unlike`."""
        skeleton, program = self.skeleton, Program()
        firsts, sizes = skeleton.firsts, Counter(skeleton.firsts.tolist())
        orbit_sizes = np.bincount(self.orbits)
        added, pis, charges = defaultdict(list), defaultdict(list), defaultdict(list)
        orders: dict[tuple[int, int], list[tuple[float, int, int]]] = defaultdict(list)
        for atom, size in sizes.items():
            weight, states = size / orbit_sizes[self.orbits[atom]], self.states[self.orbits[atom]]
            choices = {n: program.variable() for n in sorted({s.hydrogens for s in states})}
            shares = [program.variable(weight * s.cost, whole=False) for s in states]
            program.require([(choice, 1) for choice in choices.values()], 1, 1)
            for n, choice in choices.items():
                own = [(x, 1) for x, state in zip(shares, states) if state.hydrogens == n]
                program.require([*own, (choice, -1)], 0, 0)
            added[atom] = [(choice, n) for n, choice in choices.items()]
            pis[atom] = [(x, state.pi) for x, state in zip(shares, states)]
            charges[atom] = [(x, state.charge) for x, state in zip(shares, states)]
            program.require([*pis[atom], *self._pi_bonds(program, atom, orders, weight)], 0, 0)

        def summed(terms: Mapping[int, list], atoms: Iterable[int]) -> list[tuple[int, float]]:
            counted = Counter(firsts[list(atoms)].tolist())
            return [(x, factor * n) for atom, n in counted.items() for x, factor in terms[atom]]

        everything, present = range(len(firsts)), skeleton.symbols.count("H")
        if total and self.wanted.total is not None:
            low, high = self.wanted.total
            program.require(summed(added, everything), low - present, high - present)
        for members, lacking in self._moieties() if total else ():
            program.prefer(summed(added, members), lacking, lacking, _STATED)
        for pair in self._shared_protons():
            program.prefer(summed(added, pair), 0, 1, 0.5)
        if neutral:
            ions = sum(valence(name) for name in skeleton.symbols if name not in NONMETALS)
            due = round(self.wanted.charge) - ions
            program.require(summed(charges, everything), due, due)
        if unlike is not None:
            differs = []
            for orbit, states in self.states.items():
                members = np.flatnonzero(self.orbits == orbit).tolist()
                terms, had = summed(added, members), unlike.added[members].sum()
                if orbit_sizes[orbit] == sizes[orbit]:  # one choice stands for the whole orbit
                    differs += [(x, 1) for x, n in added[orbit] if n != unlike.added[orbit]]
                elif len({state.hydrogens for state in states}) > 1:
                    more, fewer, most = program.variable(), program.variable(), 4 * len(members)
                    program.require([*terms, (more, -had - 1)], low=0)
                    program.require([*terms, (fewer, most - had + 1)], high=most)
                    differs += [(more, 1), (fewer, 1)]
            program.require(differs, low=1)
        if (solution := program.solve()) is None:
            return None
        values, cost = solution
        numbers, pi = (
            np.array([sum(values[x] * factor for x, factor in terms[atom]) for atom in firsts])
            for terms in (added, pis)
        )
        return Counts(np.rint(numbers).astype(int), pi, cost)

    def _pi_bonds(
        self, program: Program, atom: int, orders: dict, weight: float
    ) -> list[tuple[int, float]]:
        """Return minus the π bonds of an atom; each end of a bond bears half of its cost."""
        skeleton, bonds, terms = self.skeleton, self.skeleton.bonds[atom], []
        for other, length in zip(bonds.atoms, bonds.distances):
            costs = bond_costs(skeleton.symbols[atom], skeleton.symbols[other], length)
            if costs is None:
                continue
            known = orders[tuple(sorted((atom, skeleton.firsts[other])))]
            same = next((each for each in known if abs(each[0] - length) < 3e-3), None)
            if same is None:
                same = length, program.variable(whole=False), program.variable(whole=False)
                program.require([(same[1], 1), (same[2], 1)], high=1)
                known.append(same)
            for order in (1, 2):
                program.add_cost(same[order], weight * (costs[order] - costs[0]) / 2)
                terms.append((same[order], -float(order)))
        return terms

    def _moieties(self) -> Iterable[tuple[list[int], int]]:
        """Yield the molecules whose own formula the file gives, with the H that they lack."""
        skeleton, known, seen = self.skeleton, defaultdict(set), set()
        for formula in self.wanted.moieties:
            known[frozenset(i for i in formula.items() if i[0] != "H")].add(formula.get("H", 0))
        for members in skeleton.molecules() if known else ():
            counts = Counter(skeleton.symbols[atom] for atom in members)
            present, key = counts.pop("H", 0), frozenset(skeleton.firsts[members].tolist())
            numbers = known[frozenset(counts.items())]
            bound = any(len(skeleton.metals[atom]) for atom in members)
            if len(numbers) == 1 and not bound and key not in seen:
                seen.add(key)
                yield members, round(min(numbers)) - present

    def _shared_protons(self) -> set[tuple[int, ...]]:
        skeleton, pairs = self.skeleton, set()
        for atom in np.flatnonzero(
            skeleton.firsts != self.orbits
        ).tolist():  # only without symmetry
            if skeleton.symbols[atom] == "O" and len(skeleton.bonds[atom]):
                near = skeleton.near[atom]
                for other in near.atoms[
                    (near.distances < _SHARED_PROTON) & (near.distances > 2.35)
                ]:
                    apart = not set(skeleton.bonds[atom].atoms) & set(skeleton.bonds[other].atoms)
                    if self.orbits[other] == self.orbits[atom] and apart:
                        pairs.add(tuple(sorted((atom, other))))
        return pairs

    def names(self, first: Counts, second: Counts) -> list[str]:
        """Return the labels of the atoms on which two answers differ."""
        differ = np.flatnonzero(first.added != second.added).tolist()
        return list(dict.fromkeys(self.wanted.labels[atom] for atom in differ))

    def check_clear(self, best: Counts, other: Counts | None, margin: float, judge: str) -> None:
        """Refuse if another answer is about as good."""
        if other is not None and other.cost - best.cost < margin:
            raise StructureError(
                f"Hydrogen cannot be added: {judge} does not settle how many H are on "
                f"{name_list(self.names(best, other))}. {_WAY_OUT}"
            )


def _metal_charges(symbols: list[str], wanted: Wanted) -> dict[str, float]:
    """Return the mean charge that the formula leaves for the metals that have several."""
    variable = [s for s in symbols if s not in NONMETALS and len(oxidation_states(s)) > 1]
    if wanted.total is None or not variable or {"C", "N"} & set(symbols):
        return {}
    anions = {"O": -2, "F": -1, "Cl": -1, "H": 0}
    rest = sum(anions.get(s, oxidation_states(s)[0]) for s in symbols if s not in variable)
    mean = -(rest + np.mean(wanted.total)) / len(variable)
    return dict.fromkeys(variable, float(mean)) if 1 <= mean <= 7 else {}
