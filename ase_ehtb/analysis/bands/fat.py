"""Fat bands: each state's Mulliken share of an element, a shell or an orbital."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb.analysis.bands.joining import TOLERANCE, join
from ase_ehtb.analysis.bands.structure import BandRoute, line_bands
from ase_ehtb.arguments import as_flag, as_integer, as_number, doubt_outside
from ase_ehtb.basis.harmonics import ORBITAL_NAMES
from ase_ehtb.errors import ParameterError, suggest
from ase_ehtb.io.files import FilePath, write_csv
from ase_ehtb.limits import MAX_KPOINTS, check_memory
from ase_ehtb.model.base import Eigenstates, Model
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.solve.mulliken import Projector, spin_densities
from ase_ehtb.solve.states import average_degenerate
from ase_ehtb.structure.sites import site_names

if TYPE_CHECKING:
    from pymatgen.electronic_structure.bandstructure import BandStructureSymmLine

_GROUPINGS = ("element", "shell", "orbital")


@dataclass(frozen=True, eq=False)
class FatBands:
    """Bands, and the share of each state that lies in each group of orbitals."""

    bands: "BandStructureSymmLine"
    weights: dict[str, np.ndarray]  # name → (spin, band, k), in the order of `bands.bands`

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each state, with its absolute energy and its shares."""
        header = ["spin", "band", "distance_per_A", "k1", "k2", "k3", "label", "energy_eV"]
        places = [
            [float(x), *point.frac_coords.tolist(), (point.label or "").lstrip("\\")]
            for x, point in zip(self.bands.distance, self.bands.kpoints)
        ]
        shares = [weights.round(8) + 0.0 for weights in self.weights.values()]
        table = np.stack([np.array(list(self.bands.bands.values())), *shares], axis=-1)
        rows = (
            [spin, band, *place, *values]
            for spin, band in np.ndindex(table.shape[:2])
            for place, values in zip(places, table[spin, band].tolist())
        )
        write_csv(path, header + list(self.weights), rows)


def fat_bands(
    calc: CalculatorLike,
    by: str | Sequence[str] | None = None,
    path: Any = None,
    *,
    primitive: bool = True,
    npoints: int | None = None,
    joined: bool = True,
    tolerance: float = TOLERANCE,
) -> FatBands:
    """Return bands with each state's Mulliken populations, averaged over degenerate levels.

    Parameters
    ----------
    by : "element", "shell" or "orbital", or a list of groups such as
        ["Mo dz2", "Mo dxy + Mo dx2-y2", "S p", "S", "pz", "0 s"]. A number is an atom of the
        cell as given, which is then kept. By default elements, or a lone element's shells.
        With spin–orbit coupling, "spin x", "spin y" or "spin" (z) splits by spin along that axis.
    path, primitive, npoints : as in `get_band_structure`
    joined, tolerance : follow bands through true crossings, as `joined_bands` does
    """
    calculation, tolerance = calculation_of(calc), as_number("tolerance", tolerance, minimum=1e-8)
    doubt_outside("tolerance", tolerance, 0, 1, "it is the gap in eV that counts as a crossing")
    joined, primitive = as_flag("joined", joined), as_flag("primitive", primitive)
    if npoints is not None:
        npoints = as_integer("npoints", npoints, minimum=2, maximum=MAX_KPOINTS)
    axis = _spin_axis(calculation.bare_model, by)
    names = (
        _group_names(calculation.bare_model, by)
        if axis is None
        else [f"spin {s}{'xyz'[axis]}" for s in "+−"]
    )
    numbered = any(word.isdecimal() for name in names for word in re.split(r"[\s+:]", name))
    route = BandRoute.choose(calculation, path, primitive and not numbered)
    model = route.model
    if axis is None:
        sites = site_names(model.atoms, calculation.builder.variants)
        reduce = partial(_shares, np.array([_members(model, n, sites) for n in names], float))
    else:
        reduce = partial(_spin_shares, axis)

    bands = line_bands(calculation, route, False, npoints)
    kpts = np.array([point.frac_coords for point in bands.kpoints])
    shape = (len(names), model.nspins, model.nbands, len(kpts))
    check_memory(16 * np.prod(shape, dtype=float), "Storing the fat bands", "Lower npoints.")
    weights = np.empty(shape)
    for spin in range(model.nspins):
        executor = calculation.settings.executor
        for rows, shares in model.sweep(kpts, reduce, spin=spin, executor=executor):
            weights[:, spin][:, :, rows] = shares.T
    if joined:
        ranks = join(calculation, model, bands, tolerance)
        weights = np.take_along_axis(weights, ranks[None], axis=2)
    return FatBands(bands, dict(zip(names, weights)))


def _shares(members: np.ndarray, states: Eigenstates) -> np.ndarray:
    return Projector()(states) @ members.T


def _spin_shares(axis: int, states: Eigenstates) -> np.ndarray:
    along = average_degenerate(states.energies, spin_densities(states)[axis].sum(axis=1))
    return np.stack([1 + along, 1 - along], axis=-1) / 2


def _spin_axis(model: Model, by: Any) -> int | None:
    """Return the Cartesian axis that "spin", "spin x", "spin y" or "spin z" names."""
    text = " ".join(map(str, by)) if isinstance(by, list | tuple) else by
    if not isinstance(text, str) or not (match := re.fullmatch(r"spin[ _:-]?([xyz]?)", text)):
        return None
    if not model.spinors:
        raise ParameterError(
            "Without spin–orbit coupling each band has one spin, and plot_bands shows which. "
            "Use soc=True (--soc) to colour bands by spin."
        )
    return "xyz".index(match[1] or "z")


def _rows(model: Model) -> list[tuple[str, str]]:
    """Return each orbital's element and its name without n."""
    orbitals, symbols = model.orbitals, model.atoms.get_chemical_symbols()
    return [(symbols[a], ORBITAL_NAMES[kind]) for a, kind in zip(orbitals.atoms, orbitals.kinds)]


def _group_names(model: Model, by: Any) -> list[str]:
    rows = _rows(model)
    groupings = {
        "element": list(dict.fromkeys(symbol for symbol, _ in rows)),
        "shell": list(dict.fromkeys(f"{symbol} {name[0]}" for symbol, name in rows)),
        "orbital": list(dict.fromkeys(f"{symbol} {name}" for symbol, name in rows)),
    }
    if by is None:
        return next((names for names in groupings.values() if len(names) > 1), [rows[0][0]])
    if isinstance(by, str):
        return groupings.get(by, [by])
    if not isinstance(by, list | tuple) or not by or not all(isinstance(n, str) for n in by):
        raise ParameterError(
            f"by must be 'element', 'shell', 'orbital' or a list such as ['Ti d', 'O pz'], "
            f"not {by!r:.60}."
        )
    return list(dict.fromkeys(by))


def _members(model: Model, group: str, sites: list[str]) -> np.ndarray:
    """Return which orbitals have all the words of one of the group's terms."""
    orbitals = model.orbitals
    words = [
        {symbol, sites[atom], str(atom), name, name[0], full, full[: full.index(name) + 1]}
        for (symbol, name), atom, full in zip(_rows(model), orbitals.atoms, orbitals.names)
    ]
    members = np.zeros(len(words), bool)
    for term in group.split("+"):
        asked = set(term.replace(":", " ").split())
        found = np.array([bool(asked) and asked <= own for own in words])
        if not found.any():
            known = [name for by in _GROUPINGS for name in _group_names(model, by)]
            raise ParameterError(
                f"No orbital of this structure matches {term.strip()!r}. "
                + suggest(term.strip(), dict.fromkeys([*_GROUPINGS, *known]))
            )
        members |= found
    return members
