"""A state vector in plain NumPy, one gate at a time, and random gates to compare it on."""

import numpy as np
from qiskit.circuit.library import CCXGate, CSwapGate, CXGate, ECRGate, SwapGate, iSwapGate
from scipy.stats import unitary_group

from qiskit_nmc.engines.base.trajectories.gate_table import Gate
from qiskit_nmc.program import PauliString, Rotation
from qiskit_nmc.program.paulis import pauli_matrices

PAULIS = pauli_matrices(1)


class Twin:
    def __init__(self, size):
        self.size, self.vector = size, np.eye(1, 2**size, dtype=complex)[0]

    def _rows(self, qubits, vector):
        axes = [self.size - 1 - qubit for qubit in reversed(qubits)]
        order = axes + [axis for axis in range(self.size) if axis not in axes]
        return vector.reshape((2,) * self.size).transpose(order).reshape(2 ** len(axes), -1), order

    def _times(self, qubits, matrix, vector):
        rows, order = self._rows(qubits, vector)
        blocks = matrix.reshape(-1, *matrix.shape[-2:])
        image = blocks @ rows.reshape(*blocks.shape[:2], -1)
        return image.reshape((2,) * self.size).transpose(np.argsort(order)).ravel()

    def image(self, qubits, letters, vector):
        for qubit, letter in zip(qubits, letters, strict=True):
            matrix = PAULIS[letter & 3]
            if letter > 3:
                matrix = (PAULIS[0] + (1 if letter < 8 else -1) * matrix) / 2
            vector = self._times((qubit,), matrix, vector)
        return vector

    def act(self, gate):
        if isinstance(gate, Rotation):
            image, half = self.image(gate.qubits, gate.letters, self.vector), gate.angle / 2
            self.vector = np.cos(half) * self.vector - 1j * np.sin(half) * image
        else:
            self.vector = self._times(*gate, self.vector)
            self.vector /= np.linalg.norm(self.vector)

    def run(self, gates):
        for gate in gates:
            self.act(gate)

    def values(self, strings):
        images = [self.image(*each, self.vector) for each in strings]
        return np.array([np.vdot(self.vector, image).real for image in images])

    def density(self, qubits):
        rows = self._rows(qubits, self.vector)[0]
        return rows @ rows.conj().T


def _pick(rng, size, count):
    return tuple(rng.permutation(size)[:count].tolist())


def _unitary(rng, width):
    if width:
        return unitary_group.rvs(2**width, random_state=rng)
    return np.exp(7j * rng.random((1, 1)))


def _rotation(rng, qubits, letters=None):
    angle = rng.choice([rng.normal() * 2, np.pi / 2, np.pi, 3.1, 1e-4], p=[0.6, 0.1, 0.1, 0.1, 0.1])
    letters = rng.integers(1, 4, len(qubits)).tolist() if letters is None else letters
    return Rotation(qubits, tuple(letters), float(angle), None)


def _excitation(rng, size):
    """Rotations that flip the same qubits, with Z on some others."""
    qubits, flipped = _pick(rng, size, rng.integers(3, 8)), rng.integers(1, 6)
    angle, gates = rng.normal(), []
    for _ in range(rng.integers(2, 9)):
        letters = [int(rng.integers(1, 3)) if i < flipped else 3 for i in range(len(qubits))]
        gates.append(Rotation(qubits, tuple(letters), angle * rng.choice([-1, 1]), None))
    return gates


def _named(rng, size):
    kinds = [CXGate, CXGate, ECRGate, SwapGate, iSwapGate, CCXGate, CSwapGate]
    gate = kinds[rng.integers(len(kinds))]()
    matrix = gate.to_matrix() * np.exp(7j * rng.random())
    return [Gate(_pick(rng, size, gate.num_qubits), matrix)] * (gate.num_qubits <= size)


def _blocks(rng, size):
    qubits = _pick(rng, size, rng.integers(1, 8))
    targets = min(rng.integers(4), len(qubits))
    blocks = [_unitary(rng, targets) for _ in range(2 ** (len(qubits) - targets))]
    return [Gate(qubits, np.array(blocks))]


def _exchange(rng, size):
    pair, angle = _pick(rng, size, 2), rng.normal()
    return [Rotation(pair, (a,) * len(pair), angle, None) for a in range(1, rng.integers(3, 5))]


def _lossy(rng, size):
    qubits = _pick(rng, size, rng.integers(1, 4))
    damping = np.diag(1 + rng.random(2 ** len(qubits))) * rng.choice([1e-3, 1, 50])
    return [Gate(qubits, damping @ _unitary(rng, len(qubits)) if rng.random() < 0.5 else damping)]


def _reset(rng, size):
    """To |0⟩, from a state that no qubit is likely to be orthogonal to."""
    return [Gate(_pick(rng, size, 1), np.diag([1, 0]) @ _unitary(rng, 1))]


def _dense(width):
    return lambda rng, size: [Gate(_pick(rng, size, width), _unitary(rng, min(width, size)))]


def _diagonal(width):
    return lambda rng, size: [_rotation(rng, _pick(rng, size, width), [3] * min(width, size))]


UNITARY_KINDS = {
    "u": _dense(1),
    "su4": _dense(2),
    "su32": _dense(5),
    "rz": _diagonal(1),
    "rzz": _diagonal(2),
    "parity": _diagonal(5),
    "pauli": lambda rng, size: [Gate(_pick(rng, size, 1), PAULIS[rng.integers(1, 4)])],
    "narrow": lambda rng, size: [_rotation(rng, _pick(rng, size, rng.integers(1, 3)))],
    "wide": lambda rng, size: [_rotation(rng, _pick(rng, size, rng.integers(size) + 3))],
    "excitation": _excitation,
    "exchange": _exchange,
    "named": _named,
    "blocks": _blocks,
}
KINDS = UNITARY_KINDS | {"lossy": _lossy, "reset": _reset}


def random_gates(rng, size, count, kinds):
    return [gate for _ in range(count) for gate in KINDS[rng.choice(kinds)](rng, size)]


def random_strings(rng, size, count, letters=(1, 2, 3)):
    """Most are short, so that their values are not all near 0."""
    widths = rng.choice([1, 2, 3, 4, size], count)
    supports = [tuple(sorted(_pick(rng, size, width))) for width in widths]
    return [PauliString(q, tuple(rng.choice(letters, len(q)).tolist())) for q in supports]
