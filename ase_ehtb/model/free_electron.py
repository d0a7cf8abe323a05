"""Build a plane-wave model, choosing the cutoff and the number of bands where they are not set."""

import math
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError, warn
from ase_ehtb.model.builder import Builder
from ase_ehtb.model.periodic_potential import Coefficients, Potential
from ase_ehtb.model.plane_waves import KINETIC, PlaneWaveModel, Reciprocal

# By dimension: bands beyond one for each electron, and the error in eV that the cutoff leaves.
_SPARE_BANDS = {1: 6, 2: 12, 3: 16}
_TOLERANCE = {1: 1e-8, 2: 1e-5, 3: 1e-3}
_MOST_WAVES = 600  # a default cutoff is raised no further
_PROBES = np.array([(0, 0, 0), (0.5, 0.5, 0.5), (0.31, 0.17, -0.41)])


@dataclass(frozen=True, eq=False)
class PlaneWaves(Builder):
    """The recipe of `NearlyFreeElectron`."""

    coefficients: Coefficients
    electrons: float
    cutoff: float | None = None
    nbands: int | None = None
    transferable = False

    def count_orbitals(self, atoms: Atoms) -> int:
        """Return a lower bound of the matrices' order; the model checks the rest."""
        return self.nbands or 1

    def build(self, atoms: Atoms) -> PlaneWaveModel:
        """Return the model in the cell of `atoms`."""
        if not atoms.pbc.any():
            raise StructureError(
                "Plane waves need a periodic cell. Set the cell and pbc, as in "
                "Atoms(cell=[3, 0, 0], pbc=[True, False, False])."
            )
        potential, lattice = Potential.on_axes(self.coefficients, atoms.pbc), Reciprocal.of(atoms)
        dimensions = len(lattice.steps)
        nbands = self.nbands or math.ceil(self.electrons) + _SPARE_BANDS[dimensions]
        if self.cutoff is None:
            # A ball this large covers `nbands` cells, so it holds that many waves at any k.
            radius = (nbands / lattice.count_within(1.0)) ** (1 / dimensions) + lattice.margin
            cutoff = KINETIC * (1.001 * radius) ** 2
            return _converged(PlaneWaveModel(atoms, potential, self.electrons, cutoff, nbands))
        model = PlaneWaveModel(atoms, potential, self.electrons, self.cutoff, nbands)
        return model if self.nbands else replace(model, nbands=min(nbands, _fewest_waves(model)))


def _fewest_waves(model: PlaneWaveModel) -> int:
    """Return a number of waves that every k-point has, or 1."""
    lattice, size = model.reciprocal, 8
    steps = np.indices([size] * len(lattice.steps)).reshape(len(lattice.steps), -1).T / size
    # Every k lies within margin/size of one of these points.
    radius = math.sqrt(model.cutoff / KINETIC) - lattice.margin / size
    waves = lattice.within(max(radius, 0) + 2 * lattice.margin) @ lattice.vectors
    counts = [(np.linalg.norm(waves + k, axis=1) <= radius).sum() for k in steps @ lattice.basis]
    return max(1, int(min(counts)))


def _converged(model: PlaneWaveModel) -> PlaneWaveModel:
    """Raise the cutoff until the waves that the potential reaches next change no level."""
    if model.potential.is_flat:
        return model
    lattice, potential = model.reciprocal, model.potential
    tolerance, kpts = _TOLERANCE[len(lattice.steps)], _PROBES * model.atoms.pbc
    lengths = np.linalg.norm(potential.g @ lattice.vectors, axis=1)
    matters = np.abs(potential.values) ** 2 / (KINETIC * lengths**2) > tolerance / 100
    reach = lengths[matters].max(initial=lengths.min())

    def widened(by: float) -> PlaneWaveModel:
        return replace(model, cutoff=KINETIC * (math.sqrt(model.cutoff / KINETIC) + by) ** 2)

    while True:
        better = widened(reach).lowest_levels(kpts, model.nbands)
        while (error := np.abs(model.lowest_levels(kpts, model.nbands) - better).max()) > tolerance:
            if model.size > max(_MOST_WAVES, 10 * model.nbands):
                warn(
                    f"The default cutoff stops at {model.cutoff:.0f} eV, where levels are still "
                    f"off by {error:.1g} eV. Set a higher cutoff, or lower nbands."
                )
                return model
            model = widened(reach / 6)
        if np.abs(widened(reach).lowest_levels(kpts, model.nbands) - better).max() < tolerance / 4:
            return model
        model = widened(reach / 6)
