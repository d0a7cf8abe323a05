"""Magnetic CIFs: operations with time reversal, and the moments that they spread over the cell."""

import re
from dataclasses import dataclass

import numpy as np
import spglib

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.document import Block, parse_number
from ase_ehtb.io.cif.operations import MAX_OPERATIONS, Operations, parse_operation
from ase_ehtb.io.cif.sites import name_list
from ase_ehtb.structure.spacegroup import call_spglib

_OPERATIONS = ("_space_group_symop_magn_operation_xyz", "_magnetic_space_group_symop_operation_xyz")
_CENTRINGS = ("_space_group_symop_magn_centering_xyz", "_space_group_symop_magn_centring_xyz")
_REVERSALS = "_magnetic_space_group_symop_operation_timereversal"
_NUMBER = ("_space_group_magn_number_bns", "_magnetic_space_group_bns_number")
_NAME = (
    "_space_group_magn_name_bns",
    "_space_group_magn_name_og",
    "_magnetic_space_group_bns_name",
)
_MOMENTS = ("_atom_site_moment_", "_magnetic_atom_site_moment_")
_GROUPS = 1651
_FORBIDDEN = 0.05  # μB, and as a share of the moment; a smaller part is put down to rounding
_NOTHING = 1e-4  # μB


@dataclass(frozen=True, eq=False)
class MagneticGroup:
    """Operations x → Rx + t, each with +1, or −1 if it also reverses time."""

    rotations: np.ndarray
    translations: np.ndarray
    signs: np.ndarray

    @property
    def operations(self) -> Operations:
        """What it does to positions."""
        return Operations.unique(self.rotations, self.translations)


def read_magnetic_group(block: Block) -> MagneticGroup | None:
    """Return the listed operations times the centrings, or else the group of the BNS number."""
    listed = [text for text in block.column(*_OPERATIONS) if text]
    if not listed:
        return _from_number(block)
    centrings = [text for text in block.column(*_CENTRINGS) if text] or ["x,y,z,+1"]
    if len(listed) * len(centrings) > 5 * MAX_OPERATIONS:
        raise StructureError("Too many symmetry operations are listed. Keep those of one cell.")
    if len(reversals := block.column(_REVERSALS)) == len(listed):
        listed = [f"{text},{sign}" for text, sign in zip(listed, reversals)]
    (r, t, s), (cr, ct, cs) = _parsed(listed), _parsed(centrings)
    group = MagneticGroup(
        (cr[:, None] @ r).reshape(-1, 3, 3),
        (np.einsum("cij,nj->cni", cr, t) + ct[:, None]).reshape(-1, 3),
        np.outer(cs, s).ravel(),
    )
    keeping = group.signs > 0
    unitary = Operations.unique(group.rotations[keeping], group.translations[keeping])
    closed = [(each.closure(), each) for each in (group.operations, unitary)]
    if any(whole is None or len(whole) != len(each) for whole, each in closed) or (
        len(group.operations) not in (len(unitary), 2 * len(unitary))
    ):
        raise StructureError(
            "The magnetic symmetry operations and centrings do not form a group: one is mistyped "
            "or missing, or has the wrong time reversal. Correct the lists."
        )
    return group


def _parsed(texts: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = []
    for text in texts:
        match = re.fullmatch(r"(.*,.*,.*),\s*([-+]?)\s*1", text)
        if match is None:
            raise StructureError(
                f"The magnetic operation {text[:60]!r} cannot be read. Write it like "
                "'-x,y,-z+1/2,-1', where the last number is -1 for time reversal and +1 for none."
            )
        rows.append((*parse_operation(match[1]), -1 if match[2] == "-" else 1))
    rotations, translations, signs = map(np.array, zip(*rows))
    return rotations, translations, signs


def _from_number(block: Block) -> MagneticGroup | None:
    number = block.text(*_NUMBER)
    if not (number or block.text(*_NAME)):
        return None
    setting = re.sub(r"\s", "", block.text("_space_group_magn_transform_bns_pp_abc") or "")
    for index in range(1, _GROUPS + 1) if number and setting in ("", "a,b,c;0,0,0") else ():
        if call_spglib(spglib.get_magnetic_spacegroup_type, index).bns_number == number:
            found = call_spglib(spglib.get_magnetic_symmetry_from_database, index)
            signs = np.where(found["time_reversals"], -1, 1)
            return MagneticGroup(found["rotations"].astype(int), found["translations"], signs)
    if block.text("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"):
        return None
    raise StructureError(
        "The magnetic space group is named, but its operations are not listed. List them under "
        "_space_group_symop_magn_operation.xyz, or give _space_group_magn.number_BNS for a cell in "
        "the standard setting."
    )


def read_moments(
    block: Block, crystal: Crystal, group: MagneticGroup | None, notes: list[str]
) -> np.ndarray | None:
    """Return each atom's Cartesian moment in μB, or None if the file gives none."""
    stated = {k: m for k, m in _stated(block, crystal.cell).items() if np.abs(m).max() > _NOTHING}
    if unknown := sorted(stated.keys() - {site.label for site in crystal.sites}):
        raise StructureError(
            f"Moments are given for {name_list(unknown)}, but no site has that label. Correct it."
        )
    owners = {o for o, site in enumerate(crystal.sites) if site.label in stated}
    if group is None:
        if any(crystal.orbit_sizes[owner] > 1 for owner in owners):
            notes.append(
                "The file's moments were not read: it has no magnetic symmetry operations, which "
                "tell how they point on equivalent atoms. Add them, or list every atom in P1."
            )
            return None
        group = MagneticGroup(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.ones(1))
    axes, moments = crystal.cell.T, np.zeros((len(crystal.owners), 3))
    # A moment is an axial vector, which time reversal turns round.
    turns = axes @ group.rotations @ np.linalg.inv(axes)
    turns *= (group.signs * np.linalg.det(group.rotations))[:, None, None]
    for owner in sorted(owners & set(crystal.owners.tolist())):
        site, atoms = crystal.sites[owner], np.flatnonzero(crystal.owners == owner)
        moment = stated[site.label]
        images = group.rotations @ crystal.positions[atoms[0]] + group.translations
        for atom in atoms:
            steps = images - crystal.positions[atom]
            moments[atom] = (
                turns[np.abs(steps - np.rint(steps)).max(axis=1) < 1e-5].mean(0) @ moment
            )
        if np.linalg.norm(moments[atoms[0]] - moment) > _FORBIDDEN * np.hypot(
            1, np.linalg.norm(moment)
        ):
            raise StructureError(
                f"The moment of site {site.label} is one that the magnetic symmetry forbids there. "
                "Correct the moment, the coordinates or the operations."
            )
    return moments if moments.any() else None


def _stated(block: Block, cell: np.ndarray) -> dict[str, np.ndarray]:
    """Return the Cartesian moment of each label; x is along a, and z along c*."""
    labels = block.column(*(f"{prefix}label" for prefix in _MOMENTS))
    labels = labels or block.column("_atom_site_label")

    def table(*names: str) -> np.ndarray | None:
        columns = [
            block.column(*(p + name.replace("#", m) for p in _MOMENTS for m in ("", "m")))
            for name in names
        ]
        if not any(columns):
            return None
        if any(column and len(column) != len(labels) for column in columns):
            raise StructureError("Put the moments in one loop with _atom_site_moment.label.")
        rows = zip(labels, *(column or [None] * len(labels) for column in columns))
        return np.array(
            [
                [parse_number(x or "0", f"The moment of site {name}") for x in row]
                for name, *row in rows
            ]
        )

    moments = table(*(f"crystalaxis_#{axis}" for axis in "xyz"))
    if moments is not None:
        moments = moments @ (cell / np.linalg.norm(cell, axis=1)[:, None])
    elif (moments := table(*(f"cartn_{axis}" for axis in "xyz"))) is None:
        polar = table("spherical_modulus", "spherical_polar", "spherical_azimuthal")
        if polar is None:
            return {}
        theta, phi = np.radians(polar[:, 1:]).T
        sine = np.sin(theta)
        moments = polar[:, :1] * np.c_[sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)]
    stated: dict[str, np.ndarray] = {}
    for label, moment in zip(labels, moments):
        if not np.allclose(stated.setdefault((label or "?")[:40], moment), moment):
            raise StructureError(
                f"Several moments are given for the label {label}. Give each site its own label."
            )
    return stated
