"""Default windows show the bands that matter, and nothing in them misleads."""

import itertools
import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from matplotlib.figure import Figure
from molecular import benzene, stack
from systems import STRUCTURES, attach

from ase_ehtb import plot_bands, plot_dos, plot_levels, read_structure
from ase_ehtb.cli.main import main
from ase_ehtb.plot.style import new_figure
from ase_ehtb.plot.windows import band_window


def bands(*sets):
    """Return one spin's bands, from sets (bottom, top, count) of bands that overlap."""
    rise = np.linspace(0, 1, 11)
    starts = [(np.linspace(a, b, n + 2), n) for a, b, n in sets]
    return np.array([[e[i] + (e[i + 2] - e[i]) * rise for e, n in starts for i in range(n)]])


@pytest.mark.parametrize(
    ("sets", "expected"),
    [
        ([(-22, -17, 30), (-6, -4.6, 90), (-0.3, 1.1, 30), (2.4, 30, 60)], (-0.3, 1.1)),  # bronze
        ([(-22, -18, 4), (-4.7, -2.3, 12), (2.3, 5.1, 6), (9, 60, 12)], (-4.7, 5.1)),  # an oxide
        ([(-19, -3, 60), (-1.1, -0.9, 2), (0.9, 1.2, 2), (2.3, 2.6, 4), (6, 40, 60)], (-3.9, 2.6)),
        ([(-20, -2, 4), (2, 120, 4)], (-20, 7)),  # few bands, as in silicon
        ([(-9, -1, 12)], (-7, 0)),  # no empty band
        ([(-9, -3.3, 168), (-0.02, 0.09, 84), (4, 30, 100)], (-4.8, 5.5)),  # a flat f shell
        ([(-4.5, -3.3, 9), (-0.2, -0.1, 7), (0.1, 0.2, 7), (14, 30, 9)], (-4.5, 0.2)),  # split
    ],
)
def test_the_window_follows_the_bands_at_the_fermi_level(sets, expected):
    low, high = band_window(bands(*sets), None, None)
    assert low < expected[0] and high > expected[1]
    assert high - low < 1.12 * (expected[1] - expected[0])


def test_one_limit_may_lie_beyond_the_default_window():
    levels = bands((-6, -4.6, 90), (-0.3, 1.1, 30), (2.4, 30, 60))
    assert band_window(levels, 2, None)[1] > 5 and band_window(levels, None, -3)[0] < -6


def test_a_molecular_crystal_is_seen_from_near():
    calc = attach(stack(3.9, benzene()))
    low, high = plot_bands(calc.get_band_structure(), new_figure().subplots()).get_ylim()
    edges = calc.get_band_edges()
    assert edges.gap + 1 < high - low < 12


def ferrocene():
    angles, atoms = np.arange(5) * 2 * np.pi / 5, Atoms("Fe")
    for side, (symbol, r) in itertools.product((1, -1), (("C", 1.217), ("H", 2.3))):
        ring = np.column_stack([r * np.cos(angles), r * np.sin(angles), np.full(5, 1.66)])
        atoms += Atoms(symbol * 5, side * ring)
    return atoms


@pytest.mark.parametrize("emin", [None, -32])
@pytest.mark.parametrize(
    ("atoms", "keywords"),
    [(ferrocene(), {}), (ferrocene(), {"magmom": 2}), (molecule("C6H6"), {"charge": 1})],
)
def test_arrows_do_not_collide(atoms, keywords, emin):
    figure = new_figure(3.5, 4.5)
    ax = plot_levels(attach(atoms, **keywords), figure.subplots(), emin=emin)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert emin or len(boxes) > 14
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_range_that_was_not_computed_is_hatched():
    calc = attach(bulk("Al"), kpts=(4, 4, 4))
    level = calc.get_fermi_level()
    dos = calc.get_dos(emin=level - 2, emax=level + 2)
    for reach, count in (1.9, 0), (5, 2):
        ax = plot_dos(dos, new_figure().subplots(), emin=-reach, emax=reach)
        assert [text.get_text() for text in ax.texts] == ["not computed"] * count


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda own, path, **_: (figures.append(own), path.write_text(""))
    )

    def run(atoms, *flags):
        atoms.write(tmp_path / "in.xyz")
        assert main(["run", str(tmp_path / "in.xyz"), "-o", str(tmp_path), *flags]) == 0
        return figures[-1], capsys.readouterr().out

    return run


@pytest.mark.parametrize("atoms", [bulk("C"), read_structure(STRUCTURES / "water.xyz")])
def test_the_dos_of_a_run_fills_its_window(atoms, run):
    panel = run(atoms, *["--kpts", "3", "3", "3"] * atoms.pbc.all().item())[0].axes[1]
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() >= panel.get_ylim()[1] - 1e-6


def test_a_flat_band_is_called_flat(run, tmp_path):
    assert "the band is flat" in run(stack(6.5, molecule("H2")))[1]
    edge = json.loads((tmp_path / "summary.json").read_text())["masses"]["valence"][0]
    assert (edge["masses"], edge["flat"]) == ([None], [True])
    assert "flat" not in run(stack(3.0, molecule("H2")))[1].split("Results")[0]
