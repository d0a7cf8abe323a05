"""`ehtb spin` and `ehtb peierls`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import ase.io

from ase_ehtb.analysis.scans.distortion import distortion_scan
from ase_ehtb.analysis.scans.spin import SpinState, spin_states
from ase_ehtb.io.files import finite
from ase_ehtb.plot.distortion import plot_distortion
from ase_ehtb.plot.spin import plot_spin_states
from ase_ehtb.plot.style import add_title
from ase_ehtb.solve.start import signed
from ase_ehtb.workflows.report import Report, patched
from ase_ehtb.workflows.setup import Source
from ase_ehtb.workflows.summary import by_element


def run_spin(source: Source, q: Any, fixed: Sequence[float] | None, orders: int) -> Report:
    """Report the spin states of one structure."""
    atoms = source.load()
    if "magmom" in source.calculator:
        fixed = [*(fixed or ()), atoms.calc.parameters["magmom"]]
    states = spin_states(atoms.calc, magmoms=fixed, q=q, orders=orders)
    report = Report.about(atoms.calc, "spin", gap=bool(states.lowest.gap > 0))
    ax = plot_spin_states(states, report.add_figure("spin", 5.4, 4.2).subplots())
    add_title(ax, report.summary["formula"])
    every, lowest = states.free + states.fixed, states.lowest
    rows = [(s.start, s.order, s.energy, s.magmom, s.gap) for s in every]
    report.add_csv("spin", ("start", "order", "energy_eV", "magmom", "gap_eV"), rows)
    report.summary |= {
        "cell": atoms.cell.array,
        "lowest": _record(lowest),
        "free": [*map(_record, states.free)],
        "fixed": [*map(_record, states.fixed)],
    }
    report.notes += states.notes
    report.files["spin.extxyz"] = partial(_write_start, lowest)
    symbols = lowest.atoms.get_chemical_symbols()
    report.lines = [
        ("Start", "energy (eV)  moment  largest  gap (eV)  atoms  order"),
        *((state.start, _line(state)) for state in every),
        ("Energy, moment", f"per {len(atoms)}-atom cell of {report.summary['formula']}"),
        ("Lowest", f"{lowest.order}, from {lowest.start}"),
        ("Its moments", f"{by_element(symbols, signed(lowest.magmoms).tolist())} μB"),
        ("Its bands", _next_command(lowest, source)),
    ]
    return report


def _write_start(state: SpinState, path: Path) -> None:
    """Write the cell with its charge, and with the initial moments that lead to a state."""
    atoms, calculation = state.atoms.copy(), state._calculation
    atoms.info = patched(atoms)
    if calculation.settings.charge is not None:
        atoms.set_initial_charges([calculation.charge / len(atoms)] * len(atoms))
    ase.io.write(path, atoms, format="extxyz", parallel=False)


def _next_command(state: SpinState, source: Source) -> str:
    """Return how to compute a state again. Its cell may not be the one that the flags meant."""
    settings = state._calculation.settings
    command = "ehtb run spin.extxyz" + " --spinpol" * settings.spinpol
    if settings.magmom is not None:
        command += f" --magmom {settings.magmom:g}"
    own = ("charge", "magmom", "spinpol", "kpts")
    flags = [
        f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        for name, value in source.calculator.items()
        if name not in own
    ]
    command += f", with this run's {' '.join(flags)}" * bool(flags)
    return command + "; the file holds the charge" * bool(state._calculation.charge)


def _record(state: SpinState) -> dict[str, Any]:
    record = {n: getattr(state, n) for n in ("start", "order", "energy", "magmom", "magmoms")}
    atoms = state.atoms  # the cell that `magmoms` refers to
    cell = {"cell": atoms.cell.array, "positions": atoms.positions}
    return record | {"gap": finite(state.gap), "symbols": atoms.get_chemical_symbols(), **cell}


def _line(state: SpinState) -> str:
    gap = "none" if finite(state.gap) is None else f"{state.gap:.3f}"
    moments = f"{state.magmom:z6.3f}  {abs(signed(state.magmoms)).max():7.3f}"
    return f"{state.energy:z11.4f}  {moments}  {gap:>8}  {len(state.atoms):5}  {state.order}"


def run_peierls(source: Source, direction: Any, **wave: Any) -> Report:
    """Report the energy gain and the gap of one frozen distortion, against its amplitude."""
    if direction and len(direction) > 3:
        direction = [direction[at : at + 3] for at in range(0, len(direction), 3)]
    atoms = source.load()
    scan = distortion_scan(atoms.calc, direction=direction, **wave)
    report = Report.about(atoms.calc, "peierls", gap=True)
    formula, vector = report.summary["formula"], f"q = ({', '.join(f'{x:.3g}' for x in scan.q)})"
    left, right = report.add_figure("peierls", 7.6, 3.8).subplots(1, 2)
    add_title(plot_distortion(scan, left), formula)
    plot_distortion(scan, right, show="gap").set_title(vector, loc="right")
    curves = list(zip(scan.temperatures, scan.gains, scan.gaps))
    rows = [(t, *row) for t, gains, gaps in curves for row in zip(scan.amplitudes, gains, gaps)]
    report.add_csv("peierls", ("temperature_K", "amplitude_A", "gain_eV", "gap_eV"), rows)
    frames = [frame.copy() for frame in scan.structures]
    for frame, amplitude in zip(frames, scan.amplitudes):
        frame.info = {"amplitude": amplitude}
    report.files["peierls.extxyz"] = partial(
        ase.io.write, images=frames, format="extxyz", parallel=False
    )
    names = ("q", "amplitudes", "temperatures", "gains", "best_amplitudes", "stiffness")
    cells = len(frames[0]) // len(atoms)
    report.summary |= {name: getattr(scan, name) for name in names}
    report.summary |= {"cell": atoms.cell.array, "gaps": finite(scan.gaps), "cells": cells}
    report.lines = [("Wave", f"{vector}, in {cells} cells of {formula}")]
    for (temperature, gains, gaps), best in zip(curves, scan.best_amplitudes):
        text = "no amplitude lowers the energy"
        if best:
            gap = finite(gaps[scan.amplitudes == best][0])
            end = " (the end of the scan)" if abs(best) == abs(scan.amplitudes).max() else ""
            text = f"gains {1000 * max(gains):.2f} meV per cell at {best:g} Å{end}"
            text += "" if gap is None else f", gap {gap:.3f} eV"
        report.lines.append((f"{temperature:.0f} K", text))
    if not scan.stiffness:
        report.notes += ["The energy holds no repulsion between atoms; --stiffness adds some."]
    return report
