"""`EHTB`: the extended-Hückel calculator."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from ase.calculators import calculator as registry

from ase_ehtb.arguments import as_flag, as_number, doubt_outside
from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.interactions import Hubbard, SpinOrbit
from ase_ehtb.basis.shells import LETTERS, MAX_INTERACTION
from ase_ehtb.basis.table import element_of
from ase_ehtb.calculators.forces import ForceCalculator
from ase_ehtb.calculators.keywords import SHARED, Keyword, by_element
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.model.extended_huckel import OVERLAP_TOLERANCE, ExtendedHuckel
from ase_ehtb.solve.settings import Settings


def _as_tolerance(name: str, value: Any) -> float:
    if not 1e-30 <= (tolerance := as_number(name, value)) < 1:
        raise ParameterError(f"{name} is the smallest overlap kept, from 1e-30 to 1, not {value}.")
    why = "more cuts off overlaps that move the levels. Leave --overlap-tolerance unset"
    return doubt_outside(name, tolerance, 1e-30, 1e-3, why)


def _as_k_constant(name: str, value: Any) -> float:
    why = "it is usually 1.75, and below 1 bonding and antibonding levels change places"
    return doubt_outside(f"{name} (--k-constant)", as_number(name, value), 1.01, 5, why)


def _as_energy(name: str, value: Any, least: float) -> float:
    if not least <= (energy := as_number(name, value)) <= MAX_INTERACTION:
        raise ParameterError(
            f"{name} is in eV, from {least:g} to {MAX_INTERACTION:g}; got {value}."
        )
    return energy


def _as_hubbard(name: str, value: Any) -> Hubbard:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    given = by_element(name, value, "U − J in eV by element, as in {'Ni': 6.2}, or be True")
    return {s: _as_energy(f"{name}[{s!r}]", u, 0) for s, u in given.items()}


def _as_spin_orbit(name: str, value: Any) -> SpinOrbit:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    form = "ξ in eV by element and shell, as in {'Bi': {'p': 1.2}}, or be True"
    values: dict[str, dict[int, float]] = {}
    for symbol, shells in by_element(name, value, form).items():
        if not isinstance(shells, Mapping):
            raise ParameterError(f"{name} must give {form}; {symbol} has {shells!r:.40}.")
        values[symbol] = {}
        for shell, xi in shells.items():
            if not re.fullmatch(r"\d?[pdf]", str(shell)):
                raise ParameterError(
                    f"{name} acts on p, d and f shells, not on {shell!r} of {symbol}."
                )
            where = f"{name}[{symbol!r}][{shell!r}]"
            values[symbol][LETTERS.index(shell[-1])] = _as_energy(where, xi, -MAX_INTERACTION)
    return values


def _has_ionic_shifts(basis: Basis) -> bool:
    shells = (shell for symbol in basis.elements for shell in basis[symbol].shells)
    return any(shell.ionic_shift or shell.responses for shell in shells)


class EHTB(ForceCalculator):
    """Extended-Hückel tight binding for molecules, chains, layers and crystals.

    The energy is the band energy. It has no repulsive term, and nor have its forces and stress,
    so it cannot give bond lengths: add a repulsion with ASE's `SumCalculator`.

    Parameters
    ----------
    kpts : `None` is a Γ-centred mesh dense enough to trust. Else as in ASE: a Monkhorst–Pack
        size, {"size": …, "gamma": True}, {"density": …}, a list of points or a BandPath.
    basis : "classic", another set's name, a CSV file's path, or a `Basis`
    charge : per cell as given; `None` is the sum of the initial charges, or else what
        `atoms.info["charge"]` or pymatgen's `atoms.charge` states
    k_constant, weighted : the Wolfsberg–Helmholz formula; `None` is the basis's own
    overlap : `False` solves HC = Ce with the same H
    smearing : Fermi–Dirac kT in eV
    overlap_tolerance : lattice sums go on until every overlap is smaller
    symmetry : reduce the mesh, which changes no result
    symprec : in Å; chooses only the reported space group, labels and paths
    spinpol, stoner, magmom : iterate moments; I in eV by element; a fixed total moment
    self_consistent : iterate charges; `None` is what the basis was made for
    hubbard : U − J in eV by element, as in {"Ni": 6.2}, or `True` for the usual values. It
        implies two spins. `None` is what the basis was made for, and `False` is none.
    soc : spin–orbit coupling, as ξ in eV by element and shell, {"Bi": {"p": 1.2}}; `True`, `None`
        and `False` as for `hubbard`. Each level is then a spinor, and holds one electron.
    executor : a `concurrent.futures` executor or Dask client to spread k-points over
    """

    keywords: ClassVar[dict[str, Keyword]] = SHARED | {
        "basis": Keyword("classic", lambda name, value: Basis.load(value)),
        "k_constant": Keyword(None, _as_k_constant),
        "weighted": Keyword(None, as_flag),
        "overlap": Keyword(True, as_flag),
        "overlap_tolerance": Keyword(OVERLAP_TOLERANCE, _as_tolerance),
        "self_consistent": Keyword(None, as_flag),
        "hubbard": Keyword(None, _as_hubbard),
        "soc": Keyword(None, _as_spin_orbit),
    }

    def _make_builder(self, values: Mapping[str, Any]) -> ExtendedHuckel:
        names = (
            "basis",
            "k_constant",
            "weighted",
            "overlap",
            "overlap_tolerance",
            "hubbard",
            "soc",
        )
        basis = values["basis"]
        for keyword in ("stoner", "hubbard", "soc"):
            for key in values[keyword] if isinstance(values[keyword], Mapping) else ():
                if key != element_of(key) and key not in basis:
                    raise ParameterError(
                        f"{keyword} names the variant {key}, which the basis {basis.name!r} lacks. "
                        f"Add it with basis=Basis.load({basis.name!r}).replace({key!r})."
                    )
        fitted = {"k_constant": None, "weighted": basis.weighted, "overlap": True}
        changed = [name for name, own in fitted.items() if values[name] not in (None, own)]
        if changed and _has_ionic_shifts(basis):
            warn(
                f"{basis.name!r} was fitted with another {' and '.join(changed)}, so its gaps "
                "no longer hold. Keep the default."
            )
        return ExtendedHuckel(*(values[name] for name in names))

    def _make_settings(self, values: Mapping[str, Any]) -> Settings:
        asked, basis = values["self_consistent"], values["basis"]
        iterate = basis.self_consistent if asked is None else asked
        if iterate and not basis.self_consistent and _has_ionic_shifts(basis):
            warn(
                f"The levels of {basis.name!r} already allow for charge transfer, so charge "
                "iteration counts it twice and narrows ionic gaps. Leave self_consistent unset."
            )
        return replace(super()._make_settings(values), self_consistent=iterate)


if "ehtb" not in registry.external_calculators:
    registry.register_calculator_class("ehtb", EHTB)
