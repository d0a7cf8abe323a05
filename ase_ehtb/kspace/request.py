"""Read the `kpts` keyword, in all the forms that ASE knows."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb.arguments import as_flag, as_integer, as_kpoints, as_number
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.kspace.mesh import Mesh
from ase_ehtb.kspace.other_cells import path_for
from ase_ehtb.limits import check_kpoint_count
from ase_ehtb.structure.neighbors import periodic_cell

_KEYS = ("size", "density", "gamma", "even", "path", "npoints", "special_points", "kpts")


def normalise_kpts(kpts: Any) -> dict[str, Any] | np.ndarray | BandPath | None:
    """Check `kpts`, and return it as `None`, a dictionary, an array of points or a BandPath."""
    if kpts is None or isinstance(kpts, BandPath):
        return kpts
    if isinstance(kpts, Mapping):
        return _normalise_mapping(dict(kpts))
    if isinstance(kpts, Real) and not isinstance(kpts, Integral):
        return _normalise_mapping({"density": kpts})
    if isinstance(kpts, str | Integral):
        raise ParameterError(
            f"kpts={kpts!r} is ambiguous. Give a mesh such as (8, 8, 8), {{'density': 5.0}}, "
            "a list of points or a BandPath."
        )
    if isinstance(kpts, tuple | list | np.ndarray) and all(isinstance(n, Real) for n in kpts):
        return _normalise_mapping({"size": kpts})
    points = as_kpoints("kpts", kpts)
    check_kpoint_count(len(points))
    if not len(points):
        raise ParameterError("kpts holds no points.")
    return points


def _normalise_mapping(kpts: dict[str, Any]) -> dict[str, Any] | np.ndarray | BandPath:
    kpts = {key: value for key, value in kpts.items() if value is not None}
    for key in kpts:
        if key not in _KEYS:
            raise ParameterError(f"kpts has the unknown key {key!r}. {suggest(key, _KEYS)}")
    if isinstance(kpts.get("kpts"), BandPath):
        return kpts["kpts"]
    if "kpts" in kpts:
        return as_kpoints("kpts", kpts["kpts"])
    if "path" in kpts:
        return kpts
    if ("size" in kpts) == ("density" in kpts) or "npoints" in kpts:
        raise ParameterError("A kpts dictionary needs either 'size' or 'density', or a 'path'.")
    if "size" in kpts:
        if np.shape(kpts["size"]) != (3,):
            raise ParameterError(
                f"A kpts mesh needs three sizes, as in (8, 8, 1), not {kpts['size']!r}."
            )
        kpts["size"] = [as_integer("A kpts mesh size", n, minimum=1) for n in kpts["size"]]
    else:
        kpts["density"] = as_number("The kpts density", kpts["density"], above=0)
    return kpts | {key: as_flag(key, kpts[key]) for key in ("gamma", "even") if key in kpts}


def resolve_kpts(kpts: Any, atoms: Atoms) -> Mesh | np.ndarray | BandPath | None:
    """Return what `kpts` means for these atoms. Non-periodic axes are never sampled."""
    request = normalise_kpts(kpts)
    if isinstance(request, BandPath):
        return path_for(request, atoms)
    if not isinstance(request, dict):
        return request
    if "path" in request:
        try:
            return atoms.cell.bandpath(pbc=atoms.pbc, **request)
        except (KeyError, TypeError, ValueError) as error:
            raise ParameterError(f"kpts={request!r} is no path of this cell: {error}") from None
    if "size" in request:
        size = np.array(request["size"], float)
    else:
        spacings = np.linalg.norm(np.linalg.inv(periodic_cell(atoms)), axis=0)
        size = 2 * np.pi * spacings * request["density"]
    if "even" in request:
        odd = not request["even"]
        size = 2 * np.ceil((size - odd) / 2) + odd
    size = np.where(atoms.pbc, np.ceil(size), 1)
    shift = 1 - size % 2 if "gamma" not in request else atoms.pbc * (not request["gamma"])
    return Mesh(tuple(size), tuple(shift))


def stated_path(request: object, atoms: Atoms) -> BandPath | None:
    """Return the path in `kpts`, or else one that came with the atoms, while it fits their cell."""
    if isinstance(request, BandPath):
        return request
    path = atoms.info.get("bandpath")
    return path if isinstance(path, BandPath) and np.allclose(path.cell, atoms.cell) else None


def as_mesh(points: np.ndarray, pbc: np.ndarray) -> tuple[Mesh, np.ndarray] | None:
    """If the points are a whole mesh, return it and the point that stands for each of its own."""
    points = points * pbc
    size = np.array([len(np.unique(np.round(axis % 1, 7) % 1)) for axis in points.T])
    doubled = 2 * points * size
    address = np.rint(doubled).astype(int)
    if np.prod(size) != len(points) or np.abs(doubled - address).max() > 1e-6:
        return None
    if (address % 2 != address[0] % 2).any():
        return None
    mesh = Mesh(tuple(size), tuple(address[0] % 2))
    steps = np.rint((points - mesh.points[0]) * size).astype(int)
    places = np.ravel_multi_index(steps.T, mesh.size, mode="wrap")
    return (mesh, np.argsort(places)) if len(np.unique(places)) == len(points) else None
