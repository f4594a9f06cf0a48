"""Two-time correlations."""

import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import Lindbladian, time_correlation
from tests.open_systems.models import LOWER, TIGHT, Model, as_qobj, evolved, random_sum, summed

TIMES = np.linspace(0, 1.5, 4)


def by_qutip(model, a, b, state):
    return qutip.correlation_2op_1t(
        model.hamiltonian, state, TIMES, model.jumps, as_qobj(a), as_qobj(b), options=TIGHT
    )


@settings(max_examples=10, derandomize=True, deadline=None, phases=["generate"])
@given(st.integers(0, 2**32), st.integers(1, 4), st.booleans())
def test_a_correlation_is_qutips(seed, width, is_steady):
    model = Model(seed, width)
    a, b = (random_sum(model.rng, width, 3, hermitian=False) for _ in range(2))
    b += (0.2 - 0.1j) * SparsePauliOp("I" * width)
    circuit = model.evolved(math.inf) if is_steady else model.circuit
    state = qutip.steadystate(model.hamiltonian[0], model.jumps) if is_steady else model.state
    result = time_correlation(circuit, model.lindbladian, a, b, TIMES, threads=1)
    assert result.metadata["error_kind"] == "exact" and not result.data.stds.any()
    np.testing.assert_allclose(result.data.evs, by_qutip(model, a, b, state), atol=1e-7)


@pytest.mark.parametrize("keywords", [{"method": "tensor"}, {"cutoff": 1e-4}])
def test_a_truncated_correlation_is_within_its_error(keywords):
    model = Model(3, 3)
    a, b = (random_sum(model.rng, 3, 2, hermitian=False, widest=1) for _ in range(2))
    result = time_correlation(model.circuit, model.lindbladian, a, b, TIMES, threads=1, **keywords)
    errors = np.abs(result.data.evs - by_qutip(model, a, b, model.state))
    assert np.all(errors <= 3 * result.data.stds + 1e-8) and 0 < result.data.stds.max() <= 0.01


def test_a_sampled_correlation_is_within_its_error():
    model = Lindbladian(SparsePauliOp("X", 0.3), [(LOWER, [0], 0.5), ("Z", [0], 0.5)])
    arguments = QuantumCircuit(1), model, LOWER, LOWER.T, TIMES
    result = time_correlation(*arguments, method="markov", seed=1, default_precision=0.03)
    errors = np.abs(result.data.evs - time_correlation(*arguments).data.evs)
    assert result.metadata["error_kind"] == "statistical" and np.all(errors < 4 * result.data.stds)


def test_noise_reaches_the_circuit_and_not_the_ancilla():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.2, 1), ["x", "h", "unitary"])
    circuit = QuantumCircuit(1)
    circuit.x(0)
    model = Lindbladian(-qutip.sigmaz(), [(LOWER, [0], 0.2)])
    times = TIMES.reshape(2, 2)
    result = time_correlation(circuit, model, qutip.create(2), LOWER, times, noise_model=noise)
    np.testing.assert_allclose(result.data.evs, 0.9 * np.exp((2j - 0.1) * times), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [1, -1]}, "one is -1"),
        ({"times": math.inf}, "one is inf"),
        ({"times": [1j]}, "must be real"),
        ({"a": "Z"}, "but a has 1"),
        ({"b": np.eye(3)}, "operator b cannot be read"),
        ({"b": qutip.destroy(4)}, "two levels"),
        ({"circuit": QuantumCircuit(3)}, "the Lindbladian has 2"),
        (
            {"circuit": evolved(QuantumCircuit(2), Lindbladian(summed("Z", 2)), Parameter("s"))},
            "'s'",
        ),
        ({"readout": True}, "readout"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"circuit": QuantumCircuit(2), "a": "XI", "b": "IX", "times": [1.0]}
    with pytest.raises(ValueError, match=message):
        time_correlation(lindbladian=Lindbladian(summed("XX", 2)), **good | change)
