"""Random problems on either side of the classical threshold."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_nmc import Lindbladian, NMCEstimator
from tests.random_models import DECAY, evolved, random_lindbladian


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


def _link_noise(size, rate):
    paulis = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
    return [(pauli, (a, a + 1), rate) for a in range(size - 1) for pauli in paulis]


def _chain_terms(size, rng, scale):
    places = [[q] for q in range(size)] + [[q, q + 1] for q in range(size - 1)]
    terms = [("".join(rng.choice(list("XYZ"), len(on))), on, scale * rng.normal()) for on in places]
    return SparsePauliOp.from_sparse_list(terms, size)


def random_drive(seed, classical, size=3):
    """A circuit and two observables, under a wave, a step and a rate that grows."""
    rng = np.random.default_rng(seed)
    frequency, edge = rng.uniform(10, 40), rng.uniform(0.02, 0.08)
    terms = [_chain_terms(size, rng, 0.4 if classical else 1.0) for _ in range(3)]
    hamiltonian = [terms[0], (terms[1], lambda t: np.sin(frequency * t))]
    if seed % 2:
        hamiltonian.append((terms[2], lambda t: 1.0 * (t > edge)))
    jumps = [*_link_noise(size, 0.8 if classical else 0.02), (DECAY, [0], lambda t: 10 * t)]
    circuit = evolved(Lindbladian(hamiltonian, jumps), 0.1, _start(size, rng))
    return circuit, _observables(size, rng)


def random_steady_state(seed, size=3):
    """A circuit and three observables, above the threshold, with a pump that keeps Z from 0."""
    rng = np.random.default_rng(seed)
    pumps = [(DECAY, [q], rng.uniform(3, 6)) for q in range(size)]
    pumps += [("Z", [q], 1.5) for q in range(size)]
    model = Lindbladian(_chain_terms(size, rng, 0.4), [*pumps, *_link_noise(size, 0.3)])
    observables = [*_observables(size, rng), SparsePauliOp("I" * (size - 1) + "Z")]
    return evolved(model, np.inf, _start(size, rng)), observables


def assert_standard_normal(scores):
    """Within four standard errors, and allowing for a run's scores being correlated."""
    count = len(scores) / 1.5
    assert abs(np.mean(scores)) < 4 / np.sqrt(count)
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * count)
    assert np.abs(scores).max() < 4.5
