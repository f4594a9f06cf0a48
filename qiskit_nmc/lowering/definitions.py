"""Which instructions are made of others, and how many they unroll to."""

import copy
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    ForLoopOp,
    Gate,
    Instruction,
)
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    PauliGate,
    UnitaryGate,
)
from qiskit.transpiler.passes import HighLevelSynthesis

from qiskit_nmc.lowering.hamiltonians import Hamiltonian
from qiskit_nmc.lowering.limits import check_nesting, check_size
from qiskit_nmc.lowering.sweep import NeedsBinding

_READ_DIRECTLY = (DiagonalGate, HamiltonianGate, PauliEvolutionGate, PauliGate, UnitaryGate)
_NO_GATES = {"barrier", "delay", "kraus", "lindblad_evolution", "measure", "quantum_channel"}
_NO_GATES |= {"break_loop", "continue_loop", "reset", "roerror", "store", "superop"}

MANY_CONTROLS = 4


def definition_of(operation: Any) -> QuantumCircuit | None:
    """The circuit to read in an operation's place, or None if it is to be read directly."""
    if (
        operation.name in _NO_GATES
        or isinstance(operation, _READ_DIRECTLY)
        or is_controlled_matrix(operation)
        or (isinstance(operation, Initialize) and holds_amplitudes(operation))
    ):
        return None
    if isinstance(operation, ControlledGate) and isinstance(
        operation.base_gate, PauliEvolutionGate
    ):
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        operation = AnnotatedOperation(operation.base_gate, control)
    try:
        if isinstance(operation, Instruction) and operation.definition is not None:
            return operation.definition
    except TypeError as cause:
        if operation.is_parameterized():
            raise NeedsBinding("its definition needs numbers for its parameters") from cause
        raise
    # Cliffords, permutations and annotated operations are left to the transpiler.
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    if isinstance(operation, AnnotatedOperation):
        operation = _with_exact_evolutions(operation)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    result = HighLevelSynthesis(qubits_initially_zero=False)(circuit)
    return None if operation.name in result.count_ops() else result


def _with_exact_evolutions(operation: Any, depth: int = 0) -> Any:
    """Puts matrices where the transpiler would put product formulas."""
    check_nesting(depth)
    if isinstance(operation, AnnotatedOperation):
        base = _with_exact_evolutions(operation.base_op, depth + 1)
        return AnnotatedOperation(base, operation.modifiers)
    if isinstance(operation, PauliEvolutionGate):
        hamiltonian = Hamiltonian(operation.operator)
        if hamiltonian.commuting:
            return operation
        if operation.is_parameterized():
            raise NeedsBinding("it modifies an evolution, and needs a number for its time")
        return UnitaryGate(hamiltonian.propagator(float(operation.time)))
    if type(operation) not in (Gate, Instruction) or operation.definition is None:
        return operation
    body = operation.definition.copy_empty_like()
    for each in operation.definition.data:
        body.append(each.replace(_with_exact_evolutions(each.operation, depth + 1)), copy=False)
    twin = copy.copy(operation)
    twin.definition = body
    return twin


def has_many_controls(gate: Any) -> bool:
    return (
        isinstance(gate, ControlledGate)
        and gate.num_ctrl_qubits > MANY_CONTROLS
        and gate.base_gate.name in ("x", "y", "z", "h", "sx", "p", "u1", "rx", "ry", "rz", "swap")
        and CircuitInstruction(gate.base_gate).is_standard_gate()
        and gate.num_qubits == gate.num_ctrl_qubits + gate.base_gate.num_qubits
    )


def toffoli_ladder(gate: Any) -> QuantumCircuit:
    """A gate with closed controls, whose conjunction is computed on further qubits and undone."""
    controls, width = gate.num_ctrl_qubits, gate.num_qubits
    carries = [0, *range(width, width + controls - 1)]
    circuit = QuantumCircuit(carries[-1] + 1)
    rungs = list(zip(carries, range(1, controls), carries[1:], strict=False))
    for rung in rungs:
        circuit.reset(rung[-1])
        circuit.ccx(*rung)
    circuit.append(
        gate.base_gate.control(1, annotated=False), [carries[-1], *range(controls, width)]
    )
    for rung in reversed(rungs):
        circuit.ccx(*rung)
    return circuit


def is_controlled_matrix(operation: Any) -> bool:
    return isinstance(operation, ControlledGate) and isinstance(operation.base_gate, UnitaryGate)


def holds_amplitudes(initialize: Any) -> bool:
    """Whether the state is a vector, and neither a label nor an integer."""
    return len(initialize.params) > 1 and not isinstance(initialize.params[0], str)


class SizeForecast:
    """Counts unrolled instructions without unrolling, so that a huge circuit is refused at once."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[str, int, int], int] = {}

    def of(self, operation: Any, depth: int = 1) -> int:
        if isinstance(operation, ControlFlowOp):
            size = sum(self._of_block(block, depth) for block in operation.blocks)
            if isinstance(operation, ForLoopOp):
                indices = operation.params[0]
                check_size(len(indices[: 2**40]))
                size = len(indices) * max(size, 1)
        elif (definition := definition_of(operation)) is None:
            return 1
        else:
            # Gates read from OpenQASM build a new definition at each use, so identity is no key.
            key = operation.name, operation.num_qubits, len(definition.data)
            size = self._sizes[key] = self._sizes.get(key) or self._of_block(definition, depth)
        check_size(size)
        return size

    def _of_block(self, block: QuantumCircuit, depth: int) -> int:
        check_nesting(depth)
        size = 0
        for each in block.data:
            size += 1 if each.is_standard_gate() else self.of(each.operation, depth + 1)
            check_size(size)
        return size
