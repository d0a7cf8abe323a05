"""Hubbard U, against closed forms, its definition, finite differences and real oxides."""

import json
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, mx2
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from systems import attach, centred, turned

from ase_ehtb import (
    Basis,
    ConvergenceError,
    EHTBWarning,
    ParameterError,
    SlaterKoster,
    plot_spin_states,
    read_structure,
    spin_states,
    spin_wave,
)
from ase_ehtb.cli.main import main
from ase_ehtb.solve import newton
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure.spin_orders import spin_orders

MESH = centred(4, 4, 4)


def rocksalt(formula, a, moment=None):
    atoms = bulk(formula, "rocksalt", a=a)
    return atoms if moment is None else spin_wave(atoms, (0.5, 0.5, 0.5), [moment, 0])


def gap_on_mesh(calc):
    states = calculation_of(calc).states
    full = states.occupations > 0.5
    return states.energies[~full].min() - states.energies[full].max()


def test_an_atom_has_the_levels_of_hartree_and_fock():
    calc = attach(Atoms("H"), hubbard={"H": 4.0})
    assert [calc.get_eigenvalues(spin=s)[0] for s in (0, 1)] == pytest.approx([-15.6, -11.6])
    assert calc.get_potential_energy() == pytest.approx(-13.6)
    anion = attach(Atoms("H"), hubbard={"H": 4.0}, charge=-1)
    assert anion.get_potential_energy() == pytest.approx(2 * -13.6 + 4.0 / 2)


def test_the_dimer_is_hubbards():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 2.5)], magmoms=[1, -1])
    hopping, u = -attach(atoms, overlap=False).model.matrices((0, 0, 0))[0][0, 1], 6.0
    calc = attach(atoms, overlap=False, hubbard={"H": u}, smearing=0.001)
    assert calc.get_potential_energy() == pytest.approx(2 * -13.6 - 2 * hopping**2 / u)
    assert calc.get_magnetic_moments()[0] == pytest.approx(np.sqrt(1 - (2 * hopping / u) ** 2))


def test_potential_and_energy_are_those_of_mullikens_matrices():
    atoms = Atoms("FeO2", [(0, 0, 0), (0.3, 0.5, 1.7), (1.6, -0.4, -0.6)])
    bare, s = attach(atoms).model.matrices((0, 0, 0))
    calc, u, exchange, d = (
        attach(atoms, hubbard={"Fe": 5.0}, stoner={"Fe": 0.8}),
        5.0,
        0.8,
        slice(4, 9),
    )
    vectors = [calc.model.eigenstates((0, 0, 0), spin).vectors[0] for spin in (0, 1)]
    p = [c * calc.get_occupation_numbers(0, spin) @ c.T for spin, c in enumerate(vectors)]
    n = [((own @ s + s @ own) / 2)[d, d] for own in p]
    excess, moment = np.trace(n[0] + n[1]) - 6, np.trace(n[0] - n[1])
    for spin, sign in enumerate((1, -1)):
        v = np.zeros_like(s)
        v[d, d] = (u / 2 + u * excess - sign * exchange * moment / 2) * np.eye(5) - u * n[spin]
        expected = bare + (s @ v + v @ s) / 2
        assert calc.model.matrices((0, 0, 0), spin)[0] == pytest.approx(expected, abs=1e-5)
    energy = np.sum(sum(p) * bare) - exchange * moment**2 / 4
    energy += u / 2 * (excess**2 + sum(np.trace(own - own @ own) for own in n))
    assert calc.get_potential_energy() == pytest.approx(energy, abs=1e-7)


def test_no_u_gives_the_results_with_spin_alone():
    zero, spin = (
        attach(rocksalt("MnO", 4.45, 5), kpts=centred(2, 2, 2), **keywords)
        for keywords in ({"hubbard": {"Mn": 0}}, {"spinpol": True})
    )
    assert zero.get_number_of_spins() == 2
    assert zero.get_potential_energy() == pytest.approx(spin.get_potential_energy(), abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "a", "moments", "gaps"),
    [
        ("NiO", 4.17, (1.6, 2), (3, 5)),
        ("MnO", 4.45, (4.4, 5), (1.5, 4.5)),
        ("CoO", 4.26, (2.5, 3), (2, 4)),
        ("MnS", 5.22, (4.2, 5), (1, 3.5)),
    ],
)
def test_monoxides_are_high_spin_insulators(formula, a, moments, gaps):
    calc = attach(rocksalt(formula, a, 1), hubbard=True, kpts=MESH)
    assert moments[0] < calc.get_magnetic_moments()[0] < moments[1]
    assert gaps[0] < gap_on_mesh(calc) < gaps[1]


def test_orbital_order_breaks_the_symmetry_and_changes_with_nothing_else():
    atoms = rocksalt("CoO", 4.26)
    calc = attach(atoms, hubbard=True, kpts=MESH)
    assert 1 < len(calculation_of(calc).states.kset.symmetry) < 48
    assert gap_on_mesh(calc) > 1
    energy, dos = calc.get_potential_energy(), calc.get_dos(npoints=50).pdos
    off = attach(atoms.copy(), hubbard=True, kpts=MESH, symmetry=False)
    assert off.get_potential_energy() == pytest.approx(energy, abs=1e-7)
    for site, orbitals in off.get_dos(npoints=50).pdos.items():
        for name, spins in orbitals.items():
            assert [*spins.values()][1] == pytest.approx([*dos[site][name].values()][1], abs=1e-4)
    assert off.get_band_edges().gap == pytest.approx(calc.get_band_edges().gap, abs=1e-4)
    for other, size in ((turned(atoms), 4), (atoms[::-1], 4), (atoms * (2, 1, 1), 2)):
        attach(other, hubbard=True, kpts=centred(size, 4, 4))
        assert other.get_potential_energy() * 2 / len(other) == pytest.approx(energy, abs=1e-6)


def test_the_eg_electron_of_a_cubic_manganite_picks_one_orbital():
    places = [(0.5, 0.5, 0.5), (0, 0, 0), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)]
    atoms = Atoms("LaMnO3", scaled_positions=places, cell=[4.1] * 3, pbc=True)
    calc = attach(atoms, basis="classic-2", hubbard={"Mn": 8.0}, kpts=MESH)
    rows = np.flatnonzero(calc.model.orbitals.correlated & (calc.model.orbitals.atoms == 1))
    assert np.ptp(np.linalg.eigvalsh(calc.model.potential.blocks(rows[None])[0, 0])[-2:]) > 1
    assert calc.get_magnetic_moment() == pytest.approx(4, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*no repulsion")
@pytest.mark.parametrize(
    "keywords",
    [
        {"hubbard": True},
        {"hubbard": True, "self_consistent": True, "basis": "bands-1"},
        {"soc": {"Ni": {"d": 0.5}, "O": {"p": 0.3}}},
        {"hubbard": True, "soc": {"Ni": {"d": 0.2}}},
    ],
    ids=str,
)
def test_forces_and_stress_match_finite_differences(keywords):
    atoms = rocksalt("NiO", 4.17)
    atoms.positions[1] += (0.1, 0.05, 0.15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EHTBWarning)
        attach(atoms, kpts=(2, 1, 1), smearing=0.1, **keywords)
        forces, stress = atoms.get_forces(), atoms.get_stress()
        numerical = calculate_numerical_forces(atoms, 2e-3, [1], force_consistent=True)
        assert np.abs(forces).max() > 0.05
        assert forces[1] == pytest.approx(numerical[0], abs=2e-4)
        if keywords.keys() == {"hubbard"}:
            assert stress == pytest.approx(calculate_numerical_stress(atoms, 2e-4), abs=1e-5)


def test_u_with_coupling_opens_the_gap_of_an_iridate():
    """In a square layer of IrO6 octahedra, the hole of t2g⁵ has j = ½ and a small spin moment."""
    places = [(0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 2.05), (0, 0, -2.05)]
    layer = Atoms("IrO4", places, cell=[4, 4, 0], pbc=[1, 1, 0], charges=[-4, 0, 0, 0, 0])
    layer = spin_wave(layer, (0.5, 0.5, 0), [1, 0, 0, 0, 0])
    assert gap_on_mesh(attach(layer, soc=True, kpts=centred(4, 4, 1))) < 0.05
    calc = attach(layer, soc=True, hubbard={"Ir": 2.0}, kpts=centred(4, 4, 1))
    assert gap_on_mesh(calc) > 0.3
    assert 0.1 < np.linalg.norm(calc.get_magnetic_moments()[0]) < 0.6


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    with pytest.raises(ConvergenceError, match="Raise smearing"):
        attach(rocksalt("CoO", 4.26), hubbard=True, kpts=MESH).get_potential_energy()


def test_doubtful_shells_get_a_warning():
    with pytest.warns(EHTBWarning, match="Ni has a moment of .* at most 3"):
        attach(
            rocksalt("NiO", 4.17), spinpol=True, stoner={"Ni": 6}, kpts=MESH
        ).get_potential_energy()
    deep = Basis.load("classic").replace("Mn", "d", hii_eV=-25.0)
    with pytest.warns(EHTBWarning, match="d shell of Mn holds"):
        attach(rocksalt("MnS", 5.22), hubbard=True, basis=deep, kpts=MESH).get_potential_energy()
    with pytest.warns(EHTBWarning, match="no U for any atom of Si"):
        attach(bulk("Si"), hubbard={"Ni": 6}, kpts=MESH).get_potential_energy()


@pytest.mark.parametrize("hubbard", [6.2, {"Ni": -1}, {"Nickel": 6}, {"Ni": "6"}, {"Ni1": 6}])
def test_bad_values_are_refused(hubbard):
    with pytest.raises(ParameterError, match="hubbard"):
        attach(Atoms("Ni"), hubbard=hubbard)


def test_a_set_brings_its_own_values(tmp_path):
    Basis.load("classic").replace("Ni", "d", hubbard_eV=6.2).write(file := tmp_path / "own.csv")
    own, named, off = (
        attach(rocksalt("NiO", 4.17), kpts=centred(2, 2, 2), **keywords)
        for keywords in (
            {"basis": file},
            {"hubbard": {"Ni": 6.2}},
            {"basis": file, "hubbard": False},
        )
    )
    assert own.get_potential_energy() == pytest.approx(named.get_potential_energy())
    assert [calc.get_spin_polarized() for calc in (own, off)] == [True, False]


def test_distinct_orders_are_those_of_the_textbook():
    def waves(atoms):
        return [tuple(order.q) for order in spin_orders(atoms, atoms.numbers, doubled=True)]

    assert [sum(q) for q in sorted(waves(bulk("Po", "sc", a=3)))] == [0.5, 1, 1.5]  # A, C and G
    assert waves(bulk("Po", "sc", a=3))[0] == (0.5, 0.5, 0.5)
    assert len(waves(bulk("Ni"))) == 2  # types I and II
    square = Atoms("H4", [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
    orders = spin_orders(square, square.numbers, doubled=True)
    assert (len(orders), orders[0].signs.tolist()) == (3, [1, -1, 1, -1])
    large = bulk("Po", "sc", a=3) * 4
    neel = np.cos(np.pi * large.positions.sum(axis=1) / 3).round()
    assert spin_orders(large, large.numbers, doubled=False)[0].signs == pytest.approx(neel)


def test_the_search_finds_the_antiferromagnet_and_says_what_it_left():
    net = Atoms("H", cell=[1, 1, 0], pbc=[1, 1, 0])
    hoppings = {"H-H": {"sss": -1.0, "cutoff": 1.2}}
    net.calc = SlaterKoster({"H": {"s": 0.0}}, hoppings, {"H": 1}, stoner={"H": 6}, kpts=(8, 8, 1))
    states = spin_states(net, [0], orders=1)
    assert (states.lowest.start, states.lowest.order) == ("q = (0.5, 0.5, 0)", "antiferromagnetic")
    assert len(states.lowest.atoms) == len(states.lowest.magmoms) == 2
    assert "Of 2 distinct antiparallel orders, the 1 likeliest" in states.notes[1]


def test_the_warnings_advice_leads_to_the_insulator(tmp_path, capsys):
    rocksalt("NiO", 4.17).write(file := tmp_path / "POSCAR")

    def run(command, file, *flags):
        flags += ("--kpts", "4", "4", "4", "--gamma", "-o", str(tmp_path / "out"), "--json")
        assert main([command, str(file), *flags]) == 0
        return json.loads(capsys.readouterr().out)

    assert "`ehtb spin FILE --hubbard`" in run("populations", file)["warnings"][0]
    lowest = run("spin", file, "--hubbard")["lowest"]
    assert lowest["order"] == "antiferromagnetic"
    assert 2.5 < lowest["gap"] < 5
    assert lowest["magmoms"][0] == pytest.approx(1.8, abs=0.2)
    calc = attach(read_structure(tmp_path / "out" / "spin.extxyz"), hubbard=True, kpts=MESH)
    assert calc.get_magnetic_moments() == pytest.approx(lowest["magmoms"], abs=0.01)


def test_spin_states_without_u_asks_for_it_and_the_chart_lists_the_orders():
    atoms = rocksalt("NiO", 4.17)
    with pytest.warns(EHTBWarning, match="--hubbard"):
        spin_states(attach(atoms, kpts=MESH), [0], orders=0)
    states = spin_states(attach(atoms, kpts=MESH, hubbard=True), orders=0)
    labels = [label.get_text() for label in plot_spin_states(states).get_yticklabels()]
    assert labels == ["parallel", "no moments"]


@pytest.mark.parametrize("size", [1, 2, 6])
@pytest.mark.parametrize(("formula", "a"), [("FeO", 4.33), ("NiO", 4.17), ("MnS", 5.22)])
def test_the_warning_holds_on_any_mesh(formula, a, size):
    with pytest.warns(EHTBWarning, match=f"filled {formula[:2]} band.*--hubbard"):
        attach(rocksalt(formula, a), kpts=(size,) * 3).get_potential_energy()


def test_a_layered_metal_gets_no_warning_and_an_iridate_names_iridium():
    with warnings.catch_warnings():
        warnings.simplefilter("error", EHTBWarning)
        attach(mx2("NbSe2", a=3.44, thickness=3.35), kpts=centred(6, 6, 1)).get_potential_energy()
    oxide = bulk("IrO2", "fluorite", a=5.0)
    with pytest.warns(EHTBWarning, match="filled Ir band.*--hubbard --soc"):
        attach(oxide, kpts=MESH).get_potential_energy()
    with pytest.warns(EHTBWarning, match="--stoner Ir=1, or use hubbard=True"):
        attach(oxide[::-1], kpts=MESH, spinpol=True).get_potential_energy()


def hexafluoride(metal, charge):
    corners = 1.93 * np.vstack([np.eye(3), -np.eye(3)])
    return Atoms(metal + "F6", [(0, 0, 0), *corners], charges=[charge] + [0] * 6)


def test_a_doubtful_low_spin_state_names_a_set_that_finds_the_high_one():
    with pytest.warns(EHTBWarning, match="Fe has a moment of 1.0 μB.*high-spin, with 5.*bands-2"):
        spin_states(attach(hexafluoride("Fe", -3), hubbard=True))
    with warnings.catch_warnings():
        warnings.simplefilter("error", EHTBWarning)
        fitted = spin_states(attach(hexafluoride("Fe", -3), basis="bands-2"))
        spin_states(attach(hexafluoride("Mn", -2), hubbard=True))  # d³ has no other state
    assert fitted.lowest.magmom == pytest.approx(5)


def test_a_doped_manganite_that_falls_to_low_spin_says_so():
    places = [(0, 0, 0), (0.5, 0.5, 0.5), *(0.5 - np.eye(3) / 2)]
    atoms = Atoms("LaMnO3", scaled_positions=places, cell=[3.88] * 3, pbc=True)
    with pytest.warns(EHTBWarning, match="usually high-spin, with 3.7"):
        assert attach(atoms, hubbard=True, charge=0.3, kpts=(3, 3, 3)).get_magnetic_moment() < 2.5


def test_the_saved_start_of_a_doubled_cell_has_its_own_charge(tmp_path, capsys):
    rocksalt("CuO", 4.17).write(file := tmp_path / "POSCAR")  # with one hole, d⁸ as in NiO
    flags = ["--charge", "1", "--hubbard", "--q", "1/2", "1/2", "1/2", "--kpts", "2", "2", "2"]
    assert main(["spin", str(file), *flags, "-o", str(tmp_path / "out")]) == 0
    assert "--spinpol, with this run's --hubbard; the file holds" in capsys.readouterr().out
    start = read_structure(tmp_path / "out" / "spin.extxyz")
    assert (len(start), start.get_initial_charges().sum()) == pytest.approx((4, 2))


def test_the_oxides_u_on_a_metal_is_doubted():
    with pytest.warns(EHTBWarning, match="made for oxides.*--spinpol"):
        attach(bulk("Fe"), hubbard=True).get_number_of_electrons()
