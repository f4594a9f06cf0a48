"""Random Lindbladians for tests."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.lindblad import LindbladEvolution, Lindbladian

DECAY = [[0, 1], [0, 0]]


def random_lindbladian(size, seed, *, widest=2, noise=0.3):
    """Pauli terms, Pauli jumps and non-unital matrix jumps, on qubits in any order."""
    random = np.random.default_rng(seed)

    def place():
        width = random.integers(1, min(widest, size) + 1)
        return "".join(random.choice(list("XYZ"), width)), random.permutation(size)[:width].tolist()

    terms = [(*place(), random.normal()) for _ in range(3 * size)]
    jumps = [(*place(), noise * random.random()) for _ in range(size)]
    for _ in range(size):
        qubits = place()[1]
        matrix = random.normal(size=(2 ** len(qubits),) * 2 + (2,)) @ [1, 1j]
        jumps.append((matrix / np.linalg.norm(matrix), qubits, noise * random.random()))
    return Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)


def evolved(lindbladian, time, start=None):
    circuit = QuantumCircuit(lindbladian.num_qubits) if start is None else start.copy()
    circuit.append(LindbladEvolution(lindbladian, time), range(lindbladian.num_qubits))
    return circuit
