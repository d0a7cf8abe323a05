"""A small integer program, written a row at a time and solved by SciPy."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array

Terms = Iterable[tuple[int, float]]  # (variable, coefficient)

_NODES = 2000  # a limit on time would make the answer depend on the machine


class Program:
    """Variables with costs, and linear rules between them."""

    def __init__(self) -> None:
        self._variables: list[list[float]] = []  # cost, limits, whether whole
        self._entries: list[tuple[int, int, float]] = []
        self._limits: list[tuple[float, float]] = []

    def variable(self, cost: float = 0, low: float = 0, high: float = 1, whole: bool = True) -> int:
        """Add a variable, and return its index."""
        self._variables.append([cost, low, high, whole])
        return len(self._variables) - 1

    def add_cost(self, index: int, cost: float) -> None:
        """Raise the cost of a variable."""
        self._variables[index][0] += cost

    def require(self, terms: Terms, low: float = -np.inf, high: float = np.inf) -> None:
        """Keep a sum between two limits."""
        self._entries += [(len(self._limits), index, factor) for index, factor in terms]
        self._limits.append((low, high))

    def prefer(self, terms: Terms, low: float, high: float, cost: float) -> None:
        """Charge `cost` for each unit by which a sum lies outside two limits."""
        under, over = (self.variable(cost, high=np.inf, whole=False) for _ in range(2))
        self.require([*terms, (under, 1), (over, -1)], low, high)

    def solve(self) -> tuple[np.ndarray, float] | None:
        """Return the cheapest values found and their cost, or None if the rules cannot be met."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        costs, low, high, whole = np.array(self._variables, dtype=float).T
        rows, columns, factors = np.array(self._entries, dtype=float).reshape(-1, 3).T
        places = (rows.astype(np.int32), columns.astype(np.int32))
        matrix = coo_array((factors, places), shape=(len(self._limits), len(costs))).tocsr()
        found = milp(
            costs,
            integrality=whole,
            bounds=Bounds(low, high),
            constraints=LinearConstraint(matrix, *np.reshape(self._limits, (-1, 2)).T),
            options={"node_limit": _NODES},
        )
        return None if found.x is None else (np.where(whole, np.rint(found.x), found.x), found.fun)
