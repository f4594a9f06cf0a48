"""Gates as the flat arrays that the C library reads."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from qiskit_nmc._native import ffi, lib, pointer
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Slot, Source
from qiskit_nmc.program.channels import unitary_of

NoisyGate = tuple[tuple[int, ...], list[Operation], Sequence[Operation], Source]
"""The qubits of a gate, its operations, the errors that follow them, and its source."""

_ROUNDING = 4e-15
"""A channel that is further from unitary counts as noise, for many such could add up."""


class PackedGates:
    """Owns an `nmc_steps`."""

    def __init__(self, gates: Sequence[NoisyGate], num_qubits: int) -> None:
        groups = [[*own, *errors] if errors else own for _, own, errors, _ in gates]
        operations = list(chain.from_iterable(groups))
        keys = [
            op.letters if type(op) is Rotation else id(op.matrix) if type(op) is Channel else 0
            for op in operations
        ]
        examples = dict(zip(keys, operations, strict=True))
        numbers = {key: number for number, key in enumerate(examples)}
        angles = [
            (math.nan if type(op.angle) is Slot else op.angle) if type(op) is Rotation else 0.0
            for op in operations
        ]
        wires = [gate[0] for gate in gates]
        self.wire_starts = _starts(wires)
        self._types = list(map(_gate_type, examples.values()))
        self._arrays = (
            ffi.new("nmc_gate_type[]", self._types),
            pointer(_starts(groups)),
            pointer(self.wire_starts),
            pointer(_integers(chain.from_iterable(wires))),
            pointer(_integers(map(numbers.__getitem__, keys))),
            pointer(_integers([op.qubits[0] for op in operations])),
            pointer(_integers([op.qubits[-1] for op in operations])),
            pointer(np.fromiter(angles, np.float64)),
        )
        self.struct = ffi.new("nmc_steps *", [num_qubits, len(self._types), *self._arrays])


def _integers(numbers: Iterable[int]) -> np.ndarray:
    return np.fromiter(numbers, np.int32)


def _starts(groups: Iterable[Sequence[Any]]) -> np.ndarray:
    return np.cumsum(_integers(chain([0], map(len, groups))), dtype=np.int32)


def _gate_type(operation: Operation) -> tuple[Any, ...]:
    width = len(operation.qubits)
    if width <= 2 and isinstance(operation, Rotation):
        return lib.NMC_GATE_ROTATION, width, operation.letters
    if width > 2 or not isinstance(operation, Channel):
        return (lib.NMC_GATE_OTHER,)
    if _is_orthogonal(operation.matrix):
        entries = np.ascontiguousarray(unitary_of(operation.matrix)).view(np.float64)
        return lib.NMC_GATE_UNITARY, width, (), pointer(entries)
    return lib.NMC_GATE_NOISE, width, (), pointer(np.ascontiguousarray(operation.matrix))


def _is_orthogonal(matrix: Matrix) -> bool:
    return abs(np.vdot(matrix, matrix) / len(matrix) - 1) < _ROUNDING and (
        np.abs(matrix @ matrix.T - np.eye(len(matrix))).max() < 10 * _ROUNDING
    )
