"""How a batch's worker starts."""

import os
import time
from contextlib import closing

import pytest

from ase_ehtb import EHTBError
from ase_ehtb.workflows.batch import process


def test_libraries_load_before_a_thread_reads_and_never_see_the_pipe():
    alone = "import threading; assert threading.active_count() == 1; import numpy"
    with closing(process.Workers()) as workers:
        assert workers.call(len, alone, prepare=exec) == len(alone)
        assert os.path.samestat(workers.call(os.fstat, 0), os.stat(os.devnull))


def test_a_start_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(process, "_START_TIME", 0.3)
    with closing(process.Workers()) as workers, pytest.raises(EHTBError, match="not ready after"):
        workers.call(bool, 1000, prepare=time.sleep)
