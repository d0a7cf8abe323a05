"""The shift of an atom's levels by its neighbours.

A neighbour j at distance r moves shell a of atom i by

    (shift_a + ionic_shift_a · (χ_j − χ_i)) · taper(r) / (1 + exp((r − R_i − R_j)/decay_a)),

where χ and R are an element's `electronegativity` and `radius`. The first term stands
for the neighbours' potential wells, and the second for the charge that they draw.

That is the form of "bands-1". "bands-2" has `RESPONSES` instead: see `model.surroundings`.
"""

import numpy as np

TAPER_START, REACH = 4.0, 6.0  # Å

MEASURES = ("crowding", "polarity", "stretch", "pull", "induction", "charge", "madelung", "density")
SOURCES = ("bond", "contact")
FIELDS = ("field_s_eV", "field_p_eV", "field_d_eV")
# Columns of the parameter table: how the shell's level follows each measure, how the atom moves
# its neighbours' s, p and d levels, and the crystal field between the shell and those up to it.
RESPONSES = (
    *(f"by_{measure}_eV" for measure in MEASURES),
    *(f"{source}_on_{l}_eV" for source in SOURCES for l in "spd"),
    *FIELDS,
)


def taper(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor that falls from 1 to 0 at `REACH` with no kink, and its slope in 1/Å."""
    width = REACH - TAPER_START
    x = np.clip((distances - TAPER_START) / width, 0, 1)
    return 1 - x**3 * (10 - 15 * x + 6 * x * x), -30 * (x * (1 - x)) ** 2 / width
