"""`estimate_gap`, `ehtb gap` and `ehtb batch --gap`."""

import csv
import json

import numpy as np
import pytest
from ase.build import bulk, mx2
from ase.db import connect
from systems import STRUCTURES, turned

from ase_ehtb import EHTBWarning, ParameterError, StructureError, estimate_gap, run_batch
from ase_ehtb.basis.gap_errors import half_width
from ase_ehtb.cli.main import main

SILICON = str(STRUCTURES / "silicon.cif")


@pytest.fixture(scope="module")
def silicon():
    return estimate_gap(bulk("Si"))


def test_the_gap_is_the_calculators_and_lies_in_its_interval(silicon):
    assert silicon.gap == silicon.calc.get_band_edges().gap
    assert 0 < silicon.low < 1.17 < silicon.high < 2
    assert (silicon.is_metal, silicon.order) == (False, "non-magnetic")


def test_any_cell_gives_the_same_and_is_left_alone(silicon):
    atoms = turned(bulk("Si", cubic=True))
    before = atoms.copy()
    assert estimate_gap(atoms).gap == pytest.approx(silicon.gap, abs=1e-4)
    assert atoms == before and atoms.calc is None


def test_a_stated_charge_counts():
    atoms = bulk("Si", cubic=True)
    atoms.info["charge"] = 1
    result = estimate_gap(atoms)
    assert result.is_metal
    assert result.calc.get_number_of_electrons() == pytest.approx(8 - 1 / 4)


@pytest.mark.parametrize("symbol", ["Na", "Be"])
def test_a_good_metal_has_no_interval(symbol):
    result = estimate_gap(bulk(symbol))
    assert (result.is_metal, result.gap, result.low, result.high) == (True, 0, 0, 0)


def test_nickel_oxide_is_found_antiferromagnetic_from_its_chemical_cell():
    result = estimate_gap(bulk("NiO", "rocksalt", a=4.17))
    atoms = result.calc.get_atoms()
    assert result.order == "antiferromagnetic"
    assert 2.5 < result.gap == result.calc.get_band_edges().gap < 5
    assert np.sort(atoms.get_magnetic_moments()) == pytest.approx([-1.8, 0, 0, 1.8], abs=0.2)
    assert (atoms.get_charges()[atoms.symbols == "Ni"] > 0.5).all()


def test_noise_in_a_magnets_cell_does_not_hide_its_order():
    atoms = bulk("NiO", "rocksalt", a=4.17, cubic=True)
    atoms.rattle(0.002, seed=3)
    noisy, exact = estimate_gap(atoms), estimate_gap(bulk("NiO", "rocksalt", a=4.17))
    assert noisy.gap == pytest.approx(exact.gap, abs=0.01) and exact.low > 2
    assert "reduced to 2 atoms" in noisy.notes[0] and "reduced" not in exact.notes[0]


def test_a_correlated_metal_lies_in_its_interval():
    with pytest.warns(EHTBWarning, match="may be a metal"):
        result = estimate_gap(bulk("VN", "rocksalt", a=4.135))
    assert result.low == 0 < result.gap < result.high


@pytest.mark.filterwarnings("ignore:Take care with")
def test_a_gap_that_4f_levels_bound_is_unknown(tmp_path, capsys):
    with pytest.warns(EHTBWarning, match="no interval: unless Ce"):
        result = estimate_gap(atoms := bulk("CeO2", "fluorite", a=5.41))
    assert (result.low, result.high) == (0, np.inf)
    assert estimate_gap(bulk("CeF", "rocksalt", a=5.4)).high < np.inf
    atoms.write(file := tmp_path / "ceria.vasp")
    assert main(["gap", str(file), "-o", str(tmp_path)]) == 0
    assert "unknown" in capsys.readouterr().out
    (row,) = csv.DictReader((tmp_path / "gap.csv").read_text().splitlines())
    assert row["gap"] == row["is_metal"] == "" and "no interval" in row["warnings"]
    assert run_batch(file, tmp_path / "gaps.db", jobs=1, gap=True).ok == 1
    stored = connect(tmp_path / "gaps.db").get(1)
    assert "gap_high" not in stored and "no interval" in stored.message


@pytest.mark.parametrize(("minor", "anion"), [("Al", "As"), ("In", "P")])
def test_an_averaged_alloy_says_whose_gap_it_has(minor, anion, tmp_path, capsys):
    lengths = "".join(f"_cell_length_{axis} 5.65\n" for axis in "abc")
    angles = "".join(f"_cell_angle_{name} 90\n" for name in ("alpha", "beta", "gamma"))
    columns = "label type_symbol fract_x fract_y fract_z occupancy".replace(" ", " _atom_site_")
    (file := tmp_path / "alloy.cif").write_text(
        f"data_alloy\n{lengths}{angles}_symmetry_space_group_name_H-M 'F -4 3 m'\n"
        f"loop_ _atom_site_{columns}\nGa1 Ga 0 0 0 0.6\n{minor}1 {minor} 0 0 0 0.4\n"
        f"{anion}1 {anion} 0.25 0.25 0.25 1\n"
    )
    files = [str(file), SILICON]
    assert main(["gap", *files, "--disorder", "average", "-o", str(tmp_path), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    alloy, plain = csv.DictReader((tmp_path / "gap.csv").read_text().splitlines())
    assert f"no {minor}, so any gap is the end member's" in alloy["warnings"]
    assert alloy["patched"] == record["gaps"][0]["patched"] and "averaged" in alloy["patched"]
    assert plain["patched"] == plain["warnings"] == ""
    assert all(message.count("alloy.cif") == 1 for message in record["warnings"])


def test_a_closed_d_shell_needs_no_search():
    result = estimate_gap(bulk("CuCl", "zincblende", a=5.41))
    assert (result.order, result.notes) == ("non-magnetic", ())
    assert result.low < 3.4 < result.high


def test_the_interval_widens_for_magnets_wide_gaps_and_rare_elements():
    plain = half_width(2, ["Si"], False)
    assert min(half_width(8, ["Si"], False), half_width(2, ["Si"], True)) > 1.2 * plain
    assert half_width(2, ["Gd", "N"], False) > 1.2 * plain


def test_a_layer_is_told_that_the_interval_is_for_bulk():
    with pytest.warns(EHTBWarning, match="calibrated on bulk"):
        assert estimate_gap(mx2(vacuum=8)).calc.get_band_edges().direct


def test_bad_input():
    with pytest.raises(ParameterError, match=r"no parameters for the element U.*ehtb run"):
        estimate_gap(bulk("UO2", "fluorite", a=5.47))
    with pytest.raises((ParameterError, StructureError), match="Atoms"):
        estimate_gap(SILICON)


def test_the_command_goes_on_past_a_bad_file(silicon, tmp_path, capsys):
    assert main(["gap", "absent.cif", SILICON, "-o", str(tmp_path), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    bad, good = csv.DictReader((tmp_path / "gap.csv").read_text().splitlines())
    assert "absent.cif" in bad["error"] and "absent.cif" in record["warnings"][0]
    assert float(good["gap"]) == pytest.approx(silicon.gap, abs=0.01)
    assert record["gaps"][1]["high"] == pytest.approx(silicon.high, abs=0.01)
    assert main(["gap", "absent.cif", "-o", str(tmp_path)]) == 2


def test_a_batch_stores_the_interval(silicon, tmp_path):
    db, table = tmp_path / "gaps.db", tmp_path / "gaps.csv"
    assert run_batch(SILICON, db, jobs=1, csv=table, gap=True).ok == 1
    row = connect(db).get(1)
    expected = pytest.approx((silicon.gap, silicon.low, silicon.high), abs=0.01)
    assert ((row.band_gap, row.gap_low, row.gap_high), row.basis) == (expected, "bands-2")
    assert table.read_text().splitlines()[0].endswith("gap_low,gap_high,order")
    with pytest.raises(ParameterError, match="Leave out kpts"):
        run_batch(SILICON, db, gap=True, kpts=(2, 2, 2))
