"""Fit bands-2.

python train.py DIRECTORY

Every step is kept in DIRECTORY, so a run can be stopped and resumed. Each stage leaves its set
there as STAGE.csv; the last is the one to ship.
"""

import argparse
import pickle
import time
from pathlib import Path

import export
import landmarks
import numpy as np
import problem
from engine import Tables
from magnets import Magnet
from solver import Space, evaluate
from threadpoolctl import threadpool_limits

RESTRAINT, DAMPING = 0.015, 0.1
# Elements move together at first, which keeps single ones from settling on misordered bands.
BLIND = np.repeat([300, 100, 30, 10, 3, 1], 4)
# Each stage's steps, and the shares of the data that it sees.
STAGES = {
    "blind": (len(BLIND), {"training"}),
    "training": (12, {"training"}),
    "validation": (8, {"training", "validation"}),
    "final": (6, {"training", "validation", "test"}),
}
SURVEY, RESTART = 7, 40  # steps between searches for a solid's edges, and for its spin state


def blind_steps(space, values, shares, first, _):
    """Yield the values after each step on raw DFT bands alone."""
    bands = problem.band_targets(shares)
    for factor in BLIND[first:]:
        found = evaluate(bands, Tables(values), [0] * len(bands))
        terms = [space.level_terms(bands, found)]
        values = space.step(values, terms, 0.08 * factor, max(0.1 * factor**0.7, 0.15))
        yield values, bands


def full_steps(space, values, shares, first, states):
    """Yield the values after each step on everything."""
    bands = [*problem.band_targets(shares), *landmarks.valleys(), *landmarks.splittings()]
    bands += problem.floor_targets(shares)
    gaps = problem.gap_targets(shares)
    for target in gaps:
        target.state = states.get((target.kind, target.name), {})
    for step in range(first, 1000):
        tables = Tables(values)
        found = evaluate(
            gaps, tables, [_effort(t, t.state.get("age", i)) for i, t in enumerate(gaps)]
        )
        for i, target in enumerate(gaps):
            target.state["age"] = target.state.get("age", i) + 1
        if (step - first) % 4 == 0:
            problem.calibrate_hse(gaps, tables)
            problem.calibrate_bands(bands, gaps, tables)
            for target, parts in zip(gaps, found):
                if parts and target.gap:
                    parts[0].errors[:] = target.state["gap"] - target.gap
        problem.add_bias(gaps, found, values)
        levels = evaluate(bands, tables, [0] * len(bands))
        terms = [space.gap_terms(gaps, found), space.level_terms(bands, levels)]
        values = space.step(values, terms, RESTRAINT, DAMPING)
        yield values, bands + gaps


def _effort(target, age):
    if isinstance(target, Magnet) and age % RESTART == 0:
        return 2
    if target.kind == "monoxide":
        return 1
    surely_metal = not target.gap and target.state.get("gap", 0) < -1
    return int(age % (3 * SURVEY if surely_metal else SURVEY) == 0)


def summary(targets):
    """Return the mean errors in eV by kind of target, and the share of metals that have a gap."""
    errors = {}
    for target in (t for t in targets if t.kind != "landmark"):
        state = target.state
        if "rms" in state:
            errors.setdefault(target.kind, []).append(state["rms"])
        elif "least" in state:
            errors["least of S"] = [min(errors.get("least of S", [1])[0], state["least"])]
        elif "gap" in state:
            error = abs(max(state["gap"], 0) - target.gap) if target.gap else state["gap"] > 0.02
            errors.setdefault(target.kind, []).append(error)
    return ", ".join(f"{kind} {np.mean(values):.3f}" for kind, values in sorted(errors.items()))


def main():
    """Run the steps that are still to do."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--until", choices=STAGES, default="final", help="the last stage to run")
    args = parser.parse_args()
    args.directory.mkdir(exist_ok=True)
    threadpool_limits(1)
    space, path = Space(), args.directory / "progress.pickle"
    values, done, states = (
        pickle.loads(path.read_bytes()) if path.exists() else (space.centre, {}, {})
    )
    for stage, (count, shares) in STAGES.items():
        first = done.get(stage, 0)
        steps = (blind_steps if stage == "blind" else full_steps)(
            space, values, shares, first, states
        )
        for step, (values, targets) in zip(range(first + 1, count + 1), steps):
            done[stage] = step
            states |= {(target.kind, target.name): target.state for target in targets}
            path.with_suffix(".new").write_bytes(pickle.dumps((values, done, states)))
            path.with_suffix(".new").replace(path)
            np.save(args.directory / f"{stage}.npy", values)
            export.write(values, args.directory / f"{stage}.csv")
            print(time.strftime("%X"), stage, step, summary(targets), flush=True)
        if stage == args.until:
            break


if __name__ == "__main__":
    main()
