"""The tensor network as a run of the planner. The first step sets it up, and each later one is a
pass through each time series."""

import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.advice import more_time, other_method
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import Forecast, Prepare
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.tensor.refinement import Routes
from qiskit_nmc.engines.tensor.work import OverAllowance, Work
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Evolution
from qiskit_nmc.program.channels import is_pure
from qiskit_nmc.program.problem import Estimate, Indices, Problem, split_by
from qiskit_nmc.program.series import SeriesTable, group_points
from qiskit_nmc.runtime.allocator import keep_freed_pages
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.threads import thread_map

_GUESSED_STEPS = 20
"""Of an evolution, before its generator has been read."""
_SHALLOW_UPDATES = 8
"""For each qubit."""
_NOISY_COST = 2.5
"""Of a first pass, which must also choose its norm and restore its gauge after each round."""
_LONGEST_BUDGET = 1e12
"""Stands for no limit. What cannot be done at all costs infinity, which must not fit a budget."""
_TIMED_SECONDS = 0.3
"""A shorter step says little about the machine's speed."""


class _Series(NamedTuple):
    refinement: Routes
    cells: Indices
    places: tuple[Indices, Indices]  # of each cell in the refinement's arrays


class TensorRun:
    per_observable = False

    def __init__(
        self, problem: Problem, settings: Settings, control: Control, *, exact: Prepare
    ) -> None:
        """`exact` solves the patches on which the truncation is tried out."""
        self._problem, self._settings, self._exact = problem, settings, exact
        self._has_begun = False
        self._given_up = 0.0  # the nominal seconds of a step that outran its allowance
        self._expected = math.inf  # the nominal seconds of the next step, for the progress bar
        self._pace = 1.0  # nominal seconds done in a second, by all the threads

    @cached_property
    def _table(self) -> SeriesTable:
        return group_points(self._problem.program)

    @cached_property
    def _series(self) -> list[_Series]:
        problem, table, found = self._problem, self._table, []
        checkpoint = self._settings.checkpoint or Checkpoint()
        for cells in split_by(table.numbers[problem.points]):
            number = int(table.numbers[problem.points[cells[0]]])
            columns, places = np.unique(problem.columns[cells], return_inverse=True)
            record = checkpoint.within(f"tensor {number}")
            refinement = Routes(
                problem, table.series(number), columns, self._settings, record, self._exact
            )
            found.append(
                _Series(refinement, cells, (table.time_points[problem.points[cells]], places))
            )
        return found

    def parts(self) -> Indices:
        return by_time_series(self._problem, self._table)

    def forecast(self, budget: float) -> Forecast | None:
        if forecast := self._forecast(budget):
            self._expected = forecast.step
        return forecast

    def _forecast(self, budget: float) -> Forecast | None:
        set_up, first_pass = self._first_steps
        if not self._has_begun or not all(each.refinement.is_set_up for each in self._series):
            return Forecast(max(set_up + self._entry, 2 * self._given_up))
        if due := [each.refinement for each in self._series if not each.refinement.has_started]:
            sure = [each.lossless.seconds for each in due if each.lossless]
            if len(sure) < len(due):
                return Forecast(max(first_pass, 2 * self._given_up))
            step = max(sum(sure), 2 * self._given_up)
            return Forecast(step, step, self._settings.precision)
        unfinished = [each.refinement for each in self._series if not each.refinement.has_converged]
        share = self._own(budget) / max(len(unfinished), 1)
        found = [forecast for each in unfinished if (forecast := each.forecast(share))]
        if not found:
            return None
        steps, totals, errors = zip(*found, strict=True)
        return Forecast(max(sum(steps), 2 * self._given_up), sum(totals), max(errors))

    @cached_property
    def _updates(self) -> int:
        """About how many two-site updates cross the circuit."""
        return sum(
            _GUESSED_STEPS * len(op.qubits) if isinstance(op, Evolution) else len(op.qubits) - 1
            for op in self._problem.program.operations
        )

    @property
    def _entry(self) -> float:
        """What must follow the set-up for there to be an estimate, in nominal seconds. Only the
        set-up can tell that for a shallow circuit, which may have a cheap lossless pass."""
        is_shallow = self._updates <= _SHALLOW_UPDATES * self._problem.program.num_qubits
        return 0.0 if is_shallow else self._first_steps[1]

    @cached_property
    def _first_steps(self) -> tuple[float, float]:
        """The nominal seconds of the set-up, and of a pass at the smallest bond."""
        program, updates = self._problem.program, self._updates
        seconds = 2 * (updates + 3 * program.num_qubits) * costs.TENSOR_UPDATE_SECONDS
        seconds *= 1 if program.derived(is_pure) else _NOISY_COST
        set_up = (len(program.operations) + updates) * costs.TENSOR_OPERATION_SECONDS
        count = len(self._table.rows)
        fixed = costs.TENSOR_PASS_SECONDS
        return (set_up + fixed) * count, (seconds + fixed) * count

    def _own(self, budget: float) -> float:
        """The planner counts on every thread. This is what the time left will really do."""
        return min(budget / self._settings.threads * self._pace, _LONGEST_BUDGET)

    def advance(self, control: Control, allowance: float) -> float:
        self._has_begun, threads = True, self._settings.threads
        refinements = [each.refinement for each in self._series]
        new = [each for each in refinements if not each.is_set_up]
        due = new or [each for each in refinements if not each.has_started]
        due = due or [each for each in refinements if not each.has_converged]
        share = self._own(control.seconds_left * threads) / len(due)
        keep_freed_pages()
        with (
            one_blas_thread(),
            np.errstate(all="ignore"),
            thread_map(threads, _ignore_errors) as parallel,
            control.progress("tensor") as show,
        ):
            # A forecast is good to a factor, and a pass that is given up is lost.
            work = Work(control, self._settings.max_memory, parallel, threads, 2 * allowance)
            work.report = lambda seconds: show(seconds / self._expected)
            start, resumed = time.perf_counter(), 0.0
            try:
                for refinement in due:
                    if new:
                        refinement.set_up(work)
                        resumed += refinement.resume(share, work)
                    else:
                        refinement.advance(share, work)
                self._given_up = 0.0
            except OverAllowance:
                self._given_up = max(work.seconds, work.foreseen)
            if (elapsed := time.perf_counter() - start) > _TIMED_SECONDS:
                self._pace = work.seconds / elapsed
        return resumed + work.seconds + len(due) * costs.TENSOR_PASS_SECONDS

    def estimate(self) -> Estimate | None:
        if not self._has_begun or not all(each.refinement.has_started for each in self._series):
            return None
        values, stds, bounds = np.empty((3, len(self._problem.points)))
        for refinement, cells, places in self._series:
            values[cells], stds[cells], bounds[cells] = (a[places] for a in refinement.result())
        refinements = [each.refinement for each in self._series]
        worst = max(self._series, key=lambda each: stds[each.cells].max()).refinement
        best = worst.leader.best
        details: dict[str, Any] = {
            "bond": max(each.leader.best.largest_bond for each in refinements),
            "meeting_point": best.meeting,
        }
        if all(each.is_exact for each in refinements):
            return Estimate(values, stds, "tensor", "exact", True, details=details)
        converged = all(each.has_converged for each in refinements)
        advice = ""
        if not converged:
            forecast = worst.forecast(1e12)
            details["predicted_seconds"] = needed = forecast.total if forecast else math.inf
            advice = _advice(worst, self._settings, needed)
        truncated = [each for each in refinements if not each.is_exact]
        if all(each.is_tested for each in truncated):
            details["evidence"] = "patch"
        found = Estimate(values, stds, "tensor", "truncation", converged, bounds, advice, details)
        return replace(found, caution=min(each.caution for each in truncated))


def _ignore_errors() -> None:
    """Every result is checked for overflow, and NumPy's settings belong to a thread."""
    np.seterr(all="ignore")


def _advice(refinement: Routes, settings: Settings, needed: float) -> str:
    leader = refinement.leader
    if leader.is_held_back_by_loops:
        cause = "The loops of the circuit's graph limit the tensor network, whatever its bond."
        return f"{cause} {other_method(settings)}"
    reached = f"The tensor network reached a bond of {leader.best.largest_bond}"
    if refinement.failure:
        return f"{reached}, and then {refinement.failure}. {other_method(settings)}"
    if leader.next_pass(_LONGEST_BUDGET) is None and not settings.must_be_exact:
        return f"{reached}, and a larger one needs more max_memory. {other_method(settings)}"
    return f"{reached}. {more_time(settings, needed, leader.seconds)}"
