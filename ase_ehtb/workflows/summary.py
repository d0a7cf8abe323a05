"""The figures that describe one calculation, as data and as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.dos.density import UNRESOLVED, dos_at_fermi
from ase_ehtb.analysis.symmetry.parities import invariant_parities
from ase_ehtb.io.files import finite
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.solve.start import common_axis, signed
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.idealise import idealising_notes
from ase_ehtb.structure.sites import site_names
from ase_ehtb.structure.spacegroup import layer_group, space_group
from ase_ehtb.version import __version__
from ase_ehtb.workflows.frames import other_frames, point_text
from ase_ehtb.workflows.report import FORMAT, Lines, patched

_KINDS = ("molecule", "chain", "layer", "crystal")


def summarise(calc: CalculatorLike) -> dict[str, Any]:
    """Return what `ehtb run` and a batch's rows both hold."""
    calculation = calculation_of(calc)
    atoms, symprec = calculation.atoms, calculation.settings.symprec
    charges, edges, mesh = calculation.charges, calculation.edges, calculation.states.kset.mesh
    types = calculation.builder.site_types(atoms)
    space, layer = space_group(atoms, symprec, types), layer_group(atoms, symprec, types)
    summary = {
        "format": FORMAT,
        "version": __version__,
        "formula": formula_of(atoms),
        **patched(atoms),
        "spacegroup": space and space[0],
        "spacegroup_symbol": space and space[1],
        "layergroup": layer and layer[0],
        "layergroup_symbol": layer and layer[1],
        "pbc": atoms.pbc.tolist(),
        "cell": atoms.cell.array.tolist(),
        "symbols": atoms.get_chemical_symbols(),
        "positions": atoms.positions.tolist(),
        "basis": calculation.builder.name,
        "kpts": mesh and list(mesh.size),
        "gamma": mesh and not any(mesh.shift),
        "charge": calculation.charge,
        "electrons": calculation.filling.electrons,
        "band_energy": calculation.energy,
        "fermi_level": calculation.fermi_level,
        "band_gap": finite(edges.gap),
        "is_metal": edges.is_metal,
        "direct": edges.direct,
        "vbm": finite(edges.vbm),
        "cbm": finite(edges.cbm),
        "k_vbm": None if edges.k_vbm is None else edges.k_vbm.tolist(),
        "k_cbm": None if edges.k_cbm is None else edges.k_cbm.tolist(),
        "dos_at_fermi": float(dos_at_fermi(calculation).sum()),
        "charges": charges.tolist(),
        "notes": [*calculation.notes, *idealising_notes(atoms)],
    }
    if (names := site_names(atoms, calculation.builder.variants)) != summary["symbols"]:
        summary["variants"] = names
    if calculation.settings.polarised:
        moments = calculation.magmoms
        summary |= {"magmom": calculation.magmom, "magmoms": moments.tolist()}
    if (parities := invariant_parities(calculation)) is not None:
        summary["parities"] = {name: array.tolist() for name, array in vars(parities).items()}
        if edges.gap > 0 and atoms.pbc.sum() > 1:
            summary["parities"]["z2"] = parities.z2
            summary["notes"] += calculation.builder.caveats(atoms).inversion
    return summary


def describe(summary: Mapping[str, Any]) -> Lines:
    """Return the summary as (heading, text) lines for a person."""
    pbc, count = np.array(summary["pbc"]), len(summary["symbols"])
    what = f"{summary['formula']}, a {_KINDS[pbc.sum()]} of {count} atom{'s' * (count > 1)}"
    what += " per cell" if pbc.any() else ""
    for group in ("spacegroup", "layergroup"):
        if summary[group]:
            what += f", {summary[group + '_symbol']} ({summary[group]})"
    lines = [("Structure", what)]
    if pbc.any():
        lengths_angles = Atoms(cell=summary["cell"]).cell.cellpar()
        lengths, angles = lengths_angles[:3][pbc], lengths_angles[3:]
        angles = angles[[pbc[1] and pbc[2], pbc[0] and pbc[2], pbc[0] and pbc[1]]]
        cell = " ".join(f"{x:.3f}" for x in lengths) + " Å" + "".join(f" {x:.1f}°" for x in angles)
        lines.append(("Cell", cell))
        centre = "Γ-centred" if summary["gamma"] else "Monkhorst–Pack"
        mesh = "×".join(map(str, summary["kpts"] or ()))
        lines.append(("k-points", f"{mesh}, {centre}" if mesh else "as listed"))
    charge = f" (charge {summary['charge']:+g})" if summary["charge"] else ""
    lines += [
        ("Basis", f"{summary['basis']}, {summary['electrons']:g} electrons{charge}"),
        ("Band energy", f"{summary['band_energy']:.3f} eV"),
        ("Fermi level", f"{summary['fermi_level']:.3f} eV"),
        ("Gap", describe_gap(summary)),
    ]
    if summary["is_metal"] and summary["dos_at_fermi"] < UNRESOLVED and pbc.any():
        lines.append(("n(E_F)", "not resolved: the mesh is too coarse, so give finer --kpts"))
    elif summary["dos_at_fermi"] and pbc.any():
        lines.append(("n(E_F)", f"{summary['dos_at_fermi']:.3f} states/eV per cell"))
    elif summary["band_gap"] and pbc.any():
        for name, key in (("Valence edge", "vbm"), ("Conduction edge", "cbm")):
            lines.append((name, f"{summary[key]:.3f} eV at k = {point_text(summary['k_' + key])}"))
            lines += other_frames(summary, f"k_{key}")
            lines += describe_masses(summary.get("masses", {}).get(name.split()[0].lower(), []))
    elif summary["band_gap"]:
        lines.append(("HOMO, LUMO", f"{summary['vbm']:.3f} eV, {summary['cbm']:.3f} eV"))
    names = summary.get("variants", summary["symbols"])
    lines.append(("Charges", by_element(names, summary["charges"])))
    if "parities" in summary:
        lines += _describe_parities(summary["parities"])
    if "magmom" in summary:
        moments = np.array(summary["magmoms"])
        each = by_element(names, signed(moments).tolist())
        if moments.ndim > 1:
            each += f", about ({', '.join(f'{x:z.2f}' for x in common_axis(moments))})"
        lines.append(("Moments", f"{round(summary['magmom'], 3) + 0:.3f} μB per cell; {each}"))
    return lines


def _describe_parities(parities: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines = [
        ("Parities", "of the highest filled level, the lowest empty one, and all filled pairs")
    ]
    for k, *signs in zip(*(parities[key] for key in ("kpts", "highest", "lowest", "products"))):
        point = ", ".join("½" if x else "0" for x in k)
        lines.append((f"  k = ({point})", "  ".join("?+−"[sign] for sign in signs)))
    if "z2" in parities:
        lines.append(
            ("Z2 index", ("0: no odd inversion of bands", "1: inverted bands")[parities["z2"]])
        )
    return lines


def describe_gap(summary: Mapping[str, Any]) -> str:
    """Return the gap in a few words."""
    periodic = any(summary["pbc"])
    if summary["band_gap"] is None:
        return "undefined"
    if summary["is_metal"]:
        return "none: a metal" if periodic else "none: an open shell"
    if summary["band_gap"] == 0:
        return "none: the bands touch"
    kind = (", direct" if summary["direct"] else ", indirect") if periodic else ""
    return f"{summary['band_gap']:.3f} eV{kind}"


def describe_masses(bands: list[dict[str, Any]], each: bool = False) -> Lines:
    """Return lines for the masses at one point: of each band, or else of the first alone."""
    lines = []
    for own in bands if each else bands[:1]:
        flats = own.get("flat", [mass is None and not own["crossing"] for mass in own["masses"]])
        masses = [
            "flat" if flat else "none" if mass is None else f"{mass:.3g}"
            for mass, flat in zip(own["masses"], flats)
        ]
        axes = [np.array(v) / np.abs(v).max() for v in own["directions"]]
        names = ["(" + ", ".join(f"{round(x, 2) + 0:g}" for x in v) + ")" for v in axes]
        if all(flats):
            text = "none: the band is flat"
        elif own["tensor"] is None:  # x, y and z are often alike
            alike = [1, 2] if len(masses) == 5 and len(set(masses[:3])) == 1 else []
            names[0] = f"Cartesian {names[0]}"
            pairs = [pair for i, pair in enumerate(zip(masses, names)) if i not in alike]
            text = ", ".join(f"{mass} along {name}" for mass, name in pairs)
            text = "none: bands cross here" if set(masses) == {"none"} else f"warped: {text}"
        elif len(set(masses)) == 1:
            text = masses[0]
        else:
            text = ", ".join(masses)
            if (odd := _unique_mass(own["masses"])) is not None:
                place = "last" if odd == len(masses) - 1 else ("first", "second")[odd]
                text += f" (the {place} along Cartesian {names[odd]})"
        if not each and not all(_alike(own, other) for other in bands):  # as Kramers pairs are
            text += f"; {len(bands)} bands meet, see ehtb masses"
        lines.append((f"  band {own['band']} m*/mₑ", text))
    return lines


def _unique_mass(masses: list[float | None]) -> int | None:
    """Return the last mass that no other equals to 1%. The axes of equal ones are arbitrary."""
    values = np.array(masses, float)
    equal = np.isclose(values[:, None], values, rtol=0.01, atol=0, equal_nan=True)
    alone = np.flatnonzero((equal | equal.T).sum(axis=0) == 1)
    return int(alone[-1]) if len(alone) else None


def _alike(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Tell whether two bands have the same masses, to 1%."""
    masses = np.array([first["masses"], second["masses"]], float)
    return np.allclose(masses[0], masses[1], rtol=0.01, equal_nan=True)


def by_element(symbols: list[str], values: list[float]) -> str:
    parts = []
    for symbol in dict.fromkeys(symbols):
        own = [round(value, 3) + 0 for s, value in zip(symbols, values) if s == symbol]
        spread = f" to {max(own):+.3f}" if max(own) > min(own) else ""
        parts.append(f"{symbol} {min(own):+.3f}{spread}")
    return ", ".join(parts)
