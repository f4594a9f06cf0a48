"""Conversions between the forms of a channel: transfer matrix, Choi matrix and Kraus operators.

The first qubit is the lowest bit of an index. A Choi matrix is Σ |K⟩⟨K| over the Kraus operators,
each with its rows stacked. A superoperator acts on the stacked columns of ρ, as Qiskit's does.
"""

import math

import numpy as np

from qiskit_nmc.program.operations import Channel, PauliMixture, Program
from qiskit_nmc.program.paulis import Matrix, pauli_matrices

ROUND_OFF = 2e-14
"""An entry of a transfer matrix that is this near to a whole number counts as that number."""

RESET = np.outer([1.0, 0, 0, 1], [1.0, 0, 0, 0])
"""The transfer matrix of a reset to |0⟩."""

_NEGLIGIBLE = 1e-13


def is_unitary(transfer: Matrix) -> bool:
    """Whether a channel is. Its transfer matrix is then orthogonal, and any other's is smaller."""
    return bool(abs(np.vdot(transfer, transfer) / len(transfer) - 1) < _NEGLIGIBLE) and not (
        np.abs(transfer[1:, 0]).max() > ROUND_OFF
    )


def is_far_from_unitary(transfer: Matrix) -> bool:
    """Whether a channel is as far as a measurement or a reset. Those keep at most half of the sum
    of the squared entries that a unitary has, and a gate with its noise keeps nearly all."""
    return bool(np.vdot(transfer, transfer) < 0.51 * len(transfer))


def is_pure(program: Program) -> bool:
    """Whether all its operations are unitary. `Program.derived` can keep the answer."""
    seen = set[int]()
    for operation in program.operations:
        if isinstance(operation, Channel):
            if id(operation.matrix) not in seen and not is_unitary(operation.matrix):
                return False
            seen.add(id(operation.matrix))
        elif isinstance(operation, PauliMixture):
            return False
    parts = [part for each in program.evolutions for part, _ in each.generator.parts()]
    return not any(
        any(term.dissipator.any() for term in part.local) or any(term.rate for term in part.wide)
        for part in parts
    )


def transfer_of_kraus(kraus: np.ndarray) -> Matrix:
    """The transfer matrix of ρ → Σ K ρ K†. For a unitary U, pass `U[None]`."""
    size, rows = kraus.shape[1], kraus.reshape(len(kraus), -1)
    pairs = np.dot(rows.conj().T, rows).reshape((size,) * 4)
    return transfer_of_superoperator(pairs.transpose(0, 2, 1, 3).reshape(size**2, size**2))


def transfer_of_superoperator(superoperator: np.ndarray) -> Matrix:
    size = math.isqrt(len(superoperator))
    # A Hermitian matrix's stacked columns are the conjugate of its stacked rows.
    rows = _pauli_rows(size)
    return (rows @ superoperator @ rows.conj().T).real / size


def choi_of(transfer: Matrix) -> np.ndarray:
    size = math.isqrt(len(transfer))
    rows = _pauli_rows(size)
    action = (rows.T @ transfer @ rows.conj() / size).reshape((size,) * 4)
    return action.transpose(0, 2, 1, 3).reshape(size**2, -1)


def choi_of_superoperator(superoperator: np.ndarray) -> np.ndarray:
    size = math.isqrt(len(superoperator))
    return superoperator.reshape((size,) * 4).transpose(1, 3, 0, 2).reshape(size**2, -1)


def kraus_of(choi: np.ndarray, negligible: float = _NEGLIGIBLE) -> np.ndarray:
    """Orthogonal Kraus operators, the likeliest first, but for those of `negligible` chance."""
    weights, vectors = np.linalg.eigh(choi)
    size = math.isqrt(len(choi))
    kept = weights > negligible * size
    return (vectors[:, kept] * np.sqrt(weights[kept])).T[::-1].reshape(-1, size, size)


def unitary_of(transfer: Matrix) -> np.ndarray:
    """The unitary with this transfer matrix, up to a phase. Its Choi matrix is |U⟩⟨U|, so any
    column of that which is not zero will do."""
    choi, size = choi_of(transfer), math.isqrt(len(transfer))
    largest = choi.diagonal().real.argmax()
    return (choi[:, largest] / math.sqrt(choi[largest, largest].real)).reshape(size, size)


def _pauli_rows(size: int) -> np.ndarray:
    """Each Pauli matrix of this size, with its rows stacked."""
    return pauli_matrices(size.bit_length() - 1).reshape(size**2, -1)


CX = transfer_of_kraus(np.eye(4, dtype=complex)[None, [0, 3, 2, 1]]).round()
"""The transfer matrix of a NOT on the second qubit, controlled by the first."""
