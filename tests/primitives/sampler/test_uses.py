"""The sampler under Qiskit's libraries, and on circuits that no density matrix could hold."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes, zz_feature_map
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from qiskit_nmc import NMCEstimator, NMCSampler, models
from qiskit_nmc.errors import OverBudget, Unsupported
from tests.primitives.sampler.exact import assert_drawn_from, outcomes


def test_sampling_vqe():
    algorithms = pytest.importorskip("qiskit_algorithms")
    costs = SparsePauliOp(["ZZI", "IZZ", "IIZ"], [1, 1, 0.5])
    optimizer = algorithms.optimizers.NFT(maxiter=40)
    solver = algorithms.SamplingVQE(
        NMCSampler(seed=1), real_amplitudes(3, reps=1), optimizer, initial_point=np.full(6, 0.7)
    )
    found = solver.compute_minimum_eigenvalue(costs)
    assert found.best_measurement["bitstring"] == "101" and found.eigenvalue.real < -2.3


def test_a_fidelity_kernel():
    kernels = pytest.importorskip("qiskit_machine_learning.kernels")
    from qiskit_machine_learning.state_fidelities import ComputeUncompute

    features, shots = zz_feature_map(3), 4096
    points = np.random.default_rng(1).uniform(0, 0.5, (5, 3))
    fidelity = ComputeUncompute(NMCSampler(default_shots=shots, seed=1))
    kernel = kernels.FidelityQuantumKernel(
        feature_map=features, fidelity=fidelity, enforce_psd=False
    )
    states = np.array([Statevector(features.assign_parameters(x)).data for x in points])
    exact = np.abs(states @ states.conj().T) ** 2
    spread = np.sqrt(np.abs(exact * (1 - exact)) / shots)
    assert np.all(np.abs(kernel.evaluate(points) - exact) <= 5 * spread + 1e-9)


def test_the_means_of_a_noisy_qaoa_on_100_qubits_agree_with_the_estimator():
    width, shots = 100, 200
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for gamma, beta in [(0.7, -0.9), (1.1, -0.5)]:
        for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(gamma, first, first + 1)
        circuit.rx(beta, range(width))
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "rzz")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.05, 0.95]]))
    terms = [
        [("Z" * len(gaps), [q + g for g in gaps], 1) for q in range(width - gaps[-1])]
        for gaps in ([0], [0, 1], [0, 2])
    ]
    sums = [SparsePauliOp.from_sparse_list(each, width) for each in terms]
    estimator = NMCEstimator(noise, readout=True, default_precision=0, max_seconds=None)
    expected = estimator.run([(circuit, sums)]).result()[0].data.evs
    circuit.measure_all()
    result = NMCSampler(noise, seed=1).run([circuit], shots=shots).result()[0]
    spins = 1 - 2 * result.data.meas.to_bool_array(order="little").astype(int)
    for each, value in zip(terms, expected, strict=True):
        values = sum(spins[:, qubits].prod(axis=1) for _, qubits, _ in each)
        error = values.std(ddof=1) / np.sqrt(shots)
        assert abs(values.mean() - value) < 4 * error < abs(value)
    assert result.metadata["distance"] <= 1e-3


def test_layer_noise_on_a_thousand_qubits():
    circuit = QuantumCircuit(1000)
    with circuit.box():
        circuit.cx(range(0, 1000, 2), range(1, 1000, 2))
    errors = PauliLindbladMap.from_sparse_list(
        [("XX", [q, q + 1], 0.1) for q in range(0, 1000, 2)], 1000
    )
    sampler = NMCSampler(layer_noise_model=[(circuit.data[0], errors)], seed=1)
    circuit.measure_all()
    bits = sampler.run([circuit], shots=100).result()[0].data.meas.to_bool_array()
    flip = (1 - np.exp(-0.2)) / 2
    assert_drawn_from(np.array([1 - flip, 0, 0, flip]), bits.reshape(-1, 2) @ [1, 2])


def scrambler():
    circuit = models.kicked_ising(models.square(7), 0.9, 12, zz_angle=1.1)
    circuit.measure_all()
    return circuit


def test_a_state_that_no_method_holds_is_refused():
    with pytest.raises(Unsupported, match=r"No method samples.*max_bond"):
        NMCSampler(max_memory=2**24).run([scrambler()]).result()
    with pytest.raises((Unsupported, OverBudget), match="max_bond"):
        NMCSampler(method="mps", max_memory=2**24).run([scrambler()]).result()


AER_BOND = {"method": "matrix_product_state", "matrix_product_state_max_bond_dimension": 2}


@pytest.mark.parametrize("keywords", [{"max_bond": 2}, {"options": {"backend_options": AER_BOND}}])
def test_max_bond_accepts_a_truncation_and_gives_its_fidelity(keywords):
    circuit = models.kicked_ising(models.chain(6), 0.9, 4, zz_angle=1.1)
    exact = Statevector(circuit).probabilities()
    circuit.measure_all()
    result = NMCSampler(seed=1, **keywords).run([circuit], shots=50_000).result()[0]
    found = np.bincount(outcomes(result.data.meas), minlength=64) / 50_000
    assert 0.05 < np.abs(found - exact).sum() / 2 < result.metadata["distance"]
    # No measurement lowers a fidelity.
    assert 0.3 < result.metadata["fidelity"] < np.sqrt(found * exact).sum() ** 2
