"""Structures, spin keys and bands as pymatgen has them. pymatgen loads on first use."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms

from ase_ehtb.kspace.paths import KPath
from ase_ehtb.structure.neighbors import periodic_cell

if TYPE_CHECKING:
    from pymatgen.core import Structure
    from pymatgen.electronic_structure.bandstructure import BandStructure

_VACUUM = 15.0  # Å


def to_structure(atoms: Atoms) -> "Structure":
    """Return a pymatgen Structure with the same positions.

    Along a non-periodic axis, a vector that is missing or too short to keep the images apart
    becomes a perpendicular one with vacuum.
    """
    from pymatgen.core import Lattice, Structure

    cell = periodic_cell(atoms)
    for axis in np.flatnonzero(~atoms.pbc):
        extent, given = np.ptp(atoms.positions @ cell[axis]), atoms.cell[axis]
        height = abs(given @ cell[axis])
        usable = height > extent + 3 and height > 0.9 * np.linalg.norm(given)
        cell[axis] = given if usable else cell[axis] * (extent + _VACUUM)
    lattice = Lattice(cell, pbc=tuple(atoms.pbc.tolist()))
    symbols = atoms.get_chemical_symbols()
    return Structure(lattice, symbols, atoms.positions, coords_are_cartesian=True)


def by_spin(arrays: Iterable[np.ndarray]) -> dict[Any, np.ndarray]:
    """Return {Spin.up: first, Spin.down: second}, with the second only if there is one."""
    from pymatgen.electronic_structure.core import Spin

    return dict(zip((Spin.up, Spin.down), arrays))


def to_bands(
    atoms: Atoms,
    kpts: np.ndarray,
    levels: np.ndarray,
    fermi_level: float,
    path: KPath | None,
    shares: np.ndarray | None = None,
) -> "BandStructure":
    """Return pymatgen's bands for levels (spin, k, band); along a path, `BandStructureSymmLine`."""
    from pymatgen.electronic_structure.bandstructure import BandStructure, BandStructureSymmLine

    structure = to_structure(atoms)
    return (BandStructureSymmLine if path else BandStructure)(
        list(kpts),
        by_spin(levels.swapaxes(1, 2)),
        structure.lattice.reciprocal_lattice,
        fermi_level,
        labels_dict={name: path.points[name] for run in path.runs for name in run} if path else {},
        structure=structure,
        projections=None if shares is None else by_spin(shares),
    )
