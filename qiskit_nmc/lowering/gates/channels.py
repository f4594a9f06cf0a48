"""Transfer matrices of the channels that circuits and noise models are made of."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nmc.program import Matrix
from qiskit_nmc.program.channels import (
    ROUND_OFF,
    choi_of_superoperator,
    transfer_of_kraus,
    transfer_of_superoperator,
)
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS
from qiskit_nmc.program.paulis import pauli_matrices

TOLERANCE = 1e-7
"""How far from a channel a map may be. Qiskit's own checks allow 1e-8 for each entry."""

_SHARED: WeakValueDictionary[bytes, Matrix] = WeakValueDictionary()


def finish(matrix: Matrix) -> Matrix:
    """The one shared, read-only copy of a transfer matrix, with round-off removed."""
    if not np.isfinite(matrix).all():
        raise ValueError("its matrix is not finite")
    if not (abs(matrix[0, 0] - 1) <= TOLERANCE and np.abs(matrix[0, 1:]).max() <= TOLERANCE):
        raise ValueError("it is no channel, as it does not preserve the trace")
    nearest = np.rint(matrix)
    matrix = np.where(np.abs(matrix - nearest) < ROUND_OFF, nearest, matrix) + 0.0  # no -0.0
    matrix[0] = 0
    matrix[0, 0] = 1
    matrix = np.ascontiguousarray(matrix)
    matrix.flags.writeable = False
    return _SHARED.setdefault(matrix.tobytes(), matrix)


def from_kraus(operators: ArrayLike) -> Matrix:
    """ρ → Σ K ρ K†."""
    kraus = np.asarray(operators, dtype=complex)
    if kraus.ndim != 3 or kraus.shape[1] != kraus.shape[2]:
        raise ValueError("its Kraus operators are not square")
    check_width(kraus.shape[1].bit_length() - 1)
    return finish(transfer_of_kraus(kraus))


def from_superoperator(superoperator: ArrayLike) -> Matrix:
    """From Qiskit's `SuperOp` data, which acts on the stacked columns of ρ."""
    data = np.asarray(superoperator, dtype=complex)
    check_width(math.isqrt(len(data)).bit_length() - 1)
    choi = choi_of_superoperator(data)
    if not (
        np.abs(choi - choi.conj().T).max() <= TOLERANCE
        and np.linalg.eigvalsh(choi)[0] >= -TOLERANCE
    ):
        raise ValueError("it is no channel, as it is not completely positive")
    return finish(transfer_of_superoperator(data))


def preparation(density_matrix: np.ndarray) -> Matrix:
    """Discards the qubits' state and puts this one in its place."""
    width = len(density_matrix).bit_length() - 1
    check_width(width)
    matrix = np.zeros((4**width, 4**width))
    matrix[:, 0] = np.einsum("aij,ji->a", pauli_matrices(width), density_matrix).real
    return finish(matrix)


@cache
def reset() -> Matrix:
    return preparation(np.diag([1.0, 0.0]))


@cache
def dephasing() -> Matrix:
    """A measurement in Z, as seen without its outcome."""
    return finish(np.diag([1.0, 0, 0, 1]))


@cache
def measurement() -> Matrix:
    """Of the first qubit, into a classical bit on the second."""
    return classical_write((0.0, 1.0))


@lru_cache(maxsize=256)
def classical_write(chances_of_one: tuple[float, ...]) -> Matrix:
    """Measures k inputs, and overwrites one more qubit: with 1 at the chance given for the outcome.

    With one input and the chances (0, 1) this is a measurement into a classical bit.
    """
    count = len(chances_of_one)
    check_width(count.bit_length())
    operators = []
    for outcome, chance in enumerate(chances_of_one):
        for new, probability in enumerate((1 - chance, chance)):
            for old in range(2):
                operator = np.zeros((2 * count, 2 * count))
                operator[outcome + count * new, outcome + count * old] = math.sqrt(probability)
                operators.append(operator)
    return from_kraus(operators)


def conditioned(matrix: Matrix, value: int) -> Matrix:
    """Measures one more qubit, the last, and applies `matrix` if it gives `value`."""
    check_width((len(matrix).bit_length() + 1) // 2)
    sign = 1 - 2 * value
    met = np.outer([1, 0, 0, sign], [1, 0, 0, sign]) / 2
    unmet = np.diag([1, 0, 0, 1]) - met
    return finish(np.kron(met, matrix) + np.kron(unmet, np.eye(len(matrix))))


def restricted(matrix: Matrix, positions: Sequence[int]) -> Matrix:
    """What a channel does to some of its qubits, when the others enter maximally mixed."""
    strings = np.zeros(1, dtype=int)
    for position in positions:
        strings = np.add.outer(np.arange(4) * 4**position, strings).ravel()
    return finish(matrix[np.ix_(strings, strings)])


def check_width(width: int) -> None:
    if width > MAX_DENSE_QUBITS:
        raise ValueError(
            f"it needs a general channel on {width} qubits, and the limit is {MAX_DENSE_QUBITS}"
        )
