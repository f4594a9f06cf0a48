"""All the observables at once, from one dense vector for each course."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qiskit_nmc._native import ffi
from qiskit_nmc.engines.pauli.courses import Course, Courses
from qiskit_nmc.engines.pauli.plans import DensePlan, Resources
from qiskit_nmc.engines.problem import Problem
from qiskit_nmc.program import Matrix

_THREADED_WIDTH = 9
"""From here on the threads share one vector. Below, each takes its own rows."""

_BATCH_SECONDS = 0.01
_BATCH_VALUES = 2**20


class WholeVector:
    """The exact route whose cost does not grow with the number of observables."""

    def __init__(self, plan: DensePlan, problem: Problem, courses: Courses) -> None:
        self._problem, self._courses = problem, courses
        self.plan = plan
        count = len(courses.rows)
        distinct = range(count) if self.plan.shape.flows else range(1)
        each = [self.plan.seconds(courses.course(number)) for number in distinct]
        self.seconds = sum(each) * count / len(each)
        self.bytes_needed = self.plan.bytes_needed(courses.course(0))

    def run(self, resources: Resources) -> Matrix:
        """The value of each cell."""
        problem, courses, observables = self._problem, self._courses, self._problem.observables
        count = len(courses.rows)
        size = math.ceil(
            min(count * _BATCH_SECONDS / self.seconds, _BATCH_VALUES / self.plan.count)
        )
        size = size if courses.time_slot < 0 else 1
        firsts = range(0, count, size)
        numbers, stops = courses.numbers[problem.points], courses.stops[problem.points]
        values = np.empty(len(numbers))

        def run_batch(first: int, allowed: Resources) -> None:
            course = (
                courses.course(first) if size == 1 else Course(courses.rows[first : first + size])
            )
            strings = self.plan.run(course, allowed).reshape(-1, self.plan.count)
            cells = np.flatnonzero(numbers // size == first // size)
            places = numbers[cells] - first + stops[cells]
            values[cells] = (observables.matrix @ strings.T)[problem.columns[cells], places]
            resources.progress[0] = first / count

        workers = min(
            resources.threads, len(firsts), int(resources.max_memory / self.bytes_needed / 2)
        )
        if workers < 2 or self.plan.shape.width >= _THREADED_WIDTH:
            for first in firsts:
                run_batch(first, resources if count == 1 else replace(resources, progress=ffi.NULL))
            return values
        alone = Resources(1, resources.max_memory // workers, resources.control)
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(run_batch, firsts, [alone] * len(firsts)))
        return values
