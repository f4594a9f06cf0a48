"""Time series: the points of a sweep that differ only in one evolution's time.

One pass through the program serves all the time points of a series.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program.operations import Evolution, Program, Rotation, Slot
from qiskit_nmc.program.paulis import Matrix
from qiskit_nmc.program.problem import Indices, split_by

_LONG_ANGLE = 1000.0
"""How far the fastest term turns in an evolution that counts as very long."""
_BAND_RATIO = 8.0


class TimeSeries(NamedTuple):
    """A row of the sweep, whose column `time_slot` takes each of `times` in turn."""

    row: Matrix
    time_slot: int = -1  # with none, the series is a single point
    times: Matrix = np.zeros(1)  # of one sign, and growing in size


class SeriesTable(NamedTuple):
    """Sweep point i is time point `time_points[i]` of series `numbers[i]`."""

    rows: Matrix
    time_slot: int
    times: list[Matrix]  # by series; empty without a time slot
    numbers: Indices
    time_points: Indices

    def series(self, number: int) -> TimeSeries:
        if self.time_slot < 0:
            return TimeSeries(self.rows[number])
        return TimeSeries(self.rows[number], self.time_slot, self.times[number])


def group_points(program: Program) -> SeriesTable:
    sweep = np.ascontiguousarray(program.sweep, dtype=np.float64)
    points = np.arange(len(sweep))
    slot = _time_slot(program) if len(sweep) > 1 else -1
    if slot < 0:
        return SeriesTable(sweep, slot, [], points, np.zeros_like(points))
    times = sweep[:, slot]
    keys = sweep.copy()
    keys[:, slot] = (times < 0) + 2 * _bands(program, slot)
    rows, numbers = np.unique(keys, axis=0, return_inverse=True)
    numbers = numbers.ravel()
    time_points, by_series = np.empty_like(points), []
    for members in split_by(numbers):
        sizes, time_points[members] = np.unique(np.abs(times[members]), return_inverse=True)
        by_series.append(-sizes if times[members[0]] < 0 else sizes)
    return SeriesTable(rows, slot, by_series, numbers, time_points)


def _bands(program: Program, slot: int) -> Matrix:
    """The early times of a very long evolution are series of their own, which adds little to its
    cost. They then keep their values if the late ones run out of budget."""
    swept = (each for each in program.evolutions if each.time == Slot(slot))
    angles = np.abs(program.sweep[:, slot]) * next(swept).generator.fastest
    if not _LONG_ANGLE < angles.max() < np.inf:
        return np.zeros(len(angles))
    return -np.floor(np.log(angles.max() / np.maximum(angles, 1)) / np.log(_BAND_RATIO))


def _time_slot(program: Program) -> int:
    """The most varied column that is one evolution's time and nothing else, or -1."""
    uses: Counter[int] = Counter()
    times = []
    for operation in program.operations:
        if isinstance(operation, Rotation) and isinstance(operation.angle, Slot):
            uses[operation.angle.column] += 1
        elif isinstance(operation, Evolution) and isinstance(operation.time, Slot):
            uses[operation.time.column] += 1
            times.append(operation.time.column)
    lone = [column for column in times if uses[column] == 1]
    return max(lone, key=lambda column: len(np.unique(program.sweep[:, column])), default=-1)
