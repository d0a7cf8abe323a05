"""Small molecules, written in the formats that other programs save."""

import warnings

import numpy as np
from ase import Atoms
from ase.build import molecule

from ase_ehtb import EHTBWarning, read_structure

HYDROXIDE = Atoms("OH", [(0, 0, 0), (0.3, 0.4, 0.83)])
METHYL = molecule("CH3")


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_structure(folder / name, **options)


def read_quietly(folder, name, content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", EHTBWarning)
        return read(folder, name, content, **options)


def totals(atoms):
    """Return the formula, the charge and the moment."""
    sums = atoms.get_initial_charges().sum(), atoms.get_initial_magnetic_moments().sum()
    return atoms.get_chemical_formula(), *np.round(sums, 9).tolist()


def rows(atoms, names=None):
    names = names or atoms.symbols
    return "".join(f"{s} {x:.5f} {y:.5f} {z:.5f}\n" for s, (x, y, z) in zip(names, atoms.positions))


def v2000(atoms, bonds, extra="", codes=(), valences=(), dimension="3D"):
    """`bonds` are (first, second, type); `codes` and `valences` are by atom. All count from 1."""
    lines = ["title", f"  program 0101260000{dimension}", ""]
    lines.append(f"{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000")
    for n, (symbol, place) in enumerate(zip(atoms.symbols, atoms.positions), start=1):
        marks = f" 0{dict(codes).get(n, 0):3}  0  0  0{dict(valences).get(n, 0):3}"
        lines.append("".join(f"{x:10.4f}" for x in place) + f" {symbol:3}{marks}")
    lines += ["".join(f"{n:3}" for n in bond) + "  0" for bond in bonds]
    return "\n".join(lines) + f"\n{extra}M  END\n"


def pdb(atoms, names=None, ends=None, residue="UNL"):
    """`names` fill columns 13–16, and `ends` columns 77–80."""
    names = names or [f"{symbol:>2}" for symbol in atoms.symbols]
    ends = [f"{symbol:>2}" for symbol in atoms.symbols] if ends is None else ends
    return "".join(
        f"HETATM{n + 1:5} {names[n]:4} {residue:3} A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00"
        + f"{'':10}{ends[n] if ends else ''}".rstrip()
        + "\n"
        for n, (x, y, z) in enumerate(atoms.positions)
    )
