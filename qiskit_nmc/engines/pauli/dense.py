"""All the observables at once and exactly, from the dense vector of all Pauli weights."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.saved_work import saved_array, saved_work
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import DensePlan, Resources
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Matrix, Observables, Program
from qiskit_nmc.program.problem import Estimate, Indices, Problem, split_by
from qiskit_nmc.program.series import TimeSeries, group_points
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.threads import thread_map

THREADED_WIDTH = 9
"""From here on the threads work on one vector. Below, each takes its own rows of the sweep."""

_LONG_SECONDS = 2.0
"""A shorter sweep is not worth splitting into parts."""

_BATCH_SECONDS = 0.01
_BATCH_VALUES = 2**20
_HEAP_BYTES = 2**20


def _plans(program: Program) -> "WeakKeyDictionary[Observables, DensePlan]":
    return WeakKeyDictionary()


def dense_plan(problem: Problem) -> DensePlan:
    """Made once for an optimiser's pubs, which differ only in their sweep."""
    plans, observables = problem.program.derived(_plans), problem.observables
    if (plan := plans.get(observables)) is None:
        circuit = problem.program.derived(PackedCircuit)
        plan = plans[observables] = DensePlan(circuit, observables.paulis)
    return plan


class DenseRun:
    """A single step, with one vector for each time series. A checkpoint keeps each batch."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        if settings.cutoff is not None:
            raise Unsupported("the dense vector takes no cut-off")
        self._problem, self._settings = problem, settings
        self._plan, self._table = dense_plan(problem), group_points(problem.program)
        self._bytes = self._plan.bytes_needed(self._table.series(0))
        if self._bytes > settings.max_memory:
            raise OverMemory("the dense vector does not fit max_memory")
        count = len(self._table.rows)
        distinct = range(count if self._plan.shape.flows else 1)
        each = [self._plan.seconds(self._table.series(number)) for number in distinct]
        self._seconds = sum(each) * count / len(each)
        self._saved = saved_work(problem, settings, "pauli dense") if count > 1 else Checkpoint()
        self._estimate: Estimate | None = None

    def parts(self) -> Indices:
        if self._seconds < _LONG_SECONDS:
            return np.zeros_like(self._problem.points)
        return by_time_series(self._problem, self._table)

    def forecast(self, budget: float) -> Forecast | None:
        # With nothing but an exact result of any use, even a slim chance is worth the time.
        margin = 1.2 if self._settings.precision else 0.3
        seconds = self._seconds
        if (saved := self._saved.load("values")) is not None:
            seconds *= float(np.isnan(saved).mean())
        if self._estimate or margin * seconds > max(budget, 2 * TRIFLING_SECONDS):
            return None
        return Forecast(seconds, seconds, 0.0)

    def advance(self, control: Control, allowance: float) -> float:
        settings = self._settings
        with control.watch("pauli") as progress:
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            if self._seconds < TRIFLING_SECONDS:
                values = self._values(replace(resources, control=control.unhurried()))
            else:
                values = self._values(resources.hurried())
        details = {"dense_qubits": self._plan.shape.width}
        self._estimate = Estimate(
            values, np.zeros_like(values), "pauli", "exact", True, details=details
        )
        return self._seconds

    def estimate(self) -> Estimate | None:
        return self._estimate

    def _values(self, resources: Resources) -> Matrix:
        problem, table, plan = self._problem, self._table, self._plan
        observables, count = problem.observables, len(table.rows)
        if len(table.numbers) == 1:  # an optimiser's pub, whose cost is in the steps below
            return observables.values(plan.run(table.series(0), resources).ravel())[problem.columns]
        widest = max(plan.count, len(observables))
        size = math.ceil(min(count * _BATCH_SECONDS / self._seconds, _BATCH_VALUES / widest))
        size = size if table.time_slot < 0 else 1
        numbers, time_points = table.numbers[problem.points], table.time_points[problem.points]
        batches = split_by(numbers // size) if size < count else [np.arange(len(numbers))]
        values = saved_array(self._saved, "values", numbers.shape)
        batches = [cells for cells in batches if np.isnan(values[cells]).any()]
        room = int(resources.max_memory / (2 * self._bytes + _HEAP_BYTES))
        workers = min(resources.threads, len(batches), room) * (plan.shape.width < THREADED_WIDTH)
        allowed = resources if count == 1 else resources.shared_by(workers)

        def run_batch(cells: Indices) -> Matrix:
            first = int(numbers[cells[0]]) // size * size
            rows = table.rows[first : first + size]
            series = table.series(first) if size == 1 else TimeSeries(rows)
            strings = plan.run(series, allowed).reshape(-1, plan.count)
            places = numbers[cells] - first + time_points[cells]
            return (observables.matrix @ strings.T)[problem.columns[cells], places]

        with thread_map(workers) as each:
            for cells, found in zip(batches, each(run_batch, batches), strict=True):
                values[cells] = found
                self._saved.save("values", values)
                resources.progress[0] = numbers[cells[0]] / count
        return values
