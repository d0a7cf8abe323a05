"""Limits of size, checked before anything large is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ase_ehtb.errors import LimitError

MAX_ATOMS = 100_000
MAX_KPOINTS = 5_000_000
MAX_NEIGHBOURS = 100_000  # of one atom; the shipped sets reach a few thousand
MEMORY_VARIABLE = "EHTB_MEMORY_GB"


def memory_limit() -> float:
    """Return the bytes that a calculation may use: the user's figure, else the machine's."""
    if stated := os.environ.get(MEMORY_VARIABLE):
        with suppress(ValueError):
            if float(stated) > 0:
                return float(stated) * 1e9
        raise LimitError(f"{MEMORY_VARIABLE} must be a number of GB above 0, not {stated!r}.")
    return _machine_limit()


@cache
def _machine_limit() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = 16e9
    try:
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or one without a limit
        return 0.8 * total
    return 0.8 * total


def check_memory(nbytes: float, task: str, advice: str) -> None:
    """Raise `LimitError` if `task` would take more memory than there is."""
    limit = memory_limit()
    if nbytes > limit:
        raise LimitError(
            f"{task} needs about {nbytes / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB (set {MEMORY_VARIABLE} to change it). {advice}"
        )


def check_kpoint_count(
    count: float,
    advice: str = "Ask for fewer, or leave kpts unset for a mesh that is dense enough.",
) -> None:
    """Raise `LimitError` for more than `MAX_KPOINTS` k-points."""
    if count > MAX_KPOINTS:
        raise LimitError(f"{count:.3g} k-points are past the limit of {MAX_KPOINTS:,}. {advice}")
