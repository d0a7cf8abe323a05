"""`NearlyFreeElectron`: plane waves in a periodic potential."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, cast

from ase import Atoms

from ase_ehtb.analysis.level_choice import read_k
from ase_ehtb.analysis.orbitals.waves import (
    PlaneWaveState,
    StateDensity,
    plane_wave_state,
    state_density,
)
from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.calculators.electronic import ElectronicCalculator
from ase_ehtb.calculators.keywords import REQUIRED, SHARED, Keyword
from ase_ehtb.model.free_electron import PlaneWaves
from ase_ehtb.model.periodic_potential import read_potential
from ase_ehtb.model.plane_waves import PlaneWaveModel
from ase_ehtb.solve.calculation import calculation_of


class NearlyFreeElectron(ElectronicCalculator):
    """Electrons in V(r) = Σ V_G·exp(iG·r), in 1, 2 or 3 dimensions.

    Only the cell and `pbc` of the Atoms count, so they need hold no atom. There are no atomic
    orbitals, and so no charges, projections or spin polarisation.

    Parameters
    ----------
    potential : V_G in eV by integer triple G, as in {(1, 0, 0): -0.5}. V_−G = V_G* is implied,
        and {} is the empty lattice.
    electrons : in the cell
    cutoff : the basis at each k is ħ²|k + G|²/2m ≤ cutoff, in eV; `None` converges the bands
    nbands : how many of the lowest levels are returned; `None` is one for each electron,
        and 6, 12 or 16 more in 1, 2 or 3 dimensions

    The other keywords (kpts, charge, smearing …) are those of `EHTB`.
    """

    keywords: ClassVar[dict[str, Keyword]] = SHARED | {
        "potential": Keyword(REQUIRED, read_potential),
        "electrons": Keyword(REQUIRED, partial(as_number, minimum=0)),
        "cutoff": Keyword(None, partial(as_number, above=0)),
        "nbands": Keyword(None, partial(as_integer, minimum=1)),
    }

    def __init__(
        self,
        potential: Mapping[Any, complex],
        electrons: float,
        cutoff: float | None = None,
        nbands: int | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(
            potential=potential, electrons=electrons, cutoff=cutoff, nbands=nbands, **keywords
        )

    def _make_builder(self, values: Mapping[str, Any]) -> PlaneWaves:
        return PlaneWaves(*(values[n] for n in ("potential", "electrons", "cutoff", "nbands")))

    def _prepare(self, atoms: Atoms) -> None:
        if not len(atoms):  # spglib and pymatgen need a site
            atoms.append("X")

    def get_plane_waves(self, band: int, k: Any) -> PlaneWaveState:
        """Return the `.g` and `.coefficients` of a band (from 0) at fractions of k, or a label."""
        point = read_k(calculation_of(self), k)
        return plane_wave_state(cast(PlaneWaveModel, self.model), band, point)

    def get_state_density(
        self, band: int, k: Any, size: int | Sequence[int] | None = None
    ) -> StateDensity:
        """Return |ψ|² of that state as `.values`, on `size` points along each periodic axis."""
        point = read_k(calculation_of(self), k)
        return state_density(cast(PlaneWaveModel, self.model), band, point, size)
