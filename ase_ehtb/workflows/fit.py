"""`ehtb fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ase_ehtb.errors import ParameterError
from ase_ehtb.fit.files import read_bands
from ase_ehtb.fit.fitting import fit_basis
from ase_ehtb.fit.reference import Reference
from ase_ehtb.io.structure import read_structure
from ase_ehtb.plot.fit import fit_figure
from ase_ehtb.workflows.report import Report


def run_fit(
    files: Sequence[str], gap: Any, structure: Any, output: str | None, **given: Any
) -> Report:
    """Report the parameters that fit the files' bands and gaps."""
    gaps, structures = _one_each("gap", gap, files), _one_each("structure", structure, files)
    basis = Path(output or "fit_ehtb", "basis.csv")
    references = [_reference(*row) for row in zip(files, structures, gaps)]
    result = fit_basis(references, **{k: v for k, v in given.items() if v is not None})
    names = ("gap", "reference_gap", "rms")
    rows = [
        {"source": path, "formula": own.reference.name} | {n: getattr(own, n) for n in names}
        for path, own in zip(files, result.comparisons)
    ]
    lines = [*((row["formula"], _describe(row)) for row in rows), ("Steps", str(result.steps))]
    return Report(
        "summary",
        {"steps": result.steps, "converged": result.converged, "references": rows},
        lines=[*lines, ("Use it with", f"--basis {basis}")],
        figures={"fit": fit_figure(result)},
        files={"basis.csv": result.write},
        renews="basis.csv",  # --start may go on from it
    )


def _one_each(flag: str, values: Sequence[Any] | None, files: Sequence[str]) -> list[Any]:
    values = values or [None] * len(files)
    if len(values) != len(files):
        raise ParameterError(
            f"--{flag} needs one entry for each of the {len(files)} files, and has "
            f"{len(values)}. Write - for a file that has none."
        )
    return [None if value == "-" else value for value in values]


def _reference(path: str, structure: str | None, gap: float | None) -> Reference:
    bands = read_bands(path)
    if bands is not None:
        atoms = None if structure is None else read_structure(structure)
    else:
        atoms = read_structure(path, primitive=True)
        if gap is None or structure is not None:
            need = "a --gap" if gap is None else "no --structure"
            raise ParameterError(f"{path} holds a structure and no bands: it needs {need}.")
    try:
        return Reference(atoms, bands, gap)
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None


def _describe(row: dict[str, Any]) -> str:
    bands = "" if row["rms"] is None else f", bands within {row['rms']:.3f} eV RMS"
    if not (row["gap"] or row["reference_gap"]):
        return f"no gap, as in the reference{bands}"
    return f"gap {row['gap']:.3f} eV (reference {row['reference_gap']:.3f}){bands}"
