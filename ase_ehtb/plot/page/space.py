"""The structure and the Fermi surface, as figures to turn."""

import itertools

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.data.colors import jmol_colors
from matplotlib.colors import to_hex, to_rgb

from ase_ehtb.analysis.fermi.sections import Plane
from ase_ehtb.analysis.fermi.surface import FermiSurface
from ase_ehtb.plot.fermi import sheet_label
from ase_ehtb.plot.page.document import Spec, broken, label, palette
from ase_ehtb.plot.page.sticks import drawn_bonds
from ase_ehtb.plot.style import GUIDE, INK
from ase_ehtb.structure.connectivity import pieces
from ase_ehtb.structure.neighbors import BOND_SCALE, periodic_cell

_MOST_ATOMS = 300  # in a box that is not the computed cell
_LEAST_LENGTH = {1: 12.0, 2: 7.0, 3: 0.1}  # Å that the box is repeated to, by its dimensions
_CROWDED = 60  # atoms
_MOST_TRIANGLES = 40_000
_EYE = np.array([0.92, 0.27, 0.28])
_LIGHT = {
    "lighting": {"ambient": 0.5, "diffuse": 0.5, "specular": 0.3, "roughness": 0.3}
    | {"fresnel": 0, "facenormalsepsilon": 0, "vertexnormalsepsilon": 0},
    "lightposition": {"x": -1e4, "y": 1.5e4, "z": -60},  # on the screen; depth counts 500 times
}
_LEGEND = {"orientation": "h", "x": 0.5, "xanchor": "center", "y": 0, "yanchor": "top"}
_MARGIN = dict.fromkeys("lrtb", 4)


def structure_figure(atoms: Atoms, cell: np.ndarray, texts: list[str]) -> Spec:
    """Return balls and sticks that fill the file's `cell`, with each atom's text to point at."""
    box = periodic_cell(Atoms(cell=cell, pbc=atoms.pbc))
    if abs(np.linalg.det(box) / np.linalg.det(periodic_cell(atoms))) * len(atoms) > _MOST_ATOMS:
        box = periodic_cell(atoms)
    origins, shown = _filled(atoms, box)
    colours = [to_hex(0.92 * jmol_colors[z % len(jmol_colors)]) for z in shown.numbers]
    points, radii = shown.positions.round(3), (0.16 + 0.26 * covalent_radii[shown.numbers]).round(2)
    solids = [[r, c, label(texts[i]), p] for r, c, i, p in zip(radii, colours, origins, points)]
    bonds = drawn_bonds(shown, atoms, origins)
    for ends in zip(bonds.first, bonds.second):
        middle = points[list(ends)].mean(axis=0).round(3)
        length = f"{np.linalg.norm(points[ends[0]] - points[ends[1]]):.2f} Å"
        text = f"{'–'.join(shown.symbols[list(ends)])} {length}"
        solids += [[0.09, colours[i], text, points[i], middle] for i in ends]
    data = [{"type": "mesh3d", "solids": solids, "hoverinfo": "text", **_LIGHT}]
    for symbol, colour in dict(zip(shown.symbols, colours)).items():
        key = _marks(np.full((1, 3), None), [], mode="markers", name=symbol, showlegend=True)
        data.append(key | {"marker": {"color": colour, "size": 9}})
    corners = np.array([*itertools.product(*(range(1 + on) for on in atoms.pbc))])
    edges = [(a, b) for a, b in itertools.combinations(corners, 2) if np.abs(a - b).sum() == 1]
    eye, extent = _EYE, points
    if edges:
        inverse = np.linalg.inv(box)
        origin = (points.mean(axis=0) @ inverse * ~atoms.pbc) @ box
        tips = origin + (box * (1 + 1.2 / np.linalg.norm(box, axis=1))[:, None])[atoms.pbc]
        data += [_outline(origin + np.array(edges) @ box, GUIDE)]
        data += [_marks(tips, list(itertools.compress("abc", atoms.pbc)))]
        extent = np.vstack([points, origin + corners @ box, tips])
    up = np.array([0, 0, 1.0])
    if not atoms.pbc.all() and len(points) > 2:  # look at the broad side, a little askew
        wide, up, thin = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
        eye = thin + 0.2 * wide + 0.3 * up
    elif len(points) > _CROWDED or (edges and np.ptp(np.linalg.norm(box, axis=1)) > 6):
        # A crowded or long cell is clearest down its shortest axis.
        short, _, up = sorted(box, key=np.linalg.norm)
        eye = short / np.linalg.norm(short) + 0.12 * _EYE
    return _scene(data, extent, max(radii.max(), 2.5 - np.ptp(extent, axis=0).max() / 2), eye, up)


def _filled(atoms: Atoms, box: np.ndarray) -> tuple[np.ndarray, Atoms]:
    """Return the atoms within a box and on its faces, molecules whole, and the index of each."""
    if not atoms.pbc.any():
        return np.arange(len(atoms)), atoms
    lattice, pbc = periodic_cell(atoms), atoms.pbc
    positions, centres = atoms.positions.copy(), atoms.positions.copy()
    for piece in pieces(atoms, BOND_SCALE):
        if not piece.dimensions:
            positions[piece.indices] += piece.cells @ lattice
            centres[piece.indices] = positions[piece.indices].mean(axis=0)
    repeats = np.ceil(_LEAST_LENGTH[pbc.sum()] / np.linalg.norm(box, axis=1))
    box = box * np.where(pbc, repeats, 1)[:, None]
    homes = np.floor(centres @ np.linalg.inv(lattice)) * pbc
    reach = np.ceil(np.abs(box @ np.linalg.inv(lattice)).sum(axis=0) + 1).astype(int) * pbc
    shifts = (np.indices(2 * reach + 1).reshape(3, -1).T[:, None] - reach - homes) @ lattice
    scaled = (centres + shifts) @ np.linalg.inv(box)
    inside = ((np.abs(scaled - 0.5) < 0.501) | ~pbc).all(axis=2)
    origins = np.nonzero(inside)[1]
    return origins, Atoms(atoms.numbers[origins], (positions + shifts)[inside])


def fermi_figure(surface: FermiSurface, points: dict[str, np.ndarray], polarised: bool) -> Spec:
    """Return a crystal's sheets or a layer's contours, with the Cartesian `points` in the zone."""
    names = [sheet_label(sheet, polarised) for sheet in surface.sheets]
    styles = [{"name": n, "hoverinfo": "text", "text": n, "showlegend": True} for n in names]
    sheets = list(zip(surface.sheets, styles, palette(names).values()))
    points = {label(name): k for name, k in points.items() if surface._zone.contains(k, 1e-4)}
    places, edges = np.reshape([*points.values()], (-1, 3)), surface.zone_edges
    if surface.dimensions == 2:
        flat = Plane.of(*surface._plane(None, (0, 0, 0))).flat
        data = [_outline(flat(edges), INK), _marks(flat(1.07 * places), list(points))]
        data += [_outline(flat(s.points[s.faces]), colour) | style for s, style, colour in sheets]
        axes = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
        return {"data": data, "layout": axes | {"margin": _MARGIN, "legend": _LEGEND}}
    size = np.abs(edges).max()
    meshes, spacing = [(s.points / size, s.faces) for s in surface.sheets], 0.01
    while sum(len(faces) for _, faces in meshes) > _MOST_TRIANGLES:
        meshes, spacing = (
            [_merged(s.points / size, s.faces, spacing) for s, *_ in sheets],
            spacing * 1.2,
        )
    data = [_outline(edges / size, INK), _marks(1.07 * places / size, list(points))]
    for (corners, faces), (_, style, colour) in zip(meshes, sheets):
        paler = to_hex(0.3 + 0.7 * np.array(to_rgb(colour)))
        mesh = dict(zip("xyzijk", [*corners.round(4).T, *faces.T]))
        data.append({"type": "mesh3d", "color": paler, **mesh, **style, **_LIGHT})
    return _scene(data, edges.reshape(-1, 3) / size, 0.02, _EYE, np.array([0, 0, 1.0]))


def _merged(points: np.ndarray, faces: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a coarser mesh, in which the points of each small cube are one."""
    cubes = np.unique(np.rint(points / spacing).astype(int), axis=0, return_inverse=True)[1].ravel()
    means = np.column_stack([np.bincount(cubes, x) / np.bincount(cubes) for x in points.T])
    faces = cubes[faces]
    return means, faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def _trace(axes: int) -> Spec:
    kind = "scatter3d" if axes == 3 else "scatter"
    return {"type": kind, "hoverinfo": "skip", "showlegend": False}


def _outline(segments: np.ndarray, colour: str) -> Spec:
    line = {"color": colour, "width": 2.5}
    return _trace(segments.shape[2]) | broken(segments) | {"mode": "lines", "line": line}


def _marks(points: np.ndarray, texts: list[str], **style: object) -> Spec:
    plain = {
        "mode": "text",
        "text": texts,
        "textposition": "middle center",
        "textfont": {"size": 15},
    }
    return _trace(points.shape[1]) | dict(zip("xyz", points.T)) | plain | style


def _scene(
    data: list[Spec], points: np.ndarray, room: float, eye: np.ndarray, up: np.ndarray
) -> Spec:
    """Return a figure without axes or distortion, about a sphere that holds the points."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = np.linalg.norm(points - centre, axis=1).max() + room
    scene: Spec = {
        f"{x}axis": {"visible": False, "showspikes": False, "range": [c - reach, c + reach]}
        for x, c in zip("xyz", centre)
    }
    camera = {"eye": dict(zip("xyz", 4 * eye / np.linalg.norm(eye))), "up": dict(zip("xyz", up))}
    scene |= {
        "aspectmode": "manual",
        "aspectratio": dict.fromkeys("xyz", 2.0),
        "dragmode": "orbit",
    }
    scene["camera"] = camera | {"projection": {"type": "orthographic"}}
    return {"data": data, "layout": {"scene": scene, "margin": _MARGIN, "legend": _LEGEND}}
