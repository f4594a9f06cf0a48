"""Evaluates parameter expressions at all the points of a sweep at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_nmc.program import Matrix, Slot

Values = float | Matrix
"""A quantity that is the same at every point, or its value at each."""

_MAX_FACTORS = 4  # expanding a product of k parameters takes 2^k steps


class NeedsBinding(ValueError):
    """A gate can be read only with numbers for its parameters, so one point at a time."""


class Sweep:
    """The parameters' values, and a column for each distinct quantity derived from them."""

    def __init__(self, parameters: Sequence[Parameter] = (), table: Matrix | None = None) -> None:
        """`table[point, i]` is the value of `parameters[i]`."""
        self.columns: list[Matrix] = []
        self._slots: dict[bytes, Slot] = {}
        self._known: dict[Parameter, Matrix] = {}
        self._evaluated: dict[Any, Matrix] = {}
        if table is not None:
            self._known.update(zip(parameters, np.ascontiguousarray(table.T), strict=True))

    def evaluate(self, parameter: Any) -> Values:
        """A gate's parameter as real, finite numbers."""
        if type(parameter) is float and math.isfinite(parameter):
            return parameter
        key = None
        if not isinstance(parameter, ParameterExpression):
            values: Any = complex(parameter)
        elif (values := self._evaluated.get(key := expression_key(parameter))) is None:
            with np.errstate(all="ignore"):
                values = self._expression(parameter)
        else:
            return values
        if not np.isfinite(values).all():
            raise ValueError(f"its parameter {parameter} is NaN or infinite")
        if np.iscomplexobj(values) and np.abs(np.imag(values)).max() > 1e-12:
            raise ValueError(f"its parameter {parameter} is not real")
        if not isinstance(values, np.ndarray):
            return float(values.real)
        self._evaluated[key] = values.real
        return values.real

    def time(self, parameter: Any) -> Values:
        """A Lindblad evolution's time, which may be infinite."""
        if type(parameter) is float and parameter == math.inf:
            return parameter
        for each in getattr(parameter, "parameters", ()):
            if np.any(self._known.get(each) == math.inf):
                raise ValueError(
                    f"its parameter {each} is infinite, which Qiskit cannot bind; for the steady "
                    "state, give math.inf to LindbladEvolution itself"
                )
        return self.evaluate(parameter)

    def check_finite(self) -> None:
        """For the parameters that no gate has read, such as a global phase."""
        for parameter, values in self._known.items():
            if not math.isfinite(values.sum()):
                raise ValueError(f"The parameter {parameter} is NaN or infinite.")

    def angle(self, parameter: Any) -> float | Slot:
        if type(parameter) is float and math.isfinite(parameter):
            return parameter
        return self.slot(self.evaluate(parameter))

    def slot(self, values: Values) -> float | Slot:
        if not isinstance(values, np.ndarray):
            return values
        key = values.tobytes()
        if key not in self._slots:
            if values[0] == values[-1] and (values == values[0]).all():
                return float(values[0])
            self._slots[key] = Slot(len(self.columns))
            self.columns.append(values)
        return self._slots[key]

    def values(self, slot: float | Slot) -> Values:
        return self.columns[slot.column] if isinstance(slot, Slot) else slot

    def _expression(self, expression: Any) -> Any:
        if isinstance(expression, Parameter) and expression in self._known:
            return self._known[expression]
        parameters = _parameters_of(expression)
        if unbound := [p.name for p in parameters if p not in self._known]:
            raise ValueError(f"its parameter {unbound[0]} has no value")
        try:
            return self._multilinear(expression, parameters)
        except (ArithmeticError, RuntimeError, TypeError):
            return self._point_by_point(expression, parameters)

    def _multilinear(self, expression: Any, parameters: list[Parameter]) -> Any:
        """f = f(p = 0) + p ∂f/∂p, for as long as the derivative does not depend on p."""
        total: Any = 0.0
        for parameter in parameters:
            slope = expression.gradient(parameter)
            if isinstance(slope, ParameterExpression):
                others = _parameters_of(slope)
                if parameter in others or len(others) >= _MAX_FACTORS:
                    raise ArithmeticError
                slope = self._multilinear(slope, others)
            total = total + slope * self._known[parameter]
            expression = expression.bind({parameter: 0.0}, allow_unknown_parameters=True)
        return total + expression.numeric()

    def _point_by_point(self, expression: Any, parameters: list[Parameter]) -> Any:
        table = np.column_stack([self._known[parameter] for parameter in parameters])
        rows, where = np.unique(table, axis=0, return_inverse=True)
        values = np.full(len(rows), np.nan, dtype=complex)
        for index, row in enumerate(rows.tolist()):
            try:
                values[index] = expression.bind(dict(zip(parameters, row, strict=True))).numeric()
            except (ArithmeticError, RuntimeError, TypeError):
                break
        return values[where.ravel()]


def is_unbound(*values: Any) -> bool:
    """Whether any of a gate's parameters still holds a symbol."""
    return any(getattr(value, "parameters", None) for value in values)


def expression_key(expression: ParameterExpression) -> Any:
    """Qiskit cannot hash some expressions whose parameters cancel, such as 0 b - 1."""
    try:
        hash(expression)
    except (ArithmeticError, TypeError, ValueError):
        return object()
    return expression


def _parameters_of(expression: Any) -> list[Parameter]:
    # A set's order would change the rounding from one process to the next.
    return sorted(expression.parameters, key=lambda parameter: parameter.name)
