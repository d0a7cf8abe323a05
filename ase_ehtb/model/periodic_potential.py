"""A real periodic potential given by its Fourier coefficients, and its symmetry."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.symmetry import Symmetry, find_symmetry
from ase_ehtb.limits import check_memory
from ase_ehtb.model.entries import along_axes, as_complex, as_steps, as_table, real_if_possible

_SAME = 1e-10  # eV

Coefficients = Mapping[tuple[int, ...], complex]


def read_potential(name: str, value: Any) -> Coefficients:
    """Check {G: V_G}, and return it with every V_−G = V_G* filled in."""
    given = as_table(name, value, "{(1, 0, 0): -0.5}, or {} for the empty lattice")
    return _with_partners(
        [(as_steps(f"A key of {name}", g), as_complex(f"{name}[{g!r}]", v)) for g, v in given]
    )


def _with_partners(items: list[tuple[tuple[int, ...], complex]]) -> Coefficients:
    table: dict[tuple[int, ...], complex] = {}
    for g, value in items:
        if not any(g) and abs(value.imag) > _SAME:
            raise ParameterError(f"potential[{g}] is the mean of the potential: it must be real.")
        if abs(table.setdefault(g, value) - value) > _SAME:
            raise ParameterError(
                f"potential gives two values for G = {g}: {table[g]:g} and {value:g}. "
                "V_−G = V_G* is implied, so give only one of G and −G."
            )
        table[tuple(-n for n in g)] = table[g].conjugate()
    return table


@dataclass(frozen=True, eq=False)
class Potential:
    """V(r) = mean + Σ V_G·exp(iG·r), where the sum holds both G and −G and no zero term."""

    g: np.ndarray  # (term, 3) integers
    values: np.ndarray  # (term,), eV
    mean: float = 0.0

    @classmethod
    def on_axes(cls, coefficients: Coefficients, pbc: np.ndarray) -> "Potential":
        """Return the potential for a structure that is periodic along these axes."""
        items = [(along_axes("A G of potential", g, pbc), v) for g, v in coefficients.items()]
        table = _with_partners(items)
        terms = {g: value for g, value in table.items() if any(g) and value}
        g = np.array(list(terms), int).reshape(-1, 3)
        return cls(g, real_if_possible(list(terms.values())), table.get((0, 0, 0), 0.0).real)

    @property
    def is_flat(self) -> bool:
        """Whether this is the empty lattice."""
        return not len(self.g)

    def at(self, scaled: np.ndarray) -> np.ndarray:
        """Return V at fractional positions (…, 3)."""
        terms = ((v * np.exp(2j * np.pi * scaled @ g)).real for g, v in zip(self.g, self.values))
        return sum(terms, start=np.full(scaled.shape[:-1], self.mean))

    def between(self, waves: np.ndarray) -> np.ndarray:
        """Return the matrix V(G − G′) for integers (wave, 3)."""
        check_memory(24.0 * len(waves) ** 2, f"{len(waves):,} plane waves", "Lower the cutoff.")
        rows = {tuple(g): row for row, g in enumerate(waves.tolist())}
        matrix = self.mean * np.eye(len(waves), dtype=self.values.dtype)
        for g, value in zip(self.g, self.values):
            found = np.array([rows.get(tuple(end), -1) for end in (waves + g).tolist()])
            matrix[found[found >= 0], found >= 0] = value
        return matrix

    def symmetry(self, atoms: Atoms) -> Symmetry:
        """Return the lattice's rotations that, with some translation, keep the potential."""
        lattice = Atoms("X", cell=atoms.cell, pbc=atoms.pbc)
        whole = find_symmetry(lattice, lattice.numbers, time_reversal=True)
        table = dict(zip(map(tuple, self.g.tolist()), self.values))
        found = [
            self._translation(np.array([table.get(tuple(g), 0) for g in images.tolist()]))
            for images in self.g @ whole.rotations
        ]
        kept = whole.select(np.array([t is not None for t in found]))
        return replace(kept, translations=np.array([t for t in found if t is not None]))

    def _translation(self, images: np.ndarray) -> np.ndarray | None:
        """Return a t with `images` = V_G·exp(2πi G·t), if one is found."""
        if np.abs(images - self.values).max(initial=0) <= _SAME:
            return np.zeros(3)
        if np.abs(np.abs(images) - np.abs(self.values)).max() > _SAME:
            return None
        # A few independent short G fix t, but for whole turns of their phases.
        chosen: list[int] = []
        for term in np.lexsort((np.abs(self.g).sum(axis=1), np.abs(self.values) < 1e3 * _SAME)):
            if len(chosen) < 3 and np.linalg.matrix_rank(self.g[[*chosen, term]]) > len(chosen):
                chosen.append(term)
        turns = np.indices([4] * len(chosen)).reshape(len(chosen), -1).T
        phases = np.angle(images[chosen] / self.values[chosen]) / (2 * np.pi) + turns
        trials = phases @ np.linalg.pinv(self.g[chosen]).T
        misses = np.abs(self.values * np.exp(2j * np.pi * trials @ self.g.T) - images).max(axis=1)
        return trials[misses.argmin()] if misses.min() <= _SAME else None
