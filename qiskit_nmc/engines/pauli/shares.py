"""Writes the observables as combinations of few sums of strings, since each costs a pass."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import DensePlan, SparsePlan
from qiskit_nmc.program import Matrix, Observables, PauliString

# Every particle is as wide as the light cone, so a sum over a huge lattice goes in pieces.
_MOST_OBSERVED_QUBITS = 256
_LEAST_PIECE, _MOST_PIECES = 64, 256


class Share:
    """A sum of strings, none the identity, whose largest weight is 1."""

    def __init__(self, circuit: PackedCircuit, paulis: list[PauliString], weights: Matrix) -> None:
        self.circuit, self.paulis, self.weights = circuit, paulis, weights

    @cached_property
    def sparse(self) -> SparsePlan:
        return SparsePlan(self.circuit, self.paulis)

    @cached_property
    def dense(self) -> DensePlan:
        return DensePlan(self.circuit, self.paulis)

    @cached_property
    def dense_by_string(self) -> list[DensePlan]:
        return [DensePlan(self.circuit, [pauli]) for pauli in self.paulis]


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
