"""Coulson's bond orders, for a model with one orthogonal orbital on each atom."""

from functools import partial
from typing import Any

import numpy as np

from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.model.base import Eigenstates
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.calculation import Calculation

Bond = tuple[int, int, tuple[int, ...]]


class BondOrders(dict[Bond, float]):
    """Orders by bond (i, j, shift), each bond once, with i ≤ j.

    A bond may be looked up from either end, and within the cell as `orders[i, j]`.
    """

    def __missing__(self, key: Any) -> float:
        if isinstance(key, tuple) and len(key) in (2, 3):
            i, j, shift = key[0], key[1], key[2] if len(key) == 3 else (0, 0, 0)
            for bond in ((i, j, tuple(shift)), (j, i, tuple(-step for step in shift))):
                if bond in self:
                    return self[bond]
        raise KeyError(f"{key} is no π bond. A bond is (i, j) or (i, j, shift).")


def pi_bond_orders(calculation: Calculation) -> BondOrders:
    """Return p = Σ w·n·Re(c_i*·c_j·exp(2πi k·shift)) for every bond, over both spins."""
    states, model = calculation.states, atomic(calculation.model)
    kset, terms = states.kset, model.hoppings
    if kset.mesh is not None and len(kset.symmetry) > 1:  # rotations exchange the bonds
        states = calculation.solve_on(KSet.from_mesh(kset.mesh, kset.symmetry.select(slice(1))))
    shifts = terms.shifts[terms.cells]
    reduce = partial(_orders, terms.rows, terms.columns, shifts)
    orders = np.sum([states.occupied_sum(reduce, spin) for spin in range(model.nspins)], axis=0)
    first, second = model.orbitals.atoms[[terms.rows, terms.columns]].tolist()
    bonds = [
        (i, j, tuple(shift)) if i <= j else (j, i, tuple(-step for step in shift))
        for i, j, shift in zip(first, second, shifts.tolist())
    ]
    return BondOrders(sorted(zip(bonds, orders.tolist())))


def _orders(
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    states: Eigenstates,
    electrons: np.ndarray,
) -> np.ndarray:
    c = states.vectors
    density = np.einsum("kib,kib,kb->ki", c[:, rows].conj(), c[:, columns], electrons)
    return (density * np.exp(2j * np.pi * states.kpts @ shifts.T)).real.sum(axis=0)
