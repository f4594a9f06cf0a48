"""The limit of exp(tL) x for t → ∞."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.string_sets import full_matrix, norm_of
from qiskit_nmc.engines.pauli.subspace.exponentials import squares
from qiskit_nmc.program import Generator, Matrix
from qiskit_nmc.program.paulis import pauli_matrices, rotation_generator
from qiskit_nmc.runtime.control import Control

LATE_SAMPLES = 3
_SQUARINGS = 50
_EPSILON = float(np.finfo(float).eps)
_RESTART = 80
_TYPICAL_ITERATIONS = 100


class Projector:
    """Onto the null space of a small matrix, along its other modes."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        left, values, right = np.linalg.svd(matrix)
        rank = np.count_nonzero(values > 4 * math.sqrt(len(values) + 16) * _EPSILON * values[0])
        inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
        exact = sparse.csr_array(matrix).astype(np.longdouble)
        states, conserved = right[rank:].T.astype(exact.dtype), left[:, rank:].astype(exact.dtype)
        for _ in range(3):  # slow rates beside fast ones leave the first answer rough
            steps = [inverse @ (exact @ states).astype(float)]
            steps.append(inverse.T @ (exact.T @ conserved).astype(float))
            states, conserved = states - steps[0], conserved - steps[1]
        self._states, duals = states.astype(float), conserved.T.astype(float)
        rates = np.abs(duals @ (exact @ states).astype(float))
        rounding = 1e-13 * np.abs(duals) @ np.abs(matrix) @ np.abs(self._states)
        if np.any(rates > rounding + 1e-24 * values[0]):
            raise ValueError(
                "the steady state cannot be resolved, as the slowest decay is below 1e-14 of the "
                "fastest rate. Use a rotating frame, or a finite time"
            )
        self._duals = np.linalg.solve(duals @ self._states, duals)
        self.error = max(np.abs(step).max() for step in steps) * norm_of(self._duals)

    def __call__(self, vectors: Matrix) -> Matrix:
        return self._states @ (self._duals @ vectors)

    def late_deviations(self, vectors: Matrix, control: Control) -> Matrix:
        """What is left of the other modes at some very late times, by [time, string, vector]."""
        found = [vectors - self(vectors)]
        if self._matrix.any():
            for change in islice(squares(self._matrix, control), _SQUARINGS):
                later = found[-1] + change @ found[-1]
                found.append(later - self(later))
                if np.abs(found[-1]).max() < 1e-12:
                    break
            else:
                return np.array(found[-LATE_SAMPLES:])
        return np.zeros((LATE_SAMPLES, *vectors.shape))


class SteadyState(NamedTuple):
    expectations: Matrix  # of all 4^n strings
    error: float


def unique_steady_state(generator: Generator, seed: int, control: Control) -> SteadyState | None:
    """By GMRES. None if it is not unique, or if the iteration stalls.

    A steady state that is unique attracts every state, so nothing oscillates. It is unique if L is
    regular on traceless operators, and then alone does a random right-hand side have a solution.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    matrix = full_matrix(generator, control)
    size, decay = matrix.shape[0], -float(matrix.diagonal().mean())
    if not decay > 0:
        return None
    matrix = matrix + sparse.csr_array(([-decay], ([0], [0])), matrix.shape)  # fixes the trace
    precondition = _coherent_inverse(generator, decay)

    def apply(vector: Matrix) -> Matrix:
        control.check()
        return matrix @ precondition(vector)

    def solve(wanted: Matrix, tolerance: float) -> Matrix | None:
        operator = LinearOperator(matrix.shape, apply, dtype=float)
        found, left = np.zeros(size), np.linalg.norm(wanted)
        while True:
            found, failed = gmres(
                operator, wanted, found, rtol=tolerance, restart=_RESTART, maxiter=1
            )
            if not failed:
                return precondition(found)
            before, left = left, np.linalg.norm(wanted - apply(found))
            if not left < before / 3:
                return None

    if solve(np.random.default_rng(seed).normal(size=size), 1e-7) is None:
        return None
    state, wanted = np.zeros(size), -decay * np.eye(1, size)[0]
    for tolerance in (1e-7, 1e-5, 1e-2, 1e-3):
        if (correction := solve(wanted - matrix @ state, tolerance)) is None:
            return None
        state += correction
        if (error := float(np.abs(correction).max())) < 1e-11:
            break
    return SteadyState(state, error)


def unique_cost(num_qubits: int) -> tuple[float, float]:
    """The nominal seconds and the bytes of `unique_steady_state`."""
    products = 8 * 8**num_qubits * costs.DENSE_PRODUCT_SECONDS
    entries = 4 * num_qubits * 4**num_qubits * costs.SPARSE_ENTRY_SECONDS
    seconds = _TYPICAL_ITERATIONS * (products + entries + 60 * costs.ARRAY_CALL_SECONDS)
    return seconds, (8 * _RESTART + 150 * num_qubits) * 4**num_qubits


def _coherent_inverse(generator: Generator, decay: float) -> Callable[[Matrix], Matrix]:
    """The inverse of ρ → -i[H, ρ] - decay ρ, which is diagonal in H's eigenbasis.

    With it the number of iterations does not grow as the damping gets weak.
    """
    width = generator.num_qubits
    weights = np.zeros(4**width)
    for term in generator.local:
        for index in range(1, len(term.hamiltonian)) if term.hamiltonian.any() else ():
            turn = rotation_generator(index, len(term.qubits))
            place = sum((index >> 2 * i & 3) * 4**qubit for i, qubit in enumerate(term.qubits))
            weights[place] += np.vdot(turn, term.hamiltonian) / len(turn)
    for wide in generator.wide:
        weights[wide.pauli.index_on(range(width))] += wide.coefficient

    layout = _RealLayout(width)
    energies, basis = np.linalg.eigh(_hermitian(layout.matrix(weights)))
    factors = -1 / (1j * (energies[:, None] - energies) + decay)
    even, odd, adjoint = factors.real.copy(), factors.imag.copy(), basis.conj().T

    def rotated(left: np.ndarray, matrix: Matrix, right: np.ndarray) -> Matrix:
        product = left @ matrix @ right
        return product.real - product.imag.T if np.iscomplexobj(product) else product

    def inverse(vector: Matrix) -> Matrix:
        diagonal = rotated(adjoint, layout.matrix(vector), basis)
        return layout.vector(rotated(basis, even * diagonal + odd * diagonal.T, adjoint))

    return inverse


def _hermitian(matrix: Matrix) -> np.ndarray:
    """From its real part plus its imaginary part. A real one stays real, which is faster."""
    imaginary = (matrix - matrix.T) / 2
    return matrix - imaginary + 1j * imaginary if imaginary.any() else matrix


class _RealLayout:
    """Between Pauli weights and the real part plus the imaginary part of their operator."""

    def __init__(self, width: int) -> None:
        phases = np.array([1, 1, 1j, 1])
        self._width, self._letters = width, (pauli_matrices(1).reshape(4, 4) / phases[:, None]).real
        whole = reduce(np.kron, [phases] * width)
        self._signs = whole.real + whole.imag
        entries = np.arange(4**width).reshape((2,) * 2 * width)
        self._order = entries.transpose(np.arange(2 * width).reshape(width, 2).T.ravel()).ravel()
        self._back = np.argsort(self._order)

    def matrix(self, vector: Matrix) -> Matrix:
        entries = self._on_each_qubit(self._letters, self._signs * vector)
        return entries[self._order].reshape(2**self._width, -1)

    def vector(self, matrix: Matrix) -> Matrix:
        return self._signs * self._on_each_qubit(self._letters.T / 2, matrix.ravel()[self._back])

    def _on_each_qubit(self, change: Matrix, tensor: Matrix) -> Matrix:
        for _ in range(self._width):
            tensor = tensor.reshape(4, -1).T @ change
        return tensor.ravel()
