"""Run YAeHMOP's `bind` on the same structure and k-points."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from ase.data import atomic_numbers
from measure import ONE_THREAD, best_time, cpu_time

from ase_ehtb import Basis

_ENERGY = re.compile(r"Average Energy:\s*(\S+)")


def parameter_line(symbol):
    """Return an element's classic parameters, since the program's own table lacks some."""
    element = Basis.load("classic")[symbol]
    words = [symbol, atomic_numbers[symbol], int(element.valence_electrons)]
    for shell in sorted(element.shells, key=lambda shell: shell.l):
        (first, weight), second, *_ = [*zip(shell.exponents, shell.coefficients), (0, 0)]
        words += [shell.n, first, shell.hii, *((weight, *second) if shell.l > 1 else ())]
    return " ".join(map(str, words))


def deck(case, electrons, kpts, weights):
    """Return an input that asks for the average energy and charges."""
    atoms, count = case.atoms, len(case.atoms)
    ends = atoms.positions[0] + atoms.cell.array  # lattice vectors run from atom 1 to these
    sites = [*zip(atoms.symbols, atoms.positions), *((atoms.symbols[0], end) for end in ends)]
    cells = np.ceil(case.cutoff * atoms.cell.reciprocal().lengths()).astype(int)
    cells += count > 1  # atoms lie up to a cell apart
    lines = ["benchmark", "geometry", len(sites)]
    firsts = {atoms.symbols.index(s) + 1: s for s in dict.fromkeys(atoms.symbols)}
    for i, (symbol, (x, y, z)) in enumerate(sites, 1):
        lines.append(f"{i} {'*' if i in firsts else symbol} {x:.8f} {y:.8f} {z:.8f}")
    lines += ["parameters", *map(parameter_line, firsts.values())]
    lines += ["lattice", 3, " ".join(map(str, cells)), *(f"1 {count + i}" for i in (1, 2, 3))]
    lines += ["electrons", electrons, "rho", case.cutoff]
    lines += ["average properties", "no total dos", "k points", len(kpts)]
    lines += [f"{a:.10f} {b:.10f} {c:.10f} {w:.0f}" for (a, b, c), w in zip(kpts, weights)]
    return "\n".join(map(str, lines)) + "\n"


def cpu_time_of_bind(program, case, calc):
    """Return its CPU time on one thread, and its band energy; None if it fails."""
    weights = calc.get_k_point_weights() * len(calc.get_bz_k_points())
    text = deck(case, calc.get_number_of_electrons(), calc.get_ibz_k_points(), weights)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case").write_text(text)
        command = [os.path.abspath(program), "case"]
        try:
            seconds = cpu_time(command, cwd=folder, env=os.environ | ONE_THREAD)
        except subprocess.CalledProcessError:
            return None
        found = _ENERGY.search(Path(folder, "case.out").read_text())
    return found and (seconds, float(found[1]))


def time_bind(program, case, calc):
    """Return the seconds that it takes at its better thread setting, and its band energy.

    It fills levels without regard to the k-points' weights, so a metal's energy comes from
    another run, on the whole mesh.
    """
    with tempfile.TemporaryDirectory() as folder:

        def run(threads):
            limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), threads)
            command, settings = [os.path.abspath(program), "case"], os.environ | limits
            subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)

        electrons, source = calc.get_number_of_electrons(), Path(folder, "case")
        weights = calc.get_k_point_weights() * len(calc.get_bz_k_points())
        source.write_text(deck(case, electrons, calc.get_ibz_k_points(), weights))
        choices = dict.fromkeys(("1", str(os.cpu_count())))
        seconds = min(best_time(lambda t=threads: run(t), budget=1)[0] for threads in choices)
        if np.ptp([calc.get_occupation_numbers(k).sum() for k in range(len(weights))]) > 0.1:
            whole = calc.get_bz_k_points()
            source.write_text(deck(case, electrons, whole, np.ones(len(whole))))
            run("1")
        output = Path(folder, "case.out").read_text()
    return seconds, float(_ENERGY.search(output)[1])
