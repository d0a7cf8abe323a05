"""Points in the file's cell and in the conventional one."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from matplotlib.figure import Figure
from systems import turned

from ase_ehtb.cli.main import main
from ase_ehtb.workflows.frames import Frames, other_frames
from ase_ehtb.workflows.setup import attach


def frames_of(atoms):
    return Frames.of(attach(atoms, {}), atoms)


@pytest.mark.parametrize("cubic", [False, True])
def test_the_points_of_the_fcc_zone(cubic):
    frames = frames_of(turned(bulk("Si", cubic=cubic)))
    cube = frames.file if cubic else frames.conventional
    assert np.linalg.norm(cube @ frames.atoms.cell, axis=1) == pytest.approx([5.43] * 3)
    for point in (1, 0, 0), (0.5, 0.5, 0.5), (0.85, 0, 0):
        k = np.linalg.solve(cube, point) + np.array([1, 0, -1])
        keys = frames.keys("k", k)
        assert np.sort(np.abs(keys["k_file" if cubic else "k_conventional"])) == pytest.approx(
            np.sort(point)
        )
        assert keys["k_conventional"] is None if cubic else keys["k_file"] == k.tolist()


def test_a_layer_and_a_molecule():
    layer = Atoms("H", cell=[2, 3, 0], pbc=(1, 1, 0)).repeat((2, 1, 1))
    frames = frames_of(layer)
    k = np.linalg.solve(frames.file, (0.6, 0.1, 0))
    assert frames.keys("k", k) == {"k_file": pytest.approx([0.6, 0.1, 0]), "k_conventional": None}
    assert frames_of(Atoms("H")).keys("k", None) == {"k_file": None, "k_conventional": None}


def test_only_a_cell_that_reads_differently_is_printed():
    data = {
        "q": [0.37, -0.36, 0.01],
        "q_file": [0.37, -0.36, 0.01],
        "q_conventional": [0.01, 0.73, 0],
    }
    assert other_frames(data, "q") == [
        ("  in the conventional cell", "(0.01, 0.73, 0), about 0.73 b*")
    ]


def test_nesting_in_a_doubled_chain(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: path.write_text(""))
    Atoms("H", cell=[0, 1.5, 0], pbc=(0, 1, 0)).repeat((1, 2, 1)).write(tmp_path / "h.xyz")
    assert main(["nesting", str(tmp_path / "h.xyz"), "--charge", "0.6", "-o", str(tmp_path)]) == 0
    best = json.loads((tmp_path / "nesting.json").read_text())["vectors"][0]
    assert best["q"] == pytest.approx(
        [0, 0.35, 0], abs=0.003
    )  # 2k_F, fabout 0.7 electrons per atom
    assert best["q_file"] == pytest.approx([0, 0.7, 0], abs=0.006)
    assert "about 0.70 b*" in capsys.readouterr().out
