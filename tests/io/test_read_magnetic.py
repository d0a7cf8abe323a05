"""Magnetic CIFs: known orders, and pymatgen's reader and writer."""

import numpy as np
import pytest
from cif_samples import cif, read_text

from ase_ehtb.errors import StructureError
from ase_ehtb.structure.primitive import primitive_cell

pytestmark = pytest.mark.filterwarnings("ignore:.*(pymatgen|CIF|symmetry)")


def mcif(cell, sites, operations, moments, centrings=("x,y,z,+1",), columns="type_symbol", **items):
    lines = ["#\\#CIF_2.0", cif(cell, "", sites, columns, **items)]
    lines += ["_parent_space_group.name_H-M_alt 'P 4_2/m n m'", "loop_"]
    lines += ["_parent_propagation_vector.id", "_parent_propagation_vector.kxkykz", "k1 [0 0 1/2]"]
    for name, texts in (("operation", operations), ("centering", centrings)):
        if texts:
            lines += ["loop_", *(f"_space_group_symop_magn_{name}.{tag}" for tag in ("id", "xyz"))]
            lines += [f"{index} {text}" for index, text in enumerate(texts, 1)]
    lines += ["loop_", "_atom_site_moment.label"]
    lines += [*(f"_atom_site_moment.crystalaxis_{axis}" for axis in "xyz"), *moments.split(";")]
    return "\n".join(lines) + "\n"


def with_inversion(operations):
    def negated(part):
        return "".join(
            {"+": "-", "-": "+"}.get(c, c) for c in ("" if part[0] == "-" else "+") + part
        )

    split = [text.split(",") for text in operations]
    return [*operations, *(",".join([*map(negated, each[:3]), each[3]]) for each in split)]


# P4₂'/mnm', the group of MnF₂
RUTILE = with_inversion(
    ["x,y,z,+1", "-x,-y,z,+1", "x+1/2,-y+1/2,-z+1/2,+1", "-x+1/2,y+1/2,-z+1/2,+1", "y,x,-z,-1",
     "-y,-x,-z,-1", "-y+1/2,x+1/2,z+1/2,-1", "y+1/2,-x+1/2,z+1/2,-1"]
)  # fmt: skip
MNF2 = (4.87, 4.87, 3.31, 90, 90, 90), "Mn1 0 0 0 Mn; F1 .305 .305 0 F"
TRIANGLE = mcif(
    (5.7, 5.7, 9.0, 90, 90, 120),
    "Mn1 .2 .1 .1 Mn",
    with_inversion(["x,y,z,+1", "-y,x-y,z,+1", "-x+y,-x,z,+1"]),
    "Mn1 3.0(1) 1.0 0.5",
    ["x,y,z,+1", "x,y,z+1/2,-1"],
)


def test_moments_along_z_are_numbers():
    atoms, said = read_text(mcif(*MNF2, RUTILE, "Mn1 0 0 4.6"))
    assert atoms.get_chemical_formula() == "F4Mn2" and not said
    assert atoms.get_initial_magnetic_moments().tolist() == [4.6, -4.6, 0, 0, 0, 0]


def test_the_older_tags_and_the_bare_number_give_the_same():
    text = mcif(*MNF2, RUTILE, "Mn1 0 0 4.6")
    older = text.replace("_magn_operation.", ".magn_operation_").replace("moment.", "moment_")
    number = mcif(*MNF2, [], "Mn1 0 0 4.6", []) + "_space_group_magn.number_BNS 136.499\n"
    for other in (older, number):
        assert read_text(other)[0].get_initial_magnetic_moments()[:2].tolist() == [4.6, -4.6]


def test_loose_annotations_do_no_harm():
    loose = "_citation_journal_volume 38–39\nloop_\n_irrep_id\n_irrep_action\nmGM2+ primary mode\n"
    text = mcif(*MNF2, RUTILE, "Mn1 0 0 4.6").replace("[0 0 1/2]", "[ 0 0 0]") + loose
    assert read_text(text)[0].get_initial_magnetic_moments()[:2].tolist() == [4.6, -4.6]


def test_a_centring_with_time_reversal_keeps_the_cell_doubled():
    arguments = "Fe1 0 0 0 Fe", ["x,y,z,+1"], "Fe1 2 2 0"
    for sign, size in (("-1", 2), ("+1", 1)):
        atoms, _ = read_text(mcif(2.9, *arguments, ["x,y,z,+1", f"x+1/2,y+1/2,z+1/2,{sign}"]))
        assert np.allclose(
            atoms.get_initial_magnetic_moments(), np.outer([1, int(sign)], [2, 2, 0])
        )
        assert len(primitive_cell(atoms).atoms) == size


def test_a_noncollinear_order_in_oblique_axes_matches_pymatgen():
    from pymatgen.io.cif import CifParser

    atoms, _ = read_text(TRIANGLE)
    moments = atoms.get_initial_magnetic_moments()
    assert np.allclose(np.linalg.norm(moments, axis=1), np.sqrt(9 + 1 - 3 + 0.25))
    theirs = CifParser.from_str(TRIANGLE).parse_structures(primitive=False)[0]
    assert len(theirs) == len(atoms) == 12
    turn = np.linalg.solve(theirs.lattice.matrix, atoms.cell.array)
    for site in theirs:
        steps = (atoms.get_scaled_positions() - site.frac_coords + 0.5) % 1 - 0.5
        own = moments[np.abs(steps).sum(axis=1).argmin()]
        assert np.allclose(own, site.properties["magmom"].global_moment @ turn, atol=1e-6)


@pytest.mark.parametrize("moments", [[2, -2, 0], [[1, 2, 0], [0, -1, 2], [0, 0, 0]]])
def test_what_pymatgen_writes(moments):
    from pymatgen.core import Lattice, Structure
    from pymatgen.io.cif import CifWriter

    places, lattice = [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.1, 0.1]], Lattice.hexagonal(4.5, 5)
    structure = Structure(lattice, ["Fe", "Fe", "O"], places, site_properties={"magmom": moments})
    atoms, _ = read_text(str(CifWriter(structure, write_magmoms=True)))
    turn = np.linalg.solve(lattice.matrix, atoms.cell.array)
    due = np.array(moments) @ turn if np.ndim(moments) == 2 else moments
    assert np.allclose(atoms.get_initial_magnetic_moments(), due, atol=1e-6)


def test_moments_follow_their_atoms_into_a_supercell():
    sites = "Mn1 0 0 0 Mn .75; Zn1 0 0 0 Zn .25; F1 .305 .305 0 F 1"
    text = mcif(MNF2[0], sites, RUTILE, "Mn1 0 0 4.6", columns="type_symbol occupancy")
    atoms, _ = read_text(text, disorder="supercell")
    at_corner = np.abs(np.sin(np.pi * atoms.positions[:, 0] / 4.87)) < 1e-6
    due = np.where(atoms.symbols == "Mn", np.where(at_corner, 4.6, -4.6), 0)
    assert atoms.get_chemical_formula() == "F8Mn3Zn"
    assert np.allclose(atoms.get_initial_magnetic_moments(), due)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mcif(*MNF2, RUTILE, "Mn1 4.6 0 0"), "Mn1 is one that the magnetic symmetry forbids"),
        (mcif(*MNF2, RUTILE, "Mn2 0 0 4.6"), "Mn2, but no site"),
        (mcif(*MNF2, RUTILE[:-1], "Mn1 0 0 4.6"), "do not form a group"),
        (mcif(*MNF2, [*RUTILE[:-1], RUTILE[-1][:-2] + "+1"], "Mn1 0 0 4"), "do not form a group"),
        (mcif(*MNF2, [], "Mn1 0 0 4", []) + "_space_group_magn.name_BNS P1\n", "not listed"),
        (TRIANGLE + "_space_group_symop_magn_ssg_operation.algebraic x1,x2,x3,x4,+1\n", "incomm"),
        (TRIANGLE + "_atom_site_moment_Fourier_param.cos 1.0\n", "incommensurate"),
    ],
)
def test_refused(text, cause):
    with pytest.raises(StructureError, match=cause):
        read_text(text)


def test_moments_without_magnetic_operations_are_not_guessed():
    text = mcif(*MNF2, [], "Mn1 0 0 4.6", [], space_group_IT_number=136)
    atoms, said = read_text(text)
    assert not atoms.has("initial_magmoms") and "moments were not read" in said
