"""Adds the errors that no engine sees: from fitting functions of time, and from dropped gates."""

from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program import Matrix, Program, Slot
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem

_ADVICE = (
    "A function of time is too rough or too noisy to be followed more closely. Compute it in "
    "double precision, or ask for less precision."
)


def program_error(program: Program, points: Indices) -> tuple[Matrix, bool]:
    """How far the program may be from the user's circuit at these points, in the diamond norm; and
    whether a function of time could only be sampled, so that this is no strict bound.

    By Duhamel's formula, a channel moves by at most ∫‖δL‖ dt.
    """
    shifts, is_sampled = np.full(1, program.gate_error), False
    for evolution in program.evolutions:
        time = evolution.time
        times = program.sweep[points, time.column] if isinstance(time, Slot) else time
        for drive in evolution.generator.drives:
            shifts = shifts + drive.strength * drive.waveform.error(times)
            is_sampled |= drive.waveform.is_sampled
    return shifts, is_sampled


def with_fit_error(estimate: Estimate, problem: Problem, settings: Settings) -> Estimate:
    program = problem.program
    if not (program.evolutions or program.gate_error):
        return estimate
    shifts, is_sampled = program_error(program, problem.points)
    if shifts.max() <= EXACT_ERROR and not is_sampled:
        return estimate
    errors = np.minimum(shifts, 2) * problem.scales
    bound = estimate.error_bound
    if estimate.error_kind == "exact":
        estimate, bound = replace(estimate, error_kind="truncation"), np.zeros_like(errors)
    matters = shifts.max() > EXACT_ERROR and errors.max() > settings.precision / 10
    if estimate.converged and matters and not settings.fixes_effort:
        converged = bool((estimate.stds + errors).max() <= settings.precision)
        estimate = replace(estimate, converged=converged, advice=_ADVICE)
    # Nothing bounds what a function that could only be sampled does between its samples.
    bound = None if bound is None or is_sampled else bound + errors
    return replace(estimate, stds=estimate.stds + errors, error_bound=bound)
