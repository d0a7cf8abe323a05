"""The bonding subcommands, and the physics of the bonding examples."""

import csv
import json
import runpy

import numpy as np
import pytest
from ase.build import molecule
from matplotlib import pyplot
from monty.serialization import loadfn
from pymatgen.electronic_structure.core import Spin
from systems import ROOT, STRUCTURES, attach

from ase_ehtb import overlap_population
from ase_ehtb.cli.main import main


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    pyplot.close("all")


def ehtb(command, file, folder, flags=""):
    return main([command, str(STRUCTURES / file), "-o", str(folder), *flags.split()])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_chain_bonds_at_the_bottom_and_antibonds_at_the_top(example):
    curves = example("hydrogen_chain_coop")["curves"]
    first, second = (curves.all_cohps[label].cohp[Spin.up] for label in "12")
    band = np.flatnonzero(first)
    assert first[band[0]] > 0 > first[band[-1]]
    assert np.count_nonzero(np.diff(np.sign(first[band]))) == 1
    assert np.count_nonzero(np.diff(np.sign(second[band]))) == 2


def test_oxidation_empties_the_top_of_the_z2_band_and_strengthens_the_stack(example):
    found = example("platinum_stack")
    bands, (oxidised, full) = found["bands"], (found["strengths"][q] for q in (-1.7, -2))
    top = bands.get_vbm()
    shares = bands.projections[Spin.up][top["band_index"][Spin.up][0], top["kpoint_index"][0]]
    assert shares[6, 0] > 0.6 and abs(top["kpoint"].frac_coords[2]) == 0.5
    assert oxidised[0] > full[0] + 0.02 and oxidised[1] < full[1] - 0.5


def test_the_methyls_radical_orbitals_make_ethanes_bond(example):
    found = example("ethane_fragments")
    result, pair = found["result"], [found["a"], found["b"]]
    assert result.energies[:7] == pytest.approx(result.energies[7:], abs=1e-4)
    assert result.separate_occupations[pair] == pytest.approx(1)
    assert result.composition[pair, 6].sum() > 0.9
    assert result.levels[6] < result.energies[pair[0]] - 2


def test_co_donates_from_5_sigma_and_accepts_into_2_pi(example):
    found = example("co_on_nickel")
    result, (sigma, pi) = found["result"], found["sets"].values()
    assert 1.2 < result.occupations[sigma].sum() < 1.8
    assert result.occupations[pi].sum() > 0.1 and np.ptp(result.occupations[pi]) < 1e-9
    assert found["bonds"][1] < found["bonds"][0]
    for curve in found["curves"].values():
        assert curve.get_interpolated_value(curve.efermi, True)[Spin.up] > 0.1


def test_benzenes_bond_indices(example):
    assert example("benzene_bonds")["indices"] == pytest.approx([1.44, 0.98], abs=0.01)


@pytest.mark.parametrize(("kind", "value"), [("coop", 0.608), ("cohp", -19.06), ("cobi", 0.9)])
def test_curve_commands(kind, value, tmp_path, capsys):
    assert ehtb(kind, "water.xyz", tmp_path, "--by shell") == 0
    (bond,), name = rows(tmp_path / f"{kind}_bonds.csv"), kind.upper()
    assert float(bond[f"I{name}"]) == pytest.approx(value, rel=0.05) and bond["count"] == "2"
    assert "O-H" in capsys.readouterr().out and (tmp_path / f"{kind}.png").exists()
    table, curves = rows(tmp_path / f"{kind}.csv"), loadfn(tmp_path / f"{kind}.json")
    column = [float(row[f"I{name}_1_O-H_2s-1s"]) for row in table]
    assert column == pytest.approx(curves.get_orbital_resolved_cohp("1", "2s-1s").icohp[Spin.up])


def test_listed_integrals_hold_in_an_open_shell(tmp_path):
    calc = attach(molecule("C6H6"), charge=1)  # three electrons in a degenerate pair
    calc.atoms.write(tmp_path / "ion.xyz")
    assert ehtb("coop", tmp_path / "ion.xyz", tmp_path, "--charge 1 --bonds C-C") == 0
    listed = float(rows(tmp_path / "coop_bonds.csv")[0]["ICOOP"])
    assert listed == pytest.approx(overlap_population(calc, "C-C"))


def test_run_gains_a_panel_and_numbered_atoms_are_those_of_the_file(tmp_path):
    assert ehtb("run", "silicon.cif", tmp_path, "--kpts 2 2 2 --bonds 0-7 Si-Si") == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["coop"][0]["j"], summary["coop"][0]["count"]) == (7, 1)
    assert summary["coop"][1]["count"] == 16
    assert summary["coop"][1]["integral"] == pytest.approx(0.84, abs=0.01)
    assert ehtb("run", "water.xyz", tmp_path, "--coop") == 0
    assert loadfn(tmp_path / "coop.json").bonds["1"]["length"] < 1


def test_populations_command(tmp_path, capsys):
    assert ehtb("populations", "water.xyz", tmp_path, "--level HOMO --by orbital") == 0
    assert "level 3" in capsys.readouterr().out and (tmp_path / "populations.png").exists()
    gross = [float(row["gross"]) for row in rows(tmp_path / "populations_shell.csv")]
    assert gross == pytest.approx([0, 1, 0, 0], abs=1e-9)


def test_fragments_command(tmp_path, capsys):
    flags = "--fragments Ti rest --charges 8 -8 --kpts 2 2 2 --project 0:0-5 1"
    assert ehtb("fragments", "rutile.cif", tmp_path, flags) == 0
    assert "Fragment 0 (Ti2) gains 4.1" in capsys.readouterr().out
    table = rows(tmp_path / "fragment_orbitals.csv")
    assert sum(float(row["together"]) for row in table) == pytest.approx(32)
    assert list(rows(tmp_path / "fragment_dos.csv")[0])[2:] == ["total", "Ti2 0:0-5", "O4 1"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"fragments.png", "fragment_dos.png"}


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("coop", "--bonds C-H", "no C-H bond"),
        ("run", "--bonds 0-9", "no atom 9"),
        ("cohp", "--emin 3 --emax 1", "must lie below"),
        ("populations", "--level 40", "from 0 to 5"),
        ("fragments", "--fragments 0-1 1-2", "overlap"),
        ("fragments", "--fragments O", "incomplete"),
        ("fragments", "--fragments 0-99999999 rest", "from 0 to 2"),
        ("fragments", "--fragments O H --project 1:7", "from 0 to 1"),
    ],
)
def test_mistakes_exit_with_a_message_and_write_nothing(command, flags, message, tmp_path, capsys):
    assert ehtb(command, "water.xyz", tmp_path, flags) == 2
    assert message in capsys.readouterr().err and not any(tmp_path.iterdir())
