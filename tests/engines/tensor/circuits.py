"""Random circuits for the tensor network's tests, and their values from Aer."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

from qiskit_nmc import NMCEstimator, models


def chain(size):
    return [(q, q + 1) for q in range(size - 1)]


def ring(size):
    return [*chain(size), (size - 1, 0)]


def grid(rows, columns):
    return models.links(models.square(rows, columns))


def random_tree(rng, size):
    return [(int(rng.integers(q)), q) for q in range(1, size)]


def brickwork(rng, edges, depth, *, angle=1.0, noise=0.0):
    """Random one-qubit gates between `rzz` gates, each followed by its errors."""
    circuit = QuantumCircuit(1 + max(map(max, edges)))
    for _ in range(depth):
        for qubit in circuit.qubits:
            circuit.u(*rng.uniform(-1.5, 1.5, 3), qubit)
        for edge in edges:
            circuit.rzz(angle * rng.uniform(0.5, 1), *edge)
            if noise:
                circuit.append(depolarizing_error(noise, 2), edge)
                circuit.append(amplitude_damping_error(noise), edge[:1])
    return circuit


def haar_gate(rng, width):
    return UnitaryGate(random_unitary(2**width, seed=rng))


def random_string(rng, size, weight):
    qubits = rng.choice(size, weight, replace=False).tolist()
    return "".join(rng.choice(list("XYZ"), weight)), qubits, rng.uniform(0.5, 1.5)


def pauli_sum(terms, size):
    return SparsePauliOp.from_sparse_list(terms, size)


def aer_values(circuit, observables):
    """From the density matrix."""
    circuit = circuit.copy()
    circuit.save_density_matrix()
    state = (
        AerSimulator(method="density_matrix", max_parallel_threads=1)
        .run(circuit)
        .result()
        .data()["density_matrix"]
    )
    return np.array([state.expectation_value(each).real for each in observables])


def pure_values(circuit, observables):
    state = Statevector(circuit)
    return np.array([state.expectation_value(each).real for each in observables])


def run(circuit, observables, values=None, *, precision=0.01, noise=None, **keywords):
    estimator = NMCEstimator(noise, **{"method": "tensor", "threads": 1} | keywords)
    return estimator.run([(circuit, observables, values)], precision=precision).result()[0]
