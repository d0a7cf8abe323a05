"""Fragment orbitals against their definitions, and their sums over a mesh."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from pymatgen.electronic_structure.core import Spin
from pymatgen.electronic_structure.plotter import CohpPlotter, DosPlotter
from scipy.linalg import eigh
from systems import attach, centred, reference_calculator, system, turned

from ase_ehtb import (
    EHTBWarning,
    Huckel,
    ParameterError,
    TightBinding,
    fragment_orbitals,
    overlap_population,
    plot_coop,
    plot_fragment_dos,
    plot_fragments,
    populations,
)
from ase_ehtb.plot.style import new_figure


def flux_chain():
    atoms = Atoms("H3", [(0, 0, 0), (1, 0, 0), (0, 1, 0)], cell=[2, 0, 0], pbc=[1, 0, 0])
    orbitals = [(2, "s", 0.3), (0, "s", -1), (1, "s", 0), (0, "pz", 2)]
    hoppings = [(0, 1, (0, 0, 0), 0.5j), (1, 2, (1, 0, 0), -1 + 0.4j), (1, 3, (1, 0, 0), 0.7)]
    atoms.calc = TightBinding(orbitals, hoppings, 4, [(1, 2, (1, 0, 0), 0.1j)], kpts=(8, 1, 1))
    return atoms.calc


CASES = {
    "ethane": (lambda: attach(turned(molecule("C2H6"))), [[7, 1, 5, 6], [2, 0, 3, 4]], None),
    "atoms": (lambda: attach(molecule("H2O")), [[2], [0], [1]], None),
    "whole": (lambda: attach(molecule("NH3")), [range(4)], None),
    "no overlap": (lambda: attach(molecule("H2CO"), overlap=False), [{0}, (1, 2, 3)], None),
    "iterated": (lambda: attach(molecule("H2CO"), self_consistent=True), [[0], [1, 2, 3]], None),
    "crystal": (lambda: reference_calculator("rutile"), [[3, 0, 2], [1, 4, 5]], (0.1, 0.2, 0.3)),
    "complex": (flux_chain, [[1, 2], [0]], (0.2, 0, 0)),
}


@pytest.mark.parametrize("name", CASES)
def test_matrices_follow_their_definitions(name):
    build, fragments, k = CASES[name]
    calc = build()
    result = fragment_orbitals(calc, fragments, k=k)
    h, s = calc.model.matrices(k or (0, 0, 0))
    blocks = [np.ix_(*[np.isin(calc.model.orbitals.atoms, list(own))] * 2) for own in fragments]
    assert result.energies == pytest.approx(np.concatenate([eigh(h[b], s[b])[0] for b in blocks]))
    own, t, same = result.vectors, result.coefficients, result.owners[:, None] == result.owners
    assert result.overlap == pytest.approx(own.conj().T @ s @ own)
    assert result.overlap * same == pytest.approx(np.eye(len(h)), abs=1e-10)
    assert result.interaction * same == pytest.approx(np.diag(result.energies), abs=1e-8)
    assert result.levels == pytest.approx(eigh(h, s)[0])
    assert h @ own @ t == pytest.approx(s @ own @ t * result.levels, abs=1e-8)
    assert t.conj().T @ result.interaction @ t == pytest.approx(np.diag(result.levels), abs=1e-8)
    gross = (t.conj() * (result.overlap @ t)).real
    assert result.occupations == pytest.approx(gross @ result.level_occupations)
    assert result.composition.sum(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("name", CASES)
def test_fragments_hold_their_atoms_electrons(name):
    build, fragments, _ = CASES[name]
    calc = build()
    result, charges = fragment_orbitals(calc, fragments), calc.get_charges()
    assert result.transfer == pytest.approx(
        [-charges[list(own)].sum() for own in fragments], abs=1e-6
    )
    assert result.separate_occupations.sum() == pytest.approx(calc.get_number_of_electrons())


def test_degenerate_orbitals_do_not_depend_on_the_orientation():
    water = molecule("H2O")
    straight = fragment_orbitals(attach(water), [[0], [1, 2]])
    result = fragment_orbitals(attach(turned(water)), [[0], [1, 2]])
    assert result.occupations == pytest.approx(straight.occupations)
    assert result.occupations[1:4] == pytest.approx(
        np.sort(populations(water.calc).gross[1:4])[::-1]
    )
    assert np.abs(result.overlap) == pytest.approx(np.abs(straight.overlap), abs=1e-6)
    curves = result.dos(range(6), integrated=True).values()
    counts = [own.get_interpolated_value(own.efermi)[Spin.up] for own in curves]
    assert counts == pytest.approx(result.occupations)


def test_charges_fill_the_separate_fragments():
    calc, fragments = reference_calculator("PtH4 stack"), [[0], [1, 2, 3, 4]]
    result = fragment_orbitals(calc, fragments, [2, -4])
    assert np.bincount(result.owners, result.separate_occupations) == pytest.approx([8, 8])
    assert result.transfer[0] == pytest.approx(2 - calc.get_charges()[0])
    at_x = fragment_orbitals(calc, fragments, [2, -4], (0, 0, 0.5))
    assert at_x.separate_occupations[-4:] == pytest.approx(2)
    assert at_x.occupations.sum() == pytest.approx(16)
    with pytest.warns(EHTBWarning, match="neutral"):
        assert fragment_orbitals(calc, fragments).occupations == pytest.approx(result.occupations)
    water = molecule("H2O")
    water.set_initial_charges([-2, 1, 1])
    assert fragment_orbitals(attach(water), [[0, 1], [2]]).charges == pytest.approx([-1, 1])


def test_fragments_with_less_symmetry_than_the_crystal():
    results = []
    with ProcessPoolExecutor(1) as pool:
        for symmetry, executor in ((True, None), (False, pool)):
            settings = {"kpts": centred(3, 3, 3), "symmetry": symmetry, "executor": executor}
            result = fragment_orbitals(attach(system("SrTiO3"), **settings), [[1, 2], [3], [0, 4]])
            sets = {"d": result.indices(0, [4, 5]), "p": result.indices(1, 3)}
            dos, coop = (
                result.dos(sets, npoints=80),
                result.coop(sets, result.indices(2), npoints=80),
            )
            curves = [own.densities for own in dos.values()] + [own.cohp for own in coop.values()]
            arrays = [result.occupations, result.separate_occupations]
            results.append(np.concatenate(arrays + [own[Spin.up] for own in curves]))
    assert results[0] == pytest.approx(results[1], abs=1e-6)


def test_curves_sum_to_the_dos_and_to_the_bonds_between_fragments():
    calc = reference_calculator("MoS2 layer")
    result = fragment_orbitals(calc, [[1, 2], [0]])
    dos, total = result.dos(), calc.get_dos()
    assert list(dos) == ["0: S2", "1: Mo"]
    metal = total.get_site_dos(total.structure[0]).densities[Spin.up]
    assert dos["1: Mo"].densities[Spin.up] == pytest.approx(metal, abs=1e-8)
    bonds = sum(bond.overlap for bond in populations(calc, "Mo-S", distance=14).bonds)
    coop = result.coop()
    for curve in coop.values():
        assert curve.get_interpolated_value(curve.efermi, True)[Spin.up] == pytest.approx(bonds)
    DosPlotter().add_dos_dict(dos)
    CohpPlotter(are_coops=True).add_cohp_dict(coop)
    left, right = new_figure().subplots(1, 2)
    assert plot_fragment_dos(dos, left, total=total).get_legend_handles_labels()[1][1:] == list(dos)
    assert plot_coop(coop, right).get_legend_handles_labels()[1] == list(dos)


@pytest.mark.filterwarnings("ignore:.*Stoner")
def test_spin_channels():
    calc = attach(molecule("O2"), magmom=2)
    up, down = (fragment_orbitals(calc, [[0], [1]], spin=spin) for spin in (0, 1))
    assert [up.occupations.sum(), down.occupations.sum()] == pytest.approx([7, 5])
    curve = up.coop()["0: O"]
    filled = [
        curve.icohp[spin][np.searchsorted(curve.energies, top + 0.5)]
        for spin, top in ((Spin.up, up.levels[6]), (Spin.down, down.levels[4]))
    ]
    assert sum(filled) == pytest.approx(overlap_population(calc, (0, 1)), abs=1e-6)


def test_butadiene_from_two_ethylenes_and_its_diagram():
    atoms = molecule("butadiene")
    atoms.calc = Huckel(alpha=0, beta=-1)
    result = fragment_orbitals(atoms.calc, [[0, 1], [2, 3]])
    assert result.energies == pytest.approx([-1, 1, -1, 1])
    assert np.abs(result.interaction[:2, 2:]) == pytest.approx(np.full((2, 2), 0.5))
    assert result.occupations[1] == pytest.approx(1 - 2 / np.sqrt(5))
    ax = plot_fragments(result, new_figure().subplots())
    joined = [(a[1], b[1]) for lines in ax.collections for a, b in lines.get_segments()]
    assert len(joined) == 8 and all(a * b > 0 for a, b in joined)


@pytest.mark.parametrize(
    ("fragments", "charges", "message"),
    [
        ([[0, 1], [1, 2]], None, r"1 \(H\) is in fragments 0 and 1"),
        ([[0, 0], [1, 2]], None, "twice"),
        ([[0], [1]], None, r"missing: 2 \(H\)"),
        ([[0], [1, 2, 3]], None, "not an atom"),
        ([[0], [1, -1]], None, "not an atom"),
        ([[0, 1, 2], []], None, "empty"),
        ([0, 1, 2], None, "lists of atom indices"),
        ("O,H", None, "lists of atom indices"),
        ([[0], [1, 2]], [0], "one for each"),
        ([[0], [1, 2]], [1, 0], "sum to 1"),
        ([[0], [1, 2]], [-3, 3], "9 electrons"),
    ],
)
def test_bad_fragments(fragments, charges, message):
    with pytest.raises(ParameterError, match=message):
        fragment_orbitals(reference_calculator("H2O"), fragments, charges)
