"""Spread independent tasks over threads or an executor, within the user's thread settings."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before we look for it)
from threadpoolctl import ThreadpoolController

from ase_ehtb.linalg.remote import run_groups

Task = TypeVar("Task")
Result = TypeVar("Result")

THREADED_BLAS_FROM = 400  # orbitals; below this, BLAS is faster on one thread
_KEPT_BYTES = 48_000_000

_lock = threading.Lock()
_holders: list[Any] = []  # one entry for each open single_threaded block: (limiter, budget)
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each task's work arrays to the system, which costs up to a fifth.

    It keeps twice the largest block of up to 32 MB that was ever freed. This one is never touched.
    """
    np.empty(_KEPT_BYTES // 2, np.uint8)


def _read_budget() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [library.num_threads for library in _blas().lib_controllers]
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if not limits and stated.isdigit():  # a BLAS that cannot be asked, such as Apple's
        limits = [int(stated)]
    return max(1, min([cores or 1, *filter(None, limits)]))


def thread_budget() -> int:
    """Return how many threads we may use: as many as BLAS has been allowed."""
    with _lock:
        return _holders[0][1] if _holders else _read_budget()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is global, so the last block to leave restores it."""
    with _lock:
        if _holders:
            _holders.append(_holders[0])
        else:
            budget = _read_budget()
            _holders.append((_blas().limit(limits=1), budget))
    try:
        yield
    finally:
        with _lock:
            limiter, _ = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()


def _run_group(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    token = _in_task.set(True)
    try:
        with single_threaded():
            return [function(task) for task in tasks]
    finally:
        _in_task.reset(token)


def _in_order(
    executor: Executor,
    function: Callable[[Task], Result],
    groups: list[Sequence[Task]],
    window: int,
) -> Iterator[Result]:
    """Yield results in order, with at most `window` groups under way, so memory stays bounded."""
    pending: deque[Any] = deque()
    try:
        for group in groups:
            pending.append(executor.submit(_run_group, function, group))
            if len(pending) >= window:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    size: int = 0,
    executor: Executor | None = None,
    in_turn: bool = False,
) -> Iterator[Result]:
    """Yield `function(task)` for each task in order.

    Many tasks share the threads, each with a one-thread BLAS. A few tasks on matrices of a
    large `size` run in turn with a threaded BLAS. With an `executor`, `function` must pickle;
    a lone task of large `size` stays here, where it has every thread. `in_turn` is for tasks
    that would not fit in memory side by side.
    """
    _keep_freed_memory()
    budget = 1 if _in_task.get() else thread_budget()
    if executor is not None and (len(tasks) > 1 or size < THREADED_BLAS_FROM):
        yield from run_groups(executor, partial(_run_group, function), tasks)
    elif in_turn or (size >= THREADED_BLAS_FROM and 2 * len(tasks) <= budget):
        yield from map(function, tasks)
    elif min(budget, len(tasks)) <= 1:
        with single_threaded():
            yield from map(function, tasks)
    else:
        with single_threaded(), ThreadPoolExecutor(budget) as pool:
            yield from _in_order(pool, function, [[task] for task in tasks], 2 * budget)
