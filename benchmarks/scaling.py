"""B1 on a local Dask cluster, and what a task costs."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import Row, timed
from benchmarks.markov import estimate, quench, sampling_seconds
from qiskit_nmc.engines.markov.rounds import LONGEST_BATCH_SECONDS
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.runtime import executors
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.remote import Ticket

_CORES = 1000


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


def _idle(shared: None, argument: None, control: Control) -> None:
    pass


def dask() -> Iterator[Row]:
    pub, shots = quench(), 360_000
    # One cluster at a time: an idle one takes its share of the cores too.
    with _cluster(1) as single:
        (one,) = sampling_seconds([partial(estimate, pub, executor=single)], shots)
    with _cluster(2) as double:
        (two,) = sampling_seconds([partial(estimate, pub, executor=double)], shots)
        yield Row("B1 on two Dask workers", f"{two:.2f} s", f"one {one:.2f} s", one / two, must=1.7)

        with mock.patch.object(executors, "Ticket", wraps=Ticket) as tickets:
            estimate(pub, shots, executor=double)
        sent = [Ticket(*call.args) for call in tickets.call_args_list]
        programs = [len(ticket.payload) for ticket in sent if ticket.payload]
        out, back = len(pickle.dumps(sent[-1])), len(pickle.dumps(Tally(np.zeros((1, 4)))))
        yield Row(
            "bytes a task, B1",
            f"{out} out, {back} back",
            f"the program: {programs[0]} bytes, in {len(programs)} of {len(sent)} tasks",
            out + back,
            unit=" B",
        )

        count = 500
        with executors.Runner(double, 1, None) as runner:
            tasks = [executors.Task(None, 60.0)] * count
            overhead = timed(lambda: list(runner.map(_idle, tasks, Control())))[0] / count
    yield Row("overhead a Dask task", f"{count} empty tasks", "", overhead * 1e3, unit=" ms")
    # Suppose that all of the overhead falls on the one scheduler, and slows the worker too.
    batch = LONGEST_BATCH_SECONDS
    busy = min(_CORES * batch / (batch + overhead), batch / overhead)
    yield Row(f"estimate, not measured: {_CORES} cores", f"tasks of {batch:g} s", "one core", busy)


CASES = {"dask": dask}
