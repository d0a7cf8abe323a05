"""Where an iteration starts: the moments, and on-site density matrices that have them."""

import numpy as np
from ase import Atoms

from ase_ehtb.basis import free_atoms
from ase_ehtb.basis.harmonics import PAULI, rotation_matrices
from ase_ehtb.errors import ParameterError, warn
from ase_ehtb.model.builder import Repulsion
from ase_ehtb.model.onsite import OnSite
from ase_ehtb.model.real_space import RealSpaceModel
from ase_ehtb.solve.settings import Settings
from ase_ehtb.solve.unknowns import Unknowns
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.operations import frame

_NUDGE = 0.01  # electrons; an unevenness within each shell, from which orbital order can grow


def initial_moments(model: RealSpaceModel, repulsion: Repulsion, settings: Settings) -> np.ndarray:
    """Return the user's moments, or else a ferromagnet's: numbers, or for spinors vectors."""
    atoms, fixed, magnetic = model.atoms, settings.magmom, repulsion.magnetic
    if model.spinors and fixed is not None:
        raise ParameterError(
            "magmom cannot be fixed with spin–orbit coupling, which does not conserve it. "
            "Use spinpol=True with initial moments, or soc=False."
        )
    moments = _read_moments(atoms, model.spinors)
    if not magnetic.any():
        if not atoms.symbols.species() & (settings.stoner or {}).keys():
            warn(missing_exchange(model))
    elif not atoms.has("initial_magmoms"):
        moments = high_spin(model, repulsion)
        moments = moments if fixed is None else moments * fixed / max(moments.sum(), 1)
    elif not moments[magnetic].any() and not fixed:
        warn(
            "The initial moments are zero on every atom that has a Stoner parameter, so the "
            "result has no moments, whether or not that is the lowest state. Set them with "
            "atoms.set_initial_magnetic_moments, or to None for a ferromagnetic start."
        )
    return np.outer(moments, (0, 0, 1)) if model.spinors and moments.ndim == 1 else moments


def _read_moments(atoms: Atoms, spinors: bool) -> np.ndarray:
    """Return the initial moments; without spinors, vectors along one line become numbers."""
    given = atoms.get_initial_magnetic_moments()
    if np.isfinite(given).all():
        if given.ndim == 1 or spinors:
            return given
        if np.abs(np.cross(given, common_axis(given))).max() <= 1e-3 * np.abs(given).max():
            return given @ common_axis(given)
    raise ParameterError(
        "Initial moments must be finite, and collinear unless spin–orbit coupling is on. Use "
        "soc=True (--soc) for vectors, or give positive and negative numbers."
    )


def common_axis(moments: np.ndarray) -> np.ndarray:
    """Return the line of the longest of some vectors, as a unit vector that points mostly up."""
    longest = moments[np.linalg.norm(moments, axis=1).round(6).argmax()]
    if not longest.any():
        return np.array([0.0, 0.0, 1.0])
    return longest / np.copysign(np.linalg.norm(longest), longest[np.abs(longest).argmax()])


def signed(moments: np.ndarray) -> np.ndarray:
    """Return moments as numbers: of vectors the lengths, negative against their common axis."""
    if moments.ndim == 1:
        return moments
    return np.copysign(np.linalg.norm(moments, axis=1), moments @ common_axis(moments))


def high_spin(model: RealSpaceModel, repulsion: Repulsion) -> np.ndarray:
    """Return a moment (atom,) for each atom that can have one: an electron for each orbital."""
    orbitals = model.orbitals.spatial
    return np.bincount(orbitals.atoms, orbitals.correlated, len(model.atoms)) * repulsion.magnetic


def missing_exchange(model: RealSpaceModel) -> str:
    """Say that nothing drives a moment, and name the element that is likeliest to have one."""
    orbitals = model.orbitals
    rows = np.flatnonzero(orbitals.correlated)
    l, valence = orbitals.l[rows], model.valence[orbitals.atoms[rows]]
    is_open = (l != 2) | (valence < 12)
    symbol = model.atoms.symbols[int(orbitals.atoms[rows[np.lexsort((valence, l, is_open))[-1]]])]
    usual = orbitals.radial is not None and free_atoms.hubbard(symbol, int(l.max()))
    return (
        f"No atom of {formula_of(model.atoms)} has a Stoner parameter, so nothing splits the two "
        f"spins' levels. Only the 3d metals have defaults; give I in eV, as in "
        f"stoner={{'{symbol}': 1.0}} or --stoner {symbol}=1"
        + (", or use hubbard=True (--hubbard)." if usual else ".")
    )


def start_of(
    unknowns: Unknowns,
    moments: np.ndarray,
    repulsion: Repulsion,
    charge: float,
    nudge: bool = False,
) -> np.ndarray:
    """Return the unknowns for these moments, with the cell's charge spread evenly."""
    orbitals, atoms = unknowns.model.orbitals, unknowns.model.atoms
    matrices, rows = OnSite.zero(orbitals, unknowns.nspins), np.flatnonzero(orbitals.correlated)
    owners = orbitals.atoms[rows]
    shares = 1 / np.bincount(owners)[owners] / unknowns.nspins
    matrices.add(rows[:, None], (repulsion.occupation[owners] * shares)[:, None, None])
    if orbitals.spinors:
        spins = np.tensordot(moments[owners[::2]] * shares[::2, None], PAULI, 1)
        matrices.add(rows.reshape(-1, 2), spins)
    elif unknowns.nspins == 2:
        matrices.add(rows[:, None], np.outer([1, -1], moments[owners] * shares)[:, :, None, None])
    for l, shells in orbitals.multiplets.items() if nudge else ():
        matrices.add(shells, np.kron(_uneven(l, atoms), np.eye(1 + orbitals.spinors)))
    spread = unknowns.sizes * charge / len(atoms)
    return np.where(unknowns.kinds == "charge", spread, unknowns.measure(matrices))


def _uneven(l: int, atoms: Atoms) -> np.ndarray:
    """Return a traceless matrix of no symmetry, which turns with the structure."""
    size = 2 * l + 1
    matrix = np.sin(np.arange(1, size * size + 1) ** 2).reshape(size, size) * _NUDGE
    matrix = matrix + matrix.T - 2 * np.trace(matrix) / size * np.eye(size)
    lines = [*atoms.cell.array[atoms.pbc], *(atoms.positions - atoms.positions[0]), *np.eye(3)]
    first = next(line for line in lines if np.linalg.norm(line) > 1e-3)
    second = next(line for line in lines if np.linalg.norm(np.cross(first, line)) > 1e-2)
    turn = rotation_matrices(l, frame(first, second).T[None])[0]
    return turn @ matrix @ turn.T
