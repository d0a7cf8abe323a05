"""What the results of a parameter set should not be trusted with.

A set is known by its figures and not by its name, so a caveat outlives an edit of another
element, and a round trip through a file.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from ase_ehtb.basis import shipped
from ase_ehtb.basis.shells import Element


@dataclass(frozen=True)
class Caveats:
    """Sentences for the user, by the kind of result that they go with."""

    general: tuple[str, ...] = ()
    gap: tuple[str, ...] = ()
    bonding: tuple[str, ...] = ()


def caveats_of(name: str, elements: Mapping[str, Element], periodic: bool) -> Caveats:
    """Return the caveats of a structure that is made of these elements of the set `name`."""
    if any(element.follows_neighbours for element in elements.values()):
        return Caveats(
            ("These parameters are fitted to bands without spin, and not to charges or energies.",),
            ("Close valleys can swap, and so can direct and indirect.",) * periodic,
            (
                f"{name!r} is fitted to bands alone. Its empty polarisation shells can "
                "make a conduction band look bonding, and its atomic levels need not lie in the "
                "chemical order. Check a bonding argument with the classic parameters.",
            ),
        )
    classic = shipped.read("classic")[0]
    if any(classic.get(symbol) == element for symbol, element in elements.items()):
        better = "; --basis bands-1 is fitted to gaps" * periodic
        return Caveats(gap=(f"Gaps from the classic parameters are qualitative{better}.",))
    return Caveats()
