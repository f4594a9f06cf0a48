"""The primitive's contract, and the cases that users have met elsewhere."""

import copy
import gc
import math
import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate, real_amplitudes
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, PauliLindbladError, ReadoutError, depolarizing_error

from qiskit_nmc import EstimatorV2, LindbladEvolution, Lindbladian, NMCEstimator, PrecisionWarning
from qiskit_nmc.errors import OverTime
from qiskit_nmc.primitives import execution, submission
from qiskit_nmc.primitives.estimator import prepare
from tests.lowering.helpers import aer, close, model


def evs(pub, *noise, **keywords):
    return NMCEstimator(*noise, **keywords).run([pub]).result()[0].data.evs


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def readout(flip):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - flip, flip], [flip, 1 - flip]]))
    return noise


NOISE = model(cx=depolarizing_error(0.1, 2))


class TestCasesMetElsewhere:
    def test_a_gate_that_the_device_lacks(self):
        circuit = QuantumCircuit(1)
        circuit.ry(1, 0)
        estimator = NMCEstimator.from_backend(GenericBackendV2(2, seed=1))
        with pytest.warns(UserWarning, match="without noise: ry") as caught:
            for _ in range(2):
                result = estimator.run([(circuit, "Z")] * 2).result()
        assert [each.filename for each in caught] == [__file__]
        close(result[1].data.evs, np.cos(1))

    def test_readout_that_always_flips(self):
        pub = (QuantumCircuit(1), ["Z", "I"])
        close(evs(pub, readout(1), readout=True), [-1, 1])
        with pytest.warns(UserWarning, match="readout=True"):
            close(evs(pub, readout(1)), [1, 1])

    def test_symmetric_readout(self):
        close(evs((bell(), "ZZ"), readout(0.02), readout=True), 0.9216)

    def test_controlled_hadamard(self):
        circuit = QuantumCircuit(2)
        circuit.x(0)
        circuit.ch(0, 1)
        close(evs((circuit, "XI")), 1)

    def test_two_qubits_of_127(self):
        circuit = QuantumCircuit(127)
        circuit.h(5)
        circuit.cx(5, 100)
        pair = SparsePauliOp.from_sparse_list([("ZZ", [5, 100], 1)], 127)
        total = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(127)], 127)
        close(evs((circuit, [pair, total]), NOISE), [0.9, 125])

    def test_reset_of_half_a_pair(self):
        circuit = bell()
        circuit.reset(0)
        assert evs((circuit, "ZI")) == 0

    def test_projectors(self):
        close(evs((bell(), SparseObservable("00"))), 0.5)
        close(evs((QuantumCircuit(1), SparseObservable("-"))), 0.5)

    def test_pauli_evolution_is_not_its_decomposition(self):
        circuit = QuantumCircuit(1)
        circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1), [0])
        close(evs((circuit, "Z")), 0.024318, 1e-6)

    def test_stds_is_the_spread_over_seeds(self):
        seeds, pub = 200, (QuantumCircuit(2), SparsePauliOp(["IX", "XI"]))
        runs = [NMCEstimator(method="markov", shots=1000, seed=seed) for seed in range(seeds)]
        data = [estimator.run([pub]).result()[0].data for estimator in runs]
        spread, claimed = np.std([d.evs for d in data]), np.mean([d.stds for d in data])
        assert abs(spread - claimed) <= 4 * claimed / np.sqrt(2 * seeds)


ANSATZ = real_amplitudes(2, reps=1)
VALUES = np.random.default_rng(0).uniform(0, 3, (2, 3, 4))
NAMES = [parameter.name for parameter in ANSATZ.parameters]


@pytest.mark.parametrize(
    "pub",
    [
        (bell(), "ZZ"),
        [bell(), Pauli("-XX"), None, None],
        (bell(), PauliList(["XX", "YY"]), []),
        (bell(), {"XX": 2, Pauli("ZZ"): -1, "II": 3}),
        (bell(), [["XX"], [SparsePauliOp(["ZI", "YY"], [1, 0.5])]]),
        (ANSATZ, "ZX", VALUES[0, 0]),
        (ANSATZ, ["ZX", "II"], VALUES[0, :1]),
        (ANSATZ, "ZX", VALUES),
        (ANSATZ, ["ZX", "XI", "ZZ"], VALUES),
        (ANSATZ, [[["ZX"]], [["XI"]], [["IZ"]], [["II"]]], VALUES),
        (ANSATZ, "ZX", {tuple(NAMES[::-1]): VALUES}),
        (ANSATZ, "ZX", dict(zip(ANSATZ.parameters, VALUES[0].T, strict=True))),
        EstimatorPub.coerce((ANSATZ, ["XX"], VALUES[1])),
    ],
)
def test_every_form_of_pub(pub):
    result = EstimatorV2().run(iter([pub])).result()
    expected = StatevectorEstimator().run([pub]).result()[0].data.evs
    assert isinstance(result, PrimitiveResult)
    assert result.metadata == {"version": 2}
    data = result[0].data
    for array in (data.evs, data.stds):
        assert (type(array), array.dtype, array.shape) == (np.ndarray, np.float64, expected.shape)
    close(data.evs, expected)
    assert data.shape == expected.shape
    assert not data.stds.any()


def test_nothing_to_do():
    assert len(NMCEstimator().run([]).result()) == 0
    assert evs((ANSATZ, "ZZ", np.empty((0, 4)))).shape == (0,)


def test_metadata_and_the_order_of_precisions():
    circuit = bell()
    circuit.metadata = {"name": "pair"}
    estimator = NMCEstimator(default_precision=0.3)
    assert isinstance(estimator, BaseEstimatorV2)
    assert estimator.default_precision == estimator.options.default_precision == 0.3
    pubs = [(circuit, "ZZ"), (circuit, "ZZ", None, 0)]
    for precision, expected in [(None, [0.3, 0]), (0.2, [0.2, 0])]:
        results = estimator.run(pubs, precision=precision).result()
        assert [result.metadata["target_precision"] for result in results] == expected
    wanted = {"circuit_metadata": {"name": "pair"}, "converged": True, "error_kind": "exact"}
    assert wanted.items() <= results[0].metadata.items()
    assert results[0].data.evs == 1


@pytest.mark.parametrize(
    ("pub", "error", "message"),
    [
        (bell(), ValueError, "wrap it"),
        ((bell(),), ValueError, "length"),
        (("circuit", "ZZ"), TypeError, "QuantumCircuit"),
        ((bell(), "ZZZ"), ValueError, "number of qubits"),
        ((bell(), SparsePauliOp("XX", 1j)), ValueError, "Hermitian"),
        ((bell(), "ZZ", None, np.nan), ValueError, "precision"),
        ((bell(), "ZZ", None, -1), ValueError, "precision"),
        ((bell(), "ZZ", None, "0.1"), TypeError, "precision"),
        ((bell(), "ZZ", [1.0]), ValueError, "inconsistent"),
        ((ANSATZ, "ZZ"), ValueError, r"θ\[0\] of 'ry', at position 0 .*unbound"),
        ((ANSATZ, "ZZ", {tuple(NAMES[:3]): [1, 2, 3]}), ValueError, r"θ\[3\] .*position 4"),
        ((ANSATZ, "ZZ", {(*NAMES[:3], "other"): [1, 2, 3, 4]}), ValueError, r"θ\[3\] .*position 4"),
        ((ANSATZ, "ZZ", [0, 0, np.nan, 0]), ValueError, "'ry' at position 3 .*NaN"),
        ((ANSATZ, "ZZ", [[0] * 4, [0, np.inf, 0, 0]]), ValueError, "'ry' at position 1 .*infinite"),
        ((QuantumCircuit(1, global_phase=Parameter("g")), "Z", [np.nan]), ValueError, "g is NaN"),
        ((ANSATZ, ["ZZ", "XX"], VALUES[0]), ValueError, "broadcast"),
    ],
)
def test_bad_pubs(pub, error, message):
    with pytest.raises(error, match=message):
        evs(pub)


def test_a_sweep_over_a_gate_that_needs_numbers():
    class Turn(Gate):
        def __init__(self, angle):
            super().__init__("turn", 1, [angle])

        def __array__(self, dtype=None, copy=None):
            c, s = np.cos(float(self.params[0])), np.sin(float(self.params[0]))
            return np.array([[c, -s], [s, c]])

    circuit = QuantumCircuit(1)
    circuit.append(Turn(Parameter("a")), [0])
    angles = np.array([0.1, 0.2, 0.4])
    close(evs((circuit, [["Z"], ["X"]], angles)), [np.cos(2 * angles), np.sin(2 * angles)])


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"noise_model": "depolarizing"}, TypeError),
        ({"method": "density_matrix"}, ValueError),
        ({"default_precision": np.nan}, ValueError),
        ({"default_precision": None}, TypeError),
        ({"seed": 1.5}, ValueError),
        ({"threads": 0}, ValueError),
        ({"shots": True}, TypeError),
        ({"cutoff": -1}, ValueError),
        ({"frame": "octahedron"}, ValueError),
        ({"max_seconds": 0}, ValueError),
        ({"max_memory": "1GB"}, TypeError),
        ({"readout": "no"}, TypeError),
        ({"executor": 4}, TypeError),
        ({"checkpoint": "no/such/folder/run.json"}, ValueError),
        ({"options": {"shots": 100}}, TypeError),
    ],
)
def test_bad_keywords_are_refused_at_once(keywords, error):
    with pytest.raises(error, match=next(iter(keywords))):
        NMCEstimator(**keywords)


class TestAersOptions:
    @pytest.mark.parametrize("where", ["backend_options", "run_options"])
    def test_the_noise_model_and_harmless_options(self, where):
        given = {"noise_model": NOISE, "method": "density_matrix", "shots": 10, "device": "CPU"}
        close(evs((bell(), "ZZ"), options={where: given, "default_precision": 0}), 0.9)

    def test_they_are_read_at_each_run_and_run_options_win(self):
        estimator = EstimatorV2(options={"backend_options": {"noise_model": NOISE}})
        estimator.options.run_options["noise_model"] = None
        estimator.options.default_precision = 0.5
        (result,) = estimator.run([(bell(), "ZZ")]).result()
        assert (result.data.evs, result.metadata["target_precision"]) == (1, 0.5)

    @pytest.mark.parametrize(
        "given",
        [
            {"noisemodel": NOISE},
            {"method": "unitary"},
            {"matrix_product_state_max_bond_dimension": 2},
            {"parameter_binds": [{}]},
        ],
    )
    def test_what_would_change_the_physics_is_refused(self, given):
        with pytest.raises(ValueError, match=next(iter(given))):
            EstimatorV2(options={"backend_options": given})

    def test_two_different_noise_models_are_refused(self):
        with pytest.raises(ValueError, match="twice"):
            EstimatorV2(readout(0.1), options={"run_options": {"noise_model": NOISE}})

    def test_from_backend(self):
        device, circuit = GenericBackendV2(2, seed=1), QuantumCircuit(2)
        circuit.x(0)
        circuit.cx(0, 1)
        pub = (circuit, "ZI")
        for estimator, noise in [
            (EstimatorV2.from_backend(device), NoiseModel.from_backend(device)),
            (EstimatorV2.from_backend(AerSimulator(noise_model=NOISE)), NOISE),
            (EstimatorV2.from_backend(AerSimulator()), None),
            (EstimatorV2.from_backend(device, noise_model=NOISE), NOISE),
        ]:
            close(estimator.run([pub]).result()[0].data.evs, aer(pub, noise))


def sampled(estimator):
    return [r.data.evs for r in estimator.run([(bell(), "ZZ")] * 2).result()]


def test_seeds():
    def make(**keywords):
        return NMCEstimator(NOISE, method="markov", shots=10**5, **keywords)

    estimator = make(seed=7)
    first = sampled(estimator)
    assert first[0] != first[1]
    assert first == sampled(estimator)
    assert first == sampled(make(options={"run_options": {"seed_simulator": 7}}))
    assert first == sampled(pickle.loads(pickle.dumps(estimator)))
    assert first != sampled(make(seed=8))
    unseeded = make()
    assert sampled(unseeded) != sampled(unseeded)


def test_copies_share_the_executor_and_pickles_drop_it():
    with ThreadPoolExecutor(1) as executor:
        estimator = NMCEstimator(NOISE, executor=executor)
        for twin in (copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
            twin.options.default_precision = 0
            close(sampled(twin), [0.9, 0.9])
        for twin in (copy.copy(estimator), copy.deepcopy(estimator)):
            assert prepare(twin, []).settings.executor is executor
    assert estimator.default_precision == 0.01


def test_the_precision_warning_reaches_the_caller_and_loses_nothing():
    estimator = NMCEstimator(NOISE, method="aer", max_seconds=0.05, default_precision=1e-9)
    with pytest.warns(PrecisionWarning, match="max_seconds") as caught:
        estimator.run([(bell(), "ZZ")] * 2).result()
    assert [each.filename for each in caught] == [__file__]
    job = estimator.run([(bell(), "ZZ")])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(PrecisionWarning):
            job.result()
        (result,) = job.result()
    assert not result.metadata["converged"]
    assert abs(result.data.evs - 0.9) < 5 * result.data.stds


def test_a_circuit_too_long_to_read_in_time(monkeypatch):
    monkeypatch.setattr(execution, "READING_SECONDS", 0)
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(4_000_000)):
        circuit.x(0)
    for precision in (0, 0.01):
        with pytest.raises(OverTime, match=r"Reading the circuit .* max_seconds"):
            evs((circuit, "Z", None, precision), max_seconds=0.05)


def test_a_slow_function_of_time_does_not_escape_max_seconds(monkeypatch):
    monkeypatch.setattr(submission, "READING_SECONDS", 0)
    circuit, slow = QuantumCircuit(1), lambda t: time.sleep(1e-4) or math.sin(t)
    circuit.append(LindbladEvolution(Lindbladian([(SparsePauliOp("X"), slow)]), 1.0), [0])
    with pytest.raises(OverTime, match="Reading the circuit"):
        NMCEstimator(max_seconds=1e-4).run([(circuit, "Z")])


def test_the_copying_in_run_counts_against_max_seconds(monkeypatch):
    allowed, estimate = [], execution.Execution.estimate

    def spy(self, pub, control, *rest):
        allowed.append(control.seconds_left)
        return estimate(self, pub, control, *rest)

    def slow_pubs():
        time.sleep(0.3)
        yield bell(), "ZZ"

    monkeypatch.setattr(execution.Execution, "estimate", spy)
    NMCEstimator(max_seconds=100).run(slow_pubs()).result()
    assert allowed[0] <= 99.7


def test_inputs_are_left_alone_and_may_change_once_submitted():
    circuit, noise, values = ANSATZ.copy(), copy.deepcopy(NOISE), VALUES.copy()
    circuit.append(bell().to_gate(), [1, 0])
    before = circuit.copy()
    estimator = NMCEstimator(noise)
    expected = estimator.run([(circuit, "ZX", values)]).result()[0].data.evs
    assert (circuit, noise) == (before, NOISE)
    jobs = [estimator.run([(circuit, "ZX", values)]) for _ in range(12)]
    circuit.clear()
    noise.reset()
    values[:] = 0
    for job in jobs:
        close(job.result()[0].data.evs, expected)


def test_one_estimator_from_many_threads():
    estimator = NMCEstimator(NOISE)
    with ThreadPoolExecutor(6) as pool:
        results = pool.map(
            lambda row: estimator.run([(ANSATZ, "ZX", row)]).result(), VALUES.reshape(6, 4)
        )
        values = [result[0].data.evs for result in results]
    close(values, aer((ANSATZ, "ZX", VALUES.reshape(6, 4)), NOISE))


def test_ten_thousand_small_pubs_leave_nothing_behind():
    estimator, matrix = NMCEstimator(NOISE, threads=1), random_unitary(2, 1).data

    observable, flip = ObservablesArray("Z"), PauliList(["X"])

    def blocks_after(first, last):
        for start in range(first, last, 10):
            circuit, phases = QuantumCircuit(1), np.exp([0, 1e-3j * start])
            circuit.append(UnitaryGate(matrix * phases, check_input=False), [0])
            circuit.append(PauliLindbladError(flip, [1e-5 * start]), [0])
            plain = QuantumCircuit(1)
            plain.rx(start, 0, label=str(start))
            estimator.run([(circuit, observable)] + [(plain, observable)] * 9).result()
        gc.collect()
        return sys.getallocatedblocks()

    threads = threading.active_count()
    warm = blocks_after(0, 2000)
    assert blocks_after(2000, 10_000) - warm < 4000  # half an object for each pub
    assert threading.active_count() <= threads + 1
