"""From a structure file and keywords to Atoms with a calculator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.calculators.yaehmop import read_without_settings, take_keywords
from ase_ehtb.errors import ParameterError, StructureError, warn
from ase_ehtb.io.structure import read_with_keywords
from ase_ehtb.io.yaehmop.reader import KEYWORDS
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure.idealise import idealise
from ase_ehtb.structure.patches import patches_of
from ase_ehtb.structure.primitive import primitive_cell
from ase_ehtb.structure.stated import set_moments
from ase_ehtb.structure.vacuum import widest_gap

_LEAST_VACUUM = 2.5  # Å


@dataclass(frozen=True)
class Source:
    """A command's structure file, and how to read and compute it."""

    file: Any  # None for a command that has none, or names its files otherwise
    reading: dict[str, Any]  # keywords of `read_structure`
    calculator: dict[str, Any]  # keywords of `EHTB`
    pbc: Sequence[bool] | None
    keep_cell: bool
    moments: Sequence[str] | None
    file_settings: bool = True  # whether those of a YAeHMOP input count

    def read(self) -> Atoms:
        """Return the file's structure, in its own cell."""
        read = partial(read_with_keywords, self.file, **self.reading)
        return read() if self.file_settings else read_without_settings(read)

    def load(self, atoms: Atoms | None = None) -> Atoms:
        """Return the file's structure, or `atoms`, as `attach` prepares it."""
        atoms = self.read() if atoms is None else atoms
        return attach(
            atoms, self.calculator, pbc=self.pbc, keep_cell=self.keep_cell, moments=self.moments
        )


def attach(
    atoms: Atoms,
    settings: Mapping[str, Any],
    *,
    pbc: Sequence[bool] | None = None,
    keep_cell: bool = False,
    moments: Sequence[str] | None = None,
) -> Atoms:
    """Return the idealised primitive cell of `atoms`, with `EHTB(**settings)` attached.

    `charge` and `magmom` refer to the cell as given, and are scaled with it. `moments` are
    initial ones: a number for each atom, or entries such as "Fe=2.2".
    """
    atoms = atoms.copy()
    keep_cell = keep_cell or KEYWORDS in atoms.info  # a YAeHMOP input's k-points refer to its cell
    calc = EHTB(**take_keywords(atoms, settings))
    own = round(float(atoms.get_initial_charges().sum()), 6)
    if own and patches_of(atoms) and settings.get("charge") not in (None, own):
        warn(
            f"The given charge replaces the charge of {own:g} that stands for the file's "
            "composition. Leave out --charge, or include that amount in it."
        )
    if pbc is not None:
        set_periodicity(atoms, pbc)
    if moments:
        set_moments(atoms, _read_moments(atoms, moments))
    atoms.calc = calc
    calculation = calculation_of(atoms, dense=False)  # checks the structure, and solves nothing
    if not keep_cell:
        cell = primitive_cell(atoms, calculation.sites)
        reduced, sites = cell.atoms, calculation.sites[cell.kept]
        reduced.calc = calc
        calculation_of(reduced)  # refuses a cell that is too large, before its symmetry is sought
        if (ideal := idealise(reduced, sites)) is not reduced:
            reduced = primitive_cell(ideal, sites).atoms
        atoms, repeats = reduced, len(atoms) // len(reduced)
        scaled = [name for name in ("charge", "magmom") if settings.get(name) is not None]
        calc.set(**{name: settings[name] / repeats for name in scaled})
        atoms.calc = calc
    return atoms


def set_periodicity(atoms: Atoms, pbc: Sequence[bool]) -> None:
    """Set `atoms.pbc`. An axis that stops repeating is cut in its widest empty stretch."""
    opened = np.flatnonzero(atoms.pbc & ~np.array(pbc)).tolist()
    if any(on and not vector.any() for on, vector in zip(pbc, atoms.cell.array)):
        raise StructureError("The file has no cell vector along an axis that pbc makes periodic.")
    cell = atoms.cell.complete()
    scaled = cell.scaled_positions(atoms.positions)
    for axis in opened:
        middle, vacuum = widest_gap(atoms, axis)
        atoms.positions -= np.outer(np.floor(scaled[:, axis] - middle + 1), cell[axis])
        if vacuum < _LEAST_VACUUM:
            warn(
                f"The structure has only {vacuum:.1f} Å of empty space along {'abc'[axis]}, so "
                "turning off that axis's periodicity probably cuts bonds. Check pbc."
            )
    atoms.pbc = pbc


def _read_moments(atoms: Atoms, entries: Sequence[str]) -> np.ndarray:
    try:
        if all("=" in entry for entry in entries):
            table = {e.partition("=")[0]: float(e.partition("=")[2]) for e in entries}
            known = set(table) <= atoms.symbols.species()
            values = [table.get(symbol, 0.0) for symbol in atoms.symbols] if known else []
        else:
            values = [float(entry) for entry in entries]
    except ValueError:
        values = []
    if len(values) != len(atoms) or not np.isfinite(values).all():
        raise ParameterError(
            f"Initial moments are {len(atoms)} numbers, one for each atom of "
            f"{atoms.symbols}, or entries such as {atoms.symbols[0]}=2; got {' '.join(entries)}."
        )
    return np.array(values)
