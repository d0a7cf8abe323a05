"""Damaged files give a result or an `EHTBError`, never another exception."""

import gzip
import itertools
import random
import re
from pathlib import Path

import numpy as np
import pytest

from ase_ehtb.basis.basis import Basis
from ase_ehtb.errors import EHTBError
from ase_ehtb.io.structure import read_structure

pytestmark = [
    pytest.mark.filterwarnings("ignore::ase_ehtb.errors.EHTBWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

EXAMPLES = Path(__file__).parents[2] / "examples" / "structures"
DETAILED = b"""data_global
_publ_section_title
;
Text, with a loop_ inside.
;
data_brucite
_chemical_formula_sum '(Mg.9 Fe.1) (O H)2'
_cell_formula_units_Z 1
_cell_length_a 3.15(1)
_cell_length_b 3.15(1)
_cell_length_c 4.77
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 120
_cell_volume 40.99
_exptl_crystal_density_diffrn 2.49
_symmetry_space_group_name_Hall '-P 3'
_symmetry_space_group_name_H-M 'P -3'
loop_
_symmetry_equiv_pos_as_xyz
x,y,z
'-y, x-y, z'
-x+y,-x,z
-x,-y,-z
y,-x+y,-z+1/1
x-y,x,-z+0.0
loop_
_atom_site_label
_atom_site_symmetry_multiplicity
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
_atom_site_disorder_assembly
_atom_site_disorder_group
Mg1 1 0 0 0 0.9 A 1
Fe1 1 0 0 0 0.1 A 2
O-H1 2 1/3 2/3 0.2203(4) 1 . .
H1 2 0.333 0.667 0.413 1 . .
"""
PARAMETERS = b"""# k_constant = 1.75
# weighted = true
element,valence_electrons,n,l,hii_eV,zeta1,c1,zeta2,c2
O,6,2,s,-32.3,2.275,1.0,,
O,6,2,p,-14.8,2.275,1.0,,
Ti,4,4,s,-8.97,1.075,1.0,,
Ti,4,3,d,-10.81,4.55,0.4206,1.4,0.7839
"""
STRUCTURES = {"brucite.cif": DETAILED} | {
    name: (EXAMPLES / name).read_bytes()
    for name in ("rutile.cif", "silicon.cif", "mos2.cif", "POSCAR", "water.xyz")
}
WORDS = [
    *b"0 -1 1 2 0.5 1e-9 1e8 1e308 1e999 nan inf 99999999999 1/0 179.999".split(),
    *b"? . ' \" ; # ( ) ,".split(),
    *b"loop_ data_ save_ stop_ _ X Fe Og x,y x+1/7,y,z x+y,y,z \x00 \xff \xc2\xb2".split(),
    b"",
    b"\n",
    b"9" * 5000,
]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, lines = rng.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
        kind, line = rng.randrange(8), rng.randrange(len(lines))
        if kind == 0:
            data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
        elif kind == 1:
            data = data[:at] + rng.choice(WORDS) + data[at + rng.randrange(3) :]
        elif kind == 2:
            data = b"".join(lines[:line] + lines[line + 1 :])
        elif kind == 3:
            data = b"".join([*lines[:line], rng.choice(lines), *lines[line:]])
        elif words := list(re.finditer(rb"[^\s,]+" if kind < 6 else rb"-?[\d.]+", data)):
            word = rng.choice(words)
            data = data[: word.start()] + rng.choice(WORDS) + data[word.end() :]
    return data


def damaged(data, count, seed=0):
    """Yield mutations, then truncations of the text and of its other encodings."""
    rng = random.Random(seed)
    yield from (mutated(data, rng) for _ in range(count))
    yield from (data[:size] for size in range(0, len(data), 3))
    for whole in (gzip.compress(data, mtime=0), data.decode().encode("utf-16")):
        yield from (whole[:size] for size in rng.sample(range(len(whole)), 10))


def outcomes(path, contents, read):
    """Count the results and the refusals; any other exception shows the file that caused it."""
    results = refusals = 0
    for content in contents:
        path.write_bytes(content)
        try:
            read(path)
            results += 1
        except EHTBError as error:
            assert path.name in str(error), content
            refusals += 1
        except Exception as error:
            error.add_note(repr(content[:3000]))
            raise
    return results, refusals


def read_leniently(path):
    atoms = read_structure(path, disorder="majority", missing_atoms="ignore")
    assert len(atoms) and np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell).all()


@pytest.mark.parametrize("name", STRUCTURES)
def test_structures(tmp_path, name):
    results, refusals = outcomes(tmp_path / name, damaged(STRUCTURES[name], 250), read_leniently)
    assert results > 10 and refusals > 100


@pytest.mark.parametrize("disorder", ["refuse", "average", "supercell"])
def test_repairs(tmp_path, disorder):
    def read(path):
        atoms = read_structure(path, disorder=disorder, missing_atoms="add-hydrogen")
        assert len(atoms) and np.isfinite(atoms.positions).all()

    bare = DETAILED.replace(b"H1 2 0.333 0.667 0.413 1 . .\n", b"")
    contents = itertools.islice(damaged(bare, 40), 40)
    results, refusals = outcomes(tmp_path / "brucite.cif", contents, read)
    assert refusals > 10 and (results > 3 or disorder == "refuse")


def load_parameters(path):
    basis = Basis.load(path)
    for symbol in ("O", "Ti"):
        for shell in basis[symbol].shells if symbol in basis else ():
            assert np.isfinite([shell.hii, *shell.exponents, *shell.coefficients]).all()


def test_parameters(tmp_path):
    results, refusals = outcomes(tmp_path / "own.csv", damaged(PARAMETERS, 1000), load_parameters)
    assert results > 10 and refusals > 100


def test_a_truncated_cif_never_loses_an_element_unnoticed(tmp_path):
    whole, path, formulas = STRUCTURES["rutile.cif"], tmp_path / "cut.cif", set()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        try:
            formulas.add(read_structure(path).get_chemical_formula())
        except EHTBError:
            formulas.add("refused")
    assert formulas == {"O4Ti2", "refused"}
