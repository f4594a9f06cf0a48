"""A job that runs in the background, can be cancelled, and never outlives the interpreter."""

import atexit
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401  (their exit hooks must come before ours)
import os
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from qiskit_nmc.runtime.control import Control

MAX_RUNNING = 4
"""Later jobs wait, so that many at once do not share out each other's time and memory."""
_EXIT_SECONDS = 5.0


class Notice(NamedTuple):
    """A warning for whoever collects the result. It is skipped if `shown` already holds it."""

    message: str
    category: type[Warning]
    shown: set[str] | None = None


Work = Callable[[Control], tuple[PrimitiveResult, list[Notice]]]


class Job(BasePrimitiveJob):
    """What `NMCEstimator.run` returns."""

    _finished: threading.Event | None = None  # only a job in the background is waited for

    def __init__(self, work: Work, progress: bool | None, *, at_once: bool = False) -> None:
        """With `at_once`, the work is done here, and not in the background."""
        super().__init__(str(uuid.uuid4()))
        self._work: Work | None = work
        self._control = Control(progress)
        self._status = JobStatus.QUEUED
        self._outcome: Any = None
        self._notices: list[Notice] = []
        self._lock = threading.Lock()
        if not at_once:
            self._finished = threading.Event()
            _workers.submit(self)
            return
        self._execute()
        if isinstance(self._outcome, KeyboardInterrupt | SystemExit):
            raise self._outcome

    def result(self) -> PrimitiveResult:
        """Wait for the values. Ctrl-C cancels the job.

        The job's warnings are issued here, once, where the caller's filters apply to them.
        """
        result, notices = self.collect()
        for message, category, shown in notices:
            if shown is None or message not in shown:
                warnings.warn(message, category, stacklevel=2)
                if shown is not None:
                    shown.add(message)
        return result

    def collect(self) -> tuple[Any, list[Notice]]:
        """Wait for the result, and take the job's warnings without issuing them."""
        self._wait()
        if self._status is JobStatus.CANCELLED:
            raise CancelledError("The job was cancelled.")
        if self._status is JobStatus.ERROR:
            raise self._outcome
        with self._lock:
            notices, self._notices = self._notices, []
        return self._outcome, notices

    def status(self) -> JobStatus:
        return self._status

    def done(self) -> bool:
        return self._status is JobStatus.DONE

    def running(self) -> bool:
        return self._status is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._status is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return self._status in JOB_FINAL_STATES

    def cancel(self) -> bool:
        """Stop the work. Returns False if the job had already finished or failed."""
        if self._finish(JobStatus.CANCELLED, None):
            self._control.cancel()
        return self.cancelled()

    def __getstate__(self) -> dict[str, Any]:
        self._wait()
        return {key: vars(self)[key] for key in ("_job_id", "metadata", "_status", "_outcome")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _notices=[], _lock=threading.Lock())

    def _wait(self) -> None:
        try:
            # A signal that the system hands to another thread does not end a wait.
            while self._finished and not self._finished.wait(0.1):
                pass
        except KeyboardInterrupt:
            self.cancel()
            raise

    def _execute(self) -> None:
        with self._lock:
            work = self._work
            if work is None:
                return
            self._status = JobStatus.RUNNING
        try:
            result, self._notices = work(self._control)
        except CancelledError:
            self._finish(JobStatus.CANCELLED, None)
        except BaseException as error:
            self._finish(JobStatus.ERROR, error)
        else:
            self._finish(JobStatus.DONE, result)

    def _finish(self, status: JobStatus, outcome: Any) -> bool:
        with self._lock:
            if self.in_final_state():
                return False
            self._outcome, self._status, self._work = outcome, status, None
        if self._finished:
            self._finished.set()
        return True


class _Workers:
    """Threads that live only while there are jobs."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._queue: deque[Job] = deque()
        self._running: dict[threading.Thread, Job] = {}

    def submit(self, job: Job) -> None:
        with self._lock:
            if len(self._running) >= MAX_RUNNING:
                self._queue.append(job)
                return
            thread = threading.Thread(target=self._serve, name="qiskit-nmc", daemon=True)
            self._running[thread] = job
            job._status = JobStatus.RUNNING
            try:
                thread.start()
            except RuntimeError:
                del self._running[thread]
                raise

    def _serve(self) -> None:
        thread = threading.current_thread()
        while True:
            self._running[thread]._execute()
            with self._lock:
                if not self._queue:
                    del self._running[thread]
                    return
                self._running[thread] = self._queue.popleft()

    def stop(self) -> None:
        """Cancel every job, and give the kernels time to let go of Python's memory."""
        with self._lock:
            jobs, threads = [*self._queue, *self._running.values()], list(self._running)
        for job in jobs:
            job.cancel()
        deadline = time.monotonic() + _EXIT_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))


_workers = _Workers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_workers.forget)
# Executors wait for their tasks before `atexit` runs, so the tasks must be cancelled earlier: in
# the hook that executors use themselves, which runs last in, first out.
getattr(threading, "_register_atexit", atexit.register)(_workers.stop)
