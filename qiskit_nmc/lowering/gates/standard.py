"""Qiskit's standard gates on up to three qubits, as rotations or as shared matrices."""

from qiskit.circuit import CircuitInstruction

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.parameters.rotations import SEVERAL, SINGLE
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source

_FIXED: dict[str, Matrix] = {}


def standard_gate(
    instruction: CircuitInstruction, qubits: tuple[int, ...], source: Source, sweep: Sweep
) -> list[Operation] | None:
    """The gate's operations, or None if it must be read through its definition."""
    name = source.name
    if name in _FIXED:
        return [Channel(qubits, _FIXED[name], source)]
    if name in SINGLE:
        angle = sweep.angle(instruction.params[0])
        return [Rotation(qubits, SINGLE[name], angle, source)] if angle != 0 else []
    if name in SEVERAL:
        return [
            Rotation(qubits[which], letters, angle, source)
            for which, letters, values in SEVERAL[name](*map(sweep.evaluate, instruction.params))
            if (angle := sweep.slot(values)) != 0
        ]
    if instruction.params or len(qubits) > 3:
        return None
    _FIXED[name] = channels.from_kraus([instruction.matrix])
    return [Channel(qubits, _FIXED[name], source)]
