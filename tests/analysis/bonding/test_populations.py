"""Mulliken populations against reference values, closed forms and sum rules."""

import csv
import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, molecule
from ase.neighborlist import neighbor_list
from systems import REFERENCE, attach, centred, reference_calculator, system, turned

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    Huckel,
    NearlyFreeElectron,
    ParameterError,
    TightBinding,
    hamilton_population,
    orbital,
    overlap_population,
    populations,
)
from ase_ehtb.analysis.bonding import blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*(is narrow|Take care|Stoner)")
ARRAYS = ("net", "overlap", "gross", "hamilton_onsite", "hamilton_bonds")


def both(calc, bond, **keywords):
    return [f(calc, bond, **keywords) for f in (overlap_population, hamilton_population)]


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_populations(name):
    calc, entry = reference_calculator(name), REFERENCE[name]
    i, j, shift = entry["bond"]
    expected = [entry["overlap_population"], entry["hamilton_population"]]
    assert both(calc, (i, j, shift)) == pytest.approx(expected, abs=2e-6)
    assert both(calc, (j, i, -np.array(shift))) == pytest.approx(expected, abs=2e-6)
    assert both(calc, (i, j)) == pytest.approx(expected, abs=2e-6)
    atoms = populations(calc).by("atom")
    assert atoms["charge"] == pytest.approx(entry["charges"], abs=1e-5)
    assert atoms["gross"] + atoms["charge"] == pytest.approx(calc.model.valence)


def test_hydrogen_molecule():
    calc = attach(molecule("H2"))
    h, s = (matrix[0, 1] for matrix in calc.model.matrices((0, 0, 0)))
    assert both(calc, (0, 1)) == pytest.approx([2 * s / (1 + s), 2 * h / (1 + s)])
    assert populations(calc).net == pytest.approx([1 / (1 + s)] * 2)
    assert populations(calc, level="LUMO").bonds[0].overlap == pytest.approx(-s / (1 - s))


def magnet():
    atoms = bulk("NiO", "rocksalt", 4.2)
    atoms.set_initial_magnetic_moments([2, 0])
    return attach(atoms, kpts=centred(3, 3, 3), spinpol=True, stoner={"Ni": 1.0}, smearing=0.1)


SUMMED = {
    "molecule": lambda: attach(molecule("CH3OH")),
    "chain": lambda: reference_calculator("H chain"),
    "layer": lambda: reference_calculator("MoS2 layer"),
    "lopsided mesh": lambda: attach(system("GaAs"), kpts=(2, 2, 3)),
    "magnet": magnet,
    "iterated": lambda: attach(molecule("H2CO"), self_consistent=True),
}


@pytest.mark.parametrize("name", SUMMED)
def test_sites_and_all_bonds_give_the_electrons_and_the_band_energy(name):
    calc = SUMMED[name]()
    result = populations(calc, distance=14)
    overlap, hamilton = np.sum([(bond.overlap, bond.hamilton) for bond in result.bonds], axis=0)
    band_energy = sum(
        weight * calc.get_occupation_numbers(k, spin) @ calc.get_eigenvalues(k, spin)
        for k, weight in enumerate(calc.get_k_point_weights())
        for spin in range(calc.get_number_of_spins())
    )
    assert result.net.sum() + overlap == pytest.approx(calc.get_number_of_electrons(), abs=1e-6)
    assert result.hamilton_onsite.sum() + hamilton == pytest.approx(band_energy, abs=1e-5)
    halves = np.zeros((2, len(result.net)))
    for bond in result.bonds:
        values = np.array([bond.orbital_overlap, bond.orbital_hamilton]) / 2
        halves[:, result.atoms == bond.bond.i] += values.sum(axis=2)
        halves[:, result.atoms == bond.bond.j] += values.sum(axis=1)
    assert halves == pytest.approx(np.array([result.overlap, result.hamilton_bonds]), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "kpts"),
    [
        ("rutile", (2, 2, 3)),
        ("GaAs", (4, 4, 4)),
        ("Cu", centred(4, 4, 4)),
        ("MoS2 layer", centred(4, 4, 1)),
        ("PtH4 stack", (1, 1, 6)),
        ("UO2", centred(3, 3, 3)),
    ],
)
def test_symmetry_changes_no_population(name, kpts):
    i, j, shift = REFERENCE[name]["bond"]
    bonds = [(i, j, shift), (0, 0, system(name).pbc * [1, -2, 1])]
    on, off = (
        populations(attach(turned(system(name)), kpts=kpts, symmetry=flag, smearing=0.1), bonds)
        for flag in (True, False)
    )
    for array in ARRAYS:
        assert getattr(on, array) == pytest.approx(getattr(off, array), abs=1e-7)
    for a, b in zip(on.bonds, off.bonds, strict=True):
        assert a.orbital_overlap == pytest.approx(b.orbital_overlap, abs=1e-7)
        assert a.orbital_hamilton == pytest.approx(b.orbital_hamilton, abs=1e-7)


def test_a_bond_is_the_same_in_any_cell_and_with_atoms_outside_it():
    entry, atoms = REFERENCE["GaAs"], system("GaAs")
    expected = pytest.approx([entry["overlap_population"], entry["hamilton_population"]], abs=2e-6)
    atoms.positions[1] += (3, -2, 1) @ atoms.cell.array
    calc = attach(turned(atoms[::-1]), kpts=centred(5, 5, 5))
    assert both(calc, (1, 0, (-3, 2, -2))) == expected
    assert both(calc, (1, 0)) == expected
    assert both(calc, "As-Ga") == expected
    assert both(attach(system("GaAs") * (5, 1, 1), kpts=centred(1, 5, 5)), "Ga-As") == expected


def test_streamed_and_remote_sums_equal_kept_ones(monkeypatch):
    expected = both(reference_calculator("rutile"), "Ti-O")
    monkeypatch.setattr(blocks, "_KEPT_NUMBERS", 0)
    with ProcessPoolExecutor(1) as pool:
        calc = reference_calculator("rutile", executor=pool)
        assert both(calc, "Ti-O") == pytest.approx(expected, abs=1e-10)


def test_levels_sum_to_the_ground_state_and_degenerate_ones_share():
    calc = attach(turned(molecule("C6H6")))
    levels = [populations(calc, level=n) for n in range(15)]
    for array in ARRAYS:
        total = 2 * sum(getattr(level, array) for level in levels)
        assert total == pytest.approx(getattr(populations(calc), array), abs=1e-4)
    homo = populations(calc, level="HOMO")
    assert homo.by("atom")["gross"] == pytest.approx([1 / 6] * 6 + [0] * 6, abs=1e-5)
    assert "levels 13 to 14" in str(homo)


def test_a_level_of_a_chain_follows_its_phase():
    calc = reference_calculator("H chain")
    s = calc.model.block(0, 0, (1, 0, 0))[1].item()
    for k in (0, 0.13, 0.5):
        norm = calc.model.matrices((k, 0, 0))[1].item().real
        bond = populations(calc, level=0, k=(k, 0, 0)).bonds[0]
        assert bond.overlap == pytest.approx(2 * s * np.cos(2 * np.pi * k) / norm)


def test_complex_hoppings_and_scattered_orbitals_obey_hellmann_and_feynman():
    """A bond's Hamilton population is the band energy's slope in a factor on its hoppings."""
    owners, rng = [1, 0, 1, 0], np.random.default_rng(1)
    orbitals = [(atom, name, rng.normal()) for atom, name in zip(owners, ("s", "pz", "s", "s"))]
    terms = [(a, b, (1, 0, 0)) for a, b in itertools.product(range(4), repeat=2)]
    terms += [(a, b, (0, 0, 0)) for a, b in itertools.combinations(range(4), 2)]
    h, s = rng.normal(size=(2, len(terms), 2)) @ [1, 1j]

    def chain(bond=None, factor=1.0):
        atoms = Atoms("HHe", [(0, 0, 0), (0.8, 0.3, 0)], cell=[2, 0, 0], pbc=[1, 0, 0])
        own = [factor if (owners[a], owners[b], cell) == bond else 1 for a, b, cell in terms]
        hoppings, overlaps = ([(*t, v) for t, v in zip(terms, x)] for x in (h * own, 0.03 * s))
        atoms.calc = TightBinding(orbitals, hoppings, 3, overlaps, kpts=(9, 1, 1), smearing=0.2)
        return atoms

    calc = chain().calc
    for bond in [(0, 1, (1, 0, 0)), (1, 0, (1, 0, 0)), (1, 1, (1, 0, 0))]:
        up, down = (chain(bond, 1 + d).get_potential_energy(True) for d in (1e-5, -1e-5))
        assert hamilton_population(calc, bond) == pytest.approx((up - down) / 2e-5, abs=1e-7)
    result = populations(calc, distance=3)
    assert result.net.sum() + sum(bond.overlap for bond in result.bonds) == pytest.approx(3)
    assert result.by("shell")["shell"].tolist() == ["p", "s", "s"]


def test_spin_channels_add_up():
    calc = attach(molecule("O2"), magmom=2)
    up, down = (both(calc, (0, 1), spin=spin) for spin in (0, 1))
    assert np.add(up, down) == pytest.approx(both(calc, (0, 1)))
    assert up[0] < down[0]  # the two extra electrons are π*
    assert populations(calc, spin=0).gross.sum() == pytest.approx(7)


def test_orthogonal_models_say_that_they_have_no_overlap():
    benzene = molecule("C6H6")
    benzene.calc = Huckel(alpha=0, beta=-1)
    assert hamilton_population(benzene.calc, "C-C") == pytest.approx(-4 / 3)
    assert len(populations(benzene.calc).bonds) == 6
    with pytest.raises(ParameterError, match="no orbitals"):
        hamilton_population(benzene.calc, (0, 6))
    calc = attach(molecule("H2O"), overlap=False)
    with pytest.warns(EHTBWarning, match="do not overlap"):
        assert overlap_population(calc, (0, 1)) == 0
    assert "do not overlap" in str(populations(calc))


def test_plane_waves_have_no_populations():
    atoms = bulk("Al")
    atoms.calc = NearlyFreeElectron({}, electrons=3)
    with pytest.raises(EHTBError, match="atomic orbitals"):
        populations(atoms.calc)


def test_tables_and_files(tmp_path):
    calc = reference_calculator("H2O")
    result = populations(calc)
    assert "O-H" in str(result) and "0.6080" in str(result) and "= 8.0000" in str(result)
    counts = {"atom": 3, "shell": 4, "orbital": 6, "bond": 2, "orbital-pair": 8}
    for by, count in counts.items():
        result.write_csv(tmp_path / "table.csv", by)
        rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
        assert len(rows) == count == len(result.table(by).splitlines()) - 1
        total = (
            sum(bond.overlap for bond in result.bonds) if "i" in rows[0] else result.overlap.sum()
        )
        assert sum(float(row["overlap"]) for row in rows) == pytest.approx(total)
    assert populations(attach(Atoms("C"))).by("shell")["gross"] == pytest.approx([2, 2])


def test_named_bonds_match_ases_neighbour_list():
    calc = reference_calculator("rutile")
    i, j, shifts, distances = neighbor_list("ijSd", calc.atoms, 2.1)
    bonds = populations(calc, zip(i, j, shifts)).bonds
    assert [bond.length for bond in bonds] == pytest.approx(distances)
    assert min(bond.overlap for bond in bonds) > 0.38


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": 6}, "from 0 to 5"),
        ({"level": "LUMO+2"}, "no LUMO"),
        ({"level": "top"}, "HOMO"),
        ({"k": (0, 0, 0)}, "give level"),
        ({"spin": 1}, "spin"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ParameterError, match=message):
        populations(reference_calculator("H2O"), **keywords)


@pytest.mark.parametrize("analysis", [populations, overlap_population, hamilton_population])
def test_populations_carry_the_caveat_of_a_fitted_set(analysis):
    with pytest.warns(EHTBWarning, match="fitted to bands alone"):
        analysis(attach(bulk("Si"), basis="bands-1", kpts=(2, 2, 2)), "Si-Si")


@pytest.mark.parametrize("third", [0.333, 0.3333, 1 / 3])
def test_a_typed_third_is_the_same_point_in_every_analysis(third):
    calc, k = attach(graphene(), kpts=centred(6, 6, 1)), (third, third, 0)
    assert orbital(calc, 3, k).degeneracy == 2
    assert "levels 3 to 4" in populations(calc, level=3, k=k).title
    assert "level 3 " in populations(calc, level=3, k=(0.3336, 0.3336, 0)).title
