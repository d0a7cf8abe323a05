"""`read_yaehmop`: a YAeHMOP input as Atoms with their calculator."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.basis.basis import Basis
from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.errors import EHTBWarning, StructureError, warn
from ase_ehtb.io.structure import read_with_keywords
from ase_ehtb.io.yaehmop.kpoints import WeightedPoints
from ase_ehtb.io.yaehmop.reader import KEYWORDS, NOT_ACTED_ON
from ase_ehtb.kspace.symmetry import find_symmetry
from ase_ehtb.kspace.weighted import unfold
from ase_ehtb.structure.sites import site_types

ON_GAMMA = {"gamma": True}  # as `kpts`: the file's mesh or the default one, centred on Γ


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
    if centred := only_centres(chosen):
        del chosen["kpts"]
    if isinstance(wedge := stated.get("kpts"), WeightedPoints) and "kpts" not in chosen:
        stated = stated | {"kpts": _unfolded(wedge, atoms, stated.get("basis"), centred)}
    if centred and stated.get("kpts"):  # the default mesh is centred already
        stated = stated | {"kpts": stated["kpts"] | ON_GAMMA}
    return stated | chosen


def only_centres(keywords: Mapping[str, Any]) -> bool:
    """Tell whether `kpts` asks for a mesh that is centred on Γ, and leaves its size open."""
    return (
        isinstance(kpts := keywords.get("kpts"), dict)
        and [*kpts] == ["gamma"]
        and (kpts["gamma"] is True)
    )


def read_without_settings(read: Callable[[], Atoms]) -> Atoms:
    """Return what `read` gives, less a YAeHMOP input's settings, with one warning for them all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{NOT_ACTED_ON}", EHTBWarning)
        atoms = read()
    if atoms.info.pop(KEYWORDS, None) is not None:
        warn(
            "The settings of this YAeHMOP input are not used, only its structure and charge: the "
            "estimate has its own parameters and k-points. `ehtb run` uses the file's."
        )
    return atoms


def _unfolded(wedge: WeightedPoints, atoms: Atoms, basis: Basis | None, centred: bool) -> Any:
    """Return the value of `kpts` that a wedge's points stand for."""
    symmetry = find_symmetry(atoms, site_types(atoms, basis.variants if basis else ()), True)
    kpts = unfold(wedge.points, wedge.weights, symmetry, atoms.pbc)
    if centred and not isinstance(kpts, dict):
        warn("The file's k-points are no mesh to centre on Γ, so the default mesh is used.")
        return None
    if kpts is None:
        warn("The file's k-points have weights in no simple ratio, so the default mesh is used.")
    elif isinstance(kpts, np.ndarray):
        warn(
            "The file's k-points are no mesh. They give the energy, charges and curves, but the "
            "gap and the Fermi level come from the default mesh. For one mesh throughout, give "
            "kpts= (--kpts)."
        )
    return kpts
