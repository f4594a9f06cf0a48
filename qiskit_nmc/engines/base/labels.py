"""Labels for a problem's cells, by which the planner may split it into parts."""

from qiskit_nmc.program.problem import Indices, Problem
from qiskit_nmc.program.series import SeriesTable

_MOST_POINT_PARTS, _MOST_SERIES_PARTS = 256, 64


def by_point(problem: Problem) -> Indices:
    """Labels that make runs of sweep points the parts."""
    return problem.points * _MOST_POINT_PARTS // max(len(problem.program.sweep), _MOST_POINT_PARTS)


def by_time_series(problem: Problem, table: SeriesTable) -> Indices:
    """Labels that make runs of time series the parts."""
    count = len(table.rows)
    return table.numbers[problem.points] * min(count, _MOST_SERIES_PARTS) // count
