"""The files of `ehtb spin` and `ehtb peierls`."""

import math
from pathlib import Path
from typing import Any

import ase.io

from ase_ehtb.analysis.scans.distortion import distortion_scan
from ase_ehtb.analysis.scans.spin import SpinState, spin_states
from ase_ehtb.io.files import replacing, write_csv
from ase_ehtb.plot.distortion import plot_distortion
from ase_ehtb.plot.spin import plot_spin_states
from ase_ehtb.plot.style import formula_text, new_figure, save_figure
from ase_ehtb.version import __version__
from ase_ehtb.workflows.summary import formula_of

FORMAT = 1


def _heading(calc: Any) -> dict[str, Any]:
    atoms = calc.atoms
    about = {"formula": formula_of(atoms), "cell": atoms.cell.array.tolist()}
    return {"format": FORMAT, "version": __version__} | about


def _gap(gap: float) -> float | None:
    return float(gap) if math.isfinite(gap) else None


def _record(state: SpinState) -> dict[str, Any]:
    names = ("start", "order", "energy", "magmom")
    per_atom = {"symbols": state.atoms.get_chemical_symbols(), "magmoms": state.magmoms.tolist()}
    return {name: getattr(state, name) for name in names} | {"gap": _gap(state.gap)} | per_atom


def run_spin(calc: Any, directory: Path, **choices: Any) -> dict[str, Any]:
    """Write the figure and table of `spin_states(calc, **choices)`, and return its summary."""
    states, summary = spin_states(calc, **choices), _heading(calc)
    figure = new_figure(5.4, 4.2)
    ax = plot_spin_states(states, figure.subplots())
    ax.set_title(formula_text(summary["formula"]), loc="left", fontweight="bold")
    save_figure(figure, directory / "spin.png")
    write_csv(
        directory / "spin.csv",
        ("start", "order", "energy_eV", "magmom", "gap_eV"),
        [(s.start, s.order, s.energy, s.magmom, s.gap) for s in states.free + states.fixed],
    )
    free, fixed = ([_record(state) for state in part] for part in (states.free, states.fixed))
    return summary | {"lowest": _record(states.lowest), "free": free, "fixed": fixed}


def run_peierls(calc: Any, directory: Path, **choices: Any) -> dict[str, Any]:
    """Write the files of `distortion_scan(calc, **choices)`, and return its summary."""
    scan, summary = distortion_scan(calc, **choices), _heading(calc)
    figure = new_figure(7.6, 3.8)
    left, right = figure.subplots(1, 2)
    plot_distortion(scan, left)
    plot_distortion(scan, right, show="gap")
    left.set_title(formula_text(summary["formula"]), loc="left", fontweight="bold")
    right.set_title("q = (" + ", ".join(f"{x:.3g}" for x in scan.q) + ")", loc="right")
    save_figure(figure, directory / "peierls.png")
    write_csv(
        directory / "peierls.csv",
        ("temperature_K", "amplitude_A", "gain_eV", "gap_eV"),
        [
            (temperature, *row)
            for temperature, gains, gaps in zip(scan.temperatures, scan.gains, scan.gaps)
            for row in zip(scan.amplitudes, gains, gaps)
        ],
    )
    frames = [atoms.copy() for atoms in scan.structures]
    for frame, amplitude in zip(frames, scan.amplitudes):
        frame.info = {"amplitude": amplitude}
    with replacing(directory / "peierls.extxyz") as temporary:
        ase.io.write(temporary, frames)
    names = ("q", "amplitudes", "temperatures", "gains", "best_amplitudes")
    summary |= {name: getattr(scan, name).tolist() for name in names}
    gaps = [[_gap(gap) for gap in row] for row in scan.gaps]
    cells = len(frames[0]) // len(calc.atoms)
    return summary | {"gaps": gaps, "stiffness": scan.stiffness, "cells": cells}
