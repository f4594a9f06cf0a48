"""Cuts a program in two, so that an observable can be carried to the cut from either end.

With C = C₂ ∘ C₁, the echo 2^-n Tr(O C†(O)) is the overlap of C₁(O) and C₂†(O). The kernels only go
backward, so C₁ is run as its transposed operations in reverse order. That needs unital operations:
any other makes strings out of the identity, on every qubit that it acts on. So those, and all that
depends on them, stay in C₂. So does an evolution with drives.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Generator,
    Matrix,
    Operation,
    PauliMixture,
    Program,
    Rotation,
    Slot,
    Source,
)

_RESET = np.outer([1.0, 0, 0, 1], [1.0, 0, 0, 0])
_ROUND_OFF = 1e-15
_NO_BRANCH = 1e-13
_MOST_STEPS = 1000
_UNREACHED = -1e9

_PATHS_A_STEP = 16
"""A step of an evolution drops a string if each path to it is small, though many may add up."""


class Order(NamedTuple):
    """A program's operations in one valid order, packed for either direction."""

    forward: PackedCircuit  # the unital operations that open it, transposed and last to first
    backward: PackedCircuit


class Halves:
    """The ways to cut the program at one sweep point, for observables on the `observed` qubits."""

    def __init__(self, program: Program, point: int, observed: set[int]) -> None:
        self._program, self._point, self._observed = program, point, observed

    @cached_property
    def _operations(self) -> list[Operation]:
        """Our own wires are reset first, and a cut may pass through the middle of an evolution."""
        own = [qubit for qubit, wire in enumerate(self._program.wires) if wire < 0]
        found: list[Operation] = [Channel((q,), _RESET, Source(-1, "reset", 0)) for q in own]
        for operation in self._program.at(self._point).operations:
            if isinstance(operation, Evolution) and not (
                _shift(operation) or _is_driven(operation)
            ):
                found += [replace(operation, time=_bound(operation.time) / 2)] * 2
            else:
                found.append(operation)
        return found

    @cached_property
    def _shifts(self) -> list[float]:
        return [_shift(operation) for operation in self._operations]

    @cached_property
    def polarization(self) -> float:
        """From 0 to 1: about how far the program can move a qubit from the fully mixed state."""
        return min(max(map(sum, self._by_qubit([shift] for shift in self._shifts))), 1)

    @cached_property
    def _branchings(self) -> list[list[float]]:
        of_channel = by_identity(_least_branch)
        return self._by_qubit(
            _branch_sizes(operation, of_channel) for operation in self._operations
        )

    @cached_property
    def coherence(self) -> int:
        """The most steps on one qubit that together turn by under a radian, and so add in phase."""
        return max(int(np.sum(np.cumsum(sorted(sizes)) < 1)) for sizes in self._branchings)

    def _by_qubit(self, amounts: Iterable[list[float]]) -> list[list[float]]:
        found: list[list[float]] = [[] for _ in self._program.wires]
        for operation, own in zip(self._operations, amounts, strict=True):
            for qubit in operation.qubits:
                found[qubit] += own
        return found

    @cached_property
    def orders(self) -> list[Order]:
        """As the circuit lists its gates, and layer by layer. A mirror circuit's centre is a cut
        of the second, even if a transpiler has shuffled the first."""
        operations, closed = self._operations, set[int]()
        free, held = list[int](), list[int]()
        for index, operation in enumerate(operations):
            if (
                self._shifts[index]
                or _is_driven(operation)
                or not closed.isdisjoint(operation.qubits)
            ):
                closed.update(operation.qubits)
                held.append(index)
            else:
                free.append(index)
        layers = np.subtract(self._depths(operations), self._depths(operations[::-1])[::-1])
        by_layer = sorted(free, key=layers.__getitem__)
        transposed = dict(zip(free, _transposed(operations[i] for i in free), strict=True))

        def packed(chosen: Iterable[Operation]) -> PackedCircuit:
            return PackedCircuit(Program(self._program.wires, tuple(chosen)))

        return [
            Order(
                packed(transposed[i] for i in reversed(order)),
                packed(operations[i] for i in order + held),
            )
            for order in ([free] if by_layer == free else [free, by_layer])
        ]

    def _depths(self, operations: list[Operation]) -> list[float]:
        """For each operation, the gates on the longest path to it from an observed qubit."""
        qubits = range(self._program.num_qubits)
        reached = [0.0 if qubit in self._observed else _UNREACHED for qubit in qubits]
        depths = []
        for operation in operations:
            length = 0 if isinstance(operation, PauliMixture) else len(operation.qubits) ** 2
            depths.append(max([reached[qubit] for qubit in operation.qubits]) + length)
            for qubit in operation.qubits:
                reached[qubit] = depths[-1]
        return depths


def _bound(value: float | Slot) -> float:
    assert not isinstance(value, Slot)
    return value


def _is_driven(operation: Operation) -> bool:
    return isinstance(operation, Evolution) and bool(operation.generator.drives)


def _shift(operation: Operation) -> float:
    """The largest weight that the operation adds to the identity. It is 0 if it is unital."""
    if isinstance(operation, Channel):
        shift = max(map(abs, operation.matrix[1:, 0].tolist()))
    elif isinstance(operation, Evolution):
        rates = (
            np.abs(term.dissipator[:, 0]).max() * (waveform.peak if waveform else 1)
            for part, waveform in operation.generator.parts()
            for term in part.local
        )
        shift = float(max(rates, default=0)) * abs(_bound(operation.time))
    else:
        return 0.0
    return shift if shift > _ROUND_OFF else 0.0


def _least_branch(matrix: Matrix) -> list[float]:
    sizes = np.sort(np.abs(matrix), axis=1)[:, -2]
    return sorted(sizes[sizes > _NO_BRANCH].tolist())[:1]


def _branch_sizes(operation: Operation, of_channel: Callable[[Matrix], list[float]]) -> list[float]:
    """For each of the operation's steps, the weight of the smallest branch that it can start."""
    if isinstance(operation, PauliMixture):
        return []
    if isinstance(operation, Rotation):
        size = abs(math.remainder(_bound(operation.angle), math.pi / 2))
        return [size] if size > _NO_BRANCH else []
    if isinstance(operation, Channel):
        return of_channel(operation.matrix)
    # The kernel takes a step for each half radian of the fastest term, and any other may be slow.
    assert isinstance(operation, Evolution)
    generator = operation.generator
    rates = [np.abs(term.hamiltonian + term.dissipator).max() for term in generator.local]
    rates += [2 * abs(term.coefficient) for term in generator.wide]
    rates += [drive.generator.fastest * drive.waveform.peak for drive in generator.drives]
    steps = 2 * max(rates, default=0) * abs(_bound(operation.time))
    return [0.0] * _PATHS_A_STEP * math.ceil(min(steps + 1, _MOST_STEPS))


def _transposed(operations: Iterable[Operation]) -> list[Operation]:
    """Each unital operation's adjoint. Those that shared a matrix or a generator still do."""
    flipped = by_identity(lambda matrix: np.ascontiguousarray(matrix.T))

    @cache
    def adjoint(generator: Generator) -> Generator:
        local = tuple(
            replace(t, hamiltonian=flipped(t.hamiltonian), dissipator=flipped(t.dissipator))
            for t in generator.local
        )
        wide = tuple(replace(term, coefficient=-term.coefficient) for term in generator.wide)
        return Generator(generator.num_qubits, local, wide)

    found: list[Operation] = []
    for op in operations:
        if isinstance(op, Channel):
            found.append(Channel(op.qubits, flipped(op.matrix), op.source))
        elif isinstance(op, Rotation):
            found.append(Rotation(op.qubits, op.letters, -_bound(op.angle), op.source))
        elif isinstance(op, Evolution):
            found.append(replace(op, generator=adjoint(op.generator)))
        else:
            found.append(op)
    return found
