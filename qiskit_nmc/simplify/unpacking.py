"""The C library's simplified circuit, as gates."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from qiskit_nmc._native import ffi, lib
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source
from qiskit_nmc.program.operations import moved
from qiskit_nmc.simplify.packing import NoisyGate

_INTEGERS = "kind", "code", "first_wire", "second_wire", "origin", "continues"
_RECORD = np.dtype(
    [*((name, np.int32) for name in _INTEGERS), ("angle", float), ("matrix", np.intp)]
)
_LETTERS = [(code & 3, code >> 2) if code > 3 else (code,) for code in range(16)]
_SWAP = np.eye(16)[np.arange(16).reshape(4, 4).T.ravel()]


def unpack(
    result: Any, old: Sequence[NoisyGate], wire_starts: np.ndarray, serials: Iterator[int]
) -> list[NoisyGate]:
    """A new gate has a source of its own, at the position of an old gate that it came from."""
    records = np.frombuffer(ffi.buffer(result.ops, result.count * _RECORD.itemsize), _RECORD)
    matrices: dict[bytes, Matrix] = {}
    gates: list[NoisyGate] = []
    own: list[Operation] = []
    errors: list[Operation] = []
    for kind, code, first, second, origin, continues, angle, address in records.tolist():
        if kind == lib.NMC_SIMPLE_KEPT:
            start, end = wire_starts[origin : origin + 2].tolist()
            gates.append(_on_wires(old[origin], tuple(result.relabelled[start:end])))
            continue
        qubits = (first,) if second < 0 else (first, second)
        if not continues:
            name = "quantum_channel" if kind == lib.NMC_SIMPLE_NOISE else "merged"
            source = tuple.__new__(Source, (next(serials), name, old[origin][3].position))
            own, errors = [], []
            gates.append((qubits, own, errors, source))
        if kind == lib.NMC_SIMPLE_ROTATION:
            own.append(Rotation(qubits, _LETTERS[code], angle, source))
        elif kind == lib.NMC_SIMPLE_NOISE:
            size = 4 ** len(qubits)
            entries = ffi.buffer(ffi.cast("double *", address), 8 * size * size)[:]
            if entries not in matrices:
                matrices[entries] = np.frombuffer(entries).reshape(size, size)
            errors.append(Channel(qubits, matrices[entries], source))
        else:
            matrix = _SWAP if kind == lib.NMC_SIMPLE_SWAP else _clifford(code)
            own.append(Channel(qubits, matrix, source))
    return gates


def opening_swaps(
    start_wires: Sequence[int], qubits: Collection[int], serials: Iterator[int]
) -> Iterator[NoisyGate]:
    """Swaps that bring each of these qubits from its own wire to the one that it starts on."""
    wire_of, qubit_on = list(range(len(start_wires))), list(range(len(start_wires)))
    for qubit in qubits:
        here, there = wire_of[qubit], start_wires[qubit]
        if here != there:
            other = qubit_on[there]
            wire_of[qubit], wire_of[other] = there, here
            qubit_on[there], qubit_on[here] = qubit, other
            source = Source(next(serials), "swap", 0)
            yield (here, there), [Channel((here, there), _SWAP, source)], (), source


def _on_wires(gate: NoisyGate, wires: tuple[int, ...]) -> NoisyGate:
    qubits, own, errors, source = gate
    if wires == qubits:
        return gate
    to = dict(zip(qubits, wires, strict=True))
    own, errors = ([moved(op, to, op.source) for op in part] for part in (own, errors))
    return wires, own, errors, source


@cache
def _clifford(code: int) -> Matrix:
    matrix = np.diag([1.0, 0, 0, 0])
    for letter in (1, 2, 3):
        image = code >> 3 * (letter - 1)
        matrix[image & 3, letter] = -1 if image & 4 else 1
    return matrix
