"""Figures say what they need, and show what they are for."""

import itertools

import pytest
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc111, molecule

import ase_ehtb
from ase_ehtb import EHTB, ParameterError, fragment_orbitals, plot_fragments, plot_levels
from ase_ehtb.plot.style import new_figure


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("plot_bands", "get_band_structure"),
        ("plot_characters", "characters"),
        ("plot_distortion", "distortion_scan"),
        ("plot_dos", "get_dos"),
        ("plot_fat_bands", "fat_bands"),
        ("plot_fit", "fit_basis"),
        ("plot_frontier_levels", "frontier_levels"),
        ("plot_joined_bands", "joined_bands"),
        ("plot_orbital", "orbital"),
        ("plot_spin_states", "spin_states"),
        ("plot_walsh", "walsh"),
    ],
)
def test_a_calculator_in_place_of_its_result(name, source):
    with pytest.raises(ParameterError, match=f"result of {source}, not EHTB"):
        getattr(ase_ehtb, name)(EHTB())


def test_atoms_without_a_calculator():
    with pytest.raises(ParameterError, match="Atoms without one"):
        plot_levels(molecule("NH3"))


def test_integrated_is_no_switch():
    atoms = bulk("Na")
    atoms.calc = EHTB(kpts=(2, 2, 2))
    with pytest.raises(ParameterError, match="get_integrated_dos"):
        ase_ehtb.plot_dos(atoms.calc.get_dos(), integrated=True)


def test_close_frontier_levels_keep_their_labels_apart():
    atoms = molecule("O2")
    atoms.calc = EHTB(magmom=2, stoner={"O": 1.5})
    figure = new_figure(3.5, 4.5)
    ax = plot_levels(atoms.calc, figure.subplots())
    figure.draw_without_rendering()
    homo, lumo = (text.get_window_extent() for text in ax.texts if "MO" in text.get_text())
    assert homo.y1 <= lumo.y0
    assert lumo.y1 <= ax.get_window_extent().y1


def test_an_adsorbate_s_bonding_level_is_in_its_diagram():
    slab = fcc111("Pt", (1, 1, 3), vacuum=7)
    add_adsorbate(slab, "H", 1.0, "fcc")
    slab.calc = EHTB(kpts=(3, 3, 1))
    result = fragment_orbitals(slab.calc, [[0, 1, 2], [3]], k="G")
    bonding = result.composition[result.indices(1)[0], :15].argmax()
    assert plot_fragments(result, new_figure().subplots()).get_ylim()[0] < result.levels[bonding]


@pytest.mark.parametrize("width", [2.5, 4.6, 25])
def test_labels_of_a_path_keep_apart_in_axes_of_any_width(width):
    atoms = Atoms("He", cell=(14.7, 6.7, 35), pbc=True)  # a layered salt's cell
    atoms.calc = EHTB()
    figure = new_figure(width, 4)
    ax = ase_ehtb.plot_bands(atoms.calc.get_band_structure(), figure.subplots())
    figure.draw_without_rendering()
    rows = {}
    for label in ax.get_xticklabels():
        rows.setdefault(label.get_text().count("\n"), []).append(label.get_window_extent())
    assert (len(rows) == 1) == (width == 25)
    gaps = [b.x0 - a.x1 for row in rows.values() for a, b in itertools.pairwise(row)]
    assert min(gaps) > 3 / 72 * figure.dpi
