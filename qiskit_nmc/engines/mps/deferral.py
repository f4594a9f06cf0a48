"""Defers all measurements to the end, so that shots with different outcomes share one state.

A measurement becomes a copy to a new qubit, a reset takes a new qubit, and a gate that a bit steers
becomes a controlled gate. Along a chain qubits are cheap, but correlations between outcomes now
cost as much as entanglement.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program import Channel, Matrix, Measurement, Operation, Program, Rotation, Source
from qiskit_nmc.program.channels import CX, RESET, choi_of, kraus_of, transfer_of_kraus
from qiskit_nmc.program.operations import moved
from qiskit_nmc.program.shots import SampleProblem

_ZERO = 1e-13


def deferred(problem: SampleProblem) -> SampleProblem:
    """The same shots, from a program with no `Measurement`."""
    program, final = problem.program.derived(_deferred, problem.final)
    return replace(problem, program=replace(program, sweep=problem.program.sweep), final=final)


def _deferred(program: Program, final: tuple[int, ...]) -> tuple[Program, tuple[int, ...]]:
    walk = _BackwardWalk(program.num_qubits, final)
    for operation in reversed(program.operations):
        walk.take(operation)
    wires = program.wires + (-1,) * (walk.size - program.num_qubits)
    return Program(wires, tuple(walk.operations[::-1])), (*final, *walk.measured[::-1])


class _Coherent(NamedTuple):
    """A channel as one that is nearer to a unitary, and the dephasing that must follow that."""

    matrix: Matrix | None  # None for the identity
    dephased: list[int]  # places among its qubits
    changed: list[int]  # those whose value in Z it may change
    forgets: bool  # whether its last qubit must be a new one, in |0⟩


class _BackwardWalk:
    """Takes a program's operations from the last to the first."""

    def __init__(self, size: int, final: tuple[int, ...]) -> None:
        self.size = size
        self.operations: list[Operation] = []
        self.measured: list[int] = []  # the qubit that holds each `Measurement`'s outcome
        self._numbers = list(range(size))  # of the qubits that stand for the program's
        self._changed = set[int]()  # those whose value in Z a later operation may change
        self._read = set(final)
        self._known: dict[int, _Coherent] = {}  # by the identity of a transfer matrix

    def take(self, operation: Operation) -> None:
        given, operation = operation.qubits, moved(operation, self._numbers, operation.source)
        qubits, source = operation.qubits, operation.source
        if isinstance(operation, Measurement):
            is_free = qubits[0] not in self._changed and qubits[0] not in self._read
            self.measured.append(qubits[0] if is_free else self._copy(qubits[0], source))
            self._read.add(qubits[0])
        elif isinstance(operation, Channel):
            if id(operation.matrix) not in self._known:
                self._known[id(operation.matrix)] = _coherent(operation.matrix)
            matrix, dephased, changed, forgets = self._known[id(operation.matrix)]
            for place in dephased:
                if qubits[place] in self._changed:
                    self._copy(qubits[place], source)
            if matrix is not None:
                self.operations.append(Channel(qubits, matrix, source))
            self._changed.update(qubits[place] for place in changed)
            if forgets:
                self._numbers[given[-1]] = self._new_qubit()
        else:
            self.operations.append(operation)
            letters = operation.letters if isinstance(operation, Rotation) else (0,) * len(qubits)
            self._changed.update(q for q, a in zip(qubits, letters, strict=True) if a != 3)

    def _new_qubit(self) -> int:
        self.size += 1
        return self.size - 1

    def _copy(self, qubit: int, source: Source) -> int:
        """A qubit that keeps this one's value in Z, and so dephases it."""
        self.operations.append(Channel((qubit, copy := self._new_qubit()), CX, source))
        return copy


def _coherent(matrix: Matrix) -> _Coherent:
    width = len(matrix).bit_length() // 2
    letters = np.arange(len(matrix)) >> 2 * np.arange(width)[:, None] & 3
    places = range(width)
    changed = [i for i in places if matrix[3 << 2 * i, 3 << 2 * i] < 1 - _ZERO]
    dephased = [i for i in places if not matrix[letters[i] % 3 != 0].any()]
    forgets = not matrix[:, len(matrix) // 4 :].any()
    if np.array_equal(matrix, RESET):
        return _Coherent(None, [], changed, True)
    if forgets and len(dephased) == width and changed == [width - 1]:  # it writes a bit
        kraus = kraus_of(choi_of(matrix))
        ones = np.sum(np.abs(kraus[:, 2**width // 2 :, : 2**width // 2]) ** 2, axis=(0, 1))
        ones = ones.round(13).clip(0, 1)
        sines, cosines = np.diag(np.sqrt(ones)), np.diag(np.sqrt(1 - ones))
        unitary = np.block([[cosines, -sines], [sines, cosines]])
        # A copy of one qubit dephases it.
        dephased = [1] if sorted(ones) == [0, 1] else dephased
        return _Coherent(transfer_of_kraus(unitary[None] + 0j), dephased, changed, True)
    if width - 1 in dephased and width - 1 not in changed:  # its last qubit steers it
        if width == 1:
            return _Coherent(None, [0], changed, False)
        return _Coherent(_controlled(matrix), [width - 1], changed, False)
    return _Coherent(matrix, [], changed, forgets)


def _controlled(matrix: Matrix) -> Matrix:
    """The likeliest Kraus operators for the two values of the last qubit are joined into one."""
    size, firsts, others = len(matrix) // 4, [], []
    for bit, projector in enumerate(np.eye(2)):
        block = matrix[:size, :size] + (1 - 2 * bit) * matrix[:size, 3 * size :]
        first, *rest = (np.kron(np.diag(projector), each) for each in kraus_of(choi_of(block)))
        firsts.append(first)
        others += rest
    return transfer_of_kraus(np.array([firsts[0] + firsts[1], *others]))
