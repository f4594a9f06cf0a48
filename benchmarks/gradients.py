"""B13: an exact gradient, beside parameter shifts on Aer and beside one value of ours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.exact import aer_estimator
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
from benchmarks.workloads import Workload, ansatz, answer
from qiskit_nmc import NMCEstimator, value_and_gradient

_WORKLOAD = partial(ansatz, 10, 4)
_PARAMETERS, _SHARE, _STEP = 100, 10, 1e-5
_DEEP = partial(ansatz, 10, 8)
_KEYWORDS = {"default_precision": 0, "threads": 1, "max_seconds": None, "progress": False}
_TOLERANCE = 1e-6  # Aer drops the rarest branches of an error


def _first_gradient() -> Job:
    work = _WORKLOAD()
    require(work.circuit.num_parameters == _PARAMETERS, "the ansatz has other parameters")
    given = work.circuit, work.observable, work.noise
    return lambda: Answer(value_and_gradient(*given, **_KEYWORDS)(work.values)[1])


def _on_aer(work: Workload, steps: np.ndarray) -> np.ndarray:
    """For each step, half the change in the value from one step back to one step ahead."""
    pub = work.circuit, work.observable, work.values + np.array([steps, -steps])
    ahead, behind = aer_estimator(work.noise).run([pub]).result()[0].data.evs
    return (ahead - behind) / 2


def _shifts_on_aer() -> Job:
    """Each parameter is the angle of one `rz`, so a shift of it is a shift of that gate."""
    work = _WORKLOAD()
    return lambda: Answer(_on_aer(work, np.pi / 2 * np.eye(_PARAMETERS)[::_SHARE]))


def _beside_shifts() -> Row:
    """Every shifted point costs the same, so a share of them is timed. A difference along a random
    direction checks the other derivatives, each with the weight 1 or -1."""
    ours, (theirs,) = alternate([cold(_first_gradient), cold(_shifts_on_aer)], (4, 1))
    signs = np.random.default_rng(1).choice([-1.0, 1.0], (1, _PARAMETERS))
    along = _on_aer(_WORKLOAD(), _STEP * signs) / _STEP
    shifted = [replace(run, values=run.values[::_SHARE]) for run in ours]
    summed = [replace(run, values=signs @ run.values) for run in ours]
    method = (
        f"cold; Aer's time for one parameter in {_SHARE} is scaled to all. Those derivatives are "
        f"{agree(shifted, theirs.values, _TOLERANCE)}; a signed sum of all is "
        f"{agree(summed, along, _TOLERANCE)}"
    )
    scaled = replace(theirs, seconds=_SHARE * theirs.seconds)
    name = f"B13 gradient, {_PARAMETERS} parameters"
    return speed_up(name, shifted, "shifts on Aer, extrapolated", [scaled], method)


def exact() -> Iterator[Row]:
    yield _beside_shifts()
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
