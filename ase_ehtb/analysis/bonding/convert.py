"""Bond curves as pymatgen's objects, and back to arrays."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb.analysis.bonding.bonds import as_tuples, lengths
from ase_ehtb.analysis.bonding.groups import Group
from ase_ehtb.analysis.convert import by_spin, to_structure
from ase_ehtb.analysis.dos.integration import Curves
from ase_ehtb.errors import ParameterError
from ase_ehtb.model.orbitals import Orbitals
from ase_ehtb.solve.calculation import Calculation

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import Cohp, CompleteCohp


def complete_cohp(
    kind: str,
    calculation: Calculation,
    groups: list[Group],
    curves: Curves,
    resolved: list[np.ndarray] | None,
) -> "CompleteCohp":
    """Return a curve for each group, and their average over all the bonds."""
    from pymatgen.core import PeriodicSite
    from pymatgen.electronic_structure.cohp import Cohp, CompleteCohp

    flags = {"are_coops": kind == "coop", "are_cobis": kind == "cobi"}
    fermi_level, structure = calculation.fermi_level, to_structure(calculation.atoms)

    def curve(density: np.ndarray, integral: np.ndarray) -> Cohp:
        return Cohp(
            fermi_level, curves.energies, by_spin(density), icohp=by_spin(integral), **flags
        )

    each, bonds, split = {}, {}, {}
    for index, group in enumerate(groups):
        label, members = str(index + 1), as_tuples(group.bonds)
        i, j, shift = members[0]
        image = PeriodicSite(
            structure[j].species, structure[j].frac_coords + shift, structure.lattice
        )
        each[label] = curve(curves.densities[:, index], curves.integrals[:, index])
        bonds[label] = {
            "length": float(lengths(calculation.atoms, group.bonds).mean()),
            "sites": (structure[i], image),
            "cells": ((0, 0, 0), shift),
            "bonds": members,
        }
        if resolved is not None:
            split[label] = _orbital_pairs(calculation.model.orbitals.spatial, i, j, resolved[index])
    shares = np.array([len(group.bonds) for group in groups], float)
    shares /= shares.sum()
    average = curve(shares @ curves.densities, shares @ curves.integrals)
    return CompleteCohp(structure, average, each, bonds, orb_res_cohp=split or None, **flags)


def _orbital_pairs(orbitals: Orbitals, i: int, j: int, blocks: np.ndarray) -> dict[str, Any]:
    left, right = _orbital_keys(orbitals, i), _orbital_keys(orbitals, j)
    densities, integrals = np.ascontiguousarray(blocks.transpose(0, 3, 4, 1, 2))
    return {
        f"{first}-{second}": {
            "COHP": by_spin(densities[mu, nu]),
            "ICOHP": by_spin(integrals[mu, nu]),
            "orbitals": [left[first], right[second]],
        }
        for mu, first in enumerate(left)
        for nu, second in enumerate(right)
    }


def _orbital_keys(orbitals: Orbitals, atom: int) -> dict[str, tuple[int, Any]]:
    """Return (n, Orbital) by name. A model without n counts an atom's orbitals of each kind."""
    from pymatgen.electronic_structure.core import Orbital

    rows, keys = np.flatnonzero(orbitals.atoms == atom).tolist(), {}
    kinds = orbitals.kinds[rows].tolist()
    for place, (row, kind) in enumerate(zip(rows, kinds)):
        n = orbitals.radial[row].n if orbitals.radial else kinds[: place + 1].count(kind)
        shown = n if orbitals.radial or kinds.count(kind) > 1 else ""
        keys[f"{shown}{Orbital(kind).name}"] = int(n), Orbital(kind)
    return keys


def kind_of(curves: "Cohp") -> str:
    """Return "COOP", "COHP" or "COBI"."""
    if not hasattr(curves, "are_coops"):
        raise ParameterError(
            f"Expected the result of coop, cohp or cobi, not {type(curves).__name__}."
        )
    return "COOP" if curves.are_coops else "COBI" if curves.are_cobis else "COHP"


def elements_of(curves: "CompleteCohp", label: str) -> str:
    """Return the elements at a bond's ends, as in "Ti-O"."""
    return "-".join(site.specie.symbol for site in curves.bonds[label]["sites"])


def count_of(curves: "CompleteCohp", label: str) -> int:
    """Return how many bonds a curve stands for. pymatgen's JSON does not keep this."""
    return len(curves.bonds[label].get("bonds", [label]))
