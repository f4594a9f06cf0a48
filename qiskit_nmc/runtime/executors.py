"""Runs tasks with one common payload: on threads, on a user's `Executor`, or on a Dask client."""

import os
import pickle
import sys
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_nmc.errors import OverTime
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.remote import Function, PayloadMissing, Request, TaskError, serve

GRACE_SECONDS = 5.0
"""How long past its deadline a run waits for the tasks that it has handed out."""

_POLL_SECONDS = 0.05
_COUNT_SECONDS = 2.0
"""How often Dask's workers are counted, as those of a batch queue arrive one by one."""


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


def local_workers(executor: Any) -> int:
    """How many of its tasks run at once on this machine, and so must share its memory."""
    is_local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
    return executor._max_workers if is_local else 1


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


class _Threads:
    """The C kernels release the GIL, so threads of this process run them side by side."""

    connected = True

    def __init__(self, pool: Executor | None, workers: int, payload: Any) -> None:
        self.workers = workers
        self._own = pool is None
        self._pool = pool or ThreadPoolExecutor(workers, "qiskit-nmc")
        self._payload, self._stop = payload, Control()

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        control = self._stop.within(task.seconds)
        return self._pool.submit(function, self._payload, task.argument, control)

    def close(self, running: list[Future]) -> None:
        self._stop.cancel()
        if self._own:
            self._pool.shutdown()


class _Processes:
    """Any executor whose workers may live elsewhere.

    The payload goes with one task a worker, and later only to a worker that reports it missing.
    """

    connected = True

    def __init__(self, pool: Any, workers: int, payload: Any) -> None:
        self.workers = workers
        self._pool, self._pickled, self._submitted = pool, pickle.dumps(payload), 0
        self._token = f"qiskit-nmc-{uuid.uuid4().hex}"
        self._stop_file: str | None = os.path.join(tempfile.gettempdir(), self._token)

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        self._submitted += 1
        payload = self._pickled if in_full or self._submitted <= self.workers else None
        request = Request(function, *task, self._token, payload, self._stop_file)
        return self._pool.submit(serve, request)

    def close(self, running: list[Future]) -> None:
        """Stop the running tasks by a file, which workers with our temporary folder can see."""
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

    def __init__(self, client: Any, payload: Any, options: dict[str, Any]) -> None:
        """`options` are those of `Client.get_executor`."""
        super().__init__(client.get_executor(**options | {"pure": False}), 1, payload)
        self._named = None if options.get("allow_other_workers") else options.get("workers")
        self._client, self._stop_file = client, None
        self._count_workers()

    @property
    def connected(self) -> bool:  # type: ignore[override]
        """A client that has lost its scheduler accepts tasks, and never answers."""
        return self._client.status == "running"

    def _count_workers(self) -> None:
        named = [self._named] if isinstance(self._named, str | int) else self._named
        if self.connected:
            with suppress(Exception):  # a busy or closing scheduler: the last count stands
                threads = self._client.nthreads(named, callback_timeout=_COUNT_SECONDS)
                self.workers = max(sum(threads.values()), 1)
        self._counted = time.monotonic()

    def submit(self, function: Function, task: Task, in_full: bool) -> Future:
        if time.monotonic() > self._counted + _COUNT_SECONDS:
            self._count_workers()
        return super().submit(function, task, in_full)


def _connect(executor: Any, threads: int, payload: Any) -> _Threads | _Processes:
    check_executor(executor)
    if executor is None:
        return _Threads(None, threads, payload)
    if _is_dask(executor):
        return _Dask(executor, payload, {})
    if _is_dask(client := getattr(executor, "_client", None)):
        return _Dask(client, payload, executor._kwargs)
    # The standard interface does not tell its size. These are the names that pools give it.
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "num_workers"))
    workers = next((size for size in sizes if isinstance(size, int)), threads)
    kind = _Threads if isinstance(executor, ThreadPoolExecutor) else _Processes
    return kind(executor, workers, payload)


class _ExecutorLost(Exception):
    """The user's executor takes no more tasks, or has dropped one. The message says how."""


class Runner:
    """Hands out tasks and collects each result once. Leaving its `with` block stops the rest.

    If the executor breaks, shuts down or cancels a task, the remaining tasks run on `threads`
    threads of this process. So a task must be a pure function of its argument.
    """

    def __init__(self, executor: Any, threads: int, payload: Any) -> None:
        self._threads, self._payload = threads, payload
        self._backend = _connect(executor, threads, payload)
        self._is_local, self._is_lost = executor is None, False
        self._running: dict[Future, tuple[int, Task]] = {}
        self._abandoned: list[Future] = []  # by a `map` that was not read to its end

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_tasks(withdraw=self._backend.connected)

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
        numbered = enumerate(tasks)
        queue: deque[tuple[int, Task]] = deque()  # drawn, and not held by the executor
        overdue = control.at_least(control.seconds_left + GRACE_SECONDS)
        while True:
            try:
                while len(self._running) < 2 * self.workers:
                    queue.extend(islice(numbered, 0 if queue else 1))
                    if not queue:
                        break
                    self._submit(function, queue[0], control, in_full=False)
                    queue.popleft()
                if not self._running:
                    return
                wait(self._running, _POLL_SECONDS, FIRST_COMPLETED)
                if control.cancelled:
                    raise CancelledError("the run was cancelled")
                # `wait` overlooks the futures that an executor cancels as it shuts down.
                done = [future for future in self._running if future.done()]
                for future in done:
                    result, job = self._result(future), self._running[future]
                    if isinstance(result, PayloadMissing):
                        self._submit(function, job, control, in_full=True)
                    del self._running[future]
                    if not isinstance(result, PayloadMissing):
                        yield job[0], result
                if not self._backend.connected:
                    raise _ExecutorLost("it is closed")
                if not done and not overdue.seconds_left:
                    raise OverTime(
                        "max_seconds passed while tasks were waiting for the executor. Check that "
                        "it has free workers, or leave it out to run in this process"
                    )
            except _ExecutorLost as lost:
                queue = deque(sorted([*self._running.values(), *queue], key=lambda job: job[0]))
                self._go_local(lost, control)

    def _submit(
        self, function: Function, job: tuple[int, Task], control: Control, *, in_full: bool
    ) -> None:
        if not self._backend.connected:
            raise _ExecutorLost("it is closed")
        task = job[1]
        if self._is_lost:  # a task that runs again must not start its time limit again
            task = task._replace(seconds=min(task.seconds, control.seconds_left))
        try:
            self._running[self._backend.submit(function, task, in_full)] = job
        except Exception as error:  # each kind of executor has its own way to say it is shut down
            if self._is_local:
                raise
            raise _ExecutorLost(_cause(error)) from error

    def _result(self, future: Future) -> Any:
        """Raises a task's own error as it is, and any other as the loss of the executor."""
        if future.cancelled():
            raise _ExecutorLost("it cancelled a task")
        error = future.exception()
        if isinstance(error, TaskError):
            raise error.args[0] from error.__cause__
        if isinstance(error, BrokenExecutor) or (error and isinstance(self._backend, _Processes)):
            raise _ExecutorLost(_cause(error)) from error
        return future.result()

    def _go_local(self, lost: _ExecutorLost, control: Control) -> None:
        # A broken pool is failing its futures, and must not find them cancelled.
        broken = isinstance(lost.__cause__, BrokenExecutor)
        self._stop_tasks(withdraw=self._backend.connected and not broken)
        self._backend, self._is_local = _Threads(None, self._threads, self._payload), True
        self._is_lost = True
        control.warn(
            f"the executor cannot be used, as {lost}; the run goes on in this process, and its "
            "result is not affected",
            RuntimeWarning,
        )

    def _stop_tasks(self, *, withdraw: bool) -> None:
        unfinished = [future for future in [*self._abandoned, *self._running] if not future.done()]
        self._abandoned, self._running = [], {}
        for future in unfinished if withdraw else ():
            future.cancel()
        self._backend.close(unfinished)


def _cause(error: BaseException) -> str:
    return "a worker died" if isinstance(error, BrokenExecutor) else f"it raised {error!r:.200}"
