"""Checking a crystal against chemistry, and against what else its file says."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_masses, atomic_numbers, covalent_radii

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.formula import formula_text
from ase_ehtb.io.cif.sites import Site, name_list

_FORMULA_TOLERANCE = 0.02
_DENSITY_TOLERANCE = 0.12  # measured densities and wrong formula weights are this far off
_SHORT = 0.78  # of the sum of the covalent radii
_LARGEST_RADIUS = 1.2  # Å; larger atoms shrink this far in their multiple bonds, as in uranyl
_GO_ON = 'pass missing_atoms="ignore" (--missing-atoms ignore) to compute it as it stands'
ADD_HYDROGEN = 'missing_atoms="add-hydrogen" (--missing-atoms add-hydrogen)'


@dataclass(frozen=True)
class Claims:
    """What a file says about the contents of its cell, beside the sites."""

    formula: Mapping[str, float]
    units: float | None  # Z
    density: float | None  # g/cm³


def shortest_contact(first: str, second: str) -> float:
    """Return the distance in Å below which two elements cannot both be there."""
    return 0.6 if "H" in (first, second) else 1.0


def check_contacts(crystal: Crystal) -> None:
    """Refuse atoms that are impossibly close, naming their sites."""
    clashes: dict[tuple[int, ...], str] = {}
    i, j, distances = crystal.pairs(1.0)
    for pair in np.argsort(distances, kind="stable"):
        owners = tuple(sorted(crystal.owners[[i[pair], j[pair]]]))
        a, b = (crystal.sites[owner] for owner in owners)
        if distances[pair] < shortest_contact(a.element, b.element):
            clashes.setdefault(owners, f"{a.label} and {b.label} at {distances[pair]:.2f} Å")
    if clashes:
        raise StructureError(
            f"Atoms are impossibly close, a contact that no bond has: "
            f"{name_list(clashes.values())}. Check these sites' coordinates and occupancies, "
            "and that the space group's origin and setting are those of the coordinates."
        )


def note_short_contacts(crystal: Crystal, notes: list[str]) -> None:
    """Warn of distances that are possible, but well below those of triple bonds."""
    numbers = crystal.atoms().numbers
    radii = np.minimum(covalent_radii[numbers], _LARGEST_RADIUS)
    i, j, distances = crystal.pairs(2 * _SHORT * _LARGEST_RADIUS)
    # Bonds among the light elements are left out: thermal motion shortens them in X-ray data.
    short = (distances < _SHORT * (radii[i] + radii[j])) & (np.maximum(numbers[i], numbers[j]) > 10)
    found = {}
    for a, b, distance in zip(i[short], j[short], distances[short]):
        labels = " and ".join(sorted([crystal.site(a).label, crystal.site(b).label]))
        found[labels] = f"{labels} at {distance:.2f} Å"
    if found:
        notes.append(
            f"Some distances are much shorter than bonds: {name_list(found.values())}. Check these "
            "sites' coordinates, and the space group's setting."
        )


def missing_atoms(crystal: Crystal, sites: list[Site], claims: Claims) -> str | None:
    """Say which atoms the file speaks of and its sites lack, if any."""
    contents, formula = crystal.contents(), claims.formula
    units = _units(contents, formula)
    # In a disordered crystal, traces from the chemical analysis often have no site.
    least = 0 if all(site.is_full for site in sites) else 0.5
    if absent := [e for e in formula if e not in contents and formula[e] * units >= least]:
        return f"the formula {formula_text(formula)} has {', '.join(absent)}, but no site does"
    if unlocated := [site.label for site in sites if site.position is None]:
        return f"the sites {name_list(unlocated)} have no coordinates"
    bearers = [site for site in crystal.sites if site.bears_hydrogen]
    if bearers and "H" not in contents:
        labels = name_list(dict.fromkeys(site.label for site in bearers))
        return f"the sites {labels} are water, hydroxyl or carry hydrogen, but no site is H"
    return None


def missing_message(what: str, *, ignored: bool, hydrogen: bool = False) -> str:
    """Return the refusal, or the warning, for atoms that the sites lack; or only `hydrogen`."""
    if ignored:
        return (
            f"Atoms are missing: {what}. The structure was used as it stands, so its electron "
            "count, gap and charges are not those of the real crystal."
        ) + f" Pass {ADD_HYDROGEN} to place the H." * hydrogen
    if hydrogen:
        return f"Atoms are missing: {what}. Pass {ADD_HYDROGEN} to place the H from the geometry."
    return f"Atoms are missing: {what}. Complete the structure, or {_GO_ON}."


def check_formula(crystal: Crystal, claims: Claims, notes: list[str], *, lenient: bool) -> None:
    """Compare the ratios of the elements with the formula's; `lenient` lets a shortfall pass."""
    contents, formula = crystal.contents(), claims.formula
    if not formula:
        return
    units = _units(contents, formula)
    ratios = [contents[e] / (formula[e] * units) if e in formula else np.inf for e in contents]
    if max(ratios) - min(ratios) < 1e-6 and np.isfinite(ratios[0]):
        return
    what = (
        f"the sites give {formula_text(contents)} in the cell, which does not match the formula "
        f"{formula_text(formula)}" + (f" with Z = {claims.units:g}" if claims.units else "")
    )
    surplus = max(ratios) * units > (claims.units or units) * (1 + _FORMULA_TOLERANCE)
    if not all(site.is_full for site in crystal.sites):
        if not 1 - _FORMULA_TOLERANCE <= min(ratios) <= max(ratios) < np.inf:
            notes.append(f"Weighted by occupancy, {what}.")
    elif ratios_agree(contents, formula):
        notes.append(f"A few atoms may be missing: {what}.")
    elif surplus:
        raise StructureError(
            f"Formula mismatch: {what}. A coordinate, an element or the space group's setting is "
            "wrong, or else _chemical_formula_sum is. Correct the file."
        )
    elif lenient:
        notes.append(missing_message(what, ignored=True))
    else:
        raise StructureError(
            f"Formula mismatch: {what}. Atoms are missing, or a coordinate or the space group's "
            f"setting is wrong. Correct the file, or {_GO_ON}."
        )


def ratios_agree(contents: Mapping[str, float], formula: Mapping[str, float]) -> bool:
    """Tell whether the elements that are present stand in the ratios of the formula."""
    if not set(contents) <= set(formula):
        return False
    scale = sum(contents.values()) / sum(formula[element] for element in contents)
    return all(abs(n / (formula[e] * scale) - 1) <= _FORMULA_TOLERANCE for e, n in contents.items())


def _units(contents: Mapping[str, float], formula: Mapping[str, float]) -> float:
    """Return the number of formula units that the sites imply."""
    return max((contents[e] / formula[e] for e in contents if e in formula), default=1.0)


def units_agree(crystal: Crystal, claims: Claims) -> bool | None:
    """Tell whether the cell holds Z formula units; None if the file does not say."""
    if not (claims.formula and claims.units):
        return None
    contents = crystal.contents()
    whole = all(float(n).is_integer() for n in (*contents.values(), *claims.formula.values()))
    exact = whole and claims.units.is_integer() and all(site.is_full for site in crystal.sites)
    return abs(_units(contents, claims.formula) / claims.units - 1) <= (1e-9 if exact else 0.05)


def density_agrees(crystal: Crystal, claims: Claims) -> bool | None:
    """Tell whether the cell has the stated density; None if the file does not say."""
    if not claims.density:
        return None
    return abs(_density(crystal) / claims.density - 1) <= _DENSITY_TOLERANCE


def _density(crystal: Crystal) -> float:
    mass = sum(atomic_masses[atomic_numbers[e]] * n for e, n in crystal.contents().items())
    return float(1.66054 * mass / abs(np.linalg.det(crystal.cell)))


def wrong_multiplicities(crystal: Crystal, order: int) -> list[str] | None:
    """List the sites whose stated multiplicity is not the one found; None if none is stated."""
    stated = [(s, n) for s, n in zip(crystal.sites, crystal.orbit_sizes) if s.multiplicity]
    if not stated or order == 1:  # files expanded to P1 often keep the old multiplicities
        return None
    # SHELXL-97 and others wrote the order of the site's symmetry under this name.
    if all(site.multiplicity == order // size for site, size in stated):
        return []
    if all(site.multiplicity == 1 for site, _ in stated):  # a placeholder
        return None
    return [
        f"{site.label} ({site.multiplicity} stated, {size} found)"
        for site, size in stated
        if site.multiplicity != size
    ]


def _formula_is_cell(crystal: Crystal, claims: Claims) -> bool:
    """Tell whether the formula is that of the whole cell, with Z counting a simpler one."""
    return (
        bool(claims.formula)
        and crystal.contents() == dict(claims.formula)
        and all(amount % (claims.units or 1) == 0 for amount in claims.formula.values())
    )


def check_counts(
    crystal: Crystal, claims: Claims, order: int, notes: list[str], *, lenient: bool
) -> None:
    """Compare the cell with Z and the multiplicities.

    Databases get either wrong now and then, so one that disagrees only draws a warning if
    another entry confirms the number of atoms. `lenient` lets a shortfall pass.
    """
    units, wrong = units_agree(crystal, claims), wrong_multiplicities(crystal, order)
    found, faults = _units(crystal.contents(), claims.formula), []
    if units is False:
        faults.append(
            f"the sites give {formula_text(crystal.contents())}, which is {found:.3g} units of the "
            f"formula {formula_text(claims.formula)}, but the file says Z = {claims.units:g}"
        )
    if wrong:
        faults.append(f"the multiplicity does not match for {name_list(wrong)}")
    if not faults:
        return
    what = f"The file contradicts itself: {'; '.join(faults)}."
    whole_cell = _formula_is_cell(crystal, claims) and not wrong
    if units or wrong == [] or whole_cell or density_agrees(crystal, claims):
        notes.append(f"{what} Its other entries confirm the sites, so these were used.")
    elif lenient and not wrong and found < (claims.units or 0):
        notes.append(f"{what} The sites were used as they stand.")
    else:
        raise StructureError(
            f"{what} Sites are missing, or a coordinate or the space group's origin is wrong. "
            "Correct them; if the sites are right, correct or delete the entry that disagrees."
        )
