"""`ehtb transfer`, and its figure."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from molecular import benzene, ethylene, stack, tcnq, ttf
from systems import STRUCTURES, attach

from ase_ehtb import plot_transfer_integrals, read_structure, transfer_integrals
from ase_ehtb.cli.main import main


@pytest.fixture
def transfer(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: path.write_text(""))

    def run(atoms, *flags):
        atoms.write(tmp_path / "in.xyz")
        status = main(["transfer", str(tmp_path / "in.xyz"), "-o", str(tmp_path), "--json", *flags])
        printed = capsys.readouterr()
        return json.loads(printed.out) if status == 0 else printed.err

    return run


def test_a_stack(transfer, tmp_path):
    record = transfer(stack(3.6, ttf()), "--charge", "0.5", "--nesting")
    assert (record["formula"], record["filling"], record["is_metal"]) == ("C6H4S4", 0.75, True)
    assert record["band_width"] == pytest.approx(4 * abs(record["pairs"][0]["t"]), rel=0.01)
    assert record["vectors"][0]["q"] == pytest.approx((0.25, 0, 0), abs=0.005)
    with open(tmp_path / "transfer.csv") as file:
        written = [float(row["t_eV"]) for row in csv.DictReader(file)]
    assert written == pytest.approx([pair["t"] for pair in record["pairs"]], abs=1e-6)


def test_molecules_and_charges_by_formula(transfer):
    both = stack(3.6, ttf(), (tcnq(), (0, 8, 0)))
    record = transfer(both, "--orbital", "C12H4N4=LUMO", "--charges", "C6H4S4=1/2")
    assert (record["orbitals"], record["filling"]) == ({"C12H4N4": ["LUMO"]}, 0.25)
    assert "a formula" in transfer(both, "--orbital", "C12H4N4=LUMO", "HOMO")


def test_a_dimer_a_lone_molecule_and_degenerate_orbitals(transfer):
    dimer = stack(0, ethylene(), (ethylene(), (3.5, 0, 0)))
    dimer.pbc = False
    assert len(transfer(dimer)["pairs"]) == 1
    assert "do not interact" in transfer(ethylene())["warnings"][0]
    assert np.shape(transfer(stack(3.9, benzene()))["pairs"][0]["matrix"]) == (2, 2)


def test_the_figure_shows_the_layer_to_scale():
    result = transfer_integrals(attach(read_structure(STRUCTURES / "ttf-salt.cif")))
    ax = plot_transfer_integrals(result, Figure().subplots())
    names = [text.get_text().split() for text in ax.get_legend().get_texts()]
    assert [name for name, _ in names] == ["a", "b", "c", "d"]
    for (_, value), pair, lines in zip(names, result.distinct, ax.collections[-4:]):
        assert float(value) == pytest.approx(1e3 * pair.t, rel=0.005)
        lengths = np.linalg.norm(np.diff(lines.get_segments(), axis=1), axis=2)
        assert lengths == pytest.approx(pair.distance, rel=0.03)  # seen along the molecules
