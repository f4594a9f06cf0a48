"""A circuit from an OpenQASM or QPY file, ready to be observed."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_nmc.cli.qasm import parse_qasm
from qiskit_nmc.cli.qasm3 import MAX_BITS
from qiskit_nmc.cli.text import InputError, decode, notify, read_bytes
from qiskit_nmc.lowering import limits
from qiskit_nmc.lowering.definitions import SizeForecast

_STANDARD = get_standard_gate_name_mapping()
_KNOWN_QPY_VERSIONS = range(10, 19)
_SMALL_DEFINITION = 100


def read_circuit(path: Path, index: int | None = None) -> QuantumCircuit:
    """The kind of file is told from its content. `index` picks among a QPY file's circuits."""
    content = read_bytes(path)
    is_qpy = content.startswith(b"QISKIT")
    try:
        if is_qpy:
            _check_qpy_header(content, path)
            circuits = qpy.load(io.BytesIO(content))
        else:
            circuits = [_with_standard_gates(parse_qasm(decode(content, path), path))]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in Qiskit's Rust is no `Exception`
        cause = str(getattr(error, "message", error)) or type(error).__name__
        raise InputError(
            path, None, f"the QPY file is damaged: {cause}" if is_qpy else cause
        ) from None
    if (index is None and len(circuits) != 1) or not 0 <= (index or 0) < len(circuits):
        cause = f"the file holds {len(circuits)} circuit(s); pick one with --index, counting from 0"
        raise InputError(path, None, cause)
    circuit = _without_final_measurements(circuits[index or 0], path)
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


def _with_standard_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Exporters spell out gates such as `rzz`. Those true to their name become one gate again."""
    forecast, total = SizeForecast(), 0
    verdicts: dict[tuple[Any, ...], bool] = {}
    for position, instruction in enumerate(circuit.data):
        if instruction.is_standard_gate():
            continue
        gate, standard = instruction.operation, _STANDARD.get(instruction.name)
        total += (size := forecast.of(gate))
        limits.check_size(total)
        if not (isinstance(standard, Gate) and isinstance(gate, Gate)) or size > _SMALL_DEFINITION:
            continue
        if (gate.num_qubits, len(gate.params)) != (standard.num_qubits, len(standard.params)):
            continue
        twin, key = standard.base_class(*gate.params), (gate.name, *gate.params)
        if key not in verdicts:
            verdicts[key] = _are_equal(gate, twin)
        if verdicts[key]:
            circuit.data[position] = instruction.replace(operation=twin)
    return circuit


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


def _without_final_measurements(circuit: QuantumCircuit, path: Path) -> QuantumCircuit:
    """A measurement is final if nothing acts on its qubit later, and nothing reads its bit."""
    used: set[Any] = set()
    dropped: set[int] = set()
    waits: dict[Any, list[int]] = {}  # the delays with which a scheduled circuit pads its end
    count = 0
    instructions: list[CircuitInstruction] = list(circuit.data)
    for position, instruction in reversed(list(enumerate(instructions))):
        bits = (*instruction.qubits, *instruction.clbits)
        if instruction.name == "delay":
            waits.setdefault(bits[0], []).append(position)
        elif instruction.name == "measure" and used.isdisjoint(bits):
            dropped.update([position, *waits.pop(bits[0], ())])
            count += 1
        elif instruction.name == "store":  # it names the bits that it reads only in its expression
            used.update(circuit.clbits)
        elif instruction.name != "barrier":
            used.update(bits)
    if not count:
        return circuit
    notify(f"{path}: dropped {count} final measurement{'s' * (count > 1)}")
    trimmed = circuit.copy_empty_like()
    for position, instruction in enumerate(instructions):
        if position not in dropped:
            trimmed._append(instruction)
    return trimmed
