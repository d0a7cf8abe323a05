"""Every model calculator behaves as `EHTB` does, and refuses bad input with advice."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import ase.db
import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene, molecule
from ase.dft import DOS
from ase.spectrum.band_structure import calculate_band_structure
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pymatgen.electronic_structure.dos import CompleteDos
from pymatgen.electronic_structure.plotter import BSPlotter, DosPlotter

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    Huckel,
    NearlyFreeElectron,
    SlaterKoster,
    TightBinding,
    plot_bands,
    plot_dos,
    plot_pi_system,
    plot_state_density,
)

S, HOP = [(0, "s", 0)], [(0, 0, (1, 0, 0), -1)]
H, SP = {"H": 1}, {"s": 0, "p": 1}
BONDS = [(0, 1, (0, 0, 0), -1), (0, 1, (-1, 0, 0), -1), (0, 1, (-1, -1, 0), -1j)]
MODELS = {
    "hand-set": (TightBinding, [[(0, "pz", 1), (1, "2p_z", -1)], BONDS, 2]),
    "two-centre": (SlaterKoster, [{"C": {"pz": 0}}, {("C", "C"): {"ppπ": (-1, 2)}}, {"C": 1}]),
    "huckel": (Huckel, [-1.0, -2.0]),
    "waves": (NearlyFreeElectron, [{(1, 0, 0): 1 + 1j, (0, 1, 0): 1}, 2, 150, 5]),
    "no atoms": (NearlyFreeElectron, [{}, 1]),
}


@pytest.fixture(params=MODELS)
def atoms(request):
    kind, arguments = MODELS[request.param]
    atoms = graphene(vacuum=5)[: 0 if request.param == "no atoms" else 2]
    atoms.calc = kind(*arguments, kpts={"size": (6, 6, 1), "gamma": True})
    yield atoms
    pyplot.close("all")


def chain(calc, symbols="H"):
    positions = [(i, 0, 0) for i in range(len(Atoms(symbols)))]
    return Atoms(symbols, positions, cell=[len(positions), 0, 0], pbc=[1, 0, 0], calculator=calc)


def test_getters_and_plotters(atoms):
    calc = atoms.calc
    weights = calc.get_k_point_weights()
    held = [w * calc.get_occupation_numbers(k) for k, w in enumerate(weights)]
    assert np.sum(held) == pytest.approx(calc.get_number_of_electrons())
    energy = sum(n @ calc.get_eigenvalues(k) for k, n in enumerate(held))
    assert atoms.get_potential_energy() == pytest.approx(energy)
    bands, dos = calc.get_band_structure(), calc.get_dos()
    assert bands.is_metal() == calc.get_band_edges().is_metal
    assert type(bands).from_dict(bands.as_dict()).nb_bands == calc.get_number_of_bands()
    assert CompleteDos.from_dict(dos.as_dict()).efermi == calc.get_fermi_level()
    assert len(calc.get_band_structure(line_mode=False).kpoints) == 36
    plotter = DosPlotter()
    plotter.add_dos("total", dos)
    assert BSPlotter(bands).get_plot().lines and plotter.get_plot().lines
    assert plot_bands(bands).collections and plot_dos(dos).collections
    assert calc.band_structure().plot().lines and DOS(calc, width=0.2).get_dos().any()
    path = atoms.cell.bandpath(npoints=9, pbc=atoms.pbc)
    levels = calculate_band_structure(atoms, path).energies[0]
    assert_allclose(levels, calc.model.eigenvalues(path.kpts))


def test_stored_keywords_rebuild_the_calculator(atoms, tmp_path):
    energy, kind = atoms.get_potential_energy(), type(atoms.calc)
    ase.io.write(tmp_path / "a.traj", atoms)
    database = ase.db.connect(tmp_path / "a.db")
    row, read = database.get(database.write(atoms)), ase.io.read(tmp_path / "a.traj")
    assert row.energy == read.get_potential_energy() == energy
    for calc in (
        kind(**row.calculator_parameters),
        kind(**read.calc.parameters),
        pickle.loads(pickle.dumps(atoms.calc)),
    ):
        assert calc.get_potential_energy(atoms) == pytest.approx(energy)


def test_shared_keywords(atoms):
    calc, electrons = atoms.calc, atoms.calc.get_number_of_electrons()
    calc.set(charge=0.25, smearing=0.1)
    assert calc.get_number_of_electrons() == electrons - 0.25
    dos = calc.get_dos().get_densities()
    with ThreadPoolExecutor(2) as executor:
        calc.set(symmetry=False, executor=executor)
        assert_allclose(calc.get_dos().get_densities(), dos, atol=1e-8)
    with pytest.raises(EHTBError, match="Did you mean 'smearing'"):
        calc.set(smering=1)


def test_set_changes_the_model_or_nothing():
    hoppings = [[0, 0, [1], -1]]
    calc = chain(TightBinding(orbitals=S, hoppings=hoppings, electrons=1)).calc
    hoppings[0][3] = -5
    with pytest.raises(EHTBError, match="twice"):
        calc.set(hoppings=HOP + HOP, electrons=2)
    assert calc.get_potential_energy() == pytest.approx(-4 / np.pi, abs=1e-4)
    calc.set(hoppings=((0, 0, n, -2) for n in [1]))
    assert calc.get_potential_energy() == pytest.approx(-8 / np.pi, abs=1e-4)


def test_a_function_can_be_written_to_a_database(tmp_path):
    atoms = chain(SlaterKoster({"H": 0}, {"H-H": {"sss": lambda r: -1 / r}}, H, cutoff=1.5))
    energy, database = atoms.get_potential_energy(), ase.db.connect(tmp_path / "a.json")
    assert database.get(database.write(atoms)).energy == energy


def test_a_short_shift_follows_the_periodic_axes():
    atoms = Atoms("H", cell=[0, 0, 2], pbc=[0, 0, 1])
    atoms.calc = TightBinding(S, [(0, 0, [1], -1)], 1)
    assert_allclose(atoms.calc.model.eigenvalues([(0.5, 0, 0), (0, 0, 0.5)]), [[-2], [2]])


def test_figures():
    benzene = molecule("C6H6")
    benzene.rotate(40, (1, 1, 0))
    benzene.calc = Huckel()
    ax = plot_pi_system(benzene)
    assert [text.get_text() for text in ax.texts].count("0.667") == 6
    assert_allclose([np.hypot(*np.diff(x.get_xydata().T))[0] for x in ax.lines], 1.395, atol=1e-3)
    for pbc in ([1, 0, 0], [1, 0, 1], [1, 1, 1]):
        atoms = Atoms(cell=[3, 3, 3], pbc=pbc, calculator=NearlyFreeElectron({(1, 0, 0): 1}, 1))
        assert plot_state_density(atoms.calc.get_state_density(0, (0.5, 0, 0))).has_data()
    ax = plot_bands(chain(TightBinding(S, [(0, 0, 1, -4)], 1)).calc.get_band_structure())
    assert ax.get_ylim()[1] > 8 and ax.get_xticks()[-1] <= ax.get_xlim()[1]
    pyplot.close("all")


def two_centre(table, pair="H-H", onsite=None):
    return SlaterKoster(onsite or {"H": SP, "Li": SP}, {pair: table}, {"H": 1, "Li": 1})


BAD = [
    (lambda: TightBinding(S, [*HOP, (0, 0, (-1, 0, 0), -1)], 1), "Hermitian partner"),
    (lambda: TightBinding(S, [*HOP, (0, 0, -1, -1)], 1), "given twice"),
    (lambda: TightBinding(S * 2, [(0, 1, -1), (1, 0, (0, 0, 0), -1)], 1), "given twice"),
    (lambda: TightBinding(S, HOP, 1, HOP * 2), r"overlaps\[1\] is given twice"),
    (lambda: TightBinding(S, [(0, 0, (0, 0, 0), -1)], 1), "belongs in orbitals"),
    (lambda: TightBinding(S, [(0, 0, (0, 1, 0), -1)], 1), "not periodic"),
    (lambda: TightBinding(S, [(0, 0, (1, 0), -1)], 1), "one for each periodic axis"),
    (lambda: TightBinding(S, [(0, 0, (0.5, 0, 0), -1)], 1), "whole numbers"),
    (lambda: TightBinding(S, [(-1.0, 0, 0, [1])], 1), "orbital i, orbital j, shift, value"),
    (lambda: TightBinding(S, [(0, 1, 1, -1)], 1), "from 0 to 0"),
    (lambda: TightBinding(S, [(0, 0, 1, np.nan)], 1), "finite"),
    (lambda: TightBinding(S, HOP[0], 1), "must be a list of"),
    (lambda: TightBinding([(1, "s", 0)], [], 1), "sits on atom 1"),
    (lambda: TightBinding([(0, "p", 0)], [], 1), "py, pz, px"),
    (lambda: TightBinding([(0, "s", 1j)], [], 1), "on-site energy"),
    (lambda: TightBinding([], [], 1), "empty"),
    (lambda: TightBinding(S, HOP, 3), "impossible count"),
    (lambda: TightBinding(S, HOP, None), "electrons must be"),
    (lambda: TightBinding(S, HOP, [1, 1]), "one for each atom"),
    (lambda: TightBinding(S, HOP, 1, [(0, 0, 1, 0.6)]), "not positive definite"),
    (lambda: two_centre({"sss": -1}), "needs a range"),
    (lambda: two_centre({"sss": lambda r: 1 / r**2}), "not died away"),
    (lambda: two_centre({"sss": (lambda r: 1 / (r - 1), 2)}), "failed at 1 Å"),
    (lambda: two_centre({"sss": (lambda r: None, 2)}), "finite number"),
    (lambda: two_centre({"ssp": (1, 2)}), "sss, sps"),
    (lambda: two_centre({"dds": (1, 2)}), "Add the orbitals"),
    (lambda: two_centre({"sps": (1, 2), "pss": (-1, 2)}), "given twice"),
    (lambda: two_centre({"sss": [(1, 0, 2), (1, 1, 3)]}), "do not overlap"),
    (lambda: two_centre({"sss": (1, 3, 2)}), "shortest, longest"),
    (lambda: two_centre({"sps": (1, 2)}, "Li-H"), "give both"),
    (lambda: two_centre({"sss": (1, 2)}, "sss"), "pairs of elements"),
    (lambda: two_centre({"sss": (1, 2)}, "H-He"), "no entry in onsite"),
    (lambda: two_centre(-1), "must name its integrals"),
    (lambda: two_centre({}, onsite={"H": {"p": 0, "pz": 1}}), "twice"),
    (lambda: two_centre({}, onsite={"H": {"q": 0}}), "Name a shell"),
    (lambda: SlaterKoster({"He": 0}, {}, H), "no entry for H"),
    (lambda: SlaterKoster({"H": 0}, {}, 1), "for each element"),
    (lambda: SlaterKoster({"H": 0}, {}, {}), "no count for H"),
    (lambda: Huckel(beta=2.7), "write -2.7"),
    (lambda: Huckel(heteroatoms={"N": 0.5}), r"\(h, k\)"),
    (lambda: Huckel(heteroatoms={"Fe": (1, 1)}), "Its keys are"),
    (lambda: NearlyFreeElectron({(1, 0, 0): 1j, (-1, 0, 0): 1j}, 1), "is implied"),
    (lambda: NearlyFreeElectron({(0, 0, 0): 1j}, 1), "must be real"),
    (lambda: NearlyFreeElectron({(0, 1, 0): 1}, 1), "not periodic"),
    (lambda: NearlyFreeElectron(0.5, 1), "empty lattice"),
    (lambda: NearlyFreeElectron({}, 1, nbands=0), "at least 1"),
]


@pytest.mark.parametrize(("make", "words"), BAD)
def test_bad_input(make, words):
    with pytest.raises(EHTBError, match=words):
        chain(make()).get_potential_energy()


def test_likely_slips_warn():
    with pytest.warns(EHTBWarning, match="does not follow atoms.repeat"):
        chain(TightBinding(S, HOP, 1), "H2").get_potential_energy()
    with pytest.warns(EHTBWarning, match="No pair of atoms"):
        two_centre({"sss": (-1, 0.9)}).get_potential_energy(chain(None))
