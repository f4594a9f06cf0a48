"""The work on one time series, by up to three routes.

The passes begin on the graph of the gates. If its loops limit the precision, they begin again on a
tree. If many operators are read from a state that is too poor for that, they begin again with every
operator going backward.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.error_model import CAUTION
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS, Forecast, Prepare
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.tensor.bonds import BondSchedule, Goal, PlannedPass
from qiskit_nmc.engines.tensor.error_bar import lost_share
from qiskit_nmc.engines.tensor.layout import MAX_DEGREE, MAX_WIDTH
from qiskit_nmc.engines.tensor.passes import Passes, Route
from qiskit_nmc.engines.tensor.patch_tests import Patches
from qiskit_nmc.engines.tensor.saved_passes import SavedPasses
from qiskit_nmc.engines.tensor.schedule import Compiler
from qiskit_nmc.engines.tensor.targets import FEW_OPERATORS, ScaledObservables
from qiskit_nmc.engines.tensor.work import Effort, Work
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Indices, Problem
from qiskit_nmc.program.series import TimeSeries

FEW_SITES = 12
"""On so few, a tree is soon exact, and a graph with loops never is."""
_ROUNDING = 1e-12
_TESTED_LOSS, _LARGE_LOSS = 0.02, 0.5
"""The least for a test on patches, and for spending much on larger ones."""
_PATCH_SHARE = 1 / 8
"""Of the passes' cost, for a test that the run could do without."""
_TREE_COST = 4.0
"""A tree's first pass, in units of the graph's."""
_OPERATOR_COST = 0.3
"""What each operator that goes backward adds to a first pass, in units of the state's."""
_LEAST_ROOM = 8.0
"""Many operators go backward only if the budget holds so many of their first passes."""
_TRIAL_SHARE = 1 / 4


class Routes:
    """Its arrays are by [time point, observable], for the observables `columns`."""

    def __init__(
        self,
        problem: Problem,
        series: TimeSeries,
        columns: Indices,
        settings: Settings,
        checkpoint: Checkpoint,
        exact: Prepare,
    ) -> None:
        self._problem, self._series, self._settings = problem, series, settings
        self._exact = exact
        self._observed = observed = ScaledObservables(problem.observables, columns)
        self._units, self._centres, self._ranges = (
            observed.scales,
            observed.constants,
            observed.sums,
        )
        sizes = observed.lengths
        if problem.echo:
            # |Tr(O C†(O))| ≤ ‖O‖₁ ‖C†(O)‖, and the constant alone is carried back unchanged.
            sizes = np.hypot(observed.lengths, observed.constants / observed.scales)
            self._units, self._centres = observed.scales**2, observed.constants**2
            self._ranges, sizes = sizes * observed.sums, sizes * observed.lengths
        self._saved = SavedPasses(checkpoint, series.times, self._units, self._centres)
        self._tolerances = settings.precision / self._units
        if settings.precision or settings.max_bond is None:
            self._relative = float((self._tolerances / np.maximum(sizes, 1e-300)).min(initial=1))
        else:
            self._relative = 1e-6
        self._schedules: list[BondSchedule] = []
        self._first_seconds = 0.0  # nominal, of the latest route's first pass
        self._passes: Passes | None = None
        self.lossless: PlannedPass | None = None  # the first pass, if it is sure to be exact
        self.failure = ""

    @property
    def is_set_up(self) -> bool:
        return self._passes is not None

    @property
    def has_started(self) -> bool:
        return bool(self._schedules and self._schedules[0].history)

    @property
    def has_converged(self) -> bool:
        schedules = self._schedules
        if self._settings.max_bond:
            return any(schedule.has_converged for schedule in schedules) and not self._next(
                math.inf
            )
        return any(schedule.has_converged for schedule in schedules) and self._excess() <= 1

    @property
    def is_exact(self) -> bool:
        return any(schedule.history and schedule.is_exact for schedule in self._schedules)

    @property
    def leader(self) -> BondSchedule:
        """The schedule with the least error."""
        started = [(schedule, schedule.errors) for schedule in self._schedules if schedule.errors]
        return min(started, key=lambda entry: entry[0].excess(entry[1].total))[0]

    @property
    def is_tested(self) -> bool:
        """Whether exactly solved patches speak for the values."""
        errors = self.leader.errors
        return bool(errors and errors.is_tested)

    @property
    def caution(self) -> float:
        """The factor that every bar holds beyond its fit. One cut to the range holds none."""
        values, stds = self._scaled_result()
        is_cut = np.any((stds >= self._widest(values)) & (stds > 0))
        return 1.0 if self.is_tested or is_cut else CAUTION

    def forecast(self, budget: float) -> Forecast | None:
        if (chosen := self._next(budget)) is None:
            return None
        schedule, step = chosen
        if not schedule.history:
            return Forecast(step.seconds)
        total, excess = schedule.outlook(step, budget)
        if excess == math.inf:
            return Forecast(step.seconds, total, math.inf)
        return Forecast(step.seconds, total, min(excess, self._excess()) * self._settings.precision)

    def advance(self, budget: float, work: Work) -> None:
        """Make the next pass that fits the budget."""
        if not self.is_set_up:
            self.set_up(work)
        if self.has_started:
            if (chosen := self._next(budget)) is None:
                return
            schedule, step = chosen
        else:
            schedule, step = self._schedules[0], self.lossless or self._schedules[0].first_pass()
        assert self._passes is not None
        work.cost, work.peak = Effort(costs.TENSOR_PASS_SECONDS), 1
        try:
            accuracy = schedule.accuracy(step, self._relative)
            outcome = self._passes.run(schedule.route, accuracy, step.level, work)
        except (OverMemory, FloatingPointError, np.linalg.LinAlgError) as error:
            schedule.ceiling, self.failure = step.bond, str(error)
            if self.has_started or step is self.lossless:
                self.lossless = None
                return
            if isinstance(error, OverMemory):
                raise
            raise Unsupported(f"the tensor network broke down: {error}") from None
        schedule.add(replace(outcome, cost=list(work.cost), peak_bytes=work.peak))
        self._saved.save(schedule)
        self._after_a_pass(schedule, budget - sum(work.cost), work)

    def resume(self, budget: float, work: Work) -> float:
        """Take up the checkpoint's passes, whatever the budget. Returns their nominal seconds."""
        first = self._schedules[0]
        if not self._saved.restore(first):
            return 0.0
        for layout in dict.fromkeys(filter(None, [first.layout, self._compiler.tree])):
            for route in (Route(layout), Route(layout, math.inf)):
                if route != first.route and self._saved.restore(
                    s := BondSchedule(route, self._goal)
                ):
                    self._schedules.append(s)
        self._after_a_pass(self._schedules[-1], budget, work)
        return sum(schedule.seconds for schedule in self._schedules)

    def _after_a_pass(self, schedule: BondSchedule, budget: float, work: Work) -> None:
        self._test_on_patches(schedule, budget, work)
        self._open_a_route(schedule, budget)

    @cached_property
    def patches(self) -> Patches | None:
        """None where a patch would mislead: it can break an echo."""
        program, goal = self._problem.program, self._goal
        if program.evolutions or goal.is_exactness or self._compiler.undoes_itself:
            return None
        bound = program.bound(self._series.row)
        is_pure = self._schedules[0].best.is_pure
        return Patches(
            bound, self._observed.strings, self._problem.echo, is_pure, self._settings, self._exact
        )

    def _test_on_patches(self, schedule: BondSchedule, budget: float, work: Work) -> None:
        """On ever larger patches, while the loss may set the error and a test is cheap enough."""
        lost, meets = lost_share(schedule.best, self._ranges).max(), schedule.best.meeting < 1
        while lost >= _TESTED_LOSS:
            allowed, before = self._for_a_test(schedule, lost, budget), work.seconds
            if min(allowed, budget) < TRIFLING_SECONDS or not self.patches:
                return
            if self.patches.seconds(schedule.patch_tests, meets, work.control) > min(
                allowed, budget
            ):
                return
            with suppress(OverMemory, Unsupported, FloatingPointError, np.linalg.LinAlgError):
                schedule.learn(self.patches.test(schedule.patch_tests, meets, work))
            schedule.patch_tests += 1
            self._saved.save(schedule)
            budget -= work.seconds - before

    def _for_a_test(self, schedule: BondSchedule, lost: float, budget: float) -> float:
        """Its nominal seconds. The first test may cost as much as the passes. So may a later one
        after a large loss, where the size of the patch limits the bar."""
        is_needed = not schedule.patch_tests or lost >= _LARGE_LOSS
        if schedule.patch_tests and schedule is not self.leader:
            return 0.0
        if self._settings.max_bond:
            return _PATCH_SHARE * schedule.seconds if is_needed else 0.0
        if schedule.has_converged:
            return 0.0
        if not is_needed:
            return _PATCH_SHARE * schedule.seconds
        step = schedule.next_pass(budget)
        return schedule.seconds + (step.seconds if step else budget)

    def _open_a_route(self, schedule: BondSchedule, budget: float) -> None:
        route, seconds = schedule.route, schedule.history[0].seconds
        if schedule.is_held_back_by_loops and self._compiler.tree:
            route, seconds = Route(self._compiler.tree), _TREE_COST * seconds
        elif self._may_meet and schedule.is_held_back_by_the_state(budget):
            count = len(self._observed.fewest(route.layout, self._compiler.sites).operators)
            seconds *= 1 + _OPERATOR_COST * count
            if count > FEW_OPERATORS and _LEAST_ROOM * seconds < budget:
                route = Route(route.layout, math.inf)
        if all(route != each.route for each in self._schedules):
            self._schedules.append(BondSchedule(route, self._goal))
            self._first_seconds = seconds

    @property
    def _may_meet(self) -> bool:
        goal = self._goal
        return not (goal.max_bond or goal.is_exactness or self._problem.echo)

    def result(self) -> tuple[Matrix, Matrix, Matrix]:
        """The values, their `stds`, and the rigorous bounds on their errors."""
        values, stds = self._scaled_result()
        bounds = self._ranges + np.abs(values)
        return self._centres + self._units * values, self._units * stds, self._units * bounds

    def _scaled_result(self) -> tuple[Matrix, Matrix]:
        """For each value the best route's, with an error that covers any disagreement."""
        found = []
        for schedule in self._schedules:
            if schedule.errors:
                values = np.clip(schedule.best.values, -self._ranges, self._ranges)
                if schedule.is_exact:
                    return values, np.zeros_like(values)
                found.append((values, schedule.errors.total + _ROUNDING * self._ranges))
        values, stds = found[0]
        for others, other_stds in found[1:]:
            distance = np.abs(values - others)
            contradiction = distance * (distance > 3 * (stds + other_stds))
            values = np.where(stds <= other_stds, values, others)
            stds = np.maximum(np.minimum(stds, other_stds), contradiction)
        return values, np.minimum(stds, self._widest(values))

    def _widest(self, values: Matrix) -> Matrix:
        """Two such bars reach the far end of the range."""
        return (self._ranges + np.abs(values)) / 2

    def _excess(self) -> float:
        return self._schedules[0].excess(self._scaled_result()[1])

    def _next(self, budget: float) -> tuple[BondSchedule, PlannedPass] | None:
        """The latest route that can go on. With `max_bond`, each gets there in turn."""
        schedules = self._schedules
        for schedule in schedules if self._settings.max_bond else reversed(schedules):
            if not schedule.history:
                first = schedule.first_pass()._replace(seconds=self._first_seconds)
                if first.seconds < budget and first.bond < schedule.ceiling:
                    return schedule, first
            elif step := schedule.next_pass(self._allowance(schedule, budget)):
                return schedule, step
        return None

    def _allowance(self, schedule: BondSchedule, budget: float) -> float:
        """Many operators going backward must have the least error to get all of the budget."""
        if schedule.route.most_operators < math.inf or schedule is self.leader:
            return budget
        return _TRIAL_SHARE * (budget + schedule.seconds) - schedule.seconds

    @cached_property
    def _goal(self) -> Goal:
        compiler, settings = self._compiler, self._settings
        return Goal(
            self._tolerances,
            self._ranges,
            compiler.order * compiler.has_steps,
            settings.max_bond,
            settings.max_memory,
            len(self._observed.strings) == 1,
        )

    def set_up(self, work: Work) -> None:
        """Fuse the gates, and choose the first route."""
        problem, observed = self._problem, self._observed
        compiler = Compiler(problem.program, self._series, self._relative, problem.echo, work)
        self._compiler = compiler
        if self._settings.must_be_exact and compiler.has_steps:
            raise Unsupported(
                "precision 0 cannot be met: a tensor network cuts an evolution into steps"
            )
        needs_tree = self._settings.must_be_exact or (
            problem.echo and np.diff(observed.weights.indptr).max() > FEW_OPERATORS
        )
        layout = compiler.graph
        if layout is None or needs_tree or compiler.num_sites <= FEW_SITES:
            layout = compiler.tree
        if layout is None:
            cause = "on a graph with loops it cannot be exact, or hold an echo's sum of many terms"
            if compiler.graph is None:
                cause = f"many qubits have more than {MAX_DEGREE} partners"
            raise Unsupported(
                f"the circuit's graph is too dense for a tensor network: {cause}, and on a chain "
                f"more than {MAX_WIDTH} qubits would interact across one bond"
            )
        self._schedules = [BondSchedule(Route(layout), self._goal)]
        passes = Passes(
            problem.program,
            compiler,
            observed,
            self._relative,
            echo=problem.echo,
        )
        if self._settings.max_bond is None and (sure := passes.lossless(Route(layout), work)):
            self.lossless = PlannedPass(sure.bond, 0, sure.seconds, sure.forward_rounds)
        self._passes = passes
