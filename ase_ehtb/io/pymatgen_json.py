"""The JSON of a pymatgen Structure or Molecule, as the Materials Project serves it."""

from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.electrons import NOISE
from ase_ehtb.io.occupancy import check_full_occupancy
from ase_ehtb.structure.stated import KEYS


def from_pymatgen_json(data: dict) -> Atoms:
    """Build the Atoms from the figures, since `loadfn` would import whatever the file names."""
    data = data.get("structure") or data.get("molecule") or data
    sites = data["sites"]
    check_atom_count(len(sites))
    species = [site["species"] for site in sites]
    atoms = Atoms([element_named(each[0]["element"]) for each in species])
    if lattice := data.get("lattice"):
        atoms.cell, atoms.pbc = lattice["matrix"], lattice.get("pbc", True)
        atoms.positions = np.array([site["abc"] for site in sites]) @ atoms.cell.array
    else:
        atoms.positions = [site["xyz"] for site in sites]
    atoms.info["occupancy"] = {
        index: {kind["element"]: kind.get("occu", 1) for kind in each}
        for index, each in enumerate(species)
    }
    check_full_occupancy(atoms)

    # A charge of 0 is pymatgen's default, and so does not contradict another statement.
    atoms.info = {k: v for k, v in (data.get("properties") or {}).items() if k.lower() in KEYS}
    for own, key in (("charge", "total_charge"), ("spin_multiplicity", "spin_multiplicity")):
        if data.get(own):
            atoms.info = {key: data[own]} | atoms.info | {key: data[own]}
    properties = [site.get("properties") or {} for site in sites]
    for name in ("charge", "final_charge", "final_magmom"):
        values = [_plain(each.get(name)) for each in properties]
        if all(isinstance(value, int | float) for value in values):
            atoms.new_array(name, np.array(values, float))
    moments = np.array([_moment(each, kind[0]) for each, kind in zip(properties, species)])
    if np.abs(moments).max(initial=0) > NOISE:
        atoms.set_initial_magnetic_moments(moments)
    return atoms


def _plain(value: Any) -> Any:
    """Unpack a NumPy value as monty stores it."""
    return value.get("data", value) if isinstance(value, dict) else value


def _moment(properties: dict, species: dict) -> np.ndarray:
    """Return a site's moment as a vector: its own `magmom`, or else the spin of its species."""
    spin = species.get("spin") or (species.get("properties") or {}).get("spin")
    moment = _plain(properties.get("magmom"))
    if isinstance(moment, dict):
        from pymatgen.electronic_structure.core import Magmom

        moment = Magmom(_plain(moment["moment"]), _plain(moment["saxis"])).global_moment
    vector = np.array((spin or 0) if moment is None else moment, float)
    return vector if vector.ndim else np.array([0, 0, vector])
