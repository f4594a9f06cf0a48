"""Holds estimates against independent methods, and widens an error bar that one contradicts.

A truncation's error is judged by a sample of what was dropped, so it holds for typical inputs. A
gate with k controls acts on one input in 2^k, and no sample sees it. But a state that triggers it
has few amplitudes, so a sparse state vector can follow it. A generic circuit outgrows that vector
within its first gates, and pays little for the check.
"""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np

from qiskit_nmc.engines.amplitudes.probe import CURABLE_BIAS, Probes
from qiskit_nmc.engines.jumps.sampler import TrajectorySampler
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Problem
from qiskit_nmc.program.toffolis import has_toffolis
from qiskit_nmc.runtime.control import Control

_MANY_TOFFOLIS = 6
"""Fewer make a gate with so few controls that its Pauli strings are large enough to be seen."""

_GROSS = 0.1
"""Of an observable's range. A smaller disagreement is not worth a larger state vector."""

_STATE_ADVICE = (
    "A simulation of the state contradicts the truncated value, as happens when the circuit "
    "triggers a gate with many controls."
)


def hides_many_controls(problem: Problem, settings: Settings, control: Control) -> bool:
    """Whether the circuit may hold a multi-controlled gate that the state vector cannot check."""
    if problem.program.hides_many_controls:
        return True
    if not has_toffolis(problem.program, _MANY_TOFFOLIS):
        return False
    probes = Probes(problem, settings, control)
    found = map(probes.at, range(max(len(probes.cells), 1)))
    return any(probe is None or 2 * probe.faultless_loss > CURABLE_BIAS for probe in found)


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

    def best_of(self, estimates: list[Estimate]) -> Estimate | None:
        """The estimate with the least error, once each has been held against all the others."""
        for estimate in estimates:
            if estimate not in self._checked:
                self._checked[estimate] = self._against_the_state(estimate)
        found = [self._checked[estimate] for estimate in estimates]
        checked = list(found)
        for (place, one), (_, other) in permutations(enumerate(found), 2):
            allowed = 3 * (one.stds + other.stds) + EXACT_ERROR * (1 + np.abs(one.values))
            distance = np.abs(one.values - other.values)
            errors = np.where(distance > allowed, distance + other.stds, 0)
            advice = f"The methods {one.method} and {other.method} disagree."
            checked[place] = self._widened(checked[place], errors, advice)
        return min(checked, key=_rank, default=None)

    def _widened(self, estimate: Estimate, errors: Matrix, advice: str) -> Estimate:
        """Exact and statistical errors are proved, and so is a truncation's rigorous bound."""
        if estimate.error_bound is None:
            return estimate
        stds = np.maximum(estimate.stds, np.minimum(errors, estimate.error_bound))
        if np.array_equal(stds, estimate.stds):
            return estimate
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
