"""Exact derivatives of a circuit without noise, by the adjoint method on its state vector.

The state ψ goes forward. Then ψ and λ = Oψ go back together, and a rotation about P has the
derivative Im⟨λ|P|ψ⟩. Gates are fused into blocks, within which that needs only the block's part of
|ψ⟩⟨λ|.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.program import Channel, Matrix, Observables, PauliString, Program, Rotation, Slot
from qiskit_nmc.program.paulis import embed, pauli_matrices

_FUSED_QUBITS = 2
_VECTORS = 7  # ψ and λ, each with a transposed copy and a product, and one for a Pauli string
_ROUNDING = 1e-13


class _Gate(NamedTuple):
    """A unitary, or else a rotation about the Pauli matrix, on all the qubits of its block."""

    matrix: np.ndarray
    angle: float | Slot | None


@dataclass
class _Block:
    qubits: tuple[int, ...]
    members: list[Channel | Rotation]

    @property
    def is_string(self) -> bool:
        """Whether it is one rotation that is too wide for a matrix."""
        return len(self.qubits) > _FUSED_QUBITS and isinstance(self.members[0], Rotation)


def is_unitary(program: Program) -> bool:
    """A unitary's transfer matrix keeps the length of every column."""
    operations = program.operations
    matrices = {id(each.matrix): each.matrix for each in operations if isinstance(each, Channel)}
    return all(isinstance(each, Channel | Rotation) for each in operations) and all(
        abs(np.vdot(each, each) / len(each) - 1) < _ROUNDING for each in matrices.values()
    )


class StateAdjoint:
    """For one observable on a program that `is_unitary`."""

    method = "statevector"

    def __init__(self, program: Program, observables: Observables, max_memory: int) -> None:
        terms, weights = observables.row(0)
        self._terms = [(observables.paulis[t], w) for t, w in zip(terms, weights, strict=True)]
        self._size, self._blocks = program.num_qubits, _fused(program)
        self._gates: list[list[_Gate]] = []
        amplitudes = 2.0 ** min(self._size, 100)
        self.seconds = math.inf
        """Nominal, for one row. Infinite if the vectors do not fit the memory."""
        if 16 * _VECTORS * amplitudes <= max_memory:
            sweeps = 4 * len(self._blocks) + len(self._terms)
            self.seconds = (sweeps + len(program.operations)) * costs.STATE_CALL_SECONDS
            self.seconds += sweeps * amplitudes * costs.STATE_AMPLITUDE_SECONDS

    def run(self, rows: Matrix, resources: Resources) -> tuple[Matrix, Matrix]:
        """The value at each row of a sweep, and its derivatives by [row, column]."""
        known: dict[tuple, np.ndarray] = {}
        self._gates = self._gates or [_gates_of(block, known) for block in self._blocks]
        values, derivatives = np.zeros(len(rows)), np.zeros(rows.shape)
        for point, row in enumerate(rows):
            values[point] = self._differentiate(row, derivatives[point], resources)
        return values, derivatives

    def _differentiate(self, row: Matrix, derivatives: Matrix, resources: Resources) -> float:
        def angle_of(angle: float | Slot) -> float:
            return row[angle.column] if isinstance(angle, Slot) else angle

        def unitary(gate: _Gate) -> np.ndarray:
            if gate.angle is None:
                return gate.matrix
            half = angle_of(gate.angle) / 2
            return math.cos(half) * np.eye(len(gate.matrix)) - 1j * math.sin(half) * gate.matrix

        state = _Vectors(self._size)
        unitaries = [list(map(unitary, gates)) for gates in self._gates]
        products = [reduce(np.matmul, each[::-1]) if each else np.eye(1) for each in unitaries]
        for block, product in zip(self._blocks, products, strict=True):
            resources.control.check()
            if block.is_string and isinstance(turn := block.members[0], Rotation):
                state.turn(PauliString(turn.qubits, turn.letters), angle_of(turn.angle))
            else:
                state.multiply(product, block.qubits)
        image = np.zeros_like(state.tensor)
        for pauli, weight in self._terms:
            resources.control.check()
            image += state.times(pauli, weight)
        value = np.vdot(state.tensor, image).real
        state.tensor = np.concatenate([state.tensor, image])
        del image
        for index, block in reversed(list(enumerate(self._blocks))):
            resources.control.check()
            if block.is_string and isinstance(turn := block.members[0], Rotation):
                slope = state.turn(PauliString(turn.qubits, turn.letters), -angle_of(turn.angle))
                if isinstance(turn.angle, Slot):
                    derivatives[turn.angle.column] += slope
                continue
            if any(isinstance(gate.angle, Slot) for gate in self._gates[index]):
                psi, image = state.with_first(block.qubits)
                part = psi @ image.conj().T
                for gate, own in zip(self._gates[index][::-1], unitaries[index][::-1], strict=True):
                    if isinstance(gate.angle, Slot):
                        derivatives[gate.angle.column] += np.vdot(gate.matrix, part).imag
                    part = own.conj().T @ part @ own
                del psi, image
            state.multiply(products[index].conj().T, block.qubits)
        return float(value)


class _Vectors:
    """State vectors along axis 0, which start as one |0…0⟩. Axis 1 + i is the qubit `order[i]`."""

    def __init__(self, size: int) -> None:
        self.tensor = np.zeros((1,) + (2,) * size, dtype=complex)
        self.tensor.flat[0] = 1
        self._order = list(range(size))

    def with_first(self, qubits: tuple[int, ...]) -> np.ndarray:
        """By [vector, state of these qubits, state of the others]. The first is the lowest bit."""
        order = [*reversed(qubits), *(qubit for qubit in self._order if qubit not in qubits)]
        axes = [0, *(1 + self._order.index(qubit) for qubit in order)]
        self.tensor, self._order = np.ascontiguousarray(self.tensor.transpose(axes)), order
        return self.tensor.reshape(len(self.tensor), 2 ** len(qubits), -1)

    def multiply(self, matrix: np.ndarray, qubits: tuple[int, ...]) -> None:
        self.tensor = (matrix @ self.with_first(qubits)).reshape(self.tensor.shape)

    def times(self, pauli: PauliString, factor: complex) -> np.ndarray:
        """The vectors times a string and a number, by Y = iXZ."""
        signs: np.ndarray = np.full((1,) * self.tensor.ndim, factor, dtype=complex)
        flipped = []
        for qubit, letter in zip(*pauli, strict=True):
            axis = 1 + self._order.index(qubit)
            flipped += [axis] * (letter < 3)
            if letter > 1:
                signs = np.concatenate([signs, -signs], axis) * (1j if letter == 2 else 1)
        return np.flip(self.tensor * signs, tuple(flipped))

    def turn(self, pauli: PauliString, angle: float) -> float:
        """Returns Im⟨last|P|first⟩, which the rotation does not change."""
        image = self.times(pauli, 1)
        slope = np.vdot(self.tensor[-1], image[0]).imag
        image *= -1j * math.sin(angle / 2)
        self.tensor *= math.cos(angle / 2)
        self.tensor += image
        return float(slope)


def _fused(program: Program) -> list[_Block]:
    """A gate joins the last block on its qubits, or else takes in their one-qubit blocks."""
    blocks: dict[int, _Block] = {}
    latest: dict[int, int] = {}
    for index, operation in enumerate(program.operations):
        assert isinstance(operation, Channel | Rotation)
        before = [latest.get(qubit, -1) for qubit in operation.qubits]
        if len(set(before)) == 1 and before[0] >= 0 and not blocks[before[0]].is_string:
            blocks[before[0]].members.append(operation)
            continue
        block = blocks[index] = _Block(operation.qubits, [operation])
        for number in set(before) - {-1} if len(block.qubits) <= _FUSED_QUBITS else ():
            if len(blocks[number].qubits) == 1:
                block.members[:0] = blocks.pop(number).members
        latest.update(dict.fromkeys(operation.qubits, index))
    return list(blocks.values())


def _gates_of(block: _Block, known: dict[tuple, np.ndarray]) -> list[_Gate]:
    gates, width = [], len(block.qubits)
    for member in () if block.is_string else block.members:
        if isinstance(member, Rotation):
            index = PauliString(member.qubits, member.letters).index_on(block.qubits)
            gates.append(_Gate(pauli_matrices(width)[index], member.angle))
            continue
        places = tuple(map(block.qubits.index, member.qubits))
        if (key := (id(member.matrix), places, width)) not in known:
            known[key] = _unitary(embed(member.matrix, places, range(width)))
        gates.append(_Gate(known[key], None))
    return gates


def _unitary(transfer: Matrix) -> np.ndarray:
    """Up to a phase. Its Choi matrix is the outer product of its entries with themselves."""
    paulis = pauli_matrices((len(transfer).bit_length() - 1) // 2)
    size = len(paulis[0])
    choi = np.einsum("akl,ab,bji->kilj", paulis, transfer, paulis, optimize=True) / size
    choi = choi.reshape(size**2, size**2)
    largest = int(np.diag(choi).real.argmax())
    return (choi[:, largest] / math.sqrt(choi[largest, largest].real)).reshape(size, size)


def prepare_adjoint(problem, settings, control):  # type: ignore[no-untyped-def]  # noqa
    from qiskit_nmc.engines.base.adjoint import AdjointRun
    from qiskit_nmc.errors import Unsupported

    if not (settings.may_choose and is_unitary(problem.program)):
        raise Unsupported("the circuit is not unitary")
    own = StateAdjoint(problem.program, problem.observables, settings.max_memory)
    return AdjointRun(
        problem, "statevector", own.seconds, lambda r, c: own.run(r, Resources(1, 1, c))
    )
