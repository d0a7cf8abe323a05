"""The repairs of a CIF, for Atoms that were read from another format."""

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.disorder import check_occupancies, partial_text
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.cif.sites import Site
from ase_ehtb.io.occupancy import drop_occupancies, occupancies_of
from ase_ehtb.io.repair.disorder import advice, make_ordered
from ase_ehtb.io.repair.hydrogen import add_hydrogen, may_lack_hydrogen
from ase_ehtb.io.repair.hydrogen_counts import Wanted
from ase_ehtb.io.repair.ordered import AVERAGE
from ase_ehtb.io.valence import IMPLICIT_HYDROGENS
from ase_ehtb.structure.checks import check_lengths
from ase_ehtb.structure.patches import mark_patched
from ase_ehtb.structure.spacegroup import spglib_cell


def with_whole_atoms(atoms: Atoms, method: str, notes: list[str]) -> Atoms:
    """Return Atoms that carry partial occupancies as `method` orders them; or refuse."""
    check_lengths(atoms)
    cell, scaled, _ = spglib_cell(atoms)
    rows = [(i, *pair) for i, each in enumerate(occupancies_of(atoms)) for pair in each.items()]
    origins, sites = np.array([row[0] for row in rows]), []
    for index, name, share in rows:
        if (element := element_named(str(name))) is None:
            raise StructureError(f"Atom {index} is partly {name!r:.20}, which is no element.")
        place, exact = scaled[index], np.zeros(3)
        sites.append(Site(f"{element}{index}", element, place, exact, share, None, False, None))
    if not check_occupancies(sites) and len(sites) > len(atoms):
        raise StructureError("Two elements both have the occupancy 1 on one site. Correct them.")
    crystal = Crystal(cell, scaled[origins], np.arange(len(sites)), sites, [1] * len(sites))
    if method == "refuse":
        way = advice(crystal) if atoms.pbc.all() else f"Pass {AVERAGE} to keep the likeliest."
        raise StructureError(f"{partial_text(sites)} {way}")
    if method == "supercell" and not atoms.pbc.all():
        raise StructureError(f"Supercells are made only of 3D crystals. Pass {AVERAGE}.")
    ordered = make_ordered(crystal, method)
    notes += ordered.notes
    bare = atoms.copy()
    bare.set_constraint()
    drop_occupancies(bare)
    whole = bare[origins[ordered.crystal.owners]]
    whole.numbers = ordered.crystal.atoms().numbers
    offset = atoms.positions[0] - scaled[0] @ cell
    whole.positions = ordered.crystal.positions @ ordered.crystal.cell + offset
    if ordered.repeats > 1:
        whole.cell = ordered.crystal.cell
    due = atoms.get_initial_charges().sum() * ordered.repeats + ordered.charge
    if abs(lacking := due - whole.get_initial_charges().sum()) > 1e-9:
        whole.set_initial_charges(whole.get_initial_charges() + lacking / len(whole))
    mark_patched(whole, ordered.patch)
    return whole


def with_hydrogen(atoms: Atoms, notes: list[str]) -> Atoms:
    """Add the H that the file's bonds imply, or else those that the geometry calls for."""
    lacking = atoms.arrays.pop(IMPLICIT_HYDROGENS, None)
    if lacking is None and not may_lack_hydrogen(atoms):
        return atoms
    labels = [f"{symbol}{index + 1}" for index, symbol in enumerate(atoms.symbols)]
    none, charge = np.zeros(len(atoms), dtype=int), float(atoms.get_initial_charges().sum())
    return add_hydrogen(atoms, Wanted(labels, none, None, charge=charge, exactly=lacking), notes)
