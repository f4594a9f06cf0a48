"""The value and the gradient of one observable on one circuit, at point after point."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from scipy.sparse import csr_array

from qiskit_nmc.engines.derivatives import choice
from qiskit_nmc.engines.derivatives.differences import POINTS, OutOfRange, by_differences
from qiskit_nmc.engines.derivatives.shifts import by_shifts
from qiskit_nmc.engines.merging import Part, merge
from qiskit_nmc.engines.pauli.adjoint import Adjoint
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.protocol import TRIFLING_SECONDS
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.lowering.sweep import NeedsBinding
from qiskit_nmc.lowering.tracing import Tracing, slots_of
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.primitives.shot_noise import Measurements
from qiskit_nmc.program import Evolution, Matrix, Rotation, Slot
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_WIDEST_RADIUS = 0.5
"""Of the first window of finite differences, in the parameter's own units."""

_MOST_SHIFTED_SLOTS = 12
"""If a parameter turns more rotations, and need not be exact, differences take fewer runs."""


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
        self._settings = replace(execution.settings, precision=pub.precision)
        self._traced: _Traced | None = None
        self._random = np.random.default_rng(
            [execution.settings.seed % 2**128, execution.run_number, number]
        )

    def at(self, table: Matrix, wanted: Indices, control: Control) -> list[Estimate]:
        """For each row of parameter values: the value, and then its derivatives by the `wanted`."""
        control = control.within(self._execution.max_seconds)
        traced, jacobians = None, []
        with suppress(NeedsBinding):
            known = self._trace(table, control)
            traced, jacobians = known, known.tracing.jacobians(table, wanted)
        if traced and (found := self._by_adjoint(traced, table, jacobians, control)):
            return found
        estimates = []
        for point, row in enumerate(table):
            share = control.within(control.seconds_left / (len(table) - point))
            jacobian = jacobians[point] if traced else None
            estimates.append(self._from_values(traced, row, wanted, jacobian, share))
        return estimates

    def _trace(self, table: Matrix, control: Control) -> "_Traced":
        if self._traced is None or not self._traced.tracing.holds_everywhere:
            tracing = Tracing(self._parameters, table)
            first = self._pub_at(table[:1], self._precision)
            first = Measurements(first).pub if self._execution.shot_noise else first
            self._traced = _Traced(tracing, self._execution.lower(first, control, tracing))
        return self._traced

    def _pub_at(self, table: Matrix, precision: float) -> EstimatorPub:
        values = BindingsArray({tuple(self._parameters): table}, (len(table),))
        return EstimatorPub(self._circuit, self._observable, values, precision, validate=False)

    def _by_adjoint(
        self, traced: "_Traced", table: Matrix, jacobians: list[csr_array], control: Control
    ) -> list[Estimate] | None:
        settings, problem = self._settings, traced.problem
        if self._execution.shot_noise or not choice.allows_adjoint(problem, settings):
            return None
        slots = traced.tracing.slots_at(table)
        rows, count = slots[:, traced.slots], len(table)
        with suppress(OverBudget, Unsupported), control.watch("gradient") as progress:
            if traced.adjoint is None:
                typical = np.abs(rows).max(axis=0)
                program, observables = problem.program, problem.observables
                traced.adjoint = Adjoint(program, observables, typical, settings.max_memory)
            adjoint, each = traced.adjoint, control.within(control.seconds_left / count)
            runs, first = 2 * len(traced.slots) + 1, _at_rows(problem, slots[:1])
            if not choice.is_worth(adjoint.seconds, runs, first, settings, each):
                return None
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            is_trifle = count * adjoint.seconds < TRIFLING_SECONDS
            allowed = replace(resources, control=control.unhurried()) if is_trifle else None
            values, by_column = adjoint.run(rows, allowed or resources.hurried())
            by_slot = np.zeros_like(slots)
            by_slot[:, traced.slots] = by_column
            details = adjoint.details | {"differentiation": "adjoint"}
            found = (
                np.append(v, s @ j) for v, s, j in zip(values, by_slot, jacobians, strict=True)
            )
            return [Estimate(v, 0 * abs(v), "pauli", "exact", True, details=details) for v in found]
        return None

    def _from_values(
        self,
        traced: "_Traced | None",
        row: Matrix,
        wanted: Indices,
        jacobian: csr_array | None,
        control: Control,
    ) -> Estimate:
        """By shifts where they apply, and else by finite differences."""
        precision, radii = self._precision, np.full(len(wanted), _WIDEST_RADIUS)
        if traced is None or jacobian is None:
            differenced = np.arange(len(wanted))
            share = control.within(control.seconds_left / (1 + POINTS * len(wanted)))
            parts = [Part(self._estimate(row[None], precision, share), np.zeros(1, np.int64))]
        else:
            jacobian = csr_array(jacobian.multiply(traced.is_used(jacobian.shape[0])[:, None]))
            counts = (jacobian != 0).sum(axis=0)
            is_shifted = abs(jacobian[traced.unshiftable]).sum(axis=0) == 0
            if precision and not self._execution.shot_noise:
                is_shifted &= counts <= _MOST_SHIFTED_SLOTS
            differenced = np.flatnonzero(~is_shifted)
            radii /= np.sqrt(np.maximum(jacobian.power(2).sum(axis=0) / 4, 1))
            runs = 1 + 2 * counts[is_shifted].sum()
            seconds = control.seconds_left * runs / (runs + 4 * POINTS * len(differenced))
            slots = traced.tracing.slots_at(row[None])[0]
            values, shifted = partial(self._solve, traced), csr_array(jacobian.multiply(is_shifted))
            parts = list(by_shifts(values, slots, shifted, precision, control.within(seconds)))
        for done, place in enumerate(differenced):
            share = control.within(control.seconds_left / (len(differenced) - done))
            slope = self._by_differences(row, wanted[place], radii[place], share)
            parts.append(Part(slope, np.array([1 + place])))
        merged = merge(parts, 1 + len(wanted))
        rule = "differences" if len(differenced) else "shifts"
        return replace(merged, details={"differentiation": rule})

    def _solve(
        self, traced: "_Traced", rows: Matrix, precision: float, control: Control
    ) -> Estimate:
        """The values at these rows of slots."""
        found = self._execution.solve(_at_rows(traced.problem, rows), precision, control)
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

        precision = self._precision
        try:
            radius = radius if precision else radius / 8
            return by_differences(values, row[index], radius, self._norm, precision, control)
        except OutOfRange as error:
            name = self._parameters[index]
            raise ValueError(f"The value has no derivative by {name} here. {error}") from error

    @cached_property
    def _norm(self) -> float:
        observable = self._observable.sparse_observables_array().item()
        return float(np.abs(observable.coeffs).sum())


class _Traced:
    """A problem whose slots a `Tracing` knows as functions of the parameters."""

    def __init__(self, tracing: Tracing, problem: Problem) -> None:
        self.tracing, self.problem, self.slots = tracing, problem, slots_of(problem.program)
        self.adjoint: Adjoint | None = None
        operations = problem.program.operations
        angles = Counter(each.angle for each in operations if isinstance(each, Rotation))
        times = [each.time for each in operations if isinstance(each, Evolution)]
        others = times + [angle for angle, uses in angles.items() if uses > 1]
        self.unshiftable = self.slots[[each.column for each in others if isinstance(each, Slot)]]

    def is_used(self, count: int) -> np.ndarray:
        """For each of the tracing's slots, whether it lies within the light cone."""
        return np.isin(np.arange(count), self.slots)


def _at_rows(problem: Problem, rows: Matrix) -> Problem:
    """A traced problem with its cells once for each row of the tracing's slots."""
    program = replace(problem.program, sweep=rows[:, slots_of(problem.program)])
    points = np.arange(len(rows)).repeat(len(problem.columns))
    columns, uncut = np.tile(problem.columns, len(rows)), problem.uncut
    uncut = uncut and _at_rows(uncut, rows)
    return Problem(program, problem.observables, points, columns, uncut=uncut)
