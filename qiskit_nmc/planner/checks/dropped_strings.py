"""Holds a truncated value against a measurement of what Pauli propagation drops."""

import math
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.advice import more_time
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner.checks.correction import Measured
from qiskit_nmc.planner.checks.cross_check import implied_errors, widened
from qiskit_nmc.planner.evidence import COVERED, narrowed, sampled
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate

_ADVICE = "The strings that Pauli propagation dropped were measured, and they matter."


def is_suspect(estimate: Estimate, cell: int, found: Measured, deviations: float = 1.0) -> bool:
    """Whether the measured error exceeds the bar by more than the measurement's own error, in which
    the random parts count for so many standard deviations."""
    wider = found._replace(sampling=deviations * found.sampling, noise=deviations * found.noise)
    return bool(abs(found.value - estimate.values[cell]) > estimate.stds[cell] + wider.std)


def is_refuted(estimate: Estimate, cell: int, found: Measured) -> bool:
    """Whether the value is outside all that the measurement allows."""
    return bool(abs(found.value - estimate.values[cell]) > COVERED * found.std)


def judged(
    estimate: Estimate, found: dict[int, Measured], rivals: list[Estimate], settings: Settings
) -> Estimate:
    """Narrows each bar that a measurement confirms, and widens each that it shows to be too narrow.
    It then takes the value's place if the precision is not met and its own bar is the narrower,
    once the other methods have checked it."""
    values, stds = estimate.values.copy(), np.full_like(estimate.stds, np.inf)
    errors = np.zeros_like(stds)
    for cell, measured in found.items():
        is_beyond = is_suspect(estimate, cell, measured, 2.0)
        # A suspicion that there was no time to settle counts by half.
        share = 1.0 if is_beyond else is_suspect(estimate, cell, measured) / 2
        errors[cell] = share * abs(measured.value - values[cell])
        # Where the two conflict and neither is clearly wrong, the wider bar stands.
        if not is_beyond or is_refuted(estimate, cell, measured):
            values[cell], stds[cell] = measured.value, measured.std + EXACT_ERROR
    estimate = narrowed(estimate, [sampled("measurement", values, stds)], settings)
    estimate = widened(estimate, errors, _ADVICE, settings)
    if settings.fixes_effort:
        return estimate
    corrected = replace(estimate, values=values, stds=np.minimum(stds, estimate.stds))
    for rival in rivals:
        stds = np.maximum(stds, implied_errors(corrected, rival))
    if not (is_better := (stds < estimate.stds) & (estimate.stds > settings.precision)).any():
        return estimate
    values, stds = np.where(is_better, [values, stds], [estimate.values, estimate.stds])
    converged = bool(stds.max() <= settings.precision)
    details = estimate.details | {"corrected": True}
    if converged or is_better.all():
        details["evidence"] = "measurement"
    details.pop("predicted_seconds", None)
    assert estimate.error_bound is not None
    return replace(
        estimate,
        values=values,
        stds=stds,
        method="pauli" if is_better.all() else estimate.method,
        converged=converged,
        error_bound=estimate.error_bound + np.abs(values - estimate.values),
        advice="" if converged else more_time(settings, math.inf, 0.0),
        details=details,
        caution=1.0,
    )
