"""`fermi_surface`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ase_ehtb.analysis.fermi.bxsf import write_bxsf
from ase_ehtb.analysis.fermi.filling import FilledBands, fermi_seas, reservoirs
from ase_ehtb.analysis.fermi.grid import BandGrid
from ase_ehtb.analysis.fermi.masses import as_direction
from ase_ehtb.analysis.fermi.orbits import Orbit, find_orbits
from ase_ehtb.analysis.fermi.sampler import Sampler
from ase_ehtb.analysis.fermi.sheet import Sheet, find_sheets, strong_directions
from ase_ehtb.analysis.fermi.touching import touching_dos
from ase_ehtb.arguments import as_kpoint, as_number
from ase_ehtb.errors import EHTBError, ParameterError, suggest, warn
from ase_ehtb.io.files import FilePath
from ase_ehtb.kspace.zone import Zone
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import periodic_cell

_ZONES = ("brillouin", "primitive")


@dataclass(frozen=True, eq=False)
class FermiSurface:
    """The sheets of all partly filled bands, by spin and then by band."""

    energy: float  # eV; with a fixed moment, the mean of the two spins' levels
    sheets: list[Sheet]
    electrons: float  # per cell: those of the full bands and of the sheets
    dos: float  # n(E_F) in states per eV and cell, both spins together
    _zone: Zone = field(repr=False)
    _sampler: Sampler = field(repr=False)

    @property
    def dimensions(self) -> int:
        """The number of periodic axes."""
        return self._sampler.dimensions

    @property
    def zone_edges(self) -> np.ndarray:
        """The zone's outline as Cartesian segments (edge, 2, 3), in 1/Å with 2π."""
        return self._zone.edges.copy()

    @property
    def conduction(self) -> np.ndarray:
        """The conductivity tensor (3, 3) for one relaxation time, scaled to a trace of 1."""
        parts = (s.dos * s.speed**2 * s.conduction for s in self.sheets if s.speed)
        total = sum(parts, start=np.zeros((3, 3)))
        return total / (np.trace(total) or 1)

    @property
    def conduction_directions(self) -> np.ndarray:
        """Cartesian unit vectors along which it conducts at least 5% as well as along the best."""
        return strong_directions(self.conduction)

    def orbits(self, normal: Any = None, origin: Any = (0, 0, 0)) -> list[Orbit]:
        """Return a layer's contours, or a crystal's cross-section with a plane.

        Parameters
        ----------
        normal : the plane's Cartesian normal, which is the direction of the magnetic field
        origin : a point of the plane, in fractions of the reciprocal vectors
        """
        plane = self._plane(normal, origin)
        return [orbit for sheet in self.sheets for orbit in find_orbits(sheet, *plane)]

    def _plane(self, normal: Any, origin: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return a plane's unit normal and Cartesian origin."""
        vectors = self._sampler.vectors
        point = self._sampler.from_fractional(as_kpoint("origin", origin)) @ vectors
        if self.dimensions == 1:
            raise EHTBError("A chain has Fermi points and no orbits. See each sheet's kpts.")
        if self.dimensions == 3:
            if normal is None:
                raise ParameterError("Give the plane's Cartesian normal, as in normal=(0, 0, 1).")
            return as_direction("normal", normal), point
        own = as_direction("normal", np.cross(*vectors))
        if normal is not None and abs(as_direction("normal", normal) @ own) < 1 - 1e-6:
            raise ParameterError("A layer's orbits lie in its own plane, so leave out the normal.")
        return own * np.sign(own[np.abs(own).argmax()]), point

    def write_bxsf(self, path: FilePath) -> None:
        """Write the sheets' bands for XCrySDen or FermiSurfer. Spin-down bands come last."""
        if not self.sheets:
            raise EHTBError(
                f"No band crosses {self.energy:.3f} eV, so there is no surface to write. "
                "Give fermi_surface an energy inside a band."
            )
        write_bxsf(path, self.sheets[0]._grid, self.sheets)


def fermi_surface(
    calc: CalculatorLike,
    energy: float | None = None,
    *,
    zone: str = "brillouin",
    resolution: int | None = None,
) -> FermiSurface:
    """Return the Fermi surface at zero temperature, from a dense mesh of its own.

    Parameters
    ----------
    calc : a calculator of a chain, a layer or a crystal; an insulator has no sheets
    energy : an absolute energy in eV; by default the one that holds the cell's electrons
    zone : where the sheets' points lie: "brillouin", or "primitive" for fractions from −½ to ½
    resolution : mesh points along the longest reciprocal vector, before local refinement
    """
    calculation = calculation_of(calc)
    if not isinstance(zone, str) or zone not in _ZONES:
        raise ParameterError(f"There is no zone {zone!r}. {suggest(zone, _ZONES)}")
    energy = None if energy is None else as_number("energy", energy)
    sampler, atoms = Sampler.of(calculation), calculation.atoms
    body = Zone.brillouin(sampler.vectors)
    if zone == "primitive":
        body = Zone.primitive(2 * np.pi * np.linalg.inv(periodic_cell(atoms)).T[atoms.pbc])
    if energy is None and not is_metal(calculation):
        level, electrons = calculation.fermi_level, calculation.filling.electrons
        if dos := touching_dos(calculation, resolution):
            warn(
                "Two bands cross exactly at the Fermi level, so neither is partly filled and there "
                f"are no sheets, though n(E_F) is {dos:.3g} states/eV. Use the primitive cell if "
                f"they are folded, or an energy just beside {level:.4f} eV."
            )
        return FermiSurface(level, [], electrons, dos, body, sampler)

    grid, nspins = BandGrid.of(calculation, resolution), calculation.model.nspins
    spins = tuple(range(nspins))
    fillings = fermi_seas(grid) if energy is None else [FilledBands.to_energy(grid, spins, energy)]
    if calculation.model.truncated and any(filled.occupancy[:, -1].any() for filled in fillings):
        warn("The highest band computed is not empty, so sheets may be missing. Raise nbands.")
    sheets = [sheet for filled in fillings for sheet in find_sheets(filled, body)]
    electrons = grid.degeneracy * float(sum(filled.occupancy.sum() for filled in fillings))
    level = float(np.mean([filled.energy for filled in fillings]))
    return FermiSurface(level, sheets, electrons, float(sum(s.dos for s in sheets)), body, sampler)


def is_metal(calculation: Calculation) -> bool:
    """Return whether a band crosses the Fermi level; an odd electron count settles it at once."""
    if any(abs(group.bands - round(group.bands)) > 1e-12 for group in reservoirs(calculation)):
        return True
    return calculation.edges.is_metal
