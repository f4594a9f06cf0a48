"""Errors that have next to no norm, and no trend from pass to pass, but all the same sign."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit_aer.noise import amplitude_damping_error

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.engines.tensor import refinement
from qiskit_nmc.planner.checking import Checking
from qiskit_nmc.planner.measuring import Measuring
from qiskit_nmc.reference import exact_expectation
from tests.engines.tensor.circuits import aer_values, chain, pauli_sum, pure_values, run


@pytest.fixture
def alone(monkeypatch):
    """On circuits that Aer can check, another method or a tree would settle the value."""
    monkeypatch.setattr(Checking, "step", lambda *_: False)
    monkeypatch.setattr(refinement, "FEW_SITES", 0)


def mean_z(size):
    return pauli_sum([("Z", [q], 1 / size) for q in range(size)], size)


def relaxing_ansatz(entanglement, decay):
    ansatz = real_amplitudes(9, entanglement=entanglement, reps=5)
    angles = np.random.default_rng(0).uniform(-0.1, 0.1, ansatz.num_parameters)
    circuit = ansatz.copy_empty_like()
    for instruction in ansatz.assign_parameters(angles).data:
        circuit.append(instruction)
        for qubit in instruction.qubits if instruction.name == "cx" else ():
            circuit.append(amplitude_damping_error(decay), [qubit])
    return circuit


def worst_ratio(circuit, observable, truth, efforts):
    results = [run(circuit, observable, **effort).data for effort in efforts]
    assert max(abs(each.evs - truth) for each in results) > 1e-3
    return max(abs(each.evs - truth) / (each.stds + 1e-9) for each in results)


CUTOFFS = [{"method": "pauli", "cutoff": cutoff} for cutoff in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)]
BONDS = [{"max_bond": bond} for bond in (4, 8, 16)]


@pytest.mark.parametrize("efforts", [CUTOFFS, BONDS], ids=["pauli", "tensor"])
@pytest.mark.parametrize("entanglement", ["linear", "circular"])
@pytest.mark.parametrize("decay", [3e-4, 5e-3])
def test_relaxation_of_long_parities_in_a_polarised_state(alone, efforts, entanglement, decay):
    circuit = relaxing_ansatz(entanglement, decay)
    observables = [mean_z(9), pauli_sum([("Z", [8], 1)], 9)]
    for observable, truth in zip(observables, aer_values(circuit, observables), strict=True):
        assert worst_ratio(circuit, observable, truth, efforts) < 3


def test_relaxation_of_a_parity_in_continuous_time(alone):
    terms = [(pair, edge, 0.5) for edge in chain(7) for pair in ("XX", "YY")]
    terms += [("X", [q], 0.05) for q in range(7)]
    model = Lindbladian(pauli_sum(terms, 7), [([[0, 1], [0, 0]], [q], 0.03) for q in range(7)])
    circuit, parity = QuantumCircuit(7), pauli_sum([("Z" * 7, range(7), 1)], 7)
    circuit.append(LindbladEvolution(model, 1.5), range(7))
    assert worst_ratio(circuit, parity, exact_expectation(circuit, parity), CUTOFFS) < 3


@pytest.mark.parametrize("reps", [2, 3, 4])
def test_a_circular_ansatz_whose_state_serves_many_terms(alone, monkeypatch, reps):
    """Each layer carries correlations round the ring, which belief propagation leaves out."""
    monkeypatch.setattr(refinement.Routes, "_open_a_route", lambda *_: None)
    circuit = efficient_su2(16, entanglement="circular", reps=reps)
    angles = np.random.default_rng(reps).uniform(-0.7, 0.7, circuit.num_parameters)
    circuit.assign_parameters(angles, inplace=True)
    (truth,) = pure_values(circuit, [mean_z(16)])
    assert worst_ratio(circuit, mean_z(16), truth, BONDS) < 3


def ghz_sensor(size, phase, stray):
    prepare = QuantumCircuit(size)
    prepare.h(0)
    prepare.cx(range(size - 1), range(1, size))
    circuit = prepare.copy()
    for _ in range(4):
        circuit.rz(phase, range(size))
        circuit.rzx(stray, range(size - 1), range(1, size))
    return circuit.compose(prepare.inverse())


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
@pytest.mark.parametrize("phase", [0.005, 0.01])
def test_a_phase_that_many_qubits_gather_is_measured(alone, monkeypatch, phase):
    """The value hardly moves from pass to pass, and is off by far more than it moves."""
    circuit, z = ghz_sensor(16, phase, 0.01), pauli_sum([("Z", [0], 1)], 16)
    (truth,) = pure_values(circuit, [z])
    result = run(circuit, z, method="pauli", cutoff=3e-4).data
    assert abs(result.evs - truth) == pytest.approx(result.stds, rel=0.3)
    monkeypatch.setattr(Measuring, "_applies", lambda *_: False)
    assert run(circuit, z, method="pauli", cutoff=3e-4).data.stds < 0.7 * result.stds


@pytest.mark.parametrize("gate", ["cz", "ecr"])
@pytest.mark.parametrize("stray", [0.02, 0.03, 0.05])
def test_a_resynthesised_sensor_under_auto(gate, stray):
    circuit, z = ghz_sensor(20, 0.012, stray), pauli_sum([("Z", [0], 1)], 20)
    (truth,) = pure_values(circuit, [z])
    basis = [gate, "rz", "sx", "x"]
    circuit = transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=1)
    result = run(circuit, z, method="auto").data
    assert abs(result.evs - truth) < 3 * result.stds + 1e-9
