"""Groups the points of a sweep that one pass can serve: those that differ only in one time."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program import Evolution, Matrix, Program, Rotation, Slot
from qiskit_nmc.program.problem import Indices, split_by


class Course(NamedTuple):
    """One pass through the program."""

    row: Matrix
    time_slot: int = -1
    times: Matrix = np.zeros(1)  # of one sign, and growing in size


class Courses(NamedTuple):
    """Sweep point i is stop `stops[i]` of course `numbers[i]`."""

    rows: Matrix
    time_slot: int
    times: list[Matrix]  # by course; empty without a time slot
    numbers: Indices
    stops: Indices

    def course(self, number: int) -> Course:
        if self.time_slot < 0:
            return Course(self.rows[number])
        return Course(self.rows[number], self.time_slot, self.times[number])


def group_points(program: Program) -> Courses:
    sweep = np.ascontiguousarray(program.sweep, dtype=np.float64)
    points = np.arange(len(sweep))
    slot = _time_slot(program) if len(sweep) > 1 else -1
    if slot < 0:
        return Courses(sweep, slot, [], points, np.zeros_like(points))
    times = sweep[:, slot]
    keys = sweep.copy()
    keys[:, slot] = times < 0
    rows, numbers = np.unique(keys, axis=0, return_inverse=True)
    numbers = numbers.ravel()
    stops, by_course = np.empty_like(points), []
    for members in split_by(numbers):
        sizes, stops[members] = np.unique(np.abs(times[members]), return_inverse=True)
        by_course.append(-sizes if times[members[0]] < 0 else sizes)
    return Courses(rows, slot, by_course, numbers, stops)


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
