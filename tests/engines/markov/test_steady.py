"""Steady states, with the burn-in known exactly and with it found by runs from other states."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian, PrecisionWarning, models, sample_shadows
from qiskit_nmc.engines.markov import burn_in, steady
from qiskit_nmc.engines.markov.sampler import Sampler
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.reference import exact_expectation
from tests.engines.markov.physics import assert_standard_normal, random_steady_state, sample
from tests.primitives.checkpointed import interrupt
from tests.random_models import DECAY, evolved

SWAP = np.eye(4)[[0, 2, 1, 3]]


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(burn_in, "MOST_STRINGS", 0)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(steady, "_PATIENCE_SECONDS", 0.2)


@pytest.fixture(params=["small", "large"])
def either_size(request):
    if request.param == "large":
        request.getfixturevalue("as_if_large")


def reset(qubit, rate):
    """Jumps that put a qubit in |0⟩."""
    return [(DECAY, [qubit], rate), ("Z", [qubit], rate / 4)]


def flipped(size, *qubits):
    circuit = QuantumCircuit(size)
    circuit.x(qubits)
    return circuit


def assert_close(result, exact):
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)


def test_errors_are_standard_normal(either_size):
    scores = []
    for model in range(3):
        circuit, observables = random_steady_state(model)
        exact = exact_expectation(circuit, observables)
        assert np.abs(exact).max() > 0.1
        for seed in range(8):
            result = sample((circuit, observables), seed=100 * model + seed, max_seconds=None)
            assert result.metadata["classical"]
            scores += list((result.data.evs - exact) / result.data.stds)
    assert_standard_normal(scores)


@pytest.mark.parametrize("start", [0, 1])
def test_a_conserved_sum_keeps_the_circuits_value(start):
    size = 12
    hops = [(SWAP, link, 1.0) for link in models.links(models.chain(size))]
    model = Lindbladian(SparsePauliOp("I" * size), hops)
    circuit = evolved(model, math.inf, flipped(size, *range(3 + 6 * start)))
    result = sample((circuit, "Z" + "I" * (size - 1)), default_precision=0.03)
    assert result.metadata["converged"]
    assert_close(result, 0.5 - start)


def test_a_slow_mode_is_waited_for(either_size):
    """A small part of the observable takes thirty times longer to settle than the rest."""
    model = Lindbladian(SparsePauliOp("II"), [*reset(0, 1.0), *reset(1, 0.03)])
    pub = evolved(model, math.inf, flipped(2, 0, 1)), SparsePauliOp(["IZ", "ZI"], [1, 0.2])
    result = sample(pub, default_precision=0.02, max_seconds=None)
    assert result.metadata["settling_time"] > 30
    assert_close(result, 1.2)


def slowly_staggering(dephasing):
    """No uniform state has a staggered magnetisation, which is 1 in the end."""
    raising = [(np.transpose(DECAY), [1], 1e-9), ("Z", [1], 1e-9 / 4)]
    jumps = [*reset(0, 1e-9), *raising, ("Z", [0], dephasing), ("Z", [1], dephasing)]
    circuit = evolved(Lindbladian(SparsePauliOp("II"), jumps), math.inf)
    return circuit, SparsePauliOp(["IZ", "ZI"], [0.5, -0.5])


def test_a_known_mode_that_is_too_slow_to_wait_for_is_refused():
    with pytest.raises(OverTime, match="settles by the time"):
        sample(slowly_staggering(1.0))


@pytest.mark.parametrize(("dephasing", "most_strings"), [(1.0, 0), (1e7, 100)])
def test_an_unknown_one_gives_a_wide_error(dephasing, most_strings, impatient, monkeypatch):
    monkeypatch.setattr(burn_in, "MOST_STRINGS", most_strings)
    with pytest.warns(PrecisionWarning, match="has not settled"):
        result = sample(slowly_staggering(dephasing), max_seconds=None)
    assert result.data.stds == 1 and abs(result.data.evs) < 0.1  # the truth is 1


def test_a_conserved_quantity_that_cannot_be_proved_is_reported(as_if_large, impatient):
    model = Lindbladian(SparsePauliOp("Z"), [("Z", [0], 2.0)])
    with pytest.warns(PrecisionWarning, match="slow mode, but not if a quantity is conserved"):
        result = sample((evolved(model, math.inf, flipped(1, 0)), "Z"), max_seconds=None)
    assert not result.metadata["converged"]
    assert abs(result.data.evs + 1) < 0.2


@pytest.mark.parametrize("swept", [False, True])
def test_gates_and_evolutions_around_steady_states(either_size, swept):
    pump = Lindbladian(SparsePauliOp("X", 0.4), [*reset(0, 1.0), ("X", [0], 0.3), ("Y", [0], 0.1)])
    circuit = flipped(2, 0, 1)
    circuit.append(LindbladEvolution(pump, math.inf), [0])
    circuit.append(LindbladEvolution(pump, math.inf), [1])
    circuit.x(0)
    circuit.append(LindbladEvolution(pump, Parameter("t") if swept else 0.3), [0])
    times = [[0.0], [0.3]] if swept else [[]]
    observables = ["IZ", "IY", "ZZ"]
    result = sample((circuit, observables, np.array(times)[:, None]), max_seconds=None)
    exact = [exact_expectation(circuit.assign_parameters(row), observables) for row in times]
    assert_close(result, exact)


def test_a_system_that_never_settles_says_so():
    with pytest.raises(ValueError, match="never settles"):
        sample((evolved(Lindbladian(SparsePauliOp("X")), math.inf), "Z"))


def test_a_signed_chain_and_shadows_are_refused():
    weak = evolved(models.tfim(models.chain(8), gamma=0.5), math.inf)
    with pytest.raises(Unsupported, match="below the classical threshold"):
        sample((weak, "I" * 7 + "Z"))
    with pytest.raises(ValueError, match="finite time"):
        sample_shadows(weak, 10)


def test_a_ring_with_fixed_shots_resumes_from_a_checkpoint(as_if_large, tmp_path, monkeypatch):
    size, link_rate = 40, 0.5
    jumps = [jump for qubit in range(size) for jump in reset(qubit, 3.0)]
    ring = models.links(models.chain(size, periodic=True))
    jumps += [(a + b, link, link_rate) for link in ring for a in "XYZ" for b in "XYZ"]
    coupling = SparseObservable.from_sparse_list([("XX", link, 0.01) for link in ring], size)
    mean = SparseObservable.from_sparse_list([("Z", [q], 1 / size) for q in range(size)], size)
    pub = evolved(Lindbladian(coupling, jumps), math.inf), mean

    batches, draw = [], Sampler.sample
    monkeypatch.setattr(Sampler, "sample", lambda *given: batches.append(0) or draw(*given))
    whole = sample(pub, shots=2000)
    assert whole.metadata["shots"] == 2000
    assert_close(whole, 3 / (3 + 24 * link_rate))
    count = len(batches)
    interrupt(count - 3, lambda: sample(pub, shots=2000, checkpoint=tmp_path / "run"))
    del batches[:]
    assert sample(pub, shots=2000, checkpoint=tmp_path / "run").data.evs == whole.data.evs
    assert len(batches) < 6 < count
