"""Partly occupied sites: checking them, and keeping the majority."""

from collections import defaultdict

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.checks import shortest_contact
from ase_ehtb.io.cif.crystal import SAME_PLACE, Crystal
from ase_ehtb.io.cif.formula import formula_text
from ase_ehtb.io.cif.sites import Site, name_list
from ase_ehtb.io.occupancy import OCCUPANCY_TOLERANCE

_HALF = 0.5 - OCCUPANCY_TOLERANCE
_REACH = 2.5  # Å; no two positions further apart are alternatives for one atom


def check_occupancies(sites: list[Site]) -> bool:
    """Refuse occupancies that are impossible, and tell whether any are partial."""
    partial = [site for site in sites if site.position is not None and not site.is_full]
    if impossible := [site for site in partial if not 0 <= site.occupancy < 1]:
        raise StructureError(
            f"An occupancy must lie between 0 and 1: {_described(impossible)}. Correct it."
        )
    return bool(partial)


def partial_text(sites: list[Site]) -> str:
    """Return the sentence that names the partly occupied sites."""
    partial = [site for site in sites if site.position is not None and not site.is_full]
    return f"Sites have partial occupancy: {_described(partial)}."


def _described(sites: list[Site]) -> str:
    return name_list(f"{site.label} ({site.element} {site.occupancy:g})" for site in sites)


def keep_majority(crystal: Crystal, notes: list[str]) -> Crystal:
    """Put the likeliest atom on each place that is at least half occupied, and none elsewhere.

    Positions too close to be filled together count as one place.
    """
    partial = [site for site in crystal.sites if not site.is_full]
    if not partial:
        return crystal
    shares = np.array([crystal.site(atom).occupancy for atom in range(len(crystal.owners))])
    keep = np.array([crystal.site(atom).is_full for atom in range(len(shares))])
    rivals, rank = _rivals(crystal, shares)
    major, minor = _disorder_groups(partial)
    undecided = {a for a in range(len(keep)) if not keep[a] and crystal.site(a).part not in minor}
    for atom in sorted(undecided, key=lambda atom: (-rank[atom], atom)):
        if atom not in undecided or any(keep[other] for other in rivals[atom]):
            continue
        place = ({atom} | rivals[atom]) & undecided
        if shares[list(place)].sum() >= _HALF or crystal.site(atom).part in major:
            keep[atom] = True
            undecided -= place
    if not keep.any():
        raise StructureError(
            f"No site is at least half occupied ({_described(partial)}), so there is no "
            'majority to keep. Pass disorder="supercell" (--disorder supercell).'
        )
    ordered = crystal.subset(keep)
    notes.append(
        f"{partial_text(partial)} Only the majority was kept (the "
        f"first listed, in a tie), which turns {formula_text(crystal.contents())} into "
        f"{formula_text(ordered.counts())}. The electron count, and so "
        "the gap and the Fermi level, may not be those of the real crystal; "
        'disorder="average" (--disorder average) keeps them.'
    )
    return ordered


def _rivals(crystal: Crystal, shares: np.ndarray) -> tuple[dict[int, set[int]], np.ndarray]:
    """Return the atoms that exclude each atom, and the share of its element in its position."""
    rivals: dict[int, set[int]] = defaultdict(set)
    rank = shares.copy()
    for i, j, distance in zip(*crystal.pairs(_REACH)):
        a, b = crystal.site(i), crystal.site(j)
        limit = shortest_contact(a.element, b.element)
        if not (a.is_full or b.is_full):
            radii = sum(covalent_radii[atomic_numbers[site.element]] for site in (a, b))
            limit = 1.2 if a.element == b.element == "H" else max(limit, 0.7 * radii)
        if i == j or distance >= limit or j in rivals[i]:
            continue
        rivals[i].add(j)
        rivals[j].add(i)
        if distance < SAME_PLACE and a.element == b.element:  # as Fe2+ beside Fe3+
            rank[i] += shares[j]
            rank[j] += shares[i]
    return rivals, rank


def _disorder_groups(partial: list[Site]) -> tuple[set, set]:
    """Sort the file's own alternative groups into those to keep and those to drop."""
    assemblies: dict[str, dict[tuple[str, str], list[float]]] = defaultdict(dict)
    for site in partial:
        if site.part and not site.part[1].startswith("-"):  # negative: disordered by symmetry
            assemblies[site.part[0]].setdefault(site.part, []).append(site.occupancy)
    major, minor = set(), set()
    for name, groups in assemblies.items():
        best = max(groups, key=lambda group: np.mean(groups[group]))
        # Without an assembly's name, one group number may serve unrelated parts of the cell;
        # the occupancies then decide, except between groups that tie.
        tied = all(abs(share - 0.5) < 0.01 for group in groups.values() for share in group)
        if len(groups) > 1 and (name or (tied and len(groups) == 2)):
            minor |= set(groups) - {best}
            if sum(np.mean(group) for group in groups.values()) >= _HALF:
                major.add(best)
    return major, minor
