"""Well-known facts about a few solids, other than their gaps. The figures are model-labelled."""

import numpy as np
from ase.build import bulk, mx2
from ase.build.supercells import make_supercell
from data import SIMPLE, structure
from magnets import Magnet
from targets import Levels

G, X, L, K, Q = (0, 0, 0), (0.5, 0, 0.5), (0.5, 0.5, 0.5), (1 / 3, 1 / 3, 0), (0.18, 0.18, 0)
DELTA = (0.42, 0, 0.42)


def valleys():
    """Yield the order of valleys, in eV."""
    germanium = [(G, 0, L, 0, 0.12, 0.18), (DELTA, 0, L, 0, 0.15, 0.5)]
    yield Levels("Ge", bulk("Ge", a=5.658), germanium, 15)
    yield Levels(
        "Si", bulk("Si", a=5.431), [(X, 0, DELTA, 0, 0.08, 0.2), (L, 0, DELTA, 0, 0.8, 1.2)], 10
    )
    arsenide = [(L, 0, G, 0, 0.25, 0.35), (X, 0, G, 0, 0.4, 0.55)]
    yield Levels("GaAs", bulk("GaAs", "zincblende", a=5.653), arsenide, 10)
    # Copper's sp band, as in PBE: well under E_F at L, which makes the necks, and above it at X.
    yield Levels("Cu", bulk("Cu"), [(X, 0, L, 0, 2.2, 2.6), (L, 0, X, -1, 0.4, 0.9)], 10)
    layers = {
        "MoS2": (3.16, 3.17),
        "MoSe2": (3.29, 3.34),
        "WS2": (3.15, 3.14),
        "WSe2": (3.28, 3.34),
    }
    for formula, (a, thickness) in layers.items():
        direct = [(K, -1, G, -1, 0.15, 0.6), (Q, 0, K, 0, 0.1, 0.35)]
        layer = mx2(formula, a=a, thickness=thickness, vacuum=9)
        yield Levels(f"{formula} monolayer", layer, direct, 20 if formula == "MoS2" else 3)
    # Without spin–orbit coupling the gap at Γ must be small enough for the coupling to invert it.
    yield Levels("Bi2Se3", structure(SIMPLE["Bi2Se3 tetradymite"]), [(G, 0, G, -1, 0.1, 0.3)], 5)


def splittings():
    """Yield the spin–orbit splittings of valence bands, in eV."""
    for formula, a, split in (
        ("Si2", 5.431, 0.044),
        ("Ge2", 5.658, 0.29),
        ("GaAs", 5.653, 0.34),
        ("CdTe", 6.48, 0.95),
    ):
        atoms = bulk("GaAs", "zincblende", a=a)
        atoms.symbols = formula
        yield Levels(f"{formula} splitting", atoms, [(G, -1, G, -5, split, split)], 5 / split, True)
    layer = mx2("MoS2", a=3.16, thickness=3.17, vacuum=9)
    yield Levels("MoS2 splitting", layer, [(K, -1, K, -2, 0.15, 0.15)], 30, True)


def monoxides():
    """Yield the antiferromagnetic monoxides, with their commonly quoted gaps."""
    for formula, a, gap in (
        ("MnO", 4.445, 3.8),
        ("FeO", 4.33, 2.4),
        ("CoO", 4.26, 2.6),
        ("NiO", 4.17, 4.0),
    ):
        atoms = make_supercell(bulk(formula, "rocksalt", a=a), np.ones((3, 3)) - np.eye(3))
        yield Magnet(formula, "monoxide", atoms, gap, 5, signs=[1, 1, -1, -1])
