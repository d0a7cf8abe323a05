"""What a command's workflow returns, and the one writer that saves it."""

import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ase import Atoms

from ase_ehtb.errors import warn
from ase_ehtb.io.files import check_not_input, check_writable, same_file, write_csv, write_json
from ase_ehtb.solve.calculation import CalculatorLike, calculation_of
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.structure.idealise import idealising_notes
from ase_ehtb.structure.patches import patches_of
from ase_ehtb.version import __version__
from ase_ehtb.workflows.ownership import other_owner
from ase_ehtb.workflows.staging import Stage, free_path, replacing_together

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1

Lines = list[tuple[str, str]]

# The names of all files that commands write. A released run left no list of its own.
_RESULTS = re.compile(
    r"((run_|fit_)?summary|(fat_|joined_)?bands|bandstructure|dos|levels|characters|walsh|fermi"
    r"|nesting|susceptibility|masses|carriers|tc|spin|peierls|fit|gap|basis|fragments"
    r"|transfer(_bands)?"
    r"|orbital(_\d.*)?|co(op|hp|bi)(_bonds|_summary)?|frontier_(levels|bands|bandstructure)"
    r"|populations(_atom|_shell|_orbital|_bond|_orbital_pair)?"
    r"|fragment_(orbitals|levels|couplings|dos|coop))\.(json|csv|png|pdf|svg|cube|bxsf|extxyz)"
    r"|report\.html"
)


def patched(atoms: Atoms) -> dict[str, str]:
    """Return the summary's entry on how a structure differs from its file, if it does."""
    return {"patched": text} if (text := patches_of(atoms)) else {}


@dataclass(eq=False)
class Report:
    """One command's results. Nothing is on disk until `save`."""

    name: str | None  # of the summary's JSON file, less the suffix; None if there is no folder
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # limits of the method, as against doubts
    tables: list[str] = field(default_factory=list)  # blocks of text for the terminal
    lines: Lines = field(default_factory=list)  # (heading, text), which follow them
    figures: dict[str, "Figure"] = field(default_factory=dict)  # by name, less the suffix
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)  # name → its writer
    page: Callable[[dict[str, Any]], str] | None = None  # report.html, from the final summary
    renews: str | None = None  # the one of `files` whose earlier version may have been an input

    @classmethod
    def about(cls, calc: CalculatorLike, name: str, gap: bool = False) -> Self:
        """Return a report that starts with the formula and the notes of a calculation.

        Notes on gaps are added if the report shows a `gap`, or what follows from one.
        `calculation.notes` would solve the mesh to know that.
        """
        calculation = calculation_of(calc, dense=False)
        caveats = calculation.builder.caveats(calculation.atoms)
        notes = [*caveats.general, *caveats.gap * gap, *idealising_notes(calculation.atoms)]
        return cls(
            name, {"formula": formula_of(calculation.atoms)} | patched(calculation.atoms), notes
        )

    def add_figure(self, name: str, width: float, height: float) -> "Figure":
        """Return a new figure of this report, sized in inches; it says if the file was patched."""
        from ase_ehtb.plot.style import add_footer, new_figure

        self.figures[name] = new_figure(width, height)
        if text := self.summary.get("patched"):
            add_footer(self.figures[name], f"Patched structure: {text}")
        return self.figures[name]

    def add_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table that is written as NAME.csv."""
        self.files[f"{name}.csv"] = lambda path: write_csv(path, header, rows)

    def record(self, warnings: Sequence[str]) -> dict[str, Any]:
        """Return the summary with the keys that every command has."""
        said = {"notes": self.notes, "warnings": list(warnings)}
        return {"format": FORMAT, "version": __version__, **self.summary, **said}


def save(
    report: Report,
    directory: Path,
    formats: Iterable[str],
    warnings: Sequence[str],
    inputs: Sequence[str] = (),
    is_default: bool = False,
) -> dict[str, Any]:
    """Write all files of a report or none, and return what its JSON file holds.

    Figures are saved as PNG and in `formats`. `warnings` is read last, as writing can add to it.
    None of the files `inputs` is replaced or moved, but for the one that the report `renews`,
    which moves aside. A folder that the user did not choose `is_default`: another input's results
    leave it for a sibling.
    """
    from ase_ehtb.plot.style import save_figure

    suffixes, last = dict.fromkeys(("png", *formats)), f"{report.name}.json"
    drawn = {f"{name}.{s}": figure for name, figure in report.figures.items() for s in suffixes}
    names = [*drawn, *report.files, *["report.html"] * bool(report.page), last]
    renewed = [f for f in inputs if report.renews and same_file(directory / report.renews, f)]
    inputs = [file for file in inputs if file not in renewed]
    with replacing_together(directory, last) as stage:
        for name, figure in drawn.items():
            save_figure(figure, stage.folder / name)
        for name, write in report.files.items():
            write(stage.folder / name)
        if is_default:
            _move_other_results(report, directory, stage, inputs)
        if last == "summary.json" and not stage.leaving:
            _keep_other_summary(report, directory / last, stage.folder)
        written = {*names, *os.listdir(stage.folder)}
        for name in written:
            check_not_input(directory / name, inputs, "-o")
        if renewed and not stage.leaving:
            replaced = [name for name in written if (directory / name).is_file()]
            # What lies around a folder that the user chose, such as ".", is not ours to write in.
            place = directory / "earlier"
            place = directory.with_name(f"{directory.name}.earlier") if is_default else place
            _move_aside(report, stage, replaced, place)
        present = {*os.listdir(directory)}.difference(stage.leaving) | written
        earlier = sorted(filter(_RESULTS.fullmatch, present.difference(names)))
        record = report.record(warnings) | {"files": names, "earlier_files": earlier}
        if report.page:  # a file's name need not be valid text
            (stage.folder / "report.html").write_text(report.page(record), "utf-8", "replace")
        write_json(stage.folder / last, record, indent=1)
    return record


def _move_other_results(
    report: Report, directory: Path, stage: Stage, inputs: Sequence[str]
) -> None:
    """Send another input's results away, with whatever the user has put beside them."""
    entries = [path for path in directory.iterdir() if not path.name.startswith(".")]
    routes = [
        Path(resolve(file)) for file in inputs for resolve in (os.path.abspath, os.path.realpath)
    ]
    needed = {step for route in routes for step in (route, *route.parents)}
    leaving = [e.name for e in entries if not any(same_file(e, step) for step in needed)]
    if owner := other_owner(directory, filter(_RESULTS.fullmatch, leaving), report.summary):
        _move_aside(report, stage, leaving, directory.with_name(f"{directory.name}.{owner}"))


def _move_aside(report: Report, stage: Stage, names: Sequence[str], place: Path) -> None:
    """Send entries of the output folder to a new folder: `place`, or that with a number."""
    check_writable(place.parent)
    stage.leaving, stage.refuge = names, free_path(place)
    report.summary["moved_aside"] = str(stage.refuge)


def _keep_other_summary(report: Report, path: Path, stage: Path) -> None:
    """Both `run` and `fit` write summary.json; give the other's a name of its own."""
    try:
        old = json.loads(text := path.read_bytes())
    except (OSError, ValueError):
        return
    for command, key in (("run", "band_energy"), ("fit", "references")):
        if isinstance(old, dict) and key in old and key not in report.summary:
            (stage / f"{command}_summary.json").write_bytes(text)
            warn(
                f"{path} was that of `ehtb {command}`, and is now {command}_summary.json. Give "
                "each of the two commands its own folder with -o."
            )
