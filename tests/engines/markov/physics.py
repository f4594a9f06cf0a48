"""Random problems on either side of the classical threshold."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_nmc import Lindbladian, NMCEstimator
from tests.random_models import evolved, random_lindbladian


def sample(pub, noise_model=None, **keywords):
    choices = {"method": "markov", "seed": 1, "threads": 1}
    return NMCEstimator(noise_model, **choices | keywords).run([pub]).result()[0]


def _start(size, rng):
    circuit = QuantumCircuit(size)
    for qubit in range(size):
        circuit.u(*rng.uniform(0, 3, 3), qubit)
    circuit.cx(size - 1, 0)
    return circuit


def _observables(size, rng):
    def term():
        qubits = rng.permutation(size)[: rng.integers(1, 3)].tolist()
        return "".join(rng.choice(list("XYZ"), len(qubits))), qubits, rng.uniform(0.3, 1)

    return [SparsePauliOp.from_sparse_list([term() for _ in range(k)], size) for k in (1, 3)]


def random_evolution(seed, classical, size=3):
    """A circuit, two observables and no noise model."""
    rng = np.random.default_rng(seed)
    model = random_lindbladian(size, seed)
    paulis = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
    pairs = [(a, b) for b in range(size) for a in range(b)]
    noise = [(pauli, pair, 2.0 if classical else 0.02) for pair in pairs for pauli in paulis]
    model = Lindbladian(model.hamiltonian, [*model.jumps, *noise])
    circuit = evolved(model, 0.015 if classical else 0.1, _start(size, rng))
    return circuit, _observables(size, rng), None


def random_circuit(seed, classical, size=6):
    """Wide enough that its gates do not all fold into the initial state."""
    rng = np.random.default_rng(seed)
    circuit = _start(size, rng)
    for layer in range(3):
        for qubit in range(layer % 2, size, 2):
            circuit.rzz(0.25 if layer else 1.1, qubit, (qubit + 1) % size)
        for qubit in range(size if layer == 0 else 0):
            circuit.unitary(random_unitary(2, rng), qubit)
    noise = NoiseModel()
    damping = amplitude_damping_error(0.05)
    error = damping.tensor(damping).compose(depolarizing_error(0.55 if classical else 0.1, 2))
    noise.add_all_qubit_quantum_error(error, "rzz")
    everywhere = SparsePauliOp.from_sparse_list([("Z", [q], 0.5) for q in range(size)], size)
    return circuit, [*_observables(size, rng), everywhere], noise
