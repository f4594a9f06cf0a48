"""How deep a circuit is, for the error bar: a deep one can amplify a small loss."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Slot


class Depths(NamedTuple):
    """Both count for each qubit."""

    gates: float  # on two or more qubits
    branching: float  # in T gates. A Clifford gate counts for nothing, and a small turn for little.


class Depth:
    def __init__(self, operations: Sequence[Operation], num_qubits: int) -> None:
        self._size = num_qubits
        self._gates = len({op.source for op in operations if len(op.qubits) > 1})
        angles = [op.angle for op in operations if isinstance(op, Rotation)]
        self._columns = [angle.column for angle in angles if isinstance(angle, Slot)]
        self._fixed = _of_turns(np.array([each for each in angles if not isinstance(each, Slot)]))
        of_channel = by_identity(_of_channel)
        self._fixed += sum(of_channel(op.matrix) for op in operations if isinstance(op, Channel))

    def at(self, row: Matrix) -> Depths:
        """At one point of the sweep."""
        branching = self._fixed + _of_turns(row[self._columns])
        return Depths(self._gates / self._size, branching / self._size)


def _of_turns(angles: Matrix) -> float:
    return float((np.sin(2 * angles) ** 2).sum())


def _of_channel(matrix: Matrix) -> float:
    """Four times the chance that two random branches of a string differ."""
    squares = matrix**2
    totals = squares.sum(axis=0) ** 2
    return 4 * float(((totals - (squares**2).sum(axis=0)) / (totals + 1e-300)).mean())
