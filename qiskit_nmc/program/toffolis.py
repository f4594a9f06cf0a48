"""Finds Toffoli gates, whole or spelled in Clifford and T gates.

The common spellings turn the target four times by π/4, about strings P, PA, PAB and PB that the
Clifford gates in between bring to it. So the search follows those gates, and looks for four turns
in a row on one qubit whose distinct strings commute and multiply to the identity.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import reduce
from itertools import combinations
from operator import xor
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program.operations import Channel, Operation, Program, Rotation, Slot
from qiskit_nmc.program.paulis import Matrix

_TOLERANCE = 1e-6
_NEARLY_CLIFFORD = 0.9
_BLURRED = 3
"""A spelled one counts as so many, since routing and merged gates hide most of them."""


class _Action(NamedTuple):
    """What an operation means for the search. Strings are indices on its own qubits."""

    images: tuple[int, ...] = ()  # of X and Z on each qubit in turn, if it moves them
    eighth_turn: int = 0  # the letter about which it turns its one qubit
    toffolis: int = 0


_NOTHING = _Action()


def has_toffolis(program: Program, count: int) -> bool:
    """Whether the program seems to hold at least so many."""
    actions: dict[object, _Action] = {}
    steps = [(op.qubits, _action(op, actions)) for op in program.operations]
    count -= sum(action.toffolis for _, action in steps)
    if count <= 0 or sum(bool(action.eighth_turn) for _, action in steps) < 4:
        return count <= 0
    # What I, X, Y and Z on each qubit were at the start: X bits, and above them Z bits.
    size = program.num_qubits
    keys = [(0, 1 << q, 1 << q | 1 << size + q, 1 << size + q) for q in range(size)]
    turns: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=4))
    for qubits, action in steps:
        if action.images:
            new = [_key(image, qubits, keys) for image in action.images]
            for qubit, x, z in zip(qubits, new[::2], new[1::2], strict=True):
                keys[qubit] = 0, x, x ^ z, z
        elif action.eighth_turn:
            recent = turns[qubits[0]]
            recent.append(keys[qubits[0]][action.eighth_turn])
            if len(set(recent)) == 4 and not reduce(xor, recent) and _commute(recent, size):
                recent.clear()
                if (count := count - _BLURRED) <= 0:
                    return True
    return False


def _commute(strings: Iterable[int], size: int) -> bool:
    clashes = ((a >> size & b) ^ (b >> size & a) for a, b in combinations(strings, 2))
    return not any(bits.bit_count() % 2 for bits in clashes)


def _key(string: int, qubits: tuple[int, ...], keys: list[tuple[int, int, int, int]]) -> int:
    key = 0
    for qubit in qubits:
        key ^= keys[qubit][string & 3]
        string >>= 2
    return key


def _action(operation: Operation, known: dict[object, _Action]) -> _Action:
    label: object
    if isinstance(operation, Channel):
        label = id(operation.matrix)
    elif isinstance(operation, Rotation) and not isinstance(operation.angle, Slot):
        eighths = operation.angle / (math.pi / 4)
        if len(operation.qubits) > 2 or abs(eighths - round(eighths)) > _TOLERANCE:
            return _NOTHING
        label = operation.letters, round(eighths) % 8
    else:
        return _NOTHING
    if label not in known:
        known[label] = _classify(operation.matrix)
    return known[label]


def _classify(matrix: Matrix) -> _Action:
    width, sizes = len(matrix).bit_length() // 2, np.abs(matrix)
    generators = [letter << 2 * place for place in range(width) for letter in (1, 3)]
    if sizes[generators].max(axis=1).min() > _NEARLY_CLIFFORD:
        images = sizes[generators].argmax(axis=1).tolist()
        return _Action(images=() if images == generators else tuple(images))
    if width == 1:
        axes = np.abs(np.diag(sizes)[1:, None] - [1, math.sqrt(0.5)]) < _TOLERANCE
        is_eighth_turn = axes.sum(axis=0).tolist() == [1, 2]
        return _Action(eighth_turn=int(axes[:, 0].argmax() + 1) * is_eighth_turn)
    # Reversible logic is unitary, and has a transfer matrix of binary fractions.
    is_logic = np.allclose(16 * sizes, np.round(16 * sizes)) and np.allclose((sizes**2).sum(0), 1)
    return _Action(toffolis=(width - 2) * bool(is_logic))
