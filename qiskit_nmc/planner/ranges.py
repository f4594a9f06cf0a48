"""Keeps values and errors within what their observables allow."""

from dataclasses import replace

import numpy as np

from qiskit_nmc.program.problem import Estimate, Problem


def within_range(estimate: Estimate, problem: Problem) -> Estimate:
    """The truth lies in the range, so a value that is moved into it can only get nearer. An error
    bar of half its width covers all of it within two bars."""
    low, high = problem.limits
    values = np.minimum(np.maximum(estimate.values, low), high)
    if estimate.error_kind == "exact":
        return estimate if (values == estimate.values).all() else replace(estimate, values=values)
    stds, bound = np.fmin(estimate.stds, (high - low) / 2), estimate.error_bound
    if bound is not None:
        bound = np.fmin(bound, np.maximum(high - values, values - low))
    details = estimate.details.copy()
    if history := details.get("history"):
        bottom, top = low.tolist(), high.tolist()
        details["history"] = [
            [
                i,
                method,
                spent,
                min(max(value, bottom[i]), top[i]),
                min(std, (top[i] - bottom[i]) / 2),
            ]
            for i, method, spent, value, std in history
        ]
    return replace(estimate, values=values, stds=stds, error_bound=bound, details=details)
