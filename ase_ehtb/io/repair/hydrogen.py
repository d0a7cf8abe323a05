"""Adding the hydrogen that a structure lacks."""

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.sites import name_list
from ase_ehtb.io.repair.elements import NONMETALS, has_one_charge
from ase_ehtb.io.repair.hydrogen_counts import Wanted, count_hydrogens
from ase_ehtb.io.repair.hydrogen_places import closest_pair, place_hydrogens
from ase_ehtb.io.repair.skeleton import Skeleton
from ase_ehtb.structure.neighbors import bonded_pairs
from ase_ehtb.structure.patches import mark_patched

_TOO_CLOSE = 1.4  # Å between the H of two atoms
_IMPOSSIBLE = 0.8


def may_lack_hydrogen(atoms: Atoms) -> bool:
    """Tell whether it is worth looking for missing H in a structure that has no formula."""
    pairs, elements = bonded_pairs(atoms, 1.3), atoms.symbols.species()
    lone = np.setdiff1d(np.arange(len(atoms)), np.r_[pairs.first, pairs.second])
    if "C" in elements or np.isin(atoms.numbers[lone], (7, 8)).any():
        return True
    return "O" in elements and all(map(has_one_charge, elements - NONMETALS))


def add_hydrogen(atoms: Atoms, wanted: Wanted, notes: list[str]) -> Atoms:
    """Return the atoms followed by the H that they lack, and say in `notes` what was done."""
    types = np.unique(np.c_[atoms.numbers, wanted.stated], axis=0, return_inverse=True)[1].ravel()
    skeleton = Skeleton.of(atoms, types)
    counts = count_hydrogens(skeleton, wanted)
    if not (added := int(counts.added.sum())):
        return atoms
    if unknown := {skeleton.symbols[atom] for atom in np.flatnonzero(counts.added)} - NONMETALS:
        raise StructureError(f"Hydrogen cannot be placed on {min(unknown)}. Add it to the file.")
    arms = place_hydrogens(skeleton, counts)
    gap, crowded = closest_pair(skeleton, arms)
    if gap < _IMPOSSIBLE:
        raise StructureError(
            f"Hydrogen cannot be added: that of {wanted.labels[crowded]} would be {gap:.2f} Å from "
            "another H. Check this site's coordinates and occupancy, or add its H to the file."
        )
    positions = np.concatenate([origin + each for origin, each in zip(atoms.positions, arms)])
    hydrogens = Atoms(numbers=[1] * added, positions=positions, cell=atoms.cell, pbc=atoms.pbc)
    if atoms.pbc.all():
        hydrogens.wrap()
    complete = atoms + hydrogens
    mark_patched(complete, "H added from geometry")

    check = "No formula was there to check their number"
    if wanted.exactly is not None:
        check = "The file's bonds gave their number"
    elif wanted.total is not None:
        near = "" if wanted.total[0] == wanted.total[1] else "about "
        check = f"The cell now has {near}as many as the formula"
    text = f"H was added from the geometry, {added} in all, at standard bond lengths. {check}."
    polar = {
        f"{wanted.labels[atom]} ({counts.added[atom]})": None
        for atom in np.flatnonzero(counts.added).tolist()
        if skeleton.symbols[atom] != "C"
    }
    if polar:
        text += f" Those not on C are on {name_list(polar)}; check them, as they set the charges."
    if counts.overruled:
        text += f" The formula, not the geometry, decided at {name_list(counts.overruled)}."
    if gap < _TOO_CLOSE:
        text += f" One on {wanted.labels[crowded]} is only {gap:.2f} Å from another H."
    notes.append(text)
    return complete
