"""Decides when to measure what Pauli propagation drops, on which values, and for how long.

A measurement has two uses. It checks each truncated value that no pure state has confirmed:
briefly, unless the value then looks wrong. And it competes with the passes to reach the precision:
with a share of their work at first, and with the rest of the budget if they will fall short.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qiskit_nmc.engines.mps.spares import with_new_spares
from qiskit_nmc.errors import OverBudget
from qiskit_nmc.planner.candidates import Candidates
from qiskit_nmc.planner.checks.dropped_strings import is_refuted, is_suspect, judged
from qiskit_nmc.planner.checks.measurement import Measurement, first_seconds
from qiskit_nmc.planner.evidence import COVERED, is_confirmed, witnesses
from qiskit_nmc.planner.rewrites.plain import plain
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Problem

_SHARE, _SHARE_AT_A_CUTOFF, _SHARE_OF_MANY = 1 / 8, 1 / 16, 1 / 2
"""Of the race's work. The last is the most for a first look at each of many values."""

_LEAST_STEPS = 3
"""However short the race, a check may cost so many first steps, unless the effort is fixed."""

_MOST_FACTOR, _MOST_SECONDS = 4, 60.0
"""No measurement takes more than so many times the race's work, and this much more."""

_OVERRUN = 3
"""Times its allowance. A longer step is given up."""

_LEAST_BYTES = 2**25
"""About what a sample and its reader hold, beside the state."""

_Wanted = Callable[[int, Measurement, float], bool]
"""Whether a cell's measurement should go on, given the nominal seconds that it has left."""


class Measuring:
    """Of one race."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._settings = candidates, candidates.settings
        self._measurements: dict[int, Measurement] = {}
        self._spent = 0.0  # nominal seconds
        self._clock = 0.0  # the real ones that those took

    def step(self, estimate: Estimate, planned: float, is_last: bool) -> bool:
        """Try for the precision, ahead of a step of so many nominal seconds by the estimate's own
        run. It `is_last` if no time may be left after it. Returns whether anything was done."""
        candidates, precision = self._candidates, self._settings.precision
        if estimate.converged or self._settings.fixes_effort or not self._applies(estimate):
            return False
        source = candidates.source_of(estimate)
        ahead = source.run.forecast(candidates.budget) if source and is_last else None
        if ahead and ahead.error > precision:
            return self._improve(
                estimate, self._seconds_left, np.minimum(estimate.stds, ahead.error)
            )
        seconds = min(_SHARE * (self._work + planned) - self._spent, self._seconds_left)
        # Ahead of a long race it is worth a look, if as much work again might end the race.
        goals = np.full_like(estimate.stds, precision / math.sqrt(_SHARE))
        is_worth = estimate.method == "pauli" and seconds > _LEAST_STEPS * self._first_seconds
        return is_worth and self._improve(estimate, seconds, goals, needs_all=True)

    def applied(self, estimate: Estimate) -> Estimate:
        """The estimate in the light of what has been measured so far."""
        found = {cell: each.found for cell, each in self._measurements.items() if each.found}
        if not found or not self._applies(estimate):
            return estimate
        rivals = [e.estimate for e in self._candidates.prepared if e.estimate]
        return judged(estimate, found, [e for e in rivals if e.method != "pauli"], self._settings)

    def concluded(self, estimate: Estimate) -> Estimate:
        """The race's result, once it has been checked."""
        if not self._applies(estimate):
            return estimate
        before = self._spent
        states = [e.estimate for e in self._candidates.prepared if e.engine.holds_a_pure_state]
        if not (estimate.is_measured or is_confirmed(estimate, witnesses(estimate, states))):
            self._check(estimate)
        if not (self._settings.fixes_effort or (checked := self.applied(estimate)).converged):
            self._improve(checked, self._seconds_left, checked.stds)
        return replace(self.applied(estimate), seconds=estimate.seconds + self._spent - before)

    def _applies(self, estimate: Estimate) -> bool:
        candidates, settings, problem = self._candidates, self._settings, self._candidates.problem
        return (
            estimate.error_bound is not None
            and (settings.may_choose or estimate.method == "pauli")
            and settings.max_memory >= _LEAST_BYTES
            and not (settings.must_be_exact or problem.echo or problem.jacobians)
            # A pass shows that the observables can be spelled out in strings.
            and any(e.estimate and "cutoff" in e.estimate.details for e in candidates.prepared)
            and not problem.program.is_endless
        )

    @cached_property
    def _problem(self) -> Problem | None:
        """In the form that both engines take. None if the time ends first."""
        candidates = self._candidates
        try:
            given = plain(replace(candidates.problem, uncut=None), candidates.control)
        except OverBudget:
            return None
        return with_new_spares(given)

    @property
    def _first_seconds(self) -> float:
        return first_seconds(len(self._candidates.problem.program.operations))

    @property
    def _work(self) -> float:
        """The race's nominal seconds, without the measurements."""
        return self._candidates.spent - self._spent

    @property
    def _seconds_left(self) -> float:
        """Nominal, at the pace that the measurements have kept on this machine."""
        candidates, pace = self._candidates, max((self._clock + 0.1) / (self._spent + 0.1), 1)
        most = _MOST_FACTOR * self._work + _MOST_SECONDS - self._spent
        return min(
            candidates.control.seconds_left / pace, candidates.limit - candidates.spent, most
        )

    def _check(self, estimate: Estimate) -> None:
        """A first look at as many cells as is cheap, and while the looks are of use. One that
        looks wrong is followed up, and if it is wrong all the others get a look."""
        if not self._problem:
            return
        cells, work = _cells_above(estimate, 0.0), self._work
        first = max(first_seconds(len(self._problem.program.operations)), self._first_seconds)
        seconds = max(_SHARE_AT_A_CUTOFF * work, first)
        if not self._settings.fixes_effort:
            many = min(_SHARE_OF_MANY * work, first * len(cells))
            seconds = max(_SHARE * work, many, _LEAST_STEPS * first)
        is_telling, is_open = partial(_is_telling, estimate), partial(self._is_open, estimate)
        self._refine(cells, min(seconds, self._seconds_left), is_telling, COVERED * estimate.stds)
        self._refine(self._suspects(estimate), self._seconds_left, is_open)
        if self._suspects(estimate):
            self._refine(cells, min(seconds * len(cells), self._seconds_left / 2), is_telling)
            self._refine(self._suspects(estimate), self._seconds_left, is_open)

    def _suspects(self, estimate: Estimate) -> list[int]:
        found = {cell: each.found for cell, each in self._measurements.items()}
        return [cell for cell, each in found.items() if each and is_suspect(estimate, cell, each)]

    def _is_open(self, estimate: Estimate, cell: int, each: Measurement, _: float) -> bool:
        """Whether the value looks wrong, but that is not yet certain."""
        assert each.found
        return is_suspect(estimate, cell, each.found) and not is_refuted(estimate, cell, each.found)

    def _improve(
        self, estimate: Estimate, seconds: float, goals: Matrix, *, needs_all: bool = False
    ) -> bool:
        """Work on the cells that are short of the precision, while they may reach their goals.
        With `needs_all`, the first that misses its goal ends the work."""
        precision = self._settings.precision

        def is_wanted(cell: int, each: Measurement, left: float) -> bool:
            is_precise = each.found is not None and each.found.std <= precision
            return not is_precise and each.hoped(left) < goals[cell]

        cells = _cells_above(estimate, precision)
        return self._refine(cells, seconds, is_wanted, goals if needs_all else None)

    def _refine(
        self, cells: list[int], seconds: float, is_wanted: _Wanted, useless: Matrix | None = None
    ) -> bool:
        """The cells share these nominal seconds, until one is left with a `useless` error. Returns
        whether anything was done."""
        start, has_tried, first = self._spent, False, self._first_seconds
        for done, cell in enumerate(cells):
            before, room = self._spent, seconds - (self._spent - start)
            if room < first or not self._problem:
                break
            if cell not in self._measurements:
                memory, control = self._settings.max_memory, self._candidates.control
                self._measurements[cell] = Measurement(self._problem, cell, memory, control)
            each, share = self._measurements[cell], room / (len(cells) - done)
            while True:
                # A first step may cost more than its share, or no value of many would get one.
                left = min(
                    (share if each.found else room) - (self._spent - before), self._seconds_left
                )
                if left <= 0 or not (is_wanted(cell, each, left) and self._advance(each, left)):
                    break
                has_tried = True
            if useless is not None and not (each.found and each.found.std < useless[cell]):
                break
        return has_tried

    def _advance(self, measurement: Measurement, seconds: float) -> bool:
        before, start = measurement.seconds, time.perf_counter()
        # A first pass over a sum of many equal terms can cost as much as one of the race's.
        most = _OVERRUN * seconds + (0.0 if measurement.found else self._work)
        has_tried = measurement.advance(seconds, most)
        self._clock += time.perf_counter() - start
        self._spent += measurement.seconds - before
        self._candidates.other_seconds += measurement.seconds - before
        return has_tried


def _is_telling(estimate: Estimate, cell: int, each: Measurement, left: float) -> bool:
    """Whether more of this measurement could narrow the bar, or show that it is too narrow."""
    if not (found := each.found):
        return True
    distance, std = abs(found.value - estimate.values[cell]), estimate.stds[cell]
    is_resolved = found.std <= max(distance / COVERED, std / estimate.caution / COVERED)
    return bool(not is_resolved and each.hoped(left) < max(COVERED * std, distance - std))


def _cells_above(estimate: Estimate, error: float) -> list[int]:
    """Those with larger bars, the widest first."""
    order = np.argsort(-estimate.stds, kind="stable")
    return order[: np.count_nonzero(estimate.stds > error)].tolist()
