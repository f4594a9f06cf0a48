"""The gates that a file defines, which may bear any name, even that of a standard gate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Gate, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_nmc.cli.budget import Budget
from qiskit_nmc.lowering.gates.definitions import SizeForecast
from qiskit_nmc.lowering.inputs import limits

_STANDARD = get_standard_gate_name_mapping()
_SMALL_DEFINITION = 100


def with_standard_gates(circuit: QuantumCircuit, budget: Budget) -> QuantumCircuit:
    """Exporters spell out gates such as `rzz`. Those true to their name become one gate again."""
    forecast, total = SizeForecast(budget.check, takes_shortcuts=False), 0
    verdicts: dict[tuple[Any, ...], bool] = {}

    def recognized(gate: Any) -> Any:
        nonlocal total
        total += (size := forecast.of(gate))
        limits.check_size(total)
        if size > _SMALL_DEFINITION or (twin := _namesake(gate)) is None:
            return gate
        # In OpenQASM a name has one definition. Qiskit cannot hash every expression.
        key = gate.name, *map(str, gate.params)
        if key not in verdicts:
            verdicts[key] = _are_equal(gate, twin)
        return twin if verdicts[key] else gate

    return _replaced(circuit, recognized)


def with_distinct_names(circuit: QuantumCircuit) -> QuantumCircuit:
    """For the transpiler, which would take any gate named `h` for the Hadamard gate."""

    def renamed(operation: Any) -> Any:
        if not _is_defined(operation):
            return operation
        if (twin := _namesake(operation)) is not None and _are_equal(operation, twin):
            return twin
        return _redefined(operation, f"{operation.name} (defined)", renamed)

    return _replaced(circuit, renamed)


def with_aer_errors(circuit: QuantumCircuit, budget: Budget) -> QuantumCircuit:
    """QPY keeps an Aer error only as a plain instruction, defined by its Kraus operators."""

    def restored(operation: Any) -> Any:
        budget.check()
        if type(operation) is not Instruction or not _is_defined(operation):
            return operation
        parts = operation.definition.data
        if operation.name == "quantum_channel" and [part.name for part in parts] == ["kraus"]:
            return parts[0].operation
        return _redefined(operation, operation.name, restored)

    return _replaced(circuit, restored)


def _is_defined(operation: Any) -> bool:
    """Whether it is known only by its definition, and not as one of Qiskit's classes."""
    kind = type(operation)
    is_plain = kind in (Gate, Instruction) or kind.__module__ == "qiskit.qasm2.parse"
    return is_plain and operation.definition is not None


def _replaced(circuit: QuantumCircuit, change: Callable[[Any], Any]) -> QuantumCircuit:
    """With `change` applied to each operation but the standard gates, also inside blocks."""
    changed = {}
    for position, instruction in enumerate(circuit.data):
        if instruction.is_standard_gate():
            continue
        old = new = instruction.operation
        if not isinstance(old, ControlFlowOp):
            new = change(old)
        else:
            before = old.blocks
            blocks = [_replaced(block, change) for block in before]
            if any(block is not other for block, other in zip(blocks, before, strict=True)):
                new = old.replace_blocks(blocks)
        if new is not old:
            changed[position] = CircuitInstruction(new, instruction.qubits, instruction.clbits)
    if not changed:
        return circuit
    result = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        result._append(changed.get(position, instruction))
    return result


def _redefined(operation: Any, name: str, change: Callable[[Any], Any]) -> Any:
    if isinstance(operation, Gate):
        twin = Gate(name, operation.num_qubits, operation.params)
    else:
        twin = Instruction(name, operation.num_qubits, operation.num_clbits, operation.params)
    twin.label, twin.definition = operation.label, _replaced(operation.definition, change)
    return twin


def _namesake(gate: Any) -> Gate | None:
    """The standard gate of the same name, qubits and angles, if there is one."""
    model = _STANDARD.get(gate.name)
    if not (isinstance(model, Gate) and isinstance(gate, Gate)):
        return None
    if (gate.num_qubits, len(gate.params)) != (model.num_qubits, len(model.params)):
        return None
    return model.base_class(*gate.params)


def _are_equal(gate: Gate, twin: Gate) -> bool:
    """Up to a phase, and at generic values of any parameters."""
    if gate.definition is None:
        return False
    there_and_back = gate.definition.copy()
    there_and_back.append(twin.inverse(), there_and_back.qubits)
    angles = np.random.default_rng(0).uniform(1, 3, there_and_back.num_parameters)
    try:
        matrix = Operator(there_and_back.assign_parameters(angles)).data
    except (QiskitError, ArithmeticError):
        return False
    return bool(abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() < 1e-12)
