"""COOP, COHP and COBI curves: their integrals, their symmetry, and pymatgen's use of them."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from matplotlib import pyplot
from monty.json import MontyDecoder
from pymatgen.electronic_structure.cohp import CompleteCohp
from pymatgen.electronic_structure.core import Orbital, Spin
from pymatgen.electronic_structure.plotter import CohpPlotter
from systems import REFERENCE, attach, centred, reference_calculator, system, turned

from ase_ehtb import (
    EHTBWarning,
    Huckel,
    ParameterError,
    SlaterKoster,
    TightBinding,
    cobi,
    cohp,
    coop,
    hamilton_population,
    overlap_population,
    plot_coop,
    populations,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(is narrow|Take care|Stoner)")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def integral(curves, label="1", pair=None):
    curve = curves.get_orbital_resolved_cohp(label, pair) if pair else curves.all_cohps[label]
    return sum(curve.get_interpolated_value(curves.efermi, integrated=True).values())


def every_curve(curves):
    parts = [(own.cohp, own.icohp) for own in curves.all_cohps.values()]
    for pairs in (curves.orb_res_cohp or {}).values():
        parts += [(own["COHP"], own["ICOHP"]) for own in pairs.values()]
    return np.array([[list(spins.values()) for spins in part] for part in parts])


@pytest.mark.parametrize("name", ["H2O", "PtH4 stack", "MoS2 layer", "GaAs", "rutile", "SrTiO3"])
def test_curves_integrate_to_the_reference_populations(name):
    calc, entry = reference_calculator(name), REFERENCE[name]
    for function, key in ((coop, "overlap_population"), (cohp, "hamilton_population")):
        curves = function(calc, [entry["bond"]])
        below = curves.energies < curves.efermi
        area = np.trapezoid(curves.cohp[Spin.up][below], curves.energies[below])
        assert [integral(curves), area] == pytest.approx([entry[key]] * 2, abs=1e-5)


def test_in_a_metal_the_two_sums_meet_as_the_mesh_grows():
    misses = []
    for n in (5, 10, 24):
        calc = attach(system("Na"), kpts=centred(n, n, n), smearing=0.02)
        misses.append(abs(integral(coop(calc)) - overlap_population(calc, "Na-Na")))
    assert misses[0] > misses[1] > misses[2] and misses[2] < 1e-3


def test_a_chains_curves_have_closed_forms():
    chain = Atoms("H", cell=[1, 0, 0], pbc=[1, 0, 0])
    chain.calc = SlaterKoster({"H": {"s": 0}}, {"H-H": {"sss": -1, "cutoff": 1.5}}, {"H": 1})
    curves = cohp(chain.calc, emin=-1.8, emax=1.8, npoints=181)
    dos = 2 / np.pi / np.sqrt(4 - curves.energies**2)
    assert curves.cohp[Spin.up] == pytest.approx(curves.energies * dos, abs=0.02)
    assert integral(cobi(chain.calc)) == pytest.approx(4 / np.pi**2, abs=1e-3)


@pytest.mark.parametrize("function", [coop, cohp, cobi])
@pytest.mark.parametrize(
    ("name", "kpts"),
    [
        ("GaAs", (2, 2, 2)),
        ("Cu", centred(4, 4, 4)),
        ("MoS2 layer", centred(3, 3, 1)),
        ("PtH4 stack", (1, 1, 5)),
        ("rutile", (2, 2, 2)),
    ],
)
def test_symmetry_changes_no_curve(function, name, kpts):
    bonds = [REFERENCE[name]["bond"], (0, 0, system(name).pbc * [1, 1, -1])]
    calcs = (attach(turned(system(name)), kpts=kpts, symmetry=flag) for flag in (True, False))
    (on, split), (off, split_off) = (
        [every_curve(function(calc, bonds, orbitals=flag, npoints=60)) for flag in (False, True)]
        for calc in calcs
    )
    assert np.abs(on).max() > 0.01
    assert np.abs(on - off).max() < 1e-6
    assert np.abs(split - split_off).max() < 1e-6
    assert np.abs(split[:2] - on).max() < 1e-6


@pytest.mark.parametrize("name", ["Si", "rutile", "PtH4 stack", "H2O", "supercell"])
def test_a_group_is_the_mean_of_its_bonds_and_has_the_orbitals_of_its_first(name):
    if name == "supercell":  # its points are those of a mesh with all the symmetry
        calc = attach(turned(system("Si") * (3, 1, 1)), kpts=centred(1, 3, 3))
    else:
        calc = reference_calculator(name)
    grouped = cohp(calc, orbitals=True, npoints=100)
    members = [bond for entry in grouped.bonds.values() for bond in entry["bonds"]]
    assert grouped.cohp[Spin.up] == pytest.approx(cohp(calc, members, npoints=100).cohp[Spin.up])
    firsts = [entry["bonds"][0] for entry in grouped.bonds.values()]
    single = cohp(calc, firsts, orbitals=True, npoints=100)
    if name != "supercell":  # whose tetrahedra have less symmetry than its points
        assert np.abs(every_curve(grouped) - every_curve(single)).max() < 1e-5
    parts = [integral(grouped, "1", pair) for pair in grouped.orb_res_cohp["1"]]
    assert parts == pytest.approx(populations(calc).bonds[0].orbital_hamilton.ravel(), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "bond", "index", "error"),
    [
        ("H2", "H-H", 1, 1e-9),
        ("N2", "N-N", 3, 0.05),
        ("C2H4", "C-C", 2, 0.05),
        ("C2H6", "C-C", 1, 0.05),
        ("C6H6", "C-C", 1.44, 0.005),
    ],
)
def test_cobi_integrates_to_the_bond_order(name, bond, index, error):
    assert integral(cobi(attach(turned(molecule(name))), bond)) == pytest.approx(index, abs=error)


def test_cobi_of_huckel_benzene_and_of_open_shells():
    benzene = molecule("C6H6")
    benzene.calc = Huckel()
    assert integral(cobi(benzene.calc, orbitals=True), "1", "pz-pz") == pytest.approx(4 / 9)
    curves = cobi(attach(molecule("H2"), charge=1, magmom=1))
    assert curves.icohp[Spin.up][np.abs(curves.energies + 12).argmin()] == pytest.approx(0.5)
    assert np.abs(curves.cohp[Spin.down]).max() < 1e-12


def test_cobi_of_a_crystal_is_wibergs_index_in_its_supercell():
    atoms = system("GaAs") * (3, 2, 2)
    calc = attach(atoms, kpts=(1, 1, 1))
    h, s = calc.model.matrices((0, 0, 0))
    values, axes = np.linalg.eigh(s)
    root = axes / np.sqrt(values) @ axes.T
    filled = np.linalg.eigh(root @ h @ root)[1][:, :48]
    expected = ((2 * filled[:4] @ filled[4:8].T) ** 2).sum()
    small = attach(system("GaAs"), kpts=centred(3, 2, 2))
    assert integral(cobi(small, (0, 1, (0, 0, 0)))) == pytest.approx(expected)


def test_each_spin_has_its_curve():
    atoms = bulk("Fe")
    atoms.set_initial_magnetic_moments([2.2])
    settings = {"kpts": centred(4, 4, 4), "spinpol": True, "stoner": {"Fe": 0.9}, "smearing": 0.1}
    curves = cohp(attach(atoms, **settings), npoints=50)
    assert np.abs(curves.icohp[Spin.up] - curves.icohp[Spin.down]).max() > 0.05
    plain = cohp(attach(atoms, symmetry=False, **settings), npoints=50)
    assert np.abs(every_curve(plain) - every_curve(curves)).max() < 1e-5


def test_curves_can_be_made_in_other_processes():
    with ProcessPoolExecutor(1) as pool:
        calc = reference_calculator("rutile", executor=pool)
        assert integral(cobi(calc, orbitals=True)) == pytest.approx(integral(cobi(calc)))


def test_complex_hoppings():
    """In Haldane's insulator the bond indices of an orbital sum to 2n − n², as P² = 2P."""
    atoms = system("graphene")
    near = [(0, 1, bond.bond.shift, -1) for bond in populations(attach(atoms)).bonds]
    second = [
        (n, n, s, 0.3j * (-1) ** n)
        for n in (0, 1)
        for s in np.subtract([b[2] for b in near], np.roll([b[2] for b in near], 1, 0))
    ]
    atoms.calc = calc = TightBinding(
        [(0, "pz", 0.2), (1, "pz", -0.2)], near + second, 2, kpts=(24, 24, 1)
    )
    for orbitals in (False, True):
        bond = (0, 0, second[0][2])
        expected = hamilton_population(calc, bond)
        assert expected < -0.05
        assert integral(cohp(calc, [bond], orbitals=orbitals)) == pytest.approx(expected)
        curves = cobi(calc, distance=20, npoints=101, orbitals=orbitals)
        n = populations(calc).gross
        total = sum(integral(curves, label) for label in curves.all_cohps)
        assert 2 * total == pytest.approx((2 * n - n * n).sum(), abs=1e-3)


def test_without_overlap_coop_is_zero_and_says_so():
    with pytest.warns(EHTBWarning, match="do not overlap"):
        assert not every_curve(coop(attach(molecule("H2O"), overlap=False))).any()


def test_a_bond_beyond_the_lattice_sum_is_zero_and_its_curve_says_so():
    calc, bond = reference_calculator("H chain"), (0, 0, (50, 0, 0))
    assert overlap_population(calc, bond) == 0
    with pytest.warns(EHTBWarning, match="does not couple"):
        assert not every_curve(cohp(calc, [bond])).any()


@pytest.mark.parametrize(("function", "name"), [(coop, "COOP"), (cohp, "-COHP"), (cobi, "COBI")])
def test_pymatgen_reloads_and_draws_them(function, name):
    bonds = [(0, 4, (0, -1, -1)), (0, 0, (0, 0, 1))]
    curves = function(reference_calculator("rutile"), bonds, orbitals=True, npoints=200)
    loaded = json.loads(json.dumps(curves.as_dict()), cls=MontyDecoder)
    assert type(loaded) is type(curves) is CompleteCohp
    assert list(loaded.all_cohps) == ["1", "2"]
    assert np.array_equal(every_curve(loaded), every_curve(curves))
    first, second = loaded.bonds["1"]["sites"]
    assert (first.specie.symbol, second.specie.symbol) == ("Ti", "O")
    assert np.linalg.norm(first.coords - second.coords) == pytest.approx(
        loaded.bonds["1"]["length"]
    )
    assert loaded.get_orbital_resolved_cohp("1", [(3, Orbital(8)), (2, Orbital.px)]).icohp

    plotter = CohpPlotter(are_coops=loaded.are_coops, are_cobis=loaded.are_cobis)
    plotter.add_cohp("1", loaded.get_cohp_by_label("1"))
    for ax in (plotter.get_plot(), plot_coop(loaded)):
        assert ax.get_xlabel().replace("−", "-").startswith(name)
        x, y = ax.lines[0].get_data()
        assert x[y < 0].sum() > 0 > x[(y > 0) & (y < 6)].sum()
    assert "Ti 3d–O 2p 1.95 Å" in plot_coop(loaded, by="shell").get_legend_handles_labels()[1]


def test_many_bonds_are_drawn_by_their_elements():
    atoms = system("SrTiO3")
    atoms.rattle(0.05, seed=1)
    curves = coop(attach(atoms, kpts=(2, 2, 2)))
    assert len(curves.all_cohps) == 18
    assert [name[:4] for name in plot_coop(curves).get_legend_handles_labels()[1]] == [
        "Ti–O",
        "Sr–O",
    ]
    with pytest.raises(ParameterError, match="orbitals=True"):
        plot_coop(curves, by="shell")
