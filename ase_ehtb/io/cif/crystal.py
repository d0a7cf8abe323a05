"""From sites and operations to a cell of atoms in which the group holds exactly."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.operations import Operations
from ase_ehtb.io.cif.sites import Site
from ase_ehtb.io.text import StructureLimitError
from ase_ehtb.structure.checks import MAX_ATOMS
from ase_ehtb.structure.neighbors import find_pairs

SAME_PLACE = 0.05
"""Atoms of one element that are closer than this, in Å, are one atom."""

_ROUNDING_REACH = 0.5  # Å; images further apart are never put down to rounding
_ROUNDING_ERROR = 0.7  # in units of the last digit: 2/3 cut off to 0.66 is 0.67 units away


@dataclass(frozen=True, eq=False)
class Crystal:
    """The atoms of a cell, each with the site that it came from."""

    cell: np.ndarray  # (3, 3) Å, a vector in each row
    positions: np.ndarray  # (n, 3) fractional
    owners: np.ndarray  # (n,) indices into `sites`
    sites: list[Site]
    orbit_sizes: list[int]  # for each site, before repeated atoms were dropped
    moments: np.ndarray | None = None  # (n, 3) Cartesian, μB

    def site(self, atom: int) -> Site:
        """Return the site of an atom."""
        return self.sites[self.owners[atom]]

    def atom_sites(self) -> list[Site]:
        """Return the site of each atom."""
        return [self.sites[owner] for owner in self.owners]

    def counts(self) -> dict[str, int]:
        """Return the number of atoms of each element, each taken as whole."""
        return dict(Counter(site.element for site in self.atom_sites()))

    def atoms(self) -> Atoms:
        """Return the crystal as ASE sees it."""
        symbols = [self.sites[owner].element for owner in self.owners]
        return Atoms(symbols, scaled_positions=self.positions, cell=self.cell, pbc=True)

    def contents(self) -> dict[str, float]:
        """Return the amount of each element in the cell, weighted by occupancy."""
        amounts: dict[str, float] = {}
        for owner, count in Counter(self.owners.tolist()).items():
            site = self.sites[owner]
            share = 1.0 if site.is_full else site.occupancy
            amounts[site.element] = amounts.get(site.element, 0) + count * share
        return {element: amount for element, amount in amounts.items() if amount > 0}

    def subset(self, keep: np.ndarray) -> "Crystal":
        """Return the crystal with only the atoms that a mask or an index array keeps."""
        moments = None if self.moments is None else self.moments[keep]
        return replace(
            self, positions=self.positions[keep], owners=self.owners[keep], moments=moments
        )

    def pairs(self, cutoff: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return both atoms and the distance of each pair within a cutoff, images included."""
        pairs = find_pairs(self.atoms(), cutoff)
        return pairs.first, pairs.second, pairs.distances


def cell_of(metric: np.ndarray) -> np.ndarray:
    """Return the cell of a metric tensor, with a along x and b in the xy plane."""
    cell = np.linalg.cholesky(metric)
    return np.where(np.abs(cell) < 1e-12, 0.0, cell)


def check_atom_count(count: int, *, slack: int = 1) -> None:
    """Refuse more atoms than the stated limit."""
    if count > slack * MAX_ATOMS:
        raise StructureLimitError(
            f"The structure has {count} atoms or more, past the limit of {MAX_ATOMS} atoms. "
            "Use a smaller cell or a fragment."
        )


def expand(sites: list[Site], operations: Operations, metric: np.ndarray) -> Crystal:
    """Apply the operations to the located sites, with cell and sites made exactly symmetric."""
    cell = cell_of(operations.symmetrised(metric))
    sites = [site for site in sites if site.position is not None]
    if not sites:
        raise StructureError("There are no atoms: no site has coordinates. Fetch the full CIF.")
    seen: set[tuple[str, float, bytes]] = set()
    positions, owners, sizes = [], [], []
    for index, site in enumerate(sites):
        images = operations.images(_snapped(site, operations, cell))
        images -= np.floor(images + 1e-9)
        images[np.abs(images) < 1e-12] = 0
        orbit = _distinct(images)
        sizes.append(len(orbit))
        # Many files list every atom of the cell as well as the operations.
        keys = [(site.element, site.occupancy, row.tobytes()) for row in np.rint(orbit * 1e6) + 0.0]
        if site.is_full and keys[0] in seen:
            continue
        seen.update(keys)
        positions.append(orbit)
        owners += [index] * len(orbit)
        check_atom_count(len(owners), slack=4)
    crystal = Crystal(cell, np.concatenate(positions), np.array(owners), sites, sizes)
    _check_room(crystal)
    crystal = _without_repeats(crystal)
    check_atom_count(len(crystal.owners))
    return crystal


def _distinct(images: np.ndarray) -> np.ndarray:
    # The offset keeps the simple fractions away from the edges of the rounding bins.
    keys = np.floor(images * 1e7 + 0.318309886).astype(np.int64) % 10**7
    first = {row.tobytes(): index for index, row in reversed(list(enumerate(keys)))}
    return images[sorted(first.values())]


def _snapped(site: Site, operations: Operations, cell: np.ndarray) -> np.ndarray:
    """Move a site onto the special position from which it differs only by rounding."""
    assert site.position is not None
    if len(operations) == 1:
        return _exact_thirds(site.position, site.rounding)
    far = _fixed_point(site.position, operations, cell, _ROUNDING_REACH)
    if np.all(np.abs(far - site.position) <= _ROUNDING_ERROR * site.rounding + 1e-9):
        return far
    return _fixed_point(site.position, operations, cell, SAME_PLACE)


def _fixed_point(
    position: np.ndarray, operations: Operations, cell: np.ndarray, reach: float
) -> np.ndarray:
    """Average a position with its images within reach, until they coincide."""
    for _ in range(60):
        steps = operations.images(position) - position
        steps -= np.rint(steps)
        steps = steps[np.linalg.norm(steps @ cell, axis=1) < reach]
        if np.abs(steps).max() < 1e-13:
            break
        position = position + steps.mean(axis=0)
    return position


def _exact_thirds(position: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Without operations to go by, read 0.333 and 0.1667 as the fractions they round."""
    nearest = np.rint(position * 12) / 12
    rounded = (rounding <= 1e-3) & (np.abs(nearest - position) <= _ROUNDING_ERROR * rounding)
    return np.where(rounded, nearest, position)


def _check_room(crystal: Crystal) -> None:
    """Refuse a cell so crowded that even listing its contacts would take long."""
    volume, count = abs(np.linalg.det(crystal.cell)), len(crystal.owners)
    bins = np.floor(crystal.positions @ crystal.cell).astype(int)
    if volume < 0.2 * count or np.unique(bins, axis=0, return_counts=True)[1].max() > 200:
        raise StructureError(
            f"The {count} atoms are impossibly close together in a cell of {volume:.3g} Å³. "
            "Check the coordinates and the symmetry, and that the cell lengths are in Å."
        )


def _without_repeats(crystal: Crystal) -> Crystal:
    """Drop each full site that repeats an earlier one of the same element."""
    i, j, _ = crystal.pairs(SAME_PLACE)
    repeats = set()
    for first, second in {
        tuple(sorted(pair)) for pair in zip(crystal.owners[i], crystal.owners[j])
    }:
        a, b = crystal.sites[first], crystal.sites[second]
        if first != second and a.element == b.element and a.is_full and b.is_full:
            repeats.add(second)
    return crystal.subset(~np.isin(crystal.owners, list(repeats)))
