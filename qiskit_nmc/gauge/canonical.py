"""The paper's canonical gauge, for its six states. State 2α + i has axis α and sign (-1)^i."""

from functools import cache

import numpy as np

from qiskit_nmc.gauge.frames import named_frame, tensor_power, width_of
from qiskit_nmc.gauge.links import Term
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.paulis import rotation_generator

_AXIS = np.arange(6) // 2
_SIGN = 1 - 2 * (np.arange(6) % 2)
_SAME_AXIS = (_AXIS[:, None] == _AXIS).astype(float)


def canonical_matrix(term: Term) -> Matrix:
    """The paper's table of matrix elements, plus |coefficient| · Λ for each Hamiltonian term."""
    width = width_of(term.hamiltonian)
    # [to, letter, from]: σ is P₊ - P₋ on its own axis, and 1 is P₊ + P₋ on the axis of `to`.
    spelled = np.empty((6, 4, 6))
    spelled[:, 0], spelled[:, 1:] = _SAME_AXIS, named_frame("pauli6").vectors.T
    images = named_frame("pauli6").vertices(width) @ term.total / 2**width
    matrix = np.einsum("sa,sat->st", images, tensor_power(spelled, width))
    for index in range(1, 4**width):
        turn = rotation_generator(index, width)
        coefficient = np.vdot(turn, term.hamiltonian) / np.vdot(turn, turn) / 2
        matrix += abs(coefficient) * _shift(index, width)
    return matrix


@cache
def _shift(index: int, width: int) -> np.ndarray:
    """Λ for one Pauli string."""
    high, low = divmod(index, 4)
    if width == 1:
        return _turn(low - 1)
    if not high:
        return np.kron(np.eye(6), _turn(low - 1))
    if not low:
        return np.kron(_turn(high - 1), np.eye(6))
    factors = [pair[::-1] for pair in _half(low - 1, high - 1)] + _half(high - 1, low - 1)
    return np.sum([np.kron(*pair) for pair in factors], axis=0)


def _turn(axis: int) -> Matrix:
    across = axis != _AXIS
    return np.outer(across, across) * (1 - 2 * _SAME_AXIS)


def _half(a: int, b: int) -> list[tuple[Matrix, Matrix]]:
    """Half of Λ for σ_a σ_b, as products of a matrix on σ_a's qubit and one on σ_b's."""
    along = np.equal(_AXIS, b).astype(float)
    aligned = along * (1 + _SAME_AXIS * np.outer(_SIGN, _SIGN))
    rest = np.outer(along, 1 - 3 * along) + along - _SAME_AXIS
    return [(_turn(a), aligned / 2), ((a != _AXIS) * _SAME_AXIS, rest / 2)]
