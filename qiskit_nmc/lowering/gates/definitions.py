"""Which instructions are made of others, and how many they unroll to."""

import warnings
from collections.abc import Callable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlFlowOp,
    ControlledGate,
    ForLoopOp,
    Instruction,
)
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    PauliGate,
    UCGate,
    UnitaryGate,
)
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis

from qiskit_nmc.lowering.gates import modifiers
from qiskit_nmc.lowering.gates.controlled import as_annotated, controls_its_base
from qiskit_nmc.lowering.gates.shortcuts import has_shortcut, holds_amplitudes
from qiskit_nmc.lowering.inputs.kinds import is_from_library, kind_of
from qiskit_nmc.lowering.inputs.limits import check_nesting, check_size
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, is_unbound

_READ_DIRECTLY = (DiagonalGate, HamiltonianGate, PauliEvolutionGate, PauliGate, UnitaryGate)

_AER_GATES = {"mcp", "mcphase", "mcr", "mcrx", "mcry", "mcrz", "mcswap", "mcsx", "mcu", "mcu1"}
_AER_GATES |= {"mcu2", "mcu3", "mcx", "mcx_gray", "mcy", "mcz"}
"""Aer runs these whole, as it does the standard gates, so their parts get no noise."""

MANY_CONTROLS = 4


def definition_of(
    operation: Any, *, noisy: bool = False, notify: Callable[[str], None] = warnings.warn
) -> QuantumCircuit | None:
    """The circuit to read in an operation's place, or None if it is to be read directly.

    If the parts are `noisy`, a controlled gate keeps those that Qiskit gave it, unless they are
    wrong by more than rounding. `notify` is told when they may be so, and must be kept.
    """
    if _is_read_directly(operation):
        return None
    if controls_its_base(operation):
        if modifiers.is_misread(operation, rounding=not noisy):
            if annotated := as_annotated(operation):
                return modifiers.expanded(annotated)
            notify(
                f"The controlled gate {operation.name!r} no longer matches its base gate, so it "
                "runs as Qiskit decomposed it: with a product formula for any evolution inside. "
                "Make it with control(annotated=True) to keep it exact."
            )
    elif isinstance(operation, AnnotatedOperation) and modifiers.is_misread(operation):
        return modifiers.expanded(operation)
    try:
        if isinstance(operation, Instruction) and (
            operation.definition is not None or not is_from_library(operation)
        ):
            return operation.definition
        # Cliffords, permutations and annotated operations are left to the transpiler.
        circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
        circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
        result = HighLevelSynthesis(qubits_initially_zero=False)(circuit)
    except (QiskitError, TypeError) as cause:
        if is_unbound(*getattr(operation, "params", ())):
            raise NeedsBinding("its definition needs numbers for its parameters") from cause
        raise
    return None if operation.name in result.count_ops() else result


def _is_read_directly(operation: Any) -> bool:
    return bool(
        kind_of(operation)
        or isinstance(operation, _READ_DIRECTLY)
        or is_controlled_matrix(operation)
        or (isinstance(operation, Initialize) and holds_amplitudes(operation))
    )


def is_aer_gate(gate: Any) -> bool:
    return isinstance(gate, UCGate) or (
        isinstance(gate, ControlledGate) and gate.name in _AER_GATES
    )


def has_many_controls(gate: Any) -> bool:
    return (
        isinstance(gate, ControlledGate)
        and gate.num_ctrl_qubits > MANY_CONTROLS
        and gate.base_gate.name in ("x", "y", "z", "h", "sx", "p", "u1", "rx", "ry", "rz", "swap")
        and CircuitInstruction(gate.base_gate).is_standard_gate()
        and gate.num_qubits == gate.num_ctrl_qubits + gate.base_gate.num_qubits
    )


def toffoli_ladder(gate: Any) -> QuantumCircuit:
    """A gate with closed controls, whose AND is computed on further qubits and undone."""
    controls, width = gate.num_ctrl_qubits, gate.num_qubits
    carries = [0, *range(width, width + controls - 1)]
    circuit = QuantumCircuit(carries[-1] + 1)
    toffolis = list(zip(carries, range(1, controls), carries[1:], strict=False))
    for toffoli in toffolis:
        circuit.reset(toffoli[-1])
        circuit.ccx(*toffoli)
    circuit.append(
        gate.base_gate.control(1, annotated=False), [carries[-1], *range(controls, width)]
    )
    for toffoli in reversed(toffolis):
        circuit.ccx(*toffoli)
    return circuit


def is_controlled_matrix(operation: Any) -> bool:
    return controls_its_base(operation) and isinstance(operation.base_gate, UnitaryGate)


class SizeForecast:
    """Counts unrolled instructions without unrolling, so that a huge circuit is refused at once."""

    def __init__(self, check: Callable[[], None], takes_shortcuts: bool) -> None:
        self._check, self._takes_shortcuts = check, takes_shortcuts
        self._sizes: dict[tuple[Any, ...], int] = {}

    def of(self, operation: Any, depth: int = 1) -> int:
        self._check()
        check_nesting(depth)
        if self._takes_shortcuts and has_shortcut(operation, lambda op: self.of(op, depth + 1)):
            return 1
        if isinstance(operation, AnnotatedOperation):  # controls add some more
            base, repeats = modifiers.repeated(operation)
            size = repeats * self.of(base, depth + 1)
        elif isinstance(operation, ControlFlowOp):
            size = sum(self._of_block(block, depth) for block in operation.blocks)
            if isinstance(operation, ForLoopOp):
                indices = operation.params[0]
                check_size(len(indices[: 2**40]))
                size = len(indices) * max(size, 1)
        elif (definition := self._definition(operation)) is None:
            return 1
        else:
            # Gates read from OpenQASM build a new definition at each use, so identity is no key.
            key = operation.name, operation.num_qubits, *definition.count_ops().items()
            size = self._sizes[key] = self._sizes.get(key) or self._of_block(definition, depth)
        check_size(size)
        return size

    @staticmethod
    def _definition(operation: Any) -> QuantumCircuit | None:
        """For a controlled gate, Qiskit's own is about as long as ours, and is at hand."""
        if controls_its_base(operation) and not _is_read_directly(operation):
            return operation.definition
        return definition_of(operation)

    def _of_block(self, block: QuantumCircuit, depth: int) -> int:
        size = 0
        for each in block.data:
            size += 1 if each.is_standard_gate() else self.of(each.operation, depth + 1)
            check_size(size)
        return size
