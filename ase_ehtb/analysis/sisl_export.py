"""`to_sisl`: the converged model as a `sisl.Hamiltonian`."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from scipy import sparse

from ase_ehtb.basis.shells import Shell
from ase_ehtb.basis.slater import radial_function
from ase_ehtb.errors import EHTBError
from ase_ehtb.limits import check_memory
from ase_ehtb.model.real_space import RealSpaceModel, atomic
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.sites import site_names

if TYPE_CHECKING:
    import sisl

_LOST = 1e-8  # of an orbital's norm lies beyond its range
_RADII = np.append(0, np.geomspace(1e-3, 300, 2000))  # Å
_VACUUM = 6.0  # Å on each side, along an axis that has no cell vector
_BYTES_PER_TERM = 400


def to_sisl(calc: CalculatorLike) -> "sisl.Hamiltonian":
    """Return H and S with their geometry, after any iteration of charges or moments.

    Energies are absolute, in eV, and positions and k-points are the calculator's. The orbitals
    keep their order within each atom. sisl's real harmonics of odd m are the negatives of ours,
    so those rows and columns change sign. Atoms without orbitals are left out.
    """
    try:
        import sisl
    except ImportError:
        raise EHTBError('to_sisl needs sisl. Install it: pip install "ase-ehtb[sisl]".') from None

    calculation = calculation_of(calc, dense=False)
    model = atomic(calculation.model)
    terms, orbitals = model.hoppings, model.orbitals.spatial
    check_memory(_BYTES_PER_TERM * len(terms.h), "sisl's Hamiltonian", "Raise overlap_tolerance.")
    # Without S, the rows are Löwdin's orbitals, whose shapes are not the radial functions.
    orthogonal = terms.s is None and (len(terms.h) > 0 or orbitals.radial is None)
    geometry = _geometry(calculation, model, shaped=not orthogonal)

    l = orbitals.l
    signs = sparse.diags_array((-1.0) ** (orbitals.kinds - l * l - l), format="csr")
    turn = signs[np.argsort(orbitals.atoms, kind="stable")]
    turn_back = sparse.kron(sparse.eye_array(geometry.n_s), turn.T, format="csr")

    hamiltonians, overlap = _matrices(model, geometry.lattice)
    spin = "polarized" if model.nspins == 2 else "unpolarized"
    if model.spinors:
        uu, ud, du, dd = (hamiltonians[0][a::2, b::2] for a in (0, 1) for b in (0, 1))
        hamiltonians = [uu.real, dd.real, ud.real, ud.imag, uu.imag, dd.imag, du.real, du.imag]
        overlap, spin = overlap[::2, ::2].real, "spin-orbit"
    dtype = np.result_type(*(each.dtype for each in (*hamiltonians, overlap)))
    *parts, overlap = ((turn @ each @ turn_back).astype(dtype) for each in (*hamiltonians, overlap))
    for part in (*parts, overlap):  # sisl before 0.20 takes no wider integers
        part.indices, part.indptr = part.indices.astype(np.int32), part.indptr.astype(np.int32)
    return sisl.Hamiltonian.fromsp(geometry, parts, None if orthogonal else overlap, spin=spin)


def _matrices(
    model: RealSpaceModel, lattice: "sisl.Lattice"
) -> tuple[list[sparse.csr_array], sparse.csr_array]:
    """Return H of each spin channel and S, as (row, cell·size + column) with sisl's cells."""
    terms, size = model.hoppings, model.size
    ahead, behind = (lattice.sc_index(sign * terms.shifts)[terms.cells] for sign in (1, -1))
    diagonal = np.arange(size)  # sisl's first cell is the one at home
    rows = np.concatenate([terms.rows, terms.columns, diagonal])
    cells = np.concatenate([ahead, behind, 0 * diagonal]).astype(np.int64)
    columns = cells * size + np.concatenate([terms.columns, terms.rows, diagonal])

    def matrix(values: np.ndarray, on_site: np.ndarray) -> sparse.csr_array:
        entries = np.concatenate([values, values.conj(), on_site])
        return sparse.csr_array((entries, (rows, columns)), (size, size * lattice.n_s))

    h = matrix(terms.h, model.onsite)
    s = matrix(np.zeros(len(terms.h)) if terms.s is None else terms.s, np.ones(size))
    if model.potential is None:
        return [h], s
    return [h + model.potential.added_by_cell(s, spin) for spin in range(model.nspins)], s


def _geometry(calculation: Calculation, model: RealSpaceModel, shaped: bool) -> "sisl.Geometry":
    """Return the atoms that have orbitals. Their `q0` add up to the electrons of the cell."""
    import sisl

    atoms, orbitals = model.atoms, model.orbitals.spatial
    shells = orbitals.radial if shaped and orbitals.radial else (None,) * len(orbitals)
    present = np.unique(orbitals.atoms)
    weights = model.valence[present] if model.valence[present].any() else np.ones(len(present))
    electrons = weights * calculation.filling.electrons / weights.sum()
    names = site_names(atoms, calculation.builder.variants)

    @cache
    def species(symbol: str, name: str, count: float, rows: tuple[Any, ...]) -> "sisl.Atom":
        own = [_orbital(kind, shell, count / len(rows)) for kind, shell in rows]
        return sisl.Atom(atomic_numbers[symbol], own, tag=name)

    rows_of: dict[int, list[Any]] = {atom: [] for atom in present.tolist()}
    for atom, kind, shell in zip(orbitals.atoms.tolist(), orbitals.kinds.tolist(), shells):
        rows_of[atom].append((kind, shell))
    kinds = [
        species(atoms.symbols[atom], names[atom], count, tuple(rows))
        for (atom, rows), count in zip(rows_of.items(), electrons.tolist())
    ]
    cell, origin = _box(atoms)
    reach = np.abs(model.hoppings.shifts).max(axis=0).clip(atoms.pbc)
    ends = ["periodic" if repeats else "open" for repeats in atoms.pbc]
    lattice = sisl.Lattice(cell, nsc=2 * reach + 1, origin=origin, boundary_condition=ends)
    return sisl.Geometry(atoms.positions[present], kinds, lattice)


def _box(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and its origin. Where there is no vector, a new one spans the atoms."""
    cell, missing = atoms.cell.complete().array, ~atoms.cell.array.any(axis=1)
    if abs(np.linalg.det(cell)) < 1e-6:  # the vectors of open axes may be anything
        cell, missing = periodic_cell(atoms), ~atoms.pbc
    cell = cell / np.where(missing, np.linalg.norm(cell, axis=1), 1)[:, None]
    along = atoms.positions @ np.linalg.inv(cell)
    origin = (missing * (along.min(axis=0) - _VACUUM)) @ cell
    return cell * np.where(missing, np.ptp(along, axis=0) + 2 * _VACUUM, 1)[:, None], origin


def _orbital(kind: int, shell: Shell | None, electrons: float) -> "sisl.AtomicOrbital":
    import sisl

    l = int(kind**0.5)
    if shell is None:
        return sisl.AtomicOrbital(l=l, m=kind - l * l - l, R=-1.0, q0=electrons)
    values = radial_function(shell, _RADII)
    beyond = ((values * _RADII) ** 2 * np.gradient(_RADII))[::-1].cumsum()[::-1]
    within = beyond > _LOST
    radial = sisl.SphericalOrbital(l, (_RADII[within], values[within]), R=_RADII[within][-1])
    return sisl.AtomicOrbital(n=shell.n, l=l, m=kind - l * l - l, spherical=radial, q0=electrons)
