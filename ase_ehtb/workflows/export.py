"""Bands and densities of states as JSON data and CSV files."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from ase_ehtb.io.files import FilePath, replacing, write_csv
from ase_ehtb.plot.dos import projections

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructure
    from pymatgen.electronic_structure.dos import CompleteDos

_PROJECTION_DIGITS = 5


def write_bands_json(path: FilePath, bands: "BandStructure") -> None:
    """Write `bands_as_dict`. With the json module, that would take longer than the bands do."""
    _write_large(path, bands_as_dict(bands, np.ascontiguousarray))


def write_dos_json(path: FilePath, dos: "CompleteDos") -> None:
    """Write `dos.as_dict()`, as quickly."""
    _write_large(path, dos.as_dict())


def _write_large(path: FilePath, data: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n")


def bands_as_dict(
    bands: "BandStructure", convert: Callable[[np.ndarray], Any] = np.ndarray.tolist
) -> dict[str, Any]:
    """Return data that monty's `loadfn` turns back into the band structure.

    pymatgen's own `as_dict` fails if no band is empty, and drops the structure if there are
    no projections.
    """
    data = {
        "@module": type(bands).__module__,
        "@class": type(bands).__name__,
        "lattice_rec": bands.lattice_rec.as_dict(),
        "efermi": bands.efermi,
        "kpoints": [point.frac_coords.tolist() for point in bands.kpoints],
        "bands": {str(int(spin)): convert(levels) for spin, levels in bands.bands.items()},
        "is_metal": bool(bands.is_metal()),
        "is_spin_polarized": bands.is_spin_polarized,
        "labels_dict": {name: k.frac_coords.tolist() for name, k in bands.labels_dict.items()},
        "structure": bands.structure.as_dict(),
        "projections": {
            str(int(spin)): convert(shares.round(_PROJECTION_DIGITS) + 0.0)
            for spin, shares in bands.projections.items()
        },
    }
    return data | ({"branches": bands.branches} if hasattr(bands, "branches") else {})


def _spin_names(count: int) -> list[str]:
    return [""] if count == 1 else ["_up", "_down"]


def write_bands_csv(path: FilePath, bands: "BandStructure") -> None:
    """Write a row for each point of the path, with absolute energies."""
    header = ["distance_per_A", "k1", "k2", "k3", "label"]
    for spin in _spin_names(len(bands.bands)):
        header += [f"band_{index}{spin}_eV" for index in range(bands.nb_bands)]
    levels = np.vstack(list(bands.bands.values())).T.tolist()
    rows = (
        [float(x), *point.frac_coords.tolist(), (point.label or "").lstrip("\\"), *own]
        for x, point, own in zip(bands.distance, bands.kpoints, levels)
    )
    write_csv(path, header, rows)


def write_dos_csv(path: FilePath, dos: "CompleteDos", integrated: "CompleteDos") -> None:
    """Write the total, each element and each shell, and then their integrals."""
    columns = {"energy_eV": dos.energies, "energy_minus_fermi_eV": dos.energies - dos.efermi}
    for prefix, source in (("", dos), ("integrated_", integrated)):
        curves = {"total": np.array(list(source.densities.values()))}
        curves |= projections(source, "element") | projections(source, "shell")
        for name, spins in curves.items():
            for spin, curve in zip(_spin_names(len(spins)), spins):
                columns[prefix + name.replace(" ", "_") + spin] = curve
    write_csv(path, list(columns), np.column_stack(list(columns.values())))


def level_table(
    numbers: Iterable[int], energies: Iterable[np.ndarray], occupations: Iterable[np.ndarray]
) -> tuple[list[str], list[list[Any]]]:
    """Return the header and rows for levels and their electrons, given as (spin, level)."""
    rows = [
        [int(number), spin, float(level), round(float(electrons), 10)]
        for spin, own in enumerate(zip(energies, occupations))
        for number, level, electrons in zip(numbers, *own)
    ]
    return ["level", "spin", "energy_eV", "electrons"], rows
