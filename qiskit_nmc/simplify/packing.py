"""Gates as the flat arrays that the C library reads."""

from collections.abc import Hashable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from qiskit_nmc._native import ffi, lib, pointer
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Slot
from qiskit_nmc.program.channels import transfer_of_kraus, unitary_of
from qiskit_nmc.simplify.gates import GateColumns, NoisyGate

ROUNDING = 4e-15
"""A channel that is further from unitary counts as noise, for many such could add up."""

_RESET = np.outer([1, 0, 0, 1], [1, 0, 0, 0])


class PackedGates:
    """Owns an `nmc_steps`."""

    def __init__(self, steps: Sequence[NoisyGate] | GateColumns, num_qubits: int) -> None:
        examples, *arrays = _of_columns(steps) if isinstance(steps, GateColumns) else _of(steps)
        self._types = list(map(_gate_type, examples))
        self.count = len(steps)
        self.keeps_some = any(each[0] >= lib.NMC_GATE_TOFFOLI for each in self._types)
        self._arrays = ffi.new("nmc_gate_type[]", self._types), *arrays
        self.struct = ffi.new("nmc_steps *", [num_qubits, len(self._types), *self._arrays])


def _of(steps: Sequence[NoisyGate]) -> tuple[Sequence[Operation], Any, Any, Any]:
    """An operation of each type, and the arrays `type_of`, `wires` and `angles`."""
    examples: list[Operation] = []
    numbers: dict[Hashable, int] = {}
    type_of: list[int] = []
    wires: list[int] = []
    angles: list[float] = []
    key: Hashable
    for step in steps:  # one pass, since most of the time goes to fetching the objects
        for op in (*step.gates, *step.own_errors) if step.own_errors else step.gates:
            if type(op) is Channel:
                key = id(op.matrix)
            elif type(op) is not Rotation or len(op.letters) > 2:
                key = -len(op.qubits)
            elif type(op.angle) is Slot:
                key = op.letters, Slot
                angles.append(op.angle.column)
            else:
                key = op.letters
                angles.append(op.angle)  # type: ignore[arg-type]
            try:
                type_of.append(numbers[key])
            except KeyError:
                type_of.append(numbers.setdefault(key, len(numbers)))
                examples.append(op)
            wires += op.qubits
        type_of.append(-1)
    integers = ffi.new("int32_t[]", type_of), ffi.new("int32_t[]", wires)
    return examples, *integers, ffi.new("double[]", angles)


def _of_columns(steps: GateColumns) -> tuple[Sequence[Operation], Any, Any, Any]:
    type_of = np.full(2 * len(steps), -1, np.int32)
    type_of[::2] = steps.kinds
    wires = np.fromiter(chain.from_iterable(steps.qubits), np.int32)
    angles = steps.angles[~np.isnan(steps.angles)]
    return steps.examples, pointer(type_of), pointer(wires), pointer(angles)


def _gate_type(operation: Operation) -> tuple[Any, ...]:
    width = len(operation.qubits)
    if width <= 2 and isinstance(operation, Rotation):
        is_swept = isinstance(operation.angle, Slot)
        return lib.NMC_GATE_SWEPT if is_swept else lib.NMC_GATE_ROTATION, width, operation.letters
    if width > 3 or not isinstance(operation, Channel):
        return lib.NMC_GATE_OTHER, width
    matrix = operation.matrix
    if width == 3:
        is_toffoli = np.abs(matrix - _toffoli()).max() < ROUNDING
        return lib.NMC_GATE_TOFFOLI if is_toffoli else lib.NMC_GATE_OTHER, width
    if is_orthogonal(matrix):
        entries = np.ascontiguousarray(unitary_of(matrix)).view(np.float64)
        return lib.NMC_GATE_UNITARY, width, (), pointer(entries)
    if width == 1 and matrix[3, 0] == 1 and np.array_equal(matrix, _RESET):
        return lib.NMC_GATE_RESET, width
    return lib.NMC_GATE_NOISE, width, (), pointer(np.ascontiguousarray(matrix))


def is_orthogonal(matrix: Matrix) -> bool:
    return bool(
        abs(np.vdot(matrix, matrix) / len(matrix) - 1) < ROUNDING
        and np.abs(matrix @ matrix.T - np.eye(len(matrix))).max() < 10 * ROUNDING
    )


@cache
def _toffoli() -> Matrix:
    return transfer_of_kraus(np.eye(8)[None, [0, 1, 2, 7, 4, 5, 6, 3]])
