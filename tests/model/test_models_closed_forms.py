"""Hand-set and Slater–Koster models against closed forms."""

import itertools

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from ase.neighborlist import neighbor_list
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import ellipk

from ase_ehtb import SlaterKoster, TightBinding

ALPHA, BETA = -0.7, -1.3
K = np.random.default_rng(5).uniform(-1, 1, (12, 3))
KA, KB = 2 * np.pi * K[:, 0], 2 * np.pi * K[:, 1]
S = [(0, "s", ALPHA)]


def chain(calc, a=1.0, n=1):
    atoms = Atoms("H", cell=[a, 0, 0], pbc=[1, 0, 0]).repeat((n, 1, 1))
    atoms.calc = calc
    return atoms


def square(calc):
    return Atoms("H", cell=[2, 2, 0], pbc=[1, 1, 0], calculator=calc)


def s_band(cutoff, beta=BETA):
    return SlaterKoster({"H": {"s": ALPHA}}, {("H", "H"): {"sss": beta}}, {"H": 1}, cutoff=cutoff)


@pytest.mark.parametrize("overlap", [0, 0.2])
def test_chain(overlap):
    calc = TightBinding(S, [(0, 0, (1, 0, 0), BETA)], 1, [(0, 0, (-1, 0, 0), overlap)])
    levels = chain(calc).calc.model.eigenvalues(K)[:, 0]
    assert_allclose(levels, (ALPHA + 2 * BETA * np.cos(KA)) / (1 + 2 * overlap * np.cos(KA)))


@pytest.mark.parametrize("a", [0.5, 3.0, 40.0])
def test_chain_dos_does_not_depend_on_the_unit_of_length(a):
    atoms = chain(TightBinding(S, [(0, 0, 1, BETA)], 1), a)
    dos = atoms.calc.get_dos()
    inside = np.abs(dos.energies - ALPHA) < 1.9 * abs(BETA)
    expected = 2 / (np.pi * np.sqrt(4 * BETA**2 - (dos.energies[inside] - ALPHA) ** 2))
    assert_allclose(dos.get_densities()[inside], expected, rtol=5e-3)
    assert atoms.calc.get_fermi_level() == pytest.approx(ALPHA, abs=1e-6)
    assert atoms.get_potential_energy() == pytest.approx(ALPHA + 4 * BETA / np.pi, abs=1e-4)


@pytest.mark.parametrize("pbc", [(1, 0, 0), (1, 1, 0), (1, 1, 1)])
def test_small_distortions_keep_the_default_mesh(pbc):
    """Else finite differences of the energy would see the mesh change."""
    atoms = Atoms("H", cell=[1, 1, 1], pbc=pbc).repeat((2, 1, 1))
    atoms.calc = s_band(1.2, lambda r: -1 / r**2)
    atoms.calc.set(charge=0.2)
    counts = {len(atoms.calc.get_bz_k_points())}
    for step in (1e-4, -2e-4):
        atoms.positions[0, 0] += 100 * step
        atoms.set_cell(atoms.cell * [1 + step, 1, 1], scale_atoms=True)
        counts.add(len(atoms.calc.get_bz_k_points()))
    assert len(counts) == 1


def test_default_dos_holds_a_wide_band():
    dos = chain(TightBinding(S, [(0, 0, 1, -6.0)], 0.2)).calc.get_integrated_dos()
    assert dos.get_densities()[-1] == pytest.approx(2)


def test_folding():
    calc = chain(s_band(1.5), n=2).calc
    half = 2 * BETA * np.abs(np.cos(KA / 2))
    assert_allclose(calc.model.eigenvalues(K), ALPHA + np.column_stack([half, -half]))
    assert calc.get_band_structure().nb_bands == 1
    assert calc.get_band_structure(primitive=False).nb_bands == 2


def test_dimerised_chain():
    hand = TightBinding([*S, (1, "s", ALPHA)], [(0, 1, 0, -1.2), (1, 0, 1, -0.8)], 2)
    ranges = SlaterKoster({"H": ALPHA}, {"H-H": {"sss": [(-1.2, 1.0), (-0.8, 1.5)]}}, {"H": 1})
    for calc in (hand, ranges, s_band(1.5, lambda r: -1 + 2 * (r - 1))):
        chain(calc, n=2).positions[1, 0] = 0.9
        edges = calc.get_band_edges()
        assert edges.gap == pytest.approx(2 * abs(-1.2 + 0.8))
        assert edges.direct and abs(edges.k_vbm[0]) == pytest.approx(0.5)


@pytest.mark.parametrize("mixing", [0.0, 0.3])
def test_crossing_is_avoided_only_with_mixing(mixing):
    hoppings = [(0, 0, 1, -1), (1, 1, 1, 1), (0, 1, 1, mixing), (0, 1, -1, -mixing)]
    integrals = {"ssσ": -1, "ppσ": 1, "spσ": mixing, "cutoff": 1.5}
    for calc in (
        TightBinding([(0, "s", 0), (0, "px", 0)], hoppings, 2),
        SlaterKoster({"H": {"s": 0, "px": 0}}, {"H-H": integrals}, {"H": 2}),
    ):
        half = 2 * np.hypot(np.cos(KA), mixing * np.sin(KA))
        assert_allclose(chain(calc).calc.model.eigenvalues(K), np.column_stack([-half, half]))
        assert calc.get_band_edges().gap == pytest.approx(4 * mixing, abs=1e-6)


def test_square_net_s_band_and_van_hove_peak():
    calc = square(s_band(2.5)).calc
    bands = calc.get_band_structure("GXMG")
    k = 2 * np.pi * np.array([point.frac_coords for point in bands.kpoints])
    assert_allclose(
        *(b[0] for b in bands.bands.values()), ALPHA + 2 * BETA * np.cos(k[:, :2]).sum(1)
    )
    dos = calc.get_dos()
    x, densities = (dos.energies - ALPHA) / (4 * BETA), dos.get_densities()
    assert abs(x[densities.argmax()]) < 2e-3
    away = (np.abs(x) > 0.02) & (np.abs(x) < 0.95)
    assert_allclose(densities[away], ellipk(1 - x[away] ** 2) / (np.pi**2 * -BETA), rtol=0.02)


def test_square_net_p_bands():
    calc = SlaterKoster({"H": {"p": 0}}, {"H-H": {"pps": 1, "ppp": -0.3, "cutoff": 2.5}}, {"H": 3})
    x, y = 2 * np.cos(KA), 2 * np.cos(KB)
    expected = np.sort([x - 0.3 * y, y - 0.3 * x, -0.3 * (x + y)], axis=0).T
    assert_allclose(square(calc).calc.model.eigenvalues(K), expected)


def test_graphene_cones():
    atoms = graphene(a=2.46)
    atoms.calc = calc = SlaterKoster({"C": {"pz": 0}}, {"C-C": {"ppp": (-2.7, 1.6)}}, {"C": 1})
    edges = calc.get_band_edges()
    assert edges.gap == 0 and not edges.is_metal
    steps = 1e-5 * np.column_stack([np.cos(KA), np.sin(KA), 0 * KA]) @ atoms.cell.T / (2 * np.pi)
    slopes = calc.model.eigenvalues(edges.k_vbm + steps) / 1e-5
    assert_allclose(slopes / (np.sqrt(3) / 2 * 2.46 * 2.7), [[-1, 1]] * len(K), rtol=1e-3)
    atoms.repeat((2, 3, 1)).calc = calc
    assert calc.get_band_structure().nb_bands == 2


@pytest.mark.parametrize("electrons", [0.6, 1.0])
def test_complex_hoppings_with_default_settings(electrons):
    first, second = -np.exp(0.4j), 0.2j
    atoms = chain(TightBinding([(0, "s", 0)], [(0, 0, 1, first), (0, 0, 2, second)], electrons))

    def band(ka):
        return 2 * (first * np.exp(1j * ka) + second * np.exp(2j * ka)).real

    assert_allclose(atoms.calc.model.eigenvalues(K)[:, 0], band(KA))
    assert np.abs(band(KA) - band(-KA)).max() > 1
    levels = np.sort(band(np.linspace(0, 2 * np.pi, 400_000, endpoint=False)))
    filled = levels[: round(len(levels) * electrons / 2)]
    assert atoms.calc.get_fermi_level() == pytest.approx(filled[-1], abs=1e-3)
    assert atoms.get_potential_energy() == pytest.approx(electrons * filled.mean(), abs=3e-4)
    dos = atoms.calc.get_dos()
    step, inner = dos.energies[1] - dos.energies[0], np.abs(dos.energies) < 1.5
    counts = np.diff(np.searchsorted(levels, dos.energies[:, None] + [-step / 2, step / 2]))[:, 0]
    assert_allclose(dos.get_densities()[inner], 2 * counts[inner] / len(levels) / step, rtol=0.03)


def test_a_model_with_less_symmetry_than_its_atoms():
    """Chains along x in a square lattice: reducing by the fourfold axis would mix x with y."""
    for calc in (
        TightBinding([(0, "s", 0)], [(0, 0, (1, 0), -1)], 1),
        SlaterKoster({"H": {"px": 0}}, {"H-H": {"pps": 1, "cutoff": 2.5}}, {"H": 1}),
        SlaterKoster({"H": {"px": 0, "py": 9, "pz": 9}}, {"H-H": {"pps": (1, 2.5)}}, {"H": 1}),
    ):
        assert square(calc).get_potential_energy() == pytest.approx(-4 / np.pi, abs=5e-4)


def test_hubbard_dimer_orders_antiparallel():
    dimer = Atoms("H2", [(0, 0, 0), (1, 0, 0)], magmoms=[1, -1])
    sites = [(1, "s", 0), (0, "s", 0)]
    dimer.calc = TightBinding(sites, [(0, 1, -1)], 2, spinpol=True, stoner={"H": 5})
    moment = brentq(lambda m: np.hypot(2.5 * m, 1) - 2.5, 0.1, 1)
    assert_allclose(dimer.get_magnetic_moments(), [moment, -moment], atol=1e-6)


def test_entries_of_slater_and_kosters_table():
    v = dict(zip(["sss", "sps", "pps", "ppp", "sds", "pds", "pdp", "dds", "ddp", "ddd"], KA))
    back = {"pss": 0.11, "dss": 0.23, "dps": 0.37, "dpp": 0.41}
    l, m, n = direction = np.array([2, -3, 6]) / 7
    shells, root = {"s": 0, "p": 0, "d": 0}, np.sqrt(3)
    tables = {"Ga": shells, "As": shells}, {"Ga-As": v | back}, {"Ga": 3, "As": 5}
    atoms = Atoms("GaAs", [(0, 0, 0), 2 * direction], calculator=SlaterKoster(*tables, cutoff=3))
    h = atoms.calc.model.matrices((0, 0, 0))[0][:9, 9:]
    s, y, z, x, xy, _, z2 = range(7)
    expected = {
        (s, x): l * v["sps"],
        (x, s): -l * back["pss"],
        (x, x): l * l * v["pps"] + (1 - l * l) * v["ppp"],
        (x, y): l * m * (v["pps"] - v["ppp"]),
        (s, xy): root * l * m * v["sds"],
        (xy, s): root * l * m * back["dss"],
        (x, xy): root * l * l * m * v["pds"] + m * (1 - 2 * l * l) * v["pdp"],
        (xy, x): -(root * l * l * m * back["dps"] + m * (1 - 2 * l * l) * back["dpp"]),
        (z, z2): n * (n * n - (1 - n * n) / 2) * v["pds"] + root * n * (1 - n * n) * v["pdp"],
        (xy, xy): 3 * (l * m) ** 2 * v["dds"]
        + (l * l + m * m - 4 * (l * m) ** 2) * v["ddp"]
        + (n * n + (l * m) ** 2) * v["ddd"],
    }
    assert_allclose([h[place] for place in expected], list(expected.values()))


def gallium_arsenide(**keywords):
    onsite = {"Ga": {"s": -2.7, "p": 3.7, "s*": 6.7}, "As": {"s": -8.3, "p": 1.0}}
    bond = {"ss_sigma": -1.6, "sp_sigma": 2.5, "ps_sigma": 1.9, "s*pσ": 2.1, "ppσ": 3, "ppπ": -0.8}
    second = {"pps": lambda r: 5 / r**2, "range": (3, 4.2)}
    hoppings = {("Ga", "As"): bond | {"cutoff": 2.6}, "As-As": second}
    return SlaterKoster(onsite, hoppings, {"Ga": 3, "As": 5}, **keywords)


def test_rotation_atom_order_symmetry_and_supercell_change_nothing():
    atoms = bulk("GaAs", "zincblende", 5.65)
    turned, doubled = atoms[::-1], atoms.repeat((2, 1, 1))
    turned.rotate(37, (1, 2, 3), rotate_cell=True)
    turned.translate((5.1, -9, 0.3))
    mesh = {"size": (4, 4, 4), "gamma": True}
    atoms.calc, turned.calc = (gallium_arsenide(kpts=mesh, symmetry=on) for on in (True, False))
    doubled.calc = gallium_arsenide(kpts=mesh | {"size": (2, 4, 4)})
    assert len(atoms.calc.get_ibz_k_points()) == 8
    assert_allclose(turned.calc.model.eigenvalues(K), atoms.calc.model.eigenvalues(K))
    assert_allclose(turned.get_charges()[::-1], atoms.get_charges())
    assert_allclose(doubled.get_charges()[2:], atoms.get_charges())
    assert doubled.get_potential_energy() == pytest.approx(2 * atoms.get_potential_energy())


def test_hand_set_rows_keep_their_order():
    """A random model, its orbitals scattered over the atoms, against a direct Bloch sum."""
    rng = np.random.default_rng(1)
    sites = [(2, "pz", 1.0), (0, "s", -1.0), (2, "s", 0.5), (0, "s", 0.2)]
    places = itertools.product(range(4), range(4), [(1, 0, 0), (-1, 0, 2)])
    terms = [(*place, complex(*rng.normal(size=2))) for place in places]
    overlaps = [(i, j, shift, 0.02 * value.conjugate()) for i, j, shift, value in terms[::3]]
    atoms = Atoms("CHN", rng.uniform(0, 3, (3, 3)), cell=[3, 0, 4], pbc=[1, 0, 1])
    atoms.calc = calc = TightBinding(sites, terms, 3, overlaps, kpts=(5, 1, 4))
    diagonals = np.diag([site[2] for site in sites]), np.eye(4)
    for found, listed, diagonal in zip(calc.model.matrices(K[0]), (terms, overlaps), diagonals):
        half = np.zeros((4, 4), complex)
        for i, j, shift, value in listed:
            half[i, j] += value * np.exp(2j * np.pi * K[0] @ shift)
        assert_allclose(found, diagonal + half + half.conj().T, atol=1e-12)
    charges, dos = atoms.get_charges(), calc.get_integrated_dos()
    assert charges[1] == 0 and charges.sum() == pytest.approx(0, abs=1e-9)
    assert_allclose([dos.get_site_dos(s).get_densities()[-1] for s in dos.structure], [4, 0, 4])


@pytest.mark.parametrize(
    ("electrons", "neutral"), [(2, [1, 1]), ({"B": 0, "N": 2}, [0, 2]), ([0.5, 1.5], [0.5, 1.5])]
)
def test_charges_count_from_the_neutral_atoms(electrons, neutral):
    calc = TightBinding([(0, "pz", 0.75), (1, "pz", -0.75)], [(0, 1, -1)], electrons)
    atoms = Atoms("BN", [(0, 0, 0), (1.4, 0, 0)], calculator=calc)
    assert_allclose(atoms.get_charges(), np.array(neutral) - [0.4, 1.6])


@pytest.mark.parametrize(
    "table",
    [
        {"sss": [(-1, 1.0), (0.25, 2.0)]},
        {"Vssσ": [(0.25, 1.5, 2.5), (-1, (0, 1.5))]},
        [{"ss_sigma": -1, "cutoff": 1.0}, {"ss_sigma": 0.25, "cutoff": 2.0}],
        [{"sss": -1, "range": (1, 1)}, {"sss": 0.25, "range": (2, 2)}],
        {"sss": lambda r: {1: -1, 2: 0.25}.get(round(r, 6), 0)},
    ],
)
def test_ways_to_give_second_neighbours(table):
    calc = chain(SlaterKoster({"H": 0}, {"HH": table}, {"H": 1})).calc
    assert_allclose(calc.model.eigenvalues(K)[:, 0], -2 * np.cos(KA) + 0.5 * np.cos(2 * KA))


def test_a_function_without_a_range_is_summed_until_it_dies_away():
    atoms = bulk("H", "bcc", 3)
    atoms.calc = s_band(None, lambda r: -np.exp(-1.5 * r))
    expected = ALPHA - np.exp(-1.5 * neighbor_list("d", atoms, 18)).sum()
    assert atoms.calc.model.eigenvalues([(0, 0, 0)])[0, 0] == pytest.approx(expected, abs=3e-6)


def test_an_integral_that_fits_one_way_only_may_be_named_either_way():
    onsite, levels = {"Ti": {"t2g": 0}, "O": {"p": -3}, "Sr": {}}, []
    places = [(0, 0, 0), *np.eye(3) / 2, (0.5, 0.5, 0.5)]
    atoms = Atoms("TiO3Sr", scaled_positions=places, cell=[3.9] * 3, pbc=True)
    for pair, name in itertools.product(("Ti-O", "O-Ti"), ("pdp", "dpp")):
        atoms.calc = SlaterKoster(onsite, {pair: {name: (1.2, 2)}}, {"Ti": 4, "O": 4, "Sr": 2})
        levels.append(atoms.calc.model.eigenvalues(K)[:, -3:])
    sines = np.sin(np.pi * K) ** 2
    expected = -1.5 + np.sqrt(1.5**2 + 4 * 1.2**2 * (sines.sum(axis=1, keepdims=True) - sines))
    assert_allclose(levels, [np.sort(expected)] * 4)
