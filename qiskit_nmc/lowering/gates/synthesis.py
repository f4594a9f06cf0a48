"""Unitaries, diagonals and states as operations.

A wide one becomes a `Unitary`, which is split into Pauli rotations and two-qubit channels only for
an engine that needs them. Qiskit's own synthesis minimises CX gates, and for that rounds angles by
as much as 1e-5. Here a rotation of any width is one operation, and nothing is rounded.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import cossin, schur

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.inputs.limits import MAX_UNITARY_QUBITS
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source, Unitary
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS, moved

Check = Callable[[], None]

_Y, _Z = 2, 3
_FEW_ROTATIONS = 64
_NEGLIGIBLE_ANGLE = 1e-15


def unitary(matrix: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    if len(qubits) < MAX_DENSE_QUBITS:  # the widest transfer matrix takes a second to compute
        return [_channel(matrix, qubits, source)]
    check_unitary_width(len(qubits))
    # Freivalds's test: U†U = 1 is tried on one generic vector, in 4^k steps and not 8^k.
    vector = np.exp(1j * np.arange(len(matrix)) ** 2)
    if not np.abs((matrix @ vector).conj() @ matrix - vector.conj()).max() <= 1e-6:
        raise ValueError("its matrix is not unitary")
    blocks = matrix[None]
    return [Unitary(qubits, blocks, partial(_dense_parts, blocks, source), source)]


def check_unitary_width(width: int) -> None:
    if width > MAX_UNITARY_QUBITS:
        raise ValueError(f"it is a matrix on {width} qubits, and the limit is {MAX_UNITARY_QUBITS}")


def controlled(gate: Unitary, control: int, value: int) -> Unitary:
    """A gate of one block, which now acts only where one more qubit has this value."""
    pair = np.eye(gate.matrix.shape[1]), gate.matrix[0]
    blocks = np.stack(pair if value else pair[::-1])
    parts = partial(_dense_parts, blocks, gate.source)
    return Unitary((*gate.qubits, control), blocks, parts, gate.source)


def diagonal(entries: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    if len(qubits) <= 2:
        return unitary(np.diag(entries), qubits, source)
    return _multiplexer(-2 * np.angle(entries), qubits, (), source)


def initialize(state: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    """Reset the qubits, and prepare `state` on them."""
    if len(qubits) <= 2:
        return [Channel(qubits, channels.preparation(np.outer(state, state.conj())), source)]
    resets: list[Operation] = [Channel((q,), channels.reset(), source) for q in qubits]
    return resets + prepare(state, qubits, source)


def prepare(state: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    """Gates that take |0…0⟩ to `state`: the moduli a qubit at a time, and then the phases."""
    operations: list[Operation] = []
    for target in reversed(range(len(qubits))):
        norms = np.linalg.norm(state.reshape(-1, 2, 2**target), axis=2)
        angles = 2 * np.arctan2(norms[:, 1], norms[:, 0])
        operations += _multiplexer(angles, qubits[target + 1 :], (qubits[target],), source)
    return operations + diagonal(state, qubits, source)


def parts_of(operation: Operation, check: Check) -> list[Operation]:
    """The operation, or the parts of a `Unitary`."""
    if not isinstance(operation, Unitary):
        return [operation]
    return [moved(part, operation.qubits, operation.source) for part in operation.synthesize(check)]


def _channel(matrix: np.ndarray, qubits: Qubits, source: Source) -> Channel:
    return Channel(qubits, channels.from_kraus([matrix]), source)


def _dense_parts(blocks: np.ndarray, source: Source, check: Check) -> list[Operation]:
    """Of one block, or of two between which the last qubit chooses."""
    qubits = tuple(range((len(blocks) * blocks.shape[1]).bit_length() - 1))
    if len(blocks) == 2:
        return _demultiplexed(blocks[0], blocks[1], qubits, source, check)
    if len(qubits) <= MAX_DENSE_QUBITS:
        return [_channel(blocks[0], qubits, source)]
    return _shannon(blocks[0], qubits, source, check)


def _shannon(matrix: np.ndarray, qubits: Qubits, source: Source, check: Check) -> list[Operation]:
    """The quantum Shannon decomposition, down to two qubits."""
    if len(qubits) <= 2:
        return [_channel(matrix, qubits, source)]
    check()
    half = len(matrix) // 2
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    return [
        *_demultiplexed(before[0], before[1], qubits, source, check),
        *_rotations(_walsh(2 * angles), qubits[:-1], qubits[-1:], _Y, source, check),
        *_demultiplexed(after[0], after[1], qubits, source, check),
    ]


def _demultiplexed(
    low: np.ndarray, high: np.ndarray, qubits: Qubits, source: Source, check: Check
) -> list[Operation]:
    """low ⊕ high = V (D ⊕ D†) W, where low high† = V D² V† and W = D V† high."""
    check()
    squares, v = schur(low @ high.conj().T, output="complex")
    phases = np.angle(np.diag(squares)) / 2
    w = np.exp(1j * phases)[:, None] * v.conj().T @ high
    return [
        *_shannon(w, qubits[:-1], source, check),
        *_rotations(_walsh(-2 * phases), qubits[:-1], qubits[-1:], _Z, source, check),
        *_shannon(v, qubits[:-1], source, check),
    ]


def _multiplexer(
    angles: Matrix, controls: Qubits, target: Qubits, source: Source
) -> list[Operation]:
    """Turn `target` about Y by `angles[c]`, where c is the state of `controls`. With no target,
    multiply by exp(-i angles[c] / 2)."""
    weights = _walsh(angles)
    if np.count_nonzero(np.abs(weights) > _NEGLIGIBLE_ANGLE) <= _FEW_ROTATIONS:
        return _rotations(weights, controls, target, _Y, source, lambda: None)
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    entries = np.stack([cos, -sin, sin, cos], axis=1) if target else cos - 1j * sin
    blocks = entries.astype(complex).reshape(len(angles), 2 ** len(target), -1)
    own = tuple(range(len(target + controls)))
    parts = partial(_rotations, weights, own[len(target) :], own[: len(target)], _Y, source)
    return [Unitary(target + controls, blocks, parts, source)]


def _walsh(angles: Matrix) -> Matrix:
    """From an angle for each state of some qubits, one for each string of Z on them."""
    for bit in range(len(angles).bit_length() - 1):
        low, high = angles.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
        angles = np.stack([low + high, low - high], axis=1).ravel() / 2
    return angles


def _rotations(
    weights: Matrix, controls: Qubits, target: Qubits, letter: int, source: Source, check: Check
) -> list[Operation]:
    """One for each string of Z on `controls`, times `letter` on the target if there is one."""
    operations: list[Operation] = []
    for string in np.flatnonzero(np.abs(weights) > _NEGLIGIBLE_ANGLE).tolist():
        if len(operations) % 1024 == 1023:
            check()
        support = tuple(qubit for bit, qubit in enumerate(controls) if string >> bit & 1)
        if support or target:
            letters = (_Z,) * len(support) + (letter,) * len(target)
            operations.append(Rotation(support + target, letters, float(weights[string]), source))
    return operations
