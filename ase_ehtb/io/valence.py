"""Hydrogen atoms that a molecule's bonds imply, and that its file does not list."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii

from ase_ehtb.errors import StructureError
from ase_ehtb.structure.patches import mark_patched

IMPLICIT_HYDROGENS = "implicit_hydrogens"
"""The array in which a reader leaves the H that are to be added to each atom."""

_GROUPS = {3: "B", 4: "C Si Ge", 5: "N P As", 6: "O S Se Te", 7: "F Cl Br I"}
_ELECTRONS = {symbol: group for group, symbols in _GROUPS.items() for symbol in symbols.split()}
# A bond shorter than these fractions of a single one is aromatic, double or triple.
_SHORTER, _ORDERS = (0.82, 0.895, 0.96), np.array([3, 2, 1.5, 1])


def orders_from_lengths(atoms: Atoms, bonds: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the orders that bonds (bond, 2) of these lengths seem to have."""
    single = covalent_radii[atoms.numbers[bonds]].sum(axis=1)
    orders = _ORDERS[np.searchsorted(_SHORTER, lengths / single)]
    return np.where((atoms.numbers[bonds] == 1).any(axis=1), 1, orders)


def open_valences(
    atoms: Atoms,
    bonds: np.ndarray,
    orders: np.ndarray,
    unshared: np.ndarray | int = 0,
    stated: np.ndarray | None = None,
) -> np.ndarray:
    """Return how many bonds each atom lacks; a metal lacks none unless its valence is `stated`.

    The initial charges are formal ones. `unshared` counts the electrons of radicals and carbenes,
    and `stated` is NaN where the usual valence holds.
    """
    electrons = np.array([_ELECTRONS.get(symbol, np.nan) for symbol in atoms.symbols], float)
    metals = np.isnan(electrons) & (atoms.numbers > 1)
    # Carbonyls and carbenes are often drawn with a single bond to their metal.
    ligands = (atoms.numbers[bonds] == 6).any(axis=1) & metals[bonds].any(axis=1)
    orders = np.where(ligands & (orders == 1), 2, orders)
    electrons -= atoms.get_initial_charges()
    wanted = np.nan_to_num(np.minimum(electrons, 8 - electrons)) - unshared
    if stated is not None:
        wanted = np.where(np.isnan(stated), wanted, stated)
    used = np.bincount(bonds.ravel(), orders.repeat(2), len(atoms))
    return np.floor(wanted - used).clip(0).astype(int)


def open_carbons(atoms: Atoms, bonds: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return `open_valences` where formal charges and radicals need not be marked.

    Only carbon can tell then, and not that of CO or a cyanide.
    """
    lacking = open_valences(atoms, bonds, orders) * (atoms.numbers == 6)
    lacking[bonds[(orders == 3) & (atoms.numbers[bonds] > 6).any(axis=1)]] = 0
    return lacking * np.isin(np.arange(len(atoms)), bonds)


def report_implicit(
    atoms: Atoms, lacking: np.ndarray, missing_atoms: str, notes: list[str]
) -> None:
    """Refuse a molecule whose atoms lack these numbers of H, or note them, or add a warning."""
    if not lacking.any():
        return
    if missing_atoms == "add-hydrogen":
        atoms.new_array(IMPLICIT_HYDROGENS, lacking.astype(int))
        return
    where = np.flatnonzero(lacking)
    named = ", ".join(f"{atoms.symbols[i]}{i + 1}" for i in where[:6]) + " …" * (len(where) > 6)
    cause = (
        f"The bonds imply {lacking.sum()} hydrogen atom(s) with no coordinates (implicit H, on "
        f"{named}), so the file holds only {atoms.get_chemical_formula()}."
    )
    advice = "Add the H in three dimensions, as `obabel IN -O OUT.sdf -h --gen3d` does"
    if np.ptp(atoms.positions[:, 2]) > 1e-3:  # no drawing
        advice = 'Pass missing_atoms="add-hydrogen" (--missing-atoms add-hydrogen) to place them'
    if missing_atoms == "refuse":
        raise StructureError(
            f'{cause} {advice}, or compute the atoms as they are with missing_atoms="ignore" '
            "(--missing-atoms ignore)."
        )
    mark_patched(atoms, "missing atoms ignored")
    notes.append(f"{cause} {advice}.")
