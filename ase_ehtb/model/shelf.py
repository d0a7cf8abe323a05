"""Half-solved matrices, kept between the call for levels and the call for their states.

Energies come first and need no eigenvectors; charges often follow. Whatever is shelved spares
them the Bloch sums and the reduction. Only the latest calculation has anything on the shelf:
that is the one state which the process shares, so that many calculators take no more than one.
"""

import math
import weakref
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ase_ehtb.linalg.lapack import Reduction

_MOST_BYTES = 36e6


class Shelf(dict[tuple[bytes, int], Reduction]):
    """Reductions by their k-points and spin. It takes new ones only while `is_open`."""

    _latest: ClassVar[Callable[[], "Shelf | None"]] = staticmethod(lambda: None)
    is_open = False
    _room = 0.0  # bytes; threads may overdraw it by a chunk each

    @property
    def has_room(self) -> bool:
        """Whether to `put` another reduction."""
        return self.is_open and self._room > 0

    def put(self, kpts: np.ndarray, spin: int, reduction: Reduction) -> None:
        """Keep a reduction. A lone k-point's is kept however large, and as it is."""
        self._room -= 0 if self._room == math.inf else reduction.compact()
        self[kpts.tobytes(), spin] = reduction

    def open(self, lone: bool) -> None:
        """Empty the shelf that was last open, and start to fill this one."""
        if (previous := Shelf._latest()) is not None:
            previous.clear()
        Shelf._latest, self.is_open = weakref.ref(self), True
        self._room = math.inf if lone else _MOST_BYTES
