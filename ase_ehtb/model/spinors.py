"""`SpinorModel`: both spins in one matrix, so that the on-site potential can mix them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ase_ehtb.basis.harmonics import spin_orbit_matrix, time_reversed
from ase_ehtb.errors import EHTBError
from ase_ehtb.model.base import Model
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import RealSpaceModel

_NO_MOMENT = 1e-6  # eV; a potential that time reversal changes by less is not magnetic


@dataclass(eq=False, repr=False)
class SpinorModel(RealSpaceModel):
    """Rows 2μ and 2μ + 1 are orbital μ of `spatial`, with spin up and down along z.

    The hoppings are those of `spatial` for spin up, and then again for spin down.
    """

    spatial: RealSpaceModel = field(kw_only=True)
    spinors = True

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.potential is not None
        values, self.is_real = self.potential.values, False
        self.time_reversal = bool(np.abs(values - time_reversed(values)).max() < _NO_MOMENT)

    @classmethod
    def coupled(
        cls, spatial: RealSpaceModel, couplings: Sequence[Mapping[int, float]]
    ) -> "SpinorModel":
        """Return a real model with ξ·L·S added, for each atom's ξ in eV by l."""
        orbitals, terms = spatial.orbitals.with_spin(), spatial.hoppings
        potential = OnSite.zero(orbitals)
        for l, rows in orbitals.multiplets.items():
            xi = [couplings[atom].get(l, 0.0) for atom in orbitals.atoms[rows[:, 0]]]
            potential.add(rows, np.multiply.outer(xi, spin_orbit_matrix(l)))
        hoppings = replace(
            terms,
            size=2 * terms.size,
            rows=np.append(2 * terms.rows, 2 * terms.rows + 1),
            columns=np.append(2 * terms.columns, 2 * terms.columns + 1),
            cells=np.tile(terms.cells, 2),
            h=np.tile(terms.h, 2),
            s=None if terms.s is None else np.tile(terms.s, 2),
            blocks=None,
        )
        parts = spatial.valence, spatial.onsite.repeat(2), hoppings, spatial.site_types, potential
        return cls(spatial.atoms, orbitals, *parts, spatial=spatial)

    def stacks(self, kpts: np.ndarray, spin: int) -> tuple[np.ndarray, np.ndarray | None]:
        assert self.potential is not None
        h, s = self.spatial.stacks(kpts, 0)
        both = None if s is None else _for_both_spins(s)
        added = self.potential.added(np.eye(self.size)[None] if both is None else both, spin)
        total = _for_both_spins(h)
        total += added
        return total, both


def _for_both_spins(matrices: np.ndarray) -> np.ndarray:
    count, size, _ = matrices.shape
    both = np.zeros((count, 2 * size, 2 * size), complex)
    both[:, ::2, ::2] = both[:, 1::2, 1::2] = matrices
    return both


def refuse_spinors(model: Model, what: str) -> None:
    """Raise the error of an analysis that needs each level to have one spin."""
    if model.spinors:
        raise EHTBError(
            f"{what} cannot be made with spin–orbit coupling, which mixes the two spins in each "
            "level. Use soc=False (--no-soc)."
        )
