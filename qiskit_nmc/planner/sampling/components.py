"""Splits a problem into sets of qubits that never interact, and so can be sampled apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import rustworkx

from qiskit_nmc.program import Evolution, Measurement, Operation, Program, Rotation, Slot
from qiskit_nmc.program.operations import moved
from qiskit_nmc.program.shots import SampleProblem

FEW_QUBITS = 4
"""So many are sampled together, as a call of an engine then costs more than its arithmetic."""


class Component(NamedTuple):
    problem: SampleProblem
    bits: list[int]  # which of the whole problem's bits it gives


def whole(problem: SampleProblem) -> Component:
    return Component(problem, list(range(problem.num_bits)))


def components_of(problem: SampleProblem) -> list[Component]:
    """They share the tolerance by their sizes. Those that give no bit are left out."""
    program = problem.program
    groups = program.derived(_groups) if program.num_qubits > FEW_QUBITS else []
    if len(groups) < 2:
        return [whole(problem)]
    group_of = {qubit: number for number, group in enumerate(groups) for qubit in group}
    place = {qubit: index for group in groups for index, qubit in enumerate(group)}
    final: list[list[int]] = [[] for _ in groups]
    bits: list[list[int]] = [[] for _ in groups]
    for bit, qubit in enumerate(problem.final):
        final[group_of[qubit]].append(place[qubit])
        bits[group_of[qubit]].append(bit)
    operations: list[list[Operation]] = [[] for _ in groups]
    for operation in program.operations:
        number, own = group_of[operation.qubits[0]], moved(operation, place, operation.source)
        if isinstance(own, Measurement):
            bits[number].append(own.bit)
            own.bit = len(bits[number]) - 1
        operations[number].append(own)
    found = []
    for number, group in enumerate(groups):
        wires = tuple(program.wires[qubit] for qubit in group)
        part, shots = Program(wires, tuple(operations[number]), program.sweep), problem.shots
        if program.sweep.size and not any(map(_is_swept, part.operations)):
            part, shots = replace(part, sweep=np.empty((1, 0))), shots * len(program.sweep)
        share = (len(part.operations) + 1) / (len(program.operations) + len(groups))
        own_problem = SampleProblem(
            part, tuple(final[number]), len(bits[number]), shots, share * problem.tolerance
        )
        found.append(Component(own_problem, bits[number]))
    return [each for each in found if each.bits]


def _groups(program: Program) -> list[list[int]]:
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(program.num_qubits))
    supports = {operation.qubits for operation in program.operations}
    graph.add_edges_from_no_data([(qubits[0], q) for qubits in supports for q in qubits[1:]])
    groups: list[list[int]] = []
    connected = map(sorted, rustworkx.connected_components(graph))
    for members in sorted(connected, key=lambda each: (len(each), each[0])):
        if groups and len(groups[-1]) + len(members) <= FEW_QUBITS:
            groups[-1] = sorted(groups[-1] + members)
        else:
            groups.append(members)
    return groups


def _is_swept(operation: Operation) -> bool:
    if isinstance(operation, Rotation):
        return isinstance(operation.angle, Slot)
    return isinstance(operation, Evolution) and isinstance(operation.time, Slot)
