"""The runs of one race: which engines have been prepared, and what each has spent and found."""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

from qiskit_nmc.engines.base.protocol import Engine, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, OverTime, Unsupported
from qiskit_nmc.planner import table
from qiskit_nmc.planner.checks.backward_pass import CheckedBackwardPass
from qiskit_nmc.planner.checks.cross_check import best_estimate
from qiskit_nmc.planner.history import History
from qiskit_nmc.planner.rewrites.ancilla import with_ancilla
from qiskit_nmc.planner.rewrites.gradient import GradientByValues, Neighbourhood
from qiskit_nmc.planner.rewrites.in_parts import in_parts
from qiskit_nmc.planner.rewrites.plain import PlainProblem
from qiskit_nmc.planner.rewrites.settling import with_settling
from qiskit_nmc.program.channels import is_pure
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

_UNRAVELLING_SECONDS = 0.015
"""To split a device's noise into faults. It puts trajectories after the other methods."""


def engines_for(
    problem: Problem, settings: Settings, nearby: Neighbourhood | None = None
) -> list[Engine]:
    """The rows of the table that the settings allow, each rewritten so as to take the problem.

    `nearby` has the values around a gradient's point. With none, only exact passes take a gradient.
    """
    engines = [e for e in table.rows_for(settings) if bool(e.gradients) == bool(problem.jacobians)]
    if problem.jacobians:
        engines = _for_a_gradient(engines, problem, settings, nearby)
    else:
        engines = [each if each.takes_several_parts else in_parts(each) for each in engines]
        if problem.program.is_endless:
            engines = with_settling(engines)
    if problem.echo:
        direct = [each for each in engines if each.takes_echoes and settings.fixes_effort]
        engines = direct or [each if each.takes_echoes else with_ancilla(each) for each in engines]
    if not problem.jacobians and not problem.program.derived(is_pure):
        engines = [
            each._replace(prepare_seconds=_UNRAVELLING_SECONDS) if each.holds_a_pure_state else each
            for each in engines
        ]
    return sorted(map(PlainProblem(problem).serve, engines), key=attrgetter("prepare_seconds"))


def _for_a_gradient(
    engines: list[Engine], problem: Problem, settings: Settings, nearby: Neighbourhood | None
) -> list[Engine]:
    exact = [each for each in engines if each.gradients == "exact"]
    if nearby is None:
        return exact
    by_values = GradientByValues(problem, settings, nearby)
    rewrite = Engine("values", lambda *_: by_values, holds_a_pure_state=True, takes_unitaries=True)
    checked = [
        each._replace(prepare=partial(CheckedBackwardPass, each.prepare, by_values))
        for each in engines
        if each.gradients == "truncated"
    ]
    return [rewrite] if nearby.is_measured else [*exact, *checked, rewrite]


@dataclass(eq=False)
class Candidate:
    engine: Engine
    run: Run
    competes: bool  # or else it only checks the method that the user has named
    spent: float = 0.0  # nominal seconds
    estimate: Estimate | None = None
    has_failed: bool = False

    @property
    def method(self) -> str:
        return self.engine.method


class Candidates:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        control: Control,
        engines: list[Engine],
        limit: float,
    ) -> None:
        """`limit` is a budget in nominal seconds, beside that of the clock."""
        self.limit = limit
        self.problem, self.settings, self.control = problem, settings, control
        self.prepared: list[Candidate] = []
        self.waiting = engines
        self._checkers: list[Engine] | None = None
        self._failures: list[tuple[bool, str, Exception]] = []  # with whether its run had begun
        self.history = History()
        self.other_seconds = 0.0  # nominal, of the checks that are no run's

    @property
    def spent(self) -> float:
        return self.other_seconds + sum(each.spent for each in self.prepared)

    @property
    def budget(self) -> float:
        """The nominal seconds that are left."""
        clock = self.control.seconds_left * self.settings.threads
        return clock if self.limit == math.inf else min(clock, max(self.limit - self.spent, 0))

    def admit(self, seconds: float = math.inf, *, checkers: bool = False) -> bool:
        """Prepare the next engine that takes the problem, of those that need at most so long for
        that. With `checkers`, it is one of another method than a named one. Returns whether there
        was one."""
        settings, waiting = self.settings, self.waiting
        if checkers := checkers and not settings.may_choose:
            settings, named = settings.for_a_check(), table.selected_method(settings)
            if self._checkers is None:
                everyone = engines_for(self.problem, settings)
                self._checkers = [engine for engine in everyone if engine.method != named]
            waiting = self._checkers
        for engine in [each for each in waiting if each.prepare_seconds <= seconds]:
            waiting.remove(engine)
            try:
                run = engine.prepare(self.problem, settings, self.control)
            except (Unsupported, OverBudget) as error:
                self._failures += [(False, engine.method, error)] * (not checkers)
            else:
                self.prepared.append(Candidate(engine, run, not checkers))
                return True
        return False

    def advance(self, candidate: Candidate, allowance: float) -> None:
        try:
            candidate.spent += candidate.run.advance(self.control, allowance)
        except (Unsupported, OverBudget) as error:
            candidate.has_failed = True
            self._failures += [(True, candidate.method, error)] * candidate.competes
        found = candidate.run.estimate()
        candidate.estimate = found and replace(
            found, is_measured=candidate.engine.holds_a_pure_state
        )
        self.history.add(candidate.estimate, candidate.spent)

    def source_of(self, estimate: Estimate) -> Candidate | None:
        """The run whose values these are, whatever the checks have made of their errors."""
        found = (e for e in self.prepared if e.estimate and e.estimate.values is estimate.values)
        return next(found, None)

    def best_of(self, candidates: list[Candidate]) -> Estimate | None:
        """Of those that compete, once each has been held against all that is known."""
        chosen = [each.estimate for each in candidates if each.estimate and each.competes]
        rest = [e.estimate for e in self.prepared if e.estimate and e.estimate not in chosen]
        return best_estimate(chosen, rest, self.settings)

    def best(self) -> Estimate:
        """A run that never took a step may still have an estimate, from a checkpoint."""
        if best := self.best_of(self.prepared):
            return best
        estimates = [each.run.estimate() for each in self.prepared if each.competes]
        if best := best_estimate(list(filter(None, estimates)), [], self.settings):
            return best
        raise self.failure()

    def failure(self) -> Exception:
        """Why there is no estimate. A run that had begun tells more than one that was refused."""
        begun = [error for has_begun, _, error in self._failures if has_begun]
        if begun and (self.control.seconds_left or not self.settings.may_choose):
            return begun[-1]
        if any(each.competes for each in self.prepared):
            return OverTime("No method had a first estimate within max_seconds: raise it.")
        causes = {method: error for _, method, error in self._failures}
        if len(causes) == 1:
            return causes.popitem()[1]
        methods = {str(error).rstrip("."): method for method, error in causes.items()}
        reasons = " ".join(f"For {method}: {cause}." for cause, method in methods.items())
        return Unsupported(f"No method takes this problem. {reasons}")
