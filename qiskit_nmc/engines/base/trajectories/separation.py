"""Separates a sampled program into a quantum part, and classical maps of the bits that it gives.

An operation is classical if only measurements, resets and other classical operations follow it on
its qubits, and if the outcomes in Z after it depend only on those before it. It then acts on the
bits of finished shots, and its faults cost no trajectory. So does any run of one-qubit channels
before a measurement, since that is a measurement along some axis with a chance of misreading.
"""

import math

import numpy as np

from qiskit_nmc.engines.base.trajectories.bit_maps import ZERO, BitMap
from qiskit_nmc.engines.base.trajectories.state import Bits
from qiskit_nmc.program import (
    Channel,
    Matrix,
    Measurement,
    Operation,
    PauliMixture,
    PauliString,
    Program,
    Rotation,
    Slot,
    Source,
)
from qiskit_nmc.program.channels import RESET
from qiskit_nmc.program.operations import moved
from qiskit_nmc.runtime.control import Control

_COPY = BitMap(((1, (0,)),))
_Z = np.array([0.0, 0, 0, 1])


class Separation:
    """Of a program whose qubits `final` are measured at the end. `Program.derived` can keep it.

    `quantum` has only the qubits that need a state, and may have none. Its `Measurement`s have
    `RESET` as their matrix if they also reset their qubit.
    """

    def __init__(self, program: Program, final: tuple[int, ...]) -> None:
        walk = _BackwardWalk(program.num_qubits)
        for operation in reversed(program.operations):
            walk.take(operation)
        operations, qubits = _in_rounds(walk.finish()), sorted(walk.quantum_qubits)
        if len(qubits) < program.num_qubits:
            to = {qubit: number for number, qubit in enumerate(qubits)}
            operations = [moved(each, to, each.source) for each in operations]
        self.quantum = Program(tuple(program.wires[qubit] for qubit in qubits), tuple(operations))
        self.maps, self.num_rows = walk.maps[::-1], walk.num_rows
        self._inputs = qubits + [each.bit for each in operations if isinstance(each, Measurement)]
        self._outputs = [*final, *(row for _, row in sorted(walk.rows_of_bits.items()))]

    def finished(self, sampled: Bits, rng: np.random.Generator, control: Control) -> Bits:
        """The program's bits, from those of the quantum part's qubits and then its measurements."""
        bits = np.zeros((self.num_rows, sampled.shape[1]), np.uint8)
        bits[self._inputs] = sampled
        for bit_map, rows in self.maps:
            control.check()
            bit_map.apply(bits, rows, rng)
        return bits[self._outputs]


class _BackwardWalk:
    """Takes a program's operations from the last to the first.

    A qubit is *open* while all that follows on it, up to its next reset, is classical. It then has
    a row of the bits, which starts as the outcome of measuring it after its last quantum operation.
    """

    def __init__(self, num_qubits: int) -> None:
        self.maps: list[tuple[BitMap, tuple[int, ...]]] = []
        self.num_rows = num_qubits
        self.rows_of_bits: dict[int, int] = {}  # by the bit of each `Measurement`
        self.quantum_qubits: set[int] = set()
        self._operations: list[Operation] = []
        self._open = {qubit: qubit for qubit in range(num_qubits)}  # their rows
        # For an open qubit: the Pauli weights of its Z, carried back through one-qubit channels.
        self._observables: dict[int, tuple[Matrix, Source]] = {}
        self._known_maps: dict[int, BitMap | None] = {}  # by the identity of a transfer matrix
        self._forgets: dict[int, bool] = {}

    def take(self, operation: Operation) -> None:
        qubits = operation.qubits
        if isinstance(operation, Measurement):
            self._measure(operation)
        elif qubits and self._open.keys().isdisjoint(qubits):
            if not (isinstance(operation, Channel) and self._takes_as_reset(operation)):
                self._operations.append(operation)
        elif len(qubits) == 1 and (matrix := _bound_matrix(operation)) is not None:
            weights = self._observables[qubits[0]][0] if qubits[0] in self._observables else _Z
            self._observables[qubits[0]] = weights @ matrix, operation.source
        else:
            for qubit in qubits:
                self._settle(qubit)
            is_open = all(qubit in self._open for qubit in qubits)
            if is_open and (bit_map := self._map_of(operation)) is not None:
                self._add(bit_map, *(self._open[qubit] for qubit in qubits))
                return
            for qubit in qubits:
                self._close(qubit, operation.source)
            self._operations.append(operation)

    def finish(self) -> list[Operation]:
        """The quantum operations, in order. A qubit that is still open starts in |0⟩."""
        for qubit, (weights, _) in self._observables.items():
            self._misread(self._open[qubit], float(weights[0] + weights[3]), 0.0)
        return self._operations[::-1]

    def _new_row(self) -> int:
        self.num_rows += 1
        return self.num_rows - 1

    def _add(self, bit_map: BitMap, *rows: int) -> None:
        if bit_map.acts:
            self.maps.append((bit_map, rows))

    def _measure(self, measurement: Measurement) -> None:
        (qubit,), row = measurement.qubits, self._new_row()
        self.rows_of_bits[measurement.bit] = row
        self._settle(qubit)
        if qubit in self._open:
            self._add(_COPY, self._open[qubit], row)
        else:
            self._operations.append(
                Measurement((qubit,), measurement.matrix, measurement.source, row)
            )

    def _takes_as_reset(self, channel: Channel) -> bool:
        """A channel that forgets its qubit's state opens it, and prepares a state from |0⟩."""
        matrix, qubits, source = channel.matrix, channel.qubits, channel.source
        if id(matrix) not in self._forgets:
            self._forgets[id(matrix)] = len(qubits) == 1 and not matrix[:, 1:].any()
        if not self._forgets[id(matrix)]:
            return False
        length, polar, azimuth = _spherical(matrix[1:, 0])
        if polar:
            self._operations.append(Rotation(qubits, (3,), azimuth, source))
            self._operations.append(Rotation(qubits, (2,), polar, source))
        if length < 1 - ZERO:
            flip = (PauliString(qubits, (1,)),)
            self._operations.append(PauliMixture(qubits, flip, ((1 - length) / 2,), source))
        self._open[qubits[0]] = self._new_row()
        return True

    def _close(self, qubit: int, source: Source) -> None:
        row = self._open.pop(qubit, None)
        if row is not None and qubit in self.quantum_qubits:  # a reset opened it
            self._operations.append(Measurement((qubit,), RESET, source, row))
        self.quantum_qubits.add(qubit)

    def _settle(self, qubit: int) -> None:
        """Replace the one-qubit channels that follow by flips of the bit, and any rotation."""
        if qubit not in self._observables:
            return
        weights, source = self._observables.pop(qubit)
        constant, x, y, z = weights.tolist()
        if math.hypot(x, y) <= ZERO:
            self._misread(self._open[qubit], constant, z)
            return
        length, polar, azimuth = _spherical(weights[1:])
        self._misread(self._open[qubit], constant, length)
        self._close(qubit, source)
        self._operations.append(Rotation((qubit,), (2,), -polar, source))
        self._operations.append(Rotation((qubit,), (3,), -azimuth, source))

    def _misread(self, row: int, constant: float, slope: float) -> None:
        """Read a bit b so that the mean of (-1)^outcome is constant + slope · (-1)^b."""
        if abs(constant) + abs(slope - 1) > ZERO:
            means = constant + slope, constant - slope
            self._add(BitMap.of_chances(np.array([[1 + m, 1 - m] for m in means]) / 2), row)

    def _map_of(self, operation: Operation) -> BitMap | None:
        if isinstance(operation, Channel):
            if id(operation.matrix) not in self._known_maps:
                self._known_maps[id(operation.matrix)] = BitMap.of_channel(operation.matrix)
            return self._known_maps[id(operation.matrix)]
        if isinstance(operation, PauliMixture):
            return BitMap.of_mixture(operation)
        is_diagonal = isinstance(operation, Rotation) and set(operation.letters) <= {3}
        return BitMap() if is_diagonal else None


def _bound_matrix(operation: Operation) -> Matrix | None:
    if isinstance(operation, Rotation):
        return None if isinstance(operation.angle, Slot) else operation.matrix
    return operation.matrix if isinstance(operation, Channel | PauliMixture) else None


def _spherical(vector: Matrix) -> tuple[float, float, float]:
    x, y, z = vector.tolist()
    return math.hypot(x, y, z), math.atan2(math.hypot(x, y), z), math.atan2(y, x)


def _in_rounds(operations: list[Operation]) -> list[Operation]:
    """Each round has all the operations that can come before its measurements, and then those.
    Adjacent measurements are drawn together, in one look at the state."""
    if Measurement not in set(map(type, operations)):
        return operations
    rounds: dict[int, int] = {}  # by qubit: the earliest for its next operation
    places = []
    for operation in operations:
        is_measurement = isinstance(operation, Measurement)
        earliest = max([rounds.get(qubit, 0) for qubit in operation.qubits], default=0)
        rounds.update(dict.fromkeys(operation.qubits, earliest + is_measurement))
        places.append(2 * earliest + is_measurement)
    return [operations[i] for i in sorted(range(len(places)), key=places.__getitem__)]
