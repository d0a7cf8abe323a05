"""Put a run's files into a folder together, and finish what a killed run left there.

The files are written into `.ehtb-…/new`. Those that they replace move to `old`, and those
that are kept in a new folder to `aside` or `aside-within`. Renaming `new` to `ready` then decides
for the new set, and its files move in. So a recovery goes forward if there is no `new`, and back
if there is.
"""

import itertools
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ase_ehtb.io.files import unwritable

_WORK = re.compile(r"\.ehtb-[0-9a-f]{12}")
_ABANDONED = 3600  # seconds after which a work folder is a dead run's, where no lock can tell


@dataclass
class Stage:
    """Where a run's files are written before they are put in place."""

    folder: Path
    leaving: Sequence[str] = ()  # entries of the output folder that go to `refuge`
    refuge: Path = Path()  # a new folder, beside the output folder or within it


@contextmanager
def replacing_together(directory: Path, last: str) -> Iterator[Stage]:
    """Yield an empty stage, whose files all move into `directory` if the block succeeds.

    The files that they replace all leave before the first arrives, and come back on an error or
    an interrupt, so old and new are never mixed. The file `last` leaves first and arrives last:
    where it stands, its set is whole. Runs that share a folder take turns.
    """
    absent = [path for path in (directory, *directory.parents) if not os.path.lexists(path)]
    work = directory / f".ehtb-{secrets.token_hex(6)}"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with _recovered(directory):
            try:
                (work / "new").mkdir(parents=True)
                yield (stage := Stage(work / "new"))
                _move_all(_moves(stage, directory, last))
            finally:
                _settle(work)
    except OSError as error:
        raise unwritable(directory, error.strerror or error) from error
    finally:
        for folder in absent:
            with suppress(OSError):  # unless it holds something
                folder.rmdir()


def recover(directory: Path) -> None:
    """Give a folder a whole set of files again, if a run was killed as it wrote there."""
    try:
        if directory.is_dir() and any(map(_WORK.fullmatch, os.listdir(directory))):
            with _recovered(directory):
                pass
    except OSError as error:
        raise unwritable(directory, error.strerror or error) from error


def free_path(wanted: Path) -> Path:
    """Return an unused path: `wanted`, or that with a number."""
    paths = (Path(f"{wanted}-{n}") if n > 1 else wanted for n in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def _recovered(directory: Path) -> Iterator[None]:
    """Hold the folder's lock, which ends with its process, and settle the work of dead runs."""
    with ExitStack() as stack:
        locked = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network file systems have no locks
                stack.callback(os.close, handle := os.open(directory, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
                locked = True
        for work in directory.iterdir():
            is_work = _WORK.fullmatch(work.name) and work.is_dir() and not work.is_symlink()
            if is_work and (locked or time.time() - work.stat().st_mtime > _ABANDONED):
                _settle(work)
        yield


def _moves(stage: Stage, directory: Path, last: str) -> list[tuple[Path, Path]]:
    work, names = stage.folder.parent, sorted(os.listdir(stage.folder), key=lambda n: n == last)
    homes = {name: work / "old" for name in names if os.path.lexists(directory / name)}
    aside = "aside-within" if stage.refuge.parent == directory else "aside"
    homes |= dict.fromkeys(stage.leaving, work / aside / stage.refuge.name)
    for name, home in homes.items():
        if name not in stage.leaving and (directory / name).is_dir():
            raise unwritable(directory / name, "it is a folder")
        home.mkdir(parents=True, exist_ok=True)
    return [
        *(
            (directory / name, homes[name] / name)
            for name in sorted(homes, key=lambda n: n != last)
        ),
        (stage.folder, work / "ready"),
        *((work / "ready" / name, directory / name) for name in names),
    ]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if os.path.lexists(target):
                target.replace(source)
        raise


def _settle(work: Path) -> None:
    """Empty and remove a work folder, whatever step its run has reached."""
    directory, undecided = work.parent, (work / "new").exists()
    files = [*work.glob("old/*"), *work.glob("aside*/*/*")] if undecided else work.glob("ready/*")
    for file in sorted(files, key=lambda path: (path.suffix == ".json", path.lstat().st_mtime)):
        if not os.path.lexists(directory / file.name):
            file.replace(directory / file.name)
    for folder in () if undecided else list(work.glob("aside*/*")):
        home = directory.parent if folder.parent.name == "aside" else directory
        shutil.move(folder, free_path(home / folder.name))
    # `new` goes last, as it tells which way to go.
    for part in ("aside", "aside-within", "old", ""):
        shutil.rmtree(work / part, ignore_errors=True)
