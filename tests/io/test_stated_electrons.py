"""A stated charge or spin reaches the calculator, from every kind of file and of Atoms."""

import json
import warnings

import ase.db
import ase.io
import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.singlepoint import SinglePointCalculator
from file_samples import HYDROXIDE, read, read_quietly, rows, totals, v2000

from ase_ehtb import (
    EHTB,
    EHTBWarning,
    fragment_orbitals,
    freeze_distortion,
    read_structure,
    run_batch,
    spin_states,
    walsh,
)
from ase_ehtb.cli.main import main
from ase_ehtb.io.programs import stated_totals
from ase_ehtb.structure.primitive import primitive_cell

pytestmark = pytest.mark.filterwarnings("error::ase_ehtb.errors.EHTBWarning")

ROWS = rows(HYDROXIDE)
PW = """&control\n/\n&system\n ibrav=0, nat=2, ntyp=2\n {}\n/\n&electrons\n/
ATOMIC_SPECIES\nO 16 O.upf\nH 1 H.upf\nCELL_PARAMETERS angstrom\n6 0 0\n0 6 0\n0 0 6
ATOMIC_POSITIONS angstrom\n"""
CJSON = {
    "chemicalJson": 1,
    "atoms": {"elements": {"number": [8, 1]}, "coords": {"3d": [0, 0, 0, 0, 0, 1]}},
    "properties": {"totalCharge": 1, "totalSpinMultiplicity": 3},
}


def electrons(atoms, **keywords):
    atoms.calc = EHTB(**keywords)
    return atoms.calc.get_number_of_electrons()


def with_info(atoms, **info):
    atoms = atoms.copy()
    atoms.info |= info
    return atoms


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gjf", f"%chk=a\n#P HF/STO-3G\n\n0 1 title\n\n1 3\n{ROWS}\n"),
        ("a.com", f"#P HF/STO-3G\n\ntitle\n\n+1,3 0,2 1,2\n{ROWS}\n".replace("\n", "\r\n")),
        ("a.inp", f"! UHF\n# * xyz 0 2\n*xyz 1 3\n{ROWS}*\n"),
        ("a.pwi", PW.format("tot_charge = 1.d0, nspin=2, tot_magnetization=2") + ROWS),
        (
            "a.pwi",
            PW.format(
                "!tot_charge=5\nTOT_CHARGE=+1 tot_magnetization=2 starting_magnetization(1)=1"
            )
            + ROWS,
        ),
        ("a.nwi", f"charge 1\n\ngeometry units angstrom\n{ROWS}end\n\ndft\n mult 3\nend\n"),
        ("coord", "$coord\n0 0 0 o\n0 0 1.8 h\n$eht charge=1 unpaired=2\n$end\n"),
        ("a.cjson", json.dumps(CJSON)),
        ("geometry.in", "atom 0 0 0 O\ninitial_charge 1\ninitial_moment 2\natom 0 0 1 H\n"),
    ],
    ids=range(9),
)
def test_inputs_of_other_programs(tmp_path, name, content):
    atoms = read_quietly(tmp_path, name, content)
    assert totals(atoms) == ("HO", 1, 2)
    with pytest.warns(EHTBWarning, match="has no spin"):
        assert electrons(atoms) == 6


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (
            "gaussian-out",
            " Charge = -1 Multiplicity = 3 in supermolecule\n"
            " Charge =  0 Multiplicity = 2 in fragment      1.\n",
            {"charge": -1, "multiplicity": 3},
        ),
        (
            "orca-output",
            " Total Charge     Charge    ....   -2\n Multiplicity     Mult      ....    2\n",
            {"charge": -2, "multiplicity": 2},
        ),
        ("aims-output", "  Charged system requested: Charge =  -0.100000E+01.\n", {"charge": -1}),
        ("castep-castep", " net charge of system      :  2.000\n", {"charge": 2}),
        ("espresso-in", "tot_magnetization = -1\n", {}),
        ("espresso-in", "tot_magnetization = -1.5\n", {"unpaired": -1.5}),
        (
            "espresso-out",
            " number of electrons   =  9.00\n atomic species   valence    mass     pseudo\n"
            " O1   6.00  16.0  O(1.00)\n H   1.00  1.0  H(1.00)\n\n"
            " site n.     atom      positions (alat units)\n"
            + "".join(f" 1  {name}  tau(  1) = ( 0 0 0 )\n" for name in ("O1", "H", "H")),
            {"charge": -1},
        ),
        (
            "vasp-out",
            " POMASS = 16.0; ZVAL   =  6.000\n ions per type =  1  3\n   ZVAL   =   6.00  1.00\n"
            " NELECT =   8.0000    total number of electrons\n",
            {"charge": 1},
        ),
        (
            "vasp-xml",
            '<i name="NELECT">  7.5</i><array name="atomtypes">'
            "<rc><c>2</c><c>Si</c><c>28.1</c><c>4.0</c><c>PAW</c></rc></array>",
            {"charge": 0.5},
        ),
        ("cp2k-restart", " &DFT\n  CHARGE -1\n  &SCF\n &MM\n  CHARGE 3\n", {"charge": -1}),
    ],
    ids=range(10),
)
def test_lines_of_other_programs(kind, text, expected):
    notes = []
    assert stated_totals(text, kind, False, notes) == expected
    assert not notes


def test_gaussian_output_with_two_jobs(tmp_path):
    rule = " " + "-" * 69 + "\n"
    job = " Charge = {} Multiplicity = {}\n" + " " * 26 + "Input orientation:\n" + rule
    job += f" Center\n Number\n{rule}  1  8  0  0.0 0.0 0.0\n  2  1  0  0.0 0.0 1.0\n{rule}"
    job += " SCF Done:  E(RHF) =  -74.0     A.U. after    5 cycles\n"
    text = " Entering Gaussian System\n" + job.format(-1, 1) + job.format(" 1", 3)
    for block, expected in ((0, ("HO", -1, 0)), (-1, ("HO", 1, 2))):
        with pytest.warns(EHTBWarning, match="Its jobs differ"):
            assert totals(read(tmp_path, "a.log", text, block=block)) == expected


def test_a_stated_charge_scales_with_the_cell(tmp_path):
    doped = with_info(bulk("Si", cubic=True), charge=-2)
    ase.io.write(tmp_path / "a.xyz", doped)
    atoms = read_structure(tmp_path / "a.xyz")
    assert electrons(doped) == electrons(atoms) == 34
    assert electrons(atoms * (2, 1, 1)) == 68
    assert electrons(read_structure(tmp_path / "a.xyz", primitive=True)) == 8.5
    assert electrons(primitive_cell(doped).atoms) == 8.5
    assert electrons(freeze_distortion(doped, (0.5, 0, 0), 0.01)) == 68
    assert doped.info == {"charge": -2} and not doped.has("initial_charges")


def test_a_charge_counts_once_and_a_change_is_noticed():
    atoms = with_info(HYDROXIDE, charge=-1)
    assert electrons(atoms) == 8
    atoms.info["charge"] = 1
    assert atoms.calc.get_number_of_electrons() == 6
    assert electrons(atoms, charge=0) == 7
    atoms.set_initial_charges([0.6, 0.399])
    assert electrons(atoms) == 6
    atoms.set_initial_charges([-1, 0])
    with pytest.warns(EHTBWarning, match="Two charges.*-1, the sum of the initial charges"):
        assert electrons(atoms) == 8
    assert electrons(atoms, charge=1) == 6


def test_pymatgen_molecules(tmp_path):
    from pymatgen.core import Molecule

    anion = Molecule(["O", "H"], HYDROXIDE.positions, charge=-1)
    atoms = anion.to_ase_atoms()
    assert electrons(atoms) == 8
    assert atoms.calc.get_atoms().calc.get_number_of_electrons() == 8
    assert walsh([atoms] * 2, EHTB()).band_energy[0] == pytest.approx(atoms.get_potential_energy())
    with pytest.warns(EHTBWarning, match="fragments are taken as neutral"):
        fragment_orbitals(atoms.calc, [[0], [1]])
    atoms.charge = 1
    assert atoms.calc.get_number_of_electrons() == 6
    triplet = Molecule(["O", "H"], HYDROXIDE.positions, charge=1, spin_multiplicity=3)
    assert totals(read(tmp_path, "a.json", triplet.to_json())) == ("HO", 1, 2)
    with pytest.warns(EHTBWarning, match="magmom=2"):
        electrons(triplet.to_ase_atoms())


def test_pymatgen_moments(tmp_path):
    from pymatgen.core import Lattice, Species, Structure
    from pymatgen.electronic_structure.core import Magmom

    def moments(species, magmom=None):
        sites = {"magmom": magmom} if magmom else None
        places = [[0, 0, 0], [0.5] * 3]
        structure = Structure(Lattice.cubic(2.9), species, places, site_properties=sites)
        atoms = read(tmp_path, "a.json", structure.to_json(), primitive=True)
        return atoms.get_initial_magnetic_moments().round(9).tolist()

    iron = ["Fe", "Fe"]
    assert moments(iron, [2, -2]) == moments(iron, [Magmom(2), Magmom(-2)]) == [2, -2]
    assert moments([Species("Fe", 0, spin=4), Species("Fe", 0, spin=-1)]) == [4, -1]
    assert moments(iron, [Magmom([1, 0, 0]), Magmom([0, 2, 0])]) == [[1, 0, 0], [0, 2, 0]]
    assert moments(iron, [0.001, -0.002]) == [0]
    along_x = [Magmom([0, 0, 2], saxis=(1, 0, 0)), [-1, 0, 0]]
    assert moments(iron, along_x) == [[2, 0, 0], [-1, 0, 0]]


@pytest.mark.parametrize("name", ["a.extxyz", "a.traj", "a.db"])
def test_the_axis_of_moments_reaches_a_run_with_spinors(tmp_path, name):
    iron = bulk("Fe", cubic=True)
    iron.set_initial_magnetic_moments(None)
    iron.set_initial_magnetic_moments([[2, 0, 0]] * 2)
    ase.io.write(tmp_path / name, iron)
    atoms = read_structure(tmp_path / name, primitive=True)
    atoms.calc = EHTB(spinpol=True, kpts=(4, 4, 4))
    (collinear,) = atoms.get_magnetic_moments()
    atoms.calc.set(soc=True)
    assert atoms.get_magnetic_moments()[0] == pytest.approx([collinear, 0, 0], abs=0.05)


@pytest.mark.parametrize("name", ["a.extxyz", "a.traj", "a.db", "a.json"])
def test_saved_results(tmp_path, name):
    def saved(charges, **results):
        atoms = HYDROXIDE.copy()
        atoms.calc = SinglePointCalculator(atoms, charges=np.array(charges), **results)
        ase.io.write(tmp_path / name, atoms)
        return totals(read_structure(tmp_path / name))[1:]

    with pytest.warns(EHTBWarning, match="sum to -1, which is the charge"):
        assert saved([-1.201, 0.2]) == (-1, 0)
    with pytest.warns(EHTBWarning, match=r"sum to \+7, but the charge is 0"):
        assert saved([6.6, 0.4]) == (0, 0)
    assert saved([-0.4, 0.4], magmoms=np.array([1.1, -0.1])) == (0, 1)


@pytest.mark.parametrize("name", ["a.traj", "a.db"])
def test_the_keyword_of_a_saved_calculator(tmp_path, name):
    atoms = HYDROXIDE.copy()
    atoms.calc = EHTB(charge=-1)
    atoms.get_potential_energy()
    ase.io.write(tmp_path / name, atoms)
    assert totals(read_structure(tmp_path / name)) == ("HO", -1, 0)


def test_batch_rows(tmp_path):
    source = ase.db.connect(tmp_path / "in.db")
    source.write(HYDROXIDE, total_charge=-1)
    source.write(HYDROXIDE, data={"charge": 1, "spin": 3})
    run_batch([tmp_path / "in.db"], tmp_path / "out.db", jobs=1)
    anion, triplet = sorted(ase.db.connect(tmp_path / "out.db").select(), key=lambda r: r.charge)
    assert [anion.charges.sum(), triplet.charges.sum()] == pytest.approx([-1, 1])
    assert "--magmom 2" in triplet.message


def test_only_a_stated_spin_is_warned_of(tmp_path):
    for atoms in (bulk("Fe"), molecule("O2")):
        electrons(atoms)
    ase.io.write(tmp_path / "a.traj", bulk("Fe"))
    atoms = read_structure(tmp_path / "a.traj")
    with pytest.warns(EHTBWarning, match=r"spinpol=True \(--spinpol\)"):
        electrons(atoms)
    electrons(atoms, spinpol=True)
    atoms.set_initial_magnetic_moments(None)
    electrons(atoms)
    assert electrons(with_info(HYDROXIDE, multiplicity=2), charge=-1) == 8  # another ion


def test_the_advice_gives_the_stated_state(tmp_path):
    def run(name, *flags):
        with warnings.catch_warnings():
            warnings.simplefilter("default", EHTBWarning)
            assert main(["run", str(tmp_path / name), "-o", str(tmp_path / "out"), *flags]) == 0
        summary = json.loads((tmp_path / "out" / "summary.json").read_text())
        return summary.get("magmom"), " ".join(summary["warnings"])

    carbene = v2000(molecule("CH2_s3B1d"), [(1, 2, 1), (1, 3, 1)], "M  RAD  1   1   3\n")
    (tmp_path / "a.mol").write_text(carbene)
    assert "(--magmom 2)" in run("a.mol")[1]
    assert "ends with 0" in run("a.mol", "--spinpol")[1]
    moment, doubts = run("a.mol", "--magmom", "2")
    assert moment == pytest.approx(2) and "--magmom" not in doubts


def test_a_scan_of_spin_states_is_not_warned():
    atoms = with_info(molecule("O2"), multiplicity=3)
    atoms.calc = EHTB(stoner={"O": 1.5})
    spin_states(atoms.calc)  # a warning is an error here
    with pytest.warns(EHTBWarning, match="has no spin"):
        atoms.get_potential_energy()


def test_the_advice_follows_the_cell(tmp_path):
    iron = with_info(bulk("Fe", cubic=True), multiplicity=5)
    iron.set_initial_magnetic_moments(None)
    ase.io.write(tmp_path / "a.xyz", iron)
    with pytest.warns(EHTBWarning, match=r"magmom=2 \(--magmom 4\)"):
        electrons(read_structure(tmp_path / "a.xyz", primitive=True))
