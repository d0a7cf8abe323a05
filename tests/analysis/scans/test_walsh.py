"""Walsh diagrams."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from systems import attach, turned

from ase_ehtb import EHTB, EHTBError, Huckel, ParameterError, StructureError, characters, walsh
from ase_ehtb.structure.scans import scan


def water(angles):
    return scan(molecule("H2O"), (1, 0, 2), angles)


def rectangles(sides, skew=0.0):
    """H4 through the square, where its second and third levels change places."""
    return [
        Atoms("H4", [(0, 0, 0), (a, 0, 0), (a + skew, 2.4 - a, 0), (skew, 2.4 - a, 0)])
        for a in sides
    ]


def test_water():
    angles = np.linspace(90, 180, 10)
    diagram = walsh(water(angles), EHTB(), angles)
    assert diagram.first_labels == ["a1", "b2", "a1", "b1", "b2", "a1"]
    assert diagram.last_labels == ["σg+", "σu+", "πu", "πu", "σu+", "σg+"]
    _, b2, a1, b1 = diagram.energies.T[:4]
    assert b1 == pytest.approx(-14.8)  # oxygen's 2p, alone in its symmetry
    assert (np.diff(b2) < 0).all()
    assert (np.diff(a1) > 0).all()
    assert a1[-1] == pytest.approx(b1[-1])
    assert diagram.band_energy == pytest.approx((diagram.energies * diagram.occupations).sum(1))
    assert diagram.band_energy[3] == pytest.approx(attach(water([120])[0]).get_potential_energy())


def test_levels_pass_through_a_linear_image_in_any_orientation():
    images = [turned(a, seed) for seed, a in enumerate(water([140, 160, 180, 200, 220]))]
    energies = walsh(images, EHTB()).energies
    assert energies == pytest.approx(energies[::-1], abs=1e-6)
    energies = walsh(images[2:], EHTB()).energies
    assert np.ptp(energies, axis=0).min() < 1e-8


@pytest.mark.parametrize("count", [2, 5, 12])
def test_unlike_levels_cross_and_like_ones_do_not(count):
    sides = np.linspace(1.0, 1.4, count)
    crossing = walsh([turned(a, i) for i, a in enumerate(rectangles(sides))], EHTB())
    assert crossing.energies[-1] == pytest.approx(crossing.energies[0, [0, 2, 1, 3]])
    assert crossing.occupations[-1] == pytest.approx([2, 0, 2, 0])
    avoided = walsh(rectangles(sides, skew=0.02), EHTB())
    assert (np.diff(avoided.energies) > 0).all()


@pytest.mark.parametrize("count", [3, 10])
def test_twisted_ethene_swaps_pi_and_pi_star(count):
    images = scan(molecule("C2H4"), (2, 0, 1, 4), np.linspace(0, 180, count))
    images = [turned(a, seed) for seed, a in enumerate(images)]
    for image in images:
        image.positions = image.positions.round(4)
    diagram = walsh(images, EHTB())
    assert diagram.first_labels[5:7] == ["b3u", "b2g"]
    assert diagram.occupations[-1].round().tolist()[:7].count(0) == 1
    assert diagram.last_labels[np.argmin(diagram.occupations[-1, :7])] == "b2g"
    assert diagram.band_energy.argmax() in (count // 2, (count - 1) // 2)


def test_every_level_keeps_its_label_while_the_symmetry_lasts():
    images = [molecule("C6H6") for _ in range(4)]
    for image, factor in zip(images, np.linspace(0.9, 1.3, 4)):
        image.positions[6:] *= factor
    diagram = walsh([turned(a, seed) for seed, a in enumerate(images)], EHTB())
    assert diagram.first_labels == diagram.last_labels
    assert diagram.last_labels != characters(attach(images[-1])).labels


def test_a_chain_at_the_zone_boundary():
    shifts, images = np.linspace(-0.1, 0.1, 4), []
    for seed, shift in enumerate(shifts):
        atoms = Atoms("H2", [(0, 0, 0), (1.2 + shift, 0, 0)], cell=[2.4, 0, 0], pbc=[1, 0, 0])
        images.append(turned(atoms, seed))
        images[-1].positions[1] += seed * images[-1].cell[0]
    edge, centre = walsh(images, EHTB(), shifts, k="X"), walsh(images, EHTB(), shifts)
    assert edge.energies[-1] == pytest.approx(edge.energies[0, ::-1])
    assert edge.occupations[[0, -1]] == pytest.approx(np.array([[2, 0], [0, 2]]))
    assert centre.energies[-1] == pytest.approx(centre.energies[0])
    assert centre.band_energy == pytest.approx(edge.band_energy)


def test_spins_and_models():
    images = scan(molecule("O2"), (0, 1), [1.1, 1.2, 1.3])
    calc = EHTB(magmom=2, stoner={"O": 1.0})
    assert [walsh(images, calc, spin=s).occupations[0].sum().round(6) for s in (0, 1)] == [7, 5]
    images = scan(molecule("C2H4"), (0, 1), lengths := np.array([1.3, 1.4]))
    diagram = walsh([turned(a, i) for i, a in enumerate(images)], Huckel(beta=lambda d: -2 / d))
    assert diagram.energies[:, 0] == pytest.approx(-2 / lengths)


def test_nothing_of_the_users_is_changed():
    own = molecule("NH3")
    calc = attach(own)
    energy, model = own.get_potential_energy(), calc.model
    images = water([100, 120])
    images[0].calc = other = EHTB(charge=1)
    before = [image.copy() for image in images]
    walsh(images, calc)
    assert images == before
    assert (images[0].calc, images[1].calc) == (other, None)
    assert calc.model is model
    assert calc.get_potential_energy() == energy


def test_a_generator_may_reuse_one_object():
    def bend(atoms):
        for angle in (100, 140):
            atoms.set_angle(1, 0, 2, angle)
            yield atoms

    expected = walsh(water([100, 140]), EHTB()).energies
    assert walsh(bend(molecule("H2O")), EHTB()).energies == pytest.approx(expected)


def test_bad_input_is_refused():
    images = water([100, 120])
    for arguments in (
        (images[0], EHTB()),
        ([], EHTB()),
        ([images[0], images[1][::-1]], EHTB()),
        (images, EHTB(), [1]),
        (images, EHTB(), [1, np.nan]),
        (images, None),
        (images, EHTB),
    ):
        with pytest.raises(ParameterError):
            walsh(*arguments)
    with pytest.raises(StructureError, match=r"Image 1: .*coincide"):
        walsh(water([100, 0]), EHTB())
    with pytest.raises(EHTBError, match=r"ase\.Atoms"):
        walsh(["water.xyz"], EHTB())
