"""A nearly singular overlap matrix is named, where it spoils the levels that matter."""

import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from systems import attach

from ase_ehtb import Basis, EHTBWarning, frontier_levels


def diffuse(zeta):
    return Basis.load().replace("Al", "3s", zeta1=zeta).replace("Al", "3p", zeta1=zeta)


@pytest.mark.parametrize("keywords", [{}, {"soc": True}, {"spinpol": True, "stoner": {"Al": 0.1}}])
@pytest.mark.parametrize("zeta", [0.3, 0.7])
def test_exponents_that_are_too_small(zeta, keywords):
    calc = attach(bulk("Al"), basis=diffuse(zeta), kpts=(3, 3, 3), **keywords)
    with pytest.warns(EHTBWarning, match="nearly singular.*mostly on Al.*exponents"):
        calc.get_potential_energy()


@pytest.mark.parametrize("count", [1, 210])
def test_atoms_that_are_too_close_give_the_eigenvalue_of_their_pair(count):
    lengths = [0.15] + [0.74] * (count - 1)
    atoms = Atoms(f"H{2 * count}", [(9 * i, y, 0) for i, r in enumerate(lengths) for y in (0, r)])
    with pytest.warns(EHTBWarning) as caught:
        frontier_levels(attach(atoms, charge=2 - 2 * count), 1)
    (said,) = re.findall(r"nearly singular: it has the eigenvalue (\S+),", str([*map(str, caught)]))
    x = 1.3 * 0.15 / 0.529177
    assert float(said) == pytest.approx(1 - np.exp(-x) * (1 + x + x * x / 3), rel=0.2)


@pytest.mark.parametrize("atoms", [bulk("Al"), bulk("Na"), bulk("Ca"), bulk("C"), molecule("HF")])
def test_an_ordinary_run_does_not_look_at_the_overlaps(atoms, monkeypatch):
    looks = []
    monkeypatch.setattr(
        "ase_ehtb.solve.near_dependence._weakest_combination", lambda *args: looks.append(args)
    )
    assert attach(atoms).get_potential_energy() < 0 and not looks


def test_wide_bands_alone_are_no_cause(recwarn):
    calc = attach(molecule("H2"), k_constant=6)
    assert calc.get_band_edges().cbm > 50
    assert not any("singular" in str(warning.message) for warning in recwarn)
