"""Flags that the subcommands share, and their meaning as keywords."""

import argparse
import inspect
import itertools
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from os.path import isfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ase_ehtb.errors import ParameterError

if TYPE_CHECKING:
    from ase_ehtb.workflows.setup import Source

Add = Callable[..., object]  # the `add_argument` of a parser or of one of its groups

_SWITCHES = {"1": True, "t": True, "true": True, "0": False, "f": False, "false": False}
_KEYWORDS = (
    *("basis", "charge", "k_constant", "weighted", "overlap", "smearing", "overlap_tolerance"),
    *("symmetry", "symprec", "spinpol", "magmom", "self_consistent", "hubbard", "soc"),
)


def guard_flags(argv: Sequence[str]) -> list[str]:
    """Join the values of --pbc, --hubbard and --soc to one word, so they take no file's name."""
    words = list(argv)
    for at in reversed(range(len(words))):
        if words[at] in ("--hubbard", "--soc"):
            entries = list(itertools.takewhile(re.compile(r"[\w:]+=").match, words[at + 1 :]))
            words[at : at + 1 + len(entries)] = [f"{words[at]}={','.join(entries)}"]
    if "--pbc" in words:
        at = words.index("--pbc") + 1
        if sum(word.lower() in _SWITCHES for word in words[at : at + 3]) == 3:
            words[at : at + 3] = [",".join(words[at : at + 3])]
    return words


def _pbc(text: str) -> list[bool]:
    word = text.lower()
    parts = word.replace(",", " ").split() if len(word) > 3 else list(word)
    if len(parts) == 3 and all(part in _SWITCHES for part in parts):
        return [_SWITCHES[part] for part in parts]
    if word == "none":
        return [False] * 3
    if word and (set(word) <= set("abc") or set(word) <= set("xyz")):
        return [a in word or x in word for a, x in zip("abc", "xyz")]
    raise argparse.ArgumentTypeError("give the periodic axes as in '1 1 0', 'TTF', 'ab' or 'none'")


def _entry(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected an entry like Fe=0.93, or for --soc Bi:p=1.2, not {text!r}"
        ) from None


def _hubbard(text: str) -> dict[str, float] | bool:
    return dict(map(_entry, filter(None, text.split(",")))) or True


def _couplings(text: str) -> dict[str, dict[str, float]] | bool:
    couplings: dict[str, dict[str, float]] = {}
    for name, xi in map(_entry, filter(None, text.split(","))):
        symbol, _, shell = name.partition(":")
        if not shell:
            raise argparse.ArgumentTypeError(f"name the shell too, as in {symbol}:p={xi:g}")
        couplings.setdefault(symbol, {})[shell] = xi
    return couplings or True


def fraction(text: str) -> float:
    """Read a number such as 0.25 or 1/3."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"expected 0.5 or 1/2, not {text!r}") from None


def number_or_name(word: str) -> int | str:
    """Read an index such as 3 or -1, or leave a name such as HOMO."""
    return int(word) if word.removeprefix("-").isdecimal() and len(word) < 12 else word


def add_file(parser: argparse.ArgumentParser, **file: Any) -> None:
    """Add the structure file, the output folder, and the structure and calculator flags."""
    file.setdefault("help", "a CIF, or any file that ASE reads")
    parser.add_argument("file", metavar="FILE", **file)
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="folder for the results (default: NAME_ehtb)"
    )
    add_structure(parser)
    add_calculator(parser)


def add_structure(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read a structure."""
    add = parser.add_argument_group("structure").add_argument
    add("--keep-cell", action="store_true", help="do not reduce or idealise the cell")
    add("--pbc", type=_pbc, metavar="AXES", help="periodic axes of a slab or chain, as in 1 1 0")
    add("--block", help="which of several structures: a CIF block's name, or an index from 0")
    add(
        "--disorder",
        choices=("refuse", "average", "supercell", "majority"),
        default="refuse",
        help="for partly occupied sites: one cell filled to match, or an ordered supercell",
    )
    add(
        "--missing-atoms",
        choices=("refuse", "add-hydrogen", "ignore"),
        default="refuse",
        help="what to do if the formula has atoms that the sites lack",
    )


def add_calculator(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of `EHTB`."""
    add = parser.add_argument_group("calculator").add_argument
    switch = argparse.BooleanOptionalAction
    add("--basis", help="classic (default), classic-2, bands-2, bands-1, or a CSV file")
    add("--kpts", type=int, nargs=3, metavar="N", help="Monkhorst–Pack mesh of the cell computed")
    add("--gamma", action="store_true", help="centre the mesh of --kpts, or of the file, on Γ")
    add("--charge", type=float, metavar="Q", help="charge of the cell in the file")
    add("--k-constant", type=float, metavar="K", help="Wolfsberg–Helmholz constant")
    add("--weighted", action=switch, help="use the weighted Wolfsberg–Helmholz formula")
    add("--overlap", action=switch, help="keep S in the eigenvalue problem (default)")
    add("--smearing", type=float, metavar="EV", help="Fermi–Dirac kT (default: 0.01)")
    add("--overlap-tolerance", type=float, metavar="S", help="smallest overlap in lattice sums")
    add("--symmetry", action=switch, help="reduce the mesh by symmetry (default)")
    add("--symprec", type=float, metavar="Å", help="for the space group and path (default: 0.01)")
    add("--self-consistent", action=switch, help="iterate the charges")
    add("--spinpol", action="store_true", default=None, help="iterate magnetic moments")
    add("--stoner", type=_entry, nargs="+", metavar="EL=EV", help="exchange I, as in Fe=0.93")
    text = "U − J, as in Ni=6.2; alone, the usual values"
    add("--hubbard", type=_hubbard, nargs="?", const=True, metavar="EL=EV ...", help=text)
    add(
        "--no-hubbard",
        dest="hubbard",
        action="store_false",
        default=None,
        help="not even the basis's own U",
    )
    text = "spin–orbit coupling ξ, as in Bi:p=1.2; alone, the usual values"
    add("--soc", type=_couplings, nargs="?", const=True, metavar="EL:L=EV ...", help=text)
    add(
        "--no-soc",
        dest="soc",
        action="store_false",
        default=None,
        help="not even the basis's own ξ",
    )
    add("--magmom", type=float, metavar="M", help="fix the moment of the cell in the file")
    add("--moments", nargs="+", metavar="M", help="initial moments: one per atom, or as in Fe=2")


def add_figure(parser: argparse.ArgumentParser, zero: str | None = None) -> Add:
    """Add the formats, and limits that count from `zero` if there is one."""
    add = parser.add_argument_group("figure").add_argument
    for flag, end in (("--emin", "lower"), ("--emax", "upper")) if zero else ():
        add(flag, type=float, metavar="EV", help=f"{end} end of the figure, {zero}")
    add("--format", choices=("pdf", "svg", "png"), action="append", help="save in this format too")
    return add


def add_curves(parser: argparse.ArgumentParser) -> Add:
    """Add the flags of a figure that shows curves against energy."""
    add = add_figure(parser, "from the Fermi level")
    add("--width", type=float, metavar="EV", help="δ of Gaussians exp(−(E/δ)²) for the curves")
    return add


def add_point(add: Add, spin: int | None = 0) -> None:
    """Add the choice of a k-point and a spin."""
    text = "a point of the cell computed: a label such as X, or fractions such as 1/3 1/3 0"
    add("--k", nargs="+", metavar="K", help=text)
    add("--spin", type=int, choices=(0, 1), default=spin, help="one channel: 0 is up, 1 is down")


def add_path(add: Add, crossings: bool = False) -> None:
    """Add the choice of a path, and perhaps of the gap that counts as a crossing on it."""
    add("--path", help="labels such as GXW,LG, or primitive-zone (default: the standard path)")
    if crossings:
        add("--npoints", type=int, metavar="N", help="about how many points the path has")
        text = "a smaller gap is a crossing"
        add("--tolerance", type=float, default=1e-3, metavar="EV", help=text)


def add_bonds(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose bonds."""
    add = parser.add_argument_group("bonds").add_argument
    text = "Ti-O, Ti-O:1.8-2.2 (Å), or atoms of the file from 0, as in 0-4 or 0-4:0,-1,0 "
    text += "(default: the nearest neighbours)"
    add("--bonds", nargs="+", action="extend", metavar="BOND", help=text)
    add("--distance", type=float, nargs=2, metavar="Å", help="the shortest and longest bond")


def add_resolution(add: Add) -> None:
    """Add the flag for the dense mesh."""
    text = "points of the dense mesh along its longest axis (--kpts does not set it)"
    add("--resolution", type=int, metavar="N", help=text)


def add_scheduler(add: Add, what: str = "k-points") -> None:
    """Add the flag for a Dask cluster."""
    add("--scheduler", metavar="ADDRESS", help=f"spread the {what} over this Dask scheduler")


def keywords(args: argparse.Namespace, workflow: Callable[..., object]) -> dict[str, Any]:
    """Return the command's own flags, and those of the shared ones that its workflow names."""
    add_file(shared := argparse.ArgumentParser())
    others = {*vars(shared.parse_args(["FILE"])), "command", "json", "format"}
    named = inspect.signature(workflow).parameters
    given = {key: value for key, value in vars(args).items() if key in named or key not in others}
    given |= {"k": _point(args.k)} if "k" in given else {}
    return given | ({"source": _source(args)} if "source" in named else {})


def _point(given: list[str] | None) -> str | list[float] | None:
    words = " ".join(given or ()).replace(",", " ").split()
    if len(words) < 2:
        return words[0] if words else None
    try:
        return [float(Fraction(word)) for word in words]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise ParameterError(
            f"--k takes a label such as X, or three fractions such as 1/3 1/3 0, not {given}."
        ) from None


def _calculator_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `EHTB` that the user has set."""
    settings = {name: getattr(args, name) for name in _KEYWORDS}
    if args.kpts:
        settings["kpts"] = {"size": args.kpts, "gamma": True} if args.gamma else tuple(args.kpts)
    elif args.gamma:
        settings["kpts"] = {"gamma": True}
    if args.stoner:
        settings["stoner"] = dict(args.stoner)
    if args.moments or args.stoner:
        settings["spinpol"] = True
    return {name: value for name, value in settings.items() if value is not None}


def _source(args: argparse.Namespace) -> "Source":
    from ase_ehtb.workflows.setup import Source

    reading = {name: getattr(args, name) for name in ("block", "disorder", "missing_atoms")}
    file, settings = getattr(args, "file", None), {}
    if adjustable := "basis" in args:  # `gap` chooses its own calculator
        settings = _calculator_settings(args)
    moments = getattr(args, "moments", None)
    return Source(file, reading, settings, args.pbc, args.keep_cell, moments, adjustable)


def named_files(args: argparse.Namespace) -> list[str]:
    """Return the existing files that any argument names: structures, bands and parameters."""
    values = [
        v if isinstance(v, list) else [v] for name, v in vars(args).items() if name != "command"
    ]
    return [word for words in values for word in words if isinstance(word, str) and isfile(word)]


def output_directory(args: argparse.Namespace) -> Path | None:
    """Return the folder for the results, or `None` for a command that writes none."""
    if "output" not in args:
        return None
    name = Path(getattr(args, "file", None) or args.command).name
    return Path(args.output or f"{Path(name.removesuffix('.gz')).stem}_ehtb")
