"""The gates that a pure state may meet, as the flat arrays that the C library reads."""

import copy
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.program import Matrix, Rotation, Slot


class Gate(NamedTuple):
    """A complex matrix, with the first qubit as the lowest bit. It need not be unitary. It may also
    be a stack of blocks, as that of a `Unitary` is."""

    qubits: tuple[int, ...]
    matrix: np.ndarray


class GateTable:
    """Owns an `nmc_gates`. Gates that share a matrix object share its offset.

    `columns[i]` is the column of the sweep that holds gate i's angle, or -1. Those angles are 0
    until `at` fills them in.
    """

    def __init__(self, num_qubits: int, gates: Sequence[Gate | Rotation]) -> None:
        self.num_qubits, self.gates = num_qubits, gates
        angles, columns, offsets = [0.0] * len(gates), [-1] * len(gates), [-1] * len(gates)
        letters: list[int] = []
        matrices, places, size = [np.zeros(0, complex)], dict[int, int](), 0
        for number, gate in enumerate(gates):
            if isinstance(gate, Rotation):
                letters += gate.letters
                if isinstance(gate.angle, Slot):
                    columns[number] = gate.angle.column
                else:
                    angles[number] = gate.angle
                continue
            targets = gate.matrix.shape[-1].bit_length() - 1
            letters += [0] * targets + [3] * (len(gate.qubits) - targets)
            if id(gate.matrix) not in places:
                places[id(gate.matrix)], size = size, size + gate.matrix.size
                matrices.append(gate.matrix.ravel())
            offsets[number] = places[id(gate.matrix)]
        qubits = [gate.qubits for gate in gates]
        self.starts = np.cumsum([0, *map(len, qubits)], dtype=np.int32)
        self.sites = 4 * np.fromiter(chain.from_iterable(qubits), np.int32, len(letters))
        self.sites += np.array(letters, dtype=np.int32)
        self.angles, self.entries = np.array(angles, dtype=float), np.concatenate(matrices)
        self.columns, self.offsets = np.array([columns, offsets], dtype=np.int64)

    def at(self, row: Matrix) -> "GateTable":
        """The table at one point of the sweep. Only its `angles` differ."""
        bound = copy.copy(self)
        bound.angles = np.where(self.columns < 0, self.angles, np.append(row, 0)[self.columns])
        return bound

    @cached_property
    def struct(self) -> Any:
        """A pointer to the `nmc_gates`, valid while this table lives."""
        sites = len(self.angles), pointer(self.starts), pointer(self.sites)
        arrays = self.angles, self.offsets, self.entries.view(float)
        return ffi.new("nmc_gates *", [sites, *map(pointer, arrays)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "struct"}


def table_of_one(qubits: tuple[int, ...], matrix: np.ndarray) -> GateTable:
    """Kept for a while, as trajectories meet the same few operators again and again."""
    return _table_of_one(qubits, np.asarray(matrix, complex).tobytes())


@lru_cache(maxsize=4096)
def _table_of_one(qubits: tuple[int, ...], entries: bytes) -> GateTable:
    matrix = np.frombuffer(entries, complex).reshape(1 << len(qubits), -1)
    return GateTable(max(qubits) + 1, [Gate(qubits, matrix)])
