"""Transfer integrals against a dimer's closed form and against the full calculation."""

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from ase.build import bulk, molecule
from molecular import benzene, ethylene, stack, tcnq, tetrahedron, ttf
from systems import STRUCTURES, attach, turned

from ase_ehtb import (
    EHTBError,
    EHTBWarning,
    ParameterError,
    StructureError,
    fermi_surface,
    nesting_vectors,
    read_structure,
    transfer_integrals,
)

pytestmark = pytest.mark.filterwarnings("error::ase_ehtb.EHTBWarning")

LINE = np.outer(np.linspace(0, 0.5, 7), (1, 0, 0))
TRIIODIDE = Atoms("I3", [(0, 0, -2.92), (0, 0, 0), (0, 0, 2.92)])


def integrals(atoms, orbital="HOMO", charges=None, **keywords):
    return transfer_integrals(attach(atoms, **keywords), orbital, charges=charges)


def salt(host, ion):
    return stack(7.2, host, (host, (3.6, 0, 0)), (ion, (1.8, 7, 0)))


def test_a_dimer_has_the_closed_form():
    dimer = stack(0, ethylene(), (ethylene(), (3.3, 0.3, 0.5)))
    dimer.pbc = False
    (pair,) = integrals(dimer).pairs
    h, s = dimer.calc.model.matrices((0, 0, 0))
    levels, vectors = scipy.linalg.eigh(h[:12, :12], s[:12, :12])
    h12, s12 = (vectors[:, 5] @ own[:12, 12:] @ vectors[:, 5] for own in (h, s))
    assert pair.overlap == pytest.approx(s12)
    assert pair.t == pytest.approx((h12 - s12 * levels[5]) / (1 - s12**2))
    assert (pair.i, pair.j, pair.shift) == (0, 1, (0, 0, 0))
    assert pair.distance == pytest.approx(np.linalg.norm((3.3, 0.3, 0.5)))


@pytest.mark.parametrize(
    ("chain", "orbital", "offset", "count", "keywords"),
    [
        (stack(3.6, ethylene()), "HOMO", -1, 1, {}),
        (stack(3.6, ethylene()), "LUMO", 0, 1, {}),
        (stack(3.6, ethylene()), "HOMO", -1, 1, {"charge": 0.5, "self_consistent": True}),
        (stack(4.2, ethylene()), "HOMO", -1, 1, {"basis": "bands-1"}),
        (stack(3.6, ttf()), "HOMO", -1, 1, {}),
        (stack(3.4, tcnq()), "LUMO", 0, 1, {}),
        (stack(3.8, benzene()), "LUMO", 0, 2, {}),
        (stack(7.3, ttf(), (ttf(), (3.5, 0.4, 1.3))), "HOMO", -2, 2, {}),
    ],
)
def test_the_bands_are_those_of_the_full_calculation(chain, orbital, offset, count, keywords):
    result = integrals(chain, orbital, kpts=(6, 1, 1), **keywords)
    first = round(chain.calc.model.electrons / 2) + offset
    full = chain.calc.model.eigenvalues(LINE)[:, first : first + count]
    errors = result.atoms.calc.model.eigenvalues(LINE) - full
    assert np.abs(errors).max() < 0.05 * np.ptp(full) > 0.005
    assert result.deviation == pytest.approx(np.ptp(errors), abs=0.01 * np.ptp(full))


def test_one_orbital_per_atom_is_exact():
    chain = stack(1.6, Atoms("H"))
    result = integrals(chain)
    full = chain.calc.model.eigenvalues(LINE)
    assert result.atoms.calc.model.eigenvalues(LINE) == pytest.approx(full, abs=1e-3)
    assert result.filling == 0.5 and result.pairs[0].t < 0 < result.pairs[0].overlap


@pytest.mark.parametrize("seed", range(3))
def test_orientation_order_and_cell_change_nothing(seed):
    crystal = read_structure(STRUCTURES / "ttf-salt.cif")
    usual, other = integrals(crystal), turned(crystal.repeat((1, 2, 1)), seed)
    other = other[np.random.default_rng(seed).permutation(len(other))]
    other.wrap()
    result = integrals(other)
    assert [p.t for p in result.distinct] == pytest.approx([p.t for p in usual.distinct], abs=1e-5)
    assert len(result.pairs) == 2 * len(usual.pairs)
    assert not any(result.has_both_signs(pair.label) for pair in result.pairs)
    for pair in result.pairs:
        ends = result.atoms.positions[[pair.i, pair.j]]
        vector = ends[1] + pair.shift @ other.cell.array - ends[0]
        assert np.linalg.norm(vector) == pytest.approx(pair.distance)
        assert pair.t * pair.overlap < 0 or abs(pair.t) < 0.005


def test_a_twisted_stack_gets_one_sign():
    turns = [ethylene() for _ in range(4)]
    for n, own in enumerate(turns):
        own.rotate(45 * n, "x")
    chain = stack(14.4, *((own, (3.6 * n, 0, 0)) for n, own in enumerate(turns)))
    strongest = [pair.t for pair in integrals(chain).pairs if pair.label == "a"]
    assert strongest == pytest.approx([abs(strongest[0])] * 4)


def test_degenerate_orbitals_come_together():
    chain = stack(3.9, benzene())
    result = integrals(chain, charge=1)
    assert result.orbitals == {"C6H6": ["HOMO-1", "HOMO"]} and result.filling == 0.75
    width = np.ptp(result.atoms.calc.model.eigenvalues(LINE))
    assert width == pytest.approx(4 * result.pairs[0].t, rel=1e-3)
    assert integrals(turned(chain)).pairs[0].t == pytest.approx(result.pairs[0].t)


@pytest.mark.parametrize(
    ("host", "ion", "orbital", "charge", "filling"),
    [
        (ttf(), Atoms("Cl"), "HOMO", -1, 0.75),
        (ttf(), TRIIODIDE, "HOMO", -1, 0.75),
        (ttf(), tetrahedron("B", "F", 1.38), "HOMO", -1, 0.75),
        (ttf(), tetrahedron("S", "O", 1.48), "HOMO", -2, 0.5),
        (ethylene(), tetrahedron("B", "F", 1.38), "HOMO", -1, 0.75),
        (tcnq(), Atoms("K"), "LUMO", 1, 0.25),
        (tcnq(), Atoms("Ca"), "LUMO", 2, 0.5),
        (tcnq(), tetrahedron("N", "H", 1.03), "LUMO", 1, 0.25),
    ],
)
def test_counter_ions_set_the_filling(host, ion, orbital, charge, filling):
    result = integrals(salt(host, ion), orbital)
    assert sorted(result.charges.values()) == sorted([charge, -charge / 2])
    assert (len(result.atoms), result.filling) == (2, filling)
    assert result.atoms.calc.get_number_of_electrons() == pytest.approx(4 * filling)


def test_an_anion_stays_closed_where_the_full_calculation_overfills_it():
    stretched = Atoms("I3", TRIIODIDE.positions * 1.1)  # its σ* falls below the donor's HOMO
    with pytest.warns(EHTBWarning, match="I3 is taken as a closed-shell ion of charge -1"):
        assert integrals(salt(ttf(), stretched)).filling == 0.75
    assert integrals(salt(ttf(), stretched), charges={"I3": -1}).filling == 0.75


def test_an_open_shell_anion_needs_its_charge():
    crystal = salt(ttf(), tetrahedron("Fe", "Cl", 2.19))
    with pytest.warns(EHTBWarning, match="--charges FeCl4="):
        integrals(crystal)
    assert integrals(crystal, charges={"Cl4Fe": -1}).filling == 0.75


def test_a_polymeric_anion_and_a_solvent():
    chain = Atoms("Al2F8", [(x + d, y, z) for x in (0, 3.6) for d, y, z in [(0, 0, 0)]] + [
        (x + d, y, z) for x in (0, 3.6) for d, y, z in
        [(1.8, 0, 0), (0, 1.7, 0), (0, -0.85, 1.47), (0, -0.85, -1.47)]
    ])  # fmt: skip
    water = Atoms("OH2", [(0, 0, 0), (0, -0.59, 0.76), (0, -0.59, -0.76)])
    result = integrals(salt(ttf(), chain) + Atoms(water.symbols, water.positions - (0, 7, 0)))
    assert result.charges == {"C6H4S4": 1, "H2O": 0, "AlF4": -1}
    assert (len(result.atoms), result.filling) == (2, 0.5)


def test_a_closed_shell_ion_has_its_own_homo():
    cation = molecule("C2H6")
    cation.symbols[:2] = "N"  # N2H6²⁺; the neutral molecule would fill an antibonding level
    chloride = [(Atoms("Cl"), (0, y, 0)) for y in (-5, 5)]
    result = integrals(stack(5.5, cation, *chloride))
    assert (result.charges, result.filling) == ({"N2H6": 2, "Cl": -1}, 1)


def test_donor_and_acceptor_stacks():
    both = stack(3.6, ttf(), (tcnq(), (0, 8, 0)))
    with pytest.warns(EHTBWarning, match="exaggerates charge transfer"):
        result = integrals(both, {"C6H4S4": "HOMO", "C12H4N4": "LUMO"})
    assert (len(result.atoms), result.filling) == (2, 0.5)
    for orbital, formula, filling in (("HOMO", "C6H4S4", 0.705), ("LUMO", "C12H4N4", 0.295)):
        result = integrals(both, orbital, {"C12H4N4": -0.59})
        assert result.orbitals == {formula: [orbital]}
        assert result.filling == pytest.approx(filling)


def test_the_fermi_surface_and_nesting_follow_the_filling():
    calc = integrals(stack(3.6, ttf()), charge=0.59).atoms.calc
    assert fermi_surface(calc).sheets[0].occupancy == pytest.approx(0.705, abs=1e-3)
    assert nesting_vectors(calc)[0].q == pytest.approx((0.295, 0, 0), abs=0.005)


def test_doubts_name_a_better_orbital():
    with pytest.warns(EHTBWarning, match="come from orbital='LUMO'"):
        assert integrals(stack(4.4, tcnq()), charge=-0.5).filling == 1
    slipped = ethylene()
    slipped.rotate(70, "z")
    with pytest.warns(EHTBWarning, match="--orbital HOMO-1 HOMO"):
        integrals(stack(3.8, slipped))
    assert integrals(stack(3.8, slipped), ["HOMO-1", "HOMO"]).filling == 1  # with no warning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orbital": "SOMO"}, "such as HOMO"),
        ({"orbital": None}, "orbital must be a name"),
        ({"orbital": "LUMO+99"}, "There is no LUMO"),
        ({"orbital": {"C6H6": "HOMO"}}, "the crystal holds C2H4"),
        ({"charges": [1]}, "dictionary by formula"),
        ({"charges": {"C2H4": 1}}, "unplaced"),
        ({"charges": {"C2H4": 99}}, "cannot hold"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ParameterError, match=message):
        integrals(stack(3.6, ethylene()), **arguments)


def test_what_is_no_molecular_crystal_is_refused():
    for crystal in bulk("Si"), read_structure(STRUCTURES / "srtio3.cif"):
        with pytest.raises(StructureError, match="no molecules"):
            integrals(crystal)
    for keywords in {"spinpol": True}, {"hubbard": {"C": 2.0}}, {"soc": {"C": {"p": 0.1}}}:
        with pytest.raises(EHTBError, match="same for both spins"):
            integrals(stack(3.6, ethylene()), **keywords)


def test_the_model_takes_spin_and_gives_a_dos():
    atoms = integrals(stack(4.2, ttf()), charge=0.5).atoms
    width = np.ptp(atoms.calc.model.eigenvalues(LINE))
    assert atoms.calc.get_integrated_dos().get_densities()[-1] == pytest.approx(2)
    atoms.calc.set(spinpol=True, stoner={"X": 5 * width})
    assert atoms.get_magnetic_moment() == pytest.approx(0.5, abs=1e-3)  # all holes in one spin
