"""What a program for Aer's sampler, or for Runtime's, may rely on."""

import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.classical import expr
from qiskit.primitives import BaseSamplerV2, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from scipy.stats import chi2_contingency

from qiskit_nmc import NMCEstimator, NMCSampler, SamplerV2
from qiskit_nmc.errors import OverMemory
from tests.primitives.sampler.exact import LEAST_P, outcomes


def bell():
    circuit = QuantumCircuit(2, metadata={"trial": 3})
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def flip():
    circuit = QuantumCircuit(1, 1)
    circuit.rx(np.pi * Parameter("turn"), 0)
    circuit.measure(0, 0)
    return circuit


def odd_registers():
    """Unused and overlapping registers, a bit in none, and bits that are written twice."""
    a, b, unused = map(ClassicalRegister, [3, 11, 2], "abu")
    circuit = QuantumCircuit(QuantumRegister(4), b, [Clbit()], a, unused)
    circuit.add_register(ClassicalRegister(bits=a[1:], name="alias"))
    circuit.x([0, 2])
    circuit.measure([0, 1, 2, 0, 2], [a[0], a[0], a[2], b[10], circuit.clbits[11]])
    circuit.x([0, 3])
    circuit.measure([0, 3, 3], [b[1], b[0], b[8]])
    circuit.x(3)
    return circuit


def stored():
    circuit = QuantumCircuit(1, 3)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.store(circuit.clbits[1], expr.bit_not(circuit.clbits[0]))
    circuit.store(circuit.clbits[2], True)
    return circuit


@pytest.mark.parametrize(
    "pub",
    [
        odd_registers(),
        stored(),
        QuantumCircuit(2, 2),
        (flip(), [1]),
        (flip(), [[0], [1], [2]], 7),
        (flip(), np.arange(6).reshape(2, 3, 1)),
        (flip(), {"turn": [[1], [0]]}),
        SamplerPub.coerce((flip(), [[1]])),
        [odd_registers(), None, 3],
    ],
)
def test_certain_bits_are_laid_out_as_by_aer(pub):
    ours, theirs = (kind(default_shots=5).run([pub]).result() for kind in (SamplerV2, AerSampler))
    assert ours.metadata == theirs.metadata
    assert isinstance(ours[0], SamplerPubResult) and ours[0].data.shape == theirs[0].data.shape
    assert ours[0].metadata.keys() >= theirs[0].metadata.keys()
    assert ours[0].metadata["shots"] == theirs[0].metadata["shots"]
    assert list(ours[0].data.items()) == list(theirs[0].data.items())


def test_an_empty_register_and_points_that_change_nothing():
    circuit = stored()
    circuit.add_register(ClassicalRegister(0, "empty"))
    data = NMCSampler().run([(circuit, np.empty((2, 0)), 3)]).result()[0].data
    assert data.empty.array.shape == (2, 3, 0) and outcomes(data.c).tolist() == [[5] * 3] * 2


def test_values_for_a_circuit_without_parameters_are_refused():
    """Aer ignores them, and with them the shots of `(circuit, 100)`."""
    for values in ([1], 100):
        with pytest.raises(ValueError, match="no parameters"):
            NMCSampler().run([(bell(), values)])


def test_a_sweep_without_points_has_no_shots():
    bits = NMCSampler().run([(flip(), np.empty((0, 1)), 4)]).result()[0].data.c
    assert bits.array.shape == (0, 4, 1)


def test_shots_come_from_the_pub_then_the_run_then_the_default():
    sampler = NMCSampler(default_shots=3)
    assert isinstance(sampler, BaseSamplerV2) and sampler.default_shots == 3

    def counted(**keywords):
        results = sampler.run([(bell(), None, 9), bell()], **keywords).result()
        assert results[1].metadata["circuit_metadata"] == {"trial": 3}
        return [each.data.meas.num_shots for each in results]

    assert (counted(), counted(shots=np.int64(5))) == ([9, 3], [9, 5])
    sampler.options.default_shots = 4
    assert counted() == [9, 4]


@pytest.mark.parametrize(
    ("pubs", "shots"),
    [
        *[([bell()], shots) for shots in (0, -1, 2.5, 1e3, True, "10")],
        *[([(bell(), None, shots)], None) for shots in (0, -1, 2.5, False)],
        (bell(), None),
        ([flip()], None),
        ((flip(), [1]), None),
        ([(bell(), None, 1, 1)], None),
        ([(None,)], None),
    ],
)
def test_bad_pubs_and_shots_raise_what_aer_raises(pubs, shots):
    with pytest.raises((TypeError, ValueError)) as theirs:
        AerSampler().run(pubs, shots=shots)
    with pytest.raises(theirs.type):
        NMCSampler().run(pubs, shots=shots)


def test_a_circuit_without_registers_warns_and_is_empty():
    with pytest.warns(UserWarning, match="pub 1 has no output classical registers"):
        job = NMCSampler().run([bell(), QuantumCircuit(2)])
    assert len(job.result()[1].data) == 0


def test_a_register_that_no_result_can_hold_is_refused_before_the_work():
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, "values"))
    with pytest.raises(ValueError, match="cannot be named 'values'"):
        NMCSampler().run([circuit])


def test_more_shots_than_memory_are_refused():
    with pytest.raises(OverMemory, match="fewer shots"):
        NMCSampler(max_memory=2**20).run([bell()], shots=10**12).result()


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda m: m.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cnot"), "'cnot'"),
        (lambda m: m.add_readout_error([[0.9, 0.1], [0, 1]], [5]), "does not measure"),
        (lambda m: m.add_readout_error(np.full((4, 4), 0.25), [1, 5]), r"\(1, 5\) misses"),
    ],
)
def test_noise_that_cannot_act_warns(add, message):
    add(model := NoiseModel())
    with pytest.warns(UserWarning, match=message):
        NMCSampler(model).run([bell()]).result()


def always_misread():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0, 1], [1, 0]]))
    return model


@pytest.mark.parametrize(
    "make",
    [
        lambda model: NMCSampler(model),
        lambda model: NMCSampler(options={"backend_options": {"noise_model": model}}),
        lambda model: NMCSampler(options={"run_options": {"noise_model": model, "memory": True}}),
        lambda model: NMCSampler(model, options={"run_options": {"meas_level": 2}}),
        lambda model: NMCSampler.from_backend(AerSimulator(noise_model=model)),
        lambda model: NMCSampler(mode=AerSimulator(noise_model=model, method="stabilizer")),
        lambda model: pickle.loads(pickle.dumps(copy.deepcopy(NMCSampler(model)))),
    ],
)
def test_each_way_to_give_the_noise(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = make(always_misread()).run([(flip(), [0], 6)]).result()[0]
    assert result.data.c.get_counts() == {"1": 6}


def test_options_that_cannot_be_honoured_are_refused_or_named():
    with pytest.raises(ValueError, match="raw signals"):
        NMCSampler(options={"run_options": {"meas_type": "kerneled"}})
    with pytest.raises(ValueError, match="max_bond is for"):
        NMCSampler(method="stabilizer", max_bond=4)
    with pytest.raises(AttributeError, match="default_shots"):
        NMCSampler().options.shots = 5
    with pytest.raises(AttributeError, match=r"NMCSampler\(seed="):
        NMCSampler().seed = 5
    with pytest.warns(UserWarning, match="'shots' has no effect"):
        NMCSampler(options={"run_options": {"shots": 5}}).run([bell()]).result()


def test_a_seed_repeats_each_run_and_no_two_pubs_or_points_share_their_shots():
    def shots(sampler):
        results = sampler.run([bell(), bell(), (flip(), [[0.5], [0.5]])]).result()
        rows = [outcomes(each.join_data()).reshape(-1, 1024) & 1 for each in results]
        return np.vstack(rows).tolist()

    sampler = NMCSampler(seed=7)
    first = shots(sampler)
    assert sampler.seed == 7 and len(set(map(tuple, first))) == 4
    assert first == shots(sampler)
    assert first == shots(NMCSampler(options={"run_options": {"seed_simulator": 7}}))
    assert shots(NMCSampler(seed=8)) != first != shots(NMCSampler()) != shots(NMCSampler())


def test_a_device_agrees_with_aer():
    backend = GenericBackendV2(3, seed=4)
    circuit = QuantumCircuit(3)
    circuit.sx(0)
    for _ in range(15):
        circuit.cx(0, 1)
    circuit.x(2)
    circuit.delay(300_000, 2)
    circuit.measure_all()
    counts = []
    for kind in (NMCSampler, AerSampler):
        job = kind.from_backend(backend, seed=1).run([circuit], shots=20_000)
        counts.append(np.bincount(outcomes(job.result()[0].data.meas), minlength=8))
    assert np.min(counts) > 10 and chi2_contingency(counts).pvalue > LEAST_P


def test_the_job_works_on_copies():
    circuit, model = QuantumCircuit(8), NoiseModel()
    circuit.x(0)
    circuit.measure_all()
    job = NMCSampler(model).run([circuit])
    circuit.clear()
    model.add_all_qubit_quantum_error(pauli_error([("X", 1)]), "x")
    assert job.result()[0].data.meas.get_int_counts() == {1: 1024}


@pytest.mark.parametrize("kind", [NMCSampler, NMCEstimator])
def test_a_later_failure_keeps_the_earlier_results(kind):
    pubs = [(flip(), "Z", [v]) if kind is NMCEstimator else (flip(), [v]) for v in (1, np.nan)]
    with pytest.raises(ValueError, match="NaN") as raised:
        kind().run(pubs).result()
    (first,) = raised.value.finished
    assert first.data.evs == pytest.approx(-1) if kind is NMCEstimator else first.data.c.array.all()


def test_a_small_job_does_not_import_stim():
    code = (
        "import sys; from qiskit_nmc import NMCSampler, models; circuit = models.bell_pairs(4); "
        "circuit.measure_all(); NMCSampler().run([circuit]).result(); print('stim' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_circuit_that_comes_back_changed_is_read_again():
    """An optimiser's circuit is lowered once for all its angles."""
    model, circuit = NoiseModel(), QuantumCircuit(2, 2)
    circuit.rx(np.pi * Parameter("turn"), 0)
    circuit.measure([0, 1], [0, 1])
    sampler = NMCSampler(model)

    def value(turn, shots=3):
        result = sampler.run([(circuit, [turn], shots)]).result()[0]
        (only,) = set(values := outcomes(list(result.data.values())[-1]).tolist())
        assert len(values) == shots
        return only

    assert (value(1), value(0, shots=5)) == (0b01, 0b00)
    for at in (1, 2):
        circuit.data[at] = circuit.data[at].replace(clbits=[circuit.clbits[2 - at]])
    assert value(1) == 0b10
    model.add_readout_error([[0, 1], [1, 0]], [1])
    assert value(1) == 0b11
    model.add_readout_error([[0, 1], [1, 0]], [0])
    assert value(1) == 0b01
    model.add_all_qubit_quantum_error(pauli_error([("X", 1)]), "rx")
    assert value(0) == 0b01
    circuit.add_register(ClassicalRegister(bits=circuit.clbits[::-1], name="mirrored"))
    assert value(0) == 0b10
    model.add_quantum_error(pauli_error([("X", 1)]), "measure", [1])
    assert value(0) == 0b00
