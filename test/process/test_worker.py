"""The worker, with real processes."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
import worker_jobs
from worker_jobs import finished, is_running, wait_for

from flexwing_control.process import worker as worker_module
from flexwing_control.process.worker import Worker

pytestmark = pytest.mark.real_time


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(worker_module, "FIRST_PAUSE", 0.01)
    started = []

    def start(**options):
        started.append(Worker(**options))
        return started[-1]

    yield start
    for worker in started:
        worker.close()


def pid_of(worker):
    return finished(worker.submit(os.getpid)).result


def test_jobs_of_megabytes_run_in_order_in_one_other_process(start):
    worker, data = start(), np.random.default_rng(0).normal(size=400_000)
    jobs = [worker.submit(partial(np.multiply, data, factor)) for factor in (2, 3)]
    assert pid_of(worker) == worker.process.pid != os.getpid()
    assert np.array_equal([job.result for job in jobs], [2 * data, 3 * data])


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (partial(divmod, 1, 0), "ZeroDivisionError"),
        (worker_jobs.raise_what_cannot_be_unpickled, "this and that"),
        (threading.Lock, "pickle"),
        (partial(print, bytes(10**6), lambda: 0), "pickle"),
    ],
    ids=["plain", "awkward", "in the result", "in the work"],
)
def test_an_exception_comes_back_and_the_next_job_runs(start, work, words):
    worker = start()
    assert words in repr(finished(worker.submit(work)).error)
    assert pid_of(worker)


def test_a_death_loses_only_the_job_in_hand(start):
    worker = start()
    first = pid_of(worker)
    fatal = worker.submit(worker_jobs.die)
    assert pid_of(worker) not in (first, None)
    assert fatal.is_lost
    assert worker.last_failure.reason == "died"


def test_a_process_that_dies_idle_is_replaced_unasked(start):
    worker = start()
    os.kill(first := pid_of(worker), signal.SIGKILL)
    wait_for(lambda: worker.process.pid != first and worker.is_ready)
    assert worker.last_failure.reason == "died"


def test_a_process_that_hangs_is_ended(start, monkeypatch):
    monkeypatch.setattr(worker_module, "PATIENCE", 1.0)
    worker = start()
    first = wait_for(lambda: pid_of(worker))
    assert finished(worker.submit(worker_jobs.hang)).is_lost
    wait_for(lambda: not is_running(first))
    assert "silent" in worker.last_failure.reason


def test_restarts_come_ever_more_slowly_until_a_job_succeeds(start, monkeypatch):
    monkeypatch.setattr(worker_module, "LONGEST_PAUSE", 0.04)
    worker, pauses = start(), []
    monkeypatch.setattr(worker._closed, "wait", pauses.append)
    for work in [worker_jobs.die] * 4 + [os.getpid, worker_jobs.die, os.getpid]:
        finished(worker.submit(work))
    assert pauses == [0.01, 0.02, 0.04, 0.04, 0.01]


@pytest.mark.parametrize("may_use_thread", [False, True])
@pytest.mark.parametrize("python", ["", "/no/such/python", "/bin/false"])
def test_with_no_process_a_job_is_lost_or_runs_here(start, monkeypatch, python, may_use_thread):
    monkeypatch.setattr(sys, "executable", python)
    said = []
    job = finished(start(may_use_thread=may_use_thread, on_failure=said.append).submit(os.getpid))
    assert (job.is_lost, job.result) == ((False, os.getpid()) if may_use_thread else (True, None))
    assert ["could not start" in reason for reason in said] == [True]


def test_the_terminals_signals_do_not_reach_it_even_as_it_starts(start):
    worker = start()
    first = wait_for(lambda: worker.process).pid
    for _ in range(2):
        for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
            os.kill(first, number)
        assert pid_of(worker) == first


def test_a_restart_inherits_neither_real_time_priority_nor_pinning(start):
    worker, cores = start(), os.sched_getaffinity(0)
    pid_of(worker)
    thread = worker._thread.native_id
    os.sched_setaffinity(thread, {min(cores)})
    try:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        policy = os.sched_getscheduler(thread)
    else:
        policy = os.SCHED_FIFO
    worker.submit(worker_jobs.die)
    found = finished(worker.submit(worker_jobs.surroundings)).result
    assert (found["policy"], found["niceness"]) == (os.SCHED_BATCH, min(os.nice(0) + 10, 19))
    assert found["cores"] >= cores
    assert os.sched_getscheduler(thread) == policy


def test_closing_ends_a_busy_process(start, tmp_path):
    worker = start()
    worker.submit(partial(worker_jobs.hang, tmp_path / "busy"))
    wait_for((tmp_path / "busy").exists)
    worker.close()
    wait_for(lambda: not is_running(worker.process.pid))
    assert worker.last_failure is None


def test_a_busy_process_does_not_outlive_a_parent_that_is_killed(tmp_path):
    code = f"""
import functools, sys
sys.path[:] = {sys.path!r}
import worker_jobs
from flexwing_control.process.worker import Worker
Worker().submit(functools.partial(worker_jobs.hang, {str(tmp_path / "busy")!r}))
worker_jobs.hang()
"""
    parent = subprocess.Popen([sys.executable, "-c", code])
    try:
        wait_for((tmp_path / "busy").exists)
        (child,) = worker_jobs.workers_of(parent.pid)
    finally:
        parent.kill()
        parent.wait()
    assert wait_for(lambda: not is_running(child))
