"""A job that runs in the background, can be cancelled, and never outlives the interpreter."""

import atexit
import concurrent.futures.process
import concurrent.futures.thread
import math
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

from qiskit_nmc.primitives.arguments import non_negative
from qiskit_nmc.runtime.control import Control

MAX_RUNNING = 4
"""Later jobs wait in a queue, so that each running job has a fair part of the cores."""
_EXIT_SECONDS = 5.0
_POLL_SECONDS = 0.1
"""Waits are short, since a signal that the system hands to another thread does not end one."""


class Notice(NamedTuple):
    """A warning for whoever collects the result. It is skipped if `shown` already holds it."""

    message: str
    category: type[Warning]
    shown: set[str] | None = None


Work = Callable[[Control], tuple[Any, list[Notice]]]


class Job(BasePrimitiveJob):
    """What a primitive's `run` returns."""

    _finished: threading.Event | None = None  # only a job in the background is waited for

    def __init__(self, work: Work, progress: bool | None, *, at_once: bool = False) -> None:
        """With `at_once`, the work is done here, and not in the background."""
        super().__init__(str(uuid.uuid4()))
        self._work: Work | None = work
        self._status = JobStatus.QUEUED
        self._outcome: Any = None
        self._notices = notices = deque[Notice]()
        self._control = Control(progress, lambda *warning: notices.append(Notice(*warning)))
        self._lock = threading.Lock()
        # A job that another job starts could wait for ever behind its own caller.
        if not (at_once or _workers.includes(threading.current_thread())):
            self._finished = threading.Event()
            _workers.submit(self)
            return
        self._execute()
        if isinstance(self._outcome, KeyboardInterrupt | SystemExit):
            raise self._outcome

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the values. Ctrl-C cancels the job.

        The job's warnings are issued here, once, where the caller's filters apply to them. After
        `timeout` seconds it raises `concurrent.futures.TimeoutError`, and the job goes on.
        """
        seconds = math.inf if timeout in (None, math.inf) else non_negative("timeout", timeout)
        end = time.monotonic() + seconds
        while True:
            is_final = self._wait(min(end - time.monotonic(), _POLL_SECONDS))
            for message, category, shown in self._take_notices():
                if shown is None or message not in shown:
                    warnings.warn(message, category, stacklevel=2)
                    if shown is not None:
                        shown.add(message)
            if is_final:
                return self._result()
            if time.monotonic() >= end:
                raise concurrent.futures.TimeoutError(
                    f"The job has not finished after {timeout} s. It goes on: call result() "
                    "again, or cancel()."
                )

    def collect(self, show: Callable[[Notice], None] | None = None) -> tuple[Any, list[Notice]]:
        """Wait for the result, and take the job's warnings without issuing them.

        With `show`, each goes there as soon as it arises.
        """
        is_final = False
        while not is_final:
            is_final = self._wait(_POLL_SECONDS)
            if show:
                for notice in self._take_notices():
                    show(notice)
        return self._result(), self._take_notices()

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
        while not self._wait(_POLL_SECONDS):
            pass
        return {key: vars(self)[key] for key in ("_job_id", "metadata", "_status", "_outcome")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _notices=deque(), _lock=threading.Lock())

    def _wait(self, seconds: float) -> bool:
        try:
            return self._finished is None or self._finished.wait(max(seconds, 0))
        except KeyboardInterrupt:
            self.cancel()
            raise

    def _result(self) -> Any:
        if self._status is JobStatus.CANCELLED:
            raise CancelledError("The job was cancelled.")
        if self._status is JobStatus.ERROR:
            raise self._outcome
        return self._outcome

    def _take_notices(self) -> list[Notice]:
        with self._lock:
            return [self._notices.popleft() for _ in range(len(self._notices))]

    def _execute(self) -> None:
        with self._lock:
            work = self._work
            if work is None:
                return
            self._status = JobStatus.RUNNING
        try:
            result, notices = work(self._control)
        except CancelledError:
            self._finish(JobStatus.CANCELLED, None)
        except BaseException as error:
            self._finish(JobStatus.ERROR, error)
        else:
            self._notices.extend(notices)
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

    def includes(self, thread: threading.Thread) -> bool:
        return thread in self._running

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
os.register_at_fork(after_in_child=_workers.forget)
# Executors wait for their tasks before `atexit` runs, so the tasks must be cancelled earlier: in
# the hook that executors use themselves, which runs last in, first out.
getattr(threading, "_register_atexit", atexit.register)(_workers.stop)
