"""`ehtb walsh`, `characters`, `orbital`, `fat-bands` and `joined-bands`."""

import numpy as np
import pytest
from ase.build import molecule
from ase.io import write
from systems import STRUCTURES, attach

from ase_ehtb.cli.main import main
from ase_ehtb.structure.scans import scan

WATER, GRAPHENE = str(STRUCTURES / "water.xyz"), str(STRUCTURES / "graphene.cif")


@pytest.mark.parametrize(
    ("words", "stem", "shown"),
    [
        (["walsh", WATER, "--angle", "1", "0", "2", "90", "180", "--steps", "4"], "walsh", "H–O–H"),
        (["characters", WATER], "characters", "C2v"),
        (["characters", GRAPHENE, "--k", "1/3", "1/3", "0"], "characters", "e''"),
        (["orbital", WATER, "--level", "HOMO"], "orbital_3", "norm 1.000"),
        (["fat-bands", GRAPHENE, "--by", "pz", "C s", "--path", "GM"], "fat_bands", "pz, C s"),
        (["joined-bands", GRAPHENE, "--path", "GM"], "joined_bands", "cross"),
    ],
)
def test_subcommands(tmp_path, capsys, words, stem, shown):
    assert main([*words, "-o", str(tmp_path)]) == 0
    assert shown in capsys.readouterr().out
    assert {f"{stem}.png", f"{stem}.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_walsh_reads_images_from_one_file_or_several(tmp_path):
    images = scan(molecule("H2O"), (1, 0, 2), [100, 120, 140])
    write(tmp_path / "two.xyz", images[:2])
    write(tmp_path / "one.traj", images[2])
    assert (
        main(["walsh", str(tmp_path / "two.xyz"), str(tmp_path / "one.traj"), "-o", str(tmp_path)])
        == 0
    )
    table = np.loadtxt(tmp_path / "walsh.csv", delimiter=",", skiprows=1)
    assert table[:, 1] == pytest.approx([attach(a).get_potential_energy() for a in images])


@pytest.mark.parametrize(
    "words",
    [
        ["walsh", WATER],
        ["walsh", WATER, "--angle", "1", "0", "7", "90", "180"],
        ["walsh", WATER, "--distance", "0", "0.5", "1", "2"],
        ["characters", WATER, "--k", "X"],
        ["characters", GRAPHENE, "--k", "1/0", "0", "0"],
        ["orbital", WATER, "--level", "99"],
        ["orbital", WATER, "--plane", "0", "0", "1"],
        ["fat-bands", GRAPHENE, "--by", "Ti"],
        ["joined-bands", WATER],
    ],
)
def test_mistakes_exit_with_a_message(tmp_path, capsys, words):
    assert main([*words, "-o", str(tmp_path)]) == 2
    assert "error" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
