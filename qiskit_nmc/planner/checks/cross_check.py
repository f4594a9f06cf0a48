"""Holds estimates against independent methods. Disagreement widens a bar, and agreement narrows it.

The planner supplies the other methods' estimates. One more check needs no run of its own. A gate
with k controls acts on one input in 2^k, and no sample of dropped strings sees it. But a state that
triggers it has few amplitudes, so a sparse state vector can follow it. A generic circuit outgrows
that vector within its first gates, and pays little for the check.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.amplitudes.probe import Probes
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.sampler import TrajectorySampler
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Problem
from qiskit_nmc.runtime.control import Control

COVERED = 3.0
"""The `stds` within which the truth is promised to lie."""

_VAGUE = 0.1
"""Of the rigorous bound. Wider bars come from losing most of the weight, and two methods that have
both done so agree on 0 whatever the truth. So pooling does not narrow them."""

_GROSS = 0.1
"""Of an observable's range. A smaller disagreement is not worth a larger state vector."""

_STATE_ADVICE = (
    "A simulation of the state contradicts the truncated value, as happens when the circuit "
    "triggers a gate with many controls."
)


def is_confirmed(estimate: Estimate, others: Iterable[Estimate | None]) -> bool:
    """Whether its error is proved, or another method is precise enough to have shown it wrong."""
    bound, limit = estimate.error_bound, COVERED * estimate.stds + EXACT_ERROR
    if bound is None or np.all(bound <= limit):
        return True
    return any(other is not None and np.all(other.stds <= limit) for other in others)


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


class CrossCheck:
    """Of the estimates of one problem."""

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._settings = settings
        self._probes = Probes(problem, settings, control)
        self._may_truncate = not settings.must_be_exact
        self._checked: dict[Estimate, Estimate] = {}

    def prepare(self) -> None:
        """Follow the state now, while there is time."""
        if self._may_truncate:
            self._probes.at(0)

    def best_of(
        self, estimates: Sequence[Estimate], others: Sequence[Estimate] = ()
    ) -> Estimate | None:
        """The estimate with the least error, once each has been held against the rest and against
        `others`. If none has converged, the truncations of different methods are pooled."""
        for estimate in estimates:
            if estimate not in self._checked:
                self._checked[estimate] = self._against_the_state(estimate)
        found = [self._checked[estimate] for estimate in estimates]
        checked = sorted((self._against(each, [*found, *others]) for each in found), key=_rank)
        if not checked or checked[0].converged or checked[0].error_bound is None:
            return checked[0] if checked else None
        truncations = {e.method: e for e in reversed(checked) if e.error_bound is not None}
        return self._pooled(checked[0], list(truncations.values()))

    def _against(self, estimate: Estimate, others: list[Estimate]) -> Estimate:
        widened = estimate
        for other in others if estimate.error_bound is not None else ():
            if other is not estimate:
                advice = f"The methods {estimate.method} and {other.method} disagree."
                widened = self._widened(widened, implied_errors(estimate, other), advice)
        return widened

    def _pooled(self, best: Estimate, estimates: list[Estimate]) -> Estimate:
        if len(estimates) < 2:
            return best
        each, errors, bounds = np.array(
            [(e.values, e.stds, e.error_bound) for e in estimates]
        ).swapaxes(0, 1)
        values, stds = pooled(each, errors)
        bound = (bounds + np.abs(each - values)).min(axis=0)
        least = errors.min(axis=0)
        stds = np.minimum(np.maximum(stds, least * (least > _VAGUE * bound)), bound)
        converged = bool(stds.max() <= self._settings.precision)
        return replace(best, values=values, stds=stds, error_bound=bound, converged=converged)

    def _widened(self, estimate: Estimate, errors: Matrix, advice: str) -> Estimate:
        """Exact and statistical errors are proved, and so is a truncation's rigorous bound."""
        if estimate.error_bound is None:
            return estimate
        stds = np.maximum(estimate.stds, np.minimum(errors, estimate.error_bound))
        if np.array_equal(stds, estimate.stds):
            return estimate
        if stds.max() <= self._settings.precision:
            return replace(estimate, stds=stds)
        remedy = "Ask for less precision."
        if not self._settings.may_choose:
            remedy = "Use method='auto', and let it choose its own effort."
        details = estimate.details | {"predicted_seconds": math.inf}
        return replace(
            estimate, stds=stds, converged=False, advice=f"{advice} {remedy}", details=details
        )

    def _against_the_state(self, estimate: Estimate) -> Estimate:
        if estimate.error_bound is None:
            return estimate
        unproven = estimate.error_bound > 3 * estimate.stds + EXACT_ERROR
        errors = np.zeros_like(estimate.stds)
        for number, cells in enumerate(self._probes.cells if unproven.any() else []):
            if unproven[cells].any() and (state := self._refutation(number, estimate)):
                distance = np.abs(state.values - estimate.values[cells])
                errors[cells] = distance + state.bias + state.stds
        return self._widened(estimate, errors, _STATE_ADVICE)

    def _refutation(self, number: int, estimate: Estimate) -> TrajectorySampler | None:
        """Samples on while a disagreement may be chance, and enlarges the state vector once if it
        may be that vector's truncation. Returns the evidence, if the disagreement is neither."""
        cells, probe, may_enlarge = self._probes.cells[number], self._probes.at(number), True
        while probe is not None:
            state = probe.sampler
            ranges, stds, bias = state.sums.ranges, state.stds, state.bias
            allowed = 3 * estimate.stds[cells] + EXACT_ERROR * (1 + ranges)
            gap = np.abs(state.values - estimate.values[cells]) - allowed
            if np.any(gap > bias + 4 * stds):
                return state
            if np.any(gap > bias + stds) and self._probes.sample_more(probe):
                continue
            if not (may_enlarge and np.any(np.minimum(gap - stds, bias) > _GROSS * ranges)):
                break
            probe, may_enlarge = self._probes.enlarged_at(number), False
        return None


def _rank(estimate: Estimate) -> tuple[bool, float]:
    return not estimate.converged, estimate.stds.max()
