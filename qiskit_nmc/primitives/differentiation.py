"""The value and the gradient of one observable on one circuit, at point after point."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from scipy.sparse import csr_array

from qiskit_nmc.errors import OverBudget, OverMemory, OverTime, Unsupported
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.parameters.tracing import Tracing, slots_of
from qiskit_nmc.planner.derivatives.backward import Backward
from qiskit_nmc.planner.derivatives.differences import POINTS, OutOfRange, by_differences
from qiskit_nmc.planner.derivatives.shifts import by_shifts
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.primitives.shot_noise import Measurements
from qiskit_nmc.program import Evolution, Matrix, Rotation, Slot
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime import memory
from qiskit_nmc.runtime.control import Control

_WIDEST_RADIUS = 0.5
"""Of the first window of finite differences, in the parameter's own units."""

_MOST_SHIFTED_SLOTS = 12
"""If a parameter turns more rotations, and need not be exact, differences take fewer runs."""

_DIFFERENCE_RUNS = 4 * POINTS
"""About what one parameter's differences cost, in runs at the precision of a shift."""


class _Traced(NamedTuple):
    """A problem whose slots a `Tracing` knows as functions of the parameters."""

    tracing: Tracing
    problem: Problem
    slots: Indices  # of its program's columns
    backward: Backward | None


class _Point(NamedTuple):
    parameters: Matrix
    slots: Matrix  # all of the tracing's
    jacobian: csr_array  # by [column of the program, wanted parameter]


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
        shares = (control.within(control.seconds_left / left) for left in range(len(table), 0, -1))
        try:
            traced = self._trace(table, control)
            jacobians = traced.tracing.jacobians(table, traced.slots, wanted)
        except NeedsBinding:
            return [self._untraced(row, wanted, next(shares)) for row in table]
        slots = traced.tracing.slots_at(table)
        if traced.backward and (
            found := traced.backward.at_once(slots[:, traced.slots], jacobians, control)
        ):
            return found
        points = map(_Point, table, slots, jacobians)
        return [self._at_point(traced, point, wanted, next(shares)) for point in points]

    def _trace(self, table: Matrix, control: Control) -> _Traced:
        execution = self._execution
        if self._traced is None or not self._traced.tracing.holds_everywhere:
            tracing, pub = Tracing(self._parameters, table), self._pub_at(table[:1], 0)
            pub = Measurements(pub).pub if execution.shot_noise else pub
            problem, backward = execution.lower(pub, control, tracing), None
            if not execution.shot_noise:
                largest = np.abs(tracing.slots_at(table)).max(axis=0, keepdims=True)
                settings = replace(execution.settings, precision=self._precision)
                backward = Backward(_at_rows(problem, largest), settings)
            self._traced = _Traced(tracing, problem, slots_of(problem.program), backward)
        return self._traced

    def _at_point(
        self, traced: _Traced, point: _Point, wanted: Indices, control: Control
    ) -> Estimate:
        """By a backward pass, or else by shifts where they apply and by finite differences."""
        jacobian, values = point.jacobian, partial(self._solve, traced, point.slots)
        row, counts = point.slots[traced.slots], (jacobian != 0).sum(axis=0)
        is_shifted = abs(jacobian[_unshiftable(traced.problem)]).sum(axis=0) == 0
        if self._precision and not self._execution.shot_noise:
            is_shifted &= counts <= _MOST_SHIFTED_SLOTS
        differenced = np.flatnonzero(~is_shifted)
        shifts = 1 + 2 * counts[is_shifted].sum()
        runs = shifts + _DIFFERENCE_RUNS * len(differenced)
        value = values(row[None], self._precision, control.within(control.seconds_left / 4))
        best = None
        if traced.backward:
            best = traced.backward.at(row, jacobian, value, values, runs, control)
        if best and best.converged:
            return best
        with suppress(*[OverBudget] if best else []):
            share = control.within(control.seconds_left * shifts / runs)
            shifted = csr_array(jacobian.multiply(is_shifted))
            parts = [Part(value, np.zeros(1, np.int64))]
            for each in by_shifts(values, row, shifted, self._precision, share):
                parts.append(Part(each, 1 + np.arange(len(wanted))))
            radii = _WIDEST_RADIUS / np.sqrt(np.maximum(jacobian.power(2).sum(axis=0) / 4, 1))
            found = self._with_differences(
                parts, point.parameters, wanted, differenced, radii, control
            )
            if best is None or found.stds.max() < best.stds.max():
                return found
        assert best
        return best

    def _untraced(self, row: Matrix, wanted: Indices, control: Control) -> Estimate:
        share = control.within(control.seconds_left / (1 + _DIFFERENCE_RUNS * len(wanted)))
        value = Part(self._estimate(row[None], self._precision, share), np.zeros(1, np.int64))
        places, radii = np.arange(len(wanted)), np.full(len(wanted), _WIDEST_RADIUS)
        return self._with_differences([value], row, wanted, places, radii, control)

    def _with_differences(
        self,
        parts: list[Part],
        row: Matrix,
        wanted: Indices,
        places: Indices,
        radii: Matrix,
        control: Control,
    ) -> Estimate:
        """Adds to the parts the derivatives by the parameters at these places of `wanted`."""
        for done, place in enumerate(places):
            share = control.within(control.seconds_left / (len(places) - done))
            slope = self._by_differences(row, wanted[place], radii[place], share)
            parts = [*parts, Part(slope, np.array([1 + place]))]
        details = {"differentiation": "differences" if len(places) else "shifts"}
        return replace(merge(parts, 1 + len(wanted)), details=details)

    def _by_differences(self, row: Matrix, index: int, radius: float, control: Control) -> Estimate:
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

    def _solve(
        self, traced: _Traced, slots: Matrix, rows: Matrix, precision: float, control: Control
    ) -> Estimate:
        """The values at these rows of the program's columns, with the other slots as given."""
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


def _unshiftable(problem: Problem) -> list[int]:
    """The columns that are not the angle of just one rotation."""
    operations = problem.program.operations
    angles = Counter(each.angle for each in operations if isinstance(each, Rotation))
    others = [each.time for each in operations if isinstance(each, Evolution)]
    others += [angle for angle, uses in angles.items() if uses > 1]
    return [each.column for each in others if isinstance(each, Slot)]


def _at_rows(problem: Problem, rows: Matrix) -> Problem:
    """A traced problem with its cells once for each row of the tracing's slots."""
    program = replace(problem.program, sweep=rows[:, slots_of(problem.program)])
    points = np.arange(len(rows)).repeat(len(problem.columns))
    columns, uncut = np.tile(problem.columns, len(rows)), problem.uncut
    uncut = uncut and _at_rows(uncut, rows)
    return Problem(program, problem.observables, points, columns, uncut=uncut)
