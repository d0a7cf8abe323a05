"""A long wait says what it is doing, also where the error stream is no terminal."""

import threading
import time

from ase_ehtb import progress
from ase_ehtb.cli import console


def wait_for(text, capsys):
    seen, deadline = "", time.monotonic() + 20
    while text not in seen and time.monotonic() < deadline:
        time.sleep(0.01)
        out, err = capsys.readouterr()
        assert not out
        seen += err
    return text in seen


def test_a_wait_gets_lines_until_it_ends(monkeypatch, capsys):
    monkeypatch.setattr(console, "_FIRST_PULSE", 0.02)
    before = set(threading.enumerate())
    with console.reporting():
        (pulse,) = set(threading.enumerate()) - before
        assert wait_for("s] still working", capsys)
        progress.report("levels", 120, 1550)
        assert wait_for("s] levels, 120 of 1,550", capsys)
    pulse.join(20)
    assert not pulse.is_alive()


def test_a_short_task_says_nothing(capsys):
    with console.reporting():
        progress.report("levels", 1, 2)
    assert capsys.readouterr() == ("", "")
