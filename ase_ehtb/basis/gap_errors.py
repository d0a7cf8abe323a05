"""How far the gaps of "bands-2" miss those of solids that its fit never saw.

`examples/bands-2/report.py` checks these figures; docs/gaps.md#the-interval has the method.
"""

import math
from collections.abc import Collection

from ase_ehtb.basis.ions import LANTHANIDES

WIDTH = 0.32  # eV; half the 80% interval of a closing gap, among common elements
WIDENING = 1.0  # eV; the gap at which the interval has grown by √2
MAGNETIC = 1.5  # a factor for solids with moments
THIN = 1.4  # a factor for solids with an element that few fitted insulators hold, or none
MAY_BE_METAL = 1.5  # eV; of the magnets that are given a narrower gap, three in ten have none
THINLY_COVERED = frozenset(["He", "Ne", "Ar", "Kr", "Xe", "Tc", "Os", "Th", *LANTHANIDES[1:-1]])


def half_width(gap: float, symbols: Collection[str], magnetic: bool) -> float:
    """Return the error in eV that four gaps in five stay within."""
    thin = not THINLY_COVERED.isdisjoint(symbols)
    return WIDTH * math.sqrt(1 + gap / WIDENING) * MAGNETIC**magnetic * THIN**thin


def interval(gap: float, symbols: Collection[str], magnetic: bool) -> tuple[float, float]:
    """Return the ends of an insulator's 80% interval."""
    width = half_width(gap, symbols, magnetic)
    return 0.0 if magnetic and gap < MAY_BE_METAL else max(gap - width, 0.0), gap + width
