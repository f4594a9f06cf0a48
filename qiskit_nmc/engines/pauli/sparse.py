"""Pauli propagation on lists of strings, truncated at ever smaller cut-offs.

Each observable group is refined on each time series. A step of the run is one round, in which every
refinement that is still short of its target takes a pass. So all values have a rough estimate
before any has a fine one.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.dense import dense_plan
from qiskit_nmc.engines.pauli.groups import ObservableGroup, group_observables
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.engines.pauli.rounds import run_round
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem, split_by
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_SPARE_SECONDS = 0.1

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
    if refinement.wants_exact or refinement.fixed_cutoff is not None or len(passes) > 1:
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
            each.spare_seconds = _SPARE_SECONDS / len(found)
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
        step = sum(map(_step_seconds, self._open))
        dense = sum(each.dense_seconds for each in self._open)
        if any(each.wants_exact for each in self._open):
            is_all_exact = all(each.wants_exact or each.is_exact for each in self._refinements)
            error = 0.0 if is_all_exact else self._settings.precision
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

    def advance(self, control: Control, allowance: float) -> float:
        if self._open is None:
            self._open = self._still_open(self._refinements, control)
            return self._setup_seconds
        settings, before = self._settings, sum(each.spent for each in self._open)
        with control.watch("pauli") as progress:
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            run_round(self._open, allowance / len(self._open), resources)
        spent = sum(each.spent for each in self._open) - before
        self._open = self._still_open(self._open, control)
        return spent

    @staticmethod
    def _still_open(refinements: list[Refinement], control: Control) -> list[Refinement]:
        found = []
        for each in refinements:
            control.check()  # merely planning many of them can take long
            if each.is_open:
                each.next_seconds()
                found.append(each)
        return found

    def estimate(self) -> Estimate:
        problem, settings, refinements = self._problem, self._settings, self._refinements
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
        advice = "" if converged else self._advice(stds.max())
        if not converged and settings.cutoff is None and settings.precision:
            details["predicted_seconds"] = sum(
                each.seconds_to_target if each.shortfall > 1 else each.spent for each in refinements
            )
        return Estimate(values, stds, "pauli", "truncation", converged, bounds, advice, details)

    def _advice(self, reached: float) -> str:
        if self._settings.cutoff is not None:
            return "The cut-off did not fit max_seconds and max_memory: raise it, or them."
        if not self._settings.precision:
            return (
                f"The light cone has {self._plan.shape.cone} qubits, {self._plan.shape.width} of "
                "them in play at once, and its Pauli strings are set to outgrow max_seconds or "
                "max_memory; with max_seconds=None the attempt goes on until memory is full. Light "
                "cones of up to 14 qubits are exact, given the time and 2.2 GB (6.5 GB under an "
                "evolution)."
            )
        worst = max(self._refinements, key=lambda each: (bool(each.limit), each.shortfall))
        limit = worst.limit or "max_seconds"
        advice = f"Raise {limit}, or ask for a precision of {rounded_up(reached)} or more."
        if not worst.schedule.passes:
            return advice
        return f"The last pass held {worst.schedule.passes[-1].particles} strings. {advice}"
