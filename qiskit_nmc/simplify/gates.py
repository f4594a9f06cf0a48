"""The two forms in which gates come: each as an object, or many as arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source


class NoisyGate(Protocol):
    """A gate's operations, and the errors that follow them."""

    qubits: tuple[int, ...]
    gates: list[Operation]
    own_errors: tuple[Operation, ...]
    source: Source


Gate = TypeVar("Gate", bound=NoisyGate)


@dataclass(frozen=True)
class GateColumns(Generic[Gate]):
    """Noiseless gates, each like one of a few examples but for its qubits and its angle.

    A transpiled circuit has tens of thousands of gates, and simplifying it leaves a tenth. Making
    and freeing objects for the others would take longer than all the rest of the work.
    """

    make: Callable[[tuple[int, ...], list[Operation], None, Source], Gate]
    examples: Sequence[Channel | Rotation]
    kinds: NDArray[np.int32]  # the index of each gate's example
    qubits: list[tuple[int, ...]]
    angles: Matrix  # NaN for a gate that has none
    serials: NDArray[np.intp]
    positions: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, index: int) -> Gate:
        return next(self._gates(slice(index, index + 1)))

    def __iter__(self) -> Iterator[Gate]:
        return self._gates(slice(None))

    def _gates(self, span: slice) -> Iterator[Gate]:
        arrays = self.kinds, self.angles, self.serials, self.positions
        rows = zip(self.qubits[span], *(each[span].tolist() for each in arrays), strict=True)
        for qubits, kind, angle, serial, position in rows:
            example = self.examples[kind]
            source = tuple.__new__(Source, (serial, example.source.name, position))
            if type(example) is Rotation:
                operation: Operation = Rotation(qubits, example.letters, angle, source)
            else:
                operation = Channel(qubits, example.matrix, source)
            yield self.make(qubits, [operation], None, source)
