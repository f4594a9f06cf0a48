"""Writes the observables as combinations of few sums of strings, since each costs a pass."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import DensePlan, SparsePlan
from qiskit_nmc.program import Matrix, Observables, PauliString
from qiskit_nmc.program.series import TimeSeries

# Every particle is as wide as the light cone, so a sum over a huge lattice goes in pieces.
_MOST_OBSERVED_QUBITS = 256
_LEAST_PIECE, _MOST_PIECES = 64, 256


class DenseRoute(NamedTuple):
    """An exact value for a group: one dense plan for each batch of its strings."""

    batches: list[list[PauliString]]
    seconds: float
    bytes_needed: float


@dataclass
class PlanRoom:
    """The bytes that are left for keeping plans. Thousands of groups could not all keep theirs."""

    free: int = 0


class ObservableGroup:
    """A sum of strings, none the identity, whose largest weight is 1."""

    def __init__(
        self,
        circuit: PackedCircuit,
        paulis: list[PauliString],
        weights: Matrix,
        room: PlanRoom | None = None,
    ) -> None:
        self.circuit, self.paulis, self.weights = circuit, paulis, weights
        self.norm = float(np.abs(weights).sum())
        self._room = room or PlanRoom()
        self._kept: SparsePlan | None = None

    def plan(self) -> SparsePlan:
        """For one pass, whose cost it then holds."""
        plan = self._kept or SparsePlan(self.circuit, self.paulis)
        if self._kept is None and plan.shape.bytes <= self._room.free:
            self._room.free -= plan.shape.bytes
            self._kept = plan
        return copy.copy(plan)

    @cached_property
    def shape(self) -> Any:
        return self.plan().shape

    def dense_route(self, series: TimeSeries) -> DenseRoute:
        """All the strings at once, or each on its own smaller cone."""
        whole = self._route([self.paulis], series, math.inf)
        planning = len(self.paulis) * self.shape.operations * costs.PLANNED_OPERATION_SECONDS / 4
        if len(self.paulis) == 1 or planning > min(whole.seconds / 10, 1):
            return whole
        apart = self._route([[pauli] for pauli in self.paulis], series, whole.seconds)
        return apart if apart.seconds < whole.seconds else whole

    def _route(
        self, batches: list[list[PauliString]], series: TimeSeries, most: float
    ) -> DenseRoute:
        seconds = needed = 0.0
        for batch in batches:
            plan = DensePlan(self.circuit, batch)
            seconds, needed = seconds + plan.seconds(series), max(needed, plan.bytes_needed(series))
            if seconds >= most:
                break
        return DenseRoute(batches, seconds, needed)


Recipe = tuple[float, list[tuple[ObservableGroup, float]]]
"""An observable as a constant, plus multiples of groups."""


def group_observables(
    circuit: PackedCircuit, observables: Observables, columns: Iterable[int], plan_bytes: int = 0
) -> dict[int, Recipe]:
    """Each string is a group if there are no more strings than observables, and else each sum."""
    paulis = observables.paulis
    rows, constants = {}, {}
    for column in columns:
        terms, weights = observables.row(column)
        acts = np.array([bool(paulis[term].qubits) for term in terms], dtype=bool)
        constants[column] = float(weights[~acts].sum())
        kept = sorted(np.flatnonzero(acts & (weights != 0)), key=lambda place: paulis[terms[place]])
        rows[column] = terms[kept], weights[kept]
    by_string = len({term for terms, _ in rows.values() for term in terms}) <= len(rows)
    groups: dict[tuple[bytes, bytes], ObservableGroup] = {}
    recipes, room = {}, PlanRoom(plan_bytes)
    for column, (terms, weights) in rows.items():
        size = 1 if by_string else _piece_size([paulis[term] for term in terms])
        multiples = []
        for first in range(0, len(terms), size):
            own, part = terms[first : first + size], weights[first : first + size]
            scale = float(part[np.abs(part).argmax()])
            key = own.tobytes(), (part / scale).tobytes()
            if key not in groups:
                strings = [paulis[term] for term in own]
                groups[key] = ObservableGroup(circuit, strings, part / scale, room)
            multiples.append((groups[key], scale))
        recipes[column] = constants[column], multiples
    return recipes


def _piece_size(paulis: list[PauliString]) -> int:
    if len({qubit for pauli in paulis for qubit in pauli.qubits}) <= _MOST_OBSERVED_QUBITS:
        return max(len(paulis), 1)
    return max(_LEAST_PIECE, len(paulis) // _MOST_PIECES)
