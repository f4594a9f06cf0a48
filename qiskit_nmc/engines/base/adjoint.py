"""The run of a method that gives exact derivatives by all of a sweep's columns at once."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_LONG_SECONDS = 4.0
"""For one point. Above it each point is a part of its own, which another engine may take."""

Adjoint = Callable[[Matrix, Control], tuple[Matrix, Matrix]]
"""Gives the value at each row of a sweep, and its derivatives by [row, column]."""


class AdjointRun:
    """`seconds` are nominal, for one point. They are infinite if the memory does not suffice."""

    per_observable = False

    def __init__(self, problem: Problem, method: str, seconds: float, adjoint: Adjoint) -> None:
        if seconds == np.inf:
            raise OverMemory("the vectors of the adjoint method do not fit max_memory")
        self._problem, self._method, self._each, self._adjoint = problem, method, seconds, adjoint
        self._seconds = seconds * len(problem.program.sweep)
        self._estimate: Estimate | None = None

    def parts(self) -> Indices:
        return self._problem.points * (self._each > _LONG_SECONDS)

    def forecast(self, budget: float) -> Forecast | None:
        if self._estimate or self._seconds > max(2 * budget, 1):
            return None
        return Forecast(self._seconds, self._seconds, 0.0)

    def advance(self, control: Control, allowance: float) -> float:
        values, slopes = self._adjoint(self._problem.program.sweep, control)
        found = np.column_stack([values, list(map(_chained, slopes, self._problem.jacobians))])
        cells, details = found.ravel(), {"differentiation": "adjoint"}
        self._estimate = Estimate(
            cells, np.zeros_like(cells), self._method, "exact", True, details=details
        )
        return self._seconds

    def estimate(self) -> Estimate | None:
        return self._estimate


def _chained(slopes: Matrix, jacobian: csr_array) -> Matrix:
    """`slopes @ jacobian`, without the cost of SciPy's transposing it."""
    terms = slopes.repeat(np.diff(jacobian.indptr)) * jacobian.data
    return np.bincount(jacobian.indices, terms, jacobian.shape[1]).astype(float)
