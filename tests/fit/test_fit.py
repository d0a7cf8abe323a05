"""Fitting: its gradients, what it recovers, and the command."""

import json
import runpy

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from matplotlib import image
from monty.serialization import dumpfn
from pymatgen.electronic_structure.bandstructure import BandStructure
from pymatgen.electronic_structure.core import Spin
from systems import ROOT, STRUCTURES, attach, centred

from ase_ehtb import Basis, EHTBWarning, ParameterError, Reference, fit_basis
from ase_ehtb.cli.main import main
from ase_ehtb.fit import layout as kind
from ase_ehtb.fit.layout import pack, unpack
from ase_ehtb.fit.objective import Objective, Target
from ase_ehtb.fit.radial import RadialGrid

CLASSIC = Basis.load("classic")
KNOWN = CLASSIC.replace("Si", "s", hii_eV=-18.0, zeta1=1.6, k_constant=1.9)
KNOWN = KNOWN.replace("Si", "p", hii_eV=-9.0, zeta1=1.45, k_constant=1.65)
WIDE = {"window": (30, 12), "restraint": 0}


def bands_of(atoms, basis, **keywords):
    return attach(atoms.copy(), basis=basis).get_band_structure(projections=False, **keywords)


def remade(bands, levels):
    """Return a band structure with other levels (band, k)."""
    kpts = [k.frac_coords for k in bands.kpoints]
    channels = dict(zip((Spin.up, Spin.down), levels))
    return BandStructure(kpts, channels, bands.lattice_rec, bands.efermi, structure=bands.structure)


@pytest.fixture(scope="module")
def silicon():
    return bands_of(bulk("Si"), KNOWN)


@pytest.mark.parametrize("weighted", [True, False])
def test_levels_and_gradients_are_the_calculators(weighted):
    basis = Basis("test", CLASSIC.elements, weighted=weighted)
    for symbol, chi in (("Ce", 1.0), ("O", 2.5)):
        for shell in basis[symbol].shells:
            extra = {"shift_eV": 0.1, "ionic_shift_eV": -0.2, "decay_A": 0.8}
            basis = basis.replace(symbol, shell.name, c1=0.8, zeta2=4.0, c2=0.4, **extra)
        basis = basis.replace(symbol, electronegativity=chi, radius_A=1.1)
    atoms = Atoms("OCeO", [(0, 0, 0), (1.5, 1.2, 0.9), (0.2, 2.5, 2.3)], cell=[4, 4.2, 4.4], pbc=1)
    rng = np.random.default_rng(0)
    kpts, (layout, values) = rng.random((2, 3)), unpack(basis, ["Ce", "O"])
    wanted = attach(atoms, basis=basis).model.eigenvalues(kpts)[:, :14]
    noisy, ones = wanted + rng.normal(size=wanted.shape), np.ones(wanted.shape)
    target = Target(atoms, kpts, noisy, ones, 0 * ones, 8, 2.0, 1.0)
    objective = Objective(layout, RadialGrid(1.5, 18, 3), [target], floor=0.7)
    found = objective(values)
    assert np.ptp(found.levels[0] - wanted) < 1e-3
    for which in range(kind.N_KINDS):
        step = np.zeros(values.shape)
        step[..., which] = 1e-5 * rng.normal(size=layout.n.shape) * layout.present
        change = (objective(values + step).cost - objective(values - step).cost) / 2
        assert 2 * found.gradient @ step.ravel() == pytest.approx(change, rel=1e-4)
    assert pack(basis, layout, values).elements == basis.elements


def assert_recovered(result):
    """The zero of energy is free, so only differences of levels can come back."""
    (s, p), (known_s, known_p) = result.basis["Si"].shells, KNOWN["Si"].shells
    assert result.converged
    assert result.comparisons[0].rms < 2e-3
    assert s.hii - p.hii == pytest.approx(known_s.hii - known_p.hii, abs=0.02)
    assert s.exponents + p.exponents == pytest.approx((1.6, 1.45), abs=3e-3)


def test_recovers_the_parameters_that_made_the_bands(silicon):
    result = fit_basis(silicon, "classic", **WIDE)
    assert_recovered(result)
    assert result.basis["Ge"] == CLASSIC["Ge"]


def test_passes_over_semicore_bands_and_the_zero_of_energy(silicon):
    levels = silicon.bands[Spin.up]
    bands = remade(silicon, [np.vstack([levels[:3] * 0 - 100, levels]) + 7])
    bands.efermi += 7
    assert_recovered(fit_basis(bands, "classic", **WIDE))


def test_metal_on_a_mesh():
    known = CLASSIC.replace("Cu", "d", hii_eV=-13.2)
    calc = attach(bulk("Cu"), basis=known, kpts=centred(8, 8, 8))
    bands = calc.get_band_structure(line_mode=False, projections=False)
    result = fit_basis(bands, "classic", vary="levels", restraint=0)
    assert result.basis["Cu"].shells[2].hii == pytest.approx(-13.2, abs=0.02)
    assert result.basis["Cu"].shells[2].exponents == known["Cu"].shells[2].exponents


def test_gaps_of_several_materials():
    pairs = [(bulk("Si"), 4.0), (bulk("SiC", "zincblende", a=4.36), 6.0)]
    result = fit_basis(pairs, "classic")
    for atoms, gap in pairs:
        assert attach(atoms, basis=result.basis).get_band_edges().gap == pytest.approx(
            gap, abs=0.02
        )
    assert fit_basis(pairs[1], "classic", elements="C").basis["Si"] == CLASSIC["Si"]


def test_silicon_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(ROOT / "examples" / "fit_silicon.py"))
    table, edges = found["table"], found["edges"]
    wanted = table[:, 3:] + (np.arange(12) > 3) * (1.17 - table[:, 7].min())
    levels = found["atoms"].calc.model.eigenvalues(table[:, :3])[:, :12] - edges.vbm
    inside = (wanted > -7.5) & (wanted < 1.17 + 4)
    assert np.sqrt(np.mean((levels - wanted)[inside] ** 2)) < 0.15
    assert edges.gap == pytest.approx(1.17, abs=0.05)
    valley = np.sort(np.abs(edges.k_cbm @ found["atoms"].cell.reciprocal())) * 5.431
    assert valley == pytest.approx([0, 0, 0.85], abs=0.04)


def test_command(silicon, tmp_path, capsys):
    dumpfn(silicon, tmp_path / "bands.json")
    files = [str(tmp_path / "bands.json"), str(STRUCTURES / "mos2.cif")]
    flags = ["--gap", "-", "1.5", "--start", "classic", "-o", str(tmp_path / "out"), "--json"]
    assert main(["fit", *files, *flags]) == 2  # pymatgen saves no structure without projections
    assert "--structure" in capsys.readouterr().err
    bulk("Si").write(tmp_path / "POSCAR")
    assert main(["fit", *files, *flags, "--structure", str(tmp_path / "POSCAR"), "-"]) == 0
    first, second = json.loads(capsys.readouterr().out)["references"]
    assert first["rms"] < 0.05
    calc = attach(bulk("Si"), basis=tmp_path / "out" / "basis.csv")
    assert calc.get_band_edges().gap == pytest.approx(silicon.get_band_gap()["energy"], abs=0.05)
    assert second["gap"] == pytest.approx(1.5, abs=0.02)
    assert image.imread(tmp_path / "out" / "fit.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([STRUCTURES / "silicon.cif"], "needs a --gap"),
        ([STRUCTURES / "silicon.cif", "--gap", "1", "2"], "one entry for each"),
        ([STRUCTURES / "copper.cif", "--gap", "1", "--start", "classic"], "cannot have a gap"),
        (["broken.json"], "no readable band structure"),
    ],
)
def test_command_mistakes(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.json").write_text('{"bands": {"1": [[0')
    assert main(["fit", *map(str, arguments)]) == 2
    assert message in capsys.readouterr().err


def test_mistakes(silicon):
    levels = silicon.bands[Spin.up]
    for references, keywords, message in [
        ([], {}, "nothing to fit"),
        ("Si", {}, "A reference is"),
        ((bulk("Si", a=5.8), silicon), {}, "another cell"),
        (remade(silicon, [levels, levels + 0.3]), {}, "spin-polarised"),
        (remade(silicon, [levels.repeat(2, axis=0)]), {}, "spin–orbit"),
        (remade(silicon, [levels[:4]]), {}, "both sides"),
        (silicon, {"vary": "level"}, "levels"),
        (silicon, {"elements": "Ge"}, "No reference holds Ge"),
        (silicon, {"window": 4}, "two depths"),
    ]:
        with pytest.raises(ParameterError, match=message):
            fit_basis(references, "classic", **keywords)
    with pytest.raises(ParameterError, match="bands, a gap, or both"):
        Reference(bulk("Si"))
    with pytest.warns(EHTBWarning, match="still improving"):
        assert not fit_basis(silicon, "classic", max_steps=6, **WIDE).converged


def test_the_fit_holds_the_potential_of_bands_2():
    atoms, basis = bulk("ZnO", "wurtzite", a=3.25, c=5.2)[::-1], Basis.load("bands-2")
    atoms.rattle(0.1)
    (layout, values), kpts = unpack(basis, ["O", "Zn"]), np.array([[0.1, 0.2, 0.3]])
    ones = np.ones((1, 20))
    target = Target(atoms, kpts, 0 * ones, ones, 0 * ones, 18)
    objective = Objective(layout, RadialGrid(1.5, 15, 2), [target], floor=0.02)
    found, expected = objective(values), attach(atoms, basis=basis).model.eigenvalues(kpts)[:, :20]
    assert found.levels[0] == pytest.approx(expected - expected.mean(), abs=2e-3)
    step = np.zeros(values.shape)
    step[0, 1, kind.ZETA1] = step[1, 0, kind.MIX] = 1e-5
    change = objective(values + step).cost - objective(values - step).cost
    assert change == pytest.approx(4 * found.gradient @ step.ravel(), rel=1e-4)


@pytest.mark.parametrize(("formula", "what"), [("NiO", "Hubbard U"), ("PbS", "spin–orbit")])
def test_a_start_that_turns_on_u_or_spinors_is_refused(formula, what):
    with pytest.raises(ParameterError, match=what):
        fit_basis((bulk(formula, "rocksalt", a=5), 1.0), start="bands-2")
