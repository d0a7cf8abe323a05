"""The free atoms' spin–orbit constants and Hubbard's U."""

import runpy

import pytest
from ase.units import Hartree
from systems import ROOT

from ase_ehtb import Basis, ParameterError
from ase_ehtb.basis import shipped
from ase_ehtb.basis.free_atoms import hubbard, spin_orbit


@pytest.mark.parametrize(
    ("symbol", "n", "l", "lower", "upper"),
    [  # Relativistic LDA levels in hartree, from certik/dftatom (MIT licence).
        ("B", 2, 1, -0.1366458805, -0.1365239132),
        ("Yb", 4, 3, -0.1516800608, -0.1031512649),
        ("W", 5, 2, -0.1897006354, -0.1627040729),
        ("Ir", 5, 2, -0.2996477567, -0.2543803049),
        ("Pb", 6, 1, -0.1766922079, -0.1218772663),
        ("Bi", 6, 1, -0.2281069907, -0.1564438509),
        ("U", 5, 3, -0.1467883850, -0.1160471651),
    ],
)
def test_xi_gives_the_splitting_of_another_dirac_solver(symbol, n, l, lower, upper):
    splitting = (upper - lower) * Hartree
    assert spin_orbit(symbol, n, l) * (l + 0.5) == pytest.approx(splitting, rel=0.04)


@pytest.mark.parametrize(
    ("symbol", "n", "lines"), [("Na", 3, (589.0, 589.59)), ("Cs", 6, (852.1, 894.3))]
)
def test_an_empty_shell_roughly_gives_the_d_lines(symbol, n, lines):
    splitting = 1239.84 * (1 / lines[0] - 1 / lines[1])
    assert 1 < 1.5 * spin_orbit(symbol, n, 1) / splitting < 1.45  # LDA binds them too tightly


def test_the_table_is_what_the_script_computes():
    script = runpy.run_path(str(ROOT / "examples/parameters/dirac_atom.py"))
    for (n, l), xi in script["spin_orbit"]("Si").items():
        assert spin_orbit("Si", n, l) == pytest.approx(xi, rel=0.01, abs=1e-5)


@pytest.mark.parametrize("name", shipped.names())
def test_every_shipped_shell_has_a_constant(name):
    for symbol, element in Basis.load(name).elements.items():
        for shell in element.shells:
            xi = spin_orbit(symbol, shell.n, shell.l)
            assert xi >= 0 if shell.l else xi == 0


def test_a_shell_without_a_constant_says_how_to_give_one():
    for shell in (("Cf", 5, 3), ("Si", 5, 1)):
        with pytest.raises(ParameterError, match="soc="):
            spin_orbit(*shell)


def test_hubbard_u_is_for_open_shells_alone():
    assert [hubbard(s) for s in ("Mn", "Ni", "Gd")] == [3.9, 6.2, 6.0]
    assert not any(hubbard(s) for s in ("O", "Sr", "Zn", "Ag", "La", "Lu", "Bi", "Og"))
    assert (hubbard("Ni", 2), hubbard("Ni", 0), hubbard("Gd", 3), hubbard("Gd", 2)) == (
        6.2,
        0,
        6,
        0,
    )
