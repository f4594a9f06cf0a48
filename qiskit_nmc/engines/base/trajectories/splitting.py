"""A channel as the operator that usually acts, and as rare a fault as can be found."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program import Matrix
from qiskit_nmc.program.channels import (
    choi_of,
    is_far_from_unitary,
    is_unitary,
    kraus_of,
    unitary_of,
)
from qiskit_nmc.program.paulis import commutation_signs, pauli_matrices

_ZERO = 1e-13
_LEAST_CHANCE = 1e-6  # dividing by less would magnify round-off
_MOST_CHANCE = 0.9
_UNITARY_PREMIUM = 1.5
"""A unitary keeps a state's norm and canonical form, and so is worth some more faults."""


class Split(NamedTuple):
    """`usual` acts, unless one of the faults takes its place. None stands for the identity.

    Fault i has `chances[i]`. It is the Pauli string with the index `paulis[i]`, or else a choice
    among `kraus`, in which the operator K has the chance ⟨K†K⟩. If those add up to less than 1, the
    rest of the time `usual` acts after all. With no `chances`, the choice is always made.
    """

    usual: np.ndarray | None = None
    chances: tuple[float, ...] = ()
    paulis: tuple[int, ...] = ()
    kraus: np.ndarray | None = None


def split_channel(matrix: Matrix, keeps_unitary: bool) -> Split:
    """With `keeps_unitary`, the usual operator is one, and every choice is a whole channel."""
    if is_unitary(matrix):
        return Split(unitary_of(matrix))
    if is_far_from_unitary(matrix) and _is_collapse(matrix):
        return Split(kraus=_by_outcome(kraus_of(choi_of(matrix))))
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        chances = _all_signs(len(matrix)) @ matrix.diagonal() / len(matrix)
        likely = np.flatnonzero(chances[1:] > _ZERO) + 1
        return Split(None, tuple(chances[likely].tolist()), tuple(likely.tolist()))
    choi = choi_of(matrix)
    kraus = kraus_of(choi)
    left, sizes, right = np.linalg.svd(kraus[0])
    candidates = np.eye(len(sizes), dtype=complex), left @ right
    weight, best = max((_unitary_weight(kraus, each), i) for i, each in enumerate(candidates))
    chance = 1 - weight + _LEAST_CHANCE
    # No state leaves the likeliest operator more often than this. So a fault can be proposed at
    # that chance, and the state then asked whether it happens, which is known as thinning.
    ceiling = 1 - float(sizes[-1]) ** 2
    if not keeps_unitary and len(kraus) > 1 and _UNITARY_PREMIUM * ceiling < min(chance, 1):
        return Split(kraus[0] / sizes[0], (ceiling,), kraus=kraus[1:] / np.sqrt(ceiling))
    if chance > _MOST_CHANCE:
        return Split(kraus=kraus)
    unitary = candidates[best]
    rest = (choi - (1 - chance) * np.outer(unitary, unitary.conj())) / chance
    return Split(unitary if best else None, (chance,), kraus=kraus_of(rest))


def split_preparation(matrix: Matrix) -> Split | None:
    """The same for qubits in |0…0⟩, if the outcome is pure. A reset is then no noise."""
    width = len(matrix).bit_length() // 2
    image = matrix @ reduce(np.kron, [np.array([1, 0, 0, 1])] * width)
    if image @ image < 2**width * (1 - _ZERO):
        return None
    state = np.linalg.eigh(np.tensordot(image, pauli_matrices(width), 1))[1][:, ::-1]
    return Split(np.ascontiguousarray(state) if np.abs(state[1:, 0]).max() > _ZERO else None)


@cache
def _all_signs(size: int) -> Matrix:
    return np.array([commutation_signs(index, size.bit_length() // 2) for index in range(size)])


def _is_collapse(matrix: Matrix) -> bool:
    """Whether a channel is a measurement or a reset: it erases some Pauli weights outright, and has
    no more outcomes than there are basis states. Its outcome may be certain, unlike a fault's."""
    erases = np.linalg.matrix_rank(matrix, tol=_ZERO) < len(matrix)
    return bool(erases) and len(kraus_of(choi_of(matrix))) ** 2 <= len(matrix)


def _by_outcome(kraus: np.ndarray) -> np.ndarray:
    """The same channel, with its operators mixed so that each takes its own basis states."""
    labelled = kraus * np.sqrt(np.arange(2, kraus.shape[2] + 2))
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2)) ** 0.5
    overlaps = np.einsum("aij,bij->ab", kraus.conj(), labelled) / np.outer(weights, weights)
    return np.einsum("ab,aij->bij", np.linalg.eigh(overlaps)[1], kraus)


def _unitary_weight(kraus: np.ndarray, unitary: np.ndarray) -> float:
    """The largest weight of `unitary` that leaves the rest of the channel completely positive."""
    rows = kraus.reshape(len(kraus), -1)
    parts = rows.conj() @ unitary.ravel() / np.sum(np.abs(rows) ** 2, axis=1)
    if np.abs(parts @ rows - unitary.ravel()).max() > 1e-10:
        return 0.0
    return min(float(1 / np.sum(np.abs(parts) ** 2)), 1.0)
