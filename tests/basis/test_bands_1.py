"""The shipped set "bands-1"."""

import csv
import hashlib
import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from ase.data import atomic_numbers, reference_states
from systems import ROOT, attach, centred, turned

from ase_ehtb import (
    Basis,
    EHTBWarning,
    ParameterError,
    coop,
    fit_basis,
    fragment_orbitals,
    overlap_population,
    populations,
)

BASIS = Basis.load("bands-1")
FOLDER = ROOT / "examples" / "bands-1"
SOLIDS = json.loads((FOLDER / "solids.json").read_text())
GAPS = {row["solid"]: row for row in csv.DictReader((FOLDER / "gaps.csv").read_text().splitlines())}
METALS = [
    symbol
    for symbol in BASIS.elements
    if reference_states[atomic_numbers[symbol]]["symmetry"] in ("fcc", "bcc", "hcp")
    and symbol not in ("Se", "Te", "Ne", "Ar", "Kr", "Xe")
]
OTHER_METALS = {
    "Ga": bulk("Ga", "fcc", a=4.22),
    "Hg": bulk("Hg", "rhombohedral", a=3.005, alpha=70.52, basis=[(0, 0, 0)]),
    "In": bulk("In", "bct", a=3.253, c=4.947, basis=[(0, 0, 0)]),
    "Mn": bulk("Mn", "bcc", a=3.08),
    "Sn": bulk("Sn", "bct", a=5.832, c=3.182, basis=[(0, 0, 0), (0.25, 0.75, 0.5)]),
}


def solid(name):
    entry = SOLIDS[name]
    return Atoms(
        entry["symbols"], cell=entry["cell"], scaled_positions=entry["scaled_positions"], pbc=True
    )


def edges_of(atoms):
    return attach(atoms, basis="bands-1").get_band_edges()


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("classic", "a0d055d7ad2499d5"),
        ("bands-1", "ad5884cc5a06d6b1"),
        ("bands-2", "509e2fec4a96c6cd"),
    ],
)
def test_released_figures_never_change(name, digest):
    rows = Basis.load(name).todict()["rows"]
    figures = [[v for k, v in row.items() if k != "note" and v is not None] for row in rows]
    assert hashlib.sha256(json.dumps(figures).encode()).hexdigest()[:16] == digest


def test_covers_the_measured_solids():
    assert {symbol for s in SOLIDS.values() for symbol in s["symbols"]} <= set(BASIS.elements)
    assert set(GAPS) == set(SOLIDS)
    with pytest.raises(ParameterError, match="'bands-1' has no parameters for the element U"):
        edges_of(bulk("UO2", "fluorite", a=5.47))


@pytest.mark.parametrize("name", [n for n, s in SOLIDS.items() if len(s["symbols"]) < 7][::5])
def test_gives_the_gaps_on_record(name):
    assert edges_of(solid(name)).gap == pytest.approx(float(GAPS[name]["fitted"]), abs=0.01)


def test_silicon_is_indirect_and_gallium_arsenide_direct():
    silicon, arsenide = edges_of(solid("Si diamond")), edges_of(solid("GaAs zincblende"))
    assert (silicon.direct, arsenide.direct) == (False, True)
    assert (silicon.gap, arsenide.gap) == pytest.approx((1.17, 1.52), abs=0.2)
    valley = np.sort(np.abs(silicon.k_cbm @ solid("Si diamond").cell.reciprocal())) * 5.431
    assert valley == pytest.approx([0, 0, 0.85], abs=0.1)
    assert not arsenide.k_cbm.any()


def test_metals_stay_metals():
    cells = {symbol: bulk(symbol) for symbol in METALS} | OTHER_METALS
    assert len(cells) > 40
    assert [symbol for symbol, atoms in cells.items() if not edges_of(atoms).is_metal] == []
    sheet = edges_of(graphene(vacuum=6))
    assert (sheet.gap, sheet.is_metal) == (0, False)


def test_overlap_is_well_conditioned_under_compression():
    for name in SOLIDS:
        atoms = solid(name)
        atoms.set_cell(0.95 * atoms.cell, scale_atoms=True)
        model = attach(atoms, basis="bands-1", overlap_tolerance=1e-5).model
        for k in ((0, 0, 0), (0.5, 0, 0), (0.5, 0.5, 0), (0.5, 0.5, 0.5), (0.3, 0.1, 0.2)):
            assert np.linalg.eigvalsh(model.matrices(k)[1])[0] > 0.1, name


def test_bonding_analysis_works_on_it():
    atoms = turned(solid("GaAs zincblende"))
    calc = attach(atoms, basis="bands-1", kpts=centred(4, 4, 4))
    assert calc.get_charges().sum() == pytest.approx(0, abs=1e-8)
    table = populations(calc)
    assert table.gross.sum() == pytest.approx(8)
    shared_out = table.hamilton_onsite.sum() + table.hamilton_bonds.sum()
    assert shared_out == pytest.approx(atoms.get_potential_energy())
    assert 0.3 < overlap_population(calc, "Ga-As") < 1


def test_warns_of_charge_iteration():
    with pytest.warns(EHTBWarning, match="counts it twice"):
        attach(solid("NaCl rocksalt"), basis="bands-1", self_consistent=True).get_charges()


def test_is_where_a_fit_starts():
    atoms = bulk("ZnS", "zincblende", a=5.41)
    result = fit_basis((atoms, 3.0))
    assert attach(atoms, basis=result.basis).get_band_edges().gap == pytest.approx(3.0, abs=0.02)
    assert result.basis["Zn"].shells[0].shift == BASIS["Zn"].shells[0].shift


@pytest.mark.parametrize("keyword", [{"k_constant": 2}, {"weighted": True}, {"overlap": False}])
def test_warns_of_another_formula(keyword):
    with pytest.warns(EHTBWarning, match=f"fitted with another {next(iter(keyword))},"):
        attach(solid("Si diamond"), basis="bands-1", kpts=(2, 2, 2), **keyword).get_charges()


@pytest.mark.parametrize("analysis", [coop, lambda calc: fragment_orbitals(calc, [[0], [1]])])
def test_bonding_pictures_carry_a_warning(analysis, recwarn):
    analysis(attach(solid("Si diamond"), kpts=centred(3, 3, 3)))
    assert not [w for w in recwarn if w.category is EHTBWarning]
    with pytest.warns(EHTBWarning, match="look bonding"):
        analysis(attach(solid("Si diamond"), basis="bands-1", kpts=centred(3, 3, 3)))


def test_a_fit_says_why_it_missed_a_gap():
    with pytest.warns(EHTBWarning, match="missed the gap of C: 0.00 eV.*symmetry joins"):
        fit_basis((graphene(vacuum=6), 1.0))
