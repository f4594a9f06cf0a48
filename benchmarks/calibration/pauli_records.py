"""The passes of Pauli propagation on a training circuit."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.calibration.cases import Random, log_uniform
from benchmarks.calibration.families import TRAINING
from benchmarks.calibration.records import MEMORY, Record, Recorder
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import EchoRun, SparseRun, echo_error, truncation
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_SECONDS = 0.015, 0.12
"""The range of the nominal seconds that one pass may take."""

MEASURED = {
    *("collective_quench", "fourier_adder", "ghz_phase"),
    *("grover", "phase_sensor", "resynthesised_sensor"),
}
"""Families whose dropped strings add in phase. No term describes that: the planner measures it."""


def _passes(problem: Problem, truth: np.ndarray, doubt: float, random: Random) -> Iterator[Record]:
    """It drives the refinements itself, since the engine would solve small circuits exactly."""
    settings = Settings(1e-9, 0, 1, MEMORY, "pauli")
    run = (EchoRun if problem.echo else SparseRun)(problem, settings, Control())
    seconds = log_uniform(random, *_SECONDS)
    for (cell,), constant, multiples in run._uses[:2]:
        if len(multiples) != 1:
            continue
        ((each, scale),) = multiples
        each.wants_exact, each._tried_closed, each._dense_failed = False, 2**60, True
        schedule, weights = each.schedule, each.group.weights
        schedule.most_ratio = log_uniform(random, 2, 8)
        while each.is_open and (
            not schedule.passes or each.next_seconds() < seconds * (5 if schedule.planned else 1)
        ):
            count = len(schedule.passes)
            each.advance(Resources(1, MEMORY, Control()), np.inf, np.inf)
            error = abs(constant + scale * each.values[0] - truth[cell])
            if len(schedule.passes) == count or error <= doubt:
                continue
            history = [(done.cutoff, done.outcomes) for done in schedule.passes]
            if problem.echo:
                model, unit = echo_error.MODEL, weights @ weights
                features = partial(echo_error.features, history, each.shape)
            elif truncation.is_compared(history):
                model, unit = truncation.MODEL, each.group.norm
                features = partial(truncation.features, history, weights)
            else:  # its bar is not the fitted one
                continue
            yield Record(model.name, features, 0, error / abs(scale) / unit, each.bounds[0] / unit)


RECORDER = Recorder(
    "pauli",
    (truncation.MODEL, echo_error.MODEL),
    _passes,
    [each for each in TRAINING if each.__name__ not in MEASURED],
    wide_circuits=25,
)
