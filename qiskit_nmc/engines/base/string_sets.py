"""Sets of Pauli strings, and the sparse matrices of operations between them.

A string is a row of letters, one for each of the program's qubits. A matrix has a row for each
string after the operation, which holds its expectation as a sum over the strings before it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import (
    Channel,
    Generator,
    Matrix,
    Operation,
    PauliMixture,
    PauliString,
    Rotation,
    Slot,
)
from qiskit_nmc.program.problem import Indices, split_by
from qiskit_nmc.runtime.control import Control

Rows = NDArray[np.uint8]

_MOST_LETTERS = 2**24
_PHASES = np.array([[0, 0, 0, 0], [0, 0, 1, 3], [0, 3, 0, 1], [0, 1, 3, 0]])
"""Letter a times letter b is i to this power, times letter a ⊕ b."""


class TooManyStrings(Unsupported):
    def __init__(self) -> None:
        super().__init__("the observables spread over too many Pauli strings to solve directly")


class Moves(NamedTuple):
    """String `sources[i]` depends on the string `targets[i]`, with the factor `factors[i]`."""

    sources: Indices
    targets: Rows
    factors: Matrix


class StringSet:
    """Distinct strings, numbered in the order of their arrival. The identity is the first."""

    def __init__(self, num_qubits: int, most: int) -> None:
        self.rows: Rows = np.zeros((1, num_qubits), dtype=np.uint8)
        self._most = min(most, _MOST_LETTERS // num_qubits)
        self._keys, self._numbers = _keys(self.rows), np.zeros(1, dtype=np.int64)  # sorted by key

    def add_paulis(self, paulis: Sequence[PauliString]) -> Indices:
        if len(paulis) > self._most:
            raise TooManyStrings
        rows = np.zeros((len(paulis), self.rows.shape[1]), dtype=np.uint8)
        for row, (qubits, letters) in zip(rows, paulis, strict=True):
            row[list(qubits)] = letters
        return self.add(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, rows: Rows) -> Indices:
        """Returns the number of each."""
        keys, first, inverse = np.unique(_keys(rows), return_index=True, return_inverse=True)
        places = np.searchsorted(self._keys, keys)
        nearest = np.minimum(places, len(self) - 1)
        numbers, is_new = self._numbers[nearest], self._keys[nearest] != keys
        if len(self) + (count := np.count_nonzero(is_new)) > self._most:
            raise TooManyStrings
        numbers[is_new] = len(self) + np.arange(count)
        self._keys = np.insert(self._keys, places[is_new], keys[is_new])
        self._numbers = np.insert(self._numbers, places[is_new], numbers[is_new])
        self.rows = np.concatenate([self.rows, rows[first[is_new]]])
        return numbers[inverse]


def _keys(rows: Rows) -> np.ndarray:
    if rows.shape[1] <= 31:
        keys = np.zeros(len(rows), dtype=np.int64)
        for letters in rows.T[::-1]:
            keys <<= 2
            keys |= letters
        return keys
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()


def through_gate(gate: Operation, after: Rows, most: int) -> tuple[Rows, sparse.csr_array]:
    """The strings before a gate, and its matrix."""
    everyone = np.arange(len(after))
    if isinstance(gate, Channel):
        moves = [_local_moves(sparse.csr_array(gate.matrix), gate.qubits, after)]
    elif isinstance(gate, Rotation):
        assert not isinstance(gate.angle, Slot)
        turned = _string_moves(gate.qubits, gate.letters, after, np.sin(gate.angle))
        kept = np.ones(len(after))
        kept[turned.sources] = np.cos(gate.angle)
        moves = [turned, Moves(everyone, after, kept)]
    else:
        assert isinstance(gate, PauliMixture)
        kept = np.ones(len(after))
        for pauli, probability in zip(gate.paulis, gate.probabilities, strict=True):
            kept -= 2 * probability * (_phases(*pauli, after) & 1)
        moves = [Moves(everyone, after, kept)]
    sources, targets, factors = map(np.concatenate, zip(*moves, strict=True))
    felt, before = np.abs(factors) > 1e-15, StringSet(after.shape[1], most)
    places = sources[felt], before.add(targets[felt])
    return before.rows, sparse.csr_array((factors[felt], places), (len(after), len(before)))


def closure(
    generator: Generator, qubits: Sequence[int], seeds: Rows, most: int, control: Control
) -> tuple[Rows, list[sparse.csr_array]]:
    """The least set that holds the seeds and that the generator keeps, and each part's matrix.

    The seeds are distinct and begin with the identity. They come first in the set.
    """
    strings = StringSet(seeds.shape[1], most)
    order = strings.add(seeds)
    parts = [_Terms(part, qubits) for part, _ in generator.parts()]
    entries: list[list[tuple[Indices, Indices, Matrix]]] = [[] for _ in parts]
    done = 0
    while done < len(strings):
        control.check()
        rows = strings.rows[done : done + max(_MOST_LETTERS // 64 // seeds.shape[1], 1)]
        for terms, found in zip(parts, entries, strict=True):
            sources, targets, factors = terms.moves(rows)
            found.append((done + sources, strings.add(targets), factors))
        done += len(rows)
    order = np.concatenate([order, np.arange(len(seeds), done)])
    matrices = []
    for found in entries:
        sources, numbers, factors = map(np.concatenate, zip(*found, strict=True))
        matrices.append(
            sparse.csr_array((factors, (sources, numbers)), (done, done))[order][:, order]
        )
    return strings.rows[order], matrices


def blocks_of(matrix: sparse.csr_array) -> list[Indices]:
    """The sets of strings that evolve apart. Each begins with the identity."""
    if matrix.shape[0] == 1:
        return []
    labels = connected_components(abs(matrix[1:, 1:]), directed=False)[1]
    return [np.concatenate([[0], members + 1]) for members in split_by(labels)]


def norm_of(matrix: sparse.csr_array | Matrix) -> float:
    return float(abs(matrix).sum(axis=1).max())


def full_matrix(generator: Generator, control: Control) -> sparse.csr_array:
    """On all 4^n strings, by their indices."""
    size, qubits = 4**generator.num_qubits, range(generator.num_qubits)
    terms, blocks = _Terms(generator, qubits), []
    for first in range(0, size, 4**7):
        control.check()
        indices = np.arange(first, min(first + 4**7, size))
        sources, targets, factors = terms.moves(_letters(generator.num_qubits, indices))
        blocks.append(sparse.csr_array((factors, (sources, _keys(targets))), (len(indices), size)))
    return sparse.vstack(blocks, format="csr")


class _Terms:
    """A generator's own terms, placed on the program's qubits."""

    def __init__(self, generator: Generator, qubits: Sequence[int]) -> None:
        self._generator, self._qubits = generator, qubits
        self._matrices: dict[tuple[int, int], sparse.csr_array] = {}

    def moves(self, rows: Rows) -> Moves:
        nothing = Moves(np.zeros(0, dtype=np.int64), rows[:0], np.zeros(0))
        return Moves(*map(np.concatenate, zip(nothing, *self._each(rows), strict=True)))

    def _each(self, rows: Rows) -> Iterator[Moves]:
        held = set(np.flatnonzero(rows.max(axis=0)[list(self._qubits)]).tolist())
        for term in self._generator.local:
            if not held.isdisjoint(term.qubits):
                if (key := (id(term.hamiltonian), id(term.dissipator))) not in self._matrices:
                    self._matrices[key] = sparse.csr_array(
                        _without_round_off(term.hamiltonian) + _without_round_off(term.dissipator)
                    )
                yield _local_moves(self._matrices[key], self._placed(term.qubits), rows)
        for wide in self._generator.wide:
            qubits, letters = self._placed(wide.pauli.qubits), wide.pauli.letters
            turned = _string_moves(qubits, letters, rows, 2 * wide.coefficient)
            if wide.coefficient:
                yield turned
            if wide.rate:
                factors = np.full(len(turned.sources), -2 * wide.rate)
                yield Moves(turned.sources, rows[turned.sources], factors)

    def _placed(self, own: Sequence[int]) -> list[int]:
        return [self._qubits[qubit] for qubit in own]


def _without_round_off(matrix: Matrix) -> Matrix:
    return np.where(np.abs(matrix) > 1e-15 * np.abs(matrix).max(), matrix, 0)


def _letters(width: int, indices: Indices) -> Rows:
    return (indices[:, None] >> 2 * np.arange(width) & 3).astype(np.uint8)


def _local_moves(matrix: sparse.csr_array, qubits: Sequence[int], rows: Rows) -> Moves:
    indices = _keys(rows[:, list(qubits)])
    counts = np.diff(matrix.indptr)[indices]
    sources = np.repeat(np.arange(len(rows)), counts)
    entries = (
        np.arange(len(sources)) + (matrix.indptr[indices] - np.cumsum(counts) + counts)[sources]
    )
    targets = rows[sources]
    targets[:, list(qubits)] = _letters(len(qubits), matrix.indices[entries])
    return Moves(sources, targets, matrix.data[entries])


def _phases(qubits: Sequence[int], letters: Sequence[int], rows: Rows) -> Indices:
    return _PHASES[list(letters), rows[:, list(qubits)]].sum(axis=1) & 3


def _string_moves(qubits: Sequence[int], letters: Sequence[int], rows: Rows, size: float) -> Moves:
    """S → size · i P S, for the strings S that anticommute with P."""
    phases = _phases(qubits, letters, rows)
    (sources,) = np.nonzero(phases & 1)
    targets = rows[sources]
    targets[:, list(qubits)] ^= np.array(letters, dtype=np.uint8)
    return Moves(sources, targets, size * (phases[sources] - 2.0))
