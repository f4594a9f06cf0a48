"""Runs tasks that share one payload: on threads, on a user's `Executor`, or on a Dask client."""

import os
import pickle
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_nmc.errors import OverTime
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.remote import Function, PayloadMissing, Ticket, serve

GRACE_SECONDS = 5.0
"""How long past its deadline a run waits for the tasks that it has handed out."""

_POLL_SECONDS = 0.05


class Task(NamedTuple):
    argument: Any
    seconds: float  # the time limit of its control


def check_executor(executor: Any) -> None:
    """Raise `TypeError` unless tasks can run on this object."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {type(executor).__name__}"
        )


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


class _Threads:
    """The C kernels release the GIL, so threads of this process run them side by side."""

    def __init__(self, pool: Executor | None, workers: int, shared: Any) -> None:
        self.workers = workers
        self._own = pool is None
        self._pool = pool or ThreadPoolExecutor(workers, "qiskit-nmc")
        self._shared, self._stop = shared, Control()

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        control = self._stop.within(task.seconds)
        return self._pool.submit(function, self._shared, task.argument, control)

    def close(self, running: list[Future]) -> None:
        self._stop.cancel()
        if self._own:
            self._pool.shutdown()


class _Processes:
    """Any executor whose workers may live elsewhere.

    The payload goes with one task a worker, and later only to a worker that reports it missing.
    """

    def __init__(self, pool: Any, workers: int, shared: Any) -> None:
        self.workers = workers
        self._pool, self._payload, self._submitted = pool, pickle.dumps(shared), 0
        self._token = f"qiskit-nmc-{uuid.uuid4().hex}"
        self._stop_file: str | None = os.path.join(tempfile.gettempdir(), self._token)

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        self._submitted += 1
        payload = self._payload if in_full or self._submitted <= self.workers else None
        ticket = Ticket(function, *task, self._token, payload, self._stop_file)
        return self._pool.submit(serve, ticket)

    def close(self, running: list[Future]) -> None:
        """The order to stop reaches each worker that sees this machine's temporary folder."""
        if not running or self._stop_file is None:
            return
        signal = Path(self._stop_file)
        signal.touch(0o600, exist_ok=False)

        def withdraw(_: Future) -> None:
            if all(future.done() for future in running):
                signal.unlink(missing_ok=True)

        for future in running:
            future.add_done_callback(withdraw)


class _Dask(_Processes):
    """Dask itself reruns a dead worker's tasks, and tells the others of a cancellation."""

    def __init__(self, client: Any, shared: Any) -> None:
        self._client = client
        super().__init__(client.get_executor(pure=False), self._count_workers(), shared)
        self._stop_file = None

    def _count_workers(self) -> int:
        self._counted = time.monotonic()
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        if time.monotonic() > self._counted + 2:  # workers of a batch queue arrive one by one
            self.workers = self._count_workers()
        return super().submit(function, task, in_full)


def _connect(executor: Any, threads: int, shared: Any) -> _Threads | _Processes:
    check_executor(executor)
    if executor is None:
        return _Threads(None, threads, shared)
    if _is_dask(executor):
        return _Dask(executor, shared)
    if _is_dask(client := getattr(executor, "_client", None)):
        return _Dask(client, shared)
    # The standard interface does not tell its size. These are the names that pools give it.
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "num_workers"))
    workers = next((size for size in sizes if isinstance(size, int)), threads)
    kind = _Threads if isinstance(executor, ThreadPoolExecutor) else _Processes
    return kind(executor, workers, shared)


class Runner:
    """Hands out tasks and collects each result once. Leaving its `with` block stops the rest.

    A task must be a pure function of its argument, so that it can run again after a fault.
    """

    def __init__(self, executor: Any, threads: int, shared: Any) -> None:
        self._threads, self._shared = threads, shared
        self._backend = _connect(executor, threads, shared)
        self._running: dict[Future, tuple[int, Task]] = {}
        self._abandoned: list[Future] = []  # by a `map` that was not read to its end

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        unfinished = [future for future in [*self._abandoned, *self._running] if not future.done()]
        for future in unfinished:
            future.cancel()
        self._backend.close(unfinished)

    @property
    def workers(self) -> int:
        return self._backend.workers

    def map(
        self, function: Function, tasks: Iterable[Task], control: Control
    ) -> Iterator[tuple[int, Any]]:
        """Yield each task's number and result as it arrives. Tasks are drawn only when due.

        Raises `CancelledError`, or `OverTime` once the deadline and the grace have passed.
        """
        self._abandoned += self._running
        self._running = {}
        numbered, patience = (
            enumerate(tasks),
            control.unhurried().within(control.seconds_left + GRACE_SECONDS),
        )
        while True:
            for job in islice(numbered, max(2 * self.workers - len(self._running), 0)):
                self._submit(function, job, in_full=False)
            if not self._running:
                return
            done = wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done
            if control.cancelled:
                raise CancelledError("the run was cancelled")
            if not done and not patience.seconds_left:
                raise OverTime("max_seconds passed while tasks were waiting for the executor")
            for future in done:
                job = self._running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    self._fall_back()
                    self._submit(function, job, in_full=True)
                elif isinstance(result := future.result(), PayloadMissing):
                    self._submit(function, job, in_full=True)
                else:
                    yield job[0], result

    def _submit(self, function: Function, job: tuple[int, Task], *, in_full: bool) -> None:
        try:
            future = self._backend.submit(function, job[1], in_full)
        except BrokenExecutor:
            self._fall_back()
            future = self._backend.submit(function, job[1], in_full)
        self._running[future] = job

    def _fall_back(self) -> None:
        """One dead worker breaks a process pool for good, so the rest of the run stays here."""
        if isinstance(self._backend, _Processes):
            self._backend = _Threads(None, self._threads, self._shared)
            warnings.warn(
                "a worker died and broke the executor; the run goes on in this process, and its "
                "result is not affected",
                RuntimeWarning,
                stacklevel=2,
            )
