"""`ehtb fermi`, `nesting`, `masses`, `carriers` and `tc`, and the masses of `ehtb run`."""

import json

import numpy as np
import pytest
from pytest import approx
from systems import STRUCTURES, attach, system

from ase_ehtb import effective_mass, mcmillan_tc
from ase_ehtb.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def ehtb(tmp_path, capsys):
    """Run a subcommand on a file or a reference system, and return its data and its text."""

    def run(command, source, *flags, status=0):
        if source and not source.endswith((".cif", ".xyz")):
            system(source).write(path := tmp_path / "input.extxyz")
        else:
            path = source and STRUCTURES / source
        files = [str(path)] if source else []
        assert main([command, *files, "-o", str(tmp_path), *map(str, flags)]) == status
        printed = capsys.readouterr()
        if status:
            return printed.err
        name = "summary" if command == "run" else command
        return json.loads((tmp_path / f"{name}.json").read_text()), printed.out

    return run


def test_fermi(ehtb, tmp_path):
    flags = "--normal", 1, 1, 0, "--velocity", "--resolution", 12
    data, text = ehtb("fermi", "copper.cif", *flags)
    assert [(s["band"], s["occupancy"]) for s in data["sheets"]] == [(5, approx(0.5))]
    assert data["orbits"][0]["character"] == "electron" and "50% full" in text
    assert (tmp_path / "fermi.png").exists() and (tmp_path / "fermi.bxsf").exists()
    data, text = ehtb("fermi", "graphene", "--energy", 0.3, "--repeat", "--resolution", 48)
    assert "2 × electron pocket" in text and data["electrons"] > 8
    assert "no band crosses" in ehtb("fermi", "silicon.cif")[1]


def test_a_tiny_pocket_does_not_read_as_a_full_band(ehtb):
    text = ehtb("fermi", "graphene", "--charge", 4e-5, "--resolution", 48)[1]
    assert "0.002% empty, hole" in text


def test_points_may_be_fractions(ehtb):
    data, _ = ehtb("masses", "graphene", "--band", 4, "--k", "1/3", "1/3", 0)
    assert data["masses"]["chosen"][0]["crossing"]
    flags = "--normal", 0, 0, 1, "--resolution", 12, "--origin"
    centred, raised = (ehtb("fermi", "copper.cif", *flags, x, x, 0)[0] for x in (0, "1/4"))
    assert raised["orbits"][0]["area"] < 0.9 * centred["orbits"][0]["area"]


def test_nesting(ehtb, tmp_path):
    data, text = ehtb("nesting", "PtH4 stack", "--charge", -1.7)
    assert data["vectors"][0]["q"] == approx([0, 0, 0.15], abs=1e-3) and "7 cells" in text
    rows = np.loadtxt(tmp_path / "susceptibility.csv", delimiter=",", skiprows=1)
    assert rows[rows[:, 3].argmax(), 2] == approx(0.15, abs=0.005)


def test_masses(ehtb):
    summary, text = ehtb("run", "MoS2 layer")
    (edge,) = summary["masses"]["conduction"]
    tensor = effective_mass(attach(system("MoS2 layer")), edge["band"], edge["k"])
    assert edge["tensor"] == approx(tensor, abs=1e-3) and text.count("m*/mₑ") == 2
    data, text = ehtb("masses", "silicon.cif", "--direction", 1, 1, 1)
    heavy = data["masses"]["valence"][0]
    assert heavy["tensor"] is None and heavy["along"]["mass"] == approx(heavy["masses"][-1])
    assert "bands cross here" in ehtb("masses", "graphene")[1]


def test_carriers_and_tc(ehtb):
    data, _ = ehtb("carriers", "MoS2 layer", "--acceptors", 1e12, "--temperatures", 300)
    assert data["holes"] == approx([1e12], rel=1e-4)
    assert ehtb("tc", None, "--coupling", 0.8, "--debye", 280)[0]["tc"] == mcmillan_tc(0.8, 280)
    data, _ = ehtb("tc", "PtH4 stack", "--charge", -1.7, "--debye", 280, "--i-squared", 20)
    assert data["coupling"] > 0 and data["tc"] == mcmillan_tc(data["coupling"], 280)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fermi", "water.xyz"), "molecule"),
        (("fermi", "copper.cif", "--normal", 0, 0, 0, "--resolution", 6), "not zero"),
        (("nesting", "copper.cif", "--temperature", -1), "temperature"),
        (("masses", "silicon.cif", "--band", 3), "--k"),
        (("masses", "PtH4 stack", "--charge", -1.7), "no band edges"),
        (("tc", None, "--debye", 300), "--coupling"),
    ],
)
def test_mistakes(ehtb, words, message):
    assert message in ehtb(*words, status=2)
