"""Summaries, figures and batch rows say that a structure was patched."""

import json

import pytest
from ase.db import connect
from cif_samples import cif, perovskite, read_text

from ase_ehtb.cli.main import main
from ase_ehtb.errors import EHTBWarning
from ase_ehtb.workflows.setup import attach

BRONZE = perovskite("Na.3", "W", "O", 3.8)
MARK = "disorder averaged, Na0.3 O3 W as O3 W with 0.3"


@pytest.mark.parametrize(("command", "name"), [("run", "summary"), ("fat-bands", "fat_bands")])
def test_commands(tmp_path, capsys, command, name):
    import matplotlib

    (tmp_path / "bronze.cif").write_text(BRONZE)
    flags = ["--disorder", "average", "--kpts", "3", "3", "3", "--format", "svg"]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main([command, str(tmp_path / "bronze.cif"), *flags, "-o", str(tmp_path)]) == 0
    assert MARK in json.loads((tmp_path / f"{name}.json").read_text("utf-8"))["patched"]
    assert f"Patched structure: {MARK}" in next(tmp_path.glob("*.svg")).read_text("utf-8")
    assert MARK in capsys.readouterr().out


def test_batch(tmp_path):
    (tmp_path / "bronze.cif").write_text(BRONZE)
    (tmp_path / "salt.cif").write_text(cif(3.87, "Pm-3m", "N 0 0 0; Cl .5 .5 .5", formula="ClH4N"))
    flags = ["--disorder", "average", "--missing-atoms", "add-hydrogen", "--kpts", "2", "2", "2"]
    assert (
        main(["batch", str(tmp_path), *flags, "--jobs", "1", "--db", str(tmp_path / "a.db")]) == 0
    )
    bronze, salt = sorted(connect(tmp_path / "a.db").select(), key=lambda row: row.source)
    assert bronze.electrons == pytest.approx(24.3) and MARK in bronze.data["summary"]["patched"]
    assert salt.electrons == 16 and salt.band_gap > 3 and "H was added" in salt.message


def test_a_given_charge_does_not_replace_the_doping_unnoticed():
    atoms, _ = read_text(BRONZE, disorder="average")
    with pytest.warns(EHTBWarning, match=r"replaces the charge of -0\.3"):
        attach(atoms, {"charge": 1})
