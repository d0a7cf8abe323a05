"""`fragment_orbitals`: which orbitals of the parts make each level of the whole."""

from dataclasses import replace
from typing import Any

import numpy as np
from ase.formula import Formula

from ase_ehtb.analysis.bonding.blocks import atomic_model, warn_of_caveats
from ase_ehtb.analysis.fragments.basis import FragmentBasis, Partition
from ase_ehtb.analysis.fragments.partition import read_charges, read_fragments
from ase_ehtb.analysis.fragments.result import FragmentOrbitals
from ase_ehtb.analysis.fragments.sums import MeshSums
from ase_ehtb.analysis.level_choice import read_k
from ase_ehtb.model.base import Eigenstates, check_dense_memory
from ase_ehtb.model.spinors import refuse_spinors
from ase_ehtb.solve.calculation import Calculation, CalculatorLike, calculation_of
from ase_ehtb.solve.states import average_degenerate

_SAME_LEVEL = 1e-9  # eV; orbitals this close can be mixed and stay eigenvectors


def fragment_orbitals(
    calc: CalculatorLike, fragments: Any, charges: Any = None, k: Any = None, *, spin: int = 0
) -> FragmentOrbitals:
    """Return the levels of a structure in terms of the orbitals of its fragments.

    Parameters
    ----------
    fragments : lists of atom indices, which hold each atom once. In a solid, a fragment
        includes its periodic images.
    charges : of the separate fragments, summing to the structure's; they set only
        `separate_occupations`. `None` means the sums of the atoms' initial charges.
    k : the k-point of a solid, as fractions or a label. With `None`, levels and matrices are
        those at Γ, and the fragment orbitals' occupations are summed over the whole mesh.
    spin : the channel, if there are two
    """
    calculation = calculation_of(calc)
    refuse_spinors(calculation.bare_model, "A fragment analysis")
    lists = read_fragments(calculation, fragments)
    point = read_k(calculation, k)
    model, atoms = atomic_model(calculation), calculation.atoms
    spin, (given, electrons) = model.check_spin(spin), read_charges(calculation, lists, charges)
    check_dense_memory(model.size, real=bool(model.real_at(point[None])[0]), copies=3)
    warn_of_caveats(calculation)

    partition = Partition.images(model, lists, calculation.symmetry.select(slice(1)))[0][0]
    states, (h, s) = model.eigenstates(point, spin), model.stacks(point[None], spin)
    held = _level_electrons(calculation, states, spin)
    basis = _settled(partition.solve(h, s), states, held)
    vectors, gross = basis.vectors[0], basis.gross(states)

    occupations = gross[0] @ held
    sums, points = MeshSums.of(calculation, lists), calculation.states.kset.points
    summed, separate, potentials = _over_mesh(calculation, sums, electrons, spin)
    if len(_on_mesh(calculation, point)) == len(points):  # there is no other point
        basis = replace(basis, settled=True)
        sums = replace(sums, settled={spin: basis})
    elif k is None:
        occupations, separate = (basis.averaged(x[None])[0] for x in (summed, separate))
    else:
        depths = [mu - basis.energies[0, span] for mu, span in zip(potentials, partition.spans)]
        separate = model.degeneracy * calculation.filling.occupation(np.concatenate(depths))
    symbols = atoms.get_chemical_symbols()
    return FragmentOrbitals(
        fragments=lists,
        formulas=tuple(_formula([symbols[atom] for atom in own]) for own in lists),
        charges=given,
        k=point,
        spin=spin,
        spins=model.nspins,
        owners=np.repeat(np.arange(len(lists)), [len(rows) for rows in partition.rows]),
        energies=basis.energies[0],
        vectors=vectors,
        overlap=vectors.conj().T @ (vectors if s is None else s[0] @ vectors),
        interaction=vectors.conj().T @ h[0] @ vectors,
        coefficients=basis.expand(states)[0][0],
        occupations=occupations,
        separate_occupations=separate,
        levels=states.energies[0],
        level_occupations=held,
        composition=average_degenerate(states.energies, gross.mT)[0].T,
        _calculation=calculation,
        _basis=basis,
        _sums=sums,
    )


def _formula(symbols: list[str]) -> str:
    """Return the formula with its elements in the order of the list."""
    return str(Formula.from_dict({symbol: symbols.count(symbol) for symbol in symbols}))


def _on_mesh(calculation: Calculation, point: np.ndarray) -> np.ndarray:
    """Return the computed points that equal `point`."""
    steps = (calculation.states.kset.points - point)[:, calculation.atoms.pbc]
    return np.flatnonzero((np.abs(steps - np.rint(steps)) < 1e-9).all(axis=1))


def _level_electrons(calculation: Calculation, own: Eigenstates, spin: int) -> np.ndarray:
    states, same = calculation.states, _on_mesh(calculation, own.kpts[0])
    if len(same):
        return states.degeneracy * states.occupations[spin, same[0]]
    return calculation.electrons_in(own.energies[0], spin)


def _settled(basis: FragmentBasis, states: Eigenstates, held: np.ndarray) -> FragmentBasis:
    """Return the orbitals in a form that does not depend on the eigensolver.

    Degenerate ones are mixed to make their gross populations diagonal, so that in a bent
    complex one π orbital lies in the plane and one across it. In a tie they follow the
    Cartesian axes. Each orbital's largest entry is positive.
    """
    vectors, duals = basis.vectors[0].copy(), basis.duals[0].copy()
    coefficients, pulled = (array[0] for array in basis.expand(states))
    tie_break = 1e-8 * np.arange(len(vectors)) / len(vectors)
    for span in basis.partition.spans:
        breaks = np.flatnonzero(np.diff(basis.energies[0, span]) > _SAME_LEVEL) + 1
        for own in np.split(np.arange(span.start, span.stop), breaks):
            if len(own) > 1:
                gross = (coefficients[own] * held) @ pulled[own].conj().T
                axes = (vectors[:, own].conj().T * tie_break) @ vectors[:, own]
                mixing = np.linalg.eigh(axes - gross - gross.conj().T)[1]
                vectors[:, own], duals[:, own] = vectors[:, own] @ mixing, duals[:, own] @ mixing
    largest = vectors[np.abs(vectors).round(8).argmax(axis=0), np.arange(len(vectors))]
    phases = np.abs(largest) / largest
    return replace(basis, vectors=(vectors * phases)[None], duals=(duals * phases)[None])


def _over_mesh(
    calculation: Calculation, sums: MeshSums, electrons: np.ndarray, spin: int
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """Return the fragment orbitals' electrons together and apart, and each fragment's own μ."""
    states = calculation.states
    gross, own = zip(*(sums.tally(calculation, s) for s in range(sums.model.nspins)))
    levels = np.array(own).reshape(len(own), -1, sums.model.size)
    weights = np.outer([share for _, share in sums.images], states.kset.weights).ravel()
    separate, potentials = [], []
    for span, count in zip(sums.images[0][0].spans, electrons):
        filled, mu = replace(states.filling, electrons=count, magmom=None).apply(
            levels[..., span], weights
        )
        separate.append(states.degeneracy * weights @ filled[spin])
        potentials.append(mu[spin])
    return gross[spin], np.concatenate(separate), potentials
