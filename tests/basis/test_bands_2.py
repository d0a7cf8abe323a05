"""The shipped set "bands-2"."""

import csv
import gzip
import hashlib
import json
import math
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule, mx2
from ase.data import chemical_symbols
from systems import ROOT, attach, centred

from ase_ehtb import Basis, EHTBWarning
from ase_ehtb.basis.interactions import hubbard_values, spin_orbit_values

BASIS = Basis.load("bands-2")
FOLDER = ROOT / "examples" / "bands-2"
SOLIDS = json.loads((FOLDER.parent / "bands-1" / "solids.json").read_text())
GAMMA, L = (0, 0, 0), (0.5, 0.5, 0.5)
CORNERS = [GAMMA, L, (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]


def solid(name):
    entry = SOLIDS[name]
    return Atoms(
        entry["symbols"], cell=entry["cell"], scaled_positions=entry["scaled_positions"], pbc=True
    )


def calculator(atoms, **keywords):
    return attach(atoms, basis="bands-2", **keywords)


def test_every_element_from_h_to_bi():
    assert list(BASIS.elements) == [*chemical_symbols[1:84], "Th"]


def test_the_lanthanides_lie_between_la_and_lu_and_say_so():
    la, gd, lu = (BASIS[symbol].shells[2].hii for symbol in ("La", "Gd", "Lu"))
    assert gd == pytest.approx((la + lu) / 2, abs=1e-4)
    with pytest.warns(EHTBWarning, match="interpolated between La and Lu"):
        calculator(bulk("GdN", "rocksalt", a=4.99)).model  # noqa: B018


@pytest.mark.parametrize(
    ("symbols", "with_u", "spinors"),
    [
        ("Ni O", {"Ni"}, False),
        ("Ni Al", set(), False),
        ("Cu In S", set(), False),
        ("Ga As", set(), False),
        ("Cs Pb I", set(), True),
        ("Sr Ir O", {"Ir"}, True),
    ],
)
def test_u_and_spinors_are_on_where_they_matter(symbols, with_u, spinors):
    assert hubbard_values(BASIS, symbols.split(), None).keys() == with_u
    assert (spin_orbit_values(BASIS, symbols.split(), None) is not None) == spinors


@pytest.mark.parametrize(
    ("atoms", "direct", "gap"),
    [
        (bulk("Si"), False, 1.17),
        (bulk("Ge"), False, 0.74),
        (solid("MoS2 2H"), False, 1.23),
        (bulk("GaAs", "zincblende", a=5.653), True, 1.52),
        (mx2(vacuum=8), True, 1.8),
        (Atoms("CsPbI3", scaled_positions=CORNERS, cell=[6.29] * 3, pbc=True), True, 1.1),
    ],
    ids=lambda value: value.get_chemical_formula() if isinstance(value, Atoms) else "",
)
def test_the_order_of_valleys(atoms, direct, gap):
    edges = calculator(atoms.copy()).get_band_edges()
    assert (edges.direct, edges.gap) == (direct, pytest.approx(gap, abs=0.3))


def test_spin_orbit_coupling_inverts_bismuth_selenide():
    atoms, shares = solid("Bi2Se3 tetradymite"), []
    for soc, top in ((False, 13), (None, 27)):
        model = calculator(atoms, soc=soc).model
        h, s = model.matrices(GAMMA)
        lower = np.linalg.cholesky(s)
        vector = np.linalg.eigh(np.linalg.solve(lower, np.linalg.solve(lower, h).conj().T))[1][
            :, top
        ]
        state = np.linalg.solve(lower.conj().T, vector)
        shares.append(
            (state.conj() * (s @ state)).real[atoms.numbers[model.orbitals.atoms] == 83].sum()
        )
    assert shares[0] < 0.3 and shares[1] > 0.5


def test_copper_has_necks():
    calc = calculator(bulk("Cu"))
    at_l, at_x = calc.model.eigenvalues([L, (0.5, 0, 0.5)]) - calc.get_fermi_level()
    assert at_l[5] < -0.3 and at_x[5] > 0.5 and at_x[4] < -1.2


def test_a_low_spin_ion_is_found_without_a_search():
    places = [(0.5,) * 3, (0,) * 3, (0.26,) * 3, (0.74,) * 3]
    atoms = Atoms("LiCoO2", scaled_positions=places, cell=[4.96] * 3 + [32.97] * 3, pbc=True)
    assert calculator(atoms, kpts=centred(3, 3, 3)).get_band_edges().gap > 1.5
    assert np.abs(atoms.get_magnetic_moments()).max() < 0.01


def test_magnesiums_level_lies_above_oxygens():
    h, s = calculator(bulk("MgO", "rocksalt", a=4.21)).model.matrices(GAMMA)
    levels = h.diagonal() / s.diagonal()
    assert levels[0] > levels[10]  # the Bloch sums of Mg 3s and of O 2p


@pytest.mark.parametrize(
    ("atoms", "cation"),
    [
        (molecule("H2O"), "H"),
        (molecule("CO2"), "C"),
        (bulk("MgO", "rocksalt", a=4.21), "Mg"),
        (bulk("ZnS", "zincblende", a=5.41), "Zn"),
        (bulk("LaN", "rocksalt", a=5.3), "La"),
        (bulk("AgCl", "rocksalt", a=5.55), "Ag"),
    ],
)
def test_cations_are_positive(atoms, cation):
    calculator(atoms, kpts=centred(*np.where(atoms.pbc, 3, 1)))
    assert (atoms.get_charges()[atoms.symbols == cation] > 0.2).all()


@pytest.mark.parametrize(
    "name", ["C diamond", "LiH rocksalt", "CsAu CsCl-type", "ScNiSb half-Heusler"]
)
def test_s_stays_well_conditioned_under_compression(name):
    atoms = solid(name)
    atoms.set_cell(0.95 * atoms.cell, scale_atoms=True)
    model = calculator(atoms, soc=False).model
    assert min(np.linalg.eigvalsh(model.matrices(k)[1])[0] for k in CORNERS) > 0.05


def test_no_fitted_gap_is_of_a_reserved_composition():
    def key(symbols):
        counts = Counter(symbols)
        return "".join(f"{s}{counts[s] // math.gcd(*counts.values())}" for s in sorted(counts))

    def read(name):
        return json.loads(gzip.decompress((FOLDER / name).read_bytes()))

    allowed = {key(entry["symbols"]) for entry in SOLIDS.values()} | {"Fe1O1"}
    tables = [*read("gaps.json.gz").values(), read("molecular.json.gz")["solids"]]
    keys = {key(entry["symbols"]) for table in tables for entry in table.values()} - allowed
    assert len(keys) > 3000
    assert all(int(hashlib.sha256(k.encode()).hexdigest(), 16) % 3 for k in keys)


def test_the_manual_gives_the_tables_errors():
    rows = list(csv.DictReader((FOLDER / "left_out.csv").read_text().splitlines()))
    for kind in ("simple", "complex", "insulator", "La, Lu", "magnet"):
        own = [row for row in rows if row["kind"] == kind]
        errors = [abs(float(r["calculator"] or r["engine"]) - float(r["reference"])) for r in own]
        assert f"| {len(own)} | **{np.mean(errors):.2f}** |" in (ROOT / "docs/gaps.md").read_text()


@pytest.mark.skipif(not shutil.which("cc"), reason="the fit's engine needs a C compiler")
def test_the_fits_engine_is_the_calculator():
    found = subprocess.run([sys.executable, "check.py"], cwd=FOLDER, capture_output=True, text=True)
    assert found.returncode == 0, found.stderr
    levels, slopes = map(float, found.stdout.split()[1::2])
    assert levels < 2e-3 and slopes < 0.02
