"""What threads, vector instructions and Dask workers gain."""

import os
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import exact, markov, pauli
from benchmarks.harness import Job, Row, agree, alternate, gain, timed, warm
from qiskit_nmc._native import available_kernels


def two_threads(name: str, set_up: Callable[..., Job], pairs: int) -> Row:
    """Two threads against one. `set_up` takes the keyword `threads`."""
    # One untimed call warms the process for both sides.
    one, two = alternate([partial(timed, set_up(threads=1)), warm(set_up(threads=2))], pairs)
    method = f"warm; against one thread's values, {agree(two, one[0].values, 1e-9)}"
    return gain(f"{name} on two threads", two, "one thread", one, method)


def threads() -> Iterator[Row]:
    yield two_threads("B1", markov.B1, 5)
    yield two_threads("B3", pauli.B3, 5)
    yield two_threads("B5, 10 qubits,", partial(exact.exact_job, exact.WIDE[10]), 9)
    yield two_threads("B5, 12 qubits,", partial(exact.exact_job, exact.WIDE[12]), 3)


def kernels() -> Iterator[Row]:
    names, job = available_kernels(), markov.B1()
    jobs = [mock.patch.dict(os.environ, QISKIT_NMC_KERNEL=name)(job) for name in names]
    portable, *others = alternate([warm(each) for each in jobs], 3)
    for name, runs in zip(names[1:], others, strict=True):
        method = f"warm; {markov.check_early(runs + portable)}"
        yield gain(f"B1 on the {name} kernel", runs, "portable", portable, method)


@contextmanager
def _cluster(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    choices = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    choices["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, **choices) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


class _MeteredPool(ProcessPoolExecutor):
    """Records the pickled size of each task and of each result."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, get_context("spawn"))
        self.sent: list[int] = []
        self.received: list[int] = []

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        self.sent.append(len(pickle.dumps((function, arguments, keywords))))
        future = super().submit(function, *arguments, **keywords)
        future.add_done_callback(
            lambda done: self.received.append(len(pickle.dumps(done.result())))
        )
        return future


def dask() -> Iterator[Row]:
    job = partial(markov.B1, shots=1_200_000)
    with _cluster(1) as single, _cluster(2) as double:
        one, two = alternate([warm(job(executor=client)) for client in (single, double)], 3)
    method = f"warm, 1,200,000 trajectories, both clusters up; {markov.check_early(one + two)}"
    yield gain("B1 on two Dask workers", two, "one worker", one, method)

    with _MeteredPool(2) as pool:
        run = timed(markov.B1(executor=pool))
    yield Row(
        "B1, bytes a task",
        f"{len(pool.sent)} tasks; the largest, with the program, {max(pool.sent):,} B",
        "",
        f"{np.median(pool.sent):,.0f} B out, {np.median(pool.received):,.0f} B back",
        f"median pickled sizes, on a pool of two processes; {markov.check_early([run])}",
    )
