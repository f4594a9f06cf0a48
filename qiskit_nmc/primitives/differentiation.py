"""The value and the gradient of one observable on one circuit, at point after point."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.parameters.tracing import Tracing, slots_of
from qiskit_nmc.planner.merging import Part
from qiskit_nmc.planner.race import solve_gradients
from qiskit_nmc.planner.rewrites.differences import OutOfRange, by_differences
from qiskit_nmc.planner.rewrites.gradient import DIFFERENCE_RUNS, WIDEST_RADIUS, with_differences
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.primitives.shot_noise import Measurements
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime import memory
from qiskit_nmc.runtime.control import Control


class _Traced(NamedTuple):
    """A problem whose slots a `Tracing` knows as functions of the parameters."""

    tracing: Tracing
    problem: Problem
    slots: Indices  # of its program's columns


class _Point(NamedTuple):
    """The `Neighbourhood` of one row of parameter values."""

    owner: "Differentiation"
    parameters: Matrix
    wanted: Indices
    slots: Matrix  # all of the tracing's
    is_measured: bool

    def at_slots(self, rows: Matrix, precision: float, control: Control) -> Estimate:
        return self.owner.at_slots(self.slots, rows, precision, control)

    def slope(self, place: int, radius: float, control: Control) -> Estimate:
        return self.owner.slope(self.parameters, self.wanted[place], radius, control)


class Differentiation:
    """Of the execution's pub of this `number`, whose own parameter values are not used."""

    def __init__(self, execution: Execution, number: int) -> None:
        pub = execution.pubs[number]
        if execution.checkpoint:
            raise ValueError("a gradient takes no checkpoint, which belongs to one set of values")
        if pub.observables.size != 1:
            raise ValueError(f"a gradient is of one observable, not of {pub.observables.size}")
        self._execution, self._circuit, self._precision = execution, pub.circuit, pub.precision
        self._observable = pub.observables.reshape(())
        self._parameters = list(pub.circuit.parameters)
        self._traced: _Traced | None = None
        self._random = np.random.default_rng(
            [execution.settings.seed % 2**128, execution.run_number, number]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_traced": None}  # the C library's plans belong to this process

    def at(self, table: Matrix, wanted: Indices, control: Control) -> list[Estimate]:
        """For each row of parameter values: the value, and then its derivatives by the `wanted`."""
        seconds = self._execution.max_seconds
        found = memory.within_budget(
            self._execution.settings.max_memory,
            seconds,
            control,
            partial(self._at, table, wanted),
            lambda estimates: " ".join(each.advice for each in estimates),
        )
        # An optimiser that is handed a gradient of 0 reports success.
        for each in filter(self._is_unknown, found):
            failure = OverMemory if seconds is None else OverTime
            raise failure(f"The budget ended with no estimate of the gradient. {each.advice}")
        return found

    def _is_unknown(self, estimate: Estimate) -> bool:
        """Whether its runs stopped before they could tell anything of the derivatives."""
        if estimate.converged:
            return False
        slopes, errors = np.abs(estimate.values[1:]), estimate.stds[1:]
        is_flat = (slopes <= 1e-12 * errors).all() and (errors > self._precision).any()
        return bool(is_flat or not np.isfinite([estimate.values, estimate.stds]).all())

    def _at(self, table: Matrix, wanted: Indices, control: Control) -> list[Estimate]:
        execution, is_measured = self._execution, bool(self._execution.shot_noise)
        try:
            traced = self._trace(table, control)
            jacobians = tuple(traced.tracing.jacobians(table, traced.slots, wanted))
        except NeedsBinding:
            points = [_Point(self, row, wanted, np.zeros(0), is_measured) for row in table]
            return [
                self._untraced(point, control.within(control.seconds_left / (len(table) - done)))
                for done, point in enumerate(points)
            ]
        slots = traced.tracing.slots_at(table)
        points = [_Point(self, *row, is_measured) for row in zip(table, repeat(wanted), slots)]
        cells = np.arange(len(table)).repeat(1 + len(wanted))
        program = replace(traced.problem.program, sweep=slots[:, traced.slots])
        problem = Problem(
            program, traced.problem.observables, cells, 0 * cells, jacobians=jacobians
        )
        granted = int(min(execution.settings.max_memory, control.max_memory))
        settings = replace(execution.settings, precision=self._precision, max_memory=granted)
        return solve_gradients(problem, settings, control, points)

    def _trace(self, table: Matrix, control: Control) -> _Traced:
        if self._traced is None or not self._traced.tracing.holds_everywhere:
            tracing, pub = Tracing(self._parameters, table), self._pub_at(table[:1], 0)
            pub = Measurements(pub).pub if self._execution.shot_noise else pub
            problem = self._execution.lower(pub, control, tracing)
            self._traced = _Traced(tracing, problem, slots_of(problem.program))
        return self._traced

    def _untraced(self, point: _Point, control: Control) -> Estimate:
        """For a gate that is defined only once its parameters are numbers."""
        share = control.within(control.seconds_left / (1 + DIFFERENCE_RUNS * len(point.wanted)))
        value = self._estimate(point.parameters[None], self._precision, share)
        radii = np.full(len(point.wanted), WIDEST_RADIUS)
        return with_differences([Part(value, np.zeros(1, np.int64))], point, radii, control)

    def slope(self, row: Matrix, index: int, radius: float, control: Control) -> Estimate:
        """By finite differences in one parameter, around a row of parameter values."""

        def values(points: Matrix, precision: float, share: Control) -> Estimate:
            table = np.tile(row, (len(points), 1))
            table[:, index] = points
            try:
                return self._estimate(table, precision, share)
            except Unsupported:
                raise
            except ValueError as error:
                raise OutOfRange(error) from error

        try:
            radius = radius if self._precision else radius / 8
            return by_differences(values, row[index], radius, self._norm, self._precision, control)
        except OutOfRange as error:
            name = self._parameters[index]
            raise ValueError(f"The derivative by {name} cannot be found here. {error}") from error

    def at_slots(self, slots: Matrix, rows: Matrix, precision: float, control: Control) -> Estimate:
        """The values at these rows of the program's columns, with the other slots as given."""
        traced = self._traced
        assert traced is not None
        table = np.tile(slots, (len(rows), 1))
        table[:, traced.slots] = rows
        found = self._execution.solve(_at_rows(traced.problem, table), precision, control)
        if not (shots := self._execution.shot_noise):
            return found
        like = self._pub_at(np.zeros((len(rows), len(self._parameters))), precision)
        return Measurements(like).draw(found, shots, self._random)

    def _estimate(self, table: Matrix, precision: float, control: Control) -> Estimate:
        """The values at these rows of parameters."""
        pub = self._pub_at(table, precision)
        if not (shots := self._execution.shot_noise):
            return self._execution.estimate(pub, control)
        measurements = Measurements(pub)
        found = self._execution.estimate(measurements.pub, control)
        return measurements.draw(found, shots, self._random)

    def _pub_at(self, table: Matrix, precision: float) -> EstimatorPub:
        values = BindingsArray({tuple(self._parameters): table}, (len(table),))
        return EstimatorPub(self._circuit, self._observable, values, precision, validate=False)

    @cached_property
    def _norm(self) -> float:
        return float(np.abs(self._observable.sparse_observables_array().item().coeffs).sum())


def _at_rows(problem: Problem, rows: Matrix) -> Problem:
    """A traced problem with its cells once for each row of the tracing's slots."""
    program = replace(problem.program, sweep=rows[:, slots_of(problem.program)])
    points = np.arange(len(rows)).repeat(len(problem.columns))
    columns, uncut = np.tile(problem.columns, len(rows)), problem.uncut
    uncut = uncut and _at_rows(uncut, rows)
    return Problem(program, problem.observables, points, columns, uncut=uncut)
