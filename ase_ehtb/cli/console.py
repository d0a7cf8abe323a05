"""Progress bars, warnings and reports on the terminal."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ase_ehtb import progress
from ase_ehtb.errors import EHTBWarning

if TYPE_CHECKING:
    from ase_ehtb.workflows.report import Report

_PATIENCE = 1.0  # seconds before a bar appears
_FIRST_PULSE = 4.0  # seconds before a wait without a bar gets its first line
_LOG_INTERVAL = 30  # seconds between the updates of a batch's bar where it is written to a file


class _Bars:
    """Shows each task that takes a while as a bar, if the error stream is a terminal."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._latest, self._since = ("", 0, 0), 0.0

    def pulse(self, stop: threading.Event) -> None:
        """Until `stop`, say now and then what goes on, unless a bar has been showing it."""
        start, wait = time.monotonic(), _FIRST_PULSE
        while not stop.wait(wait):
            now, (task, done, total) = time.monotonic(), self._latest
            if self._bar is None or now < self._since + _PATIENCE or not done:
                doing = f"{task}, {done:,} of {total:,}" if done < total else "still working"
                print(f"[{now - start:.0f} s] {doing}", file=sys.stderr, flush=True)
            wait = min(max(2 * _FIRST_PULSE, (now - start) / 4), _LOG_INTERVAL)

    def __call__(self, task: str, done: int, total: int) -> None:
        self._latest = task, done, total
        if not sys.stderr.isatty():
            return
        if self._bar is None or (self._bar.desc, self._bar.total) != (task, total):
            from tqdm import tqdm

            self.close()
            self._since = time.monotonic()
            self._bar = tqdm(desc=task, total=total, delay=_PATIENCE, leave=False, disable=False)
        self._bar.update(done - self._bar.n)
        if done >= total:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


@contextmanager
def reporting(pulse: bool = True) -> Iterator[list[str]]:
    """Show progress and print each `EHTBWarning` once. Yields the list of those warnings.

    With `pulse`, a long wait that shows no bar gets a line now and then.
    """
    bars, messages, usual = _Bars(), [], warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, EHTBWarning):
            usual(message, category, *rest, **named)
        elif str(message) not in messages:
            bars.close()
            messages.append(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    stop = threading.Event()
    if pulse:
        threading.Thread(target=bars.pulse, args=[stop], daemon=True).start()
    with warnings.catch_warnings(), progress.listening(bars):
        warnings.simplefilter("always", EHTBWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield messages
        finally:
            stop.set()
            bars.close()


@contextmanager
def batch_bar() -> Iterator[None]:
    """Show one bar for a whole batch; in a log file too, where it advances less often."""
    from tqdm import tqdm

    bars: list[tqdm] = []
    interval = 0.2 if sys.stderr.isatty() else _LOG_INTERVAL

    def advance(task: str, done: int, total: int) -> None:
        if not bars:
            bars.append(tqdm(desc=task, total=total, unit="", mininterval=interval, miniters=1))
        bars[0].update(done - bars[0].n)

    try:
        with progress.listening(advance):
            yield
    except KeyboardInterrupt:
        tqdm.write("Finished rows are kept. Run the same command again to go on.", sys.stderr)
        raise
    finally:
        for bar in bars:
            bar.close()


def print_report(report: "Report", record: Mapping[str, Any], directory: object) -> None:
    """Print the tables, and then the lines with their texts aligned. `record` is its JSON."""
    lines = list(report.lines)
    if directory is not None:
        lines += [("Results", f"{directory}/"), ("Files", ", ".join(record["files"]))]
        if record["earlier_files"]:
            lines += [("From earlier runs", ", ".join(record["earlier_files"]))]
    lines += [("Patched", record["patched"])] if "patched" in record else []
    lines += [("Note", note) for note in report.notes]
    width = max((len(heading) for heading, _ in lines), default=0)
    aligned = "\n".join(f"{heading:<{width}}  {text}" for heading, text in lines)
    print("\n\n".join(filter(None, [*report.tables, aligned])))
