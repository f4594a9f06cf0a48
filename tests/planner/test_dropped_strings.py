"""What a Pauli pass dropped is measured, to widen a bar and to correct a value."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, models
from qiskit_nmc.engines.mps.reader import StringReader
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.planner import table
from qiskit_nmc.planner.checks.measurement import Measurement
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.runtime.control import Control
from tests import versions
from tests.engines.pauli.test_sampling import case, expectations
from tests.engines.tensor.circuits import grid, pauli_sum, run
from tests.planner import in_phase


@pytest.fixture
def only_pauli(monkeypatch):
    monkeypatch.setattr(table, "ENGINES", [e for e in table.ENGINES if e.method == "pauli"])


def test_errors_that_add_in_phase_are_corrected(only_pauli):
    circuit, observable, _, truth = in_phase.twisted_spins()
    results = [
        run(circuit, observable, method="pauli", threads=n, max_seconds=None) for n in (1, 2)
    ]
    for result in results:
        assert result.metadata["corrected"] and result.metadata["converged"]
        assert result.metadata["evidence"] == "measurement"
        assert abs(result.data.evs - truth) < min(result.data.stds, result.metadata["error_bound"])
    assert results[0].data.evs == pytest.approx(results[1].data.evs, abs=1e-9)


IN_PHASE = {
    "tilted spins": lambda: in_phase.twisted_spins(50, 0.7, 3, 0.011, 0.34, "Z"),
    "spins with faults": in_phase.twisted_spins_with_faults,
    "projector": in_phase.projector,
    "adder": in_phase.fourier_adder,
    "flagged chain": in_phase.flagged_chain,
    "bystanders": in_phase.bystanders,
    "sensor": in_phase.ghz_sensor,
    "dephased sensor": lambda: in_phase.ghz_sensor(dephasing=0.01),
    "decaying parity": in_phase.decaying_parity,
}


@pytest.mark.parametrize("is_alone", [False, True], ids=["checked", "alone"])
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[versions.right_mcx] * (n == "bystanders")) for n in IN_PHASE]
)
def test_errors_that_add_in_phase_are_covered_by_default(name, is_alone, request):
    if is_alone:
        request.getfixturevalue("only_pauli")
    circuit, observable, noise, truth = IN_PHASE[name]()
    estimator = NMCEstimator(noise, method="pauli", seed=1, max_seconds=None)
    result = estimator.run([(circuit, observable)]).result()[0]
    assert result.metadata["converged"]
    assert abs(result.data.evs - truth) <= 3 * result.data.stds + 1e-9


def test_a_run_of_a_few_milliseconds_is_measured(only_pauli):
    circuit, observable, _, truth = in_phase.twisted_spins(30, 0.7, 2, 0.012, 0.3, "Z")
    result = run(circuit, observable, method="pauli")
    assert result.metadata["evidence"] == "measurement"
    assert abs(result.data.evs - truth) <= 3 * result.data.stds


def measured(circuit, observable, noise, std):
    problem = lower_pub(EstimatorPub.coerce((circuit, observable)), noise)
    measurement = Measurement(problem, 0, 2**30, Control())
    while not (measurement.found and measurement.found.std < std):
        assert measurement.advance(5.0, 15.0)
    return measurement.found


def test_trajectories_narrow_a_measurement_under_strong_noise():
    circuit, observable, noise, truth = in_phase.twisted_spins_with_faults(14, 3, 0.04, 0.33, 0.15)
    found = measured(circuit, observable, noise, 0.012)
    assert found.noise > found.std / 2
    assert abs(found.value - truth) < 3 * found.std


def test_an_evolution_is_measured_in_ever_shorter_steps():
    circuit, observable, noise, truth = in_phase.twisting_evolution(10)
    found = measured(circuit, observable, noise, 3e-3)
    assert found.steps > 0
    assert abs(found.value - truth) < 3 * found.std


def evolved_chain(size, jumps):
    terms = [("ZZ", edge, 0.7) for edge in grid(1, size)] + [("X", [q], 0.5) for q in range(size)]
    circuit, model = QuantumCircuit(size), Lindbladian(pauli_sum(terms, size), jumps)
    circuit.x([1, 2])
    circuit.append(LindbladEvolution(model, 1.2), range(size))
    return circuit, pauli_sum([("Z", [2], 1)], size)


def test_a_dissipative_evolution_is_measured():
    pub = evolved_chain(5, [([[0, 1], [0, 0]], [qubit], 0.1) for qubit in range(5)])
    found = measured(*pub, None, 0.02)
    assert abs(found.value - exact_expectation(*pub)) < 3 * found.std


def test_a_collective_jump_is_not_measured():
    """Its steps are no channels, so trajectories would quietly follow other ones."""
    lowering = pauli_sum([(a, [q], w) for q in range(8) for a, w in (("X", 0.5), ("Y", 0.5j))], 8)
    problem = lower_pub(EstimatorPub.coerce(evolved_chain(8, [(lowering, range(8), 0.25)])), None)
    measurement = Measurement(problem, 0, 2**30, Control())
    assert measurement.advance(5.0, 15.0) and not measurement.found
    assert not measurement.advance(1e3, 1e3)


def test_a_state_that_cannot_help_is_given_up_at_once():
    circuit = models.kicked_ising(models.square(8), 0.9, 14, zz_angle=0.9)
    problem = lower_pub(EstimatorPub.coerce((circuit, pauli_sum([("Z", [27], 1)], 64))), None)
    brief, whole = (Measurement(problem, 0, 2**30, Control()) for _ in range(2))
    assert brief.advance(0.05, 10.0) and not brief.found
    assert whole.advance(1e3, 1e3) and whole.found.std > 2
    assert brief.seconds < 0.7 * whole.seconds


def ising_lattice(steps):
    circuit = QuantumCircuit(20)
    for _ in range(steps):
        circuit.rx(0.55, range(20))
        for edge in grid(4, 5):
            circuit.rzz(0.45, *edge)
    return circuit, [pauli_sum([("Z", [qubit], 1)], 20) for qubit in (7, 12)]


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
def test_a_lattice_that_outgrows_the_memory_is_corrected(monkeypatch):
    circuit, observables = ising_lattice(9)
    truth = run(circuit, observables, method="statevector").data.evs
    monkeypatch.setattr(table, "ENGINES", [e for e in table.ENGINES if e.method == "pauli"])
    options = {"method": "pauli", "precision": 0.05, "max_memory": 2**25, "max_seconds": None}
    result = run(circuit, observables, **options)
    assert result.metadata["corrected"]
    assert np.all(np.abs(result.data.evs - truth) < 2 * result.data.stds)
    assert result.data.stds.max() <= 0.05


def test_trajectories_read_the_noisy_state():
    scores = []
    for seed in range(6):
        sampler, _ = case(seed)
        dropped = sampler.sample(0.2, 1000, 0, math.inf)
        exact = expectations(dropped.operations)[(dropped.times, *dropped.letters.T)]
        reader = StringReader(sampler._program, np.zeros(0), dropped, 2**30)
        clean, *noisy = (
            dropped.weights @ reader.read(4, n, math.inf, Control())[0] for n in range(60)
        )
        share = reader.noisy_share
        mean = (1 - share) * clean + share * np.mean(noisy)
        error = share * np.std(noisy) / math.sqrt(len(noisy)) + 1e-9
        scores.append((mean - dropped.weights @ exact) / error)
    assert 0.1 < np.abs(scores).max() < 4
