"""Two sites of one element with different parameters, chosen by tag."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces
from ase.db import connect
from systems import attach, centred

from ase_ehtb import Basis, ParameterError, coop, fat_bands, run_batch
from ase_ehtb.workflows.summary import describe, summarise


def tagged(tags, **keywords):
    atoms = bulk("Si", **keywords)
    atoms.set_tags(tags)
    return atoms


@pytest.mark.filterwarnings("ignore:.*(fitted|repulsion)")
@pytest.mark.parametrize("name", ["classic", "bands-1"])
def test_a_variant_is_as_another_element_would_be(name):
    basis = Basis.load(name)
    variant = replace(basis, elements={"Si": basis["Si"], "Si1": basis["Ge"]})
    alloy, atoms = bulk("SiGe", "zincblende", a=5.43), tagged([0, 1])
    expected, calc = (
        attach(a, basis=b, kpts=centred(3, 3, 3)) for a, b in ((alloy, basis), (atoms, variant))
    )
    assert calc.get_charges() == pytest.approx(expected.get_charges(), abs=1e-9)
    assert abs(calc.get_charges()[0]) > 0.01
    k = (0.1, 0.2, 0.3)
    assert calc.model.eigenvalues(k) == pytest.approx(expected.model.eigenvalues(k), abs=1e-8)
    atoms.positions[0] += 0.05
    numerical = calculate_numerical_forces(atoms, 1e-3, [0], [0])
    assert atoms.get_forces()[0, 0] == pytest.approx(numerical.item(), abs=1e-4)


def test_a_new_variant_is_a_copy_and_other_tags_count_for_nothing():
    classic = Basis.load("classic")
    basis = classic.replace("Si1", "3p", hii_eV=-10.0)
    assert basis["Si1"].shells[0] == classic["Si"].shells[0]
    assert basis["Si"] == classic["Si"]
    calc = attach(tagged([0, 2] * 4, cubic=True), basis=basis, kpts=(2, 2, 2))
    assert calc.get_charges() == pytest.approx(np.zeros(8), abs=1e-9)
    assert len(calc.get_band_structure(npoints=5).structure) == 2
    with pytest.raises(ParameterError, match="a tag from 1"):
        classic.replace("Si0", "p", hii_eV=-10.0)


def test_primitive_cells_bond_groups_and_the_cache_respect_variants():
    atoms, basis = (
        tagged([1] + [0] * 7, cubic=True),
        Basis.load("classic").replace("Si1", "p", hii_eV=-10.0),
    )
    calc = attach(atoms, basis=basis, kpts=(2, 2, 2))
    assert atoms.get_charges()[0] < -0.1
    assert len(calc.get_band_structure(npoints=5).structure) == 8
    assert len(coop(calc, npoints=5).bonds) == 2
    atoms.set_tags(0)
    assert atoms.get_charges()[0] == pytest.approx(0, abs=1e-9)


def test_variants_go_through_files_and_batches(tmp_path):
    basis = Basis.load("classic").replace("Si1", "p", hii_eV=-10.0)
    basis.write(tmp_path / "own.csv")
    assert (
        Basis.load(tmp_path / "own.csv")["Si1"] == Basis.load(basis.todict())["Si1"] == basis["Si1"]
    )
    tagged([0, 1] * 4, cubic=True).write(tmp_path / "si.extxyz")
    run_batch(
        tmp_path / "si.extxyz", tmp_path / "out.db", basis=tmp_path / "own.csv", kpts=(2, 2, 2)
    )
    row = connect(tmp_path / "out.db").get(1)
    assert row.tags.tolist() == [0, 1]
    assert row.charges[1] < -0.1


def test_the_summary_and_fat_bands_tell_variants_apart():
    basis = Basis.load("classic").replace("Si1", "3p", hii_eV=-10.0)
    calc = attach(tagged([0, 1]), basis=basis, kpts=centred(2, 2, 2))
    lines = dict(describe(summarise(calc)))
    assert "F-43m" in lines["Structure"]
    assert ", Si1 -" in lines["Charges"]
    shares = fat_bands(calc, ["Si1 p", "1 p"], npoints=5, joined=False).weights
    assert shares["Si1 p"] == pytest.approx(shares["1 p"])
