"""Wide unitaries, diagonals and states as Pauli rotations and two-qubit channels.

Qiskit's own synthesis minimises CX gates, and for that rounds angles by as much as 1e-5. Here a
rotation of any width is one operation, and nothing is rounded.
"""

import numpy as np
from scipy.linalg import cossin, schur

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.inputs.limits import MAX_UNITARY_QUBITS
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

Qubits = tuple[int, ...]
_Y, _Z = 2, 3


def unitary(matrix: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    if len(qubits) <= MAX_DENSE_QUBITS:
        return [Channel(qubits, channels.from_kraus([matrix]), source)]
    check_unitary_width(len(qubits))
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() <= channels.TOLERANCE:
        raise ValueError("its matrix is not unitary")
    return _shannon(matrix, qubits, source)


def check_unitary_width(width: int) -> None:
    if width > MAX_UNITARY_QUBITS:
        raise ValueError(f"it is a matrix on {width} qubits, and the limit is {MAX_UNITARY_QUBITS}")


def diagonal(entries: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    if len(qubits) <= 2:
        return unitary(np.diag(entries), qubits, source)
    return _z_strings(-2 * np.angle(entries), qubits, (), (), source)


def initialize(state: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    """Reset the qubits, and prepare `state` on them."""
    if len(qubits) <= 2:
        return [Channel(qubits, channels.preparation(np.outer(state, state.conj())), source)]
    operations: list[Operation] = [Channel((q,), channels.reset(), source) for q in qubits]
    for target in reversed(range(len(qubits))):
        norms = np.linalg.norm(state.reshape(-1, 2, 2**target), axis=2)
        angles = 2 * np.arctan2(norms[:, 1], norms[:, 0])
        operations += _z_strings(angles, qubits[target + 1 :], (qubits[target],), (_Y,), source)
    return operations + diagonal(state, qubits, source)


def _shannon(matrix: np.ndarray, qubits: Qubits, source: Source) -> list[Operation]:
    """The quantum Shannon decomposition, down to two qubits."""
    if len(qubits) <= 2:
        return unitary(matrix, qubits, source)
    rest, top = qubits[:-1], qubits[-1:]

    def multiplexed(low: np.ndarray, high: np.ndarray) -> list[Operation]:
        # low ⊕ high = V (D ⊕ D†) W, where low high† = V D² V† and W = D V† high.
        squares, v = schur(low @ high.conj().T, output="complex")
        phases = np.angle(np.diag(squares)) / 2
        w = np.exp(1j * phases)[:, None] * v.conj().T @ high
        middle = _z_strings(-2 * phases, rest, top, (_Z,), source)
        return _shannon(w, rest, source) + middle + _shannon(v, rest, source)

    half = len(matrix) // 2
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    middle = _z_strings(2 * angles, rest, top, (_Y,), source)
    return multiplexed(*before) + middle + multiplexed(*after)


def _z_strings(
    angles: Matrix, controls: Qubits, target: Qubits, letter: Qubits, source: Source
) -> list[Operation]:
    """Turn `target` about `letter` by `angles[c]`, where c is the state of `controls`."""
    weights = angles
    for bit in range(len(controls)):  # the Walsh transform
        low, high = weights.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
        weights = np.stack([low + high, low - high], axis=1).ravel() / 2
    operations: list[Operation] = []
    for string in np.flatnonzero(np.abs(weights) > 1e-15).tolist():
        support = tuple(qubit for bit, qubit in enumerate(controls) if string >> bit & 1)
        if support or target:
            letters = (_Z,) * len(support) + letter
            operations.append(Rotation(support + target, letters, float(weights[string]), source))
    return operations
