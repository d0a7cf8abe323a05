"""Each state's Mulliken shares by shell and orbital, in whole percent."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ase_ehtb.model.base import Eigenstates, Model
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.mulliken import Projector
from ase_ehtb.structure.sites import site_names

Shells = list[tuple[str, int, dict[str, int]]]  # such as ("O 2p", group, {"px": group, …})


@dataclass(frozen=True, eq=False)
class Character:
    """Shares summed over the atoms of an element or variant, and over a spinor's two parts."""

    bands: range
    shells: Shells
    percent: np.ndarray  # (spin, band, k, group), one byte each


def orbital_groups(calculation: Calculation, model: Model) -> tuple[Shells, np.ndarray]:
    """Return the shells, and which of the model's rows each group holds, as (group, row)."""
    sites = site_names(model.atoms, calculation.builder.variants)
    rows = [
        (f"{sites[atom]} {name[:2]}", name[1:])
        for atom, name in zip(model.orbitals.atoms, model.orbitals.names)
    ]
    shells: Shells = []
    members: list[list[bool]] = []
    for shell in dict.fromkeys(shell for shell, _ in rows):
        names = [*dict.fromkeys(name for own, name in rows if own == shell and name != "s")]
        shells.append((shell, len(members), {n: len(members) + i for i, n in enumerate(names, 1)}))
        members += [[own == shell for own, _ in rows]]
        members += [[row == (shell, name) for row in rows] for name in names]
    return shells, np.array(members, float)


def character_of(
    calculation: Calculation, model: Model, kpts: np.ndarray, bands: range
) -> Character:
    """Return the character of some bands, averaged over degenerate states."""
    shells, members = orbital_groups(calculation, model)
    percent = np.empty((model.nspins, len(bands), len(kpts), len(members)), np.int8)
    reduce, executor = partial(_percent, members, bands), calculation.settings.executor
    for spin, own in enumerate(percent):
        for rows, shares in model.sweep(kpts, reduce, spin=spin, executor=executor):
            own[:, rows] = shares.swapaxes(0, 1)
    return Character(bands, shells, percent)


def _percent(members: np.ndarray, bands: range, states: Eigenstates) -> np.ndarray:
    return np.rint(100 * Projector()(states)[:, bands] @ members.T).clip(-127, 127)
