import os
import time
from functools import partial

import numpy as np
import pytest
from records import EXAMPLE

import plantloop as pl
from plantloop.core.errors import Cancelled, ModelError
from plantloop.core.values import frozen
from plantloop.project.worker import Worker, WorkerFault


@pytest.fixture(scope="module")
def worker():
    worker = Worker()
    yield worker
    worker.close()


def test_a_job_reports_progress_and_gives_the_same_result_as_here(worker):
    task, heard = pl.open_project(EXAMPLE).task("model"), []
    outcome = worker.call(task, lambda fraction, activity: heard.append(fraction))
    assert outcome.result.parameters == pytest.approx(task().result.parameters)
    assert len(heard) > 3
    assert heard == sorted(heard)


def test_a_job_that_listens_stops_without_a_new_process(worker):
    process = worker.call(os.getpid)
    with pytest.raises(Cancelled):
        worker.call(pl.open_project(EXAMPLE).task("model"), kill_at=lambda: time.monotonic() + 1000)
    assert worker.call(os.getpid) == process != os.getpid()


def test_a_job_that_does_not_listen_is_killed(worker):
    process, deadline = worker.call(os.getpid), time.monotonic() + 0.2
    with pytest.raises(Cancelled):
        worker.call(partial(time.sleep, 1000), kill_at=lambda: deadline)
    assert worker.call(os.getpid) != process


def test_refusals_bugs_and_crashes_are_told_apart(worker):
    with pytest.raises(ModelError, match="never closed"):
        worker.call(partial(pl.model, "(1"))
    with pytest.raises(WorkerFault, match="ZeroDivisionError"):
        worker.call(partial(divmod, 1, 0))
    with pytest.raises(WorkerFault, match="ended unexpectedly"):
        worker.call(partial(os._exit, 1))
    assert worker.call(partial(abs, -2)) == 2


def test_large_arrays_cross_whole_in_both_directions(worker):
    rows = np.random.default_rng(0).normal(size=(3, 100_001))
    sent = [rows, rows.T, rows[:, ::2], frozen(rows[0].repeat(2)), rows[:0], np.arange(300_000)]
    back = worker.call(partial(list, sent))
    for there, here in zip(back, sent, strict=True):
        np.testing.assert_array_equal(there, here, strict=True)
    assert [array.flags.writeable for array in back[2:4]] == [True, False]


TWO_WAYS_IN = """
import importlib, sys, time
from concurrent.futures import ThreadPoolExecutor

sys.path.insert(0, folder)
with ThreadPoolExecutor(1) as pool:
    whole = pool.submit(importlib.import_module, "library")
    while "library" not in sys.modules and not whole.done():
        time.sleep(0.001)
    part = importlib.import_module("library.part")
    assert whole.result().value == part.value == 7
"""


def test_two_threads_of_a_worker_may_enter_one_package_at_different_modules(worker, tmp_path):
    (package := tmp_path / "library").mkdir()
    (package / "__init__.py").write_text("import time; time.sleep(0.3); base = 6; from library.part import value")
    (package / "part.py").write_text("from library import base; value = base + 1")
    assert worker.call(partial(exec, TWO_WAYS_IN, {"folder": str(tmp_path)})) is None
