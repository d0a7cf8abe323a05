"""Turn an array of values into a parameter set."""

import elements as el
import numpy as np
from ase.data import chemical_symbols
from parameters import AT, FIELD, SLOWEST

from ase_ehtb import Basis
from ase_ehtb.basis.environment import FIELDS, MEASURES, SOURCES

HEADER = """\
# Fitted by examples/bands-2 to GPAW bands, to the measured gaps collected by Großmann, Thieme and
# Grunert (mbpt_benchmark, MIT licence) after Borlido et al., and to the HSE gaps of MaterialGo
# (megnet, BSD licence), on structures of the Materials Project (CC BY 4.0). See docs/gaps.md.
"""
NOTES = {"Th": "it has no 5f shell, and was fitted to six gaps alone"}
LANTHANIDE = "its figures are interpolated between La and Lu, and no gap has tested them"


def _rows(symbol, e, values, traits):
    """Yield the rows of an element that has the shells of element number `e`."""
    own = {kind: values[columns] for kind, columns in AT.items()}
    chi, radius, gives, takes, electrons = traits
    for l in np.flatnonzero(el.N[:, e]):
        row = {"hii_eV": own["hii"][l], "k_constant": own["k"][l]}
        row |= {name: SLOWEST[l, e] + np.exp(own[name][l]) for name in ("zeta1", "zeta2")}
        row |= {"c1": np.cos(own["mix"][l]), "c2": np.sin(own["mix"][l])}
        row |= {"electronegativity": chi, "radius_A": radius, "gives": gives, "takes": takes}
        row |= {f"by_{m}_eV": x for m, x in zip(MEASURES, own["level"].reshape(3, -1)[l])}
        row |= {FIELDS[a]: x for (a, b), x in zip(FIELD, own["field"]) if b == l}
        if l == 0:
            names = [f"{source}_on_{letter}_eV" for letter in "spd" for source in SOURCES]
            row |= dict(zip(names, own["source"]))
        elif el.ROLE[l, e] != "empty":
            row["soc_eV"] = np.exp(own["soc"][l - 1])
        if l == 2 and symbol in el.PARTNERS:
            row |= {"hubbard_eV": np.exp(own["hubbard"][0]), "occupation": own["occupation"][0]}
            row["stoner_eV"] = el.STONER[symbol]
        yield {name: round(float(value), 5) for name, value in row.items()} | {
            "element": symbol,
            "valence_electrons": int(electrons),
            "n": int(el.N[l, e]),
            "l": "spd"[l],
            "hubbard_with": el.PARTNERS.get(symbol),
            "needs_soc": int(symbol in el.HEAVY),
            "note": NOTES.get(symbol) if symbol in el.INDEX else LANTHANIDE,
        }


def as_basis(values):
    """Return the set with these values, in which Ce to Yb lie evenly between La and Lu."""
    rows, ends = [], [el.INDEX["La"], el.INDEX["Lu"]]
    for number in (*range(1, 84), 90):
        symbol = chemical_symbols[number]
        if (e := el.INDEX.get(symbol)) is not None:
            rows += _rows(symbol, e, values[:, e], el.TRAITS[e])
        else:
            blend = np.array([71 - number, number - 57]) / 14
            rows += _rows(
                symbol, ends[0], values[:, ends] @ blend, (blend @ el.TRAITS[ends]).round(5)
            )
    return Basis.load({"name": "bands-2", "weighted": False, "rows": rows})


def write(values, path):
    """Write the set's file."""
    as_basis(values).write(path)
    path.write_text(HEADER + path.read_text(encoding="utf-8"), encoding="utf-8")
