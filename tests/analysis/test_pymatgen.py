"""pymatgen's own plotters and serialisers take our results."""

import json

import numpy as np
import pytest
from matplotlib import pyplot
from monty.json import MontyDecoder, MontyEncoder
from pymatgen.electronic_structure import plotter
from pymatgen.electronic_structure.core import OrbitalType, Spin
from systems import attach, system


@pytest.fixture(scope="module", params=["GaAs", "MoS2 layer"])
def calc(request):
    return attach(system(request.param), kpts=(6, 6, 6))


@pytest.fixture(scope="module")
def bands(calc):
    return calc.get_band_structure(npoints=30)


def test_bs_plotter(calc, bands):
    drawer = plotter.BSPlotter(bands)
    drawer.get_plot().figure.canvas.draw()
    assert drawer.bs_plot_data()["zero_energy"] == pytest.approx(
        calc.get_band_edges().vbm, abs=0.01
    )
    assert "$\\Gamma$" in drawer.get_ticks()["label"]


def test_bs_dos_plotter(calc, bands):
    left, right = plotter.BSDOSPlotter().get_plot(bands, calc.get_dos())
    left.figure.canvas.draw()
    assert {line.get_label() for line in right.lines} >= calc.atoms.symbols.species()


def test_projected_plotter(calc, bands):
    drawer, symbol = plotter.BSPlotterProjected(bands), calc.atoms.symbols[0]
    drawer.get_projected_plots_dots({symbol: ["s", "p"]})
    assert any(ax.lines for ax in pyplot.gcf().axes)
    shares = bands.get_projection_on_elements()[Spin.up]
    assert sum(shares[0][0].values()) == pytest.approx(1)


def test_dos_plotter(calc):
    dos, drawer = calc.get_dos(), plotter.DosPlotter()
    drawer.add_dos_dict(dos.get_element_dos())
    assert len(drawer.get_plot().get_legend().get_texts()) == 2
    assert dos.get_gap() == pytest.approx(calc.get_band_edges().gap, abs=1.0)


def test_f_shell_is_projected():
    calc = attach(system("UO2"), kpts=(3, 3, 3))
    shells = calc.get_dos().get_spd_dos()
    assert (
        np.interp(
            calc.get_fermi_level(),
            shells[OrbitalType.f].energies,
            shells[OrbitalType.f].get_densities(),
        )
        > 1
    )
    assert calc.get_band_structure(npoints=10).projections[Spin.up].shape[2] == 16


def round_trip(result):
    return json.loads(json.dumps(result, cls=MontyEncoder), cls=MontyDecoder)


def test_json_round_trip(calc, bands):
    for original in (bands, calc.get_band_structure(line_mode=False)):
        copy = round_trip(original)
        assert type(copy) is type(original)
        assert copy.get_band_gap() == original.get_band_gap()
        np.testing.assert_array_equal(copy.projections[Spin.up], original.projections[Spin.up])
    dos = calc.get_dos()
    copy = round_trip(dos)
    for element, curve in dos.get_element_dos().items():
        assert copy.get_element_dos()[element].get_densities() == pytest.approx(
            curve.get_densities()
        )


@pytest.mark.parametrize("name", ["H2O", "H chain", "PtH4 stack"])
def test_missing_cell_vectors_are_padded(name):
    calc = attach(system(name))
    structure = round_trip(calc.get_dos()).structure
    assert structure.cart_coords == pytest.approx(calc.atoms.positions)
    assert structure.volume > 100


def test_fermi_dos_needs_the_number_of_electrons():
    from pymatgen.electronic_structure.dos import FermiDos

    calc = attach(system("Si"), kpts=(4, 4, 4))
    dos = calc.get_dos(emax=200, npoints=6001)
    own, plain = FermiDos(dos, nelecs=calc.get_number_of_electrons()), FermiDos(dos)
    assert own.tdos.sum() == pytest.approx(dos.get_densities().sum(), rel=0.05)
    assert plain.tdos.sum() / own.tdos.sum() == pytest.approx(3.5)
