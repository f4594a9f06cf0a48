"""With no truncation, a network on a tree is exact for all that the estimator takes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.quantum_info import DensityMatrix, Kraus, SparsePauliOp, random_quantum_channel
from qiskit_aer.noise import depolarizing_error, pauli_error

from qiskit_nmc.engines.tensor import lossless
from qiskit_nmc.reference import exact_expectation
from tests.engines.tensor.circuits import (
    aer_values,
    brickwork,
    chain,
    grid,
    haar_gate,
    pauli_sum,
    pure_values,
    random_string,
    random_tree,
    run,
)

seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(autouse=True, params=[0, lossless._PASSES], ids=["by updates", "as planned"])
def _either_kind_of_pass(request, monkeypatch):
    monkeypatch.setattr(lossless, "_PASSES", request.param)


def assert_exact(result, truth):
    assert result.metadata["method"] == "tensor"
    assert result.metadata["error_kind"] == "exact"
    assert not result.data.stds.any()
    np.testing.assert_allclose(result.data.evs, truth, rtol=0, atol=1e-9)


def random_observables(rng, size, count):
    def terms():
        return [
            random_string(rng, size, rng.integers(1, size + 1)) for _ in range(rng.integers(1, 5))
        ]

    return [pauli_sum([*terms(), ("", [], 0.5)], size) for _ in range(count)]


@given(seeds, st.integers(2, 6), st.booleans(), st.booleans(), st.sampled_from([1, 2, 9]))
def test_random_circuits_on_chains_and_trees_equal_aer(seed, size, is_chain, noisy, count):
    rng = np.random.default_rng(seed)
    edges = chain(size) if is_chain else random_tree(rng, size)
    circuit = QuantumCircuit(size)
    for _ in range(4 * size):
        edge = rng.permutation(edges[rng.integers(len(edges))]).tolist()
        circuit.append(haar_gate(rng, 2), edge)
        if noisy:
            width = int(rng.integers(1, 3))
            channel = Kraus(random_quantum_channel(2**width, rank=2, seed=rng)).data
            weak = [0.4 * each for each in channel] + [np.sqrt(0.84) * np.eye(2**width)]
            circuit.append(Kraus(weak).to_instruction(), edge[:width])
    observables = random_observables(rng, size, count)
    assert_exact(run(circuit, observables, precision=0), aer_values(circuit, observables))


@given(seeds, st.booleans(), st.sampled_from([1, 9]))
def test_wide_gates_and_distant_pairs(seed, noisy, count):
    rng, size = np.random.default_rng(seed), 6
    circuit = brickwork(rng, random_tree(rng, size), 1)
    for _ in range(6):
        qubits = rng.permutation(size).tolist()
        letters = "".join(rng.choice(list("XYZ"), rng.integers(3, size + 1)))
        kind = rng.integers(4 + 2 * noisy)
        if kind == 0:
            circuit.append(haar_gate(rng, 2), qubits[:2])
        elif kind == 1:
            circuit.ccx(*qubits[:3])
        elif kind == 2:
            turn = PauliEvolutionGate(SparsePauliOp(letters), rng.uniform(-2, 2))
            circuit.append(turn, qubits[: len(letters)])
        elif kind == 3:
            circuit.swap(*qubits[:2])
        elif kind == 4:
            letters = letters[:4]
            chances = [
                (letters, 0.1),
                (letters[::-1].replace("X", "I"), 0.2),
                ("I" * len(letters), 0.7),
            ]
            circuit.append(pauli_error(chances), qubits[: len(letters)])
        else:
            circuit.append(depolarizing_error(0.1, 3), qubits[:3])
        circuit.ry(rng.uniform(-2, 2), qubits[0])
    observables = random_observables(rng, size, count)
    state = DensityMatrix(circuit.decompose(["PauliEvolution"]))
    truth = [state.expectation_value(observable).real for observable in observables]
    assert_exact(run(circuit, observables, precision=0), truth)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_circuit_too_deep_for_one_side_is_exact_in_the_middle(noise):
    rng = np.random.default_rng(1)
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (2, 7), (7, 8)]
    circuit = brickwork(rng, edges, 3 if noise else 4, noise=noise)
    observable = pauli_sum([("Z", [2], 1)], 9)
    result = run(circuit, observable, precision=0)
    assert_exact(result, aer_values(circuit, [observable])[0])
    assert 0 < result.metadata["meeting_point"] < 1


def test_a_small_graph_with_loops_is_laid_on_a_tree():
    circuit = brickwork(np.random.default_rng(2), grid(3, 3), 3)
    observable = pauli_sum([("ZZ", [0, 4], 1), ("X", [8], 1)], 9)
    assert_exact(run(circuit, observable, precision=0), pure_values(circuit, [observable])[0])


@pytest.mark.parametrize("count", [1, 9])
def test_measurement_feed_forward_and_reset(count):
    rng = np.random.default_rng(3)
    circuit = QuantumCircuit(4, 2)
    for turn in range(3):
        circuit.compose(brickwork(rng, chain(4), 1), inplace=True)
        circuit.measure(turn, turn % 2)
        circuit.reset(turn)
        with circuit.if_test((turn % 2, 1)):
            circuit.ry(1.1, 3)
            circuit.cx(3, 2)
    circuit.compose(brickwork(rng, chain(4), 1), inplace=True)
    observables = random_observables(rng, 4, count)
    assert_exact(run(circuit, observables, precision=0), exact_expectation(circuit, observables))


def test_a_sweep_broadcasts():
    rng = np.random.default_rng(4)
    circuit = efficient_su2(5, reps=2)
    values = rng.uniform(-3, 3, (3, circuit.num_parameters))
    observables = random_observables(rng, 5, 2)
    truth = [pure_values(circuit.assign_parameters(row), observables) for row in values]
    assert_exact(run(circuit, observables, values[:, None], precision=0), truth)


def test_a_mirror_circuit_of_any_depth_needs_no_bond():
    half = brickwork(np.random.default_rng(5), grid(6, 6), 12)
    circuit = half.compose(half.inverse())
    result = run(circuit, pauli_sum([("Z", [q], 1 / 36) for q in range(36)], 36))
    assert_exact(result, 1.0)
    assert result.metadata["bond"] == 1


def test_swaps_that_only_move_a_qubit_need_no_bond():
    circuit = QuantumCircuit(40)
    circuit.ry(0.7, range(40))
    for qubit in range(0, 40, 2):
        circuit.cx(qubit, qubit + 1)
    for layer in range(19):
        for qubit in range(1 - layer % 2, 39, 2):
            circuit.cx(qubit, qubit + 1)
            circuit.cx(qubit + 1, qubit)
            circuit.cx(qubit, qubit + 1)
    result = run(circuit, pauli_sum([("Z", [q], 1 / 20) for q in range(40)], 40), max_bond=4)
    assert_exact(result, np.cos(0.7) + np.cos(0.7) ** 2)


def test_a_prepared_start_leaves_the_state_pure():
    circuit = QuantumCircuit(14)
    for qubit in range(14):
        circuit.initialize([0.6, 0.8j], qubit)
    circuit.compose(brickwork(np.random.default_rng(6), chain(14), 4), inplace=True)
    observables = [pauli_sum([("Z", [q], 1)], 14) for q in range(14)]
    assert_exact(run(circuit, observables, max_bond=16), pure_values(circuit, observables))


def test_constants_and_vanishing_observables():
    circuit = brickwork(np.random.default_rng(7), chain(3), 2)
    circuit.rx(Parameter("angle"), 0)
    circuit.append(depolarizing_error(1, 2), [0, 1])
    assert_exact(run(circuit, pauli_sum([("", [], 2.5)], 3), [0.3]), 2.5)
    assert_exact(run(circuit, pauli_sum([("ZZ", [1, 2], 1), ("", [], -1)], 3), [0.3]), -1)


def test_huge_weights_do_not_overflow():
    circuit = brickwork(np.random.default_rng(8), chain(4), 3, noise=0.05)
    observable = pauli_sum([("Z", [1], 1), ("XX", [0, 3], 2)], 4)
    value = run(circuit, 1e200 * observable, precision=0).data.evs
    assert value / 1e200 == pytest.approx(aer_values(circuit, [observable])[0], abs=1e-9)
