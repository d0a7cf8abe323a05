"""Settings under which the energies of several states of one structure can be compared."""

from dataclasses import replace
from typing import Any

import numpy as np

from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.mesh import Mesh, mesh_for_length
from ase_ehtb.kspace.symmetry import find_symmetry
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.settings import Settings
from ase_ehtb.structure.modulation import Modulation
from ase_ehtb.structure.neighbors import periodic_cell

# Many runs are needed, and their errors largely cancel, so a small model gets the coarser
# mesh of one with this many orbitals.
_SIZE = 300
_DEAR, _LEAST_LENGTH = 150, 14.0  # orbitals; the Å that such a large insulator gets


def shared_settings(calculation: Calculation, modulation: Modulation | None = None) -> Settings:
    """Return the settings with one fixed mesh, for the cell or for a supercell of it.

    The mesh is the user's, or else a metal's, since any of the states may be one. With U
    they are insulators as a rule, and get an insulator's.
    """
    request, settings = calculation.request, calculation.settings
    if modulation is None and isinstance(request, Mesh | np.ndarray):
        return settings
    if isinstance(request, np.ndarray):
        raise ParameterError("A list of k-points does not carry over to a supercell. Give a mesh.")
    if isinstance(request, Mesh):
        mesh = request
    else:
        model, metal = calculation.bare_model, not calculation.repulsion.hubbard.any()
        mesh = model.default_mesh(calculation.symmetry, metal, size=max(model.size, _SIZE))
        if not metal and model.size > _DEAR:
            mesh = mesh_for_length(calculation.atoms, _LEAST_LENGTH, calculation.symmetry)
    if modulation is None:
        return replace(settings, kpts=_keyword(np.array(mesh.size), mesh))
    if not calculation.builder.transferable:
        raise ParameterError(
            "This calculator describes one cell only, so it cannot follow the atoms into a "
            "supercell. Use EHTB or SlaterKoster."
        )
    matrix, repeats, pbc = modulation.matrix, len(modulation.cells), calculation.atoms.pbc
    if np.array_equal(matrix, np.diag(matrix.diagonal())):
        size = mesh.size / matrix.diagonal()
    else:
        spacings = np.linalg.norm(np.linalg.inv(periodic_cell(calculation.atoms)), axis=0)
        larger = modulation.supercell()
        symmetry = find_symmetry(larger, calculation.builder.site_types(larger), True)
        size = np.array(mesh_for_length(larger, (mesh.size / spacings)[pbc].max(), symmetry).size)
    return replace(
        settings,
        kpts=_keyword(np.ceil(size - 1e-6), mesh),
        charge=calculation.charge * repeats,
        magmom=None if settings.magmom is None else settings.magmom * repeats,
    )


def _keyword(size: np.ndarray, like: Mesh) -> dict[str, Any]:
    return {"size": size.astype(int).tolist(), "gamma": None if any(like.shift) else True}


def as_series(name: str, values: Any) -> np.ndarray:
    """Return one number or several as an array."""
    try:
        series = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        series = np.empty(0)
    if series.ndim != 1 or not len(series) or not np.isfinite(series).all():
        raise ParameterError(f"{name} must be a list of finite numbers, not {values!r:.60}.")
    return series
