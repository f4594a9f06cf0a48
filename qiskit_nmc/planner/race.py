"""Runs the engines of the table side by side, one step at a time, until one meets the precision.

The leader is the run that expects to get there first, or else to end with the least error. The
others explore: each may spend a fraction of what the leader has spent or is about to spend. So
`auto` costs little more than the best engine, and a wrong forecast is found out. A truncated
value is not final until the other methods have had a modest allowance to check it, and that holds
for a method that the user has named too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.base.advice import FURTHEST_FORECAST
from qiskit_nmc.engines.base.protocol import EXACT_QUBITS, TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner import table
from qiskit_nmc.planner.candidates import Candidate, Candidates, engines_for
from qiskit_nmc.planner.checking import Checking
from qiskit_nmc.planner.evidence import COVERED, with_named_evidence
from qiskit_nmc.planner.fit_error import with_fit_error
from qiskit_nmc.planner.parts import restrict, solve_in_parts, with_observables_apart
from qiskit_nmc.planner.ranges import within_range
from qiskit_nmc.planner.rewrites.gradient import Neighbourhood
from qiskit_nmc.program.channels import is_pure
from qiskit_nmc.program.problem import Estimate, Indices, Problem, split_by
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.runtime.control import Control

_EXPLORING_FRACTION = 1 / 8
_FRACTION_IF_EXACT = 1 / 24
"""The forecast of an exact result is a sure one, so there is less to find out."""

_HEAD_START_SECONDS, _NEAR_PRECISIONS = 0.2, 12
"""For so long a leader within so many times the precision is not doubted; a nearer one, longer."""

_PART_SECONDS = 2e-3
"""About what a race of its own adds to the cost of a part."""

_EXACT_SECONDS = 1.0
"""For each sweep point. Below it `auto` is exact at any precision, as Aer's users expect."""

_RIVAL_SHARE = 1 / 2
"""Of an exact result's cost. Other runs go first only while they expect to need no more."""

_LAST_STEPS = 12
"""With less time than this many steps, the check comes first, as a step may overrun."""

_VAGUE = 0.3
"""Of the most that a value can be. A larger error says next to nothing."""

_OVERRUN = 3
"""Times its forecast. While its rivals are unknown, the leader gives up a longer step."""

_EXACT_MARGIN = 1.5
"""Times an exact result's forecast. So much of the budget is kept for it."""


def solve(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """The parts do not depend on whether there is an executor, so neither do the numbers."""
    race = Race(problem, settings, control)
    if (labels := race.parts()).any():
        nested = any(engine.uses_executor for engine in table.rows_for(settings))
        estimate = solve_in_parts(problem, settings, control, _solve_part, labels, nested=nested)
    else:
        estimate = race.finish()
    return within_range(with_fit_error(estimate, problem, settings), problem)


def _solve_part(problem: Problem, settings: Settings, control: Control) -> Estimate:
    return Race(problem, settings, control).finish()


def solve_gradients(
    problem: Problem, settings: Settings, control: Control, nearby: Sequence[Neighbourhood]
) -> list[Estimate]:
    """An estimate for each point of a problem with `jacobians`, given the values around each."""
    points = split_by(problem.points) if len(nearby) > 1 else [np.arange(len(problem.points))]
    race = Race(problem, settings, control)
    if not nearby[0].is_measured and (whole := race.trifling_result()):
        whole = with_fit_error(whole, problem, settings)
        return [replace(whole, values=whole.values[c], stds=whole.stds[c]) for c in points]
    found = []
    for done, (cells, around) in enumerate(zip(points, nearby, strict=True)):
        part, share = restrict(problem, cells), control.seconds_left / (len(points) - done)
        estimate = Race(part, settings, control.within(share), around).finish()
        found.append(with_fit_error(estimate, part, settings))
    return found


class Race:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        control: Control,
        nearby: Neighbourhood | None = None,
        limit: float = math.inf,
    ) -> None:
        self._problem, self._settings, self._control = problem, settings, control
        engines = engines_for(problem, settings, nearby)
        self.candidates = Candidates(problem, settings, control, engines, limit)
        self._prepared = self.candidates.prepared
        self._checking = Checking(self.candidates)

    def parts(self) -> Indices:
        if not (self._prepared or self.candidates.admit()):
            raise self.candidates.failure()
        labels = self._prepared[0].run.parts()
        if labels.any() and self._is_exact_within(_PART_SECONDS * len(np.unique(labels))):
            return 0 * labels
        apart = with_observables_apart(self._problem, labels)
        while apart is not None and all(each.run.per_observable for each in self._prepared):
            if not self.candidates.admit():
                return apart
        return labels

    def _is_exact_within(self, seconds: float) -> bool:
        """Asks the engines that are quick to prepare, up to the first that holds a pure state."""
        while True:
            newest = self._prepared[-1]
            forecast = newest.run.forecast(self.candidates.budget)
            if forecast and not forecast.error and forecast.total <= seconds:
                return True
            if newest.engine.holds_a_pure_state or not self.candidates.admit(0):
                return False

    def trifling_result(self) -> Estimate | None:
        """The result, if an engine is exact in so little time that no rival is worth a look."""
        while self.candidates.admit(TRIFLING_SECONDS):
            newest = self._prepared[-1]
            forecast = newest.run.forecast(self.candidates.budget)
            if forecast and forecast.total < TRIFLING_SECONDS * len(self._problem.program.sweep):
                self.candidates.advance(newest, math.inf)
                return newest.estimate
        return None

    def finish(self) -> Estimate:
        for _ in self.steps():
            pass
        measured = self._checking.measuring.concluded(self.conclusion())
        return with_named_evidence(measured, self._settings)

    def steps(self) -> Iterator[float]:
        """Yields the nominal seconds spent so far, until no step would be of use."""
        candidates = self.candidates
        while True:
            forecasts = self._forecasts()
            # A run that has converged and yet goes on knows why. One that has not may be confirmed.
            is_fixed = self._settings.fixes_effort
            going_on = [e for e in forecasts if is_fixed or not e.estimate or e.estimate.converged]
            best = candidates.best_of([e for e in self._prepared if e not in going_on])
            best = best and self._checking.measuring.applied(best)
            if best and (best.error_kind == "exact" or self._is_rounded_only(best)):
                return
            if best and best.converged:
                if self._settings.may_choose and candidates.admit(_EXACT_SECONDS):
                    continue  # the newcomer may be cheaply exact
                forecasts = {e: f for e, f in forecasts.items() if self._is_cheaply_exact(f)}
            if forecasts:
                self._step(forecasts)
            elif not (best and best.converged) and candidates.admit():
                continue
            elif not (best and self._checking.step(best)):
                return
            yield candidates.spent

    def _is_rounded_only(self, estimate: Estimate) -> bool:
        """Whether its rigorous bound is far below the precision, as after single precision."""
        bound = estimate.error_bound
        is_tight = bound is not None and np.all(bound <= COVERED * estimate.stds)
        return bool(is_tight and estimate.converged and estimate.stds.max() < 1e-3)

    def _step(self, forecasts: dict[Candidate, Forecast]) -> None:
        """Prepare one more engine, or advance an explorer or a check, or else the leader."""
        candidates = self.candidates
        leader, *others = sorted(forecasts, key=lambda each: self._rank(each, forecasts[each]))
        most = math.inf
        if exact := [each for each in forecasts if not forecasts[each].error]:
            surest = min(exact, key=lambda each: forecasts[each].total)
            spare = self._spare_seconds(surest, forecasts[surest])
            leader = leader if forecasts[leader].total <= spare else surest
            others = [e for e in forecasts if e is not leader and forecasts[e].step <= spare]
            most = math.inf if leader is surest else spare
        lead = forecasts[leader]
        if candidates.waiting or (lead.error == math.inf and others):
            most = min(most, max(_OVERRUN * lead.step, candidates.spent, 2 * TRIFLING_SECONDS))
        step = min(lead.step, self.candidates.budget)
        committed = leader.spent + step
        share = committed * (_EXPLORING_FRACTION if lead.error else _FRACTION_IF_EXACT)
        # While the leader must fall short or is far from its goal, an untried run is its equal.
        is_far = lead.total > FURTHEST_FORECAST * max(committed, TRIFLING_SECONDS)
        is_in_doubt = is_far or lead.error > self._settings.precision
        untried = (
            committed if is_in_doubt and not self._has_head_start(leader, committed) else share
        )
        if committed > TRIFLING_SECONDS and candidates.admit(untried):
            return
        if self._is_cheaply_exact(lead) and not self._problem.program.derived(is_pure):
            # Only an exact result could take its place, and trajectories give none.
            others = [each for each in others if not each.engine.holds_a_pure_state]
        for other in sorted(others, key=lambda each: each.spent + forecasts[each].step):
            # A state's error can vanish all at once as its bond rises, whatever the trend.
            is_open = forecasts[other].error == math.inf or (
                is_far and other.engine.holds_a_pure_state
            )
            allowance = (untried if is_open else share) - other.spent
            if forecasts[other].step <= allowance:
                candidates.advance(other, allowance)
                return
        if not (0 < lead.error < math.inf and self._check_first(leader, step)):
            candidates.advance(leader, most)

    def _has_head_start(self, leader: Candidate, committed: float) -> bool:
        """A run's first forecasts are rough. If it is soon near its goal, it will likely get there
        before another has even been set up."""
        near = _NEAR_PRECISIONS * self._settings.precision
        error = float(leader.estimate.stds.max()) if leader.estimate else math.inf
        return error < near and committed * error <= _HEAD_START_SECONDS * near

    def _check_first(self, leader: Candidate, step: float) -> bool:
        """A check comes before the leader's step if no time may be left after that, or if only
        caution keeps its bar above the precision. Returns whether anything was done."""
        if not (found := leader.estimate):
            return False
        is_last = _LAST_STEPS * step > self.candidates.budget
        is_near = found.stds.max() <= found.caution * self._settings.precision
        is_near = is_near and not (found.converged or self._settings.fixes_effort)
        is_checked = bool(is_last or is_near) and self._checking.step(found, step)
        return is_checked or self._checking.measuring.step(found, step, is_last)

    def _spare_seconds(self, exact: Candidate, forecast: Forecast) -> float:
        """What the other runs may still spend before this one, which will be exact."""
        total, spent = forecast.total, self.candidates.spent - exact.spent
        left = min(_RIVAL_SHARE * total - spent, self.candidates.budget - _EXACT_MARGIN * total)
        return max(left, _FRACTION_IF_EXACT * total - spent)

    def _rank(self, candidate: Candidate, forecast: Forecast) -> tuple[bool, bool, float, float]:
        """A run comes after the untried if it expects to learn next to nothing, or to end worse
        than another already is."""
        total = candidate.spent + forecast.total if forecast.error < math.inf else math.inf
        error = max(forecast.error, self._settings.precision)
        reached = [
            e.estimate.stds.max() for e in self._prepared if e.estimate and e is not candidate
        ]
        best = min([*reached, self._vague_error])
        is_behind = max(best, self._settings.precision) < error < math.inf
        return not self._is_cheaply_exact(forecast), is_behind, error, total

    @cached_property
    def _vague_error(self) -> float:
        return _VAGUE * float(self._problem.scales.max())

    def _forecasts(self) -> dict[Candidate, Forecast]:
        """Of the runs that go on. None takes all the time left for more error than we have."""
        budget, precision, forecasts = self.candidates.budget, self._settings.precision, {}
        for candidate in self._prepared:
            goes_on = candidate.competes and not candidate.has_failed
            if goes_on and (forecast := candidate.run.forecast(budget)):
                others = [each for each in self._prepared if each is not candidate]
                best = self.candidates.best_of(others) if forecast.step >= budget else None
                if math.isclose(forecast.error, precision):  # rounding must not decide the lead
                    forecast = forecast._replace(error=precision)
                caution = candidate.estimate.caution if candidate.estimate else 1.0
                if best is None or forecast.error < caution * best.stds.max():
                    forecasts[candidate] = forecast
        return forecasts

    def _is_cheaply_exact(self, forecast: Forecast) -> bool:
        if forecast.error:
            return False
        if self._problem.program.num_qubits <= EXACT_QUBITS:
            return forecast.total < self.candidates.budget
        points = len(np.unique(self._problem.points))
        allowed = min(_EXACT_SECONDS * points, self._control.seconds_left / 5)
        return self._settings.may_choose and forecast.total < allowed

    def conclusion(self) -> Estimate:
        """The result if the race ends now."""
        best, spent = self.candidates.best(), self.candidates.spent
        if self._settings.must_be_exact and not best.converged and not self._problem.jacobians:
            raise ValueError(
                f"precision 0 cannot be met. {best.advice} A precision of "
                f"{rounded_up(best.stds.max())} can be met, and a finer one with more time."
            )
        if best.error_kind == "exact":
            return replace(best, seconds=spent)
        details: dict = best.details | {"history": self.candidates.history.rows(best)}
        if details.get("predicted_seconds", 0) > FURTHEST_FORECAST * spent:
            details["predicted_seconds"] = math.inf
        return replace(best, details=details, seconds=spent)
