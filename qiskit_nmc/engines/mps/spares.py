"""Gives each use of a spare qubit its own place in the chain.

A wide controlled gate is a ladder of Toffoli gates on spare qubits, which are reset and used again.
Their outcomes would have to be sampled, and one qubit would have to lie next to all the controls.
But to reset a qubit is to discard it and take a new one, and along a chain qubits are cheap.
"""

from dataclasses import replace

import numpy as np

from qiskit_nmc.program import Channel, Operation, Program
from qiskit_nmc.program.operations import moved
from qiskit_nmc.program.problem import Problem

_RESET = np.outer([1.0, 0, 0, 1], [1.0, 0, 0, 0])

_NEW_QUBITS_A_QUBIT = 2
"""Later gates must pass over the discarded ones. The last resets go first: before them the gates
that clear the spare qubits are within the light cone, so the outcomes are certain."""


def with_new_spares(problem: Problem) -> Problem:
    if -1 not in problem.program.wires:
        return problem
    wires, operations = _renumbered(problem.program)
    program = replace(problem.program, wires=wires, operations=operations)
    return replace(problem, program=program, uncut=problem.uncut and with_new_spares(problem.uncut))


def _renumbered(program: Program) -> tuple[tuple[int, ...], tuple[Operation, ...]]:
    """A qubit keeps its number for its last use, which is the one that may be observed."""
    size = count = program.num_qubits
    numbers, kept = list(range(size)), []
    first = {q: op for op in reversed(program.operations) for q in op.qubits}
    for operation in reversed(program.operations):
        qubits = operation.qubits
        if (
            len(qubits) == 1
            and program.wires[qubits[0]] < 0
            and operation is not first[qubits[0]]
            and count < (1 + _NEW_QUBITS_A_QUBIT) * size
            and isinstance(operation, Channel)
            and np.array_equal(operation.matrix, _RESET)
        ):
            numbers[qubits[0]], count = count, count + 1
        elif any(numbers[qubit] != qubit for qubit in qubits):
            kept.append(moved(operation, numbers, operation.source))
        else:
            kept.append(operation)
    return program.wires + (-1,) * (count - size), tuple(reversed(kept))
