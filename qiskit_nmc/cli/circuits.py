"""A circuit from an OpenQASM or QPY file, ready to be observed."""

import io
import struct
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Barrier, ClassicalRegister, Delay, Measure, Store
from qiskit.circuit.classical import expr

from qiskit_nmc.cli.budget import Budget
from qiskit_nmc.cli.defined_gates import with_aer_errors, with_standard_gates
from qiskit_nmc.cli.qasm import parse_qasm
from qiskit_nmc.cli.text import MAX_BITS, InputError, decode, notify, read_bytes
from qiskit_nmc.errors import OverBudget

_KNOWN_QPY_VERSIONS = range(10, 19)
_QPY_EXPANSION = 12
"""About the bytes that Qiskit holds while it reads one byte."""


def read_circuit(
    path: Path, index: int | None = None, budget: Budget | None = None, *, measured: bool = False
) -> QuantumCircuit:
    """The kind of file is told from its content. `index` picks among a QPY file's circuits.

    Final measurements are dropped, unless the circuit is to be `measured`.
    """
    budget, content = budget or Budget(), read_bytes(path)
    is_qpy = content.startswith(b"QISKIT")
    try:
        if is_qpy:
            _check_qpy_header(content, path)
            budget.reserve(_QPY_EXPANSION * len(content))
            circuits = [with_aer_errors(each, budget) for each in qpy.load(io.BytesIO(content))]
        else:
            circuits = [
                with_standard_gates(parse_qasm(decode(content, path), path, budget), budget)
            ]
    except (InputError, OverBudget, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in Qiskit's Rust is no `Exception`
        cause = str(getattr(error, "message", error)) or type(error).__name__
        raise InputError(
            path, None, f"the QPY file is damaged: {cause}" if is_qpy else cause
        ) from None
    if (index is None and len(circuits) != 1) or not 0 <= (index or 0) < len(circuits):
        cause = f"the file holds {len(circuits)} circuit(s); pick one with --index, counting from 0"
        raise InputError(path, None, cause)
    circuit = circuits[index or 0]
    if not measured:
        circuit = _without_final_measurements(circuit, path, budget)
    if not circuit.num_qubits:
        raise InputError(path, None, "the circuit has no qubits")
    if not is_qpy:
        circuit.name = path.name
    return circuit


def _check_qpy_header(content: bytes, path: Path) -> None:
    """Qiskit makes as many bits as the header names, however many those are."""
    version, count = struct.unpack_from("!6xB3xQ", content)
    if version in _KNOWN_QPY_VERSIONS and count:
        start = 20 if version < 16 else struct.unpack_from("!Q", content, 20)[0]
        if max(struct.unpack_from("!5xII", content, start)) > MAX_BITS:
            cause = f"it is damaged, or has over the limit of {MAX_BITS:,} qubits or bits"
            raise InputError(path, None, cause)


def _without_final_measurements(
    circuit: QuantumCircuit, path: Path, budget: Budget
) -> QuantumCircuit:
    """A measurement is final if nothing acts on its qubit later, and nothing reads its bit."""
    if "measure" not in circuit.count_ops():
        return circuit
    used: set[Any] = set()
    dropped: set[int] = set()
    waits: dict[Any, list[int]] = {}  # the delays with which a scheduled circuit pads its end
    count = 0
    instructions = circuit.data
    for position in reversed(range(len(instructions))):
        budget.check()
        instruction = instructions[position]
        bits = (*instruction.qubits, *instruction.clbits)
        operation = None if instruction.is_standard_gate() else instruction.operation
        if operation is None:
            used.update(bits)
        elif isinstance(operation, Delay):
            waits.setdefault(bits[0], []).append(position)
        elif isinstance(operation, Measure) and used.isdisjoint(bits):
            dropped.update([position, *waits.pop(bits[0], ())])
            count += 1
        elif isinstance(operation, Store):  # its bits are named only in its expressions
            for side in (operation.lvalue, operation.rvalue):
                for each in expr.iter_vars(side):
                    used.update(each.var if isinstance(each.var, ClassicalRegister) else [each.var])
        elif not isinstance(operation, Barrier):
            used.update(bits)
    if not count:
        return circuit
    notify(f"{path}: dropped {count} final measurement{'s' * (count > 1)}")
    trimmed = circuit.copy_empty_like()
    for position, instruction in enumerate(instructions):
        budget.check()
        if position not in dropped:
            trimmed._append(instruction)
    return trimmed
