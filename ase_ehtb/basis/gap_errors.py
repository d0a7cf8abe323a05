"""How far the gaps of "bands-2" miss those of solids that its fit never saw.

`examples/bands-2/report.py` finds these figures.
"""

import math
from collections.abc import Collection

from ase_ehtb.basis.ions import LANTHANIDES

WIDTH = 0.4  # eV; half the 80% interval of a small gap, among common elements
WIDE_GAP = 4.0  # eV; the gap at which the interval has grown by √2
MAGNETIC = 2.0  # a factor for solids with moments
THIN = 1.4  # a factor for solids with an element that under 15 fitted insulators hold
THINLY_COVERED = frozenset(["He", "Ne", "Ar", "Kr", "Xe", "Tc", "Os", *LANTHANIDES[1:-1]])


def half_width(gap: float, symbols: Collection[str], magnetic: bool) -> float:
    """Return the error in eV that four gaps in five stay within."""
    thin = not THINLY_COVERED.isdisjoint(symbols)
    return WIDTH * math.hypot(1, gap / WIDE_GAP) * MAGNETIC**magnetic * THIN**thin
