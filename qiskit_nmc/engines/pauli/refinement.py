"""The value of one observable group on one time series, improved pass by pass."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import EXACT_QUBITS, TRIFLING_SECONDS
from qiskit_nmc.engines.pauli.cutoffs import EXACT_CUTOFF, CutoffSchedule, Pass
from qiskit_nmc.engines.pauli.groups import DenseRoute, ObservableGroup
from qiskit_nmc.engines.pauli.plans import CutShort, DensePlan, GivenUp, Resources
from qiskit_nmc.engines.pauli.truncation import History, truncation_errors
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR
from qiskit_nmc.program.series import TimeSeries

_EXACT_TRIAL = 0.05
"""The fraction of a dense pass's cost that an exact sparse one may first take."""

_SURPRISE = 8
"""A pass that costs this many times its forecast is given up for a smaller step."""

CLOSED_MARGIN = 8
"""An exact pass on a closed set is worth this many rough ones, of which several would follow."""

_ROUNDING = 1e-13
"""Of an observable's norm. No error is given as less, unless the result is exact."""


class Refinement:
    """`values`, `stds` and `bounds` are the best so far, one for each of the series' times."""

    def __init__(
        self,
        group: ObservableGroup,
        series: TimeSeries,
        max_memory: int,
    ) -> None:
        self.group, self.series, self._max_memory = group, series, max_memory
        count, norm = len(series.times), group.norm
        self.targets = np.full(count, np.inf)
        self.scale = 0.0  # the largest multiple of the group in an observable
        self.values = np.zeros(count)
        self.stds, self.bounds = np.full(count, norm / 2), np.full(count, norm)
        self.schedule = CutoffSchedule()
        self.fixed_cutoff: float | None = None
        self.limit = ""  # the setting that ended the refinement
        self.spent = 0.0
        self.closed_seconds = math.inf  # of an exact pass, if a like group's strings have closed
        self._tried_exact = 0.0  # the nominal seconds that an exact pass has had
        self._tried_closed = 0  # the number of strings that one has been allowed
        self._outran = 0.0  # the largest allowance that was too small for a first pass
        self._dense_failed = self._solved = False

    @property
    def weight_scale(self) -> float:
        """Turns the group's weights, and so its cut-offs, into those of the user's observable."""
        return self.scale

    @property
    def shortfall(self) -> float:
        """The largest ratio of an error to its target."""
        met = self.bounds * self.scale <= EXACT_ERROR / 10
        ratios = np.where(met, 0, self.stds) / np.maximum(self.targets, 1e-300)
        return float(ratios.max())

    def shortfall_after(self, seconds: float) -> float:
        """What so many more nominal seconds should leave of it."""
        if self.limit or not self.schedule.passes:
            return self.shortfall
        return self.shortfall / self.schedule.gain_within(seconds)

    @property
    def is_exact(self) -> bool:
        return not self.bounds.any()

    @property
    def has_value(self) -> bool:
        return bool(self.schedule.passes) or self._solved or bool(self.values.any())

    def progress(self) -> dict[str, Any]:
        """Plain data, from which `resume` goes on."""
        passes = [each.plain() for each in self.schedule.passes]
        results = [self.values, self.stds, self.bounds]
        return {"results": results, "passes": passes, "spent": self.spent, "solved": self._solved}

    def resume(self, progress: dict[str, Any]) -> None:
        self.values, self.stds, self.bounds = np.array(progress["results"], dtype=float)
        self.schedule.resume(progress["passes"])
        self.spent, self._solved = progress["spent"], progress["solved"]

    @property
    def is_open(self) -> bool:
        if self._solved or self.limit:
            return False
        unfinished = self.schedule.planned or self.wants_exact or self.fixed_cutoff is not None
        return bool(unfinished) or self.shortfall > 1

    def fix_cutoff(self, cutoff: float) -> None:
        self.fixed_cutoff = max(cutoff, EXACT_CUTOFF)
        self.schedule = CutoffSchedule(self.fixed_cutoff)

    @property
    def seconds_to_target(self) -> float:
        """Nominal, by the trend of the last passes or by the dense vector."""
        if len(self.schedule.passes) < 2:
            return self.dense_seconds if self.schedule.passes else math.inf
        by_trend = self.schedule.passes[-1].seconds * self.schedule.growth_to_target()
        return min(by_trend, self._dense_cost)

    @cached_property
    def wants_exact(self) -> bool:
        """True at first for precision 0 and for a small cone, until exactness has failed."""
        return self.fixed_cutoff is None and (
            self.targets.min() == 0 or self.group.shape.cone <= EXACT_QUBITS
        )

    @cached_property
    def _dense_route(self) -> DenseRoute:
        return self.group.dense_route(self.series)

    @property
    def _dense_cost(self) -> float:
        route = self._dense_route
        return route.seconds if route.bytes_needed <= self._max_memory else math.inf

    @property
    def dense_seconds(self) -> float:
        if self._dense_failed or self.fixed_cutoff is not None:
            return math.inf
        return self._dense_cost if self.schedule.passes or self.wants_exact else math.inf

    @property
    def _sparse_seconds(self) -> float:
        """The least that the next pass over strings needs."""
        first = 1e-4 + 4 * self.group.shape.operations * costs.PLANNED_OPERATION_SECONDS
        if self.wants_exact:
            least = max(2 * self._tried_exact, first)
            return least if least < _EXACT_TRIAL * self.dense_seconds else math.inf
        return (
            self.schedule.next_seconds() if self.schedule.passes else max(first, 2 * self._outran)
        )

    @property
    def _prefers_dense(self) -> bool:
        return self.dense_seconds < self.spent + 2 * self._sparse_seconds

    @property
    def prefers_closed(self) -> bool:
        worth = CLOSED_MARGIN * (self.spent + self._sparse_seconds)
        return self.closed_seconds < min(worth, self.dense_seconds)

    def next_seconds(self) -> float:
        """The nominal cost of the next step, or the least allowance that is worth giving it."""
        if self.prefers_closed:
            return self.closed_seconds
        return self.dense_seconds if self._prefers_dense else self._sparse_seconds

    def most_seconds(self, allowance: float) -> float:
        """The nominal cost of the next step, if all of its allowance is used."""
        if self.wants_exact and not self._prefers_dense:
            return max(min(_EXACT_TRIAL * self.dense_seconds, allowance), self._sparse_seconds)
        return self.next_seconds()

    def advance(self, resources: Resources, seconds: float, allowance: float) -> None:
        """Take the next step, planned for these seconds on the clock."""
        if not resources.control.seconds_left:
            self.limit = "max_seconds"
        elif self.prefers_closed:
            expected, self.closed_seconds = self.closed_seconds, math.inf
            own = replace(resources, control=resources.control.within(2 * seconds))
            self.try_closed_set(own, 0, _SURPRISE * expected)
        elif self._prefers_dense:
            self._run_dense(resources, seconds)
        elif self.wants_exact:
            self._try_exact(resources, self.most_seconds(allowance))
        else:
            self._truncate(resources, seconds, allowance)

    def _run_dense(self, resources: Resources, seconds: float) -> None:
        margin = 0.3 if self.targets.min() == 0 else 1.5
        try:
            if margin * self.dense_seconds / resources.threads > seconds:
                raise OverTime
            plans = (DensePlan(self.group.circuit, each) for each in self._dense_route.batches)
            values = [plan.run(self.series, resources.hurried())[0] for plan in plans]
        except (OverTime, OverMemory):
            self._dense_failed = True
            self.wants_exact &= self.targets.min() == 0
            return
        self.values = np.hstack(values) @ self.group.weights
        self.stds = self.bounds = np.zeros_like(self.values)
        self.spent += self.dense_seconds
        self._solved = True

    def _try_exact(self, resources: Resources, allowed: float) -> None:
        try:
            self._propagate(EXACT_CUTOFF, resources.hurried(), allowed)
        except GivenUp:
            self._tried_exact = allowed
            return
        except (OverTime, OverMemory):
            self._tried_exact = math.inf
            if self.dense_seconds < math.inf:
                return
        self.wants_exact = False

    def try_closed_set(
        self, resources: Resources, strings: int, allowance: float = math.inf
    ) -> None:
        """One exact pass, in case the dynamics closes on few strings, as that of free fermions
        does on 2n². If the set does not close, it soon passes `strings`, and little is lost."""
        strings = max(strings, min(4 * self.group.shape.cone**2, 2**18))
        if self.fixed_cutoff is None and self.targets.min() and strings > 2 * self._tried_closed:
            before = self.spent
            with suppress(OverTime, OverMemory):
                self._propagate(EXACT_CUTOFF, resources.hurried(), allowance, strings)
            if self.spent - before > allowance:
                self._outran = allowance
            else:
                self._tried_closed = strings

    def _truncate(self, resources: Resources, seconds: float, allowance: float) -> None:
        schedule, allowed = self.schedule, math.inf
        allowance = max(allowance, self._sparse_seconds, TRIFLING_SECONDS)
        if schedule.planned:
            cutoff = schedule.planned.pop()
            if not (schedule.passes or self.fixed_cutoff):
                first = 2 * self._sparse_seconds + TRIFLING_SECONDS
                allowed = max(allowance, first) if self._tried_closed else first
        elif found := schedule.next_cutoff(seconds, resources.max_memory):
            cutoff, allowed = found, _SURPRISE * self._sparse_seconds + 0.1
        else:
            roomy = schedule.next_cutoff(math.inf, resources.max_memory)
            self.limit = "max_seconds" if roomy else "max_memory"
            return
        try:
            self._propagate(cutoff, resources, allowed)
        except OverMemory:
            schedule.overflowed(cutoff)
        except GivenUp:
            if schedule.passes:
                schedule.most_ratio = math.sqrt(schedule.passes[-1].cutoff / cutoff)
            else:
                schedule.planned.append(cutoff)
                self._outran = allowed
                self.try_closed_set(resources, 0, max(allowance, allowed))
        except OverTime:
            self.limit = "max_seconds"
        else:
            if self.shortfall > 1 and schedule.has_saturated:
                self.try_closed_set(resources, 4 * schedule.passes[-1].particles)

    def _propagate(
        self, cutoff: float, resources: Resources, allowed: float, most_strings: float = math.inf
    ) -> None:
        passes, start = self.schedule.passes, time.perf_counter()
        try:
            outcomes = self._run_pass(cutoff, resources, allowed, most_strings)
        except CutShort as error:
            found = self._results(cutoff, error.outcomes)
            is_better = found[1] < self.stds  # which NaN is not
            old = self.values, self.stds, self.bounds
            self.values, self.stds, self.bounds = np.where(is_better, found, old)
            raise
        self.values, self.stds, self.bounds = self._results(cutoff, outcomes)
        passes.append(Pass.finished(cutoff, outcomes, self.shortfall, start))
        self._solved = cutoff <= (self.fixed_cutoff or EXACT_CUTOFF) or self.shortfall == 0

    def _results(self, cutoff: float, outcomes: np.ndarray) -> tuple[Matrix, Matrix, Matrix]:
        """The values, the `stds` and the bounds that a new pass gives."""
        history = [(each.cutoff, each.outcomes) for each in self.schedule.passes]
        values, errors, bounds = self._assess([*history, (cutoff, outcomes)])
        if cutoff <= EXACT_CUTOFF:
            bounds[bounds < _ROUNDING * self.group.norm] = 0
        errors += _ROUNDING * self.group.norm
        return values, np.minimum(errors, bounds), bounds

    def _run_pass(
        self, cutoff: float, resources: Resources, allowed: float, most_strings: float
    ) -> np.ndarray:
        weights, plan = self.group.weights, self.group.plan()
        try:
            return plan.run(weights, self.series, cutoff, resources, allowed, most_strings)
        finally:
            self.spent += plan.seconds

    def _assess(self, history: History) -> tuple[Matrix, Matrix, Matrix]:
        """The last pass's values, their errors, and rigorous bounds on those."""
        last = history[-1][1]
        values = np.clip(last["value"], -self.group.norm, self.group.norm)
        furthest = self.group.norm + np.abs(values)
        errors = truncation_errors(history, self.group.weights)
        return values, np.minimum(errors, furthest / 2), np.minimum(last["dropped_sum"], furthest)
