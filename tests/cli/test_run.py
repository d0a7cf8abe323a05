"""`ehtb run`, from a file to its figure, curves and summary."""

import csv
import json
import re

import numpy as np
import pytest
from ase.build import bulk
from matplotlib import image
from monty.serialization import loadfn
from systems import STRUCTURES, attach, system

from ase_ehtb import plot_bands, plot_dos, plot_levels, read_structure
from ase_ehtb.cli.main import main
from ase_ehtb.workflows.summary import describe, describe_masses


@pytest.fixture
def run(tmp_path, capsys):
    """Run the command with --json, and return the summary."""

    def invoke(source, *flags):
        if not isinstance(source, str):
            source.write(tmp_path / "input.xyz")
        path = STRUCTURES / source if isinstance(source, str) else tmp_path / "input.xyz"
        assert main(["run", *flags, str(path), "-o", str(tmp_path / "out"), "--json"]) == 0
        summary = json.loads(capsys.readouterr().out)
        assert summary == json.loads((tmp_path / "out" / "summary.json").read_text())
        return summary

    return invoke


def read_table(path):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_crystal(run, tmp_path):
    summary, out = run("rutile.cif", "--integrated", "--format", "pdf"), tmp_path / "out"
    calc = attach(read_structure(STRUCTURES / "rutile.cif"))
    expected = {"format": 1, "formula": "TiO2", "spacegroup": 136, "basis": "classic"}
    expected |= {"electrons": 32, "is_metal": False, "dos_at_fermi": 0, "warnings": []}
    assert summary.items() >= expected.items()
    assert summary["band_energy"] == pytest.approx(calc.get_potential_energy())
    assert summary["charges"] == pytest.approx(calc.get_charges())
    bands, dos = loadfn(out / "bandstructure.json"), loadfn(out / "dos.json")
    assert bands.get_band_gap()["energy"] == pytest.approx(summary["band_gap"], abs=1e-3)
    assert bands.efermi == dos.efermi == summary["fermi_level"]
    assert sum(
        next(iter(bands.get_projection_on_elements().values()))[0][0].values()
    ) == pytest.approx(1, abs=1e-3)
    table = {name: np.array(column, float) for name, column in read_table(out / "dos.csv").items()}
    assert table["Ti"] + table["O"] == pytest.approx(dos.get_densities(), abs=1e-7)
    assert np.interp(0, table["energy_minus_fermi_eV"], table["integrated_total"]) == pytest.approx(
        32
    )
    levels = np.array(read_table(out / "bands.csv")["band_15_eV"], float)
    assert levels.max() == pytest.approx(summary["vbm"], abs=1e-4)
    assert image.imread(out / "bands.png").std() > 0.05
    assert (out / "bands.pdf").read_bytes().startswith(b"%PDF")
    assert not list(out.glob(".*"))


def test_printed_summary_and_default_folder(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(STRUCTURES / "silicon.cif"), "--kpts", "4", "4", "4"]) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in ("Fd-3m", "4×4×4", "2 atoms", "qualitative", "bands-2"))
    assert (tmp_path / "silicon_ehtb" / "bands.png").exists()


def test_bands_1_says_what_it_is_fitted_to(run):
    summary = run("silicon.cif", "--basis", "bands-1")
    assert summary["band_gap"] == pytest.approx(1.17, abs=0.2)
    assert "not to charges" in summary["notes"][0]


def test_charge_refers_to_the_cell_in_the_file(run):
    flags = ("--charge", "1", "--kpts", "2", "2", "2")
    assert run("silicon.cif", *flags)["electrons"] == 7.75
    assert run("silicon.cif", *flags, "--keep-cell")["electrons"] == 31


def test_molecule(run, tmp_path):
    summary = run("water.xyz")
    assert (summary["formula"], summary["spacegroup"]) == ("H2O", None)
    assert read_table(tmp_path / "out" / "levels.csv")["electrons"] == ["2"] * 4 + ["0"] * 2


def test_slab_that_straddles_the_cell_boundary(run):
    layer = system("MoS2 layer")
    stored = layer.copy()
    stored.cell[2], stored.pbc = (0, 0, 20), True
    stored.positions[:, 2] -= stored.positions[:, 2].mean()
    stored.wrap()
    summary = run(stored, "--pbc", "1", "1", "0")
    assert (summary["layergroup"], summary["kpts"][2], summary["warnings"]) == (78, 1, [])
    assert summary["band_gap"] == pytest.approx(attach(layer).get_band_edges().gap, abs=1e-5)


def test_cutting_bonds_is_a_warning_in_the_summary(run):
    summary = run("silicon.cif", "--pbc", "ab", "--kpts", "3", "3", "1")
    assert any("cuts bonds" in warning for warning in summary["warnings"])


def test_no_empty_band(run, tmp_path):
    summary = run(bulk("Ar", "fcc", a=5.26), "--kpts", "3", "3", "3")
    assert summary["band_gap"] is None and "no gap" in summary["notes"][0]
    assert loadfn(tmp_path / "out" / "bandstructure.json").nb_bands == 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.cif"], "absent.cif"),
        (["silicon.cif", "--basis", "clasic"], "classic"),
        (["silicon.cif", "--charge", "99"], "impossible"),
        (["silicon.cif", "--kpts", "0", "1", "1"], "at least 1"),
        (["silicon.cif", "--path", "GQ"], "label"),
        (["silicon.cif", "--emin", "3", "--emax", "1"], "emin"),
        (["silicon.cif", "--moments", "Fe=2"], "Initial moments"),
        (["water.xyz", "--pbc", "abc"], "no cell vector"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(words, cause, tmp_path, capsys):
    assert main(["run", str(STRUCTURES / words[0]), *words[1:], "-o", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_output_that_cannot_be_written(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["run", str(STRUCTURES / "water.xyz"), "-o", str(tmp_path / "file")]) == 2
    assert "Cannot write" in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "mine"


def test_figures_show_the_results():
    calc = attach(system("GaAs"), kpts=(4, 4, 4))
    path = [("G", (0, 0, 0)), (r"$\bad{$_x", (0.5, 0, 0.5))]
    ax = plot_bands(calc.get_band_structure(path), edges=calc.get_band_edges())
    ax.figure.canvas.draw()  # a label taken for mathematics would raise here
    assert ax.get_xticklabels()[0].get_text() == "Γ"
    drawn = np.vstack(ax.collections[0].get_segments())[:, 1]
    assert drawn[drawn < 0].max() == pytest.approx(-calc.get_band_edges().gap / 2, abs=1e-5)
    legend = plot_dos(calc.get_dos()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["total", "Ga", "As"]
    marks = [text.get_text() for text in plot_levels(attach(system("H2O"))).texts]
    assert marks.count("↑↓") == 4


@pytest.mark.parametrize("size", ["1", "2", "4"])
def test_a_mesh_that_misses_the_fermi_surface_names_one_that_finds_it(size, run):
    summary = run(bulk("Mg"), "--kpts", size, size, size)
    (warning,) = summary["warnings"]
    assert summary["is_metal"] and "too coarse for n(E_F)" in warning
    assert dict(describe(summary))["n(E_F)"].startswith("not resolved")
    summary = run(bulk("Mg"), *re.search(r"\((--kpts .*? --gamma)\)", warning)[1].split())
    assert not summary["warnings"] and dict(describe(summary))["n(E_F)"].startswith("0.2")


@pytest.mark.parametrize(
    ("masses", "ending"),
    [
        ([0.26, 0.43, 0.43], "(the first along Cartesian (0, 0, 1))"),
        ([0.26, 0.4349, 0.4351], "(the first along Cartesian (0, 0, 1))"),
        ([0.26, None, None], "(the first along Cartesian (0, 0, 1))"),
        ([0.19, 0.19, 0.92], "(the last along Cartesian (1, 0, 0))"),
        ([0.1, 0.2, 0.3], "(the last along Cartesian (1, 0, 0))"),
        ([0.4, -0.4, 0.4], "(the second along Cartesian (0, 1, 0))"),
        ([0.4349, 0.4361], "0.435, 0.436"),
    ],
)
def test_the_axis_named_is_that_of_a_mass_without_an_equal(masses, ending):
    band = {"band": 0, "masses": masses, "crossing": False, "tensor": np.eye(3)}
    ((_, text),) = describe_masses([band | {"directions": np.eye(3)[::-1][: len(masses)]}])
    assert text.endswith(ending)
