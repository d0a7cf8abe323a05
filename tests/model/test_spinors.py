"""Spin–orbit coupling, against atomic multiplets, Kramers' theorem and its own absence."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, mx2
from ase.db import connect
from systems import attach, centred, turned

from ase_ehtb import (
    Basis,
    EHTBError,
    EHTBWarning,
    ParameterError,
    characters,
    cobi,
    cohp,
    coop,
    effective_mass,
    fat_bands,
    fermi_surface,
    fragment_orbitals,
    frontier_levels,
    hamilton_population,
    orbital,
    overlap_population,
    plot_fat_bands,
    populations,
    run_batch,
    walsh,
)
from ase_ehtb.analysis.symmetry.parities import invariant_parities
from ase_ehtb.cli.main import main
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows.masses import edge_masses
from ase_ehtb.workflows.summary import describe_masses, summarise

GENERIC = (0.11, 0.23, -0.37)
NONE = {"As": {"p": 0.0}}


def gallium_arsenide():
    return bulk("GaAs", "zincblende", a=5.65)


@pytest.mark.parametrize(("symbol", "l"), [("Bi", 1), ("Ir", 2), ("U", 3)])
def test_an_atoms_shell_splits_into_two_multiplets(symbol, l):
    shells = Basis.load("classic")[symbol].shells
    expected = [s.hii for s in shells if s.l != l for _ in range(4 * s.l + 2)]
    centre = next(s.hii for s in shells if s.l == l)
    expected += [centre + 0.4 * l / 2] * (2 * l + 2) + [centre - 0.4 * (l + 1) / 2] * (2 * l)
    calc = attach(Atoms(symbol), soc={symbol: {"spdf"[l]: 0.4}})
    assert calc.get_eigenvalues() == pytest.approx(sorted(expected), abs=1e-12)
    assert calc.get_occupation_numbers().max() == pytest.approx(1)


def test_kramers_pairs_need_an_inversion_centre_away_from_the_invariant_points():
    lead, polar = attach(bulk("Pb"), soc=True).model, attach(gallium_arsenide(), soc=True).model
    for levels in (lead.eigenvalues(GENERIC)[0], polar.eigenvalues((0.5, 0, 0))[0]):
        assert levels[::2] == pytest.approx(levels[1::2], abs=1e-9)
    here, opposite = polar.eigenvalues([GENERIC, -np.array(GENERIC)])
    assert here == pytest.approx(opposite, abs=1e-9)
    assert np.abs(here[::2] - here[1::2]).max() > 0.01


def results(calc):
    """Return many figures, each of which must be invariant."""
    grid = {"emin": -25, "emax": 5, "npoints": 40}
    dos = calc.get_dos(**grid)
    figures = [calc.get_potential_energy(), *calc.get_charges(), calc.get_dos_at_fermi()]
    figures += [overlap_population(calc, (0, 1)), hamilton_population(calc, (0, 1))]
    for own in dos.get_spd_dos().values():
        figures += [*own.get_densities()]
    for curves in (coop, cohp, cobi):
        figures += [*sum(curves(calc, (0, 1), **grid).icohp.values())]
    table = populations(calc)
    return np.array([*figures, *np.bincount(table.atoms, table.net)])


def test_no_coupling_gives_the_results_without_spinors():
    plain, spinors = (
        attach(gallium_arsenide(), kpts=centred(3, 3, 3), soc=s) for s in (None, NONE)
    )
    assert results(spinors) == pytest.approx(results(plain), abs=1e-8)
    assert spinors.model.eigenvalues(GENERIC) == pytest.approx(
        plain.model.eigenvalues(GENERIC).repeat(2, axis=1)
    )
    assert spinors.get_band_edges().gap == pytest.approx(plain.get_band_edges().gap, abs=1e-6)
    assert effective_mass(spinors, 0, "G") == pytest.approx(effective_mass(plain, 0, "G"), abs=1e-3)
    assert frontier_levels(spinors).gap == pytest.approx(frontier_levels(plain).gap)
    split = [coop(calc, (0, 1), orbitals=True).orb_res_cohp["1"] for calc in (plain, spinors)]
    for key, own in split[0].items():
        assert sum(split[1][key]["ICOHP"].values()) == pytest.approx(sum(own["ICOHP"].values()))


@pytest.mark.parametrize("moments", [None, [(0, 0, 3), (0, 0, 0)], [(2, 2, 2), (0, 0, 0)]])
def test_symmetry_changes_nothing(moments):
    atoms = bulk("FeAs", "zincblende", a=5.6)
    atoms.set_initial_magnetic_moments(moments)
    settings = {"kpts": centred(3, 3, 3), "soc": {"As": {"p": 1.0}, "Fe": {"d": 0.3}}}
    settings |= {"spinpol": moments is not None, "smearing": 0.1}
    on, off = (attach(atoms.copy(), symmetry=flag, **settings) for flag in (True, False))
    assert len(on.get_ibz_k_points()) < 12
    assert results(on) == pytest.approx(results(off), abs=1e-6)
    assert on.get_magnetic_moments() == pytest.approx(off.get_magnetic_moments(), abs=1e-6)
    split = [cohp(calc, "Fe-As", orbitals=True).orb_res_cohp["1"] for calc in (on, off)]
    for key, own in split[0].items():
        other = sum(split[1][key]["ICOHP"].values())
        assert sum(own["ICOHP"].values()) == pytest.approx(other, abs=1e-5)


def test_a_turned_crystal_and_a_supercell_are_the_same():
    atoms = gallium_arsenide()
    calc = attach(atoms, soc=True, kpts=centred(4, 2, 2))
    other = attach(turned(atoms), soc=True, kpts=centred(4, 2, 2))
    assert other.model.eigenvalues(GENERIC) == pytest.approx(calc.model.eigenvalues(GENERIC))
    double = attach(atoms * (2, 1, 1), soc=True, kpts=centred(2, 2, 2))
    assert double.get_potential_energy() == pytest.approx(2 * calc.get_potential_energy())
    assert double.get_band_structure(npoints=10).nb_bands == 16


def test_moments_turn_with_the_crystal_and_hold_their_axis():
    def iron(direction, angle=0):
        atoms = bulk("Fe")
        atoms.rotate(angle, "x", rotate_cell=True)
        atoms.set_initial_magnetic_moments(None)
        atoms.set_initial_magnetic_moments([direction])
        return attach(atoms, soc=True, spinpol=True, kpts=centred(4, 4, 4), smearing=0.1)

    first, second = iron((0.6, 1.2, 1.8)), iron((0.6, -1.8, 1.2), 90)
    moment = first.get_magnetic_moments()[0]
    assert moment / first.get_magnetic_moment() == pytest.approx(
        np.array([1, 2, 3]) / 14**0.5, abs=0.01
    )
    assert second.get_magnetic_moments()[0] == pytest.approx(
        moment[[0, 2, 1]] * [1, -1, 1], abs=1e-6
    )
    assert second.get_potential_energy() == pytest.approx(first.get_potential_energy(), abs=1e-7)


def test_vector_moments_without_coupling_are_the_collinear_ones():
    atoms, settings = bulk("Fe", cubic=True), {"kpts": centred(4, 4, 4), "smearing": 0.05}
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments([(0, 1.2, 1.6), (0, -1.2, -1.6)])
    numbers = attach(atoms.copy(), spinpol=True, **settings)
    vectors = attach(atoms, spinpol=True, soc={"Fe": {"d": 0}}, **settings)
    expected = np.outer(numbers.get_magnetic_moments(), (0, 0.6, 0.8))
    assert expected[0, 2] > 1
    assert vectors.get_magnetic_moments() == pytest.approx(expected, abs=1e-6)
    assert vectors.get_potential_energy() == pytest.approx(numbers.get_potential_energy(), abs=1e-7)


def test_a_metal_keeps_its_electrons_and_pymatgen_takes_the_results():
    from pymatgen.electronic_structure.plotter import BSDOSPlotter

    plain, spinors = (attach(bulk("Na"), kpts=centred(6, 6, 6), soc=s) for s in (None, True))
    surfaces = [fermi_surface(calc, resolution=12) for calc in (plain, spinors)]
    assert len(surfaces[1].sheets) == 2 * len(surfaces[0].sheets)
    assert surfaces[1].electrons == pytest.approx(1, abs=1e-3)
    assert surfaces[1].dos == pytest.approx(surfaces[0].dos, rel=0.02)
    calc = attach(gallium_arsenide(), soc=True, kpts=centred(4, 4, 4))
    bands, dos = calc.get_band_structure(npoints=40), calc.get_integrated_dos()
    assert sum(bands.projections.values()).sum(axis=(2, 3)) == pytest.approx(1)
    assert np.interp(dos.efermi, dos.energies, dos.get_densities()) == pytest.approx(8)
    assert bands.get_band_gap()["energy"] == pytest.approx(calc.get_band_edges().gap, abs=0.05)
    assert BSDOSPlotter().get_plot(bands, calc.get_dos())[1].lines


def test_the_valleys_of_a_monolayer_have_opposite_spins():
    calc = attach(mx2("WS2"), soc=True, kpts=centred(6, 6, 1))
    path = [("K", (1 / 3, 1 / 3, 0)), ("G", (0, 0, 0)), ("L", (-1 / 3, -1 / 3, 0))]
    fat = fat_bands(calc, "spin", path, npoints=12, joined=False)
    up = fat.weights["spin +z"][0, 16:18]
    assert sorted(up[:, 0]) == pytest.approx([0, 1], abs=0.05)
    assert up[:, -1] == pytest.approx(1 - up[:, 0])
    assert len(plot_fat_bands(fat).get_legend().get_texts()) == 2
    with pytest.raises(ParameterError, match="soc=True"):
        fat_bands(attach(mx2("WS2")), "spin")


def bismuth_layer():
    a, height = 4.33, 1.74
    cell = [(a, 0, 0), (-a / 2, a * 3**0.5 / 2, 0), (0, 0, 0)]
    return Atoms("Bi2", [(0, 0, 0), (0, a / 3**0.5, height)], cell=cell, pbc=[1, 1, 0])


@pytest.mark.filterwarnings("ignore:.*absorbed")
def test_parities_change_where_the_coupling_inverts_the_bands():
    found = []
    for xi in (0.01, 2.5):
        calc = attach(
            bismuth_layer(), basis="bands-1", soc={"Bi": {"p": xi}}, kpts=centred(6, 6, 1)
        )
        parities, labels = invariant_parities(calculation_of(calc)), characters(calc).labels
        assert [labels[9], labels[10]] == [" gu"[p[0]] for p in (parities.highest, parities.lowest)]
        found.append(parities)
    assert [each.z2 for each in found] == [0, 1]
    assert found[0].products[1:] == pytest.approx(found[1].products[1:])
    assert invariant_parities(calculation_of(attach(gallium_arsenide(), soc=True))) is None


def test_the_words_that_go_with_spinors():
    calc = attach(gallium_arsenide(), soc=True, kpts=centred(2, 2, 2))
    assert "an inversion alone: there is none" in str(characters(calc))
    ((_, text),) = describe_masses(edge_masses(calc)["conduction"])
    assert "bands meet" not in text
    summary = summarise(attach(bulk("Si"), soc=True, kpts=centred(2, 2, 2)))
    assert "hide a band inversion" in summary["notes"][-1]
    assert [summary["parities"]["lowest"][x] for x in (3, 5, 6)] == [0] * 3  # X has both
    with pytest.warns(EHTBWarning, match="soc names no element of GaAs"):
        attach(gallium_arsenide(), soc={"Bi": {"p": 1.2}}).get_number_of_electrons()


def test_what_needs_a_single_spin_says_so():
    atoms = Atoms("HI", [(0, 0, 0), (0, 0, 1.6)])
    calc = attach(atoms, soc=True)
    for call in (
        orbital,
        lambda c: fragment_orbitals(c, [[0], [1]]),
        lambda c: walsh([atoms] * 2, c),
    ):
        with pytest.raises(EHTBError, match="soc=False"):
            call(calc)
    with pytest.raises(ParameterError, match="magmom cannot be fixed"):
        attach(atoms, soc=True, magmom=2).get_potential_energy()
    with pytest.warns(EHTBWarning, match="absorbed in its gaps"):
        assert attach(atoms, soc=True, basis="bands-1").model.spinors


@pytest.mark.parametrize(
    ("soc", "cause"),
    [
        (0.3, "by element and shell"),
        ({"I": 0.6}, "by element and shell"),
        ({"I": {"s": 0.6}}, "p, d and f"),
        ({"I": {"f": 0.6}}, "has only 5s, 5p"),
        ({"I": {"p": 5000}}, "is in eV"),
        ({"Iodine": {"p": 0.6}}, "no chemical symbol"),
    ],
)
def test_bad_values_name_the_cause(soc, cause):
    with pytest.raises(ParameterError, match=cause):
        attach(Atoms("I"), soc=soc).get_potential_energy()


def test_commands_and_batches(tmp_path, capsys):
    bulk("Ge").write(file := tmp_path / "POSCAR")
    flags = ["--kpts", "2", "2", "2", "-o", str(tmp_path / "out")]
    assert main(["run", "--soc", str(file), *flags]) == 0
    assert "Z2 index" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert len(summary["parities"]["kpts"]) == 8
    assert main(["frontier", "--soc", "Ge:4p=0.2", "Te:p=0.5", str(file), "--json", *flags]) == 0

    bulk("Fe").write(file)
    assert run_batch(file, tmp_path / "fe.db", soc=True, spinpol=True, kpts=(4, 4, 4)).ok == 1
    row = connect(tmp_path / "fe.db").get(1)
    assert np.linalg.norm(row.data["summary"]["magmoms"]) == pytest.approx(row.magmom)
    assert row.toatoms().get_magnetic_moments().max() > 1
