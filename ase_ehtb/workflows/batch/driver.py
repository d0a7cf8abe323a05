"""A batch from start to end: list the inputs, skip finished ones, and store each result."""

import itertools
import json
import os
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ase_ehtb.arguments import as_flag, as_integer, as_number
from ase_ehtb.basis.basis import Basis
from ase_ehtb.calculators.estimate import BASIS
from ase_ehtb.errors import ParameterError
from ase_ehtb.io.files import FilePath, check_not_input, check_writable, same_file
from ase_ehtb.io.structure import check_read_options
from ase_ehtb.limits import memory_limit
from ase_ehtb.progress import report
from ase_ehtb.workflows.batch.inputs import Inputs
from ase_ehtb.workflows.batch.job import Job, Outcome, Recipe, describe
from ase_ehtb.workflows.batch.pools import DaskPool, LocalPool, Pool, available_cores
from ase_ehtb.workflows.batch.store import OWN_KEYS, Store
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source


@dataclass(frozen=True)
class BatchTally:
    """How many inputs of a batch have each status, those of earlier runs included."""

    ok: int
    refused: int
    failed: int
    reused: int  # of the three above, the rows that an earlier run had finished
    passed_over: int  # files in the folders that are not named like structures


def run_batch(
    inputs: FilePath | Iterable[FilePath],
    db: FilePath,
    *,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    csv: FilePath | None = None,
    bands: bool = False,
    dos: bool = False,
    gap: bool = False,
    keep_cell: bool = False,
    pbc: Sequence[bool] | None = None,
    moments: Sequence[str] | None = None,
    block: str | int | None = None,
    disorder: str = "refuse",
    missing_atoms: str = "refuse",
    **calculator: Any,
) -> BatchTally:
    """Compute many structures into an ASE database, one row each; a second call goes on.

    Parameters
    ----------
    inputs : files, folders (searched recursively) and ASE databases
    db : the SQLite database to write. A row is replaced if its input or a setting has changed.
    jobs : structures at a time; by default one for each core, or for each thread of the cluster
    timeout : seconds allowed for one structure
    scheduler : the address of a Dask scheduler, to compute there
    csv : a file to which the database's main columns are written at the end
    bands, dos : store the band structure or the DOS in `row.data`, as pymatgen's dictionaries
    gap : compute each as `estimate_gap` does, and store `gap_low`, `gap_high` and `order` too
    keep_cell : compute the cell as given, not the primitive one
    pbc : the periodic axes, for layers and chains that are stored as crystals
    moments : initial magnetic moments, as in ["Fe=2.2"]
    block, disorder, missing_atoms : as in `read_structure`
    **calculator : keywords of `EHTB`
    """
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    jobs = None if jobs is None else as_integer("jobs", jobs, minimum=1)
    timeout = None if timeout is None else as_number("timeout", timeout, above=0)
    if as_flag("gap", gap) and (others := sorted(calculator.keys() - {"basis"})):
        raise ParameterError(f"gap chooses the calculator itself. Leave out {', '.join(others)}.")
    basis = calculator.get("basis", BASIS if gap else "classic")
    if gap and basis != BASIS:
        raise ParameterError(f"gap is calibrated for {BASIS!r} alone. Leave out basis.")
    _check_outputs(db, csv)
    memory_limit()  # a senseless figure would refuse every row
    check_read_options(block, disorder, missing_atoms)
    recipe = Recipe(
        {"block": block, "disorder": disorder, "missing_atoms": missing_atoms},
        {"keep_cell": as_flag("keep_cell", keep_cell), "pbc": _as_pbc(pbc), "moments": moments},
        calculator | {"basis": Basis.load(basis)},
        as_flag("bands", bands),
        as_flag("dos", dos),
        default_basis="basis" not in calculator and not gap,
        gap=gap,
    )
    settings, digest = describe(recipe)
    with ExitStack() as stack:
        listed = stack.enter_context(closing(Inputs(paths, db)))
        parameters = recipe.calculator["basis"].name
        for flag, output in (("--db", db), ("--csv", csv)):
            if output is not None and os.path.exists(output):
                check_not_input(output, itertools.chain(paths, [parameters], listed.files()), flag)
        pool: Pool = (
            LocalPool(jobs or available_cores()) if scheduler is None else DaskPool(scheduler, jobs)
        )
        stack.callback(pool.close)
        store = stack.enter_context(closing(Store(db)))
        # Only to a YAeHMOP input does it matter whether "classic" was asked for, or is the default.
        own = digest + b"default basis" * recipe.default_basis
        work = (Job(i, recipe, timeout, i.fingerprint(digest, own)) for i in listed)
        counts = _work(work, len(listed), settings, pool, store)
        if csv is not None:
            store.export(csv)
    statuses = {name: counts[name] for name in ("ok", "refused", "failed", "reused")}
    return BatchTally(**statuses, passed_over=listed.passed_over)


def report_batch(source: Source, db: str, csv: str | None, **given: Any) -> Report:
    """Report the tally of `ehtb batch`. Each row holds its own warnings and notes."""
    given |= {"keep_cell": source.keep_cell, "pbc": source.pbc, "moments": source.moments}
    tally = run_batch(db=db, csv=csv, **given, **source.reading, **source.calculator)
    earlier = f" ({tally.reused} from an earlier run)" if tally.reused else ""
    text = f"{tally.ok} ok, {tally.refused} refused, {tally.failed} failed{earlier}: {db}"
    if tally.passed_over:
        text += f"\nOther files passed over, as not named like structures: {tally.passed_over}"
    if tally.refused or tally.failed:
        columns = "-c source,status,message --cut 0"
        text += f"\nThe causes: ase db {shlex.quote(db)} status!=ok {columns}"
    return Report(None, vars(tally) | {"files": [db, csv] if csv else [db]}, tables=[text])


def _as_pbc(pbc: Any) -> list[bool] | None:
    if pbc is None:
        return None
    if np.shape(pbc) != (3,):
        raise ParameterError(f"pbc must be three switches, as in (True, True, False), not {pbc!r}.")
    return [as_flag("pbc", each) for each in pbc]


def _check_outputs(db: FilePath, csv: FilePath | None) -> None:
    if Path(db).suffix != ".db":
        raise ParameterError(f"The database's name must end in .db for ASE to open it, not {db}.")
    if csv is None:
        return
    if os.path.exists(csv) and not os.path.isfile(csv):
        raise ParameterError(f"{csv} is a folder or a device. Give --csv the name of a file.")
    if same_file(csv, db):
        raise ParameterError(f"The CSV file would overwrite {csv}. Give --csv another name.")
    check_writable(Path(os.path.realpath(csv)).parent)


def _work(jobs: Iterator[Job], total: int, settings: str, pool: Pool, store: Store) -> Counter[str]:
    counts: Counter[str] = Counter()

    def count(status: str) -> None:
        counts.update([status, "all"])
        report("structures", counts["all"], total)

    def unfinished() -> Iterator[Job]:
        for job in jobs:
            row = store.find(job.input.source)
            if row is not None and _answers(row, job):
                counts["reused"] += 1
                count(row["status"])
            else:
                yield job

    report("structures", 0, total)
    for job, outcome in _outcomes(unfinished(), pool):
        store.write(outcome.atoms, _keys(job, outcome, settings), outcome.data)
        count(outcome.status)
    return counts


def _answers(row: dict[str, Any], job: Job) -> bool:
    """Tell whether computing the job again could only give this row."""
    if row["fingerprint"] != job.fingerprint or row.get("retry"):
        return False
    return "timed_out" not in row or (job.timeout is not None and job.timeout <= row["timed_out"])


def _outcomes(jobs: Iterator[Job], pool: Pool) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job as it ends. Only the few that the pool can take are in memory."""
    running: dict[Future, Job] = {}
    while True:
        while len(running) < pool.capacity() and (job := next(jobs, None)):
            running[pool.submit(job)] = job
        if not running:
            return
        for future, outcome in pool.finished(list(running)):
            yield running.pop(future), outcome


def _keys(job: Job, outcome: Outcome, settings: str) -> dict[str, Any]:
    used = json.loads(settings) | outcome.stated
    inherited = {
        f"input_{name}" if name in OWN_KEYS else name: value
        for name, value in job.input.keys.items()
    }
    return inherited | outcome.keys | {
        "source": job.input.source,
        "status": outcome.status,
        "message": outcome.message,
        "basis": used["basis"],
        "settings": json.dumps(used, sort_keys=True),
        "version": job.recipe.version,
        "fingerprint": job.fingerprint,
        "retry": outcome.retry or None,
    }  # fmt: skip
