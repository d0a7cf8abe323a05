"""Empty space in a periodic cell."""

import numpy as np
from ase import Atoms

WIDE_VACUUM = 7.0  # Å between planes of atoms; the layers of a crystal are closer


def widest_gap(atoms: Atoms, axis: int) -> tuple[float, float]:
    """Return the widest empty stretch along an axis: its middle as a fraction, and its Å."""
    cell = atoms.cell.complete()
    places = np.sort(cell.scaled_positions(atoms.positions)[:, axis] % 1)
    gaps = np.diff(places, append=places[0] + 1)
    return places[gaps.argmax()] + gaps.max() / 2, gaps.max() / cell.reciprocal().lengths()[axis]


def vacuum_notes(atoms: Atoms) -> list[str]:
    """Return a note if the atoms repeat across a wide vacuum."""
    if not atoms.pbc.any():
        return []
    widths = atoms.pbc * [widest_gap(atoms, axis)[1] for axis in range(3)]
    if not (empty := widths > WIDE_VACUUM).any():
        return []
    pbc = (atoms.pbc & ~empty).astype(int).tolist()
    kind = ("molecule", "chain", "slab")[sum(pbc)]
    return [
        f"The cell repeats across {widths[empty].min():.1f} Å of vacuum along "
        f"{', '.join(np.array([*'abc'])[empty])}. For an isolated {kind}, give "
        f"--pbc {' '.join(map(str, pbc))}, or set atoms.pbc = {pbc}."
    ]
