"""B21: a transpiled circuit beside the written one. Also a mirror beside the time to read it."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks import spelled_circuits as spelled
from benchmarks import tensor, workloads
from benchmarks.harness import (
    Row,
    Run,
    agree,
    alternate,
    number,
    require,
    seconds_of,
    spread,
    timed,
    times,
)
from benchmarks.workloads import Workload, estimator_job
from qiskit_nmc import models
from qiskit_nmc.lowering import pubs


def _after_reading(work: Workload, **settings: Any) -> Run:
    """One run, timed from the start of `simplify`. Its metadata has the seconds before that."""
    job, simplify_steps, starts = estimator_job(lambda: work, **settings), pubs.simplify_steps, []

    def marked(*arguments: Any) -> float:
        starts.append(time.perf_counter())
        return simplify_steps(*arguments)

    with mock.patch.object(pubs, "simplify_steps", marked):
        run = timed(job)
        seconds = time.perf_counter() - starts[0]
    return replace(
        run, seconds=seconds, metadata={**run.metadata, "reading": run.seconds - seconds}
    )


def _reading(runs: list[Run]) -> np.ndarray:
    return np.array([run.metadata["reading"] for run in runs])


def _row(name: str, written: Workload, other: Workload, tolerance: float, **settings: Any) -> Row:
    sides = [partial(_after_reading, work, **settings) for work in (other, written)]
    ours, theirs = (runs[1:] for runs in alternate(sides, 4))
    whole = np.median(seconds_of(ours) + _reading(ours))
    whole /= np.median(seconds_of(theirs) + _reading(theirs))
    return Row(
        f"B21 {name}, transpiled to {len(other.circuit):,} gates",
        times(ours),
        f"as written: {times(theirs)}",
        spread(seconds_of(ours) / seconds_of(theirs), "× the time", "pairs"),
        f"warm, at level 3 and routed; from the start of `simplify` on, and {number(whole)}× with "
        f"the reading; answered by `{ours[0].metadata['method']}`; "
        f"{agree(ours, theirs[0].values, tolerance)}",
    )


def _noisy_eagle() -> Workload:
    """Each of its `rzz` becomes one `cz`, which has the same error."""
    basis, noise = ["cz", "rz", "sx", "x"], NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(workloads.DEPOLARIZING, 2), "cz")
    lattice = models.heavy_hex()
    work = spelled.transpiled(workloads.eagle(), 3, basis_gates=basis, coupling_map=lattice)
    return work._replace(noise=noise)


def transpiled() -> Iterator[Row]:
    random = np.random.default_rng(1)
    yield _row("B3", workloads.eagle(), _noisy_eagle(), 0.004, method="pauli", cutoff=1e-4)
    for name, work in (
        ("B10", tensor._ansatz()),
        ("an all-to-all quench on 50 qubits", spelled.all_to_all(random, 50)),
        ("phase estimation on 40 qubits", spelled.phase_estimation(random, 39, 30)),
    ):
        yield _row(name, work, spelled.on_device(work, 3, "FakeTorino"), 0.01)


def mirror() -> Iterator[Row]:
    work = spelled.on_device(spelled.mirror(np.random.default_rng(1), 100), 3, "FakeTorino")
    runs = [_after_reading(work) for _ in range(6)][1:]
    require(all(run.metadata["error_kind"] == "exact" for run in runs), "it is not exact")
    yield Row(
        f"a mirror on 100 qubits, routed to {len(work.circuit):,} gates",
        times(runs),
        f"reading it: {spread(_reading(runs), ' s')}",
        spread(seconds_of(runs) / _reading(runs), "× the time"),
        f"warm; all that follows the reading; {agree(runs, [1], 1e-9)}",
    )
