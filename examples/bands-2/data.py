"""The reference solids, and the share of the data that each belongs to."""

import gzip
import hashlib
import json
import math
from collections import Counter
from pathlib import Path

from ase import Atoms

HERE = Path(__file__).parent


def _read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


SIMPLE = json.loads((HERE.parent / "bands-1" / "solids.json").read_text())
COMPLEX, HSE = _read(HERE / "gaps.json.gz").values()
MEASURED = SIMPLE | COMPLEX


def structure(solid):
    """Return a solid's Atoms."""
    return Atoms(
        solid["symbols"], cell=solid["cell"], scaled_positions=solid["scaled_positions"], pbc=True
    )


def composition(symbols):
    """Return the reduced formula, such as "O2Ti1", which polymorphs and strained copies share."""
    counts = Counter(symbols)
    return "".join(f"{s}{counts[s] // math.gcd(*counts.values())}" for s in sorted(counts))


def _hash(text):
    return int(hashlib.sha256(text.encode()).hexdigest(), 16)


_MONOXIDES = {"Mn1O1", "Fe1O1", "Co1O1", "Ni1O1"}
_NEVER_RESERVED = _MONOXIDES | {composition(solid["symbols"]) for solid in SIMPLE.values()}
# These are always fitted: the set is to get more of them right than their gaps.
_NAMED = "Si1 Ge1 C1 Cu1 As1Ga1 Cd1Te1 Mg1O1 Mo1S2 Mo1Se2 S2W1 Se2W1 Bi2Se3 Cs1I3Pb1"
_LANDMARKS = _MONOXIDES | set(_NAMED.split())


def share(symbols):
    """Return "reserved", which no fit ever sees, or "training", "validation" or "test"."""
    key = composition(symbols)
    if key not in _NEVER_RESERVED and _hash(key) % 3 == 0:
        return "reserved"
    draw = _hash("bands-2 " + key) % 100
    return "training" if key in _LANDMARKS or draw >= 30 else "test" if draw < 15 else "validation"


BANDS = {
    name: record
    for path in (HERE.parent / "bands-1" / "bands.json.gz", HERE / "molecular.json.gz")
    for name, record in _read(path)["solids"].items()
    if share(record["symbols"]) != "reserved"
}
