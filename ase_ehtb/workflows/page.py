"""`ehtb run --html`: gather a run's results into one page to explore and share."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.bands.character import character_of, orbital_groups
from ase_ehtb.analysis.bands.structure import BandRoute, line_bands
from ase_ehtb.analysis.dos.integration import Integration
from ase_ehtb.analysis.fermi.surface import fermi_surface
from ase_ehtb.errors import EHTBError, warn
from ase_ehtb.plot.page.document import Panel, Spec, render
from ase_ehtb.plot.page.space import fermi_figure, structure_figure
from ase_ehtb.plot.page.states import add_curves, band_figure, level_figure
from ase_ehtb.plot.style import formula_text, point_text
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.sites import site_names
from ase_ehtb.workflows.metals import describe_surface
from ase_ehtb.workflows.methods import methods
from ase_ehtb.workflows.report import Report

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine
    from pymatgen.electronic_structure.cohp import CompleteCohp
    from pymatgen.electronic_structure.dos import CompleteDos

Window = tuple[float, float]

_BAND_BYTES = 2e6  # of a page that should stay under 10 MB, half of which is plotly
_TURN = "Drag to turn, and scroll to zoom."


def states_figure(
    calculation: Calculation,
    route: BandRoute | None,
    bands: "BandStructureSymmLine | None",
    window: Window,
    dos: "CompleteDos",
    by: str | None,
    coop: "CompleteCohp | None",
) -> Spec:
    """Return the bands or a molecule's levels, beside the curves. `window` counts from E_F."""
    if route and bands:
        figure, zero = _bands(calculation, route, bands, window), calculation.fermi_level
    else:
        figure, zero = _levels(calculation, window), 0.0
    add_curves(figure, zero, calculation.edges, dos, by, coop)
    return figure


def _bands(
    calculation: Calculation, route: BandRoute, bands: "BandStructureSymmLine", window: Window
) -> Spec:
    """Return the bands in the window, and as many beyond it as the page has room for."""
    levels = np.array(list(bands.bands.values())) - bands.efermi
    cost = len(levels) * (4 / 3 * len(orbital_groups(calculation, route.model)[1]) + 8)  # a state's
    for margin in (100, 10, 5, 2, 0):
        chosen = _reaching(levels, window[0] - margin, window[1] + min(margin, 10))
        if (points := int(_BAND_BYTES / cost / len(chosen))) >= len(bands.kpoints):
            break
    else:
        bands = line_bands(calculation, route, False, max(points, 2))
    kpts = np.array([point.frac_coords for point in bands.kpoints])
    return band_figure(bands, character_of(calculation, route.model, kpts, chosen), window)


def _levels(calculation: Calculation, window: Window) -> Spec:
    states, (low, high) = calculation.states, np.add(window, calculation.fermi_level)
    chosen = _reaching(states.energies.swapaxes(1, 2), low - 20, high + 20)
    character = character_of(calculation, calculation.model, np.zeros((1, 3)), chosen)
    electrons = states.degeneracy * states.occupations[:, 0]
    return level_figure(states.energies[:, 0], electrons, character, (low, high))


def _reaching(levels: np.ndarray, low: float, high: float) -> range:
    """Return the bands of (spin, band, k) that enter a range of energy; at least one."""
    first = min((levels.max(axis=(0, 2)) < low).sum(), levels.shape[1] - 1)
    return range(first, max((levels.min(axis=(0, 2)) <= high).sum(), first + 1))


def add_page(
    report: Report,
    calculation: Calculation,
    read: Atoms,
    states: Spec,
    bands: "BandStructureSymmLine | None",
    width: float | None,
    gap: str,
) -> None:
    """Give the report its page. `read` is the file's structure, and `gap` a few words."""
    atoms, summary = calculation.atoms, report.summary
    sites = enumerate(zip(site_names(atoms, calculation.builder.variants), summary["charges"]))
    texts = [f"{name}, atom {index}: charge {charge:+z.3f}" for index, (name, charge) in sites]
    for index, moment in enumerate(summary.get("magmoms", ())):
        texts[index] += f", moment {(np.round(moment, 2) + 0).tolist()} μB"
    structure = structure_figure(atoms, read.cell.array, texts)
    hint = "Point at an atom for its charge, or at a bond for its length."
    title = ("Bands" if bands else "Levels") + (
        ", DOS and COOP" if "coop" in summary else " and DOS"
    )
    caption = (
        f"Point at a {'band for its k-point,' if bands else 'level for its'} energy and orbital "
        "character. Drag to zoom, and double-click to go back. The dashed line is the Fermi level."
    )
    bonds = [
        (
            f"{b['elements'].replace('-', '–')} {b['length']:.3f} Å, × {b['count']}",
            f"{b['integral']:z.3f}",
        )
        for b in summary.get("coop", ())
    ]
    panels = [
        Panel("summary", "Summary", f"{_TURN} {hint}", structure, report.lines),
        Panel("states", title, caption, states),
        *([Panel("bonds", "Overlap population per bond", rows=bonds)] if bonds else []),
        *(_fermi_panel(calculation, bands) if bands and summary["is_metal"] else []),
        Panel(
            "methods",
            "Methods",
            methods(calculation, summary, Integration.choose(calculation, width).width),
        ),
    ]

    def page(record: Mapping[str, Any]) -> str:
        patch = [f"Patched structure: {record['patched']}"] if record.get("patched") else []
        remarks = {"Warning": [*patch, *record["warnings"]], "Note": record["notes"]}
        subtitle = f"{gap} · {os.path.basename(record['source'])}"
        return render(formula_text(record["formula"]), subtitle, remarks, panels)

    report.page = page


def _fermi_panel(calculation: Calculation, bands: "BandStructureSymmLine") -> Sequence[Panel]:
    polarised = calculation.model.nspins == 2
    points = {point_text(name): k.cart_coords for name, k in bands.labels_dict.items()}
    try:
        surface = fermi_surface(calculation)
        drawn = surface.dimensions > 1 and surface.sheets
        figure = fermi_figure(surface, points, polarised) if drawn else None
    except EHTBError as error:
        warn(f"The report has no Fermi surface, which `ehtb fermi` can try on its own. {error}")
        return []
    caption = f"{_TURN} " * (surface.dimensions == 3) + "Click a band in the legend to hide it."
    rows = describe_surface(surface, [], polarised)
    return [Panel("fermi", "Fermi surface", caption if figure else "", figure, rows)]
