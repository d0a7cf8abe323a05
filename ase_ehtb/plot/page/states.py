"""Bands or levels beside the DOS and the COOP, on one energy axis."""

import base64
import itertools
from typing import TYPE_CHECKING

import numpy as np

from ase_ehtb.analysis.bands.character import Character
from ase_ehtb.plot.bands import label_rows, runs
from ase_ehtb.plot.coop import coop_lines, curve_reach
from ase_ehtb.plot.dos import dos_reach, projections
from ase_ehtb.plot.fermi import vector_text
from ase_ehtb.plot.page.document import Spec, label, palette
from ase_ehtb.plot.style import COLOURS, FILL, GUIDE, INK, SPIN_COLOURS, point_text
from ase_ehtb.solve.edges import BandEdges

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine
    from pymatgen.electronic_structure.cohp import CompleteCohp
    from pymatgen.electronic_structure.dos import CompleteDos

AXIS = {"showline": True, "mirror": True, "linecolor": INK, "ticks": "outside", "showgrid": False}
_SPINS = (", spin up", ", spin down")
_SIDE_BY_SIDE = 0.012  # of the window; levels closer than this could not be told apart
_COLUMN = 0.56  # of the room for one spin; the rest is for the words HOMO and LUMO
_BETWEEN = 0.03  # of the figure's width, from panel to panel
_PATH_EMS = 40  # about the width of the bands' panel, in sizes of the font
_MOST_POINTS = 6000  # of a curve


def band_figure(
    bands: "BandStructureSymmLine", character: Character, window: tuple[float, float]
) -> Spec:
    """Return the bands that `character` describes, counted from the Fermi level."""
    breaks = [run.start for run in runs(bands)[1:]]

    def parted(values: object) -> list:
        return np.insert(np.array(values, object), breaks, np.array(None)).tolist()

    data, polarised = [], len(bands.bands) == 2
    for spin, (levels, shares) in enumerate(zip(bands.bands.values(), character.percent)):
        line = {"color": SPIN_COLOURS[spin] if polarised else INK, "width": 1.6}
        for band, own in zip(character.bands, shares):
            y = parted((levels[band] - bands.efermi).round(3))
            data.append(_state(f"band {band}" + _SPINS[spin] * polarised, own, y=y, line=line))
        if polarised:
            data.append({"x": [None], "mode": "lines", "line": line, "name": _SPINS[spin][2:]})
    names = [label(point_text(point.label or "")) for point in bands.kpoints]
    x, ticks = np.round(bands.distance, 5).tolist(), dict[float, dict[str, None]]()
    for place, name in zip(x, names):
        if name:
            ticks.setdefault(place, {})[name] = None
    texts = ["|".join(own) for own in ticks.values()]
    rows = label_rows(
        np.array(list(ticks)) * _PATH_EMS / (x[-1] or 1), [0.55 * len(t) for t in texts]
    )
    axis = {"tickvals": list(ticks), "ticktext": ["<br>" * n + t for n, t in zip(rows, texts)]}
    axis |= {"range": [0, x[-1]], "ticks": "", "tickangle": 0, "showgrid": True, "gridcolor": FILL}
    places = [f"k = {vector_text(k.frac_coords)} {n}" for k, n in zip(bands.kpoints, names)]
    figure = _figure(data, character, axis, "<i>E</i> − <i>E</i><sub>F</sub> (eV)", window)
    return figure | {"x": parted(x), "places": parted(places)}


def level_figure(
    energies: np.ndarray, electrons: np.ndarray, character: Character, window: tuple[float, float]
) -> Spec:
    """Return a molecule's levels (spin, level), at their absolute energies."""
    data, notes, polarised = [], [], len(energies) == 2
    for spin, shares in enumerate(character.percent):
        homo = int((electrons[spin] > 0.01).sum()) - 1
        levels = np.array(character.bands)
        apart = np.diff(energies[spin, levels]) > _SIDE_BY_SIDE * (window[1] - window[0])
        for cluster in np.split(levels, np.flatnonzero(apart) + 1):
            lanes = min(len(cluster), 6)
            for order, level in enumerate(cluster.tolist()):
                step, count = level - homo, round(float(electrons[spin, level]), 2)
                name = f"HOMO−{-step}" if step <= 0 else f"LUMO+{step - 1}"
                name = name[:4] if step in (0, 1) else name
                width, y = _COLUMN / max(lanes, 3), round(float(energies[spin, level]), 3)
                centre = spin + width * (order % lanes - (lanes - 1) / 2)
                x = (centre + width * np.linspace(-0.43, 0.43, 9)).round(3)
                text = f"level {level}, {name}{_SPINS[spin] * polarised}, {count:g} e"
                line = {"color": COLOURS[count <= 0.01], "width": 3}
                data.append(_state(text, shares[level - levels[0]], x=x, y=[y] * 9, line=line))
                if step in (0, 1):
                    notes.append(_level_label(name, 2 * step - 1, spin, width * lanes / 2, y))
    for name, colour in zip(("occupied", "empty"), COLOURS):
        data.append({"x": [None], "mode": "lines", "line": {"color": colour}, "name": name})
    axis = {"range": [-0.52, len(energies) - 0.48], "fixedrange": True, "zeroline": False}
    axis |= {"tickvals": [0, 1] * polarised, "ticktext": [name[2:] for name in _SPINS], "ticks": ""}
    figure = _figure(data, character, axis, "Energy (eV)", window)
    figure["layout"]["annotations"] = notes
    return figure


def _level_label(name: str, side: int, middle: float, reach: float, y: float) -> Spec:
    """Name a level from the margin on one `side` of its column, with a line to its row's end."""
    tip = {"x": middle + side * reach, "y": y, "arrowhead": 0, "arrowwidth": 1, "arrowcolor": GUIDE}
    tail = {"ax": middle + side * (_COLUMN / 2 + 0.02), "axref": "x", "ay": 0}
    return {"text": name, "xanchor": "left" if side > 0 else "right", **tip, **tail}


def _state(name: str, shares: np.ndarray, **trace: object) -> Spec:
    plain = {"mode": "lines", "hoverinfo": "text", "showlegend": False}
    return trace | plain | {"name": name, "shares": base64.b64encode(shares.tobytes()).decode()}


def _figure(
    data: list[Spec], character: Character, axis: Spec, title: str, window: tuple[float, float]
) -> Spec:
    shells = [(label(name), row, [*parts.items()]) for name, row, parts in character.shells]
    layout = {
        "xaxis": AXIS | axis,
        "yaxis": AXIS | {"title": {"text": title}, "range": window, "zeroline": False},
        "margin": {"l": 60, "r": 10, "t": 30, "b": 76},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    }
    return {"data": data, "layout": layout, "shells": shells, "rows": character.percent.shape[-1]}


def add_curves(
    figure: Spec,
    zero: float,
    edges: BandEdges,
    dos: "CompleteDos",
    by: str | None,
    coop: "CompleteCohp | None",
) -> None:
    """Add the panels of curves, the Fermi level and the gap. Energies count from `zero`."""
    layout, energies = figure["layout"], dos.energies - zero
    low, high = layout["yaxis"]["range"]
    shown, total = (energies >= low) & (energies <= high), np.array(list(dos.densities.values()))
    parts = projections(dos, by or ("element" if len(dos.structure.composition) > 1 else "shell"))
    parts, reach, two = parts if len(parts) > 1 else {}, dos_reach(total[:, shown]), len(total) == 2
    signs, colours = np.array([[1], [-1]])[: len(total)], palette(parts)
    figure["data"] += _curves("total", signs * total, energies, "x2", GUIDE, fill="tozerox")
    for name, curve in parts.items():
        figure["data"] += _curves(name, signs * curve, energies, "x2", colours[name])
    panels = [("DOS", "(states/eV)" + "<br>← spin down, up →" * two, [-reach * two, reach])]
    if coop is not None:
        lines = {name: values[0] for name, values in coop_lines(coop, None).items()}
        for name, colour in palette(lines).items():
            figure["data"] += _curves(name, lines[name], energies, "x3", colour)
        reach = curve_reach(np.abs([*lines.values()])[..., shown].max(axis=(0, 1)))
        panels.append(
            (
                "COOP",
                "(1/eV)" + ", down dotted" * two + "<br>← antibonding, bonding →",
                [-reach, reach],
            )
        )
    ends = [0.72, 1] if coop is None else [0.54, 0.76, 1]
    layout["xaxis"]["domain"] = [0, ends[0]]
    for n, (name, title, span) in enumerate(panels):
        axis = {
            "title": {"text": f"{name} {title}", "font": {"size": 13}},
            "range": span,
            "nticks": 6,
        }
        layout[f"xaxis{n + 2}"] = AXIS | axis | {"domain": [ends[n] + _BETWEEN, ends[n + 1]]}
        place = {"y": 1 - n, "yanchor": ("top", "bottom")[n], "maxheight": 1 / len(panels)}
        layout[f"legend{n + 2}"] = place | {"title": {"text": name}, "tracegroupgap": 0}

    def across(bottom: float, top: float, **style: object) -> Spec:
        return {"xref": "paper", "x0": 0, "x1": 1, "y0": bottom - zero, "y1": top - zero, **style}

    dashed = {"color": GUIDE, "width": 1, "dash": "dash"}
    behind = {"type": "rect", "layer": "below", "line": {"width": 0}}
    layout["shapes"] = [across(dos.efermi, dos.efermi, type="line", line=dashed)]
    for start, stop in itertools.pairwise(ends):
        frame = {"x0": start + _BETWEEN, "x1": stop, "y0": 0, "y1": 1, "line": {"width": 1}}
        layout["shapes"] += [frame | {"type": "rect", "xref": "paper", "yref": "paper"}]
    if 0 < edges.gap < np.inf:
        layout["shapes"] += [across(edges.vbm, edges.cbm, fillcolor="#E69F001F", **behind)]
    beyond = {"fillcolor": "#F0F0F0", "x0": ends[0] + _BETWEEN}  # or it would pass for a gap
    layout["shapes"] += [across(dos.energies[-1], dos.energies[-1] + 1e3, **behind) | beyond]


def _curves(
    name: str, spins: np.ndarray, energies: np.ndarray, axis: str, colour: str, **style: str
) -> list[Spec]:
    """Return a trace for each spin, with long curves averaged in blocks."""
    block = -(-len(energies) // _MOST_POINTS)
    rows = np.vstack([energies, spins])[:, : len(energies) // block * block]
    y, *values = rows.reshape(len(rows), -1, block).mean(axis=2)
    shared = {"y0": y[0], "dy": y[1] - y[0], "xaxis": axis, "mode": "lines", "fillcolor": FILL}
    shared |= {"name": label(name), "legendgroup": axis + name, **style}
    shared |= {"legend": "legend" + axis[1]}
    shared |= {"hovertemplate": "%{fullData.name}: %{x:.3g} at %{y:.2f} eV<extra></extra>"}
    line = {"color": colour, "width": 0.8 if style else 1.5}
    down: Spec = {"showlegend": False, "line": line | {"dash": "dot" if axis == "x3" else "solid"}}
    return [shared | own | {"x": x.round(4)} for x, own in zip(values, ({"line": line}, down))]
