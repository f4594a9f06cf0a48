"""A reset or a measurement whose outcome is certain is no noise."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import NMCEstimator
from tests.lowering.helpers import aer


def with_ancillas(data, rounds, release, seed=0):
    """Each round computes an AND into an ancilla, uses it, uncomputes it and calls `release`.
    The second circuit has no `release`."""
    random = np.random.default_rng(seed)
    circuit, plain = QuantumCircuit(data + 3, 1), QuantumCircuit(data + 3)
    for number in range(rounds):
        a, b, c = random.permutation(data)[:3].tolist()
        ancilla, step = data + number % 3, QuantumCircuit(data + 3)
        if number < rounds - 6:  # the last rounds commute with Z, so the light cone thins them out
            for qubit in range(data):
                step.ry(random.uniform(0, 0.6), qubit)
        step.ccx(a, b, ancilla)
        step.cry(random.uniform(1, 3), ancilla, c)
        step.ccx(a, b, ancilla)
        step = transpile(step, basis_gates=["cx", "u"], optimization_level=0)
        plain.compose(step, inplace=True)
        circuit.compose(step, inplace=True)
        release(circuit, ancilla)
    return circuit, plain


def reset(circuit, ancilla):
    circuit.reset(ancilla)


def reset_from_one(circuit, ancilla):
    circuit.x(ancilla)
    circuit.reset(ancilla)


def measure_and_flip(circuit, ancilla):
    circuit.x(ancilla)
    circuit.measure(ancilla, 0)
    with circuit.if_test((0, 1)):
        circuit.x(ancilla)


def measure(circuit, ancilla):
    circuit.measure(ancilla, 0)


def initialize(circuit, ancilla):
    circuit.initialize([1, 0], ancilla)


def z_on(qubits, size):
    return [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], size) for qubit in qubits]


@pytest.mark.filterwarnings("ignore:.*measure")
@pytest.mark.parametrize(
    ("release", "data"),
    [(reset, 15), (reset_from_one, 13), (measure_and_flip, 13), (measure, 13), (initialize, 13)],
)
def test_ancillas_in_a_known_state_leave_the_result_exact(release, data):
    circuit, plain = with_ancillas(data, 65 if data == 15 else 30, release)
    observables = z_on(range(data), data + 3)
    result = NMCEstimator().run([(circuit, observables)]).result()[0]
    assert result.metadata["error_kind"] == "exact"
    expected = aer((plain, observables), method="statevector")
    np.testing.assert_allclose(result.data.evs, expected, atol=1e-9)


@pytest.mark.parametrize("angle", [1e-4, 0.1, 1.5])
def test_an_outcome_that_is_not_quite_certain_is_sampled(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.cx(1, 0)
    result = NMCEstimator(method="aer", seed=1).run([(circuit, "IZ")], precision=0.03).result()[0]
    assert result.metadata["error_kind"] == "statistical"
    assert abs(result.data.evs - np.cos(angle)) < 4 * result.data.stds


def test_beside_weak_noise_only_the_faults_are_sampled():
    circuit, _ = with_ancillas(8, 9, reset)
    noise = NoiseModel(basis_gates=["u"])
    noise.add_all_qubit_quantum_error(depolarizing_error(1e-4, 2), "cx")
    pub = circuit, z_on(range(11), 11)
    sampled = NMCEstimator(noise, method="aer", seed=1, shots=50).run([pub]).result()[0].data
    exact = NMCEstimator(noise, method="pauli").run([pub]).result()[0].data
    assert sampled.stds.max() < 2e-3  # 50 plain trajectories would give 0.02 at best
    assert np.all(np.abs(sampled.evs - exact.evs) < 4 * sampled.stds)
