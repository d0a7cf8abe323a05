"""Simple-Hückel values for heteroatoms: α_X = α + h·β and β_XY = k·β.

The figures are Van-Catledge's (J. Org. Chem. 45, 4801, 1980), and for Br Streitwieser's, both
as tabulated in the Coulson package (github.com/digital-chemistry-laboratory/coulson).
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ase_ehtb.arguments import as_number
from ase_ehtb.errors import ParameterError
from ase_ehtb.model.entries import as_table, is_list

# For each group, the π electrons that an atom gives, by its number of σ bonds.
_GROUPS: dict[str, dict[int, int]] = {
    "B": {1: 0, 2: 0, 3: 0},
    "C Si Ge": {1: 1, 2: 1, 3: 1},
    "N P As": {1: 1, 2: 1, 3: 2},
    "O S Se Te": {1: 1, 2: 2},
    "F Cl Br I": {1: 2},
}
PI_ELECTRONS = {symbol: own for group, own in _GROUPS.items() for symbol in group.split()}

# Each type's h, and its k with the types above it and with itself.
_TABLE = {
    "C": (0.00, [1.00]),
    "B": (-0.45, [0.73, 0.87]),
    "N1": (0.51, [1.02, 0.66, 1.09]),
    "N2": (1.37, [0.89, 0.53, 0.99, 0.98]),
    "O1": (0.97, [1.06, 0.60, 1.14, 1.13, 1.26]),
    "O2": (2.09, [0.66, 0.35, 0.80, 0.89, 1.02, 0.95]),
    "F": (2.71, [0.52, 0.26, 0.65, 0.77, 0.92, 0.94, 1.04]),
    "Si": (0.00, [0.75, 0.57, 0.72, 0.43, 0.65, 0.24, 0.17, 0.64]),
    "P1": (0.19, [0.77, 0.53, 0.78, 0.55, 0.75, 0.31, 0.21, 0.62, 0.63]),
    "P2": (0.75, [0.76, 0.54, 0.81, 0.64, 0.82, 0.39, 0.22, 0.52, 0.58, 0.63]),
    "S1": (0.46, [0.81, 0.51, 0.83, 0.68, 0.84, 0.43, 0.28, 0.61, 0.65, 0.65, 0.68]),
    "S2": (1.11, [0.69, 0.44, 0.78, 0.73, 0.85, 0.54, 0.32, 0.40, 0.48, 0.60, 0.58, 0.63]),
    "Cl": (1.48, [0.62, 0.41, 0.77, 0.80, 0.88, 0.70, 0.51, 0.34, 0.35, 0.55, 0.52, 0.59, 0.68]),
    "Br": (1.5, [0.3]),
}
_H = {name: h for name, (h, _) in _TABLE.items()}
_K = {frozenset((a, b)): k for a, (_, row) in _TABLE.items() for b, k in zip(_TABLE, row)}
_FORM = "{'N': {'h': 0.5, 'k': 1.0}, 'B-N': 0.9}"


def type_name(symbol: str, electrons: int) -> str:
    """Return "N1" for the N of pyridine and "N2" for that of pyrrole, but "C" or "Cl"."""
    return f"{symbol}{electrons}" if len({*PI_ELECTRONS[symbol].values()}) > 1 else symbol


@dataclass(frozen=True)
class PiParameters:
    """The user's values, by type or pair of types, over the standard ones."""

    h_values: dict[str, float] = field(default_factory=dict)
    k_values: dict[frozenset[str], float] = field(default_factory=dict)

    def h(self, name: str) -> float:
        """Return h for a type of atom."""
        if (h := self.h_values.get(name, _H.get(name))) is None:
            raise ParameterError(
                f"Huckel has no values for {name}. Give them, as in "
                f"heteroatoms={{{name!r}: {{'h': 1.0, 'k': 0.5}}}}."
            )
        return h

    def k(self, first: str, second: str) -> float:
        """Return k for a bond."""
        pair = frozenset((first, second))
        if (k := self.k_values.get(pair, _K.get(pair))) is None:
            raise ParameterError(
                f"Huckel has no k for the bond {first}-{second}. Give it, as in "
                f"heteroatoms={{'{first}-{second}': 0.5}}."
            )
        return k


def read_heteroatoms(name: str, value: Any) -> PiParameters:
    """Check {element or type: (h, k to carbon), pair: k}. The more specific key wins."""
    entries = [(_read_key(name, key), key, item) for key, item in as_table(name, value, _FORM)]
    result = PiParameters()
    for sides, key, item in sorted(entries, key=lambda e: (len(e[0]), -sum(map(len, e[0])))):
        where = f"{name}[{key!r}]"
        given = _read_values(where, item) if len(sides) == 1 else {"k": as_number(where, item)}
        if "h" in given:
            result.h_values.update(dict.fromkeys(sides[0], given["h"]))
        if "k" in given:
            partners = sides[1] if len(sides) == 2 else ["C"]
            pairs = [frozenset((a, b)) for a in sides[0] for b in partners]
            result.k_values.update(dict.fromkeys(pairs, given["k"]))
    return result


def _read_key(name: str, key: Any) -> list[list[str]]:
    """Return the types that the one or two parts of a key stand for."""
    parts = re.split("[-–]", key) if isinstance(key, str) else key
    known = {s: sorted({type_name(s, n) for n in own.values()}) for s, own in PI_ELECTRONS.items()}
    known |= {own: [own] for types in known.values() for own in types}
    if not is_list(parts) or len(parts) not in (1, 2) or any(str(p) not in known for p in parts):
        raise ParameterError(
            f"{name} has the key {key!r:.40}. Its keys are {', '.join(known)}, or pairs of them, "
            f"as in {_FORM}."
        )
    return [known[part] for part in parts]


def _read_values(name: str, item: Any) -> dict[str, float]:
    if is_list(item) and len(item) == 2:
        item = dict(zip("hk", item))
    if not isinstance(item, Mapping) or not item or set(item) - {"h", "k"}:
        raise ParameterError(
            f"{name} must be (h, k) or {{'h': 0.5, 'k': 1.0}}, for α + h·β on the atom and k·β "
            f"on its bonds to carbon; got {item!r:.60}."
        )
    return {key: as_number(f"{key} of {name}", number) for key, number in item.items()}
