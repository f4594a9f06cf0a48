"""The slow twin of every engine: a program's values from its dense vector of Pauli expectations."""

from functools import reduce

import numpy as np
from scipy.linalg import block_diag, expm

from qiskit_nmc.program import Channel, Evolution, PauliMixture, Rotation, Unitary
from qiskit_nmc.program.paulis import (
    apply,
    commutation_signs,
    embed,
    pauli_matrices,
    rotation_generator,
)

TIMES_PAULI = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
PHASES = np.array([[1, 1, 1, 1], [1, 1, 1j, -1j], [1, -1j, 1, 1j], [1, 1j, -1j, 1]])


def expectation(problem):
    """One value for each of the problem's cells. Up to 10 qubits; 5 under an evolution."""
    program, observables = problem.program, problem.observables
    strings = np.array([pauli.index_on(range(program.num_qubits)) for pauli in observables.paulis])
    states = {point: final_state(program.at(point)) for point in set(problem.points.tolist())}
    values = []
    for point, column in zip(problem.points, problem.columns, strict=True):
        terms, weights = observables.row(column)
        values.append(weights @ states[point][strings[terms]])
    return np.array(values)


def final_state(program):
    """The expectations of all 4^n strings, after a bound program."""
    width = program.num_qubits
    everyone = range(width)
    state = reduce(np.kron, [np.array([1.0, 0, 0, 1])] * width, np.ones(1))
    for op in program.operations:
        if isinstance(op, Channel):
            state = apply(op.matrix, op.qubits, state, everyone)
        elif isinstance(op, Rotation):
            state = _rotated(state, op, width)
        elif isinstance(op, Unitary):
            state = _conjugated(state, block_diag(*op.matrix), op.qubits, width)
        elif isinstance(op, PauliMixture):
            signs = [commutation_signs(pauli.index_on(everyone), width) for pauli in op.paulis]
            state = state * (1 + np.array(op.probabilities) @ (np.array(signs) - 1))
        else:
            assert isinstance(op, Evolution)
            state = apply(expm(op.time * dense(op.generator)), op.qubits, state, everyone)
    return state


def dense(generator):
    width = generator.num_qubits
    total = np.zeros((4**width, 4**width))
    for term in generator.local:
        total += embed(term.hamiltonian + term.dissipator, term.qubits, range(width))
    for term in generator.wide:
        index = term.pauli.index_on(range(width))
        total += 2 * term.coefficient * rotation_generator(index, width)
        total += term.rate * np.diag(commutation_signs(index, width) - 1)
    return total


def _conjugated(state, unitary, qubits, width):
    """UρU†, through the density matrix."""
    one, rho = pauli_matrices(1), state.reshape((4,) * width)
    for _ in range(width):  # ends with a row and a column axis for each qubit, the last first
        rho = np.tensordot(rho, one / 2, (0, 0))
    for side, matrix in enumerate((unitary, unitary.conj())):
        axes = [2 * (width - 1 - qubit) + side for qubit in reversed(qubits)]
        moved = np.moveaxis(rho, axes, range(len(axes)))
        moved = (matrix @ moved.reshape(len(matrix), -1)).reshape(rho.shape)
        rho = np.moveaxis(moved, range(len(axes)), axes)
    for _ in range(width):
        rho = np.tensordot(rho, one, ((0, 1), (2, 1)))
    return rho.real.ravel()


def _rotated(state, rotation, width):
    """A string Q that anticommutes with the axis P becomes cos Q + i sin PQ."""
    strings = np.arange(4**width)
    products, phases = strings.copy(), np.ones(len(strings), dtype=complex)
    for qubit, letter in zip(rotation.qubits, rotation.letters, strict=True):
        letters = strings >> 2 * qubit & 3
        products += (TIMES_PAULI[letter, letters] - letters) * 4**qubit
        phases *= PHASES[letter, letters]
    turned = np.cos(rotation.angle) * state - np.sin(rotation.angle) * phases.imag * state[products]
    return np.where(phases.imag != 0, turned, state)
