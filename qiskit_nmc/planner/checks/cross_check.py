"""Compares the estimates of different methods. Disagreement widens a bar, agreement narrows it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner.evidence import COVERED, VAGUE, fail_alike, narrowed, witnesses
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate


def _unusual_gaps(one: Estimate, other: Estimate) -> Matrix:
    """The distance between two values, where it is over one bar, and otherwise 0. The bars of
    truncations are several times their errors, so that is much. Of samples' bars, two count."""
    gaps = np.abs(one.values - other.values)
    usual = np.hypot(one.stds, other.stds * (2 if other.details.get("shots") else 1))
    return gaps * (gaps > usual + EXACT_ERROR)


def implied_errors(one: Estimate, other: Estimate) -> Matrix:
    """The least `stds` that the other estimate leaves plausible for this one."""
    distance = np.abs(one.values - other.values) - EXACT_ERROR * (1 + np.abs(one.values))
    # If they are further apart than both promises allow, either may be wrong. From twice as far
    # on, each bar covers the other's.
    allowed = COVERED * (one.stds + other.stds)
    doubt = np.clip(distance - allowed, 0, allowed + 1e-300) / (allowed + 1e-300)
    contradicted = doubt**2 * (distance + other.stds)
    # Short of that, the more precise one shows how far off the other is.
    shown = (distance - other.stds) / 2 * (other.stds < one.stds)
    return np.maximum(contradicted, shown)


def pooled(values: Matrix, stds: Matrix) -> tuple[Matrix, Matrix]:
    """The mean over the first axis, weighted by inverse variance, and its error. That counts the
    shift from the most precise value too, so it narrows only as far as the values agree."""
    least = stds.min(axis=0)
    weights = ((least + 1e-300) / (stds + 1e-300)) ** 2
    mean = (weights * values).sum(axis=0) / weights.sum(axis=0)
    shift = mean - np.take_along_axis(values, stds.argmin(axis=0)[None], 0)[0]
    return mean, np.hypot(least / np.sqrt(weights.sum(axis=0)), shift)


def best_estimate(
    estimates: Sequence[Estimate], others: Sequence[Estimate], settings: Settings
) -> Estimate | None:
    """The estimate with the least error, once each has been held against the rest and against
    `others`. If none has converged, the truncations of different methods are pooled."""
    checked = sorted((_against(e, [*estimates, *others], settings) for e in estimates), key=_rank)
    if not checked or checked[0].converged or checked[0].error_bound is None:
        return checked[0] if checked else None
    # A bar that another method has measured is no news beside that method's own.
    best, own = checked[0], {id(each.values): each.stds / each.caution for each in estimates}
    truncations = {
        each.method: replace(each, stds=np.maximum(each.stds, own[id(each.values)]))
        for each in reversed(checked)
        if each is best or not (each.error_bound is None or fail_alike(best, each))
    }
    return _pooled(best, list(truncations.values()), settings)


def _against(estimate: Estimate, others: list[Estimate], settings: Settings) -> Estimate:
    """A fitted bar can miss a whole kind of error. So it yields to that of a pure state which
    meets the precision, and casts no doubt on it."""
    if estimate.error_bound is None:
        return estimate
    found = narrowed(estimate, witnesses(estimate, others), settings)
    for other in others:
        if other is estimate or _outranks(estimate, other, settings):
            continue
        errors = implied_errors(estimate, other)
        if _outranks(other, estimate, settings):
            errors = np.maximum(errors, _unusual_gaps(estimate, other))
        advice = f"The methods {estimate.method} and {other.method} disagree."
        found = widened(found, errors, advice, settings)
    return found


def _outranks(one: Estimate, other: Estimate, settings: Settings) -> bool:
    is_precise = one.stds.max() <= settings.precision
    return bool(one.is_measured and not other.is_measured and is_precise)


def _pooled(best: Estimate, estimates: list[Estimate], settings: Settings) -> Estimate:
    if len(estimates) < 2:
        return best
    each, errors, bounds = np.array(
        [(e.values, e.stds, e.error_bound) for e in estimates]
    ).swapaxes(0, 1)
    values, stds = pooled(each, errors)
    bound = (bounds + np.abs(each - values)).min(axis=0)
    least = errors.min(axis=0)
    stds = np.minimum(np.maximum(stds, least * (least > VAGUE * bound)), bound)
    converged, caution = bool(stds.max() <= settings.precision), min(e.caution for e in estimates)
    return replace(
        best, values=values, stds=stds, error_bound=bound, converged=converged, caution=caution
    )


def widened(estimate: Estimate, errors: Matrix, advice: str, settings: Settings) -> Estimate:
    """Exact and statistical errors are proved, and so is a truncation's rigorous bound."""
    if estimate.error_bound is None:
        return estimate
    stds = np.maximum(estimate.stds, np.minimum(errors, estimate.error_bound))
    if np.array_equal(stds, estimate.stds):
        return estimate
    if stds.max() <= settings.precision:
        return replace(estimate, stds=stds)
    remedy = "Ask for less precision."
    if not settings.may_choose:
        remedy = "Use method='auto', and let it choose its own effort."
    details = estimate.details | {"predicted_seconds": math.inf}
    return replace(
        estimate, stds=stds, converged=False, advice=f"{advice} {remedy}", details=details
    )


def _rank(estimate: Estimate) -> tuple[bool, float]:
    return not estimate.converged, estimate.stds.max()
