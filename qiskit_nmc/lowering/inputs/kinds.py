"""What an operation is. Its name does not say, since a user's gate may be called anything."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    Gate,
    IfElseOp,
    Instruction,
    Measure,
    Reset,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit_aer.library.save_instructions.save_data import SaveData
from qiskit_aer.noise.errors.base_quantum_error import QuantumChannelInstruction

from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering.inputs.limits import check_nesting, check_size

_CLASSES = {
    Barrier: "barrier",
    SaveData: "barrier",
    Delay: "delay",
    Measure: "measure",
    Reset: "reset",
    Store: "store",
    BoxOp: "box",
    BreakLoopOp: "break_loop",
    ContinueLoopOp: "continue_loop",
    ForLoopOp: "for_loop",
    IfElseOp: "if_else",
    SwitchCaseOp: "switch_case",
    WhileLoopOp: "while_loop",
    QuantumChannelInstruction: "quantum_channel",
    LindbladEvolution: "lindblad_evolution",
}
CHANNELS = frozenset({"kraus", "superop", "set_density_matrix", "set_statevector"})
MEASUREMENTS = frozenset({"measure", "measure_reset"})
KINDS = frozenset({*_CLASSES.values(), *CHANNELS, *MEASUREMENTS, "roerror"})

_VARIANT = re.compile("measure_reset|measure(?=_)|reset(?=_)")
"""How IBM's devices begin the names of their other measurements and resets, such as `measure_2`."""
_BARE_SHAPES = {"delay": (1, 0, 1), "reset": (1, 0, 0), **dict.fromkeys(MEASUREMENTS, (1, 1, 0))}
"""The numbers of qubits, bits and parameters."""


def kind_of(operation: Any) -> str | None:
    """One of `KINDS`, or None for a gate or a composite instruction.

    Qiskit and Aer give some instructions no class of their own, and files drop the class of
    others. So the name counts for an instruction that has neither a definition nor a matrix.
    """
    if kind := _kind_of_class(operation.__class__):
        return kind
    name = variant[0] if (variant := _VARIANT.match(operation.name)) else operation.name
    if (
        name not in KINDS
        or not isinstance(operation, Instruction)
        or hasattr(operation, "__array__")
        or operation.definition is not None
    ):
        return None
    if isinstance(operation, Gate) and name != "delay":  # OpenQASM 2 has `opaque delay(t) q;`
        return None
    if name in CHANNELS or name == "roerror":
        return name if operation.params else None
    shape = operation.num_qubits, operation.num_clbits, len(operation.params)
    return name if name == "barrier" or _BARE_SHAPES.get(name) == shape else None


@lru_cache(maxsize=256)
def _kind_of_class(cls: Any) -> str | None:
    return next((_CLASSES[base] for base in cls.__mro__ if base in _CLASSES), None)


def is_from_library(operation: Any) -> bool:
    """Whether it is an instance of a class in Qiskit's circuit library."""
    modules = (cls.__module__ for cls in type(operation).__mro__)  # a singleton's is None
    return any(module and module.startswith("qiskit.circuit.library") for module in modules)


def holds_delay(circuit: QuantumCircuit) -> bool:
    """Whether there is a delay anywhere, inside control flow and composites too."""
    seen: dict[int, Any] = {}

    def kinds(block: QuantumCircuit, depth: int) -> Iterator[str | None]:
        check_nesting(depth)
        for operation in (each.operation for each in block.data if not each.is_standard_gate()):
            if id(operation) in seen:
                continue
            seen[id(operation)] = operation
            check_size(len(seen))
            yield (kind := kind_of(operation))
            if isinstance(operation, ControlFlowOp):
                for body in operation.blocks:
                    yield from kinds(body, depth + 1)
            elif not (kind or is_from_library(operation)) and isinstance(operation, Instruction):
                yield from kinds(operation.definition or QuantumCircuit(), depth + 1)

    return "delay" in kinds(circuit, 0)
