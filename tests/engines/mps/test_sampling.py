"""The bond of a sampled matrix product state: raised until it suffices, or refused."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector, random_unitary

from qiskit_nmc import NMCSampler
from qiskit_nmc.engines.mps import sampling
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program.shots import MAX_DISTANCE
from tests.engines.outcomes import assert_distributed, sampled


def kicked(size, steps, angle):
    circuit = QuantumCircuit(size)
    for _ in range(steps):
        circuit.rx(0.7, circuit.qubits)
        for qubit in range(size - 1):
            circuit.rzz(angle, qubit, qubit + 1)
    circuit.rx(0.7, circuit.qubits)
    return circuit


def random_layers(size, depth):
    circuit, gates = QuantumCircuit(size), [random_unitary(4, seed) for seed in range(7)]
    for layer in range(depth):
        for qubit in range(layer % 2, size - 1, 2):
            circuit.unitary(gates[(layer + qubit) % 7], [qubit, qubit + 1])
    return circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


def test_the_bond_rises_until_the_distance_is_small():
    circuit = kicked(14, 9, 0.5)
    values, metadata = sampled(measured(circuit), 50000, method="mps")
    assert_distributed(values, Statevector(circuit).probabilities())
    assert 8 < metadata["bond"] < 128
    assert 0 < metadata["distance"] <= MAX_DISTANCE


def test_a_point_that_needs_a_larger_bond_than_the_trial_gets_it():
    circuit, angles = kicked(10, 6, Parameter("a")), [[1.3], [0.01]]
    values, metadata = sampled((measured(circuit), angles), 30000, method="mps")
    assert_distributed(values[0], Statevector(circuit.assign_parameters([1.3])).probabilities())
    assert metadata["bond"] > 8
    assert metadata["distance"] <= MAX_DISTANCE


def test_with_max_bond_the_distance_and_the_fidelity_hold():
    circuit = kicked(8, 5, 0.9)
    values, metadata = sampled(measured(circuit), 10**6, method="mps", max_bond=4)
    found, chances = np.bincount(values, minlength=256) / 1e6, Statevector(circuit).probabilities()
    assert metadata["bond"] == 4
    assert 0.01 < np.abs(found - chances).sum() / 2 < metadata["distance"]
    # No measurement tells two states apart better than their fidelity allows.
    assert 0.8 < metadata["fidelity"] < np.sqrt(found * chances).sum() ** 2


def test_a_hopeless_state_is_refused_at_a_small_bond(monkeypatch):
    monkeypatch.setattr(sampling, "_LONG_SHOT_SECONDS", 0.02)
    with pytest.raises(Unsupported, match=r"too entangled.*At bond (16|32|64), .*max_bond"):
        NMCSampler(method="mps").run([measured(random_layers(60, 60))]).result()


def test_a_bond_that_does_not_fit_is_refused():
    with pytest.raises(OverMemory, match="does not fit max_memory"):
        sampler = NMCSampler(method="mps", max_memory=8 * 2**20)
        sampler.run([measured(random_layers(30, 9))]).result()
