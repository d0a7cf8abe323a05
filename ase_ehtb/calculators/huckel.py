"""`Huckel`: the simple Hückel theory of π electrons."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from ase_ehtb.analysis.bonding.pi_bonds import BondOrders, pi_bond_orders
from ase_ehtb.arguments import as_number
from ase_ehtb.calculators.electronic import ElectronicCalculator
from ase_ehtb.calculators.keywords import SHARED, Keyword
from ase_ehtb.errors import ParameterError
from ase_ehtb.model.pi_parameters import PiParameters, read_heteroatoms
from ase_ehtb.model.simple_huckel import SimpleHuckel
from ase_ehtb.structure.neighbors import BOND_SCALE


def _as_beta(name: str, value: Any) -> float | Callable[[float], float]:
    if not callable(value) and as_number(name, value) > 0:
        raise ParameterError(
            f"{name} must be negative, so that α + β is the bonding level: write {-value:g}."
        )
    return value if callable(value) else float(value)


class Huckel(ElectronicCalculator):
    """The π system of a conjugated molecule, polymer or sheet, found from the geometry.

    `get_charges` gives the π charges, and 0 for atoms outside the π system.

    Parameters
    ----------
    alpha : carbon's on-site energy, in eV
    beta : the hopping of a C–C bond in eV, or a function of its length in Å
    heteroatoms : values over the standard ones, as in {"N": {"h": 0.5, "k": 1.0}, "B-N": 0.9},
        for α + h·β on the atom and k·β on its bonds to carbon. "N1" and "N2" name the atoms
        that give one π electron, as in pyridine, and two, as in pyrrole.
    bond_scale : atoms are bonded within this multiple of the sum of their covalent radii

    The other keywords (kpts, charge, smearing, spinpol, stoner …) are those of `EHTB`.
    """

    keywords: ClassVar[dict[str, Keyword]] = SHARED | {
        "alpha": Keyword(0.0, as_number),
        "beta": Keyword(-1.0, _as_beta),
        "heteroatoms": Keyword(None, read_heteroatoms),
        "bond_scale": Keyword(BOND_SCALE, partial(as_number, above=0)),
    }

    def __init__(
        self, alpha: float = 0.0, beta: float | Callable[[float], float] = -1.0, **keywords: Any
    ) -> None:
        super().__init__(alpha=alpha, beta=beta, **keywords)

    def _make_builder(self, values: Mapping[str, Any]) -> SimpleHuckel:
        parameters = values["heteroatoms"] or PiParameters()
        return SimpleHuckel(values["alpha"], values["beta"], parameters, values["bond_scale"])

    def get_bond_orders(self) -> BondOrders:
        """Return the π bond orders as {(i, j, shift): order}; `orders[i, j]` works too."""
        return pi_bond_orders(self._calculation_for())
