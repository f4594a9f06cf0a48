"""Pauli propagation on lists of strings, truncated at ever smaller cut-offs.

Each observable group is refined on each time series. A step of the run is one round, in which every
refinement that is still short of its target takes a pass. So all values have a rough estimate
before any has a fine one. A checkpoint keeps each finished pass.

One refinement, the pilot, goes first and also tries an exact pass. If its strings close on a small
set, those of the others probably do too, and they skip their rough passes.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.advice import more_time, other_method
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.error_model import CAUTION
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.saved_work import saved_work
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.cutoffs import EXACT_CUTOFF, STORED_FIELDS
from qiskit_nmc.engines.pauli.dense import dense_plan
from qiskit_nmc.engines.pauli.groups import ObservableGroup, group_observables
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.refinement import CLOSED_MARGIN, Refinement
from qiskit_nmc.engines.pauli.rounds import run_round
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem, split_by
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_RESERVED_BYTES = 2**25
"""The strings fill what they are given, and this job's program and others' need room too."""

_PLANS_SHARE, _MOST_PLAN_BYTES = 32, 2**29
"""Plans are kept between passes in one part in so many of `max_memory`, and at most these bytes."""

_REFUSAL_SECONDS = 0.3
"""Once precision 0 has failed, the longest pass spent on learning what precision would work."""


class Use(NamedTuple):
    """The cells of one observable on one time series: a constant, plus multiples of groups."""

    cells: Indices
    constant: float
    multiples: list[tuple[Refinement, float]]


def _step_seconds(refinement: Refinement) -> float:
    """A rough pass holds so few strings that it costs about as much as compiling its gates. Over
    many groups, a guess from its growth would be far too high, and put off the whole method."""
    seconds, passes = refinement.next_seconds(), refinement.schedule.passes
    is_exact = refinement.wants_exact or refinement.prefers_closed
    if is_exact or refinement.fixed_cutoff is not None or len(passes) > 1:
        return seconds
    compiling = refinement.group.shape.operations * costs.PLANNED_OPERATION_SECONDS
    if not passes:
        return min(seconds, 1e-4 + compiling)
    return min(seconds, 2 * passes[0].seconds) if passes[0].seconds < compiling else seconds


class SparseRun:
    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._settings = problem, settings
        self._plan, self._table = dense_plan(problem), group_points(problem.program)
        self.per_observable = len(problem.observables) <= len(problem.observables.paulis)
        self._open: list[Refinement] | None = None  # until the first step has planned them
        self._due: list[Refinement] = []  # those of the next round
        self._pilot: Refinement | None = None
        self._pilot_allowance = 0.0  # that its last exact pass had
        self._saved, self._keys = Checkpoint(), dict[Refinement, str]()

    def parts(self) -> Indices:
        return by_time_series(self._problem, self._table)

    @cached_property
    def _uses(self) -> list[Use]:
        problem, settings, table = self._problem, self._settings, self._table
        columns = np.unique(problem.columns).tolist()
        plan_bytes = min(settings.max_memory // _PLANS_SHARE, _MOST_PLAN_BYTES)
        recipes = group_observables(self._plan.circuit, problem.observables, columns, plan_bytes)
        numbers, time_points = table.numbers[problem.points], table.time_points[problem.points]
        known: dict[tuple[ObservableGroup, int], Refinement] = {}
        uses = []
        for cells in split_by(numbers * len(problem.observables) + problem.columns):
            number, wanted = numbers[cells[0]], time_points[cells]
            constant, multiples = recipes[problem.columns[cells[0]]]
            norms = sum(abs(scale) * group.norm for group, scale in multiples)
            for group, scale in multiples:
                if (group, number) not in known:
                    known[group, number] = Refinement(
                        group, table.series(number), settings.max_memory
                    )
                each, target = known[group, number], settings.precision * group.norm / norms
                each.targets[wanted] = np.minimum(each.targets[wanted], target)
                each.scale = max(each.scale, abs(scale))
            uses.append(Use(cells, constant, [(known[g, number], s) for g, s in multiples]))
        return uses

    @cached_property
    def _refinements(self) -> list[Refinement]:
        found = list(dict.fromkeys(each for use in self._uses for each, _ in use.multiples))
        for each in found:
            if self._settings.cutoff is not None:
                each.fix_cutoff(self._settings.cutoff / each.weight_scale)
        return found

    @property
    def _setup_seconds(self) -> float:
        passes = len(self._table.rows) * min(len(self._problem.observables), self._plan.count)
        planning = self._plan.shape.operations * costs.SCHEDULED_OPERATION_SECONDS
        return passes * (costs.REFINEMENT_SETUP_SECONDS + planning)

    def forecast(self, budget: float) -> Forecast | None:
        if self._open is None:
            return Forecast(self._setup_seconds)
        if not self._open or not budget:
            return None
        step = sum(map(_step_seconds, self._due))
        if all(each.prefers_closed for each in self._open):
            return Forecast(step, step, 0.0 if self._rest_is_exact else self._settings.precision)
        dense = sum(each.dense_seconds for each in self._open)
        if any(each.wants_exact for each in self._open):
            error = 0.0 if self._rest_is_exact else self._settings.precision
            return Forecast(step, dense, error) if dense < budget else Forecast(step)
        if self._settings.must_be_exact:
            return Forecast(step) if step < _REFUSAL_SECONDS else None
        total = max(sum(each.seconds_to_target for each in self._open), step)
        if total == math.inf:
            return Forecast(step)
        each_budget = budget / len(self._open)
        shortfall = max(each.shortfall_after(each_budget) for each in self._refinements)
        shortfall = (
            1 if total < budget and not any(e.limit for e in self._refinements) else shortfall
        )
        return Forecast(step, total, self._settings.precision * max(shortfall, 1))

    @property
    def _rest_is_exact(self) -> bool:
        return all(e.wants_exact or e.prefers_closed or e.is_exact for e in self._refinements)

    def advance(self, control: Control, allowance: float) -> float:
        if self._open is None:
            return self._set_up(control)
        settings, before = self._settings, sum(each.spent for each in self._open)
        with control.watch("pauli") as progress:
            memory = settings.max_memory - min(settings.max_memory // 3, _RESERVED_BYTES)
            resources = Resources(settings.threads, memory, control, progress)
            run_round(self._due, allowance / len(self._open), resources, self._save)
            if self._pilot:
                self._look_for_a_closed_set(self._pilot, self._open, resources)
        spent = sum(each.spent for each in self._open) - before
        self._due = self._open = self._still_open(self._open, control)
        return spent

    def _set_up(self, control: Control) -> float:
        """Returns its nominal seconds, with those of the passes that a checkpoint had."""
        name = "pauli echo" if self._problem.echo else "pauli strings"
        self._saved = saved_work(self._problem, self._settings, name, STORED_FIELDS)
        self._keys = {each: f"group {number}" for number, each in enumerate(self._refinements)}
        for each, key in self._keys.items():
            if progress := self._saved.load(key):
                each.resume(progress)
        self._due = self._open = self._still_open(self._refinements, control)
        if self._settings.cutoff is None and not any(each.wants_exact for each in self._open):
            self._pilot = max(self._open, key=lambda e: e.group.shape.operations, default=None)
        if self._pilot and not self._pilot.has_value:
            self._due = [self._pilot]
        return self._setup_seconds + sum(each.spent for each in self._refinements)

    def _save(self, refinement: Refinement) -> None:
        if self._saved.file:
            self._saved.save(self._keys[refinement], refinement.progress())

    def _look_for_a_closed_set(
        self, pilot: Refinement, others: list[Refinement], resources: Resources
    ) -> None:
        """An exact pass that runs out of work is tried again as the rough ones grow dearer."""
        passes = pilot.schedule.passes
        if passes and pilot.is_open and pilot.shortfall > 1:
            rough = sum(done.seconds for each in others for done in each.schedule.passes)
            allowance = max(CLOSED_MARGIN * passes[0].seconds, rough / 2)
            if allowance >= 2 * self._pilot_allowance:
                self._pilot_allowance = allowance
                pilot.try_closed_set(resources, 0, allowance)
                self._save(pilot)
        if not passes or passes[-1].cutoff > EXACT_CUTOFF:
            return
        self._pilot, last = None, passes[-1]
        each_operation = last.seconds / max(pilot.group.shape.operations, 1)
        seconds = {e: each_operation * e.group.shape.operations for e in others if e.is_open}
        left = resources.control.seconds_left * resources.threads
        if sum(seconds.values()) * last.pace < left:
            for each, expected in seconds.items():
                each.closed_seconds = expected

    @staticmethod
    def _still_open(refinements: list[Refinement], control: Control) -> list[Refinement]:
        found = []
        for each in refinements:
            control.check()  # merely planning many of them can take long
            if each.is_open:
                each.next_seconds()
                found.append(each)
        return found

    def estimate(self) -> Estimate | None:
        """A cell that no pass has reached has the middle of its range, if others have a value."""
        problem, settings, refinements = self._problem, self._settings, self._refinements
        if refinements and not any(each.has_value for each in refinements):
            return None
        values, stds, bounds = np.zeros((3, len(problem.points)))
        time_points = self._table.time_points[problem.points]
        for cells, constant, multiples in self._uses:
            values[cells], wanted = constant, time_points[cells]
            for each, scale in multiples:
                values[cells] += scale * each.values[wanted]
                stds[cells] += abs(scale) * each.stds[wanted]
                bounds[cells] += abs(scale) * each.bounds[wanted]
        passes = [(e.schedule.passes[-1], e.weight_scale) for e in refinements if e.schedule.passes]
        details: dict[str, float] = {"particles": max((p.particles for p, _ in passes), default=0)}
        if bounds.max() <= EXACT_ERROR:
            return Estimate(values, np.zeros_like(stds), "pauli", "exact", True, details=details)
        stds[bounds <= EXACT_ERROR] = 0
        if passes:
            details["cutoff"] = max(last.cutoff * scale for last, scale in passes)
        converged = stds.max() <= settings.precision * (1 + 1e-9)
        if settings.cutoff is not None:
            converged = not any(each.limit or each.is_open for each in refinements)
        advice = "" if converged else self._advice()
        if not converged and settings.cutoff is None and settings.precision:
            details["predicted_seconds"] = sum(
                each.seconds_to_target if each.shortfall > 1 else each.spent for each in refinements
            )
        return Estimate(
            values, stds, "pauli", "truncation", converged, bounds, advice, details, caution=CAUTION
        )

    def _advice(self) -> str:
        settings, refinements = self._settings, self._refinements
        worst = max(refinements, key=lambda each: (bool(each.limit), each.shortfall))
        limit = worst.limit or "max_seconds"
        if settings.cutoff is not None:
            return f"The cut-off did not fit {limit}: raise one of the two."
        if not self._settings.precision:
            return (
                f"The light cone has {self._plan.shape.cone} qubits, {self._plan.shape.width} of "
                "them in play at once, and its Pauli strings are set to outgrow max_seconds or "
                "max_memory; with max_seconds=None the attempt goes on until memory is full. Light "
                "cones of up to 14 qubits are exact, given the time and 2.2 GB (6.5 GB under an "
                "evolution)."
            )
        if not worst.schedule.passes:
            return f"Some values had no finished pass. Raise {limit}."
        held = f"The last pass held {worst.schedule.passes[-1].particles} strings"
        if limit == "max_memory":
            return f"{held}, and more would not fit. Raise max_memory. {other_method(settings)}"
        needed = sum(each.seconds_to_target for each in refinements if each.shortfall > 1)
        return f"{held}. {more_time(settings, needed, sum(each.spent for each in refinements))}"
