"""The bond of a sampled matrix product state: raised until it suffices, or refused."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector, random_quantum_channel, random_unitary
from qiskit_aer.noise import NoiseModel

from qiskit_nmc import NMCSampler
from qiskit_nmc.engines.base.trajectories.shot_tree import ShotTree
from qiskit_nmc.engines.mps import sampling
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program.shots import MAX_DISTANCE
from tests.engines.outcomes import assert_distributed, exact_chances, sampled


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


@pytest.mark.parametrize("seed", range(12))
def test_deferring_measurements_changes_no_chance(seed, monkeypatch):
    monkeypatch.setattr(sampling._DeferredOrNot, "trial", lambda way, c: way._late.trial(c))
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 4)
    for step in range(4):
        a, b, c = rng.permutation(3).tolist()
        circuit.unitary(random_unitary(4, 4 * seed + step), [a, b])
        circuit.measure(a, step % 2)
        if rng.random() < 0.4:
            circuit.reset(a)
        with circuit.if_test(tuple(rng.integers(2, size=2).tolist())):
            circuit.ry(1.3, int(rng.choice([a, c])))
            if step == seed % 6:
                circuit.append(random_quantum_channel(2, rank=2, seed=seed), [b])
    circuit.measure([1, 2], [2, 3])
    assert_distributed(sampled(circuit, 2000, method="mps")[0], exact_chances(circuit))


def test_a_chain_of_teleportations_with_misread_bits_is_one_state(monkeypatch):
    hops, flip, noise = 10, 0.02, NoiseModel()
    noise.add_all_qubit_readout_error([[1 - flip, flip], [flip, 1 - flip]])
    circuit = QuantumCircuit(2 * hops + 1, 2 * hops + 1)
    circuit.ry(0.8, 0)
    for a in range(0, 2 * hops, 2):
        circuit.h(a + 1)
        circuit.cx([a + 1, a], [a + 2, a + 1])
        circuit.h(a)
        circuit.measure([a, a + 1], [a + 1, a + 2])
        for bit, gate in (a + 2, circuit.x), (a + 1, circuit.z):
            with circuit.if_test((bit, 1)):
                gate(a + 2)
    circuit.ry(0.5, 2 * hops)
    circuit.measure(2 * hops, 0)
    monkeypatch.setattr(ShotTree, "_collapsed", None)
    values = sampled(circuit, 10**5, method="mps", noise_model=noise)[0]
    # Each misread bit flips the sign of X or of Z.
    mean = (1 - 2 * flip) ** (hops + 1) * np.cos(0.8 + 0.5)
    assert_distributed(values % 4, np.array([1 + mean, 1 - mean] * 2) / 4)
