"""Infinite times."""

import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian, operator_echo, reference
from qiskit_nmc.engines.pauli.subspace import SubspaceRun
from qiskit_nmc.planner import table
from tests.open_systems.models import (
    LOWER,
    Model,
    as_qobj,
    damped_chain,
    estimate,
    evolved,
    on,
    summed,
    tilted,
)

SEEDS = st.integers(0, 2**32)


@pytest.fixture
def only_by_evolving(monkeypatch):
    kept = [row for row in table.ENGINES if row.prepare is not SubspaceRun]
    monkeypatch.setattr(table, "ENGINES", kept)


@settings(max_examples=12, derandomize=True, deadline=None, phases=["generate"])
@given(SEEDS, st.integers(1, 5))
def test_a_steady_state_is_qutips(seed, width):
    model = Model(seed, width)
    state = qutip.steadystate(model.hamiltonian[0], model.jumps)
    result = estimate(model.evolved(math.inf), model.observables)
    assert result.metadata["error_kind"] == "exact"
    expected = [qutip.expect(as_qobj(each), state) for each in model.observables]
    np.testing.assert_allclose(result.data.evs, np.real(expected), atol=1e-9)


def test_weak_damping_is_solved_directly():
    chain = damped_chain(5, 1e-4)
    lindbladian = Lindbladian(chain.hamiltonian + summed("Z", 5), chain.jumps)
    jumps = [0.01 * as_qobj(on("X", [q], 5, 0.5) + on("Y", [q], 5, 0.5j)) for q in range(5)]
    state = qutip.steadystate(as_qobj(lindbladian.hamiltonian), jumps)
    result = estimate(evolved(tilted(5), lindbladian, math.inf), "IIZZI")
    assert "settling_time" not in result.metadata
    assert result.data.evs == pytest.approx(qutip.expect(as_qobj(SparsePauliOp("IIZZI")), state))


def test_a_complex_hamiltonian_is_solved_directly_too():
    """A turn about z, which changes neither the jumps nor ZZ, makes it real."""
    common, jumps = summed("ZZ", 6, 0.5) + summed("Z", 6), damped_chain(6, 1e-4).jumps
    real, turned = (Lindbladian(common + summed(letter, 6, 0.4), jumps) for letter in "XY")
    one, other = (estimate(evolved(tilted(6), each, math.inf), "IIIZZI") for each in (real, turned))
    assert other.metadata["error_kind"] == "exact" and "settling_time" not in other.metadata
    assert other.data.evs == pytest.approx(one.data.evs, abs=1e-9) and abs(one.data.evs) > 1e-3


@pytest.mark.parametrize("width", [3, 6, 12])
def test_a_conserved_magnetisation_remembers_the_circuits_state(width):
    hopping = summed("XX", width) + summed("YY", width)
    lindbladian = Lindbladian(hopping, [("Z", [q], 0.3) for q in range(width)])
    result = estimate(evolved(tilted(width), lindbladian, math.inf), on("Z", [0], width))
    assert result.data.evs == pytest.approx(np.cos(0.5 + 0.4 * np.arange(width)).mean(), abs=1e-10)


def test_a_dark_state_survives_collective_decay_between_gates():
    lower = summed("X", 3, 0.5) + summed("Y", 3, 0.5j)
    circuit = evolved(tilted(3), Lindbladian(0 * summed("Z", 3), [(lower, range(3), 1)]), math.inf)
    circuit.cx(0, 1)
    circuit.rzz(Parameter("angle"), 1, 2)
    observables, angles = ["IIZ", "XXI", "YXZ"], [0.2, 1.1]
    expected = [
        reference.exact_expectation(circuit.assign_parameters([angle]), observables)
        for angle in angles
    ]
    np.testing.assert_allclose(estimate(circuit, observables, angles).data.evs, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "tensor"])
@pytest.mark.parametrize("jumps", [[], [(LOWER, [1], 1.0)]])
def test_what_oscillates_for_ever_is_refused(method, jumps):
    circuit = evolved(tilted(2), Lindbladian(summed("Z", 2), jumps), math.inf)
    with pytest.raises(ValueError, match="never settles"):
        estimate(circuit, "ZX", method=method)
    assert estimate(circuit, "IZ", method=method).data.evs == pytest.approx(math.cos(0.5))


@pytest.mark.usefixtures("only_by_evolving")
@pytest.mark.parametrize("keywords", [{"method": "pauli"}, {"cutoff": 1e-6}, {"method": "tensor"}])
def test_evolving_until_settled_has_the_drift_in_its_error(keywords):
    circuit = evolved(tilted(3), damped_chain(3, 3.0), math.inf)
    result = estimate(circuit, ["IZI", "XXI"], **keywords)
    errors = np.abs(result.data.evs - reference.exact_expectation(circuit, ["IZI", "XXI"]))
    assert result.metadata["converged"] and result.metadata["settling_time"] > 1
    assert np.all(errors <= result.data.stds) and result.data.stds.max() <= 0.01


@pytest.mark.usefixtures("only_by_evolving")
def test_a_plateau_is_not_taken_for_the_limit():
    """The far end of the chain does not move at all until the drain is felt."""
    circuit = QuantumCircuit(5)
    circuit.x(range(5))
    hopping = summed("XX", 5, 0.1) + summed("YY", 5, 0.1)
    circuit = evolved(circuit, Lindbladian(hopping, [(LOWER, [0], 2.0)]), math.inf)
    result = estimate(circuit, "ZIIII", method="pauli")
    assert abs(result.data.evs - 1) <= result.data.stds <= 0.01


def test_the_echo_of_a_steady_state():
    circuit = evolved(QuantumCircuit(2), Lindbladian(summed("XX", 2), [("Z", [0], 1)]), math.inf)
    np.testing.assert_allclose(operator_echo(circuit, ["XI", "IZ"]).data.evs, [1, 0], atol=1e-9)


def test_an_infinite_time_is_refused_where_it_means_nothing():
    with pytest.raises(ValueError, match="time-dependent Lindbladian has no steady state"):
        LindbladEvolution(Lindbladian([(summed("X", 1), np.cos)]), math.inf)
    with pytest.raises(ValueError, match="no Trotter circuit"):
        LindbladEvolution(damped_chain(2, 1), math.inf).trotter_circuit(3)
    with pytest.raises(ValueError, match=r"give math\.inf to LindbladEvolution itself"):
        estimate(evolved(tilted(2), damped_chain(2, 1), Parameter("t")), "ZZ", [1, math.inf])


def test_a_decay_that_rounding_hides_is_refused():
    """The undamped qubit decays through its far detuned neighbour, at 1e-16 of its frequency."""
    hamiltonian = on("Z", [0], 2, 1e10) + summed("XX", 2, 1e5) + summed("YY", 2, 1e5)
    circuit = evolved(tilted(2), Lindbladian(hamiltonian, [(LOWER, [1], 1e4)]), math.inf)
    with pytest.raises(ValueError, match="cannot be resolved"):
        estimate(circuit, "IZ")
