"""Warn of a metal whose band is so narrow that it may really be a magnetic insulator."""

import numpy as np
from ase.data import chemical_symbols

from ase_ehtb.basis.free_atoms import hardness
from ase_ehtb.errors import warn
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.kspace.symmetry import Symmetry
from ase_ehtb.model.base import Model
from ase_ehtb.model.builder import Builder
from ase_ehtb.solve.mulliken import Projector
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.states import States

_JOINED = 0.3  # eV; a mesh can show a gap this wide where a folded band has none
_METALLIC = 0.1  # eV; the widest gap at E_F that still counts as none
_MANY_ORBITALS = 1000  # such a model gets the coarsest mesh that a metal ever has by default
_FEWEST_CARRIERS = 0.5  # electrons, and holes, per atom; fewer seldom meet
_CHEAP = 3e6  # k-points × orbitals³ that take a few hundredths of a second
_CORRELATED = [*range(22, 30), *range(58, 71), *range(91, 96)]  # Ti–Cu, Ce–Yb, Pa–Am
_ANIONS = [8, 9, 17, 35, 53]
_CATION_SHARE = 0.2  # of the states at E_F; late oxides have most of them on oxygen


def warn_of_narrow_band(
    states: States, builder: Builder, settings: Settings, symmetry: Symmetry
) -> None:
    """Warn if repulsion may stop the electrons of the bands that overlap at E_F."""
    model = states.model
    if not (model.atoms.pbc.any() and model.has_orbitals) or states.kset.mesh is None:
        return
    message = _ionic_metal(states) if builder.real_atoms else None
    repulsions = _repulsions(model, builder, settings)
    if message := message or _narrow_band(states, repulsions, symmetry):
        warn(message)


def _ionic_metal(states: States) -> str | None:
    """Describe a 3d or f oxide or halide with those states at E_F, whatever their width."""
    atoms = states.model.atoms
    cations = np.isin(atoms.numbers, _CORRELATED)
    if not 0 < cations.sum() <= np.isin(atoms.numbers, _ANIONS).sum():
        return None
    if not (band := _partly_filled(states, np.inf)):
        return None
    shares = _shares(states, band)
    if shares[cations].sum() < _CATION_SHARE * shares.sum():
        return None
    symbol = chemical_symbols[int(np.bincount(atoms.numbers, shares * cations).argmax())]
    return _message(symbol, " in most oxides and halides")


def _narrow_band(states: States, repulsions: np.ndarray, symmetry: Symmetry) -> str | None:
    """Describe the bands that overlap at E_F, if together they are narrower than their U."""
    atoms = states.model.atoms
    assert states.kset.mesh is not None
    if not (band := _partly_filled(states, repulsions.max())):
        return None
    dense = states.model.default_mesh(symmetry, metal=True, size=_MANY_ORBITALS)
    if (np.array(states.kset.mesh.size) < dense.size).any():  # a coarse mesh understates widths
        cost = max(_CHEAP, len(states.kset.points) * states.model.size**3)
        if len(dense) * states.model.size**3 > 2 * len(symmetry) * cost:
            return None
        kset = KSet.from_mesh(dense, symmetry)
        states = States.solve(states.model, kset, states.filling)
        if not (band := _partly_filled(states, repulsions.max())):
            return None

    shares = _shares(states, band)
    own = atoms.numbers == np.bincount(atoms.numbers, shares).argmax()
    sites = shares[own].sum() ** 2 / (shares[own] ** 2).sum()
    electrons = states.electrons[0, :, band].sum()
    carriers = (
        min(electrons, states.filling.capacity * (band.stop - band.start) - electrons) / sites
    )
    width, repulsion = np.ptp(states.energies[0, :, band]), repulsions[own].max()
    if width >= repulsion or carriers <= _FEWEST_CARRIERS:
        return None
    symbol = atoms.symbols[int(own.argmax())]
    # Python shows a text once, so few digits keep an optimiser from repeating it.
    size = f"= {width:.1f}" if width >= 0.1 else "< 0.1"
    reason = f": its width W {size} eV is below the on-site repulsion U ≈ {repulsion:.1f} eV"
    return _message(symbol, reason)


def _message(symbol: str, reason: str) -> str:
    return (
        f"The partly filled {symbol} band is narrow{reason}. This may be a magnetic insulator, "
        f"not a metal. Try spinpol=True with initial moments and stoner={{'{symbol}': …}}, "
        "or the command ehtb spin."
    )


def _repulsions(model: Model, builder: Builder, settings: Settings) -> np.ndarray:
    """Return each atom's U. A model's atoms stand for anything, so only `stoner` gives theirs."""
    atoms, given = model.atoms, settings.stoner or {}
    stated = np.array([given.get(symbol, np.nan) for symbol in atoms.get_chemical_symbols()])
    if not builder.real_atoms:
        return np.nan_to_num(stated)
    orbitals = model.orbitals
    single = np.bincount(orbitals.atoms, orbitals.correlated, len(atoms)) == 1
    return np.where(single & ~np.isnan(stated), stated, hardness(atoms, missing=0))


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
