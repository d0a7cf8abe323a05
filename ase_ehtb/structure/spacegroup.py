"""Calls to spglib that work for any periodicity and in both of its error modes."""

import json
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import spglib
from ase import Atoms

from ase_ehtb.structure.neighbors import periodic_cell
from ase_ehtb.structure.sites import site_types

EXACT = 1e-5  # Å; symmetry that may change a number must hold this well
SLOW_FROM = 250  # atoms; with one vacancy, spglib takes seconds for 500 and minutes for 2,000
_IN_CHILD = """
import json, pickle, sys
sys.path[:] = json.loads(sys.argv[1])
function, args, kwargs = pickle.load(sys.stdin.buffer)
sys.stdout.buffer.write(pickle.dumps(function(*args, **kwargs)))
"""

SpglibCell = tuple[np.ndarray, np.ndarray, np.ndarray]


def call_spglib(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Return the result of an spglib function, or `None` if it fails.

    spglib is deaf to Ctrl-C, so a large cell goes to a process that can be ended. If that fails,
    the call is repeated here, for its error.
    """
    is_large = isinstance(args[0], tuple) and np.size(args[0][-1]) >= SLOW_FROM
    if is_large and sys.executable and callable(signal.getsignal(signal.SIGINT)):
        command = [sys.executable, "-P", "-c", _IN_CHILD, json.dumps(list(map(str, sys.path)))]
        call = pickle.dumps((function, args, kwargs))
        with suppress(OSError, subprocess.CalledProcessError, pickle.UnpicklingError):
            return pickle.loads(
                subprocess.run(command, input=call, capture_output=True, check=True).stdout
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            return function(*args, **kwargs)
        except getattr(spglib, "SpglibError", ()):
            return None


def spglib_cell(atoms: Atoms, types: np.ndarray | None = None) -> SpglibCell:
    """Return (lattice, scaled positions, types), with vacuum along the non-periodic axes.

    The vacuum vectors are perpendicular, and of odd lengths that no rotation can exchange.
    Along them the atoms' centroid lies at zero.
    """
    lattice = periodic_cell(atoms)
    scaled = atoms.positions @ np.linalg.inv(lattice)
    longest = np.linalg.norm(lattice, axis=1).max()
    for count, axis in enumerate(np.flatnonzero(~atoms.pbc)):
        scaled[:, axis] -= scaled[:, axis].mean()
        longest = (1.37 + 0.11 * count) * longest + 4 * np.abs(scaled[:, axis]).max() + 10
        lattice[axis] *= longest
        scaled[:, axis] /= longest
    return lattice, scaled, site_types(atoms) if types is None else types


def cell_operations(
    cell: SpglibCell, pbc: np.ndarray, symprec: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rotations and translations of `spglib_cell`'s result, led by the identity.

    None mixes a periodic axis with an open one. The identity may stand twice.
    """
    rotations, translations = np.eye(3, dtype=int)[None], np.zeros((1, 3))
    if found := call_spglib(spglib.get_symmetry, cell, symprec=symprec):
        kept = ~found["rotations"][:, pbc[:, None] != pbc].any(axis=1)
        rotations = np.concatenate([rotations, found["rotations"][kept]])
        translations = np.concatenate([translations, found["translations"][kept]])
    return rotations, translations


def space_group(
    atoms: Atoms, symprec: float, types: np.ndarray | None = None
) -> tuple[int, str] | None:
    """Return a crystal's space group as (number, symbol); `None` if it is not 3D."""
    if not atoms.pbc.all():
        return None
    data = call_spglib(spglib.get_symmetry_dataset, spglib_cell(atoms, types), symprec=symprec)
    return (1, "P1") if data is None else (int(data.number), str(data.international))


def layer_group(
    atoms: Atoms, symprec: float, types: np.ndarray | None = None
) -> tuple[int, str] | None:
    """Return a layer's group as (number, symbol); `None` if it is not 2D."""
    if atoms.pbc.sum() != 2:
        return None
    axis = int(np.flatnonzero(~atoms.pbc)[0])
    data = call_spglib(
        spglib.get_layergroup, spglib_cell(atoms, types), aperiodic_dir=axis, symprec=symprec
    )
    return (1, "p1") if data is None else (int(data.number), str(data.international))
