"""One share of the observables on one course, refined step by step."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.pauli.courses import Course
from qiskit_nmc.engines.pauli.ladder import EXACT_CUTOFF, Ladder, Rung
from qiskit_nmc.engines.pauli.plans import OPERATION_SECONDS, DensePlan, Resources, SparsePlan
from qiskit_nmc.engines.pauli.shares import DenseRoute, Share
from qiskit_nmc.engines.pauli.truncation import truncation_errors
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.program.problem import EXACT_ERROR

EXACT_CONE = 10
"""Light cones of so many qubits are solved exactly, whatever the precision."""

EXACT_TRIAL = 0.05
"""The share of a dense pass's cost that is first staked on an exact sparse one."""

_SURPRISE = 8
"""A pass that costs this many times its forecast is given up for a smaller step."""

_ROUNDING = 1e-13
"""Of an observable's norm. No error is given as less, unless the result is exact."""


class Job:
    """`values`, `stds` and `bounds` are the best so far, one for each of the course's times."""

    def __init__(self, share: Share, course: Course, max_memory: int) -> None:
        self.share, self.course, self._max_memory = share, course, max_memory
        count, norm = len(course.times), share.norm
        self.targets = np.full(count, np.inf)
        self.scale = 0.0  # the largest multiple of the share in an observable
        self.values = np.zeros(count)
        self.stds, self.bounds = np.full(count, norm / 2), np.full(count, norm)
        self.ladder = Ladder()
        self.fixed_cutoff: float | None = None
        self.hides_conjunction = False  # see `Program`
        self.limit = ""  # the setting that ended the refinement
        self.spent = self.spare_seconds = 0.0
        self._tried_exact = 0.0  # the nominal seconds that an exact sparse pass has had
        self._dense_failed = self._solved = False

    @property
    def shortfall(self) -> float:
        """The largest ratio of an error to its target."""
        met = self.bounds * self.scale <= EXACT_ERROR / 10
        ratios = np.where(met, 0, self.stds) / np.maximum(self.targets, 1e-300)
        return float(ratios.max())

    @property
    def is_open(self) -> bool:
        if self._solved or self.limit:
            return False
        unfinished = self.ladder.planned or self.wants_exact or self.fixed_cutoff is not None
        if unfinished or self.shortfall > 1:
            return True
        # While it is cheap, go on until the whole range of three `stds` is within the precision.
        return 3 * self.shortfall > 1 and self.ladder.next_seconds() < self.spare_seconds

    def fix_cutoff(self, cutoff: float) -> None:
        self.fixed_cutoff = max(cutoff, EXACT_CUTOFF)
        self.ladder = Ladder(self.fixed_cutoff)

    @property
    def seconds_to_target(self) -> float:
        """Nominal, by the trend of the last passes or by the dense vector."""
        if self.shortfall <= 1:
            return self.spent
        if not self.ladder.rungs:
            return math.inf
        return min(self.ladder.rungs[-1].seconds * self.ladder.growth_to_target(), self._dense_cost)

    @cached_property
    def wants_exact(self) -> bool:
        """True at first for precision 0 and for a small cone, until exactness has failed."""
        return self.fixed_cutoff is None and (
            self.targets.min() == 0 or self.share.shape.cone <= EXACT_CONE
        )

    @cached_property
    def _dense_route(self) -> DenseRoute:
        return self.share.dense_route(self.course)

    @property
    def _dense_cost(self) -> float:
        route = self._dense_route
        return route.seconds if route.bytes_needed <= self._max_memory else math.inf

    @property
    def dense_seconds(self) -> float:
        return math.inf if self._dense_failed or self.fixed_cutoff is not None else self._dense_cost

    def _sparse_seconds(self, patience: float) -> float:
        """What the next sparse pass may cost."""
        first = 1e-4 + 4 * self.share.shape.operations * OPERATION_SECONDS
        if self.wants_exact:
            allowed = min(EXACT_TRIAL * self.dense_seconds, patience)
            return allowed if allowed > max(2 * self._tried_exact, first) else math.inf
        if not self.ladder.rungs:
            return first
        return self.ladder.next_seconds()

    def _prefers_dense(self, patience: float) -> bool:
        if not (self.ladder.rungs or self.wants_exact):
            return False
        return self.dense_seconds < self.spent + 2 * self._sparse_seconds(patience)

    def next_seconds(self, patience: float) -> float:
        """The nominal cost of the next step."""
        if self._prefers_dense(patience):
            return self.dense_seconds
        return self._sparse_seconds(patience)

    def advance(self, resources: Resources, seconds: float, patience: float) -> None:
        """Take the next step, planned for these seconds on the clock."""
        if not resources.control.seconds_left:
            self.limit = "max_seconds"
        elif self._prefers_dense(patience):
            self._run_dense(resources, seconds)
        elif self.wants_exact:
            self._try_exact(resources, self._sparse_seconds(patience))
        else:
            self._climb(resources, seconds)

    def _run_dense(self, resources: Resources, seconds: float) -> None:
        risk = 0.3 if self.targets.min() == 0 else 1.5
        try:
            if risk * self.dense_seconds / resources.threads > seconds:
                raise OverTime
            plans = (DensePlan(self.share.circuit, group) for group in self._dense_route.groups)
            values = [plan.run(self.course, _hurried(resources))[0] for plan in plans]
        except (OverTime, OverMemory):
            self._dense_failed = True
            self.wants_exact &= self.targets.min() == 0
            return
        self.values = np.hstack(values) @ self.share.weights
        self.stds = self.bounds = np.zeros_like(self.values)
        self._solved = True

    def _try_exact(self, resources: Resources, allowed: float) -> None:
        try:
            self._propagate(EXACT_CUTOFF, _hurried(resources), allowed)
        except (OverTime, OverMemory):
            self._tried_exact = allowed
            if allowed < math.inf:
                self.spent += allowed
                return
        self.wants_exact = False

    def _climb(self, resources: Resources, seconds: float) -> None:
        ladder, allowed = self.ladder, math.inf
        if ladder.planned:
            cutoff = ladder.planned.pop()
        elif found := ladder.next_cutoff(seconds, resources.max_memory):
            cutoff, allowed = found, _SURPRISE * self._sparse_seconds(math.inf) + 0.1
        else:
            roomy = ladder.next_cutoff(math.inf, resources.max_memory)
            self.limit = "max_seconds" if roomy else "max_memory"
            return
        try:
            self._propagate(cutoff, resources, allowed)
        except OverMemory:
            ladder.overflowed(cutoff)
        except OverTime:
            if resources.control.seconds_left and allowed < math.inf:
                self.spent += allowed
                ladder.most_ratio = math.sqrt(ladder.rungs[-1].cutoff / cutoff)
            else:
                self.limit = "max_seconds"

    def _propagate(self, cutoff: float, resources: Resources, allowed: float) -> None:
        share, rungs, start = self.share, self.ladder.rungs, time.perf_counter()
        plan = SparsePlan(share.circuit, share.paulis)
        outcomes = plan.run(share.weights, self.course, cutoff, resources, allowed)
        passes = [(rung.cutoff, rung.outcomes) for rung in rungs] + [(cutoff, outcomes)]
        self.values = outcomes["value"]
        widest = share.norm + np.abs(self.values)
        self.bounds = np.minimum(outcomes["dropped_sum"], widest)
        if cutoff <= EXACT_CUTOFF:
            self.bounds[self.bounds < _ROUNDING * share.norm] = 0
        errors = truncation_errors(passes, share.weights) + _ROUNDING * share.norm
        if self.hides_conjunction:
            errors = np.maximum(errors, self.bounds / 2)
        self.stds = np.minimum(errors, self.bounds)
        rungs.append(Rung.finished(cutoff, outcomes, self.shortfall, start))
        self.spent += rungs[-1].seconds
        self._solved = cutoff <= (self.fixed_cutoff or EXACT_CUTOFF) or self.shortfall == 0


def _hurried(resources: Resources) -> Resources:
    """For a pass that gives nothing unless it ends: it leaves time for a rough one."""
    control = resources.control
    return replace(resources, control=control.within(0.9 * control.seconds_left))
