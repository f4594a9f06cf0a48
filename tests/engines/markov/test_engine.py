"""The markov method through the estimator, against the exact reference."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy import stats

from qiskit_nmc import LindbladEvolution, Lindbladian, models
from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines import markov
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.reference import exact_expectation
from tests.engines.chores import SETTINGS
from tests.engines.markov.physics import random_circuit, random_evolution, sample
from tests.random_models import evolved

PHASES = pytest.mark.parametrize("classical", [True, False], ids=["classical", "signed"])
FAMILIES = pytest.mark.parametrize("family", [random_evolution, random_circuit])
RABI = Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)])


def assert_agrees(result, exact):
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)


def assert_standard_normal(scores):
    """Rows are independent. Each test fails by chance once in 10^4."""
    for column in np.transpose(scores):
        assert abs(column.mean()) < 4 / np.sqrt(len(column))
        assert 1e-4 < stats.chi2.cdf(column @ column, len(column)) < 1 - 1e-4
        assert stats.kstest(column, "norm").pvalue > 1e-4


@PHASES
@FAMILIES
def test_errors_are_standard_normal_in_units_of_stds(family, classical):
    scores = []
    for case in range(5):
        circuit, observables, noise = family(case, classical)
        exact = exact_expectation(circuit, observables, noise)
        for seed in range(12):
            result = sample((circuit, observables, None, 0.05), noise, seed=100 * case + seed)
            assert result.metadata["classical"] == classical
            assert result.metadata["error_kind"] == "statistical"
            assert np.all(result.data.stds <= 0.05)
            scores.append((result.data.evs - exact) / result.data.stds)
    assert_standard_normal(scores)


@pytest.mark.parametrize(
    ("pub", "exact"),
    [
        # All of this one's randomness but the last draw is in the schedule that lanes share.
        ((evolved(RABI, 0.4), "Z"), np.exp(-0.8) * np.cos(0.8)),
        ((QuantumCircuit(2), SparsePauliOp(["IX", "XI"])), 0),
        ((QuantumCircuit(2), SparsePauliOp(["IZ", "ZI", "ZZ"])), 3),
    ],
)
def test_stds_is_the_spread_over_seeds(pub, exact, monkeypatch):
    """Before the planner clips the values: the last of these is at the end of its range."""
    monkeypatch.setattr("qiskit_nmc.planner.race.within_range", lambda estimate, _: estimate)
    results = [sample((*pub, None, 0.03), seed=seed).data for seed in range(120)]
    assert_standard_normal([[(data.evs - exact) / data.stds] for data in results])


@PHASES
@pytest.mark.parametrize("frame", ["cube", "icosahedron"])
def test_other_frames(frame, classical):
    model = models.tfim(models.chain(4, periodic=True), gamma=1.4 if classical else 0.7)
    circuit = evolved(model, 0.06, models.bell_pairs(4, [(0, 1), (3, 2)]))
    circuit.rzz(0.2, 1, 2)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.4 if classical else 0.1, 2), "rzz")
    observables = ["IIXX", "IIYX", "ZZII", "IIIZ", "IXYI"]
    result = sample((circuit, observables, None, 0.005), noise, frame=frame)
    assert result.metadata["classical"] == classical
    assert_agrees(result, exact_expectation(circuit, observables, noise))


def test_the_best_frame():
    """The six states need a rate of 1/2 here."""
    model = Lindbladian(SparsePauliOp("X"), [(letter, [0], 0.4) for letter in "XYZ"])
    circuit, observables = evolved(model, 0.3), ["X", "Y", "Z"]
    result = sample((circuit, observables), frame="best")
    assert result.metadata["classical"]
    assert_agrees(result, exact_expectation(circuit, observables))


@PHASES
@FAMILIES
def test_one_seed_gives_identical_numbers_on_any_threads_and_kernel(family, classical, monkeypatch):
    *pub, noise = family(1, classical)
    first = sample((*pub, None, 0.02), noise).data
    for name in available_kernels():
        monkeypatch.setenv("QISKIT_NMC_KERNEL", name)
        other = sample((*pub, None, 0.02), noise, threads=2).data
        assert np.array_equal(first.evs, other.evs)
        assert np.array_equal(first.stds, other.stds)


@pytest.mark.parametrize("gamma", [1.5, 0.8])
def test_a_sweep_over_time_shares_its_trajectories_whatever_follows(gamma):
    t = Parameter("t")
    model = models.tfim(models.chain(3, periodic=True), gamma=gamma)
    circuit = evolved(model, t, models.bell_pairs(3))
    circuit.h(0)
    circuit.rzz(0.3, 1, 2)
    circuit.append(LindbladEvolution(RABI, 2 * t), [1])
    observables = ["IXZ", "IZX", "ZII", "IYZ"]
    times = np.array([0.1, 0.0, 0.03, 0.1, 0.2])
    result = sample((circuit, observables, times[:, None, None]))
    assert "parts" not in result.metadata
    assert np.array_equal(result.data.evs[0], result.data.evs[3])
    assert_agrees(
        result, [exact_expectation(circuit.assign_parameters([x]), observables) for x in times]
    )


def test_a_sweep_over_angles_and_times():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    circuit = evolved(RABI, Parameter("t"), circuit)
    values = np.array([[0.5, 0.3], [2.0, 0.1], [0.5, 0.0], [-1.0, 0.3]])
    result = sample((circuit, [["Z"], ["Y"]], values))
    turned = np.exp(-2 * values[:, 1] + 1j * (values[:, 0] + 2 * values[:, 1]))
    assert result.metadata["parts"] == 3
    assert_agrees(result, [turned.real, -turned.imag])


def test_the_identity_is_exact_and_weights_may_be_of_any_size():
    circuit = evolved(RABI, 0.4)
    alone = sample((circuit, SparsePauliOp("I", 2.5), None, 0))
    assert (alone.data.evs, alone.data.stds, alone.metadata["error_kind"]) == (2.5, 0, "exact")
    observables = ["I", "Z", SparsePauliOp(["Z", "I"], [1e100, 1e100]), SparseObservable("0")]
    data = sample((circuit, observables), shots=1000).data
    z, error = data.evs[1], data.stds[1]
    assert data.evs == pytest.approx([1, z, 1e100 * (z + 1), (z + 1) / 2])
    assert data.stds == pytest.approx([0, error, 1e100 * error, error / 2])


def test_the_prediction_is_finite_only_where_the_chain_may_be_classical():
    def predicted(gamma, time):
        model = models.tfim(models.square(4, periodic=True), gamma=gamma)
        pub = accept((evolved(model, time), "Z" + 15 * "I"), 0.01)
        return markov.predict_seconds(lower_pub(pub, None), SETTINGS)

    assert 0 < predicted(1, 1) < predicted(1, 100) < predicted(0, 1) == np.inf
