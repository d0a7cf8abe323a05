"""Which solids are fitted, with what weights, and to which gaps."""

import calibrate
import data
import elements as el
import landmarks
import numpy as np
from data import structure
from engine import Hamiltonian
from magnets import Magnet
from parameters import AT
from targets import Bands, Conditioning, Gap

MAGNETIC = {"V", "Cr", "Mn", "Fe", "Co", "Ni"}
WEIGHTS = {"simple": 4.8, "complex": 3.3, "hse": 1.0, "magnet": 0.75, "other U": 0.5, "bands": 0.4}
EMPHASIS = {"Cu fcc": 25, "Ag fcc": 5, "Au fcc": 5, "CsPbI3 perovskite": 4}
EMPHASIS |= {name: 3 for name in data.BANDS if name.endswith("packed")}
OPEN = 0.1  # eV; a computed gap below this says nothing about the true one


def weight(kind, gap):
    """Return the weight of a gap: a wide one is less certain."""
    return WEIGHTS[kind] / (1 + (gap / 6) ** 2)


def _lacks_u(symbols):
    """Tell whether the set has a U that DFT bands of this solid, fitted without it, do not hold."""
    return bool(el.correlated(symbols) - {"Cu"})


def band_targets(shares):
    """Return the DFT bands of these shares, each with its DFT gap."""
    targets = []
    for name, record in data.BANDS.items():
        if data.share(record["symbols"]) not in shares:
            continue
        factor = 0.5 if _lacks_u(record["symbols"]) else 1
        emphasis = EMPHASIS.get(name, 1.5 if record["metal"] else 1)
        targets.append(target := Bands(name, record, 0.7 * factor * emphasis))
        if not record["metal"]:
            # Near a closing gap the discontinuity is erratic; elsewhere it is under 0.65 gaps.
            jump = np.clip(record["discontinuity"], 0, 0.65 * max(target.kohn_sham, 0))
            target.gap = target.computed = target.kohn_sham + factor * jump
    return targets


def floor_targets(shares):
    """Return the squeezed cells in which S must stay well conditioned."""
    solids = {name: s for name, s in data.HSE.items() if len(s["symbols"]) <= 4} | data.BANDS
    return [
        Conditioning(name, s) for name, s in solids.items() if data.share(s["symbols"]) in shares
    ]


def gap_targets(shares):
    """Return the measured and HSE gaps of these shares."""
    targets = [*landmarks.monoxides()]
    for name, solid in data.MEASURED.items():
        if data.share(symbols := solid["symbols"]) in shares:
            kind, gap = "simple" if name in data.SIMPLE else "complex", solid["gap"]
            given = name, kind, structure(solid), gap, weight(kind, gap)
            heavy = not el.HEAVY.isdisjoint(symbols)
            targets.append(Magnet(*given) if el.correlated(symbols) else Gap(*given, heavy))
    for name, solid in data.HSE.items():
        if data.share(solid["symbols"]) in shares and (target := _hse_target(name, solid)):
            targets.append(target)
    return targets


def _hse_target(name, solid):
    """Return the target of an HSE gap, or `None` if it is doubtful or needs what the fit lacks."""
    symbols, gap, pbe, atoms = (
        set(solid["symbols"]),
        solid["gap"],
        solid.get("pbe"),
        structure(solid),
    )
    if 0 < gap < OPEN or (not gap and pbe is not None and pbe > 0.2):
        return None
    if el.correlated(symbols):
        if not gap:
            return Magnet(name, "U metal", atoms, 0, 0.15) if len(atoms) <= 8 else None
        kind = "magnet" if MAGNETIC & symbols else "other U"
        return Magnet(name, kind, atoms, gap, weight(kind, gap))
    if sum(el.VALENCE[el.INDEX[s]] for s in solid["symbols"]) % 2 or "Mn" in symbols:
        return None
    if gap:
        at_odds = pbe is not None and abs(gap - 0.65 - 1.2 * pbe) > 0.9
        return Gap(name, "hse", atoms, gap, weight("hse", gap) * (0.3 if at_odds else 1))
    if len(atoms) <= 12 and not symbols & {"Cr", "Fe", "Co"}:
        return Gap(name, "metal", atoms, 0, 0.5, length=9.0)
    return None


def _excess(target, tables, kpts, most):
    """Return how much wider the model's gap is on these points, without spin–orbit coupling."""
    edges = target.edges(Hamiltonian(target.crystal, tables), kpts)
    return np.clip(edges[:, 1].min() - edges[:, 0].max() - target.state["gap"], 0, most)


def calibrate_hse(gaps, tables):
    """Move the HSE gaps toward what the measured ones among `gaps` imply."""
    known, errors = [], []
    for t in gaps:
        if (
            t.kind in ("simple", "complex")
            and (hse := data.MEASURED[t.name].get("hse06", 0)) > 0.05
        ):
            known.append((t.symbols, hse))
            errors.append(t.gap + (t.spinors and _excess(t, tables, t.state["kpts"], 1.5)) - hse)
    # A gap that PBE does not see is a Mott gap, of which the measured solids say nothing.
    wanted = [
        t
        for t in gaps
        if t.kind == "hse" or (t.kind == "other U" and data.HSE[t.name].get("pbe", 0) > 0.3)
    ]
    found = calibrate.corrections(known, errors, [(t.symbols, t.reference) for t in wanted])
    for target, correction in zip(wanted, found):
        target.gap = max(target.reference + correction, target.reference / 2)


def calibrate_bands(bands, gaps, tables):
    """Set the gaps that the DFT bands are moved to: the measured one, or an estimate of it."""
    measured = {t.name: t for t in gaps if t.kind in ("simple", "complex")}
    known, errors, wanted = [], [], []
    for target in (t for t in bands if t.kind == "bands"):
        if (twin := measured.get(target.name)) is None:
            wanted += [target] * bool(target.kohn_sham > OPEN and not _lacks_u(target.symbols))
        elif not isinstance(twin, Magnet):
            target.gap = twin.gap + _excess(twin, tables, target.kpts, 1.2 if twin.spinors else 0.3)
            if target.name.startswith("Bi2Se3"):  # the coupling closes this gap, and opens another
                target.gap = 0.25
            known.append((target.symbols, target.computed))
            errors.append(target.gap - target.computed)
    found = calibrate.corrections(known, errors, [(t.symbols, t.computed) for t in wanted])
    for target, correction in zip(wanted, found):
        # No measured solid is like a molecular crystal or a lead halide perovskite.
        correction *= target.name not in EMPHASIS
        target.gap = max(target.computed + correction, 0.4 * target.computed)
        target.gap_weight = weight("bands", target.gap) * EMPHASIS.get(target.name, 1)


def add_bias(gaps, found, values):
    """Let each element shift the HSE gaps of its solids, so that measured gaps lead."""
    column = AT["bias"].start
    for target, parts in zip(gaps, found):
        if parts and target.kind == "hse":
            slopes = np.sqrt(target.crystal.member.mean(0) * (0.5 + target.reference / 4))
            parts[0].slopes[0, column] = slopes
            parts[0].errors += slopes @ values[column, target.crystal.elements]
