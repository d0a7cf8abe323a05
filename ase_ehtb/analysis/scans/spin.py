"""Compare a structure's spin states."""

from dataclasses import InitVar, dataclass, field, replace
from typing import Any, cast

import numpy as np
from ase import Atoms

from ase_ehtb import progress
from ase_ehtb.analysis.scans.comparison import as_series, shared_settings
from ase_ehtb.arguments import as_integer
from ase_ehtb.errors import ConvergenceError, ParameterError, warn
from ase_ehtb.model.real_space import atomic
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.mulliken import shell_populations
from ase_ehtb.solve.narrow_bands import warn_of_missing_u
from ase_ehtb.solve.start import high_spin, missing_exchange, signed
from ase_ehtb.structure.modulation import Modulation
from ase_ehtb.structure.spin_orders import spin_orders
from ase_ehtb.structure.stated import set_moments

ORDERS = 6
MORE_ORDERS = "orders (--orders) raises that"
_LARGEST_DOUBLED = 200  # orbitals
_LOCAL = 0.3  # μB
_POINTS = 9  # fixed moments, by default
_SAME = 1e-6  # eV
_NO_MOMENT = 1e-3  # μB


def _gap(state: "SpinState") -> float:
    return state._calculation.edges.gap


@dataclass(frozen=True, eq=False)
class SpinState:
    """One converged state. `energy` and `magmom` are per cell as given."""

    start: str  # what the iteration began from
    energy: float  # eV, the free energy above that of the non-magnetic state
    magmom: float  # μB
    magmoms: np.ndarray  # μB, for each atom of `atoms`; vectors with spin–orbit coupling
    # In eV. It is searched for when it is first asked, and is a field for `dataclasses.asdict`.
    gap: float = field(default=cast(float, property(_gap)), init=False, repr=False)
    atoms: Atoms  # the cell computed, with the initial moments that lead to this state
    calculation: InitVar[Calculation]

    def __post_init__(self, calculation: Calculation) -> None:
        self._calculation: Calculation
        object.__setattr__(self, "_calculation", calculation)

    @property
    def order(self) -> str:
        """What the moments came to, which may not be what they began from."""
        moments = signed(self.magmoms)
        large = moments[np.abs(moments) > np.abs(moments).max() / 4]
        if np.abs(moments).max() < _NO_MOMENT:
            return "non-magnetic"
        if large.min() * large.max() > 0:
            return "ferromagnetic"
        least = _NO_MOMENT if self.magmoms.ndim == 1 else 0.2 * np.abs(moments).sum()  # for canting
        is_balanced = np.linalg.norm(self.magmoms.sum(axis=0)) < least
        return "antiferromagnetic" if is_balanced else "ferrimagnetic"


@dataclass(frozen=True, eq=False)
class SpinStates:
    """The states that were left free to find their moment, and those at fixed moments."""

    free: tuple[SpinState, ...]  # the non-magnetic one first
    fixed: tuple[SpinState, ...]
    notes: tuple[str, ...] = ()  # what was not tried

    @property
    def lowest(self) -> SpinState:
        """The lowest of them all; of equals, the first."""
        states = self.free + self.fixed
        least = min(state.energy for state in states)
        return next(state for state in states if state.energy < least + _SAME)


def spin_states(
    calc: CalculatorLike, magmoms: Any = None, q: Any = None, *, orders: int = ORDERS
) -> SpinStates:
    """Compare the non-magnetic state, the ferromagnet, antiparallel orders and fixed moments.

    The distinct collinear orders of the cell and of doubled cells are tried from high-spin starts,
    the likeliest first. So are the Atoms' own moments, unless they are all parallel.

    Parameters
    ----------
    magmoms : the total moments to fix. By default up to 9, from the lowest spin to the highest,
        but none in a solid with U, or with spin–orbit coupling.
    q : try the spin wave of this wave vector, as in `spin_wave`, in place of the doubled cells
    orders : the most antiparallel orders to look for
    """
    base, orders = calculation_of(calc), as_integer("orders", orders)
    atoms, model = base.atoms, atomic(base.bare_model)
    if not (full := high_spin(model, base.repulsion)).any():
        raise ParameterError(missing_exchange(model))
    wave = None if q is None else Modulation.from_wave(atoms, q)
    search = _Search(base)
    magmoms = _span(search.plain()) if magmoms is None else as_series("magmoms", magmoms)
    for magmom in magmoms:
        replace(search.plain().filling, magmom=magmom).check(model.nbands)

    plain, given = search.plain(), atoms.get_initial_magnetic_moments()
    if base.builder.real_atoms and not base.repulsion.hubbard.any():
        warn_of_missing_u(plain.states)
    free = [SpinState("no moments", 0.0, 0.0, 0 * full, plain.atoms, plain)]
    free += search.run([_Start("parallel", full)])
    # An ion that the ferromagnet leaves without a moment, such as Ti⁴⁺, takes no part.
    sizes = np.abs(signed(free[-1].magmoms)) * (full > 0)
    if sizes.max() > _LOCAL and base.builder.real_atoms:
        full = full * (sizes > min(_LOCAL, sizes.max() / 4))
    starts = search.antiparallel(full, orders, doubled=wave is None)
    if given.ndim > 1 or given.min() * given.max() < 0:
        starts = [_Start("initial moments", given), *(s for s in starts if not s.is_like(given))]
    if wave is not None:
        moments = wave.wave("q", 1, (), 0, origin=int(np.argmax(full > 0)))
        starts.append(_Start(_wave_name(wave.q), moments * np.tile(full, len(wave.cells)), wave))
    free += search.run(starts)
    fixed = [_Start(f"magmom = {m:.3g}", full * m / full.sum(), None, m) for m in magmoms.tolist()]
    states = SpinStates(tuple(free), tuple(search.run(fixed)), tuple(search.notes))
    if states.lowest in (free[0], *states.fixed):  # any other has spoken for itself
        states.lowest._calculation.iteration.warn_of_low_spin(signed(states.lowest.magmoms))
    return states


@dataclass(frozen=True, eq=False)
class _Start:
    """Initial moments, in the cell or in a supercell, and perhaps a total that is fixed."""

    name: str
    moments: np.ndarray
    wave: Modulation | None = None
    magmom: float | None = None

    def is_like(self, moments: np.ndarray) -> bool:
        """Tell whether these moments of the cell have the same signs, or all the opposite ones."""
        if self.moments.shape != moments.shape:
            return False
        products = np.sign(self.moments * moments)[self.moments != 0]
        return bool(abs(products.sum()) == len(products))


class _Search:
    """Solves the states of one structure on comparable meshes, and notes what it leaves out."""

    def __init__(self, base: Calculation) -> None:
        self.base, self.notes = base, list[str]()
        self._plain: dict[bytes, Calculation] = {}

    def plain(self, wave: Modulation | None = None) -> Calculation:
        """Return the non-magnetic state of the cell or a supercell."""
        base, key = self.base, b"" if wave is None else wave.q.tobytes()
        if key not in self._plain:
            atoms = base.atoms if wave is None else wave.supercell()
            settings = replace(shared_settings(base, wave), spinpol=False, magmom=None)
            set_moments(unpolarised := atoms.copy(), np.zeros(len(atoms)))
            self._plain[key] = Calculation(unpolarised, base.builder, settings, checks_width=False)
        return self._plain[key]

    def antiparallel(self, full: np.ndarray, most: int, doubled: bool) -> list[_Start]:
        """Return the starts of the likeliest orders of the atoms that have a moment in `full`."""
        base, magnetic, starts = self.base, np.flatnonzero(full), []
        if doubled and base.atoms.pbc.any():
            doubled = base.builder.transferable and 2 * base.bare_model.size <= _LARGEST_DOUBLED
            self.notes.append(
                "Orders that are not collinear, or need more than a doubled cell, were not tried."
                if doubled
                else "Only collinear orders within this cell were tried; q (--q) adds a larger one."
            )
        found = spin_orders(
            base.atoms[magnetic], base.builder.site_types(base.atoms)[magnetic], doubled
        )
        if len(found) > most:
            self.notes.append(
                f"Of {len(found)} distinct antiparallel orders, the {most} likeliest were tried; "
                f"{MORE_ORDERS}."
            )
        for order in sorted(found[:most], key=lambda order: order.q.any()):
            moments, signs = full.copy(), "".join("+" if s > 0 else "−" for s in order.signs)
            moments[magnetic] *= order.signs
            if order.q.any():
                wave = Modulation.from_wave(base.atoms, order.q)
                name = f"{signs}, " * (len(signs) > 1) + _wave_name(order.q)
                starts.append(_Start(name, wave.wave("q", moments, (), 0), wave))
            else:
                starts.append(_Start("antiparallel" if len(signs) == 2 else signs, moments))
        return starts

    def run(self, starts: list[_Start]) -> list[SpinState]:
        """Return the state that each start leads to, but for those that do not converge."""
        states = []
        for done, start in enumerate(starts, start=1):
            try:
                with progress.listening(None):
                    states.append(self._solve(start))
            except ConvergenceError as error:
                warn(f'The state from "{start.name}" is left out, and may be lower. {error}')
            progress.report("spin states", done, len(starts))
        return states

    def _solve(self, start: _Start) -> SpinState:
        plain, repeats = self.plain(start.wave), len(start.moments) // len(self.base.atoms)
        settings = replace(plain.settings, spinpol=True, magmom=start.magmom)
        # Zeros at magmom=0 are meant, so they must not look like a forgotten start.
        set_moments(atoms := plain.atoms.copy(), start.moments if start.moments.any() else None)
        state = Calculation(atoms, plain.builder, settings)
        # Between two metals, the error of a supercell's mesh cancels; an insulator has none.
        is_insulator = state.repulsion.hubbard.any()
        zero = self.plain().free_energy if is_insulator else plain.free_energy / repeats
        energy, total = state.free_energy / repeats - zero, state.magmom / repeats
        return SpinState(start.name, energy, total, state.magmoms, atoms, state)


def _wave_name(q: np.ndarray) -> str:
    return "q = (" + ", ".join(f"{x:.3g}" for x in q) + ")"


def _span(plain: Calculation) -> np.ndarray:
    """Return total moments up to what the magnetic shells can carry; a molecule's are whole."""
    model, electrons = plain.bare_model, plain.filling.electrons
    if model.spinors or (plain.atoms.pbc.any() and plain.repulsion.hubbard.any()):
        return np.zeros(0)
    shells = model.orbitals.correlated & plain.repulsion.magnetic[model.orbitals.atoms]
    most = min(electrons, 2 * len(shells) - electrons, shells.sum())
    if plain.atoms.pbc.any() or abs(electrons - round(electrons)) > 1e-6:
        held = shell_populations(plain.states)[0, shells]
        unpaired = np.minimum(held, 2 - held).sum()
        return np.unique(np.linspace(0, min(most, max(np.ceil(unpaired), 1)), _POINTS))
    whole = np.arange(round(electrons) % 2, most + 0.5, 2)
    return whole[np.unique(np.linspace(0, len(whole) - 1, _POINTS).round().astype(int))]
