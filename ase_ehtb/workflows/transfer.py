"""`ehtb transfer`: a molecular crystal's transfer integrals, and the bands that they give."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ase_ehtb.analysis.bands.structure import BandRoute, line_bands
from ase_ehtb.analysis.fermi.lindhard import DEFAULT_TEMPERATURE
from ase_ehtb.analysis.fermi.surface import fermi_surface
from ase_ehtb.analysis.molecular.layer import Layer
from ase_ehtb.analysis.molecular.transfer import TransferIntegrals
from ase_ehtb.calculators.molecular import transfer_integrals
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import finite
from ase_ehtb.plot.bands import plot_bands
from ase_ehtb.plot.fermi import plot_fermi_surface
from ase_ehtb.plot.style import add_title
from ase_ehtb.plot.transfer import plot_transfer_integrals
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.workflows.export import write_bands_csv
from ase_ehtb.workflows.frames import Frames
from ase_ehtb.workflows.metals import add_nesting, describe_surface, sheet_data
from ase_ehtb.workflows.report import Lines, Report
from ase_ehtb.workflows.setup import Source

_COLUMNS = ("label", "i", "j", "shift", "distance", "contact", "overlap", "t")


def run_transfer(
    source: Source,
    orbital: Sequence[str],
    charges: Sequence[tuple[str, float]] | None,
    scale: float,
    path: str | None,
    nesting: bool,
) -> Report:
    """Report the pairs of molecules, and the bands and Fermi surface of their orbitals."""
    calc = source.load(read := source.read()).calc
    result = transfer_integrals(calc, _orbital(orbital), charges=dict(charges or ()), scale=scale)
    report, model = Report.about(calc, "transfer"), result.atoms.calc
    periodic = bool(result.atoms.pbc.any())
    metal = periodic and model.get_band_edges().is_metal
    if not periodic and (path or nesting):
        raise ParameterError("--path and --nesting need a structure that repeats; see --pbc.")
    report.summary |= _data(result)
    report.tables, report.lines = [str(result)], _describe(result)
    header = ["label", "i", "j", "shift1", "shift2", "shift3"]
    header += ["distance_A", "contact_A", "overlap", "t_eV"]
    rows = [
        [p.label, p.i, p.j, *p.shift, p.distance, p.contact, p.overlap, p.t] for p in result.pairs
    ]
    report.add_csv("transfer", header, rows)

    count = 1 + periodic + metal
    panels = report.add_figure("transfer", 4.6 * count, 4.8).subplots(1, count, squeeze=False)[0]
    add_title(plot_transfer_integrals(result, panels[0]), report.summary["formula"])
    if periodic:
        # The molecules' centres alone may have a higher symmetry, with other special points.
        route = BandRoute.choose(calculation_of(calc), path, primitive=False)
        small = calculation_of(model)
        bands = line_bands(small, BandRoute(small.model, route.path), projections=False)
        levels = np.vstack(list(bands.bands.values()))
        _draw_bands(result, bands, levels, panels[1])
        report.files["transfer_bands.csv"] = partial(write_bands_csv, bands=bands)
        gap, width = finite(model.get_band_edges().gap), float(np.ptp(levels))
        report.summary |= {"band_width": width, "is_metal": metal, "band_gap": gap}
        text = f"{width:.3f} eV wide along the path, {result.filling:.1%} full"
        report.lines.append(("Bands", text + (f", with a gap of {gap:.3f} eV" if gap else "")))
    if metal:
        surface = fermi_surface(model)
        normal = _normal(result) if surface.dimensions == 3 else None
        plot_fermi_surface(surface, panels[2], normal=normal)
        orbits = surface.orbits(normal) if surface.dimensions > 1 else []
        report.summary["sheets"] = [sheet_data(sheet) for sheet in surface.sheets]
        report.lines += describe_surface(surface, orbits, polarised=False)
    if nesting:
        chi = {"temperature": DEFAULT_TEMPERATURE, "interband": True, "resolution": None}
        add_nesting(report, model, Frames.of(calc, read), chi, path)
    return report


def _orbital(words: Sequence[str]) -> Any:
    """Read names such as HOMO, or entries such as C12H4N4=LUMO."""
    if not any("=" in word for word in words):
        return list(words)
    chosen: dict[str, list[str]] = {}
    for formula, _, name in (word.rpartition("=") for word in words):
        chosen.setdefault(formula, []).append(name)
    if "" in chosen:
        raise ParameterError("Give every entry of --orbital a formula, as in C6H4S4=HOMO, or none.")
    return chosen


def _data(result: TransferIntegrals) -> dict[str, Any]:
    sites = zip(result.molecules, result.onsite, result.electrons)
    return {
        "cell": result.atoms.cell.array,
        "orbitals": result.orbitals,
        "charges": result.charges,
        "filling": result.filling,
        "deviation": result.deviation,
        "molecules": [
            {"formula": m.formula, "indices": m.indices, "centre": m.centre}
            | {"onsite": onsite, "electrons": electrons}
            for m, onsite, electrons in sites
        ],
        "pairs": [{name: getattr(p, name) for name in (*_COLUMNS, "matrix")} for p in result.pairs],
    }


def _describe(result: TransferIntegrals) -> Lines:
    charges = (
        f"{formula} {q:+.4g}" if q else f"{formula} 0" for formula, q in result.charges.items()
    )
    lines = [("Charges", ", ".join(charges))]
    for formula, names in result.orbitals.items():
        own = [h for m, h in zip(result.molecules, result.onsite) if m.formula == formula]
        ends = dict.fromkeys(f"{e:.3f}" for e in np.percentile(np.linalg.eigvalsh(own), (0, 100)))
        text = f"{', '.join(names)} of {len(own)} × {formula}, at {' to '.join(ends)} eV"
        lines.append(("Orbitals", text))
    if any(pair.matrix.size > 1 for pair in result.pairs):
        lines.append(("S and t", "sizes of blocks between several orbitals; see transfer.json"))
    if result.deviation is not None:
        lines.append(("Check", f"within {1e3 * result.deviation:.1f} meV of the full calculation"))
    return lines


def _draw_bands(result: TransferIntegrals, bands: Any, levels: np.ndarray, ax: Any) -> None:
    """Draw all of the bands. Full or empty ones have no Fermi level, so their edge is the zero."""
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine

    edge = {0.0: levels.min(), 1.0: levels.max()}.get(round(result.filling, 9))
    if edge is not None:
        points = [point.frac_coords for point in bands.kpoints]
        labels = {name: point.frac_coords for name, point in bands.labels_dict.items()}
        bands = BandStructureSymmLine(points, bands.bands, bands.lattice_rec, edge, labels)
    room = 0.06 * np.ptp(levels) + 1e-4
    plot_bands(
        bands, ax, emin=levels.min() - bands.efermi - room, emax=levels.max() - bands.efermi + room
    )
    if edge is not None:
        ax.set_ylabel("Energy from the band edge (eV)")
    names = dict.fromkeys(", ".join(own) for own in result.orbitals.values())
    ax.set_title(f"{'; '.join(names)}: {result.filling:.0%} full", loc="right", fontsize="medium")


def _normal(result: TransferIntegrals) -> np.ndarray:
    layer = Layer.of(result)
    return np.cross(*(layer.vectors @ result.atoms.cell if len(layer.vectors) == 2 else layer.view))
