"""Runs that are too large, too slow or too small to trust their own spread."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import Lindbladian, PrecisionWarning, models
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.runtime.control import Control
from tests.engines.markov import twins
from tests.engines.markov.physics import sample
from tests.random_models import evolved


def quench(side, gamma, time):
    model = models.tfim(models.square(side, periodic=True), gamma=gamma)
    return evolved(model, time), "Z".rjust(side**2, "I")


def test_precision_zero_is_an_error_that_says_why():
    with pytest.raises(ValueError, match="samples, so it cannot reach precision 0"):
        sample((QuantumCircuit(1), "Z", None, 0))


@pytest.mark.parametrize("shots", [1, 2, 17, 4099, 10**6 + 1])
@pytest.mark.parametrize("gamma", [0.9, 1])
def test_shots_is_honoured_exactly(shots, gamma):
    result = sample((*quench(3, gamma, 0.01), None, 0), shots=shots)
    assert result.metadata["shots"] == shots
    assert result.metadata["converged"]
    assert 0.7 < result.data.stds * np.sqrt(shots) < 6


@pytest.mark.parametrize("frame", ["pauli6", "icosahedron"])
@pytest.mark.parametrize("weight", [5, 7, 9, 15])
def test_a_string_that_is_seldom_hit_is_covered_by_its_error(weight, frame):
    """On |0…0⟩ it is 1, and beside it a term that is sampled well."""
    observable = SparsePauliOp(["Z" * weight, "X".rjust(weight, "I")], [1, 0.5])
    for seed in range(30):
        data = sample((QuantumCircuit(weight), observable), shots=5000, seed=seed, frame=frame).data
        assert abs(data.evs - 1) < 4 * data.stds


def test_a_string_that_will_never_be_hit_ends_the_run_early():
    with pytest.warns(PrecisionWarning, match=r"needs .*e\+\d\d trajectories"):
        result = sample((QuantumCircuit(40), "Z" * 40), max_seconds=None)
    assert not result.metadata["converged"]
    assert result.data.stds == 1
    with pytest.raises(Unsupported, match="string on 300 qubits"):
        sample((QuantumCircuit(300), "Z" * 300))


def test_a_heavy_tail_widens_the_error_and_a_normal_sample_does_not():
    def allowance(x):
        moments = np.array([[np.sum(x**power) for power in range(1, 5)]])
        spread, tail = Tally(moments, len(x), len(x)).variances()
        assert spread == pytest.approx(x.var(ddof=1) / len(x))
        return tail / spread

    normal = np.random.default_rng(0).normal(5, 1, 1000)
    assert allowance(normal) < 0.01
    assert allowance(np.append(normal, 200)) > 5


@pytest.mark.parametrize(("gamma", "time"), [(0, 1), (0.5, 1), (0.9, 3)])
def test_a_hopeless_run_is_refused_with_its_growth(gamma, time):
    with pytest.raises(
        (OverMemory, OverTime), match=r"particle growth is exp\(.*10\^\d+ particles"
    ):
        sample(quench(6, gamma, time), max_seconds=None)


def test_a_run_whose_error_would_dwarf_the_range_returns_what_it_has():
    with pytest.warns(PrecisionWarning, match="particle growth"):
        result = sample(quench(6, 0.5, 0.22), max_seconds=300)
    assert result.data.stds == 1
    assert result.metadata["shots"] < 100


@pytest.mark.parametrize("time", [1e12, 1e300])
def test_an_endless_classical_run_is_refused(time):
    with pytest.raises(OverTime, match=r"classical.*events"):
        sample(quench(3, 1, time))


def test_a_population_that_outgrows_the_memory_is_never_dropped():
    with pytest.raises(OverMemory, match=r"max_memory.*growth"):
        sample(quench(6, 0.9, 0.5), max_memory=300_000, shots=2000)


@pytest.mark.parametrize("gamma", [0.5, 1.5])
@pytest.mark.parametrize("seconds", [1e-6, 0.3])
def test_out_of_time_gives_an_estimate_with_its_real_error(gamma, seconds):
    circuit = evolved(models.tfim(models.chain(3, periodic=True), gamma=gamma), 0.1)
    with pytest.warns(PrecisionWarning, match="max_seconds"):
        result = sample((circuit, "IIZ", None, 1e-7), max_seconds=seconds, threads=2)
    assert not result.metadata["converged"]
    assert abs(result.data.evs - exact_expectation(circuit, "IIZ")) < 5.5 * result.data.stds < 2


def test_more_time_is_advised_only_if_it_could_suffice():
    """A precision of 1e-9 takes 1e18 trajectories."""
    with pytest.warns(PrecisionWarning, match=r"particle growth.*pauli") as caught:
        sample((*quench(3, 0.9, 0.1), None, 1e-9), max_seconds=0.3)
    assert len(caught) == 1 and "Raise max_seconds" not in str(caught[0].message)


@pytest.mark.parametrize("negative", [0, 0.15])
def test_cancelling_stops_the_workers(negative):
    control = Control()
    threading.Timer(0.2, control.cancel).start()
    chain = twins.random_chain(np.random.default_rng(0), 6, negative)
    with pytest.raises(CancelledError):
        twins.estimate(chain, control=control, shots=10**12, threads=2)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("qiskit-nmc_")]


def test_a_progress_bar_is_drawn_on_request(capsys):
    sample((evolved(Lindbladian(SparsePauliOp("X")), 0.1), "Z"), progress=True)
    assert "markov:" in capsys.readouterr().err
