"""`ehtb characters` and `ehtb orbital`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ase_ehtb.analysis.orbitals.level import LevelOrbital, orbital
from ase_ehtb.analysis.symmetry.characters import characters
from ase_ehtb.plot.characters import figure_size, plot_characters, shown_multiplets
from ase_ehtb.plot.orbital import plot_orbital
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source


def run_characters(
    source: Source, k: Any, spin: int, emin: float | None, emax: float | None
) -> Report:
    """Report the symmetry labels and characters of the levels at one point."""
    calc = source.load().calc
    table, report = characters(calc, k, spin=spin), Report.about(calc, "characters")
    size = figure_size(table, len(shown_multiplets(table, emin, emax)))
    plot_characters(table, report.add_figure("characters", *size).subplots(), emin=emin, emax=emax)
    report.files["characters.csv"], report.tables = table.write_csv, [str(table)]
    names = ("k", "group", "axes", "energies", "occupations", "labels")
    report.summary |= {"spin": spin} | {name: getattr(table, name) for name in names}
    return report


def run_orbital(
    source: Source,
    level: Sequence[int | str],
    k: Any,
    spin: int,
    part: str | None,
    plane: Sequence[int | str] | None,
    offset: float,
    size: float | None,
    **grid: Any,
) -> Report:
    """Report each level as a cube file, a contour plot and its coefficients."""
    calc, cut = source.load().calc, plane[0] if plane and len(plane) == 1 else plane
    report = Report.about(calc, "orbital")
    report.summary |= {"spin": spin, "levels": []}

    def write_cube(psi: LevelOrbital, path: Path) -> None:
        """Describe the level here: its norm needs the grid, which is too large to keep."""
        norm = psi.write_cube(path, part, **grid).norm
        names = ("level", "k", "energy", "occupation", "degeneracy", "is_real")
        report.summary["levels"].append({n: getattr(psi, n) for n in names} | {"norm": norm})
        text = f"{psi.energy:.3f} eV, {round(psi.occupation, 2):g} e, norm {norm:.4f} on the grid"
        text += f", one of {psi.degeneracy} degenerate" * (psi.degeneracy > 1)
        text += "; complex, so the cube holds |ψ|" * (not psi.is_real and not part)
        report.lines.append((f"Level {psi.level}", text))

    for psi in [orbital(calc, each, k, spin=spin) for each in level]:
        name = f"orbital_{psi.level}" + "_down" * spin
        name += "_k" + "_".join(f"{x + 0.0:.4g}" for x in psi.k) if psi.k.any() else ""
        name += f"_{part}" if part else ""
        ax = report.add_figure(name, 4.8, 4.6).subplots()
        plot_orbital(psi, ax, part=part or "real", size=size, plane=cut, offset=offset)
        report.files |= {f"{name}.cube": partial(write_cube, psi), f"{name}.csv": psi.write_csv}
    return report
