"""Merges the estimates of a problem's parts into one for the whole."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.planner.evidence import KINDS
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import ERROR_KINDS, Estimate, Indices

_COMBINED_DETAILS: dict[str, Any] = {
    "particles": max,
    "shots": min,
    "classical": all,
    "corrected": any,
    "evidence": partial(max, key=KINDS.index),
    "events": sum,
    "predicted_seconds": sum,
}
"""Any other detail is that of the weakest part."""


class Part(NamedTuple):
    """An estimate that adds to these distinct cells of the whole, with these weights."""

    estimate: Estimate
    cells: Indices
    weights: Matrix | float = 1.0


def merge(parts: Iterable[Part], size: int, *, keeps_history: bool = False) -> Estimate:
    """The weakest promise holds for the whole, and the method is that of its part.

    Parts' sampling errors are independent, but their truncation errors may all have one sign.
    `keeps_history` is for parts that are whole values, straight from the planner.
    """
    values, sampling, truncation, bounds = np.zeros((4, size))
    estimates, history = [], []
    for estimate, cells, weights in parts:
        estimates.append(estimate)
        if keeps_history:
            history += [[int(cells[r[0]]), *r[1:]] for r in estimate.details.get("history", ())]
        values[cells] += weights * estimate.values
        errors = np.abs(weights) * estimate.stds
        if estimate.error_kind == "statistical":
            sampling[cells] = np.hypot(sampling[cells], errors)
        else:
            truncation[cells] += errors
        if estimate.error_bound is None:
            bounds[cells] += np.where(errors > 0, np.inf, 0)
        else:
            bounds[cells] += np.abs(weights) * estimate.error_bound
    weakest = max(estimates, key=lambda e: (not e.converged, ERROR_KINDS.index(e.error_kind)))
    details = weakest.details | {"parts": len(estimates)}
    details.pop("history", None)
    if history:
        details["history"] = history
    for name, combine in _COMBINED_DETAILS.items():
        if found := [each.details[name] for each in estimates if name in each.details]:
            details[name] = combine(found)
    return replace(
        weakest,
        values=values,
        stds=sampling + truncation,
        error_kind=max((each.error_kind for each in estimates), key=ERROR_KINDS.index),
        error_bound=bounds if any(each.error_bound is not None for each in estimates) else None,
        details=details,
        caution=min(each.caution for each in estimates),
        seconds=sum(each.seconds for each in estimates),
    )
