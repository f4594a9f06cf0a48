"""Runs the engines of the table side by side, one step at a time, until one meets the precision.

The leader is the run that expects to get there first, or else to end with the least error. The
others explore: each may spend a fraction of what the leader has spent or is about to spend. So
`auto` costs little more than the best engine, and a wrong forecast is found out. A truncated
value is not final until the other methods have had a modest allowance to check it, and that holds
for a method that the user has named too.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import EXACT_QUBITS, TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner.checks.cross_check import COVERED, is_confirmed
from qiskit_nmc.planner.fit_error import with_fit_error
from qiskit_nmc.planner.parts import solve_in_parts, with_observables_apart
from qiskit_nmc.planner.roster import Entrant, Roster, engines_for
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.runtime.control import Control

_EXPLORING_FRACTION = 1 / 8
_FRACTION_IF_EXACT = 1 / 24
"""The forecast of an exact result is a sure one, so there is less to find out."""

_CHECKING_FRACTION = 1 / 5
"""Of a truncating method's work, for all the other methods together."""

_FURTHEST_FORECAST = 100
"""Times the work done. An extrapolation beyond it says nothing."""

_EXACT_SECONDS = 1.0
"""For each sweep point. Below it `auto` is exact at any precision, as Aer's users expect."""


def solve(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """The parts do not depend on whether there is an executor, so neither do the numbers."""
    race = Race(problem, settings, control)
    if (labels := race.parts()).any():
        nested = any(engine.uses_executor for engine in engines_for(problem, settings))
        estimate = solve_in_parts(problem, settings, control, _solve_part, labels, nested=nested)
    else:
        estimate = race.finish()
    return with_fit_error(estimate, problem, settings)


def _solve_part(problem: Problem, settings: Settings, control: Control) -> Estimate:
    return Race(problem, settings, control).finish()


class Race:
    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._settings, self._control = problem, settings, control
        self.roster = Roster(problem, settings, control)
        self._entrants = self.roster.entrants

    def parts(self) -> Indices:
        if not (self._entrants or self.roster.admit()):
            raise self.roster.failure
        labels = self._entrants[0].run.parts()
        apart = with_observables_apart(self._problem, labels)
        while apart is not None and self._entrants[-1].run.per_observable:
            if not self.roster.admit():
                return apart
        return labels

    def finish(self) -> Estimate:
        for _ in self.steps():
            pass
        return self.conclusion()

    def steps(self) -> Iterator[float]:
        """Yields the nominal seconds spent so far, until no step would be of use."""
        while True:
            forecasts = self._forecasts()
            best = self.roster.best_of([e for e in self._entrants if e not in forecasts])
            if best and best.error_kind == "exact":
                return
            if best and best.converged:
                if self._settings.may_choose and self.roster.admit():  # it may be cheaply exact
                    continue
                forecasts = {e: f for e, f in forecasts.items() if self._is_cheaply_exact(f)}
            if forecasts:
                self._step(forecasts)
            elif not (best and best.converged) and self.roster.admit():
                continue
            elif not (best and self._check_step(best)):
                return
            yield self.roster.spent

    def _step(self, forecasts: dict[Entrant, Forecast]) -> None:
        """Prepare one more engine, or advance an explorer or a check, or else the leader."""
        leader, *others = sorted(forecasts, key=lambda each: self._rank(each, forecasts[each]))
        lead = forecasts[leader]
        step = min(lead.step, self._budget)
        committed = leader.spent + step
        allowance = committed * (_EXPLORING_FRACTION if lead.error else _FRACTION_IF_EXACT)
        # While the leader must fall short or is far from its goal, an untried run is its equal.
        is_far = lead.total > _FURTHEST_FORECAST * max(committed, TRIFLING_SECONDS)
        untried = committed if is_far or lead.error > self._settings.precision else allowance
        if committed > TRIFLING_SECONDS and self.roster.admit(untried):
            return
        for other in others:
            stake = (untried if forecasts[other].error == math.inf else allowance) - other.spent
            if forecasts[other].step <= stake:
                self.roster.advance(other, stake)
                return
        may_be_last = lead.error and 4 * step > self._budget
        if not (may_be_last and leader.estimate and self._check_step(leader.estimate, step)):
            self.roster.advance(leader, 2 * TRIFLING_SECONDS if self.roster.waiting else math.inf)

    def _check_step(self, estimate: Estimate, planned: float = 0.0) -> bool:
        """Advance another method, if the estimate wants a check and the cost is modest. `planned`
        is the work that its own method is about to do. Returns whether anything was done."""
        others = [each for each in self._entrants if each.method != estimate.method]
        if self._settings.must_be_exact or is_confirmed(estimate, [e.estimate for e in others]):
            return False
        spent = sum(each.spent for each in others)
        own = self.roster.spent - spent + planned
        extra = costs.CHECKED_OPERATION_SECONDS * len(self._problem.program.operations)
        allowed = _CHECKING_FRACTION * own + TRIFLING_SECONDS
        left = min(allowed - spent, self._budget / 2)
        if self.roster.admit(left, checkers=True):
            return True
        # A very long circuit can amplify a tiny loss, as a Grover search does. A method that would
        # settle the matter in one step may take a few times as long as reading the circuit did.
        most, affordable = min(max(left, 0) + extra, self._budget / 2), {}
        for other in others:
            if not other.has_failed and (forecast := other.run.forecast(most)):
                settles = forecast.total <= forecast.step and forecast.error < math.inf
                is_too_rough = COVERED * estimate.stds.max() < forecast.error < math.inf
                if forecast.step <= (most if settles else left) and not is_too_rough:
                    affordable[other] = not settles, forecast.step
        if affordable:
            self.roster.advance(min(affordable, key=affordable.__getitem__), max(left, 0))
        return bool(affordable)

    def _rank(self, entrant: Entrant, forecast: Forecast) -> tuple[bool, float, float]:
        total = entrant.spent + forecast.total if forecast.error < math.inf else math.inf
        error = max(forecast.error, self._settings.precision)
        return not self._is_cheaply_exact(forecast), error, total

    @property
    def _budget(self) -> float:
        return self._control.seconds_left * self._settings.threads

    def _forecasts(self) -> dict[Entrant, Forecast]:
        """Of the runs that go on. None takes all the time left for more error than we have."""
        budget, forecasts = self._budget, {}
        for entrant in self._entrants:
            goes_on = entrant.competes and not entrant.has_failed
            if goes_on and (forecast := entrant.run.forecast(budget)):
                others = [each for each in self._entrants if each is not entrant]
                best = self.roster.best_of(others) if forecast.step >= budget else None
                if best is None or forecast.error < best.stds.max():
                    forecasts[entrant] = forecast
        return forecasts

    def _is_cheaply_exact(self, forecast: Forecast) -> bool:
        if forecast.error:
            return False
        if self._problem.program.num_qubits <= EXACT_QUBITS:
            return forecast.total < self._budget
        points = len(np.unique(self._problem.points))
        allowed = min(_EXACT_SECONDS * points, self._control.seconds_left / 5)
        return self._settings.may_choose and forecast.total < allowed

    def conclusion(self) -> Estimate:
        """The result if the race ends now."""
        best = self.roster.best()
        if self._settings.must_be_exact and not best.converged:
            raise ValueError(
                f"precision 0 cannot be met. {best.advice} A precision of "
                f"{rounded_up(best.stds.max())} can be met, and a finer one with more time."
            )
        if best.error_kind == "exact":
            return best
        details: dict = best.details | {"history": self.roster.history.rows(best)}
        if details.get("predicted_seconds", 0) > _FURTHEST_FORECAST * self.roster.spent:
            details["predicted_seconds"] = math.inf
        return replace(best, details=details)
