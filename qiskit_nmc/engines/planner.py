"""Runs the engines of the table side by side, one step at a time, until one meets the precision.

The leader is the run that expects to get there first, or else to end with the least error. The
others explore: each may spend a fraction of what the leader has spent or is about to spend. So
`auto` costs little more than the best engine, and a wrong forecast is found out.
"""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_nmc.engines import table
from qiskit_nmc.engines.ancilla import with_ancilla
from qiskit_nmc.engines.cross_check import CrossCheck
from qiskit_nmc.engines.fit_error import with_fit_error
from qiskit_nmc.engines.parts import solve_in_parts, with_observables_apart
from qiskit_nmc.engines.protocol import EXACT_QUBITS, TRIFLING_SECONDS, Engine, Forecast, Run
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.engines.settling import with_settling
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_EXPLORING_FRACTION = 1 / 8
_FRACTION_IF_EXACT = 1 / 24
"""The forecast of an exact result is a sure one, so there is less to find out."""

_EXACT_SECONDS = 1.0
"""For each sweep point. Below it `auto` is exact at any precision, as Aer's users expect."""


def solve(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """The parts do not depend on whether there is an executor, so neither do the numbers."""
    race = _Race(problem, settings, control)
    if (labels := race.parts()).any():
        nested = any(engine.uses_executor for engine in _engines(problem, settings))
        estimate = solve_in_parts(problem, settings, control, _solve_part, labels, nested=nested)
    else:
        estimate = race.finish()
    return with_fit_error(estimate, problem, settings)


def _solve_part(problem: Problem, settings: Settings, control: Control) -> Estimate:
    return _Race(problem, settings, control).finish()


def _engines(problem: Problem, settings: Settings) -> list[Engine]:
    method = table.selected_method(settings)
    engines = [engine for engine in table.ENGINES if method in ("auto", engine.method)]
    if problem.program.is_endless:
        engines = with_settling(engines)
    if not problem.echo:
        return engines
    if settings.fixes_effort and (direct := [engine for engine in engines if engine.takes_echoes]):
        return direct
    return [engine if engine.takes_echoes else with_ancilla(engine) for engine in engines]


@dataclass(eq=False)
class _Entrant:
    run: Run
    spent: float = 0.0  # nominal seconds
    estimate: Estimate | None = None
    has_failed: bool = False


class _Race:
    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._settings, self._control = problem, settings, control
        self._waiting = _engines(problem, settings)
        self._entrants: list[_Entrant] = []
        self._failure: Exception = Unsupported(f"method={settings.method!r} has no engine")
        self._check = CrossCheck(problem, settings, control)

    def parts(self) -> Indices:
        if not (self._entrants or self._admit()):
            raise self._failure
        labels = self._entrants[0].run.parts()
        apart = with_observables_apart(self._problem, labels)
        while apart is not None and self._entrants[-1].run.per_observable:
            if not self._admit():
                return apart
        return labels

    def finish(self) -> Estimate:
        while True:
            forecasts = self._forecasts()
            ended = [e.estimate for e in self._entrants if e.estimate and e not in forecasts]
            best = self._check.best_of(ended)
            if best and best.error_kind == "exact":
                return best
            if best and best.converged:
                if self._settings.may_choose and self._admit():  # it may be cheaply exact
                    continue
                forecasts = {e: f for e, f in forecasts.items() if self._is_cheaply_exact(f)}
            if not forecasts:
                if not (best and best.converged) and self._admit():
                    continue
                return self._conclusion()
            self._step(forecasts)

    def _step(self, forecasts: dict[_Entrant, Forecast]) -> None:
        """Prepare one more engine, or advance an explorer, or else advance the leader."""
        leader, *others = sorted(forecasts, key=lambda each: self._rank(each, forecasts[each]))
        lead = forecasts[leader]
        committed = leader.spent + min(lead.step, self._budget)
        allowance = committed * (_EXPLORING_FRACTION if lead.error else _FRACTION_IF_EXACT)
        # While the leader is bound to fall short, a run that is still untried is its equal.
        untried = committed if lead.error > self._settings.precision else allowance
        if committed > TRIFLING_SECONDS:
            if self._admit(untried):
                return
            if lead.error:
                self._check.prepare()  # before long steps take all the time
        for other in others:
            stake = (untried if forecasts[other].error == math.inf else allowance) - other.spent
            if forecasts[other].step <= stake:
                self._advance(other, stake)
                return
        self._advance(leader, 2 * TRIFLING_SECONDS if self._waiting else math.inf)

    def _rank(self, entrant: _Entrant, forecast: Forecast) -> tuple[bool, float, float]:
        total = entrant.spent + forecast.total if forecast.error < math.inf else math.inf
        error = max(forecast.error, self._settings.precision)
        return not self._is_cheaply_exact(forecast), error, total

    def _admit(self, seconds: float = math.inf) -> bool:
        """Prepare the next engine that takes the problem, of those that need at most so long for
        that. Returns whether there was one."""
        for engine in [each for each in self._waiting if each.prepare_seconds <= seconds]:
            self._waiting.remove(engine)
            try:
                run = engine.prepare(self._problem, self._settings, self._control)
            except (Unsupported, OverBudget) as error:
                self._failure = error
            else:
                self._entrants.append(_Entrant(run))
                return True
        return False

    @property
    def _budget(self) -> float:
        return self._control.seconds_left * self._settings.threads

    def _forecasts(self) -> dict[_Entrant, Forecast]:
        """Of the runs that go on. None takes all the time left for more error than we have."""
        budget, forecasts = self._budget, {}
        for entrant in self._entrants:
            if not entrant.has_failed and (forecast := entrant.run.forecast(budget)):
                others = [e.estimate for e in self._entrants if e.estimate and e is not entrant]
                best = self._check.best_of(others) if forecast.step >= budget else None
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

    def _advance(self, entrant: _Entrant, stake: float) -> None:
        try:
            entrant.spent += entrant.run.advance(self._control, stake)
        except (Unsupported, OverBudget) as error:
            entrant.has_failed, self._failure = True, error
        entrant.estimate = entrant.run.estimate()

    def _conclusion(self) -> Estimate:
        estimates = [each.estimate or each.run.estimate() for each in self._entrants]
        best = self._check.best_of([estimate for estimate in estimates if estimate])
        if best is None:
            raise self._failure
        if self._settings.must_be_exact and not best.converged:
            raise ValueError(
                f"precision 0 cannot be met. {best.advice} A precision of "
                f"{1.05 * best.stds.max():.2g} can be met, and a finer one with more time."
            )
        return best
