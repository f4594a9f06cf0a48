"""Decides when to measure what Pauli propagation drops, on which values, and for how long.

A quick measurement looks for an error beyond the bar. If it finds one, or if the race ends short of
the precision, a thorough one follows.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.mps.spares import with_new_spares
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner.candidates import Candidates
from qiskit_nmc.planner.checks.dropped_strings import is_beyond, is_open, is_refuted, judged
from qiskit_nmc.planner.checks.measurement import Effort, Measured, Measurement
from qiskit_nmc.planner.evidence import is_confirmed
from qiskit_nmc.program import Unitary
from qiskit_nmc.program.problem import Estimate, Problem

_QUICK, _THOROUGH = Effort(500, 1.05, 2, 0), Effort(4000, 1.02, 4, 32)
_STEADY = Effort(8000, 1.0, 4, 32)
"""For when the sample's error is what holds a thorough measurement back."""

_QUICK_SHARE, _SHARE_AT_A_CUTOFF = 1 / 8, 1 / 16
"""Of the race's work."""

_EARLY_SHARES = 1 / 8, 0.9
"""Of the time left, ahead of a step that may take all of it: first for a trial, and then if that
has done better than the step would."""

_LEAST_SECONDS, _OPERATION_SECONDS = 8e-3, 1e-5
"""A quick measurement takes about this long, and so much more for each operation."""

_THOROUGH_FACTOR, _THOROUGH_SECONDS = 4, 5.0
"""A thorough one may take so many times the race's work, and this much more."""

_LEAST_BYTES = 2**25
"""About what a sample and its reader hold, beside the state."""

_COST_GROWTH, _ERROR_FALL = 6, 2
"""When a large bond doubles."""


class Measuring:
    """Of one race."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._settings = candidates, candidates.settings
        self._early: dict[int, Measured] | None = None
        self._early_seconds = 0.0

    def before_a_last_step(self, estimate: Estimate) -> bool:
        """Measure now if the run expects to fall short, as no time may be left afterwards. Returns
        whether anything was done."""
        if self._early is not None or self._settings.fixes_effort or not self._applies(estimate):
            return False
        candidates, precision = self._candidates, self._settings.precision
        runs = [each.run for each in candidates.prepared if each.estimate is estimate]
        ahead = runs[0].forecast(candidates.budget) if runs else None
        if not ahead or ahead.error <= precision:
            return False
        self._early = {}
        for share in _EARLY_SHARES:
            self._early_seconds = share * candidates.control.seconds_left
            self._thorough(estimate, None, self._early_seconds, self._early)
            errors = [each.std for each in self._early.values()]
            is_whole = len(errors) == len(_cells_above(estimate, precision))
            if not (is_whole and precision < max(errors, default=0) < ahead.error < math.inf):
                break
        return True

    def concluded(self, estimate: Estimate) -> Estimate:
        """The race's result, once it has been checked."""
        if not self._applies(estimate):
            return estimate
        candidates, settings = self._candidates, self._settings
        before, found = candidates.spent, dict(self._early or {})
        rivals = [e.estimate for e in candidates.prepared if e.estimate and e.method != "pauli"]
        is_short = not (estimate.converged or settings.fixes_effort)
        suspect = self._quick(estimate, rivals)
        left = candidates.control.seconds_left
        if suspect is not None or (is_short and left > 2 * self._early_seconds):
            self._thorough(estimate, suspect, left, found)
        estimate = replace(estimate, seconds=estimate.seconds + candidates.spent - before)
        return judged(estimate, found, rivals, settings) if found else estimate

    def _applies(self, estimate: Estimate) -> bool:
        candidates, settings = self._candidates, self._settings
        problem, program = candidates.problem, candidates.problem.program
        return (
            estimate.error_bound is not None
            and (settings.may_choose or estimate.method == "pauli")
            and candidates.limit == math.inf
            and settings.max_memory >= _LEAST_BYTES
            and not (settings.must_be_exact or problem.echo or problem.jacobians)
            # A pass shows that the observables can be spelled out in strings.
            and any(e.estimate and "cutoff" in e.estimate.details for e in candidates.prepared)
            and not program.evolutions
            and Unitary not in set(map(type, program.operations))
        )

    @cached_property
    def _problem(self) -> Problem:
        given = self._candidates.problem
        return with_new_spares(replace(given, observables=given.observables.expanded, uncut=None))

    @property
    def _least_seconds(self) -> float:
        count = len(self._candidates.problem.program.operations)
        return _LEAST_SECONDS + _OPERATION_SECONDS * count

    def _quick(self, estimate: Estimate, rivals: list[Estimate]) -> int | None:
        """A cell whose bar seems too narrow, of as many as a small share of the work can try."""
        others = [each for each in rivals if each.method != estimate.method]
        is_matched = any(np.all(each.stds <= estimate.stds) for each in others)
        if estimate.is_measured or is_matched or is_confirmed(estimate, ()):
            return None
        share = _SHARE_AT_A_CUTOFF if self._settings.fixes_effort else _QUICK_SHARE
        candidates, cells = self._candidates, _cells_above(estimate, 0.0)
        end = candidates.spent + share * estimate.seconds
        for done, cell in enumerate(cells):
            if (left := end - candidates.spent) < self._least_seconds:
                break
            seconds = min(max(left / (len(cells) - done), 3 * self._least_seconds), left)
            found = self._measure(estimate, cell, _QUICK, seconds, math.inf)
            if found and is_beyond(estimate, cell, found):
                return cell
        return None

    def _thorough(
        self, estimate: Estimate, suspect: int | None, seconds: float, found: dict[int, Measured]
    ) -> None:
        """Improves `found` for the cells that are short of the precision, or for all of them if
        one is suspect."""
        candidates, least = self._candidates, self._least_seconds
        cells = _cells_above(estimate, self._settings.precision * (suspect is None))
        cells.sort(key=lambda cell: cell != suspect)
        end = candidates.spent + _THOROUGH_FACTOR * candidates.spent + _THOROUGH_SECONDS
        end = min(end, candidates.spent + seconds)
        for done, cell in enumerate(cells):
            if (left := min(end - candidates.spent, candidates.control.seconds_left)) < least:
                break
            share = max(left / (len(cells) - done), left / 2 * (cell == suspect), 10 * least)
            useless = math.inf if cell == suspect else estimate.stds[cell] / 2
            until = candidates.spent + min(share, left)
            for effort in (_THOROUGH, _STEADY):
                new = self._measure(estimate, cell, effort, until - candidates.spent, useless)
                if new and (cell not in found or new.std < found[cell].std):
                    found[cell] = new
                if not new or new.sampling < new.bias:
                    break
                if not self._is_worth_more(estimate, cell, new, new.bias):
                    break

    def _measure(
        self, estimate: Estimate, cell: int, effort: Effort, seconds: float, useless: float
    ) -> Measured | None:
        """Doubles the bond while that is of use, and fits these nominal seconds."""
        settings, control, found = self._settings, self._candidates.control, None
        measurement = Measurement(self._problem, cell, effort, settings.max_memory, control)
        goal = min(settings.precision or math.inf, estimate.stds[cell])
        with suppress(OverBudget, Unsupported):
            goes_on = measurement.start(goal, useless, seconds / 2)
            while goes_on:
                before = measurement.seconds
                found = measurement.advance(seconds - before)
                left = min(seconds - measurement.seconds, control.seconds_left)
                # Small bonds cost little more than the interpreter does.
                growth = min(1 + found.bond / 6, _COST_GROWTH)
                room = left / (measurement.seconds - before) / growth
                if room < 1 or found.is_finest:
                    break
                hoped = found.bias / _ERROR_FALL ** (1 + math.log(room, _COST_GROWTH))
                hoped = math.hypot(hoped, found.sampling)
                if effort is _QUICK:
                    goes_on = is_open(estimate, cell, found, hoped)
                    goes_on &= not is_beyond(estimate, cell, found)
                else:
                    goes_on = self._is_worth_more(estimate, cell, found, hoped)
        self._candidates.other_seconds += measurement.seconds
        return found

    def _is_worth_more(self, estimate: Estimate, cell: int, found: Measured, hoped: float) -> bool:
        """Of a thorough measurement, whose error might fall to `hoped`."""
        settings, std = self._settings, estimate.stds[cell]
        is_precise = settings.fixes_effort or found.std <= settings.precision
        if is_beyond(estimate, cell, found):
            return not (is_precise and is_refuted(estimate, cell, found))
        if not is_precise and std > settings.precision and hoped < std:
            return True
        return is_open(estimate, cell, found, hoped)


def _cells_above(estimate: Estimate, error: float) -> list[int]:
    """Those with larger bars, the widest first."""
    order = np.argsort(-estimate.stds, kind="stable")
    return order[: np.count_nonzero(estimate.stds > error)].tolist()
