"""The runs of one race: which engines have been prepared, and what each has spent and found."""

import math
from dataclasses import dataclass

from qiskit_nmc.engines.base.protocol import Engine, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner import table
from qiskit_nmc.planner.checks.cross_check import CrossCheck
from qiskit_nmc.planner.history import History
from qiskit_nmc.planner.rewrites.ancilla import with_ancilla
from qiskit_nmc.planner.rewrites.in_parts import in_parts
from qiskit_nmc.planner.rewrites.settling import with_settling
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control


def engines_for(problem: Problem, settings: Settings) -> list[Engine]:
    """The rows of the table that the settings allow, each adapted to the problem."""
    method = table.selected_method(settings)
    engines = [engine for engine in table.ENGINES if method in ("auto", engine.method)]
    engines = [each if each.takes_several_parts else in_parts(each) for each in engines]
    if problem.program.is_endless:
        engines = with_settling(engines)
    if not problem.echo:
        return engines
    if settings.fixes_effort and (direct := [engine for engine in engines if engine.takes_echoes]):
        return direct
    return [engine if engine.takes_echoes else with_ancilla(engine) for engine in engines]


@dataclass(eq=False)
class Entrant:
    method: str
    run: Run
    competes: bool  # or else it only checks the method that the user has named
    spent: float = 0.0  # nominal seconds
    estimate: Estimate | None = None
    has_failed: bool = False


class Roster:
    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._settings, self._control = problem, settings, control
        self.entrants: list[Entrant] = []
        self.waiting = engines_for(problem, settings)
        self._checkers: list[Engine] | None = None
        self.failure: Exception = Unsupported(f"method={settings.method!r} has no engine")
        self.check, self.history = CrossCheck(settings), History()

    @property
    def spent(self) -> float:
        return sum(each.spent for each in self.entrants)

    def admit(self, seconds: float = math.inf, *, checkers: bool = False) -> bool:
        """Prepare the next engine that takes the problem, of those that need at most so long for
        that. With `checkers`, it is one of another method than a named one. Returns whether there
        was one."""
        settings, waiting = self._settings, self.waiting
        if checkers := checkers and not settings.may_choose:
            settings, named = settings.for_a_check(), table.selected_method(settings)
            if self._checkers is None:
                everyone = engines_for(self._problem, settings)
                self._checkers = [engine for engine in everyone if engine.method != named]
            waiting = self._checkers
        for engine in [each for each in waiting if each.prepare_seconds <= seconds]:
            waiting.remove(engine)
            try:
                run = engine.prepare(self._problem, settings, self._control)
            except (Unsupported, OverBudget) as error:
                self.failure = self.failure if checkers else error
            else:
                self.entrants.append(Entrant(engine.method, run, not checkers))
                return True
        return False

    def advance(self, entrant: Entrant, stake: float) -> None:
        try:
            entrant.spent += entrant.run.advance(self._control, stake)
        except (Unsupported, OverBudget) as error:
            entrant.has_failed = True
            self.failure = error if entrant.competes else self.failure
        entrant.estimate = entrant.run.estimate()
        self.history.add(entrant.estimate, entrant.spent)

    def best_of(self, entrants: list[Entrant]) -> Estimate | None:
        """Of those that compete, once each has been held against all that is known."""
        chosen = [each.estimate for each in entrants if each.estimate and each.competes]
        if not chosen:
            return None
        rest = [e.estimate for e in self.entrants if e.estimate and e.estimate not in chosen]
        return self.check.best_of(chosen, rest)

    def best(self) -> Estimate:
        """A run that never took a step may still have an estimate."""
        if best := self.best_of(self.entrants):
            return best
        estimates = [each.run.estimate() for each in self.entrants if each.competes]
        if best := self.check.best_of([estimate for estimate in estimates if estimate]):
            return best
        raise self.failure
