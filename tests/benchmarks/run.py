"""The benchmark. Run it on an idle machine:

    python tests/benchmarks/run.py [--bind PATH] [--figure FILE] [SECTION ...]
    python tests/benchmarks/run.py --folder CIFS --baseline CHECKOUT [--nesting CIF] [--bind PATH]

Every repeat has a new calculator and empty caches. A time is the best of a few repeats, or the
median where a range is given.
"""

import argparse
import compileall
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import database
import numpy as np
import scipy.linalg
from cases import CASES, INTERACTIONS, Case, hundred_atoms, silicon
from large import nanotube_cost
from measure import best_time, header, peak_memory, process_time, row
from peer import time_bind
from threadpoolctl import threadpool_limits

import ase_ehtb
from ase_ehtb.model.shelf import Shelf

STRUCTURES = Path(__file__).parents[2] / "examples" / "structures"
PAIRS = 9
LIBRARIES = (
    "import numpy, scipy.linalg, ase.io, gemmi, spglib, seekpath, matplotlib.figure, "
    "matplotlib.backends.backend_agg, pymatgen.electronic_structure.bandstructure, "
    "pymatgen.electronic_structure.dos"
)


def energy_and_charges(case, **keywords):
    atoms = case.fresh(**keywords)
    atoms.get_potential_energy()
    atoms.get_charges()
    return atoms.calc


def bare_eigh(model, kpts):
    """Return the seconds that one-thread `scipy.linalg.eigh` takes over the model's matrices."""
    total = 0.0
    with threadpool_limits(1):
        for k in kpts:
            h, s = model.matrices(k)
            start = time.perf_counter()
            scipy.linalg.eigh(h, s)
            total += time.perf_counter() - start
    return total


def best_eigh(model, kpts):
    first = bare_eigh(model, kpts)
    return min([first, *(bare_eigh(model, kpts) for _ in range(4 if first < 1 else 0))])


def paired(times):
    """Return the medians of pairs of times, and the median and range of their ratios."""
    ratios = np.divide(*np.transpose(times))
    return *np.median(times, axis=0), np.median(ratios), f"{min(ratios):.1f}–{max(ratios):.1f}"


def cases(args):
    """Energy and charges, beside the bare eigensolver and YAeHMOP."""
    peer = ("YAeHMOP, s", "YAeHMOP ÷ ours", "ΔE, meV/atom") if args.bind else ()
    header("case", "orbitals", "k-points", "ours, s", "ours ÷ eigh", "peak, GB", *peer)
    for name in args.case or CASES:
        case = CASES[name]
        rounds = []  # taking turns evens out a machine whose speed drifts
        while len(rounds) < 4 and np.sum(rounds) < 8:
            ours, calc = best_time(lambda case=case: energy_and_charges(case), budget=2)
            kpts = calc.get_ibz_k_points()
            theirs, energy = time_bind(args.bind, case, calc) if args.bind else (0, 0)
            rounds.append((ours, best_eigh(calc.model, kpts), theirs))
        ours, bare, theirs = np.min(rounds, axis=0)
        cells = [name, calc.model.nbands, len(kpts), ours, ours / bare]
        cells.append(peak_memory(f"CASES[{name!r}].fresh().get_charges()"))
        if args.bind:
            difference = 1000 * (energy - calc.get_potential_energy()) / len(case.atoms)
            cells += [theirs, theirs / ours, difference]
        row(*cells)


def threads(args):
    """All cores against one."""
    header("case", "one thread, s", "all threads, s", "speed-up", "range")
    for name in ("CoNb4Si", "Si64"):
        case = Case(CASES[name].atoms, {"CoNb4Si": 16, "Si64": 4}[name], 0)
        rounds = []
        for limit in (1, None) * PAIRS:
            with threadpool_limits(limit):
                rounds.append(best_time(lambda case=case: energy_and_charges(case), most=1)[0])
        row(f"{name}, {case.mesh}³", *paired(np.reshape(rounds, (-1, 2))))


@threadpool_limits.wrap(limits=1)
def interactions(args):
    """Energy and charges with a converged U or with spin–orbit coupling, against a plain run."""
    header("case", "with", "basis", "orbitals", "k-points", "plain, s", "with it, s", "ratio")
    for name, (keyword, case) in INTERACTIONS.items():
        for basis in args.basis or ("classic", "bands-1"):
            run = partial(energy_and_charges, case, basis=basis)
            plain, calc = database.cpu_seconds(run, budget=0.5)
            seconds = database.cpu_seconds(partial(run, **{keyword: True}), budget=0.5)[0]
            sizes = calc.model.size, len(calc.get_ibz_k_points())
            row(f"{name}, {case.mesh}³", keyword, basis, *sizes, plain, seconds, seconds / plain)


@threadpool_limits.wrap(limits=1)
def shelf(args):
    """What keeping the reduced matrices, from the energy for the charges, is worth."""
    header("case", "with the shelf, s", "without, s", "ratio")
    for name in args.case or CASES:
        run, times = partial(energy_and_charges, CASES[name]), []
        for patch in (nullcontext(), mock.patch.object(Shelf, "open")) * 2:
            with patch:
                times.append(database.cpu_seconds(run, budget=0.4)[0])
        kept, without = np.reshape(times, (2, 2)).min(axis=0)
        row(name, kept, without, without / kept)


def projections(args):
    """Analyses of a 100-atom cell, against their own eigensolves."""
    case = Case(hundred_atoms(), 3, 0)
    ase_ehtb.EHTB(atoms=silicon(1, 1, 1), kpts=(2, 2, 2)).get_dos()  # loads pymatgen

    def solved():
        calc = case.fresh().calc
        calc.get_band_edges()
        return calc

    def eigensolves(calc, kpts):
        return best_time(lambda: list(calc.model.sweep(kpts, len_of)), budget=2)[0]

    header("100 Si atoms", "seconds", "compared with", "seconds", "ratio")
    whole, calc = best_time(solved, most=1)
    own = eigensolves(calc, calc.get_ibz_k_points())
    row("levels and band edges (E_F)", whole, "eigensolves on the mesh", own, whole / own)
    points = iter(range(2001, 2100))  # a new grid each time, or the result would be remembered
    dos = best_time(lambda: calc.get_dos(npoints=next(points)))[0]
    row("projected DOS", dos, "its eigensolves", own, dos / own)
    coop = best_time(lambda: ase_ehtb.coop(calc, npoints=next(points)))[0]
    row("COOP of all 200 bonds", coop, "the DOS", dos, coop / dos)
    seconds, bands = best_time(calc.get_band_structure, most=2)
    own = eigensolves(calc, np.unique([k.frac_coords for k in bands.kpoints], axis=0))
    row("projected bands", seconds, "their eigensolves", own, seconds / own)


def len_of(states):
    return len(states.rows)


def start(args):
    """The command, from a cold start."""
    compileall.compile_dir(Path(ase_ehtb.__file__).parent, quiet=1)  # as installing it does
    command, imports = (sys.executable, "-m", "ase_ehtb"), (sys.executable, "-c", LIBRARIES)
    header("command", "seconds", "importing its libraries, s", "ratio", "range")
    for name in ("copper.cif", "silicon.cif", "srtio3.cif", "rutile.cif"):
        with tempfile.TemporaryDirectory() as folder:
            both = (*command, "run", STRUCTURES / name, "-o", folder), imports
            times = [[process_time(*c, repeats=1) for c in both] for _ in range(PAIRS)]
        row(f"ehtb run {name}", *paired(times))
    row("ehtb --help", process_time(*command, "--help"), "", "", "")


def scaling(args):
    """Cost against atoms and k-points."""
    header("Si atoms", "model, s", "ms per atom", "peak, GB")
    for n in (3, 5, 8):
        case = Case(silicon(n, n, n), 1, 0)
        seconds = best_time(lambda case=case: case.fresh().calc.model, budget=2)[0]
        memory = peak_memory(f"Case(silicon({n}, {n}, {n}), 1, 0).fresh().calc.model")
        row(len(case.atoms), seconds, 1000 * seconds / len(case.atoms), memory)

    header("CoNb4Si mesh, no symmetry", "k-points", "seconds", "peak, GB")
    for size in ((5, 5, 8), (10, 10, 20)):
        statement = (
            f"a = CASES['CoNb4Si'].fresh(symmetry=False); a.calc.set(kpts={size}); a.get_charges()"
        )
        seconds = best_time(lambda s=statement: exec(s, {"CASES": CASES}))[0]
        row("×".join(map(str, size)), np.prod(size), seconds, peak_memory(statement))

    header("1,000 Si atoms at Γ, s", "peak, GB")
    seconds = best_time(lambda: energy_and_charges(Case(silicon(5, 5, 5), 1, 0)), most=1)[0]
    row(seconds, peak_memory("Case(silicon(5, 5, 5), 1, 0).fresh().get_charges()"))


def sparse(args):
    """Ten levels of a long nanotube, model included."""
    header("nanotube atoms", "seconds", "÷ the first", "peak, GB", "off the dense levels, eV")
    costs = [nanotube_cost(natoms) for natoms in (1000, 10_000)]
    for cost in costs:
        ratio = cost["seconds"] / costs[0]["seconds"]
        row(cost["atoms"], cost["seconds"], ratio, cost["peak_gb"], cost["error_ev"])


def figure(args):
    """Draw the cost of silicon at Γ against its size."""
    from matplotlib import pyplot

    curves = {"ase_ehtb": [], "one-thread eigh alone": [], "building the model": [], "YAeHMOP": []}
    for repeats in ((1, 1, 1), (2, 2, 1), (2, 2, 2), (3, 3, 2), (3, 3, 3), (4, 4, 4), (5, 5, 5)):
        case = Case(silicon(*repeats), 1, 13)
        count = len(case.atoms)
        ours, calc = best_time(lambda case=case: energy_and_charges(case), budget=1)
        curves["ase_ehtb"].append((count, ours))
        curves["one-thread eigh alone"].append((count, best_eigh(calc.model, [(0, 0, 0)])))
        build = best_time(lambda case=case: case.fresh().calc.model, budget=1)[0]
        curves["building the model"].append((count, build))
        if args.bind and count < 300:
            curves["YAeHMOP"].append((count, time_bind(args.bind, case, calc)[0]))
    ax = pyplot.subplots(figsize=(5, 3.6), layout="constrained")[1]
    for (name, points), style in zip(curves.items(), ("o-", "s--", "^:", "D-")):
        if points:
            ax.loglog(*zip(*points), style, ms=4, label=name)
    ax.set(xlabel="Si atoms, at Γ", ylabel="Energy and charges (s)")
    ax.legend()
    ax.figure.savefig(args.figure, dpi=130)


OWN = (cases, threads, shelf, interactions, projections, start, scaling, sparse)
TARGETS = (database.runs, database.meshes, database.commands, database.against)
SECTIONS = {f.__name__: f for f in (*OWN, *TARGETS, database.gaps)}
NEEDS = {
    "folder": {"runs", "meshes", "commands", "gaps"},
    "baseline": {"runs", "commands", "against"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--bind", metavar="PATH", help="YAeHMOP's program, to time beside ours")
    parser.add_argument("--case", action="append", choices=CASES, help="only this of the cases")
    parser.add_argument("--figure", metavar="FILE", help="draw cost against size into this file")
    parser.add_argument("--folder", metavar="CIFS", help="crystals to measure the targets on")
    parser.add_argument("--baseline", metavar="CHECKOUT", help="another version, to compare with")
    parser.add_argument("--nesting", metavar="CIF", help="a metal whose nesting is timed")
    parser.add_argument("--basis", action="append", help="only this of the parameter sets")
    parser.add_argument("--most-atoms", type=int, default=30, help="for the section gaps")
    args = parser.parse_args()
    sections = args.sections or [f.__name__ for f in (TARGETS if args.folder else OWN)]
    for flag, needing in NEEDS.items():
        if not getattr(args, flag) and needing.intersection(sections):
            parser.error(f"the section {min(needing.intersection(sections))} needs --{flag}")
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", ase_ehtb.EHTBWarning)
    for name in sections:
        SECTIONS[name](args)
    if args.figure:
        figure(args)


if __name__ == "__main__":
    main()
