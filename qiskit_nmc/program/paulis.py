"""Pauli strings and Pauli transfer matrices.

Letters are I, X, Y, Z = 0, 1, 2, 3. On k qubits a string's index is Σ letter[i] 4^i, so the first
qubit is the least significant digit, as in Qiskit. A map Λ has the transfer matrix
R[a, b] = Tr(P_a Λ(P_b)) / 2^k: the vector of Pauli expectations moves forward by R, and an
observable's weights move backward by its transpose.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

LETTERS = "IXYZ"
_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], dtype=float)


class PauliString(NamedTuple):
    """`letters[i]`, one of 1, 2, 3, acts on `qubits[i]`. Both are empty for the identity."""

    qubits: tuple[int, ...]
    letters: tuple[int, ...]

    def __str__(self) -> str:
        return " ".join(f"{LETTERS[a]}{q}" for q, a in zip(*self, strict=True)) or "I"

    def index_on(self, qubits: Sequence[int]) -> int:
        """This string's index among the strings on `qubits`, which must hold its own."""
        return sum(a * 4 ** qubits.index(q) for q, a in zip(*self, strict=True))


@cache
def pauli_matrices(num_qubits: int) -> NDArray[np.complex128]:
    """All 4^k Pauli matrices, by index."""
    if not num_qubits:
        return np.ones((1, 1, 1), dtype=complex)
    high = pauli_matrices(num_qubits - 1)[:, None, :, None, :, None]
    return (high * _ONE_QUBIT[:, None, :, None]).reshape(4**num_qubits, 2**num_qubits, -1)


def commutation_signs(index: int, num_qubits: int) -> Matrix:
    """+1 for each string that commutes with string `index`, and -1 for the others."""
    signs: Matrix = np.ones(1)
    for qubit in range(num_qubits):
        signs = (_COMMUTES[index >> 2 * qubit & 3, :, None] * signs).ravel()
    return signs


def sandwich(left: np.ndarray, right: np.ndarray) -> NDArray[np.complex128]:
    """The complex transfer matrix of ρ → left ρ right."""
    paulis = pauli_matrices(len(left).bit_length() - 1)
    images = (left @ paulis @ right).reshape(len(paulis), -1)
    return paulis.reshape(len(paulis), -1).conj() @ images.T / len(left)


@cache
def rotation_generator(index: int, num_qubits: int) -> Matrix:
    """The transfer matrix J of ρ → -i[P, ρ]/2. Its entries are 0 and ±1."""
    pauli, identity = pauli_matrices(num_qubits)[index], np.eye(2**num_qubits)
    return np.ascontiguousarray(sandwich(pauli, identity).imag)


def embed(matrix: Matrix, qubits: Sequence[int], into: Sequence[int]) -> Matrix:
    """The transfer matrix on the qubits `into` of a map that acts on `qubits` among them."""
    if tuple(qubits) == tuple(into):
        return matrix
    return apply(matrix, qubits, np.eye(4 ** len(into)), into)


def apply(matrix: Matrix, qubits: Sequence[int], target: Matrix, into: Sequence[int]) -> Matrix:
    """`embed(matrix, qubits, into) @ target`, without building the large matrix."""
    if tuple(qubits) == tuple(into):
        return matrix @ target
    axes = [len(into) - 1 - into.index(qubit) for qubit in reversed(qubits)]
    axes += [axis for axis in range(len(into) + target.ndim - 1) if axis not in axes]
    tensor = target.reshape((4,) * len(into) + target.shape[1:]).transpose(axes)
    product = (matrix @ tensor.reshape(len(matrix), -1)).reshape(tensor.shape)
    return product.transpose([*map(axes.index, range(len(axes)))]).reshape(target.shape)
