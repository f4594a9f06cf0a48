import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator, SparseObservable, SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, PrecisionWarning, operator_echo


def dense_echo(circuit, observable, errors=None):
    """Carries the matrix O forward as if it were a state."""
    matrix = observable.to_matrix()
    moved = DensityMatrix(matrix)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        moved = moved.evolve(Operator(instruction.operation), qubits)
        if error := (errors or {}).get(instruction.name):
            moved = moved.evolve(error.to_quantumchannel(), qubits)
    return np.trace(matrix @ moved.data).real / len(matrix)


def model_of(errors):
    model = NoiseModel(basis_gates=["rx", "ry", "rzz"])
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    return model


def layers(width, depth, seed, size=0.5):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    for _ in range(depth):
        for qubit in range(width):
            circuit.rx(rng.normal(0, size), qubit)
            circuit.ry(rng.normal(0, size), qubit)
        for qubit in range(width - 1):
            circuit.rzz(rng.normal(0, size), qubit, qubit + 1)
    return circuit


@pytest.mark.parametrize("seed", range(4))
def test_noiseless_echoes_equal_the_trace(seed):
    circuit = random_circuit(3, 2, seed=seed)
    observable = SparsePauliOp(["XYZ", "IZI", "YIX", "III", "IIY"], [0.5, -1, 2, 0.3, 0.7])
    result = operator_echo(circuit, observable, default_precision=0)
    assert result.data.evs == pytest.approx(dense_echo(circuit, observable), abs=1e-9)
    assert (result.data.stds, result.metadata["error_kind"]) == (0, "exact")


def test_noise_that_is_not_unital_acts_on_the_circuit_alone():
    errors = {"rx": amplitude_damping_error(0.2), "rzz": depolarizing_error(0.1, 2)}
    # These are the names that a prefix of ordinary gates, or our own, would have.
    bait = dict.fromkeys(["h", "x", "sdg", "id", "reset"], depolarizing_error(0.5, 1))
    bait |= dict.fromkeys(["cx", "unitary", "kraus"], depolarizing_error(0.5, 2))
    circuit = layers(4, 2, seed=1)
    observables = [SparsePauliOp("IIZI"), SparsePauliOp(["YXIZ", "IIII", "ZIII"], [1, 0.5, -2])]
    result = operator_echo(circuit, observables, model_of(errors | bait))
    expected = [dense_echo(circuit, observable, errors) for observable in observables]
    assert result.data.evs == pytest.approx(expected, abs=1e-9)


def test_observables_and_parameters_broadcast():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    angles = np.array([0.0, 0.4, 2.0])
    observables = [["Z"], ["X"], [SparseObservable("0")]]
    result = operator_echo(circuit, observables, parameter_values=angles[:, None])
    expected = [np.cos(angles), np.ones(3), (1 + np.cos(angles)) / 4]
    assert result.data.evs == pytest.approx(np.array(expected), abs=1e-9)


def test_a_lindblad_evolution_gives_the_autocorrelation():
    circuit = QuantumCircuit(1)
    circuit.append(LindbladEvolution(Lindbladian(SparsePauliOp("Z"), [("Z", [0], 0.2)]), 0.7), [0])
    value = operator_echo(circuit, "X", default_precision=1e-7).data.evs
    assert value == pytest.approx(np.cos(1.4) * np.exp(-0.28), abs=1e-6)


@pytest.mark.parametrize("method", ["markov", "aer"])
def test_sampled_echoes_have_true_errors(method):
    errors = {"rx": depolarizing_error(0.3, 1)}
    circuit, observable = layers(2, 1, seed=2), SparsePauliOp(["IZ", "XI"], [1, 0.5])
    result = operator_echo(
        circuit, observable, model_of(errors), method=method, seed=1, default_precision=0.04
    )
    assert result.metadata["error_kind"] == "statistical"
    assert 0 < result.data.stds <= 0.04
    assert abs(result.data.evs - dense_echo(circuit, observable, errors)) < 4 * result.data.stds


@pytest.mark.parametrize("cutoff", [0.1, 0.03, 0.01])
def test_truncation_covers_the_weight_that_an_echo_brings_back(cutoff):
    forward = layers(6, 5, seed=3)
    circuit = forward.copy()
    circuit.rx(0.3, 0)
    circuit.compose(forward.inverse(), inplace=True)
    observable = SparsePauliOp("IIZIII")
    result = operator_echo(circuit, observable, method="pauli", cutoff=cutoff)
    error = abs(result.data.evs - dense_echo(circuit, observable))
    assert 1e-3 < error < 3 * result.data.stds
    assert error < result.metadata["error_bound"]


def test_a_short_budget_warns():
    circuit = layers(40, 20, seed=4, size=1)
    with pytest.warns(PrecisionWarning):
        result = operator_echo(
            circuit, "I" * 20 + "Z" + "I" * 19, max_seconds=2, default_precision=1e-12
        )
    assert not result.metadata["converged"]
    assert result.data.stds > 1e-9


def test_errors_name_the_users_own_instruction():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.append(Gate("mystery", 1, []), [0])
    with pytest.raises(ValueError, match="'mystery' at position 1 "):
        operator_echo(circuit, "Z")
    with pytest.raises(ValueError, match="no readout errors"):
        operator_echo(QuantumCircuit(1), "Z", readout=True)


@pytest.mark.parametrize(("probability", "cutoff"), [(0.07, 0.01), (0.1, 0.01), (0.1, 0.003)])
def test_truncation_covers_a_noisy_echo_whose_strings_all_die(probability, cutoff):
    """The strings that return shrink as they do, so they meet less noise than a typical one."""
    errors = {"rzz": depolarizing_error(probability, 2)}
    forward = layers(6, 7, seed=5, size=1)
    circuit, observable = forward.compose(forward.inverse()), SparsePauliOp("IIZIII")
    result = operator_echo(circuit, observable, model_of(errors), method="pauli", cutoff=cutoff)
    assert abs(result.data.evs - dense_echo(circuit, observable, errors)) < 3 * result.data.stds


EVERY_ROUTE = [{}, {"cutoff": 0}, {"method": "aer", "seed": 1, "default_precision": 0.05}]


@pytest.mark.parametrize("keywords", EVERY_ROUTE)
def test_measurements_and_feed_forward_hold_for_any_input(keywords):
    """This copies Z0 to qubit 1 and dephases qubit 0, so Z1 comes back as Z0 and X0 is lost."""
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    circuit.reset(1)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.rx(0.5, 0)
    observable = SparsePauliOp(["IZ", "ZI", "IX", "II"], [1, 0.5, 0.25, 0.1])
    result = operator_echo(circuit, observable, **keywords)
    assert abs(result.data.evs - (np.cos(0.5) + 0.5 + 0.01)) < 1e-9 + 4 * result.data.stds
    assert result.data.stds <= 0.05


@pytest.mark.parametrize("keywords", EVERY_ROUTE[:2])
def test_a_wide_controlled_gate_flips_one_input_in_many(keywords):
    circuit = QuantumCircuit(8)
    circuit.mcx(list(range(7)), 7)
    result = operator_echo(circuit, "Z" + "I" * 7, default_precision=0, **keywords)
    assert result.data.evs == pytest.approx(1 - 2 / 2**7, abs=1e-9)


def test_qubits_that_meet_no_other_are_traced_too():
    circuit = QuantumCircuit(30)
    circuit.ry(0.2, range(30))
    result = operator_echo(circuit, "X" * 30, default_precision=0)
    assert result.data.evs == pytest.approx(np.cos(0.2) ** 30, abs=1e-9)


def test_a_sum_of_thousands_of_strings_takes_one_run():
    width = 60
    circuit = QuantumCircuit(width)
    circuit.rx(0.3, range(width))
    pairs = [[i, j] for i in range(width) for j in range(i)]
    terms = [(letters, pair, 0.01) for pair in pairs for letters in ("ZZ", "XX", "XZ")]
    result = operator_echo(circuit, SparsePauliOp.from_sparse_list(terms, width))
    expected = 1e-4 * len(pairs) * (np.cos(0.3) ** 2 + 1 + np.cos(0.3))
    assert result.data.evs == pytest.approx(expected, abs=1e-9)


def test_a_sweep_over_time_meets_in_the_middle_of_the_evolution():
    circuit, times = QuantumCircuit(1), np.array([0.0, 0.7, 0.3])
    lindbladian = Lindbladian(SparsePauliOp("Z"), [("Z", [0], 0.2)])
    circuit.append(LindbladEvolution(lindbladian, Parameter("t")), [0])
    values = operator_echo(circuit, "X", parameter_values=times[:, None], cutoff=0).data.evs
    assert values == pytest.approx(np.cos(2 * times) * np.exp(-0.4 * times), abs=1e-9)


def test_a_checkpoint_tells_an_echo_from_an_expectation_value(tmp_path):
    circuit, path = layers(3, 2, seed=6), tmp_path / "echo.json"
    keywords = {"method": "markov", "shots": 500, "checkpoint": path}
    first = operator_echo(circuit, SparsePauliOp(["IZI", "XII"]), **keywords).data.evs
    assert operator_echo(circuit, SparsePauliOp(["IZI", "XII"]), **keywords).data.evs == first
    with pytest.raises(ValueError, match="differs in its echo"):
        NMCEstimator(**keywords).run([(circuit, SparsePauliOp(["IZI", "XII"]))]).result()


def test_an_echo_resumes_from_a_checkpoint_of_version_1(tmp_path):
    """The file holds 0.855 and 0.405 for the two strings, from an unseeded run of release 0.1."""
    path = shutil.copy(Path(__file__).with_name("checkpoints") / "v1-echo-finished.json", tmp_path)
    circuit, observable = QuantumCircuit(2), SparsePauliOp(["IZ", "XI"], [1, 0.5])
    circuit.rx(0.5, 0)
    circuit.rzz(0.25, 0, 1)
    result = operator_echo(circuit, observable, method="markov", shots=500, checkpoint=path)
    assert result.data.evs == pytest.approx(0.855 + 0.5 * 0.405, abs=1e-12)
