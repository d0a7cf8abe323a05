"""disorder="average": the electrons that a chemist counts, in one ordered cell."""

import ase.io
import numpy as np
import pytest
from cif_samples import cif, mixed, perovskite, read_text, rock_salt

from ase_ehtb import EHTB, read_structure
from ase_ehtb.errors import StructureError
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.spacegroup import space_group

pytestmark = pytest.mark.filterwarnings("ignore::ase_ehtb.errors.EHTBWarning")


def cuprate(a, b="Cu"):
    sites = (a, "0 0 .361"), (b, "0 0 0"), ("O", "0 .5 0"), ("O", "0 0 .182")
    return mixed((3.78, 3.78, 13.2, 90, 90, 90), "I4/mmm", *sites)


def ybco(chain):
    sites = [("Y", ".5 .5 .5"), ("Ba", ".5 .5 .184"), ("Cu", "0 0 0"), ("Cu", "0 0 .355")]
    sites += [(chain, "0 .5 0"), ("O", ".5 0 .378"), ("O", "0 .5 .378"), ("O", "0 0 .159")]
    return mixed((3.82, 3.89, 11.68, 90, 90, 90), "Pmmm", *sites)


def layered(li, metal="Co"):
    sites = (li, "0 0 0"), (metal, "0 0 .5"), ("O", "0 0 .24")
    return mixed((2.82, 2.82, 14.05, 90, 90, 120), "R-3m", *sites)


def cobaltate(first, second):
    sites = (first, "0 0 .25"), (second, "2/3 1/3 .25"), ("Co", "0 0 0"), ("O", "1/3 2/3 .09")
    return mixed((2.83, 2.83, 10.9, 90, 90, 120), "P63/mmc", *sites)


def arsenide(a, fe, x="As"):
    sites = (a, "0 0 0"), (fe, ".5 0 .25"), (x, "0 0 .354")
    return mixed((3.96, 3.96, 13.0, 90, 90, 90), "I4/mmm", *sites)


def oxyarsenide(o):
    sites = ("La", ".25 .25 .142"), ("Fe", ".75 .25 .5"), ("As", ".25 .25 .651"), (o, ".75 .25 0")
    return mixed((4.03, 4.03, 8.74, 90, 90, 90), "P4/nmm:2", *sites)


def fcc(metals, size=3.6):
    return mixed(size, "Fm-3m", (metals, "0 0 0"))


def blende(a, x, size=5.6):
    return mixed(size, "F-43m", (a, "0 0 0"), (x, ".25 .25 .25"))


def fluorite(a, x, size=5.2):
    return mixed(size, "Fm-3m", (a, "0 0 0"), (x, ".25 .25 .25"))


def rutile(a, x="O"):
    return mixed((4.65, 4.65, 3.05, 90, 90, 90), "P42/mnm", (a, "0 0 0"), (x, ".305 .305 0"))


# The file, the formula unit that stands for it, and the electrons added to that unit.
FILLINGS = {
    "kesterite": (blende("Cu.5 Zn.25 Sn.25", "S", 5.43), "CuS", 1.0),
    "mohite": (blende("Cu.6667 Sn.3333", "S", 5.43), "CuS", 1.0),
    "bronze": (perovskite("Na.3", "W", "O"), "O3W", 0.3),
    "rich bronze": (perovskite("Na.7", "W", "O"), "NaO3W", -0.3),
    "donor": (perovskite("Sr.8 La.2", "Ti", "O"), "O3SrTi", 0.2),
    "dilute donor": (perovskite("Sr.998 La.002", "Ti", "O"), "O3SrTi", 0.002),
    "vacancies": (perovskite("Sr", "Ti", "O.95"), "O3SrTi", 0.3),
    "isovalent": (perovskite("Sr.5 Ca.5", "Ti", "O"), "O3SrTi", 0),
    "Nb for Ti": (perovskite("Sr", "Ti.9 Nb.1", "O"), "O3SrTi", 0.1),
    "W for Ti": (perovskite("Sr", "Ti.95 W.05", "O"), "O3SrTi", 0.1),
    "F for O": (perovskite("Sr", "Ti", "O.9 F.1"), "O3SrTi", 0.3),
    "H for O": (perovskite("Ba", "Ti", "O.9 H.1"), "BaO3Ti", 0.3),
    "oxynitride": (perovskite("Sr", "Ta", "O.667 N.333", 4.05), "O3SrTa", -1),
    "compensated": (perovskite("Sr", "Ti.9 Fe.1", "O.9833"), "O3SrTi", 0),
    "guest holds the holes": (perovskite("Sr", "Ti.8 Fe.2", "O.98"), "O3SrTi", 0),
    "rounded vacancies": (perovskite("La.67", "Ti", "O"), "LaO3Ti", -1),
    "not rounding": (perovskite("La.7", "Ti", "O"), "LaO3Ti", -0.9),
    "relaxor": (perovskite("Pb", "Mg.33 Nb.67", "O", 4.05), "NbO3Pb", -1),
    "lone pair": (perovskite("Ba.6 Pb.4", "Ti", "O"), "BaO3Ti", 0),
    "bismuth": (perovskite("Na.5 Bi.5", "Ti", "O"), "NaO3Ti", 1),
    "tin": (perovskite("Ba", "Ti.7 Sn.3", "O", 4.05), "BaO3Ti", 0),
    "europium": (perovskite("Eu.9 La.1", "Ti", "O"), "EuO3Ti", 0.1),
    "Eu for Sr": (perovskite("Sr.7 Eu.3", "Ti", "O"), "O3SrTi", 0),
    "Eu for La": (perovskite("La.7 Eu.3", "Al", "O", 3.8), "AlLaO3", 0),
    "manganite": (perovskite("La.7 Sr.3", "Mn", "O"), "LaMnO3", -0.3),
    "Ga for Mn": (perovskite("La", "Mn.8 Ga.2", "O"), "LaMnO3", 0),
    "Cr for Fe": (perovskite("La", "Fe.6 Cr.4", "O"), "FeLaO3", 0),
    "bismuthate": (perovskite("Ba.6 K.4", "Bi", "O", 4.28), "BaBiO3", -0.4),
    "plumbate": (perovskite("Ba", "Pb.75 Bi.25", "O", 4.28), "BaO3Pb", 0.25),
    "stannate": (perovskite("Ba.96 La.04", "Sn", "O", 4.12), "BaO3Sn", 0.04),
    "halides": (perovskite("Cs", "Pb.6 Sn.4", "I.7 Br.3", 6.2), "CsI3Pb", 0),
    "holes": (cuprate("La.925 Sr.075"), "CuLa2O4", -0.15),
    "electrons": (cuprate("Nd.925 Ce.075"), "CuNd2O4", 0.15),
    "Zn for Cu": (cuprate("La", "Cu.9 Zn.1"), "CuLa2O4", 0),
    "chains": (ybco("O.9"), "Ba2Cu3O7Y", 0.2),
    "empty chains": (ybco("O.3"), "Ba2Cu3O6Y", -0.6),
    "cathode": (layered("Li.6"), "CoLiO2", -0.4),
    "half cathode": (layered("Li.5"), "CoLiO2", -0.5),
    "two rival sites": (cobaltate("Na.25", "Na.45"), "CoNaO2", -0.3),
    "two half-filled layers": (cobaltate("Na.25", "Na.25"), "CoNaO2", -0.5),
    "two thin layers": (cobaltate("Na.1", "Na.25"), "CoO2", 0.35),
    "wüstite": (rock_salt("Fe.92", "O", 4.3), "FeO", -0.16),
    "Ni and Mg": (rock_salt("Ni.6 Mg.4", "O"), "NiO", 0),
    "Mg and Ni": (rock_salt("Ni.3 Mg.7", "O"), "MgO", 0),
    "Mg and Fe": (rock_salt("Fe.2 Mg.8", "O"), "MgO", 0),
    "thirds": (rock_salt("Ni.33 Mg.33 Co.33", "O"), "NiO", 0),
    "compensating vacancies": (perovskite("Sr.97 La.02", "Ti", "O"), "O3SrTi", 0),
    "Zn and Mg": (rock_salt("Zn.6 Mg.4", "O"), "OZn", 0),
    "Li for Ni": (rock_salt("Ni.9 Li.1", "O"), "NiO", -0.1),
    "telluride": (rock_salt("Pb.98 Na.02", "Te", 6.45), "PbTe", -0.02),
    "carbonitride": (rock_salt("Ti", "C.7 N.3", 4.3), "CTi", 0.3),
    "hydride": (rock_salt("Pd", "H.7", 4.04), "HPd", -0.3),
    "S and Se": (blende("Zn", "S.6 Se.4"), "SZn", 0),
    "Mn for Ga": (blende("Ga.95 Mn.05", "As"), "AsGa", -0.05),
    "Co for Zn": (blende("Zn.9 Co.1", "S", 5.4), "SZn", 0),
    "P in Si": (blende("Si.99 P.01", "Si.99 P.01", 5.43), "Si", 0.01),
    "SiGe": (blende("Si.6 Ge.4", "Si.6 Ge.4"), "Si", 0),
    "zirconia": (fluorite("Zr.85 Y.15", "O.96"), "O2Zr", 0),
    "ceria": (fluorite("Ce.8 Gd.2", "O.95", 5.42), "CeO2", 0),
    "reduced ceria": (fluorite("Ce", "O.95", 5.42), "CeO2", 0.2),
    "Sb for Sn": (rutile("Sn.95 Sb.05"), "O2Sn", 0.05),
    "Co for Fe": (arsenide("Ba", "Fe.92 Co.08"), "As2BaFe2", 0.16),
    "K for Ba": (arsenide("Ba.6 K.4", "Fe"), "As2BaFe2", -0.4),
    "P for As": (arsenide("Ba", "Fe", "As.7 P.3"), "As2BaFe2", 0),
    "fluoride": (oxyarsenide("O.9 F.1"), "AsFeLaO", 0.1),
    "cupronickel": (fcc("Cu.6 Ni.4"), "Cu", -0.4),
    "brass": (fcc("Cu.7 Zn.3"), "Cu", 0.3),
    "bronze alloy": (fcc("Cu.9 Al.1"), "Cu", 0.2),
    "five metals": (fcc("Cr.2 Mn.2 Fe.2 Co.2 Ni.2"), "Fe", 0),
    "half-Heusler": (
        mixed(5.93, "F-43m", ("Ti", "0 0 0"), ("Ni", ".25 .25 .25"), ("Sn.95 Sb.05", ".5 .5 .5")),
        "NiSnTi",
        0.05,
    ),
    "AgAu": (fcc("Ag.5 Au.5", 4.08), "Ag", 0),
    "AlMg": (fcc("Al.9 Mg.1", 4.08), "Al", -0.1),
}


@pytest.mark.parametrize("case", FILLINGS)
def test_filling(case):
    text, unit, electrons = FILLINGS[case]
    atoms, _ = read_text(text, disorder="average")
    formula, units = atoms.symbols.formula.reduce()
    assert formula.format("hill") == type(formula)(unit).format("hill")
    assert -atoms.get_initial_charges().sum() / units == pytest.approx(electrons, abs=2e-4)


@pytest.mark.parametrize("basis", ["classic", "bands-1"])
def test_electrons_follow_the_cell_in_every_basis(basis):
    atoms, said = read_text(rock_salt("Ni.9 Li.1", "O"), disorder="average")
    assert "0.4 e⁻ fewer" in said and "Ni +2, Li +1" in said and "insulate" in said
    for cell in (primitive_cell(atoms).atoms, atoms.repeat((2, 1, 1))):
        counts = []
        for charge in (None, 0):
            cell.calc = EHTB(basis=basis, charge=charge)
            counts.append(cell.calc.get_number_of_electrons())
        assert counts[0] - counts[1] == pytest.approx(-0.05 * len(cell))


def test_a_mixed_insulator_keeps_its_gap_and_a_doped_one_loses_it():
    for a, is_metal in (("Sr.5 Ca.5", False), ("Sr.8 La.2", True)):
        atoms, _ = read_text(perovskite(a, "Ti", "O"), disorder="average")
        atoms.calc = EHTB(kpts=(3, 3, 3))
        assert atoms.calc.get_band_edges().is_metal == is_metal


def test_a_split_atom_goes_to_its_mean_position():
    sites = ("Pb.1667", ".07 0 0"), ("Ti", ".5 .5 .5"), ("O", ".5 .5 0")
    atoms, said = read_text(mixed(3.97, "Pm-3m", *sites), disorder="average")
    assert (atoms.get_chemical_formula(), space_group(atoms, 1e-6)[0]) == ("O3PbTi", 221)
    assert not atoms.get_initial_charges().any() and "mean positions" in said


@pytest.mark.parametrize(("share", "formula"), [(0.7, "H2MgO2"), (0.3, "F2Mg")])
def test_hydrogen_comes_and_goes_with_its_oxygen(share, formula):
    sites = (f"O{share} F{1 - share:.1f}", "1/3 2/3 .22"), (f"H{share}", "1/3 2/3 .42")
    text = mixed((3.15, 3.15, 4.77, 90, 90, 120), "P-3m1", ("Mg", "0 0 0"), *sites)
    atoms, _ = read_text(text, disorder="average")
    assert atoms.get_chemical_formula() == formula and not atoms.get_initial_charges().any()


def test_a_stated_charge_counts():
    rows = "Ca 0 0 0 .9 Ca2+; Ce 0 0 0 .1 {}; Ti .5 .5 .5 1 Ti; O .5 .5 0 1 O2-"
    for ion, electrons in (("Ce3+", 0.1), ("Ce4+", 0.2)):
        text = cif(3.85, "Pm-3m", rows.format(ion), "occupancy type_symbol")
        atoms, _ = read_text(text, disorder="average")
        assert atoms.get_initial_charges().sum() == pytest.approx(-electrons)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (rock_salt("Ni.3 Mg.7", "O"), "no Ni, whose d levels"),
        (fcc("Ni.8 Al.2"), "unlike metals"),
        (rock_salt("Mg.7 Al.3", "O"), "add up to a charge of +1.2"),
    ],
)
def test_it_warns_where_rigid_bands_mislead(text, doubt):
    assert doubt in read_text(text, disorder="average")[1]


def test_plain_doping_draws_no_doubt():
    assert "mislead" not in read_text(FILLINGS["donor"][0], disorder="average")[1]


def test_refusals():
    with pytest.raises(StructureError, match=r"less than half.*--disorder supercell"):
        read_text(rock_salt("Na.4", "Cl.4", 5.6), disorder="average")
    with pytest.raises(StructureError, match=r"more than 1 at Ni0 \(1.3\)"):
        read_text(rock_salt("Ni.8 Mg.5", "O"), disorder="average")


@pytest.mark.parametrize(
    ("case", "flag"), [("donor", "average"), ("brass", "average"), ("Ni and Mg", "supercell")]
)
def test_the_refusal_names_the_fitting_flag_first(case, flag):
    with pytest.raises(StructureError) as refusal:
        read_text(FILLINGS[case][0])
    assert str(refusal.value).split("--disorder ")[1].startswith(flag)


def test_pymatgen_json_gives_what_its_cif_gives():
    from pymatgen.core import Lattice, Structure

    places = [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
    for ions in (["Sr", "La", "Ti", "O"], ["Sr2+", "La3+", "Ti4+", "O2-"]):
        species = [{ions[1]: 0.2, ions[0]: 0.8}, ions[2], *[ions[3]] * 3]
        text = Structure(Lattice.cubic(3.9), species, places).to_json()
        with pytest.raises(StructureError, match=r"La 0.2.*--disorder average"):
            read_text(text, "doped.json")
        atoms, _ = read_text(text, "doped.json", disorder="average")
        assert atoms.get_chemical_formula() == "O3SrTi"
        assert atoms.get_initial_charges().sum() == pytest.approx(-0.2)
        assert np.allclose(atoms.get_scaled_positions(), places)
        atoms, _ = read_text(text, "doped.json", disorder="supercell")
        assert atoms.get_chemical_formula() == "LaO15Sr4Ti5"
        assert atoms.get_volume() == pytest.approx(5 * 3.9**3)
        assert not atoms.get_initial_charges().any()


@pytest.mark.parametrize("name", ["doped.extxyz", "doped.traj"])
def test_files_in_which_ase_kept_the_occupancies(tmp_path, name):
    (tmp_path / "doped.cif").write_text(FILLINGS["donor"][0])
    ase.io.write(tmp_path / name, ase.io.read(tmp_path / "doped.cif"))
    if name.endswith("traj"):  # which drops the array that ties the record to the atoms
        with pytest.raises(StructureError, match="Read the CIF"):
            read_structure(tmp_path / name, disorder="average")
        return
    atoms = read_structure(tmp_path / name, disorder="average")
    atoms.calc = EHTB()
    assert atoms.calc.get_number_of_electrons() == pytest.approx(24.2)


def test_alternative_locations_in_a_pdb_file():
    rows = [("N", 0, 0, 0, 1), ("H", 0.95, 0, -0.35, 1), ("H", -0.47, 0.82, -0.35, 1)]
    rows += [("H", -0.47, -0.82, 0.35, 0.3), ("H", -0.47, -0.82, -0.35, 0.7)]
    line = "HETATM    1  {0}   UNK A   1    {1:8.3f}{2:8.3f}{3:8.3f}{4:6.2f}  0.00           {0}\n"
    atoms, _ = read_text("".join(line.format(*row) for row in rows), "a.pdb", disorder="average")
    assert not atoms.pbc.any() and not atoms.get_initial_charges().any()
    assert np.allclose(atoms.positions, [row[1:4] for row in rows if row[4] > 0.5])


def test_anions_between_the_sites_leave_the_symmetry_whole():
    sites = ("Pb", "0 0 0"), ("F.8", ".25 .25 .25"), ("F.0333", ".5 .37 .37")
    atoms, _ = read_text(mixed(5.94, "Fm-3m", *sites), disorder="average")
    assert (atoms.get_chemical_formula(), space_group(atoms, 1e-6)[0]) == ("F8Pb4", 225)
