"""A program's operations, fused into the gates that a network applies.

A one-qubit operation joins the next gate on its qubit. Adjacent gates on one pair merge, and a
merged gate that entangles nothing dissolves again, so a circuit followed by its inverse vanishes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.program import Channel, Matrix, PauliMixture, Rotation
from qiskit_nmc.program.channels import ROUND_OFF, is_unitary
from qiskit_nmc.program.operations import Discrete

IDENTITY = np.eye(4)
_CANCELLED = 1e-12
"""The rounding that a deep circuit and its inverse leave."""
_NEARLY_CANCELLED, _UNDONE_SHARE = 0.3, 0.05


@dataclass(eq=False, slots=True)
class FusedGate:
    """An operation on two or more sites, after a one-qubit transfer matrix on each."""

    sites: tuple[int, ...]
    operation: Matrix | Rotation | PauliMixture  # a transfer matrix holds `before` already
    before: tuple[Matrix, ...] = ()
    strength: float = 1.0  # how far from a product it is: about the sine of its angle
    is_buried: bool = False  # whether a later gate has stood on one of its sites
    steps: dict[Any, Any] = field(default_factory=dict)  # a cache for `steps.py` and `lossless.py`

    @property
    def is_unitary(self) -> bool:
        if isinstance(self.operation, np.ndarray):
            return is_unitary(self.operation)
        return isinstance(self.operation, Rotation) and all(map(is_unitary, self.before))

    @property
    def relaxation(self) -> float:
        """The size of the weak branches that erase a letter, as decay turns Z into I, times the
        share of them that this gate spreads. A reset's branch is not weak, and does not count."""
        matrices = [self.operation] if isinstance(self.operation, np.ndarray) else self.before
        size = min(math.hypot(*(x for matrix in matrices for x in matrix[1:, 0].tolist())), 1)
        return size * (1 - size) * self.strength**2 * (size > ROUND_OFF)


class Circuit(NamedTuple):
    gates: list[FusedGate]
    final: dict[int, Matrix]  # by site: what follows its last gate
    sites: list[int]  # where each qubit ends
    num_sites: int
    undone: int  # the gates that vanished once later gates on their sites had


def fuse(
    operations: Iterable[Discrete],
    num_qubits: int,
    *,
    bits: frozenset[int] = frozenset(),
    from_zero: bool = False,
) -> Circuit:
    """Each of the classical `bits` moves to a new site whenever it is overwritten, so that a reused
    wire does not join distant qubits. With `from_zero`, an opening reset is no noise."""
    fuser = _Fuser(num_qubits, _CANCELLED)
    for operation in operations:
        if from_zero and len(operation.qubits) == 1 and _overwrites(operation):
            site = fuser.sites[operation.qubits[0]]
            if not fuser.stacks[site] and (turn := _preparing_turn(operation.matrix)) is not None:
                fuser.pending[site] = turn
                continue
        if operation.qubits[-1] in bits and _overwrites(operation):
            fuser.renew(operation.qubits[-1])
        fuser.add(operation)
    gates = [gate for gate in fuser.gates if gate.sites]
    return Circuit(gates, fuser.pending, fuser.sites, len(fuser.stacks), fuser.undone)


def undoes_itself(circuits: list[Circuit]) -> bool:
    """Whether a part of these circuits nearly undoes an earlier one, as in a mirror or an echo.

    The gates are fused again, and this time a gate and its inverse cancel despite noise or a small
    turn between them. Layers that come back in the same order, and not in reverse, go unseen.
    """
    gates = [gate for circuit in circuits for gate in circuit.gates]
    fuser = _Fuser(circuits[-1].num_sites, _NEARLY_CANCELLED)
    for gate in gates:
        if len(gate.sites) == 2 and isinstance(gate.operation, np.ndarray):
            fuser.add_pair(gate.sites, gate.operation)
        else:
            fuser.push(FusedGate(gate.sites, gate.operation))
    return fuser.undone + sum(circuit.undone for circuit in circuits) > _UNDONE_SHARE * len(gates)


def _overwrites(operation: Discrete) -> bool:
    return isinstance(operation, Channel) and not (
        operation.matrix[:, len(operation.matrix) // 4 :].any()
    )


def _preparing_turn(matrix: Matrix) -> Matrix | None:
    """A rotation that takes |0⟩ to the state that this channel prepares, if that is pure."""
    axis = matrix[1:, 0]
    if abs(axis @ axis - 1) > ROUND_OFF:
        return None
    across = np.cross(IDENTITY[1 + np.abs(axis).argmin(), 1:], axis)
    across /= np.linalg.norm(across)
    turn = np.eye(4)
    turn[1:, 1:] = np.column_stack([across, np.cross(axis, across), axis])
    return turn


class _Fuser:
    """A gate whose strength is below `tolerance` counts as entangling nothing."""

    def __init__(self, num_qubits: int, tolerance: float) -> None:
        self.gates: list[FusedGate] = []
        self.pending: dict[int, Matrix] = {}
        self.sites = list(range(num_qubits))
        self.stacks: list[list[FusedGate]] = [[] for _ in range(num_qubits)]
        self.undone = 0
        self._tolerance = tolerance

    def renew(self, qubit: int) -> None:
        if self.stacks[self.sites[qubit]]:
            self.sites[qubit] = len(self.stacks)
            self.stacks.append([])

    def add(self, operation: Discrete) -> None:
        pending, qubits = self.pending, operation.qubits
        if len(qubits) == 1:
            site, matrix = self.sites[qubits[0]], operation.matrix
            pending[site] = matrix @ pending[site] if site in pending else matrix
        elif len(qubits) == 2:
            self.add_pair(qubits, operation.matrix)
        else:
            sites = tuple(self.sites[qubit] for qubit in qubits)
            before = tuple(pending.pop(site, IDENTITY) for site in sites)
            if isinstance(operation, Channel):
                earlier = before[0]
                for matrix in before[1:]:
                    earlier = _kron(matrix, earlier)
                self.push(FusedGate(sites, operation.matrix @ earlier))
            else:
                self.push(FusedGate(sites, operation, before))

    def add_pair(self, qubits: tuple[int, ...], matrix: Matrix) -> None:
        pending, stacks = self.pending, self.stacks
        first, second = self.sites[qubits[0]], self.sites[qubits[1]]
        if first in pending or second in pending:
            matrix = matrix @ _kron(pending.pop(second, IDENTITY), pending.pop(first, IDENTITY))
        last, was_buried = stacks[first][-1] if stacks[first] else None, False
        if last and len(last.sites) == 2 and stacks[second] and stacks[second][-1] is last:
            assert isinstance(last.operation, np.ndarray)
            earlier, was_buried = last.operation, last.is_buried
            matrix = matrix @ (earlier if last.sites[0] == first else exchanged(earlier))
            stacks[first].pop().sites = ()
            stacks[second].pop()
        strength = _strength(matrix)
        if strength < self._tolerance:
            self.undone += was_buried
            pending[first], pending[second] = matrix[:4, :4], matrix[::4, ::4]
        else:
            self.push(FusedGate((first, second), matrix, (), min(strength, 1.0), was_buried))

    def push(self, gate: FusedGate) -> None:
        self.gates.append(gate)
        for site in gate.sites:
            for earlier in self.stacks[site][-1:]:
                earlier.is_buried = True
            self.stacks[site].append(gate)


def exchanged(matrix: Matrix) -> Matrix:
    """A two-qubit transfer matrix with its qubits in the other order."""
    return matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)


def _strength(matrix: Matrix) -> float:
    """The distance of a two-qubit channel from the product of its marginals."""
    rest = (matrix - _kron(matrix[::4, ::4], matrix[:4, :4])).ravel()
    return math.sqrt(rest @ rest / 12)


def _kron(high: Matrix, low: Matrix) -> Matrix:
    return (high[:, None, :, None] * low[:, None]).reshape(len(high) * len(low), -1)
