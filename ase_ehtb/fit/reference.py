"""`Reference`: what a fit should reproduce for one material."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.stated import settled


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Reference:
    """One material's bands, its gap, or both.

    Parameters
    ----------
    atoms : `ase.Atoms` or a pymatgen `Structure`; by default `bands.structure`
    bands : a pymatgen band structure of that cell, on a path or a mesh
    gap : in eV. With `bands`, their empty levels are moved rigidly to have this gap.
    """

    atoms: Atoms
    bands: Any
    gap: float | None

    def __init__(self, atoms: Any = None, bands: Any = None, gap: float | None = None) -> None:
        if bands is None and gap is None:
            raise ParameterError(
                "A reference needs bands, a gap, or both. Join a structure to its gap in a "
                "tuple, as in fit_basis((atoms, 1.17))."
            )
        if bands is not None and not _is_band_structure(bands):
            raise ParameterError(
                f"bands must be a pymatgen BandStructure, not {type(bands).__name__}."
            )
        if atoms is None and (atoms := getattr(bands, "structure", None)) is None:
            raise ParameterError(
                "The reference has no structure. Give one, as in Reference(atoms, bands), "
                "or with --structure on the command line."
            )
        if not isinstance(atoms, Atoms) and hasattr(atoms, "to_ase_atoms"):
            if not atoms.is_ordered:
                raise ParameterError("The reference's structure has partly occupied sites.")
            atoms = atoms.to_ase_atoms()
        check_structure(atoms)
        if np.abs(settled(atoms).get_initial_charges().sum()) > 1e-6:
            raise ParameterError("A reference must be neutral: clear its initial or stated charge.")
        plain = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell.array, pbc=atoms.pbc)
        if bands is not None:
            _check_same_cell(plain, bands)
        gap = None if gap is None else as_number("gap", gap, above=0)
        vars(self).update(atoms=plain, bands=bands, gap=gap)

    def __repr__(self) -> str:
        parts = ["bands"] * (self.bands is not None) + [f"gap {self.gap} eV"] * bool(self.gap)
        return f"<Reference {self.name}: {', '.join(parts)}>"

    @property
    def name(self) -> str:
        """The reduced formula."""
        return formula_of(self.atoms)


def as_references(given: Any) -> list[Reference]:
    """Return the references in one item, or in a list of them."""
    single = not isinstance(given, list | tuple) or any(_is_loose(part) for part in given)
    references = [_as_reference(item) for item in ([given] if single else given)]
    if not references:
        raise ParameterError("There is nothing to fit: the list of references is empty.")
    return references


def _as_reference(item: Any) -> Reference:
    if isinstance(item, Reference):
        return item
    parts = item if isinstance(item, list | tuple) else [item]
    roles = {_role(part): part for part in parts}
    if "" in roles or len(roles) < len(parts):
        raise ParameterError(
            "A reference is a pymatgen band structure, a Reference, or a tuple such as "
            f"(atoms, gap), (atoms, bands) or (atoms, bands, gap); got {item!r:.80}."
        )
    return Reference(**roles)


def _role(part: Any) -> str:
    if _is_band_structure(part):
        return "bands"
    if isinstance(part, Atoms) or hasattr(part, "to_ase_atoms"):
        return "atoms"
    return "gap" if isinstance(part, Real) else ""


def _is_loose(part: Any) -> bool:
    """Whether this can only be part of a reference."""
    return _role(part) in ("atoms", "gap")


def _is_band_structure(thing: Any) -> bool:
    return all(hasattr(thing, name) for name in ("bands", "kpoints", "efermi", "lattice_rec"))


def _check_same_cell(atoms: Atoms, bands: Any) -> None:
    """Fractional k-points mean nothing in another cell; a rotated one will do."""
    # Some codes leave the factor 2π out of the reciprocal lattice.
    theirs, ours = np.linalg.inv(bands.lattice_rec.matrix).T[atoms.pbc], atoms.cell[atoms.pbc]
    metric = ours @ ours.T
    allowed = 0.01 * np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    if not any((abs(f**2 * theirs @ theirs.T - metric) <= allowed).all() for f in (1, 2 * np.pi)):
        lengths = [np.linalg.norm(v, axis=1).round(3).tolist() for v in (2 * np.pi * theirs, ours)]
        raise ParameterError(
            f"The bands belong to another cell (lengths {lengths[0]} Å) than the structure's "
            f"({lengths[1]} Å), or its angles differ. Give the cell that they were computed in."
        )
