"""B13: an exact gradient, beside parameter shifts on Aer and beside one value of ours."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from benchmarks.harness import (
    Answer,
    Job,
    Row,
    agree,
    alternate,
    cold,
    require,
    seconds_of,
    speed_up,
    spread,
    times,
    warm,
)
from benchmarks.workloads import ansatz, answer
from qiskit_nmc import NMCEstimator, value_and_gradient

_WORKLOAD = partial(ansatz, 10, 4)
_DEEP = partial(ansatz, 10, 8)
_KEYWORDS = {"default_precision": 0, "threads": 1, "max_seconds": None, "progress": False}
_TOLERANCE = 1e-6  # Aer drops the rarest branches of an error


def _first_gradient() -> Job:
    work = _WORKLOAD()
    require(work.circuit.num_parameters == 100, "the ansatz should have 100 parameters")
    given = work.circuit, work.observable, work.noise
    return lambda: Answer(value_and_gradient(*given, **_KEYWORDS)(work.values)[1])


def _shifts_on_aer() -> Job:
    """Each parameter is the angle of one `rz`, so a shift of it is a shift of that gate."""
    work = _WORKLOAD()
    options = {"method": "density_matrix", "noise_model": work.noise, "max_parallel_threads": 1}

    def job() -> Answer:
        steps = np.pi / 2 * np.eye(work.circuit.num_parameters)
        pub = work.circuit, work.observable, work.values + np.array([steps, -steps])
        estimator = AerEstimator(options={"backend_options": options})
        ahead, behind = estimator.run([pub]).result()[0].data.evs
        return Answer((ahead - behind) / 2)

    return job


def exact() -> Iterator[Row]:
    ours, theirs = alternate([cold(_first_gradient), cold(_shifts_on_aer)], (4, 1))
    method = f"cold; {agree(ours, theirs[0].values, _TOLERANCE)}"
    yield speed_up("B13 gradient, 100 parameters", ours, "shifts on Aer", theirs, method)

    for workload in (_WORKLOAD, _DEEP):
        work = workload()
        objective = value_and_gradient(work.circuit, work.observable, work.noise, **_KEYWORDS)
        jobs = [
            lambda objective=objective, x=work.values: Answer(objective(x)[0]),
            partial(answer, NMCEstimator(work.noise, **_KEYWORDS), work),
        ]
        both, values = alternate([warm(job) for job in jobs], 15)
        in_play = values[0].metadata["dense_qubits"]
        yield Row(
            f"B13 gradient, {work.circuit.num_parameters} parameters, {in_play} qubits in play",
            times(both),
            f"one value: {times(values)}",
            spread(seconds_of(both) / seconds_of(values), " values", "pairs"),
            f"warm; against that value, {agree(both, values[0].values, 1e-10)}",
        )
