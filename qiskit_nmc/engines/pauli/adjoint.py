"""Exact derivatives by every slot at once, from a forward and a backward pass of dense vectors."""

import math

import numpy as np

from qiskit_nmc._native import check, lib, pointer
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS
from qiskit_nmc.engines.pauli.dense import THREADED_WIDTH
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import FUSED_GATE_BYTES, DensePlan, Resources
from qiskit_nmc.program import Matrix, Observables
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.threads import thread_map

_COST_IN_VALUES = 4
_VECTORS = 3
"""The least that a run holds for each that the value needs: the weights, and two states."""

_TILE_BYTES = 6 * 2**20  # for each thread
_LEAST_TASK_SECONDS = 0.005


class Adjoint:
    """For one observable: all its strings at once, or each on its own light cone if that is less.

    `row` is a typical row of the sweep, for the costs.
    """

    method = "pauli"

    def __init__(
        self, circuit: PackedCircuit, observables: Observables, row: Matrix, max_memory: int
    ) -> None:
        terms, self._weights = observables.row(0)
        self._paulis = [observables.paulis[term] for term in terms]
        self._circuit, self._max_memory = circuit, max_memory
        self._series = TimeSeries(np.ascontiguousarray(row))
        self._whole: DensePlan | None = DensePlan(self._circuit, self._paulis)
        self.seconds, self._width = self._cost(self._whole), self._whole.shape.width
        """Nominal, for one row. Infinite if the vectors do not fit the memory."""
        planning = len(terms) * self._whole.shape.operations * costs.SCHEDULED_OPERATION_SECONDS / 2
        if len(terms) > 1 and self.seconds > max(TRIFLING_SECONDS, 10 * planning):
            self._try_apart(planning)

    def _cost(self, plan: DensePlan) -> float:
        blocks = FUSED_GATE_BYTES * plan.shape.operations  # the way back needs them all
        if _VECTORS * max(plan.bytes_needed(self._series), blocks) > self._max_memory:
            return math.inf
        return _COST_IN_VALUES * plan.seconds(self._series)

    def _try_apart(self, seconds: float) -> None:
        """These plans are made anew for each run: thousands could not be kept in memory."""
        width = 0
        for pauli in self._paulis:
            plan = DensePlan(self._circuit, [pauli])
            seconds, width = seconds + self._cost(plan), max(width, plan.shape.width)
            if seconds >= self.seconds:
                return
        self._whole, self.seconds, self._width = None, seconds, width

    def run(self, rows: Matrix, resources: Resources) -> tuple[Matrix, Matrix]:
        """The value at each row of a sweep, and its derivatives by [row, column]."""
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        each_bytes = 32 * 8 * 4**self._width + _TILE_BYTES
        workers = min(
            resources.threads if self._width < THREADED_WIDTH else 1,
            resources.max_memory // each_bytes,
            int(len(rows) * self.seconds / _LEAST_TASK_SECONDS),
            len(rows) if self._whole else len(self._paulis),
        )
        if workers < 2:
            return self._run(rows, range(len(self._paulis)), resources)
        alone = resources.shared_by(workers)
        with thread_map(workers) as each:
            if self._whole:
                parts = np.array_split(rows, workers)
                found = each(lambda part: self._run(part, range(0), alone), parts)
                values, derivatives = map(np.concatenate, zip(*found, strict=True))
            else:
                shares = [range(first, len(self._paulis), workers) for first in range(workers)]
                found = each(lambda terms: self._run(rows, terms, alone), shares)
                values, derivatives = (np.sum(own, axis=0) for own in zip(*found, strict=True))
        return values, derivatives

    def _run(self, rows: Matrix, terms: range, resources: Resources) -> tuple[Matrix, Matrix]:
        """`terms` are the strings to take, if they go apart."""
        values, derivatives = np.zeros(len(rows)), np.zeros_like(rows)

        def add(plan: DensePlan, weights: Matrix, allowed: Resources) -> None:
            given = plan.handle, pointer(weights), pointer(rows), *rows.shape, allowed.struct()
            check(lib.nmc_dense_gradient(*given, pointer(values), pointer(derivatives)))

        if self._whole:
            add(self._whole, self._weights, resources)
            return values, derivatives
        for place, term in enumerate(terms):
            plan = DensePlan(self._circuit, [self._paulis[term]])
            add(plan, self._weights[term : term + 1], resources.shared_by(1))
            if resources.progress:
                resources.progress[0] = (place + 1) / len(terms)
        return values, derivatives
