"""Truncated passes that keep a sample of the strings that they drop."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.dropped import DroppedStrings
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import GivenUp, Resources, SparsePlan
from qiskit_nmc.program import Channel, PauliMixture, PauliString
from qiskit_nmc.program.operations import Operation
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_ROUGHEST, _FINEST = 0.1, 1e-4
"""Cut-offs, as shares of the largest weight."""


class DropSampler:
    """Of one cell of a problem that has no evolution. `seconds` are the nominal ones so far."""

    def __init__(self, problem: Problem, cell: int, max_memory: int, control: Control) -> None:
        self._program, observables = problem.program, problem.observables
        terms, weights = observables.row(problem.columns[cell])
        self._weights = np.ascontiguousarray(weights, float)
        paulis = [observables.paulis[term] for term in terms]
        self._plan = SparsePlan(self._program.derived(PackedCircuit), paulis)
        self._row = np.ascontiguousarray(self._program.sweep[problem.points[cell]], float)
        self._resources = Resources(1, max_memory, control)
        self._order: tuple[tuple[Operation, ...], np.ndarray] | None = None
        self.seconds = self._plan.shape.operations * costs.PLANNED_OPERATION_SECONDS

    def filled(self, most: int, most_seconds: float) -> DroppedStrings:
        """The sample at about the least cut-off at which all the dropped strings fit."""
        cutoff, found = _ROUGHEST, self.sample(_ROUGHEST, most, 0, most_seconds)
        with suppress(GivenUp):
            while 0 < 4 * len(found.weights) < most and cutoff > _FINEST:
                # Their number grows about as the inverse square of the cut-off.
                finer = cutoff / min(math.sqrt(0.6 * most / len(found.weights)), 4)
                if len((new := self.sample(finer, most, 0, most_seconds)).weights) > 0.9 * most:
                    break
                cutoff, found = finer, new
        return found

    def sample(self, cutoff: float, most: int, seed: int, most_seconds: float) -> DroppedStrings:
        """The cut-off is a share of the largest weight. Raises `OverBudget` past a limit."""
        size, scale = self._program.num_qubits, np.abs(self._weights).max()
        weights, letters = np.empty(most), np.zeros((most, size), np.uint8)
        chances, stops = np.empty(most), np.empty(most, np.int32)
        stages, entries = (np.full(n, -1, np.int32) for n in (len(self._program.operations), size))
        arrays = [pointer(each) for each in (weights, letters, chances, stops, stages, entries)]
        dropped = ffi.new("nmc_dropped *", [most, size, seed, 0, *arrays])
        try:
            outcome = self._plan.sample(
                self._weights / scale, self._row, cutoff, dropped, self._resources, most_seconds
            )
        finally:
            self.seconds += self._plan.seconds
        operations, stages = self._order = self._order or self._in_order(stages, entries.tolist())
        kept = np.arange(dropped.count)[::-1]
        times = np.searchsorted(-stages, -stops[kept])
        found = letters[kept], scale * weights[kept], times, chances[kept]
        return DroppedStrings(scale * float(outcome["value"]), operations, *found)

    def _in_order(
        self, stages: np.ndarray, entries: list[int]
    ) -> tuple[tuple[Operation, ...], np.ndarray]:
        """The operations of the light cone, forward in time, and their stages."""
        order = np.argsort(-stages, kind="stable")[: np.count_nonzero(stages >= 0)]
        operations, matrices = [], dict[tuple, np.ndarray]()
        for number in order.tolist():
            operation = self._program.operations[number]
            inside = tuple(entries[qubit] >= number for qubit in operation.qubits)
            operations.append(operation if all(inside) else _part_of(operation, inside, matrices))
        return tuple(operations), stages[order]


def _part_of(
    noise: Operation, inside: tuple[bool, ...], known: dict[tuple, np.ndarray]
) -> Operation:
    """Pauli noise on those of its qubits that are inside the light cone. A pass may take it out of
    turn on the others."""
    qubits = tuple(qubit for qubit, kept in zip(noise.qubits, inside, strict=True) if kept)
    if isinstance(noise, Channel):
        if (key := (id(noise.matrix), inside)) not in known:
            axes = tuple(slice(None) if kept else 0 for kept in reversed(inside))
            known[key] = np.diag(noise.matrix.diagonal().reshape((4,) * len(inside))[axes].ravel())
        return Channel(qubits, known[key], noise.source)
    assert isinstance(noise, PauliMixture)
    chances: dict[PauliString, float] = defaultdict(float)
    for pauli, chance in zip(noise.paulis, noise.probabilities, strict=True):
        if sites := [site for site in zip(*pauli, strict=True) if site[0] in qubits]:
            chances[PauliString(*zip(*sites, strict=True))] += chance
    return replace(
        noise, qubits=qubits, paulis=tuple(chances), probabilities=tuple(chances.values())
    )
