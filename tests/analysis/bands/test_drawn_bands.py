"""A dear path gets fewer points, but only where the figure cannot tell."""

import numpy as np
import pytest
from ase.build import bulk

from ase_ehtb import EHTB
from ase_ehtb.analysis.bands import structure
from ase_ehtb.analysis.bands.structure import BandRoute, drawn_bands, line_bands
from ase_ehtb.solve.calculation import calculation_of


def levels(bands):
    return next(iter(bands.bands.values()))


@pytest.fixture(scope="module")
def salt():
    calculation = calculation_of(EHTB(atoms=bulk("NaCl", "rocksalt", a=5.64)))
    route = BandRoute.choose(calculation, None, True)
    return calculation, route, line_bands(calculation, route, False)


def test_a_cheap_path_keeps_every_point(salt):
    calculation, route, whole = salt
    drawn = drawn_bands(calculation, route, False, lambda _: (-20, 20))
    assert (levels(drawn) == levels(whole)).all()


def test_fewer_points_give_the_same_lines(salt, monkeypatch):
    monkeypatch.setattr(structure, "_CHEAP_PATH", 0)
    calculation, route, whole = salt
    top = calculation.edges.vbm - calculation.fermi_level
    wide, narrow = (
        drawn_bands(calculation, route, True, lambda _, w=window: w)
        for window in ((top - 15, top + 5), (top - 0.3, top + 0.01))
    )
    assert len(wide.kpoints) < len(whole.kpoints) / 3 and len(wide.kpoints) < len(narrow.kpoints)
    for drawn, height in ((wide, 20), (narrow, 0.31)):
        assert [b["name"] for b in drawn.branches] == [b["name"] for b in whole.branches]
        exact = route.model.eigenvalues([k.frac_coords for k in drawn.kpoints])
        assert pytest.approx(exact, abs=1e-9) == levels(drawn).T
        (shares,) = drawn.projections.values()
        assert shares.sum(axis=(2, 3)) == pytest.approx(np.ones(exact.T.shape))
        for own, full in zip(drawn.branches, whole.branches):
            few, all_ = (slice(b["start_index"], b["end_index"] + 1) for b in (own, full))
            line = np.interp(whole.distance[all_], drawn.distance[few], levels(drawn)[3, few])
            shown = line > calculation.edges.vbm - 0.97 * height
            assert line[shown] == pytest.approx(levels(whole)[3, all_][shown], abs=0.004 * height)
