"""A small ordered supercell with the composition of a disordered crystal."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.formula import formula_text
from ase_ehtb.io.repair.alternatives import Alternatives
from ase_ehtb.io.repair.arrangement import Tiling, arrange, build
from ase_ehtb.io.repair.counts import Census
from ase_ehtb.io.repair.ions import Ions, imbalance_note
from ase_ehtb.io.repair.ordered import AVERAGE, Ordered

MAX_SUPERCELL_ATOMS = 200
"""No supercell is larger than this, unless the file's own cell is."""

_NEAR = 0.02  # a relative error in the amount of each dopant that ends the search
_SITE_NEAR = 0.1  # the same for the occupancy of each site
_ATOMS_PER_ERROR = 2000  # failing that, 20 atoms more must gain 1%
_ARRANGED = 4  # sizes that are tried if the rules do not allow the counts


@dataclass(frozen=True, eq=False)
class _Plan:
    repeats: int
    counts: np.ndarray  # (kind,)
    charge: float  # of its ions, where they should balance
    cost: float


def supercell(options: Alternatives, ions: Ions) -> Ordered:
    """Return the smallest supercell that is near the file's composition, or else the best."""
    search, tried = _Search(options, ions), []
    for wanted in islice(search.plans(), _ARRANGED):
        tiling = Tiling.roundest(options.crystal.cell, wanted.repeats)
        there = arrange(options, tiling, wanted.counts)
        got = search.plan(wanted.repeats, np.bincount(options.kinds, there.sum(axis=1)))
        tried.append((got, tiling, there))
        if got.cost <= wanted.cost + 1e-9:
            break
    best, tiling, there = min(tried, key=lambda each: each[0].cost)
    extra = search.charges @ (best.counts / best.repeats - search.census.amounts)
    return _described(options, ions, build(options, tiling, there), best, extra)


class _Search:
    """The sizes of supercell, with the counts that each would have."""

    def __init__(self, options: Alternatives, ions: Ions) -> None:
        self.census = census = Census.of(options)
        self.size, self.balanced = options.shares.sum(), ions.balanced
        self.charges = census.contents @ ions.charges
        self.rest = ions.carriers - self.charges @ census.amounts  # of the fixed atoms in a cell
        # Conformers need not keep their ratio.
        self.lone = (census.contents.sum(axis=1) == 1) & (census.contents @ ions.organic == 0)

    def _cost(self, repeats: int, misses: np.ndarray, off: float = 0) -> float:
        scales = self.census.scales
        near = np.all(misses <= _NEAR * scales + 1e-9) and off <= _SITE_NEAR + 1e-9
        error = misses.sum() / scales.sum() + off * _NEAR / _SITE_NEAR
        return repeats * self.size / _ATOMS_PER_ERROR + (0 if near else 1 + error)

    def plan(self, repeats: int, counts: np.ndarray) -> _Plan:
        """Judge these counts."""
        census = self.census
        off = (np.abs(counts / repeats - census.amounts) / census.places)[self.lone]
        cost = self._cost(repeats, census.misses(counts, repeats), off.max(initial=0))
        charge = round(self.charges @ counts + self.rest * repeats) if self.balanced else 0
        return _Plan(repeats, counts, charge, cost + 2 * bool(charge))

    def plans(self) -> Iterator[_Plan]:
        """Yield a plan for each size, the best first, working out no more than it must."""
        census, sizes = self.census, range(1, max(int(MAX_SUPERCELL_ATOMS / self.size), 1) + 1)
        queue: list[tuple[float, int, _Plan | None]] = sorted(
            (self._cost(n, census.least_misses(n)), n, None) for n in sizes
        )
        while queue:
            _, repeats, plan = heapq.heappop(queue)
            if plan is not None:
                yield plan
                continue
            balance = (self.charges, round(-self.rest * repeats)) if self.balanced else None
            plan = self.plan(repeats, census.nearest(repeats, census.amounts * repeats, balance))
            heapq.heappush(queue, (plan.cost, repeats, plan))


def _described(
    options: Alternatives, ions: Ions, crystal: Crystal, plan: _Plan, extra: float
) -> Ordered:
    """Say how near the supercell is; `extra` is its carriers per cell beyond the file's."""
    true, counts = options.contents(), crystal.counts()
    got = {element: counts.get(element, 0) / plan.repeats for element in true}
    cells = f"{plan.repeats} of the file's cells" if plan.repeats > 1 else "the file's cell"
    if any(true[e] - got[e] > max(0.15 * true[e], 2 / plan.repeats) for e in true) or not counts:
        raise StructureError(
            f"The sites give {formula_text(true)} in the cell, but no more than "
            f"{formula_text(got)} was found room for without overlapping atoms. Check the "
            "occupancies, or give the alternatives their _atom_site_disorder_group."
        )
    doping = abs(ions.carriers) if ions.ionic and not ions.balanced else np.inf
    if abs(extra) > 0.5 * doping:
        raise StructureError(
            f"The doping of {formula_text(true, 3)} is too dilute for a supercell of up to "
            f"{MAX_SUPERCELL_ATOMS} atoms. Pass {AVERAGE}, which fills the bands exactly."
        )
    exact = formula_text(true, 3) == formula_text(got, 3)
    text = f"They were ordered in {cells}, {formula_text(counts)}, which is " + (
        "the file's composition."
        if exact
        else f"{formula_text({e: n for e, n in got.items() if n}, 3)} per cell against the file's "
        f"{formula_text(true, 3)}."
    )
    if lost := [element for element in true if not got[element]]:
        text += f" There is too little {', '.join(lost)} for one atom."
    if plan.charge:
        text += (
            f" Its ions do not balance as the file's do, so it has a charge of {plan.charge:+g}, "
            "which keeps their shells closed."
        )
    elif not ions.balanced and abs(extra) > 0.005:
        text += f" It has {abs(extra):.2g} electrons per cell too {'many' if extra > 0 else 'few'}."
    text += " This is one even arrangement of many; its folded bands and small gaps are its own."
    notes = (text, *imbalance_note(ions))
    return Ordered(crystal, plan.repeats, plan.charge, notes, "disorder ordered in a supercell")
