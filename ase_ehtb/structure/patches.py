"""The mark on a structure that is not as its file has it. It travels in `atoms.info`."""

from ase import Atoms

_KEY = "patched"


def patches_of(atoms: Atoms) -> str | None:
    """Return a few words on how a structure was changed as it was read, if it was."""
    text = atoms.info.get(_KEY)
    return text if isinstance(text, str) and text else None


def mark_patched(atoms: Atoms, what: str) -> None:
    """Add a change to a structure's mark."""
    atoms.info[_KEY] = "; ".join(filter(None, (patches_of(atoms), what)))
