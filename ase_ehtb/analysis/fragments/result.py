"""`FragmentOrbitals`: the result of a fragment analysis, with its tables and curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ase_ehtb.analysis.bonding.blocks import atomic_model, warn_if_orthogonal
from ase_ehtb.analysis.convert import by_spin
from ase_ehtb.analysis.dos.integration import Integration
from ase_ehtb.analysis.fragments.basis import FragmentBasis
from ase_ehtb.analysis.fragments.partition import Fragments, is_list
from ase_ehtb.analysis.fragments.sums import MeshSums
from ase_ehtb.analysis.tables import text_table
from ase_ehtb.arguments import as_flag, as_integer
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import FilePath, write_csv
from ase_ehtb.limits import check_memory
from ase_ehtb.solve.calculation import Calculation

if TYPE_CHECKING:
    from pymatgen.electronic_structure.cohp import Cohp
    from pymatgen.electronic_structure.dos import Dos

_WORTH_NAMING = 0.05  # of a level


@dataclass(frozen=True, eq=False, repr=False)
class FragmentOrbitals:
    """A structure's levels C in terms of its fragments' orbitals C°, at one k-point.

    Fragment orbitals go fragment by fragment, each fragment's by rising energy. Energies are
    in eV. With two spins, everything here belongs to the channel `spin`.
    """

    fragments: Fragments
    formulas: tuple[str, ...]  # (fragment,)
    charges: np.ndarray  # (fragment,) of the separate fragments
    k: np.ndarray  # (3,)
    spin: int
    spins: int  # 1, or 2 with spin polarisation
    owners: np.ndarray  # (fragment orbital,) the fragment of each
    energies: np.ndarray  # (fragment orbital,)
    vectors: np.ndarray  # (atomic orbital, fragment orbital), C°
    overlap: np.ndarray  # (fragment orbital, fragment orbital), C°†SC°
    interaction: np.ndarray  # the same shape, C°†HC°
    coefficients: np.ndarray  # (fragment orbital, level), T in C = C°T
    occupations: np.ndarray  # (fragment orbital,) gross populations in the whole structure
    separate_occupations: np.ndarray  # (fragment orbital,) electrons before the fragments meet
    levels: np.ndarray  # (level,) energies of the whole structure
    level_occupations: np.ndarray  # (level,) electrons
    composition: np.ndarray  # (fragment orbital, level) gross populations; a column sums to 1
    _calculation: Calculation = field(kw_only=True)
    _basis: FragmentBasis = field(kw_only=True)
    _sums: MeshSums = field(kw_only=True)

    @property
    def transfer(self) -> np.ndarray:
        """The electrons (fragment,) that each fragment gains when they meet."""
        return np.bincount(self.owners, self.occupations - self.separate_occupations)

    @property
    def names(self) -> list[str]:
        """Each fragment orbital as "fragment:number", both from 0."""
        numbers = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)
        return [f"{owner}:{number}" for owner, number in zip(self.owners, numbers)]

    def indices(self, fragment: int, numbers: Any = None) -> list[int]:
        """Return where some of a fragment's orbitals, by default all, stand in the arrays."""
        fragment = as_integer("fragment", fragment, maximum=len(self.fragments) - 1)
        own = np.flatnonzero(self.owners == fragment)
        name = f"An orbital of fragment {fragment}"
        return own[
            slice(None) if numbers is None else _as_indices(name, numbers, len(own))
        ].tolist()

    def dos(
        self,
        orbitals: Any = None,
        *,
        integrated: bool = False,
        width: float | None = None,
        emin: float | None = None,
        emax: float | None = None,
        npoints: int | None = None,
    ) -> dict[str, "Dos"]:
        """Return the density of states on sets of fragment orbitals, over the whole mesh.

        `orbitals` is {name: `indices(…)`}, or a list of indices for a curve each; by default
        there is a curve for each fragment. The other arguments are those of `get_dos`.
        """
        from pymatgen.electronic_structure.dos import Dos

        running = as_flag("integrated", integrated)
        names, sets, integration = self._prepare(orbitals, width, emin, emax, npoints)
        curves = self._sums.dos(integration, sets)
        values = curves.integrals if running else curves.densities
        return {
            name: Dos(self._calculation.fermi_level, curves.energies.copy(), by_spin(own))
            for name, own in zip(names, values.swapaxes(0, 1))
        }

    def coop(
        self,
        orbitals: Any = None,
        partners: Any = None,
        *,
        width: float | None = None,
        emin: float | None = None,
        emax: float | None = None,
        npoints: int | None = None,
    ) -> dict[str, "Cohp"]:
        """Return the COOP per cell between sets of fragment orbitals and the other fragments.

        `orbitals` is as in `dos`. `partners` are the indices of the orbitals at the other end;
        by default all. Bonding is positive.
        """
        from pymatgen.electronic_structure.cohp import Cohp

        others = np.ones(len(self.owners)) if partners is None else self._mask("partners", partners)
        names, sets, integration = self._prepare(orbitals, width, emin, emax, npoints)
        warn_if_orthogonal(atomic_model(self._calculation))
        curves = self._sums.coop(integration, sets, others)
        return {
            name: Cohp(
                self._calculation.fermi_level,
                curves.energies,
                by_spin(curves.densities[:, index]),
                are_coops=True,
                icohp=by_spin(curves.integrals[:, index]),
            )
            for index, name in enumerate(names)
        }

    def _prepare(self, orbitals: Any, *grid: Any) -> tuple[list[str], np.ndarray, Integration]:
        if orbitals is None:
            orbitals = {f"{n}: {name}": self.indices(n) for n, name in enumerate(self.formulas)}
        elif not isinstance(orbitals, Mapping):
            names = self.names
            orbitals = {names[n]: n for n in _as_indices("orbitals", orbitals, len(names))}
        if not orbitals:
            raise ParameterError("orbitals is empty. Use None for a curve for each fragment.")
        sets = np.array([self._mask(f"The orbitals of {n!r}", own) for n, own in orbitals.items()])
        integration = Integration.choose(self._calculation, *grid)
        task = f"Holding {len(sets):,} curves of {len(integration.grid):,} points"
        check_memory(100.0 * len(sets) * len(integration.grid), task, "Lower npoints.")
        return [str(name) for name in orbitals], sets, integration

    def _mask(self, name: str, indices: Any) -> np.ndarray:
        count = len(self.owners)
        mask = np.isin(np.arange(count), _as_indices(name, indices, count)).astype(float)
        return self._basis.averaged(mask[None])[0]

    def _orbital_rows(self) -> list[tuple[Any, ...]]:
        values = (self.energies, self.separate_occupations, self.occupations)
        change = self.occupations - self.separate_occupations
        formulas = [self.formulas[owner] for owner in self.owners]
        return list(zip(self.names, formulas, *(array.tolist() for array in (*values, change))))

    def _level_rows(self) -> list[tuple[Any, ...]]:
        names, rows = self.names, []
        for level, shares in enumerate(self.composition.T):
            main = [
                n
                for n in np.argsort(-shares.round(6), kind="stable")[:5]
                if shares[n] > _WORTH_NAMING
            ]
            parts = ", ".join(f"{100 * shares[n]:.0f}% {names[n]}" for n in main)
            rows.append((level, self.levels[level], self.level_occupations[level], parts))
        return rows

    def table(self, by: str = "orbital") -> str:
        """Return the fragment orbitals ("orbital"), or each level's main parts ("level")."""
        if _is_by_level(by):
            return text_table(["level", "energy (eV)", "electrons", "made of"], self._level_rows())
        header = ["orbital", "fragment", "energy (eV)", "separate", "together", "change"]
        return text_table(header, self._orbital_rows())

    def write_csv(self, path: FilePath, by: str = "orbital") -> None:
        """Write the fragment orbitals ("orbital"), or each level's composition ("level")."""
        if _is_by_level(by):
            columns = np.arange(len(self.levels)), self.levels, self.level_occupations
            header = ["level", "energy_eV", "electrons", *self.names]
            write_csv(path, header, np.column_stack([*columns, self.composition.T]))
        else:
            header = ["orbital", "fragment", "energy_eV", "separate", "together", "change"]
            write_csv(path, header, self._orbital_rows())

    def totals(self) -> str:
        """Return `transfer` as text."""
        gains = enumerate(zip(self.formulas, self.transfer))
        return "\n".join(f"Fragment {n} ({name}) gains {gain:z.4f} e" for n, (name, gain) in gains)

    def __repr__(self) -> str:
        return "\n\n".join([self.table(), self.table("level"), self.totals()])


def _is_by_level(by: str) -> bool:
    if by not in ("orbital", "level"):
        raise ParameterError(f"There is no table by {by!r}. Choose from: orbital, level.")
    return by == "level"


def _as_indices(name: str, value: Any, count: int) -> list[int]:
    given = list(value) if is_list(value) else [value]
    if not given:
        raise ParameterError(f"{name} must hold at least one index.")
    return [as_integer(name, index, maximum=count - 1) for index in given]
