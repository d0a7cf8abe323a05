"""What a CIF says of hydrogen that its sites lack."""

import re
from collections.abc import Mapping

import numpy as np

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.checks import Claims
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.document import Block
from ase_ehtb.io.cif.formula import parse_formula
from ase_ehtb.io.repair.hydrogen_counts import Wanted
from ase_ehtb.io.repair.ordered import Ordered

_ROUNDED = 0.02  # of a formula's H, where the crystal is disordered
_MOST_ON_ONE = 3  # H that come or go with an atom of C, N or O


def formula_hydrogen(crystal: Crystal, claims: Claims) -> float | None:
    """Return the H that the formula puts in the cell, going by its other elements, if it knows."""
    contents, formula = crystal.contents(), claims.formula
    others = [element for element in contents if element in formula and element != "H"]
    if "H" not in formula or not others:
        return None
    units = sum(contents[e] for e in others) / sum(formula[e] for e in others)
    total = formula["H"] * (round(units) if abs(round(units) / units - 1) < 0.03 else units)
    # Databases often just add up the sites, though some water has not got its H.
    echoes = abs(total - contents.get("H", 0)) < _ROUNDED * total
    water = sum(s.occupancy for s in crystal.atom_sites() if (s.element, s.hydrogens) == ("O", 2))
    return None if echoes and 2 * water > total + 0.5 else total


def unlocated_hydrogen(crystal: Crystal, claims: Claims) -> float:
    """Return the H per cell that the formula has, or else the sites' names, and no site has."""
    total, present = formula_hydrogen(crystal, claims), crystal.contents().get("H", 0)
    if total is None:
        total = sum(site.hydrogens * site.occupancy for site in crystal.atom_sites())
    whole = all(site.is_full for site in crystal.sites)
    slack = 0.01 if whole or not present else max(0.5, _ROUNDED * total)
    return total - present if total - present > slack else 0.0


def wanted_hydrogen(block: Block, average: Crystal, ordered: Ordered, claims: Claims) -> Wanted:
    """Return what the file says of the H of the cell that stands for its crystal."""
    sites = ordered.crystal.atom_sites()
    labels, stated = [site.label for site in sites], np.array([site.hydrogens for site in sites])
    total = formula_hydrogen(average, claims)
    if total is None:
        return Wanted(labels, stated, None, charge=ordered.charge)
    total, slack = total * ordered.repeats, 0.0
    # Ordering keeps or drops partly present atoms, and their H with them.
    for element in ("C", "N", "O"):
        for known in range(5):
            change: float = sum(s.element == element and s.hydrogens == known for s in sites)
            change -= ordered.repeats * sum(
                1 if site.is_full else site.occupancy
                for site in average.atom_sites()
                if site.element == element and site.hydrogens == known
            )
            total += known * change
            slack += 0 if known else _MOST_ON_ONE * abs(change)
    if not all(site.is_full for site in average.sites):
        slack += 0.5
    limits = int(np.ceil(total - slack - 0.1)), int(np.floor(total + slack + 0.1))
    if limits[0] > limits[1]:
        raise StructureError(
            f"Hydrogen cannot be added: the formula has {total:.3g} H in the cell, which is no "
            "whole number. Add the partly occupied H sites to the file."
        )
    return Wanted(labels, stated, limits, _moieties(block), ordered.charge)


def _moieties(block: Block) -> list[Mapping[str, float]]:
    """Read `2(C10 H8 S8), C2 N3 1-` as its molecules, without their numbers and charges."""
    parts = (block.text("_chemical_formula_moiety") or "")[:1000].split(",")
    bare = (re.sub(r"(?<![A-Za-z\d.])[\d.]*[-+]", "", part).strip() for part in parts)
    inner = (re.fullmatch(r"[\d.n ]*\(?([^()]*)\)?[\d.n ]*", text) for text in bare)
    return [formula for match in inner if match and (formula := parse_formula(match[1]))]
