"""Builds a problem's Markov chains, and estimates its values from their trajectories."""

import math

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.estimation import estimation_of
from qiskit_nmc.engines.markov.observable_table import ObservableTable
from qiskit_nmc.engines.markov.steady import RUNS, sample_steady_state
from qiskit_nmc.errors import OverTime
from qiskit_nmc.gauge.build import build_chain, may_be_classical
from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.gauge.chain import Chain
from qiskit_nmc.program import Evolution, Program, Rotation, Slot
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

_LEAST_BUILD_SECONDS = 5.0
"""The time to build the chain, whatever `max_seconds` is: without it there is no estimate."""

_EVENTS_TO_SETTLE = 3
"""On each term, for each independent reading of a steady state."""


def run(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """For sweep points that differ only in their times, and so share a chain."""
    if _is_constant(problem):
        observables = problem.observables
        values = np.array([observables.row(column)[1].sum() for column in problem.columns])
        return Estimate(values, np.zeros_like(values), "markov", "exact", converged=True)
    if settings.precision == 0 and settings.shots is None:
        raise ValueError(
            "the markov method samples, so it cannot reach precision 0. Ask for a precision above "
            '0 or a number of shots, or use method="pauli", which is exact on small light cones'
        )
    program = _with_angles(problem.program, problem.points[0])
    patient = control.unhurried().within(max(control.seconds_left, _LEAST_BUILD_SECONDS))
    try:
        chain = build_chain(program, settings.frame, patient)
    except OverTime:
        raise OverTime(
            f"max_seconds ended before the gauge in the frame {settings.frame!r} was found, so the "
            'markov method has no estimate. Raise max_seconds, or use method="pauli"'
        ) from None
    if program.is_endless:
        return sample_steady_state(chain, program, problem, settings, control)
    return sample_chain(chain, problem, settings, control)


def sample_chain(chain: Chain, problem: Problem, settings: Settings, control: Control) -> Estimate:
    """Estimate the problem's cells from the chain of its program."""
    table = ObservableTable(problem.observables, chain.readings, chain.weights)
    with estimation_of(chain, problem, table, settings, control) as estimation:
        return estimation.run(control)


def predict_seconds(problem: Problem, settings: Settings) -> float:
    """Infinite unless the chain may be classical: with signs, Pauli propagation does better."""
    if _is_constant(problem):
        return 0.0
    program = problem.program
    if (settings.precision == 0 and settings.shots is None) or not may_be_classical(
        _with_angles(program, problem.points[0]), settings.frame
    ):
        return math.inf

    events, distinct = float(program.num_qubits), set()
    for operation in program.operations:
        if not isinstance(operation, Evolution):
            events += 1
            distinct.add(getattr(operation, "angle", None) or operation.source.name)
            continue
        events += _events(operation, program)
        distinct.update(
            (id(term.hamiltonian), id(term.dissipator))
            for part, _ in operation.generator.parts()
            for term in part.local
        )

    observables = problem.observables
    lengths = np.array([len(pauli.qubits) for pauli in observables.paulis])[observables.terms]
    owners = np.repeat(np.arange(len(observables)), np.diff(observables.starts))
    variances = observables.weights**2 * 3.0 ** np.minimum(lengths, 300) * (lengths > 0)
    variance = float(np.bincount(owners, variances).max())
    shots = settings.shots or max(1.5 * variance / settings.precision / settings.precision, 4096)
    readings = np.bincount(owners, lengths, len(observables))[problem.columns].sum() / 8

    chains = int(chain_labels(problem).max()) + 1
    sampling = shots * (chains * (events + 10) + readings) * costs.CLASSICAL_EVENT_SECONDS
    gauge = len(distinct) * costs.LINEAR_PROGRAM_SECONDS
    return float(chains * gauge + sampling / settings.threads)


def _events(evolution: Evolution, program: Program) -> float:
    """About how many one trajectory has in a classical chain, where the noise sets the pace."""
    generator = evolution.generator
    if evolution.is_endless:
        return RUNS * _EVENTS_TO_SETTLE * len(generator.local)
    longest = program.longest(evolution)
    rate_of = by_identity(lambda dissipator: float(np.abs(dissipator).max()))
    events = sum(
        sum(rate_of(term.dissipator) for term in part.local)
        * (longest if waveform is None else abs(float(waveform.integral(longest))))
        for part, waveform in generator.parts()
    )
    return events * (costs.DRIVEN_EVENT_FACTOR if generator.drives else 1)


def _is_constant(problem: Problem) -> bool:
    """Whether each wanted observable is a multiple of the identity."""
    observables = problem.observables
    return not any(
        weight and observables.paulis[term].qubits
        for column in np.unique(problem.columns)
        for term, weight in zip(*observables.row(column), strict=True)
    )


def chain_labels(problem: Problem) -> np.ndarray:
    """A label for each cell. Cells at equal angles have one label, and need only one chain."""
    program = problem.program
    swept = {
        operation.angle.column
        for operation in program.operations
        if isinstance(operation, Rotation) and isinstance(operation.angle, Slot)
    }
    angles = program.sweep[:, sorted(swept)][problem.points]
    return np.unique(angles, axis=0, return_inverse=True)[1].ravel()


def _with_angles(program: Program, point: int) -> Program:
    """The program with one point's angles. Swept times stay as slots."""
    times = [each.time.column for each in program.evolutions if isinstance(each.time, Slot)]
    return program.bound(program.sweep[point], but=times)
