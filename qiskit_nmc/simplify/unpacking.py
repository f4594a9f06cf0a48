"""The C library's simplified circuit, as gates."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic

import numpy as np

from qiskit_nmc._native import ffi, lib
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Slot, Source
from qiskit_nmc.program.operations import moved
from qiskit_nmc.simplify.gates import Gate, GateColumns

_INTEGERS = "kind", "code", "first_wire", "second_wire", "origin", "continues"
_RECORD = np.dtype([*((name, "i4") for name in _INTEGERS), ("angle", "f8"), ("matrix", np.intp)])
_LETTERS = [(code & 3, code >> 2) if code > 3 else (code,) for code in range(16)]
_SWAP = np.eye(16)[np.arange(16).reshape(4, 4).T.ravel()]


@dataclass(frozen=True)
class Unpacker(Generic[Gate]):
    """Makes new gates. Each has a source of its own, at the position of one that it came from."""

    make: Callable[[tuple[int, ...], list[Operation], None, Source], Gate]
    serials: Iterator[int]

    def gates(self, result: Any, old: Sequence[Gate] | GateColumns[Gate]) -> list[Gate]:
        records = np.frombuffer(ffi.buffer(result.ops, result.count * _RECORD.itemsize), _RECORD)
        kept, rotation, noise = lib.NMC_SIMPLE_KEPT, lib.NMC_SIMPLE_ROTATION, lib.NMC_SIMPLE_NOISE
        make, serials = self.make, self.serials
        matrices: dict[bytes, Matrix] = {}
        gates: list[Gate] = []
        if isinstance(old, GateColumns):
            positions = old.positions[records["origin"]].tolist()
        else:
            positions = [old[origin].source.position for origin in records["origin"].tolist()]
        for record, position in zip(records.tolist(), positions, strict=True):
            kind, code, first, second, origin, continues, angle, address = record
            if kind == kept:
                gates.append(self._relabelled(old[origin], result.relabelled + code))
                continue
            qubits = (first,) if second < 0 else (first, second)
            if not continues:
                name = "quantum_channel" if kind == noise else "merged"
                source = tuple.__new__(Source, (next(serials), name, position))
                gates.append(gate := make(qubits, [], None, source))
            if kind == rotation:
                gate.gates.append(Rotation(qubits, _LETTERS[code], angle, source))
            elif kind == noise:
                size = 4 ** len(qubits)
                entries = ffi.buffer(ffi.cast("double *", address), 8 * size * size)[:]
                if entries not in matrices:
                    matrices[entries] = np.frombuffer(entries).reshape(size, size)
                gate.own_errors = (Channel(qubits, matrices[entries], source),)
            elif kind == lib.NMC_SIMPLE_SWEPT:
                gate.gates.append(Rotation(qubits, _LETTERS[code], Slot(int(angle)), source))
            else:
                matrix = _SWAP if kind == lib.NMC_SIMPLE_SWAP else _clifford(code)
                gate.gates.append(Channel(qubits, matrix, source))
        return gates

    def opening_swaps(self, start_wires: Sequence[int], qubits: Collection[int]) -> Iterator[Gate]:
        """Swaps that bring each of these qubits from its own wire to the one that it starts on."""
        wire_of, qubit_on = list(range(len(start_wires))), list(range(len(start_wires)))
        for qubit in qubits:
            pair = here, there = wire_of[qubit], start_wires[qubit]
            if here != there:
                other = qubit_on[there]
                wire_of[qubit], wire_of[other] = there, here
                qubit_on[there], qubit_on[here] = qubit, other
                source = Source(next(self.serials), "swap", 0)
                yield self.make(pair, [Channel(pair, _SWAP, source)], None, source)

    def _relabelled(self, gate: Gate, wires: Any) -> Gate:
        """`wires` points at the new wires of each of the gate's operations in turn."""
        old = [qubit for op in (*gate.gates, *gate.own_errors) for qubit in op.qubits]
        if (new := ffi.unpack(wires, len(old))) == old and set(old).issuperset(gate.qubits):
            return gate
        to = dict(zip(old, new, strict=True))
        qubits = tuple(to[qubit] for qubit in gate.qubits if qubit in to)
        placed = self.make(
            qubits, [moved(op, to, op.source) for op in gate.gates], None, gate.source
        )
        placed.own_errors = tuple(moved(op, to, op.source) for op in gate.own_errors)
        return placed


@cache
def _clifford(code: int) -> Matrix:
    matrix = np.diag([1.0, 0, 0, 0])
    for letter in (1, 2, 3):
        image = code >> 3 * (letter - 1)
        matrix[image & 3, letter] = -1 if image & 4 else 1
    return matrix
