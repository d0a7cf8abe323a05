"""The ASE face of a `Calculation`, shared by every Hamiltonian."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ase import Atoms
from ase.calculators.calculator import Calculator, Parameters, PropertyNotImplementedError

from ase_ehtb.calculators.keywords import SHARED, Keyword, is_same, shorten, storable
from ase_ehtb.errors import EHTBError, ParameterError, suggest
from ase_ehtb.io.occupancy import check_full_occupancy
from ase_ehtb.model.builder import Builder
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.solve.settings import Settings
from ase_ehtb.structure.checks import check_structure
from ase_ehtb.structure.sites import site_properties
from ase_ehtb.structure.stated import settled, statements, whole_copy

if TYPE_CHECKING:
    from ase.dft.kpoints import BandPath


_PROPERTIES: dict[str, Callable[[Calculation], Any]] = {
    "energy": lambda c: c.energy,
    "free_energy": lambda c: c.free_energy,
    "charges": lambda c: c.charges,
    "magmom": lambda c: c.magmom,
    "magmoms": lambda c: c.magmoms,
}


@dataclass(eq=False)
class _Snapshot:
    """A copy of the atoms, and what has been computed for it."""

    key: tuple[bytes, ...]
    atoms: Atoms
    results: dict[str, Any]
    calculation: Calculation | None = None


def _key(atoms: Atoms) -> tuple[bytes, ...]:
    watched = (atoms.positions, atoms.cell.array, atoms.pbc, atoms.get_initial_charges())
    stated = bytes([atoms.has("initial_magmoms")])  # zeros are a start of their own
    stated += ascii(statements(atoms)).encode()
    return (stated, *(array.tobytes() for array in (*site_properties(atoms), *watched)))


class LazyCalculator(Calculator):
    """Follows the Atoms that it is attached to, and computes only what is asked for.

    A subclass adds its `keywords` and says how they make a builder.
    """

    implemented_properties: ClassVar[list[str]] = list(_PROPERTIES)
    keywords: ClassVar[dict[str, Keyword]] = SHARED
    nolabel = True
    accepts_bandpath_keyword = True

    def __init__(
        self,
        *,
        atoms: Atoms | None = None,
        label: str | None = None,
        directory: str = ".",
        **keywords: Any,
    ) -> None:
        self._live: Atoms | None = None
        self._snapshot: _Snapshot | None = None
        self._bandpath: BandPath | None = None
        self._bandpath_of: Atoms | None = None  # the structure that it was first used for
        self._checked: dict[str, Any] = {}
        super().__init__(label=label, directory=directory, **keywords)
        if atoms is not None:
            atoms.calc = self

    @abstractmethod
    def _make_builder(self, values: Mapping[str, Any]) -> Builder:
        """Return the recipe for the model, from the checked keywords."""

    def _make_settings(self, values: Mapping[str, Any]) -> Settings:
        return Settings(**{name: values[name] for name in SHARED})

    def _prepare(self, atoms: Atoms) -> None:
        """Adjust the private copy of the atoms, before it is checked."""

    def get_default_parameters(self) -> Parameters:
        return Parameters({name: keyword.default for name, keyword in self.keywords.items()})

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Change keywords, and return those that differ. After an error, none has changed."""
        sets_path, bandpath = {"bandpath", "kpts"} & keywords.keys(), keywords.pop("bandpath", None)
        for name in keywords:
            if name not in self.keywords:
                raise ParameterError(
                    f"{type(self).__name__} has no keyword {name!r}. {suggest(name, self.keywords)}"
                )
        given = {n: v if n == "executor" else copy.deepcopy(v) for n, v in keywords.items()}
        pending = given if self._checked else self.parameters | given
        values = self._checked | {n: self.keywords[n].read(n, v) for n, v in pending.items()}
        changed = {n: v for n, v in given.items() if not is_same(v, self.parameters[n])}
        # A file can change under its name, and (1, 1, 1) is a mesh but (1.0, 1.0, 1.0) a point.
        reread = (not is_same(values[n], self._checked[n]) for n in given if n in ("basis", "kpts"))
        if not self._checked or changed or any(reread):
            self._recipe = self._make_builder(values), self._make_settings(values)
            self._checked = values
            self.reset()
        self.parameters.update(given)
        if sets_path:
            self._bandpath, self._bandpath_of = bandpath, None
        return changed

    # An executor holds locks and sockets: copies share it, and a pickle goes without.
    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), parameters=copy.copy(self.parameters))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        for executor in (self.parameters.get("executor"), self._checked.get("executor")):
            memo[id(executor)] = executor
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        if self._checked.get("executor") is None:
            return self.__dict__
        builder, settings = self._recipe
        return vars(self) | {
            "parameters": Parameters(self.parameters | {"executor": None}),
            "_checked": self._checked | {"executor": None},
            "_recipe": (builder, replace(settings, executor=None)),
            "_snapshot": self._snapshot and replace(self._snapshot, calculation=None),
        }

    def __repr__(self) -> str:
        chosen = (
            (n, v) for n, v in self.parameters.items() if not is_same(v, self.keywords[n].default)
        )
        return f"{type(self).__name__}({', '.join(f'{n}={shorten(v)}' for n, v in chosen)})"

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """Return the keywords as plain data, for ase.db and Trajectory."""
        stored = {n: storable(v) for n, v in self.parameters.items() if n != "executor"}
        return {
            n: v for n, v in stored.items() if not skip_default or v != self.keywords[n].default
        }

    def reset(self) -> None:
        """Forget all results."""
        self._snapshot = None

    def set_atoms(self, atoms: Atoms) -> None:
        """Follow these Atoms from now on; ASE calls this for `atoms.calc = calc`."""
        self._live = atoms

    def _current(self) -> _Snapshot | None:
        """Return the snapshot of the atoms as they are now."""
        if self._live is not None:
            key = _key(self._live)
            if self._snapshot is None or self._snapshot.key != key:
                self._snapshot = _Snapshot(key, whole_copy(self._live), {})
        return self._snapshot

    # ASE's writers read these two without asking whether the atoms have moved.
    @property
    def atoms(self) -> Atoms | None:
        """A copy of the atoms."""
        return snapshot.atoms if (snapshot := self._current()) else None

    @atoms.setter
    def atoms(self, atoms: Atoms | None) -> None:
        self._live, self._snapshot = self._live if atoms is None else atoms, None

    @property
    def results(self) -> dict[str, Any]:
        """The properties that have been computed for the atoms as they are now."""
        return snapshot.results if (snapshot := self._current()) else {}

    @results.setter
    def results(self, results: dict[str, Any]) -> None:
        if snapshot := self._current():
            snapshot.results = results

    def get_atoms(self) -> Atoms:
        if self.atoms is None:
            raise ValueError("Calculator has no atoms")
        live, atoms = self._live, whole_copy(self.atoms)
        atoms.calc = self
        self._live = live
        return atoms

    def _calculation_for(self, atoms: Atoms | None = None) -> Calculation:
        if atoms is not None:
            if not isinstance(atoms, Atoms):
                check_structure(atoms)
            self._live = atoms
        snapshot = self._current()
        if snapshot is None or self._live is None:
            raise EHTBError("This calculator has no atoms. Attach it first: atoms.calc = calc.")
        if snapshot.calculation is None:
            frozen = settled(self._live, None if self._recipe[1].charge is None else [])
            frozen.set_constraint()
            self._prepare(frozen)
            check_structure(frozen)
            check_full_occupancy(frozen)
            builder, settings = self._recipe
            if builder.needs_spin(frozen):
                settings = replace(settings, spinpol=True)
            snapshot.calculation = Calculation(frozen, builder, settings)
        return snapshot.calculation

    def get_property(
        self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True
    ) -> Any:
        if name not in self.implemented_properties:
            raise PropertyNotImplementedError(f"{type(self).__name__} does not give {name}.")
        if allow_calculation:
            self.calculate(atoms, [name])
        elif atoms is not None and self.check_state(atoms):
            return None
        return copy.copy(self.results.get(name))

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = (),
    ) -> None:
        calculation, results = self._calculation_for(atoms), self.results
        wanted = [*(properties or ()), "energy", "free_energy"]
        if calculation.settings.polarised:
            wanted += ["magmom", "magmoms"]
        for name in wanted:
            if name not in results and name in self.implemented_properties:
                results[name] = _PROPERTIES[name](calculation)
