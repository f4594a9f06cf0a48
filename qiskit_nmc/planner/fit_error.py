"""Adds the error of fitting functions of time by waveforms, which no engine sees."""

from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program import Slot
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Problem

_ADVICE = (
    "A function of time is too rough or too noisy to be followed more closely. Compute it in "
    "double precision, or ask for less precision."
)


def with_fit_error(estimate: Estimate, problem: Problem, settings: Settings) -> Estimate:
    """By Duhamel's formula, a channel moves by at most ∫‖δL‖ dt in the diamond norm."""
    program, shifts = problem.program, np.zeros(1)
    for evolution in program.evolutions:
        time = evolution.time
        times = program.sweep[problem.points, time.column] if isinstance(time, Slot) else time
        for drive in evolution.generator.drives:
            shifts = shifts + drive.strength * drive.waveform.error(times)
    if shifts.max() <= EXACT_ERROR:
        return estimate
    norms = abs(problem.observables.matrix).sum(axis=1)[problem.columns]
    errors = np.minimum(shifts, 2) * (norms**2 if problem.echo else norms)
    bound = estimate.error_bound
    if estimate.error_kind == "exact":
        estimate, bound = replace(estimate, error_kind="truncation"), np.zeros_like(errors)
    if estimate.converged and errors.max() > settings.precision / 10 and not settings.fixes_effort:
        converged = bool((estimate.stds + errors).max() <= settings.precision)
        estimate = replace(estimate, converged=converged, advice=_ADVICE)
    bound = None if bound is None else bound + errors
    return replace(estimate, stds=estimate.stds + errors, error_bound=bound)
