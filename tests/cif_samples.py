"""Writing small CIFs for tests."""

import warnings

import numpy as np

from ase_ehtb.errors import EHTBWarning
from ase_ehtb.io.structure import parse_structure

CELL_TAGS = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]


def cif(cell, group, sites, columns="", ops=(), **items):
    """Write a CIF; `sites` holds rows of label, x, y, z and `columns`, parted by semicolons."""
    cell = [cell] * 3 + [90] * 3 if np.isscalar(cell) else cell
    lines = ["data_test", *(f"_cell_{tag} {value}" for tag, value in zip(CELL_TAGS, cell))]
    tags = {"formula": "chemical_formula_sum", "z": "cell_formula_units_Z"}
    lines += [f"_{tags.get(tag, tag)} '{value}'" for tag, value in items.items()]
    if group:
        lines.append(f"_symmetry_space_group_name_H-M '{group}'")
    if ops:
        lines += ["loop_", "_symmetry_equiv_pos_as_xyz", *ops]
    names = ["label", "fract_x", "fract_y", "fract_z", *columns.split()]
    rows = [row.strip() for row in sites.split(";")]
    return "\n".join([*lines, "loop_", *(f"_atom_site_{name}" for name in names), *rows, ""])


def rows_of(atoms, *extra, tag=""):
    """Return the rows of `cif` for some Atoms, each followed by `extra`."""
    places = atoms.get_scaled_positions(wrap=False)
    return ";".join(
        " ".join([f"{symbol}{index}{tag}", *(f"{x:.8f}" for x in place), *map(str, extra)])
        for index, (symbol, place) in enumerate(zip(atoms.symbols, places), 1)
    )


def mixed(cell, group, *sites, **items):
    """Write a CIF from sites such as ("Sr.8 La.2", "0 0 0")."""
    rows = []
    for index, (shares, place) in enumerate(sites):
        for share in shares.split():
            name = share.rstrip("0123456789.")
            rows.append(f"{name}{index} {place} {share[len(name) :] or 1}")
    return cif(cell, group, ";".join(rows), "occupancy", **items)


def perovskite(a, b, x, size=3.9):
    return mixed(size, "Pm-3m", (a, "0 0 0"), (b, ".5 .5 .5"), (x, ".5 .5 0"))


def rock_salt(a, x, size=4.2):
    return mixed(size, "Fm-3m", (a, "0 0 0"), (x, ".5 .5 .5"))


def read_text(text, name="test.cif", **options):
    """Return the Atoms in a file's text, and its warnings as one string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EHTBWarning)
        atoms = parse_structure(text.encode(), name, **options)
    return atoms, " ".join(str(each.message) for each in caught if each.category is EHTBWarning)
