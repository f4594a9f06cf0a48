"""Reads a long circuit of plain gates a column at a time, with no Python code for each gate."""

from collections.abc import Callable, Iterable
from itertools import chain, compress, count

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmc.lowering.gates.standard import standard_gate
from qiskit_nmc.lowering.inputs.outlines import chunks_of, column, outline_of
from qiskit_nmc.lowering.parameters.rotations import SINGLE
from qiskit_nmc.lowering.walk.steps import Step, Unrolled
from qiskit_nmc.program import Channel, Rotation, Source
from qiskit_nmc.simplify import GateColumns

_FEW_GATES = 200
"""So many are read one by one as quickly."""


def read_columns(
    circuit: QuantumCircuit, observed: Iterable[int], unrolled: Unrolled, check: Callable[[], None]
) -> GateColumns[Step] | None:
    """The steps that the walker would make without noise, of the gates with a path to these qubits.

    None unless each gate is a fixed one on one or two qubits, or one rotation by a finite number.
    """
    outline = outline_of(circuit)
    if len(outline.names) <= _FEW_GATES or circuit.num_parameters:
        return None
    if not set(outline.kinds.values()) <= {"barrier"}:
        return None
    is_gate = np.ones(len(outline.names), bool)
    is_gate[list(outline.kinds)] = False
    names = list(compress(outline.names, is_gate.tolist()))
    positions = np.flatnonzero(is_gate)
    numbers = dict(zip(dict.fromkeys(names), count()))
    kinds = np.fromiter(map(numbers.__getitem__, names), np.int32, len(names))
    firsts = positions[np.unique(kinds, return_index=True)[1]].tolist()
    examples = [each for first in firsts if (each := _example(circuit, first, unrolled))]
    if len(examples) < len(firsts) or not examples:
        return None

    given: list[float] = []
    for _, chunk in chunks_of(circuit):
        check()
        given += chain.from_iterable(column(chunk, "params"))
    if not set(map(type, given)) <= {float} or not np.isfinite(turns := np.array(given)).all():
        return None
    angles = np.full(len(kinds), np.nan)
    angles[np.array([type(each) is Rotation for each in examples])[kinds]] = turns

    inside = np.flatnonzero(~np.array(outline.outside_cone(observed))[positions])
    unrolled.serials = count(len(inside))
    serials = np.flatnonzero(angles[inside] != 0)
    kept = inside[serials]
    qubits = list(map(outline.qubits.__getitem__, positions[kept].tolist()))
    return GateColumns(Step, examples, kinds[kept], qubits, angles[kept], serials, positions[kept])


def _example(
    circuit: QuantumCircuit, position: int, unrolled: Unrolled
) -> Channel | Rotation | None:
    instruction = circuit.data[position]
    qubits, source = tuple(range(len(instruction.qubits))), Source(0, instruction.name, position)
    if source.name in SINGLE:
        return Rotation(qubits, SINGLE[source.name], 1.0, source)
    if instruction.params or len(qubits) > 2:
        return None
    match standard_gate(instruction, qubits, source, unrolled.sweep):
        case [Channel() as channel]:
            return channel
    return None
