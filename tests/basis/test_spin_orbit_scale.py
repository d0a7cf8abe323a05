"""The shipped ξ against measured splittings of the valence band's top."""

import pytest
from ase.build import bulk, mx2
from systems import attach

from ase_ehtb import Basis
from ase_ehtb.basis.free_atoms import spin_orbit
from ase_ehtb.basis.interactions import spin_orbit_values

pytestmark = pytest.mark.filterwarnings("ignore::ase_ehtb.EHTBWarning")

# Lattice constant in Å and splitting in eV. Only the first three set the scale.
CUBIC = {
    "Si": (5.431, 0.044),
    "GaAs": (5.653, 0.34),
    "CdTe": (6.48, 0.95),
    "Ge": (5.658, 0.29),
    "InP": (5.869, 0.11),
    "InAs": (6.058, 0.39),
    "InSb": (6.479, 0.81),
    "GaSb": (6.096, 0.76),
    "ZnSe": (5.668, 0.42),
    "ZnTe": (6.10, 0.95),
}
LAYERS = {"MoS2": (3.16, 3.17, 0.15), "WSe2": (3.28, 3.34, 0.46)}


def splitting(formula, basis):
    """Return the computed splitting and the measured one."""
    if formula in LAYERS:
        a, thickness, measured = LAYERS[formula]
        model = attach(mx2(formula, a=a, thickness=thickness), basis=basis, soc=True).model
        levels = model.eigenvalues([[1 / 3, 1 / 3, 0]])[0][: round(model.electrons)]
        return levels[-1] - levels[-2], measured
    a, measured = CUBIC[formula]
    atoms = bulk(formula, "diamond" if len(formula) == 2 else "zincblende", a=a)
    model = attach(atoms, basis=basis, soc=True).model
    levels = model.eigenvalues([[0, 0, 0]])[0][: round(model.electrons)]
    return levels[-1] - levels[-6], measured  # also if the s level has sunk between them


@pytest.mark.parametrize("basis", ["bands-1", "classic", "classic-2"])
@pytest.mark.parametrize("formula", [*CUBIC, *LAYERS])
def test_valence_splittings(formula, basis):
    computed, measured = splitting(formula, basis)
    assert computed == pytest.approx(measured, rel=0.25 if formula in LAYERS else 0.12)


def test_ions_and_a_table_s_own_values_are_not_scaled():
    basis = Basis.load("bands-1").replace("Te", "p", soc_eV=0.5)
    values = spin_orbit_values(basis, ["Pb", "I", "Te"], True)
    expected = [spin_orbit("Pb", 6, 1), spin_orbit("I", 5, 1), 0.5]
    assert [values[symbol][1] for symbol in ("Pb", "I", "Te")] == expected
