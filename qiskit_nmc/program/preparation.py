"""Folds the operations that open a program into its initial state."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program.operations import Evolution, Operation, Program
from qiskit_nmc.program.paulis import Matrix, apply

_ZERO_STATE = np.array([1.0, 0.0, 0.0, 1.0])


class Block(NamedTuple):
    """A state of a few qubits, by the expectations of their 4^k Pauli strings."""

    qubits: tuple[int, ...]
    expectations: Matrix


def fold_preparation(program: Program, max_qubits: int) -> tuple[list[Block], list[Operation]]:
    """Split a bound program into a product of blocks, over all its qubits, and what follows.

    An operation folds while its blocks together hold at most `max_qubits`, and nothing unfolded
    precedes it on its own qubits. Evolutions never fold.
    """
    block_of = [Block((qubit,), _ZERO_STATE) for qubit in range(program.num_qubits)]
    contents: dict[int, tuple[Matrix, bytes]] = {}  # by identity, which the matrix keeps in use
    states: dict[tuple, Matrix] = {}
    closed: set[int] = set()
    rest: list[Operation] = []
    for operation in program.operations:
        if not isinstance(operation, Evolution) and closed.isdisjoint(operation.qubits):
            blocks = {block_of[qubit].qubits: block_of[qubit] for qubit in operation.qubits}
            qubits = sum(blocks, ())
            if len(qubits) <= max_qubits:
                # A large state is mostly the same few blocks over and over.
                matrix, places = operation.matrix, tuple(map(qubits.index, operation.qubits))
                factors = [block.expectations for block in blocks.values()]
                if id(matrix) not in contents:
                    contents[id(matrix)] = matrix, matrix.tobytes()
                key = contents[id(matrix)][1], places, tuple(map(id, factors))
                if key not in states:
                    product = reduce(lambda low, high: np.outer(high, low).ravel(), factors)
                    states[key] = apply(matrix, places, product, range(len(qubits)))
                merged = Block(qubits, states[key])
                for qubit in qubits:
                    block_of[qubit] = merged
                continue
        closed.update(operation.qubits)
        rest.append(operation)
    return list({block.qubits: block for block in block_of}.values()), rest
