"""Numbers a program's qubits, and uses as few wires as it can for classical bits."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Operation,
    Program,
    Rotation,
    Slot,
)
from qiskit_nmc.program.operations import moved


def without_needless_bits(operations: list[Operation], num_qubits: int) -> list[Operation]:
    """Drops the bits that nothing reads. A measured qubit that stays idle stands in for its bit.

    On a wire from `num_qubits` on, only the first operation may overwrite.
    """
    last_use = {wire: i for i, op in enumerate(operations) for wire in op.qubits}
    next_use: dict[int, int] = {}
    stand_in: dict[int, int] = {}
    measurement = channels.classical_write((0.0, 1.0))
    result = list(operations)
    for index in reversed(range(len(operations))):
        operation = operations[index]
        *others, bit = operation.qubits
        if bit >= num_qubits and isinstance(operation, Channel) and _writes(operation):
            is_idle = (
                operation.matrix is measurement
                and others[0] < num_qubits
                and next_use.get(others[0], len(operations)) > last_use[bit]
            )
            if is_idle:
                stand_in[bit] = others[0]
            if others and (is_idle or last_use[bit] == index):
                matrix = channels.restricted(operation.matrix, range(len(others)))
                result[index] = Channel(tuple(others), matrix, operation.source)
        next_use.update(dict.fromkeys(operation.qubits, index))
    to = {wire: stand_in.get(wire, wire) for wire in last_use}
    return [
        op if stand_in.keys().isdisjoint(op.qubits) else moved(op, to, op.source) for op in result
    ]


def _writes(channel: Channel) -> bool:
    """Whether the old state of the channel's last qubit is lost."""
    return not channel.matrix[:, len(channel.matrix) // 4 :].any()


def assemble(
    operations: list[Operation], qubits: Iterable[int], sweep: Sweep, *, has_bits: bool
) -> Program:
    """The program on these qubits of the circuit, followed by the classical wires it needs."""
    wires = sorted(qubits)
    to = {qubit: index for index, qubit in enumerate(wires)}
    if has_bits:
        wires += [-1] * _share_wires(operations, to)
    if any(wire != index for wire, index in to.items()):
        operations = _renumbered(operations, to)
    if not sweep.columns:
        return Program(tuple(wires), tuple(operations))
    varied = [op.angle for op in operations if isinstance(op, Rotation)]
    varied += [op.time for op in operations if isinstance(op, Evolution)]
    used = sorted({each.column for each in varied if isinstance(each, Slot)})
    if len(used) < len(sweep.columns):
        slots = {Slot(old): Slot(new) for new, old in enumerate(used)}
        operations = [_with_slots(operation, slots) for operation in operations]
    table = np.array([sweep.columns[i] for i in used]).T.copy() if used else np.empty((1, 0))
    return Program(tuple(wires), tuple(operations), table)


def _renumbered(operations: list[Operation], to: Mapping[int, int]) -> list[Operation]:
    """As `moved` for each, in half the time for the common kinds."""
    places = {qubits: tuple([to[q] for q in qubits]) for qubits in {op.qubits for op in operations}}
    result: list[Operation] = []
    for op in operations:
        if type(op) is Channel:
            result.append(Channel(places[op.qubits], op.matrix, op.source))
        elif type(op) is Rotation:
            result.append(Rotation(places[op.qubits], op.letters, op.angle, op.source))
        else:
            result.append(moved(op, to, op.source))
    return result


def _share_wires(operations: list[Operation], to: dict[int, int]) -> int:
    """Adds the classical bits to `to`, and returns how many wires they take turns on."""
    last_use = {w: i for i, op in enumerate(operations) for w in op.qubits if w not in to}
    first = unused = len(to)
    free: list[int] = []
    for index, operation in enumerate(operations):
        for wire in operation.qubits:
            if wire not in to:
                to[wire], unused = (free.pop(), unused) if free else (unused, unused + 1)
        free += [to[wire] for wire in operation.qubits if last_use.get(wire) == index]
    return unused - first


def _with_slots(operation: Operation, slots: dict[Slot, Slot]) -> Operation:
    if isinstance(operation, Rotation) and isinstance(operation.angle, Slot):
        return replace(operation, angle=slots[operation.angle])
    if isinstance(operation, Evolution) and isinstance(operation.time, Slot):
        return replace(operation, time=slots[operation.time])
    return operation
