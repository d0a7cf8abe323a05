"""Call a function in another process, so that a hang or a crash costs only that call.

Workers are fresh interpreters that talk through pipes. They start with one BLAS thread, need no
`__main__` guard in the caller, can be started from a Dask worker, and end when their pipe closes,
which it does however the caller dies. This module is the first that a worker loads, so it
imports nothing heavy.
"""

import contextlib
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

from ase_ehtb.errors import EHTBError

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_START = (
    "import json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"
)
_START_ATTEMPTS = 3
_START_TIME = 120.0  # seconds; loading the libraries from a busy network disk can take a minute
_BROKEN = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class WorkerLost(Exception):
    """The process ended before it answered."""


class WorkerTimedOut(WorkerLost):
    """The process was ended because it took too long."""


class Workers:
    """As many processes as there are threads calling at once, kept between calls."""

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen] = []
        self._all: set[subprocess.Popen] = set()
        self._lock = threading.Lock()
        self._closed = False

    def call(
        self,
        function: Callable[[Any], Any],
        argument: Any,
        *,
        timeout: float | None = None,
        prepare: Callable[[Any], None] | None = None,
    ) -> Any:
        """Return `function(argument)`, which must not raise.

        A new process first runs `prepare(argument)`, which has a time-out of its own.
        """
        process = self._take() or self._start(prepare, argument, max(_START_TIME, timeout or 0))
        answer = self._ask(process, function, argument, timeout)
        with self._lock:
            self._idle.append(process)
        return answer

    def _ask(
        self,
        process: subprocess.Popen,
        function: Callable[[Any], Any],
        argument: Any,
        timeout: float | None,
    ) -> Any:
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()
            process.wait()  # so that it is not taken for idle, if it has just answered

        timer = threading.Timer(min(timeout or 1e9, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            return _exchange(process, function, argument)
        except _BROKEN:
            cause = self._end(process)
            raise (WorkerTimedOut if expired.is_set() else WorkerLost)(cause) from None
        finally:
            timer.cancel()
            timer.join()

    def close(self) -> None:
        """End every process, busy or not."""
        with self._lock:
            self._closed = True
            busy = self._all - set(self._idle)
        for process in busy:
            process.kill()  # the thread that waits for it tidies up
        self.release_idle()

    def release_idle(self) -> None:
        """End the processes that are not in use."""
        while process := self._take():
            self._end(process)

    def _take(self) -> subprocess.Popen | None:
        while True:
            with self._lock:
                process = self._idle.pop() if self._idle else None
            if process is None or process.poll() is None:
                return process
            self._end(process)

    def _start(
        self, prepare: Callable[[Any], None] | None, argument: Any, timeout: float
    ) -> subprocess.Popen:
        command = [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))]
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        for _ in range(_START_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise WorkerLost("was stopped")
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
                )
                self._all.add(process)
            try:
                self._ask(process, prepare or bool, argument if prepare else None, timeout)
            except WorkerTimedOut:
                cause = f"was not ready after {timeout:g} s (a longer --timeout allows it more)"
                break
            except WorkerLost as lost:
                cause = str(lost)
            else:
                return process
        raise EHTBError(
            f"A worker process could not be started: it {cause}. Check the installation and the "
            "free memory, then run the same command again to go on."
        )

    def _end(self, process: subprocess.Popen) -> str:
        """Make sure that a process is gone, and say how it ended."""
        with contextlib.suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.kill()
        code = process.wait()
        assert process.stdout is not None
        process.stdout.close()
        with self._lock:
            self._all.discard(process)
        names = {-number: number.name for number in signal.Signals}
        return f"was killed by {names[code]}" if code in names else f"exited with code {code}"


def _exchange(process: subprocess.Popen, function: Callable[[Any], Any], argument: Any) -> Any:
    assert process.stdin is not None and process.stdout is not None
    _send(process.stdin, (function, argument))
    return pickle.loads(_receive(process.stdout))


def _send(pipe: IO[bytes], value: Any) -> None:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    pipe.write(len(data).to_bytes(8))
    pipe.write(data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(header := pipe.read(8))
    if len(header) < 8 or len(data := pipe.read(size)) < size:
        raise EOFError
    return data


def serve() -> None:
    """Answer calls until standard input closes; this is the whole life of a worker."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    # On Windows, a library that looks at standard input as it loads, as NumPy's do, waits for
    # any read of that pipe to end. So it gets another, and the first call comes before the thread.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                calls.put(_receive(requests))
        os._exit(0)

    def answer(request: bytes) -> None:
        function, argument = pickle.loads(request)
        _send(answers, function(argument))

    with contextlib.suppress(EOFError, BrokenPipeError):
        answer(_receive(requests))
        threading.Thread(target=listen, daemon=True).start()
        while True:
            answer(calls.get())
    os._exit(0)
