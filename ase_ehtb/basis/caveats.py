"""What the results of a parameter set should not be trusted with.

A set is known by its figures and not by its name, so a caveat outlives an edit of another
element, and a round trip through a file.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ase_ehtb.basis import shipped
from ase_ehtb.basis.ions import LANTHANIDES, closed_shell_ions
from ase_ehtb.basis.shells import Element
from ase_ehtb.basis.table import element_of

CLOSE_VALLEYS = "Close valleys can swap, and so can direct and indirect."
_COVALENT = {"H", "C", "N", "O", "F", "P", "S", "Cl", "Se", "Br", "I"}  # no salt of these alone
_OTHER_VALENCES = {"Ce": 4, "Pr": 4, "Tb": 4, "Nd": 2, "Sm": 2, "Eu": 2, "Dy": 2, "Tm": 2, "Yb": 2}


@dataclass(frozen=True)
class Caveats:
    """Sentences for the user, by the kind of result that they go with."""

    general: tuple[str, ...] = ()
    gap: tuple[str, ...] = ()
    bonding: tuple[str, ...] = ()
    inversion: tuple[str, ...] = ()  # with a Z2 index
    no_gap: tuple[str, ...] = ()  # warnings, if the neutral solid comes out without a gap


def caveats_of(
    name: str, elements: Mapping[str, Element], counts: Mapping[str, int], periodic: bool
) -> Caveats:
    """Return the caveats of a structure that is made of these elements of the set `name`."""
    if any(element.follows_surroundings for element in elements.values()):
        return Caveats(
            ("These parameters are fitted to the bands and gaps of solids, and not to energies.",),
            (CLOSE_VALLEYS, "`ehtb gap` gives the gap an error bar, and looks for magnetic order.")
            * periodic,
            (
                f"{name!r} is fitted to bands, and its empty polarisation shells can make a "
                "conduction band look bonding. Check a bonding argument with classic-2.",
            ),
        )
    if any(element.follows_neighbours for element in elements.values()):
        return Caveats(
            ("These parameters are fitted to bands without spin, and not to charges or energies.",),
            ("Close valleys can swap, and so can direct and indirect; bands-2 does better.",)
            * periodic,
            (
                f"{name!r} is fitted to bands alone. Its empty polarisation shells can "
                "make a conduction band look bonding, and its atomic levels need not lie in the "
                "chemical order. Check a bonding argument with the classic parameters.",
            ),
        )
    if any(_is_classic(element_of(symbol), element) for symbol, element in elements.items()):
        fitted = _fitted_set(counts) if periodic else None
        better = f"; --basis {fitted} is fitted to gaps" if fitted else ""
        return Caveats(
            gap=(f"Gaps from the classic parameters are qualitative{better}.",),
            inversion=(
                "The classic gaps can hide a band inversion: they give Bi2Se3 a Z2 of 0, not 1."
                + (f" Check with --basis {fitted}." if fitted else ""),
            ),
            no_gap=_closed_shells(counts, fitted) if periodic else (),
        )
    return Caveats()


def element_warnings(
    name: str, elements: Mapping[str, Element], counts: Mapping[str, int]
) -> list[str]:
    """Return a warning for each element that the set `name` may get wrong in this formula."""
    found = []
    for symbol, element in sorted(elements.items()):
        doubts = (_off_scale(symbol, element) or element.note, _valence(symbol, element, counts))
        found += [f"Take care with {symbol} in the basis {name!r}: {x}." for x in doubts if x]
    return found


def _fitted_set(symbols: Collection[str]) -> str | None:
    """Return the best of the sets that are fitted to gaps and have these elements."""
    for name in ("bands-2", "bands-1"):
        if name in shipped.names() and set(symbols) <= set(shipped.read(name)[0]):
            return name
    return None


def _closed_shells(counts: Mapping[str, int], fitted: str | None) -> tuple[str, ...]:
    """Doubt a missing gap, if the formula is that of a salt."""
    ions = closed_shell_ions(counts)
    if ions is None or not ions.keys() - _COVALENT:
        return ()
    listed = ", ".join(
        f"{symbol}({abs(q)}{'+' if q > 0 else '−'})"
        for symbol, q in sorted(ions.items(), key=lambda ion: (ion[1] < 0, ion[0]))
    )
    way_out = (
        f'Check with basis="{fitted}" (--basis {fitted}), which is fitted to gaps.'
        if fitted
        else "No fitted set has all these elements; see docs/parameters.md#fitting."
    )
    return (
        "The classic parameters give little or no gap, but the formula balances as closed-shell "
        f"ions, {listed}, and most such solids have one. {way_out}",
    )


def _is_classic(symbol: str, element: Element) -> bool:
    """Tell whether an element has the shells that one of the classic sets gives it."""
    own = (shipped.read(name)[0].get(symbol) for name in ("classic", "classic-2"))
    return any(other is not None and other.shells == element.shells for other in own)


def _off_scale(symbol: str, element: Element) -> str:
    """Describe an element of "classic" that "classic-2" mends."""
    has_4f = symbol in LANTHANIDES and element.shells[-1].name == "4f"
    if not (element.note or has_4f):
        return ""
    classic = shipped.read("classic")[0].get(symbol)
    if classic is None or (element.note != classic.note if classic.note else element != classic):
        return ""
    doubt = element.note or (
        "its 4f shell is treated as bands, which can lie at the Fermi level or take the bonding "
        "electrons, and its other levels lie above lanthanum's"
    )
    cure = "has 4f in the core" if has_4f else "puts it on that scale"
    return f'{doubt}. Use basis="classic-2" (--basis classic-2), which {cure}'


def other_valence(symbol: str, element: Element, counts: Mapping[str, int]) -> int | None:
    """Return the charge with which alone a lanthanide that is held trivalent balances a formula."""
    other = _OTHER_VALENCES.get(symbol)
    if other is None or element.valence_electrons != 3 or closed_shell_ions(counts):
        return None
    return other if closed_shell_ions(counts, {symbol: (other,)}) else None


def _valence(symbol: str, element: Element, counts: Mapping[str, int]) -> str:
    """Describe a lanthanide that is held trivalent where the formula suggests otherwise."""
    if other := other_valence(symbol, element, counts):
        reason = f"the formula balances with {symbol}({other}+)"
    elif (
        symbol in ("Eu", "Yb")
        and element.valence_electrons == 3
        and (len(counts) < 3 or not counts.keys() & {"O", "F"})
        and not closed_shell_ions(counts)
    ):
        other, reason = 2, f"{symbol} is often divalent in such a compound, and as a metal"
    else:
        return ""
    return (
        f"it is trivalent, with 4f in the core, but {reason}. For that, use "
        f"basis.replace({symbol!r}, valence_electrons={other}); for `ehtb run`, add "
        ".write('mine.csv') and give --basis mine.csv. See docs/parameters.md#lanthanides"
    )
