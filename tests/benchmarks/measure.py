"""Clocks and memory gauges."""

import functools
import gc
import os
import subprocess
import sys
import time
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def clear_caches():
    """Empty the package's memoised functions, so that no repeat gains from another.

    Those of `linalg` only look up libraries, which is part of importing them.
    """
    for name, module in list(sys.modules.items()):
        if name.startswith("ase_ehtb") and not name.startswith("ase_ehtb.linalg"):
            for value in vars(module).values():
                if isinstance(value, functools._lru_cache_wrapper):
                    value.cache_clear()


def best_time(function, budget=4.0, most=7, clock=time.perf_counter):
    """Return the least time of repeats that fill about `budget` seconds, and the result."""
    times = []
    while len(times) < most and sum(times) < budget:
        clear_caches()
        gc.collect()
        start = clock()
        result = function()
        times.append(clock() - start)
    return min(times), result


def process_time(*command, repeats=3):
    """Return the least wall time of a command."""
    run = functools.partial(subprocess.run, command, check=True, capture_output=True)
    return best_time(run, budget=float("inf"), most=repeats)[0]


def cpu_time(command, **options):
    """Return the CPU time of a command, with that of the processes it starts."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet, **options) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return usage.ru_utime + usage.ru_stime


def own_peak():
    """Return this process's peak resident memory so far, in GB."""
    if not (status := Path("/proc/self/status")).exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def peak_memory(statement):
    """Return the peak resident memory, in GB, of a new interpreter that runs `statement`."""
    program = f"from cases import *\n{statement}\nimport measure\nprint(measure.own_peak())"
    command = [sys.executable, "-c", program]
    output = subprocess.run(command, check=True, capture_output=True, cwd=Path(__file__).parent)
    return float(output.stdout.split()[-1])


def row(*cells):
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |")
    sys.stdout.flush()


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))
