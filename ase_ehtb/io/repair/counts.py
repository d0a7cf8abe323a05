"""How many pieces of each kind come nearest to the file's composition."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ase_ehtb.io.repair.alternatives import Alternatives, Rule
from ase_ehtb.io.repair.program import Program

_TRACE = 0.05  # of its sites; a rarer element is not held to a share of its own amount


@dataclass(frozen=True, eq=False)
class Census:
    """The kinds of piece in one cell."""

    places: np.ndarray  # (kind,) how many there could be
    amounts: np.ndarray  # (kind,) how many there are on average
    contents: np.ndarray  # (kind, atom) the atoms of one piece of each kind
    elements: np.ndarray  # (element, kind)
    limits: list[tuple[np.ndarray, float, float]]  # on sums over the kinds, from the rules

    @classmethod
    def of(cls, options: Alternatives) -> "Census":
        """Count the pieces of a disordered crystal."""
        kinds, numbers = options.kinds, options.crystal.atoms().numbers
        places = np.bincount(kinds)
        contents = np.zeros((len(places), len(numbers)))
        for kind, index in enumerate(np.unique(kinds, return_index=True)[1]):
            contents[kind, options.pieces[index].atoms] = 1
        elements = (np.unique(numbers[~options.fixed])[:, None] == numbers) @ contents.T
        amounts = np.bincount(kinds, [piece.share for piece in options.pieces])
        return cls(places, amounts, contents, elements, _limits(options))

    @property
    def scales(self) -> np.ndarray:
        """For each element, what its error is measured against: the minority on its sites."""
        minority = np.minimum(self.amounts, self.places - self.amounts)
        return np.maximum(self.elements @ minority, _TRACE * (self.elements @ self.places))

    def misses(self, counts: np.ndarray, repeats: int) -> np.ndarray:
        """Return the error in each element's amount per cell."""
        return np.abs(self.elements @ (counts / repeats - self.amounts))

    def least_misses(self, repeats: int) -> np.ndarray:
        """Return the errors that whole atoms alone make unavoidable."""
        amounts = self.elements @ self.amounts * repeats
        return np.abs(np.rint(amounts) - amounts) / repeats

    def nearest(
        self, repeats: int, goals: np.ndarray, balance: tuple[np.ndarray, float] | None = None
    ) -> np.ndarray:
        """Return whole counts near `goals`; `balance` is each kind's charge, and their due sum."""
        program = Program()
        for places, amount in zip(self.places * repeats, self.amounts * repeats):
            # The slight cost settles a tie for the likelier piece.
            program.variable(-1e-3 * amount / places, 0, places)
        for kind, goal in enumerate(goals):
            program.prefer([(kind, 1)], goal, goal, 0.1)
        for row, scale in zip(self.elements, self.scales):
            program.prefer(
                enumerate(row), row @ goals, row @ goals, (self.scales.max() / scale) ** 0.5
            )
        for row, low, high in self.limits:
            program.prefer(enumerate(row), low * repeats, high * repeats, 100)
        if balance is not None:
            program.prefer(enumerate(balance[0]), balance[1], balance[1], 30)
        solution = program.solve()
        return np.rint(goals) if solution is None else solution[0][: len(goals)]


def _limits(options: Alternatives) -> list[tuple[np.ndarray, float, float]]:
    """Add up rules that are alike, where they take in all pieces of a kind equally."""
    kinds = options.kinds
    alike: dict[tuple, list[Rule]] = defaultdict(list)
    for rule in options.rules:
        terms = sorted((kinds[piece], factor) for (piece, _), factor in rule.terms)
        alike[rule.low, rule.high, *terms].append(rule)
    limits = []
    for (low, high, *_), rules in alike.items():
        pieces, factors = zip(*((piece, f) for rule in rules for (piece, _), f in rule.terms))
        sums = np.bincount(pieces, factors, minlength=len(kinds))
        row = np.bincount(kinds, sums) / np.bincount(kinds)
        if row.any() and np.allclose(row[kinds], sums):
            limits.append((row, low * len(rules), high * len(rules)))
    return limits
