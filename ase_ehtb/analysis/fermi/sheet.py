"""`Sheet`: the Fermi surface of one band and spin."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ase_ehtb.analysis.fermi.cells import Cells
from ase_ehtb.analysis.fermi.facets import Facets
from ase_ehtb.analysis.fermi.filling import FilledBands
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.analysis.fermi.pieces import Piece, find_pieces, independent
from ase_ehtb.analysis.units import METRES_PER_SECOND
from ase_ehtb.errors import warn
from ase_ehtb.kspace.zone import Zone

_NOTHING = 1e-11  # of the zone
_FLAT = 1e-6  # eV
_WEAK = 0.05  # of the best direction's conduction


def strong_directions(conduction: np.ndarray) -> np.ndarray:
    """Return the principal axes (axis, 3) of a conduction tensor that matter, the best first."""
    values, axes = np.linalg.eigh(conduction.round(6))
    order = np.argsort(-values.round(5), kind="stable")
    axes = axes.T[order[values[order] > _WEAK * values.max()]]
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None] + 0.0


@dataclass(frozen=True, eq=False)
class Sheet:
    """One partly filled band. Its points and velocities are computed when first asked for."""

    band: int  # from 0, in the calculator's own cell
    spin: int
    energy: float  # eV
    occupancy: float  # the filled share of the zone
    dos: float  # states per eV and cell; of both spins unless spin-polarised
    speed: float  # the root mean square Fermi velocity, m/s
    conduction: np.ndarray = field(repr=False)  # ⟨v_i·v_j⟩/⟨v²⟩, Cartesian (3, 3)
    pieces: tuple[Piece, ...] = field(repr=False)
    _grid: BandGrid = field(repr=False)
    _zone: Zone = field(repr=False)
    _traced: Facets = field(repr=False)

    @property
    def character(self) -> str:
        """Either "electron" or "hole", or "mixed" if there are pieces of both kinds."""
        kinds = {piece.character for piece in self.pieces}
        if not kinds:
            return "hole" if self.occupancy > 0.501 else "electron"
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def is_open(self) -> bool:
        """Whether any piece goes on from zone to zone. A chain's points count as open."""
        return any(piece.is_open for piece in self.pieces)

    @property
    def open_directions(self) -> np.ndarray:
        """Independent reciprocal lattice vectors (0 to 3, 3) along which pieces go on."""
        found = [vector for piece in self.pieces for vector in piece.open_directions]
        return np.array(independent(found), int).reshape(-1, 3)

    @property
    def conduction_directions(self) -> np.ndarray:
        """Cartesian unit vectors along which it conducts at least 5% as well as along the best."""
        return strong_directions(self.conduction)

    @cached_property
    def _exact(self) -> Facets:
        return self._traced.polished(self._grid, self.spin, self.band, self.energy)

    @cached_property
    def _folded(self) -> tuple[np.ndarray, np.ndarray]:
        sampler = self._grid.sampler
        corners = self._zone.fold(self._exact.corners @ sampler.vectors).reshape(-1, 3)
        keys = corners.round(9) + 0.0
        _, first, faces = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return corners[first], faces.reshape(-1, sampler.dimensions)

    @property
    def points(self) -> np.ndarray:
        """Cartesian k (point, 3) within the zone, in 1/Å with 2π."""
        return self._folded[0].copy()

    @property
    def kpts(self) -> np.ndarray:
        """The same points in fractions of the calculator's reciprocal vectors."""
        return self.points @ self._grid.sampler.inverse @ self._grid.sampler.basis

    @property
    def faces(self) -> np.ndarray:
        """Indices into `points`: triangles in a crystal, segments in a layer, one in a chain."""
        return self._folded[1].copy()

    @cached_property
    def velocities(self) -> np.ndarray:
        """(1/ħ)·de/dk (point, 3) at `points`, Cartesian, in m/s."""
        sampler = self._grid.sampler
        inside = self.points @ sampler.inverse * (1 - 2e-5)  # bands may cross on the zone's faces
        return METRES_PER_SECOND * sampler.gradients(inside, self.spin, self.band)


def find_sheets(filled: FilledBands, zone: Zone) -> list[Sheet]:
    """Return a sheet for each band that is partly filled."""
    sheets, grid = [], filled.grid
    for (spin, band), cells in filled.cells.items():
        occupancy = float(filled.occupancy[spin, band])
        if not _NOTHING < occupancy < 1 - _NOTHING:
            continue
        facets = Facets.trace(grid, cells, filled.energy)
        if cells.high.max() - cells.low.min() < _FLAT:
            warn(
                f"Band {band} is flat and partly filled, so it has no Fermi surface to trace. "
                "Its electrons are localised; try spinpol=True."
            )
            facets = Facets.trace(grid, cells, -np.inf)
            dos, tensor = np.inf, np.zeros((3, 3))
        elif len(facets.vertices):
            dos, tensor = _moments(grid, cells, filled.energy)
        else:
            continue
        square = float(np.trace(tensor))
        figures = occupancy, dos * grid.degeneracy, square**0.5 * METRES_PER_SECOND
        shape = tensor / (square or 1), find_pieces(grid.sampler, facets, occupancy)
        sheets.append(Sheet(band, spin, filled.energy, *figures, *shape, grid, zone, facets))
    return sheets


def _moments(grid: BandGrid, cells: Cells, energy: float) -> tuple[float, np.ndarray]:
    """Return one spin's density of states, and the mean of (de/dk)(de/dk) over those states."""
    half = max(float(np.median((cells.high - cells.low)[cells.near(energy)])) / 4, 1e-9)
    centre = energy + cells.bias
    rows = np.flatnonzero((cells.low < centre + half) & (cells.high > centre - half))
    shares = cells.shares_below(rows, energy + half) - cells.shares_below(rows, energy - half)
    weights, slopes = cells.volumes(grid)[rows] * shares / (2 * half), cells.gradients(grid, rows)
    tensor = (weights * slopes.T) @ slopes / (weights.sum() or 1)
    turns = grid.sampler.inverse @ grid.sampler.rotations @ grid.sampler.vectors
    return float(weights.sum()), (turns @ tensor @ turns.transpose(0, 2, 1)).mean(axis=0)
