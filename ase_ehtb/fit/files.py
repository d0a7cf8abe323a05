"""Read reference bands from pymatgen's JSON or from VASP's vasprun.xml."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import FilePath
from ase_ehtb.io.text import plain_name, read_text

_MAX_BYTES = 500_000_000


def read_bands(path: FilePath) -> Any:
    """Return the pymatgen band structure in a file, or `None` if it is a file of another kind."""
    suffix = Path(plain_name(path)).suffix.lower()
    if suffix not in (".json", ".xml"):
        return None
    text = read_text(path, limit=_MAX_BYTES, error=ParameterError)
    try:
        return _from_json(json.loads(text)) if suffix == ".json" else _from_vasprun(path)
    except Exception as error:  # pymatgen's readers raise every kind
        raise ParameterError(
            f"{path} holds no readable band structure ({type(error).__name__}: {error!s:.120}). "
            "Save one with monty's dumpfn(bands, 'bands.json')."
        ) from error


def _from_json(data: Any) -> Any:
    """Build the object from its figures, since `loadfn` would import whatever the file names."""
    from pymatgen.core import Lattice, Structure
    from pymatgen.electronic_structure.bandstructure import BandStructure, BandStructureSymmLine
    from pymatgen.electronic_structure.core import Spin

    if "bands" not in data and "Dos" not in data.get("@class", ""):
        return None
    levels = {
        Spin(int(spin)): np.array(rows["data"] if isinstance(rows, dict) else rows, float)
        for spin, rows in data["bands"].items()
    }
    build = BandStructureSymmLine if "branches" in data else BandStructure
    return build(
        np.array(data["kpoints"], float),
        levels,
        Lattice(data["lattice_rec"]["matrix"]),
        float(data["efermi"]),
        {name.strip(): k for name, k in data.get("labels_dict", {}).items()},
        structure=Structure.from_dict(data["structure"]) if data.get("structure") else None,
    )


def _from_vasprun(path: FilePath) -> Any:
    from pymatgen.io.vasp import Vasprun

    run = Vasprun(str(path), parse_potcar_file=False)
    if run.parameters.get("LSORBIT") or run.parameters.get("LNONCOLLINEAR"):
        raise ValueError("bands with spin–orbit coupling cannot be fitted")
    try:
        return run.get_band_structure(efermi="smart")
    except Exception:  # a KPOINTS beside it gives only labels, and may have none or be another's
        return run.get_band_structure(kpoints_filename=f"{path}/none", efermi="smart")
