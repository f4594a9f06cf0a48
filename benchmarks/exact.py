"""B5 and B6: exact values of a noisy ansatz, beside Aer's density matrix."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit.primitives import BaseEstimatorV2
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from benchmarks.harness import Job, Row, Run, agree, alternate, cold, require, speed_up, warm
from benchmarks.workloads import Workload, ansatz, answer, estimator_job, pairwise_real
from qiskit_nmc import NMCEstimator

# Aer drops the branches of an error that are rarer than 1e-10, which moves a sum by up to this.
TOLERANCE = 1e-6

# With two repetitions fewer than qubits, no order of the gates keeps a qubit out of play.
WIDE = {size: partial(ansatz, size, size - 2) for size in (10, 12)}
PAIRWISE = partial(ansatz, 10, 8, form=pairwise_real)
ONE_PUB, SWEEP = partial(ansatz, 4, 6), partial(ansatz, 4, 6, 1000)

exact_job = partial(estimator_job, default_precision=0)


def our_estimator(noise: NoiseModel) -> BaseEstimatorV2:
    return NMCEstimator(noise, default_precision=0, threads=1)


def aer_estimator(noise: NoiseModel) -> BaseEstimatorV2:
    options = {"method": "density_matrix", "noise_model": noise, "max_parallel_threads": 1}
    return AerEstimator(options={"backend_options": options})


def _aer_job(workload: Callable[[], Workload]) -> Job:
    work = workload()
    return lambda: answer(aer_estimator(work.noise), work)


def optimiser_job(make_estimator: Callable[[NoiseModel], BaseEstimatorV2]) -> Job:
    """Keeps one estimator, and gives it the sweep's next point at every call."""
    work = SWEEP()
    estimator, points = make_estimator(work.noise), iter(work.values)
    return lambda: answer(estimator, work._replace(values=next(points)))


def _cold_row(name: str, ours: list[Run], theirs: list[Run]) -> Row:
    return speed_up(name, ours, "Aer", theirs, f"cold; {agree(ours, theirs[0].values, TOLERANCE)}")


def wide_ansatz() -> Iterator[Row]:
    for name, workload, size, repeats in (
        ("", WIDE[10], 10, 3),
        (" a pairwise `real_amplitudes`,", PAIRWISE, 10, 3),
        ("", WIDE[12], 12, (2, 1)),
    ):
        ours, theirs = alternate([cold(exact_job, workload), cold(_aer_job, workload)], repeats)
        in_play = ours[0].metadata.get("dense_qubits")
        require(in_play == size, f"{in_play} of the {size} qubits were in play")
        yield _cold_row(f"B5 exact,{name} {size} qubits in play", ours, theirs)


def small_ansatz() -> Iterator[Row]:
    for name, workload in (("one pub", ONE_PUB), ("1,000 points", SWEEP)):
        runs = alternate([cold(exact_job, workload), cold(_aer_job, workload)], 3)
        yield _cold_row(f"B6 4 qubits, {name}", *runs)

    sides = [warm(optimiser_job(make)) for make in (our_estimator, aer_estimator)]
    ours, theirs = alternate(sides, 51)
    our_values, their_values = (np.ravel([run.values for run in runs]) for runs in (ours, theirs))
    checked = agree([Run(0.0, our_values)], their_values, TOLERANCE)
    yield speed_up("B6 4 qubits, one pub", ours, "Aer", theirs, f"warm, new angles; {checked}")
