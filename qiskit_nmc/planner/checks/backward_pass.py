"""Holds a truncated backward pass against plain values.

The value and two of the derivatives are also found in the usual way, whose error bars are
calibrated and cross-checked. If they contradict the backward pass, it is not used.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from qiskit_nmc.engines.base.protocol import Forecast, Prepare
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.planner.evidence import COVERED
from qiskit_nmc.planner.rewrites.gradient import GradientByValues
from qiskit_nmc.planner.rewrites.shifts import by_shifts
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_COST_IN_VALUES = 10
_SHARE = 1 / 3
"""Of what the values would cost. The pass's cost cannot be foreseen, so it may be spent in vain."""


class CheckedBackwardPass:
    """A run at one point. It shares its first step, the value, with its rival `by_values`."""

    per_observable = False

    def __init__(
        self,
        prepare: Prepare,
        by_values: GradientByValues,
        problem: Problem,
        settings: Settings,
        control: Control,
    ) -> None:
        prepare(problem, settings, control)  # for its refusal
        self._prepare, self._by_values = prepare, by_values
        self._problem, self._settings = problem, settings
        self._estimate: Estimate | None = None

    def parts(self) -> Indices:
        return self._problem.points

    def forecast(self, budget: float) -> Forecast | None:
        if self._estimate or (value := self._by_values.value) is None:
            return None if self._estimate else self._by_values.forecast(budget)
        seconds = min(_COST_IN_VALUES, _SHARE * self._by_values.runs) * value.seconds
        seconds *= self._settings.cutoff is None  # a cut-off asks for this pass
        return Forecast(seconds, seconds, self._settings.precision * (value.error_kind != "exact"))

    def advance(self, control: Control, allowance: float) -> float:
        if (value := self._by_values.value) is None:
            return self._by_values.advance(control, allowance)
        problem, settings, (jacobian,) = self._problem, self._settings, self._problem.jacobians
        # The derivatives by single columns follow those that are wanted, as shifts can check them.
        sizes = abs(jacobian).max(axis=1).toarray().ravel() if jacobian.shape[1] else 0
        columns = sparse.csr_array(sparse.eye(jacobian.shape[0]).multiply(sizes))
        run = self._prepare(
            replace(problem, jacobians=(sparse.hstack([jacobian, columns], "csr"),)),
            replace(settings, precision=settings.precision * (value.error_kind != "exact")),
            control,
        )
        rival = self._by_values.runs * max(value.seconds, 1e-3)
        spent = run.advance(control, min(allowance, _SHARE * rival))
        found, count = run.estimate(), len(problem.points)
        assert found is not None
        if found.error_kind == "exact":
            self._estimate = replace(found, values=found.values[:count], stds=found.stds[:count])
            return spent
        if self._is_contradicted(found, value, columns, control):
            raise Unsupported("plain values contradict the backward pass")
        errors = found.stds[1:count]
        self._estimate = replace(
            found,
            values=np.append(value.values, found.values[1:count]),
            stds=np.append(value.stds, np.maximum(errors, value.stds[0] * (errors > 0))),
            converged=bool(value.converged and found.converged),
            advice=value.advice or found.advice,
        )
        return spent

    def _is_contradicted(
        self, found: Estimate, value: Estimate, columns: sparse.csr_array, control: Control
    ) -> bool:
        """By the value, or by shifts of the largest derivative and of the least certain one."""
        leeway = found.stds[0] + COVERED * value.stds[0] + EXACT_ERROR
        if abs(found.values[0] - value.values[0]) > leeway:
            return True
        slopes, errors = (each[len(self._problem.points) :] for each in (found.values, found.stds))
        if not columns.count_nonzero():
            return False
        picks = np.unique([np.abs(slopes).argmax(), errors.argmax()])
        row, values = self._problem.program.sweep[0], self._by_values.nearby.at_slots
        share = control.within(control.seconds_left / 2)
        for shifted in by_shifts(values, row, columns[:, picks], self._settings.precision, share):
            allowed = COVERED * (shifted.stds + errors[picks]) + EXACT_ERROR
            if np.any(np.abs(shifted.values - slopes[picks]) > allowed):
                return True
        return False

    def estimate(self) -> Estimate | None:
        return self._estimate
