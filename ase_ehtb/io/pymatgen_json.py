"""The JSON of a pymatgen Structure or Molecule, as the Materials Project serves it."""

import json
from collections import Counter
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.io.cif.crystal import check_atom_count
from ase_ehtb.io.cif.formula import element_named
from ase_ehtb.io.electrons import NOISE
from ase_ehtb.io.occupancy import is_disordered
from ase_ehtb.structure.stated import KEYS, ROUNDING


def split_structures(text: str) -> list[str]:
    """Return the JSON of a structure, of that in an entry, or of each in a list of either."""
    data = json.loads(text)
    if isinstance(data, dict):  # the Materials Project's answers hold a list under "data"
        is_answer = isinstance(data.get("data"), list) and not data.keys() & {"sites", "structure"}
        data = data["data"] if is_answer else [data]
    return [json.dumps(each.get("structure") or each.get("molecule") or each) for each in data]


def from_pymatgen_json(data: dict, notes: list[str]) -> Atoms:
    """Build the Atoms from the figures, since `loadfn` would import whatever the file names."""
    sites = data["sites"]
    check_atom_count(len(sites))
    species = [site["species"] for site in sites]
    atoms = Atoms([element_named(each[0]["element"]) for each in species])
    if lattice := data.get("lattice"):
        atoms.cell, atoms.pbc = lattice["matrix"], lattice.get("pbc", True)
        atoms.positions = np.array([site["abc"] for site in sites]) @ atoms.cell.array
    else:
        atoms.positions = [site["xyz"] for site in sites]
    shares: list[Counter[str]] = [Counter() for _ in species]
    ions = 0.0
    for index, kind in ((index, kind) for index, each in enumerate(species) for kind in each):
        shares[index][kind["element"]] += kind.get("occu", 1)
        ions += kind.get("occu", 1) * (kind.get("oxidation_state") or 0)
    atoms.info["occupancy"] = dict(enumerate(shares))
    record = dict(atoms.info) if is_disordered(atoms) else {}
    if record and abs(ions - (data.get("charge") or 0)) < 1e-6:
        data = data | {"charge": 0}  # the sum of a doped crystal's nominal ions is its doping
    elif lattice and abs(ions) > ROUNDING and abs(ions - (data.get("charge") or 0)) < 1e-6:
        notes.append(
            f"Its charge, {ions:+g}, is the sum of its oxidation states, which pymatgen fills in "
            "unasked. If the crystal is neutral, give charge=0 (--charge 0)."
        )

    # A charge of 0 is pymatgen's default, and so does not contradict another statement.
    atoms.info = {k: v for k, v in (data.get("properties") or {}).items() if k.lower() in KEYS}
    for own, key in (("charge", "total_charge"), ("spin_multiplicity", "spin_multiplicity")):
        if data.get(own):
            atoms.info = {key: data[own]} | atoms.info | {key: data[own]}
    atoms.info |= record
    properties = [site.get("properties") or {} for site in sites]
    for name in ("charge", "final_charge", "final_magmom"):
        values = [_plain(each.get(name)) for each in properties]
        if all(isinstance(value, int | float) for value in values):
            atoms.new_array(name, np.array(values, float))
    moments = np.array([_moment(each, kind[0]) for each, kind in zip(properties, species)])
    if not (np.abs(moments) <= NOISE).all():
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
