"""Measures a truncation's error on the same circuit without its noise.

A method that holds a state needs many trajectories for a noisy value, but only one run for the
noiseless one. That measures the truncation's error on a circuit which is much the same.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.protocol import Prepare
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner.checks.cross_check import widened
from qiskit_nmc.planner.evidence import COVERED
from qiskit_nmc.program import Channel, Matrix, Operation, PauliMixture, Program
from qiskit_nmc.program.channels import (
    choi_of,
    is_far_from_unitary,
    is_pure,
    is_unitary,
    kraus_of,
    transfer_of_kraus,
)
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Problem
from qiskit_nmc.runtime.control import Control

_FORECAST_SECONDS = 60.0
"""A run plans for this budget, so that its steps are the usual ones."""

_ADVICE = "Without the noise, where another method can check it, the truncation was wrong."


def tested_without_noise(
    estimate: Estimate,
    own: tuple[Prepare, float],
    rival: tuple[Prepare, float],
    problem: Problem,
    settings: Settings,
    control: Control,
) -> tuple[Estimate, float]:
    """The estimate, with a wider bar if the error is beyond it, and the nominal seconds spent.

    `own` is the engine that gave it. Each engine comes with the
    nominal seconds that it may take.
    """
    if (program := problem.program.derived(_without_noise)) is None:
        return estimate, 0.0
    twin = replace(problem, program=replace(program, sweep=problem.program.sweep), uncut=None)
    free = replace(settings.for_a_check(), precision=COVERED * float(estimate.stds.max()) / 2)
    truth, spent = _solve(*rival, twin, free, control)
    if not (truth and truth.converged):
        return estimate, spent
    same = replace(settings, executor=None, checkpoint=None)
    found, more = _solve(*own, twin, same, control)
    if found and found.error_bound is not None and estimate.error_bound is not None:
        # The noisy pass may have dropped less. The root of that ratio is on the safe side.
        share = np.minimum(estimate.error_bound / (found.error_bound + EXACT_ERROR), 1)
        errors = np.sqrt(share) * (np.abs(found.values - truth.values) - truth.stds)
        estimate = widened(estimate, errors * (errors > 2 * estimate.stds), _ADVICE, settings)
    return estimate, spent + more


def _solve(
    prepare: Prepare, seconds: float, problem: Problem, settings: Settings, control: Control
) -> tuple[Estimate | None, float]:
    spent, found = 0.0, None
    with suppress(Unsupported, OverBudget):
        run = prepare(problem, settings, control)
        while spent < seconds and (ahead := run.forecast(_FORECAST_SECONDS)):
            if ahead.error < math.inf and ahead.step > seconds - spent:
                break
            spent += run.advance(control, seconds - spent)
            found = run.estimate()
    return found, spent


def _without_noise(program: Program) -> Program | None:
    """Each channel becomes its nearest unitary. None if that changes nothing, or cannot be done."""
    if program.derived(is_pure) or program.evolutions:
        return None
    nearest: dict[int, Matrix | None] = {}
    operations: list[Operation] = []
    for operation in program.operations:
        if isinstance(operation, Channel):
            if id(operation.matrix) not in nearest:
                nearest[id(operation.matrix)] = _nearest_unitary(operation.matrix)
            if (matrix := nearest[id(operation.matrix)]) is operation.matrix:
                operations.append(operation)
            elif matrix is not None:
                operations.append(Channel(operation.qubits, matrix, operation.source))
        elif not isinstance(operation, PauliMixture):
            operations.append(operation)
    if tuple(operations) == program.operations:
        return None
    return replace(program, operations=tuple(operations))


def _nearest_unitary(matrix: Matrix) -> Matrix | None:
    """None for the identity. A measurement or a reset is near to none, and stays as it is."""
    if is_unitary(matrix) or is_far_from_unitary(matrix):
        return matrix
    left, _, right = np.linalg.svd(kraus_of(choi_of(matrix))[0])
    unitary = transfer_of_kraus((left @ right)[None]).round(14)
    return None if np.allclose(unitary, np.eye(len(matrix))) else unitary
