"""All the observables at once, from one dense vector for each course."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qiskit_nmc._native import ffi
from qiskit_nmc.engines.pauli.courses import Course, Courses
from qiskit_nmc.engines.pauli.plans import DensePlan, Resources
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Indices, Problem, split_by

_THREADED_WIDTH = 9
"""From here on the threads share one vector. Below, each takes its own rows."""

_BATCH_SECONDS = 0.01
_BATCH_VALUES = 2**20
_HEAP_BYTES = 2**20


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
        widest = max(self.plan.count, len(observables))
        size = math.ceil(min(count * _BATCH_SECONDS / self.seconds, _BATCH_VALUES / widest))
        size = size if courses.time_slot < 0 else 1
        numbers, stops = courses.numbers[problem.points], courses.stops[problem.points]
        batches = split_by(numbers // size) if size < count else [np.arange(len(numbers))]
        values = np.empty(len(numbers))

        def run_batch(cells: Indices, allowed: Resources) -> None:
            first = int(numbers[cells[0]]) // size * size
            rows = courses.rows[first : first + size]
            course = courses.course(first) if size == 1 else Course(rows)
            strings = self.plan.run(course, allowed).reshape(-1, self.plan.count)
            places = numbers[cells] - first + stops[cells]
            values[cells] = (observables.matrix @ strings.T)[problem.columns[cells], places]
            resources.progress[0] = first / count

        room = int(resources.max_memory / (2 * self.bytes_needed + _HEAP_BYTES))
        workers = min(resources.threads, len(batches), room)
        if workers < 2 or self.plan.shape.width >= _THREADED_WIDTH:
            for cells in batches:
                run_batch(cells, resources if count == 1 else replace(resources, progress=ffi.NULL))
            return values
        alone = Resources(1, resources.max_memory // workers, resources.control)
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(run_batch, batches, [alone] * len(batches)))
        return values
