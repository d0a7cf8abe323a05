"""`molecules`: the molecules and ions of a crystal, each made whole."""

from dataclasses import dataclass, field

import numpy as np
from ase import Atoms

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import StructureError
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.connectivity import Piece, pieces
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.neighbors import BOND_SCALE, periodic_cell


@dataclass(frozen=True, eq=False)
class Molecule:
    """One molecule or ion, with its centre in the home cell.

    A polymeric ion has `dimensions` above 0. Its `atoms` keep the crystal's cell, and its
    `formula` is reduced.
    """

    formula: str
    indices: list[int] = field(repr=False)  # its atoms in the crystal, ascending
    atoms: Atoms = field(repr=False)  # the same atoms, side by side
    cells: np.ndarray = field(repr=False)  # (atom, 3) the cell that each was taken from
    dimensions: int = 0  # in how many directions it has no end

    @property
    def centre(self) -> np.ndarray:
        """The mean position of its atoms, in Å."""
        return self.atoms.positions.mean(axis=0)


def molecules(atoms: Atoms, *, scale: float = BOND_SCALE) -> list[Molecule]:
    """Return the molecules and ions of a cell, the largest first and polymeric ones last.

    Atoms are bonded within `scale` times the sum of their covalent radii. Alkali metals, Ca, Sr
    and Ba are ions of their own, and a stack of complexes is not joined through its metal atoms.
    """
    check_structure(atoms)
    found = pieces(atoms, as_number("scale", scale, above=0))
    if all(piece.dimensions for piece in found):
        net = ("chain", "layer", "network")[max(piece.dimensions for piece in found) - 1]
        raise StructureError(
            f"{formula_of(atoms)} has no molecules: its bonds join every atom into an endless "
            f"{net}. If contacts between molecules were taken for bonds, lower scale."
        )
    found.sort(key=lambda piece: (piece.dimensions > 0, -len(piece.indices)))
    bare = atoms.copy()
    bare.set_constraint()
    bare.info = {}  # the crystal's charge and space group are not the molecule's
    return [_whole(bare, piece) for piece in found]


def _whole(crystal: Atoms, piece: Piece) -> Molecule:
    atoms, lattice = crystal[piece.indices], periodic_cell(crystal)
    centre = (atoms.positions @ np.linalg.inv(lattice) + piece.cells).mean(axis=0)
    cells = piece.cells - np.floor(centre + 1e-4).astype(int) * crystal.pbc
    atoms.positions += cells @ lattice
    if not piece.dimensions:
        atoms.pbc, atoms.cell = False, None
    return Molecule(formula_of(atoms), piece.indices.tolist(), atoms, cells, piece.dimensions)
