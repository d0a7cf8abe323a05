"""Every analysis of one k-point takes labels, and every command fractions too."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene
from ase.io import write

from ase_ehtb import (
    EHTB,
    EHTBWarning,
    NearlyFreeElectron,
    TightBinding,
    effective_mass,
    fragment_orbitals,
    frontier_levels,
    populations,
)
from ase_ehtb.cli.main import main

HBAR2_M = 7.619964  # eV·Å²


@pytest.fixture
def chain():
    """An ionic chain along c. At X its atoms decouple, into levels at −1 and 1 eV."""
    atoms = Atoms("HHe", [(0, 0, 0), (0, 0, 1)], cell=[0, 0, 2], pbc=[0, 0, 1])
    hoppings = [(0, 1, (0, 0, 0), -1.0), (1, 0, (0, 0, 1), -1.0)]
    atoms.calc = TightBinding([(0, "s", 1.0), (1, "s", -1.0)], hoppings, electrons=2)
    return atoms.calc


def test_labels(chain):
    assert populations(chain, level="HOMO", k="X").gross == pytest.approx([0, 1])
    assert populations(chain, level="LUMO", k="X").gross == pytest.approx([1, 0])
    assert fragment_orbitals(chain, [[0], [1]], k="X").levels == pytest.approx([-1, 1])
    assert frontier_levels(chain, 1, k="X").gap == pytest.approx(2)
    assert effective_mass(chain, 1, "X")[2, 2] == pytest.approx(HBAR2_M / 4, rel=1e-3)


def test_labels_of_plane_waves():
    atoms = Atoms(cell=[3, 0, 0], pbc=[1, 0, 0])
    atoms.calc = calc = NearlyFreeElectron({}, electrons=1)
    energy = HBAR2_M / 2 * (np.pi / 3) ** 2
    assert calc.get_plane_waves(0, "X").energy == pytest.approx(energy)
    assert calc.get_state_density(0, "X").energy == pytest.approx(energy)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda calc, k: populations(calc, level=0, k=k),
        lambda calc, k: fragment_orbitals(calc, [[0], [1]], k=k),
        lambda calc, k: frontier_levels(calc, 1, k),
        lambda calc, k: effective_mass(calc, 0, k),
    ],
)
def test_the_wrong_axis_does_not_pass_for_the_zone_edge(chain, analysis):
    with pytest.warns(EHTBWarning, match="periodic along c"):
        analysis(chain, (0.5, 0, 0))


@pytest.mark.parametrize("k", [["K"], ["1/3", "1/3", "0"]])
def test_commands(tmp_path, capsys, k):
    atoms = graphene("BN", a=2.5, vacuum=5)
    write(tmp_path / "bn.xyz", atoms)
    atoms.calc = EHTB()
    homo = atoms.calc.model.eigenvalues([(1 / 3, 1 / 3, 0)])[0, 3]

    def run(command, *flags):
        shared = [str(tmp_path / "bn.xyz"), "-o", str(tmp_path), "--kpts", "3", "3", "1"]
        assert main([command, *shared, *flags, "--k", *k]) == 0
        return capsys.readouterr().out

    assert f"level 3 ({homo:.3f} eV" in run("populations", "--level", "HOMO")
    assert f"{homo:.4f}" in run("fragments", "--fragments", "B", "N")
    assert f"{homo:.3f} eV at" in run("masses", "--band", "3")
    assert json.loads(run("frontier", "--json"))["homo"] == pytest.approx(homo, abs=1e-5)
