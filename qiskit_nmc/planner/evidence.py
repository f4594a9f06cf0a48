"""What evidence from outside a truncation does to its error bar.

On its own, a truncation has a cautious bar. A witness is a value that is not wrong for the same
reasons: another method's, or a measurement of what was dropped. The error is at most the gap
between the two plus the witness's error, so a precise witness measures it. One that is only about
as precise, and agrees, removes the caution.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate

COVERED = 3.0
"""The `stds` within which the truth is promised to lie."""

VAGUE = 0.1
"""Of the rigorous bound. Wider bars come from losing most of the weight, and two methods that have
both done so agree on 0 whatever the truth."""

KINDS = "bound", "measurement", "cross-check", "patch", "none"
"""For `details["evidence"]`, from the strongest."""


class Witness(NamedTuple):
    kind: str
    values: Matrix
    stds: Matrix  # infinite for the cells of which it says nothing
    resolution: Matrix  # the narrowest bar that its agreement can confirm


def sampled(kind: str, values: Matrix, stds: Matrix) -> Witness:
    """One whose `stds` are about as large as its errors, as a standard error is."""
    return Witness(kind, values, stds, stds)


def witnesses(estimate: Estimate, others: Iterable[Estimate | None]) -> list[Witness]:
    """The estimates of the other methods."""
    found = []
    for other in filter(None, others):
        if other.method != estimate.method:
            # A truncation's bar is a few times its error, so it resolves more than it shows.
            is_truncated = other.error_kind == "truncation" and not other.details.get("shots")
            share = 1 / (2 * other.caution) if is_truncated else 1.0
            share = 1.0 if fail_alike(estimate, other) else share
            found.append(Witness("cross-check", other.values, other.stds, share * other.stds))
    return found


def fail_alike(one: Estimate, other: Estimate) -> bool:
    """Whether both only truncate a state on its way forward, and so keep too much of its order."""
    return all(
        "bond" in each.details and each.details.get("meeting_point", 1) == 1
        for each in (one, other)
    )


def is_confirmed(estimate: Estimate, found: Iterable[Witness]) -> bool:
    """Whether each error is proved, or a witness agrees that could have shown it wrong."""
    confirmed = _is_proved(estimate)
    for witness in found:
        confirmed = confirmed | _confirms(witness, estimate)
    return bool(np.all(confirmed))


def narrowed(estimate: Estimate, found: list[Witness], settings: Settings) -> Estimate:
    """With the narrowest bars that the witnesses allow, and with the name of that evidence."""
    if estimate.error_bound is None or not found:
        return estimate
    stds, fitted = estimate.stds, estimate.stds / estimate.caution
    for witness in found:
        gaps = np.abs(estimate.values - witness.values) + EXACT_ERROR
        least = np.minimum(gaps + witness.stds, np.max([fitted, gaps, witness.resolution], axis=0))
        is_telling = 2 * witness.resolution <= VAGUE * estimate.error_bound
        stds = np.where(is_telling, np.minimum(stds, least), stds)
    if is_confirmed(estimate, found):
        kinds = [found[0].kind, estimate.details.get("evidence", "none")]
        estimate = _with_evidence(estimate, min(kinds, key=KINDS.index))
    if np.array_equal(stds, estimate.stds):
        return estimate
    is_met = stds.max() <= settings.precision
    details = estimate.details.copy()
    if is_met:
        details.pop("predicted_seconds", None)
    converged = bool(estimate.converged or is_met)
    return replace(estimate, stds=stds, converged=converged, caution=1.0, details=details)


def with_named_evidence(estimate: Estimate, settings: Settings) -> Estimate:
    """Of a final estimate. A bound within the precision proves that the run has converged."""
    if estimate.error_bound is None:
        return estimate
    is_proved = np.all(_is_proved(estimate) | (estimate.error_bound <= settings.precision))
    kind = "bound" if is_proved else estimate.details.get("evidence", "none")
    return _with_evidence(estimate, kind)


def _with_evidence(estimate: Estimate, kind: str) -> Estimate:
    return replace(estimate, details=estimate.details | {"evidence": kind})


def _is_proved(estimate: Estimate) -> NDArray[np.bool_]:
    if estimate.error_bound is None:
        return np.array(True)
    return estimate.error_bound <= COVERED * estimate.stds + EXACT_ERROR


def _confirms(witness: Witness, estimate: Estimate) -> NDArray[np.bool_]:
    gaps, stds = np.abs(estimate.values - witness.values), estimate.stds + EXACT_ERROR
    return (witness.resolution <= stds / estimate.caution) & (gaps <= stds + witness.resolution)
