"""`ehtb fragments`: an interaction diagram and curves, from fragments given as text."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from ase_ehtb.analysis.bonding.export import write_coop_csv, write_curves
from ase_ehtb.analysis.fragments.orbitals import fragment_orbitals
from ase_ehtb.analysis.fragments.result import FragmentOrbitals
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.coop import plot_coop
from ase_ehtb.plot.fragments import plot_fragment_dos, plot_fragments
from ase_ehtb.plot.style import COLOURS, add_title
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.structure.formula import formula_of
from ase_ehtb.workflows.bonding import curve_top
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source

_SPAN = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")
_MOST_LINES = 20  # on the terminal, for each fragment
_NEARLY_DEGENERATE = 0.2  # eV; the default curves take such orbitals together


def _read_atom_lists(atoms: Atoms, texts: Sequence[str]) -> list[list[int]]:
    """Return the atoms of entries such as "0,2-4", "C,O" and "rest"."""
    symbols, lists = atoms.get_chemical_symbols(), []
    for text in texts:
        own = []
        for word in text.split(",") if text != "rest" else ():
            alike = [atom for atom, symbol in enumerate(symbols) if symbol == word.strip()]
            own += alike or _read_span(word, len(atoms), f"an element of {formula_of(atoms)}")
        lists.append(own)
    rest = sorted(set(range(len(atoms))).difference(*lists))
    return [rest if text == "rest" else own for text, own in zip(texts, lists)]


def _read_span(word: str, count: int, other: str = "") -> list[int]:
    match = _SPAN.fullmatch(word.strip())
    if match is None or not int(match[1]) <= int(match[2] or match[1]) < count:
        raise ParameterError(
            f"{word!r} is not a number from 0 to {count - 1}, or a range of them such as "
            f"0-{count - 1}{other and ', or '}{other}."
        )
    return list(range(int(match[1]), int(match[2] or match[1]) + 1))


def _read_orbital_sets(result: FragmentOrbitals, texts: Sequence[str]) -> dict[str, list[int]]:
    """Return the orbitals of entries such as "1:4" and "1:5-6"; "1" is all of a fragment's."""
    sets = {}
    for text in texts:
        fragment, _, words = text.partition(":")
        if not fragment.isdecimal():
            raise ParameterError(f"Name orbitals as FRAGMENT:NUMBERS, such as 1:5-6, not {text!r}.")
        own = result.indices(int(fragment))
        numbers = (
            [n for word in words.split(",") for n in _read_span(word, len(own))] if words else None
        )
        sets[f"{result.formulas[int(fragment)]} {text}"] = result.indices(int(fragment), numbers)
    return sets


def _frontier_sets(result: FragmentOrbitals, fermi_level: float) -> list[str]:
    """Return the smallest fragment's sets of orbitals that lie nearest the Fermi level."""
    fragment = int(np.bincount(result.owners).argmin())
    energies = result.energies[result.indices(fragment)]
    sets = np.split(
        np.arange(len(energies)), np.flatnonzero(np.diff(energies) > _NEARLY_DEGENERATE) + 1
    )
    sets.sort(key=lambda own: np.abs(energies[own] - fermi_level).min())
    near = [own for own in sets[1 : len(COLOURS) - 1] if energies[own[0]] < fermi_level + 10]
    chosen = sorted([sets[0], *near], key=lambda own: own[0])
    return [f"{fragment}:{own[0]}" + f"-{own[-1]}" * (len(own) > 1) for own in chosen]


def run_fragments(
    source: Source,
    fragments: Sequence[str],
    project: Sequence[str] | None,
    width: float | None,
    emin: float | None,
    emax: float | None,
    **chosen: Any,
) -> Report:
    """Report the diagram and tables, and a solid's curves. `emin` and `emax` count from E_F."""
    atoms = source.load()
    calc, lists = atoms.calc, _read_atom_lists(atoms, fragments)
    result = fragment_orbitals(calc, lists, **chosen)
    report = Report.about(calc, "fragments")
    fermi_level = calculation_of(calc).fermi_level
    sets = _read_orbital_sets(result, project or _frontier_sets(result, fermi_level))
    figure = report.add_figure("fragments", min(3.5 + 1.5 * len(result.fragments), 16), 5.5)
    low, high = (None if limit is None else fermi_level + limit for limit in (emin, emax))
    ax = plot_fragments(result, figure.subplots(), emin=low, emax=high)
    if atoms.pbc.any():
        ax.set_title(f"k = ({', '.join(f'{x:g}' for x in result.k)})", loc="right", size="medium")
    report.files["fragment_orbitals.csv"] = result.write_csv
    report.files["fragment_levels.csv"] = partial(result.write_csv, by="level")
    report.add_csv("fragment_couplings", *_couplings(result))
    if project or atoms.pbc.any():
        grid: dict[str, Any] = {"width": width, "emax": curve_top(calc, width, emax)}
        dos, coop = result.dos(sets, **grid), result.coop(sets, **grid)
        figure = report.add_figure("fragment_dos", 7.2, 5.0)
        left, right = figure.subplots(1, 2, sharey=True)
        total = calc.get_dos(**grid)
        plot_fragment_dos(dos, left, total=total, emin=emin, emax=emax)
        plot_coop(coop, right, integrated=True, emin=emin, emax=emax).set_ylabel("")
        columns = {name: own.densities for name, own in ({"total": total} | dos).items()}
        report.files["fragment_dos.csv"] = lambda path: write_curves(
            path, total.energies, fermi_level, columns
        )
        report.files["fragment_coop.csv"] = partial(write_coop_csv, curves=coop)
    for figure in report.figures.values():
        add_title(figure, report.summary["formula"])
    names: tuple[str, ...] = ("formulas", "charges", "transfer", "k", "spin", "names", "energies")
    names += ("separate_occupations", "occupations", "levels", "level_occupations")
    report.summary |= {"fragments": lists} | {name: getattr(result, name) for name in names}
    report.tables = _describe(result, calculation_of(calc).model.degeneracy)
    return report


def _describe(result: FragmentOrbitals, degeneracy: float) -> list[str]:
    """Return the tables, cut down to the lines about the last electron of each part."""
    tables = {
        "orbital": (result.owners, result.separate_occupations),
        "level": (0 * result.owners, result.level_occupations),
    }
    texts = []
    for by, (owners, electrons) in tables.items():
        header, *lines = result.table(by).splitlines()
        kept = []
        for own in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1):
            middle = round(electrons[own].sum() / degeneracy)
            first = max(min(middle - _MOST_LINES // 2, len(own) - _MOST_LINES), 0)
            kept += [lines[row] for row in own[first : first + _MOST_LINES]]
        rest = [f"… {len(lines) - len(kept)} more in fragment_{by}s.csv"] * (len(kept) < len(lines))
        texts.append("\n".join([header, *kept, *rest]))
    return [*texts, result.totals()]


def _couplings(result: FragmentOrbitals) -> tuple[list[str], Iterator[list[Any]]]:
    """Return S and H between orbitals of different fragments, where they are not zero."""
    names, s, h = result.names, result.overlap, result.interaction
    pairs = np.argwhere((result.owners[:, None] < result.owners) & (np.abs(s) + np.abs(h) > 1e-8))
    header = ["first", "second", "overlap", "interaction_eV", "overlap_imag", "interaction_imag_eV"]
    rows = (
        [names[a], names[b], s[a, b].real, h[a, b].real, s[a, b].imag, h[a, b].imag]
        for a, b in pairs
    )
    return header, rows
