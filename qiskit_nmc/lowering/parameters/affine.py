"""Expressions that are a constant plus multiples of parameters."""

from collections.abc import Iterable
from typing import Any

from qiskit.circuit import Parameter, ParameterExpression


def affine_form(expression: Any) -> tuple[float, Iterable[tuple[Parameter, float]]]:
    """The constant, and each parameter's slope. Raises unless those are real numbers."""
    if not isinstance(expression, ParameterExpression):
        return float(expression), ()
    if isinstance(expression, Parameter):
        return 0.0, [(expression, 1.0)]
    # A set's order would change the rounding from one process to the next.
    members = sorted(expression.parameters, key=lambda parameter: parameter.name)
    slopes = [(each, float(expression.gradient(each))) for each in members]
    return float(expression.bind(dict.fromkeys(members, 0.0))), slopes
