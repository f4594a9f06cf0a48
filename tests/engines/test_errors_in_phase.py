"""Errors that have next to no norm, and no trend from pass to pass, but all the same sign."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit_aer.noise import amplitude_damping_error

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.engines import planner
from qiskit_nmc.engines.cross_check import CrossCheck
from qiskit_nmc.engines.tensor import refinement
from qiskit_nmc.reference import exact_expectation
from tests.engines.tensor.circuits import aer_values, chain, pauli_sum, pure_values, run


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """On circuits that Aer can check, another method or a tree would settle the value."""
    monkeypatch.setattr(planner.Race, "_check_step", lambda *_: False)
    monkeypatch.setattr(CrossCheck, "_against_the_state", lambda _, estimate: estimate)
    monkeypatch.setattr(refinement, "FEW_SITES", 0)


def mean_z(size):
    return pauli_sum([("Z", [q], 1 / size) for q in range(size)], size)


def relaxing_ansatz(entanglement, decay):
    ansatz = real_amplitudes(9, entanglement=entanglement, reps=5)
    angles = np.random.default_rng(0).uniform(-0.1, 0.1, ansatz.num_parameters)
    circuit = QuantumCircuit(9)
    for instruction in ansatz.assign_parameters(angles).data:
        circuit.append(instruction)
        for qubit in instruction.qubits if instruction.name == "cx" else ():
            circuit.append(amplitude_damping_error(decay), [qubit])
    return circuit


def worst_ratio(circuit, observable, truth, efforts):
    results = [run(circuit, observable, **effort).data for effort in efforts]
    assert max(abs(each.evs - truth) for each in results) > 1e-3
    return max(abs(each.evs - truth) / (each.stds + 1e-9) for each in results)


NEVER_BEYOND = 5
"""In `stds`. These are the worst of many values, from the hardest circuits that we know."""
CUTOFFS = [{"method": "pauli", "cutoff": cutoff} for cutoff in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)]
BONDS = [{"max_bond": bond} for bond in (4, 8, 16)]


@pytest.mark.parametrize("efforts", [CUTOFFS, BONDS], ids=["pauli", "tensor"])
@pytest.mark.parametrize("entanglement", ["linear", "circular"])
@pytest.mark.parametrize("decay", [3e-4, 5e-3])
def test_relaxation_of_long_parities_in_a_polarised_state(efforts, entanglement, decay):
    circuit = relaxing_ansatz(entanglement, decay)
    observables = [mean_z(9), pauli_sum([("Z", [8], 1)], 9)]
    for observable, truth in zip(observables, aer_values(circuit, observables), strict=True):
        assert worst_ratio(circuit, observable, truth, efforts) < NEVER_BEYOND


def test_relaxation_of_a_parity_in_continuous_time():
    terms = [(pair, edge, 0.5) for edge in chain(7) for pair in ("XX", "YY")]
    terms += [("X", [q], 0.05) for q in range(7)]
    model = Lindbladian(pauli_sum(terms, 7), [([[0, 1], [0, 0]], [q], 0.03) for q in range(7)])
    circuit, parity = QuantumCircuit(7), pauli_sum([("Z" * 7, range(7), 1)], 7)
    circuit.append(LindbladEvolution(model, 1.5), range(7))
    assert worst_ratio(circuit, parity, exact_expectation(circuit, parity), CUTOFFS) < NEVER_BEYOND


@pytest.mark.parametrize("reps", [2, 3, 4])
def test_a_circular_ansatz_whose_state_serves_many_terms(monkeypatch, reps):
    """Each layer carries correlations round the ring, which belief propagation leaves out."""
    monkeypatch.setattr(refinement.Routes, "_open_a_route", lambda *_: None)
    circuit = efficient_su2(16, entanglement="circular", reps=reps)
    angles = np.random.default_rng(reps).uniform(-0.7, 0.7, circuit.num_parameters)
    circuit.assign_parameters(angles, inplace=True)
    (truth,) = pure_values(circuit, [mean_z(16)])
    assert worst_ratio(circuit, mean_z(16), truth, BONDS) < NEVER_BEYOND
