"""One pass for levels and populations, and meshes that are only as fine as they need to be."""

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from ase.build import bulk

from ase_ehtb import EHTB
from ase_ehtb.kspace.mesh import Mesh
from ase_ehtb.solve import sampling, shares
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.solve.mulliken import shell_populations

pytestmark = pytest.mark.filterwarnings("ignore:The partly filled")


def alloy():
    atoms = bulk("Ti").repeat((1, 1, 2))
    atoms.symbols = "TiNiAlNi"
    atoms.positions[1, 2] += 0.1
    return atoms


def solved(atoms, by, **keywords):
    calculation = calculation_of(EHTB(atoms=atoms.copy(), **keywords))
    if by:
        calculation.expect_shares(by)
    assert (calculation.states.shares is not None) == bool(by)
    return calculation


@pytest.mark.parametrize("keywords", [{}, {"symmetry": False}, {"soc": True}, {"smearing": 0}])
def test_one_pass_gives_what_separate_ones_do(keywords):
    keywords = keywords | {"kpts": {"size": (3, 3, 2), "gamma": True}}
    separate, *joint = (solved(alloy(), by, **keywords) for by in (None, "atom", "orbital"))
    for own in joint:
        assert own.energy == pytest.approx(separate.energy, abs=1e-9)
        assert own.charges == pytest.approx(separate.charges, abs=1e-9)


@pytest.mark.parametrize(("room", "tolerance"), [(1e9, 1e-9), (60e3, 1e-5), (0, 1e-9)])
def test_densities_from_kept_shares(monkeypatch, room, tolerance):
    monkeypatch.setattr(shares, "_ORBITAL_BYTES", room)  # double precision, single, and none
    calcs = [EHTB(atoms=alloy(), kpts={"size": (3, 3, 2), "gamma": True}) for _ in range(2)]
    calculation_of(calcs[0]).expect_shares("orbital")
    kept, fresh = (
        [
            curve
            for site in calc.get_dos().pdos.values()
            for own in site.values()
            for curve in own.values()
        ]
        for calc in calcs
    )
    assert np.array(kept) == pytest.approx(np.array(fresh), abs=tolerance)
    assert (calculation_of(calcs[0]).states.shares.orbitals is None) == (room == 0)


@pytest.mark.parametrize("by", ["atom", "orbital"])
@pytest.mark.parametrize("smearing", [0, 0.01, 3.0])
@pytest.mark.parametrize("charge", [9, 0, -25])  # few electrons, and few holes
@pytest.mark.parametrize("centred", [True, False])
def test_a_poor_sample_of_the_points_costs_only_time(by, smearing, charge, centred, monkeypatch):
    monkeypatch.setattr(shares, "_PROBES", 1)
    monkeypatch.setattr(shares, "_SPARE_BANDS", 0)
    atoms = alloy()
    if centred:
        atoms.set_scaled_positions([(0, 0, 0), (0.3, 0.6, 0.24), (0, 0, 0.5), (0.7, 0.4, 0.76)])
    own = solved(atoms, by, kpts=(5, 4, 3), symmetry=False, smearing=smearing, charge=charge)
    assert (own.model._inversion is not None) == centred
    populations = 0
    for k, electrons in zip(own.states.kset.points, own.states.electrons[0]):
        h, s = own.model.matrices(k)
        vectors = scipy.linalg.eigh(h, s)[1]
        populations += (vectors.conj() * (s @ vectors)).real @ electrons
    expected = np.bincount(own.model.orbitals.atoms, populations)
    assert own.populations[0] == pytest.approx(expected, abs=1e-9)
    averaged = shell_populations(own.states)[0]
    assert np.bincount(own.model.orbitals.atoms, averaged) == pytest.approx(expected, abs=1e-9)


def chains():
    """A metal along c, whose chains are too far apart to feel each other."""
    return Atoms("H3", [(0, 0, 0), (0, 0, 1.1), (0, 0, 2.3)], cell=(12, 12, 3.6), pbc=True)


@pytest.mark.parametrize("symmetry", [True, False])
def test_only_the_axis_that_disperses_is_refined(symmetry):
    own = solved(chains(), "atom", kpts={"size": (2, 2, 6), "gamma": True}, symmetry=symmetry)
    assert sampling.needed_mesh(own.states, Mesh((6, 6, 20)), own.symmetry) == Mesh((2, 2, 20))


def test_the_mesh_chosen_is_converged_whatever_is_asked_first(monkeypatch):
    monkeypatch.setattr(sampling, "_SMALL", 0)
    monkeypatch.setattr(sampling, "_CHEAP", 0)
    first, second = (calculation_of(EHTB(atoms=chains())) for _ in range(2))
    dense = first.default_mesh(metal=True)
    fine = solved(chains(), None, kpts={"size": dense.size, "gamma": True})
    assert first.energy == pytest.approx(fine.energy, abs=0.01)
    assert second.charges == pytest.approx(fine.charges, abs=0.01)
    assert first.states.kset.mesh == second.states.kset.mesh
    assert len(first.states.kset.mesh) < len(dense) / 2
    assert first.fermi_level == pytest.approx(fine.fermi_level, abs=0.05)


@pytest.mark.parametrize("symmetry", [True, False])
def test_a_density_beside_a_singularity_refines_the_axis_that_disperses(monkeypatch, symmetry):
    monkeypatch.setattr(sampling, "_CHARGE", np.inf)
    monkeypatch.setattr(sampling, "_FERMI_LEVEL", np.inf)

    def needed(points, charge):
        kpts = {"size": (2, 2, points), "gamma": True}
        own = solved(chains(), "atom", kpts=kpts, charge=charge, symmetry=symmetry)
        return sampling.needed_mesh(own.states, Mesh((6, 6, 60)), own.symmetry).size

    assert needed(20, 0) == (2, 2, 20)
    assert needed(8, 0.8) == (2, 2, 60)  # E_F lies just above the band's bottom
