"""Estimates from the sparse state vector, with what it drops in their errors."""

import numpy as np

from qiskit_nmc.engines.amplitudes.simulator import Simulator, fitting_capacity
from qiskit_nmc.engines.jumps.sampler import FIRST_STAGE, Sampler, Sums, sample_points
from qiskit_nmc.engines.jumps.unravel import Site, Unravelling
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.program.problem import EXACT_ERROR, ErrorKind, Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_CAPACITY = 4096


def run(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """For a program with no evolution."""
    program = problem.program
    capacity = fitting_capacity(_CAPACITY, program.num_qubits, settings.max_memory)
    splits: dict[int, Site] = {}

    def sampler_of(cells: Indices) -> Sampler:
        point, sums = int(problem.points[cells[0]]), Sums.of(problem, cells)
        simulator = Simulator(program.num_qubits, sums, capacity)
        source = Unravelling(program.at(point), splits)
        return Sampler(source, sums, simulator, [settings.seed, point], FIRST_STAGE)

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
