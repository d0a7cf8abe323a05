"""The benchmark's sections on a folder of crystals. All times are CPU time on one thread."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
from cases import CASES, Case
from measure import ONE_THREAD, best_time, cpu_time, header, row
from peer import cpu_time_of_bind
from threadpoolctl import threadpool_limits

import ase_ehtb
from ase_ehtb import EHTB, EHTBError, read_structure
from ase_ehtb.basis.slater import overlap_range
from ase_ehtb.kspace.mesh import default_length, mesh_for_length
from ase_ehtb.model.base import point_cost
from ase_ehtb.solve.calculation import calculation_of

OURS = Path(__file__).parents[2]
DATABASE = 170_000  # crystals
MESH_SECONDS = 1.5  # by `point_cost`; the most that a given mesh may take
PEER_TOLERANCE = 1e-6  # the overlap at which YAeHMOP's lattice sums end

cpu_seconds = partial(best_time, clock=time.process_time)


def files(args):
    return sorted(path.resolve() for path in Path(args.folder).glob("*.cif"))


@contextmanager
def workers(args):
    """Yield a function that asks the baseline and then this checkout, and returns both answers."""
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        script = [sys.executable, Path(__file__).with_name("worker.py")]
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [*script, checkout.resolve()], env=os.environ | ONE_THREAD, **pipes
                )
            )
            for checkout in (Path(args.baseline), OURS)
        ]

        def ask(process, request):
            print(json.dumps(request), file=process.stdin)
            return json.loads(process.stdout.readline())

        yield lambda *request: [ask(process, request) for process in processes]


def charge_change(old, new):
    """Return the largest change of a charge, also if one cell is a multiple of the other."""
    copies = len(old["symbols"]) // len(new["symbols"])
    if copies == 1:
        return np.abs(np.subtract(old["charges"], new["charges"])).max()
    pairs = sorted(zip(old["symbols"], old["charges"]))
    others = sorted([*zip(new["symbols"], new["charges"])] * copies)
    return max(abs(a[1] - b[1]) for a, b in zip(pairs, others))


def runs(args):
    """Target 1: `ehtb run` with defaults, imports aside, and how far its results moved."""
    for basis in args.basis or ("classic", "bands-1"):
        header(basis, "mesh", "baseline, s", "ours, s", "Δgap", "ΔE_F", "Δcharge", "Δn(E_F), %")
        table = []
        with workers(args) as both:
            both("run", str(OURS / "examples/structures/silicon.cif"), basis)  # loads libraries
            for file in files(args):
                old, new = both("run", str(file), basis)
                if old is None or new is None:
                    row(file.stem, "refused" if old is new else "refused by one", *[""] * 6)
                    continue
                moved = [abs((new[k] or 0) - (old[k] or 0)) for k in ("band_gap", "fermi_level")]
                density = [own["dos_at_fermi"] / len(own["symbols"]) for own in (old, new)]
                moved += [
                    charge_change(old, new),
                    100 * abs(density[1] / density[0] - 1) if density[0] else 0.0,
                ]
                table.append([old["seconds"], new["seconds"], *moved])
                row(file.stem, "×".join(map(str, new["kpts"])), *np.round(table[-1], 4))
            peaks = both("peak")
        totals = np.sum(table, axis=0)[:2]
        row(f"all {len(table)}", "", *totals, *np.max(table, axis=0)[2:].round(4))
        print(f"\nTarget 1, {basis}: {totals[0] / totals[1]:.2f} times as fast (at least 3).")
        print(f"Median crystal: {np.median([old / new for old, new, *_ in table]):.2f} times.")
        print(f"Peak memory: {peaks[1]:.2f} GB, {peaks[1] / peaks[0]:.2f} of the baseline's.")
        print(f"{DATABASE:,} crystals: {core_hours(totals[1], len(table)):.0f} core-hours.")


def core_hours(seconds, count):
    return seconds / count * DATABASE / 3600


def given_mesh(atoms):
    """Return a metal's dense mesh, made coarser until it is affordable."""
    calculation = calculation_of(EHTB(atoms=atoms.copy()))
    size = calculation.bare_model.size
    for length in default_length(atoms, size, metal=True) * 0.9 ** np.arange(30):
        mesh = mesh_for_length(atoms, length, calculation.symmetry)
        if len(calculation.reduce(mesh).points) * point_cost(size) < MESH_SECONDS:
            break
    return {"size": mesh.size, "gamma": True}


def ask_for(atoms, keywords, *properties):
    calc = EHTB(atoms=atoms.copy(), **keywords)
    for name in properties:
        calc.get_property(name)
    return calc


def sampled_eigh(model, kpts):
    """Return the seconds of `scipy.linalg.eigh` over the points, from twelve of them."""
    chosen = kpts[np.linspace(0, len(kpts) - 1, 25).astype(int)[1::2]]
    matrices = [model.matrices(k) for k in chosen]
    seconds = cpu_seconds(lambda: [scipy.linalg.eigh(*pair) for pair in matrices], budget=0.1)[0]
    return seconds * len(kpts) / len(chosen)


@threadpool_limits.wrap(limits=1)
def meshes(args):
    """Target 2: energy and charges on a given mesh, asked for in either order."""
    names = ("charges first, s", "energy first, s", "eigh, s", "YAeHMOP, s", "ΔE, meV/atom")
    header("crystal", "orbitals", "k-points", *names)
    table = []
    for file in files(args):
        atoms, rounds = read_structure(file, primitive=True), []
        keywords = {"kpts": given_mesh(atoms)}
        for _ in range(3):  # taking turns evens out a machine whose speed drifts
            rounds.append([])
            for order in (("charges", "energy"), ("energy", "charges")):
                seconds, calc = cpu_seconds(partial(ask_for, atoms, keywords, *order), budget=0.2)
                rounds[-1].append(seconds)
            kpts, difference = calc.get_ibz_k_points(), ""
            rounds[-1].append(sampled_eigh(calc.model, kpts))
        times = [*np.min(rounds, axis=0), np.nan]
        if args.bind:
            basis = ase_ehtb.Basis.load("classic")
            pairs = itertools.combinations_with_replacement(atoms.symbols.species(), 2)
            cutoff = max(overlap_range(basis[a], basis[b], PEER_TOLERANCE) for a, b in pairs)
            case = Case(atoms, 0, round(cutoff, 1))
            if found := cpu_time_of_bind(args.bind, case, calc):
                times[-1] = found[0]
                # It fills levels without regard to the points' weights, so those must be equal.
                plain = ask_for(atoms, {"kpts": (2, 2, 2), "symmetry": False, "smearing": 0})
                energy = cpu_time_of_bind(args.bind, case, plain)[1]
                difference = 1000 * (energy - plain.get_potential_energy()) / len(atoms)
        table.append(times)
        row(file.stem, calc.model.size, len(kpts), *times, difference)
    *ours, eigh, peer = np.transpose(table)
    print()
    for name, own in zip(("charges first", "energy first"), ours):
        text = f"Target 2, {name}: {np.median(own / eigh):.2f} of eigh (at most 0.6)"
        lead = f"; {np.nanmedian(peer / own):.1f} times YAeHMOP (at least 5)" if args.bind else ""
        print(f"{text}{lead}.")


def commands(args):
    """Target 3: `ehtb batch -j 1` over the folder, and `ehtb nesting`, from a cold start."""
    jobs = {"batch": ["batch", Path(args.folder).resolve(), "--db", "rows.db", "-j", "1"]}
    if args.nesting:
        jobs["nesting"] = ["nesting", Path(args.nesting).resolve()]
    print()
    for name, arguments in jobs.items():
        times = []
        for checkout in (Path(args.baseline).resolve(), OURS):
            settings = os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)}
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, "-m", "ase_ehtb", *arguments]
                times.append(cpu_time(command, cwd=folder, env=settings))
        old, new = times
        print(f"Target 3, {name}: {old:.1f} s to {new:.1f} s, {old / new:.2f} times (at least 4).")
        if name == "batch":
            print(f"{DATABASE:,} crystals: {core_hours(new, len(files(args))):.0f} core-hours.")


def against(args):
    """Target 4: the benchmark's own cases against the baseline."""
    header("case", "baseline, s", "ours, s", "time ÷ baseline's", "peak memory ÷ baseline's")
    ratios = []
    for name in args.case or CASES:
        with workers(args) as both:
            old, new = np.min([both("case", name) for _ in range(3)], axis=0)
            peaks = both("peak")
        ratios.append((new / old, peaks[1] / peaks[0]))
        row(name, old, new, *ratios[-1])
    time_ratio, memory = np.max(ratios, axis=0)
    print(f"\nTarget 4: time at most {time_ratio:.2f} (1), memory at most {memory:.2f} (1.5).")


@threadpool_limits.wrap(limits=1)
def gaps(args):
    """The time for a gap with "bands-2" against "bands-1", on the crystals that both can take."""
    header("crystal", "bands-1, s", "bands-2, s")
    table = []
    for file in files(args):
        atoms = read_structure(file, primitive=True)
        if len(atoms) <= args.most_atoms:
            try:
                table.append([_gap_time(atoms, basis) for basis in ("bands-1", "bands-2")])
            except EHTBError as error:
                row(file.stem, type(error).__name__, "")
            else:
                row(file.stem, *table[-1])
    old, new = np.median(table, axis=0)
    print(f"\nMedian gap of {len(table)}: {old:.2f} s and {new:.2f} s, {new / old:.2f} times.")


def _gap_time(atoms, basis):
    return cpu_seconds(lambda: EHTB(atoms=atoms.copy(), basis=basis).get_band_edges(), most=1)[0]
