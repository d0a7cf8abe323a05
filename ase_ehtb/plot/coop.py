"""Figures of COOP, COHP and COBI curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ase_ehtb.analysis.bonding.convert import count_of, elements_of, kind_of
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.plot.style import (
    COLOURS,
    GUIDE,
    INK,
    RELATIVE_ENERGY,
    axes,
    colours,
    energy_limits,
    literal,
    mark_missing,
)

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import Cohp, CompleteCohp

_GROUPINGS = ("bond", "elements", "shell", "orbital")
_NAMES = {"COOP": "COOP (1/eV)", "COHP": "−COHP", "COBI": "COBI (1/eV)"}
_INTEGRALS = {"COOP": "ICOOP", "COHP": "−ICOHP (eV)", "COBI": "ICOBI"}


def plot_coop(
    curves: "CompleteCohp | Mapping[str, Cohp]",
    ax: Axes | None = None,
    *,
    by: str | None = None,
    integrated: bool = False,
    emin: float | None = None,
    emax: float | None = None,
) -> Axes:
    """Draw the result of `coop`, `cohp` or `cobi`, with energy upward and bonding to the right.

    Parameters
    ----------
    curves : a `CompleteCohp`, or {name: `Cohp`}. Spin down is dashed.
    by : "bond" draws each curve, and "elements" their means, which is the default for more than
        seven. "shell" and "orbital" draw the seven largest parts of orbital-resolved curves.
    integrated : draw the integrals too, dotted, on an axis of their own
    emin, emax : limits, counted from the Fermi level
    """
    if isinstance(curves, Mapping):
        first = next(iter(curves.values()), None)
        kind = kind_of(first)
        lines = {literal(str(name)): _arrays(own.cohp, own.icohp) for name, own in curves.items()}
    else:
        first, kind = curves, kind_of(curves)
        whole = hasattr(curves, "all_cohps")
        lines = coop_lines(curves, by) if whole else {kind: _arrays(curves.cohp, curves.icohp)}
    assert first is not None
    energies, sign = first.energies - first.efermi, -1 if kind == "COHP" else 1
    low, high = energy_limits(energies, emin, emax)
    ax, palette = axes(ax, figsize=(4.0, 4.5)), colours(lines)
    for name, values in lines.items():
        for curve, style, label in zip(sign * values[0], ("-", "--"), (name, "_")):
            ax.plot(curve, energies, style, color=palette[name], lw=1.1, label=label)
    shown = (energies >= low) & (energies <= high)
    every = np.array(list(lines.values()))[..., shown]
    reach = curve_reach(np.abs(every[:, 0]).max(axis=(0, 1)))
    ax.axvline(0, color=INK, lw=0.5)
    ax.axhline(0, color=GUIDE, lw=0.9, ls="--", zorder=0)
    ax.set(xlim=(-reach, reach), ylim=(low, high), ylabel=RELATIVE_ENERGY)
    mark_missing(ax, energies, np.array(list(lines.values()))[:, 0])
    spins = ", spin down dashed" * (every.shape[2] == 2)
    ax.set_xlabel(f"{_NAMES[kind]}{spins}\n← antibonding, bonding →")
    ax.locator_params(axis="x", nbins=4)
    if integrated:
        twin = ax.twiny()
        for name, values in lines.items():
            twin.plot(sign * values[1].sum(axis=0), energies, ":", color=palette[name], lw=1.2)
        reach = 1.08 * np.abs(every[:, 1].sum(axis=1)).max(initial=0) or 1.0
        twin.set(xlim=(-reach, reach), ylim=(low, high), xlabel=f"{_INTEGRALS[kind]}, dotted")
    # The lowest states are bonding, so this corner is free.
    ax.legend(loc="lower left", fontsize="x-small", handlelength=1.0, handletextpad=0.5)
    return ax


def curve_reach(heights: np.ndarray) -> float:
    """Return an axis's end. A flat band's spike is cut, or nothing else would show."""
    filled = heights[heights > 0.05 * heights.mean()] if heights.size else heights
    return 1.08 * float(min(filled.max(), 3 * np.percentile(filled, 93))) if filled.size else 1.0


def _arrays(densities: Mapping[Any, Any], integrals: Mapping[Any, Any] | None) -> np.ndarray:
    """Return (density or integral, spin, energy)."""
    values = np.array(list(densities.values()))
    return np.array([values, list(integrals.values()) if integrals else np.nan * values])


def coop_lines(curves: "CompleteCohp", by: str | None) -> dict[str, np.ndarray]:
    by = by or ("bond" if len(curves.all_cohps) <= len(COLOURS) else "elements")
    if by not in _GROUPINGS:
        raise ParameterError(f"Cannot draw curves by {by!r}. {suggest(by, _GROUPINGS)}")
    if by in ("shell", "orbital"):
        return _orbital_lines(curves, by == "shell")
    sets: dict[str, list[str]] = {}
    for label in curves.all_cohps:
        sets.setdefault(label if by == "bond" else elements_of(curves, label), []).append(label)
    lines = {}
    for labels in sets.values():
        name = _bond_name(curves, labels)
        each = [_arrays(curves.all_cohps[n].cohp, curves.all_cohps[n].icohp) for n in labels]
        mean = np.average(each, axis=0, weights=[count_of(curves, n) for n in labels])
        lines[name if name not in lines else f"{name} ({literal(labels[0])})"] = mean
    return lines


def _bond_name(curves: "CompleteCohp", labels: list[str]) -> str:
    lengths = sorted(curves.bonds[label]["length"] for label in labels)
    span = "–".join(dict.fromkeys(f"{length:.2f}" for length in (lengths[0], lengths[-1])))
    return literal(f"{elements_of(curves, labels[0]).replace('-', '–')} {span} Å")


def _orbital_lines(curves: "CompleteCohp", shells: bool) -> dict[str, np.ndarray]:
    if not curves.orb_res_cohp:
        raise ParameterError("These curves are not split by orbital. Make them with orbitals=True.")
    lines: dict[str, Any] = {}
    for label, pairs in curves.orb_res_cohp.items():
        symbols = elements_of(curves, label).split("-")
        length = f" {curves.bonds[label]['length']:.2f} Å" * (len(curves.all_cohps) > 1)
        own: dict[str, Any] = {}
        for key, entry in pairs.items():
            names = key.split("-")
            if shells:
                names = [n[: len(n) - len(n.lstrip("0123456789")) + 1] for n in names]
            name = literal("–".join(f"{s} {n}" for s, n in zip(symbols, names)) + length)
            own[name] = own.get(name, 0) + _arrays(entry["COHP"], entry["ICOHP"])
        lines |= {n if n not in lines else f"{n} ({literal(label)})": v for n, v in own.items()}
    sizes = {name: np.abs(values[0]).sum() for name, values in lines.items()}
    ranked = sorted(lines, key=lambda name: -sizes[name])[: len(COLOURS)]
    return {name: lines[name] for name in ranked if sizes[name] >= 1e-3 * sizes[ranked[0]]}
