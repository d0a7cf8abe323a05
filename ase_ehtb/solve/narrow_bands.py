"""Warn of a solid whose band at E_F is so narrow that it may really be a magnetic insulator."""

import math
from collections.abc import Callable

import numpy as np

from ase_ehtb.basis import free_atoms
from ase_ehtb.basis.ions import closed_shell_ions
from ase_ehtb.errors import warn
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Builder
from ase_ehtb.solve.edges import filled_bands, sampled_edges
from ase_ehtb.solve.mulliken import Projector
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.states import States

_JOINED = 0.3  # eV; a mesh can show a gap this wide where a folded band has none
_METALLIC = 0.1  # eV; the widest gap at E_F that still counts as none
_MANY_ORBITALS = 1000  # such a model gets the coarsest mesh that a metal ever has by default
_FEWEST_CARRIERS = 0.5  # electrons, and holes, per atom; fewer seldom meet
_CHEAP = 3e6  # k-points × orbitals³ that take a few hundredths of a second
_CORRELATED = [*range(22, 30), 44, 45, 76, 77]  # Ti–Cu, Ru, Rh, Os and Ir
_LATER_D = [*range(39, 49), *range(71, 81)]  # 4d and 5d
_LATER_U = 2.0  # eV; theirs in an oxide or halide. Softer anions screen it away.
_POST_TRANSITION = [31, 32, 49, 50, 51, 81, 82, 83]  # their s and p electrons pair, as in BaBiO3
_ANIONS = [8, 9, 17, 35, 53]
_CHALCOGENS, _MOST_CORRELATED = [16, 34, 52], range(24, 29)  # with S to Te, only Cr–Ni
_NON_METALS = [*_ANIONS, *_CHALCOGENS, 1, 6, 7, 15, 33]
_CATION_SHARE = 0.2  # of the states at E_F; late oxides have most of them on oxygen
_LOW_SPIN_GAP = 2.5  # eV; a crystal field weaker than this seldom pairs the electrons
_GENERIC_K = np.array([0.19, 0.31, -0.37])
_LARGE = 200  # orbitals
_HEAVY = 72  # the atomic number from which spin–orbit coupling rivals U


def warn_of_narrow_band(
    states: States, builder: Builder, settings: Settings, symmetry: Callable[[], Symmetry]
) -> None:
    """Warn if repulsion may stop the electrons of the bands at E_F, or unpair them.

    `symmetry` is called only for such bands: it takes a seventh of a large cell's time.
    """
    model = states.model
    if not (model.atoms.pbc.any() and model.has_orbitals) or states.kset.mesh is None:
        return
    if builder.real_atoms and warn_of_missing_u(states):
        return
    if message := _narrow_band(states, _repulsions(model, builder, settings), symmetry):
        warn(message)


def open_shell_cations(model: Model) -> np.ndarray:
    """Return which atoms are 3d, f or like cations with open shells, among enough anions."""
    atoms, orbitals = model.atoms, model.orbitals
    cations = np.isin(atoms.numbers, _CORRELATED)
    cations[orbitals.atoms[orbitals.correlated & (orbitals.l == 3)]] = True
    anions = np.isin(atoms.numbers, _ANIONS).sum()
    if cations.sum() > anions:
        cations &= np.isin(atoms.numbers, _MOST_CORRELATED)
        anions += np.isin(atoms.numbers, _CHALCOGENS).sum()
    if not (atoms.pbc.any() and 0 < cations.sum() <= anions):
        return np.zeros_like(cations)
    if closed_shell_ions(atoms.symbols.formula.count()):  # which takes 4f for core
        cations &= ~np.isin(atoms.numbers, _CORRELATED)
    return cations


def warn_of_missing_u(states: States) -> bool:
    """Warn if such a cation has the highest occupied states, whatever the mesh makes of them."""
    model, last = states.model, math.ceil(states.filling.bands - 1e-6)
    if not (cations := open_shell_cations(model)).any() or not 0 < last < model.nbands:
        return False
    top, bottom = sampled_edges(states.energies, filled_bands(states))
    hard = np.isin(model.atoms.numbers, _ANIONS).any()
    if bottom - top > (_LOW_SPIN_GAP if hard else _JOINED):
        return False
    highest = model.eigenstates(_GENERIC_K * model.atoms.pbc)
    gross = Projector()(highest)[0, max(last - cations.sum(), 0) : last].sum(axis=0)
    shares = np.bincount(model.orbitals.atoms, gross, len(model.atoms))
    if shares[cations].sum() < _CATION_SHARE * shares.sum():
        return False
    atom = int(np.argmax(shares * cations))
    warn(_message(model, atom, " in most oxides and halides" if hard else " in many chalcogenides"))
    return True


def _narrow_band(
    states: States, repulsions: np.ndarray, find_symmetry: Callable[[], Symmetry]
) -> str | None:
    """Describe the bands that overlap at E_F, if together they are narrower than their U."""
    atoms = states.model.atoms
    assert states.kset.mesh is not None
    if not (band := _partly_filled(states, repulsions.max())):
        return None
    symmetry = find_symmetry()
    dense = states.model.default_mesh(symmetry, metal=True, size=_MANY_ORBITALS)
    if (np.array(states.kset.mesh.size) < dense.size).any():  # a coarse mesh understates widths
        cost = max(_CHEAP, len(states.kset.points) * states.model.size**3)
        if len(dense) * states.model.size**3 > 2 * len(symmetry) * cost:
            if not np.isin(atoms.numbers, _NON_METALS).any():  # then the bands are wide
                return None
            dense = states.model.default_mesh(symmetry, metal=False)
        kset = KSet.from_mesh(dense, symmetry)
        states = States.solve(states.model, kset, states.filling)
        if not (band := _partly_filled(states, repulsions.max())):
            return None

    shares = _shares(states, band)
    # A ligand may hold more of the band than the metal whose d or f shell makes it.
    orbitals = states.model.orbitals
    metals = np.isin(np.arange(len(atoms)), orbitals.atoms[orbitals.correlated & (orbitals.l > 1)])
    leading = metals if shares[metals].sum() > _CATION_SHARE * shares.sum() else True
    own = atoms.numbers == np.bincount(atoms.numbers, shares * leading).argmax()
    sites = shares[own].sum() ** 2 / (shares[own] ** 2).sum()
    electrons = states.electrons[0, :, band].sum()
    carriers = (
        min(electrons, states.filling.capacity * (band.stop - band.start) - electrons) / sites
    )
    width, repulsion = np.ptp(states.energies[0, :, band]), repulsions[own].max()
    if width >= repulsion or carriers <= _FEWEST_CARRIERS:
        return None
    # Python shows a text once, so few digits keep an optimiser from repeating it.
    size = f"= {width:.1f}" if width >= 0.1 else "< 0.1"
    reason = f": its width W {size} eV is below the on-site repulsion U ≈ {repulsion:.1f} eV"
    return _message(states.model, int(own.argmax()), reason, repulsion)


def _message(model: Model, atom: int, reason: str, repulsion: float = 0.0) -> str:
    """Describe the narrow band of an atom, with the keywords and flags that treat it."""
    symbol, number, orbitals = model.atoms.symbols[atom], model.atoms.numbers[atom], model.orbitals
    l = int(orbitals.l[orbitals.correlated & (orbitals.atoms == atom)][0])
    if orbitals.radial is not None and free_atoms.hubbard(symbol, l):
        heavy = bool(number >= _HEAVY)
        keywords, flags = "hubbard=True" + ", soc=True" * heavy, "--hubbard" + " --soc" * heavy
    else:
        exchange = f"{repulsion:.2g}" if l == 0 else "1.5"  # in an s shell, I is U
        keywords, flags = f"stoner={{'{symbol}': {exchange}}}", f"--stoner {symbol}={exchange}"
    advice = f"Find its order with `ehtb spin FILE {flags}`, or spin_states with {keywords}."
    if model.size > _LARGE and "hubbard" in flags:
        advice = f"Give {keywords} ({flags}) for parallel moments. {advice} That takes far longer."
    if l == 3 and number < _HEAVY:
        advice = "Put 4f in the core with basis='classic-2' (--basis classic-2)."
    return (
        f"The partly filled {symbol} band is narrow{reason}. This may be a magnetic insulator, "
        f"which a run without spin cannot describe. {advice}"
    )


def _repulsions(model: Model, builder: Builder, settings: Settings) -> np.ndarray:
    """Return each atom's U. A model's atoms stand for anything, so only `stoner` gives theirs."""
    atoms, given = model.atoms, settings.stoner or {}
    stated = np.array([given.get(symbol, np.nan) for symbol in atoms.get_chemical_symbols()])
    if not builder.real_atoms:
        return np.nan_to_num(stated)
    orbitals = model.orbitals
    single = np.bincount(orbitals.atoms, orbitals.correlated, len(atoms)) == 1
    usual = free_atoms.hardness(atoms, missing=0)
    usual[np.isin(atoms.numbers, _LATER_D)] = _LATER_U * np.isin(atoms.numbers, _ANIONS).any()
    usual[np.isin(atoms.numbers, _POST_TRANSITION)] = 0
    return np.where(single & ~np.isnan(stated), stated, usual)


def _partly_filled(states: States, widest: float) -> slice | None:
    """Return the overlapping bands at E_F, if there are any and they are narrow."""
    levels, filled = states.energies[0], states.filling.bands
    gaps = levels.min(axis=0)[1:] - levels.max(axis=0)[:-1]
    if not 1e-6 < filled < levels.shape[1] - 1e-6:
        return None
    if abs(filled - round(filled)) < 1e-6 and gaps[round(filled) - 1] > _METALLIC:
        return None
    starts = np.concatenate([[0], np.flatnonzero(gaps > _JOINED) + 1, [levels.shape[1]]])
    place = np.searchsorted(starts, filled)
    band = slice(int(starts[place - 1]), int(starts[place]))
    return band if np.ptp(levels[:, band]) < widest else None


def _shares(states: States, band: slice) -> np.ndarray:
    """Return each atom's share of the states nearest to E_F, from a few k-points."""
    distances = np.abs(states.energies[0, :, band] - states.chemical_potentials[0])
    nearest = np.argsort(distances.min(axis=1).round(9), kind="stable")[:2]
    solved = states.model.eigenstates(states.kset.points[nearest])
    weights = np.exp(-distances[nearest] / _METALLIC + distances.min() / _METALLIC)
    gross = np.einsum("kbi,kb->i", Projector()(solved)[:, band], weights)
    shares = np.bincount(states.model.orbitals.atoms, gross, len(states.model.atoms))
    return shares[states.kset.symmetry.permutations].mean(axis=0)
