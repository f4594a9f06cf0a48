"""Pauli strings and projectors, as the terms that a vector reads."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import NO_STEPS, Steps
from qiskit_nmc.engines.statevector.vector import Terms, Vector, as_terms
from qiskit_nmc.program import Matrix, PauliString
from qiskit_nmc.program.paulis import pauli_matrices
from qiskit_nmc.runtime.control import Control

_THIRD_TURN = (np.eye(2) - 1j * pauli_matrices(1)[1:].sum(axis=0)) / 2
_TURNS = np.array([np.eye(2), _THIRD_TURN, _THIRD_TURN @ _THIRD_TURN])
"""Each takes X to Y, Y to Z and Z to X, so many times."""

NO_GATES = GateTable(0, [])


def term_of(string: PauliString, turns: dict[int, int]) -> tuple[int, ...]:
    """The string after so many turns of each qubit, which must bring its projectors to Z."""
    having = [0] * 12  # by letter, its qubits
    for qubit, letter in zip(*string, strict=True):
        having[letter] |= 1 << qubit
    x, y, z = having[1:4]
    for qubit, count in turns.items():
        for _ in range(count):
            rest, bit = ~(1 << qubit), 1 << qubit
            x, y, z = x & rest | z & bit, y & rest | x & bit, z & rest | y & bit
    value = sum(having[9:])
    return x | y, y | z, sum(having[5:8]) | value, value, y.bit_count()


class Readout:
    """Reads strings in as few bases as their projectors allow: most often just one.

    With `projects`, a qubit that has the same projector in every string is projected after its last
    gate, and leaves the vector. That needs unitary gates, and spoils the state.
    """

    def __init__(self, strings: Sequence[PauliString], num_qubits: int, projects: bool) -> None:
        self._count, shared = len(strings), _shared_projectors(strings) if projects else {}
        groups: list[tuple[dict[int, int], list[int]]] = [({}, [])]
        for number, string in enumerate(strings):
            if max(string.letters, default=0) < 4:
                groups[0][1].append(number)
                continue
            needs = {q: -(a & 3) % 3 for q, a in zip(*string, strict=True) if a > 3}
            for turns, members in groups:
                if all(turns.get(qubit, turn) == turn for qubit, turn in needs.items()):
                    turns.update(needs)
                    members.append(number)
                    break
            else:
                groups.append((needs, [number]))
        self.bases: list[tuple[np.ndarray, np.ndarray, Terms]] = []
        for turns, members in groups:
            terms = as_terms([term_of(strings[number], turns) for number in members])
            terms[:, 2:4] &= ~np.uint64(sum(1 << qubit for qubit in shared))
            counts = np.array([turns.get(qubit, 0) for qubit in range(num_qubits)], int)
            self.bases.append((counts, np.array(members, int), terms))
        counts, _, terms = self.bases[0]
        self._projects, self.qubits_left = bool(shared), num_qubits - len(shared)
        self._endings = _TURNS[counts] if shared or counts.any() else None
        for qubit, letter in shared.items():
            self._endings[qubit] = [_TURNS[counts[qubit], letter >> 3], [0, 0]]  # type: ignore[index]
        flipped = int(np.bitwise_or.reduce(terms[:, 0]))
        self._unphased = (1 << num_qubits) - 1 - flipped if len(self.bases) == 1 else 0

    def run(self, vector: Vector, table: GateTable, steps: Steps, control: Control) -> None:
        """Apply the last gates, as far as the strings can tell, and turn to the first basis."""
        if len(steps) or self._endings is not None:
            vector.run(table, steps, control, self._endings, self._unphased if len(steps) else 0)

    def finish(self, vector: Vector, table: GateTable, steps: Steps, control: Control) -> Matrix:
        """Each string's value after these gates. With none, the state is left as it was."""
        before = vector.read(as_terms([]), control)[1] if self._projects else 0.0
        self.run(vector, table, steps, control)
        values, turned = np.empty(self._count), self.bases[0][0]
        for counts, members, terms in self.bases:
            if counts is not turned:
                vector.run(NO_GATES, NO_STEPS, control, _TURNS[(counts - turned) % 3])
            (values[members], after), turned = vector.read(terms, control), counts
        if not len(steps) and turned.any():
            vector.run(NO_GATES, NO_STEPS, control, _TURNS[-turned % 3])
        return values * 4 ** (after - before) if self._projects else values


def _shared_projectors(strings: Sequence[PauliString]) -> dict[int, int]:
    shared = {site for first in strings[:1] for site in zip(*first, strict=True) if site[1] > 3}
    for string in strings if shared else ():
        shared.intersection_update(zip(*string, strict=True))
    return dict(shared)


def read_density(vector: Vector, qubits: tuple[int, ...], control: Control) -> np.ndarray:
    """The reduced density matrix, with the first qubit as the lowest bit."""
    parts = vector.read(_density_terms(qubits), control)[0]
    real, imaginary, factors = _density_places(len(qubits))
    density: np.ndarray = parts[real] + factors * parts[imaginary]
    return density


@lru_cache(maxsize=1024)
def _density_terms(qubits: tuple[int, ...]) -> Terms:
    """By [i, j]: the real part of the entry (i, j) if i ≤ j, and otherwise minus its imaginary."""
    states = [0]
    for qubit in qubits:
        states += [state | 1 << qubit for state in states]
    places = list(enumerate(states))
    return as_terms([(a ^ b, 0, states[-1], a, i > j) for i, a in places for j, b in places])


@cache
def _density_places(width: int) -> tuple[np.ndarray, ...]:
    """Where each entry's real and imaginary parts were read, and the factor on the latter."""
    row, column = np.indices((2**width, 2**width))
    low, high = np.minimum(row, column), np.maximum(row, column)
    return low << width | high, high << width | low, 1j * np.sign(column - row)
