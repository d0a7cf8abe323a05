"""Frontier levels and bands, against the dense calculation."""

import csv
import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule, nanotube
from monty.serialization import loadfn
from pymatgen.electronic_structure.core import Spin
from pymatgen.electronic_structure.plotter import BSPlotter
from systems import STRUCTURES, attach, centred

from ase_ehtb import (
    EHTBWarning,
    ParameterError,
    StructureError,
    TightBinding,
    frontier_bands,
    frontier_levels,
    plot_frontier_levels,
)
from ase_ehtb.cli.main import main
from ase_ehtb.model.base import Model


def chain(size=400, dimerised=0.0, **keywords):
    """Return a half-filled chain with hoppings −1 ∓ `dimerised`, whose gap is 4·`dimerised`."""
    atoms = Atoms(f"H{size}", [(i, 0, 0) for i in range(size)], cell=[size, 0, 0], pbc=[1, 0, 0])
    hoppings = [
        (i, (i + 1) % size, (int(i == size - 1), 0, 0), -1 + dimerised * (-1) ** i)
        for i in range(size)
    ]
    atoms.calc = TightBinding([(i, "s", -3.0) for i in range(size)], hoppings, size, **keywords)
    return atoms.calc


def test_a_dimerised_chain_needs_nothing_dense(monkeypatch):
    monkeypatch.setattr(Model, "_run", None)
    monkeypatch.setattr("spglib.get_symmetry", None)
    calc = chain(1000, 0.1)
    levels = frontier_levels(calc, 3)
    assert (levels.homo, levels.lumo, levels.fermi_level) == pytest.approx((-3.2, -2.8, -3))
    assert levels.numbers.tolist() == [*range(497, 503)]
    assert levels.occupations[0] == pytest.approx([2, 2, 2, 0, 0, 0], abs=1e-6)
    bands = frontier_bands(calc, 2, npoints=3)
    assert (bands.efermi, bands.get_band_gap()["energy"]) == pytest.approx((-3, 0.4))
    assert len(BSPlotter(bands).get_plot().lines) >= bands.nb_bands == 4


@pytest.mark.parametrize(("charge", "smearing"), [(0, 0), (1, 0), (-37, 0.01), (0.5, 0.05)])
def test_partly_filled_levels_are_those_of_the_dense_calculation(charge, smearing):
    calc = chain(charge=charge, smearing=smearing, kpts=(1, 1, 1))
    levels = frontier_levels(calc, 1)
    assert levels.energies[0] == pytest.approx(calc.get_eigenvalues()[levels.numbers], abs=2e-7)
    dense = calc.get_occupation_numbers()[levels.numbers]
    assert levels.occupations[0] == pytest.approx(dense, abs=1e-3)
    assert 2 * levels.numbers[0] + levels.occupations.sum() == pytest.approx(400 - charge)
    assert levels.gap == 0


def test_a_metal_has_the_dense_fermi_level_and_bands():
    calc = chain(charge=41, kpts=centred(4, 1, 1))
    bands = frontier_bands(calc, 1, npoints=3)
    assert bands.is_metal()
    assert bands.efermi == pytest.approx(calc.get_fermi_level(), abs=1e-5)
    dense = calc.model.eigenvalues([k.frac_coords for k in bands.kpoints])
    levels, half = bands.bands[Spin.up].T, bands.nb_bands // 2
    assert levels == pytest.approx(dense[:, 180 - half : 180 + half], abs=2e-7)


def test_a_doped_boron_nitride_tube_has_the_dense_frontier():
    atoms = nanotube(4, 0, length=9, bond=1.45)
    atoms.symbols[::2], atoms.symbols[1::2], atoms.symbols[:2] = "B", "N", "C"
    calc = attach(atoms, kpts=(1, 1, 1), overlap_tolerance=1e-4)
    levels, dense = frontier_levels(atoms), calc.get_eigenvalues()
    assert levels.energies[0] == pytest.approx(dense[levels.numbers], abs=2e-7)
    assert (levels.homo, levels.lumo) == pytest.approx(dense[287:289])


def test_a_crossing_between_points_is_not_passed_off_as_a_gap():
    with pytest.warns(EHTBWarning, match="may cross"):
        frontier_bands(attach(nanotube(3, 3), kpts=(1, 1, 1)), 1, npoints=13)


def test_small_systems_two_spins_and_full_shells():
    calc = attach(molecule("O2"), magmom=2, stoner={"O": 1.5})
    levels = frontier_levels(calc, 1)
    for spin in (0, 1):
        assert levels.energies[spin] == pytest.approx(calc.get_eigenvalues(0, spin)[levels.numbers])
    assert levels.occupations[0].sum() - levels.occupations[1].sum() == pytest.approx(2)
    assert levels.gap == pytest.approx(calc.get_band_edges().gap)
    assert sum(len(line.get_xdata()) for line in plot_frontier_levels(levels).lines[:-1]) == (
        levels.energies.size
    )
    helium = frontier_levels(attach(Atoms("He")))
    assert (helium.homo, helium.lumo) == (helium.energies[0, 0], np.inf)
    copper = attach(bulk("Cu"), kpts=(6, 6, 6))
    assert frontier_bands(copper, 1).efermi == pytest.approx(copper.get_fermi_level(), abs=1e-5)


def test_mistakes_are_named():
    water = attach(molecule("H2O"))
    with pytest.raises(StructureError, match="frontier_levels"):
        frontier_bands(water)
    with pytest.raises(ParameterError, match="count"):
        frontier_levels(water, 0)


def test_the_command(tmp_path, capsys):
    water, silicon = (str(STRUCTURES / name) for name in ("water.xyz", "silicon.cif"))
    assert main(["frontier", water, "-o", str(tmp_path), "--count", "2", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    with (tmp_path / "frontier_levels.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["electrons"]) for row in rows] == [2, 2, 0, 0]
    assert summary["homo"] == pytest.approx(float(rows[1]["energy_eV"]))
    assert main(["frontier", silicon, "-o", str(tmp_path), "--path", "GX"]) == 0
    gap = loadfn(tmp_path / "frontier_bandstructure.json").get_band_gap()["energy"]
    assert f"{gap:.4f} eV" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert main(["frontier", silicon, "--bands", "--k", "0", "0", "0"]) == 2
