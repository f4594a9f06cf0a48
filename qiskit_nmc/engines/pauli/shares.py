"""Writes the observables as combinations of few sums of strings, since each costs a pass."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.pauli.courses import Course
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import OPERATION_SECONDS, DensePlan, SparsePlan
from qiskit_nmc.program import Matrix, Observables, PauliString

# Every particle is as wide as the light cone, so a sum over a huge lattice goes in pieces.
_MOST_OBSERVED_QUBITS = 256
_LEAST_PIECE, _MOST_PIECES = 64, 256


class DenseRoute(NamedTuple):
    """The exact way for a share: one dense plan for each group of its strings."""

    groups: list[list[PauliString]]
    seconds: float
    bytes_needed: float


class Share:
    """A sum of strings, none the identity, whose largest weight is 1.

    Its plans are made anew for each pass: thousands of shares could not keep theirs in memory.
    """

    def __init__(self, circuit: PackedCircuit, paulis: list[PauliString], weights: Matrix) -> None:
        self.circuit, self.paulis, self.weights = circuit, paulis, weights
        self.norm = float(np.abs(weights).sum())

    @cached_property
    def shape(self) -> Any:
        return SparsePlan(self.circuit, self.paulis).shape

    def dense_route(self, course: Course) -> DenseRoute:
        """All the strings at once, or each on its own smaller cone."""
        whole = self._route([self.paulis], course, math.inf)
        planning = len(self.paulis) * self.shape.operations * OPERATION_SECONDS / 4
        if len(self.paulis) == 1 or planning > min(whole.seconds / 10, 1):
            return whole
        apart = self._route([[pauli] for pauli in self.paulis], course, whole.seconds)
        return apart if apart.seconds < whole.seconds else whole

    def _route(self, groups: list[list[PauliString]], course: Course, most: float) -> DenseRoute:
        seconds = needed = 0.0
        for group in groups:
            plan = DensePlan(self.circuit, group)
            seconds, needed = seconds + plan.seconds(course), max(needed, plan.bytes_needed(course))
            if seconds >= most:
                break
        return DenseRoute(groups, seconds, needed)


Recipe = tuple[float, list[tuple[Share, float]]]
"""An observable as a constant, plus multiples of shares."""


def share_out(
    circuit: PackedCircuit, observables: Observables, columns: Iterable[int]
) -> dict[int, Recipe]:
    """Observables share their strings if those are the fewer, and else only whole sums."""
    paulis = observables.paulis
    rows, constants = {}, {}
    for column in columns:
        terms, weights = observables.row(column)
        acts = np.array([bool(paulis[term].qubits) for term in terms], dtype=bool)
        constants[column] = float(weights[~acts].sum())
        kept = sorted(np.flatnonzero(acts & (weights != 0)), key=lambda place: paulis[terms[place]])
        rows[column] = terms[kept], weights[kept]
    by_string = len({term for terms, _ in rows.values() for term in terms}) <= len(rows)
    shares: dict[tuple[bytes, bytes], Share] = {}
    recipes = {}
    for column, (terms, weights) in rows.items():
        size = 1 if by_string else _piece_size([paulis[term] for term in terms])
        multiples = []
        for first in range(0, len(terms), size):
            own, part = terms[first : first + size], weights[first : first + size]
            scale = float(part[np.abs(part).argmax()])
            key = own.tobytes(), (part / scale).tobytes()
            if key not in shares:
                shares[key] = Share(circuit, [paulis[term] for term in own], part / scale)
            multiples.append((shares[key], scale))
        recipes[column] = constants[column], multiples
    return recipes


def _piece_size(paulis: list[PauliString]) -> int:
    if len({qubit for pauli in paulis for qubit in pauli.qubits}) <= _MOST_OBSERVED_QUBITS:
        return max(len(paulis), 1)
    return max(_LEAST_PIECE, len(paulis) // _MOST_PIECES)
