"""Cancels operations against their exact inverses, for circuits with gates on over two qubits.

The C library merges only gates on a pair, so a wide gate would keep a mirror from cancelling.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_nmc.program import Channel, Evolution, Operation, Rotation, Slot, Unitary
from qiskit_nmc.simplify.gates import NoisyGate
from qiskit_nmc.simplify.packing import ROUNDING, is_orthogonal

_MOST_PASSED = 64
"""How many commuting rotations one may pass on a qubit. An evolution's inverse lists the same
commuting terms in the same order, and not in reverse."""


def surviving_operations(gates: Sequence[NoisyGate]) -> list[list[Operation]] | None:
    """What is left of each gate, or None if no wide operation cancels. Noisy gates stay whole."""
    if not _has_wide_inverses(gates):
        return None
    operations = [op for gate in gates for op in (*gate.gates, *gate.own_errors)]
    is_free = [not gate.own_errors for gate in gates for _ in (*gate.gates, *gate.own_errors)]
    stacks: dict[int, list[int]] = defaultdict(list)  # by qubit: its operations that are left
    gone: set[int] = set()
    for index, op in enumerate(operations):
        partner = _partner(op, operations, stacks) if is_free[index] else None
        if partner is not None and is_free[partner]:
            gone.update((index, partner))
            for stack in map(stacks.__getitem__, op.qubits):
                del stack[next(i for i in reversed(range(len(stack))) if stack[i] == partner)]
        else:
            for qubit in op.qubits:
                stacks[qubit].append(index)
    if not any(_is_wide(operations[index]) for index in gone):
        return None
    found, start = [], 0
    for gate in gates:
        found.append([op for index, op in enumerate(gate.gates, start) if index not in gone])
        start += len(gate.gates) + len(gate.own_errors)
    return found


def _is_wide(operation: Operation) -> bool:
    return len(operation.qubits) > 2 or type(operation) is Evolution


def _has_wide_inverses(gates: Sequence[NoisyGate]) -> bool:
    """A quick test, which may say yes in vain."""
    seen = set()
    for op in (op for gate in gates if not gate.own_errors for op in gate.gates if _is_wide(op)):
        amount = getattr(op, "angle", None) or getattr(op, "time", 0.0)
        if not isinstance(amount, Slot):
            axis = op.qubits, getattr(op, "letters", None)
            if (axis, -amount) in seen:
                return True
            seen.add((axis, amount))
    return False


def _partner(
    op: Operation, operations: list[Operation], stacks: dict[int, list[int]]
) -> int | None:
    """The inverse that comes before it on each of its qubits, past only commuting rotations."""
    partner = None
    for qubit in op.qubits:
        for index in reversed(stacks[qubit][-_MOST_PASSED:]):
            if index == partner or (partner is None and _undoes(op, operations[index])):
                partner = index
                break
            if not _commute(op, operations[index]):
                return None
        else:
            return None
    return partner


def _commute(first: Operation, second: Operation) -> bool:
    if type(first) is not Rotation or type(second) is not Rotation:
        return False
    letters = dict(zip(first.qubits, first.letters, strict=True))
    pairs = zip(second.qubits, second.letters, strict=True)
    return not sum(letters.get(qubit, letter) != letter for qubit, letter in pairs) % 2


def _undoes(later: Operation, earlier: Operation) -> bool:
    if later.qubits != earlier.qubits:
        return False
    if type(later) is Rotation and type(earlier) is Rotation:
        return later.letters == earlier.letters and _are_opposite(later.angle, earlier.angle)
    if type(later) is Evolution and type(earlier) is Evolution:
        # Only a Hamiltonian's time can be negative.
        return later.generator is earlier.generator and _are_opposite(later.time, earlier.time)
    if type(later) is Unitary and type(earlier) is Unitary:
        return np.array_equal(later.matrix, earlier.matrix.conj().swapaxes(-1, -2))
    if type(later) is Channel and type(earlier) is Channel:
        is_transpose = np.abs(later.matrix - earlier.matrix.T).max() < ROUNDING
        return bool(is_transpose) and is_orthogonal(later.matrix)
    return False


def _are_opposite(first: float | Slot, second: float | Slot) -> bool:
    return not isinstance(first, Slot) and -first == second
