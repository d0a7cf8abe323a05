"""`read_yaehmop`: a YAeHMOP input as Atoms with their calculator."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.basis.basis import Basis
from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.errors import StructureError, warn
from ase_ehtb.io.structure import read_with_keywords
from ase_ehtb.io.yaehmop.kpoints import WeightedPoints
from ase_ehtb.io.yaehmop.reader import KEYWORDS
from ase_ehtb.kspace.symmetry import find_symmetry
from ase_ehtb.kspace.weighted import unfold
from ase_ehtb.structure.sites import site_types


def read_yaehmop(path: str | os.PathLike[str], block: int | None = None, **keywords: Any) -> Atoms:
    """Return the Atoms of a YAeHMOP input, with the `EHTB` that it describes attached.

    The cell is the file's, without dummy atoms and the ends of lattice vectors. One warning names
    the sections that are not acted on, each with the command that does its job.

    Parameters
    ----------
    block : the step of a Walsh input, from 0
    **keywords : those of `EHTB`, which override the file

    Raises
    ------
    StructureError : with the line of a broken file
    """
    atoms = read_with_keywords(path, block=block)
    if KEYWORDS not in atoms.info:
        raise StructureError(
            f"{os.fspath(path)} is no YAeHMOP input, as it has no Geometry section. Use "
            "read_structure for it."
        )
    atoms.calc = EHTB(**take_keywords(atoms, keywords))
    return atoms


def take_keywords(atoms: Atoms, given: Mapping[str, Any]) -> dict[str, Any]:
    """Remove the keywords that a file stated from `atoms`, and return them under those given."""
    stated = atoms.info.pop(KEYWORDS, {})
    chosen = {name: v for name, v in given.items() if v is not None or name not in stated}
    if "basis" in stated and "basis" in chosen:
        warn("The basis that was asked for replaces the file's Parameters. Its charge is kept.")
    if isinstance(wedge := stated.get("kpts"), WeightedPoints) and "kpts" not in chosen:
        stated = stated | {"kpts": _unfolded(wedge, atoms, stated.get("basis"))}
    return stated | chosen


def _unfolded(wedge: WeightedPoints, atoms: Atoms, basis: Basis | None) -> Any:
    """Return the value of `kpts` that a wedge's points stand for."""
    symmetry = find_symmetry(atoms, site_types(atoms, basis.variants if basis else ()), True)
    kpts = unfold(wedge.points, wedge.weights, symmetry, atoms.pbc)
    if kpts is None:
        warn("The file's k-points have weights in no simple ratio, so the default mesh is used.")
    elif isinstance(kpts, np.ndarray):
        warn(
            "The file's k-points are no mesh. They give the energy, charges and curves, but the "
            "gap and the Fermi level come from the default mesh. For one mesh throughout, give "
            "kpts= (--kpts)."
        )
    return kpts
