"""CIFs as databases write them and as people type them: the right crystal, or the cause."""

import bz2
import gzip
import lzma
import warnings
from pathlib import Path

import gemmi
import numpy as np
import pytest
import spglib
from cif_samples import cif

from ase_ehtb.errors import EHTBWarning, LimitError, ParameterError, StructureError
from ase_ehtb.io.cif.formula import parse_formula
from ase_ehtb.io.cif.symbols import settings_of_symbol
from ase_ehtb.io.occupancy import check_full_occupancy
from ase_ehtb.io.structure import read_structure
from ase_ehtb.io.text import read_text

pytestmark = pytest.mark.filterwarnings("error::ase_ehtb.errors.EHTBWarning")

EXAMPLES = Path(__file__).parents[2] / "examples" / "structures"
RUTILE = (EXAMPLES / "rutile.cif").read_text()


def operations(symbol):
    return [op.triplet() for op in gemmi.SpaceGroup(symbol).operations()]


@pytest.fixture
def read(tmp_path):
    def read(content, name="test.cif", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_structure(path, **options)

    return read


def exact_group(atoms):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        cell = (atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers)
        return spglib.get_symmetry_dataset(cell, 1e-5).number


def assert_rutile(atoms):
    u = 0.3048
    oxygen = [[u, u, 0], [1 - u, 1 - u, 0], [0.5 + u, 0.5 - u, 0.5], [0.5 - u, 0.5 + u, 0.5]]
    assert atoms.get_chemical_symbols() == ["Ti"] * 2 + ["O"] * 4
    np.testing.assert_allclose(atoms.cell, np.diag([4.594, 4.594, 2.959]), atol=1e-9)
    found = atoms.get_scaled_positions().round(6).tolist()
    np.testing.assert_allclose(sorted(found[:2]), [[0, 0, 0], [0.5, 0.5, 0.5]], atol=1e-9)
    np.testing.assert_allclose(sorted(found[2:]), sorted(oxygen), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "formula", "primitive", "group"),
    [
        ("rutile", "O4Ti2", 6, 136),
        ("silicon", "Si8", 2, 227),
        ("srtio3", "O3SrTi", 5, 221),
        ("copper", "Cu4", 1, 225),
        ("mos2", "Mo2S4", 6, 194),
        ("graphene", "C2", 2, 191),
    ],
)
def test_examples(name, formula, primitive, group):
    atoms = read_structure(EXAMPLES / f"{name}.cif")
    assert (atoms.get_chemical_formula(), exact_group(atoms)) == (formula, group)
    assert len(read_structure(EXAMPLES / f"{name}.cif", primitive=True)) == primitive


TITLED = RUTILE.replace("_cell_length_a", "_publ_section_title 'à 25 °C'\n_cell_length_a")
REFLECTIONS = "loop_\n_refln_index_h\n_refln_index_k\n_refln_F_meas\n" + "1 2 30.5\n" * 20_000
SAME_RUTILE = {
    **{code: TITLED.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{code: TITLED.encode(code) for code in ("utf-32", "cp1252", "mac-roman", "cp850")},
    "gzip": gzip.compress(RUTILE.encode("utf-16")),
    "bzip2": bz2.compress(RUTILE.encode()),
    "xz": lzma.compress(RUTILE.encode()),
    "crlf": RUTILE.replace("\n", "\r\n") + "\x1a",
    "cr": RUTILE.replace("\n", "\r"),
    "upper": RUTILE.upper(),
    "lower": RUTILE.lower(),
    "dotted": RUTILE.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site."),
    "uncertainties": RUTILE.replace("0.3048", "0.3048(12)").replace("4.594", "4.594(1)"),
    "charges": RUTILE.replace(" Ti 0", " Ti4+ 0").replace(" O 0", " O-2 0"),
    "preamble": "Dear Å, the\ndata_ block is below.\n\n" + RUTILE,
    "no header": RUTILE.replace("data_rutile\n", ""),
    "spaces in header": RUTILE.replace("data_rutile", "data_my rutile é"),
    "global block": "data_global\n_title\n;\ndata_x\n_atom_site_fract_x\n;\n" + RUTILE,
    "empty template": "data_global\nloop_\n_atom_site_label\n_atom_site_fract_x\n? ?\n" + RUTILE,
    "long quotation": RUTILE + "_title 'Rutile at\n\n  room temperature\n'\n",
    "unquoted": RUTILE.replace("'", ""),
    "word processor": RUTILE.replace(" '", "\xa0‘").replace("'", "’").replace("Ti 0", "Ti −1"),
    "repeated tag": RUTILE + "_cell_length_a 4.594\n",
    "reflections": RUTILE.replace("loop_", REFLECTIONS + "loop_") + REFLECTIONS,
    "shelx": RUTILE + "_shelx_hkl_file\n;\n" + "   1   2   3  30.5\n" * 20_000 + ";\n",
    "number only": RUTILE.replace("'P 42/m n m'", "?"),
    "hall": RUTILE.replace("H-M_alt 'P 42/m n m'", "Hall '-P 4n 2n'"),
    "right angles left out": "\n".join(x for x in RUTILE.split("\n") if "angle" not in x),
    "repeated site": RUTILE + "O2 O 0.6953 -0.3047 1\n",
    "cartesian": RUTILE.replace("fract", "Cartn").replace("0.3048", "1.4002512"),
    "bare operations": RUTILE
    + "loop_\n_symmetry_equiv_pos_site_id\n_symmetry_equiv_pos_as_xyz\n"
    + "".join(f"{i} {op.replace(',', ', ')}\n" for i, op in enumerate(operations("P42/mnm"))),
    "decimal operations": RUTILE
    + "loop_\n_symmetry_equiv_pos_as_xyz\n"
    + "\n".join(op.replace(",", ", ").replace("1/2", ".500") for op in operations("P42/mnm")),
}


@pytest.mark.parametrize("form", SAME_RUTILE)
def test_the_same_crystal_however_it_is_written(read, form):
    assert_rutile(read(SAME_RUTILE[form]))


def test_a_cif_is_known_by_its_content(read):
    assert_rutile(read(RUTILE, name="download@1.txt"))


def test_every_setting_of_every_group_is_found_exactly(read):
    """General positions, in cells that break their symmetry by rounding."""
    sites = "H 0.0713 0.2931 0.1597; H 0.4127 0.1849 0.0362; H 0.2218 0.3574 0.4391"
    cells = {
        "triclinic": (210, 230, 250, 81, 97, 103),
        "orthorhombic": (210, 230, 250, 90, 90, 90),
        "tetragonal": (270, 270.001, 250, 90, 90, 90),
        "trigonal": (270, 270.001, 250, 90, 90, 119.999),
        "hexagonal": (270, 270.001, 250, 90, 90, 119.999),
        "cubic": (470, 470, 470.001, 90, 90.001, 90),
    }
    groups = list(gemmi.spacegroup_table_itb())
    for group in groups[::7]:
        cell = cells.get(group.crystal_system_str())
        if cell is None:
            cell = (
                210,
                230,
                250,
                *(103 if group.monoclinic_unique_axis() == x else 90 for x in "abc"),
            )
        if group.ext == "R":
            cell = (250, 250, 250.001, 71, 71, 71)
        atoms = read(cif(cell, group.xhm(), sites))
        assert len(atoms) == 3 * len(group.operations()), group
        assert exact_group(atoms) == group.number, group


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("Fm3m", "F m -3 m"),
        ("Fm3̄m", "F m -3 m"),
        (r"$Fm\bar{3}m$", "F m -3 m"),
        ("F 4/m -3 2/m", "F m -3 m"),
        ("Fm-3m (No. 225)", "F m -3 m"),
        ("F d -3 m S", "F d -3 m:1"),
        ("F d -3 m Z", "F d -3 m:2"),
        ("Fd-3m (origin choice 2)", "F d -3 m:2"),
        ("F 41/d -3 2/m :2", "F d -3 m:2"),
        ("P2(1)/c", "P 1 21/c 1"),
        ("P2₁/n", "P 1 21/n 1"),
        ("P6_3/mmc", "P 63/m m c"),
        ("P 63/m 2/m 2/c", "P 63/m m c"),
        ("P 4/m 2/m 2/m", "P 4/m m m"),
        ("P 21/n 21/m 21/a", "P n m a"),
        ("P 21/a -3", "P a -3"),
        ("P -3 2/m 1", "P -3 m 1"),
        ("R -3 2/m H", "R -3 m:H"),
        ("Cmce", "C m c a"),
        ("C 2/m 2/c 21/e", "C m c a"),
        ("Aem2", "A b m 2"),
    ],
)
def test_symbols(written, meant):
    assert settings_of_symbol(written)[0].xhm() == meant


def test_no_symbol_is_taken_for_another_group():
    for group in gemmi.spacegroup_table():
        for written in (group.xhm(), group.hm.replace(" ", "").upper()):
            assert {found.number for found in settings_of_symbol(written)} == {group.number}


HEXAGONAL = (3.209, 3.209, 5.211, 90, 90, 120)
SPINEL = "Mg 0.125 0.125 0.125; Al 0.5 0.5 0.5; O 0.2624 0.2624 0.2624"
BRUCITE = ((3.15, 3.15, 4.77, 90, 90, 120), "P-3m1")
SALT = (5.64, "Fm-3m")
MULTIPLICITY = "symmetry_multiplicity"
READ = {
    "fractions": (cif(HEXAGONAL, "P63/mmc", "Mg 1/3 ⅔ 1/4"), "Mg2", 194),
    "two digits": (cif((12, 12, 5, 90, 90, 120), "P63/mmc", "Mg 0.33 0.66 0.25"), "Mg2", 194),
    "thirds in P1": (cif(HEXAGONAL, "P1", "Mg .333 .667 .25; Mg .6667 .3333 .75"), "Mg2", 194),
    "rhombohedral": (cif([4.746] * 3 + [57.23] * 3, "R-3m", "Bi .234 .234 .234"), "Bi2", 166),
    "hexagonal": (cif((4.55, 4.55, 11.86, 90, 90, 120), "R-3m", "Bi 0 0 .234"), "Bi6", 166),
    "unique axis c": (cif((5, 6, 7, 90, 90, 90.3), "P21/n", "S .1 .2 .3; O .3 .4 .1"), "O4S4", 14),
    "origin by Z": (cif(5.66, "Fd-3m", "Ge .125 .125 .125", formula="Ge", z=8), "Ge8", 227),
    "origin by formula": (cif(8.083, "Fd-3m", SPINEL, formula="Mg Al2 O4"), "Al16Mg8O32", 227),
    "origin by Wyckoff": (cif(5.43, "Fd-3m", "Si 0 0 0 8a", "Wyckoff_symbol"), "Si8", 227),
    "origin by density": (
        cif(5.43, "Fd-3m", "Si 0 0 0", exptl_crystal_density_diffrn=2.33), "Si8", 227),
    "origin by code": (
        cif(5.43, "Fd-3m", "Si 0 0 0", space_group_IT_coordinate_system_code=1), "Si8", 227),
    "origins that agree": (cif((4, 4, 5, 90, 90, 90), "P4/nmm", "Sn 0 .5 0", formula="Sn", z=2),
                           "Sn2", 123),
    "listed beats symbol": (cif(2.87, "Pm-3m", "Fe 0 0 0", ops=operations("Im-3m")), "Fe2", 229),
    "all atoms and identity": (cif(2.87, "Im-3m", "Fe 0 0 0; Fe .5 .5 .5", ops=["x,y,z"]),
                               "Fe2", 229),
    "calcium": (cif(5.46, "Fm-3m", "CA1 0 0 0; F1 .25 .25 .25"), "Ca4F8", 225),
    "carbon": (cif(4.33, "Fm-3m", "TI1 0 0 0; CA .5 .5 .5", formula="C Ti"), "C4Ti4", 225),
    "hydroxyl": (cif(*BRUCITE, "MgM1 0 0 0; O-H1 1/3 2/3 .22; D 1/3 2/3 .413"), "H2MgO2", 164),
    "not holmium": (cif(*BRUCITE, "Mg 0 0 0; O 1/3 2/3 .22; HO1 1/3 2/3 .413", formula="Mg(OH)2"),
                    "H2MgO2", 164),
    "centroid": (cif(*SALT, "Na 0 0 0 d; Cl .5 .5 .5 d; Cg1 .1 0 0 dum", "calc_flag"),
                 "Cl4Na4", 225),
    "Z counts the structural formula": (
        cif(2.87, "P1", "Fe0 0 0 0 1; Fe1 .5 .5 .5 1", MULTIPLICITY, formula="Fe2", z=2,
            chemical_formula_structural="Fe"), "Fe2", 229),
    "symmetry order": (cif(*SALT, "Na 0 0 0 48; Cl .5 .5 .5 48", MULTIPLICITY), "Cl4Na4", 225),
}  # fmt: skip


@pytest.mark.parametrize("case", READ)
def test_read(read, case):
    text, formula, group = READ[case]
    atoms = read(text)
    assert (atoms.get_chemical_formula(), exact_group(atoms)) == (formula, group)


NO_HYDROGEN = cif(*BRUCITE, "Mg 0 0 0; O 1/3 2/3 .22", formula="H2 Mg O2", z=1)
ONE_OXYGEN_LESS = cif(3.9, "P4/mmm", "Sr 0 0 0; Ti .5 .5 .5; O .5 0 .5", formula="SrTiO3", z=1)
ALLOY = cif(3.57, "Fm-3m", "Ni1 0 0 0 0.4; Cu1 0 0 0 0.6", "occupancy", formula="Cu.6 Ni.4", z=4)
REFUSED = {
    "mixed": (ALLOY, r"partial occupancy: Ni1 \(Ni 0.4\), Cu1 .*majority"),
    "shared label": (cif(*SALT, "Fe1/Mn1 0 0 0; O .5 .5 .5"), "shared by several elements"),
    "ammine": (cif(*SALT, "N1 0 0 0 NH3; Cl .5 .5 .5 Cl", "type_symbol"), "N1 are water"),
    "dot for a number": (cif(*SALT, "Na 0 0 0; Cl .5 . ."), "Cl has no y coordinate"),
    "overfull": (cif(*SALT, "Na 0 0 0 100", "occupancy"), "between 0 and 1"),
    "no hydrogen": (NO_HYDROGEN, "has H, but no site.*missing_atoms"),
    "water": (cif(*SALT, "Na 0 0 0; Wat1 .5 .5 .5"), "Wat1 are water"),
    "attached": (cif(*SALT, "N1 0 0 0 4; Cl .5 .5 .5 0", "attached_hydrogens"), "N1 are water"),
    "dummy": (cif(*SALT, "Na 0 0 0 d; H1 -1 -1 -1 dum", "calc_flag"), "H1 have no coordinates"),
    "not located": (cif(*SALT, "Na 0 0 0; H1 ? ? ?"), "H1 have no coordinates"),
    "shortfall": (ONE_OXYGEN_LESS, "O2 Sr Ti in the cell.*formula O3 Sr Ti"),
    "surplus": (RUTILE + "F1 F 0 0.5 0.25\n", "Formula mismatch"),
    "one of many lost": (
        cif(200, "P1", ";".join(f"C {i / 50} 0 0" for i in range(49)), formula="C", z=50),
        "49 units",
    ),
    "wrong origin": (cif(5.43, "Fd-3m:2", "Si 0 0 0", formula="Si", z=8), "16 units.*Z = 8"),
    "multiplicity": (cif(5.43, "Fd-3m:2", "Si1 0 0 0 8", MULTIPLICITY), "Si1 .8 stated, 16"),
    "open origin": (cif(5.43, "Fd-3m", "Si 0 0 0"), "ambiguous.*Si8.*Si16"),
    "identity only": (cif(3.6, "Fm-3m", "Cu 0 0 0", ops=["x,y,z"]), "ambiguous.*Cu;.*Cu4"),
    "two groups": (cif(3.6, "Fm-3m", "Cu 0 0 0", space_group_IT_number=229), "ambiguous"),
    "no group": (cif(3.6, "", "Cu 0 0 0", ops=["x,y,z", "-y,x,z"]), "do not form a group"),
    "bad operation": (cif(3.6, "", "Cu 0 0 0", ops=["x,y,z", "x,x,z"]), "'x,x,z' cannot be read"),
    "bad symbol": (cif(3.6, "F m -3 q", "Cu 0 0 0"), "'F m -3 q' is not known"),
    "shifted symbol": (cif(3.6, "P m m m (a,b+1/2,c)", "Cu 0 0 0"), "is not known"),
    "wrong cell": (cif(3.6, "P63/mmc", "Cu 0 0 0"), "does not fit the cell"),
    "no beta": (cif((5, 6, 7), "P 1 21/c 1", "Cu 0 0 0"), "lacks _cell_angle_beta"),
    "no cell": (cif((), "P1", "Cu 0 0 0"), "_cell_length_a.* missing"),
    "flat cell": (cif((3, 3, 3, 120, 120, 120), "P1", "Cu 0 0 0"), "is impossible"),
    "overlap": (cif(*SALT, "Na1 0 0 0; Cl1 .5 .5 0"), "Na1 and Cl1 at 0.00 Å"),
    "split": (cif(*SALT, "Na1 0.03 0 0"), "Na1 and Na1 at 0.24 Å"),
    "placeholder": (cif(*SALT, "M1 0 0 0"), "M1 has an unknown element"),
    "vacancy": (cif(*SALT, "Na 0 0 0; Vac .5 .5 .5"), "Vac has an unknown element"),
    "comma": (RUTILE.replace("2.959", "2,959"), r"line 6\) is '2,959'.*decimal point"),
    "nan": (RUTILE.replace("0.3048 0\n", "nan 0\n"), "y coordinate of site O1"),
    "scaled": (RUTILE.replace("0.3048", "3048"), "far outside"),
    "two lengths": (RUTILE + "_cell_length_a 5\n", "lines 4 and 20"),
    "cut in a row": (RUTILE[:-6], "line 12.*cut short"),
    "cut after a row": (RUTILE[: RUTILE.index("O1")], "has O, but no site"),
    "no sites": (RUTILE[: RUTILE.index("loop_")], "no atoms"),
    "magnetic": (RUTILE + "_space_group_symop_magn_operation.xyz x,y,z\n", "time reversal"),
    "modulated": (RUTILE + "_space_group_symop_ssg_operation_algebraic x1,x2,x3,x4\n", "modul"),
    "empty": ("", "empty"),
    "web page": ("<html>404</html>", "not a CIF"),
    "binary": (bytes(range(256)), "binary data"),
    "archive": (b"PK\x03\x04", "zip archive"),
    "cut gzip": (gzip.compress(RUTILE.encode())[:-20], "cut short"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(read, case):
    content, cause = REFUSED[case]
    with pytest.raises(StructureError, match=f"test.cif.*{cause}"):
        read(content)


MAJORITY = {"disorder": "majority"}
WARNED = {
    "alloy": (ALLOY, MAJORITY, "Cu4", "Cu2.4 Ni1.6 into Cu4"),
    "nominal formula": (cif(3.6, "Fm-3m", "Cu 0 0 0 .9", "occupancy", formula="Cu", z=4),
                        MAJORITY, "Cu4", "majority|3.6 units"),
    "two charges": (
        cif(3.57, "Fm-3m", "Mg 0 0 0 .4; Fe2 0 0 0 .3; Fe3 0 0 0 .3", "occupancy"),
        MAJORITY, "Fe4", "majority"),
    "mostly vacant": (cif(*SALT, "Na 0 0 0 .9; Cl .5 .5 .5 1; K .25 .25 .25 .1", "occupancy"),
                      MAJORITY, "Cl4Na4", "majority"),
    "split six ways": (cif(*SALT, "Na .03 0 0 .1667; Cl .5 .5 .5 1", "occupancy"),
                       MAJORITY, "Cl4Na4", "majority"),
    "groups": (cif(9, "P1", "C 0 0 0 1 . .; F .15 0 0 .5 A 1; Cl 0 .7 0 .5 A 2",
                   "occupancy disorder_assembly disorder_group"), MAJORITY, "CF", "majority"),
    "no hydrogen": (NO_HYDROGEN, {"missing_atoms": "ignore"}, "MgO2", "has H, but no site"),
    "shortfall": (ONE_OXYGEN_LESS, {"missing_atoms": "ignore"}, "O2SrTi", "missing"),
    "wrong Z": (cif(*SALT, "Na 0 0 0 4; Cl .5 .5 .5 4", MULTIPLICITY, formula="Cl Na", z=1),
                {}, "Cl4Na4", "Z = 1"),
    "part of the list": (cif(3.6, "Fm-3m", "Cu 0 0 0", ops=operations("Pm-3m"), formula="Cu", z=4),
                         {}, "Cu4", "48 of the 192"),
    "Z counts a simpler formula": (
        cif(2.87, "P1", "Fe 0 0 0; Fe .5 .5 .5", formula="Fe2", z=2), {}, "Fe2", "Z = 2"),
    "dots for zeros": (cif(4.19, "Pm-3m", "Mn . . . 1; K .5 .5 .5 1; F .5 . . 3", MULTIPLICITY),
                       {}, "F3KMn", "read as 0"),
    "short bond": (RUTILE.replace("0.3048", "0.2048"), {}, "O4Ti2", "O1 and Ti1 at 1.33 Å"),
    "no symmetry": (cif(3.6, "", "Cu 0 0 0"), {}, "Cu", "states no symmetry"),
    "number only": (cif((5, 6, 7, 90, 90, 90), "62", "S .1 .25 .3"), {}, "S4", "which setting"),
    "volume": (cif(3.6, "Fm-3m", "Cu 0 0 0", cell_volume=58), {}, "Cu4", "typing error"),
}  # fmt: skip


@pytest.mark.parametrize("case", WARNED)
def test_read_with_a_warning(read, case):
    text, options, formula, doubt = WARNED[case]
    with pytest.warns(EHTBWarning, match=doubt):
        atoms = read(text, **options)
    assert atoms.get_chemical_formula() == formula
    check_full_occupancy(atoms)


def test_each_switch_lifts_only_its_own_refusal(read):
    with pytest.raises(StructureError, match="missing"):
        read(NO_HYDROGEN, disorder="majority")
    for case in ("mixed", "surplus", "overlap"):
        with pytest.raises(StructureError, match=REFUSED[case][1]):
            read(REFUSED[case][0], missing_atoms="ignore")
    with pytest.raises(ParameterError, match="Did you mean 'majority'"):
        read(RUTILE, disorder="majorty")


def test_several_blocks(read):
    text = "data_global\n_journal_year 2001\n" + RUTILE + (EXAMPLES / "copper.cif").read_text()
    with pytest.raises(StructureError, match=r"several structures.*rutile, copper"):
        read(text)
    for block in ("Rutile", "data_rutile", 0, "0"):
        assert_rutile(read(text, block=block))
    assert len(read(text, block=-1)) == 4
    with pytest.raises(StructureError, match="Did you mean 'copper'"):
        read(text, block="coper")


def test_cartesian_sites_follow_the_files_own_axes(read):
    matrix = np.array([[0, 1 / 4.594, 0], [0, 0, 1 / 4.594], [1 / 2.959, 0, 0]])
    text = RUTILE.replace("fract", "Cartn").replace("0.3048 0.3048 0", "0 1.4002512 1.4002512")
    for (i, j), value in np.ndenumerate(matrix):
        text += f"_atom_sites.fract_transf_matrix[{i + 1}][{j + 1}] {value}\n"
    assert_rutile(read(text))


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("(K.5 Na.5)2 Al O2", {"K": 1, "Na": 1, "Al": 1, "O": 2}),
        ("CaSO4·2H2O", {"Ca": 1, "S": 1, "O": 6, "H": 4}),
        ("D2 O", {"H": 2, "O": 1}),
        ("rock salt", {}),
        ("Ca (O H", {}),
    ],
)
def test_formulas(text, amounts):
    assert parse_formula(text) == amounts


def test_limits(read, tmp_path):
    (tmp_path / "large.gz").write_bytes(gzip.compress(b" " * 2000))
    with pytest.raises(LimitError, match="after unpacking"):
        read_text(tmp_path / "large.gz", limit=1999)
    assert len(read_text(tmp_path / "large.gz", limit=2000)) == 2000
    sites = "; ".join(f"C {x} {y} {z}" for x, y, z in np.random.default_rng(0).random((2200, 3)))
    with pytest.raises(LimitError, match="limit of 100000 atoms"):
        read(cif(900, "Fm-3m", sites))


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(StructureError, match="does not exist"):
        read_structure(tmp_path / "absent.cif")
    with pytest.raises(StructureError, match="folder"):
        read_structure(tmp_path)
