"""Whether a transpiler may have rewritten pairs of gates in local bases of its own choice.

It then adds large rotations that undo each other. A sampled discarded term takes one random branch
at each, so it seems to scramble while the true string does not, and the error bar can be too small.
"""

import math

import numpy as np

from qiskit_nmc.program import Channel, Operation, Program, Rotation, Slot

_LARGE = 0.26
"""Of an angle's sine and cosine."""
_LEAST_BLOCKS = 4


def may_be_resynthesised(program: Program) -> bool:
    """Whether gates repeat on pairs of qubits, among large one-qubit turns that are no Clifford."""
    latest: dict[int, Operation] = {}
    blocks, has_large_turn, seen = 0, False, set[int]()
    for operation in program.operations:
        if len(operation.qubits) > 1:
            first, second = (latest.get(qubit) for qubit in operation.qubits[:2])
            blocks += first is not None and first is second and first.source != operation.source
            latest.update(dict.fromkeys(operation.qubits, operation))
        elif has_large_turn:
            continue
        elif isinstance(operation, Rotation) and not isinstance(angle := operation.angle, Slot):
            has_large_turn = min(abs(math.sin(angle)), abs(math.cos(angle))) > _LARGE
        elif isinstance(operation, Channel) and id(operation.matrix) not in seen:
            seen.add(id(operation.matrix))
            has_large_turn = (np.abs(operation.matrix[1:, 1:]) > _LARGE).sum() > 3
    return blocks >= _LEAST_BLOCKS and bool(has_large_turn)
