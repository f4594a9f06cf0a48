"""Estimates from the sparse state vector, with what it drops in their errors."""

from functools import partial

import numpy as np

from qiskit_nmc.engines.amplitudes.probe import CURABLE_BIAS, Probes
from qiskit_nmc.engines.amplitudes.simulator import SparseSimulator, fitting_capacity
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.labels import by_point
from qiskit_nmc.engines.base.one_step import OneStepRun
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.sampler import (
    FIRST_STAGE,
    Sums,
    TrajectorySampler,
    sample_points,
)
from qiskit_nmc.engines.base.trajectories.unravel import Site, Unravelling
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program.problem import EXACT_ERROR, ErrorKind, Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_CAPACITY = 4096


def prepare(problem: Problem, settings: Settings, control: Control) -> OneStepRun:
    """The forecast is that of a probe at the first sweep point."""
    probes, precision = Probes(problem, settings, control), settings.precision
    if (probe := probes.at(0)) is None:
        raise Unsupported("the state is not sparse")
    sampler, trajectories = probe.sampler, 1.0
    error = float(sampler.bias.max()) if sampler.bias.max() > EXACT_ERROR else 0.0
    if sampler.is_random:
        if not precision or not sampler.count:
            raise Unsupported("the trajectories are random, and too costly or of no use")
        trajectories = sampler.count * max(sampler.stds.max() / precision, 1) ** 2
        is_curable = np.all(sampler.bias <= CURABLE_BIAS * sampler.sums.ranges)
        error = precision if is_curable else max(error, precision)
    each = costs.UNRAVELLED_OPERATION_SECONDS * len(problem.program.operations)
    seconds = len(probes.cells) * (each + trajectories * probe.seconds_each)
    return OneStepRun(partial(run, problem, settings), partial(by_point, problem), seconds, error)


def run(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """For a program with no evolution."""
    problem = problem.for_state_vectors
    program = problem.program
    capacity = fitting_capacity(_CAPACITY, program.num_qubits, settings.max_memory)
    splits: dict[int, Site] = {}

    def sampler_of(cells: Indices) -> TrajectorySampler:
        point, sums = int(problem.points[cells[0]]), Sums.of(problem, cells)
        simulator = SparseSimulator(program.num_qubits, sums, capacity)
        source = Unravelling(program.at(point), splits)
        return TrajectorySampler(source, sums, simulator, [settings.seed, point], FIRST_STAGE)

    values, stds, biases, bias_bounds, shots, finished = sample_points(
        problem, settings, control, "amplitudes", sampler_of
    )
    advice = (
        f"{shots} trajectories fitted in the time. Raise max_seconds, or ask for less precision."
    )
    details: dict[str, float] = {"shots": shots}
    if np.all(bias_bounds <= np.maximum(stds / 10, EXACT_ERROR)):
        kind: ErrorKind = "statistical" if stds.any() else "exact"
        return Estimate(values, stds, "amplitudes", kind, finished, None, advice, details)
    if not settings.precision:
        raise OverMemory(f"the state has more than {capacity} amplitudes")
    sums = Sums.of(problem, np.arange(len(values)))
    widest = sums.ranges + np.abs(values - sums.offsets)
    bounds = np.where(stds > 0, widest, np.minimum(bias_bounds, widest))
    errors = np.minimum(stds + biases, bounds)
    converged = finished and errors.max() <= settings.precision
    if finished and not converged:
        advice = f"The state outgrew {capacity} amplitudes. Ask for less precision."
        details["predicted_seconds"] = np.inf
    return Estimate(values, errors, "amplitudes", "truncation", converged, bounds, advice, details)
