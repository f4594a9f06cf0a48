"""A chain's exact means, from its whole distribution."""

from functools import reduce

import numpy as np
from qiskit.quantum_info import pauli_basis
from scipy.linalg import expm

from qiskit_nmc.gauge.chain import Gate
from qiskit_nmc.reference import exact_expectation


def matrices(chain):
    for stage in chain.stages:
        if isinstance(stage, Gate):
            yield stage.matrix
        else:
            yield from (link.matrix - np.diag(link.matrix.diagonal()) for link in stage.links)


def is_classical(chain):
    return all(matrix.min() >= 0 for matrix in matrices(chain))


def exact_means(chain):
    """Every Pauli string's mean, from the chain's whole distribution."""
    q, n = len(chain.weights), chain.num_qubits

    def act(matrix, qubits, p):
        axes = [n - 1 - qubit for qubit in reversed(qubits)]
        moved = np.moveaxis(p.reshape((q,) * n + (-1,)), axes, range(len(axes)))
        moved = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        return np.moveaxis(moved, range(len(axes)), axes).reshape(p.shape)

    p = np.ones(q**n)
    for qubits, probabilities in chain.initial:
        p = act(np.diag(probabilities), qubits, p)
    for stage in chain.stages:
        if isinstance(stage, Gate):
            np.testing.assert_allclose(stage.matrix.sum(axis=0), 1, atol=1e-13)
            p = act(stage.matrix, stage.qubits, p)
        else:
            p = expm(stage.time * sum(act(m, on, np.eye(q**n)) for on, m in stage.links)) @ p
    return reduce(np.kron, [chain.readings] * n) @ p


def assert_exact(chain, circuit, noise=None):
    exact = exact_expectation(circuit, pauli_basis(circuit.num_qubits).to_labels(), noise)
    np.testing.assert_allclose(exact_means(chain), exact, atol=1e-10)
