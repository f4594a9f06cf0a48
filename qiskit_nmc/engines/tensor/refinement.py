"""The work on one time series: passes on the graph of the gates, and on a tree if loops prevail."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines import costs
from qiskit_nmc.engines.checkpoint import Checkpoint
from qiskit_nmc.engines.protocol import Forecast
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.engines.tensor.ladder import BondLadder, Goal, Pass
from qiskit_nmc.engines.tensor.layout import MAX_DEGREE, MAX_WIDTH
from qiskit_nmc.engines.tensor.passes import Outcome, Passes
from qiskit_nmc.engines.tensor.schedule import Compiler
from qiskit_nmc.engines.tensor.targets import FEW_OPERATORS, Observed
from qiskit_nmc.engines.tensor.work import Cost, Work
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Indices, Problem
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.program.toffolis import has_toffolis

_FEW_SITES = 12
"""On so few, a tree is soon exact, and a graph with loops never is."""
_MANY_TOFFOLIS = 6
_ROUNDING = 1e-12


class Refinement:
    """Its arrays are by [time point, observable], for the observables `columns`."""

    def __init__(
        self,
        problem: Problem,
        series: TimeSeries,
        columns: Indices,
        settings: Settings,
        checkpoint: Checkpoint,
        few_sites: int = _FEW_SITES,
    ) -> None:
        self._problem, self._series, self._settings = problem, series, settings
        self._checkpoint, self._few_sites = checkpoint, few_sites
        self._observed = observed = Observed(problem.observables, columns)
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
        self._tolerances = settings.precision / self._units
        if settings.precision or settings.max_bond is None:
            self._relative = float((self._tolerances / np.maximum(sizes, 1e-300)).min(initial=1))
        else:
            self._relative = 1e-6
        self._ladders: list[BondLadder] = []
        self._passes: Passes | None = None
        self.failure = ""

    @property
    def has_started(self) -> bool:
        return bool(self._ladders and self._ladders[0].history)

    @property
    def has_converged(self) -> bool:
        ladders = self._ladders
        if self._settings.max_bond:
            return any(ladder.has_converged for ladder in ladders) and not self._next(math.inf)
        return any(ladder.has_converged for ladder in ladders) and self._excess() <= 1

    @property
    def is_exact(self) -> bool:
        return any(ladder.history and ladder.is_exact for ladder in self._ladders)

    @property
    def leader(self) -> BondLadder:
        """The ladder with the least error."""
        started = [(ladder, ladder.errors) for ladder in self._ladders if ladder.errors]
        return min(started, key=lambda entry: entry[0].excess(entry[1].total))[0]

    def forecast(self, budget: float) -> Forecast | None:
        if (chosen := self._next(budget)) is None:
            return None
        ladder, step = chosen
        if not ladder.history:
            return Forecast(step.seconds)
        total, excess = ladder.outlook(step, budget)
        if excess == math.inf:
            return Forecast(step.seconds, total, math.inf)
        return Forecast(step.seconds, total, min(excess, self._excess()) * self._settings.precision)

    def advance(self, budget: float, work: Work) -> None:
        """Make the next pass that fits the budget, or take it from the checkpoint."""
        if self._passes is None:
            self._set_up(work)
        if self.has_started:
            if (chosen := self._next(budget)) is None:
                return
            ladder, step = chosen
        else:
            ladder, step = self._ladders[0], self._ladders[0].first_pass()
        assert self._passes is not None
        key = f"pass {len(self._ladders)}.{len(ladder.history)}"
        if (outcome := _restored(self._checkpoint.load(key))) is None:
            work.cost, work.peak = Cost(costs.TENSOR_PASS_SECONDS), 1
            try:
                accuracy = ladder.accuracy(step.bond, self._relative)
                outcome = self._passes.run(ladder.layout, accuracy, step.level, work)
            except (OverMemory, FloatingPointError, np.linalg.LinAlgError) as error:
                ladder.ceiling, self.failure = step.bond, str(error)
                if self.has_started:
                    return
                if isinstance(error, OverMemory):
                    raise
                raise Unsupported(f"the tensor network broke down: {error}") from None
            outcome = replace(outcome, cost=list(work.cost), peak_bytes=work.peak)
            self._checkpoint.save(key, outcome)
        ladder.add(outcome)
        if len(self._ladders) == 1 and ladder.is_held_back_by_loops and self._compiler.tree:
            self._ladders.append(BondLadder(self._compiler.tree, self._goal))

    def result(self) -> tuple[Matrix, Matrix, Matrix]:
        """The values, their `stds`, and the rigorous bounds on their errors."""
        values, stds = self._scaled_result()
        bounds = self._ranges + np.abs(values)
        return self._centres + self._units * values, self._units * stds, self._units * bounds

    def _scaled_result(self) -> tuple[Matrix, Matrix]:
        """For each value the better layout's, with an error that covers any disagreement."""
        found = []
        for ladder in self._ladders:
            if ladder.errors:
                values = np.clip(ladder.best.values, -self._ranges, self._ranges)
                if ladder.is_exact:
                    return values, np.zeros_like(values)
                found.append((values, ladder.errors.total + _ROUNDING * self._ranges))
        (values, stds), (others, other_stds) = found[0], found[-1]
        distance = np.abs(values - others)
        least = np.maximum(
            np.minimum(stds, other_stds), distance * (distance > 3 * (stds + other_stds))
        )
        values = np.where(stds <= other_stds, values, others)
        return values, np.minimum(least, (self._ranges + np.abs(values)) / 2)

    def _excess(self) -> float:
        return self._ladders[0].excess(self._scaled_result()[1])

    def _next(self, budget: float) -> tuple[BondLadder, Pass] | None:
        first, ladder = self._ladders[0], self._ladders[-1]
        if self._settings.max_bond and (step := first.next_pass(budget)):
            return first, step
        if not ladder.history:
            step = ladder.first_pass()._replace(seconds=4 * first.history[0].seconds)
            return (ladder, step) if step.seconds < budget and step.bond < ladder.ceiling else None
        step = ladder.next_pass(budget)
        return (ladder, step) if step else None

    @cached_property
    def _goal(self) -> Goal:
        settings, compiler, program = self._settings, self._compiler, self._problem.program
        return Goal(
            self._tolerances,
            self._ranges,
            compiler.order * compiler.has_steps,
            settings.max_bond,
            settings.max_memory,
            # A gate with k controls is a part in 2^k of an operator, but no secret to a state.
            not self._problem.echo
            and (program.hides_many_controls or has_toffolis(program, _MANY_TOFFOLIS)),
        )

    def _set_up(self, work: Work) -> None:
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
        if layout is None or needs_tree or compiler.num_sites <= self._few_sites:
            layout = compiler.tree
        if layout is None:
            cause = "on a graph with loops it cannot be exact, or hold an echo's sum of many terms"
            if compiler.graph is None:
                cause = f"many qubits have more than {MAX_DEGREE} partners"
            raise Unsupported(
                f"the circuit's graph is too dense for a tensor network: {cause}, and on a chain "
                f"more than {MAX_WIDTH} qubits would interact across one bond"
            )
        self._ladders = [BondLadder(layout, self._goal)]
        self._passes = Passes(
            problem.program,
            compiler,
            observed,
            self._relative,
            echo=problem.echo,
            forward_only=self._goal.cautious,
        )


def _restored(saved: Outcome | dict | None) -> Outcome | None:
    if not isinstance(saved, dict):
        return saved
    outcome = Outcome(**saved)
    return replace(outcome, values=np.array(outcome.values), symptoms=np.array(outcome.symptoms))
