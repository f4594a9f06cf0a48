"""Training families whose state stays near one basis state while the observable grows long. Rare
faults then have next to no norm, and all change the value in one direction."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

from benchmarks.calibration.cases import Case, Random, log_uniform, mean_z, pauli_sum
from qiskit_nmc import LindbladEvolution, Lindbladian


def _parity(qubits: range, size: int) -> SparsePauliOp:
    return pauli_sum([("Z" * len(qubits), qubits, 1)], size)


def decaying_parity(random: Random, noisy: bool) -> Case:
    """Continuous time: weakly driven spins that decay or are pumped, read by long strings."""
    size, rate, drive = 8, log_uniform(random, 0.002, 0.1), log_uniform(random, 0.03, 0.4)
    terms = [(pair, [q, q + 1], 0.5) for q in range(size - 1) for pair in ("XX", "YY")]
    terms += [("ZZ", [q, q + 1], random.uniform(0, 1)) for q in range(size - 1)]
    terms += [("X", [q], drive) for q in range(size)] + [("Z", [q], 1) for q in range(size)]
    jump = [[0, 0], [1, 0]] if noisy else [[0, 1], [0, 0]]
    model = Lindbladian(pauli_sum(terms, size), [(jump, [q], rate) for q in range(size)])
    circuit = QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, random.uniform(0.5, 3)), range(size))
    return Case(circuit, [_parity(range(size), size), _parity(range(1, 6), size)])


def repetition_code(random: Random, noisy: bool) -> Case:
    """Syndromes go to qubits that are then reset, under decay and a small coherent error."""
    size, turn = 9, log_uniform(random, 0.02, 0.3)
    decay = amplitude_damping_error(log_uniform(random, 0.001, 0.03))
    circuit, data, checks = QuantumCircuit(size), range(0, size, 2), range(1, size, 2)
    circuit.ry(random.choice([0, np.pi / 2, np.pi]), 0)
    circuit.cx(data[:-1], data[1:])
    for _ in range(random.integers(2, 7)):
        circuit.rx(turn, range(size))
        for side in (data[:-1], data[1:]):
            circuit.cx(side, checks)
            for qubit in range(size):
                circuit.append(decay, [qubit])
        circuit.crx(turn + noisy * np.pi / 2, checks, data[1:])
        circuit.reset(checks)
    return Case(circuit, [_parity(data[:4], size), pauli_sum([("ZZ", [0, size - 1], 1)], size)])


def overturned_parities(random: Random, noisy: bool) -> Case:
    """A random network of CX gates, each of which overturns its target by the same small angle."""
    size, turn = 10 if noisy else 16, log_uniform(random, 0.01, 0.2)
    error = depolarizing_error(log_uniform(random, 0.0005, 0.01), 2)
    circuit = QuantumCircuit(size)
    for _ in range(random.integers(6, 20)):
        for low in range(random.integers(2), size - 1, 2):
            pair = random.permutation([low, low + 1]).tolist()
            circuit.cx(*pair)
            circuit.rx(turn, pair[1])
            if noisy:
                circuit.append(error, pair)
    return Case(circuit, [pauli_sum([("Z", [size // 2], 1)], size), mean_z(size)])


def return_to_zero(random: Random, noisy: bool) -> Case:
    """The chance that a shallow circuit and its inverse leave some qubits in |0⟩, under decay."""
    size, spread = 10, log_uniform(random, 0.1, 1.5)
    decay = amplitude_damping_error(log_uniform(random, 0.0005, 0.02))
    half, circuit = QuantumCircuit(size), QuantumCircuit(size)
    for _ in range(random.integers(2, 5)):
        for qubit in range(size):
            half.ry(random.normal(0, spread), qubit)
        half.cx(range(size - 1), range(1, size))
    for instruction in [*half.data, *half.inverse().data]:
        circuit.append(instruction)
        for qubit in instruction.qubits if len(instruction.qubits) > 1 else ():
            circuit.append(decay, [qubit])
    zeros = SparseObservable.from_sparse_list([("0000", range(3, 7), 1)], size)
    return Case(circuit, [SparsePauliOp.from_sparse_observable(zeros), mean_z(size)])


FAMILIES = [decaying_parity, repetition_code, overturned_parities, return_to_zero]
