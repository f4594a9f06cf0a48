"""Runs a noise model's custom passes on the blocks of a circuit, as they are unrolled.

Aer inlines the control flow and then runs the passes, which therefore see each gate on its final
qubits and with its loop's index bound. Here they get each straight run of gates in that form.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import PassManager

from qiskit_nmc.lowering.inputs.aer_fields import classes_seen_by
from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.walk.control_flow import CONTROL_FLOW

Placed = tuple[int, CircuitInstruction, tuple[int, ...], bool]
"""A position, an instruction, its wires, and whether the passes are still to run inside it."""


class NoisePasses:
    """A composite that the passes change is finished. One that they leave alone is opened."""

    def __init__(self, passes: Sequence[Any], num_qubits: int) -> None:
        self._manager = PassManager(list(passes))
        self._seen = tuple(cls for each in passes for cls in classes_seen_by(each))
        self._num_qubits = num_qubits

    def apply(
        self, instructions: Iterable[tuple[int, CircuitInstruction]], wire_of: Callable[[Any], int]
    ) -> Iterator[Placed]:
        placed = [
            (position, each, tuple(map(wire_of, each.qubits)), True)
            for position, each in instructions
        ]
        for is_simple, group in groupby(placed, lambda item: _is_simple(item[1])):
            if is_simple:
                yield from self._run(list(group))
                continue
            for item in group:
                operation = item[1].operation
                if kind_of(operation) in (None, "box") and isinstance(operation, self._seen):
                    result = self._run([item])
                    if [each[1].name for each in result] != [item[1].name]:
                        yield from result
                        continue
                yield item

    def _run(self, items: list[Placed]) -> list[Placed]:
        circuit = QuantumCircuit(self._num_qubits)
        circuit.add_bits(list(dict.fromkeys(bit for item in items for bit in item[1].clbits)))
        for _, instruction, wires, _ in items:
            if instruction.is_parameterized() and isinstance(instruction.operation, self._seen):
                raise NeedsBinding("the noise model's passes need numbers for its parameters")
            circuit._append(instruction.replace(qubits=[circuit.qubits[wire] for wire in wires]))
        result = self._manager.run(circuit)
        return [
            (position, each, tuple(result.find_bit(qubit).index for qubit in each.qubits), False)
            for position, each in enumerate(result.data, items[0][0])
        ]


def _is_simple(instruction: CircuitInstruction) -> bool:
    """Whether it can hold no other instruction, and reads no classical variable."""
    if instruction.is_standard_gate():
        return True
    return kind_of(instruction.operation) not in (None, "box", "store", *CONTROL_FLOW)
