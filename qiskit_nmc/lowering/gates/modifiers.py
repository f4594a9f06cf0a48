"""Controls, inverses and powers of the gates that Qiskit would not modify exactly.

To modify a gate, Qiskit first decomposes it. That turns an evolution into a product formula, rounds
the angles of a matrix, and mistakes a user's gate for the standard gate of the same name. Here the
modifiers are instead passed down, one level at a time, to the parts that can take them exactly.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlledGate,
    ControlModifier,
    ForLoopOp,
    Instruction,
    InverseModifier,
    PowerModifier,
)
from qiskit.circuit.library import (
    GlobalPhaseGate,
    HamiltonianGate,
    PauliEvolutionGate,
    PhaseGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator, SparseObservable
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from qiskit_nmc.lowering.gates.controlled import as_annotated, controls_its_base
from qiskit_nmc.lowering.gates.hamiltonians import GateHamiltonian, summed
from qiskit_nmc.lowering.gates.synthesis import check_unitary_width
from qiskit_nmc.lowering.inputs.kinds import KINDS, is_from_library, kind_of
from qiskit_nmc.lowering.inputs.limits import (
    MAX_POWER,
    MAX_UNITARY_QUBITS,
    check_nesting,
    check_size,
)
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, is_unbound
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

MANY_REPEATS = 1024
"""A higher power is not written out. Qiskit's transpiler would, and cannot be interrupted."""
_FEW_REPEATS = 16


def is_misread(operation: Any, *, rounding: bool = True) -> bool:
    """Whether Qiskit's decomposition differs from the operation, if only by `rounding`, or repeats
    a gate too often to be left to Qiskit."""
    seen: dict[int, Any] = {}

    def visit(op: Any, depth: int) -> bool:
        if id(op) in seen:
            return False
        seen[id(op)] = op
        check_nesting(depth)
        check_size(len(seen))
        if isinstance(op, AnnotatedOperation):
            # The transpiler cannot control one that is nested, and takes (U²)^½ for U.
            if depth > 0 or any(map(_is_root, op.modifiers)) or _power(op.modifiers) > _FEW_REPEATS:
                return True
            return visit(op.base_op, depth + 1)
        if not isinstance(op, Instruction) or _is_standard(op) or kind_of(op):
            return False
        if isinstance(op, PauliEvolutionGate):
            orderly = type(op.synthesis) in (LieTrotter, SuzukiTrotter)
            return not (orderly and GateHamiltonian(op.operator).commuting)
        if isinstance(op, UnitaryGate | HamiltonianGate):
            return rounding
        if controls_its_base(op):
            return visit(op.base_gate, depth + 1)
        if is_from_library(op) and not op.params:
            return False
        if not is_from_library(op) and (op.name in _known_names() or op.definition is None):
            return True
        parts = () if op.is_parameterized() and is_from_library(op) else op.definition or ()
        return any(visit(p.operation, depth + 1) for p in parts if not p.is_standard_gate())

    return visit(operation, 0)


def repeated(operation: AnnotatedOperation) -> tuple[Any, int]:
    """The innermost base, and how often it occurs once the modifiers are written out."""
    base: Any = operation
    modifiers: list[Any] = []
    while isinstance(base, AnnotatedOperation):
        base, modifiers = base.base_op, base.modifiers + modifiers
    power = _power(modifiers)
    if _is_matrix(base) or any(map(_is_root, modifiers)):
        return base, 1  # the power is that of a matrix
    return base, int(power)


def expanded(operation: AnnotatedOperation) -> QuantumCircuit:
    """An equal circuit, global phase included, in which the modifiers are one level further in."""
    base, modifiers = _peeled(operation)
    fractional = [i for i, m in enumerate(modifiers) if _is_root(m)]
    if fractional:
        inner, modifiers = modifiers[: fractional[-1] + 1], modifiers[fractional[-1] + 1 :]
        base = UnitaryGate(matrix_of(AnnotatedOperation(base, inner)), check_input=False)
    # Controls commute with inverses and whole powers. A later control takes the earlier qubits.
    controls = state = 0
    exponent = 1
    for modifier in modifiers:
        if isinstance(modifier, ControlModifier):
            controls += modifier.num_ctrl_qubits
            state = state << modifier.num_ctrl_qubits | modifier.ctrl_state
        else:
            exponent *= int(modifier.power) if isinstance(modifier, PowerModifier) else -1
    circuit = QuantumCircuit(operation.num_qubits)
    flips = [qubit for qubit in range(controls) if not state >> qubit & 1]
    for qubit in flips:
        circuit.x(qubit)
    _append(circuit, base, controls, exponent)
    for qubit in flips:
        circuit.x(qubit)
    return circuit


def _peeled(operation: Any) -> tuple[Any, list[Any]]:
    """The innermost base, and all the modifiers in the order that they apply."""
    modifiers: list[Any] = []
    while isinstance(operation, AnnotatedOperation):
        operation, modifiers = operation.base_op, operation.modifiers + modifiers
        if controls_its_base(operation) and is_misread(operation):
            operation = as_annotated(operation) or _lost(operation)
    return operation, modifiers


def _lost(gate: ControlledGate) -> Any:
    raise ValueError(
        f"it modifies {gate.name!r}, of which Qiskit kept only an approximate decomposition; "
        "make that gate with control(annotated=True)"
    )


def _append(circuit: QuantumCircuit, base: Any, controls: int, exponent: int) -> None:
    """Appends base^exponent on the circuit's last qubits, controlled by its first."""
    narrow = circuit.num_qubits <= MAX_DENSE_QUBITS
    if isinstance(base, PauliEvolutionGate) and (base.is_parameterized() or not narrow):
        operator = summed(base.operator).tensor(SparseObservable("1" * controls))
        circuit.append(PauliEvolutionGate(operator, base.time * exponent), circuit.qubits)
    elif _is_matrix(base):
        gate = UnitaryGate(_applied([PowerModifier(exponent)], matrix_of(base)), check_input=False)
        if controls:
            width = circuit.num_qubits
            gate = ControlledGate("c-unitary", width, gate.params, None, controls, base_gate=gate)
        circuit.append(gate, circuit.qubits, copy=False)
    elif abs(exponent) != 1:
        check_size(abs(exponent))
        once, count = _modified(base, controls, exponent < 0), abs(exponent)
        if count > MANY_REPEATS:
            body = circuit.copy_empty_like()
            body.append(once, body.qubits, copy=False)
            once, count = ForLoopOp(range(count), None, body), 1
        for _ in range(count):
            circuit.append(once, circuit.qubits, copy=False)
    elif not is_misread(base):
        circuit.append(_modified(base, controls, exponent < 0), circuit.qubits, copy=False)
    else:
        body = _definition(base)
        wire = dict(zip(body.qubits, circuit.qubits[controls:], strict=True))
        phase = body.global_phase
        for part in body.data[::exponent]:
            if isinstance(part.operation, GlobalPhaseGate):
                phase = phase + part.params[0]
            elif kind_of(part.operation) not in ("barrier", "delay"):
                qubits = [*circuit.qubits[:controls], *map(wire.get, part.qubits)]
                gate = _modified(part.operation, controls, exponent < 0)
                circuit.append(gate, qubits, copy=False)
        if not controls:
            circuit.global_phase = phase * exponent
        elif phase != 0:
            gate = _modified(PhaseGate(phase * exponent), controls - 1, False)
            circuit.append(gate, circuit.qubits[:controls], copy=False)


def _modified(operation: Any, controls: int, inverse: bool) -> Any:
    if kind := kind_of(operation):
        raise ValueError(f"it controls or inverts a {kind}, which is not unitary")
    modifiers = [InverseModifier()] * inverse + [ControlModifier(controls)] * bool(controls)
    if _is_standard(operation) and not operation.is_parameterized():  # quicker than the transpiler
        gate = operation.inverse() if inverse else operation
        return gate.control(controls, annotated=False) if controls else gate
    return AnnotatedOperation(operation, modifiers) if modifiers else operation


def matrix_of(operation: Any) -> np.ndarray:
    """The exact unitary, global phase included."""
    check_unitary_width(operation.num_qubits)
    if is_unbound(*getattr(operation, "params", ())):
        raise NeedsBinding("its matrix needs numbers for its parameters")
    if isinstance(operation, PauliEvolutionGate):
        return GateHamiltonian(operation.operator).propagator(float(operation.time))
    if _is_matrix(operation) or not is_misread(operation):
        return Operator(operation).data
    if isinstance(operation, AnnotatedOperation) or controls_its_base(operation):
        base, modifiers = _peeled(AnnotatedOperation(operation, []))
        return _applied(modifiers, matrix_of(base))
    body = _definition(operation)
    matrices = body.copy_empty_like()
    for part in body.data:
        if kind_of(part.operation) not in ("barrier", "delay"):
            if not part.is_standard_gate():
                part = part.replace(UnitaryGate(matrix_of(part.operation), check_input=False))
            matrices.append(part, copy=False)
    return Operator(matrices).data


def _applied(modifiers: list[Any], matrix: np.ndarray) -> np.ndarray:
    if (power := _power(modifiers)) > MAX_POWER:
        raise ValueError(f"its power is over {MAX_POWER:,}, where rounding would spoil its matrix")
    gate = AnnotatedOperation(UnitaryGate(matrix, check_input=False), modifiers)
    matrix = gate.to_matrix().data
    if power > MANY_REPEATS:  # a Newton step towards the nearest unitary undoes the drift
        matrix = 1.5 * matrix - 0.5 * matrix @ (matrix.conj().T @ matrix)
    return matrix


def _power(modifiers: list[Any]) -> float:
    """The size of the product of their exponents, roots aside."""
    powers = [abs(each.power) for each in modifiers if isinstance(each, PowerModifier)]
    if not all(power < math.inf for power in powers):
        raise ValueError("its power is NaN or infinite")
    return math.prod(max(power, 1) for power in powers)


def _is_root(modifier: Any) -> bool:
    return isinstance(modifier, PowerModifier) and modifier.power % 1 != 0


def _is_matrix(operation: Any) -> bool:
    if isinstance(operation, HamiltonianGate | PauliEvolutionGate | UnitaryGate):
        return True
    if not hasattr(operation, "__array__") or getattr(operation, "definition", None) is not None:
        return False
    # The transpiler knows Cliffords and permutations at any width.
    is_known = is_from_library(operation) or not isinstance(operation, Instruction)
    return not (_is_standard(operation) or (is_known and operation.num_qubits > MAX_UNITARY_QUBITS))


def _is_standard(operation: Any) -> bool:
    return CircuitInstruction(operation).is_standard_gate()


def _definition(operation: Instruction) -> QuantumCircuit:
    if operation.definition is None:
        raise ValueError(f"{operation.name!r} is opaque, with neither a definition nor a matrix")
    return operation.definition


@cache
def _known_names() -> set[str]:
    """The names by which Qiskit's transpiler recognises an operation."""
    plugins = HighLevelSynthesisPluginManager().plugins_by_op
    return {*get_standard_gate_name_mapping(), *plugins, *KINDS, "annotated", "unitary"}
