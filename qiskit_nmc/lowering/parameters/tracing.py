"""Follows a circuit's parameters through the lowering, so that its slots can be differentiated.

The lowering only adds and scales a gate's parameters. So each slot is an affine function of some
*variables*: the circuit's parameters, and then those of its expressions that are not affine.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from scipy.sparse import csr_array

from qiskit_nmc.lowering.parameters.affine import affine_form
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep, expression_key
from qiskit_nmc.program import Matrix, Program, Slot
from qiskit_nmc.program.problem import Indices


@dataclass(frozen=True, eq=False)
class _Affine:
    """constant + Σ slopes[i] · variable i. To NumPy it is its `values` at the sweep's points."""

    tracing: "Tracing"
    values: Any
    constant: float
    slopes: dict[int, float]

    __array_priority__ = 1.0  # so that a NumPy scalar on the left leaves the arithmetic to us

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Matrix:
        self.tracing.holds_everywhere = False
        return np.array(self.values, dtype=dtype)

    def __add__(self, other: "_Affine | float") -> "_Affine":
        if not isinstance(other, _Affine):
            return _Affine(self.tracing, self.values + other, self.constant + other, self.slopes)
        keys = self.slopes | other.slopes
        slopes = {key: self.slopes.get(key, 0) + other.slopes.get(key, 0) for key in keys}
        constant = self.constant + other.constant
        return _Affine(self.tracing, self.values + other.values, constant, slopes)

    def __mul__(self, factor: float) -> "_Affine":
        slopes = {key: factor * slope for key, slope in self.slopes.items()}
        return _Affine(self.tracing, factor * self.values, factor * self.constant, slopes)

    def __truediv__(self, divisor: float) -> "_Affine":
        return self * (1 / divisor)

    def __neg__(self) -> "_Affine":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


_CHECKING_STEP = 1e-6


class Tracing(Sweep):
    """Gives a slot of its own to each angle or time that depends on a parameter, even if it is 0.

    A slot's column holds only the slot's number, which `slots_of` reads back from a program.
    """

    def __init__(self, parameters: Sequence[Parameter], table: Matrix) -> None:
        super().__init__(parameters, table)
        self.holds_everywhere = True
        """Until the lowering reads a value, as it does to check a time or to fit a function."""
        self._parameters = list(parameters)
        self._variables: dict[Any, int] = {each: i for i, each in enumerate(parameters)}
        self._expressions: list[ParameterExpression] = []
        self._traced: list[_Affine] = []
        self._picked: tuple[Any, Any, Any] = None, None, None  # an optimiser asks again and again

    def evaluate(self, parameter: Any) -> Any:
        values = super().evaluate(parameter)
        if not isinstance(values, np.ndarray):
            return values
        if (key := expression_key(parameter)) not in self._variables:
            with suppress(ArithmeticError, RuntimeError, TypeError, ValueError):
                constant, slopes = affine_form(parameter)
                by_variable = {self._variables[each]: slope for each, slope in slopes}
                return _Affine(self, values, constant, by_variable)
            self._variables[key] = len(self._variables)
            self._expressions.append(parameter)
        return _Affine(self, values, 0.0, {self._variables[key]: 1.0})

    def slot(self, values: Any) -> float | Slot:
        if isinstance(values, np.ndarray):
            raise NeedsBinding("it is no affine function of its parameters")
        if not isinstance(values, _Affine):
            return values
        self.columns.append(np.array([len(self.columns)], dtype=float))
        self._traced.append(values)
        return Slot(len(self.columns) - 1)

    def values(self, slot: float | Slot) -> Any:
        return self._traced[slot.column] if isinstance(slot, Slot) else slot

    def slots_at(self, table: Matrix) -> Matrix:
        """[point, slot], from the parameters' values by [point, parameter]."""
        constants, slopes = self._affine
        variables = np.hstack([table, self._evaluate_at(self._expressions, table)])
        return constants + (slopes @ variables.T).T

    def jacobians(self, table: Matrix, slots: Indices, wanted: Indices) -> list[csr_array]:
        """For each point: the derivatives by [place in `slots`, place in `wanted`]."""
        if self._picked[0] != (key := (slots.tobytes(), wanted.tobytes())):
            slopes = self._affine[1][slots]
            self._picked = key, slopes[:, wanted], slopes[:, len(self._parameters) :]
        _, direct, outer = self._picked
        pairs = [
            (row, place)
            for row, expression in enumerate(self._expressions)
            for place in np.flatnonzero(
                np.isin(wanted, [self._variables[each] for each in expression.parameters])
            )
        ]
        if not pairs:
            return [direct] * len(table)
        inner = [self._derivative(self._expressions[i], wanted[j], table) for i, j in pairs]
        shape, places = (len(self._expressions), len(wanted)), tuple(np.array(pairs).T)
        return [direct + outer @ csr_array((row, places), shape) for row in np.transpose(inner)]

    @cached_property
    def _affine(self) -> tuple[Matrix, csr_array]:
        traced = self._traced
        starts = np.cumsum([0, *(len(each.slopes) for each in traced)])
        variables = np.array([key for each in traced for key in each.slopes], dtype=np.int64)
        slopes = np.array([slope for each in traced for slope in each.slopes.values()], dtype=float)
        matrix = csr_array((slopes, variables, starts), (len(traced), len(self._variables)))
        return np.array([each.constant for each in traced]), matrix

    def _evaluate_at(self, expressions: list[Any], table: Matrix) -> Matrix:
        values = np.empty((len(table), len(expressions)))
        sweep = Sweep(self._parameters, table) if expressions else Sweep()
        for column, expression in enumerate(expressions):
            values[:, column] = sweep.evaluate(expression)
        return values

    def _derivative(self, expression: ParameterExpression, index: int, table: Matrix) -> Matrix:
        parameter = self._parameters[index]
        try:
            derivative = expression.gradient(parameter)
        except (RuntimeError, TypeError) as cause:
            raise NeedsBinding(f"Qiskit cannot differentiate {expression}") from cause
        members = [self._variables[each] for each in expression.parameters]
        sweep = Sweep([self._parameters[each] for each in members], table[:, members])
        try:
            slopes = np.broadcast_to(sweep.evaluate(derivative), len(table))
        except ValueError:
            raise ValueError(
                f"The expression {expression} has no finite derivative by {parameter} here."
            ) from None
        # Qiskit 2.1 differentiates some products wrongly.
        step = _CHECKING_STEP * np.eye(table.shape[1])[index]
        try:
            above, below = (self._evaluate_at([expression], table + s)[:, 0] for s in (step, -step))
        except ValueError:  # the expression's domain ends here
            return slopes
        if not np.allclose((above - below) / (2 * _CHECKING_STEP), slopes, 1e-3, 1e-3):
            raise NeedsBinding(f"Qiskit's derivative of {expression} does not hold")
        return slopes


def slots_of(program: Program) -> Indices:
    """For each column of a traced program's sweep, the number of its slot in the `Tracing`."""
    return program.sweep[0].astype(np.int64)
