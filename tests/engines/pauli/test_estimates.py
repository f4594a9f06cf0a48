"""Pauli propagation through the estimator, against references that share no code with it."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    random_pauli_list,
    random_quantum_channel,
)
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import LindbladEvolution, NMCEstimator, PrecisionWarning, models
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.simplify import Simplifier
from tests.random_models import evolved, random_lindbladian

ENGINES = {"dense": {"default_precision": 0}, "sparse": {"cutoff": 1e-17}}


def estimate(circuit, observable, values=None, noise=None, **keywords):
    estimator = NMCEstimator(noise, **{"method": "pauli"} | keywords)
    return estimator.run([(circuit, observable, values)]).result()[0]


def string(letters, qubits, size):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], size)


def random_sum(size, seed):
    weights = np.random.default_rng(seed).normal(size=4)
    return SparsePauliOp(random_pauli_list(size, 4, seed=seed, phase=False), weights)


def eagle(theta, steps):
    return models.kicked_ising(models.heavy_hex(), theta, steps)


def rzz_noise(p):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(p, 2), "rzz")
    return model


@pytest.mark.parametrize("engine", ENGINES)
@given(size=st.integers(2, 5), seed=st.integers(0, 2**31))
def test_random_circuits_with_random_channels_equal_aer(engine, size, seed):
    random = np.random.default_rng(seed)
    circuit = QuantumCircuit(size)
    for _ in range(3):
        circuit.compose(
            random_circuit(size, 2, reset=True, seed=random.integers(2**31)), inplace=True
        )
        qubits = random.permutation(size)[: random.integers(1, 3)].tolist()
        channel = random_quantum_channel(2 ** len(qubits), rank=2, seed=random.integers(2**31))
        circuit.append(channel, qubits)
    observable = random_sum(size, seed)
    result = estimate(circuit, observable, **ENGINES[engine])
    assert result.data.evs == pytest.approx(exact_expectation(circuit, observable), abs=1e-9)
    assert (result.metadata["error_kind"], result.data.stds) == ("exact", 0)


@pytest.mark.parametrize("engine", ENGINES)
@given(size=st.integers(1, 4), seed=st.integers(0, 2**31), time=st.floats(0, 3))
def test_random_lindbladians_equal_scipy(engine, size, seed, time):
    start = random_circuit(size, 2, seed=seed)
    circuit = evolved(random_lindbladian(size, seed, widest=4), time, start)
    circuit.compose(random_circuit(size, seed % 3, seed=seed), inplace=True)
    observable = random_sum(size, seed)
    result = estimate(circuit, observable, **ENGINES[engine])
    assert result.data.evs == pytest.approx(exact_expectation(circuit, observable), abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sweep_may_mix_angles_with_unsorted_and_negative_times(engine):
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("angle"), range(3))
    hamiltonian = SparsePauliOp(["XXI", "IZY", "ZIZ"], [1, 0.7, -0.4])
    circuit.append(PauliEvolutionGate(hamiltonian, Parameter("time")), range(3))
    circuit.h(0)
    values = np.array([[a, t] for t in (0.7, -0.2, 0, 0.7, 0.1, -1.5) for a in (0.3, 1.1)])
    observables = [[random_sum(3, 1)], [random_sum(3, 2)]]
    result = estimate(circuit, observables, values, **ENGINES[engine])
    for (observable,), found in zip(observables, result.data.evs, strict=True):
        expected = [exact_expectation(circuit.assign_parameters(row), observable) for row in values]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_pulses_between_evolutions_equal_scipy():
    flow, circuit = evolved(random_lindbladian(5, 3), 0.4), random_circuit(5, 2, seed=1)
    for qubit in range(3):
        circuit.compose(flow, inplace=True)
        circuit.sx(qubit)
        circuit.cy(qubit, 4)
    observable = random_sum(5, 0)
    result = estimate(circuit, observable, **ENGINES["sparse"])
    assert result.data.evs == pytest.approx(exact_expectation(circuit, observable), abs=1e-9)


def test_clifford_gates_never_branch():
    random, circuit = np.random.default_rng(0), QuantumCircuit(200)
    for a in random.integers(199, size=3000).tolist():
        turns = random.integers(-9, 9, 4) * np.pi / 2
        circuit.u(*turns[:3], a)
        circuit.rzx(turns[3], a, a + 1)
    circuit.compose(circuit.inverse(), inplace=True)
    result = estimate(circuit, string("ZZ", [7, 150], 200), cutoff=0.5)
    assert result.metadata["error_kind"] == "exact"  # this cut-off would drop any branch
    assert result.data.evs == pytest.approx(1, abs=1e-9)


def test_a_shallow_circuit_is_exact_at_any_width():
    circuit = QuantumCircuit(300)
    circuit.ry(0.7, 0)
    for qubit in range(299):
        circuit.cx(qubit, qubit + 1)
    circuit.rz(0.01, range(300))
    result = estimate(circuit, string("X" * 300, range(300), 300), default_precision=0)
    assert result.data.evs == pytest.approx(np.sin(0.7) * np.cos(3), abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "pauli"])
def test_a_light_cone_of_ten_qubits_is_exact_at_any_precision(method):
    circuit = models.kicked_ising(models.square(2, 5), 0.9, 8, zz_angle=0.8)
    observable = string("Z", [2], 10)
    result = estimate(circuit, observable, method=method, default_precision=0.3)
    assert result.metadata["error_kind"] == "exact"
    expected = Statevector(circuit).expectation_value(observable).real
    assert result.data.evs == pytest.approx(expected, abs=1e-9)


def test_the_eagle_circuit_meets_its_exact_values():
    """At θ = 0.1 and 1.0, from Y. Kim et al., Nature 618, 500 (2023), figures 3a and 3b."""
    mean = SparsePauliOp.from_sparse_list([("Z", [q], 1 / 127) for q in range(127)], 127)
    stabilizer = string("XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32], 127)
    for observable, theta, published in [(mean, 0.1, 0.994947), (stabilizer, 1.0, 0.107633)]:
        result = estimate(eagle(theta, 5), observable, default_precision=1e-3)
        assert result.data.evs == pytest.approx(published, abs=1e-3)


def test_a_plateau_at_a_wrong_value_gets_a_wide_bar():
    """T. Begušić, J. Gray and G. K.-L. Chan, Sci. Adv. 10, eadk4321 (2024), found 0.681 ± 0.01."""
    result = estimate(eagle(3 * np.pi / 16, 20), string("Z", [62], 127), cutoff=1e-4)
    assert 0.05 < abs(result.data.evs - 0.681) < 3 * result.data.stds
    assert result.metadata["error_bound"] > abs(result.data.evs - 0.681)


def test_tiny_steps_that_are_all_dropped_get_a_wide_bar():
    circuit = QuantumCircuit(2)
    for _ in range(1000):
        circuit.rx(0.001, 0)
        circuit.rzz(1e-4, 0, 1)
    observable = string("Z", [0], 2)
    result = estimate(circuit, observable, cutoff=0.01)
    error = abs(result.data.evs - Statevector(circuit).expectation_value(observable).real)
    assert 0.4 < error < 3 * result.data.stds


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
def test_tiny_strings_that_add_in_phase_get_a_wide_bar(monkeypatch):
    circuit = QuantumCircuit(39)
    circuit.ry(np.pi - 0.1, range(20))
    for a, b in (
        np.random.default_rng(0).permuted(np.tile(range(20), (100, 1)), axis=1)[:, :2].tolist()
    ):
        circuit.swap(a, b)
    for qubit in range(19):
        circuit.ccx(19 + qubit if qubit else 0, qubit + 1, 20 + qubit)
    monkeypatch.setattr(Simplifier, "simplify", lambda self, gates, *_: (gates, 0.0))  # keeps swaps
    result = estimate(circuit, string("Z", [38], 39), cutoff=1e-3)
    assert 0.5 < abs(result.data.evs - (1 - 2 * np.cos(0.05) ** 40)) < 3 * result.data.stds


def test_a_spelled_out_wide_control_on_a_known_input_is_not_truncated():
    circuit = QuantumCircuit(17)
    circuit.x(range(16))
    circuit.mcx(list(range(16)), 16)
    truncated = estimate(circuit, string("Z", [16], 17), cutoff=3e-4)
    assert truncated.data.evs == pytest.approx(-1, abs=1e-9)
    chosen = estimate(circuit, string("Z", [16], 17), method="auto", default_precision=0.05)
    assert chosen.data.evs == pytest.approx(-1, abs=1e-9)


def test_small_terms_beside_a_large_one_are_counted():
    terms = [("Z", [0], 1)] + [("Z", [q], 5e-4) for q in range(1, 200)]
    circuit = QuantumCircuit(200)
    circuit.rx(0.3, range(200))
    for qubit in range(199):
        circuit.rxx(0.1, qubit, qubit + 1)
    observable = SparsePauliOp.from_sparse_list(terms, 200)
    exact = estimate(circuit, observable, default_precision=0).data.evs
    result = estimate(circuit, observable, cutoff=1e-3)
    assert 0.05 < abs(result.data.evs - exact) < 3 * result.data.stds


def test_the_numbers_do_not_depend_on_threads_or_an_executor():
    pub = (
        eagle(Parameter("theta"), 8),
        [[string("Z", [q], 127)] for q in (5, 62)],
        [[0.5], [0.6], [0.7]],
    )
    keywords = {"noise": rzz_noise(0.01), "default_precision": 3e-3}
    alone = estimate(*pub, threads=1, **keywords)
    assert alone.metadata["error_kind"] == "truncation"
    with ThreadPoolExecutor(2) as pool:
        others = [estimate(*pub, threads=2, **keywords), estimate(*pub, executor=pool, **keywords)]
    for other in others:
        np.testing.assert_allclose(other.data.evs, alone.data.evs, rtol=1e-12)
        np.testing.assert_allclose(other.data.stds, alone.data.stds, rtol=1e-9)


@pytest.mark.parametrize("extra", [{}, {"cutoff": 1e-9}])
@pytest.mark.parametrize("limit", [{"max_seconds": 0.5}, {"max_memory": 12_000_000}])
def test_out_of_budget_gives_the_best_estimate_and_a_warning(limit, extra):
    with pytest.warns(PrecisionWarning, match=next(iter(limit))):
        result = estimate(eagle(3 * np.pi / 16, 20), string("Z", [62], 127), **limit, **extra)
    assert not result.metadata["converged"]
    assert abs(result.data.evs - 0.681) < 3 * result.data.stds


def test_precision_zero_that_cannot_be_met_says_what_can():
    with pytest.raises(ValueError, match=r"precision 0 cannot be met.*A precision of 0\.\d+ can"):
        estimate(eagle(0.6, 20), string("Z", [62], 127), default_precision=0, max_memory=10_000_000)


@pytest.mark.parametrize("flow", [False, True])
def test_a_cancelled_pass_stops(flow):
    circuit = eagle(0.6, 20)
    if flow:
        circuit = QuantumCircuit(127)
        circuit.append(LindbladEvolution(models.tfim(models.heavy_hex()), 10), range(127))
    job = NMCEstimator(cutoff=1e-12, max_seconds=None).run([(circuit, string("Z", [62], 127))])
    threading.Timer(0.5, job.cancel).start()
    with pytest.raises(CancelledError):
        job.result()
