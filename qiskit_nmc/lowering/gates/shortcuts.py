"""Composite gates that are far quicker to apply whole than through Qiskit's definitions.

That is right only if no noise acts on their parts. An isometry or a state preparation must also
find |0⟩ on the qubits that it fills, as only Qiskit's definition says what it does to other states.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation
from qiskit.circuit.library import Isometry, StatePreparation
from scipy.linalg import null_space

from qiskit_nmc.lowering.gates import modifiers, synthesis
from qiskit_nmc.lowering.inputs.limits import MAX_POWER, MAX_UNITARY_QUBITS
from qiskit_nmc.program import Operation, Source
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

_MAX_MATRIX_WORK = 2**28
"""The gates of a power's base, times the entries of its matrix. Multiplying takes a second or two
at this size, and cannot be interrupted."""
_LEAST_ENTRIES = 2**14  # Qiskit's overhead for each gate is worth this many


def has_shortcut(gate: Any, size_of: Callable[[Any], int]) -> bool:
    """`size_of` counts the instructions that a gate unrolls to."""
    if isinstance(gate, AnnotatedOperation):
        base, repeats = modifiers.repeated(gate)
        return (
            modifiers.MANY_REPEATS < repeats <= MAX_POWER
            and gate.num_qubits <= MAX_UNITARY_QUBITS
            and size_of(base) * max(4**base.num_qubits, _LEAST_ENTRIES) <= _MAX_MATRIX_WORK
        )
    if type(gate) is StatePreparation:
        is_vector = gate.name == "state_preparation" and holds_amplitudes(gate)
        return is_vector and gate.num_qubits > MAX_DENSE_QUBITS
    if type(gate) is Isometry:
        rows, columns = gate.params[0].shape
        return rows > 2**MAX_DENSE_QUBITS and (columns == 1 or rows <= 2**MAX_UNITARY_QUBITS)
    return False


def needed_in_zero(gate: Any, qubits: Sequence[int]) -> Sequence[int]:
    """The qubits that must be in |0⟩ for the gate's shortcut to hold."""
    if type(gate) is Isometry:
        inputs = gate.params[0].shape[1].bit_length() - 1
        return qubits[inputs : len(qubits) - gate.num_ancillas_dirty]
    return qubits if type(gate) is StatePreparation else ()


def shortcut(gate: Any, qubits: tuple[int, ...], source: Source) -> list[Operation]:
    if isinstance(gate, AnnotatedOperation):
        return synthesis.unitary(modifiers.matrix_of(gate), qubits, source)
    columns = np.array(gate.params[0] if type(gate) is Isometry else np.c_[gate.params], complex)
    qubits = qubits[: len(columns).bit_length() - 1]  # the others are spare
    if columns.shape[1] == 1:
        return synthesis.prepare(columns[:, 0], qubits, source)
    return synthesis.unitary(np.hstack([columns, null_space(columns.conj().T)]), qubits, source)


def holds_amplitudes(preparation: Any) -> bool:
    """Whether the state is a vector, and neither a label nor an integer."""
    return len(preparation.params) > 1 and not isinstance(preparation.params[0], str)
