import concurrent.futures
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import CancelledError

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.providers import JobStatus

from qiskit_nmc import NMCEstimator
from qiskit_nmc.primitives.job import MAX_RUNNING, Job

PAIR = QuantumCircuit(2)
PAIR.h(0)
PAIR.cx(0, 1)
ENDLESS = {"method": "markov", "shots": 10**14, "max_seconds": None, "threads": 1}


class Endless:
    """Work that runs until it is cancelled."""

    def __init__(self):
        self.started, self.stopped = threading.Event(), threading.Event()

    def __call__(self, control):
        self.started.set()
        try:
            while not self.stopped.wait(0.01):
                control.check()
        finally:
            self.stopped.set()


def test_a_finished_job():
    job = NMCEstimator().run([(PAIR, "ZZ")])
    assert job.result() is job.result()
    assert (job.status(), job.done(), job.in_final_state()) == (JobStatus.DONE, True, True)
    assert not (job.cancel() or job.cancelled() or job.running())
    twin = pickle.loads(pickle.dumps(job))
    assert (twin.job_id(), twin.done(), twin.result()[0].data.evs) == (job.job_id(), True, 1)


def test_the_estimator_survives_a_failed_and_a_cancelled_job():
    estimator, opaque = NMCEstimator(method="markov", max_seconds=None), QuantumCircuit(1)
    opaque.append(Gate("mystery", 1, []), [0])
    failed = estimator.run([(opaque, "Z")])
    with pytest.raises(ValueError, match="mystery"):
        failed.result()
    assert failed.status() is JobStatus.ERROR
    cancelled = estimator.run([(PAIR, "ZZ")], precision=1e-7)
    assert cancelled.running()
    assert cancelled.cancel()
    with pytest.raises(CancelledError):
        cancelled.result()
    assert cancelled.cancelled()
    assert abs(estimator.run([(PAIR, "ZZ")]).result()[0].data.evs - 1) < 0.05


def test_jobs_beyond_the_limit_wait_their_turn():
    works = [Endless() for _ in range(MAX_RUNNING + 2)]
    jobs = [Job(work, False) for work in works]
    assert all(work.started.wait(30) for work in works[:MAX_RUNNING])
    assert [job.status() for job in jobs[-2:]] == [JobStatus.QUEUED] * 2
    jobs[-2].cancel()
    jobs[0].cancel()
    assert works[-1].started.wait(30)
    assert not works[-2].started.is_set()
    for job in jobs:
        job.cancel()
    assert works[-1].stopped.wait(30)


def test_a_timeout_leaves_the_job_running():
    job = Job(work := Endless(), False)
    with pytest.raises(concurrent.futures.TimeoutError, match="goes on"):
        job.result(timeout=0.01)
    with pytest.raises(ValueError, match="timeout"):
        job.result(timeout=-1)
    assert job.running() and not work.stopped.is_set()
    job.cancel()


def test_a_warning_arrives_while_the_job_runs():
    def work(control):
        control.warn("early", RuntimeWarning)
        Endless()(control)

    job = Job(work, False)
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning, match="early"):
        warnings.simplefilter("error")
        job.result(timeout=90)
    assert job.running() and job.cancel()


def test_jobs_that_start_jobs_do_not_wait_behind_themselves():
    together = threading.Barrier(MAX_RUNNING)

    def outer(control):
        together.wait(90)
        return Job(lambda control: (7, []), False).result(timeout=90), []

    jobs = [Job(outer, False) for _ in range(MAX_RUNNING)]
    assert [job.result() for job in jobs] == [7] * MAX_RUNNING


def test_ctrl_c_while_waiting_cancels_the_work():
    job = Job(work := Endless(), False)
    work.started.wait(30)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            job.result()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert job.cancelled()
    assert work.stopped.wait(30)


def test_the_interpreter_exits_with_jobs_still_running():
    script = f"""
import time
from concurrent.futures import ThreadPoolExecutor
from qiskit import QuantumCircuit
from qiskit_nmc import NMCEstimator
for executor in (None, ThreadPoolExecutor(1)):
    NMCEstimator(executor=executor, **{ENDLESS}).run([(QuantumCircuit(1), "X")])
time.sleep(0.5)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


def test_only_a_trifling_job_runs_on_the_callers_thread(monkeypatch):
    threads, execute = [], Job._execute
    monkeypatch.setattr(
        Job, "_execute", lambda job: threads.append(threading.current_thread()) or execute(job)
    )
    wide = QuantumCircuit(7)
    wide.h(range(7))
    for pubs in ([(PAIR, "ZZ")], [(wide, "Z" * 7)], [(PAIR, "ZZ")] * 400):
        NMCEstimator().run(pubs).result()
    NMCEstimator(method="markov").run([(PAIR, "ZZ")], precision=0.5).result()
    assert [each is threading.current_thread() for each in threads] == [True, False, False, False]


def test_ctrl_c_in_a_job_that_runs_at_once_reaches_the_caller():
    def interrupted(control):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Job(interrupted, False, at_once=True)
