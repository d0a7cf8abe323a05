"""The charge and spin that Atoms state as totals, and their place in the per-atom arrays.

A total in `atoms.info` stays the same when the cell is repeated or reduced, and the attributes
that pymatgen sets are lost in a copy. Initial charges and moments have neither fault.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.errors import warn

CHARGE_KEYS = (
    "charge",
    "chrg",
    *(f"{kind}_charge" for kind in ("total", "tot", "net", "molecular", "formal")),
)
MULTIPLICITY_KEYS = ("multiplicity", "spin_multiplicity", "molecular_multiplicity", "mult")
MOMENT_KEYS = ("unpaired", "unpaired_electrons", "uhf", "tot_magnetization")
KEYS = (*CHARGE_KEYS, *MULTIPLICITY_KEYS, *MOMENT_KEYS, "spin")
ROUNDING = 0.05  # by which printed per-atom values may miss their total

# In `info`, it tells stated moments from those that ASE's builders add unasked. It holds the
# total moment, if that was stated too, and the number of atoms that have this total.
_MARK = "stated_spin"
_ATTRIBUTES = ("charge", "spin_multiplicity")
_OPEN_SHELLS = np.r_[21:30, 39:47, 58:71, 72:79, 90:103]  # d and f elements


def whole_copy(atoms: Atoms) -> Atoms:
    """Return a copy that keeps pymatgen's attributes."""
    copy = atoms.copy()
    vars(copy).update({name: vars(atoms)[name] for name in _ATTRIBUTES if name in vars(atoms)})
    return copy


def statements(atoms: Atoms) -> list[tuple[str, Any]]:
    """Return each key that states a charge or a spin, with its value."""
    found = [(key.lower(), value) for key, value in atoms.info.items() if _is_key(key)]
    # pymatgen fills in a neutral singlet or doublet where its user gave nothing.
    for name, unasked in zip(_ATTRIBUTES, ((0,), (1, 2))):
        if np.isscalar(value := vars(atoms).get(name)) and value not in unasked:
            found.append((name, value))
    return found


def _is_key(key: Any) -> bool:
    return isinstance(key, str) and key.lower() in KEYS


def settled(atoms: Atoms, doubts: list[str] | None = None) -> Atoms:
    """Return a copy whose stated totals have moved into its initial charges and moments.

    Per-atom values with a total of their own come first, as they follow the cell. A conflict is
    added to `doubts`, or else is a warning.
    """
    copy, found, said = atoms.copy(), statements(atoms), list[str]()
    if found:
        copy.info = {key: value for key, value in copy.info.items() if not _is_key(key)}
        numbers = _numbers(found, said)
        _settle_charge(copy, [value for key, value in numbers if key in CHARGE_KEYS], said)
        spins = [_moment(copy, key, value) for key, value in numbers if key not in CHARGE_KEYS]
        _settle_spin(copy, [spin for spin in spins if spin is not None], said)
    for doubt in said:
        warn(doubt) if doubts is None else doubts.append(doubt)
    return copy


def _numbers(found: list[tuple[str, Any]], doubts: list[str]) -> list[tuple[str, float]]:
    numbers = []
    for key, value in found:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = np.nan
        if np.isfinite(number) and not isinstance(value, bool | np.bool_):
            numbers.append((key, number))
        elif value is not None and key not in ("spin", "uhf"):  # these two are also switches
            flag = "charge" if key in CHARGE_KEYS else "magmom"
            doubts.append(
                f"The stated {key}, {value!r:.40}, is not a number, and is not used. "
                f"Give {flag}= (--{flag})."
            )
    return numbers


def _settle_charge(atoms: Atoms, totals: list[float], doubts: list[str]) -> None:
    if not totals:
        return
    initial = atoms.get_initial_charges()
    if abs(own := float(initial.sum())) > ROUNDING and abs(own - totals[0]) > ROUNDING:
        totals = [own, *totals]
    elif own != totals[0]:
        atoms.set_initial_charges(initial + (totals[0] - own) / len(atoms))
    if others := [total for total in totals if abs(total - totals[0]) > ROUNDING]:
        source = ", the sum of the initial charges," if totals[0] == own else ""
        doubts.append(
            f"Two charges are stated, and {totals[0]:g}{source} counts unless you give another. "
            f"For the other, give charge={others[0]:g} (--charge {others[0]:g})."
        )


def electron_count(atoms: Atoms) -> float:
    """Return the number of all electrons, which has the parity of the valence electrons."""
    return round(float(atoms.numbers.sum() - atoms.get_initial_charges().sum()), 4)


def _moment(atoms: Atoms, key: str, value: float) -> float | None:
    """Return the total moment that a key states."""
    if key in MOMENT_KEYS:
        return value
    if key in MULTIPLICITY_KEYS:
        return value - 1 if value >= 1 else None
    # "spin" is 2S + 1 to some programs and 2S to others; only one can fit a molecule's electrons.
    if atoms.pbc.any() or value <= 0:
        return None
    return 2 * value if value % 1 else value - (value - electron_count(atoms)) % 2


def _settle_spin(atoms: Atoms, totals: list[float], doubts: list[str]) -> None:
    if not totals or not len(atoms):
        return
    initial, total = atoms.get_initial_magnetic_moments(), totals[0]
    if not atoms.pbc.any() and (electron_count(atoms) - total) % 2 == 1:
        doubts.append(
            f"The stated multiplicity, {total + 1:g}, is impossible with {electron_count(atoms):g} "
            "electrons, and is not used. Check the atoms and the charge (--charge)."
        )
        return
    if initial.any():
        own = float(np.linalg.norm(initial.sum(axis=0)))
        totals = totals if abs(own - abs(total)) <= ROUNDING else [own, *totals]
    elif total:
        spread_moment(atoms, total)
    if others := [other for other in totals if abs(other - totals[0]) > ROUNDING]:
        doubts.append(
            f"Two total moments are stated, and the initial moments have {totals[0]:g}. "
            f"For the other, give magmom={others[0]:g} (--magmom {others[0]:g})."
        )
    mark_spin(atoms, None if others else total)


def spread_moment(atoms: Atoms, total: float) -> None:
    """Make the initial moments sum to `total`; what they lack goes to d and f atoms if any."""
    initial, metals = atoms.get_initial_magnetic_moments(), np.isin(atoms.numbers, _OPEN_SHELLS)
    initial = initial if initial.ndim == 1 else np.zeros(len(atoms))
    shares = metals / metals.sum() if metals.any() else 1 / len(atoms)
    set_moments(atoms, initial + (total - initial.sum()) * shares)


def set_moments(atoms: Atoms, moments: np.ndarray | None) -> None:
    """Replace the initial moments, whether they are numbers or vectors; `None` removes them."""
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(moments)


def mark_spin(atoms: Atoms, total: float | None = None) -> None:
    """Record that the initial moments, if there are any, are a statement and not a guess."""
    total = stated_moment(atoms) if total is None else total
    atoms.info.pop(_MARK, None)
    if atoms.get_initial_magnetic_moments().any():
        atoms.info[_MARK] = {"atoms": len(atoms), "magmom": total}


def stated_moment(atoms: Atoms) -> float | None:
    """Return the total moment that was stated, scaled to this cell."""
    mark = atoms.info.get(_MARK)
    if not isinstance(mark, Mapping) or mark.get("magmom") is None:
        return None
    return mark["magmom"] * len(atoms) / mark["atoms"]


def warn_of_unused_spin(atoms: Atoms, charge: float, found: float | None = None) -> None:
    """Warn if the stated spin is not that of a run without spin, or with the moment `found`."""
    if _MARK not in atoms.info or not atoms.has("initial_magmoms"):
        return
    if (total := stated_moment(atoms)) is not None:
        holds = abs(charge - atoms.get_initial_charges().sum()) < ROUNDING  # not for another ion
        if found is not None:  # a start of the user's own, or of a scan, may end where it likes
            start = np.linalg.norm(atoms.arrays["initial_magmoms"].sum(axis=0))
            holds &= abs(start - abs(total)) < ROUNDING < abs(abs(found) - abs(total)) / 2
        if holds:
            run = "has no spin" if found is None else f"ends with {round(found, 1) + 0.0:g}"
            in_file = atoms.info[_MARK]["magmom"]  # the commands scale it themselves
            warn(
                f"The structure states a total moment of {total:g} μB, and this calculation {run}. "
                f"For that state, give magmom={total:g} (--magmom {in_file:g})."
            )
    elif found is None:
        moments = atoms.arrays["initial_magmoms"]
        collinear = moments.ndim == 1 or np.linalg.matrix_rank(moments, tol=1e-6) < 2
        way = (
            "spinpol=True (--spinpol)" if collinear else "spinpol=True, soc=True (--spinpol --soc)"
        )
        warn(
            "The structure states magnetic moments, and this calculation has no spin. "
            f"To start from them, give {way}."
        )
